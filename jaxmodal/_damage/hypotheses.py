"""The evidence for each way to explain the change between two surveys. Pure JAX.

What the physics misses is common to both surveys, so it cancels in their difference. Under a
hypothesis, that difference is its signature times an amount, plus noise, plus an error that grows
with the amount: the signature's own scatter over the posterior, and a quarter of its size.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Bool, Float, Int

from jaxmodal._compute.linalg import cholesky, solve_lower
from jaxmodal._compute.small import Array, largest
from jaxmodal._damage.signatures import PLAIN_KINDS, Signatures
from jaxmodal._results.metrics import Z_95

# The chance, before the data, of: no change, one loss, two, one sensor's gain, one stiffer storey,
# one heavier floor, and changes of either sign all over.
CAUSES = {"none": 0.5, "one": 0.34, "two": 0.06, "sensor": 0.04}
CAUSES |= {"stiffer": 0.015, "heavier": 0.015, "spread": 0.03}
# Amounts of flexibility or mass gained, over the storey's own. Each is as likely as the others.
_LOSSES = np.geomspace(0.11, 4, 14)  # of 10% to 80%
_TWO_LOSSES, _STIFFENINGS = np.geomspace(0.13, 2.5, 5), np.array([-0.15, -0.3, -0.55])
_LOADS, _SPREADS = np.array([0.1, 0.3, 0.9]), np.array([0.05, 0.15, 0.45])
# A sensor's gain less 1 is small, about -2, or anything: the means, deviations and chances.
_GAINS = np.array([[0, -2, 0], [0.15, 0.05, 3], [0.5, 0.3, 0.2]])
# Factors on the noise and on a signature's error, as either may be understated; and their chances.
_FACTORS = {(1, 1): 0.77, (1.6, 1): 0.12, (3, 1): 0.03, (1, 3): 0.08}
_OWN_ERROR, _ANY_ERROR, _SIZE_ERROR = 0.25, 0.1, 0.2  # of an entry, of all entries, of log amount
_STRETCHES = {2: 0.1, 3: 0.05}  # the odds that a place has so many storeys, against one
# A loss L acts as a flexibility L / (1 - L) in a frame. Where walls carry the load past the storey,
# it acts as less, down to about L / (1 - this L), which sets the band's upper limit.
_SHEDDING = 0.7
_PAIRS = 40  # the likeliest, which stand for all
_MIXING = 0.003  # of a neighbour that a mode may take up, times their gap in log frequency
_NOISE_FLOOR = 1e-4  # of a mode's largest value
# Squared distances in standard deviations: a loss is found 9 times in 10; two storeys differ.
_VISIBLE, _DISTINCT = 30.0, 4.0

Survey = Float[Array, "2 modes sensors+1"]


class Verdict(NamedTuple):
    """The fields are those of `Damage`.

    Attributes:
        causes: The probability of each of `CAUSES`.
        by_sensor, gains: That each is the one whose gain changed, and by what factor.
        misfit: The mean square that the best hypothesis leaves, over the noise.
    """

    causes: Float[Array, "causes"]
    by_storey: Float[Array, "storeys"]
    loss: Float[Array, "storeys"]
    loss_band: Float[Array, "2 storeys"]
    unseen_loss: Float[Array, "storeys"]
    alike: Bool[Array, "storeys storeys"]
    by_sensor: Float[Array, "sensors"]
    gains: Float[Array, "sensors"]
    frequency_factor: Float[Array, ""]
    misfit: Float[Array, ""]


class _Change(NamedTuple):
    """The second survey less the first. `whiten` leaves only what no scale or weather explains."""

    values: Float[Array, "modes sensors+1"]
    of_shapes: Float[Array, "modes sensors sensors"]
    of_frequencies: Float[Array, "modes modes"]
    count: Int[Array, ""]  # of the values that are left

    def whiten(self, changes: Float[Array, "*batch modes sensors+1"]) -> Float[Array, "*batch n"]:
        shapes = jnp.einsum("mab,...mb->...ma", self.of_shapes, changes[..., :-1])
        flat = shapes.reshape(*changes.shape[:-2], -1)
        return jnp.concatenate([flat, changes[..., -1] @ self.of_frequencies.T], axis=-1)


def judge(
    drawn: Signatures, chances: Float[Array, "kinds"], values: Survey, noise: Survey
) -> Verdict:
    """If a sensor's gain has changed, the others are judged again without it."""

    def is_due(state: tuple[Array, Verdict]) -> Array:
        passes, verdict = state
        return (passes == 0) | ((passes == 1) & (verdict.by_sensor.max() > 0.5))

    def again(state: tuple[Array, Verdict]) -> tuple[Array, Verdict]:
        passes, last = state
        is_off = jnp.append(last.by_sensor > 0.5, False)
        verdict = _weigh(drawn, chances, jnp.where(is_off, jnp.nan, values), noise)
        kept = last.by_sensor, last.gains
        of_sensors = jnp.where(
            passes > 0, jnp.array(kept), jnp.array([verdict.by_sensor, verdict.gains])
        )
        return passes + 1, verdict._replace(by_sensor=of_sensors[0], gains=of_sensors[1])

    layout = jax.eval_shape(_weigh, drawn, chances, values, noise)
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), layout)
    return jax.lax.while_loop(is_due, again, (jnp.array(0), blank))[1]


def _weigh(drawn: Signatures, chances: Array, values: Survey, noise: Survey) -> Verdict:
    change = _change(values, noise, drawn.log_frequencies.mean(axis=0))
    y, (kinds, storeys) = change.whiten(change.values), drawn.losses.shape[1:3]

    def moments(signatures: Array) -> tuple[Array, Array]:
        white = change.whiten(signatures)
        mean = white.mean(axis=0)
        anywhere = jnp.sum(mean**2, axis=-1, keepdims=True) / jnp.maximum(change.count, 1)
        error = white.var(axis=0, ddof=1) + _OWN_ERROR**2 * mean**2 + _ANY_ERROR**2 * anywhere
        return mean.reshape(-1, len(y)), error.reshape(-1, len(y))

    def evidence(mean: Array, error: Array) -> Array:
        return _log_evidence(y - mean, error, change.count)

    def scaled(mean: Array, error: Array, amounts: np.ndarray) -> Array:
        both = amounts[:, None] * mean[:, None], amounts[:, None] ** 2 * error[:, None]
        return evidence(*both) - np.log(len(amounts))

    covers, log_prior = _places(chances, storeys)
    longer = jnp.einsum("ps,ksmn->kpmn", covers[kinds * storeys :], drawn.losses[:, 0])
    single = drawn.losses.reshape(len(longer), -1, *longer.shape[2:])
    (mean, error), loads = moments(jnp.concatenate([single, longer], 1)), moments(drawn.masses)
    one = log_prior[:, None] + scaled(mean, error, _LOSSES)
    pairs, pair_prior = _likely_pairs(mean, y, log_prior, covers)
    amounts = np.reshape(np.meshgrid(_TWO_LOSSES, _TWO_LOSSES), (2, -1)).T
    two = evidence(amounts @ mean[pairs], amounts**2 @ error[pairs]) - np.log(len(amounts))
    two += pair_prior[:, None]
    read = jnp.nan_to_num(values[0]) * np.eye(values.shape[2])[:-1, None]
    sensor, gains = _gain_evidence(change.whiten(read), y, change.count)
    usual = mean[:storeys], error[:storeys]
    logs = {
        "none": evidence(0 * y, 0 * y),
        "one": one,
        "two": two,
        "sensor": sensor,
        "stiffer": scaled(*usual, _STIFFENINGS) - np.log(storeys),
        "heavier": scaled(*loads, _LOADS) - np.log(storeys),
        "spread": _spread_evidence(jnp.vstack([usual[0], loads[0] / 2]), y, change.count),
    }
    logs = {name: logs[name] + np.log(chance) for name, chance in CAUSES.items()}
    totals = jnp.array([logsumexp(x) for x in logs.values()])

    # Each storey's share of the evidence, over the losses that it may have had.
    owner = jnp.append(jnp.arange(len(mean)).repeat(len(_LOSSES)), pairs.repeat(len(amounts), 0))
    sizes = np.log(np.append(np.tile(_LOSSES, len(mean)), np.tile(amounts, (len(pairs), 1))))
    each = jnp.append(logs["one"], logs["two"].repeat(2)) - logsumexp(totals)
    by_storey, middle, spread = _by_storey(owner, each, sizes, covers)
    plain = min(PLAIN_KINDS, kinds)
    faintest = jnp.sum(mean[: plain * storeys] ** 2, axis=1).reshape(plain, -1).min(axis=0)
    limits = jnp.exp(middle + Z_95 * np.array([[-1], [1]]) * spread)
    is_known = change.of_frequencies.any(axis=0)
    best = logs["one"].max(axis=1).argmax()
    kind = jnp.where(best < kinds * storeys, best // storeys, 0)
    left = _least_squares(jnp.vstack([mean[best], mean[pairs[two.max(axis=1).argmax()]]]), y)
    return Verdict(
        jax.nn.softmax(totals),
        by_storey,
        jax.nn.sigmoid(middle),
        jnp.minimum(limits / (1 + np.array([[1], [_SHEDDING]]) * limits), 1),
        jax.nn.sigmoid(jnp.log(_VISIBLE / (faintest + 1e-300)) / 2),
        _alike(mean[kind * storeys + np.arange(storeys)], jnp.exp(middle[by_storey.argmax()])),
        jnp.exp(logs["sensor"] - logsumexp(totals)),
        gains,
        jnp.exp(jnp.sum(is_known * change.values[:, -1]) / jnp.maximum(is_known.sum(), 1)),
        left / jnp.maximum(change.count, 1),
    )


def _change(values: Survey, noise: Survey, log_frequencies: Float[Array, "modes"]) -> _Change:
    is_read = ~jnp.isnan(values).any(axis=0)
    (before, after), noise = jnp.where(is_read, values, 0), jnp.where(is_read, noise, 1)
    first, second = before[:, :-1], after[:, :-1]
    scale = _scale(first, second)
    floor = _NOISE_FLOOR * jnp.abs(first).max(axis=1, keepdims=True) + 1e-300
    weights = is_read[:, :-1] / jnp.hypot(
        jnp.hypot(noise[0, :, :-1], noise[1, :, :-1] / scale), floor
    )

    # A mode has any scale, and modes of nearly one frequency blend.
    measured, sizes = values[0, :, -1], jnp.linalg.norm(first, axis=1) + 1e-300
    logs = jnp.where(jnp.isnan(measured).any(), log_frequencies, measured)
    mixing = jnp.minimum(_MIXING / (jnp.abs(logs - logs[:, None]) + 1e-9), 1) + np.eye(len(logs))
    free = weights[:, :, None] * first.T * (mixing * sizes[:, None] / sizes)[:, None]
    hertz_weights = is_read[:, -1] / jnp.hypot(jnp.hypot(*noise[:, :, -1]), _NOISE_FLOOR)
    is_compared = jnp.append(is_read[:, :-1].any(axis=1), is_read[:, -1].any())
    return _Change(
        jnp.column_stack([second / scale - first, after[:, -1] - before[:, -1]]),
        _without(free) * weights[:, None],
        _without(hertz_weights[:, None]) * hertz_weights,
        is_read.sum() - is_compared.sum(),
    )


def _scale(first: Float[Array, "modes sensors"], second: Array) -> Float[Array, "modes 1"]:
    """Of the second survey's modes, without the sensor that agrees least, if there are three."""
    sensors = first.shape[1]
    kept = 1 - (sensors > 2) * np.eye(sensors)
    cross, size, other = (x @ kept for x in (first * second, first**2, second**2))
    best = jnp.sum(cross**2 / (size * other + 1e-300), axis=0).argmax()
    return jnp.where(cross[:, best] != 0, cross[:, best] / (size[:, best] + 1e-300), 1)[:, None]


def _without(columns: Float[Array, "*batch n k"]) -> Float[Array, "*batch n n"]:
    """It whitens unit noise plus these columns times standard normal factors."""
    identity = jnp.eye(columns.shape[-2])
    factor = cholesky(identity + columns @ columns.mT)
    return solve_lower(factor, jnp.broadcast_to(identity, factor.shape))


def _log_evidence(residual: Float[Array, "... n"], error: Array, count: Array) -> Array:
    """Up to a constant, and over the `_FACTORS`. Only `count` entries hold noise."""
    logs = []
    for (factor, of_error), chance in _FACTORS.items():
        relative = 1 + error * (of_error / factor) ** 2
        terms = jnp.sum(residual**2 / relative / factor**2 + jnp.log(relative), axis=-1)
        logs.append(np.log(chance) - count * np.log(factor) - terms / 2)
    return logsumexp(jnp.array(logs), axis=0)


def _places(chances: Array, storeys: int) -> tuple[Float[np.ndarray, "places storeys"], Array]:
    """The storeys in each, and its log chance: each kind in each storey, and then stretches."""
    singles = np.tile(np.eye(storeys), (len(chances), 1)), (chances / storeys).repeat(storeys)
    stretches = {
        n: sum(np.eye(storeys - n + 1, storeys, k) for k in range(n))
        for n in _STRETCHES
        if n < storeys
    }
    weights = [np.full(len(x), _STRETCHES[n] / len(x)) for n, x in stretches.items()]  # type: ignore[arg-type]
    each = jnp.concatenate([singles[1], *weights])
    return np.vstack([singles[0], *stretches.values()]), jnp.log(each / each.sum())


def _likely_pairs(
    mean: Float[Array, "places n"], y: Array, log_prior: Array, covers: np.ndarray
) -> tuple[Int[Array, "pairs 2"], Float[Array, "pairs"]]:
    """And their log chances. By least squares with positive amounts, kept likely by a ridge."""
    gram, pull, own = mean @ mean.T, mean @ y, jnp.sum(mean**2, axis=1) + 1
    amounts = (own * pull[:, None] - gram * pull) / (own * own[:, None] - gram**2)
    gained = jnp.where(jnp.minimum(amounts, amounts.T) > 0, amounts * pull[:, None], 0)
    is_apart = np.triu(covers @ covers.T == 0)
    both = jnp.where(is_apart, np.log(2) + log_prior + log_prior[:, None], -jnp.inf).ravel()
    chosen = largest((gained + gained.T).ravel() / 2 + both, min(_PAIRS, both.size))
    return jnp.column_stack(jnp.divmod(chosen, len(mean))), both[chosen]


def _gain_evidence(read: Float[Array, "sensors n"], y: Array, count: Array) -> tuple[Array, Array]:
    """For each sensor, and the factor on its readings that fits best."""
    precision = jnp.sum(read**2, axis=1) + 1e-12
    excess, (means, deviations, chances) = read @ y / precision, _GAINS
    variance = deviations**2 + 1 / precision[:, None]
    logs = -((excess[:, None] - means) ** 2 / variance + jnp.log(variance * precision[:, None])) / 2
    # The change is a multiple of the first survey's reading, and so of its noise.
    left = y - excess[:, None] * read
    error = jnp.maximum(excess * (1 + excess / 2), 0)[:, None] * (read**2 > 1)
    anything = -jnp.log(2000 * precision**0.5)  # as with a wrong unit
    occam = jnp.logaddexp(logsumexp(logs + np.log(chances), axis=1), jnp.minimum(anything, -9))
    return _log_evidence(left, error, count) + occam - np.log(len(read)), 1 + excess


def _spread_evidence(signatures: Float[Array, "places n"], y: Array, count: Array) -> Array:
    """Every place changes by a normal amount, and a twentieth of that is of no known pattern."""
    covariance = signatures.T @ signatures
    covariance += 0.05 * jnp.diag(jnp.diagonal(covariance))
    factor = cholesky(np.eye(len(y)) + _SPREADS[:, None, None] ** 2 * covariance)
    white = solve_lower(factor, jnp.broadcast_to(y, factor.shape[:2]))
    volume = jnp.log(jnp.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
    return _log_evidence(white, 0 * white, count) - volume - np.log(len(_SPREADS))


def _by_storey(
    place: Array, logs: Array, sizes: np.ndarray, covers: np.ndarray
) -> tuple[Array, ...]:
    """Each one's probability, and the mean and deviation of its log amount."""
    tops = jax.ops.segment_max(logs, place, len(covers))
    weights = jnp.exp(logs - tops[place])[:, None] * sizes[:, None] ** np.arange(3)
    tops = jnp.where(covers.T > 0, tops, -jnp.inf)
    highest = tops.max(axis=1, keepdims=True)
    total, first, second = (
        jnp.exp(tops - highest) @ jax.ops.segment_sum(weights, place, len(covers))
    ).T
    variance = jnp.maximum(second / total - (first / total) ** 2, 0) + _SIZE_ERROR**2
    return jnp.minimum(jnp.exp(highest[:, 0]) * total, 1), first / total, jnp.sqrt(variance)


def _least_squares(columns: Float[Array, "k n"], y: Array) -> Float[Array, ""]:
    """The sum of squares that they leave."""
    factor = cholesky(columns @ columns.T + np.eye(len(columns)) / 100)
    return y @ y - jnp.sum(solve_lower(factor, columns @ y) ** 2)


def _alike(mean: Float[Array, "storeys n"], amount: Array) -> Bool[Array, "storeys storeys"]:
    """Whether this loss in the row's storey would pass for some loss in the column's."""
    gram = mean @ mean.T
    own = jnp.diagonal(gram)
    apart = own[:, None] - jax.nn.relu(gram) ** 2 / (own + 1e-300)
    return amount**2 * apart < _DISTINCT * (
        1 + (amount * _OWN_ERROR) ** 2 * own[:, None] / len(mean.T)
    )
