"""The few operations in which NumPy and JAX differ, so that the inference is written once.

A few realisations run in NumPy, which is done before JAX could have traced them. A batch runs as
compiled code. Each function here follows the kind of array that it is given.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmodal._compute import lanes, linalg

Array = Any  # of NumPy or of JAX

# Up to so many terms, a fused loop beats XLA's matrix product on a CPU.
_SHORT_SUM, _SHORT_GRAM = 10, 32
_CHAIN = 6  # terms that are added in turn


def library(values: Array) -> Any:
    """`jax.numpy` or `numpy`."""
    return jnp if _is_jax(values) else np


def keep(values: Array) -> Array:
    """Compute these once, however many steps use them."""
    return lanes.keep(values) if _is_jax(values) else values


def total(terms: Array, axis: int) -> Array:
    """The sum over an axis that is not the last."""
    return lanes.total(terms, axis % terms.ndim) if _is_jax(terms) else terms.sum(axis)


def product(left: Float[Array, "*batch i k"], right: Float[Array, "*batch k j"]) -> Array:
    """`left @ right`, where k is often small and j is not."""
    terms = left.shape[-1]
    if not (_is_jax(left) or _is_jax(right)) or terms > _SHORT_SUM:
        return left @ right
    return _added([left[..., k, None] * right[..., None, k, :] for k in range(terms)])


def gram(columns: Float[Array, "count rows n"]) -> Float[Array, "count n n"]:
    """CᵀC."""
    if not _is_jax(columns) or columns.shape[1] > _SHORT_GRAM:
        return columns.mT @ columns
    return _added([row[:, :, None] * row[:, None] for row in jnp.unstack(columns, axis=1)])


def squared_lengths(
    factor: Float[Array, "count n n"], sides: Float[Array, "count modes n k"]
) -> Float[Array, "count modes k"]:
    """Those of the columns of L⁻¹B. Compiled, it is one loop that skips the zeros of L."""
    if not _is_jax(factor):
        inverse = solve_lower(factor, np.broadcast_to(np.eye(factor.shape[-1]), factor.shape))
        return np.sum((inverse[:, None] @ sides) ** 2, axis=2)
    reciprocals, solved = keep(1 / jnp.diagonal(factor, axis1=1, axis2=2)), list[Array]()
    for i in range(factor.shape[-1]):
        known = _added([factor[:, i, j, None, None] * row for j, row in enumerate(solved)])
        solved.append((sides[:, :, i] - known) * reciprocals[:, i, None, None])
    return keep(sum(row**2 for row in solved))


def only_if(is_needed: Bool[Array, ""], test: Callable[[], Bool[Array, ""]]) -> Bool[Array, ""]:
    """`is_needed and test()`."""
    if _is_jax(is_needed):
        return jax.lax.cond(is_needed, test, lambda: np.False_)
    return is_needed and test()


def largest(values: Float[Array, "all"], count: int) -> Int[Array, "count"]:
    """Where the largest values are, in descending order. Ties go to the first."""
    # XLA would sort everything if this were not float32, or if it merged with later slices.
    rounded = values.astype(np.float32)
    if _is_jax(values):
        return lanes.keep(jax.lax.top_k(rounded, count))[1]
    return np.argsort(-rounded, kind="stable")[:count]


def log_sum_exp(logs: Array, axis: int = -1) -> Array:
    """log Σ exp, without overflow."""
    xp, top = library(logs), logs.max(axis, keepdims=True)
    return xp.log(xp.exp(logs - top).sum(axis)) + top.squeeze(axis)


def chances(logs: Array) -> Array:
    """Log weights along the last axis, as probabilities."""
    weights = library(logs).exp(logs - logs.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


def cholesky(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """The lower factor, or NaN if there is none."""
    if _is_jax(matrix):
        return linalg.cholesky(matrix)
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)


def solve_lower(factor: Float[Array, "*batch n n"], sides: Float[Array, "*batch n k"]) -> Array:
    """L⁻¹B."""
    if _is_jax(factor):
        return linalg.solve_lower(factor, sides)
    solved = np.empty(sides.shape)  # NumPy has no triangular solver, and SciPy's takes no batch
    for i in range(factor.shape[-1]):
        known = factor[..., i, None, :i] @ solved[..., :i, :]
        solved[..., i, :] = (sides[..., i, :] - known[..., 0, :]) / factor[..., i, i, None]
    return solved


def solve_transposed(
    factor: Float[Array, "*batch n n"], sides: Float[Array, "*batch n k"]
) -> Array:
    """L⁻ᵀB."""
    if _is_jax(factor):
        return linalg.solve_lower(factor, sides, transposed=True)
    return solve_lower(factor.mT[..., ::-1, ::-1], sides[..., ::-1, :])[..., ::-1, :]


def svd(matrix: Float[Array, "*batch rows columns"]) -> tuple[Array, Array, Array]:
    """The thin decomposition U, s, Vᵀ. A matrix that is not finite gives NaN."""
    if _is_jax(matrix):
        return linalg.svd(matrix)
    is_finite = np.isfinite(matrix)
    left, sizes, right = np.linalg.svd(np.where(is_finite, matrix, 0), full_matrices=False)
    return left, sizes if is_finite.all() else np.nan * sizes, right


def _added(terms: list[Array]) -> Array:
    """In short chains, which the processor overlaps."""
    return sum(sum(terms[i : i + _CHAIN]) for i in range(0, len(terms), _CHAIN))


def _is_jax(values: Array) -> bool:
    return not isinstance(values, np.ndarray | np.generic)
