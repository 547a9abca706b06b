"""One hand-derived gradient against reverse mode, forward mode and finite differences."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmodal._compute.variables import Variables
from jaxmodal._errors import InputError, is_traced, traced_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TOLERANCE = 1e-9
_ROUNDINGS = 100  # of the condition number: the error that an ill-conditioned case may show
_NEARBY = 1e-3  # the relative move of x that gives a vanishing gradient its scale
_NOTICED = 0.1  # an entry is checked if an error of this share of it would fail
STEPS = np.logspace(-1, -14, 27)


@dataclass(frozen=True, eq=False, repr=False)
class GradientCheck:
    """The relative errors of a hand-derived gradient. It is true if the gradient passed.

    Attributes:
        reverse, forward: The error against each mode of autodiff.
        finite_difference: The error against central differences at their best step.
        tolerance: The limit for autodiff. That for finite differences is its square root.
        steps, step_errors: The finite-difference error at each relative step.
        unchecked: The entries of x whose derivatives are too small beside the others to be checked.
    """

    reverse: float
    forward: float
    finite_difference: float
    tolerance: float
    steps: Float[np.ndarray, "steps"]
    step_errors: Float[np.ndarray, "steps"]
    unchecked: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether all three errors are within tolerance. NaN fails."""
        agrees = self.reverse <= self.tolerance and self.forward <= self.tolerance
        return agrees and self.finite_difference <= self.tolerance**0.5

    def plot(self, axes: Axes | None = None) -> Figure:
        """The finite-difference error against the step, beside the errors of autodiff."""
        from jaxmodal._analysis.gradients.figure import plot_check  # Matplotlib is slow to import

        return plot_check(self.steps, self.step_errors, self.reverse, self.forward, axes)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        some = ", ".join(self.unchecked[:5]) + ", ..." * (len(self.unchecked) > 5)
        return (
            f"{'passed' if self.passed else 'FAILED'}: reverse {self.reverse:.1e}, forward "
            f"{self.forward:.1e} (limit {self.tolerance:.0e}), finite differences "
            f"{self.finite_difference:.1e} (limit {self.tolerance**0.5:.0e})"
            + (f"; too small to be checked: the derivatives by {some}" if some else "")
        )


class References(NamedTuple):
    """A function's value, and its Jacobian by each independent means."""

    value: Float[Array, "*out"]
    reverse: Float[Array, "*out n"]
    forward: Float[Array, "*out n"]
    nearby: Float[Array, "*out n"]
    differences: Float[Array, "steps n *out"]


def check_gradient(
    function: Callable[..., Any],
    gradient: Callable[..., Any],
    x: Any,
    *args: Any,
    condition: float = 1.0,
) -> GradientCheck:
    """Check a hand-derived `gradient(x, *args)` of the JAX function `function(x, *args)`.

    For a function that returns an array, `gradient` returns the Jacobian, output axes first. It
    may be written in NumPy. `condition` is the condition number of any system that `function`
    solves; the tolerance is 1e-9, or 100 x `condition` x machine epsilon if that is more.

    `x` may be a pytree. `gradient` then returns the same pytree, as `jax.jacrev` does.
    """
    if is_traced(x, args):
        raise traced_error("x or an argument")
    variables, point = Variables.flatten("x", x)
    if not 1 <= condition < 1e13:
        raise InputError("condition must be at least 1 and below 1e13")

    def flat(x: Array) -> Array:
        return function(variables.unflatten(x), *args)

    with jax.enable_x64(True):
        claimed = gradient(variables.unflatten(point.copy()), *args)
        try:
            found = jax.jit(lambda x: references(flat, x))(point)
        except jax.errors.ConcretizationTypeError:  # the function branches in Python
            found = references(flat, point, _map_in_python)
        except jax.errors.TracerArrayConversionError as error:
            raise InputError("function must be written in jax.numpy, not NumPy") from error
    claimed = _flat_jacobian(claimed, variables, found.value.shape)
    return compare(claimed, found, point, condition, variables.names("x"))


def _flat_jacobian(claimed: Any, variables: Variables, outputs: tuple[int, ...]) -> np.ndarray:
    try:
        leaves = [np.asarray(x, dtype=float) for x in variables.tree.flatten_up_to(claimed)]
    except (ValueError, TypeError) as error:
        raise InputError(f"the gradient must be numbers, laid out as x is: {error}") from None
    for leaf, shape in zip(leaves, variables.shapes, strict=True):
        if leaf.shape != outputs + shape:
            raise InputError(f"the gradient has shape {leaf.shape}; expected {outputs + shape}")
    return np.concatenate([leaf.reshape(*outputs, -1) for leaf in leaves], axis=-1)


def references(
    function: Callable[[Array], Array], x: Any, map_over: Callable[..., Any] = jax.lax.map
) -> References:
    """Differentiate in every way, with x flattened."""
    shape, x = jnp.shape(x), jnp.ravel(x)

    def flat(x: Float[Array, "n"]) -> Array:
        return jnp.asarray(function(x.reshape(shape)))

    def central_difference(index: Array) -> Array:
        step, entry = jnp.divmod(index, len(x))
        move = jnp.zeros_like(x).at[entry].set(jnp.asarray(STEPS)[step] * _size(x)[entry])
        ends = jnp.stack([x + move, x - move])
        above, below = map_over(flat, ends)
        return (above - below) / (ends[0] - ends[1])[entry]

    reach = _NEARBY * jnp.where(x != 0, jnp.abs(x), 1) * jnp.cos(jnp.arange(len(x)))
    value, forward, reverse = map_over(partial(jacobians, flat), jnp.stack([x, x + reach]))
    differences = map_over(central_difference, jnp.arange(len(STEPS) * len(x)))
    differences = differences.reshape(len(STEPS), len(x), *differences.shape[1:])
    return References(value[0], reverse[0], forward[0], forward[1], differences)


def jacobians(
    function: Callable[[Array], Array], x: Float[Array, "n"]
) -> tuple[Array, Array, Array]:
    """The value, and the Jacobian by forward and by reverse mode, from one trace."""
    value, linear = jax.linearize(function, x)
    seeds = jnp.eye(value.size, dtype=value.dtype).reshape(-1, *value.shape)
    (reverse,) = jax.vmap(jax.linear_transpose(linear, x))(seeds)
    return value, jax.vmap(linear, out_axes=-1)(jnp.eye(len(x))), reverse.reshape(*value.shape, -1)


def compare(
    claimed: Any, found: References, x: Any, condition: float, names: Sequence[str] = ()
) -> GradientCheck:
    """Errors in the largest-entry norm, relative to a scale that does not vanish at a minimum."""
    value, reverse, forward, nearby, differences = map(np.asarray, found)
    claimed = np.reshape(claimed, reverse.shape)
    size = _size(np.ravel(x))  # so that large variables, with their small derivatives, count too
    candidates = (reverse * size, nearby * size, _NEARBY * value)
    scale = max(np.abs(each).max(initial=1e-300, where=np.isfinite(each)) for each in candidates)
    tolerance = max(TOLERANCE, float(_ROUNDINGS * condition * np.finfo(float).eps))
    largest = np.maximum(abs(reverse), abs(claimed)).reshape(-1, len(size)).max(axis=0)
    is_lost = (largest > 0) & (_NOTICED * largest * size / scale < tolerance)

    with np.errstate(all="ignore"):
        by_step = np.abs(np.moveaxis(differences, 1, -1) - claimed) * size / scale
        by_step = by_step.reshape(len(STEPS), -1, len(size)).max(axis=1)
        by_step[np.isnan(by_step)] = np.inf  # a long step may leave the function's domain
        return GradientCheck(
            reverse=float(np.max(np.abs(reverse - claimed) * size / scale)),
            forward=float(np.max(np.abs(forward - claimed) * size / scale)),
            finite_difference=float(by_step.min(axis=0).max()),
            tolerance=tolerance,
            steps=STEPS.copy(),
            step_errors=by_step.max(axis=1),
            unchecked=tuple(compress(names, is_lost)),
        )


def _size(x: Any) -> Any:
    return abs(x).clip(min=1)


def _map_in_python(function: Callable[[Array], Any], xs: Array) -> Any:
    return jax.tree.map(lambda *each: jnp.stack(each), *map(function, xs))
