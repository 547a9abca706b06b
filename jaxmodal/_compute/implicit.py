"""A value that was found some other way, given its derivatives by a rule.

`jax.custom_jvp` does the same, but JAX drops its rule from a `scan` that is differentiated twice,
and then returns a wrong Hessian with no error. A primitive keeps its rule.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

# From the value, the inputs, and the changes of those inputs that move, to the value's change.
Rule = Callable[[Array, list[Array], dict[int, Array]], Array]

_implicit = Primitive("implicit")


def implicit(value: Array, inputs: Sequence[Array], rule: Rule) -> Array:
    """The value, as a function of the inputs, with derivatives of any mode and order."""
    return _implicit.bind(value, *inputs, rule=rule)


def _tangent(primals: Sequence[Array], tangents: Sequence[Any], *, rule: Rule) -> tuple:
    value = _implicit.bind(*primals, rule=rule)
    moves = {k: change for k, change in enumerate(tangents[1:]) if not isinstance(change, ad.Zero)}
    return value, rule(value, list(primals[1:]), moves)


def _on_batch(arrays: Sequence[Array], axes: Sequence[int | None], *, rule: Rule) -> tuple:
    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)

    def batched(value: Array, inputs: list[Array], moves: dict[int, Array]) -> Array:
        over = 0, list(axes[1:]), {k: axes[k + 1] for k in moves}
        return jax.vmap(rule, over)(value, inputs, moves)

    return implicit(batching.bdim_at_front(arrays[0], axes[0], size), arrays[1:], batched), 0


_implicit.def_impl(lambda value, *_, rule: value)
_implicit.def_abstract_eval(lambda value, *_, rule: value)
ad.primitive_jvps[_implicit] = _tangent
batching.primitive_batchers[_implicit] = _on_batch
mlir.register_lowering(_implicit, lambda _, value, *inputs, rule: [value])
