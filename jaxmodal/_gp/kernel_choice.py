"""Kernels by name, and what a user's own kernel takes."""

import inspect
from functools import partial
from typing import Any

import jax

from jaxmodal import kernels
from jaxmodal._compute.solvers.task import NOT_JAX
from jaxmodal._compute.tracing import pin
from jaxmodal._errors import InputError, check_choice
from jaxmodal.kernels import Kernel

KERNELS: dict[str, Kernel] = {
    "squared-exponential": kernels.squared_exponential,
    "matern32": kernels.matern32,
    "matern52": kernels.matern52,
}


def resolve_kernel(kernel: str | Kernel) -> Kernel:
    """The kernel of that name, or a user's own once it is seen to map scalars to a scalar."""
    if not callable(kernel):
        check_choice("kernel", kernel, KERNELS)
        return KERNELS[kernel]
    if not _signature(kernel)[2]:
        pinned_kernel(kernel, len(hyperparameter_names(kernel)))
    return kernel


def hyperparameter_names(kernel: Kernel, count: int | None = None) -> list[str]:
    """The arguments after the two heights: `count` of them, or else those that must be fitted."""
    names, required, _ = _signature(kernel)
    # γ and β are fitted even if they have defaults.
    count = max(required, min(len(names), 2), 1) if count is None else count
    return [*names, *(f"theta_{k + 1}" for k in range(len(names), count))][:count]


def pinned_kernel(kernel: Kernel, count: int) -> Kernel:
    """The kernel, checked with so many hyperparameters, and safe to compile."""
    if kernel in KERNELS.values() and count == 2:
        return kernel
    expected = "a kernel must be a JAX function of scalars (x1, x2, gamma, beta, ...)"
    try:
        named: Any = {"mode": jax.ShapeDtypeStruct((), int)} if asks_for_mode(kernel) else {}
        pinned = pin(kernel, *[jax.ShapeDtypeStruct((), float)] * (2 + count), **named)
    except jax.errors.JAXTypeError as error:
        raise InputError(f"{expected}, {NOT_JAX}") from error
    except IndexError as error:
        raise InputError(
            f"{expected}: it gets one pair of heights, and each hyperparameter as an argument of "
            f"its own, but it indexed a scalar ({error})"
        ) from error
    except TypeError as error:
        raise InputError(
            f"{expected}, and start, bounds and log_theta need an entry for each hyperparameter; "
            f"but calling it with {count} of them failed: {error}"
        ) from error
    if getattr(pinned.returns, "shape", None) != ():
        raise InputError(f"{expected} that returns a scalar, but it returned {pinned.returns}")
    return pinned


def asks_for_mode(kernel: Kernel) -> bool:
    """Whether it has the keyword `mode`. One with a default is the user's own setting."""
    try:
        mode = inspect.signature(kernel).parameters["mode"]
    except (TypeError, ValueError, KeyError):
        return False
    return mode.kind is mode.KEYWORD_ONLY and mode.default is mode.empty


def for_mode(kernel: Kernel, number: Any) -> Kernel:
    """The kernel as a function of heights and hyperparameters alone."""
    return partial(kernel, mode=number) if asks_for_mode(kernel) else kernel


def is_stationary(kernel: Kernel, count: int) -> bool:
    """Whether the heights enter through their difference alone."""
    steps = jax.make_jaxpr(lambda *x: for_mode(kernel, 1)(*x))(*[0.0] * (2 + count)).jaxpr
    heights = {id(x) for x in steps.invars[:2]}
    uses = [(x.primitive.name, {id(y) for y in x.invars}) for x in steps.eqns]
    uses.append(("result", {id(y) for y in steps.outvars}))
    return all(name == "sub" and used == heights for name, used in uses if used & heights)


def takes(kernel: Kernel, count: int) -> bool:
    """Whether the kernel's signature allows so many hyperparameters."""
    names, required, is_open = _signature(kernel)
    return required <= count and (is_open or count <= len(names))


def _signature(kernel: Kernel) -> tuple[list[str], int, bool]:
    """The hyperparameters' names, how many have no default, and whether it takes any number."""
    try:
        arguments = inspect.signature(kernel).parameters.values()
    except (TypeError, ValueError):
        return ["gamma", "beta"], 0, True
    named = [x for x in arguments if x.kind in (x.POSITIONAL_ONLY, x.POSITIONAL_OR_KEYWORD)][2:]
    is_open = any(x.kind is x.VAR_POSITIONAL for x in arguments)
    names = [x.name for x in named]
    usual = ["gamma", "beta"][len(names) :] if is_open else []
    return names + usual, sum(x.default is x.empty for x in named), is_open
