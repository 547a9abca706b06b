"""`locate_damage` on structures whose modes SciPy finds."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg
from typer.testing import CliRunner

import jaxmodal as jm
from jaxmodal._cli.app import app

FLOORS, MEASURED, NOISE = 12, np.array([3, 6, 9, 12]), 0.005
TOWER = jm.Structure(3.0 * np.arange(FLOORS + 1), np.ones(FLOORS))
SENSORS, DRIFTS = TOWER.heights[MEASURED], np.diff(np.eye(FLOORS), axis=0, prepend=0)
SPRINGS = np.linspace(2400, 1200, FLOORS)


def measured(stiffness, mass, reader, seed, count=4):
    squares, shapes = linalg.eigh(stiffness, mass, subset_by_index=(0, count - 1))
    shapes, random = reader @ shapes, np.random.default_rng(seed)
    shapes = shapes / np.abs(shapes).max(axis=0) + NOISE * random.standard_normal(shapes.shape)
    return shapes, random.lognormal(np.log(np.sqrt(squares) / (2 * np.pi)), 0.002)


def survey(seed, losses=(), heavier=()):
    left, mass = np.ones((2, FLOORS))
    left[[*dict(losses)]] -= [*dict(losses).values()]
    mass[[*dict(heavier)]] += [*dict(heavier).values()]
    reader = np.eye(FLOORS)[MEASURED - 1]
    return measured(DRIFTS.T * SPRINGS * left @ DRIFTS, np.diag(mass), reader, seed)


def locate(after, before=None, **options):
    before = before or survey(100)
    hertz = before[1], after[1]
    return jm.locate_damage(TOWER, SENSORS, before[0], after[0], NOISE, hertz, 0.002, **options)


def batch(surveys):
    return tuple(map(np.array, zip(*surveys, strict=True)))


def test_every_storey_is_found_and_its_loss_is_in_the_band():
    found = locate(batch(survey(k, {k: 0.3}) for k in range(FLOORS)))
    assert (found.probability > 0.9).all()
    assert np.abs(found.by_storey.argmax(axis=1) - np.arange(FLOORS)).max() <= 1
    assert np.diag(found.suspects).all()
    low, high = (np.diag(x) for x in found.loss_band)
    assert (low < 0.3).all() and (high > 0.3).all() and np.median(high - low) < 0.3
    alone = locate(survey(4, {4: 0.3}))
    assert_allclose(found[4].by_storey, alone.by_storey, atol=1e-6)
    assert "most likely in storey 5 (12 to 15)" in str(alone)


def test_weather_is_no_damage_and_a_visible_loss_is_said_to_be():
    shapes, hertz = batch(map(survey, range(24)))
    found = locate(
        (shapes, hertz * np.linspace(0.9, 1.1, 24)[:, None]), batch(map(survey, range(50, 74)))
    )
    assert found.probability.max() < 0.9 and np.median(found.probability) < 0.2
    assert_allclose(found.frequency_factor, np.linspace(0.9, 1.1, 24), atol=0.006)
    assert str(found[0]).startswith("No loss of stiffness was found")
    limits = found.unseen_loss.mean(axis=0)
    at_the_limit = locate(batch(survey(k, {k: x}) for k, x in enumerate(limits)))
    assert np.mean(at_the_limit.probability > 0.9) >= 0.75
    far_below = locate(batch(survey(k, {k: x / 4}) for k, x in enumerate(limits)))
    assert np.mean(far_below.probability > 0.9) <= 0.25


def test_storeys_that_the_sensors_cannot_tell_apart_are_listed():
    before, after = survey(100), survey(0, {1: 0.3})
    hertz = before[1], after[1]
    assert np.flatnonzero(locate(after, before).alike[1]).tolist() == [1]
    found = jm.locate_damage(TOWER, SENSORS, before[0], after[0], 0.1, hertz, 0.05)
    assert found.alike[1].all()
    likely = replace(found, probability=0.95, by_storey=np.eye(FLOORS)[1])
    assert "These sensors cannot tell it from storey" in str(likely)


def test_two_places_are_both_named():
    found = locate(survey(0, {1: 0.35, 7: 0.35}))
    assert found.two_places > 0.9
    assert found.by_storey[:3].sum() > 0.9 and found.by_storey[6:9].sum() > 0.9
    assert " and in storey " in str(found)


def test_order_scale_and_number_of_the_modes_do_not_matter():
    shapes, hertz = survey(0, {4: 0.3})
    order = [2, 0, 3, 1]
    mixed = locate((shapes[:, order] * [-1, 1e6, 3, -1e-4], hertz[order]))
    assert_allclose(mixed.by_storey, locate((shapes, hertz)).by_storey, atol=1e-6)
    assert_array_equal(mixed.matches, np.argsort(order))
    fewer = locate((shapes[:, [3, 0, 2]], hertz[[3, 0, 2]]))
    assert_array_equal(fewer.matches, [1, -1, 2, 0])
    assert "mode 2 of the first survey has no match" in fewer.notes[1]
    assert fewer.suspects[4]


def test_a_mode_is_not_matched_to_another_for_want_of_frequencies():
    old, new = survey(0)[0], survey(1)[0]
    for columns, matches in (([0, 1, 2], [0, 1, 2, -1]), ([0, 1, 3], [0, 1, -1, 2])):
        first = jm.locate_damage(TOWER, SENSORS, old, new[:, columns], NOISE, (survey(0)[1], None))
        assert_array_equal(first.matches, matches)
        assert "only one survey has frequencies" in first.notes[0] and first.probability < 0.5


def test_surveys_that_cannot_be_compared_give_no_number():
    shapes, hertz = batch([survey(0), survey(1)])
    shapes[1] = np.nan
    with pytest.warns(jm.ModalWarning, match="in 1 of 2 pairs, the surveys cannot be compared"):
        found = locate((shapes, hertz))
    assert np.isnan([*found[1].by_storey, *found[1].loss]).all() and found.probability[0] < 0.5
    assert str(found[1]).startswith("The surveys could not be compared")


def test_surveys_whose_sensors_differ_use_the_common_ones():
    shapes, hertz = survey(0, {4: 0.4})
    found = locate(
        (np.vstack([shapes[:0:-1], np.full(4, 0.3)]), hertz), sensors_after=[36, 27, 18, 3]
    )
    assert (
        "only 3 sensors are in both surveys; not those at height 9 and height 3" in found.notes[0]
    )
    assert found.probability > 0.9 and found.suspects[4]


@pytest.mark.parametrize("gain", [-1, 0.8, 1.3, 0, 100])
@pytest.mark.parametrize("losses", [{}, {4: 0.4}])
def test_a_sensor_whose_gain_changed_is_named_and_is_no_damage(gain, losses):
    shapes, hertz = survey(0, losses)
    shapes[1] *= gain
    with pytest.warns(jm.ModalWarning, match="sensor at height 18 changed"):
        found = locate((shapes, hertz))
    assert_allclose(found.sensor_gains, [1, gain, 1, 1], rtol=0.1, atol=0.02)
    assert found.suspects[4] and found.probability > 0.9 if losses else found.probability < 0.5


@pytest.mark.parametrize(
    "change",
    [{"losses": {4: -0.8}}, {"heavier": {8: 0.6}}, {"losses": dict.fromkeys(range(5), -0.5)}],
    ids=["one storey stiffened", "mass added", "five stiffened"],
)
def test_a_retrofit_or_added_mass_is_said_to_fit_no_loss(change):
    with pytest.warns(jm.ModalWarning, match="fits no loss of stiffness"):
        found = locate(survey(0, **change))
    assert found.probability < 0.1 and found.other_change > 0.9
    assert "but the surveys do differ" in str(found)


def test_a_span_in_the_users_own_physics_without_frequencies():
    span = jm.Structure(np.arange(11.0), np.ones(9), "pinned-pinned")
    kinks = np.diff(np.eye(11)[:, 1:-1], 2, axis=0)
    physics = jm.Physics(
        lambda z: kinks.T * (1e4 * 1.2 ** (z[0] + z[1] * np.linspace(-1, 1, 9))) @ kinks, 2
    )
    left = 1 - 0.4 * np.isin(np.arange(1, 10), [3, 4]) / 2  # the length from 3 to 4
    before, after = (
        measured(1e4 * kinks.T * x @ kinks, np.eye(9), np.eye(9), seed)[0]
        for seed, x in enumerate((1, left))
    )
    found = jm.locate_damage(span, np.arange(1, 10), before, after, NOISE, physics=physics)
    assert found.probability > 0.9 and found.by_storey.argmax() == 3


def test_a_wall_beside_a_frame_in_its_design_model_gets_the_right_size_of_loss():
    """The wall bends at each floor, half of which lies in the storey on either side."""
    kinks = DRIFTS @ DRIFTS

    def stiffness(left):
        bending = 2e4 * (left + np.r_[left[0], left[:-1]]) / 2
        return DRIFTS.T * SPRINGS * left @ DRIFTS + kinks.T * bending @ kinks

    states = [np.ones(FLOORS), 1 - 0.5 * (np.arange(FLOORS) == 6)]
    before, after = (
        measured(stiffness(x), np.eye(FLOORS), np.eye(FLOORS)[MEASURED - 1], k)
        for k, x in enumerate(states)
    )
    found = locate(after, before, physics=jm.model_physics(TOWER, stiffness(states[0])))
    assert found.probability > 0.9 and found.suspects[6]
    assert found.loss_band[0, 6] < 0.5 < found.loss_band[1, 6]


def test_a_building_that_lost_stiffness_on_one_side_or_in_one_direction():
    building = jm.Building(3.0 * np.arange(7), np.ones(6), np.full(6, 60.0))
    walls = jm.Channels(0, [0, 0, -10, 10], [-8, 8, 0, 0], [0, 0, 90, 90]).weights
    channels = jm.Channels(
        np.repeat([6, 12, 18], 3), [0, 0, 10] * 3, [-8, 8, 0] * 3, [0, 0, 90] * 3
    )
    reader = building.locate(channels).read(np.eye(21))[:, 3:]
    strains, mass = np.kron(DRIFTS[:6, :6], walls), np.kron(np.eye(6), np.diag([1, 1, 60]))

    def stiffness(storey=0, lost=0):
        springs = np.tile([300.0, 400, 450, 550], (6, 1))
        springs[storey] *= 1 - np.array(lost)
        return strains.T * springs.ravel() @ strains

    changes = [(0, 0), (2, [0.5, 0, 0, 0]), (4, [0, 0, 0.3, 0.3]), (1, 0.3)]
    before = measured(stiffness(), mass, reader, 9, 6)
    after = batch(measured(stiffness(*x), mass, reader, k, 6) for k, x in enumerate(changes))
    given = before[0], after[0], NOISE, (before[1], after[1])
    found = jm.locate_damage(
        building, channels, *given, physics=jm.model_physics(building, stiffness())
    )
    assert_array_equal(found.probability > 0.9, [False, True, True, True])
    assert_array_equal(found.by_storey[1:].argmax(axis=1), [2, 4, 1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"after": np.ones((3, 4))}, "the survey after: shapes has shape"),
        ({"frequencies": [1, 2, 3, 4]}, "must be a pair"),
        ({"sensors_after": [1, 2, 4, 5]}, "no sensor in common"),
        ({"before": np.ones((2, 4, 4)), "after": np.ones((3, 4, 4))}, "after has 3"),
        ({"physics": "beam"}, "must be a jaxmodal.Physics"),
        ({"structure": jm.Structure.uniform(500)}, "above the limit of 200"),
    ],
)
def test_bad_input_is_named(change, message):
    given = {"structure": TOWER, "sensors": SENSORS, "before": survey(0)[0], "after": survey(1)[0]}
    with pytest.raises(jm.InputError, match=message):
        jm.locate_damage(**given | change, noise=NOISE)


def test_the_command_opens_with_the_answer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, (shapes, hertz) in {"old": survey(1), "new": survey(2, {7: 0.35})}.items():
        header = ",".join(["height", *(f"Mode {k} ({x:.4f} Hz)" for k, x in enumerate(hertz, 1))])
        np.savetxt(f"{name}.csv", np.c_[SENSORS, shapes], delimiter=",", header=header, comments="")
    Path("floors.csv").write_text("height (m),mass\n" + "".join(f"{x},1\n" for x in TOWER.heights))
    line = ["locate-damage", "old.csv", "new.csv", "--structure", "floors.csv", "--noise", "0.5%"]
    table = CliRunner().invoke(app, line, catch_exceptions=False).stdout.splitlines()
    assert np.loadtxt(table[1:], delimiter=",")[:, 3].argmax() == 7
    CliRunner().invoke(app, [*line, "--out", "report.html"], catch_exceptions=False)
    page = Path("report.html").read_text("utf-8")
    assert (
        page.index("most likely in storey 8 (21 to 24 m)")
        < page.index("gone unseen")
        < page.index("<svg")
    )
