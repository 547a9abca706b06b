"""Sensors as the prior sees them, and one realisation whitened for each size of discrepancy.

There are never more channels than freedoms: more sensors than that are reduced to as many.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxmodal._compute.fusion import keep
from jaxmodal._compute.linalg import cholesky, solve_lower, solve_symmetric
from jaxmodal._compute.small import Array, greatest, product
from jaxmodal._physics.prior import System

FREQUENCY_NOISE = 0.005  # the usual standard deviation of a frequency's logarithm
_NOISE_FLOOR, _NOISE_CEILING = 1e-5, 1e12  # of the mode's largest value
_MOST_TRUSTED = 0.1  # a noise, in the same unit, below which a sensor counts no more for the scale
_JITTER = 1e-13
# Directions in plan that all the sensors together read at these shares.
_BARELY_SEEN, _NOT_SEEN = 0.1, 0.002
_ALIKE = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]])  # sway with sway, and twist with twist

# The last levels probe whether the noise is understated. They have this discrepancy, and these
# factors on the stated noise, or on the faint one if that is more.
PROBED_FACTORS, _PROBED_SIZE, _FAINT_NOISE = np.array([3.0, 10.0]), 0.035, 0.005


class Layout(NamedTuple):
    """Where the sensors are. They read `reader @ shape`, times `mixing` if there is one.

    Attributes:
        aims: What each reads of a node's components.
        mean_square: What each is expected to read of a mode of unit size, squared.
    """

    reader: Float[Array, "channels freedoms"]
    mixing: Float[Array, "sensors channels"] | None
    aims: Float[Array, "sensors components"]
    mean_square: Float[Array, "#modes sensors"]


class Readings(NamedTuple):
    """One realisation. NaN means not measured, and None that no frequency is."""

    shapes: Float[Array, "sensors modes"]
    noise: Float[Array, "sensors modes"]
    log_hertz: Float[Array, "modes"] | None
    frequency_noise: Float[Array, ""]


class Observation(NamedTuple):
    """Each mode is in units of its `scale`. A level is one of the system's `sizes`, or a probe.

    Attributes:
        scale: A first estimate of each mode's root mean square, in the user's units.
        whiten: From a shape at the channels to values whose noise and discrepancy are white.
        values, whiten_noise: The readings so whitened, and the same for noise that is white.
        log_density: The readings' log density, but for the term in the squares of `values`.
        cross: The covariance of a unit discrepancy, between channels and freedoms.
        unseen: Projects a floor's motion on the directions in plan that no sensor reads.
        mirrored: The part of those that is pure sway or pure twist, so of either sign alike.
    """

    scale: Float[Array, "modes"]
    whiten: Float[Array, "levels modes channels channels"]
    values: Float[Array, "levels modes channels"]
    whiten_noise: Float[Array, "levels modes channels channels"]
    log_density: Float[Array, "levels modes"]
    cross: Float[Array, "#modes channels freedoms"]
    unseen: Float[Array, "modes 3 3"] | None
    mirrored: Float[Array, "modes 3 3"] | None
    log_hertz: Float[Array, "modes"] | None
    frequency_noise: Float[Array, ""]


def observe(system: System, layout: Layout, readings: Readings) -> Observation:
    measured = ~jnp.isnan(readings.shapes.T)
    values = jnp.where(measured, readings.shapes.T, 0)
    peak = greatest(jnp.abs(values))
    noise = jnp.minimum(jnp.where(measured, readings.noise.T, peak) / peak, _NOISE_CEILING)
    values /= peak

    # No sensor, however exact, may set the scale alone: it could sit on a node of the mode.
    trust = measured / (noise**2 + _MOST_TRUSTED**2)
    energy = jnp.sum(trust * values**2, axis=1) + greatest(trust * noise**2)[:, 0]
    scale = jnp.sqrt(energy / jnp.sum(trust * layout.mean_square, axis=1))[:, None]

    precision = measured / jnp.maximum(noise, _NOISE_FLOOR)
    weights, values, beyond = _reduced(layout, scale * precision, precision * values)
    log_precision = jnp.log(jnp.where(measured, precision, 1))
    typical_noise = jnp.exp(-log_precision.sum() / measured.sum())
    probes = PROBED_FACTORS * jnp.maximum(1, _FAINT_NOISE / typical_noise)
    factors = jnp.append(jnp.ones_like(system.sizes), probes)[:, None]
    sizes = jnp.append(system.sizes, jnp.full_like(probes, _PROBED_SIZE))

    root = layout.reader @ system.kernel_root
    identity, felt = jnp.eye(len(layout.reader)), weights @ root
    covariance = sizes[:, None, None, None] ** 2 * keep(felt @ felt.mT)
    factor = cholesky(covariance + factors[..., None, None] ** 2 * identity)
    inverse = solve_lower(factor, jnp.broadcast_to(identity, factor.shape))

    count = measured.sum(axis=1)
    log_volume = jnp.log(jnp.diagonal(factor, axis1=2, axis2=3)).sum(axis=-1)
    log_volume += (count - len(identity)) * jnp.log(factors)
    log_volume += count * jnp.log(np.sqrt(2 * np.pi) * peak[:, 0]) - log_precision.sum(axis=1)
    unseen, mirrored = _blind_spots(layout, trust) if system.traits.is_symmetric else (None, None)
    return Observation(
        (scale * peak)[:, 0],
        keep(product(inverse, weights)),
        keep(product(inverse, values[..., None])[..., 0]),
        factors[..., None, None] * inverse,
        -log_volume - beyond / factors**2 / 2,
        root @ system.kernel_root.mT,
        unseen,
        mirrored,
        readings.log_hertz,
        readings.frequency_noise,
    )


def known_frequencies(log_hertz: Float[Array, "modes"]) -> tuple[Bool[Array, "modes"], Array]:
    """Which are known, and their logarithms with 0 for the others."""
    known = ~jnp.isnan(log_hertz)
    return known, jnp.where(known, log_hertz, 0)


def _reduced(
    layout: Layout, weights: Float[Array, "modes sensors"], values: Float[Array, "modes sensors"]
) -> tuple[Float[Array, "modes channels channels"], Float[Array, "modes channels"], Array]:
    """Readings of unit noise, as many as the channels; and the sum of squares that is left."""
    identity = jnp.eye(len(layout.reader))
    if layout.mixing is None:
        return weights[..., None] * identity, values, jnp.zeros(len(values))
    design = weights[..., None] * layout.mixing
    information = design.mT @ design
    diagonal = jnp.diagonal(information, axis1=1, axis2=2)[..., None]
    factor = cholesky(information + _JITTER * (diagonal + 1) * identity)
    inside = solve_lower(factor, jnp.vecdot(design.mT, values[:, None]))
    fitted = jnp.vecdot(design, solve_lower(factor, inside, transposed=True)[:, None])
    return factor.mT, inside, jnp.sum((values - fitted) ** 2, axis=1)


def _blind_spots(layout: Layout, trust: Float[Array, "modes sensors"]) -> tuple[Array, Array]:
    """`unseen` and `mirrored`: smooth projections on what the sensors read less than a share of."""
    share = trust / greatest(trust)
    sight = (layout.aims.T * share[:, None]) @ layout.aims
    both = jnp.stack([sight / _BARELY_SEEN**2, sight * _ALIKE / _NOT_SEEN**2])
    unseen, mirrored = solve_symmetric(
        jnp.eye(3) + both @ both, jnp.broadcast_to(jnp.eye(3), both.shape)
    )
    return unseen, mirrored
