"""Measured frequencies, as further observations of z. The others outvote a wrong one.

    log fⱼ = s + log ωⱼ + Gⱼ z + eⱼ

The common scale s is 0, or unknown if only ratios count. How large the errors e are is unknown
too, so each verdict on them is weighed: all close, all loose, all wrong, or this one wrong.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Bool, Float

from jaxmodal._compute.fusion import keep
from jaxmodal._compute.linalg import cholesky, solve_lower
from jaxmodal._compute.small import Array, product

# Standard deviations of log frequency: of a wrong one, and of an unknown scale.
WRONG, _SCALE = 0.5, 3.0
ONE_WRONG, _ALL_WRONG = 0.01, 0.01
# What the physics misses is a regime's `detuning` times one of these, with this chance. That is
# for our own priors, which leave out much; a user's physics is taken to be close.
_LOOSENESS, _LOOSENESS_ODDS = np.array([1.0, 6.0]), np.array([0.6, 0.4])
_PLAINLY_WRONG = 0.15  # a smaller miss may be the prior's fault, so it is dropped in silence
_UNEXPLAINED = -1.0  # the log density of a log frequency that the physics does not explain


class Ratios(NamedTuple):
    """The frequencies as one explanation sees them. Rows of those that cannot vote are zero.

    Attributes:
        columns: G, then log f - log ω less `centre`.
        variances: Of e, if it is close and if it is loose.
        is_relative: Whether s is unknown. Its prior is then about `centre`.
    """

    votes: Bool[Array, "modes"]
    columns: Float[Array, "modes size+1"]
    variances: Float[Array, "2 modes"]
    centre: Float[Array, ""]
    unexplained: Float[Array, ""]
    is_relative: bool


class Verdicts(NamedTuple):
    """Their log evidence given the shapes, and for each its probability and what follows.

    Attributes:
        precisions: Of each frequency's error; 0 where it is ignored.
        pull: How far they move z on average, in the coordinates where the shapes leave it white.
        wrong: The probability that each is plainly wrong; last, that all are.
    """

    log_evidence: Float[Array, ""]
    log_chances: Float[Array, "verdicts"]
    precisions: Float[Array, "verdicts modes"]
    pull: Float[Array, "size"]
    wrong: Float[Array, "modes+1"]


def make_ratios(
    known: Bool[Array, "modes"],
    is_paired: Bool[Array, "modes"],
    misfit: Float[Array, "modes"],
    slopes: Float[Array, "modes size"],
    noise: Float[Array, ""],
    detuning: Float[Array, "modes"],
    is_relative: bool,
) -> Ratios:
    votes = known & is_paired
    centre = is_relative * jnp.sum(votes * misfit) / jnp.maximum(votes.sum(), 1)
    columns = votes[:, None] * jnp.column_stack([slopes, misfit - centre])
    looseness = _LOOSENESS if is_relative else np.ones(2)
    variances = noise**2 + jnp.minimum(looseness[:, None] * detuning, WRONG) ** 2
    unexplained = _UNEXPLAINED * jnp.sum(known & ~is_paired)
    return Ratios(votes, keep(columns), variances, centre, unexplained, is_relative)


def weigh_verdicts(ratios: Ratios, factor: Float[Array, "size+1 size+1"]) -> Verdicts:
    """`factor` is the Cholesky factor of z's precision given the shapes, which are last."""
    votes, identity = ratios.votes, np.eye(len(ratios.votes))
    whitened = solve_lower(factor[:-1, :-1], ratios.columns[:, :-1].T)
    residual = keep(ratios.columns[:, -1] - factor[-1, :-1] @ whitened)
    variances = jnp.where(votes, ratios.variances, 1)
    shared = whitened.T @ whitened + ratios.is_relative * _SCALE**2 * jnp.outer(votes, votes)
    roots = cholesky(shared + variances[..., None] * identity)
    inverses = solve_lower(roots, jnp.broadcast_to(identity, roots.shape))
    precisions = keep(product(inverses.mT, inverses))
    pulls = keep(jnp.vecdot(precisions, residual))
    log_volume = jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    together = -pulls @ residual / 2 - log_volume - votes.sum() * np.log(2 * np.pi) / 2

    # One wrong frequency adds to one variance, which is an update of rank one.
    sharpness = jnp.diagonal(precisions[0])
    relief = WRONG**2 * pulls[0] / (1 + WRONG**2 * sharpness)
    alone = together[0] + (relief * pulls[0] - jnp.log1p(WRONG**2 * sharpness)) / 2
    logs = jnp.append(
        jnp.append(together, _UNEXPLAINED * votes.sum()) + np.log([*_LOOSENESS_ODDS, _ALL_WRONG]),
        jnp.where(votes, alone + np.log(ONE_WRONG), -jnp.inf),
    )
    total = logsumexp(logs)
    chances = jnp.exp(logs - total)
    is_plain = jnp.abs(pulls[0]) > ratios.is_relative * _PLAINLY_WRONG * sharpness
    heeded = votes / variances
    without_one = pulls[0] - relief[:, None] * precisions[0]
    return Verdicts(
        total + ratios.unexplained,
        logs - total,
        jnp.vstack([heeded, jnp.zeros(len(votes)), heeded[0] * (1 - identity)]),
        whitened @ (chances @ jnp.vstack([pulls, 0 * relief, without_one])),
        jnp.append(chances[3:] * is_plain, chances[2]),
    )


def in_short(verdicts: Verdicts) -> tuple[Float[Array, "4"], Float[Array, "4 modes"]]:
    """Their log chances and precisions, where the likeliest wrong one stands for all the modes."""
    logs, worst = verdicts.log_chances, 3 + jnp.argmax(verdicts.log_chances[3:])
    one_wrong = jnp.log(jnp.exp(logs[3:]).sum() + 1e-300)
    return jnp.append(logs[:3], one_wrong), verdicts.precisions[jnp.array([0, 1, 2, worst])]


def scale_given(ratios: Ratios, precision: Float[Array, "modes"]) -> Float[Array, "size+1"]:
    """The weighted mean of the columns, so that s is `centre + mean[-1] - mean[:-1] @ z`."""
    weights = ratios.is_relative * precision
    return weights @ ratios.columns / (weights.sum() + _SCALE**-2)


def information(ratios: Ratios, precision: Float[Array, "modes"]) -> Float[Array, "size+1 size+1"]:
    """What the frequencies add to the Gram matrix of the shapes, with s integrated out."""
    mean = scale_given(ratios, precision)
    centred = ratios.columns - mean
    return (precision * centred.T) @ centred + jnp.outer(mean, mean) / _SCALE**2
