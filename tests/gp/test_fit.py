"""`fit` is a JAX function, whose derivatives agree with refitting."""

import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmodal as jm

pytestmark = pytest.mark.usefixtures("x64")

TOWER, TRUTH = jm.shear_building(12, 2, damage=(4, 0.3))
SENSORS = np.array([3.0, 6, 9, 11.5])
SHAPES = TOWER.locate(SENSORS).read(TRUTH) + 0.01 * np.random.default_rng(0).standard_normal((4, 2))
INPUTS = {
    "sensors": SENSORS,
    "shapes": SHAPES,
    "noise": np.array([0.01, 0.02]),
    "mass": np.linspace(1.5, 1, 12),
    "penalty": np.array(300.0),
    "weight": np.array(20.0),
    "bounds": np.array([(0.1, 10), (0.02, 1.5)]),
}


def error(x):
    tower = jm.Structure(TOWER.heights, x["mass"])
    problem = jm.make_problem(tower, x["sensors"], x["shapes"], x["noise"])

    def roughness(log_theta, means):
        return x["weight"] * jnp.sum(jnp.diff(means, 2, axis=0) ** 2)

    fit = jm.fit(problem, x["penalty"], roughness, "auto", x["bounds"])
    misfit = jnp.sum((fit.mean - TRUTH) ** 2) + 1 - jm.drift_mac(fit.mean, TRUTH)[1, 1]
    return misfit + fit.std[1:].sum() + fit.objective / 100, fit


error_and_gradient = jax.jit(jax.value_and_grad(error, has_aux=True))


@pytest.mark.parametrize("highest_beta", [1.5, 0.6])
@pytest.mark.parametrize("name", INPUTS)
def test_derivatives_agree_with_refitting(name, highest_beta):
    x = INPUTS | {"bounds": np.array([(0.1, 10), (0.02, highest_beta)])}
    (_, fit), gradient = error_and_gradient(x)
    assert fit.converged
    assert (np.exp(fit.log_theta[0, 1]) == pytest.approx(0.6)) == (highest_beta == 0.6)
    move = 1e-5 * x[name] * np.cos(np.arange(x[name].size)).reshape(x[name].shape)
    above, below = (error_and_gradient(x | {name: x[name] + s * move})[0][0] for s in (1, -1))
    assert_allclose(np.sum(gradient[name] * move), (above - below) / 2, rtol=1e-4, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "factor"), [("noise", -1), ("penalty", -1), ("sensors", 1.1), ("sensors", -1)]
)
def test_a_traced_value_that_would_be_refused_fails_the_fit(name, factor):
    (value, fit), _ = error_and_gradient(INPUTS | {name: np.asarray(factor * INPUTS[name])})
    assert np.isnan(value) and not fit.converged


def test_a_traced_sensor_may_step_just_over_the_roof():
    (_, fit), _ = error_and_gradient(INPUTS | {"sensors": np.array([3, 6, 9, 12.01])})
    assert fit.converged


@pytest.mark.filterwarnings("ignore::jaxmodal.ModalWarning")
def test_it_is_sogp_at_zero_and_finite_for_collapsed_modes(paper):
    def total(shapes):
        fit = jm.fit(jm.make_problem(paper.structure, paper.sensors, shapes, "10%"), penalty=0)
        return fit.mean.sum() + fit.std.sum(), fit

    shapes = paper.draws(1)[0]
    gradient, fit = jax.jit(jax.grad(total, has_aux=True))(shapes)
    expected = jm.expand(paper.structure, paper.sensors, shapes, "10%", "sogp")
    assert np.exp(fit.log_theta[3:, 1]).max() < 0.05
    assert np.isfinite(gradient).all() and np.abs(gradient).max() < 1000
    assert_allclose(fit.mean, expected.mean, atol=1e-5)
    assert_allclose(fit.objective, expected.objective, rtol=1e-7)


def test_a_batch_is_cons_sogp_and_says_where_it_did_not_converge():
    batch = jm.make_problem(TOWER, SENSORS, np.stack([SHAPES, SHAPES[:, ::-1]]), 0.01)
    fit, expected = jm.fit(batch), jm.expand(TOWER, SENSORS, SHAPES, 0.01)
    assert fit.converged.all()
    assert_allclose(fit.mean, [expected.mean, expected.mean[:, ::-1]], atol=1e-5)
    assert_allclose(fit.std[0], expected.std, atol=1e-5)
    cut_short = jm.fit(batch, max_evaluations=2)
    assert not cut_short.converged.any() and (cut_short.status == jm.Status.MAX_EVALUATIONS).all()


def test_the_hessian_agrees_with_refitting():
    def mean(shapes):
        return jm.fit(jm.make_problem(TOWER, SENSORS, shapes, 0.01), 0, start="auto").mean[1, 0]

    both = jax.jit(lambda shapes: (mean(shapes), jax.hessian(mean)(shapes)))
    middle, hessian = both(SHAPES[:, 0])
    move = 1e-4 * np.array([1, -2, 1, 0.5])
    second_difference = sum(both(SHAPES[:, 0] + side * move)[0] - middle for side in (1, -1))
    assert_allclose(move @ hessian @ move, second_difference, rtol=1e-3)
    assert_allclose(hessian, hessian.T, atol=1e-5)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: jm.expand(TOWER, SENSORS, SHAPES * x, 0.01, "spline").mean.sum(),
        lambda x: jm.expand(TOWER, SENSORS, SHAPES, 0.01, penalty=x).mean.sum(),
        lambda x: jm.expand(TOWER, SENSORS, SHAPES, 0.01, start=(x, 0.1)).mean.sum(),
        lambda x: jm.expand(jm.Structure([0, 12], [0, x]), SENSORS, SHAPES, 0.01).mean.sum(),
        lambda x: jm.expand(TOWER, SENSORS, SHAPES, 0.01, extra_penalty=lambda t, m: x * m.sum()),
        lambda x: jm.validate(TOWER, [3, 6, 9, 11 * x], SHAPES, 0.01),
        lambda x: jm.place_sensors(TOWER, 2, 3, noise=x),
    ],
)
@pytest.mark.parametrize("transform", [jax.jit, jax.grad])
def test_a_host_call_that_is_handed_a_tracer_names_fit(call, transform):
    with pytest.raises(jm.InputError, match=r"use jm\.fit"):
        transform(call)(1.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": -1}, "0 or more, not"),
        ({"penalty": "auto"}, "only jm.expand"),
        ({"start": np.log([1, 0.1])}, "not their logarithms"),
        ({"extra_penalty": lambda log_theta, means: np.exp(means).sum()}, "use jax.numpy"),
        ({"penalty": [1, 2]}, "one number"),
        ({"start": "best"}, "'auto'"),
        ({"start": (1, 0.1, 2)}, "3 of them"),
        ({"extra_penalty": lambda log_theta, means: means}, "returns a scalar"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.fit(jm.make_problem(TOWER, SENSORS, SHAPES, 0.01), **options)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (lambda x1, x2, theta: theta[0] * jnp.exp(-((x1 - x2) ** 2)), "argument of its own"),
        (lambda x1, x2, gamma, beta: gamma * np.exp(-((x1 - x2) ** 2)), "use jax.numpy"),
        (lambda x1, x2, gamma, beta: gamma if x1 == x2 else beta, "jnp.where"),
    ],
)
def test_bad_kernels(kernel, message):
    with pytest.raises(jm.InputError, match=message):
        jm.make_problem(TOWER, SENSORS, SHAPES, 0.01, kernel=kernel)


@pytest.mark.parametrize("penalty", [0, 1000])
def test_a_vmap_over_many_draws_is_expand_and_has_each_draws_gradient(paper, penalty):
    draws, sensors = paper.draws(256), paper.sensors - 0.3

    def roof(sensors, shapes):
        fit = jm.fit(jm.make_problem(paper.structure, sensors, shapes, 0.02), penalty, start="auto")
        return fit.mean[-1, 0], fit

    quickly = partial(jax.jit, compiler_options=jm.compiler_options(hasty=True))
    _, fit = quickly(jax.vmap(roof, (None, 0)))(sensors, draws)
    options = {"penalty": penalty} if penalty else {"method": "sogp"}
    with warnings.catch_warnings(action="ignore", category=jm.ModalWarning):
        expected = jm.expand(paper.structure, sensors, draws, 0.02, start="auto", **options)
    assert fit.converged.all()
    assert_allclose(fit.objective, expected.objective, rtol=1e-5)
    assert np.median(np.abs(fit.mean - expected.mean) + np.abs(fit.std - expected.std)) < 1e-6
    if penalty:
        slopes, _ = quickly(jax.vmap(jax.grad(roof, has_aux=True), (None, 0)))(sensors, draws)
        move, refit = 1e-5 * np.array([1, -1, 2, 1, -2]), quickly(jax.vmap(roof, (None, 0)))
        change = (refit(sensors + move, draws)[0] - refit(sensors - move, draws)[0]) / 2
        assert np.percentile(np.abs(slopes @ move / change - 1), 95) < 1e-4


def test_a_shear_building_is_differentiated_by_its_damage():
    def shapes(loss, floor=3):
        return jm.shear_building(8, 2, [(floor, loss), (5, 0.2)])[1]

    assert_allclose(jax.jit(shapes)(0.4, 3), shapes(0.4), atol=1e-13)
    slope = (shapes(0.4 + 1e-6) - shapes(0.4 - 1e-6)) / 2e-6
    assert_allclose(jax.jacrev(shapes)(0.4), slope, atol=1e-7)
    assert np.isnan(jax.vmap(shapes)(np.array([1.2, 0.4]), np.array([3, 9]))[:, 1:]).all()
