"""The motion of every floor as users hold it: histories, their peaks, and bands on those."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from jaxmodal._errors import InputError, check_count
from jaxmodal._limits import check_fits
from jaxmodal._progress import counted
from jaxmodal._response.ensemble import DRAWS
from jaxmodal._response.estimator import Estimator, Pair
from jaxmodal._response.signals import Spectra
from jaxmodal._results.expansion import Expansion
from jaxmodal._results.metrics import Z_95
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure

_TIMES_AT_ONCE = 4096


class Peaks(NamedTuple):
    """The largest absolute values over time."""

    acceleration: Float[np.ndarray, "*draws stations places"]
    drift: Float[np.ndarray, "*draws storeys places"]


class Places(NamedTuple):
    """What is read of each station's motion, and of each storey's: a row of weights per place."""

    on_floors: Float[np.ndarray, "#stations places components"]
    in_storeys: Float[np.ndarray, "#storeys places components"]

    def peaks(self, motion: Pair, heights: Float[np.ndarray, "stations"]) -> Peaks:
        def largest(weights: np.ndarray, history: np.ndarray) -> np.ndarray:
            return np.abs(weights.astype(history.dtype) @ history).max(axis=2)

        starts = range(0, motion[0].shape[-1], _TIMES_AT_ONCE)
        parts = [[x[..., first : first + _TIMES_AT_ONCE] for x in motion] for first in starts]
        steps = np.max([largest(self.in_storeys, np.diff(x, axis=0)) for _, x in parts], axis=0)
        shaking = np.max([largest(self.on_floors, x) for x, _ in parts], axis=0)
        return Peaks(shaking.astype(float), steps / np.diff(heights)[:, None])


class Lognormal(NamedTuple):
    """What is known of some peaks: that of the mean history, and the spread of the draws'."""

    peak: Float[np.ndarray, "*places"]
    log_mean: Float[np.ndarray, "*places"]
    log_std: Float[np.ndarray, "*places"]

    @classmethod
    def of(cls, peak: np.ndarray, draws: Float[np.ndarray, "draws *places"]) -> Self:
        logs = np.log(np.maximum(draws, 1e-300))
        return cls(peak, logs.mean(axis=0), logs.std(axis=0, ddof=1))

    @property
    def band(self) -> Float[np.ndarray, "2 *places"]:
        """Errors raise a peak more often than they lower it, so it may lie below its draws."""
        low, high = (np.exp(self.log_mean + side * Z_95 * self.log_std) for side in (-1, 1))
        return np.array([np.minimum(low, self.peak), np.maximum(high, self.peak)])

    def chance_above(self, limit: float) -> Float[np.ndarray, "*places"]:
        return ndtr((self.log_mean - np.log(limit)) / np.maximum(self.log_std, 1e-12))


@dataclass(frozen=True, eq=False, repr=False)
class Motion:
    """What `respond` returns, in metres and seconds. A building has a last axis of ux, uy and rz.

    Attributes:
        acceleration: Absolute, (time, stations).
        displacement: Relative to the lowest station, (time, stations).
        drift: Each storey's ratio, (time, storeys).
        peak_acceleration, peak_drift: Their largest absolute values.
        peak_acceleration_band, peak_drift_band: The 95% limits of those, on a leading axis of 2.
        sensors: The places of the channels that were used.
        highpass: The corner in Hz of the filter on displacement and drift.
        modes, expansion: The modes at the sensors, and on every floor.
        warnings, notes: What deserves a second look, and what was done to the records.
    """

    structure: Structure | Building
    sensors: Any
    dt: float
    highpass: float
    modes: Any
    expansion: Expansion
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _estimator: Estimator
    _mean: Pair
    _spectra: tuple[Spectra, Spectra]  # of the whole records, and in brief
    _weights: Float[np.ndarray, "places components"] = field(kw_only=True)

    @property
    def time(self) -> Float[np.ndarray, "time"]:
        """In seconds from the first sample."""
        return self.dt * np.arange(self._spectra[0].samples)

    @property
    def acceleration(self) -> Float[np.ndarray, "time stations *components"]:
        return self._read(self._mean[0])

    @property
    def displacement(self) -> Float[np.ndarray, "time stations *components"]:
        return self._read(self._mean[1])

    @cached_property
    def drift(self) -> Float[np.ndarray, "time storeys *components"]:
        return self._drift_of(self._mean[1])

    @property
    def peak_acceleration(self) -> Float[np.ndarray, "stations *components"]:
        return self._laid_out(self._peaks.acceleration)

    @property
    def peak_drift(self) -> Float[np.ndarray, "storeys *components"]:
        return self._laid_out(self._peaks.drift)

    @property
    def peak_acceleration_band(self) -> Float[np.ndarray, "2 stations *components"]:
        return self._laid_out(self._known[0].band)

    @property
    def peak_drift_band(self) -> Float[np.ndarray, "2 storeys *components"]:
        return self._laid_out(self._known[1].band)

    def at(self, x: float, y: float, angle: float) -> Self:
        """The motion that a channel at this place in plan would read on every floor."""
        if self._weights.shape != (3, 3):
            raise InputError("only a building's whole motion has places in plan")
        if len(weights := Channels(0, x, y, angle).weights) > 1:
            raise InputError("x, y and angle must be one number each")
        return replace(self, _weights=weights)

    def draws(self, count: int, seed: int = 0) -> MotionDraws:
        """Joint draws of the whole motion. Nothing is refitted."""
        check_count("count", count)
        check_count("seed", seed, least=0)
        check_fits(
            int(count) * self.structure.fixed.size, f"{count:,} draws", "take fewer at a time"
        )
        return MotionDraws(self, int(count), int(seed))

    def __repr__(self) -> str:
        return f"<Motion: {len(self.structure.heights)} stations over {self.time[-1]:.4g} s>"

    @property
    def _places(self) -> Places:
        return Places(self._weights[None], self._weights[None])

    @cached_property
    def _peaks(self) -> Peaks:
        return self._places.peaks(self._mean, self.structure.heights)

    @cached_property
    def _known(self) -> list[Lognormal]:
        return [*map(Lognormal.of, self._peaks, self._peak_draws(self._places, self._peaks, DRAWS))]

    def _peak_draws(self, places: Places, whole: Peaks, count: int) -> Peaks:
        """Each changes the `whole` records' peaks as much as it changes those in brief."""
        heights, brief = self.structure.heights, self._spectra[1]
        mean = tuple(x.astype(np.float32) for x in self._estimator.mean(brief))
        drawn = _stacked(places.peaks(x, heights) for x in self._drawn(mean, brief, count, seed=0))
        part = places.peaks(mean, heights)
        return Peaks(*map(lambda x, y, z: np.abs(x + (y - z)), whole, drawn, part))

    def _drawn(self, mean: Pair, spectra: Spectra, count: int, seed: int) -> Iterator[Pair]:
        errors = self._estimator.errors(spectra, count, seed)
        for _, error in zip(counted(range(count), "draw"), errors, strict=True):
            yield mean[0] + error[0], mean[1] + error[1]

    def _read(self, values: Float[np.ndarray, "... stations components time"]) -> np.ndarray:
        is_whole = np.array_equal(self._weights, np.eye(len(self._weights)))
        return self._laid_out(np.moveaxis(values if is_whole else self._weights @ values, -1, -3))

    def _drift_of(self, moved: Float[np.ndarray, "... stations components time"]) -> np.ndarray:
        steps = np.diff(moved, axis=-3)
        steps /= np.diff(self.structure.heights)[:, None, None]
        return self._read(steps)

    def _laid_out(self, values: Float[np.ndarray, "... places"]) -> np.ndarray:
        return values[..., 0] if len(self._weights) == 1 else values


class MotionDraws:
    """The histories and peaks of a `Motion`, with a leading axis of draws.

    Each is made when it is first asked for. The peaks alone need little memory.
    """

    def __init__(self, motion: Motion, count: int, seed: int) -> None:
        self._motion, self._count, self._seed = motion, count, seed

    @property
    def acceleration(self) -> Float[np.ndarray, "draws time stations *components"]:
        return self._motion._read(self._histories[0])

    @property
    def displacement(self) -> Float[np.ndarray, "draws time stations *components"]:
        return self._motion._read(self._histories[1])

    @property
    def drift(self) -> Float[np.ndarray, "draws time storeys *components"]:
        return self._motion._drift_of(self._histories[1])

    @property
    def peak_acceleration(self) -> Float[np.ndarray, "draws stations *components"]:
        return self._motion._laid_out(self._peaks[0])

    @property
    def peak_drift(self) -> Float[np.ndarray, "draws storeys *components"]:
        return self._motion._laid_out(self._peaks[1])

    def _each(self) -> Iterator[Pair]:
        motion = self._motion
        return motion._drawn(motion._mean, motion._spectra[0], self._count, self._seed)

    @cached_property
    def _peaks(self) -> list[np.ndarray]:
        places, heights = self._motion._places, self._motion.structure.heights
        return _stacked(places.peaks(x, heights) for x in self._each())

    @cached_property
    def _histories(self) -> list[np.ndarray]:
        values, what = 2 * self._count * self._motion._mean[0].size, f"{self._count:,} histories"
        check_fits(values, what, "take fewer draws, or only their peaks")
        return _stacked(self._each())


def _stacked(draws: Iterable[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    with threadpool_limits(1):  # faster on small matrices
        return [np.array(x) for x in zip(*draws, strict=True)]
