"""Run a function of one realisation over a batch, in blocks of one compiled size."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, subjaxprs
from jaxtyping import Array, Float

from jaxmodal._compute.chunks import chunk_size, map_chunks
from jaxmodal._compute.lanes import compiled, platform

_BLOCK, _BLOCK_ON_GPU = 32, 1024
_VALUES_ON_GPU = 32_000_000  # in the largest array of a block
FEW = 10  # realisations that take less time than compiling well


def map_realizations(
    function: Callable[..., Any],
    constants: tuple,
    shapes: Float[np.ndarray, "realizations sensors modes"],
    noise: Float[np.ndarray, "realizations sensors modes"],
    reproducible: bool = False,
    is_slow: bool = False,
    is_large: bool = False,
) -> Any:
    """Stack `function(*constants, shapes[i], noise[i])`: in turn on a CPU, at once on a GPU.

    If one realisation `is_slow`, even a few are shared among the cores. If its result `is_large`,
    the program has room for no other.
    """
    if platform() != "cpu":
        one = jax.make_jaxpr(function)(*constants, shapes[0], noise[0])
        size = chunk_size(_VALUES_ON_GPU, _largest_array(one.jaxpr), _BLOCK_ON_GPU)
        run = compiled(_side_by_side, platform(), "function")
        return map_chunks(lambda block, _: run(function, constants, *block), (shapes, noise), size)
    hasty = len(shapes) <= FEW and not reproducible
    run = compiled(_in_turn, "cpu", "function", hasty=hasty)
    least, size = 1 if is_slow else FEW, 1 if is_large else _BLOCK
    return map_chunks(
        lambda block, count: run(function, constants, count, *block), (shapes, noise), size, least
    )


def _largest_array(program: Jaxpr) -> int:
    sizes = [getattr(x.aval, "size", 1) for step in program.eqns for x in step.outvars]
    return max([1, *sizes, *map(_largest_array, subjaxprs(program))])


def _side_by_side(
    function: Callable[..., Any], constants: tuple, shapes: Array, noise: Array
) -> Any:
    return jax.vmap(partial(function, *constants))(shapes, noise)


def _in_turn(
    function: Callable[..., Any],
    constants: tuple,
    count: int,
    shapes: Array,
    noise: Array,
) -> Any:
    """None waits for another, padding is skipped, and a user's LAPACK calls get no batch."""
    one = jax.jit(partial(function, *constants))

    def step(index: Array, outputs: Any) -> Any:
        results = one(shapes[index], noise[index])
        return jax.tree.map(lambda output, x: output.at[index].set(x), outputs, results)

    layout = one.eval_shape(shapes[0], noise[0])
    blank = jax.tree.map(lambda x: jnp.zeros((len(shapes), *x.shape), x.dtype), layout)
    return jax.lax.fori_loop(0, count, step, blank)
