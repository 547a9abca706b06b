"""One realisation, from its readings to its posterior. These are pure JAX functions."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Float

from jaxmodal._compute.small import Array, greatest, mapped, rows_of
from jaxmodal._physics import mixture
from jaxmodal._physics.explanation import Explanation, Findings, judge
from jaxmodal._physics.laplace import Linearised, linearise
from jaxmodal._physics.modes import bank_of, solve
from jaxmodal._physics.observation import Layout, Observation, Readings, observe
from jaxmodal._physics.pairing import Choices, choices_in
from jaxmodal._physics.prior import Prior, System
from jaxmodal._physics.sampling import ReadBank, from_bank, read_bank, sample
from jaxmodal._physics.stepping import adapt, paired_at

# Precise shapes leave only errors of mechanics, which frequencies are as apt to worsen as to mend.
# So at these shares of noise, a hedged posterior gives the frequencies these weights.
_NOISE_SHARES, _TRUST = np.array([0.005, 0.02, 0.06]), np.array([0.3, 0.5, 0.85])
_AT_ONCE = 1_000_000  # values in the slopes of all components


class Setup(NamedTuple):
    """A prior as some sensors see it. All the realisations of a batch share this."""

    prior: Prior
    layout: Layout
    bank: Choices | ReadBank


class Fitted(NamedTuple):
    explanations: Explanation
    moments: mixture.Moments
    findings: Findings


def set_up(
    prior: Prior, reader: Float[Array, "sensors freedoms"], aims: Float[Array, "sensors d"]
) -> Setup:
    system, modes = prior.system, prior.modes
    if prior.bank is None:
        prior = prior._replace(bank=bank_of(system, prior.cases, with_slopes=False))
    mean_square = jnp.sum((reader @ system.kernel_root) ** 2, axis=-1)
    if prior.choices is not None:
        own = prior.bank.shapes[:, prior.choices[:, 0]].transpose(1, 2, 0)
        read = reader @ system.to_nodes
        mean_square = jnp.vecdot(read @ (own @ own.mT), read) / own.shape[-1] + mean_square / 100
    mean_square = jnp.broadcast_to(mean_square, (modes, len(reader)))
    layout = Layout(reader, None, aims, mean_square)
    if len(reader) > reader.shape[1]:
        layout = layout._replace(reader=jnp.eye(reader.shape[1]), mixing=reader)
    if prior.search.rounds:
        return Setup(prior, layout, choices_in(prior, layout, prior.bank))
    return Setup(prior, layout, read_bank(prior, layout))


def fit(setup: Setup, readings: Readings) -> Fitted:
    prior, layout, bank = setup
    system, seen = prior.system, observe(prior.system, layout, readings)
    if isinstance(bank, ReadBank):
        kept, findings = _sampled(prior, bank, seen, readings)
    else:
        kept, findings = adapt(prior, prior.search, layout, bank, seen)

    def summarise(guess: Explanation) -> tuple[mixture.Moments, Array]:
        if isinstance(bank, ReadBank):
            at, read = from_bank(prior, bank, seen, guess.case, guess.pairing)
        else:
            at = at_nodes(system, prior.cases, layout, seen, guess)
            read = at.read(layout.reader)
        part = mixture.component(system, seen, at, read, guess)
        return mixture.moments_of(system, part), part.log_gain

    values = kept.levels.size * system.size * len(system.to_nodes)
    each, gains = mapped(summarise, kept, isinstance(bank, ReadBank) and values <= _AT_ONCE)
    if system.storeys is not None:
        gained = logsumexp(kept.log_weight + gains)
        tempered = kept.log_weight + gains / prior.search.temperature
        kept = kept._replace(log_weight=jax.nn.log_softmax(tempered))
        total = findings.log_evidence + gained
        findings = findings._replace(log_evidence=total, shape_evidence=total)
    return Fitted(kept, mixture.mixed(system, seen, kept, each), findings)


def at_nodes(
    system: System, cases: Any, layout: Layout, seen: Observation, guess: Explanation
) -> Linearised:
    z = jnp.zeros(system.size) if guess.about is None else guess.about
    modes = solve(system, rows_of(cases, guess.case), system.fields(z))
    reader = layout.reader @ system.to_nodes
    return linearise(system, seen, modes, guess.about, guess.pairing, reader, at_nodes=True)


def log_density(setup: Setup, readings: Readings, z: Float[Array, "size"]) -> Float[Array, ""]:
    """log p(z, data), with the cases and regimes summed out, each case at its likeliest pairing."""
    prior, layout, _ = setup
    system, seen = prior.system, observe(prior.system, layout, readings)
    search = prior.search if prior.hedged is None or seen.log_hertz is None else prior.hedged
    regimes = rows_of(system.regimes, np.array(search.regimes))
    of_z = jax.scipy.stats.norm.logpdf(z, scale=regimes.spread).sum(axis=1)
    held = regimes._replace(spread=regimes.spread[:, :0])

    def of_case(case: Array) -> Array:
        at, pairing, log_prior = paired_at(prior, search, layout, seen, case, z)
        at = at.up_to(0)._replace(about=None)
        given = jax.vmap(lambda x: judge(system, seen, at, pairing, x))(held)
        return log_prior + given.log_evidence + of_z + jnp.log(regimes.probability)

    logs = jax.lax.map(of_case, jnp.arange(len(prior.log_chances)))
    return logsumexp(jnp.where(jnp.isnan(logs), -jnp.inf, logs))


def _sampled(
    prior: Prior, bank: ReadBank, seen: Observation, readings: Readings
) -> tuple[Explanation, Findings]:
    """Frequencies could suit the wrong cases by chance, so a search without them hedges the bet."""
    plain, findings = sample(prior, prior.search, bank, seen._replace(log_hertz=None))
    if seen.log_hertz is None or prior.hedged is None:
        return plain, findings
    tuned, with_hertz = sample(prior, prior.hedged, bank, seen)
    measured = ~jnp.isnan(readings.shapes)
    peaks = greatest(jnp.abs(jnp.where(measured, readings.shapes, 0)).T).T
    share = jnp.sum(jnp.where(measured, readings.noise, 0) / peaks) / measured.sum()
    has_ratio = jnp.sum(~jnp.isnan(seen.log_hertz)) > 1
    trust = jnp.where(has_ratio, jnp.interp(share, _NOISE_SHARES, _TRUST), 1e-200)
    plain = plain._replace(
        log_weight=plain.log_weight + jnp.log1p(-trust), heeded=jnp.zeros(plain.levels.shape)
    )
    tuned = tuned._replace(log_weight=tuned.log_weight + jnp.log(trust))
    return jax.tree.map(lambda *x: jnp.concatenate(x), plain, tuned), findings._replace(
        log_evidence=jnp.where(has_ratio, with_hertz.log_evidence, findings.log_evidence),
        paired=findings.paired + trust * (with_hertz.paired - findings.paired),
        wrong_frequency=has_ratio * with_hertz.wrong_frequency,
    )
