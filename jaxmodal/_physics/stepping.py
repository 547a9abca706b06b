"""The search that adapts the likeliest cases to the data, by Gauss-Newton.

A step solves one trial, pairs its modes with the measured ones, and moves z to the mean of its
Laplace approximation. Round by round, fewer trials go on. All steps are one loop, so that one is
compiled, and derivatives pass through them all.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Bool, Float, Int

from jaxmodal._compute.small import Array, greatest, largest, rows_of
from jaxmodal._physics.explanation import (
    LITTLE_LOSS,
    Explanation,
    Findings,
    Judged,
    conclude,
    judge,
)
from jaxmodal._physics.laplace import Linearised, linearise
from jaxmodal._physics.modes import candidates, solve
from jaxmodal._physics.observation import PROBED_FACTORS, Layout, Observation
from jaxmodal._physics.pairing import Choices, Pairing, best_pairing, choices_in, log_scores, screen
from jaxmodal._physics.prior import Prior, Regime, Search

_NEVER = -1e30  # the log evidence of what was not tried, or is not finite
_LONGEST_STEP = 1.4  # of any entry of z
_SCATTER = 0.7  # of z, in starts after a case's first
_SAME_OPTIMUM, _SETTLED = 0.2, 0.05  # distances in z
_WITH_GAPS = 4  # one start in so many
_BRANCHING = 2  # trials that take a round's `rivals`


class _Trial(NamedTuple):
    """A case, where its last `step` has taken it, and how it explained the data before that.

    One that `is_gapless` pairs as if no low mode was missed. Most tests miss none, and a case that
    is still far from the data could else settle on a high mode that looks alike at the sensors.
    """

    case: Int[Array, ""]
    is_gapless: Bool[Array, ""]
    z: Float[Array, "size"]
    step: Float[Array, "size"]
    damping: Float[Array, ""]
    log_evidence: Float[Array, ""]


class _Turn(NamedTuple):
    """One step of the schedule. It takes the trial of some `rank`, and writes it to a `slot`."""

    is_new_round: Any
    rank: Any
    rival: Any
    slot: Any
    leniency: Any
    is_weighed: Bool[np.ndarray, "regimes+1+probes"]


def adapt(
    prior: Prior, search: Search, layout: Layout, choices: Choices, seen: Observation
) -> tuple[Explanation, Findings]:
    schedule, count = _schedule(search), len(search.regimes)
    starts = _starts(prior, search, choices, seen, int(schedule.slot.max()) + 1)

    def take(state: tuple[_Trial, _Trial], turn: _Turn) -> tuple[tuple[_Trial, _Trial], Any]:
        parents, children = state
        best = rows_of(children, largest(children.log_evidence, len(children.case)))
        parents = jax.tree.map(lambda x, y: jnp.where(turn.is_new_round, x, y), best, parents)
        scores = jnp.where(turn.is_new_round, 2 * _NEVER, children.log_evidence)
        trial = rows_of(parents, turn.rank)
        trial = trial._replace(is_gapless=trial.is_gapless ^ (turn.rival == 1))
        pairing, judged = _weighed(prior, search, layout, seen, trial, turn)
        child = _moved(trial, rows_of(judged, np.s_[: count + 1]))
        children = children._replace(log_evidence=scores)
        children = jax.tree.map(lambda x, y: x.at[turn.slot].set(y), children, child)
        return (parents, children), (trial.z, child, pairing, judged)

    _, history = jax.lax.scan(jax.checkpoint(take, prevent_cse=False), (starts, starts), schedule)
    last = rows_of(history, np.s_[-search.rounds[-1].trials :])
    totals = _counted_once(last[1])
    # In order, so that it does not matter which of two equal trials was counted.
    totals, (about, trials, pairing, judged) = rows_of((totals, last), jnp.argsort(-totals))
    as_stated, _, noisier = jnp.split(judged.log_evidence, [count, count + 1], axis=1)
    by_trial = jax.nn.log_softmax(totals / search.temperature)
    by_regime = by_trial[:, None] + jax.nn.log_softmax(as_stated)
    log_weight = by_regime[..., None] + judged.verdicts[:, :count]

    trial, regime, verdict = np.indices(log_weight.shape).reshape(3, -1)
    tried = Explanation(
        log_weight.ravel(),
        trials.case[trial],
        jnp.array(search.regimes)[regime],
        rows_of(pairing, trial),
        about[trial],
        judged.levels[trial, regime],
        rows_of(judged.heeded, (trial, regime, verdict)),
    )
    wrong = judged.wrong_frequency[trial, regime]
    total = jnp.where(totals[0] > _NEVER / 2, logsumexp(totals), jnp.nan)
    kept, findings = conclude(prior.system, tried, wrong, total, search.components)
    # A trial that is not finite has no weight, but would still spoil the sums.
    is_sound = kept.log_weight > _NEVER / 1e3
    sound = rows_of(kept, jnp.where(is_sound, np.arange(len(is_sound)), kept.log_weight.argmax()))
    unrest = jnp.exp(by_trial) @ (jnp.abs(trials.step).max(axis=1) / trials.damping > _SETTLED)
    return sound._replace(log_weight=kept.log_weight), findings._replace(
        noise_in_doubt=noisier.max() > as_stated.max() - LITTLE_LOSS,
        is_settled=(unrest < 0.5) | (not search.must_settle),
    )


def paired_at(
    prior: Prior,
    search: Search,
    layout: Layout,
    seen: Observation,
    case: Int[Array, ""],
    z: Float[Array, "size"],
    *variant: Array,
) -> tuple[Linearised, Pairing, Float[Array, ""]]:
    """One case at the channels, its likeliest pairing, and the log prior of the two."""
    system = prior.system
    modes = solve(system, rows_of(prior.cases, case), system.fields(z))
    own = choices_in(prior, layout, rows_of(candidates(system, modes), None))
    found = screen(prior, search, seen, own)
    regime = rows_of(system.regimes, search.stepping)
    pairing, log_prior = best_pairing(prior, own, found, regime, *variant)
    at = linearise(system, seen, modes, z, pairing, layout.reader @ system.to_nodes)
    return at, pairing, log_prior + prior.log_chances[case]


def _schedule(search: Search) -> _Turn:
    turns = []
    for number, (trials, leniency, rivals) in enumerate(search.rounds, 1):
        is_weighed = [not leniency] * len(search.regimes) + [leniency > 0]
        is_weighed += [number == len(search.rounds)] * len(PROBED_FACTORS)
        steps = [(rank, 0) for rank in range(trials)]
        steps += [(rank, 1 + x) for rank in range(min(_BRANCHING, trials)) for x in range(rivals)]
        turns += [(not i, *x, i, leniency, is_weighed) for i, x in enumerate(steps)]
    return _Turn(*map(np.array, zip(*turns, strict=True)))


def _starts(
    prior: Prior, search: Search, choices: Choices, seen: Observation, count: int
) -> _Trial:
    """The likeliest cases at z = 0. If they are too few, they start again from elsewhere."""
    cases, rank = len(prior.log_chances), np.arange(count)
    order = jnp.zeros(1, int)
    if cases > 1:
        regimes = rows_of(prior.system.regimes, np.array([search.stepping]))
        scores = log_scores(prior, screen(prior, search, seen, choices), regimes)[0]
        order = largest(scores + prior.log_chances, min(count, cases))
    z = _SCATTER * np.random.default_rng(0).standard_normal((count, prior.system.size))
    z *= (rank >= cases)[:, None]
    return _Trial(
        order[rank % cases],
        *map(jnp.asarray, (rank % _WITH_GAPS != 1, z, z, np.ones(count), -1.0 * rank)),
    )


def _weighed(
    prior: Prior, search: Search, layout: Layout, seen: Observation, trial: _Trial, turn: _Turn
) -> tuple[Pairing, Judged]:
    """A trial in each regime, in the lenient one and at each larger noise, as its turn says."""
    variant = turn.rival - 1, trial.is_gapless
    at, pairing, log_prior = paired_at(prior, search, layout, seen, trial.case, trial.z, *variant)

    def in_regime(index: Array, probe: Array) -> Judged:
        regime = _lenient(rows_of(prior.system.regimes, index), turn.leniency)
        judged = judge(prior.system, seen, at, pairing, regime, probe)
        total = judged.log_evidence + log_prior + jnp.log(regime.probability)
        is_finite = jnp.isfinite(total)
        judged = jax.tree.map(lambda x: jnp.where(is_finite, x, 0), judged)
        return judged._replace(log_evidence=jnp.where(is_finite, total, _NEVER))

    probes = np.arange(-1, len(PROBED_FACTORS))
    regimes = np.r_[search.regimes, np.full_like(probes, search.stepping)]
    each = regimes, np.r_[np.full(len(search.regimes), -1), probes]
    weigh = jax.jit(in_regime)  # traced once
    blank = jax.tree.map(jnp.zeros_like, weigh.eval_shape(*rows_of(each, 0)))
    blank = blank._replace(log_evidence=blank.log_evidence + _NEVER)
    return pairing, jax.lax.map(
        lambda x: jax.lax.cond(x[0], weigh, lambda *_: blank, *x[1]), (turn.is_weighed, each)
    )


def _lenient(regime: Regime, leniency: Float[Array, ""]) -> Regime:
    return regime._replace(
        discrepancy=jnp.maximum(regime.discrepancy, leniency),
        mixing=jnp.maximum(regime.mixing, 0.8 * leniency),
        detuning=jnp.maximum(regime.detuning, 0.7 * leniency),
    )


def _moved(trial: _Trial, judged: Judged) -> _Trial:
    """Steps that swing to and fro are damped. One that left the physics undefined is taken back."""
    total = logsumexp(judged.log_evidence)
    step = jax.nn.softmax(judged.log_evidence) @ judged.z - trial.z
    swings = step @ trial.step < -(trial.step @ trial.step) / 2
    damping = jnp.where(swings, trial.damping / 2, jnp.minimum(1.5 * trial.damping, 1))
    step *= damping / jnp.maximum(1, greatest(jnp.abs(step))[0] / _LONGEST_STEP)
    is_lost = total < _NEVER / 2
    z = jnp.where(is_lost, trial.z - trial.step / 2, trial.z + step)
    step, damping = (
        jnp.where(is_lost, x / 2, y) for x, y in [(trial.step, step), (trial.damping, damping)]
    )
    return _Trial(trial.case, trial.is_gapless, z, step, damping, total)


def _counted_once(trials: _Trial) -> Float[Array, "trials"]:
    """Their log evidence. Of those that have reached one optimum, only the best keeps it."""
    distance = jnp.sum((trials.z[:, None] - trials.z) ** 2, axis=-1)
    is_same = (trials.case[:, None] == trials.case) & (distance < _SAME_OPTIMUM**2)
    rank = jnp.argsort(jnp.argsort(-trials.log_evidence))
    return jnp.where((is_same & (rank < rank[:, None])).any(axis=1), _NEVER, trials.log_evidence)
