"""Run a function of one realisation over a batch, in blocks of one compiled size."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmodal._lanes import compiled, platform
from jaxmodal._measurements import Batch

_BLOCK = 32
_FEW = 10

# These compile four times sooner and run three times slower. They are not stable API.
_HASTY_CPU_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


def map_realizations(
    function: Callable[..., tuple[Array, ...]],
    constants: tuple,
    shapes: Batch,
    noise: Batch,
    reproducible: bool = False,
) -> list[np.ndarray]:
    """Stack `function(*constants, shapes[i], noise[i])`. Padding is never computed."""
    if len(shapes) <= _FEW and not reproducible:
        run = compiled_for_few(_map_block, "function")
    else:
        run = compiled(_map_block, platform(), "function")
    blocks = []
    for start in range(0, len(shapes), _BLOCK):
        count = min(_BLOCK, len(shapes) - start)
        padding = ((0, _BLOCK - count), (0, 0), (0, 0))
        block = (np.pad(x[start : start + count], padding) for x in (shapes, noise))
        blocks.append(run(function, constants, count, *block))
    return [np.concatenate(parts)[: len(shapes)] for parts in zip(*blocks, strict=True)]


@cache
def compiled_for_few(function: Callable[..., Any], *static: str) -> Any:
    """The function under `jax.jit`, for work that takes less time than compiling it well."""
    try:
        jax.jit(lambda: 0, compiler_options=_HASTY_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return jax.jit(function, static_argnames=static)
    return jax.jit(function, static_argnames=static, compiler_options=_HASTY_CPU_OPTIONS)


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
