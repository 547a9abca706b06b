"""The library's solvers, for a function of the user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree, Shaped

from jaxmodal._compute.chunks import map_chunks
from jaxmodal._compute.joined import in_turn
from jaxmodal._compute.lanes import compiled, plain_lanes, platform
from jaxmodal._compute.precision import require_x64
from jaxmodal._compute.solvers.batch import check_inside, checked_box, make_limits, solve_batch
from jaxmodal._compute.solvers.optimum import optimum
from jaxmodal._compute.solvers.task import NOT_JAX, Limits, Solution, Task
from jaxmodal._compute.tracing import is_compiling, pin
from jaxmodal._compute.variables import Variables, is_array
from jaxmodal._errors import InputError, is_traced
from jaxmodal._status import Status, as_statuses

_FAINT = 0.01  # slopes over 1 + |value|, below which the tolerance would be too coarse

Units = tuple[Any, Any]  # what is taken from a function, and what it is then divided by


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Minimum:
    """Where each search of a batch ended, with its `Status` and its number of evaluations.

    Under a JAX transform the fields are JAX arrays, and `status` holds the codes.
    """

    x: PyTree[Float[Any, "batch ..."]]
    value: Float[Any, "batch"]
    status: Shaped[Any, "batch"]
    evaluations: Int[Any, "batch"]

    @property
    def converged(self) -> Bool[Any, "batch"]:
        """Which searches ended at a minimum."""
        return self.status == Status.CONVERGED


def minimize(
    function: Callable[[Any, Any], Any],
    start: Any,
    batch: Any,
    bounds: Any,
    *,
    solver: str = "bfgs",
    max_evaluations: int | None = None,
) -> Minimum:
    """Minimise `function(x, item)` within bounds, for every item of a batch.

    It works under `jax.jit`, `jax.vmap` and `jax.grad`. Derivatives pass through the minimum, by
    the batch, the bounds and any traced value that the function uses.

    Args:
        function: A JAX function that returns a scalar. JAX differentiates it. A search ends
            at a gradient of 1e-6 (1 + |value|). One whose slopes around the start are far less
            than that sum is first shifted to 0 and scaled up.
        start: The first x for every item: an array, or a pytree of them. Steps are at most 1
            long, so scale x to vary by a few units, as logarithms do.
        batch: A pytree whose leaves share a leading axis, such as a batch from `make_problem`.
        bounds: A finite (lowest, highest) pair for each entry of x. Leading axes may be left out.
            For a pytree: one pair for all of it, or the same pytree of bounds.
        solver: "bfgs", "jaxopt" or "optax".
        max_evaluations: The budget for one item.
    """
    is_transformed = is_traced(start, batch, bounds) or is_compiling()
    if is_transformed:
        require_x64()
    with jax.enable_x64(True):
        variables, first = Variables.flatten("start", start)
        lower, upper = _flat_box(bounds, variables)
        check_inside(first, lower, upper)
        limits = make_limits(lower, upper, max_evaluations)
        batch = jax.tree.map(jnp.asarray if is_transformed else np.asarray, batch)
        length = _length(batch)

        def flat(x: Float[Array, "n"], shared: None, item: Any) -> Float[Array, ""]:
            return function(variables.unflatten(x), item)

        first_item = jax.tree.map(lambda leaf: leaf[0], batch)
        try:
            pinned = pin(flat, first, None, first_item, identity=function)
        except jax.errors.JAXTypeError as error:
            raise InputError(f"function must be a JAX function (x, item), {NOT_JAX}") from error
        if getattr(pinned.returns, "shape", None) != ():
            raise InputError(f"function must return a scalar, not {pinned.returns}")
        if is_transformed or pinned.has_tracers:

            def search(item: Any) -> tuple[Solution, Units]:
                inside = jnp.clip(first, lower, upper)
                units = jax.lax.stop_gradient(_units(flat, inside, limits, item))
                return optimum(Task(_Rescaled(flat)), (item, units), inside, limits, solver), units

            (x, value, status, evaluations), units = jax.vmap(search)(batch)
        else:
            inside, measure = (
                np.clip(first, lower, upper),
                compiled(_all_units, platform(), "function", hasty=True),
            )
            lanes, starts = plain_lanes(length), np.tile(inside, (length, 1))
            units = map_chunks(
                lambda items, _: measure(pinned, inside, limits, items), batch, 16 * lanes
            )
            x, value, codes, evaluations = solve_batch(
                solver, Task(_Rescaled(pinned)), lanes, None, limits, starts, (batch, units)
            )
            status = as_statuses(codes)
    if pinned.has_tracers:
        require_x64()
    return Minimum(variables.unflatten(x), units[0] + units[1] * value, status, evaluations)


@dataclass(frozen=True)
class _Rescaled:
    function: Callable[..., Any]

    def __call__(self, x: Float[Array, "n"], _: None, item: tuple[Any, Units]) -> Float[Array, ""]:
        own, (offset, size) = item
        return (self.function(x, None, own) - offset) / size


def _units(function: Callable[..., Any], x: Float[Array, "n"], box: Limits, item: Any) -> Units:
    """The start may be near the minimum, so the slopes a step to either side count too."""
    step = np.cos(np.arange(len(x)) + 0.5) / np.sqrt(len(x))
    points = jnp.clip(x + np.outer([0, 1, -1], step), box.lower, box.upper)
    values, slopes = jax.lax.map(lambda x: jax.value_and_grad(function)(x, None, item), points)
    size = jnp.where(jnp.isfinite(slopes), jnp.abs(slopes), 0).max()
    is_faint = (size > 0) & (size < _FAINT * (1 + jnp.abs(values[0]))) & jnp.isfinite(values[0])
    return jnp.where(is_faint, values[0], 0.0), jnp.where(is_faint, size, 1.0)


def _all_units(function: Callable[..., Any], x: Array, box: Limits, items: Any) -> Units:
    return in_turn(lambda item: _units(function, x, box, item), items)


def _flat_box(bounds: Any, variables: Variables) -> tuple[Any, Any]:
    try:
        is_shared = is_array(bounds) and (len(variables.shapes) == 1 or np.shape(bounds[0]) == ())
        parts = (
            [bounds] * len(variables.shapes) if is_shared else variables.tree.flatten_up_to(bounds)
        )
    except (ValueError, TypeError, IndexError):
        raise InputError(
            "bounds must be one (lowest, highest) pair, or a pytree like start with the bounds "
            "of each leaf"
        ) from None
    boxes = [checked_box(*each) for each in zip(parts, variables.shapes, strict=True)]
    lower, upper = (Variables.join(side) for side in zip(*boxes, strict=True))
    return lower, upper


def _length(batch: Any) -> int:
    lengths = {leaf.shape[:1] for leaf in jax.tree.leaves(batch)}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        raise InputError(
            f"every leaf of batch must have the same leading axis of items, not {sorted(lengths)}; "
            "for one search, give a batch of one, such as np.zeros(1) or shapes[None]"
        )
    return lengths.pop()[0]
