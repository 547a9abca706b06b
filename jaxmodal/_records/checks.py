"""Records, checked once for everything that takes them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike
from scipy.fft import rfft

from jaxmodal._errors import InputError, as_numbers
from jaxmodal._records.faults import Fault, absurd_peak, signal_faults
from jaxmodal._records.placement import Evidence, placement_faults
from jaxmodal._records.subspace import Pole, find_poles, mac
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import Structure
from jaxmodal._structures.sensors import Sensors

_FEWEST_SAMPLES = 100
_ONE_PEAK = 1.08  # a pole within this factor of others is no mode if its shape is their blend


@dataclass(frozen=True)
class CheckedRecords:
    """Every channel as it was given, and which of them to use.

    Attributes:
        names: The user's, or else each place in words.
        on_ground: Which are on a fixed support, and so read the ground.
        usable: False for those that a warning names as dead, clipped, reversed or misplaced.
        poles: The modes by which they were judged, with shapes at the `moving` channels.
        had_input: Whether the ground's motion was known in finding those.
    """

    sensors: Sensors
    names: tuple[str, ...]
    acceleration: Float[np.ndarray, "time channels"]
    dt: float
    on_ground: Bool[np.ndarray, "channels"]
    usable: Bool[np.ndarray, "channels"]
    poles: tuple[Pole, ...]
    had_input: bool
    warnings: tuple[str, ...]

    @property
    def moving(self) -> Bool[np.ndarray, "channels"]:
        """The usable channels that are not on the ground."""
        return self.usable & ~self.on_ground


def check_records(
    structure: Structure | Building,
    sensors: Any,
    acceleration: ArrayLike,
    dt: float,
    names: Sequence[str] | None = None,
) -> CheckedRecords:
    """Check what the user recorded, or raise `InputError`. The caller gives the warnings."""
    if not isinstance(structure, Structure | Building):
        raise InputError(
            f"expected a jaxmodal.Structure or Building, not {type(structure).__name__}"
        )
    located = structure.locate(sensors)
    labels = _checked_names(names, located)
    values, step = _checked_acceleration(acceleration, labels), as_numbers("dt", dt)
    if step.ndim or step <= 0:
        raise InputError(f"dt must be one positive number, the step in seconds, not {dt!r}")
    on_ground = located.are_held(structure.fixed)
    if on_ground.all():
        raise InputError("every sensor is on a fixed support, so only the ground was measured")
    usable, warnings = np.ones(len(labels), dtype=bool), []

    def report(faults: Iterable[Fault]) -> None:
        for channel, what, is_to_blame in list(faults):
            usable[channel] &= not is_to_blame
            warnings.append(f"{labels[channel]} {what}" + ". It is left out" * is_to_blame)
        if not (usable & ~on_ground).any():
            raise InputError(f"no channel above the ground can be used: {'; '.join(warnings)}")

    spectra, duration = _spectra(values), len(values) * float(step)
    report(signal_faults(values, spectra, on_ground))
    report(absurd_peak(values, usable))
    floors, ground = np.flatnonzero(usable & ~on_ground), np.flatnonzero(usable & on_ground)
    poles = find_poles(spectra[:, floors], spectra[:, ground], duration)
    poles = _distinct(poles, located[floors])
    report(
        placement_faults(
            structure, located, Evidence(labels, spectra, duration, poles, floors, ground)
        )
    )
    kept = usable[floors]
    poles = [pole._replace(shape=pole.shape[kept], noise=pole.noise[kept]) for pole in poles]
    return CheckedRecords(
        located,
        tuple(map(str, located.names if names is None else names)),
        values,
        float(step),
        on_ground,
        usable,
        tuple(poles),
        len(ground) > 0,
        tuple(warnings),
    )


def averaging(sensors: Sensors) -> Float[np.ndarray, "sensors sensors"]:
    """The matrix that gives each sensor the mean of all that should read the same motion."""
    first, factors = sensors.twins()
    same = first[:, None] == first
    return same * factors[:, None] / factors / same.sum(axis=1, keepdims=True)


def _distinct(poles: list[Pole], sensors: Sensors) -> list[Pole]:
    """The strongest of close poles that share a shape, as those of a drifting frequency do."""
    mean, kept = averaging(sensors), list[Pole]()
    for pole in sorted(poles, key=lambda pole: -pole.power):
        shape, hertz = mean @ pole.shape, np.array([x.frequency for x in kept])
        others = np.reshape([mean @ x.shape for x in kept], (-1, len(mean)))
        lower, higher = np.minimum(hertz, pole.frequency), np.maximum(hertz, pole.frequency)
        # Along one direction, second modes lie an octave above the first, and fourth ones a third
        # above the third. Higher ones lie closer, and few sensors may confuse their shapes.
        reach = np.select([lower < x * poles[0].frequency for x in (2, 5)], [2, 1.35], _ONE_PEAK)
        cluster = others[higher < _ONE_PEAK * lower].T
        blend = cluster @ np.linalg.lstsq(cluster, shape)[0]
        if all(mac(x, shape) < 0.9 for x in (blend, *others[higher < reach * lower])):
            kept.append(pole)
    return sorted(kept, key=lambda pole: pole.frequency)


def _spectra(acceleration: Float[np.ndarray, "time channels"]) -> np.ndarray:
    """Without each channel's offset and steady drift, and scaled so that nothing overflows."""
    values = acceleration / (np.abs(acceleration).max() or 1)
    ramp = np.linspace(-1, 1, len(values))
    values -= values.mean(axis=0) + np.outer(ramp, ramp @ values / (ramp @ ramp))
    return rfft(values, axis=0)


def _checked_names(names: Sequence[str] | None, sensors: Sensors) -> list[str]:
    """Each channel as the subject of a sentence."""
    if names is None:
        return [f"the channel in column {i} ({place})" for i, place in enumerate(sensors.names)]
    if np.ndim(names) != 1 or len(names) != len(sensors):
        raise InputError(f"names must list the {len(sensors)} channels, but is {names!r}")
    return [f"channel {name}" for name in names]


def _checked_acceleration(
    values: ArrayLike, labels: list[str]
) -> Float[np.ndarray, "time channels"]:
    samples = as_numbers("acceleration", values, allow_nan=True)
    found = samples.shape
    if samples.ndim == 1:
        samples = samples[:, None]
    if samples.ndim != 2 or samples.shape[1] != len(labels):
        hint = ". Is it transposed?" if len(found) == 2 and found[0] == len(labels) else ""
        raise InputError(
            f"acceleration has shape {found}; expected (time, {len(labels)}), with a column per "
            f"sensor{hint}"
        )
    if len(samples) < _FEWEST_SAMPLES:
        raise InputError(
            f"the records have {len(samples)} samples; expected {_FEWEST_SAMPLES} or more"
        )
    for row, column in np.argwhere(np.isnan(samples))[:1]:
        raise InputError(
            f"{labels[column]} has NaN at sample {row}; cut the records short of the gap, or leave "
            "that channel out"
        )
    if np.abs(samples).max() > 1e100:
        raise InputError(f"acceleration reaches {np.abs(samples).max():.3g}; expected m/s²")
    return samples
