"""The modes in acceleration records, in the form that `expand` takes."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, ModalWarning, check_count
from jaxmodal._records.checks import CheckedRecords, averaging, check_records
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure

DEFAULT_COUNT = {"line": 5, "building": 12}
# Resamples share their data, so they scatter less than estimates err. Found on simulated records.
_WIDENING = 1.3
_LEAST_NOISE = 0.002  # of a shape's peak, and of a frequency
_WIDEST_RATIO = 7  # of the first two frequencies; a cantilever that only bends has 6.3
_TRANSIENT = 0.25  # of the energy, in the strongest tenth of a record


@dataclass(frozen=True, eq=False)
class IdentifiedModes:
    """Modes by rising frequency. Every noise is a standard deviation. Print it for a table.

    Attributes:
        sensors, names: The channels that are above the ground and can be trusted.
        shapes: Real, with a largest value of 1.
        frequencies: In Hz. `frequency_noise` is that of their logarithms.
        damping: Shares of critical damping.
        mode_numbers: Which modes of a tower they seem to be, if some were missed. Those of a span
            or a building are counted as found.
    """

    sensors: Float[np.ndarray, "sensors"] | Channels
    names: tuple[str, ...]
    shapes: Float[np.ndarray, "sensors modes"]
    noise: Float[np.ndarray, "sensors modes"]
    frequencies: Float[np.ndarray, "modes"]
    frequency_noise: Float[np.ndarray, "modes"]
    damping: Float[np.ndarray, "modes"]
    damping_noise: Float[np.ndarray, "modes"]
    mode_numbers: Int[np.ndarray, "modes"]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        rows = [
            f"{self.mode_numbers[i]:>4}  {hertz:>8.4g} ± {hertz * self.frequency_noise[i]:<8.2g}"
            f"{self.damping[i]:>6.1%} ± {self.damping_noise[i]:<7.1%}{noise:>8.1%}"
            for i, (hertz, noise) in enumerate(
                zip(self.frequencies, self.noise.mean(0), strict=True)
            )
        ]
        return "\n".join(["mode     frequency (Hz)      damping   shape noise", *rows])


def identify(
    structure: Structure | Building,
    sensors: ArrayLike | Channels,
    acceleration: ArrayLike,
    dt: float,
    *,
    count: int | None = None,
    names: Sequence[str] | None = None,
) -> IdentifiedModes:
    """Find frequencies, damping and mode shapes in earthquake or ambient records.

    Args:
        structure: A `Structure` along a line, or a `Building`.
        sensors: Their heights, or `Channels` for a building. Those on a fixed support read the
            ground, which then counts as a known input.
        acceleration: Absolute, (time, sensors), in m/s².
        dt: The time step in seconds.
        count: The most modes to give, from the lowest: by default 5 of a line, 12 of a building.
        names: What to call the channels in messages.

    Raises:
        InputError: The input cannot be used, or shows no mode. A channel that is dead, clipped,
            reversed or misplaced is left out, with a `ModalWarning`.
    """
    if count is not None:
        check_count("count", count)
    modes = identify_checked(
        structure, check_records(structure, sensors, acceleration, dt, names), count
    )
    for text in modes.warnings:
        warnings.warn(text, ModalWarning, stacklevel=2)
    return modes


def identify_checked(
    structure: Structure | Building, records: CheckedRecords, count: int | None = None
) -> IdentifiedModes:
    """`identify` for records that are already checked. Warnings, theirs too, stay in the result."""
    sensors = records.sensors[records.moving]
    mean = averaging(sensors)
    # Channels at one height of a line differ in a twist, which is no mode of that line.
    poles = [x for x in records.poles if np.sum((mean @ x.shape) ** 2) > 0.6 * np.sum(x.shape**2)]
    poles = poles[: count or DEFAULT_COUNT[structure.kind]]
    if not poles:
        raise InputError(
            f"no mode stands out in these {len(records.acceleration) * records.dt:.3g} s of "
            "records; they need about ten cycles of a mode, well above the noise"
            + "".join(f"; {text}" for text in records.warnings)
        )
    hertz, damping, shapes, hertz_noise, damping_noise, noise, complexity, _ = (
        np.array(x).T for x in zip(*poles, strict=True)
    )
    # What is imaginary, or differs among channels that should agree, is no part of a real mode.
    misfit = np.hypot(complexity / 2, np.linalg.norm(shapes - mean @ shapes, axis=0))
    peaks = shapes[np.abs(shapes).argmax(axis=0), np.arange(len(poles))]
    noise = np.hypot(_WIDENING * noise, misfit / len(shapes) ** 0.5) / np.abs(peaks)
    shapes, noise = shapes / peaks, np.hypot(noise, _LEAST_NOISE)

    numbers, doubts = np.arange(1, len(poles) + 1), list(_doubts(records))
    if isinstance(structure, Structure) and structure.supports.endswith("free"):
        order = np.argsort(sensors.places)
        numbers = _numbers(structure, (mean @ shapes)[order], noise[order], hertz)
    if missed := sorted(set(range(1, numbers[-1])) - set(numbers)):
        doubts.append(
            f"the records do not show mode {' or '.join(map(str, missed))}, to judge by the "
            f"others' nodes and frequencies; give expand the mode numbers {numbers.tolist()}"
        )
    return IdentifiedModes(
        sensors.places,
        tuple(name for name, moves in zip(records.names, records.moving, strict=True) if moves),
        shapes,
        noise,
        hertz,
        np.hypot(_WIDENING * hertz_noise, _LEAST_NOISE),
        damping,
        _WIDENING * damping_noise,
        numbers,
        (*records.warnings, *doubts),
    )


def _doubts(records: CheckedRecords) -> list[str]:
    motion = records.acceleration[:, records.moving]
    energy = np.array([part.var(axis=0).sum() for part in np.array_split(motion, 10)])
    if records.had_input or energy.max() < _TRANSIENT * energy.sum():
        return []
    return [
        "the shaking is brief and no channel reads the ground, so the modes are rough: some may be "
        "missing, or be peaks of the ground's own motion"
    ]


def _numbers(
    line: Structure,
    shapes: Float[np.ndarray, "upward modes"],
    noise: Float[np.ndarray, "upward modes"],
    hertz: Float[np.ndarray, "modes"],
) -> Int[np.ndarray, "modes"]:
    """Consecutive numbers, unless a mode has too many nodes, or too high a frequency, for that.

    A cantilever's frequencies grow as a power of (n - 1/2), from 1 in shear to 2 in bending, and
    the two modes before tell which.
    """
    numbers: list[int] = []
    for mode, (shape, deviation) in enumerate(zip(shapes.T, noise.T, strict=True)):
        signs = np.sign(shape[np.abs(shape) > np.maximum(3 * deviation, 0.1)])
        nodes = int(np.count_nonzero(np.diff(signs))) - (line.supports == "free-free")
        number = max(nodes + 1, numbers[-1] + 1 if numbers else 1)
        is_cantilever = line.supports == "fixed-free"
        if is_cantilever and mode == 1 and hertz[1] > _WIDEST_RATIO * hertz[0]:
            number = max(number, numbers[0] + 2)
        elif is_cantilever and mode > 1:
            places, rises = np.log(np.array(numbers[-2:]) - 0.5), np.diff(np.log(hertz))[mode - 2 :]
            # Beside a frame, a wall may take over only from the third mode on.
            power = np.clip(rises[0] / (places[1] - places[0]), 1 if mode > 2 else 1.6, 2)
            expected = 0.5 + np.exp(places[1] + rises[1] / (1.1 * power))
            number = max(number, int(expected + 0.45))
        numbers.append(number)
    return np.array(numbers)
