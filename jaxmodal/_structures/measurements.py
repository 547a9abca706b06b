"""Measured shapes, checked once and put in the one form that every method takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, as_numbers, check_count, is_traced, traced_error
from jaxmodal._limits import MAX_MODES
from jaxmodal._structures.base import AnyStructure
from jaxmodal._structures.noise import DEFAULT_NOISE, parse_noise, peaks_of
from jaxmodal._structures.pyoma import from_geometry, from_pyoma
from jaxmodal._structures.sensors import Sensors

_STRONGLY_COMPLEX = 0.3  # imaginary norm over real norm, after the best rotation

Batch = Float[np.ndarray, "realizations sensors modes"]


@dataclass(frozen=True)
class Measurements:
    """Real shapes at sensors in order, none on a fixed support. NaN means not measured."""

    sensors: Sensors
    shapes: Batch
    noise: Batch
    mode_numbers: Int[np.ndarray, "modes"]
    batched: bool
    warnings: tuple[str, ...]
    frequencies: Float[np.ndarray, "realizations modes"] | None = None  # in Hz; NaN if unknown

    @property
    def empty_modes(self) -> Bool[np.ndarray, "realizations modes"]:
        """Modes that are zero or missing at every sensor."""
        return ~(np.abs(self.shapes) > 0).any(axis=1)


def check_measurements(
    structure: AnyStructure,
    sensors: Any,
    shapes: ArrayLike,
    noise: ArrayLike | str | None,
    mode_numbers: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
) -> Measurements:
    """Check what the user measured, or raise `InputError`."""
    if not isinstance(structure, AnyStructure):
        raise InputError(
            f"expected a jaxmodal.Structure, Building or Model, not {type(structure).__name__}"
        )
    if is_traced(structure.mass_matrix):
        raise traced_error("the mass")
    if hasattr(shapes, "Phi"):
        shapes, noise, frequencies = from_pyoma(shapes, noise, frequencies)
    warnings: list[str] = []
    if hasattr(sensors, "sens_names"):
        sensors, shapes, noise, warnings = from_geometry(sensors, shapes, noise)
    located = structure.locate(sensors)
    values, batched = _checked_shapes(shapes, len(located))
    numbers = checked_mode_numbers(mode_numbers, values.shape[-1])
    if np.iscomplexobj(values):
        values, complexity = _best_real(values)
        warnings += [
            f"mode {number} is strongly complex: {ratio:.0%} of its real size is left imaginary "
            "after the best rotation, and is ignored. Identify it again, or leave that mode out"
            for number, ratio in zip(numbers, complexity, strict=True)
            if ratio > _STRONGLY_COMPLEX
        ]
    if noise is None:
        noise = DEFAULT_NOISE
        warnings.append(
            f"no noise given: assuming {noise} of each mode's largest value; state the noise"
        )
    deviations = _checked_noise(noise, values)

    on_support = located.are_held(structure.fixed)
    for sensor in np.flatnonzero(on_support).tolist():
        warnings += _check_support_row(structure, located, values, deviations, sensor)
    if on_support.all():
        raise InputError("every sensor is on a fixed support, so nothing was measured")
    order = structure.order(located)
    order = order[~on_support[order]]
    data = Measurements(
        located[order],
        values[:, order],
        deviations[:, order],
        numbers,
        batched,
        tuple(warnings),
        _checked_frequencies(frequencies, len(values), len(numbers)),
    )
    if not batched and data.empty_modes.any():
        number = numbers[data.empty_modes[0].argmax()]
        raise InputError(f"mode {number} is zero or missing at every sensor; leave it out")
    return data


def _checked_shapes(shapes: ArrayLike, sensors: int) -> tuple[np.ndarray, bool]:
    """The shapes as (realizations, sensors, modes), and whether they came as a batch."""
    values = as_numbers("shapes", shapes, allow_nan=True, allow_complex=True)
    found = values.shape
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim not in (2, 3) or values.shape[-2] != sensors or not values.size:
        is_transposed = len(found) in (2, 3) and found[-1] == sensors and values.size
        raise InputError(
            f"shapes has shape {found}; expected ({sensors}, modes) or (realizations, {sensors}, "
            f"modes), with a row per sensor{'. Is it transposed?' if is_transposed else ''}"
        )
    check_count("the number of modes", values.shape[-1], most=MAX_MODES)
    return values.reshape(-1, *values.shape[-2:]), values.ndim == 3


def checked_mode_numbers(mode_numbers: ArrayLike | None, modes: int) -> Int[np.ndarray, "modes"]:
    if mode_numbers is None:
        return np.arange(1, modes + 1)
    numbers = np.atleast_1d(as_numbers("mode_numbers", mode_numbers))
    if numbers.shape != (modes,) or len(set(numbers)) < modes or (numbers % 1).any():
        raise InputError(
            f"mode_numbers must be {modes} different whole numbers, one per mode, "
            f"not {mode_numbers!r}"
        )
    if numbers.min() < 1:
        raise InputError(f"mode_numbers count from 1, but include {numbers.min():g}")
    return numbers.astype(int)


def _checked_frequencies(
    frequencies: ArrayLike | None, realizations: int, modes: int
) -> Float[np.ndarray, "realizations modes"] | None:
    if frequencies is None:
        return None
    hertz = np.atleast_1d(as_numbers("frequencies", frequencies, allow_nan=True))
    if hertz.shape not in ((modes,), (realizations, modes)):
        raise InputError(
            f"frequencies has shape {hertz.shape}; expected one per mode ({modes},), or that for "
            "each realisation of a batch, with NaN for any that is unknown"
        )
    if (hertz < 0).any():
        raise InputError(f"frequencies are in Hz, and cannot be negative ({np.nanmin(hertz):g})")
    # Files write 0 for a frequency that is unknown.
    return np.broadcast_to(np.where(hertz > 0, hertz, np.nan), (realizations, modes))


def _best_real(
    shapes: Complex[np.ndarray, "realizations sensors modes"],
) -> tuple[Batch, Float[np.ndarray, "modes"]]:
    """Turn each mode to the phase that leaves least of it imaginary, and say how much is left."""
    phase = np.angle(np.nansum(shapes**2, axis=1, keepdims=True)) / 2
    turned = shapes * np.exp(-1j * phase)
    real, imaginary = (np.nansum(part**2, axis=1) for part in (turned.real, turned.imag))
    return turned.real, np.sqrt(imaginary / np.where(real > 0, real, 1)).max(axis=0)


def _checked_noise(noise: ArrayLike | str, shapes: Batch) -> Batch:
    stated = parse_noise(noise)
    try:
        peaks = peaks_of(shapes) if stated.is_share.any() else np.ones(())
        deviations = np.broadcast_to(stated.deviations(peaks), shapes.shape)
    except ValueError:
        _, sensors, modes = shapes.shape
        raise InputError(
            f"noise has shape {stated.size.shape}; expected one number, one per mode ({modes},) "
            f"or one per sensor and mode ({sensors}, {modes})"
        ) from None
    if (np.isnan(deviations) & ~np.isnan(shapes)).any():
        raise InputError("noise is NaN for a value that was measured; expected a finite number")
    return deviations


def _check_support_row(
    structure: AnyStructure, sensors: Sensors, shapes: Batch, noise: Batch, sensor: int
) -> list[str]:
    """Refuse motion measured at a fixed support, and warn of a small value that is dropped."""
    size = np.nan_to_num(np.abs(shapes[:, sensor]))
    peaks = peaks_of(shapes)[:, 0]
    clearly_moves = (size > 3 * noise[:, sensor]) & (size > 0.01 * peaks)
    # In a large batch some noise exceeds any threshold, so the majority decides.
    if (clearly_moves.mean(axis=0) >= 0.5).any():
        moved = sensors.freedoms[sensor, sensors.weights[sensor] != 0]
        raise InputError(
            f"the shapes reach {size.max():.3g} at {sensors.names[sensor]}, where "
            + structure.cannot_move(moved.min())
        )
    if (size > 1e-6 * peaks).any():
        return [
            f"values up to {size.max():.3g} at the support at {sensors.names[sensor]} are taken "
            "as 0; leave that sensor out or, if it does move, use supports 'flexible-free'"
        ]
    return []
