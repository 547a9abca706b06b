"""Projected BFGS over a queue of problems.

Each pass of the loop evaluates once in every lane. A lane accepts its trial point or shortens its
step, so none waits for another's line search, and a lane that finishes takes the next problem.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmodal._compute.fusion import keep, total
from jaxmodal._compute.solvers.task import PLATEAU, Limits, Solution, Task, judge, slope

ITEMS_PER_LANE = 128  # a long queue, so that lanes are seldom idle at its end

_FIRST_INVERSE_HESSIAN = 0.1
_LONGEST_STEP = 1.0
_SHORTEST_STEP = 1e-10
_DOUBTFUL_STEP = 1e-5  # if even this is too long, the inverse Hessian has decayed and is reset
_AT_BOUND = 1e-6  # without a margin, a search can creep toward a bound for ever
_SUFFICIENT_DECREASE = 1e-4
_LEAST_CURVATURE = 0.4  # Powell's damping, as a share of the curvature that was expected
_SMOOTH = 1e-12  # a slope at which only rounding is left of the error
_FINAL_STEPS = 6  # at most, for each variable, on the way there
_ROUNDING = 1e-9  # a relative change of value too small to be trusted

Vector = Float[Array, "n lanes"]
Scalar = Float[Array, "lanes"]
Matrix = Float[Array, "n n lanes"]


class _Search(NamedTuple):
    """The best point so far, and the next to try."""

    x: Vector
    value: Scalar
    gradient: Vector
    inverse_hessian: Matrix
    trial: Vector
    fraction: Scalar  # of the quasi-Newton step that leads to the trial
    radius: Scalar
    evaluations: Scalar  # 0 marks a new problem; a float, like all else in the vector loops


class _Queue(NamedTuple):
    search: _Search
    serving: Int[Array, "lanes"]
    waiting: Int[Array, ""]  # the first item that no lane has taken
    results: Float[Array, "items+1 n+3"]  # the last row takes what idle lanes write
    final_steps: Scalar  # taken within the tolerance


def solve(
    task: Task,
    lanes: int,
    shared: Any,
    limits: Limits,
    start: Float[Array, "items n"],
    items: Any,
    count: Int[Array, ""],
) -> Solution:
    """Minimise the task for the first `count` items."""
    capacity, n = start.shape

    def load(batch: Any, serving: Int[Array, "lanes"]) -> Any:
        rows = jnp.minimum(serving, count - 1)
        return jax.tree.map(lambda x: jnp.moveaxis(x.at[rows].get(mode="clip"), 0, -1), batch)

    def advance(queue: _Queue) -> _Queue:
        first, item = keep(load((start, items), queue.serving))
        is_new = queue.search.evaluations == 0
        trial = keep(jnp.where(is_new, first, queue.search.trial))
        value, gradient = keep(task.evaluate(trial, shared, item))
        is_final = queue.final_steps > 0 if task.goes_to_rounding else False
        search = _learn(queue.search._replace(trial=trial), value, gradient, is_final)
        search = _propose(search, limits)

        steepness = keep(slope(search.x, search.value, search.gradient, limits))
        going, final_steps = steepness > task.tolerance, queue.final_steps
        if task.goes_to_rounding:
            final_steps += ~going
            is_near = total((search.trial - search.x) ** 2) < PLATEAU**2
            going |= (steepness > _SMOOTH) & is_near & (final_steps < _FINAL_STEPS * (n + 1))
        going &= search.radius > _SHORTEST_STEP * jnp.where(is_final, 1e-4, 1)
        going &= jnp.isfinite(search.value) & (search.evaluations < limits.evaluations)
        row = jnp.vstack([search.x, search.value, steepness, search.evaluations])
        target = jnp.where(queue.serving < count, queue.serving, capacity)
        place = queue.waiting + jnp.cumsum(~going, dtype=jnp.int32)
        return _Queue(
            search._replace(evaluations=jnp.where(going, search.evaluations, 0)),
            jnp.where(going, queue.serving, place - 1),
            place[-1],
            queue.results.at[target].set(row.T, mode="promise_in_bounds"),
            final_steps * going if task.goes_to_rounding else final_steps,
        )

    vector, scalar = jnp.zeros((n, lanes)), jnp.zeros(lanes)
    idle = _Search(vector, scalar, vector, jnp.zeros((n, n, lanes)), vector, scalar, scalar, scalar)
    serving = jnp.arange(lanes, dtype=jnp.int32)
    queue = _Queue(idle, serving, jnp.int32(lanes), jnp.zeros((capacity + 1, n + 3)), scalar)
    results = jax.lax.while_loop(lambda q: q.serving.min() < count, advance, queue).results[:-1]
    value, steepness, evaluations = results[:, n:].T
    status = judge(task, value, steepness, evaluations >= limits.evaluations)
    return Solution(results[:, :n], value, status, evaluations.astype(int))


def _learn(search: _Search, value: Scalar, gradient: Vector, is_final: Any) -> _Search:
    """Accept or reject the trial point, given its value and gradient."""
    is_new = search.evaluations == 0
    step = keep(search.trial - search.x)
    slope_before, slope_after = total(search.gradient * step), total(gradient * step)
    length = keep(jnp.sqrt(total(step**2)))
    change = value - search.value
    # Near a minimum the values differ by rounding only, and the slopes tell the change better.
    is_rounding = jnp.abs(change) < _ROUNDING * (1 + jnp.abs(search.value))
    change = jnp.where(is_rounding, (slope_before + slope_after) / 2, change)
    improved = (change < _SUFFICIENT_DECREASE * jnp.minimum(slope_before, 0)) & jnp.isfinite(
        value + slope_after
    )
    accept = keep(is_new | improved)

    parabola_minimum = -slope_before / (2 * (change - slope_before))
    shorter = length * jnp.where(parabola_minimum > 0.1, jnp.minimum(parabola_minimum, 0.5), 0.1)
    longer = jnp.minimum(jnp.maximum(search.radius, 2 * length), _LONGEST_STEP)
    updated = _update(search, step, gradient, slope_before, slope_after, accept)
    first = _FIRST_INVERSE_HESSIAN * jnp.eye(len(step))[:, :, None]
    reset = keep(is_new | ~(accept | is_final) & (length < _DOUBTFUL_STEP))
    return keep(
        search._replace(
            x=jnp.where(accept, search.trial, search.x),
            value=jnp.where(accept, value, search.value),
            gradient=jnp.where(accept, gradient, search.gradient),
            inverse_hessian=jnp.where(reset, first, updated),
            radius=jnp.where(is_new, _LONGEST_STEP, jnp.where(accept, longer, shorter)),
            evaluations=search.evaluations + 1,
        )
    )


def _update(
    search: _Search,
    step: Vector,
    gradient: Vector,
    slope_before: Scalar,
    slope_after: Scalar,
    accept: Bool[Array, "lanes"],
) -> Matrix:
    """The damped BFGS update, over the variables that moved."""
    curvature = slope_after - slope_before
    expected = -search.fraction * slope_before
    least = _LEAST_CURVATURE * expected
    weight = keep(jnp.where(curvature < least, (expected - least) / (expected - curvature), 1.0))
    y = weight * (gradient - search.gradient) - (1 - weight) * search.fraction * search.gradient
    y = keep(jnp.where(step != 0, y, 0.0))
    rho = keep(1 / jnp.maximum(curvature, least))
    hy = total(search.inverse_hessian * y[:, None])
    u = rho * ((1 + rho * total(y * hy)) / 2 * step - hy)
    u = keep(jnp.where(accept & (expected > 0), u, 0.0))
    # The matrix is symmetric. Transposing it stops an in-place update, which does not vectorise.
    return search.inverse_hessian.swapaxes(0, 1) + u[:, None] * step + step[:, None] * u


def _propose(search: _Search, limits: Limits) -> _Search:
    """The quasi-Newton step over the variables that no bound holds, cut to the radius and box."""
    x, gradient = search.x, search.gradient
    lower, upper = limits.lower[:, None], limits.upper[:, None]
    bound = jnp.where(gradient > 0, lower, upper)
    held = (jnp.abs(x - bound) < _AT_BOUND) & (gradient != 0)
    downhill = keep(jnp.where(held, 0.0, -gradient))
    direction = keep(jnp.where(held, 0.0, total(search.inverse_hessian * downhill[:, None])))
    fraction = keep(jnp.minimum(1, search.radius / jnp.sqrt(total(direction**2))))
    trial = jnp.where(held, bound, jnp.clip(x + fraction * direction, lower, upper))
    return search._replace(trial=trial, fraction=fraction)
