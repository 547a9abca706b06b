"""Functions that see a `vmap` as a batch, so that they can choose how to run it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array

from jaxmodal._compute.fusion import keep
from jaxmodal._compute.lanes import platform

# Of what all items share, of an array with a row for each item, and of a pytree of further rows.
# A leaf of that pytree may have one row, which then serves all the items.
OfBatch = Callable[[Any, Array, Any], Any]


def as_batch(function: OfBatch, common: Any, x: Array, item: Any) -> Any:
    """Its result for one item. Under any number of `vmap`s, it is called once, for all of them.

    It has no derivatives.
    """
    rows = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], (x, item))
    results = _joining(function)(*jax.lax.stop_gradient((common, *rows)))
    return jax.tree.map(lambda leaf: leaf[0], results)


def in_lanes(function: Callable[..., Any], lanes: int, *items: Any) -> Any:
    """Run a function that takes and gives items along a last axis, `lanes` of them at a time."""
    count = len(items[0])
    lanes = min(lanes, count)

    def block(first: Array) -> Any:
        rows = jnp.minimum(first + jnp.arange(lanes), count - 1)
        taken = jax.tree.map(
            lambda x: jnp.moveaxis(jnp.asarray(x)[rows] if len(x) > 1 else x, 0, -1), items
        )
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), function(*keep(taken)))

    blocks = in_turn(block, jnp.arange(0, count, lanes))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], blocks)


def in_turn(function: Callable[[Any], Any], items: Any) -> Any:
    """A map: one after another on a CPU, and all at once on a GPU."""
    return jax.lax.map(function, items) if platform() == "cpu" else jax.vmap(function)(items)


def _joining(function: OfBatch) -> OfBatch:
    joining = custom_vmap(function)

    @joining.def_vmap
    def join(size: int, is_batched: list[Any], *given: Any) -> tuple[Any, Any]:
        (common, x, item), marks = given, tuple(is_batched)
        count = x.shape[marks[1]]

        def rows(leaf: Array, has_batch: bool, may_share: bool = True) -> Array:
            if may_share and not has_batch and len(leaf) == 1:
                return leaf
            each = leaf.shape[1 + has_batch :]
            return jnp.broadcast_to(leaf, (size, count, *each)).reshape(size * count, *each)

        def alone(k: Array) -> Any:
            return joining(*jax.tree.map(lambda leaf, on: leaf[k] if on else leaf, given, marks))

        if not size:
            one = jax.tree.map(lambda y, on: jnp.zeros(y.shape[on:], y.dtype), given, marks)
            empty = jax.eval_shape(function, *one)
            results = jax.tree.map(lambda y: jnp.zeros((0, *y.shape), y.dtype), empty)
        elif any(jax.tree.leaves(marks[0])):  # what was common no longer is
            results = in_turn(alone, jnp.arange(size))
        else:
            results = joining(common, rows(x, marks[1], False), jax.tree.map(rows, item, marks[2]))
            results = jax.tree.map(lambda y: y.reshape(size, count, *y.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    return joining
