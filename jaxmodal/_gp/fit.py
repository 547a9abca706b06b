"""The whole of SOGP or CONS-SOGP as one JAX function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxmodal._compute.implicit import with_shortcut
from jaxmodal._compute.joined import as_batch, in_lanes
from jaxmodal._compute.precision import require_x64
from jaxmodal._compute.solvers.batch import make_limits
from jaxmodal._compute.solvers.optimum import Plan, optimum
from jaxmodal._compute.solvers.task import Limits, Solution, Task
from jaxmodal._errors import InputError, is_traced
from jaxmodal._gp.objective import ExtraPenalty
from jaxmodal._gp.penalty_choice import checked_penalty, pinned_penalty
from jaxmodal._gp.problem import Problem
from jaxmodal._gp.regression import posterior
from jaxmodal._gp.search import make_search
from jaxmodal._gp.tasks import (
    COUPLED,
    ONE_MODE,
    Data,
    Shared,
    kernel_entries,
    layout,
    tuned_posterior,
)
from jaxmodal._status import Status


class Fitted(NamedTuple):
    """What `fit` returns: a pytree of JAX arrays, with a leading axis for a batch.

    Attributes:
        log_theta: The logarithms of the hyperparameters at the optimum.
        mean, std: In the user's units.
        objective: Eq. 14 there, with any extra penalty.
        converged: If false, neither the fit nor its derivatives are those of an optimum.
        status: The `Status` code that says why.
    """

    log_theta: Float[Array, "modes hyperparameters"]
    mean: Float[Array, "stations modes"]
    std: Float[Array, "stations modes"]
    objective: Float[Array, ""]
    converged: Bool[Array, ""]
    status: Int[Array, ""]


def fit(
    problem: Problem,
    penalty: ArrayLike = 1000.0,
    extra_penalty: Callable[..., Any] | None = None,
    start: ArrayLike | str | None = None,
    bounds: ArrayLike | None = None,
    *,
    solver: str = "bfgs",
    max_evaluations: int | None = None,
) -> Fitted:
    """Minimise Eq. 14, and give the posterior there. It works under any JAX transform.

    Derivatives pass through the optimum by the implicit function theorem: by anything in the
    problem, by λ, by the bounds and by any traced value that `extra_penalty` uses.

    Args:
        problem: From `make_problem`; one realisation or a batch.
        penalty: λ. A plain 0 is SOGP, which fits each mode alone.
        extra_penalty, start, bounds, solver, max_evaluations: As for `expand`.
    """
    require_x64()
    if not isinstance(problem, Problem):
        raise InputError(f"fit takes the result of make_problem, not {type(problem).__name__}")
    if isinstance(penalty, str):
        raise InputError(f"penalty must be one number, not {penalty!r}; only jm.expand chooses it")
    if np.shape(penalty) != ():
        raise InputError(f"penalty must be one number, not {penalty!r}; jax.vmap sweeps it")
    weight: ArrayLike | None
    if is_traced(penalty):  # it cannot be refused, but the fit can fail
        weight = jnp.where(jnp.less(penalty, 0), jnp.nan, penalty)
    else:
        weight = checked_penalty(penalty, allows_auto=False) or None
    search = make_search(problem, start, bounds)
    problem = replace(problem, kernel=search.kernel)
    extra = pinned_penalty(extra_penalty, problem, len(search.names))
    limits = make_limits(jnp.log(search.lower), jnp.log(search.upper), max_evaluations)
    first = jnp.broadcast_to(jnp.log(search.start), (*problem.scale.shape, len(search.names)))

    # Compiled code would hold on to any tracer that a user's function has closed over.
    has_tracers = any(getattr(x, "has_tracers", False) for x in (extra, search.kernel))
    one = partial(
        _fit if has_tracers else _compiled_fit, extra, solver, has_tracers, weight, limits
    )
    for _ in problem.scale.shape[:-1]:
        one = jax.vmap(one)  # type: ignore[assignment]
    return one(problem, first)


def _fit(
    extra: ExtraPenalty | None,
    solver: str,
    has_tracers: bool,
    penalty: ArrayLike | None,
    limits: Limits,
    problem: Problem,
    start: Float[Array, "modes hyperparameters"],
) -> Fitted:
    arrays = {name: x for name, x in vars(problem).items() if isinstance(x, jax.Array | np.ndarray)}
    shared = Shared(replace(problem, **dict.fromkeys(arrays)), extra=extra)  # type: ignore[arg-type]
    sizes = len(problem.points), kernel_entries(problem, len(start))
    plan = None if has_tracers else partial(layout, *sizes, solver)
    lower, upper = (bound.reshape(start.shape) for bound in (limits.lower, limits.upper))

    def search(task: Task, item: Any, start: Array, lower: Array, upper: Array) -> Solution:
        box = Limits(lower, upper, limits.evaluations)
        return optimum(task.with_shared(shared), item, start, box, solver, plan)

    if penalty is None and extra is None:
        own = problem.measured | {"numbers": problem.mode_number_array()}
        by_mode = {name: jnp.moveaxis(x, -1, 0) for name, x in own.items()}
        each_mode = jax.vmap(lambda own, *box: search(ONE_MODE, arrays | own, *box))
        found = each_mode(by_mode, start, lower, upper)
        log_theta = found.x
    else:
        found = search(COUPLED, (arrays, penalty), *(x.T.ravel() for x in (start, lower, upper)))
        log_theta = found.x.reshape(-1, len(start)).T
    if plan is None or len(problem.DIRECTIONS) > 1:
        mean, std = posterior(log_theta, problem)
    else:
        plain = lambda x, arrays: posterior(x, shared.problem(arrays))  # noqa: E731
        quick = partial(as_batch, partial(_posteriors, shared, plan), None)
        mean, std = with_shortcut(plain, quick, log_theta, arrays)
    status = found.status.max()
    return Fitted(log_theta, mean, std, found.value.sum(), status == Status.CONVERGED, status)


def _posteriors(shared: Shared, plan: Plan, _: None, log_theta: Array, data: Data) -> Any:
    is_tuned, lanes, _ = plan(len(log_theta))
    if is_tuned:
        return in_lanes(partial(tuned_posterior, shared), lanes, log_theta, data)[:2]
    data = {name: jnp.broadcast_to(x, (len(log_theta), *x.shape[1:])) for name, x in data.items()}
    return jax.vmap(lambda x, data: posterior(x, shared.problem(data)))(log_theta, data)


_compiled_fit = jax.jit(_fit, static_argnums=(0, 1, 2))
