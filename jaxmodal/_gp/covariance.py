"""The posterior between stations, with no large matrix of stations by stations."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmodal._compute.linalg import cholesky, solve_lower
from jaxmodal._errors import ModalWarning, check_count
from jaxmodal._gp.problem import Problem
from jaxmodal._gp.regression import (
    Conditioned,
    LogTheta,
    condition,
    explained,
    jit_by_kernel,
    over_modes,
)

EXACT_STATIONS = 200
_JITTER = 1e-7  # of the prior variance, which rounding in the posterior's does not reach
_MOST_MISSED = 0.01  # of the standard deviation of a storey's drift

# Among the degrees of freedom of one station: 1 x 1 on a line, and 3 x 3 in a building.
Blocks = Float[Array, "stations components components modes"]


@partial(jit_by_kernel, static_argnames="nodes")
def posterior_root(
    log_theta: LogTheta, problem: Problem, nodes: int | None = None
) -> Float[Array, "stations rank modes"]:
    """R, such that each mode's posterior is its mean + R z for standard normal z.

    By default it is exact up to 200 stations. Beyond, it is the part of the posterior that 200
    even heights determine, with a warning if that misses over 1% of the drifts' standard
    deviation. `nodes` sets another number of heights, which is not checked.
    """
    count = EXACT_STATIONS if nodes is None else nodes
    check_count("nodes", count, least=2)
    root = problem.as_shapes(over_modes(partial(_mode_root, problem, count), log_theta, problem))
    if nodes is None and len(problem.stations) > count:
        held = jnp.sum(jnp.diff(root, axis=0) ** 2, axis=range(root.ndim - 1))
        jax.debug.callback(
            warn_of_missed_drift, *jax.lax.stop_gradient((held, whole_drift(log_theta, problem)))
        )
    return root


def over_roots(
    function: Callable[..., Any], log_theta: LogTheta, problem: Problem, nodes: int, *by_mode: Array
) -> Any:
    """A function of each mode's root, as (stations, components, rank), and of its other arrays.

    The modes are last in these and in the result. They go in turn, which saves memory.
    """

    def one_mode(each: tuple) -> Any:
        root = _mode_root(problem, nodes, each[0]) * problem.scale[each[0].number]
        return function(root.reshape(len(problem.stations), -1, root.shape[-1]), *each[1:])

    others = (jnp.moveaxis(x, -1, 0) for x in by_mode)
    results = jax.lax.map(one_mode, (condition(log_theta, problem), *others))
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), results)


def whole_drift(log_theta: LogTheta, problem: Problem) -> Float[Array, "modes"]:
    """The variance of the change across a storey, summed over them all."""
    return jnp.einsum("saaj->j", local_covariance(log_theta, problem)[1])


def warn_of_missed_drift(held: Float[Any, "modes"], whole: Float[Any, "modes"]) -> None:
    """Given how much of `whole_drift` a root holds."""
    with np.errstate(all="ignore"):
        missed = np.nan_to_num(1 - np.sqrt(np.asarray(held) / np.asarray(whole))).max()
    if missed > _MOST_MISSED:
        text = (
            f"the kernel is too rough for {EXACT_STATIONS} heights, so the drifts' standard "
            f"deviation is understated by up to {missed:.0%}; call jm.posterior_root with as many "
            "nodes as there are stations"
        )
        warnings.warn(text, ModalWarning, stacklevel=2)


def _mode_root(problem: Problem, nodes: int, mode: Conditioned) -> Float[Array, "freedoms rank"]:
    stations = problem.stations
    heights = stations if len(stations) <= nodes else jnp.linspace(0, 1, nodes)
    prior = partial(problem.between, mode.theta, mode.number, heights)
    at_nodes = explained(problem, mode, heights)
    same_height = np.kron(np.eye(len(heights)), np.ones((len(problem.DIRECTIONS),) * 2))
    among = prior(heights) * (1 + _JITTER * same_height) - at_nodes.T @ at_nodes
    across = prior(stations) - at_nodes.T @ explained(problem, mode, stations)
    # A kernel may allow no motion at all at some height.
    return solve_lower(cholesky(among + 1e-30 * np.eye(len(among))), across).T


@jax.jit
def local_covariance(log_theta: LogTheta, problem: Problem) -> tuple[Blocks, Blocks]:
    """The covariance at each station, and that of the change across each storey."""
    stations, count = problem.stations, len(problem.DIRECTIONS)

    def one_mode(mode: Conditioned) -> tuple[Array, Array]:
        prior = jax.vmap(partial(problem.between, mode.theta, mode.number))
        own = prior(stations[:, None], stations[:, None])
        shared = prior(stations[1:, None], stations[:-1, None])
        seen = explained(problem, mode, stations).T.reshape(len(stations), count, -1)
        steps = jnp.diff(seen, axis=0)
        return own - seen @ seen.mT, own[1:] + own[:-1] - shared - shared.mT - steps @ steps.mT

    at_stations, of_steps = over_modes(one_mode, log_theta, problem)
    return at_stations * problem.scale**2, of_steps * problem.scale**2
