"""The paper's Gaussian processes, with orthogonality as an observation. See docs/ortho-gp.md.

This file uses only public names, so it is also the example of a method of your own.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

import jaxmodal as jm

_BETA_SPREAD, _GAMMA_SPREAD = 0.2, 0.3  # of their logarithms
_LEAST_GAMMA = 1.75
# How far true cosines may be from 0 in the mass that was given, and the chance of each.
_SLACKS, _ODDS = np.array([0.01, 0.03, 0.1, 0.3]), np.array([0.7, 0.26, 0.03, 0.01])
_STEPS = 3
_MOST_EXACT, _STRETCH = 200, 512  # stations

Gram = Float[Array, "1+rank modes 1+rank modes"]


class OrthoFitted(NamedTuple):
    """What `fit_ortho_gp` returns. The first six fields are as for `fit`.

    Attributes:
        slack: How far from 0 the cosines between modes seem to be. Near 0.3, the mass is wrong.
        root, learnt: The modes are `mean + root @ z`, where z has covariance I - learntᵀ learnt.
    """

    log_theta: Float[Array, "modes hyperparameters"]
    mean: Float[Array, "stations modes"]
    std: Float[Array, "stations modes"]
    objective: Float[Array, ""]
    converged: Bool[Array, ""]
    status: Int[Array, ""]
    slack: Float[Array, ""]
    root: Float[Array, "stations rank modes"]
    learnt: Float[Array, "pairs rank modes"]


@partial(jax.jit, static_argnames=("nodes", "solver", "max_evaluations"))
def fit_ortho_gp(
    problem: jm.Problem,
    start: Any = None,
    bounds: Any = None,
    *,
    nodes: int | None = None,
    solver: str = "bfgs",
    max_evaluations: int | None = None,
) -> OrthoFitted:
    """Fit each mode with a prior on its hyperparameters, then observe that all are orthogonal.

    Like `fit`, it works under any JAX transform. `nodes` is that of `posterior_root`. By default
    it is 16, and 4 for each mode; but a kernel other than the paper's is exact to 200 stations.
    """
    search: dict[str, Any] = {"solver": solver, "max_evaluations": max_evaluations}
    if problem.scale.ndim > 1:
        return jax.vmap(lambda one: fit_ortho_gp(one, start, bounds, nodes=nodes, **search))(
            problem
        )
    start = "auto" if start is None else start
    alone = jm.fit(problem, 0, partial(_prior, problem), start, bounds, **search)
    if nodes is None:
        is_rough = problem.kernel is not jm.kernels.squared_exponential
        is_exact = is_rough and len(problem.stations) <= _MOST_EXACT
        nodes = _MOST_EXACT if is_exact else 16 + 4 * len(alone.log_theta)
    root = jm.posterior_root(alone.log_theta, problem, nodes)
    over_stations = partial(_over_stations, problem, alone, root, nodes)

    gram, _ = over_stations(lambda part, mean, root: (_gram(part, mean, root), ()))
    z, learnt, slack = _observe_orthogonality(gram)
    shrinkage = jnp.einsum("prj,psj->rsj", learnt, learnt)

    def corrected(_: jm.Problem, mean: Array, root: Array) -> tuple[int, tuple[Array, Array]]:
        taken = jnp.einsum("...rj,rsj,...sj->...j", root, shrinkage, root)
        return 0, (mean + jnp.einsum("...rj,rj->...j", root, z), taken)

    _, (mean, taken) = over_stations(corrected)
    std = jnp.sqrt(jnp.maximum(alone.std**2 - taken, (1e-9 * problem.scale) ** 2))
    return OrthoFitted(*alone._replace(mean=mean, std=std), slack, root, learnt)


def _over_stations(
    problem: jm.Problem, alone: jm.Fitted, root: Array, nodes: int, function: Callable[..., Any]
) -> tuple[Any, Any]:
    """`function(problem, mean, root)` gives a sum over the stations, and values at each.

    A tall structure goes a stretch at a time, so its whole root is formed only if it is asked for.
    """
    count, width = len(problem.stations), max(_STRETCH, nodes + 1)
    if count <= 2 * width or problem.mass.ndim == 2:
        return function(problem, alone.mean, root)

    def of_stretch(rows: Int[Array, "width"]) -> tuple[Any, Any]:
        mass = problem.mass.at[rows].get(mode="fill", fill_value=0)
        part = replace(problem, stations=problem.stations[rows], mass=mass)
        return function(part, alone.mean[rows], jm.posterior_root(alone.log_theta, part, nodes))

    def step(total: Any, rows: Int[Array, "width"]) -> tuple[Any, Any]:
        term, values = of_stretch(rows)
        return total + term, values

    stretches = np.arange(count + -count % width).reshape(-1, width)
    nothing = jnp.zeros_like(jax.eval_shape(of_stretch, stretches[0])[0])
    total, values = jax.lax.scan(step, nothing, jnp.asarray(stretches))
    return total, jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], values)


def _prior(problem: jm.Problem, log_theta: Array, means: Array) -> Float[Array, ""]:
    """β should suit the mode's number, and γ its size. A minor direction may be far smaller."""
    log_theta = log_theta.reshape(len(log_theta), len(problem.DIRECTIONS), -1)
    mean_square = jnp.sum(problem.values**2, axis=0) / jnp.sum(problem.values != 0, axis=0)
    gamma = jnp.sqrt(_LEAST_GAMMA**2 + mean_square)[:, None, None]
    off_gamma = (log_theta[..., :1] - jnp.log(gamma)) / _GAMMA_SPREAD
    off_beta = (log_theta[..., 1:2] - jnp.log(problem.usual_beta)[:, None, None]) / _BETA_SPREAD
    return jnp.log1p(off_gamma**2 / 2).sum() + (off_beta**2 / 2).sum()


def _gram(problem: jm.Problem, mean: Array, root: Array) -> Gram:
    """The products, in the mass, of every mode's mean and root with those of every other."""
    basis = jnp.concatenate([mean[..., None, :], root], axis=-2)
    columns = basis.reshape(-1, basis.shape[-2] * basis.shape[-1])
    return (columns.T @ problem.weigh(columns)).reshape(basis.shape[-2:] * 2)


def _observe_orthogonality(
    gram: Gram,
) -> tuple[Float[Array, "rank modes"], Float[Array, "pairs rank modes"], Float[Array, ""]]:
    """With mode j = meanⱼ + rootⱼ zⱼ, condition z on the cosine of every pair being about 0."""
    rank, modes = len(gram) - 1, gram.shape[1]
    j, k = np.triu_indices(modes, 1)
    masses = jnp.diag(gram[0, :, 0])
    gram = gram[:, j, :, k] / jnp.sqrt(masses[j] * masses[k])[:, None, None]
    second_order = jnp.sum(gram[:, 1:, 1:] ** 2, axis=(1, 2))  # tr(MΣⱼMΣₖ), which A leaves out

    def linearized(z: Array) -> tuple[Array, Array]:
        """The cosines are about g + A z."""
        c = jnp.vstack([jnp.ones(modes), z]).T
        by_j, by_k = jnp.matvec(gram, c[k]), jnp.vecmat(c[j], gram)
        a = by_j[:, 1:, None] * np.eye(modes)[j, None] + by_k[:, 1:, None] * np.eye(modes)[k, None]
        a = a.reshape(len(j), z.size)
        return jnp.vecdot(c[j], by_j) - a @ z.ravel(), a

    def factor(a: Array, slack: Array) -> Array:
        return jm.linalg.cholesky(a @ a.T + jnp.diag(second_order + slack**2))

    def log_evidence(g: Array, a: Array, slack: Array) -> Array:
        lower = factor(a, slack)
        return -jnp.sum(jm.linalg.solve_lower(lower, g) ** 2) / 2 - jnp.log(jnp.diag(lower)).sum()

    z = jnp.zeros((rank, modes))
    evidence = jax.vmap(partial(log_evidence, *linearized(z)))(jnp.array(_SLACKS))
    slack = jnp.exp(jax.nn.softmax(evidence + np.log(_ODDS)) @ np.log(_SLACKS))

    def gauss_newton(z: Array, _: None) -> tuple[Array, Array]:
        g, a = linearized(z)
        whitened = jm.linalg.solve_lower(factor(a, slack), jnp.column_stack([g, a]))
        learnt = whitened[:, 1:].reshape(len(j), rank, modes)
        return -jnp.tensordot(whitened[:, 0], learnt, 1), learnt

    z, learnt = jax.lax.scan(gauss_newton, z, length=_STEPS)
    return z, learnt[-1], slack
