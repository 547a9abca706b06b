"""Factorisations that are safe in a batch. All compiled code must use these.

On the CPU, jaxlib 0.10 spreads a large batch of LAPACK calls over XLA's threads and waits for
them. If every thread does so at once, all wait for ever. A small batch or a single matrix runs in
place, so these functions cut any batch, however many `vmap`s made it, into such pieces.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float

from jaxmodal._compute.lanes import platform

_RUNS_IN_PLACE = 190_000  # operations; jaxlib spreads a batch from 200,000 on
_MOST_UNROLLED = 6  # pieces; a loop over them copies each several times
_ITERATIVE_COST = 30  # times rows x columns x the larger of them; above jaxlib's own estimate
_EQUAL, _ROUNDING = 1e-8, 1e-14  # a gap between eigenvalues, over their own size and the largest

Square = Float[Array, "*batch n n"]


@jax.custom_jvp
def cholesky(matrix: Square) -> Square:
    """L, where LLᵀ is the symmetric matrix. NaN if that is not positive definite."""
    factorize = partial(jax.lax.linalg.cholesky, symmetrize_input=False)
    return _in_safe_pieces(factorize, matrix.shape[-1] ** 3, matrix)


@cholesky.defjvp
def _cholesky_tangent(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    factor = cholesky(*primals)
    whitened = solve_lower(factor, solve_lower(factor, *tangents).mT)
    return factor, factor @ (jnp.tril(whitened) / (1 + jnp.eye(factor.shape[-1])))


def solve_lower(
    factor: Square, values: Float[Array, "*sides"], *, transposed: bool = False
) -> Float[Array, "*sides"]:
    """L⁻¹B or L⁻ᵀB, for a lower triangular L, and a vector or matrix B with the same batch."""
    if values.ndim < factor.ndim:
        return solve_lower(factor, values[..., None], transposed=transposed)[..., 0]

    def solver(transpose: bool) -> Callable[[Any, Array], Array]:
        solve = partial(
            jax.lax.linalg.triangular_solve, left_side=True, lower=True, transpose_a=transpose
        )
        cost = factor.shape[-1] ** 2 * values.shape[-1]
        return lambda _, sides: _in_safe_pieces(solve, cost, factor, sides)

    matrix = factor.mT if transposed else factor
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x, values, solver(transposed), solver(not transposed)
    )


def solve_symmetric(matrix: Square, values: Float[Array, "*sides"]) -> Float[Array, "*sides"]:
    """A⁻¹B by LU factorisation, for a symmetric A, and a vector or matrix B with the same batch."""
    if values.ndim < matrix.ndim:
        return solve_symmetric(matrix, values[..., None])[..., 0]
    cost = matrix.shape[-1] ** 2 * max(values.shape[-2:])
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x,
        values,
        lambda _, sides: _in_safe_pieces(jnp.linalg.solve, cost, matrix, sides),
        symmetric=True,
    )


def svd(matrix: Float[Array, "*batch rows columns"]) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition U, s, Vᵀ. It is not for differentiating."""
    cost = _ITERATIVE_COST * math.prod(matrix.shape[-2:]) * max(matrix.shape[-2:])
    return _in_safe_pieces(partial(jnp.linalg.svd, full_matrices=False), cost, matrix)


@jax.custom_jvp
def eigh(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n"], Square, Square]:
    """Ascending eigenvalues λ, eigenvectors V in columns, and E, where VᵀAV = diag(λ) + E.

    E is zero, but its derivative is not. Equal eigenvalues leave their vectors free to turn, so
    those have no derivative. Here they do not turn, and E takes up what would have turned them.
    """
    decompose = partial(jax.lax.linalg.eigh, symmetrize_input=False)
    vectors, values = _in_safe_pieces(decompose, _ITERATIVE_COST * len(matrix) ** 3, matrix)
    return values, vectors, jnp.zeros_like(matrix)


@eigh.defjvp
def _eigh_tangent(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Any, Any]:
    values, vectors, _ = result = eigh(*primals)
    change, gaps = vectors.T @ tangents[0] @ vectors, values - values[:, None]
    is_equal = jnp.abs(gaps) <= _EQUAL * jnp.abs(values) + _ROUNDING * jnp.abs(values).max()
    turning = jnp.where(is_equal, 0, 1 / jnp.where(is_equal, 1, gaps)) * change
    splitting = (is_equal & ~jnp.eye(len(values), dtype=bool)) * change
    return result, (jnp.diagonal(change), vectors @ turning, splitting)


@jax.custom_jvp
def split(splitting: Square, values: Float[Array, "*batch n"]) -> Float[Array, "*batch n"]:
    """`values @ E` for the E of `eigh`. It costs nothing until it is differentiated."""
    return jnp.zeros_like(values)


split.defjvps(lambda change, _, __, values: values @ change, None)


def _in_safe_pieces(function: Callable[..., Any], cost: int, *matrices: Array) -> Any:
    """Apply a LAPACK function, of this cost per matrix, over any leading axes."""
    if platform() != "cpu":
        return function(*matrices)
    piece = max(1, _RUNS_IN_PLACE // max(cost, 1))

    @custom_vmap
    def apply(*matrices: Array) -> Any:
        batch = matrices[0].shape[:-2]
        if math.prod(batch) <= piece:
            return function(*matrices)
        stacks = [x.reshape(-1, *x.shape[-2:]) for x in matrices]
        firsts = range(0, len(stacks[0]), piece)
        if len(firsts) > _MOST_UNROLLED:
            results = jax.lax.map(lambda each: function(*each), stacks, batch_size=piece)
        else:
            parts = [function(*(x[first : first + piece] for x in stacks)) for first in firsts]
            results = jax.tree.map(lambda *x: jnp.concatenate(x), *parts)
        return jax.tree.map(lambda x: x.reshape(*batch, *x.shape[1:]), results)

    @apply.def_vmap
    def apply_to_batch(size: int, is_batched: list[bool], *matrices: Array) -> tuple[Any, Any]:
        pairs = zip(matrices, is_batched, strict=True)
        results = apply(*(x if batched else jax.lax.broadcast(x, [size]) for x, batched in pairs))
        return results, jax.tree.map(lambda _: True, results)

    return apply(*matrices)
