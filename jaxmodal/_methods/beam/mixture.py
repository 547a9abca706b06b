"""The posterior of one realisation as a mixture of Gaussians: its moments, and draws from it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxmodal._methods.beam.arrays import Array, library, solve_transposed, squared_lengths, total
from jaxmodal._methods.beam.observation import Observation


class Findings(NamedTuple):
    """What the explanations of one realisation, or of each in a batch, say about the data.

    Attributes:
        beam_weight: The probability that a mode is not model-free.
        log_evidence: The log density of the readings, up to a constant.
        discrepancy: The expected size of what mechanics miss, in the mode where they miss most.
        noise_in_doubt: Whether a larger noise is worth a fit of its own.
        wrong_frequency: The probability that one mode's is the wrong one; last, that all are.
    """

    beam_weight: Float[Array, "*batch modes"]
    log_evidence: Float[Array, "*batch"]
    discrepancy: Float[Array, "*batch"]
    noise_in_doubt: Bool[Array, "*batch"]
    wrong_frequency: Float[Array, "*batch modes+1"]


class Mixture(NamedTuple):
    """A posterior over the nodes. Under a component, with standard normal z, a and d, mode j is

    mean + z @ factor⁻¹ @ moved + own * a + discrepancy * L (d - Vᵀ (1 - unexplained) V d),

    in units of `seen.scale`, where L is the kernel's root and V is `seen.directions`.
    """

    weight: Float[Array, "components"]
    mean: Float[Array, "components modes nodes"]
    factor: Float[Array, "components rank rank"]
    moved: Float[Array, "components modes rank nodes"]
    own: Float[Array, "components modes nodes"]
    discrepancy: Float[Array, "components modes"]
    unexplained: Float[Array, "components modes channels"]
    seen: Observation
    findings: Findings


def moments(
    mixture: Mixture, kernel_root: Float[Array, "modes nodes basis"]
) -> tuple[Float[Array, "nodes modes"], Float[Array, "nodes modes"]]:
    """The mean and standard deviation, in the user's units."""
    xp, weight = library(mixture.mean), mixture.weight[:, None, None]
    # A unit discrepancy has a part along each direction that the sensors see, and a rest.
    visible = (mixture.seen.directions @ kernel_root.mT) ** 2
    unseen = xp.maximum(xp.sum(kernel_root**2, axis=-1) - visible.sum(axis=1), 0)
    power = weight * mixture.discrepancy[..., None] ** 2
    unresolved = total(power * mixture.unexplained**2, axis=0)
    of_discrepancy = total(power, axis=0) * unseen + total(unresolved[..., None] * visible, axis=1)

    mean = total(weight * mixture.mean, axis=0)
    shared = squared_lengths(mixture.factor, mixture.moved)
    of_mechanics = (mixture.mean - mean) ** 2 + mixture.own**2 + shared
    variance = total(weight * of_mechanics, axis=0) + of_discrepancy
    return mean.T * mixture.seen.scale, xp.sqrt(variance).T * mixture.seen.scale


def sample(
    mixture: Mixture,
    kernel_root: Float[np.ndarray, "modes nodes nodes"],
    count: int,
    random: np.random.Generator,
) -> Float[np.ndarray, "count nodes modes"]:
    """Joint draws of all the modes, in the user's units."""
    components, modes, rank, nodes = mixture.moved.shape
    chosen = random.choice(components, count, p=mixture.weight)
    directions = mixture.seen.directions
    draws = np.empty((modes, nodes, count))
    for k in np.unique(chosen):
        size = np.count_nonzero(chosen == k)
        white = random.standard_normal((modes, nodes, size))
        white -= directions.mT @ ((1 - mixture.unexplained[k])[..., None] * (directions @ white))
        z = solve_transposed(mixture.factor[k], random.standard_normal((rank, size)))
        draws[..., chosen == k] = (
            mixture.mean[k][..., None]
            + mixture.moved[k].mT @ z
            + mixture.own[k][..., None] * random.standard_normal((modes, 1, size))
            + mixture.discrepancy[k][:, None, None] * (kernel_root @ white)
        )
    return draws.T * mixture.seen.scale
