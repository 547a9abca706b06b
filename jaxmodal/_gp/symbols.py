"""The matrices that the closed forms are written in, built apart from the autodiff path."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxmodal._errors import InputError
from jaxmodal._gp.problem import Problem
from jaxmodal._gp.regression import checked_log_theta
from jaxmodal.kernels import squared_exponential


class Symbols(NamedTuple):
    """θ, C, K, A = C + σ²I and α = A⁻¹y. A missing point has no covariance with anything."""

    theta: Float[Array, "*modes 2"]
    c: Float[Array, "*modes points points"]
    k: Float[Array, "*modes points stations"]
    a: Float[Array, "*modes points points"]
    alpha: Float[Array, "*modes points"]


def symbols(log_theta: Float[ArrayLike, "modes 2"], problem: Problem) -> Symbols:
    """The symbols of every mode."""
    theta = jnp.exp(checked_log_theta(log_theta, problem))
    if problem.kernel is not squared_exponential:
        raise InputError("the paper's closed forms hold for the squared-exponential kernel only")
    gamma, beta = theta.T[:, :, None, None]
    observed = problem.observed.T[:, :, None]
    c, k = (
        observed * gamma**2 * jnp.exp(-squared_distances(problem.points, x) / (2 * beta**2))
        for x in (problem.points, problem.stations)
    )
    c = c * observed.mT
    a = c + jax.vmap(jnp.diag)(jnp.where(problem.observed, problem.variance, 1.0).T)
    return Symbols(theta, c, k, a, jax.vmap(jnp.linalg.solve)(a, problem.values.T))


def squared_distances(rows: Float[Array, "n"], columns: Float[Array, "m"]) -> Float[Array, "n m"]:
    """Between every row and every column."""
    return (rows[:, None] - columns) ** 2
