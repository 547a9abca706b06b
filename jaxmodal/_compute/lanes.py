"""Compiling for the platform at hand, and how many small problems run side by side there."""

import inspect
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax

from jaxmodal._compute import disk_cache
from jaxmodal._compute.disk_cache import KeptProgram
from jaxmodal._compute.precision import check_backend
from jaxmodal._compute.tracing import is_compiling
from jaxmodal._errors import is_traced

# Not stable API, and honoured by the outermost jit only. Those that a version of JAX lacks are left
# out, which costs speed and nothing else.
CPU_OPTIONS: dict[str, Any] = {
    # It would split loops over the cores, which our threads already fill, so that each would wait
    # for the other at every step.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,  # as fast to run, and compiles in half the time
}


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


def compiler_options(target: str | None = None, *, hasty: bool = False) -> dict[str, Any]:
    """The `compiler_options` that the library gives `jax.jit`. Your outermost `jit` can take them.

    They are empty for a GPU. For the CPU, they are those that this version of JAX still knows.

    Args:
        target: The platform, such as "cpu". By default, the one where JAX will run.
        hasty: The program then compiles several times sooner, and runs several times slower.
    """
    target = target or platform()
    options = CPU_OPTIONS | ({"xla_backend_optimization_level": 0} if hasty else {})
    return dict(filter(_is_known, options.items())) if target == "cpu" else {}


@cache
def _is_known(option: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=dict([option])).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
