"""Free models, soft attachments, rounded digits and supports that are stored as ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import jaxmodal as jm

FREE_FREE = np.array([4.7300408, 7.8532046, 10.9956078]) ** 2  # Euler-Bernoulli's, in rad/s
CANTILEVER = np.array([1.8751041, 4.6940911]) ** 2


def beam(elements, rigidity=np.pi * 1e4):
    """M and K of a free beam of unit length and mass, with rows of deflection and slope."""
    h, (mass, stiffness) = 1 / elements, np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    scale = np.outer([1, h, 1, h], [1, h, 1, h])
    springs = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    masses = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    for row in range(0, 2 * elements, 2):
        mass[row : row + 4, row : row + 4] += scale * masses * h / 420
        stiffness[row : row + 4, row : row + 4] += scale * springs * rigidity / h**3
    return mass, stiffness


def radians(model, count):
    return 2 * np.pi * model.modes(count)[0]


def rounded(matrix, digits):
    return np.vectorize(lambda x: float(f"{x:.{digits - 1}e}"))(matrix)


def carrying(mass, stiffness, body, spring):
    """With a body's (M, K) joined to the first row by a spring."""
    mass, stiffness = linalg.block_diag(mass, body[0]), linalg.block_diag(stiffness, body[1])
    stretch = np.eye(len(mass))[0] - np.eye(len(mass))[-1]
    return mass, stiffness + spring * np.outer(stretch, stretch)


@pytest.mark.parametrize("elements", [10, 40, 160])  # the last by shift and invert
@pytest.mark.parametrize("body", [([[0.1]], [[0]]), (0.05 * np.eye(2), 1e9 * (2 * np.eye(2) - 1))])
def test_a_soft_attachment_keeps_its_frequency(elements, body):
    spring = 1 if elements < 100 else 100
    found = radians(jm.Model(*carrying(*beam(elements), body, spring)), 4)
    assert_array_equal(found[:2], 0)
    # A free rod's end gives way as a quarter of its mass would.
    assert_allclose(found[2], np.sqrt(spring * (10 + 4)), rtol=1e-3)
    assert_allclose(found[3], FREE_FREE[0] * np.sqrt(np.pi * 1e4), rtol=1e-3)


def test_a_mode_is_expanded_beside_a_very_soft_attachment():
    mass, stiffness = carrying(*beam(10), ([[0.1]], [[0]]), 1e-4)
    values, shapes = linalg.eigh(stiffness, mass)
    rows, truth, hertz = [0, 4, 8, 14, 20], shapes[:, 3:4], np.sqrt(values[3:4]) / (2 * np.pi)
    for method in ("model", "dynamic"):
        found = jm.expand(
            jm.Model(mass, stiffness), rows, truth[rows], 1e-3, method, frequencies=hertz
        )
        assert_allclose(found.mean[:-1:2], truth[:-1:2], atol=0.01)


@pytest.mark.parametrize(("digits", "elements"), [(10, 60), (8, 21), (6, 7)])
def test_a_rounded_free_beam_has_two_rigid_modes(digits, elements):
    for rigidity in np.random.default_rng(digits).uniform(1, 10, 12):
        mass, stiffness = beam(elements, rigidity)
        found = radians(jm.Model(rounded(mass, digits), rounded(stiffness, digits)), 4)
        assert_allclose(found, [0, 0, *FREE_FREE[:2] * np.sqrt(rigidity)], rtol=0.01)


@pytest.mark.parametrize("rigidity", [1, 1.23456, np.pi])
@pytest.mark.parametrize("elements", [20, 100])
def test_short_numbers_and_a_fine_mesh_make_no_mode_rigid(rigidity, elements):
    mass, stiffness = (rounded(x, 15) for x in beam(elements, rigidity))
    clamped = radians(jm.Model(mass[2:, 2:], stiffness[2:, 2:]), 2)
    assert_allclose(clamped, CANTILEVER * np.sqrt(rigidity), rtol=1e-4)
    free = radians(jm.Model(mass, stiffness), 3)
    assert_allclose(free, [0, 0, FREE_FREE[0] * np.sqrt(rigidity)], rtol=1e-4)


def test_digits_that_blur_the_frequencies_are_warned_of_or_refused():
    def chain(excess):  # a free chain of 300 masses, whose diagonal was rounded down
        stiffness = 1.234567 * (2 * np.eye(300) - np.eye(300, k=1)) - excess * np.eye(300)
        stiffness[[0, -1], [0, -1]] -= 1.234567
        return jm.Model(np.ones(300), rounded(stiffness, 6))

    shape = np.cos(np.pi * (np.array([0, 100, 299]) + 0.5) / 300)
    with pytest.warns(jm.ModalWarning, match="so few digits"):
        jm.expand(chain(1e-5), [0, 100, 299], shape, 0.01, "serep")
    with pytest.raises(jm.InputError, match="too few digits"):
        chain(1e-4)


@pytest.mark.parametrize(("spring", "weight"), [(1, 1), (3, 3), (1, 0.7)])
def test_supports_that_are_stored_as_ones_hold(spring, weight):
    mass, stiffness = (x[2:, 2:] for x in beam(10))
    truth = np.pad(linalg.eigh(stiffness, mass)[1][:, :2], ((2, 0), (0, 0)))
    model = jm.Model(
        linalg.block_diag(weight * np.eye(2), mass),
        linalg.block_diag(spring * np.eye(2), stiffness),
    )
    assert_allclose(radians(model, 2), CANTILEVER * np.sqrt(np.pi * 1e4), rtol=1e-4)
    for method in ("model", "serep"):
        found = jm.expand(model, [6, 12, 20], truth[[6, 12, 20]], 1e-4, method)
        assert_array_equal(found.mean[:2], 0)
        assert_allclose(found.mean, truth, atol=0.02)


def test_a_model_in_modal_coordinates_has_no_supports():
    assert_allclose(radians(jm.Model(np.ones(3), np.array([1, 4, 9])), 3), [1, 2, 3])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("angle", [0, 0.8, 2])
def test_repeated_modes_pair_with_the_models_in_any_direction(angle):
    mass, stiffness = beam(8)
    values, shapes = linalg.eigh(stiffness, mass)
    turn = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    model = jm.Model(np.kron(np.eye(2), mass), np.kron(np.eye(2), stiffness))
    truth, rows = np.kron(turn, shapes[:, 2:3]), [0, 6, 10, 16, 18, 24, 28, 34]
    hertz = np.full(2, 0.9 * np.sqrt(values[2]) / (2 * np.pi))
    found = jm.expand(model, rows, truth[rows], 0.01, frequencies=hertz)
    assert found.model_modes.tolist() == [5, 6] and found.model_mac.min() > 0.999
    assert_allclose(found.mean[::2], truth[::2], atol=0.02)
    alone = jm.expand(model, rows, truth[rows, :1], 0.01, "serep")
    assert_allclose(alone.mean, truth[:, :1], atol=1e-6)
