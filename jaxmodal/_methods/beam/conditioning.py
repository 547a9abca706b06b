"""The exact Gaussian posterior under each explanation, and their average by evidence.

Mode j is  aⱼ μⱼ + âⱼ Jⱼ z + dⱼ:  the member's shape times an unknown factor, its first-order
change under a stiffness pattern z that all modes share, and a discrepancy. Given z the modes are
independent, so the only dense factorisation has the size of z. `condition` takes these steps:

1. Whiten: divide each reading by the deviation of its noise and discrepancy together, and
   integrate out each factor aⱼ.
2. Weigh: integrate out z, which leaves the explanation's evidence.
3. Thin the explanations to a few components, and find the posterior of each at the nodes.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxmodal._methods.beam import frequencies
from jaxmodal._methods.beam.arrays import (
    Array,
    chances,
    cholesky,
    gram,
    keep,
    library,
    log_sum_exp,
    only_if,
    product,
    solve_transposed,
    total,
)
from jaxmodal._methods.beam.frequencies import Factor
from jaxmodal._methods.beam.hypotheses import Hypotheses, shortlist, thin
from jaxmodal._methods.beam.mixture import Findings, Mixture
from jaxmodal._methods.beam.observation import Layout, Observation, observe
from jaxmodal._methods.beam.prior import Bank
from jaxmodal._methods.beam.regimes import CLOSE, SCALE_STD

_COMPONENTS = 16

# A fit at a larger noise is dear, so a quick probe says whether one is worth making.
_CLOSE_IS_UNLIKELY = 0.1  # the chance of the closest regime, below which the probe counts
_PROBED_COMPONENTS = 4
_PROBED_FACTORS = np.array([3.0, 10.0])  # times the stated noise, or the faint one if that is more
_FAINT_NOISE = 0.005  # of a mode's largest value
_LITTLE_LOSS = 1.5  # of log evidence, which other explanations may well make up


class _Whitened(NamedTuple):
    """The data and the explanations, divided by the deviation of noise plus discrepancy.

    Attributes:
        columns: What the sensors see of each pattern, then their readings; both less the factor.
        shape: u, what the sensors see of the member's mode for a standard normal factor.
        length: √(1 + uᵀu), by which the readings narrow that factor.
    """

    columns: Float[Array, "count modes channels rank+1"]
    shape: Float[Array, "count modes channels"]
    deviation: Float[Array, "count modes channels"]
    length: Float[Array, "count modes 1"]


def condition(
    bank: Bank,
    layout: Layout,
    shapes: Float[Array, "sensors modes"],
    noise: Float[Array, "sensors modes"],
    log_hertz: Float[Array, "modes"] | None = None,
) -> Mixture:
    """The posterior of one realisation. Without frequencies, none of their work is compiled."""
    xp, seen = library(shapes), observe(layout, shapes, noise)
    guesses = shortlist(bank, layout, seen, log_hertz)
    whitened = _whiten(bank, layout, seen, guesses)
    evidence, factor = _weigh(whitened)
    if log_hertz is not None:
        ratios = _ratios(bank, log_hertz, guesses)
        verdicts = frequencies.weigh_verdicts(ratios, factor)
        guesses = guesses._replace(log_weight=guesses.log_weight + log_sum_exp(verdicts))
    log_weight = guesses.log_weight + evidence
    chance, worst_mode = chances(log_weight), guesses.discrepancy.max(axis=1)

    kept, kept_log_weight = thin(log_weight, layout.effort * _COMPONENTS)
    components, whitened, factor = _rows((guesses, whitened, factor), kept)
    wrong_frequency = xp.zeros(shapes.shape[1] + 1)
    if log_hertz is not None:
        wrong_frequency = frequencies.wrong_ones(chance @ chances(verdicts))
        factor = frequencies.updated(_rows(ratios, kept), factor, frequencies.drawn(verdicts[kept]))

    close_is_unlikely = chance @ (worst_mode <= CLOSE.discrepancy) < _CLOSE_IS_UNLIKELY

    def is_worth_trying() -> Array:
        return _gain_from_noise(bank, layout, seen, components, evidence[kept]) > -_LITTLE_LOSS

    findings = Findings(
        beam_weight=xp.minimum(chance @ guesses.is_beam, 1),
        log_evidence=log_sum_exp(log_weight) + seen.log_remainder(1.0),
        discrepancy=chance @ worst_mode,
        noise_in_doubt=only_if(close_is_unlikely, is_worth_trying),
        wrong_frequency=wrong_frequency,
    )
    return Mixture(
        chances(kept_log_weight),
        *_at_nodes(bank, seen, components, whitened, factor),
        discrepancy=components.discrepancy,
        unexplained=1 / whitened.deviation,
        seen=seen,
        findings=findings,
    )


def _whiten(
    bank: Bank, layout: Layout, seen: Observation, guesses: Hypotheses, noise: Array = 1.0
) -> _Whitened:
    """`noise` is a factor on the stated one."""
    xp, modes = library(seen.values), np.arange(len(seen.values))
    deviation = keep(xp.sqrt(noise**2 + (guesses.discrepancy[..., None] * seen.spread) ** 2))
    rotation = seen.rotation / deviation[..., None]
    shape = keep(layout.shapes[guesses.member[:, None], modes, :, guesses.offset])
    shape = keep(
        SCALE_STD * guesses.is_beam[..., None] * product(rotation, shape[..., None])[..., 0]
    )
    length = keep(xp.sqrt(1 + xp.sum(shape**2, axis=-1, keepdims=True)))

    def without_factor(columns: Array) -> Array:
        """Multiplying by (I + uuᵀ)^-½ integrates out the factor of each mode's shape u."""
        along = keep(product(shape[..., None, :], columns))
        return columns - keep(shape / (length * (length + 1)))[..., None] * along

    rotation = keep(guesses.amplitude[..., None, None] * without_factor(keep(rotation)))
    derivatives = product(rotation, layout.derivatives[guesses.in_bank(bank.candidates)])
    values = keep(without_factor((seen.values / deviation)[..., None]))
    columns = keep(derivatives * guesses.stiffness[:, None, None]), values
    return _Whitened(keep(xp.concatenate(columns, axis=-1)), shape, deviation, length)


def _weigh(data: _Whitened) -> tuple[Float[Array, "count"], Factor]:
    """The log evidence, and the Cholesky factor of z's precision with the data as a last row."""
    xp, (count, *_, size) = library(data.columns), data.columns.shape
    factor = cholesky(keep(np.eye(size) + gram(data.columns.reshape(count, -1, size))))
    # The last pivot holds the misfit that no z removes, and the others the determinant.
    pivots = xp.diagonal(factor, axis1=1, axis2=2)
    log_volume = xp.log(pivots[:, :-1]).sum(axis=1)
    log_volume += sum(xp.log(x).sum(axis=(1, 2)) for x in (data.length, data.deviation))
    return -(pivots[:, -1] ** 2) / 2 - log_volume, factor


def _at_nodes(
    bank: Bank, seen: Observation, guesses: Hypotheses, data: _Whitened, factor: Factor
) -> tuple[Array, Array, Array, Array]:
    """`mean`, `factor`, `moved` and `own` of each component."""
    index = guesses.in_bank(bank.candidates)
    shape = SCALE_STD * guesses.is_beam[..., None] * keep(bank.shapes[index])

    # For a given z, the gain turns a residual in `columns` into a shape. It is the discrepancy's
    # share of the residual, plus that of the unknown factor.
    share = guesses.discrepancy[..., None] ** 2 * seen.spread / data.deviation
    gain = keep(share)[..., None] * (seen.directions @ bank.kernel_root.mT)
    overlap = total(gain * data.shape[..., None], axis=2)
    own = (shape - overlap) / data.length
    gain = keep(gain + data.shape[..., None] * keep(own + overlap / (data.length + 1))[:, :, None])

    # z moves the shape, less what the gain takes back because the sensors would see it.
    size = keep(guesses.amplitude[..., None] * guesses.stiffness[:, None])
    taken_back = product(data.columns[..., :-1].mT, gain)
    moved = keep(size[..., None] * bank.derivatives[index] - taken_back)
    # The posterior of z is L⁻ᵀ times the factor's last row, plus L⁻ᵀ times white noise.
    root = keep(factor[:, :-1, :-1])
    expected = solve_transposed(root, factor[:, -1, :-1, None])
    mean = total(gain * data.columns[..., -1:], axis=2)
    return mean + total(moved * expected[:, None], axis=2), root, moved, own


def _gain_from_noise(
    bank: Bank, layout: Layout, seen: Observation, kept: Hypotheses, evidence: Float[Array, "kept"]
) -> Float[Array, ""]:
    """The most that a larger noise adds to the log evidence of the best few explanations."""
    xp, best = library(evidence), np.arange(_PROBED_COMPONENTS)
    factors = _PROBED_FACTORS * xp.maximum(1, _FAINT_NOISE / seen.typical_noise)
    probed, noise = _rows(kept, np.tile(best, len(factors))), factors.repeat(len(best))
    noisier, _ = _weigh(_whiten(bank, layout, seen, probed, noise[:, None, None]))
    noisier += probed.log_weight + seen.log_remainder(noise)
    as_stated = (kept.log_weight + evidence)[best] + seen.log_remainder(1.0)
    return log_sum_exp(noisier.reshape(len(factors), -1)).max() - log_sum_exp(as_stated)


def _ratios(
    bank: Bank, log_hertz: Float[Array, "modes"], guesses: Hypotheses
) -> frequencies.Ratios:
    index = guesses.in_bank(bank.candidates)
    size = guesses.stiffness[:, None] * guesses.is_beam[..., None]
    misfit, derivatives = log_hertz - bank.log_frequencies[index], bank.frequency_derivatives[index]
    return frequencies.make_ratios(misfit, size * derivatives, guesses.detuning, guesses.is_beam)


def _rows(arrays: Any, rows: Array) -> Any:
    return jax.tree.map(lambda x: keep(x[rows]), arrays)
