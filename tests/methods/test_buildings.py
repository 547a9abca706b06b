"""Buildings under the methods that are not the beam prior: geometry, and what must not matter."""

from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import jaxmodal as jm
from experiments.building_generator import Truth

PODIUM = Truth.load(Path(__file__).parents[1] / "data/building-podium.npz")
BUILDING, TRUTH, FLOORS = PODIUM.building, PODIUM.shapes[..., :3], [3, 6, 9, 12]
HEIGHTS = BUILDING.heights[FLOORS]
CHANNELS = jm.Channels(np.repeat(HEIGHTS, 3), [10, 0, 20] * 4, 7, [0, 90, 90] * 4)
METHODS = ["cons-sogp", "ortho-gp", "spline"]


def reads(channels, shapes, floors):
    """The reading of the documented formula."""
    ux, uy, rz = np.moveaxis(shapes[floors], 1, 0)
    a, x, y = (v[:, None] for v in (np.radians(channels.angle), channels.x, channels.y))
    return ux * np.cos(a) + uy * np.sin(a) + rz * (x * np.sin(a) - y * np.cos(a))


SHAPES = reads(CHANNELS, TRUTH, np.repeat(FLOORS, 3))
SHAPES += 0.005 * np.random.default_rng(0).standard_normal(SHAPES.shape)


def expand(method, building=BUILDING, channels=CHANNELS, shapes=SHAPES):
    options = {"start": "auto"} if method == "cons-sogp" else {}
    batch = np.stack([shapes] * 3)  # the size that other tests have compiled
    return jm.expand(building, channels, batch, 0.005, method, **options)[0]


def test_the_mass_gives_the_kinetic_energy_of_rigid_floors():
    building = jm.Building([0, 3], [2.0], [50.0], centres=[4, -1])
    ux, uy, rz = motion = np.array([0.3, -0.2, 0.1])
    energy = 2 * ((ux + rz * 1) ** 2 + (uy + rz * 4) ** 2) + 50 * rz**2
    assert motion @ building.mass_matrix[1] @ motion == pytest.approx(energy)
    exact = jm.expand(BUILDING, CHANNELS, SHAPES, 0.005, lambda *_: TRUTH)
    assert exact.orthogonality_error < 1e-9
    assert_allclose(exact.shares.sum(axis=0), 1)
    assert sorted(exact.shares.argmax(axis=0)) == [0, 1, 2]
    corner = jm.Channels(BUILDING.heights, 24, 15, 30)
    assert_allclose(exact.at(24, 15, 30).mean, reads(corner, TRUTH, slice(None)), atol=1e-14)


def test_the_spline_is_scipys_through_each_floors_motion():
    at_floors = np.linalg.solve(CHANNELS.weights[:3], SHAPES.reshape(4, 3, -1))
    knots = np.pad(at_floors, ((1, 0), (0, 0), (0, 0)))
    expected = CubicSpline(BUILDING.heights[[0, *FLOORS]], knots)(BUILDING.heights)
    assert_allclose(expand("spline").mean, expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore::jaxmodal.ModalWarning")
@pytest.mark.parametrize("offsets", [7, [1, 5, 7, 12]])
def test_the_spline_interpolates_the_directions_that_each_mode_has(offsets):
    """Sways that were identified apart, with the other direction's cells left empty."""
    channels = jm.Channels(HEIGHTS, 10, offsets, 0).joined(jm.Channels(HEIGHTS[1:], 3, 7, 90))
    sway = BUILDING.heights**2 / 1000  # which a spline reproduces
    shapes = np.full((7, 2), np.nan)
    shapes[:4, 0], shapes[4:, 1] = sway[FLOORS], sway[FLOORS[1:]]
    result = expand("spline", channels=channels, shapes=shapes)
    assert_allclose(result.at(10, 7, 0).mean[:, 0], sway, atol=1e-12)
    assert_allclose(result.at(3, 7, 90).mean[:, 1], sway, atol=1e-12)
    assert any("no sensor of mode 1 can see sway along angle 90" in x for x in result.warnings)


def test_the_spline_takes_the_twist_from_the_floors_that_measure_it():
    z = BUILDING.heights / BUILDING.heights[-1]
    truth = np.stack([z**3, z - z**2, 0.01 * z], axis=1)[..., None]
    channels = jm.Channels(np.repeat(HEIGHTS, 2), np.arange(8), np.arange(8), [30, 120] * 4)
    channels = channels.joined(jm.Channels(HEIGHTS[-1], 25, 0, 120))
    shapes = reads(channels, truth, [*np.repeat(FLOORS, 2), FLOORS[-1]])
    uniform = jm.Building(BUILDING.heights, BUILDING.mass, BUILDING.inertia)
    with pytest.warns(jm.ModalWarning, match="leave its motion open"):
        assert_allclose(expand("spline", uniform, channels, shapes).mean, truth, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=3)
@given(
    angle=st.floats(1, 359), shift=st.floats(-300, 300), random=st.randoms(use_true_random=False)
)
def test_the_plans_axes_and_the_orders_change_nothing_physical(method, angle, shift, random):
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))

    def moved(points):
        return np.asarray(points) @ np.array([[cos, sin], [-sin, cos]]) + [shift, 11]

    rows, modes = random.sample(range(12), 12), random.sample(range(3), 3)
    building = jm.Building(
        BUILDING.heights, BUILDING.mass, BUILDING.inertia, moved(BUILDING.centres)
    )
    plan = moved(np.column_stack([CHANNELS.x, CHANNELS.y])).T
    channels = jm.Channels(CHANNELS.height, *plan, CHANNELS.angle + angle)
    after = expand(method, building, channels[rows], SHAPES[rows][:, modes])
    corner, expected = after.at(*moved([24, 15]), 20 + angle), expand(method).at(24, 15, 20)
    for found, before in zip(corner, expected, strict=True):
        if before is not None:
            assert_allclose(found, before[:, modes], atol=1e-3 * np.abs(before).max())


@pytest.mark.parametrize("method", METHODS)
def test_motion_in_one_direction_gives_the_lines_answer(method):
    line, truth = jm.shear_building(12, 2)
    building = jm.Building(line.heights, line.mass, 40 * line.mass, centres=(5, 2))
    shapes = truth[FLOORS] + 0.005 * np.random.default_rng(1).standard_normal((4, 2))
    with pytest.warns(jm.ModalWarning, match=r"sway along angle 120 or twist about plan \(5, 2\)"):
        result = expand(method, building, jm.Channels(FLOORS, 5, 2, 30), shapes)
    along, expected = result.at(5, 2, 30), expand(method, line, FLOORS, shapes)
    assert_allclose(along.mean, expected.mean, atol=1e-5)
    if expected.std is not None:
        assert_allclose(along.std, expected.std, atol=1e-5)
        assert result.at(5, 2, 120).std[-1].min() > 0.2 * np.abs(truth).max()
    if expected.drift_std is not None:
        assert_allclose(along.drift_std, expected.drift_std, atol=1e-5)


def test_the_band_at_a_corner_is_that_of_the_joint_draws():
    result = expand("ortho-gp")
    draws = jm.Channels(0, 24, 15, 60).weights[0] @ result.draws(10_000)
    corner = result.at(24, 15, 60)
    assert_allclose(draws.std(axis=0)[1:], corner.std[1:], rtol=0.04)
    drifts = np.diff(draws, axis=1) / np.diff(BUILDING.heights)[:, None]
    assert_allclose(drifts.std(axis=0), corner.drift_std, rtol=0.04)


def test_the_objective_is_differentiable_by_the_channels_and_the_inertia(x64):
    def objective(x):
        building = jm.Building(BUILDING.heights, BUILDING.mass, x[0] * BUILDING.inertia)
        channels = jm.Channels(CHANNELS.height, x[1] * CHANNELS.x, 7, x[2] * CHANNELS.angle)
        problem = jm.make_problem(building, channels, SHAPES, 0.005)
        return jm.objective(np.log(np.tile([1, 0.6], (3, 3))), problem, 100.0)

    both, move = jax.jit(jax.value_and_grad(objective)), 1e-5 * np.array([1, -1, 2])
    difference = (both(1 + move)[0] - both(1 - move)[0]) / 2
    assert_allclose(both(np.ones(3))[1] @ move, difference, rtol=1e-4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jm.Building([0, 3], [1], [-1]), "inertia is negative"),
        (lambda: jm.Building([0, 3], [1], [0]), "inertia is all zero"),
        (lambda: jm.Building([0, 3], [1], [1], centres=[1, 2, 3]), "centres has shape"),
        (lambda: jm.Channels([1, 2], [0, 0, 0], 0, 0), "one length"),
        (lambda: jm.expand(BUILDING, HEIGHTS, SHAPES[:4], 0.1), "jaxmodal.Channels"),
        (lambda: jm.expand(BUILDING.line, CHANNELS, SHAPES, 0.1), "need a jaxmodal.Building"),
        (lambda: jm.expand(BUILDING, jm.Channels(900, 0, 0, 0), [1], 0.1), "same units"),
        (lambda: jm.expand(BUILDING.line, HEIGHTS, SHAPES[::3], 1e-3, "spline").at(), "Building"),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxmodal.ModalWarning")
def test_bad_input(build, message):
    with pytest.raises(jm.InputError, match=message):
        build()
