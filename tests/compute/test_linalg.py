"""The safe factorisations are right, and no program hands LAPACK a batch that could hang."""

import math
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import jaxmodal as jm

pytestmark = pytest.mark.usefixtures("x64")


def test_values_and_derivatives_in_a_batch_that_is_cut_up():
    random = np.random.default_rng(0)
    roots, sides = random.standard_normal((2, 7, 40, 40)), random.standard_normal((7, 40))

    def whitened(root, side, cholesky, solve):
        return solve(cholesky(root @ root.T + jnp.eye(40)), side)

    def both(*functions):
        one = jax.value_and_grad(lambda *x: jnp.sin(whitened(*x, *functions)).sum(), (0, 1))
        return lambda root, side: (whitened(root, side, *functions), *one(root, side)[1])

    ours = jax.jit(jax.vmap(jax.vmap(both(jm.linalg.cholesky, jm.linalg.solve_lower)), (0, None)))
    theirs = both(jnp.linalg.cholesky, lambda *x: jax.scipy.linalg.solve_triangular(*x, lower=True))
    found = [x[1, 6] for x in ours(roots, sides)]
    for value, expected in zip(found, jax.jit(theirs)(roots[1, 6], sides[6]), strict=True):
        assert_allclose(value, expected, atol=1e-11)
    factor = scipy.linalg.cholesky(roots[1, 6] @ roots[1, 6].T + np.eye(40), lower=True)
    assert_allclose(factor @ found[0], sides[6], atol=1e-11)


def largest_batch(function, *arguments):
    """The most operations that the program gives one LAPACK call for several matrices."""
    text = jax.jit(function).lower(*arguments).as_text()
    sizes = [
        [int(size) for size in re.findall(r"tensor<([\dx]+)xf64", operands)[-1].split("x")]
        for operands in re.findall(r"custom_call @lapack.* : \((.*?)\) ->", text)
    ]
    return max(math.prod(x) * x[-2] * (math.prod(x[:-2]) > 1) for x in sizes)


@pytest.mark.parametrize(
    "function",
    [jm.posterior, jm.closed_form.posterior, jax.grad(lambda *x: jm.objective(*x, 1.0))],
)
def test_no_batch_is_large_enough_to_be_spread_over_threads(function):
    shapes = np.random.default_rng(0).standard_normal((8, 25, 5))
    batch = jm.make_problem(jm.Structure.uniform(100), np.arange(4, 101, 4), shapes, 0.1)
    assert 0 < largest_batch(jax.vmap(function), np.zeros((8, 5, 2)), batch) < 200_000
    assert largest_batch(jnp.linalg.cholesky, np.ones((40, 26, 26))) > 200_000


def test_the_package_calls_no_other_lapack_from_jax():
    unsafe = re.compile(
        r"(?:jnp|jax\.scipy|lax)\.linalg\.(?!norm|diagonal|block_diag)\w+|from jax\.scipy\.linalg"
    )
    files = Path(jm.__file__).parent.rglob("*.py")
    found = {x.name for x in files if unsafe.search(x.read_text("utf-8"))}
    assert found == {"linalg.py", "disk_cache.py"}  # which factorises one matrix, to link LAPACK


def test_the_call_that_used_to_hang_returns():
    program = """
import warnings, numpy as np, jaxmodal as jm
warnings.simplefilter("ignore")
tower, truth = jm.shear_building(100, 5)
shapes = truth[21:] + 0.01 * np.random.default_rng(0).standard_normal((256, 80, 5))
for _ in range(3):
    result = jm.expand(tower, np.arange(21, 101), shapes, 0.01, "sogp", max_evaluations=1)
assert np.isfinite(result.mean).all()
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=200)
