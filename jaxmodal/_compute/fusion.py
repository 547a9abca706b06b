"""Where XLA's CPU compiler draws its loops, said in the program, so that it holds under any `jit`.

With many small problems in the lanes of the last axis, every operation can be a vector loop over
data in cache. `keep`, `total` and `spread` make it so. All are plain arithmetic on any device.
The hint behind `keep` is not stable API; losing it costs speed alone, and `check_tuning` notices.
"""

import warnings
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

_TERMS_PER_LOOP = 10

_keep, _total, _spread = Primitive("keep"), Primitive("total"), Primitive("spread")


def keep(values: Any) -> Any:
    """Compute these once. Otherwise fusion repeats the work inside every consumer."""
    return jax.tree.map(_keep.bind, values)


def total(terms: Float[Array, "..."], axis: int = 0) -> Float[Array, "..."]:
    """The sum over an axis, as additions of slices, which vectorise over the lanes."""
    return _total.bind(terms, axis=axis, count=terms.shape[axis])


def spread(values: Float[Array, "..."], axis: int, count: int) -> Float[Array, "..."]:
    """Copies along a new axis. Unlike broadcasting, its reverse mode is `total`."""
    return _spread.bind(values, axis=axis, count=count)


@cache
def check_tuning() -> None:
    """Warn, once, if the CPU compiler fuses across `keep`."""

    def loops(divide: Callable[[Any], Any]) -> int:
        program = jax.jit(lambda x: divide(x * x + 1) * 2).lower(np.ones(64))
        return (program.compile().as_text() or "").count(" fusion(")

    if loops(keep) <= loops(lambda x: x):
        text = f"large batches will be slow: JAX {jax.__version__} ignores jaxmodal's tuning"
        warnings.warn(text, stacklevel=2)


@jax.jit
def _barrier(values: Array) -> Array:
    return jax.lax.optimization_barrier(values)


def _opaque(values: Array) -> Array:
    """XLA drops a barrier before it fuses, but it fuses nothing through a call."""
    return set_xla_metadata(_barrier(values), inlineable="false")


def _add_slices(terms: Array, *, axis: int, count: int) -> Array:
    if count <= _TERMS_PER_LOOP:
        return keep(reduce(jnp.add, jnp.unstack(terms, axis=axis)))
    width = -(-count // _TERMS_PER_LOOP)
    parts = jnp.split(terms, np.arange(width, count, width), axis)
    if rest := count % width:
        # The last part overlaps its neighbour, so that one loop serves them all.
        is_new = (np.arange(width) >= width - rest).reshape(-1, *[1] * (terms.ndim - axis - 1))
        parts[-1] = jax.lax.slice_in_dim(terms, count - width, count, axis=axis) * is_new
    return total(keep(reduce(jnp.add, parts)), axis)


def _copies(values: Array, *, axis: int, count: int) -> Array:
    shape = (*values.shape[:axis], count, *values.shape[axis:])
    return jnp.broadcast_to(jnp.expand_dims(values, axis), shape)


def _define(
    primitive: Primitive, function: Callable[..., Array], transpose: Primitive, shape: Any
) -> None:
    """A linear operation. Unlike a `custom_vjp`, it has derivatives of any mode and order."""

    def on_batch(arrays: tuple[Array], axes: tuple[int], *, axis: int, count: int) -> tuple:
        return primitive.bind(jnp.moveaxis(*arrays, *axes, 0), axis=axis + 1, count=count), 0

    primitive.def_impl(function)
    primitive.def_abstract_eval(lambda x, **where: x.update(shape=shape(x.shape, **where)))
    ad.deflinear2(primitive, lambda change, _, **where: [transpose.bind(change, **where)])
    batching.primitive_batchers[primitive] = on_batch
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))


_define(_total, _add_slices, _spread, lambda x, axis, count: (*x[:axis], *x[axis + 1 :]))
_define(_spread, _copies, _total, lambda x, axis, count: (*x[:axis], count, *x[axis:]))
_define(_keep, jnp.asarray, _keep, tuple)
batching.defvectorized(_keep)
mlir.register_lowering(_keep, mlir.lower_fun(_opaque, multiple_results=False), platform="cpu")
