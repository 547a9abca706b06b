"""Knowing when JAX is tracing, and compiling a user's function exactly as often as needed."""

import hashlib
import inspect
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxmodal._errors import is_traced


def is_compiling() -> bool:
    """Whether `jax.jit` is tracing the caller, so that even constants give tracers."""
    return is_traced(checkpoint_name(np.int32(0), "probe"))  # an operation that compiles nothing


@dataclass(frozen=True)
class Pinned:
    """A function that `jax.jit` takes for another once it computes something else.

    JAX knows a function by its identity, so it would miss a changed global or attribute and give
    the old answer. `has_tracers` says that the function uses traced values from outside.
    """

    function: Callable[..., Any] = field(compare=False)
    identity: Hashable
    computation: Hashable
    has_tracers: bool
    returns: Any = field(compare=False)

    def __call__(self, *args: Any, **named: Any) -> Any:
        return self.function(*args, **named)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.function)


def pin(function: Callable[..., Any], *args: Any, identity: Any = None, **named: Any) -> Pinned:
    """Trace a function on arguments like these. A wrapper gives the `identity` of what it wraps."""
    trace = jax.make_jaxpr(lambda *x, **y: function(*x, **y), return_shape=True)
    traced, returns = trace(*args, **named)
    identity = function if identity is None else identity
    identity = identity if isinstance(identity, Hashable) else id(identity)
    if is_traced(traced.consts):
        return Pinned(function, identity, object(), True, returns)
    return Pinned(function, identity, digest_of(traced), False, returns)


def digest_of(program: Jaxpr | ClosedJaxpr) -> bytes:
    """Its text, and the arrays that the text leaves out: its own, and those of programs inside."""
    digest = hashlib.sha256(str(program).encode())
    for array in _arrays_in(program):
        is_key = jax.dtypes.issubdtype(jax.typeof(array).dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(array) if is_key else array).tobytes())
    return digest.digest()


def _arrays_in(program: Any) -> Iterator[Any]:
    if isinstance(program, ClosedJaxpr):
        yield from program.consts
        yield from _arrays_in(program.jaxpr)
    elif isinstance(program, Jaxpr):
        for step in program.eqns:
            yield from (x.val for x in step.invars if isinstance(x, Literal))
            yield from _arrays_in(tuple(step.params.values()))
    elif isinstance(program, tuple | list):
        for part in program:
            yield from _arrays_in(part)
