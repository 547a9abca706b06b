"""The evidence, the posterior's root and its draws, beside dense formulas in NumPy and SciPy."""

import pickle
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import jaxmodal as jm
from jaxmodal._structures.example_building import example_building
from jaxmodal.kernels import squared_exponential

pytestmark = pytest.mark.usefixtures("x64")

TOWER, TRUTH = jm.shear_building(53, 2)
SENSORS = np.array([10, 20, 30, 40, 53])
LOG_THETA = np.log([[1.3, 0.3], [0.9, 0.2]])
BUILDING, SWAYS, _ = example_building(2)
CHANNELS = jm.Channels(np.repeat([35, 70], 3), *np.tile([[0, -9, 9], [0] * 3, [0, 90, 90]], 2))
READINGS = BUILDING.locate(CHANNELS).read(SWAYS.reshape(-1, 2))


def pinned(a, b, *theta):
    k = lambda x1, x2: squared_exponential(x1, x2, *theta)  # noqa: E731
    return k(a, b) - k(a, 0.0) * k(0.0, b) / k(0.0, 0.0)


def rough(a, b, gamma, beta):
    return squared_exponential(a, b, gamma, beta) + 0.03 * gamma**2 * jnp.minimum(a, b)


def prior(kernel, heights, log_theta):
    """Given the zero at the base."""
    x = np.append(0, heights)
    whole = np.array(kernel(x[:, None], x, *np.exp(log_theta)))
    return whole[1:, 1:] - np.outer(whole[0, 1:], whole[0, 1:]) / (whole[0, 0] + 1e-12)


def drift_std(kernel, floors, sensors, log_theta, scale, noise):
    whole = scale**2 * prior(kernel, np.arange(1, floors + 1) / floors, log_theta)
    seen = whole[sensors - 1]
    left = whole - seen.T @ np.linalg.solve(seen[:, sensors - 1] + noise**2 * np.eye(5), seen)
    steps = np.diff(np.eye(floors), axis=0, prepend=0)
    return np.sqrt(np.diag(steps @ left @ steps.T))


@pytest.mark.parametrize("kernel", [squared_exponential, pinned])
def test_the_evidence_is_the_density_of_the_readings(kernel):
    shapes = 30 * TRUTH[SENSORS]
    shapes[1, 1] = np.nan
    problem = jm.make_problem(TOWER, SENSORS, shapes, 0.5, kernel=kernel)
    for mode, found in enumerate(jm.log_evidence(LOG_THETA, problem)):
        rows = ~np.isnan(shapes[:, mode])
        covariance = prior(squared_exponential, SENSORS[rows] / 53, LOG_THETA[mode])
        covariance = covariance * shapes[rows, mode].var(ddof=1) + 0.5**2 * np.eye(rows.sum())
        assert_allclose(found, multivariate_normal.logpdf(shapes[rows, mode], cov=covariance))
    with pytest.raises(jm.InputError, match="use make_problem"):
        jm.log_evidence(LOG_THETA, replace(problem, virtual=None))


def test_a_buildings_evidence_is_in_the_users_units():
    small, large = (
        jm.log_evidence(np.tile(LOG_THETA, 3), jm.make_problem(BUILDING, CHANNELS, *given))
        for given in ((READINGS, 0.01), (10 * READINGS, 0.1))
    )
    assert_allclose(small - large, 6 * np.log(10))


def test_the_root_holds_all_the_drift_of_a_rough_kernel():
    problem = jm.make_problem(TOWER, SENSORS, TRUTH[SENSORS], 0.02, kernel=rough)
    root = jm.posterior_root(LOG_THETA, problem)[..., 0]
    expected = drift_std(rough, 53, SENSORS, LOG_THETA[0], problem.scale[0], 0.02)
    assert_allclose(np.linalg.norm(np.diff(root, axis=0), axis=1), expected, rtol=1e-3)


def test_beyond_its_exact_size_the_root_is_right_or_warns():
    tower, truth = jm.shear_building(530, 2)
    problem = jm.make_problem(tower, 10 * SENSORS, truth[10 * SENSORS], 0.01)
    root = jm.posterior_root(LOG_THETA, problem)[..., 0]
    expected = drift_std(problem.kernel, 530, 10 * SENSORS, LOG_THETA[0], problem.scale[0], 0.01)
    assert_allclose(np.linalg.norm(np.diff(root, axis=0), axis=1), expected, rtol=1e-3)
    with pytest.warns(jm.ModalWarning, match="understated by up to") as caught:
        root = jax.jit(jm.posterior_root)(LOG_THETA, replace(problem, kernel=rough))
        jax.effects_barrier()
    expected = drift_std(rough, 530, 10 * SENSORS, LOG_THETA[0], problem.scale[0], 0.01)
    missed = 1 - np.linalg.norm(np.diff(root[..., 0], axis=0)) / np.linalg.norm(expected)
    assert f"{missed:.0%}" in str(caught[0].message)


@pytest.mark.parametrize("method", ["sogp", "cons-sogp"])
def test_the_papers_methods_give_draws(method):
    result = jm.expand(TOWER, SENSORS, [TRUTH[SENSORS], -TRUTH[SENSORS]], 0.02, method)
    draws = result.draws(8000, seed=1)
    assert_allclose(draws.mean(axis=1), result.mean, atol=0.05 * result.std.max())
    assert_allclose(draws.std(axis=1), result.std, rtol=0.04, atol=1e-5)
    theta, scale = result.hyperparameters[0, 1], TRUTH[SENSORS, 1].std(ddof=1)
    expected = drift_std(squared_exponential, 53, SENSORS, np.log(theta), scale, 0.02)
    assert_allclose(np.diff(draws[0, ..., 1]).std(axis=0), expected, rtol=0.04)
    assert_allclose(pickle.loads(pickle.dumps(result))[0].draws(8000, seed=1), draws[0])


def test_a_buildings_draws_have_its_bands():
    result = jm.expand(BUILDING, CHANNELS, READINGS, 0.01, "sogp", start="auto")
    draws = result.draws(8000)
    assert_allclose(draws.std(axis=0), result.std, rtol=0.04, atol=1e-6)
    assert_allclose(np.diff(draws, axis=1).std(axis=0) / 3.5, result.drift_std, rtol=0.04)


def test_a_kernel_may_ask_for_its_mode():
    def by_mode(x1, x2, gamma, beta, *, mode):
        return squared_exponential(x1, x2, gamma, beta / mode)

    given = TOWER, SENSORS, TRUTH[SENSORS], 0.02
    problem = jm.make_problem(*given, kernel=by_mode, mode_numbers=[1, 3])
    plain = jm.nlml(LOG_THETA - np.log([[1, 1], [1, 3]]), jm.make_problem(*given))
    assert_allclose(jm.nlml(LOG_THETA, problem), plain)
    options = {"start": (1, 0.5), "bounds": [(0.1, 10), (0.02, 5)], "mode_numbers": [1, 3]}
    ours, usual = (
        jm.expand(*given, "sogp", kernel=x, **options) for x in (by_mode, squared_exponential)
    )
    assert_allclose(ours.hyperparameters[:, 1], usual.hyperparameters[:, 1] * [1, 3], rtol=1e-3)
    assert_allclose(pickle.loads(pickle.dumps(ours)).mean, ours.mean)
