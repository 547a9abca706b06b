"""`beam` on a building whose masses were not given."""

import numpy as np
import pytest

import jaxmodal as jm
from jaxmodal._physics.priors.grid import make_grid

HEIGHTS, SENSORS = np.arange(21.0), [6, 13, 20]


@pytest.mark.parametrize("damage", [None, (1, 0.5)], ids=["a full roof", "and a soft lobby"])
def test_the_band_holds_at_both_ends(damage):
    _, truth = jm.shear_building(20, 3, damage=damage)
    truth = truth / np.abs(truth).max(axis=0)
    shapes = truth[SENSORS] + 0.02 * np.random.default_rng(0).standard_normal((30, 3, 3))
    result = jm.expand(jm.Structure(HEIGHTS), SENSORS, shapes, 0.02, "beam")
    inside = np.abs(result.mean - truth) <= 1.96 * result.std
    assert inside[:, 1].mean() >= 0.9
    assert inside[:, -2].mean() >= 0.9


def test_only_the_default_mass_of_an_upright_structure_is_doubted():
    def is_doubted(*given):
        return make_grid(jm.Structure(*given), 3).mass_is_assumed

    assert is_doubted(HEIGHTS)
    assert is_doubted(HEIGHTS**1.1, None, "flexible-free")
    assert not is_doubted(3.3 * HEIGHTS, 1000 * jm.Structure(HEIGHTS).mass)
    assert not is_doubted(HEIGHTS, np.ones(21))
    assert not is_doubted(HEIGHTS, None, "pinned-pinned")


def test_a_saved_result_remembers_whether_its_mass_was_given(tmp_path):
    for mass in (None, jm.Structure(HEIGHTS).mass):
        result = jm.expand(jm.Structure(HEIGHTS, mass), SENSORS, [1, 2, 3], 0.1, "spline")
        for name in ("a.json", "a.npz", "a.mat"):
            jm.io.write_result(result, tmp_path / name)
            assert jm.io.read_result(tmp_path / name).structure.mass_is_given == (mass is not None)
