"""The gain applied to the records, and draws of what it misses.

A draw shakes a new structure from the posterior by the records themselves, and keeps the part of
its motion that the gain cannot recover from its sensors (Matheron's rule). So an error rises and
falls with the shaking, as a real one does, which a draw per frequency would not.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Complex, Float

from jaxmodal._compute.lanes import run_compiled
from jaxmodal._physics.posterior import Posterior
from jaxmodal._physics.space import kernel_root
from jaxmodal._response.conditioning import Conditioned, Geometry, condition
from jaxmodal._response.ensemble import Ensemble, draw_ensemble
from jaxmodal._response.signals import Spectra, filtered
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import Structure

_GROUND_SIZES = np.array([1, 1, 0.1])  # the ground hardly twists
_MOST_WAVES, _ROUGH_SHAPES = 16, 8
_VALUES_AT_ONCE = 3_000_000

Pair = tuple[Float[np.ndarray, "stations components time"], ...]  # acceleration and displacement


@dataclass(frozen=True, eq=False)
class Estimator:
    """From the sensors' spectra to the motion of every station."""

    posterior: Posterior
    damping: Float[np.ndarray, "measured"]
    balance: Float[np.ndarray, "components components"]
    geometry: Geometry
    omega: Float[np.ndarray, "frequencies"]
    conditioned: Conditioned
    highpass: float

    @classmethod
    def of(
        cls,
        structure: Structure | Building,
        posterior: Posterior,
        damping: Float[np.ndarray, "measured"],
        reader: Float[np.ndarray, "sensors freedoms"],
        spectra: Spectra,
        highpass: float,
    ) -> Self:
        balance = balance_of(structure)
        bins = spectra.strongest_bins(highpass / 2)
        with jax.enable_x64(True):
            ensemble = draw_ensemble(posterior, balance, damping, np.random.default_rng(0))
            geometry = _geometry(structure, reader, ensemble.shapes.shape[1], len(damping))
            given = ensemble, geometry, spectra.omega[bins], spectra.settled[:, bins].T
            conditioned = jax.device_get(run_compiled(condition, *given))
        return cls(posterior, damping, balance, geometry, given[2], conditioned, highpass)

    def mean(self, spectra: Spectra) -> Pair:
        gain, omega = self.conditioned.gain, spectra.omega
        motion = np.empty((2, gain.shape[1], spectra.samples))
        inputs = spectra.plain, spectra.settled * spectra.integration(self.highpass)
        step = max(1, _VALUES_AT_ONCE // len(omega) // 2)
        for k, first in product(range(2), range(0, gain.shape[1], step)):
            spectrum = filtered(gain[:, first : first + step], self.omega, omega, inputs[k])
            motion[k, first : first + step] = spectra.history(spectrum)
        return self._by_station(*motion)

    def errors(self, spectra: Spectra, count: int, seed: int) -> Iterator[Pair]:
        """What each draw adds to the mean. A longer series begins with the same draws."""
        random, done = np.random.default_rng([1, seed]), 0
        sources, omega = _Sources.of(self, spectra), spectra.omega
        gain, reader, integration = map(
            _single,
            (self.conditioned.gain, self.geometry.reader, spectra.integration(self.highpass)),
        )
        at_once = max(1, _VALUES_AT_ONCE // (len(omega) * reader.shape[1]))
        while done < count:
            with jax.enable_x64(True):
                ensemble = draw_ensemble(self.posterior, self.balance, self.damping, random)
            wanted = min(len(ensemble.shapes), count - done)
            for first in range(0, wanted, at_once):
                rows = range(first, min(first + at_once, wanted))
                missed = np.stack([sources.shake(ensemble, row, random) for row in rows])
                missed -= filtered(gain, self.omega, omega, _real_times(reader, missed))
                for x in missed:
                    yield self._by_station(spectra.history(x), spectra.history(x * integration))
            done += wanted

    def _by_station(self, acceleration: np.ndarray, displacement: np.ndarray) -> Pair:
        """It makes the displacement relative, in place."""
        layout = -1, len(self.balance), acceleration.shape[-1]
        displacement = displacement.reshape(layout)
        displacement -= displacement[0].copy()
        return acceleration.reshape(layout), displacement


@dataclass(frozen=True, eq=False)
class _Sources:
    """What shakes a draw, in single precision, which is ample for an error.

    Attributes:
        ground: Its mean.
        pulses: The records over their prior size. Mixtures of them stand for any unknown source,
            as they come at the right times.
    """

    geometry: Geometry
    omega: Float[np.ndarray, "bins"]
    ground: Complex[np.ndarray, "components bins"]
    pulses: Complex[np.ndarray, "sensors bins"]
    ground_doubt: Float[np.ndarray, "components bins"]
    discrepancy: Float[np.ndarray, "bins"]
    force: Float[np.ndarray, "bins"]
    noise: Float[np.ndarray, "bins"]

    @classmethod
    def of(cls, estimator: Estimator, spectra: Spectra) -> Self:
        found, omega = estimator.conditioned, spectra.omega

        def at_bins(values: np.ndarray) -> np.ndarray:
            return np.apply_along_axis(lambda x: np.interp(omega, estimator.omega, x), 0, values).T

        ground = filtered(found.ground_gain, estimator.omega, omega, spectra.settled)
        pulses, (discrepancy, force, noise) = (
            spectra.settled / at_bins(found.prior_std),
            found.sizes,
        )
        noise = noise * np.sqrt(np.mean(found.prior_std**2, axis=1))
        sizes = map(at_bins, (found.ground_doubt, discrepancy, force, noise))
        return cls(estimator.geometry, *map(_single, (omega, ground, pulses, *sizes)))

    def shake(
        self, ensemble: Ensemble, row: int, random: np.random.Generator
    ) -> Complex[np.ndarray, "freedoms bins"]:
        """The acceleration of one of its structures."""
        one, geometry = Ensemble(*(_single(x[row, None]) for x in ensemble)), self.geometry

        def unknown(sizes: np.ndarray) -> np.ndarray:
            mixture = random.normal(size=(len(sizes), len(self.pulses), 2)) @ [1, 1j]
            return _single(sizes[:, None] * mixture / np.sqrt(2 * len(self.pulses))) @ self.pulses

        ground = self.ground + self.ground_doubt * unknown(np.ones(len(self.ground)))
        resonance, fading = one.resonance(self.omega)[0], one.fading(self.omega)[0]
        pushed = resonance * (one.participation[0] @ ground)
        forced = resonance * self.force * unknown(geometry.force_sizes)
        near = fading * (pushed + forced)
        white = random.normal(size=(len(geometry.waves), len(geometry.ground)))
        smooth = np.empty_like(white)
        for wave, root in enumerate(geometry.roots):
            smooth[geometry.waves == wave] = white[geometry.waves == wave] @ root.T
        # What the sensors show of no mode is as likely to be there between them.
        rough = white[:_ROUGH_SHAPES] @ geometry.rough_root.T
        terms = (
            (geometry.ground.T, ground),
            (one.shapes[0], pushed + fading * forced),
            (one.corrections[0], near),
            (smooth, self.discrepancy * near),
            (rough, self.noise * unknown(np.full(len(rough), len(rough) ** -0.5))),
        )
        shapes, amounts = map(np.vstack, zip(*terms, strict=True))
        return _real_times(_single(shapes.T), amounts)


def balance_of(structure: Any) -> Float[np.ndarray, "components components"]:
    return getattr(structure, "balance", np.ones((1, 1)))


def _geometry(structure: Any, reader: np.ndarray, modes: int, measured: int) -> Geometry:
    heights, to_user = structure.heights, np.linalg.inv(balance_of(structure))
    free, components = ~structure.fixed.reshape(len(heights), -1)[:, 0], len(to_user)
    waves = np.minimum(np.r_[: modes - measured, :measured] // components, _MOST_WAVES - 1)
    roots = [kernel_root(heights, free, wave + 1) for wave in range(waves.max() + 1)]
    nearly_straight = np.exp(-np.abs(heights[:, None] - heights) / np.ptp(heights))
    rough_root = np.kron(np.linalg.cholesky(nearly_straight), to_user)
    return Geometry(
        reader,
        np.tile(to_user, (len(heights), 1)),
        _GROUND_SIZES[:components],
        waves,
        np.kron(roots, to_user / np.sqrt(components)),
        rough_root,
        rough_root @ np.linalg.pinv(reader @ rough_root, rtol=1e-3),
    )


def _real_times(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """In single precision, and in half the time of a complex product."""
    return (matrix @ values.view(np.float32)).view(np.complex64)


def _single(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.complex64 if np.iscomplexobj(values) else np.float32)
