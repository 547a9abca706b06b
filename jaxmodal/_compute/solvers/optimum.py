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
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float

from jaxmodal._compute.implicit import implicit
from jaxmodal._compute.lanes import plain_lanes, platform
from jaxmodal._compute.solvers.batch import solver_module
from jaxmodal._compute.solvers.newton import Polished, polish
from jaxmodal._compute.solvers.task import Limits, Solution, Task
from jaxmodal._status import Status

Vector = Float[Array, "n"]
Plan = Callable[[int], tuple[Any, ...]]  # for so many searches: whether tuned, and the lanes


def optimum(
    task: Task, item: Any, start: Vector, limits: Limits, solver: str, plan: Plan | None = None
) -> Solution:
    """Minimise `task.function(x, None, item)`. The solution has no axis of items.

    Without a `plan`, the function may use traced values. With one, all must be in the item.
    """
    if plan is None:
        task, item = _with_closure_as_item(task, start, item)
    one = jax.tree.map(lambda x: jnp.asarray(x)[None], (start, item))
    searched = _queued(partial(_search, task, solver, plan))(*jax.lax.stop_gradient((limits, one)))
    found, polished = jax.tree.map(lambda x: x[0], searched)
    held = jnp.where(polished.x >= limits.upper, limits.upper, polished.x)
    held = jnp.where(polished.x <= limits.lower, limits.lower, held)
    leaves, tree = jax.tree.flatten((polished, held, item))
    x = implicit(polished.x, leaves, partial(_tangent, task, tree))
    return found._replace(x=x, value=task.function(x, None, item))


def _with_closure_as_item(task: Task, start: Vector, item: Any) -> tuple[Task, Any]:
    traced = jax.make_jaxpr(lambda x: task.function(x, None, item))(start)

    def function(x: Vector, _: None, closure: list[Array]) -> Float[Array, ""]:
        return jax.core.eval_jaxpr(traced.jaxpr, closure, x)[0]

    return Task(function, tolerance=task.tolerance), traced.consts


def _queued(search: Callable[[Limits, Any], Any]) -> Callable[[Limits, Any], Any]:
    """The search, for which `vmap` lengthens the items' axis. A leaf of length 1 serves all."""
    queued = custom_vmap(search)

    @queued.def_vmap
    def joined(size: int, is_batched: list[Any], limits: Limits, items: Any) -> tuple[Any, Any]:
        count = items[0].shape[is_batched[1][0]]

        def flat(x: Array, has_batch: bool, is_start: bool = False) -> Array:
            if not (has_batch or is_start or len(x) > 1):
                return x
            each = x.shape[1 + has_batch :]
            return jnp.broadcast_to(x, (size, count, *each)).reshape(size * count, *each)

        if any(is_batched[0]):  # a queue has one box
            marks = tuple(is_batched)
            pick = lambda k: jax.tree.map(lambda x, on: x[k] if on else x, (limits, items), marks)  # noqa: E731
            results = _over_items(lambda k: queued(*pick(k)), jnp.arange(size))
        else:
            starts = flat(items[0], is_batched[1][0], is_start=True)
            results = queued(limits, (starts, jax.tree.map(flat, items[1], is_batched[1][1])))
            results = jax.tree.map(lambda x: x.reshape(size, count, *x.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    return queued


def _search(
    task: Task, solver: str, plan: Plan | None, limits: Limits, items: tuple[Array, Any]
) -> tuple[Solution, Polished]:
    (starts, item), count = items, len(items[0])
    if not count:
        one = jax.tree.map(lambda x: jnp.zeros((1, *x.shape[1:]), x.dtype), items)
        return jax.tree.map(lambda x: x[:0], _search(task, solver, plan, limits, one))
    is_tuned, lanes, *_ = plan(count) if plan else (False, plain_lanes(count))
    leaves, tree = jax.tree.flatten(item)
    shared = [x[0] if len(x) == 1 else None for x in leaves]
    own = [None if len(x) == 1 else x for x in leaves]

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
    solve = solver_module(solver).solve
    found = solve(split, min(lanes, count), shared, limits, starts, own, jnp.int32(count))

    def finish(each: tuple[Vector, Array, Any]) -> Polished:
        x, status, own = each
        return polish(partial(split.curvature, shared, own), x, limits, status == Status.CONVERGED)

    return found, _over_items(finish, (found.x, found.status, own))


def _over_items(function: Callable[[Any], Any], items: Any) -> Any:
    """In turn on a CPU, so that no loop waits for another; at once on a GPU."""
    return jax.lax.map(function, items) if platform() == "cpu" else jax.vmap(function)(items)


def _tangent(
    task: Task, tree: Any, x: Vector, leaves: list[Array], moves: dict[int, Array]
) -> Vector:
    """The change that keeps x a minimum."""
    (_, is_free, inverse), _, _ = jax.tree.unflatten(tree, leaves)

    def stationarity(x: Vector, moved: dict[int, Array]) -> Vector:
        _, held, item = jax.tree.unflatten(tree, (moved.get(*each) for each in enumerate(leaves)))
        gradient = jax.grad(task.function)(jnp.where(is_free, x, held), None, item)
        return jnp.where(is_free, gradient, x - held)

    def product(change: Vector) -> Vector:
        return jax.jvp(partial(stationarity, moved={}), [x], [change])[1]

    _, push = jax.jvp(partial(stationarity, x), [{k: leaves[k] for k in moves}], [moves])
    return jax.lax.custom_linear_solve(
        product, -push, lambda _, b: jnp.where(is_free, inverse @ b, b), symmetric=True
    )
