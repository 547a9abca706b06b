"""The structures and errors that a study can vary, and the tables and figures that it gives."""

import shutil
import sys
from collections import namedtuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from typer.testing import CliRunner

import jaxmodal as jm
from jaxmodal._cli.app import app
from jaxmodal.study._figures import plot_summary
from tests.study.small import SMALL, drawn, run, table

TOWER, TRUTH = jm.shear_building(12, 3)
SWEPT = """
realizations = 30
chunk_size = 16
figures = []
modes = 3
sensors = [4, 8, 12]
noise = ["1%", [0.01, "2%", 0.03]]
methods = ["spline", { name = "=_$model^$", method = "serep" }]

[[structure]]
floors = 12
damage = [{ floor = [2, 6], loss = [0.4, 0.8] }, { floor = 9, loss = 0.5 }]

[[structure]]
name = "low"
floors = 8
sensors = [3, 5, 8]
"""


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """The folder of a study that the command ran, and what it printed."""
    folder = tmp_path_factory.mktemp("swept")
    (folder / "study.toml").write_text(SWEPT)
    ran = CliRunner().invoke(
        app, ["study", str(folder / "study.toml"), "--out", str(folder), "--workers", "0"]
    )
    assert ran.exit_code == 0, ran.output
    return folder, ran


def test_several_damaged_storeys_against_a_dense_eigenproblem(swept):
    results = jm.study.load(swept[0])
    assert len(results.combinations) == 5 * 2 * 2
    for labels, truth in zip(results.combinations[:16], results.truths, strict=False):
        stiffness = np.ones(12)
        stiffness[np.array(labels["damage_floor"]) - 1] -= labels["damage_loss"]
        drift = np.eye(12) - np.eye(12, k=-1)
        modes = linalg.eigh(drift.T @ np.diag(stiffness) @ drift)[1][:, :3]
        assert_allclose(np.abs(truth[1:].T @ modes), np.eye(3), atol=1e-10)
    assert results.combinations[-1] == {
        "method": "=_$model^$",
        "noise": (0.01, "2%", 0.03),
        "penalty": None,
        "sensors": (3, 5, 8),
        "structure": "low",
        "damage_floor": None,
        "damage_loss": None,
    }
    assert len(results.structures[-1].heights) == 9
    replayed = jm.study.replay(swept[0], 20, 19)
    assert_allclose(np.diag(jm.mac(replayed.mean, results.truths[19])), results.mac[19, 20])


def test_every_kind_of_noise_scales_the_same_draws():
    plain, percent, per_mode = drawn(20, noise=[1, "5%", [0.1, "2%", 0]])
    unit, peaks = plain.shapes - TRUTH[[4, 8, 12]], np.abs(TRUTH).max(axis=0)
    for result, size in ((percent, 0.05 * peaks), (per_mode, [0.1, 0.02 * peaks[1], 0])):
        assert_allclose(result.shapes, TRUTH[[4, 8, 12]] + size * unit, atol=1e-14)
        assert_allclose(result.noise, np.broadcast_to(size, unit.shape))


def test_correlated_noise_has_its_covariance_and_is_shared_by_layouts():
    layouts = [[4, 8, 12], [12, 3, 4]]
    white, first, _, second = drawn(noise=1, noise_correlation=[0, 5], sensors=layouts)
    for result in (first, second):
        errors = (result.shapes - TRUTH[result.sensors.astype(int)]).mT.reshape(-1, 3)
        expected = np.exp(-np.abs(result.sensors - result.sensors[:, None]) / 5)
        assert_allclose(np.cov(errors.T), expected, atol=0.05)  # 4 standard errors
    assert_array_equal(first.shapes[:, [0, 2]], second.shapes[:, [1, 2]])
    assert_array_equal(white.shapes[:20], drawn(20, noise=1)[0].shapes)


def test_a_gain_is_one_per_sensor_and_independent_of_the_noise():
    noisy, both = drawn(noise=0.01, gain_error=[0, "5%"], sensors=[3, 7, 12])
    exact = TRUTH[[3, 7, 12]]
    errors = (both.shapes - noisy.shapes) / exact / 0.05
    assert_allclose(errors, errors[..., [0, 0, 0]], atol=1e-10)
    assert stats.kstest(errors[..., 0].ravel(), "norm").pvalue > 0.001
    together = np.hstack([errors[..., 0], (noisy.shapes - exact)[..., 0]])
    assert_allclose(np.corrcoef(together.T), np.eye(6), atol=0.07)


def test_methods_are_told_the_assumed_mass():
    heavy_roof = np.r_[np.ones(399), 5]
    structure = {"floors": 400, "assumed_mass": heavy_roof}
    stated, wrong, worse = drawn(2, structure=structure, mass_error=[0, 0.1, 0.2])
    assert_array_equal(stated.structure.mass[1:], heavy_roof)
    errors, larger = (np.log(x.structure.mass[1:] / heavy_roof) for x in (wrong, worse))
    assert stats.kstest(errors / 0.1, "norm").pvalue > 0.001
    assert_allclose(larger, 2 * errors)
    assert_array_equal(worse.shapes, stated.shapes)


@pytest.mark.parametrize(
    "structure",
    [
        {"truth": TRUTH, "mass": TOWER},
        {"truth": 5 * TRUTH[1:], "mass": np.ones(12)},
        {"truth": TRUTH[1:].tolist(), "heights": range(1, 13), "mass": np.eye(12)},
    ],
)
def test_arrays_stand_for_files(structure, tmp_path):
    serep = {"method": "serep", "model_shapes": TRUTH}
    study = SMALL | {"structure": structure, "methods": [serep], "noise": 0}
    run(study, tmp_path)
    results = jm.study.load(tmp_path)
    assert_allclose(results.truth, TRUTH, atol=1e-15)
    assert_array_equal(results.structure.mass, TOWER.mass)
    assert_allclose(results.mac, 1)
    with pytest.raises(jm.InputError, match="different study"):
        run(study | {"methods": [serep | {"model_shapes": TRUTH**2}]}, tmp_path)


def test_the_comparison_is_a_paired_t_test(swept):
    folder, ran = swept
    results, rows = jm.study.load(folder), table(folder / "comparison.csv")
    assert len(rows) == 10 * 4
    ours, theirs = results.drift_mac[[7, 5]]
    pairs = [*zip(ours.T, theirs.T, strict=True), (ours.mean(axis=1), theirs.mean(axis=1))]
    for row, (a, b) in zip(rows[12:16], pairs, strict=True):
        mean, error, won = (
            float(row[f"drift_mac_{x}"]) for x in ("difference", "difference_se", "won")
        )
        expected = [a.mean() - b.mean(), stats.ttest_rel(a, b).statistic, np.mean(a > b)]
        assert_allclose([mean, mean / error, won], expected, rtol=1e-8)
    assert (row["method"], row["baseline"], row["mode"]) == ("'=_$model^$", "spline", "all")
    assert f"{mean:+.5f} ± {error:.5f}" in ran.stdout
    from_python = [x["mac_difference"] for x in results.comparison()]
    assert_allclose(from_python, [float(x["mac_difference"]) for x in rows], rtol=1e-9)


def test_an_unfinished_study_compares_and_tabulates_what_it_has(swept, tmp_path):
    copy = shutil.copytree(swept[0], tmp_path / "copy")
    for path in (*copy.glob("chunks/000_*30.npz"), *copy.glob("chunks/003_*")):
        path.unlink()
    results = jm.study.load(copy)
    assert [x["realizations"] for x in results.comparison()[::4]] == [16] + [30] * 8
    assert len(results.to_dataframe()) == (20 * 30 - 14 - 30) * 3


def test_tables_have_labelled_axes(swept, monkeypatch):
    results = jm.study.load(swept[0])
    labels = {"method": "spline", "noise": "0.01 2% 0.03", "structure": "12 floors"}
    labels |= {"sensors": "4 8 12", "damage_floor": "6 9", "damage_loss": "0.4 0.5", "mode": 2}
    frame = results.to_dataframe()
    chosen = frame[(frame[list(labels)] == list(labels.values())).all(axis=1)]
    assert_array_equal(chosen.mac, results.mac[9, :, 1])
    assert_array_equal(chosen.realization, np.arange(30))
    dataset = results.to_xarray()
    labels["method_name"] = labels.pop("method")
    assert dataset.sensors.sel(structure="12 floors") == labels.pop("sensors")
    assert_array_equal(dataset.drift_mac.sel(labels), results.drift_mac[9, :, 1])
    never_run = dataset.sel(labels | {"structure": "low"})
    assert never_run.mac.isnull().all() and (never_run.status == -1).all()

    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(jm.InputError, match="pip install xarray"):
        results.to_xarray()


def test_a_figure_shows_the_summary_with_its_errors(swept):
    rows = run(swept[0] / "study.toml", swept[0])
    [bars] = plot_summary(rows[:3], "mode").axes[0].collections
    macs = jm.study.load(swept[0]).mac
    expected = macs[0].mean(axis=0)[:, None] + stats.sem(macs[0])[:, None] * [-1, 1]
    assert_allclose(np.array(bars.get_segments())[..., 1], expected, rtol=1e-12)
    figure = plot_summary([row for row in rows if row["damage_floor"]], "damage_floor")
    figure.draw_without_rendering()  # which fails if a name is taken for mathematics
    assert figure.legends[0].texts[-1].get_text().startswith("=_$model^$, noise")
    assert_allclose(figure.axes[0].lines[0].get_ydata(orig=False), [macs[0].mean(), macs[8].mean()])


def test_there_is_a_figure_against_each_sweep_in_each_format(tmp_path):
    run(SMALL | {"noise": [0.01, 0.02], "figures": ["pdf", "png"]}, tmp_path)
    starts = {path.name: path.read_bytes()[1:4] for path in tmp_path.glob("by_*")}
    assert starts == {
        f"by_{axis}.{suffix}": suffix.upper().encode()
        for axis in ("mode", "noise")
        for suffix in ("pdf", "png")
    }


def test_the_cost_is_stated_first_and_progress_is_logged(swept):
    folder, ran = swept
    log = (folder / "study.log").read_text("utf-8").splitlines()
    statement = ran.stderr.splitlines()[0]
    assert statement.startswith("600 fits (20 × 30 realisations), 600 to do")
    assert log[0].endswith(statement)
    assert "600 of 600 fits, 0 failed" in "".join(log)
    used = sum(path.stat().st_size for path in folder.rglob("*.npz"))
    assert used < 1000 * float(statement.split("about ")[1].split(" kB")[0]) < 2 * used


@pytest.mark.parametrize(
    "change", [{"realizations": 10**9}, {"realizations": 10**7, "chunk_size": 1}]
)
def test_a_study_that_cannot_fit_is_refused(change, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(2 * 10**10))
    with pytest.raises(jm.InputError, match=r"000,000 fits and .* GB of disk, but only 20.0 GB"):
        run(SMALL | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_option_that_reaches_no_method_is_noted(tmp_path):
    with pytest.warns(jm.ModalWarning, match="kernel has no effect on any method"):
        run(SMALL | {"kernel": "matern32"}, tmp_path)
