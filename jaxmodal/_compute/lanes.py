"""Many small problems side by side, one per lane of the last axis, and all the CPU tuning.

With the lanes last, every operation is a vector loop over data in cache. XLA's CPU compiler needs
two nudges to keep it so: `keep` and `total`. Both are plain arithmetic on any device, so losing
the compiler options below costs speed and nothing else.
"""

import inspect
import warnings
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmodal._compute import disk_cache
from jaxmodal._compute.disk_cache import KeptProgram
from jaxmodal._compute.precision import check_backend
from jaxmodal._compute.tracing import is_compiling
from jaxmodal._errors import is_traced

# Not stable API, and honoured by the outermost jit only. Those that a version of JAX lacks are left
# out. Only `keep` matters much, and `check_tuning` notices its loss.
CPU_OPTIONS: dict[str, Any] = {
    # The first would drop `keep` before fusion. The second would split loops over the cores, which
    # our threads already fill, so that each would wait for the other at every step.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,  # as fast to run, and compiles in half the time
}
_TERMS_PER_LOOP = 10


def keep(values: Any) -> Any:
    """Compute these once. Otherwise fusion repeats the work inside every consumer."""
    return jax.lax.optimization_barrier(values)


def total(terms: Float[Array, "..."], axis: int = 0) -> Float[Array, "..."]:
    """The sum over an axis, as additions of slices, which vectorise over the lanes."""
    return _total(terms, axis, terms.shape[axis])


@partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def spread(values: Float[Array, "..."], axis: int, count: int) -> Float[Array, "..."]:
    """Copies along a new axis. Unlike broadcasting, its reverse mode is `total`."""
    shape = (*values.shape[:axis], count, *values.shape[axis:])
    return jnp.broadcast_to(jnp.expand_dims(values, axis), shape)


@partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def _total(terms: Float[Array, "..."], axis: int, count: int) -> Float[Array, "..."]:
    if count <= _TERMS_PER_LOOP:
        return keep(reduce(jnp.add, jnp.unstack(terms, axis=axis)))
    width = -(-count // _TERMS_PER_LOOP)
    parts = jnp.split(terms, np.arange(width, count, width), axis)
    if rest := count % width:
        # The last part overlaps its neighbour, so that one loop serves them all.
        is_new = (np.arange(width) >= width - rest).reshape(-1, *[1] * (terms.ndim - axis - 1))
        parts[-1] = jax.lax.slice_in_dim(terms, count - width, count, axis=axis) * is_new
    return total(keep(reduce(jnp.add, parts)), axis)


# Each of the two is the other's transpose.
spread.defvjp(lambda x, *a: (spread(x, *a), None), lambda a, n, _, x: (_total(x, a, n),))
_total.defvjp(lambda x, *a: (_total(x, *a), None), lambda a, n, _, x: (spread(x, a, n),))


def platform() -> str:
    """Where JAX will run: "cpu", or an accelerator such as "gpu" that computes in float64."""
    device = jax.config.values["jax_default_device"] or jax.default_backend()
    name = getattr(device, "platform", str(device))
    if name != "cpu":
        check_backend(name)
    return name


def plain_lanes(items: int) -> int:
    """How many lanes an untuned function runs in. A few widths, so that few are compiled."""
    if platform() != "cpu":
        return 1024  # which a smaller batch cuts down
    return 16 if items >= 32 else 1


def compiled(function: Callable[..., Any], target: str, *static: str, hasty: bool = False) -> Any:
    """The function under `jax.jit`, tuned for the target platform. Give arguments by position."""
    is_kept = disk_cache.folder is not None and target == "cpu"
    return (_kept if is_kept else _jitted)(function, target, static, hasty)


@cache
def _jitted(function: Callable[..., Any], target: str, static: tuple[str, ...], hasty: bool) -> Any:
    options = compiler_options(target, hasty=hasty)
    return jax.jit(function, static_argnames=static, compiler_options=options)


@cache
def _kept(function: Callable[..., Any], target: str, static: tuple[str, ...], hasty: bool) -> Any:
    marks = [name in static for name in inspect.signature(function).parameters]
    return KeptProgram(partial(_jitted, function, target, static, hasty), (function, hasty), marks)


def run_compiled(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """Call it under `jax.jit`: tuned, unless the caller is being traced, which forbids that."""
    if is_traced(arguments) or is_compiling():
        return _nested(function, *static)(*arguments, **static)
    return compiled(function, platform(), *static)(*arguments, *static.values())


@cache
def _nested(function: Callable[..., Any], *static: str) -> Any:
    return jax.jit(function, static_argnames=static)


def compiler_options(target: str, *, hasty: bool = False) -> dict[str, Any]:
    """Nothing for a GPU; for the CPU, those options that this version of JAX still knows.

    A `hasty` program compiles several times sooner, and runs several times slower.
    """
    options = CPU_OPTIONS | ({"xla_backend_optimization_level": 0} if hasty else {})
    return dict(filter(_is_known, options.items())) if target == "cpu" else {}


@cache
def check_tuning() -> None:
    """Warn, once, if the CPU compiler fuses across `keep`."""

    def loops(divide: Callable[[Any], Any]) -> int:
        program = jax.jit(lambda x: divide(x * x + 1) * 2, compiler_options=compiler_options("cpu"))
        return (program.lower(np.ones(64)).compile().as_text() or "").count(" fusion(")

    if loops(keep) <= loops(lambda x: x):
        text = f"large batches will be slow: JAX {jax.__version__} ignores jaxmodal's tuning"
        warnings.warn(text, stacklevel=2)


@cache
def _is_known(option: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=dict([option])).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
