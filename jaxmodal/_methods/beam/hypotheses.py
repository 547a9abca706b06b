"""Which explanations of the data deserve an exact look.

An explanation is a member of the bank, a regime that says how closely the structure follows it,
and for each mode either one of the member's modes or none. There are far too many to try, so a
cheap evidence that treats the modes separately picks a few. Their weights undo the picking.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Array, Float, Int

from jaxmodal._methods.beam.observation import Layout, Observation
from jaxmodal._methods.beam.prior import Bank

SCALE_STD = 2.0  # of a mode's unknown factor, in units of `Observation.scale`
_SHORTLIST = 64


class Regime(NamedTuple):
    """How closely a structure follows a reference beam.

    Attributes:
        stiffness: The standard deviation of log stiffness around the member's.
        discrepancy: The size of what mechanics miss, relative to the mode.
        screening: The discrepancy that stands for both of these in the cheap evidence.
        reordered, model_free: The chance that a mode has another number, or is no beam mode.
    """

    probability: float
    stiffness: float
    discrepancy: float
    screening: float
    reordered: float
    model_free: float


REGIMES = (
    Regime(0.45, 0.15, 0.01, 0.06, 0.002, 0.002),
    Regime(0.40, 0.40, 0.03, 0.14, 0.002, 0.002),
    Regime(0.08, 0.50, 0.15, 0.25, 0.01, 0.05),
    Regime(0.03, 0.30, 0.03, 0.14, 0.5, 0.05),
    Regime(0.04, 0.50, 0.30, 0.35, 0.05, 0.7),
)
_REORDERED_SCREENING = 0.14
# The sizes that a model-free mode may have, and the chance of each.
_FREE_SIZES = (0.5, 1.0, 2.0, 5.0, 20.0)
_FREE_ODDS = (0.15, 0.5, 0.28, 0.06, 0.01)


class Hypotheses(NamedTuple):
    """Explanations of one realisation. Add the exact log evidence to `log_weight`.

    Attributes:
        offset: An index into `OFFSETS`.
        is_beam: False where the mode is model-free: all discrepancy.
        amplitude: The estimated factor from the member's mode to the measured one.
    """

    log_weight: Float[Array, "*count"]
    member: Int[Array, "*count"]
    stiffness: Float[Array, "*count"]
    offset: Int[Array, "*count modes"]
    is_beam: Array
    amplitude: Float[Array, "*count modes"]
    discrepancy: Float[Array, "*count modes"]


def shortlist(bank: Bank, layout: Layout, seen: Observation) -> Hypotheses:
    """A weighted sample of explanations, which holds all the likely ones."""
    regimes = Regime(*map(jnp.array, zip(*REGIMES, strict=True)))
    _, offsets, _, members = layout.shapes.shape
    shapes = seen.rotation[:, None] @ layout.shapes
    numbered = _screen(seen, shapes[:, 0], regimes.screening)
    reordered = jax.vmap(_screen, (None, 1, None), 1)(
        seen, shapes[:, 1:], jnp.array([_REORDERED_SCREENING])
    )
    reordered = jax.tree.map(lambda x: x[:, :, 0], reordered)
    free = _screen(seen, jnp.zeros_like(shapes[:, 0, :, :1]), jnp.array(_FREE_SIZES))[0][..., 0]

    # Prior odds of each reading of a mode: as numbered, at each other offset, or model-free.
    has_beam = bank.has_beam[:, None]
    as_numbered = has_beam * (1 - regimes.reordered - regimes.model_free)
    as_other = has_beam * regimes.reordered / (offsets - 1)
    as_free = jnp.where(has_beam, regimes.model_free, 1)
    free_total = logsumexp(free, b=jnp.array(_FREE_ODDS), axis=1)[:, None, None]
    numbered_log, reordered_log = (
        jnp.where(has_beam[..., None], x[0], -jnp.inf) for x in (numbered, reordered)
    )
    top = jnp.maximum(reordered_log.max(axis=1, keepdims=True), free_total)
    top = jnp.maximum(top, numbered_log.max(axis=1, keepdims=True))
    per_mode = (
        as_numbered[..., None] * jnp.exp(numbered_log - top)
        + as_other[..., None] * jnp.exp(reordered_log - top).sum(axis=1, keepdims=True)
        + as_free[..., None] * jnp.exp(free_total - top)
    )
    score = jnp.log(regimes.probability)[:, None] + jnp.sum(jnp.log(per_mode) + top, axis=0)
    picked, log_weight = thin(score.ravel(), _SHORTLIST)
    regime, member = jnp.divmod(picked, members)

    evidence = jnp.concatenate(
        [
            numbered[0][:, regime, member][:, None],
            reordered[0][:, :, member],
            jnp.broadcast_to(free[..., None], (*free.shape, len(member))),
        ],
        axis=1,
    )
    odds = jnp.concatenate(
        [
            as_numbered[:, None, regime],
            jnp.repeat(as_other[:, None, regime], offsets - 1, axis=1),
            as_free[:, None, regime] * jnp.array(_FREE_ODDS)[:, None],
        ],
        axis=1,
    )
    reading = jnp.argmax(evidence + jnp.log(odds) + _gumbel(*evidence.shape), axis=1)
    amplitudes = jnp.concatenate(
        [numbered[1][:, regime, member][:, None], reordered[1][:, :, member]], axis=1
    )
    is_beam = reading < offsets
    offset = jnp.where(is_beam, reading, 0)
    chosen = jnp.take_along_axis(evidence, reading[:, None], axis=1)[:, 0]
    amplitude = jnp.take_along_axis(amplitudes, offset[:, None], axis=1)[:, 0]
    size = jnp.where(
        is_beam, regimes.discrepancy[regime], jnp.array(_FREE_SIZES)[reading - offsets]
    )
    return Hypotheses(
        log_weight - chosen.sum(axis=0),
        member,
        regimes.stiffness[regime],
        offset.T,
        is_beam.T,
        (amplitude * is_beam).T,
        size.T,
    )


def thin(
    log_weights: Float[Array, "all"], count: int
) -> tuple[Int[Array, "count"], Float[Array, "count"]]:
    """Priority sampling: keep every heavy item, and a few light ones that stand for the rest.

    The random numbers are fixed, so the same data always give the same answer.
    """
    uniform = np.random.default_rng(count).random(len(log_weights))
    priority = log_weights - log_weights.max() - np.log(uniform)
    _, order = jax.lax.top_k(priority.astype(jnp.float32), count + 1)  # only float32 is fast
    threshold = priority[order[-1]] + log_weights.max()
    return order[:-1], jnp.maximum(log_weights[order[:-1]], threshold)


def _screen(
    seen: Observation, shapes: Float[Array, "modes channels members"], sizes: Float[Array, "sizes"]
) -> tuple[Float[Array, "modes sizes members"], Float[Array, "modes sizes members"]]:
    """The log evidence and factor of each shape, as it stands, plus a discrepancy of each size."""
    precision = 1 / (1 + (sizes[:, None] * seen.spread[:, None]) ** 2)
    values = seen.values[:, None]
    alone = jnp.sum(jnp.log(precision) - precision * values**2, axis=-1, keepdims=True)
    information = 1 / SCALE_STD**2 + precision @ shapes**2
    overlap = (precision * values) @ shapes
    amplitude = overlap / information
    return (alone + overlap * amplitude - jnp.log(SCALE_STD**2 * information)) / 2, amplitude


def _gumbel(*shape: int) -> np.ndarray:
    """The same for every mode, so that the order of the modes does not matter."""
    return np.random.default_rng(0).gumbel(size=shape[1:])
