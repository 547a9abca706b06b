"""The Laplace approximation about one explanation: its evidence, and the posterior of z.

Measured mode j is  Σₖ cₖ φₖ + J (z - z₀) + d:  the physics' mode times an unknown factor, a little
of its neighbours in frequency, its change with z, and a discrepancy. J is taken at a rough fit of
the factors, which keeps this linear. Given z the modes are independent, so each is whitened for its
own c and d, and the only large factorisation has the size of z.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Float, Int

from jaxmodal._compute.fusion import keep
from jaxmodal._compute.linalg import cholesky, solve_lower
from jaxmodal._compute.small import Array, gram, product
from jaxmodal._physics import frequencies
from jaxmodal._physics.modes import Blend, Modes, Neighbours, blend, neighbours, slopes
from jaxmodal._physics.observation import Observation, known_frequencies
from jaxmodal._physics.pairing import Pairing
from jaxmodal._physics.prior import ROUGH_FIT, SCALE_STD, Regime, System

_ROUGH_MIXING = 0.05  # before any regime is tried
_MOST_MIXING = 0.6  # of a neighbour whose frequency is very near
_SAME_FREQUENCY = 1e-3  # a gap within which a measured mode may be any blend of two
_TYPICAL_PLACE = 5  # an uneven discrepancy grows with the root of a mode's place
# Further discrepancies that one mode may have beyond its regime's, and the chance of each.
_STRAYS, _STRAY_ODDS = np.array([0, 0.1, 0.2, 0.4]), np.array([0.94, 0.03, 0.02, 0.01])
_SOFT_MEAN, _SOFT_STD = 1.2, 0.8  # of the flexibility that a soft storey gains, over its own
_SUSPICION = 8.0  # a factor on its odds, in the band alone


class Linearised(NamedTuple):
    """The paired modes about z₀, in the data's units, at the channels or at the nodes.

    Attributes:
        about: z₀, or None for 0.
        neighbours, gaps: As in `modes.Neighbours`.
        fitted: The rough fit to the data.
        slopes, frequency_slopes: By z, and then by any soft storeys.
    """

    about: Float[Array, "size"] | None
    neighbours: Float[Array, "modes neighbours places"]
    gaps: Float[Array, "modes neighbours"]
    fitted: Float[Array, "modes places"]
    slopes: Float[Array, "modes places size"]
    log_frequencies: Float[Array, "modes"]
    frequency_slopes: Float[Array, "modes size"]

    def read(self, reader: Float[Array, "channels places"]) -> "Linearised":
        return self._replace(
            neighbours=self.neighbours @ reader.T,
            fitted=self.fitted @ reader.T,
            slopes=jnp.einsum("sf,mfp->msp", reader, self.slopes),
        )

    def up_to(self, size: int) -> "Linearised":
        """Without the soft storeys."""
        return self._replace(
            slopes=self.slopes[..., :size], frequency_slopes=self.frequency_slopes[..., :size]
        )


class Regression(NamedTuple):
    """The data and z's slopes, with all else integrated out. z is in units of its prior's spread.

    Attributes:
        whiten, unblend: From the channels; and the part of that which is for the factors c.
        factor_std: The prior's, of c.
        columns: What is seen of each entry of z, then the data.
    """

    whiten: Float[Array, "modes channels channels"]
    unblend: Float[Array, "modes channels channels"]
    factor_std: Float[Array, "modes neighbours"]
    columns: Float[Array, "modes channels size+1"]
    log_density: Float[Array, ""]
    ratios: frequencies.Ratios | None

    @property
    def gram(self) -> Float[Array, "size+1 size+1"]:
        """z's precision given the shapes, with the data as a last row and column."""
        size = self.columns.shape[-1]
        return keep(np.eye(size) + gram(self.columns.reshape(-1, size)))


class Weighed(NamedTuple):
    """One explanation's log evidence, the mean of its z, and its verdicts on any frequencies."""

    log_evidence: Float[Array, ""]
    z: Float[Array, "size"]
    verdicts: frequencies.Verdicts | None


def linearise(
    system: System,
    seen: Observation,
    modes: Modes,
    about: Float[Array, "size"] | None,
    pairing: Pairing,
    reader: Float[Array, "channels rows"],
    at_nodes: bool = False,
) -> Linearised:
    """At the channels, which is all that a step needs; or at the nodes, with the soft storeys."""
    near, shapes, amounts, of = paired_modes(system, seen, modes, pairing, reader)
    places = system.to_nodes if at_nodes else reader
    of_shapes, of_frequencies = slopes(system, modes, of, places, with_storeys=at_nodes)
    shapes = shapes @ places.T
    fitted, log_frequencies = product(amounts[:, None], shapes)[:, 0], jnp.log(of.eigenvalues) / 2
    return Linearised(
        about, shapes, near.gaps, fitted, of_shapes, log_frequencies[:, 0], of_frequencies
    )


def paired_modes(
    system: System,
    seen: Observation,
    modes: Modes,
    pairing: Pairing,
    reader: Float[Array, "channels rows"],
) -> tuple[Neighbours, Float[Array, "modes neighbours rows"], Array, Blend]:
    """Each measured mode's neighbours, their shapes, its rough factors on them, and its blend."""
    near = neighbours(system, modes, jnp.asarray(system.numbers)[pairing.candidate])
    shapes = near.shapes(modes) * pairing.is_paired[:, None, None]
    amounts = rough_fit(system, seen, shapes @ reader.T, near.gaps)
    return near, shapes, amounts, blend(system, modes, near, amounts * _sameness(near.gaps))


def rough_fit(
    system: System,
    seen: Observation,
    shapes: Float[Array, "modes neighbours channels"],
    gaps: Float[Array, "modes neighbours"],
) -> Float[Array, "modes neighbours"]:
    """The factors c, with z held."""
    level, std = system.level(ROUGH_FIT), _factor_std(gaps, _ROUGH_MIXING)
    design = keep(product(seen.whiten[level], (std[..., None] * shapes).mT))
    pull = jnp.sum(design * seen.values[level][..., None], axis=1)
    if gaps.shape[1] == 1:
        return keep(std * pull / (1 + jnp.sum(design**2, axis=1)))
    factor = cholesky(np.eye(gaps.shape[1]) + design.mT @ design)
    return std * solve_lower(factor, solve_lower(factor, pull), transposed=True)


def choose_levels(
    system: System, seen: Observation, at: Linearised, pairing: Pairing, regime: Regime
) -> tuple[Int[Array, "modes"], Float[Array, ""]]:
    """Each mode's discrepancy, and the log chance of those that stray.

    A mode that fits badly then counts for little, and cannot pull the others along.
    """
    size = regime.discrepancy * _growth(system, pairing)
    size = jnp.where(pairing.is_paired, size, pairing.free_size)
    if not system.traits.is_uneven:
        return system.level(size), jnp.zeros(())
    tried = system.level(jnp.sqrt(size**2 + _STRAYS[:, None] ** 2)), np.arange(len(size))
    residuals = seen.values[tried] - jnp.vecdot(seen.whiten[tried], at.fitted[:, None])
    fits = seen.log_density[tried] - jnp.sum(residuals**2, axis=-1) / 2
    best = jnp.argmax(fits.T + np.log(_STRAY_ODDS), axis=1) * pairing.is_paired
    return tried[0][best, tried[1]], jnp.log(_STRAY_ODDS)[best].sum()


def regress(
    system: System,
    seen: Observation,
    at: Linearised,
    pairing: Pairing,
    regime: Regime,
    levels: Int[Array, "modes"],
) -> Regression:
    """`regime.spread` must have an entry for each of the slopes."""
    chosen, std = (levels, np.arange(len(levels))), _factor_std(at.gaps, regime.mixing)
    whiten, values = keep(seen.whiten[chosen]), keep(seen.values[chosen])
    unblend, log_volume = _unblend(keep(product(whiten, (std[..., None] * at.neighbours).mT)))
    whiten = keep(product(unblend, whiten))
    columns, values = product(whiten, at.slopes), product(unblend, values[..., None])
    if at.about is not None:
        values += columns[..., : len(at.about)] @ at.about[:, None]
    columns = keep(jnp.concatenate(keep((columns * regime.spread, values)), axis=-1))

    ratios = None
    if seen.log_hertz is not None:
        known, log_hertz = known_frequencies(seen.log_hertz)
        misfit = log_hertz + np.log(2 * np.pi) - at.log_frequencies
        if at.about is not None:
            misfit += at.frequency_slopes[:, : len(at.about)] @ at.about
        ratios = frequencies.make_ratios(
            *(known, pairing.is_paired, misfit, at.frequency_slopes * regime.spread),
            seen.frequency_noise,
            regime.detuning * _growth(system, pairing),
            system.traits.is_relative,
        )
    log_density = seen.log_density[chosen].sum() - log_volume
    return Regression(whiten, unblend, std, columns, log_density, ratios)


def weigh(data: Regression, spread: Float[Array, "size"]) -> Weighed:
    # The last pivot holds the misfit that no z removes, and the others the determinant.
    factor = cholesky(data.gram)
    pivots, white, verdicts = jnp.diagonal(factor), factor[-1, :-1], None
    log_evidence = data.log_density - (pivots[-1] ** 2 - 1) / 2 - jnp.log(pivots[:-1]).sum()
    if data.ratios is not None:
        verdicts = frequencies.weigh_verdicts(data.ratios, factor)
        log_evidence, white = log_evidence + verdicts.log_evidence, white + verdicts.pull
    z = spread * solve_lower(factor[:-1, :-1], white, transposed=True)
    return Weighed(log_evidence, z, verdicts)


def precision_of(data: Regression, heeded: Float[Array, "modes"] | None) -> Array:
    """`gram`, with the frequencies at these precisions."""
    if data.ratios is None or heeded is None:
        return data.gram
    return data.gram + frequencies.information(data.ratios, heeded)


def soft_storeys(
    coupling: Float[Array, "size storeys+1"],
    precision: Float[Array, "storeys+1 storeys+1"],
    prior: Float[Array, "storeys"],
) -> tuple[Float[Array, "storeys"], Float[Array, "storeys"], Float[Array, ""]]:
    """Test each storey for being the one that is soft.

    Args:
        coupling, precision: Of the storeys, then the data: with whitened z, and with each other.

    Returns:
        The mean and std of the flexibility that each has gained, and the log evidence gained.
    """
    sharpness = jnp.diagonal(precision)[:-1] - 1 - jnp.sum(coupling[:, :-1] ** 2, axis=0)
    pull = precision[-1, :-1] - coupling[:, -1] @ coupling[:, :-1]
    variance = 1 / (_SOFT_STD**-2 + jnp.maximum(sharpness, 0))
    mean = variance * (pull + _SOFT_MEAN / _SOFT_STD**2)
    gains = (
        mean**2 / variance - (_SOFT_MEAN / _SOFT_STD) ** 2 + jnp.log(variance / _SOFT_STD**2)
    ) / 2
    logs = gains + jnp.log(prior + 1e-300)
    total = logsumexp(jnp.append(logs, jnp.log1p(-prior.sum())))
    chances = jnp.exp(logs - total)
    # A Gaussian band would miss a storey that is one of several suspects, so its odds are raised.
    suspected = _SUSPICION * chances / (1 + (_SUSPICION - 1) * chances)
    spread = suspected * (mean**2 + variance) - (chances * mean) ** 2
    return chances * mean, jnp.sqrt(jnp.maximum(spread, 0) + 1e-12), total


def _unblend(own: Float[Array, "modes channels neighbours"]) -> tuple[Array, Float[Array, ""]]:
    """A root of (I + UUᵀ)⁻¹, which integrates out the factors on U; and log √det(I + UUᵀ)."""
    identity = np.eye(own.shape[1])
    if own.shape[2] == 1:
        length = keep(jnp.sqrt(1 + jnp.sum(own**2, axis=1, keepdims=True)))
        return keep(identity - keep(own / (length * (length + 1))) * own.mT), jnp.log(length).sum()
    factor = cholesky(identity + own @ own.mT)
    inverse = solve_lower(factor, jnp.broadcast_to(identity, factor.shape))
    return inverse, jnp.log(jnp.diagonal(factor, axis1=1, axis2=2)).sum()


def _sameness(gaps: Array) -> Array:
    return 1 / (1 + (gaps / _SAME_FREQUENCY**2) ** 2)


def _factor_std(gaps: Float[Array, "modes neighbours"], mixing: Array | float) -> Array:
    """Of the factor on a mode, and on each neighbour: the nearer in frequency, the larger."""
    if gaps.shape[1] == 1:
        return jnp.full_like(gaps, SCALE_STD)
    mixed = mixing * jax.lax.rsqrt(gaps + (mixing / _MOST_MIXING) ** 2 + _SAME_FREQUENCY**4)
    return mixed + (SCALE_STD - mixed) * _sameness(gaps)


def _growth(system: System, pairing: Pairing) -> Float[Array, "modes"]:
    if not system.traits.is_uneven:
        return jnp.ones(pairing.candidate.shape)
    return jnp.sqrt((pairing.candidate + 2) / _TYPICAL_PLACE)
