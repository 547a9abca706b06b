"""One realisation's posterior over the coordinates of a basis."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmodal._compute.lanes import compiled, platform
from jaxmodal._methods.model.basis import Basis
from jaxmodal._methods.model.kernel import ERRORS, ModelPrior
from jaxmodal._methods.model.likelihood import JITTER, NOISE_FACTORS, by_model_mode, weigh
from jaxmodal._methods.model.orthogonality import Orthogonality, observe_orthogonality
from jaxmodal._physics.mixture import pooled
from jaxmodal._physics.pairing import assign
from jaxmodal._results.gains import Readings

_NEGLIGIBLE = 1e-3  # a hypothesis's probability, beside the likeliest one's
_SHARED = 1e-3  # the odds that a measured mode is the same model mode as another
_VALUES_AT_ONCE = 4_000_000
# A few modes make most of a real error, so its tails are longer than a Gaussian's. With this, the
# 95% band held 95% on simulated structures.
_WIDENING = 1.2
_FREER_SCALE = 3.0  # on the centre's variance, since a mode that was measured is not near zero


class Mixture(NamedTuple):
    """The mean and covariance over all hypotheses, and what was likeliest.

    Attributes:
        apart: The covariance before the modes were made orthogonal.
        remainder: The variance of the motion that no sensor reads, per unit of its flexibility.
        centres: The model mode that each is likeliest to be, from 0.
        error: The size of the model's error in each mode.
        noise_factor: By which the readings scatter more than was stated.
    """

    mean: Float[np.ndarray, "modes coordinates"]
    apart: Float[np.ndarray, "modes coordinates coordinates"]
    orthogonality: Orthogonality
    remainder: Float[np.ndarray, "modes"]
    centres: Int[np.ndarray, "modes"]
    error: Float[np.ndarray, "modes"]
    noise_factor: float
    log_evidence: float

    @property
    def covariance(self) -> Float[np.ndarray, "modes coordinates coordinates"]:
        """Within each mode."""
        return self.apart - self.orthogonality.gains.mT @ self.orthogonality.gains

    def std(
        self,
        shapes: Float[np.ndarray, "rows coordinates"],
        flexibility: Float[np.ndarray, "rows"] | float = 0.0,
    ) -> Float[np.ndarray, "rows modes"]:
        """At rows where the basis has these shapes, and its remainder this flexibility."""
        variance = np.column_stack([np.vecdot(shapes @ x, shapes) for x in self.covariance])
        return np.sqrt(np.maximum(variance, 0) + np.outer(flexibility, self.remainder))

    def draws(
        self, count: int, random: np.random.Generator
    ) -> Float[np.ndarray, "count modes coordinates"]:
        """Gaussian draws of each mode, moved together as the mean was to be orthogonal."""
        scale = np.sqrt(np.abs(np.einsum("mcc->mc", self.apart)))[:, None] + 1e-150
        sizes, directions = np.linalg.eigh(self.apart / scale / scale.mT)
        root = scale.mT * directions * np.sqrt(sizes.clip(0))[:, None]
        deviations = root @ random.standard_normal((*sizes.shape, count))
        _, slopes, gains, slack = self.orthogonality
        cosines = np.tensordot(slopes, deviations, ((0, 2), (0, 1)))
        cosines += slack @ random.standard_normal(cosines.shape)
        return self.mean + np.moveaxis(deviations - gains.mT @ cosines, -1, 0)


def mix(
    basis: Basis, shapes: Readings, noise: Readings, frequencies: Float[np.ndarray, "modes"] | None
) -> Mixture:
    """Weigh the hypotheses in compiled code, and condition on those that matter."""
    hertz = np.full(shapes.shape[1], np.nan) if frequencies is None else frequencies
    with jax.enable_x64(True):
        found = compiled(_weigh_and_pair, platform())(basis.prior, shapes, noise, hertz)
    total, tried, weights, centres = jax.device_get(found)
    # An error counts relative to the true shape. Unweighted, a slight chance of a huge mode that
    # the sensors barely see would swamp the likely ones.
    sizes = tried.kernels[..., : len(basis.eigenvalues)].sum(axis=-1)[..., None]
    weights = weights / sizes / np.sum(weights / sizes, axis=(1, 2, 3, 4), keepdims=True)
    is_centre = tried.centres[..., None, None, None] == np.arange(tried.kernels.shape[-1])
    kernels = tried.kernels * np.where(is_centre, _FREER_SCALE, 1)
    each = zip(shapes.T, tried.variances, kernels, weights, strict=True)
    moments = [_moments(basis.readings, *mode) for mode in each]
    mean, covariance = map(np.array, zip(*moments, strict=True))
    covariance *= _WIDENING**2
    orthogonality = observe_orthogonality(mean, covariance, basis.mass, centres)
    return Mixture(
        mean - orthogonality.cosines @ orthogonality.gains,
        covariance,
        orthogonality,
        remainder=_WIDENING**2 * np.einsum("mcern,mcer->m", weights, tried.kernels[..., -1]),
        centres=centres,
        error=np.exp(weights.sum(axis=(1, 3, 4)) @ np.log(ERRORS)),
        noise_factor=np.exp(weights[0].sum(axis=(0, 1, 2)) @ np.log(NOISE_FACTORS)),
        log_evidence=float(total),
    )


def _weigh_and_pair(prior: ModelPrior, shapes: Array, noise: Array, hertz: Array) -> tuple:
    """`weigh`, and each mode's own model mode. Two share one only if neither has another."""
    total, tried, weights = weigh(prior, shapes, noise, hertz)
    chances = by_model_mode(prior, tried, weights)
    table = jnp.log(jnp.column_stack([chances + 1e-300, _SHARED * chances.max(axis=1)]))
    own = assign(table)
    return (
        total,
        tried,
        weights,
        jnp.where(own < len(prior.eigenvalues), own, chances.argmax(axis=1)),
    )


def _moments(
    readings: Float[np.ndarray, "sensors coordinates"],
    values: Float[np.ndarray, "sensors"],
    variances: Float[np.ndarray, "noise_factors sensors"],
    kernels: Float[np.ndarray, "candidates errors roughness coordinates"],
    weights: Float[np.ndarray, "candidates errors roughness noise_factors"],
) -> tuple[Float[np.ndarray, "coordinates"], Float[np.ndarray, "coordinates coordinates"]]:
    size = kernels.shape[-1]
    if not np.isfinite(weights).all():
        return np.full(size, np.nan), np.full((size, size), np.nan)
    measured = ~np.isnan(values)
    readings, values, variances = readings[measured], values[measured], variances[:, measured]
    # A soft threshold, so that the result is continuous in the data.
    weights = np.maximum(weights - _NEGLIGIBLE * weights.max(), 0)
    *kept, factors = np.nonzero(weights)
    kernels, weights = kernels[*kept], weights[*kept, factors] / weights.sum()
    means, covariance = np.empty(kernels.shape), np.diag(weights @ kernels)
    pieces = min(len(weights), 1 + len(weights) * readings.size // _VALUES_AT_ONCE)
    for some in np.array_split(np.arange(len(weights)), pieces):
        cross = readings * kernels[some, None]
        observed = cross @ readings.T
        diagonal = np.einsum("hss->hs", observed)
        diagonal += JITTER * diagonal + variances[factors[some]]
        scale = diagonal[:, None] ** -0.5
        whiten = np.linalg.inv(np.linalg.cholesky(scale.mT * observed * scale)) * scale
        cross = whiten @ cross
        means[some] = np.einsum("hs,hsc->hc", whiten @ values, cross)
        explained = (np.sqrt(weights[some, None, None]) * cross).reshape(-1, size)
        covariance -= explained.T @ explained
    mean, apart = pooled(weights, means)
    return mean, covariance + apart.T @ apart
