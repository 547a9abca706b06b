"""`minimize` takes pytrees, and is differentiated through its minimum."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmodal as jm

pytestmark = pytest.mark.usefixtures("x64")

TARGETS = np.array([2.0, 5.0, 40.0])


def logarithms(targets, scale=1.0, highest=3.0, **options):
    """exp(x) - s t x is least at x = log(s t)."""
    function = lambda x, target: jnp.exp(x) - scale * target * x  # noqa: E731
    return jm.minimize(function, 0.0, targets, (-1.0, highest), **options)


def test_derivatives_by_the_batch_a_closure_and_a_bound():
    by_targets, by_scale, by_bound = jax.jit(
        jax.jacrev(lambda *inputs: logarithms(*inputs).x, (0, 1, 2))
    )(TARGETS, 1.0, 3.0)
    assert_allclose(by_targets, np.diag([1 / 2, 1 / 5, 0]), atol=1e-6)
    assert_allclose([by_scale, by_bound], [[1, 1, 0], [0, 0, 1]], atol=1e-6)


def test_a_second_derivative_by_a_closure_alone():
    assert jax.hessian(lambda s: logarithms(TARGETS, s).x[0])(2.0) == pytest.approx(-1 / 4, 1e-5)


def test_the_result_is_a_pytree_that_says_what_converged():
    found = jax.jit(lambda: logarithms(np.array([1.0, 5.0]), max_evaluations=2))()
    assert isinstance(found, jm.Minimum) and found.converged.tolist() == [True, False]


def test_a_pytree_with_bounds_for_each_leaf_or_for_all():
    def function(x, item):
        return jnp.sum((x["w"] - item) ** 2) + (x["pair"][0] - 2) ** 2 + jnp.sum(x["pair"][1] ** 2)

    start, items = {"w": [0.0, 0.0], "pair": (0.0, np.ones(3))}, np.array([[0.5, 3.0]])
    found = jm.minimize(function, start, items, {"w": (-1, 1), "pair": ((0, 5), (0.2, 1))})
    assert_allclose(found.x["w"], [[0.5, 1]], atol=1e-5)
    assert_allclose(found.x["pair"][0], [2], atol=1e-5)
    assert_allclose(found.x["pair"][1], [[0.2] * 3])
    assert jm.minimize(function, start, items, (-1, 1)).x["pair"][0] == 1
    with pytest.raises(jm.InputError, match="pytree like start"):
        jm.minimize(function, start, items, {"w": (-1, 1)})


def test_a_function_in_numpy_is_refused():
    with pytest.raises(jm.InputError, match=r"use jax\.numpy"):
        jm.minimize(lambda x, item: np.exp(x), 0.0, TARGETS, (-1, 1))


def test_a_second_derivative_survives_a_scan():
    def summed(target):
        return jax.lax.map(lambda k: logarithms(k * target[None]).x[0], jnp.array([1.0, 2])).sum()

    assert_allclose(jax.jit(jax.hessian(summed))(2.0), -2 / 2.0**2, rtol=1e-5)


@pytest.mark.parametrize(("size", "offset"), [(1e-8, 0), (1e-200, 0), (1e-7, 1), (1, 1e7)])
@pytest.mark.parametrize("transform", [lambda f: f, jax.jit])
def test_the_minimum_does_not_depend_on_the_functions_units(size, offset, transform):
    def search(targets):
        function = lambda x, target: offset + size * (jnp.exp(x) - target * x)  # noqa: E731
        return jm.minimize(function, np.log(2), targets, (-1.0, 4.0))

    found = transform(search)(TARGETS)
    assert found.converged.all()
    assert_allclose(found.x, np.log(TARGETS), atol=1e-3 if offset else 1e-5)
    assert_allclose(found.value - offset, size * TARGETS * (1 - np.log(TARGETS)), rtol=1e-5)
