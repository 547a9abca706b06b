"""Which mode of a structure each measured mode is, by a cheap likelihood that holds z fixed.

A larger discrepancy stands in for all that z might change, so the modes are independent. A
*match* of a measured mode is one of its choices, tightly or loosely, or no mode at all.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmodal._compute.fusion import keep
from jaxmodal._compute.linalg import solve_symmetric
from jaxmodal._compute.small import Array, mapped, product, summed
from jaxmodal._physics.frequencies import ONE_WRONG, WRONG
from jaxmodal._physics.modes import energies
from jaxmodal._physics.observation import Layout, Observation, known_frequencies
from jaxmodal._physics.prior import (
    FREE_CHANCES,
    FREE_SIZES,
    SCALE_STD,
    Bank,
    Prior,
    Regime,
    Search,
)

_RARITY = 2.0  # the chance of a mode falls with this power of its places beyond the expected last
_OTHER_OFFSET = 0.02  # the odds of each, when a structure's frequency scale is estimated
_GAP_PENALTY = 15.0  # in log odds, for each place and each model-free mode of a gapless pairing
_SMALLEST = 1e-37  # that float32 holds
_AT_ONCE = 300_000  # values that stay in cache


class Choices(NamedTuple):
    """What each measured mode may be, at the channels.

    Attributes:
        chances, beyond: For modes without numbers: the prior of each choice, and how many places it
            lies beyond the last that a test with no gaps would have found.
    """

    shapes: Float[Array, "#modes channels choices cases"]
    log_frequencies: Float[Array, "#modes choices cases"]
    chances: Float[Array, "choices cases"] | None = None
    beyond: Float[Array, "choices cases"] | None = None


class Screen(NamedTuple):
    """The cheap likelihood of each match, over that mode's best, and times any `chances`."""

    paired: Float[Array, "modes 2 choices cases"]
    free: Float[Array, "modes free_sizes"]


class Pairing(NamedTuple):
    """Each measured mode's index among the candidates, or the discrepancy of a model-free one."""

    candidate: Int[Array, "*batch modes"]
    is_paired: Bool[Array, "*batch modes"]
    free_size: Float[Array, "*batch modes"]


def choices_in(prior: Prior, layout: Layout, bank: Bank) -> Choices:
    """Low modes are likelier to have been measured than high ones, if the sensors can see them."""
    shapes = jnp.einsum("sr,ckr->skc", layout.reader @ prior.system.to_nodes, bank.shapes)
    if prior.choices is not None:
        chosen = shapes[:, prior.choices].swapaxes(0, 1)
        return Choices(chosen, bank.log_frequencies.T[prior.choices])
    modes, sight = len(layout.mean_square), layout.aims.T @ layout.aims / 0.1**2
    visible = solve_symmetric(jnp.eye(len(sight)) + sight @ sight, sight @ sight)
    shares = jnp.sum(energies(prior.system, bank.shapes) * (visible @ visible), axis=(2, 3)).T
    beyond = jnp.maximum(jnp.tril(jnp.ones((len(shares),) * 2)) @ shares - modes, 0)
    chances = (shares + 1e-6) / modes / (1 + beyond) ** _RARITY
    return Choices(shapes[None], bank.log_frequencies.T[None], chances, beyond)


def screen(prior: Prior, search: Search, seen: Observation, choices: Choices) -> Screen:
    """Regress each measured mode on each shape, with a Gaussian prior on the factor."""
    kind, (_, channels, *layout) = choices.shapes.dtype, choices.shapes.shape
    levels = prior.system.level(np.r_[search.mismatch, FREE_SIZES])
    alone = (seen.log_density - jnp.sum(seen.values**2, axis=-1) / 2)[levels].T
    alone -= jax.lax.stop_gradient(alone.max(axis=1, keepdims=True))
    whiten, values = (x[levels[:2]].swapaxes(0, 1) for x in (seen.whiten, seen.values))
    shapes = choices.shapes.reshape(len(choices.shapes), channels, -1)

    def of_mode(mode: tuple[Array, Array, Array, Array | None]) -> Screen:
        whiten, pull, alone, own = mode
        read = shapes[0] if own is None else own
        variance = keep(1 / (SCALE_STD**-2 + summed(product(whiten, read) ** 2, axis=1)))
        exponent = keep(alone[:2, None] + product(pull, read) ** 2 * variance / 2)
        best = jax.lax.stop_gradient(jnp.maximum(alone[2:].max(), exponent.max()))
        paired = jnp.exp(exponent - best) * jnp.sqrt(variance) / SCALE_STD
        return Screen(paired.reshape(2, *layout), jnp.exp(alone[2:] - best) + 1e-300)

    pull = product(values[:, :, None], whiten)[:, :, 0]
    each = [keep(x.astype(kind)) for x in (whiten, pull, alone)]
    at_once = len(alone) * shapes[0].size <= _AT_ONCE
    paired, free = mapped(of_mode, (*each, shapes if len(shapes) > 1 else None), at_once)
    paired = keep(paired if choices.chances is None else paired * choices.chances)
    if seen.log_hertz is not None:
        paired = keep(paired * _frequency_factors(search, seen.log_hertz, choices, paired))
    return Screen(paired, free)


def match_odds(prior: Prior, regimes: Regime) -> tuple[Float[Array, "... 2 choices"], Array]:
    """The prior odds of each match under some regimes: paired, and model-free."""
    paired, reordered = (1 - regimes.model_free)[..., None], regimes.reordered[..., None]
    if prior.choices is None:
        paired = paired * np.ones(len(prior.system.numbers))
    else:
        is_other = np.arange(prior.choices.shape[1]) > 0
        paired = jnp.where(is_other, reordered / is_other.sum(), paired - reordered)
    tightness = jnp.stack([regimes.tight, 1 - regimes.tight], axis=-1)
    return tightness[..., None] * paired[..., None, :], regimes.model_free[..., None] * FREE_CHANCES


def log_scores(prior: Prior, found: Screen, regimes: Regime) -> Float[Array, "regimes cases"]:
    """The prior of each regime, times each mode's likelihood summed over its matches."""
    modes, *_, cases = found.paired.shape
    paired, free = (x.astype(found.paired.dtype) for x in match_odds(prior, regimes))
    factors = product(keep(paired.reshape(len(paired), -1)), found.paired.reshape(modes, -1, cases))
    factors += keep(product(found.free, free.T))[..., None]
    logs = keep(jnp.log(keep(jnp.maximum(factors, _SMALLEST))))
    return jnp.log(regimes.probability)[:, None] + keep(summed(logs))


def drawn_pairing(
    prior: Prior, found: Screen, case: Int[Array, "count"], regimes: Regime
) -> tuple[Pairing, Float[Array, "count"]]:
    """For numbered modes: a match each, drawn by odds times likelihood; and their log likelihood.

    The matches race with exponential waiting times. All modes share these, so that their order
    does not matter.
    """
    count, (modes, _, choices, _) = len(case), found.paired.shape
    paired = jnp.moveaxis(found.paired[..., case], -1, 0).reshape(count, modes, -1)
    free = jnp.broadcast_to(found.free, (count, *found.free.shape))
    likelihood = jnp.concatenate([paired, free], axis=-1)
    odds = jnp.hstack([x.reshape(count, -1) for x in match_odds(prior, regimes)])
    waiting = np.random.default_rng(0).exponential(size=odds.shape)
    match = jnp.argmax(likelihood * (odds / waiting)[:, None], axis=-1)
    pairing = Pairing(
        jnp.asarray(prior.choices)[np.arange(modes), match % choices],
        match < 2 * choices,
        jnp.asarray(FREE_SIZES)[jnp.maximum(match - 2 * choices, 0)],
    )
    return pairing, jnp.log(jnp.take_along_axis(likelihood, match[..., None], 2)).sum(axis=(1, 2))


def best_pairing(
    prior: Prior,
    choices: Choices,
    found: Screen,
    regime: Regime,
    rival: Any = 0,
    is_gapless: Any = False,
) -> tuple[Pairing, Float[Array, ""]]:
    """For one case: the likeliest pairing and its log prior.

    A `rival` of n gives up the n-th most doubtful pair. One that `is_gapless` keeps to the lowest
    modes, though its prior is the same.
    """
    odds, free_odds = match_odds(prior, regime)
    paired = jnp.log(jnp.sum(found.paired[..., 0] * odds, axis=1) + 1e-300)
    free, size = jnp.log(found.free @ free_odds), jnp.argmax(found.free * free_odds, axis=1)
    if choices.beyond is not None:
        paired -= is_gapless * _GAP_PENALTY * choices.beyond[:, 0]
        free -= is_gapless * _GAP_PENALTY
    table, modes = jax.lax.stop_gradient(jnp.column_stack([paired, free])), np.arange(len(free))
    choice = assign(table, rival) if prior.choices is None else table.argmax(axis=1)
    is_paired, choice = choice < paired.shape[1], choice % paired.shape[1]
    chances = odds.sum(axis=0) * (1 if choices.chances is None else choices.chances[:, 0])
    log_prior = jnp.log(jnp.where(is_paired, chances[choice], free_odds[size])).sum()
    candidate = choice if prior.choices is None else jnp.asarray(prior.choices)[modes, choice]
    return Pairing(candidate, is_paired, jnp.asarray(FREE_SIZES)[size]), log_prior


def assign(
    table: Float[Array, "modes choices+1"], rival: Int[Array, ""] | int = 0
) -> Int[Array, "modes"]:
    """A column for each row, with a large sum. Only the last column may serve more than once.

    The row that would lose most by its second best chooses first (Vogel's method).
    """
    rows, columns = (np.arange(x) for x in table.shape)

    def best(table: Array) -> tuple[Array, Array]:
        first = table.argmax(axis=1)
        second = jnp.where(columns == first[:, None], -1e300, table).max(axis=1)
        return first, table.max(axis=1) - second

    def choose(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, chosen = state
        first, regret = best(table)
        row = jnp.argmax(jnp.where(chosen < 0, regret, -1))
        is_taken = (columns == first[row]) & (columns < columns[-1])
        return jnp.where(is_taken, -1e300, table), jnp.where(rows == row, first[row], chosen)

    first, regret = best(table)
    place = 1 + jnp.sum(regret < regret[:, None], axis=1)
    table = jnp.where((place == rival)[:, None] & (columns == first[:, None]), -1e300, table)
    return jax.lax.fori_loop(0, len(rows), choose, (table, jnp.full_like(first, -1)))[1]


def _frequency_factors(
    search: Search, log_hertz: Array, choices: Choices, paired: Array
) -> Float[Array, "modes 2 choices cases"]:
    """How much likelier each frequency is as each choice than as none.

    A case's scale is the median misfit of the matches that the shapes find likeliest.
    """
    known, log_hertz = known_frequencies(log_hertz)
    centred = log_hertz - jnp.sum(log_hertz) / jnp.maximum(known.sum(), 1)
    known, count = known[:, None, None], paired.shape[2]
    misfit = centred.astype(paired.dtype)[:, None, None] - choices.log_frequencies
    odds = (
        np.ones(count) if choices.chances is not None else np.r_[1, [_OTHER_OFFSET] * (count - 1)]
    )
    likeliest = jnp.argmax(paired[:, 1] * odds.astype(paired.dtype)[:, None], axis=1)
    own = keep(jnp.take_along_axis(misfit, likeliest[:, None], axis=1)[:, 0])
    distance = summed(known * jnp.abs(own[:, None] - own))
    median = jnp.argmin(jnp.where(known[:, 0], distance, jnp.inf), axis=0)
    errors = (misfit - keep(jnp.take_along_axis(own, median[None], axis=0)))[:, None]
    width = np.array(search.detuning, paired.dtype)[:, None, None]
    density = ONE_WRONG + WRONG / (width * (1 + (errors / width) ** 2 / 4) ** 2)
    return jnp.where(known[:, None], density, 1)
