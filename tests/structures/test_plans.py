"""Floors with their own plans."""

import csv

import numpy as np
import pytest

import jaxmodal as jm

HEIGHTS = [0, 4, 8, 12]
PODIUM = [[0, 0], [40, 0], [40, 30], [0, 30]]
TOWER = [[0, 0], [20, 0], [20, 10], [0, 10]]
ELL = [[0, 0], [20, 0], [20, 5], [10, 5], [10, 10], [0, 10]]
CENTRES = [[20, 15], [10, 5], [8, 4]]


def stepped(outline=(PODIUM, TOWER, ELL)):
    return jm.Building(HEIGHTS, [6, 1, 1], [1250, 42, 35], CENTRES, outline=outline)


def twisted(building):
    """One mode, in which each storey turns by 0.04 about the plan's origin."""
    channels = jm.Channels(np.repeat(HEIGHTS[1:], 3), [0, 0, 10] * 3, 0, [0, 90, 90] * 3)
    shapes = channels.weights[:, 2:] * 0.01 * channels.height[:, None]
    return jm.expand(building, channels, shapes, 1e-6, "spline")


def test_a_storey_has_the_plan_that_its_floors_share():
    crossing = [[-5, 0], [15, 0], [15, 40], [-5, 40]]
    storeys = stepped([TOWER, PODIUM, crossing]).storey_corners.tolist()
    assert storeys == [TOWER, TOWER, [[0, 0], [15, 0], [15, 30], [0, 30]]]
    assert stepped(TOWER).storey_corners.tolist() == [TOWER] * 3
    assert stepped(TOWER).outline.tolist() == TOWER


def test_drift_is_at_each_storeys_own_corners(tmp_path):
    jm.io.write_drift(twisted(stepped()), tmp_path / "drift.csv")
    rows = list(csv.DictReader((tmp_path / "drift.csv").read_text().splitlines()))
    for top, plan, centre in zip(HEIGHTS[1:], (PODIUM, TOWER, ELL), CENTRES, strict=True):
        own = [x for x in rows if float(x["to_height"]) == top and x["direction"] == "Y"]
        assert [[float(x["x"]), float(x["y"])] for x in own] == [centre, *plan]
        expected = [0.01 * x for x, _ in [centre, *plan]]
        assert [float(x["mode_1"]) for x in own] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat"])
def test_a_saved_result_keeps_the_plans(tmp_path, suffix):
    jm.io.write_result(twisted(stepped()), path := tmp_path / f"result{suffix}")
    assert np.array_equal(jm.io.read_result(path).structure.outline, stepped().outline)


def test_the_drawn_columns_are_upright_and_the_floors_have_their_plans(tmp_path):
    pyuff = pytest.importorskip("pyuff")
    jm.io.write_result(twisted(stepped([PODIUM, TOWER, TOWER])), path := tmp_path / "result.uff")
    sets = pyuff.UFF(str(path)).read_sets()
    (nodes,) = (np.transpose([x["x"], x["y"], x["z"]]) for x in sets if x["type"] == 15)
    (entries,) = (np.array([0, *x["nodes"]], int) for x in sets if x["type"] == 82)
    traces = [nodes[x[1:] - 1] for x in np.split(entries, np.flatnonzero(entries == 0)[1:])]
    floors = [x[:-1, :2].tolist() for x in traces if not np.ptp(x[:, 2])]
    assert floors == [PODIUM, PODIUM, TOWER, TOWER]
    columns = [x for x in traces if np.ptp(x[:, 2])]
    assert not any(np.ptp(x[:, :2], axis=0).any() for x in columns)
    assert sum(len(x) - 1 for x in columns) == 12


@pytest.mark.parametrize(
    ("outline", "message"),
    [
        ([PODIUM, TOWER], "outline has 2 plans"),
        ([PODIUM, TOWER[:2], TOWER], r"outline\[1\] has shape"),
        ([PODIUM, None, TOWER], r"outline\[1\] must be numbers"),
        (5, "expected three or more"),
    ],
)
def test_bad_plans(outline, message):
    with pytest.raises(jm.InputError, match=message):
        stepped(outline)


def test_channels_are_placed_on_each_floors_own_walls():
    chosen = jm.place_sensors(stepped(), modes=3, count=14)
    for height, plan in zip(HEIGHTS[1:], (PODIUM, TOWER, ELL), strict=True):
        own, middles = chosen[chosen.height == height], (plan + np.roll(plan, 1, axis=0)) / 2
        assert sorted(zip(own.x, own.y, strict=True)) == sorted(map(tuple, middles))


def test_a_study_keeps_the_plans(tmp_path):
    channels = [
        {"height": [8, 12], "x": x, "y": 0, "direction": d}
        for x, d in [(0, "X"), (0, "Y"), (9, "Y")]
    ]
    structure = {"building": stepped(), "truth": twisted(stepped()).mean}
    study = {"realizations": 1, "modes": 1, "noise": 0.02, "methods": "spline"}
    jm.study.run(study | {"sensors": channels, "structure": structure}, tmp_path, workers=1)
    assert np.array_equal(jm.study.load(tmp_path).structure.outline, stepped().outline)
