"""Measurements in coordinates where both the noise and the discrepancy are independent.

One singular value decomposition per mode finds them. After it, a discrepancy of any size has a
diagonal covariance, a missing value is a direction that sees nothing, and there are never more
directions than nodes, however many sensors there are.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxmodal._methods.beam.arrays import Array, keep, library, product, svd
from jaxmodal._methods.beam.prior import Prior

_NOISE_FLOOR, _NOISE_CEILING = 1e-5, 1e12  # of the mode's largest value


@jax.tree_util.register_static
class Effort(int):
    """A factor on how many explanations are sampled. It sets sizes, so `jit` must not trace it."""


class Layout(NamedTuple):
    """The bank as the sensors see it. A shape's values there are `mixing @ channels`.

    The channels see the discrepancy as `kernel_root @ basis`. The rows of `basis` are orthonormal.
    """

    mixing: Float[Array, "sensors channels"]
    shapes: Float[Array, "members modes channels offsets"]
    rough_shapes: Float[Array, "modes channels offsets members"]  # in float32
    derivatives: Float[Array, "members beam_modes channels rank"]
    kernel_root: Float[Array, "modes channels channels"]
    basis: Float[Array, "modes channels nodes"]
    mean_square: Float[Array, "modes sensors"]
    log_frequencies: Float[Array, "modes offsets members"]
    effort: Effort


class Observation(NamedTuple):
    """One realisation, in units of `scale`. Each of `values` has unit noise.

    Attributes:
        scale: A first estimate of each mode's root mean square, in the user's units.
        rotation: From channels to these coordinates.
        spread: The standard deviation that a unit discrepancy gives each coordinate.
        directions: The part of the discrepancy's white noise that each coordinate sees.
        typical_noise: Its geometric mean, as a share of each mode's largest value.
        readings: How many values were measured.
        beyond: The sum of squares that is left where sensors outnumber the nodes.
        log_precision: The sum of log(1 / noise), in the user's units.
    """

    scale: Float[Array, "modes"]
    values: Float[Array, "modes channels"]
    rotation: Float[Array, "modes channels channels"]
    spread: Float[Array, "modes channels"]
    directions: Float[Array, "modes channels nodes"]
    typical_noise: Float[Array, ""]
    readings: Int[Array, ""]
    beyond: Float[Array, ""]
    log_precision: Float[Array, ""]

    def log_remainder(self, noise: Array) -> Array:
        """What turns a log density of `values`, at this much noise, into that of the readings."""
        volume = (self.readings - self.values.size) * library(self.values).log(noise)
        return self.log_precision - volume - self.beyond / noise**2 / 2


def make_layout(prior: Prior, sensors: Float[np.ndarray, "sensors"]) -> Layout:
    """Read the bank at sensors whose heights run from 0 to 1."""
    shapes, derivatives, log_frequencies, *_, candidates, kernel_root = map(np.asarray, prior.bank)
    reader = prior.grid.reader(sensors)
    identity = np.eye(min(reader.shape))
    mixing, channels = (identity, reader) if len(reader) == len(identity) else (reader, identity)
    near = np.flatnonzero(channels.any(axis=0))

    def read(values: Float[np.ndarray, "... nodes"]) -> Float[np.ndarray, "... channels"]:
        return np.tensordot(values[..., near], channels[:, near], (-1, -1))

    seen = read(shapes).transpose(1, 2, 0)[candidates]
    moments = seen[:, 0] @ seen[:, 0].mT / len(shapes)
    discrepancy = channels @ kernel_root
    moments += 0.1**2 * discrepancy @ discrepancy.mT
    mean_square = np.sum(mixing @ moments * mixing, axis=-1)
    basis, root = np.linalg.qr(discrepancy.mT)
    return Layout(
        mixing,
        np.ascontiguousarray(seen.transpose(3, 0, 2, 1)),
        np.ascontiguousarray(seen.swapaxes(1, 2), np.float32),
        np.concatenate([read(x).mT for x in np.array_split(derivatives, 32)]),  # few in float64
        root.mT,
        basis.mT,
        mean_square,
        log_frequencies.T[candidates],
        Effort(2 if prior.grid.mass_is_assumed else 1),  # whose members differ more
    )


def observe(
    layout: Layout, shapes: Float[Array, "sensors modes"], noise: Float[Array, "sensors modes"]
) -> Observation:
    """Rotate one realisation. NaN means not measured."""
    xp = library(shapes)
    measured = ~xp.isnan(shapes.T)
    values = xp.where(measured, shapes.T, 0)
    peak = xp.abs(values).max(axis=1, keepdims=True)
    values, noise = (
        values / peak,
        xp.minimum(xp.where(measured, noise.T / peak, 1), _NOISE_CEILING),
    )

    # No sensor, however exact, may set the scale alone: it could sit on a node of the mode.
    trust = measured / (noise**2 + 0.1**2)
    energy = xp.sum(trust * values**2, axis=1) + xp.max(trust * noise**2, axis=1)
    scale = xp.sqrt(energy / xp.sum(trust * layout.mean_square, axis=1))[:, None]

    precision = measured / xp.maximum(noise, _NOISE_FLOOR)
    whitened = (scale * precision)[..., None] * layout.mixing
    left, spread, directions = svd(product(whitened, layout.kernel_root))
    rotated = keep(product(left.mT, (precision * values)[..., None]))
    return Observation(
        scale=(scale * peak)[:, 0],
        values=rotated[..., 0],
        rotation=keep(product(left.mT, whitened)),
        spread=spread,
        directions=keep(product(directions, layout.basis)),
        typical_noise=xp.exp(-xp.log(xp.where(measured, precision, 1)).sum() / measured.sum()),
        readings=measured.sum(),
        beyond=xp.sum((precision * values - product(left, rotated)[..., 0]) ** 2),
        log_precision=xp.log(xp.where(measured, precision / peak, 1)).sum(),
    )
