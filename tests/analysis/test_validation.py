"""Leaving one sensor out."""

import json

import numpy as np
import pytest

import jaxmodal as jm

TOWER = jm.Structure.uniform(4)


def test_a_case_worked_by_hand():
    # The line from the base through (4, 2) gives 0.75 at 1.5; that through (1.5, 3) gives 8 at 4.
    validation = jm.validate(TOWER, [4, 1.5], [2, 3], 0.1, "spline", mode_numbers=[3])
    np.testing.assert_allclose(validation.predicted["spline"][:, 0], [0.75, 8])
    assert validation.table() == [
        {
            "method": "spline",
            "mode": 3,
            "sensors": 2,
            "relative_error": pytest.approx(np.hypot(2.25, 6) / np.hypot(3, 2)),
            "coverage_95": None,
            "largest_z": None,
        }
    ]
    assert str(validation).splitlines()[-1].split() == ["spline", "3", "2", "177.7%", "-", "-"]


def test_an_option_that_no_method_uses_is_named():
    validation = jm.validate(TOWER, [4, 1.5], [2, 3], 0.1, "spline", kernel="matern32")
    assert validation.warnings == ("kernel has no effect on any of these methods; leave it out",)


def test_it_is_the_fit_without_each_sensor(paper):
    shapes = paper.draws(1)[0]
    validation = jm.validate(paper.structure, paper.sensors, shapes, paper.noise, ["beam"])
    z = []
    for index, floor in enumerate(paper.sensors):
        hidden = np.where(paper.sensors[:, None] == floor, np.nan, shapes)
        result = paper.expand(hidden, method="beam")
        np.testing.assert_allclose(validation.predicted["beam"][index], result.mean[floor])
        z.append(abs(result.mean[floor] - shapes[index]) / np.hypot(result.std[floor], paper.noise))
    table = json.loads(json.dumps(validation.table()))
    np.testing.assert_allclose([row["largest_z"] for row in table], np.max(z, axis=0))
    np.testing.assert_allclose([row["coverage_95"] for row in table], np.mean(np.less(z, 1.96), 0))


def test_a_sensor_with_the_wrong_sign_stands_out(paper):
    shapes = paper.truth[paper.sensors]
    shapes[3, 0] *= -1
    validation = jm.validate(paper.structure, paper.sensors, shapes, 0.01, "beam")
    z = np.abs(validation.predicted["beam"] - shapes) / validation.std["beam"]
    assert np.unravel_index(z.argmax(), z.shape) == (3, 0)
    assert validation.table()[0]["largest_z"] > 5


def test_serep_predicts_its_own_model_between_stations_under_a_full_mass():
    structure = jm.Structure(np.arange(5), np.eye(4) + 1)
    sensors, model = np.array([0.5, 2, 3.3]), np.arange(5.0) ** 2
    validation = jm.validate(structure, sensors, sensors**2, 0, "serep", model_shapes=model)
    assert validation.table()[0]["relative_error"] < 1e-12


def test_a_mode_with_one_value_is_not_tested_and_spoils_no_other():
    shapes = [[1, np.nan], [2, np.nan], [4, 1]]
    first, second = jm.validate(TOWER, [1, 2, 4], shapes, 0.1, "spline").table()
    assert (first["sensors"], first["relative_error"]) == (3, pytest.approx(0, abs=1e-12))
    assert (second["sensors"], second["relative_error"]) == (0, None)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ["cons-sogp", "sogp", "ortho-gp", "beam", "spline"]),
        (
            {"mode_numbers": [60], "model_shapes": [1, 2, 3, 4]},
            ["cons-sogp", "sogp", "ortho-gp", "spline", "serep"],
        ),
    ],
)
def test_the_default_is_every_method_that_applies(options, expected, monkeypatch):
    monkeypatch.setattr("jaxmodal._analysis.validation._predict", lambda *_: (None, None))
    assert list(jm.validate(TOWER, [2, 4], [1, 2], 0.1, **options).predicted) == expected


@pytest.mark.parametrize(
    ("sensors", "shapes", "options", "message"),
    [
        ([0, 4], [0, 1], {}, "at least two sensors"),
        ([2, 4], np.ones((3, 2, 1)), {}, "not a batch"),
        ([2, 4], [1, 2], {"methods": ["splin"]}, "did you mean 'spline'"),
        ([2, 4], [1, 2], {"methods": []}, "methods is empty"),
        ([2, 4], [1, 2], {"methods": "serep"}, "needs model_shapes"),
        ([2, 4], [1, 2], {"penality": 3}, "did you mean 'penalty'"),
    ],
)
def test_bad_input(sensors, shapes, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.validate(TOWER, sensors, shapes, 0.1, **options)


def test_the_methods_are_ranked_by_their_mean_error():
    def zero(structure, sensors, shapes, noise):
        return np.zeros((len(structure.heights), 1))

    validation = jm.validate(TOWER, [4, 1.5], [2, 3], 0.1, ["spline", zero])
    assert "Mean error, best first: zero 100.0%, spline 177.7%" in str(validation).splitlines()


def test_many_channels_are_left_out_by_whole_floors():
    building = jm.Building(np.arange(13.0), np.ones(12), np.full(12, 9.0))
    plan = np.tile([[0, -3, 3], [0] * 3, [0, 90, 90]], 12)
    channels, shown = jm.Channels(np.arange(1, 13).repeat(3), *plan), []

    def sway(structure, sensors, shapes, noise):
        shown.append(set(sensors.height))
        return np.outer(structure.heights, [1, 1, 0]) * len(shown)

    validation = jm.validate(building, channels, channels.height, 0.01, sway)
    assert [set(range(1, 13)) - x for x in shown] == [
        {1, 11},
        {2, 12},
        *({k} for k in range(3, 11)),
    ]
    np.testing.assert_allclose(
        validation.predicted["sway"][:, 0], channels.height * ((channels.height - 1) % 10 + 1)
    )
    assert "others of 10 folds" in str(validation)


def test_folds_can_be_chosen():
    validation = jm.validate(TOWER, [1, 2, 3, 4], [1, 2, 3, 4], 0.1, "spline", folds=2)
    assert validation.folds.tolist() == [0, 1, 0, 1]
    np.testing.assert_allclose(validation.predicted["spline"][:, 0], [1, 2, 3, 4])
    with pytest.raises(jm.InputError, match="folds must be"):
        jm.validate(TOWER, [1, 2], [1, 2], 0.1, "spline", folds=1)
