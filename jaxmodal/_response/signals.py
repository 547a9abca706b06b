"""Records as spectra, and the one filter by which accelerations become displacements."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import fft, ndimage

FREQUENCIES = 256  # at which the records are conditioned on
_ORDER = 8  # that of a Butterworth filter of order 4, run forwards and backwards
_MOST_TAPERED = 0.05  # of the record, at each end
_BRIEF_SAMPLES, _KEPT_POWER, _OVERSAMPLING = 2048, 0.99, 1.5

Record = Float[np.ndarray, "time sensors"]


class Spectra(NamedTuple):
    """Of some records, padded with zeros so that their ends do not meet.

    Attributes:
        settled: The same, with no trend and with tapered ends, as integration needs them.
    """

    plain: Complex[np.ndarray, "sensors bins"]
    settled: Complex[np.ndarray, "sensors bins"]
    samples: int
    dt: float

    @classmethod
    def of(cls, record: Record, dt: float, period: float) -> Self:
        """For a structure of this first period."""
        samples = len(record)
        padded = 2 * fft.next_fast_len(int(samples + min(samples, 8 * period / dt)) // 2 + 1, True)
        ramp = min(period / dt, _MOST_TAPERED * samples)
        from_end = np.minimum(np.arange(samples), np.arange(samples)[::-1]) + 0.5
        taper = np.sin(np.pi / 2 * np.minimum(from_end / ramp, 1))[:, None] ** 2
        settled = taper * (record - trend(record))
        return cls(fft.rfft(record.T, padded), fft.rfft(settled.T, padded), samples, dt)

    @property
    def omega(self) -> Float[np.ndarray, "bins"]:
        return np.linspace(0, np.pi / self.dt, self.plain.shape[1])

    @property
    def power(self) -> Float[np.ndarray, "bins"]:
        return np.sum(np.abs(self.settled) ** 2, axis=0)

    def history(self, spectrum: Complex[np.ndarray, "... bins"]) -> Float[np.ndarray, "... time"]:
        return fft.irfft(spectrum)[..., : self.samples]

    def integration(self, highpass: float) -> Float[np.ndarray, "bins"]:
        """The factor from acceleration to displacement. It shifts no phase."""
        ratio = self.omega / (2 * np.pi * highpass)
        return -(ratio ** (_ORDER - 2)) / (1 + ratio**_ORDER) / (2 * np.pi * highpass) ** 2

    def strongest_bins(self, lowest: float) -> Int[np.ndarray, "frequencies"]:
        """That of each band from so many Hz up. The bands are even in log frequency."""
        bins, power = len(self.omega), self.power
        first = np.clip(2 * np.pi * lowest / self.omega[1], 1, bins / 4)
        edges = np.geomspace(first, bins - 1, FREQUENCIES + 1).astype(int)
        spans = zip(edges, np.maximum(edges[1:], edges[:-1] + 1), strict=False)
        return np.array([low + power[low:high].argmax() for low, high in spans])


def trend(record: Record) -> Record:
    """Each channel's straight line. The ends count less, where shaking would tilt it."""
    time = np.linspace(-1, 1, len(record))
    lines, weights = np.column_stack([np.ones_like(time), time]), np.cos(np.pi / 2 * time)[:, None]
    return lines @ np.linalg.lstsq(weights * lines, weights * record)[0]


def choose_highpass(spectra: Spectra, rigid: Float[np.ndarray, "sensors d"], first: float) -> float:
    """In Hz: where the floors move least against each other, below a third of the first mode.

    Above that the motion is the structure's, and below it noise, which integration magnifies.
    """
    hertz, lowest = spectra.omega / (2 * np.pi), 2 / (spectra.samples * spectra.dt)
    rows = np.flatnonzero((hertz >= lowest) & (hertz <= first / 3))
    if len(rows) < 2 or np.linalg.matrix_rank(rigid) == len(rigid):
        return first / 3
    relative = (np.eye(len(rigid)) - rigid @ np.linalg.pinv(rigid)) @ spectra.settled[:, rows]
    per_octave = np.sum(np.abs(relative) ** 2, axis=0) / hertz[rows] ** 3
    corners = np.geomspace(hertz[rows[0]], hertz[rows[-1]], 24)
    weights = np.exp(-((np.log(corners[:, None] / hertz[rows]) / 0.25) ** 2) / 2)
    return float(f"{corners[np.argmin(weights @ per_octave / weights.sum(axis=1))]:.2g}")


def in_brief(record: Record, dt: float, period: float) -> Spectra:
    """A long record's strongest stretch, at no higher a rate than its motion needs."""
    spectra = Spectra.of(record, dt, period)
    if len(record) <= _BRIEF_SAMPLES:
        return spectra
    power = np.cumsum(np.abs(spectra.settled.T) ** 2, axis=0)
    needed = _OVERSAMPLING * np.argmax(power >= _KEPT_POWER * power[-1], axis=0).max()
    step = max(1, min(int(len(power) / (needed + 1)), len(record) // _BRIEF_SAMPLES))
    record = spectra.history(spectra.plain * (np.arange(len(power)) < len(power) / step)).T[::step]
    # Integration is fair only over many cycles, and the peaks of drift may come late.
    length = int(max(1.5 * _BRIEF_SAMPLES, 20 * period / (step * dt)))
    if len(record) > length:
        strength = ndimage.gaussian_filter1d(np.sum(record**2, axis=1), length / 8, mode="constant")
        first = np.clip(strength.argmax() - length // 3, 0, len(record) - length)
        record = record[first : first + length]
    return Spectra.of(record, step * dt, period)


def filtered(
    gain: Complex[np.ndarray, "frequencies outputs inputs"],
    known_at: Float[np.ndarray, "frequencies"],
    omega: Float[np.ndarray, "bins"],
    inputs: Complex[np.ndarray, "... inputs bins"],
) -> Complex[np.ndarray, "... outputs bins"]:
    """Apply a gain that runs straight between the ascending frequencies at which it is known."""
    place = np.interp(omega, known_at, np.arange(len(known_at)))
    upper = inputs * (place % 1).astype(inputs.real.dtype)
    both = np.concatenate([inputs - upper, upper], axis=-2)
    ends = np.concatenate([gain, np.roll(gain, -1, axis=0)], axis=2, dtype=inputs.dtype)
    outputs = np.empty((*inputs.shape[:-2], gain.shape[1], len(omega)), inputs.dtype)
    lower, starts = np.unique(place.astype(int), return_index=True)
    for k, start, stop in zip(lower, starts, [*starts[1:], len(omega)], strict=True):
        outputs[..., start:stop] = ends[k] @ both[..., start:stop]
    return outputs
