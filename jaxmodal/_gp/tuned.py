"""Eqs. 6, 7, 10 and 14 again, arranged for large batches on a CPU. See docs/performance.md.

The lanes are the last axis. Until the penalty couples them, each mode has a lane of its own.
Reverse mode runs from the objective back to the kernel's entries. There it meets forward mode,
which needs two passes for all the modes; reversing the table's look-ups would be a slow scatter.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmodal._gp.kernel_table import KernelTable, Table, look_up
from jaxmodal._gp.lane_algebra import Lanes, Matrix, Vector, solve, whiten
from jaxmodal._gp.objective import Mass
from jaxmodal._gp.regression import safe_sqrt
from jaxmodal._lanes import keep, spread, total

Curves = Float[Array, "stations lanes"]


class Observations(NamedTuple):
    """The fields of `Problem` that differ between lanes."""

    values: Float[Array, "points *lanes"]
    variance: Float[Array, "points *lanes"]
    observed: Bool[Array, "points *lanes"]


def nlml_and_gradient(
    log_theta: Float[Array, "2 lanes"], table: KernelTable, data: Observations
) -> tuple[Lanes, Float[Array, "2 lanes"]]:
    """Eq. 10, for one mode per lane."""
    (prior, _), slopes = _kernel_and_slopes(log_theta, table)
    nlml, reverse = jax.vjp(lambda prior: _regress(prior, data)[0], prior)
    (by_prior,) = keep(reverse(jnp.ones_like(nlml)))
    return nlml, jnp.stack([total(total(by_prior * d_prior)) for d_prior, _ in slopes])


def objective_and_gradient(
    log_theta: Float[Array, "2 modes lanes"],
    table: KernelTable,
    mass: Mass,
    data: Observations,
    penalty: Lanes,
) -> tuple[Lanes, Float[Array, "2 modes lanes"]]:
    """Eq. 14, for one realisation per lane."""
    modes = log_theta.shape[1]
    data = keep(jax.tree.map(lambda x: x.reshape(len(x), -1), data))
    (prior, kernel), slopes = _kernel_and_slopes(log_theta.reshape(2, -1), table)

    (nlml, alpha), reverse_regression = jax.vjp(partial(_regress, data=data), prior)
    # Looking the kernel up a second time is cheaper than storing it.
    means, reverse_means = jax.vjp(partial(jax.checkpoint(_means), table, kernel), alpha)
    error, reverse_penalty = jax.vjp(partial(_penalty, mass=mass, modes=modes), means)

    (by_means,) = keep(reverse_penalty(penalty))
    (by_prior,) = reverse_regression((jnp.ones_like(nlml), *reverse_means(by_means)))
    gradient = [
        total(total(by_prior * d_prior))
        + (0 if d_kernel is None else total(by_means * _means(table, d_kernel, alpha)))
        for d_prior, d_kernel in slopes
    ]
    value = total(nlml.reshape(modes, -1)) + penalty * error
    return value, jnp.stack(gradient).reshape(log_theta.shape)


def posterior(
    log_theta: Float[Array, "2 lanes"],
    table: KernelTable,
    stations: Float[Array, "stations"],
    data: Observations,
) -> tuple[Curves, Curves, Lanes]:
    """Eqs. 6 and 7 on the normalised scale, and Eq. 10, for one mode per lane."""
    theta = keep(jnp.exp(log_theta))
    amplitude, kernel = keep(table.evaluate(*theta))
    noisy = _add_noise(amplitude * look_up(kernel, table.among_points), data)
    cross = look_up(kernel, table.to_stations) * keep(amplitude * data.observed)[:, None]
    (whitened, explained), log_determinant = whiten(noisy, data.values, cross)
    mean = sum(y * k for y, k in zip(whitened, explained, strict=True))
    prior = jax.vmap(lambda x: jax.vmap(partial(table.kernel, x, x))(*theta))(stations)
    std = safe_sqrt(prior - sum(k**2 for k in explained))
    return keep((mean, std, _nlml(sum(y**2 for y in whitened), log_determinant, data)))


def _kernel_and_slopes(
    log_theta: Float[Array, "2 lanes"], table: KernelTable
) -> tuple[tuple[Matrix, Table], list[tuple[Matrix, Table | None]]]:
    """C and the kernel's table, then their derivatives by log γ and by log β."""
    gamma, beta = keep(jnp.exp(log_theta))
    _, by_gamma = jax.jvp(partial(table.evaluate, beta=beta), (gamma,), (gamma,))
    factors, by_beta = jax.jvp(partial(table.evaluate, gamma), (beta,), (beta,))
    prior, forward = jax.linearize(lambda a, k: a * look_up(k, table.among_points), *factors)
    return (prior, factors[1]), [
        (forward(*by_gamma), None if table.is_built_in else by_gamma[1]),
        (forward(*by_beta), by_beta[1]),
    ]


def _regress(prior: Matrix, data: Observations) -> tuple[Lanes, Vector]:
    """The NLML and α."""
    alpha, misfit, log_determinant = solve(_add_noise(prior, data), data.values)
    return _nlml(misfit, log_determinant, data), alpha


def _nlml(misfit: ArrayLike, log_determinant: Lanes, data: Observations) -> Lanes:
    return (misfit + log_determinant + total(data.observed * jnp.log(2 * jnp.pi))) / 2


def _add_noise(prior: Matrix, data: Observations) -> Matrix:
    """C + σ²I, with the rows and columns of the identity where values are missing."""
    observed, diagonal = keep((1.0 * data.observed, jnp.where(data.observed, data.variance, 1.0)))
    return prior * observed[:, None] * observed + jnp.eye(len(prior))[:, :, None] * diagonal


def _means(table: KernelTable, kernel: Table, alpha: Vector) -> Curves:
    """Eq. 6 without the kernel's amplitude, which mass normalisation would remove."""
    cross = look_up(kernel, table.to_stations)
    return total(cross * spread(alpha, 1, cross.shape[1]))


def _penalty(means: Curves, mass: Mass, modes: int) -> Lanes:
    """Eq. 15. Squared cosines need no square root."""
    means = keep(means.reshape(len(means), modes, -1))
    weighed = mass[:, None, None] * means if mass.ndim == 1 else jnp.tensordot(mass, means, 1)
    weighed = jax.lax.stop_gradient(weighed)
    gram = keep(jnp.stack([total(means * weighed[:, j, None]) for j in range(modes)]))
    identity = jnp.eye(modes)[:, :, None]
    reciprocal = keep(1 / total(gram * identity))
    squared_cosines = gram**2 * spread(reciprocal, 0, modes) * spread(reciprocal, 1, modes)
    error = total(total((1 - identity) * squared_cosines))
    # ΦᵀMΦ is symmetric in its two factors, so twice the derivative through one is the whole.
    return 2 * error - jax.lax.stop_gradient(error)
