"""The reference structures, against closed forms and finite differences."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.linalg import eigh

import jaxmodal as jm
from experiments.structure_generator import Model, uniform_shapes
from jaxmodal._physics.modes import blend, candidates, neighbours, slopes, solve
from jaxmodal._physics.priors import beam as prior
from jaxmodal._physics.priors.buildings import Buildings
from jaxmodal._physics.priors.grid import make_grid
from jaxmodal._physics.priors.lines import Beam, Lines
from jaxmodal._physics.priors.mechanics import Springs, make_case, springs_of
from jaxmodal._structures.building import moved_to

pytestmark = pytest.mark.usefixtures("x64")

NUMBERS = np.arange(1, 4)
X = np.linspace(0, 1, 101)


def prior_of(structure):
    """The system, mesh and space of beam's prior, without its bank."""
    to_user = np.linalg.inv(getattr(structure, "balance", np.ones((1, 1))))
    grid, mesh, doubts = jm.beam_physics(structure, 3)._parts(NUMBERS, to_user)
    frame = prior._frame(structure, grid, to_user, NUMBERS)
    return prior._system(frame, grid, mesh, doubts, structure.mass.sum()), mesh, frame.space


@jax.jit
def lowest(system, case, z):
    return candidates(replace(system, numbers=NUMBERS), solve(system, case, system.fields(z)))


def uniform_modes(structure, bending=1.0, shear=1e7, hinges=(), **changes):
    """The shapes and ω of a uniform beam."""
    system, mesh, space = prior_of(structure)
    spans, zeros = np.diff(mesh.grid.nodes), np.zeros(mesh.elements)
    beam = Beam(
        *(bending / np.convolve(spans, [0.5, 0.5]), shear * spans, zeros, zeros),
        *(0 * mesh.lengths, 0.0, np.zeros((3, len(spans))), 0.0, 0 * mesh.mass),
    )
    beam.bending[list(hinges)] = 0
    springs = springs_of(mesh, [replace(beam, **changes)])
    case = make_case(mesh, springs, 0.0, beam.extra_mass)._replace(weak=beam.weak)
    found = jax.device_get(lowest(system, case, np.zeros(system.size)))
    return space.shapes((found.shapes @ system.to_nodes.T)[:, None]), np.exp(found.log_frequencies)


def euler_bernoulli(supports):
    roots = {
        "fixed-free": [1.87510407, 4.69409113, 7.85475744],
        "pinned-pinned": np.pi * NUMBERS,
    }.get(supports, [4.73004074, 7.85320462, 10.99560784])
    b = np.array(roots)
    z = np.outer(X, b)
    if supports == "pinned-pinned":
        return np.sin(z)
    end = 1 if supports == "fixed-free" else -1
    ratio = (np.cosh(b) + end * np.cos(b)) / (np.sinh(b) + end * np.sin(b))
    start = 1 if supports == "free-free" else -1
    return np.cosh(z) + start * np.cos(z) - ratio * (np.sinh(z) + start * np.sin(z))


HINGES = {"fixed-free": [-1], "pinned-pinned": [0, -1], "fixed-fixed": [], "free-free": [0, -1]}


@pytest.mark.parametrize("supports", HINGES)
def test_a_uniform_beam_has_the_textbook_modes(supports):
    shapes, _ = uniform_modes(jm.Structure(X, supports=supports), hinges=HINGES[supports])
    mac = jm.mac(shapes, euler_bernoulli(supports))
    np.testing.assert_allclose(np.diag(mac), 1, atol=1e-5)


@pytest.mark.parametrize("supports", HINGES)
def test_so_have_the_finite_elements_that_judge_the_method(supports):
    bending, _ = uniform_shapes(jm.Structure(X, supports=supports), 3)
    np.testing.assert_allclose(np.diag(jm.mac(bending, euler_bernoulli(supports))), 1, atol=1e-5)


def test_the_prior_and_its_judge_have_a_cantilevers_frequencies():
    expected = np.array([1.87510407, 4.69409113, 7.85475744]) ** 2
    _, found = uniform_modes(jm.Structure(X), hinges=[-1])
    np.testing.assert_allclose(found, expected, rtol=0.005)
    model = Model(X)
    model.held += [0, model.beam(np.ones(100), density=1)[0]]
    np.testing.assert_allclose(2 * np.pi * model.modes()[1][:3], expected, rtol=1e-5)


def test_a_beam_that_only_shears_is_the_shear_building_even_on_a_finer_grid():
    structure, truth = jm.shear_building(8, 3)
    assert len(make_grid(structure, 3).nodes) == 33
    mac = jm.mac(uniform_modes(structure, bending=1e7, shear=1)[0], truth)
    np.testing.assert_allclose(np.diag(mac), 1, atol=1e-9)


@pytest.mark.parametrize(("stretch", "first"), [(0.9, "symmetric"), (1.1, "antisymmetric")])
def test_a_sagging_cable_swaps_its_first_modes_at_four_pi_squared(stretch, first):
    span = jm.Structure(X, supports="pinned-pinned")
    shape = uniform_modes(span, 1e-9, 1, frame=np.diff(X), cable=stretch * 4 * np.pi**2)[0][:, 0]
    np.testing.assert_allclose(shape[::-1], shape if first == "symmetric" else -shape, atol=1e-6)


def test_an_eccentric_shear_building_has_the_textbook_stiffness():
    """That of one storey times that of a chain, in the user's axes."""
    floors, ones = 12, np.ones(13)
    building = jm.Building(np.arange(13), 5 * ones, 20 * ones, (3, 1))
    system, mesh, _ = prior_of(building)
    planes, aims = np.array([1.0, 1.7, 2.5]), moved_to(np.array([0.3, -0.2]))
    direct, none = np.zeros((3, len(mesh.strains))), np.full((3, floors), 1e-12)
    direct[:, :floors] = planes[:, None]
    case = make_case(mesh, Springs(np.zeros((3, 13)), none, none, direct), 0.0, 0 * mesh.grid.mass)
    case = case._replace(aims=np.broadcast_to(aims[..., None], (2, 3, 3, len(mesh.strains))))
    z = np.zeros(system.size)

    storey = eigh(aims.T * planes @ aims, eigvals_only=True)
    chain = 4 * np.sin(np.arange(1, 2 * floors, 2) * np.pi / (4 * floors + 2)) ** 2
    expected = np.sort(np.outer(storey, chain), None) * floors**3
    found = np.exp(2 * lowest(system, case, z).log_frequencies)
    np.testing.assert_allclose(found, expected[:3], 1e-8)
    stiffness = system.mechanics.stiffness(system.constants, case, system.fields(z))
    mass = np.kron(np.eye(floors), building.mass_matrix[1])
    np.testing.assert_allclose(eigh(stiffness, mass, eigvals_only=True), expected, 1e-8)


@jax.jit
def predicted(system, case, z):
    system = replace(system, traits=replace(system.traits, neighbours=1, closest=1e-7))
    modes = solve(system, case, system.fields(z))
    near = neighbours(system, modes, NUMBERS)
    of = blend(system, modes, near, np.ones((3, 1)))
    return slopes(system, modes, of, np.eye(len(modes.vectors)))


@pytest.mark.parametrize(
    ("kind", "supports"),
    [
        *(("line", x) for x in ("flexible-free", "pinned-pinned", "free-free")),
        *(("building", x) for x in ("flexible-free", "fixed-fixed")),
    ],
)
def test_slopes_match_differences(kind, supports):
    random, ones = np.random.default_rng(0), np.ones(13)
    structure = jm.Building(np.arange(13), ones, ones, 0.2 * random.normal(size=(13, 2)), supports)
    system, mesh, _ = prior_of(structure.line if kind == "line" else structure)
    lines, buildings = Lines(mesh.grid), Buildings(mesh)
    for _ in range(20):
        case = prior._line_case(mesh, lines) if kind == "line" else buildings.draw()
        # A nearly rigid wall would leave the differences to rounding.
        case = case._replace(springs=case.springs._replace(shear=case.springs.shear.clip(0, 1e2)))
        z, step = random.standard_normal((2, system.size)) * [[0.1 * (kind != "line")], [1e-5]]
        low, middle, high = (lowest(system, case, z + x * step) for x in (-1, 0, 1))
        of_shapes, of_frequencies = (np.asarray(x) @ step for x in predicted(system, case, z))
        moved = (high.log_frequencies - low.log_frequencies) / 2
        np.testing.assert_allclose(of_frequencies, moved, atol=1e-3 * abs(moved).max())
        shapes = np.asarray(middle.shapes)
        before, after = (
            x.shapes * np.sign(np.vecdot(x.shapes, shapes))[:, None] for x in (low, high)
        )
        miss = (after - before) / 2 - of_shapes
        miss -= (
            shapes * (np.vecdot(miss, shapes) / np.vecdot(shapes, shapes))[:, None]
        )  # scale is free
        assert np.linalg.norm(miss) < 1e-2 * np.linalg.norm(of_shapes)


@pytest.mark.parametrize("supports", ["fixed-free", "pinned-pinned", "free-free"])
@pytest.mark.parametrize(
    ("heights", "mass"),
    [
        ([0, 1, 2], [0, 1, 0]),
        ([0, 1e-9, 0.5, 0.5 + 1e-9, 1], [1, 1, 0, 1e-9, 1e3]),
        ([0, 1, 2, 3], np.eye(4) + 1),
    ],
)
def test_every_beam_drawn_for_an_odd_structure_has_modes(heights, mass, supports):
    system, mesh, _ = prior_of(jm.Structure(heights, mass, supports))
    lines = Lines(mesh.grid)
    for _ in range(40):
        shapes, _, _, _ = lowest(system, prior._line_case(mesh, lines), np.zeros(system.size))
        shapes = shapes @ system.to_nodes.T
        assert not shapes[:, ~mesh.grid.free].any()
        np.testing.assert_allclose(np.trapezoid(shapes**2, mesh.grid.nodes), 1)


def test_a_thinned_grid_keeps_the_mass_and_its_centre():
    heights = np.linspace(0, 1, 100_001)
    structure = jm.Structure(heights, 2 - heights, "free-free")
    grid = make_grid(structure, 5)
    assert len(grid.nodes) < 100
    assert grid.mass.sum() == pytest.approx(1)
    assert np.diag(grid.mass) @ grid.nodes == pytest.approx(
        np.average(heights, weights=2 - heights)
    )
