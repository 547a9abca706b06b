"""The paper's idea, as an observation: the cosine between two modes, in the mass, is about 0.

The model's mass is not the structure's, so "about" is a slack that the cosines themselves choose.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

_SLACKS = np.array([0.01, 0.03, 0.1, 0.3, 1.0])
_SLACK_CHANCE = np.array([0.4, 0.35, 0.15, 0.07, 0.03])
_MOST_PAIRS = 500


class Orthogonality(NamedTuple):
    """Cosines that are linear in each mode's coordinates, whitened by their covariance.

    Attributes:
        slopes: Their derivatives.
        gains: Their covariance with each mode's coordinates.
        slack: A root of that part of their covariance which the coordinates do not explain.
    """

    cosines: Float[np.ndarray, "pairs"]
    slopes: Float[np.ndarray, "modes pairs coordinates"]
    gains: Float[np.ndarray, "modes pairs coordinates"]
    slack: Float[np.ndarray, "pairs pairs"]


def observe_orthogonality(
    mean: Float[np.ndarray, "modes coordinates"],
    covariance: Float[np.ndarray, "modes coordinates coordinates"],
    mass: Float[np.ndarray, "coordinates coordinates"],
    centres: Int[np.ndarray, "modes"],
) -> Orthogonality:
    """For every pair of modes or, of very many, for those nearest in the model's order."""
    first, second = np.triu_indices(len(mean), 1)
    nearest = np.argsort(np.abs(centres[first] - centres[second]), kind="stable")
    nearest = nearest[: _MOST_PAIRS if np.isfinite(mean).all() else 0]
    first, second, pairs = first[nearest], second[nearest], np.arange(len(nearest))
    momenta, spread = mean @ mass, covariance @ mass
    norms = np.sqrt(np.vecdot(momenta, mean) + np.trace(spread, axis1=1, axis2=2))
    scale = 1 / (norms[first] * norms[second])
    cosines = scale * np.vecdot(momenta[first], mean[second])
    slopes = np.zeros((len(mean), len(pairs), len(mass)))
    for own, other in ((first, second), (second, first)):
        # The second term is the norm's. Without it, shrinking a mode would lower its cosines.
        of_norm = (cosines / norms[own] ** 2)[:, None] * momenta[own]
        slopes[own, pairs] = scale[:, None] * momenta[other] - of_norm
    gains = slopes @ covariance
    # Both modes err at once, which the linear term leaves out.
    products = scale**2 * np.tensordot(spread, spread, ((1, 2), (2, 1)))[first, second]
    explained = np.tensordot(gains, slopes, ((0, 2), (0, 2)))
    slack = products + _likeliest_slack(cosines, explained + np.diag(products)) ** 2
    whiten = np.linalg.inv(np.linalg.cholesky(explained + np.diag(slack)))
    return Orthogonality(whiten @ cosines, whiten @ slopes, whiten @ gains, whiten * np.sqrt(slack))


def _likeliest_slack(
    cosines: Float[np.ndarray, "pairs"], covariance: Float[np.ndarray, "pairs pairs"]
) -> float:
    sizes, directions = np.linalg.eigh(covariance)
    variances = sizes.clip(0) + _SLACKS[:, None] ** 2
    misfit = np.sum((cosines @ directions) ** 2 / variances + np.log(variances), axis=1) / 2
    return np.exp(softmax(np.log(_SLACK_CHANCE) - misfit) @ np.log(_SLACKS))
