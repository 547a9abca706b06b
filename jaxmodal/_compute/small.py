"""Products and selections of small arrays, in the forms that XLA's CPU compiler runs fastest."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from jaxmodal._compute.fusion import keep

Array: TypeAlias = Any  # NumPy's or JAX's: priors are built in the one, and used in the other

_SHORT_SUM, _SHORT_GRAM = 10, 32  # up to so many terms, a fused loop beats a matrix product
_CHAIN, _LOOPED = 6, 8  # terms that are added in turn, and in one pass of a loop


def product(left: Float[Array, "*batch i k"], right: Float[Array, "*batch k j"]) -> Array:
    """`left @ right`, where k is often small and j is not."""
    terms = left.shape[-1]
    if terms > _SHORT_SUM:
        return left @ right
    return _added([left[..., k, None] * right[..., None, k, :] for k in range(terms)])


def combined(weights: Float[Array, "k"], rows: Float[Array, "*batch k j"]) -> Array:
    """`weights @ rows`."""
    if len(weights) > _SHORT_GRAM:
        return weights @ rows
    return _added([weights[k] * rows[..., k, :] for k in range(len(weights))])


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


def sum_over(term: Callable[[Array], Array], values: Float[Array, "rows terms n"]) -> Array:
    """The sum of a function of each (rows, n). It must give 0 for zeros."""
    rows, terms, _ = values.shape
    if terms <= _SHORT_GRAM:
        return _added([term(values[:, index]) for index in range(terms)])
    padded = jnp.pad(values, ((0, 0), (0, -terms % _LOOPED), (0, 0)))
    pieces = padded.reshape(rows, -1, _LOOPED, values.shape[-1]).swapaxes(0, 1)
    start = jnp.zeros_like(jax.eval_shape(term, values[:, 0]))
    return jax.lax.scan(lambda total, x: (total + sum_over(term, x), None), start, pieces)[0]


def largest(values: Float[Array, "*batch all"], count: int) -> Int[Array, "*batch count"]:
    """Where the largest values are, in descending order. Ties go to the first, and NaN is last."""
    # XLA would sort everything if this were not float32, or if it merged with later slices.
    rounded = jax.lax.stop_gradient(values).astype(jnp.float32)
    return keep(jax.lax.top_k(jnp.where(jnp.isnan(rounded), -jnp.inf, rounded), count))[1]


def greatest(values: Float[Array, "*batch all"]) -> Float[Array, "*batch 1"]:
    """The maximum. JAX's own has a NaN derivative if XLA rounds two copies of them apart."""
    return jnp.take_along_axis(values, jnp.argmax(values, axis=-1, keepdims=True), axis=-1)


def mapped(function: Callable[[Any], Any], items: Any, at_once: bool) -> Any:
    """Over a leading axis: at once if the items are small, or in turn so as to stay in cache."""
    return jax.vmap(function)(items) if at_once else jax.lax.map(function, items)


def rows_of(arrays: Any, rows: Any) -> Any:
    """These rows of every array in a pytree."""
    return jax.tree.map(lambda x: keep(jnp.asarray(x)[rows]), arrays)


def _added(terms: list[Array]) -> Any:
    """In short chains, which the processor overlaps."""
    chains = [sum(terms[i + 1 : i + _CHAIN], terms[i]) for i in range(0, len(terms), _CHAIN)]
    return sum(chains[1:], chains[0])
