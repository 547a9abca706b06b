"""An explanation of the data: a case, a regime, a pairing, and the z about which it is linear.

The searches in `sampling` and `stepping` propose many. These functions weigh them, and keep a few.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmodal._compute.small import Array, largest, rows_of
from jaxmodal._physics import frequencies
from jaxmodal._physics.laplace import Linearised, choose_levels, regress, weigh
from jaxmodal._physics.observation import Observation
from jaxmodal._physics.pairing import Pairing
from jaxmodal._physics.prior import Regime, System

# A fit at a larger noise is dear, so a probe says whether one is worth making: if it loses no more
# log evidence than this, which other explanations may well make up.
LITTLE_LOSS = 3.0


class Explanation(NamedTuple):
    """Each field may have a leading axis of explanations.

    Attributes:
        about: z₀, or None for 0.
        levels: Each mode's discrepancy, among the system's `sizes`.
        heeded: The precision of each frequency, or None if none was measured.
    """

    log_weight: Float[Array, ""]
    case: Int[Array, ""]
    regime: Int[Array, ""]
    pairing: Pairing
    about: Float[Array, "size"] | None
    levels: Int[Array, "modes"]
    heeded: Float[Array, "modes"]


class Findings(NamedTuple):
    """What the explanations of one realisation, or of each in a batch, say about the data.

    Attributes:
        log_evidence: The log density of all that was measured.
        shape_evidence: That of the shapes alone, where the prior hedges against the frequencies.
        paired: The probability that a mode is one of the physics, and not model-free.
        discrepancy: The expected size of what the physics misses, in each mode.
        noise_in_doubt: Whether a larger noise is worth a fit of its own.
        wrong_frequency: The probability that one mode's is the wrong one; last, that all are.
        is_settled: Whether the steps had died away, where they must.
    """

    log_evidence: Float[Array, "*batch"]
    shape_evidence: Float[Array, "*batch"]
    paired: Float[Array, "*batch modes"]
    discrepancy: Float[Array, "*batch modes"]
    noise_in_doubt: Bool[Array, "*batch"]
    wrong_frequency: Float[Array, "*batch modes+1"]
    is_settled: Bool[Array, "*batch"]


class Judged(NamedTuple):
    """One explanation's log evidence, the mean of its z, and what it makes of each mode.

    Attributes:
        verdicts, heeded: The log chance of each verdict on any frequencies, and their precisions.
    """

    log_evidence: Float[Array, ""]
    z: Float[Array, "size"]
    levels: Int[Array, "modes"]
    verdicts: Float[Array, "verdicts"]
    heeded: Float[Array, "verdicts modes"] | None
    wrong_frequency: Float[Array, "modes+1"]


def judge(
    system: System,
    seen: Observation,
    at: Linearised,
    pairing: Pairing,
    regime: Regime,
    probe: Int[Array, ""] | int = -1,
) -> Judged:
    """A `probe` from 0 up takes a larger noise."""
    levels, log_odds = choose_levels(system, seen, at, pairing, regime)
    is_probe = jnp.asarray(probe) >= 0
    levels = jnp.where(pairing.is_paired & is_probe, len(system.sizes) + probe, levels)
    weighed = weigh(regress(system, seen, at, pairing, regime, levels), regime.spread)
    verdicts, heeded, wrong = jnp.zeros(1), None, jnp.zeros(len(levels) + 1)
    if weighed.verdicts is not None:
        (verdicts, heeded), wrong = frequencies.in_short(weighed.verdicts), weighed.verdicts.wrong
    log_evidence = weighed.log_evidence + ~is_probe * log_odds
    return Judged(log_evidence, weighed.z, levels, verdicts, heeded, wrong)


def conclude(
    system: System,
    tried: Explanation,
    wrong_frequency: Float[Array, "tried modes+1"],
    log_evidence: Float[Array, ""],
    components: int,
) -> tuple[Explanation, Findings]:
    """A few explanations that stand for all, the likeliest first; and what all of them find."""
    chance = jax.nn.softmax(tried.log_weight)
    findings = Findings(
        log_evidence,
        log_evidence,
        jnp.minimum(chance @ tried.pairing.is_paired, 1),
        chance @ jnp.asarray(system.sizes)[tried.levels],
        jnp.array(False),
        chance @ wrong_frequency,
        jnp.array(True),
    )
    if len(chance) <= components:
        return tried._replace(log_weight=jax.nn.log_softmax(tried.log_weight)), findings
    kept, log_weight = thin(tried.log_weight, components)
    return rows_of(tried, kept)._replace(log_weight=jax.nn.log_softmax(log_weight)), findings


def thin(
    log_weights: Float[Array, "all"], count: int, luck: Float[Array, "all"] | None = None
) -> tuple[Int[Array, "count"], Float[Array, "count"]]:
    """Priority sampling: keep every heavy item, and a few light ones that stand for the rest.

    An item's priority is its weight over a uniform number. Those with the highest are kept, and
    none weighs less than the priority of the first that was not (Duffield et al., 2007).
    """
    heaviest = jax.lax.stop_gradient(log_weights.max())
    luck = fixed_luck(len(log_weights), count) if luck is None else luck
    priority = log_weights - heaviest + luck
    order = largest(priority, count + 1)
    return order[:-1], jnp.maximum(log_weights[order[:-1]], priority[order[-1]] + heaviest)


def fixed_luck(items: int, seed: int) -> Float[np.ndarray, "items"]:
    """Minus the logarithm of uniform numbers. They are fixed, so the same data give one answer."""
    return -np.log(np.random.default_rng(seed).random(items))
