"""Run a function of one realisation over a batch, in blocks of one compiled size."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmodal._chunks import map_chunks
from jaxmodal._lanes import compiled, platform
from jaxmodal._measurements import Batch

_BLOCK = 32
_FEW = 10  # realisations that take less time than compiling well


def map_realizations(
    function: Callable[..., tuple[Array, ...]],
    constants: tuple,
    shapes: Batch,
    noise: Batch,
    reproducible: bool = False,
) -> tuple[np.ndarray, ...]:
    """Stack `function(*constants, shapes[i], noise[i])`. Padding is never computed."""
    hasty = len(shapes) <= _FEW and not reproducible
    run = compiled(_map_block, platform(), "function", hasty=hasty)
    return map_chunks(
        lambda block, count: run(function, constants, count, *block), (shapes, noise), _BLOCK
    )


def _map_block(
    function: Callable[..., tuple[Array, ...]],
    constants: tuple,
    count: int,
    shapes: Array,
    noise: Array,
) -> tuple[Array, ...]:
    """A realisation's many explanations fill the vector lanes, so realisations take turns."""
    one = jax.jit(partial(function, *constants))

    def step(index: Array, outputs: tuple[Array, ...]) -> tuple[Array, ...]:
        results = one(shapes[index], noise[index])
        return jax.tree.map(lambda output, x: output.at[index].set(x), outputs, results)

    blank = [jnp.zeros((_BLOCK, *x.shape)) for x in one.eval_shape(shapes[0], noise[0])]
    return jax.lax.fori_loop(0, count, step, tuple(blank))
