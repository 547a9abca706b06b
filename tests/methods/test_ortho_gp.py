"""ortho-gp meets its targets, and its posterior is the one that dense algebra gives."""

import ast
import inspect

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmodal as jm
from experiments.structure_generator import generate
from jaxmodal._methods.ortho_gp import mathematics

pytestmark = pytest.mark.optimized


def errors(result, truth):
    return 1 - jm.mac(result.mean, truth).diagonal(axis1=1, axis2=2).mean(axis=0)


def test_the_papers_example(paper):
    shapes = paper.draws(200)
    result = paper.expand(shapes, method="ortho-gp")
    with pytest.warns(jm.ModalWarning, match="collapses"):
        sogp = paper.expand(shapes, method="sogp")
    assert errors(result, paper.truth).mean() <= 0.03
    assert (errors(result, paper.truth)[:3] <= errors(sogp, paper.truth)[:3]).all()
    assert 0.9 <= jm.coverage(result.mean, result.std, paper.truth).mean() <= 0.99


def test_a_wrong_mass_is_noticed_and_does_little_harm(paper):
    heavy_top = jm.Structure(paper.structure.heights, np.r_[np.ones(53), 40])
    with pytest.warns(jm.ModalWarning, match="in 40 of 40 realisations.*far from orthogonal"):
        result = jm.expand(heavy_top, paper.sensors, paper.draws(40), 0.02, "ortho-gp")
    assert (errors(result, paper.truth)[:3] < [0.005, 0.015, 0.03]).all()


@pytest.mark.filterwarnings("ignore::jaxmodal.ModalWarning")
def test_draws_have_the_stated_moments_and_are_nearly_orthogonal():
    made = generate("shear frame", 100)
    tower, truth = made.structure, made.shapes[:, :3]
    floors = np.linspace(0, len(truth) - 1, 5).astype(int)[1:]
    result = jm.expand(
        tower, tower.heights[floors], truth[floors], 0.02, "ortho-gp", kernel="matern32"
    )
    draws = result.draws(20_000, seed=1)
    assert_allclose(draws.mean(axis=0), result.mean, atol=0.04 * result.std.max())
    assert_allclose(draws.std(axis=0)[1:], result.std[1:], rtol=0.04)
    drifts = np.diff(draws, axis=1) / np.diff(tower.heights)[:, None]
    assert_allclose(drifts.std(axis=0), result.drift_std, rtol=0.04)

    def cosine(a, b):
        return np.sum(tower.mass * a * b, -1) / np.sqrt((a**2 @ tower.mass) * (b**2 @ tower.mass))

    joint = cosine(draws[..., 1], draws[..., 2])
    apart = cosine(draws[..., 1], draws[::-1, :, 2])
    assert joint.std() < 0.8 * apart.std()


def test_the_root_gives_the_dense_posterior_covariance(x64):
    tower, x = jm.Structure.uniform(200), np.linspace(0, 1, 201)
    problem = jm.make_problem(tower, [60, 130, 200], [1.0, -2, 3], 0.1)
    prior = 4 * np.exp(-((x[:, None] - x) ** 2) / (2 * 0.2**2))
    seen = [0, 60, 130, 200]
    noisy = prior[np.ix_(seen, seen)] + np.diag(problem.variance[:, 0])
    dense = (prior - prior[:, seen] @ np.linalg.solve(noisy, prior[seen])) * problem.scale**2
    root = jm.posterior_root(np.log([[2, 0.2]]), problem, nodes=20)[..., 0]
    assert root.shape == (201, 20)
    assert_allclose(root @ root.T, dense, atol=1e-5 * dense.max())


def test_its_derivative_agrees_with_refitting(x64):
    tower, truth = jm.shear_building(12, 2)

    def error(sensors):
        fit = jm.fit_ortho_gp(jm.make_problem(tower, sensors, truth[[4, 8, 12]], 0.02))
        return ((fit.mean - truth) ** 2).sum() + fit.std[1:].sum()

    both = jax.jit(
        jax.value_and_grad(error), compiler_options={"xla_backend_optimization_level": 0}
    )
    sensors, move = np.array([4.3, 7.5, 11.6]), 1e-5 * np.array([1, -1, 2])
    refitted = (both(sensors + move)[0] - both(sensors - move)[0]) / 2
    assert_allclose(both(sensors)[1] @ move, refitted, rtol=1e-4)


def test_its_mathematics_uses_only_public_names():
    tree = ast.parse(inspect.getsource(mathematics))
    imported = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    used = {
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "jm"
    }
    assert "fit" in used and used <= set(jm.__all__)
    assert not any(module.startswith("jaxmodal") for module in imported)


def test_too_many_modes_are_refused():
    tower, truth = jm.shear_building(40, 31)
    with pytest.raises(jm.InputError, match="at most 30 modes"):
        jm.expand(tower, [10, 20], truth[[10, 20]], 0.01, "ortho-gp")


@pytest.mark.usefixtures("x64")
def test_a_tall_structure_in_stretches_is_the_same_as_at_once():
    tower, truth = jm.shear_building(1100, 3)
    sensors = [250, 500, 800, 1100]
    fit = jax.jit(jm.fit_ortho_gp, compiler_options=jm.compiler_options(hasty=True))
    whole = jm.Structure(tower.heights, np.diag(tower.mass))  # a full matrix is never split
    parts, once = (fit(jm.make_problem(x, sensors, truth[sensors], 0.003)) for x in (tower, whole))
    assert_allclose([parts.mean, parts.std], [once.mean, once.std], atol=1e-8)
