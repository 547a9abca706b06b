"""A value that was found some other way, given its derivatives by a rule.

`jax.custom_jvp` does the same, but JAX drops its rule from a `scan` that is differentiated twice,
and then returns a wrong Hessian with no error. A primitive keeps its rule.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

Moves = dict[int, Array]  # the changes of those leaves that have one, by their place
Rule = Callable[[Array, Any, Moves], Array]  # from a value, its inputs and their moves to its own

_implicit = Primitive("implicit")


def implicit(value: Array, inputs: Any, rule: Rule) -> Array:
    """The value, as a function of a pytree of inputs, with derivatives of any mode and order."""
    leaves, tree = jax.tree.flatten(inputs)
    flat = lambda value, leaves, moves: rule(value, jax.tree.unflatten(tree, leaves), moves)  # noqa: E731
    return _implicit.bind(value, *leaves, rule=flat)


def moving(function: Callable[..., Any], inputs: Sequence[Any], moves: Moves) -> tuple[Any, Any]:
    """`jax.jvp` by some leaves alone. A change of 0 in the others could still turn into NaN."""
    leaves, tree = jax.tree.flatten(inputs)

    def of_moved(moved: Moves) -> Any:
        return function(*jax.tree.unflatten(tree, (moved.get(*x) for x in enumerate(leaves))))

    return jax.jvp(of_moved, [{k: leaves[k] for k in moves}], [moves])


def with_shortcut(function: Callable[..., Any], shortcut: Callable[..., Any], *inputs: Any) -> Any:
    """The function's result, by a quicker way unless it is differentiated."""

    def rule(inputs: tuple, changes: tuple) -> tuple[Any, Any]:
        each = enumerate(jax.tree.leaves(changes))
        return moving(function, inputs, {k: x for k, x in each if not isinstance(x, SymbolicZero)})

    quick = jax.custom_jvp(shortcut)
    quick.defjvp(rule, symbolic_zeros=True)
    return quick(*inputs)


def _tangent(primals: Sequence[Array], tangents: Sequence[Any], *, rule: Rule) -> tuple:
    value = _implicit.bind(*primals, rule=rule)
    moves = {k: change for k, change in enumerate(tangents[1:]) if not isinstance(change, ad.Zero)}
    if not moves:
        return value, ad.Zero(jax.typeof(value).to_tangent_aval())
    return value, rule(value, list(primals[1:]), moves)


def _on_batch(arrays: Sequence[Array], axes: Sequence[int | None], *, rule: Rule) -> tuple:
    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)

    def batched(value: Array, inputs: list[Array], moves: Moves) -> Array:
        over = 0, list(axes[1:]), {k: axes[k + 1] for k in moves}
        return jax.vmap(rule, over)(value, inputs, moves)

    value = batching.bdim_at_front(arrays[0], axes[0], size)
    return _implicit.bind(value, *arrays[1:], rule=batched), 0


_implicit.def_impl(lambda value, *_, rule: value)
_implicit.def_abstract_eval(lambda value, *_, rule: value)
ad.primitive_jvps[_implicit] = _tangent
batching.primitive_batchers[_implicit] = _on_batch
mlir.register_lowering(_implicit, lambda _, value, *inputs, rule: [value])
