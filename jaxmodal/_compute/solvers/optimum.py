"""A bounded minimum as a JAX function, differentiated by the implicit function theorem.

At the minimum, the gradient by every variable that no bound holds is zero. Differentiating that
condition gives the minimum's derivatives, whatever path the search took. Under `vmap`, the searches
join the solver's queue, as those of any batch do, so that none waits for the slowest.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmodal._compute.fusion import spread
from jaxmodal._compute.implicit import implicit, moving
from jaxmodal._compute.joined import as_batch, in_lanes, in_turn
from jaxmodal._compute.lanes import plain_lanes
from jaxmodal._compute.linalg import eigh
from jaxmodal._compute.solvers.batch import solver_module
from jaxmodal._compute.solvers.task import PLATEAU, Limits, Solution, Task

_ON_BOUND = 1e-5  # a search may end this near to the bound that holds it
_SINGULAR = 1e-12  # of the largest curvature

Vector = Float[Array, "n"]
Matrix = Float[Array, "n n"]
Plan = Callable[[int], tuple[Any, ...]]  # for so many searches: whether tuned, and the lanes


def optimum(
    task: Task, item: Any, start: Vector, limits: Limits, solver: str, plan: Plan | None = None
) -> Solution:
    """Minimise `task.function(x, None, item)`. The solution has no axis of items.

    Without a `plan`, the function may use traced values. With one, all must be in the item.
    """
    if plan is None:
        task, item = _with_closure_as_item(task, start, item)
    task = replace(task, goes_to_rounding=True)
    found = as_batch(partial(_search, task, plan, solver), limits, start, item)
    x = implicit(found.x, (limits.lower, limits.upper, item), partial(_change, task, plan))

    def value_change(_: Array, inputs: tuple[Vector, Any], moves: dict[int, Array]) -> Array:
        return moving(lambda x, item: task.function(x, None, item), inputs, moves)[1]

    return found._replace(x=x, value=implicit(found.value, (x, item), value_change))


def _with_closure_as_item(task: Task, start: Vector, item: Any) -> tuple[Task, Any]:
    traced = jax.make_jaxpr(lambda x: task.function(x, None, item))(start)

    def function(x: Vector, _: None, closure: list[Array]) -> Float[Array, ""]:
        return jax.core.eval_jaxpr(traced.jaxpr, closure, x)[0]

    return replace(task, function=function, tuned=None), traced.consts


def _for_batch(task: Task, plan: Plan | None, count: int, items: Any) -> tuple[Task, int, Any, Any]:
    """The task as so many items run it, its lanes, and the leaves that they share and own."""
    is_tuned, lanes, *_ = plan(count) if plan else (False, plain_lanes(count))
    leaves, tree = jax.tree.flatten(items)

    def whole(shared: list[Any], own: list[Any]) -> Any:
        return jax.tree.unflatten(tree, map(lambda x, y: y if x is None else x, shared, own))

    def tuned(x: Array, shared: list[Any], own: list[Any]) -> Any:
        assert task.tuned is not None
        return task.tuned(x, None, whole(jax.tree.map(lambda y: y[..., None], shared), own))

    split = replace(
        task,
        function=lambda x, *parts: task.function(x, None, whole(*parts)),
        tuned=tuned if is_tuned else None,
    )
    shared = [x[0] if len(x) == 1 else None for x in leaves]
    return split, min(lanes, count), shared, [None if len(x) == 1 else x for x in leaves]


def _search(
    task: Task, plan: Plan | None, solver: str, limits: Limits, starts: Array, items: Any
) -> Solution:
    task, lanes, shared, own = _for_batch(task, plan, len(starts), items)
    solve = solver_module(solver).solve
    return solve(task, lanes, shared, limits, starts, own, jnp.int32(len(starts)))


def _curvature(task: Task, plan: Plan | None, _: None, x: Array, items: Any) -> tuple[Array, Array]:
    """Every item's gradient and Hessian."""
    task, lanes, shared, own = _for_batch(task, plan, len(x), items)

    def block(x: Float[Array, "n lanes"], own: Any) -> tuple[Array, Array]:
        gradient, along = jax.linearize(lambda x: task.evaluate(x, shared, own)[1], x)
        return gradient, in_turn(lambda way: along(spread(way, 1, lanes)), jnp.eye(len(x)))

    return in_lanes(block, lanes, x, own)


def _change(
    task: Task, plan: Plan | None, x: Vector, inputs: tuple, moves: dict[int, Array]
) -> Vector:
    """The change that keeps x a minimum."""
    gradient, hessian = as_batch(partial(_curvature, task, plan), None, x, inputs[2])
    at, lower, upper = jax.lax.stop_gradient((x, *inputs[:2]))
    on_bound = jnp.abs(at - jnp.where(gradient > 0, lower, upper)) < _ON_BOUND
    on_bound = on_bound & (gradient != 0) | (lower == upper)
    is_free = ~on_bound & ~(jnp.abs(gradient) >= PLATEAU * jnp.diag(hessian))
    inverse = _pseudo_inverse(hessian * is_free * is_free[:, None])

    def lagrangian(x: Vector, lower: Vector, upper: Vector, item: Any) -> Float[Array, ""]:
        held = jnp.where(on_bound, jnp.where(gradient > 0, lower, upper), at)
        value = task.function(jnp.where(is_free, x, held), None, item)
        return value + jnp.sum(jnp.where(is_free, 0, x - held) ** 2) / 2

    def product(change: Vector) -> Vector:
        return jax.jvp(lambda x: jax.grad(lagrangian)(x, *inputs), [x], [change])[1]

    push = jax.grad(lambda x: moving(partial(lagrangian, x), inputs, moves)[1])(x)
    return jax.lax.custom_linear_solve(
        product, -push, lambda _, b: jnp.where(is_free, inverse @ b, b), symmetric=True
    )


def _pseudo_inverse(symmetric: Matrix) -> Matrix:
    values, vectors, _ = eigh(symmetric)
    is_zero = jnp.abs(values) <= _SINGULAR * jnp.abs(values).max()
    return vectors * jnp.where(is_zero, 0, 1 / values) @ vectors.T
