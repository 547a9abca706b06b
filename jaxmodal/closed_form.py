"""The paper's derivatives of the objective, written out by hand (Eqs. 11-13 and 16-24).

Nothing here uses autodiff or shares code with the functions that JAX differentiates, so each is a
check on the other. The formulas hold for the squared exponential only.

Symbols follow the paper, for one mode: `c` is the kernel among the observed points, `k` the kernel
between them and the stations, `a` is C + σ²I, and `alpha` is A⁻¹y.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmodal._compute.linalg import cholesky, solve_symmetric
from jaxmodal._gp.building_problem import BuildingProblem
from jaxmodal._gp.problem import Problem
from jaxmodal._gp.symbols import building_symbols, squared_distances, symbols

__all__ = [
    "covariance_by_beta",
    "covariance_by_gamma",
    "covariance_by_log_beta",
    "cross_covariance_by_log_beta",
    "mean_by_beta",
    "mean_by_gamma",
    "nlml_by_theta",
    "nlml_gradient",
    "normalization_jacobian",
    "objective",
    "objective_gradient",
    "optimum_by_inputs",
    "penalty_by_mode",
    "penalty_by_shapes",
    "penalty_by_theta",
    "posterior",
    "shapes_by_theta",
]

_Scalar = Float[ArrayLike, ""]
_Points = Float[Array, "points"]
_Square = Float[Array, "points points"]
_Cross = Float[Array, "points stations"]
_Shape = Float[Array, "stations"]
_Shapes = Float[Array, "stations modes"]
_Mass = Float[Array, "stations"] | Float[Array, "stations stations"]


def nlml_by_theta(a: _Square, alpha: _Points, c_by_theta: _Square) -> Float[Array, ""]:
    """Eq. 11: ∂L/∂θ, given ∂C/∂θ."""
    return (
        -jnp.trace((jnp.outer(alpha, alpha) - solve_symmetric(a, jnp.eye(len(a)))) @ c_by_theta) / 2
    )


def covariance_by_gamma(c: _Square, gamma: _Scalar) -> _Square:
    """Eq. 12: ∂C/∂γ."""
    return 2 * c / gamma


def covariance_by_beta(c: _Square, points: _Points, beta: _Scalar) -> _Square:
    """Eq. 13: ∂C/∂β."""
    return c * squared_distances(points, points) / beta**3


def penalty_by_mode(shapes: _Shapes, mass: _Mass, mode: int) -> _Shape:
    """Eq. 16: ∂P/∂μ for one column of `shapes`."""
    mu = shapes[:, mode]
    overlaps = shapes.T @ _weigh(mass, mu)
    return 4 * _weigh(mass, jnp.sum(shapes * overlaps, axis=1) - mu)


def penalty_by_shapes(shapes: _Shapes, mass: _Mass) -> _Shapes:
    """Eq. 17: ∂P/∂Φ."""
    weighed = _weigh(mass, shapes)
    return 4 * weighed @ (shapes.T @ weighed - jnp.eye(shapes.shape[1]))


def penalty_by_theta(p_by_shapes: _Shapes, phi_by_theta: _Shapes) -> Float[Array, ""]:
    """Eq. 18: ∂P/∂θ, given ∂P/∂Φ and ∂Φ/∂θ."""
    return jnp.trace(p_by_shapes.T @ phi_by_theta)


def shapes_by_theta(mu_by_theta: _Shape, mode: int | Array, modes: int) -> _Shapes:
    """Eq. 19: ∂Φ/∂θ for a hyperparameter of one mode, which moves only that column."""
    return jnp.zeros((len(mu_by_theta), modes)).at[:, mode].set(mu_by_theta)


def mean_by_gamma(
    k: _Cross, a: _Square, alpha: _Points, variance: _Points, gamma: _Scalar
) -> _Shape:
    """Eq. 20: ∂μ/∂γ, with a noise variance for each point."""
    return 2 * k.T @ solve_symmetric(a, variance * alpha) / gamma


def mean_by_beta(
    k: _Cross,
    a: _Square,
    alpha: _Points,
    k_by_log_beta: _Cross,
    c_by_log_beta: _Square,
    beta: _Scalar,
) -> _Shape:
    """Eq. 21: ∂μ/∂β, given Eqs. 22 and 23."""
    return (k_by_log_beta.T @ alpha - k.T @ solve_symmetric(a, c_by_log_beta @ alpha)) / beta


def cross_covariance_by_log_beta(
    k: _Cross, points: _Points, stations: _Shape, beta: _Scalar
) -> _Cross:
    """Eq. 22, transposed: ∂K/∂ln β."""
    return k * squared_distances(points, stations) / beta**2


def covariance_by_log_beta(c: _Square, points: _Points, beta: _Scalar) -> _Square:
    """Eq. 23: ∂C/∂ln β."""
    return c * squared_distances(points, points) / beta**2


def normalization_jacobian(
    mu: _Shape, mass: _Mass, directions: Float[Array, "stations n"] | None = None
) -> Float[Array, "stations n"]:
    """Eq. 24: the Jacobian of the mass-normalised μ, or its product with `directions`.

    The product never forms a stations x stations matrix.
    """
    directions = jnp.eye(len(mu)) if directions is None else directions
    weighed = _weigh(mass, mu)
    modal_mass = mu @ weighed
    return (directions - jnp.outer(mu, weighed @ directions) / modal_mass) / jnp.sqrt(modal_mass)


def nlml_gradient(
    log_theta: Float[ArrayLike, "modes 2"], problem: Problem
) -> Float[Array, "modes 2"]:
    """The gradient of each mode's Eq. 10 with respect to its (log γ, log β)."""

    def one_mode(theta: Array, c: _Square, a: _Square, alpha: _Points) -> Float[Array, "2"]:
        gamma, beta = theta
        c_by_theta = covariance_by_gamma(c, gamma), covariance_by_beta(c, problem.points, beta)
        return theta * jnp.stack([nlml_by_theta(a, alpha, each) for each in c_by_theta])

    theta, c, _, a, alpha = symbols(log_theta, problem)
    return jax.vmap(one_mode)(theta, c, a, alpha)


def objective_gradient(
    log_theta: Float[ArrayLike, "modes 2"], problem: Problem, penalty: _Scalar
) -> Float[Array, "modes 2"]:
    """The gradient of Eq. 14 with respect to each mode's (log γ, log β), of a building too."""
    if isinstance(problem, BuildingProblem):
        return _building_gradient(log_theta, problem, penalty)
    theta, c, k, a, alpha = symbols(log_theta, problem)
    means = jnp.einsum("mps,mp->sm", k, alpha)
    p_by_shapes = penalty_by_shapes(_normalized(means, problem.mass), problem.mass)

    def one_mode(j: Array) -> Float[Array, "2"]:
        gamma, beta = theta[j]
        k_by_log_beta = cross_covariance_by_log_beta(k[j], problem.points, problem.stations, beta)
        c_by_log_beta = covariance_by_log_beta(c[j], problem.points, beta)
        by_gamma = mean_by_gamma(k[j], a[j], alpha[j], problem.variance[:, j], gamma)
        by_beta = mean_by_beta(k[j], a[j], alpha[j], k_by_log_beta, c_by_log_beta, beta)
        mu_by_theta = jnp.column_stack([by_gamma, by_beta])
        columns = normalization_jacobian(means[:, j], problem.mass, mu_by_theta).T
        phi_by_theta = [shapes_by_theta(column, j, len(theta)) for column in columns]
        return theta[j] * jnp.stack([penalty_by_theta(p_by_shapes, x) for x in phi_by_theta])

    penalty_gradient = jax.lax.map(one_mode, jnp.arange(len(theta)))
    return nlml_gradient(log_theta, problem) + penalty * penalty_gradient


def optimum_by_inputs(
    hessian: Float[ArrayLike, "n n"], mixed: Float[ArrayLike, "n inputs"], is_free: Bool[Any, "n"]
) -> Float[Array, "n inputs"]:
    """∂θ*/∂x = -H⁻¹ ∂²J/∂θ∂x, over the variables that no bound holds. This is not the paper's."""
    among_free = jnp.where(is_free & is_free[:, None], hessian, jnp.eye(len(is_free)))
    return -solve_symmetric(among_free, jnp.where(is_free[:, None], mixed, 0))


def objective(
    log_theta: Float[ArrayLike, "modes 2"], problem: Problem, penalty: _Scalar
) -> Float[Array, ""]:
    """Eq. 14, from the same symbols as its gradient."""
    _, _, k, a, alpha = symbols(log_theta, problem)
    misfit = jnp.vdot(problem.values.T, alpha)
    constant = problem.observed.sum() * jnp.log(2 * jnp.pi)
    nlml = (misfit + 2 * jnp.log(jnp.linalg.diagonal(cholesky(a))).sum() + constant) / 2
    shapes = _normalized(jnp.einsum("mps,mp->sm", k, alpha), problem.mass)
    error = shapes.T @ _weigh(problem.mass, shapes) - jnp.eye(len(a))
    return nlml + penalty * jnp.vdot(error, error)


def posterior(log_theta: Float[ArrayLike, "modes 2"], problem: Problem) -> tuple[_Shapes, _Shapes]:
    """Eqs. 6 and 7, from the same symbols as the gradients."""
    theta, _, k, a, alpha = symbols(log_theta, problem)
    variance = theta[:, 0] ** 2 - jnp.einsum("mps,mps->sm", k, solve_symmetric(a, k))
    mean = jnp.einsum("mps,mp->sm", k, alpha)
    return mean * problem.scale, jnp.sqrt(jnp.maximum(variance, 0)) * problem.scale


def _building_gradient(
    log_theta: Float[ArrayLike, "modes 6"], problem: BuildingProblem, penalty: _Scalar
) -> Float[Array, "modes 6"]:
    """C and K are sums over three directions, so each direction's terms take Eqs. 11-24."""
    theta, c, k, a, alpha = building_symbols(log_theta, problem)
    mass, stations = jax.scipy.linalg.block_diag(*problem.mass), jnp.repeat(problem.stations, 3)
    means = jnp.einsum("mdps,mp->sm", k, alpha)
    p_by_shapes = penalty_by_shapes(_normalized(means, mass), mass)

    def by_logarithm(j: Array, c_by_log: _Square, k_by_log: _Cross) -> Float[Array, ""]:
        by_log = mean_by_beta(k[j].sum(axis=0), a[j], alpha[j], k_by_log, c_by_log, 1.0)
        column = normalization_jacobian(means[:, j], mass, by_log[:, None])[:, 0]
        of_penalty = penalty_by_theta(p_by_shapes, shapes_by_theta(column, j, len(theta)))
        return nlml_by_theta(a[j], alpha[j], c_by_log) + penalty * of_penalty

    def one_direction(j: Array, theta: Array, c: _Square, k: _Cross) -> Float[Array, "2"]:
        c_by_log = 2 * c, covariance_by_log_beta(c, problem.points, theta[1])
        k_by_log = 2 * k, cross_covariance_by_log_beta(k, problem.points, stations, theta[1])
        return jax.vmap(by_logarithm, (None, 0, 0))(j, jnp.stack(c_by_log), jnp.stack(k_by_log))

    each = jax.vmap(jax.vmap(one_direction, (None, 0, 0, 0)))
    return each(jnp.arange(len(theta)), theta, c, k).reshape(len(theta), -1)


def _normalized(shapes: _Shapes, mass: _Mass) -> _Shapes:
    return shapes / jnp.sqrt(jnp.diag(shapes.T @ _weigh(mass, shapes)))


def _weigh(mass: _Mass, shapes: Float[Array, "stations ..."]) -> Float[Array, "stations ..."]:
    return mass @ shapes if mass.ndim == 2 else (mass * shapes.T).T
