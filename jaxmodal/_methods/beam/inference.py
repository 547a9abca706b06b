"""The posterior of a batch: with the noise that the data demand, and with any frequencies."""

from functools import partial
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxmodal._compute.batching import map_realizations
from jaxmodal._methods.beam.arrays import Array, library
from jaxmodal._methods.beam.conditioning import condition
from jaxmodal._methods.beam.grid import Grid
from jaxmodal._methods.beam.mixture import Findings, Mixture, moments
from jaxmodal._methods.beam.observation import Layout, make_layout
from jaxmodal._methods.beam.prior import Bank, beam_prior
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import Batch
from jaxmodal._structures.noise import peaks_of

_MOST_IN_NUMPY = 31  # realisations; compiled code is several times faster, once it is compiled
# In log evidence. The stated noise stands until a larger one explains the data far better.
_NOISE_PROOF, _PAST_THE_BEST = 2.5, 1.0
_DOUBLINGS = 8
_LEAST_NOISE = 0.004  # of a mode's largest value; less hides in any discrepancy
# A large discrepancy mimics noise, so below this share the evidence may fall before it rises.
_ANY_DIP_IS_PAST = 0.15
# Precise shapes leave only errors of mechanics, which frequencies are as apt to worsen as to mend.
# So at these shares of noise, the posterior with frequencies gets these weights. The rest hedges
# against a structure whose frequencies happen to suit the wrong members.
_NOISE_SHARES, _TRUST = (0.005, 0.02, 0.06), (0.3, 0.5, 0.85)

Frequencies = Float[np.ndarray, "realizations modes"] | None
PerRealization = Float[np.ndarray, "realizations"]


class Summary(NamedTuple):
    """Each realisation's posterior at the nodes, or of the steps between some of them."""

    mean: Float[np.ndarray, "realizations nodes modes"]
    std: Float[np.ndarray, "realizations nodes modes"]
    findings: Findings


class Inference(NamedTuple):
    """A prior, and the way that some sensors see it. Needs float64.

    Attributes:
        is_compiled: Whether to use compiled code however small the batch.
        anchors: If given, summaries are of the steps between these nodes.
    """

    grid: Grid
    bank: Bank
    layout: Layout
    is_compiled: bool = False
    anchors: Int[np.ndarray, "anchors"] | None = None

    @classmethod
    def of(
        cls,
        structure: Structure,
        sensors: Float[np.ndarray, "sensors"],
        mode_numbers: Int[np.ndarray, "modes"],
    ) -> Self:
        """For sensors at these heights."""
        prior = beam_prior(structure, mode_numbers)
        return cls(*prior, make_layout(prior, structure.normalize(sensors)))

    def summary(
        self, shapes: Batch, noise: Batch, frequencies: Frequencies = None
    ) -> tuple[Summary, PerRealization]:
        """The posterior, and the factor by which the noise was raised.

        The evidence, and so the noise, comes from the shapes alone.
        """
        # All rounds share one compiled program, however few realisations are left in them.
        steady = self._replace(is_compiled=self.is_compiled or len(shapes) > _MOST_IN_NUMPY)
        summary, factors = steady._with_believed_noise(shapes, noise)
        trust = trust_in(frequencies, shapes, noise)
        rows = np.flatnonzero(trust)
        if frequencies is not None and rows.size:
            believed = noise * factors[:, None, None]
            tuned = steady.as_stated(with_frequencies(shapes, frequencies)[rows], believed[rows])
            _blend(summary, rows, tuned, trust[rows])
        return summary, factors

    def as_stated(self, readings: Batch, noise: Batch) -> Summary:
        """Take the noise at its word. `readings` are as for `condition_on`."""
        constants = self.bank, self.layout, self.anchors
        if self.is_compiled or len(readings) > _MOST_IN_NUMPY:
            on_device = jax.device_put(constants)
            results = map_realizations(_summary, on_device, readings, noise, reproducible=True)
        else:
            each = map(partial(_summary, *jax.tree.map(np.asarray, constants)), readings, noise)
            results = tuple(map(np.stack, zip(*each, strict=True)))
        return Summary(results[0], results[1], Findings(*results[2:]))

    def at_stations(self, summary: Summary) -> Float[np.ndarray, "2 realizations stations modes"]:
        """The mean and the standard deviation."""
        count, _, modes = summary.mean.shape
        expanded = np.empty((2, count, len(self.grid.stations), modes))
        for index in range(count):  # one by one, so that the batch cannot change a digit
            expanded[0, index] = self.grid.at_stations(summary.mean[index])
            expanded[1, index] = self.grid.at_stations(summary.std[index], degree=1)
        return expanded

    def _with_believed_noise(self, shapes: Batch, noise: Batch) -> tuple[Summary, PerRealization]:
        """Double the noise until the evidence is past its peak."""
        kept = self.as_stated(shapes, noise)
        factors, best = np.ones(len(shapes)), kept.findings.log_evidence.copy()
        to_beat = best + _NOISE_PROOF
        share = noise_share(shapes, noise)
        with np.errstate(divide="ignore"):  # readings that are stated to be exact stay so
            first = 2 ** np.ceil(np.log2(np.maximum(2, _LEAST_NOISE / share)))
        rows = np.flatnonzero(kept.findings.noise_in_doubt & np.isfinite(first))
        for doubling in range(_DOUBLINGS):
            if not rows.size:
                break
            factor = first[rows] * 2**doubling
            tried = self.as_stated(shapes[rows], factor[:, None, None] * noise[rows])
            evidence = tried.findings.log_evidence
            wins = evidence > np.maximum(to_beat, best)[rows]
            for field, values in zip(*map(jax.tree.leaves, (kept, tried)), strict=True):
                field[rows[wins]] = values[wins]
            factors[rows[wins]] = factor[wins]
            best[rows] = np.fmax(best[rows], evidence)
            is_promising = evidence > best[rows] - _PAST_THE_BEST
            rows = rows[is_promising | (factor * share[rows] < _ANY_DIP_IS_PAST)]
        kept.findings.log_evidence[factors > 1] -= _NOISE_PROOF
        return kept, factors


def noise_share(shapes: Batch, noise: Batch) -> PerRealization:
    """The mean noise, as a share of each mode's largest value."""
    peaks, measured = peaks_of(shapes), ~np.isnan(shapes)
    shares = np.where(measured, noise, 0) / np.where(peaks > 0, peaks, 1)
    return shares.reshape(len(shapes), -1).sum(axis=1) / np.maximum(measured.sum(axis=(1, 2)), 1)


def trust_in(frequencies: Frequencies, shapes: Batch, noise: Batch) -> PerRealization:
    """The weight of the posterior with frequencies. Only ratios count, so it takes two."""
    if frequencies is None:
        return np.zeros(len(shapes))
    has_ratio = np.sum(frequencies > 0, axis=1) > 1
    return has_ratio * np.interp(noise_share(shapes, noise), _NOISE_SHARES, _TRUST)


def with_frequencies(shapes: Batch, frequencies: Float[np.ndarray, "realizations modes"]) -> Batch:
    """The shapes with a last row of log frequencies. Files write 0 for one that is unknown."""
    log_hertz = np.log(np.where(frequencies > 0, frequencies, np.nan))
    return np.concatenate([shapes, log_hertz[:, None]], axis=1)


def condition_on(bank: Bank, layout: Layout, readings: Array, noise: Array) -> Mixture:
    """The posterior of one realisation's shapes, as they are or `with_frequencies`."""
    sensors = len(noise)
    log_hertz = readings[sensors] if len(readings) > sensors else None
    with np.errstate(all="ignore"):  # NaN marks a failure, as it does in compiled code
        return condition(bank, layout, readings[:sensors], noise, log_hertz)


def _summary(
    bank: Bank, layout: Layout, anchors: Array | None, readings: Array, noise: Array
) -> tuple[Array, ...]:
    mixture, root = condition_on(bank, layout, readings, noise), bank.kernel_root
    if anchors is not None:

        def steps(values: Array) -> Array:
            return library(values).diff(values[..., anchors])

        root = steps(root.mT).mT
        mixture = mixture._replace(
            mean=steps(mixture.mean), moved=steps(mixture.moved), own=steps(mixture.own)
        )
    return *moments(mixture, root), *mixture.findings


def _blend(
    summary: Summary,
    rows: Int[np.ndarray, "rows"],
    other: Summary,
    share: Float[np.ndarray, "rows"],
) -> None:
    """Make these rows of a summary those of its mixture with another."""
    weight, gap = share[:, None, None], other.mean - summary.mean[rows]
    variance = (1 - weight) * (summary.std[rows] ** 2 + weight * gap**2) + weight * other.std**2
    summary.mean[rows] += weight * gap
    summary.std[rows] = np.sqrt(variance)
    beam_weight = summary.findings.beam_weight
    beam_weight[rows] += share[:, None] * (other.findings.beam_weight - beam_weight[rows])
    summary.findings.wrong_frequency[rows] = other.findings.wrong_frequency
