"""Eqs. 6, 7, 10 and 14 again, arranged for batches on a CPU. See docs/performance.md.

The realisations are the lanes: every field of the problem has them as a last axis, of length 1 if
they share it. The Gaussian processes come first, so that each one's data stay in the fastest cache.
A line has one per mode; a building has every mode's first direction, then its second and third.

Reverse mode runs from the objective back to the kernel's entries. There it meets forward mode,
which needs a pass per hyperparameter for all the processes; reversing the table's look-ups would
be a slow scatter.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmodal._compute.fusion import keep, spread, total
from jaxmodal._gp.objective import ExtraPenalty
from jaxmodal._gp.problem import Problem
from jaxmodal._gp.regression import safe_sqrt
from jaxmodal._gp.tuned.kernel_table import KernelTable, Table, look_up
from jaxmodal._gp.tuned.lane_algebra import Lanes, Matrix, Vector, solve, whiten

LogTheta = Float[Array, "hyperparameters modes lanes"]
ByProcess = Float[Array, "count processes lanes"]
PerMode = Float[Array, "modes lanes"]
Priors = Float[Array, "processes points points lanes"]
Tables = Float[Array, "processes pairs lanes"]
Curves = Float[Array, "processes stations lanes"]
Shapes = Float[Array, "modes freedoms lanes"]


class _Observations(NamedTuple):
    values: Float[Array, "*modes points lanes"]
    variance: Float[Array, "*modes points lanes"]
    observed: Bool[Array, "*modes points lanes"]


def nlml_and_gradient(
    log_theta: LogTheta, problem: Problem, table: KernelTable
) -> tuple[Lanes, LogTheta]:
    """Eq. 10, summed over the modes."""
    prior, _, slopes = _kernel_and_slopes(_by_process(log_theta, problem), problem, table)
    nlml, reverse = jax.vjp(lambda prior: total(_regress(problem, prior)[0]), prior)
    (by_prior,) = reverse(jnp.ones_like(nlml))
    gradient = jnp.stack([total(total(by_prior * d_prior, 1), 1) for d_prior, _ in slopes])
    return nlml, _by_mode(gradient, problem)


def objective_and_gradient(
    log_theta: LogTheta,
    problem: Problem,
    table: KernelTable,
    penalty: Lanes | None,
    extra: ExtraPenalty | None,
) -> tuple[Lanes, LogTheta]:
    """Eq. 14, with any extra penalty."""
    log_theta = _by_process(log_theta, problem)
    prior, kernel, slopes = _kernel_and_slopes(log_theta, problem, table)
    (nlml, alpha), reverse_regression = jax.vjp(partial(_regress, problem), prior)
    # Looking the kernel up a second time is cheaper than storing it.
    means, reverse_means = jax.vjp(partial(jax.checkpoint(_means), table, kernel), alpha)
    coupling, reverse = jax.vjp(
        partial(_coupling, problem, table, penalty, extra), log_theta, means
    )
    directly, by_means = reverse(jnp.ones_like(coupling))
    by_means = keep(by_means)
    (by_prior,) = reverse_regression((jnp.ones_like(nlml), *reverse_means(by_means)))
    gradient = [
        total(total(by_prior * d_prior, 1), 1)
        + (0 if d_kernel is None else total(by_means * _means(table, d_kernel, alpha), 1))
        for d_prior, d_kernel in slopes
    ]
    return total(nlml) + coupling, _by_mode(jnp.stack(gradient) + directly, problem)


def posterior(
    log_theta: LogTheta, problem: Problem, table: KernelTable
) -> tuple[Curves, Curves, PerMode]:
    """For a line: Eqs. 6 and 7 on the normalised scale, and Eq. 10."""

    @jax.vmap
    def one_mode(amplitude: Lanes, kernel: Table, data: _Observations) -> tuple:
        noisy = _add_noise(data, amplitude * look_up(kernel, table.among_points))
        cross = look_up(kernel, table.to_stations) * keep(amplitude * data.observed)[:, None]
        (whitened, explained), log_determinant = whiten(noisy, data.values, cross)
        mean = sum(y * k for y, k in zip(whitened, explained, strict=True))
        prior = amplitude * look_up(kernel, table.at_stations)
        variance = prior - sum(k**2 for k in explained)
        return mean, safe_sqrt(variance), _nlml(data, sum(y**2 for y in whitened), log_determinant)

    factors = table.evaluate(_numbers(problem), *_exponential(log_theta))
    return keep(one_mode(*factors, _observations(problem)))


def _by_process(log_theta: LogTheta, problem: Problem) -> ByProcess:
    by_direction = log_theta.reshape(len(problem.DIRECTIONS), -1, *log_theta.shape[1:])
    return by_direction.swapaxes(0, 1).reshape(by_direction.shape[1], -1, log_theta.shape[-1])


def _by_mode(values: ByProcess, problem: Problem) -> LogTheta:
    by_direction = values.reshape(len(values), len(problem.DIRECTIONS), -1, values.shape[-1])
    return by_direction.swapaxes(0, 1).reshape(-1, *by_direction.shape[2:])


def _numbers(problem: Problem) -> Float[Array, "processes lanes"]:
    """Each process's mode number."""
    given = problem.numbers
    modes = range(1, problem.values.shape[1] + 1)
    numbers = jnp.array(problem.mode_numbers or modes)[:, None] if given is None else given
    return jnp.concatenate([numbers] * len(problem.DIRECTIONS))


def _observations(problem: Problem) -> _Observations:
    fields = (getattr(problem, name).swapaxes(0, 1) for name in _Observations._fields)
    return keep(_Observations(*fields))


def _exponential(log_theta: ByProcess) -> ByProcess:
    """In one long loop, like the kernel's table."""
    return keep(keep(jnp.exp(keep(log_theta.ravel()))).reshape(log_theta.shape))


def _kernel_and_slopes(
    log_theta: ByProcess, problem: Problem, table: KernelTable
) -> tuple[Priors, Tables, list[tuple[Priors, Tables | None]]]:
    """C and the kernel's table, then their derivatives by each of log θ."""
    theta, evaluate = list(_exponential(log_theta)), partial(table.evaluate, _numbers(problem))

    def by_logarithm(k: int) -> tuple:
        before, moved, after = theta[:k], theta[k], theta[k + 1 :]
        return jax.jvp(lambda x: evaluate(*before, x, *after), (moved,), (moved,))

    moves = [by_logarithm(k) for k in range(len(theta))]
    factors = moves[-1][0]
    among_points = jax.vmap(
        lambda amplitude, kernel: amplitude * look_up(kernel, table.among_points)
    )
    prior, forward = jax.linearize(among_points, *factors)
    slopes = [
        (forward(*move), None if table.is_built_in and k == 0 else move[1])
        for k, (_, move) in enumerate(moves)
    ]
    return prior, factors[1], slopes


def _regress(problem: Any, prior: Priors) -> tuple[PerMode, Float[Array, "processes points lanes"]]:
    """Each mode's NLML, and each process's α."""

    @jax.vmap
    def each_mode(data: _Observations, prior: Matrix) -> tuple[Lanes, Vector]:
        values = jnp.broadcast_to(data.values, prior.shape[1:])
        alpha, misfit, log_determinant = solve(_add_noise(data, prior), values)
        return _nlml(data, misfit, log_determinant), alpha

    if (directions := len(problem.DIRECTIONS)) == 1:
        return each_mode(_observations(problem), prior)
    # What each point reads of each process: (directions, modes, points, lanes).
    seen = total(problem.reading.swapaxes(0, 1)[:, None, None] * problem.frame[:, :, :, None])
    apart = prior.reshape(directions, -1, *prior.shape[1:])
    together = total(apart * seen[:, :, None] * seen[:, :, :, None])
    nlml, alpha = each_mode(_observations(problem), together)
    return nlml, keep(seen * spread(alpha, 0, directions)).reshape(-1, *alpha.shape[1:])


def _nlml(data: _Observations, misfit: ArrayLike, log_determinant: Lanes) -> Lanes:
    return (misfit + log_determinant + total(data.observed * jnp.log(2 * jnp.pi))) / 2


def _add_noise(data: _Observations, prior: Matrix) -> Matrix:
    """C + σ²I, with the rows and columns of the identity where values are missing."""
    observed, diagonal = keep((1.0 * data.observed, jnp.where(data.observed, data.variance, 1.0)))
    return prior * observed[:, None] * observed + jnp.eye(len(prior))[:, :, None] * diagonal


@partial(jax.vmap, in_axes=(None, 0, 0))
def _means(table: KernelTable, kernel: Table, alpha: Vector) -> Float[Array, "stations lanes"]:
    """Each process's Eq. 6, without the kernel's amplitude."""
    cross = look_up(kernel, table.to_stations)
    return total(cross * spread(alpha, 1, cross.shape[1]))


def _coupling(
    problem: Any,
    table: KernelTable,
    penalty: Lanes | None,
    extra: ExtraPenalty | None,
    log_theta: ByProcess,
    means: Curves,
) -> Lanes:
    """The terms that see all the modes."""
    (_, stations, lanes), directions = means.shape, len(problem.DIRECTIONS)
    # On a line, mass normalisation would take the amplitude out again.
    if table.is_built_in and (directions > 1 or extra is not None):
        means = means * spread(keep(jnp.exp(2 * log_theta[0])), 1, stations)
    if directions > 1:
        along = spread(keep(means).reshape(directions, -1, stations, lanes), 2, directions)
        means = total(along * problem.frame.transpose(1, 2, 0, 3)[:, :, :, None])
        means = means.reshape(len(means), -1, lanes)
    value = jnp.zeros(lanes) if penalty is None else penalty * _penalty(problem.mass, means)
    if extra is None:
        return value

    def one_lane(log_theta: Array, shapes: Array) -> Array:
        by_station = shapes.reshape(len(shapes), directions, stations).T
        return 1.0 * extra(log_theta.T, by_station if directions > 1 else shapes.T)

    shapes = means * problem.scale[:, None]
    return value + jax.vmap(one_lane, -1)(_by_mode(log_theta, problem), shapes)


def _penalty(mass: Float[Array, "stations ... lanes"], means: Shapes) -> Lanes:
    """Eq. 15. Squared cosines need no square root."""
    modes = len(means)
    gram = _gram(mass, means)
    identity = jnp.eye(modes)[:, :, None]
    reciprocal = keep(1 / total(gram * identity))
    squared_cosines = gram**2 * spread(reciprocal, 0, modes) * spread(reciprocal, 1, modes)
    return total(total((1 - identity) * squared_cosines))


@jax.custom_vjp
def _gram(mass: Float[Array, "stations ... lanes"], means: Shapes) -> Matrix:
    """ΦᵀMΦ."""
    return _gram_forward(mass, means)[0]


def _gram_forward(mass: Float[Array, "stations ... lanes"], means: Shapes) -> tuple[Matrix, Shapes]:
    weighed = _weigh(mass, means)
    return keep(jnp.stack([total(means * other, 1) for other in weighed])), weighed


def _gram_reverse(weighed: Shapes, by_gram: Matrix) -> tuple[None, Shapes]:
    """One product serves both factors. The mass is never what a search moves."""
    both = keep(by_gram + by_gram.swapaxes(0, 1))
    return None, total(both[:, :, None] * weighed[:, None])


_gram.defvjp(_gram_forward, _gram_reverse)


def _weigh(mass: Float[Array, "stations ... lanes"], means: Shapes) -> Shapes:
    """For the mass's diagonal, the whole matrix, or its blocks."""
    if mass.ndim == 2:
        return mass * means
    if mass.ndim == 3:
        is_shared = mass.shape[-1] == 1
        return mass[..., 0] @ means if is_shared else jnp.einsum("stl,mtl->msl", mass, means)
    by_component = means.reshape(len(means), mass.shape[1], 1, len(mass), -1)
    return total(mass.transpose(2, 1, 0, 3) * by_component, 1).reshape(means.shape)
