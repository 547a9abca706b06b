"""The search that takes no steps: a weighted sample from a bank of linearised cases.

1. Screen every case in float32, score it in each regime, and keep the finalists.
2. Screen those again in float64, keep a shortlist, and draw a pairing for each.
3. Weigh each by its Laplace approximation about z = 0.

A weight is a prior over the chance of being drawn, so the cheap likelihood drops out again.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Float, Int

from jaxmodal._compute.fusion import keep
from jaxmodal._compute.small import Array, largest, mapped, rows_of
from jaxmodal._physics.explanation import (
    LITTLE_LOSS,
    Explanation,
    Findings,
    Judged,
    conclude,
    fixed_luck,
    judge,
    thin,
)
from jaxmodal._physics.laplace import Linearised, rough_fit
from jaxmodal._physics.observation import PROBED_FACTORS, Layout, Observation
from jaxmodal._physics.pairing import (
    Choices,
    Pairing,
    choices_in,
    drawn_pairing,
    log_scores,
    screen,
)
from jaxmodal._physics.prior import Prior, Search, System

_SPARE_FINALISTS = 16  # so that rounding keeps none off the shortlist
_PROBED = 4  # explanations
_CLOSE_IS_UNLIKELY = 0.1  # the chance of the closest regime, below which the noise is probed
_AT_ONCE = 4_000_000  # values in the slopes of a shortlist


class ReadBank(NamedTuple):
    """The bank as the sensors see it. `rough` is in float32."""

    rough: Choices
    shapes: Float[Array, "cases candidates channels"]
    slopes: Float[Array, "cases candidates channels size"]
    at_nodes: Float[Array, "cases candidates freedoms"]


def read_bank(prior: Prior, layout: Layout) -> ReadBank:
    rough = jax.tree.map(lambda x: x.astype(jnp.float32), choices_in(prior, layout, prior.bank))
    at_nodes = prior.bank.shapes @ prior.system.to_nodes.T
    slopes = jax.lax.map(lambda x: layout.reader @ x.mT, prior.bank.slopes)  # few in float64
    return ReadBank(rough, at_nodes @ layout.reader.T, slopes, at_nodes)


def sample(
    prior: Prior, search: Search, bank: ReadBank, seen: Observation
) -> tuple[Explanation, Findings]:
    system = prior.system
    case, regime, pairing, log_weight = _shortlist(prior, search, bank, seen)

    def judged(probe: Array | int, case: Array, regime: Array, pairing: Pairing) -> Judged:
        at = _at_channels(prior, bank, seen, case, pairing)
        return judge(system, seen, at, pairing, rows_of(system.regimes, regime), probe)

    each = case, regime, pairing
    at_once = len(case) * seen.whiten[0, :, 0].size * system.size <= _AT_ONCE
    found = mapped(lambda x: judged(-1, *x), each, at_once)
    total = log_weight + found.log_evidence
    luck = np.random.default_rng(0).gumbel(size=found.verdicts.shape)
    heeded = rows_of(
        found.heeded, (np.arange(len(case)), jnp.argmax(found.verdicts + luck, axis=1))
    )
    tried = Explanation(total, case, regime, pairing, None, found.levels, heeded)
    kept, findings = conclude(
        system, tried, found.wrong_frequency, logsumexp(total), search.components
    )
    if search is prior.hedged:
        return kept, findings

    def is_worth_trying() -> Array:
        best, probes = largest(total, _PROBED), np.arange(len(PROBED_FACTORS))
        rows = jnp.tile(best, len(probes))
        noisier = jax.vmap(judged)(probes.repeat(_PROBED), *rows_of(each, rows)).log_evidence
        noisier = logsumexp((noisier + log_weight[rows]).reshape(len(probes), -1), axis=1)
        return noisier.max() > logsumexp(total[best]) - LITTLE_LOSS

    is_close = (regime == search.regimes[0]) & pairing.is_paired.all(axis=1)
    is_unlikely = jax.nn.softmax(total) @ is_close < _CLOSE_IS_UNLIKELY
    in_doubt = jax.lax.cond(is_unlikely, is_worth_trying, partial(jnp.array, False))
    return kept, findings._replace(noise_in_doubt=in_doubt)


def from_bank(
    prior: Prior, bank: ReadBank, seen: Observation, case: Array, pairing: Pairing
) -> tuple[Linearised, Linearised]:
    """One case at the nodes, and at the channels."""
    index, read = (case, pairing.candidate), _at_channels(prior, bank, seen, case, pairing)
    amounts = _amounts(prior.system, seen, read.neighbours)
    shapes = pairing.is_paired[:, None] * keep(bank.at_nodes[index])
    slopes = (amounts[..., None] * jnp.asarray(prior.bank.slopes)[index]).mT
    return read._replace(neighbours=shapes[:, None], fitted=amounts * shapes, slopes=slopes), read


def _shortlist(
    prior: Prior, search: Search, bank: ReadBank, seen: Observation
) -> tuple[Int[Array, "count"], Int[Array, "count"], Pairing, Float[Array, "count"]]:
    """Cases, regimes and pairings, with log weights to which their log evidence is to be added."""
    weighed = np.array(search.regimes)
    regimes, cases = rows_of(prior.system.regimes, weighed), len(prior.log_chances)
    rough = log_scores(prior, screen(prior, search, seen, bank.rough), regimes) + prior.log_chances
    luck = fixed_luck(rough.size, search.shortlist)
    finalists = largest(rough.ravel() + luck, search.shortlist + _SPARE_FINALISTS)
    regime, case = jnp.divmod(finalists, cases)

    index = case[:, None, None], prior.choices
    shapes, log_frequencies = keep((bank.shapes[index], prior.bank.log_frequencies[index]))
    choices = Choices(keep(shapes.transpose(1, 3, 2, 0)), log_frequencies.transpose(1, 2, 0))
    found = screen(prior, search, seen, choices)
    scores = log_scores(prior, found, regimes)[regime, np.arange(len(case))]
    scores += prior.log_chances[case]
    picked, log_weight = thin(scores, search.shortlist, jnp.asarray(luck)[finalists])
    pairing, log_likelihood = drawn_pairing(prior, found, picked, rows_of(regimes, regime[picked]))
    return case[picked], jnp.asarray(weighed)[regime[picked]], pairing, log_weight - log_likelihood


def _at_channels(
    prior: Prior, bank: ReadBank, seen: Observation, case: Array, pairing: Pairing
) -> Linearised:
    index = case, pairing.candidate
    shapes = keep(pairing.is_paired[:, None] * bank.shapes[index])[:, None]
    amounts = _amounts(prior.system, seen, shapes)
    return Linearised(
        None,
        shapes,
        jnp.zeros_like(amounts),
        amounts * shapes[:, 0],
        amounts[..., None] * bank.slopes[index],
        prior.bank.log_frequencies[index],
        jnp.asarray(prior.bank.frequency_slopes)[index],
    )


def _amounts(
    system: System, seen: Observation, shapes: Float[Array, "modes 1 channels"]
) -> Float[Array, "modes 1"]:
    return rough_fit(system, seen, shapes, jnp.zeros(shapes.shape[:2]))
