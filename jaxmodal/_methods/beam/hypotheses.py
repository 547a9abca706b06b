"""Which explanations of the data deserve an exact look.

An explanation is a member of the bank, a regime, and a *match* for each measured mode: one of the
member's modes, or none. There are far too many to try, so `shortlist` samples them:

1. Screen: a cheap likelihood of every match. It leaves the member's stiffness as it is, and lets
   a larger discrepancy stand in, so that the modes are independent.
2. Score each member in each regime, by summing over each mode's matches, and keep the best few.
3. For each of these, draw one match per mode.

Steps 1 and 2 run in float32 over the whole bank, and again in float64 over the finalists alone.

Each weight is a prior over the chance of being drawn, so the cheap likelihood drops out again.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmodal._methods.beam.arrays import Array, keep, largest, library, product, total
from jaxmodal._methods.beam.frequencies import rough_likelihood
from jaxmodal._methods.beam.observation import Layout, Observation
from jaxmodal._methods.beam.prior import OFFSETS, Bank
from jaxmodal._methods.beam.regimes import (
    CLOSE,
    FREE_CHANCES,
    FREE_SIZES,
    REGIMES,
    REGIMES_WITH_FREQUENCIES,
    SCALE_STD,
    Regime,
)

_SHORTLIST, _SHORTLIST_WITH_FREQUENCIES = 64, 128
_SPARE_FINALISTS = 16  # so that rounding keeps none off the shortlist

# The matches of one mode are, in this order: the member's mode at each of `OFFSETS`, tightly; the
# same, loosely; and no mode, at each of `FREE_SIZES`.
_MATCH_OFFSETS = np.tile(range(len(OFFSETS)), 2)  # indices into `OFFSETS`
_BEAM_MATCHES = len(_MATCH_OFFSETS)
# What the screen allows a tight and a loose match to miss, in shape and in log frequency.
_TIGHT, _LOOSE = 0.07, 0.2
_DETUNINGS = np.repeat([0.03, 0.06], len(OFFSETS))
_OTHER_OFFSET = 0.02  # the odds of each, when a member's frequency scale is estimated
_SMALLEST_FACTOR = 1e-37  # that float32 holds


class Hypotheses(NamedTuple):
    """Explanations of one realisation. Add the exact log evidence to `log_weight`.

    Attributes:
        stiffness: The standard deviation of each pattern of log stiffness.
        offset: An index into `OFFSETS`.
        is_beam: False where the mode is model-free: all discrepancy.
        amplitude: The estimated factor from the member's mode to the measured one.
    """

    log_weight: Float[Array, "count"]
    member: Int[Array, "count"]
    stiffness: Float[Array, "count rank"]
    offset: Int[Array, "count modes"]
    is_beam: Bool[Array, "count modes"]
    amplitude: Float[Array, "count modes"]
    discrepancy: Float[Array, "count modes"]
    detuning: Float[Array, "count"]

    def in_bank(self, candidates: Int[Array, "modes offsets"]) -> tuple[Array, Array]:
        """Where the matched modes are in the bank's arrays."""
        return self.member[:, None], candidates[np.arange(len(candidates)), self.offset]


class _Screen(NamedTuple):
    """The cheap likelihood of each match, relative to that mode's best."""

    beam: Float[Array, "modes beam_matches members"]
    free: Float[Array, "modes free_sizes"]
    amplitude: Float[Array, "modes beam_matches members"]


def shortlist(
    bank: Bank, layout: Layout, seen: Observation, log_hertz: Float[Array, "modes"] | None
) -> Hypotheses:
    """A weighted sample of explanations, which holds all the likely ones."""
    xp, members = library(seen.values), len(layout.shapes)
    regimes, count = REGIMES, layout.effort * _SHORTLIST
    if log_hertz is not None:
        regimes, count = REGIMES_WITH_FREQUENCIES, layout.effort * _SHORTLIST_WITH_FREQUENCIES

    def screened(shapes: Array, log_frequencies: Array) -> tuple[_Screen, Array]:
        screen = _screen(shapes, seen)
        if log_hertz is not None:
            screen = _with_frequencies(screen, log_hertz[:, None, None] - log_frequencies)
        return screen, _log_scores(screen, regimes)

    _, rough = screened(layout.rough_shapes, layout.log_frequencies)
    luck = _luck(rough.size, count)
    finalists = largest(rough.ravel() + luck, count + _SPARE_FINALISTS)
    regime, member = xp.divmod(finalists, members)
    shapes = keep(keep(layout.shapes[member]).transpose(1, 2, 3, 0))
    screen, scores = screened(shapes, layout.log_frequencies[..., member])
    scores = scores[regime, np.arange(len(finalists))]
    picked, log_weight = thin(scores, count, xp.asarray(luck)[finalists])
    regime, member, modes = regime[picked], member[picked], len(seen.values)

    def of_regime(values: Sequence) -> Array:
        return xp.asarray(np.array(values))[regime]

    match, likelihood = _drawn_matches(screen, picked, of_regime([*map(_match_odds, regimes)]))
    is_beam = match < _BEAM_MATCHES
    free_size = xp.asarray(FREE_SIZES)[xp.maximum(match - _BEAM_MATCHES, 0)]
    return Hypotheses(
        log_weight=log_weight - xp.log(likelihood).sum(axis=1),
        member=member,
        stiffness=keep(xp.stack([x.stiffness(bank.patterns) for x in regimes]))[regime],
        offset=xp.asarray(_MATCH_OFFSETS)[match * is_beam],
        is_beam=is_beam,
        amplitude=is_beam * screen.amplitude[np.arange(modes), match * is_beam, picked[:, None]],
        discrepancy=xp.where(is_beam, of_regime([[x.discrepancy] for x in regimes]), free_size),
        detuning=of_regime([x.detuning for x in regimes]),
    )


def thin(
    log_weights: Float[Array, "all"], count: int, luck: Float[Array, "all"] | None = None
) -> tuple[Int[Array, "count"], Float[Array, "count"]]:
    """Priority sampling: keep every heavy item, and a few light ones that stand for the rest.

    An item's priority is its weight over a uniform number. Those with the highest are kept, and
    none weighs less than the priority of the first that was not. The uniform numbers are fixed,
    so the same data always give the same answer. `luck` is minus their logarithm.
    """
    heaviest = log_weights.max()
    priority = log_weights - heaviest + (_luck(len(log_weights), count) if luck is None else luck)
    order = largest(priority, count + 1)
    kept, threshold = order[:-1], priority[order[-1]] + heaviest
    return kept, library(log_weights).maximum(log_weights[kept], threshold)


def _luck(items: int, seed: int) -> Float[np.ndarray, "items"]:
    return -np.log(np.random.default_rng(seed).random(items))


def _screen(shapes: Float[Array, "modes channels offsets members"], seen: Observation) -> _Screen:
    """Regress each measured mode on each shape, with a Gaussian prior on the factor."""
    xp, (modes, channels, _, members) = library(seen.values), shapes.shape

    def alike(values: Array) -> Array:
        return keep(values.astype(shapes.dtype))

    # The readings' precision, and their likelihood if all discrepancy, at each size of that.
    weights = 1 / (1 + (np.r_[_TIGHT, _LOOSE, FREE_SIZES][:, None] * seen.spread[:, None]) ** 2)
    unshaped = alike(xp.sum(xp.log(weights) - weights * seen.values[:, None] ** 2, axis=-1) / 2)
    weights, free = weights[:, :2, None], unshaped[:, 2:]

    shapes, rotation = shapes.reshape(modes, 1, channels, -1), seen.rotation[:, None]
    energy = product(alike(weights), product(alike(rotation), shapes) ** 2)[:, :, 0]
    variance = keep(1 / (SCALE_STD**-2 + energy))
    weighed = product(weights * seen.values[:, None, None], rotation)
    overlap = product(alike(weighed), shapes)[:, :, 0]
    exponent = keep(unshaped[:, :2, None] + overlap**2 * variance / 2)
    best = xp.maximum(free.max(axis=1), exponent.max(axis=(1, 2)))
    likelihood = xp.exp(exponent - best[:, None, None]) * xp.sqrt(variance) / SCALE_STD
    return _Screen(
        beam=keep(likelihood).reshape(modes, -1, members),
        free=xp.exp(free - best[:, None]) + 1e-300,  # so that some match is always possible
        amplitude=(overlap * variance).reshape(modes, -1, members),
    )


def _with_frequencies(screen: _Screen, misfit: Float[Array, "modes offsets members"]) -> _Screen:
    offset_odds = np.where(np.equal(OFFSETS, 0), 1, _OTHER_OFFSET)[:, None]
    likeliest = (screen.beam[:, len(OFFSETS) :] * offset_odds).argmax(axis=1)
    factor = rough_likelihood(misfit[:, _MATCH_OFFSETS], likeliest, _DETUNINGS)
    return screen._replace(beam=keep(screen.beam * factor.astype(screen.beam.dtype)))


def _log_scores(screen: _Screen, regimes: Sequence[Regime]) -> Float[Array, "regimes members"]:
    """The prior of each regime, times each mode's likelihood summed over its matches."""
    xp, odds = library(screen.beam), np.array([*map(_match_odds, regimes)], screen.beam.dtype)
    as_free = keep(product(screen.free, odds[:, _BEAM_MATCHES:].T))
    factors = product(odds[:, :_BEAM_MATCHES], screen.beam) + as_free[..., None]
    logs = xp.log(keep(xp.maximum(factors, _SMALLEST_FACTOR)))
    return np.log([[x.probability] for x in regimes]) + total(logs, axis=0)


def _drawn_matches(
    screen: _Screen, member: Int[Array, "count"], odds: Float[Array, "count matches"]
) -> tuple[Int[Array, "count modes"], Float[Array, "count modes"]]:
    """A match for each mode, drawn by odds times likelihood, and that likelihood.

    The matches race with exponential waiting times. All modes share these, so that their order
    does not matter.
    """
    xp = library(screen.beam)
    free = xp.broadcast_to(screen.free, (len(member), *screen.free.shape))
    likelihood = xp.concatenate([screen.beam[:, :, member].transpose(2, 0, 1), free], axis=-1)
    waiting = np.random.default_rng(0).exponential(size=odds.shape)
    match = xp.argmax(likelihood * (odds / waiting)[:, None], axis=-1)
    return match, xp.take_along_axis(likelihood, match[..., None], axis=-1)[..., 0]


def _match_odds(regime: Regime) -> Float[np.ndarray, "matches"]:
    """Only the closest regime is screened tightly."""
    as_numbered = 1 - regime.reordered - regime.model_free
    is_tight = regime.discrepancy <= CLOSE.discrepancy
    reordered = [regime.reordered / (len(OFFSETS) - 1)] * (len(OFFSETS) - 1)
    beam = np.outer([is_tight, not is_tight], [as_numbered, *reordered])
    return np.append(beam, regime.model_free * np.array(FREE_CHANCES))
