"""What every solver takes and returns, and the one rule by which they are judged."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmodal._compute.fusion import total
from jaxmodal._status import Status

_TOLERANCE_AT_ROUNDING = 1e-3  # the `slope` that will do when a solver can find no lower point
PLATEAU = 0.02  # where the slope is within tolerance, a minimum further off than this is on a flat
# Why a user's function could not be traced.
NOT_JAX = "but it needs plain numbers: use jax.numpy for NumPy and math, and jnp.where for `if`"


@dataclass(frozen=True)
class Task:
    """A function `(x, shared, item) -> scalar` to minimise over the vector x, for many items.

    `tuned`, if given, is its value and gradient for many items at once, with the lanes last.
    A search ends when its `slope` is within `tolerance`. If it `goes_to_rounding`, "bfgs" then
    takes the few short steps that make the minimum a smooth function of the data.
    """

    function: Callable[[Any, Any, Any], Any]
    tuned: Callable[[Any, Any, Any], Any] | None = None
    tolerance: float = 1e-6
    goes_to_rounding: bool = False

    def with_shared(self, shared: Any) -> "Task":
        """The same, with that argument fixed."""
        function, tuned = self.function, self.tuned
        fixed = None if tuned is None else lambda x, _, items: tuned(x, shared, items)
        return Task(lambda x, _, item: function(x, shared, item), fixed, self.tolerance)

    def evaluate(
        self, x: Float[Array, "n lanes"], shared: Any, items: Any
    ) -> tuple[Float[Array, "lanes"], Float[Array, "n lanes"]]:
        """The value and gradient in every lane."""
        plain = jax.vmap(jax.value_and_grad(self.function), (-1, None, -1), -1)
        return (self.tuned or plain)(x, shared, items)


class Limits(NamedTuple):
    """The box and the budget, which all items share."""

    lower: Float[Array, "n"]
    upper: Float[Array, "n"]
    evaluations: Int[Array, ""]


class Solution(NamedTuple):
    """Where each item's search ended: JAX arrays inside a solver, NumPy arrays after it."""

    x: Float[Any, "items n"]
    value: Float[Any, "items"]
    status: Int[Any, "items"]
    evaluations: Int[Any, "items"]


def slope(
    x: Float[Array, "n *lanes"],
    value: Float[Array, "*lanes"],
    gradient: Float[Array, "n *lanes"],
    limits: Limits,
) -> Float[Array, "*lanes"]:
    """How far from a bounded minimum: the relative gradient, as far as the box lets it act."""
    lower, upper = (bound.reshape(-1, *[1] * value.ndim) for bound in limits[:2])
    relative = gradient / (1 + jnp.abs(value))
    return jnp.sqrt(total(jnp.clip(relative, x - upper, x - lower) ** 2))


def judge(
    task: Task,
    value: Float[Array, "*lanes"],
    slope: Float[Array, "*lanes"],
    exhausted: Bool[Array, "*lanes"],
) -> Int[Array, "*lanes"]:
    """The status of a search that has ended."""
    converged = slope <= jnp.where(exhausted, task.tolerance, _TOLERANCE_AT_ROUNDING)
    failure = jnp.where(exhausted, Status.MAX_EVALUATIONS, Status.STALLED)
    status = jnp.where(converged, Status.CONVERGED, failure)
    return jnp.where(jnp.isfinite(value + slope), status, Status.NOT_FINITE)


def iterate(going: Callable[[Any], Array], step: Callable[[Any], Any], first: Any) -> Any:
    """`lax.while_loop` for a search under `vmap`, where finished lanes run on with the others.

    At a minimum a line search fails slowly and holds up every lane, so they repeat step one.
    """

    def body(state: Any) -> Any:
        return step(jax.tree.map(partial(jnp.where, going(state)), state, first))

    return jax.lax.while_loop(going, body, first)


def conclude(
    task: Task,
    function: Callable[[Array], Array],
    x: Float[Array, "n"],
    evaluations: Int[Array, ""],
    limits: Limits,
) -> Solution:
    """Check where another library's search ended, instead of trusting its own report."""
    x = jnp.clip(x, limits.lower, limits.upper)
    value, gradient = jax.value_and_grad(function)(x)
    steepness = slope(x, value, gradient, limits)
    status = judge(task, value, steepness, evaluations >= limits.evaluations)
    return Solution(x, value, status, evaluations.astype(int))
