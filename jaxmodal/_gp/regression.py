"""One Gaussian process per mode: its likelihood (Eq. 10) and its posterior (Eqs. 6 and 7)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmodal._compute.linalg import cholesky, solve_lower
from jaxmodal._compute.precision import require_x64
from jaxmodal._compute.small import mapped
from jaxmodal._compute.tracing import is_compiling
from jaxmodal._errors import InputError
from jaxmodal._gp.kernel_choice import KERNELS, hyperparameter_names, pinned_kernel, takes
from jaxmodal._gp.problem import Mode, Problem, Theta

_MOST_AT_ONCE = 4_000_000  # kernel entries

Shapes = Float[Array, "stations modes"]
LogTheta = Float[ArrayLike, "modes hyperparameters"]
Function = TypeVar("Function", bound=Callable[..., Any])


class Conditioned(NamedTuple):
    """What Eqs. 6, 7 and 10 share, for one mode."""

    number: Mode  # from 0
    theta: Theta
    observed: Bool[Array, "points"]
    cholesky: Float[Array, "points points"]  # L, where L Lᵀ = C + σ²I
    whitened: Float[Array, "points"]  # L⁻¹ y


def jit_by_kernel(function: Function, static_argnames: str | None = None) -> Function:
    """`jax.jit` for a function of `(log_theta, problem, ...)` that sees a changed kernel.

    Plain `jax.jit` would keep the old value of a global or attribute that a user's kernel reads.
    """
    compiled = jax.jit(function, static_argnames=static_argnames)

    @wraps(function)
    def call(log_theta: LogTheta, problem: Problem, *args: Any, **options: Any) -> Any:
        if problem.kernel in KERNELS.values():
            return compiled(log_theta, problem, *args, **options)
        if not is_compiling():
            count = checked_log_theta(log_theta, problem).shape[1] // len(problem.DIRECTIONS)
            kernel = pinned_kernel(problem.kernel, count)
            if not getattr(kernel, "has_tracers", False):
                return compiled(log_theta, replace(problem, kernel=kernel), *args, **options)
        return function(log_theta, problem, *args, **options)

    return cast(Function, call)


@jit_by_kernel
def nlml(log_theta: LogTheta, problem: Problem) -> Float[Array, "modes"]:
    """The negative log marginal likelihood of each mode, as Eq. 10 has it.

    That counts the virtual zeros as data, on the normalised scale, so it cannot compare kernels or
    scalings. `log_evidence` can.
    """
    return jax.vmap(mode_nlml)(condition(log_theta, problem))


@jit_by_kernel
def log_evidence(log_theta: LogTheta, problem: Problem) -> Float[Array, "modes"]:
    """log p(readings) of each mode: given the supports, and in the user's units."""
    if problem.virtual is None:
        raise InputError("this problem does not say which points are virtual; use make_problem")
    modes = condition(log_theta, problem)
    # Each row of the factor gives its point's density given the earlier ones.
    spread = jnp.diagonal(modes.cholesky, axis1=1, axis2=2) * problem.scale[:, None]
    densities = -(modes.whitened**2 + jnp.log(2 * jnp.pi)) / 2 - jnp.log(spread)
    return jnp.where(modes.observed, densities, 0)[:, problem.virtual :].sum(axis=1)


@jit_by_kernel
def posterior(log_theta: LogTheta, problem: Problem) -> tuple[Shapes, Shapes]:
    """The mean (Eq. 6) and standard deviation (Eq. 7) at every station, in the user's units."""
    one_mode = lambda mode: (mode_mean(problem, mode), _mode_variance(problem, mode))  # noqa: E731
    mean, variance = over_modes(one_mode, log_theta, problem)
    return problem.as_shapes(mean), problem.as_shapes(safe_sqrt(variance))


def over_modes(
    function: Callable[[Conditioned], Any], log_theta: LogTheta, problem: Problem
) -> Any:
    """A function of each mode, with the modes last. Very large ones go in turn, to save memory."""
    at_once = problem.values.size * len(problem.stations) <= _MOST_AT_ONCE
    results = mapped(function, condition(log_theta, problem), at_once)
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), results)


def condition(log_theta: LogTheta, problem: Problem) -> Conditioned:
    """Factorise every mode's covariance. Each field gets a leading axis of modes."""

    def one_mode(mode: Mode, theta: Theta, values: Array, noise: Array, seen: Array) -> Conditioned:
        noisy = problem.among_points(theta, mode) + jnp.diag(noise)
        # A missing value becomes an independent unit normal at 0, which informs nothing.
        factor = cholesky(jnp.where(seen[:, None] & seen, noisy, jnp.eye(len(values))))
        return Conditioned(mode, theta, seen, factor, solve_lower(factor, values))

    theta = jnp.exp(checked_log_theta(log_theta, problem))
    data = problem.values.T, problem.variance.T, problem.observed.T
    return jax.vmap(one_mode)(jnp.arange(len(theta)), theta, *data)


def mode_nlml(mode: Conditioned) -> Float[Array, ""]:
    """Eq. 10."""
    return (
        mode.whitened @ mode.whitened / 2
        + jnp.log(jnp.diag(mode.cholesky)).sum()
        + mode.observed.sum() / 2 * jnp.log(2 * jnp.pi)
    )


def mode_mean(problem: Problem, mode: Conditioned) -> Float[Array, "freedoms"]:
    """Eq. 6."""
    alpha = solve_lower(mode.cholesky, mode.whitened, transposed=True)
    return alpha @ _cross_covariance(problem, mode, problem.stations)


def _mode_variance(problem: Problem, mode: Conditioned) -> Float[Array, "freedoms"]:
    """Eq. 7."""
    at_station = jax.vmap(lambda x: jnp.diag(problem.between(mode.theta, mode.number, x, x)))
    prior = at_station(problem.stations[:, None]).ravel()
    return prior - jnp.sum(explained(problem, mode, problem.stations) ** 2, axis=0)


def explained(problem: Problem, mode: Conditioned, heights: Array) -> Float[Array, "points n"]:
    """L⁻¹K. Its square is the covariance at these heights that the data take away."""
    return solve_lower(mode.cholesky, _cross_covariance(problem, mode, heights))


def _cross_covariance(
    problem: Problem, mode: Conditioned, heights: Array
) -> Float[Array, "points n"]:
    cross = problem.from_points(mode.theta, mode.number, heights)
    return jnp.where(mode.observed[:, None], cross, 0.0)


def safe_sqrt(variance: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """A root whose value and gradient are 0 where rounding has left no variance. NaN stays."""
    none_left = variance <= 0
    return jnp.where(none_left, 0.0, jnp.sqrt(jnp.where(none_left, 1.0, variance)))


def checked_log_theta(log_theta: ArrayLike, problem: Problem) -> Float[Array, "modes n"]:
    """Shape errors, raised while tracing."""
    require_x64()
    if problem.values.ndim != 2:
        raise InputError("this problem is a batch; map the function over it with jax.vmap")
    log_theta = jnp.asarray(log_theta, dtype=float)
    modes, directions = problem.values.shape[1], len(problem.DIRECTIONS)
    count, rest = divmod(log_theta.shape[-1] if log_theta.ndim == 2 else 0, directions)
    if log_theta.shape[:-1] != (modes,) or rest or not takes(problem.kernel, count):
        names = [x + y for y in problem.DIRECTIONS for x in hyperparameter_names(problem.kernel)]
        raise InputError(
            f"log_theta has shape {log_theta.shape}; expected {(modes, len(names))}: for each "
            f"mode, the logarithms of {', '.join(names)}"
        )
    return log_theta
