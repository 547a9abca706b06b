"""Products and selections of small arrays, in the forms that XLA's CPU compiler runs fastest."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmodal._compute.lanes import keep

_SHORT_SUM, _SHORT_GRAM = 10, 32  # up to so many terms, a fused loop beats a matrix product
_CHAIN = 6  # terms that are added in turn


def product(left: Float[Array, "*batch i k"], right: Float[Array, "*batch k j"]) -> Array:
    """`left @ right`, where k is often small and j is not."""
    terms = left.shape[-1]
    if terms > _SHORT_SUM:
        return left @ right
    return _added([left[..., k, None] * right[..., None, k, :] for k in range(terms)])


def gram(columns: Float[Array, "rows n"]) -> Float[Array, "n n"]:
    """CᵀC."""
    if len(columns) > _SHORT_GRAM:
        return columns.T @ columns
    return _added([row[:, None] * row for row in jnp.unstack(columns)])


def summed(terms: Float[Array, "..."], axis: int = 0) -> Float[Array, "..."]:
    """The sum over an axis that is not the last."""
    if terms.shape[axis] > _SHORT_GRAM:
        return jnp.tensordot(jnp.ones(terms.shape[axis], terms.dtype), terms, (0, axis))
    return _added(list(jnp.unstack(terms, axis=axis)))


def largest(values: Float[Array, "*batch all"], count: int) -> Int[Array, "*batch count"]:
    """Where the largest values are, in descending order. Ties go to the first, and NaN is last."""
    # XLA would sort everything if this were not float32, or if it merged with later slices.
    rounded = jax.lax.stop_gradient(values).astype(jnp.float32)
    return keep(jax.lax.top_k(jnp.where(jnp.isnan(rounded), -jnp.inf, rounded), count))[1]


def mapped(function: Callable[[Any], Any], items: Any, at_once: bool) -> Any:
    """Over a leading axis: at once if the items are small, or in turn so that they stay in cache."""
    return jax.vmap(function)(items) if at_once else jax.lax.map(function, items)


def rows_of(arrays: Any, rows: Any) -> Any:
    """These rows of every array in a pytree."""
    return jax.tree.map(lambda x: keep(jnp.asarray(x)[rows]), arrays)


def _added(terms: list[Array]) -> Any:
    """In short chains, which the processor overlaps."""
    chains = [sum(terms[i + 1 : i + _CHAIN], terms[i]) for i in range(0, len(terms), _CHAIN)]
    return sum(chains[1:], chains[0])
