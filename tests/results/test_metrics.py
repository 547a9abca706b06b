"""A building's shapes are compared as a whole, and never floor by floor in silence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmodal as jm

BUILDING = jm.Building(np.arange(13.0), np.ones(13), np.full(13, 100.0), supports="flexible-free")
WAVES = np.sin(np.outer(np.linspace(0.05, 1, 13), [0.5, 2.5]) * np.pi)
SHAPES = WAVES[:, None] * np.array([1, 0.3, 0.02])[:, None]


def cosines(columns):
    return (columns.T @ columns) ** 2 / np.outer(*[np.sum(columns**2, axis=0)] * 2)


def test_with_its_structure_a_building_is_one_set_of_modes():
    assert_allclose(jm.mac(SHAPES, SHAPES, structure=BUILDING), cosines(WAVES))
    drifts = jm.drift_mac([SHAPES] * 4, SHAPES, structure=BUILDING)
    assert_allclose(drifts, [cosines(np.diff(WAVES, axis=0))] * 4)
    off = SHAPES + np.array([0, 0, 1])[:, None]
    assert_allclose(jm.coverage(off, 0 * off + 0.1, SHAPES, structure=BUILDING), 2 / 3)


@pytest.mark.parametrize("score", [jm.mac, jm.drift_mac, lambda a, b: jm.coverage(a, a**2, b)])
def test_without_it_there_is_an_error_or_a_warning(score):
    with pytest.warns(jm.ModalWarning, match="structure=building"):
        score(SHAPES, SHAPES)
    with pytest.raises(jm.InputError, match="structure=building"):
        score(*[SHAPES - SHAPES[0]] * 2)


def test_a_batch_of_three_stations_is_still_a_batch():
    assert jm.mac(SHAPES, SHAPES[0]).shape == (13, 2, 2)
    assert jm.mac(SHAPES, SHAPES, structure=jm.Structure.uniform(2)).shape == (13, 2, 2)


def test_a_result_knows_its_own_layout():
    channels = jm.Channels(
        np.arange(13).repeat(3), *np.tile([[0, -5, 5], [0] * 3, [0, 90, 90]], 13)
    )
    readings = BUILDING.locate(channels).read(SHAPES.reshape(-1, 2))
    result = jm.expand(BUILDING, channels, readings, 0.01, "spline")
    assert_allclose(result.mac(SHAPES), cosines(WAVES), atol=1e-9)
    line = jm.Structure(np.arange(13.0), supports="free-free")
    batch = jm.expand(line, line.heights, [WAVES] * 3, 0.01, "spline")
    assert_allclose(batch.mac(batch[0]), [cosines(WAVES)] * 3)
