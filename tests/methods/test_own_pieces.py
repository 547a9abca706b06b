"""The user's own methods, kernels and penalty terms, alone, in batches and under validation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import jaxmodal as jm

TOWER, TRUTH = jm.shear_building(12, 2)
SENSORS = [3, 6, 9, 12]
DRAWS = TRUTH[SENSORS] + 0.01 * np.random.default_rng(0).standard_normal((12, 4, 2))


def expand(shapes=DRAWS[0], **options):
    return jm.expand(TOWER, SENSORS, shapes, 0.01, **options)


def straight(structure, sensors, shapes, noise, xp=np):
    knots = np.append(0, sensors)
    return xp.column_stack([xp.interp(structure.heights, knots, xp.append(0, y)) for y in shapes.T])


def test_a_jax_method_is_compiled_once_and_a_numpy_one_is_called_for_each():
    calls = []

    def counted(xp):
        return lambda *data: calls.append(xp) or straight(*data, xp)

    assert_allclose(expand(DRAWS, method=counted(jnp)).mean, expand(DRAWS, method=counted(np)).mean)
    assert calls.count(np) == len(DRAWS) > 2 * calls.count(jnp)


def test_a_jax_method_that_branches_on_its_data_still_runs():
    def mine(*data):
        return straight(*data, jnp) * (1 if data[2][0, 0] > TRUTH[3, 0] else 1.001)

    factors = expand(DRAWS, method=mine).mean[:, -1, 0] / DRAWS[:, -1, 0]
    assert_allclose(factors, np.where(DRAWS[:, 0, 0] > TRUTH[3, 0], 1, 1.001))


@pytest.mark.parametrize("xp", [np, jnp])
def test_nan_is_a_status_of_that_realisation_alone(xp):
    def mine(structure, sensors, shapes, noise):
        mean = straight(structure, sensors, shapes, noise, xp)
        return mean, xp.where(shapes[0, 0] == DRAWS[5, 0, 0], xp.nan, xp.ones_like(mean))

    with pytest.warns(jm.ModalWarning, match="in 1 of 12 realisations, not converged"):
        result = expand(DRAWS, method=mine)
    assert np.flatnonzero(~result.converged).tolist() == [5]
    assert result.status[5] is jm.Status.NOT_FINITE
    assert np.isnan(result.mean).any(axis=(1, 2)).tolist() == (~result.converged).tolist()


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (TRUTH.T, r"a mean of shape \(2, 13\).*\(13, 2\)"),
        (TRUTH[1:], "supports included"),
        ((TRUTH, 0.1), r"a std of shape \(\)"),
        ((TRUTH, -TRUTH), "negative standard deviation"),
        (None, "returned None"),
        (TRUTH * 1j, "real arrays"),
    ],
)
def test_a_wrong_answer_is_refused_by_name(returned, message):
    def mine(*_):
        return returned

    with pytest.raises(jm.InputError, match=f"(?s)'mine'.*{message}"):
        expand(method=mine)


def test_an_exception_names_the_method_and_realisation_and_the_data_stay_whole():
    def mine(structure, sensors, shapes, noise):
        if shapes[0, 0] == DRAWS[3, 0, 0]:
            raise ZeroDivisionError
        shapes *= 0
        return TRUTH

    with pytest.raises(ZeroDivisionError, match="'mine', in realisation 3"):
        expand(DRAWS, method=mine)
    assert_allclose(expand(method=mine).shapes, DRAWS[0])


def test_validation_hides_the_sensor_from_an_own_method():
    check = jm.validate(
        TOWER, SENSORS, DRAWS[0], 0.01, [straight, lambda *x: straight(*x), "spline"]
    )
    assert list(check.predicted) == ["straight", "<lambda>", "spline"]
    assert_allclose(check.predicted["straight"][1], DRAWS[0, [0, 2]].mean(axis=0))


def quadratic(x1, x2, gamma, beta, alpha):
    return gamma**2 * (1 + (x1 - x2) ** 2 / (2 * alpha * beta**2)) ** -alpha


def test_three_hyperparameters_and_a_penalty_reach_scipys_minimum(x64, tmp_path):
    def mine(log_theta, means):
        return 50 * jnp.sum(jnp.diff(means, 2, axis=0) ** 2) + jnp.sum(log_theta[:, 2] ** 2)

    start, bounds = (1, 0.4, 2), ((0.1, 10), (0.02, 1.5), (0.5, 50))
    result = expand(kernel=quadratic, start=start, bounds=bounds, extra_penalty=mine)
    problem = jm.make_problem(TOWER, SENSORS, DRAWS[0], 0.01, kernel=quadratic)

    def objective(x):
        x = x.reshape(2, 3)
        return jm.objective(x, problem, 1000.0) + mine(x, jm.posterior(x, problem)[0])

    found = minimize(objective, np.log(start * 2), bounds=np.log(bounds * 2), tol=1e-12)
    assert result.objective == pytest.approx(found.fun, rel=1e-6)
    assert_allclose(result.hyperparameters.ravel(), np.exp(found.x), rtol=1e-2)
    assert "alpha" in repr(result) and result.settings["extra_penalty"] == "mine"
    jm.io.write_result(result, tmp_path / "a.json")
    assert repr(jm.io.read_result(tmp_path / "a.json")) == repr(result)


def test_one_hyperparameter_and_a_constant_that_changes_between_calls():
    setting = {"beta": 0.5}

    def kernel(x1, x2, gamma):
        return jm.kernels.squared_exponential(x1, x2, gamma, setting["beta"])

    smooth = expand(method="sogp", kernel=kernel)
    setting["beta"] = 0.2
    assert smooth.hyperparameters.shape == (2, 1)
    assert expand(method="sogp", kernel=kernel).std.max() > 2 * smooth.std.max()


def test_an_option_without_effect_is_an_error_or_a_warning():
    with pytest.raises(jm.InputError, match="extra_penalty is for"):
        expand(method="spline", extra_penalty=lambda log_theta, means: 0.0)
    with pytest.warns(jm.ModalWarning, match="kernel has no effect on method 'straight'"):
        expand(method=straight, kernel="matern32")


@pytest.mark.parametrize("xp", [np, jnp])
def test_a_method_that_returns_a_root_has_draws_and_a_drift_band(xp, tmp_path):
    walk = 0.1 * np.tri(13, 12, -1)[:, :, None] * [1, 2]  # each storey drifts on its own
    result = expand(DRAWS, method=lambda *data: (straight(*data, xp), walk))
    assert_allclose(result.std[3], 0.1 * np.outer(np.sqrt(np.arange(13)), [1, 2]))
    assert_allclose(result[3].drift_std, np.tile([0.1, 0.2], (12, 1)))
    drifts = np.diff(result[3].draws(4000), axis=1)
    assert_allclose(drifts.std(axis=0), result.drift_std[3], rtol=0.05)
    assert_allclose(drifts.mean(axis=0), result.drift[3], atol=0.015)
    for name in ("result.json", "result.npz", "result.mat"):
        jm.io.write_result(result, tmp_path / name)
        assert_allclose(jm.io.read_result(tmp_path / name).drift_std, result.drift_std)


def test_a_buildings_root_gives_the_band_at_a_corner():
    building = jm.Building([0, 2, 4], [1, 1], [9, 9])
    channels = jm.Channels(4, [0, -3, 3], 0, [0, 90, 90])
    root = np.outer([0, 1, 2], [0, 1, 0.1])[:, :, None, None]  # sway in y and twist go together
    result = jm.expand(building, channels, [0, 0.7, 1.3], 0.01, lambda *_: (root[..., 0] / 2, root))
    assert_allclose(result.at(10, 0, 90).drift_std, 1)
    assert_allclose(result.at(-10, 0, 90).std, 0, atol=1e-7)


def test_a_rebuilt_helper_inside_a_function_is_not_stale():
    def function(x, _):
        return helper(x)

    for level in (1.0, 3.0):
        helper = jax.jit(lambda x, target=np.full(20, level): jnp.sum((x - target) ** 2))  # noqa: B008
        assert_allclose(jm.minimize(function, [0.0], np.zeros(1), (-9, 9)).x, level, rtol=1e-5)
