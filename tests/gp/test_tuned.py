"""The tuned evaluation equals the plain one, and its tuning stays on the CPU."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmodal as jm
from jaxmodal._compute import fusion, lanes
from jaxmodal._gp import tasks
from jaxmodal._gp.tuned import exponential
from jaxmodal._gp.tuned.kernel_table import tabulate
from jaxmodal._methods.paper import programs
from jaxmodal._structures.example_building import example_building

pytestmark = pytest.mark.usefixtures("x64")

UNEVEN = np.cumsum(np.random.default_rng(0).uniform(1, 3, 23))
COUPLING = 0.2 * (np.eye(23, k=1) + np.eye(23, k=-1))


def growing(x1, x2, gamma, beta):
    """Neither stationary nor proportional to γ²."""
    return (1 + gamma * x1 * x2) * jnp.exp(-jnp.abs(x1 - x2) / beta)


def quadratic(x1, x2, gamma, beta, alpha):
    return gamma**2 * (1 + (x1 - x2) ** 2 / (2 * alpha * beta**2)) ** -alpha


def by_mode(x1, x2, gamma, beta, *, mode):
    return gamma**2 * jnp.exp(-jnp.abs(x1 - x2) * mode / beta)


def roughness(log_theta, means):
    return jnp.sum(jnp.diff(means, 2, axis=0) ** 2 * jnp.exp(log_theta[:, 0])) + log_theta[0, 1]


EVEN = jm.Structure.uniform(53), [10, 20, 30, 40, 53]
FREE = jm.Structure(UNEVEN, supports="free-free"), [7.7, 20, 33]
SPAN = jm.Structure(UNEVEN, np.eye(23) + COUPLING, "pinned-pinned"), [7.7, 20, 33]
CASES = {
    "even storeys": (*EVEN, "squared-exponential", 2, None),
    "uneven storeys": (*FREE, "squared-exponential", 2, None),
    "uneven, full mass, extra penalty": (*SPAN, "matern52", 2, roughness),
    "own kernel": (*FREE, growing, 2, None),
    "a kernel that asks for its mode": (*FREE, by_mode, 2, None),
    "three hyperparameters, extra penalty": (*FREE, quadratic, 3, roughness),
    "many sensors": (jm.Structure.uniform(30), np.arange(2, 30), "matern32", 2, None),
}


@pytest.mark.parametrize("case", CASES)
def test_tuned_equals_plain(case):
    structure, sensors, kernel, count, extra = CASES[case]
    rng = np.random.default_rng(1)
    shapes = rng.standard_normal((4, len(sensors), 3))
    shapes[1, 2, 0] = np.nan
    batch = jm.make_problem(structure, sensors, shapes, [0.05, 0.1, 0.2], kernel=kernel)
    geometry = jax.tree.map(lambda leaf: leaf[0], batch)
    shared = tasks.Shared(geometry, tabulate(geometry, count, with_variance=True), extra)
    log_theta = np.log([1, 0.15, 2][:count]) + 0.5 * rng.standard_normal((4, 3, count))
    penalty = np.array([0.0, 10, 1000, 1e5])

    def tuned():
        lanes_last = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), batch.measured)
        value, gradient = tasks.COUPLED.tuned(
            log_theta.T.reshape(-1, 4), shared, (lanes_last, penalty)
        )
        first_mode = jax.tree.map(lambda leaf: leaf[..., 0, :], lanes_last)
        first_mode["numbers"] = np.ones(4, int)
        alone, its_gradient = tasks.ONE_MODE.tuned(log_theta[:, 0].T, shared, first_mode)
        predicted = programs.predict(shared, log_theta, batch.measured, 2)
        return value, gradient.reshape(count, 3, 4).T, alone, its_gradient.T, *predicted

    def plain(log_theta, problem, penalty):
        def objective(x, penalty):
            own = extra(x, jm.posterior(x, problem)[0]) if extra else 0
            return jm.objective(x, problem, penalty) + own

        alone, its_gradient = jax.value_and_grad(lambda x: jm.nlml(x, problem)[0])(log_theta)
        return (
            *jax.value_and_grad(objective)(log_theta, penalty),
            alone,
            its_gradient[0],
            *jm.posterior(log_theta, problem),
            objective(log_theta, 0.0),
        )

    expected = lanes.compiled(jax.vmap(plain), "cpu", hasty=True)(log_theta, batch, penalty)
    for ours, theirs in zip(lanes.compiled(tuned, "cpu")(), expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize("known_heights", [True, False])
def test_tuned_equals_plain_for_a_building_and_so_does_the_hessian(known_heights):
    building, truth, _ = example_building(3)
    plan = np.tile([[0, -18, 18], [-12, 0, 0], [0, 90, 90]], 2)
    channels = jm.Channels(np.repeat(building.heights[10::10], 3), *plan)
    exact = building.locate(channels).read(truth.reshape(-1, 3))
    rng = np.random.default_rng(2)
    shapes = exact + 0.02 * rng.standard_normal((2, *exact.shape))
    shapes[1, 2, 0] = np.nan
    batch = jm.make_problem(building, channels, shapes, 0.02)
    geometry = jax.tree.map(lambda leaf: leaf[0], batch)
    shared = tasks.Shared(geometry, tabulate(geometry, 2) if known_heights else None)
    x = np.repeat(np.log([1, 0.4] * 3), 3)[:, None] + 0.3 * rng.standard_normal((18, 2))
    items = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), batch.measured), np.array([10.0, 1000])

    def derivatives(task):
        return jax.jvp(lambda x: task.evaluate(x, shared, items), [x], [np.cos(7 * x)])

    run = lanes.compiled(derivatives, "cpu", "task", hasty=True)
    close = partial(assert_allclose, rtol=1e-7, atol=1e-6)
    jax.tree.map(close, run(tasks.COUPLED), run(replace(tasks.COUPLED, tuned=None)))


def test_the_quick_exponential_is_exact_to_rounding():
    distances, beta = np.linspace(0, 1, 2001), 0.02
    quick = partial(exponential.squared_exponential, distances[:, None] ** 2)
    value, slope = map(np.ravel, jax.jvp(quick, [np.full((1, 1), beta)], [np.ones((1, 1))]))
    expected = np.exp(-((distances / beta) ** 2) / 2)
    assert_allclose(value, expected, rtol=1e-12, atol=1e-300)
    assert_allclose(value[:200], expected[:200], rtol=1e-14)
    assert_allclose(slope, expected * distances**2 / beta**3, rtol=1e-12, atol=1e-300)
    assert np.isnan(quick(np.full((1, 1), np.nan))).all()


def test_even_storeys_need_one_exponential_per_station(paper):
    problem = jm.make_problem(paper.structure, paper.sensors, paper.draws(1)[0], 0.02)
    assert tabulate(problem, 2).pairs.shape == (2, 54, 1)
    assert tabulate(replace(problem, kernel=quadratic), 3).pairs.shape == (2, 54, 1)
    assert tabulate(replace(problem, kernel=growing), 2).pairs.shape == (2, 6 * 60, 1)


def test_this_jax_honours_the_tuning_and_its_loss_would_be_noticed(monkeypatch):
    check = fusion.check_tuning.__wrapped__
    check()  # a warning would be an error here
    monkeypatch.setattr(fusion, "keep", lambda values: values)
    with pytest.warns(UserWarning, match="will be slow"):
        check()


def test_xla_splits_no_loop_over_the_cores():
    def is_split(**options):
        program = jax.jit(lambda x: jnp.exp(x) + 1, **options).lower(np.ones((2000, 2000)))
        return 'outer_dimension_partitions":["' in program.compile().as_text()

    if not is_split():
        pytest.skip("with one core, XLA has nothing to split")
    assert not is_split(compiler_options=lanes.compiler_options("cpu"))


def test_an_option_that_jax_lacks_is_left_out(monkeypatch):
    monkeypatch.setitem(lanes.CPU_OPTIONS, "xla_no_such_option", True)
    assert lanes.compiled(jnp.square, "cpu")(3.0) == 9
