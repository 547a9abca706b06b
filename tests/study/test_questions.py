"""A researcher's own question: their scores, a population of structures, and the drift's band."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from typer.testing import CliRunner

import jaxmodal as jm
from jaxmodal._cli.app import app
from jaxmodal._structures.example_building import example_building
from tests.study.small import SMALL, drawn, loaded, run, table

MINE = """
import numpy as np
import jaxmodal as jm

def draw(rng):
    return jm.shear_building(rng.integers(12, 15), 3, (rng.integers(1, 12), rng.uniform(0, 0.9)))

def roof(result, truth):
    return np.abs(result.mean[-1] - truth[-1])

def worst(result, truth):
    return np.abs(result.mean - truth).max()

def lines(structure, sensors, shapes, noise):
    return np.column_stack([np.interp(structure.heights, [0, *sensors], [0, *y]) for y in shapes.T])
"""
STUDY = """
realizations = {realizations}
chunk_size = {chunk_size}
modes = 3
sensors = [4, 8, 12]
noise = 0.002
methods = ["spline", "mine.py:lines"]
scores = ["mine.py:roof", "drift_coverage", "mine.py:worst"]
figures = []

[structure]
draw = "mine.py:draw"
count = {count}
"""


def write(folder, count=6, realizations=5, chunk_size=5, code=MINE):
    (folder / "mine.py").write_text(code)
    sizes = {"count": count, "realizations": realizations, "chunk_size": chunk_size}
    (folder / "study.toml").write_text(STUDY.format(**sizes))
    return folder / "study.toml"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("population")
    run(write(folder), folder)
    return folder


def test_scores_are_those_of_the_replayed_realisation(folder):
    results, replayed = jm.study.load(folder), jm.study.replay(folder, 3, 8)
    assert (results.combinations[8]["method"], results.combinations[8]["draw"]) == ("spline", 4)
    assert len({len(x.heights) for x in results.structures}) > 1
    errors = np.abs(replayed.mean - results.truths[8])
    assert_allclose(results.scores["roof"][8, 3], errors[-1])
    assert_allclose(results.scores["worst"][8, 3], errors.max())
    frame = results.to_dataframe().query("combination == 8 and realization == 3")
    assert_allclose(frame.roof, errors[-1])
    chosen = results.to_xarray().roof.sel(method_name="spline", draw=4, realization=3)
    assert_allclose(chosen.squeeze(), errors[-1])


def test_a_populations_error_is_that_of_its_structures_means(folder):
    results, rows = jm.study.load(folder), table(folder / "summary.csv")
    assert [(x["structures"], x["realizations"]) for x in rows] == [("6", "30")] * 6
    for name, values in (("mac", results.mac), *results.scores.items()):
        lines = values[1::2, :, 2]
        found = [float(rows[5][f"{name}_{x}"]) for x in ("mean", "se")]
        assert_allclose(found, [lines.mean(), stats.sem(lines.mean(axis=1))], rtol=1e-9)
        assert found[1] > 2 * stats.sem(lines.ravel())

    row, roof = table(folder / "comparison.csv")[-1], results.scores["roof"].mean(axis=2)
    paired = stats.ttest_rel(roof[1::2].mean(axis=1), roof[::2].mean(axis=1))
    assert_allclose(
        float(row["roof_difference"]) / float(row["roof_difference_se"]), paired.statistic
    )
    assert_allclose(float(row["roof_won"]), np.mean(roof[1::2] > roof[::2]))
    assert_allclose(
        results.comparison()[-1]["roof_difference_se"], float(row["roof_difference_se"])
    )


def test_a_population_grows_both_ways_and_no_digit_changes(folder, tmp_path):
    run(write(tmp_path, count=2, realizations=3, chunk_size=2), tmp_path)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("chunks/*")}
    arguments = ["study", str(write(tmp_path)), "--out", str(tmp_path), "--workers", "1"]
    ran = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert "roof difference" in ran.stdout and "worst" in ran.stdout.splitlines()[0]
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert_array_equal(*(jm.study.load(x).scores["worst"] for x in (tmp_path, folder)))
    for name in ("summary.csv", "comparison.csv"):
        assert (tmp_path / name).read_text() == (folder / name).read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"count": 2}, "it drew 3 of mine.py:draw; a population can only grow"),
        ({"count": 4, "code": MINE.replace("0.9", "0.8")}, "data of its truth"),
        ({"count": 3, "code": MINE.replace(".max()", ".min()")}, "score 'worst' was edited"),
    ],
)
def test_another_population_or_score_cannot_take_the_folder(change, message, tmp_path):
    run(write(tmp_path, count=3), tmp_path)
    with pytest.raises(jm.InputError, match=message):
        run(write(tmp_path, **change), tmp_path)
    assert jm.study.load(tmp_path).done.shape == (6, 5)


def same(rng):
    return *jm.shear_building(12, 3), [1, 3, 5]


def test_structures_have_independent_errors_which_their_methods_share():
    population = {"draw": same, "count": 2}
    methods = ["spline", {"name": "again", "method": "spline"}]
    first, again, second, _ = drawn(400, structure=population, methods=methods, frequency_error=0)
    assert_array_equal(first.shapes, again.shapes)
    assert_array_equal(second.frequencies[0], [1, 3, 5])
    assert abs(stats.pearsonr(first.shapes[:, 0, 0], second.shapes[:, 0, 0]).statistic) < 0.2


def test_a_population_beside_one_structure(tmp_path):
    rows = run(SMALL | {"structure": [{"draw": same, "count": 3}, {"floors": 12}]}, tmp_path)
    assert [(x["structure"], x["structures"]) for x in rows[::3]] == [("same", 3), ("12 floors", 1)]
    assert rows[3]["mac_se"] == run(SMALL, tmp_path / "alone")[0]["mac_se"]
    assert [x["draw"] for x in jm.study.load(tmp_path).combinations] == [0, None, 1, 2]


def test_buildings_spans_and_models_can_be_drawn():
    building, twisting, _ = example_building(3)

    def tower(rng):
        mass = building.mass * rng.uniform(1, 2)
        return jm.Building(building.heights, mass, building.inertia), twisting

    def span(rng):
        heights = np.linspace(0, rng.uniform(13, 20), 9)
        shapes = np.sin(np.pi * np.outer(heights / heights[-1], [1, 2, 3]))
        return jm.Structure(heights, supports="pinned-pinned"), shapes

    def chain(rng):
        drift = np.eye(13) - np.eye(13, k=-1)
        model = jm.Model(np.eye(13), drift.T * rng.uniform(1, 2, 13) @ drift)
        return model, model.modes(3)[1]

    channels = jm.Channels([35] * 3 + [70] * 3, [0, 0, 18] * 2, [12, -12, 0] * 2, [0, 0, 90] * 2)
    results = loaded(
        structure=[{"draw": tower, "count": 2, "sensors": channels}, {"draw": span, "count": 2}]
    )
    assert results.structures[0].mass[1] != results.structures[2].mass[1]
    assert results.structures[3].supports == "pinned-pinned"
    assert results.mac[..., 0].min() > 0.5
    exact = loaded(structure={"draw": chain, "count": 2}, methods="serep", noise=0)
    assert_allclose(exact.mac, 1)


def test_drift_coverage_counts_the_storeys_inside_the_band(tmp_path):
    true = jm.shear_building(12, 3)[1]
    errors = np.r_[0, np.cumsum([1.9] * 9 + [2.0] * 3)]  # of drifts whose deviation is 1
    root = np.tri(13, 12, -1)[..., None] * np.ones(3)
    rows = run(SMALL | {"methods": ["spline", lambda *_: (true + errors[:, None], root)]}, tmp_path)
    assert [row["drift_coverage_mean"] for row in rows] == [None] * 3 + [0.75] * 3


def test_a_score_is_missing_where_there_is_none_and_cannot_spoil_the_next(tmp_path):
    def fails_at_times(structure, sensors, shapes, noise):
        return np.full((13, 3), 1 if shapes[0, 0] > jm.shear_building(12, 3)[1][4, 0] else np.nan)

    def vandal(result, truth):
        result.mean[:], truth[:] = 0, 0
        return [True, np.nan, np.inf]

    def size(result, truth):
        return result.mean.max() + np.linalg.norm(truth[:, 0])

    rows = run(SMALL | {"methods": fails_at_times, "scores": [vandal, size]}, tmp_path)
    fitted = 12 - rows[0]["failed"]
    assert 0 < fitted < 12
    found = [(row["vandal_mean"], row["vandal_count"]) for row in rows]
    assert found == [(1, fitted), (None, 0), (np.inf, fitted)]
    assert_allclose(rows[0]["size_mean"], 2)


def forgetful(result, truth):
    pass


def matrix(result, truth):
    return result.mac(truth)


def banded(result, truth):
    return result.std.max()


def noise(result, truth):
    return 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scores": forgetful}, "score 'forgetful' of 'spline' .*realisation 0 .*not None"),
        ({"scores": matrix}, r"one per mode \(3\), not shape \(3, 3\)"),
        ({"scores": banded}, r"AttributeError.*test_questions.py, line"),
        ({"scores": noise}, "already have a column 'noise'"),
        ({"scores": lambda *_: 0}, "define the score with def"),
        ({"scores": [matrix, matrix]}, "'matrix' is listed twice"),
        ({"scores": "drift_coverag"}, "did you mean 'drift_coverage'"),
        ({"figures": "jpg"}, "figures: .*'pdf'"),
        ({"structure": {"draw": same}}, "both 'draw' and 'count'"),
        ({"structure": {"draw": same, "count": 2, "floors": 3}}, "leave out 'floors'"),
        ({"structure": {"draw": same, "count": 10**6}}, "number of combinations"),
        ({"structure": {"draw": same, "count": 2}, "sensors": 13}, "draw 0 of 'same': sensors"),
        ({"structure": {"draw": lambda rng: 1 / 0, "count": 2}}, "draw 0 .*ZeroDivisionError"),
        ({"structure": {"draw": lambda rng: same(rng)[1:], "count": 2}}, r"expected \(structure"),
        (
            {"structure": {"draw": lambda rng: same(rng)[:2], "count": 2}, "frequency_error": 0},
            "3 positive frequencies",
        ),
    ],
)
def test_a_bad_score_or_population_is_named(change, message, tmp_path):
    with pytest.raises(jm.InputError, match=message):
        run(SMALL | change, tmp_path)
    assert not list(tmp_path.glob("chunks/*"))
