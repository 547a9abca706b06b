"""What a study computes, stores and refuses."""

import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxmodal as jm
from tests.study.small import SMALL, drawn, run

STUDY = {
    "seed": 3,
    "realizations": 90,
    "modes": 3,
    "sensors": [[4, 8, 12], [3, 7.5, 12]],
    "noise": [0.005, 0.02],
    "methods": ["cons-sogp", "beam", "serep"],
    "penalty": [100, "auto"],
    "figures": [],
    "structure": {"floors": 12, "damage": {"floor": 4, "loss": 0.5}},
}
FIELDS = (
    "mac",
    "drift_mac",
    "coverage",
    "drift_coverage",
    "hyperparameters",
    "objective",
    "penalty",
    "status",
)
STORED = Path(__file__).parents[1] / "data" / "study-format-1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    run(STUDY, folder)
    return folder


def test_chunking_workers_and_extension_change_no_digit(folder, tmp_path):
    run(STUDY | {"realizations": 41, "chunk_size": 24}, tmp_path)
    jm.study.run(STUDY | {"chunk_size": 49}, tmp_path, workers=1)
    ours, expected = jm.study.load(tmp_path), jm.study.load(folder)
    for name in FIELDS:
        assert_array_equal(getattr(ours, name), getattr(expected, name))
    for name in ("summary.csv", "comparison.csv"):
        assert (tmp_path / name).read_text() == (folder / name).read_text()


def test_summary_holds_the_statistics_of_the_realisations(folder):
    results = jm.study.load(folder)
    rows = list(csv.DictReader((folder / "summary.csv").read_text().splitlines()))
    assert results.mac.shape == (16, 90, 3)
    assert len(rows) == 16 * 3
    for index, row in enumerate(rows):
        combination, mode = divmod(index, 3)
        macs = results.mac[combination, :, mode]
        found = [
            float(row[key] or "nan") for key in ("mac_mean", "mac_se", "mac_q05", "coverage_95")
        ]
        covered = results.coverage[combination, :, mode].mean()
        assert_allclose(found, [macs.mean(), stats.sem(macs), np.quantile(macs, 0.05), covered])
        assert row["method"] == results.combinations[combination]["method"]
        assert int(row["failed"]) == np.count_nonzero(results.status[combination])


def test_a_swept_penalty_has_a_figure_an_axis_and_a_baseline(folder):
    run(STUDY | {"figures": "svg"}, folder)
    figures = sorted(path.name for path in folder.glob("by_*"))
    assert figures == ["by_mode.svg", "by_noise.svg", "by_penalty.svg", "by_sensors.svg"]
    results = jm.study.load(folder)
    macs = results.to_xarray().mac.sel(noise=0.02, sensors="4 8 12", penalty="auto")
    assert_array_equal(macs.sel(method_name=["cons-sogp", "beam"]), results.mac[[3, 9]])
    row = results.comparison()[4]
    assert (row["method"], row["noise"], row["baseline_penalty"]) == ("beam", 0.02, 100)
    assert_allclose(row["mac_difference"], (results.mac[9] - results.mac[2])[:, 0].mean())


def test_any_realisation_replays(folder):
    results = jm.study.load(folder)
    coupled, beam = (jm.study.replay(folder, 77, combination) for combination in (1, 8))
    for result, combination in ((coupled, 1), (beam, 8)):
        macs = np.diag(jm.mac(result.mean, results.truth))
        assert_allclose(macs, results.mac[combination, 77], rtol=1e-9)
    assert_array_equal(coupled.shapes, beam.shapes)
    assert_allclose(coupled.penalty, results.penalty[1, 77])


def test_noise_is_normal_independent_and_tied_to_the_sensor():
    exact, noisy = drawn(noise=[0, 1], modes=2, sensors=[4, 8, 12])
    noise = noisy.shapes - exact.shapes
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.001
    assert_allclose(np.corrcoef(noise.reshape(4000, -1).T), np.eye(6), atol=0.07)
    [other] = drawn(8, noise=1, modes=2, sensors=[2, 4])
    assert_array_equal(other.shapes[7, 1], noisy.shapes[7, 0])


def test_own_shapes_and_failures(tmp_path):
    # Mode 2 has a node at the only sensor, so without noise there is nothing to fit.
    (tmp_path / "modes.csv").write_text("height,mode_1,mode_2\n0,0,0\n3,1,2\n7,2,0\n9,2,-1\n")
    (tmp_path / "mass.csv").write_text("height,mass\n0,0\n3,5\n7,4\n9,3\n")
    (tmp_path / "study.toml").write_text(
        'realizations = 1e1\nmodes = 2\nsensors = [7]\nnoise = [0, 0.01]\nmethods = "spline"\n'
        "figures = []\n"
        '[structure]\ntruth = "modes.csv"\nmass = "mass.csv"\n',
        encoding="utf-16",
    )
    rows = run(tmp_path / "study.toml", tmp_path / "out")
    assert [(row["realizations"], row["failed"]) for row in rows] == [(10, 10)] * 2 + [(10, 0)] * 2
    assert rows[0]["mac_mean"] == 0
    assert_allclose(jm.study.load(tmp_path / "out").truth[:, 0], np.array([0, 1, 2, 2]) / 3)

    (tmp_path / "mass.csv").write_text("height,mass\n0,0\n3,5\n7,4\n9,2\n")
    with pytest.raises(jm.InputError, match=r"different study.*mass"):
        run(tmp_path / "study.toml", tmp_path / "out")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"realisations": 5}, "unknown key 'realisations'; did you mean 'realizations'"),
        ({"realizations": "many"}, "realizations: .*integer"),
        ({"realizations": 0}, "realizations: .*greater"),
        ({"seed": True}, "seed: .*integer"),
        ({"noise": [0.1, -1]}, "noise: .*-1"),
        ({"noise": [0.1, 0.1]}, "noise: 0.1 is listed twice"),
        ({"methods": ["sogp", "bean"]}, "methods: .*did you mean 'beam'"),
        ({"penalty": "large"}, "penalty: .*auto"),
        ({"sensors": [4, 13]}, "sensors: .*13 is beyond"),
        ({"sensors": [0, 4]}, "sensors: 0 is a fixed support"),
        ({"sensors": []}, "sensors"),
        ({"modes": 13}, "modes is 13"),
        ({"structure": {}}, "either 'floors' or 'truth'"),
        ({"structure": {"floors": 12, "noise": 1}}, r"'structure.noise'; move it above"),
        (
            {"structure": {"floors": 12, "damage": {"floor": 13, "loss": 0.1}}},
            "structure.damage.floor",
        ),
        ({"structure": {"floors": 12, "damage": {"floor": 1, "los": 0.1}}}, "did you mean 'loss'"),
        ({"sensors": None}, "the key 'sensors' is missing"),
        ({"noise": "2 percent"}, "noise: .*percentage"),
        ({"noise": [[0.1, 0.2]]}, r"one value per mode \(3\)"),
        ({"gain_error": 5}, "more than 100%"),
        ({"methods": ["sogp", {"method": "sogp", "start": "auto"}]}, "'sogp' is listed twice"),
        ({"methods": {"method": "beam", "start": "auto"}}, "start has no effect on 'beam'"),
        ({"methods": {"method": "sogp", "kernal": "x"}}, "did you mean 'kernel'"),
        ({"methods": {"method": "sogp", "noise": 1}}, "move it to the top"),
        ({"methods": {"name": "a"}}, "'methods.method' is missing"),
        ({"extra_penalty": "smooth"}, "extra_penalty: expected a function"),
        ({"structure": {"truth": np.ones((5, 3)), "mass": np.ones(9)}}, "mass has the wrong size"),
        ({"structure": {"floors": 12, "assumed_mass": [1, 2]}}, "assumed_mass: .*wrong size"),
        ({"structure": {"floors": 12, "mass": np.ones(12)}}, "use 'assumed_mass'"),
        (
            {"structure": {"floors": 12, "damage": [{"floor": range(1, 13), "loss": 0.1}] * 9}},
            "number of combinations",
        ),
    ],
)
def test_a_bad_study_is_refused_before_any_work(change, message, tmp_path):
    with pytest.raises(jm.InputError, match=message):
        run(STUDY | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 4}, "different study .*seed was 3"),
        ({"realizations": 50}, "not shrink"),
        ({"kernel": "matern32"}, "kernel was squared-exponential for 'cons-sogp'"),
        ({"penalty": [100, 5]}, "penalty was"),
        ({"gain_error": 0.1}, "gain_error was"),
    ],
)
def test_another_study_cannot_take_the_folder(change, message, folder):
    before = (folder / "manifest.json").read_text()
    with pytest.raises(jm.InputError, match=message):
        run(STUDY | change, folder)
    assert (folder / "manifest.json").read_text() == before


@pytest.mark.filterwarnings("ignore:the study began with other package versions")
def test_a_stored_study_of_format_1_opens_replays_and_grows(tmp_path):
    copy = shutil.copytree(STORED, tmp_path / "study")
    stored = jm.study.load(copy)
    rows = list(csv.DictReader((copy / "summary.csv").read_text().splitlines()))
    assert stored.done.all()
    assert_allclose(stored.mac.mean(axis=1).ravel(), [float(row["mac_mean"]) for row in rows])
    replayed = jm.study.replay(copy, realization=5, combination=1)
    assert_allclose(np.diag(jm.mac(replayed.mean, stored.truth)), stored.mac[1, 5], rtol=1e-9)
    run(stored.settings | {"realizations": 9}, copy)
    assert_array_equal(jm.study.load(copy).objective[:, :6], stored.objective)
    manifest = json.loads((copy / "manifest.json").read_text())
    assert (manifest["format"], manifest["study"]) == (1, stored.settings | {"realizations": 9})
    assert np.isnan(jm.study.load(copy).drift_coverage).all()


@pytest.mark.filterwarnings("ignore:the study began with other package versions")
@pytest.mark.filterwarnings("ignore:a worker has")
def test_a_stored_study_of_format_2_opens_replays_and_grows(tmp_path):
    copy = shutil.copytree(STORED.with_name("study-format-2"), tmp_path / "study")
    stored = jm.study.load(copy)
    rows = list(csv.DictReader((copy / "summary.csv").read_text().splitlines()))
    assert_allclose(stored.mac.mean(axis=1).ravel(), [float(row["mac_mean"]) for row in rows])
    if sys.version_info[:2] != (3, 11):
        pytest.skip("the digest of its code is that of Python 3.11")
    for index, truth in enumerate(stored.truths):
        replayed = jm.study.replay(copy, 2, index, code=f"{copy / 'mine.py'}:weighted")
        assert_allclose(np.diag(jm.mac(replayed.mean, truth)), stored.mac[index, 2], rtol=1e-9)
    text = (copy / "study.toml").read_text()
    (copy / "study.toml").write_text(text.replace("realizations = 3", "realizations = 5"))
    run(copy / "study.toml", copy)
    grown = jm.study.load(copy)
    assert grown.done.shape == (4, 5)
    assert_array_equal(grown.mac[:, :3], stored.mac)


@pytest.mark.filterwarnings("ignore:the study began with other package versions")
@pytest.mark.filterwarnings("ignore:a worker has")
@pytest.mark.parametrize("kind", ["building", "model"])
def test_stored_studies_of_other_kinds_keep_their_draws(kind, tmp_path):
    copy = shutil.copytree(STORED.with_name(f"study-format-2-{kind}"), tmp_path / "study")
    stored = jm.study.load(copy)
    rows = list(csv.DictReader((copy / "summary.csv").read_text().splitlines()))
    assert_allclose(stored.mac.mean(axis=1).ravel(), [float(row["mac_mean"]) for row in rows])
    assert jm.study.replay(copy, 1).mean.shape == stored.truth.shape
    (copy / "chunks/000_0000000002-0000000004.npz").unlink()
    text = (copy / "study.toml").read_text()
    (copy / "study.toml").write_text(text.replace("realizations = 4", "realizations = 5"))
    run(copy / "study.toml", copy)
    grown = jm.study.load(copy)
    assert grown.done.sum() == 5
    assert_allclose(grown.mac[:, :4], stored.mac, rtol=1e-9)


def test_a_score_that_an_old_folder_lacks_stays_missing(tmp_path):
    study = SMALL | {"methods": lambda *_: (np.ones((13, 3)), np.ones((13, 1, 3)))}
    assert run(study, tmp_path)[0]["drift_coverage_mean"] is not None
    [chunk], manifest = tmp_path.glob("chunks/*"), tmp_path / "manifest.json"
    with np.load(chunk) as stored:
        old = {name: x for name, x in stored.items() if name not in ("drift_coverage", "scores")}
    np.savez(chunk, **old)
    manifest.write_text(manifest.read_text().replace('"format": 3', '"format": 2'))

    rows = run(study | {"realizations": 20}, tmp_path)
    assert rows[0]["coverage_95"] == 1 and rows[0]["drift_coverage_mean"] is None
    assert np.isnan(jm.study.load(tmp_path).drift_coverage).all()
    with pytest.raises(jm.InputError, match=r"scores was \[\]"):
        run(study | {"scores": np.allclose}, tmp_path)


@pytest.mark.filterwarnings("ignore:the study began with other package versions")
@pytest.mark.filterwarnings("ignore:a worker has")
def test_a_stored_study_of_format_3_opens_replays_and_grows(tmp_path):
    copy = shutil.copytree(STORED.with_name("study-format-3"), tmp_path / "study")
    stored = jm.study.load(copy)
    rows = list(csv.DictReader((copy / "summary.csv").read_text().splitlines()))
    assert_allclose(stored.scores["roof"].mean(axis=(0, 1)), [float(x["roof_mean"]) for x in rows])
    replayed = jm.study.replay(copy, 1, 1)
    assert_allclose(replayed.mean[-1] - stored.truths[1][-1], stored.scores["roof"][1, 1])
    if sys.version_info[:2] != (3, 11):
        pytest.skip("the digest of its code is that of Python 3.11")
    (copy / "study.toml").write_text((copy / "study.toml").read_text().replace("= 2\n", "= 3\n"))
    run(copy / "study.toml", copy)
    grown = jm.study.load(copy).scores["roof"]
    assert grown.shape == (3, 3, 3)
    assert_array_equal(grown[:2, :2], stored.scores["roof"])


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text(json.dumps({"format": 4}))
    with pytest.raises(jm.InputError, match=r"format 4.*upgrade"):
        jm.study.load(tmp_path)
