"""How likely measured modes are, given a model. Pure JAX.

A measured mode is a zero-mean Gaussian process. A hypothesis is the model mode at the centre of its
kernel, the size of the model's error, its roughness, and a version of the noise. The modes of one
test share the last two, have errors near a common level, and seldom have the same centre.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, Int

from jaxmodal._compute.linalg import cholesky, solve_lower
from jaxmodal._methods.model.kernel import (
    ERRORS,
    ROUGHNESS,
    USUAL_ERROR,
    ModelPrior,
    kernels_around,
)

Readings = Float[Array, "sensors modes"]
Reading = Float[Array, "sensors"]
Chances = Float[Array, "modes model_modes"]
Weights = Float[Array, "*modes candidates errors roughness noise_factors"]

JITTER = 1e-9  # of a reading's prior variance
# A factor on the stated noise, how far each sensor's is drawn to the median, a further error as a
# share of the readings, and the chance of all that. The scatter of a few tests overstates the noise
# of their mean, and is 0 where they were normalised. It misses what every test repeats: a sensor's
# gain and aim, and its local support.
NOISE_FACTORS, _EVENNESS, _REPEATED_ERROR, _NOISE_CHANCE = np.transpose(
    [
        (1.0, 0.00, 0.00, 0.10),
        (1.0, 0.95, 0.00, 0.25),
        (0.5, 0.95, 0.05, 0.20),
        (0.2, 0.95, 0.10, 0.20),
        (0.5, 0.95, 0.20, 0.14),
        (2.0, 0.85, 0.05, 0.08),
        (5.0, 0.50, 0.00, 0.02),
        (15.0, 0.00, 0.00, 0.01),
    ]
)
_MOST_REPEATED = 3.0  # times the median noise, so that readings which are called exact stay so
_SHARED, _ROUNDS = 0.01, 10  # the odds that two measured modes are one model mode; of messages
_CANDIDATES = 6  # model modes that are tried as the centre of each measured one
_AMPLITUDE = 1.5  # the readings' expected square over their own; more than 1 shrinks them less
_AMONG_MODES = 0.4  # the scatter of the errors' logarithms about their common level
# Between the logarithms of all measured eigenvalues and the model's, as from a wrong modulus.
_OFFSETS, _USUAL_OFFSET = np.linspace(-0.8, 0.8, 17), 0.15
_LEAST_SCATTER = 0.03  # of one such logarithm about the offset, before the model's error is added
_ONE_IS_WRONG, _ALL_ARE_WRONG, _WRONG_BY = 0.01, 0.02, 5.0


class Hypotheses(NamedTuple):
    """Of each measured mode. A kernel is the prior variance of every coordinate."""

    centres: Int[Array, "*modes candidates"]
    kernels: Float[Array, "*modes candidates errors roughness coordinates"]
    variances: Float[Array, "*modes noise_factors sensors"]
    log_likelihood: Weights


def log_evidence(
    prior: ModelPrior, shapes: Readings, noise: Readings, frequencies: Float[Array, "modes"]
) -> Float[Array, ""]:
    """Of one realisation, over all hypotheses. NaN marks what was not measured."""
    tried = _try_all(prior, shapes, noise, frequencies)
    return _pooled(tried.log_likelihood, prior, tried.centres, frequencies)


def weigh(
    prior: ModelPrior, shapes: Readings, noise: Readings, frequencies: Float[Array, "modes"]
) -> tuple[Float[Array, ""], Hypotheses, Weights]:
    """The log evidence, the hypotheses, and the posterior probability of each."""
    tried = _try_all(prior, shapes, noise, frequencies)
    # A hypothesis's probability is the derivative of the log evidence by its log likelihood.
    weighed = partial(
        jax.value_and_grad(_pooled), prior=prior, centres=tried.centres, hertz=frequencies
    )
    total, alone = weighed(tried.log_likelihood)
    free = jnp.take_along_axis(_free(by_model_mode(prior, tried, alone)), tried.centres, axis=1)
    return total, tried, weighed(tried.log_likelihood + jnp.log(free)[..., None, None, None])[1]


def by_model_mode(prior: ModelPrior, tried: Hypotheses, weights: Weights) -> Chances:
    """The probability that each measured mode is each of the model's."""
    is_tried = tried.centres[..., None] == np.arange(len(prior.eigenvalues))
    return jnp.einsum("mcern,mck->mk", weights, is_tried)


def _free(chances: Chances) -> Chances:
    """How far the other measured modes leave each model mode free, by belief propagation."""
    chances += 1e-12

    def passed(_: int, free: Chances) -> Chances:
        elsewhere = (chances * free) @ (1 - np.eye(chances.shape[1]))
        taken = (1 - jnp.eye(len(chances))) @ (chances / elsewhere.clip(1e-12))
        return (1 + _SHARED * taken) / (1 + taken)

    return jax.lax.fori_loop(0, _ROUNDS, passed, jnp.ones_like(chances))


def _try_all(prior: ModelPrior, shapes: Readings, noise: Readings, hertz: Array) -> Hypotheses:
    return jax.lax.map(lambda mode: _try_one(prior, *mode), (shapes.T, noise.T, hertz))


def _try_one(prior: ModelPrior, values: Reading, noise: Reading, hertz: Array) -> Hypotheses:
    is_measured = ~jnp.isnan(values)
    values, noise = (jnp.where(is_measured, x, 0) for x in (values, noise))
    unit = _units(prior, values, noise, is_measured)
    typical = jnp.nanmedian(jnp.where(is_measured, noise**2, jnp.nan))
    variances = NOISE_FACTORS[:, None] ** 2 * (noise**2 + _EVENNESS[:, None] * (typical - noise**2))
    repeated = _REPEATED_ERROR[:, None] ** 2 * (values**2 + unit**2 - noise**2) / 2
    variances += jnp.minimum(repeated, _MOST_REPEATED**2 * typical)
    values = values / unit
    readings = prior.readings * (is_measured / unit)[:, None]
    moved = _moved(hertz, prior.eigenvalues)

    def around(centre: Array) -> tuple[Array, Array]:
        kernels = kernels_around(prior, centre, moved[centre])
        expected = kernels @ jnp.sum(readings**2, axis=0)
        kernels *= _AMPLITUDE * (values @ values / expected)[..., None]
        signal = (readings * kernels[..., None, :]) @ readings.T
        scatter = variances / unit**2 + ~is_measured
        scatter += JITTER * jnp.diagonal(signal, axis1=-2, axis2=-1)[..., None, :]
        root = cholesky(signal[..., None, :, :] + scatter[..., None] * jnp.eye(len(values)))
        white = solve_lower(root, jnp.broadcast_to(values, root.shape[:-1]))
        sizes = jnp.diagonal(root, axis1=-2, axis2=-1) * unit * np.sqrt(2 * np.pi)
        return kernels, -jnp.sum(white**2 / 2 + is_measured * jnp.log(sizes), axis=-1)

    centres = _shortlist(prior, readings, values, is_measured.sum(), moved)
    kernels, log_likelihood = jax.lax.map(around, centres)
    return Hypotheses(centres, kernels, variances, log_likelihood)


def _units(
    prior: ModelPrior, values: Reading, noise: Reading, is_measured: Bool[Array, "sensors"]
) -> Reading:
    """A usual size of each sensor's reading, so that no sensor's own unit can matter."""
    modal, residual = jnp.split(prior.readings**2, [len(prior.eigenvalues)], axis=1)
    usual = modal @ prior.chance + USUAL_ERROR * prior.eigenvalues[0] * residual.sum(axis=1)
    # The median ignores a sensor on a penalty spring, which reads nothing but its noise.
    size = jnp.nanquantile(jnp.where(values != 0, values**2 / usual, jnp.nan), 0.5, method="lower")
    for _ in range(3):
        weight = is_measured / (size * usual + noise**2)
        size = weight @ values**2 / (weight @ usual)
    return jnp.sqrt(size * usual + noise**2)


def _shortlist(
    prior: ModelPrior, readings: Array, values: Reading, count: Array, moved: Array
) -> Int[Array, "candidates"]:
    """The model modes that are likeliest, going roughly by their MAC and frequency."""
    modal = readings[:, : len(moved)]
    mac = (values @ modal) ** 2 / (values @ values * jnp.sum(modal**2, axis=0) + 1e-300)
    nearness = _student(moved, 2 * _USUAL_OFFSET) + 1e-3
    score = jnp.log(prior.chance * nearness) - (count - 1) / 2 * jnp.log(1.03 - mac)
    return jax.lax.top_k(jax.lax.stop_gradient(score), min(_CANDIDATES, len(mac)))[1]


def _pooled(log_likelihood: Weights, prior: ModelPrior, centres: Array, hertz: Array) -> Array:
    """Sum over each mode's own hypotheses, multiply the modes, and sum over what they share."""
    logs = np.log(ERRORS)
    level_chance = _chances(_student(logs - np.log(USUAL_ERROR), 1.0))
    error_given_level = _chances(_student(logs - logs[:, None], _AMONG_MODES))
    offset_chance = (1 - _ALL_ARE_WRONG) * _chances(1 / (1 + (_OFFSETS / _USUAL_OFFSET) ** 2))
    offset_chance = np.append(offset_chance, _ALL_ARE_WRONG)
    shared = np.einsum("l,o,n->lon", level_chance, offset_chance, _NOISE_CHANCE) / len(ROUGHNESS)

    peak = jax.lax.stop_gradient(log_likelihood.max(axis=(1, 2), keepdims=True))
    of_shape = jnp.exp(log_likelihood - peak) * prior.chance[centres][..., None, None, None]
    of_frequency = _frequency_density(hertz[:, None], prior.eigenvalues[centres])
    by_mode = jnp.einsum("mcern,mceo,le->mlorn", of_shape, of_frequency, error_given_level)
    return logsumexp(jnp.sum(jnp.log(by_mode) + peak, axis=0) + np.log(shared)[:, :, None])


def _frequency_density(
    hertz: Float[Array, "modes 1"], eigenvalues: Float[Array, "modes candidates"]
) -> Float[Array, "modes candidates errors offsets+1"]:
    """Of the measured log ω². The last offset stands for a wrong unit, which says nothing."""
    moved = _moved(hertz, eigenvalues)[..., None, None]
    near = _student(moved - _OFFSETS, _LEAST_SCATTER + ERRORS[:, None])
    is_wrong = np.append(np.full(len(_OFFSETS), _ONE_IS_WRONG), 1)
    density = (1 - is_wrong) * jnp.pad(near, [(0, 0)] * 3 + [(0, 1)])
    return jnp.where(hertz[..., None, None] > 0, density + is_wrong * _student(moved, _WRONG_BY), 1)


def _moved(hertz: Array, eigenvalues: Array) -> Array:
    """The logarithm of ω² over the eigenvalues. It is 0 if ω is unknown, or a rigid body's 0."""
    is_known = hertz > 0
    return is_known * jnp.log((2 * np.pi * jnp.where(is_known, hertz, 1)) ** 2 / eigenvalues)


def _student(x: Array | np.ndarray, scale: np.ndarray | float) -> Array | np.ndarray:
    """Student's density with four degrees of freedom."""
    return 0.375 / scale * (1 + (x / scale) ** 2 / 4) ** -2.5


def _chances(odds: Array | np.ndarray) -> np.ndarray:
    return np.asarray(odds) / np.sum(odds, axis=-1, keepdims=True)
