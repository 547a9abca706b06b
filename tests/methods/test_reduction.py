"""Guyan, dynamic and SEREP expansion of a model, against the textbooks' dense formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmodal as jm
from tests.frames import constrained, dense_modes, portal

M, K, _, NODES = portal(pieces=3)
MODEL = jm.Model(M, K)
HERTZ, SHAPES = dense_modes(M, K, 3)
SWAY = [3 * (node - 1) for node, (x, y, _) in NODES.items() if x == 0 and y in (3, 6, 9, 12)]
ROWS = [*SWAY, 11, 22]  # with a rotation, which has no mass
quiet = pytest.mark.filterwarnings("ignore::jaxmodal.ModalWarning")


@quiet
@pytest.mark.parametrize("supports", [1e9, 1e30, 0])
@pytest.mark.parametrize("pieces", [1, 3, 14])
def test_guyan_and_dynamic_are_the_textbooks(pieces, supports):
    mass, stiffness, *_ = portal(pieces=pieces, supports=supports)
    model, rows = jm.Model(mass, stiffness), np.array([6, 7, 11, 15, 22, 27])
    shapes = np.random.default_rng(0).standard_normal((6, 4))
    shapes[3, 1] = np.nan
    hertz = np.array([0.5, 7.0, model.modes(5)[0][4], 60.0])
    for method, used in (("guyan", 0 * hertz), ("dynamic", hertz)):
        result = jm.expand(model, rows, shapes, 0.01, method, frequencies=hertz)
        assert result.std is None
        for mean, values, frequency in zip(result.mean.T, shapes.T, used, strict=True):
            known = ~np.isnan(values)
            dynamic = stiffness - (2 * np.pi * frequency) ** 2 * mass
            expected = constrained(dynamic, np.eye(len(mass))[rows[known]]) @ values[known]
            assert_allclose(mean, expected, atol=1e-6 * abs(expected).max())


@quiet
def test_sensors_that_combine_rows_are_constraints():
    reader = np.random.default_rng(1).standard_normal((4, len(K))) * np.c_[[1e-6, 1, 1, 1e3]]
    values = reader @ SHAPES[:, 1]
    system = np.block([[K - (2 * np.pi * 5) ** 2 * M, reader.T], [reader, np.zeros((4, 4))]])
    expected = np.linalg.solve(system, np.r_[np.zeros(len(K)), values])[: len(K)]
    result = jm.expand(MODEL, reader, values, 0, "dynamic", frequencies=[5])
    assert_allclose(result.mean[:, 0], expected, atol=1e-7 * abs(expected).max())


def test_serep_uses_the_models_own_modes_unless_given_others():
    shapes = SHAPES[ROWS] + 1e-5 * np.random.default_rng(2).standard_normal((6, 3))
    result = jm.expand(MODEL, ROWS, shapes, 1e-5, "serep")
    assert_allclose(result.mean, SHAPES @ np.linalg.pinv(SHAPES[ROWS]) @ shapes, atol=1e-9)
    more = dense_modes(M, K, 4)[1]
    result = jm.expand(MODEL, ROWS, shapes, 1e-5, "serep", model_shapes=more)
    assert_allclose(result.mean, more @ np.linalg.pinv(more[ROWS]) @ shapes, atol=1e-9)


@pytest.mark.parametrize("method", ["guyan", "dynamic", "serep"])
def test_good_sensors_give_no_warning(method):
    result = jm.expand(MODEL, SWAY, SHAPES[SWAY], "1%", method, frequencies=HERTZ)
    assert jm.mac(result.mean, SHAPES).diagonal().min() > 0.99


def held_frequency(rows):
    rest = np.ix_(*[np.setdiff1d(np.arange(len(K)), rows)] * 2)
    return dense_modes(M[rest], K[rest], 1)[0]


@pytest.mark.parametrize(
    ("method", "rows", "hertz", "message"),
    [
        ("guyan", SWAY[:1], HERTZ[:1], "inertia that Guyan"),
        ("dynamic", SWAY[-1:], 1.01 * held_frequency(SWAY[-1:]), "magnifies noise"),
        ("serep", SWAY[:2], HERTZ, "cannot tell the 3 model shapes"),
    ],
)
def test_each_warns_when_it_is_ill_conditioned(method, rows, hertz, message):
    with pytest.warns(jm.ModalWarning) as caught:
        jm.expand(MODEL, rows, SHAPES[rows, : len(hertz)], "1%", method, frequencies=hertz)
    assert "ill-conditioned" in str(caught[0].message) and message in str(caught[0].message)


@quiet
def test_dynamic_warns_of_frequencies_in_a_wrong_unit():
    result = jm.expand(MODEL, SWAY, SHAPES[SWAY], "1%", "dynamic", frequencies=HERTZ / 31.6)
    assert "units that agree" in result.warnings[0]


@quiet
def test_guyan_warns_of_a_rigid_body_motion_that_no_sensor_sees():
    result = jm.expand(jm.Model(*portal(pieces=3, supports=0)[:2]), SWAY, SHAPES[SWAY], 0, "guyan")
    assert np.isfinite(result.mean).all()
    assert any("not unique" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("structure", "method", "message"),
    [
        (MODEL, "dynamic", "needs frequencies"),
        (MODEL, "cons-sogp", "needs heights, which a Model lacks; choose from model, guyan"),
        (jm.Structure.uniform(9), "guyan", "needs a Model's mass and stiffness"),
    ],
)
def test_a_method_says_what_it_lacks(structure, method, message):
    with pytest.raises(jm.InputError, match=message):
        jm.expand(structure, [3, 6], [0.5, 1], 0.01, method)


def test_dynamic_warns_where_an_error_in_the_model_would_change_the_shape_much():
    rows, hertz = SWAY[-1:], 0.9 * held_frequency(SWAY[-1:])
    softer = jm.Model(M, 0.9 * K)
    with pytest.warns(jm.ModalWarning) as caught:
        a, b = (
            jm.expand(x, rows, [1], 0.01, "dynamic", frequencies=hertz) for x in (MODEL, softer)
        )
    assert np.linalg.norm(a.mean - b.mean) > 0.25 * np.linalg.norm(a.mean)
    assert caught and "resonates near that frequency" in " ".join(a.warnings)


def test_serep_warns_of_one_shape_that_the_sensors_barely_see():
    tower, truth = jm.shear_building(20, 2)
    with pytest.warns(jm.ModalWarning, match="barely see one"):
        jm.expand(tower, [13.65], [0.05], 0.01, "serep", model_shapes=truth[:, 1])
    with pytest.warns(jm.ModalWarning, match="barely see one"):
        jm.expand(MODEL, [SWAY[0] + 1], [0.05], 0.01, "serep")
