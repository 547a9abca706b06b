"""`respond`: from records on a few floors to the motion of all."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Bool
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, ModalWarning, as_numbers, check_count
from jaxmodal._limits import check_fits
from jaxmodal._methods.expand import expand_checked
from jaxmodal._methods.method import Method, Options
from jaxmodal._methods.physics import fit_physics
from jaxmodal._physics.physics import Physics
from jaxmodal._physics.priors.beam import beam_physics
from jaxmodal._progress import showing_progress
from jaxmodal._records.checks import CheckedRecords, check_records
from jaxmodal._records.identify import identify_checked
from jaxmodal._response.estimator import Estimator, balance_of
from jaxmodal._response.given_modes import GivenModes
from jaxmodal._response.linearity import largest_fall
from jaxmodal._response.motion import Motion
from jaxmodal._response.signals import Spectra, choose_highpass, in_brief, trend
from jaxmodal._results.expansion import Expansion
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure

MOST_FREEDOMS = 603  # a building of 200 floors; the kernels are dense
_OFFSET = 0.01  # of a channel's peak: a smaller trend is left in its acceleration
_TALL_STOREY = 8.0  # in metres; in feet, it is a low one
_POOR_DISCREPANCY, _POOR_FORCE = 0.045, 0.3


def respond(
    structure: Structure | Building,
    sensors: ArrayLike | Channels,
    acceleration: ArrayLike,
    dt: float,
    highpass: float | None = None,
    modes: Any = None,
    physics: Physics | None = None,
    *,
    names: Sequence[str] | None = None,
    progress: bool = False,
) -> Motion:
    """The acceleration, displacement and drift of every floor, with bands on their peaks.

    The response is taken as linear. Measured floors come back as measured.

    Args:
        structure: A `Structure` or a `Building`, in metres.
        sensors: Heights, or a building's `Channels`. One at a fixed base reads the ground.
        acceleration: (time, sensors), absolute, in m/s².
        dt: The time step in seconds.
        highpass: In Hz, below which displacement and drift are filtered out. By default it is
            chosen from the records.
        modes: With their frequencies: what `identify`, `expand` or a reader of modes returned.
            By default they are identified from the records.
        physics: By default that of method "beam". See also `model_physics`.
        names: What warnings call the channels.
        progress: As for `expand`.

    Raises:
        InputError: The input cannot be used. Doubtful results warn with `ModalWarning`.
    """
    records = check_records(structure, sensors, acceleration, dt, names)
    with showing_progress(progress):
        motion = respond_checked(structure, records, highpass, modes, physics)
    for text in motion.warnings:
        warnings.warn(text, ModalWarning, stacklevel=2)
    return motion


def respond_checked(
    structure: Structure | Building,
    records: CheckedRecords,
    highpass: float | None,
    modes: Any,
    physics: Physics | None,
) -> Motion:
    """`respond` for records that are already checked. Warnings stay in the result."""
    _check_request(structure, records, highpass, physics)
    sensors, dt, doubts = records.sensors[records.usable], records.dt, [*records.warnings]
    if modes is None:
        modes = identify_checked(structure, records)
        doubts += modes.warnings
    given = GivenModes.of(modes)
    expansion = _expanded(structure, given, physics)
    record, notes = _without_offsets(records)
    first = float(np.min(expansion.frequencies))  # type: ignore[arg-type]
    spectra, balance = Spectra.of(record, dt, 1 / first), balance_of(structure)
    reader, damping = sensors.read(np.eye(structure.fixed.size)), given.damping_ratios(records)
    rigid = reader.reshape(len(reader), -1, len(balance)).sum(axis=1)
    corner = highpass or choose_highpass(spectra, rigid, first)
    assert expansion.posterior is not None
    estimator = Estimator.of(structure, expansion.posterior, damping, reader, spectra, corner)
    if not np.isfinite(estimator.conditioned.gain).all():
        raise InputError("the physics gives no finite response; check the modes, or its function")

    on_ground = records.on_ground[records.usable]
    doubts += [*expansion.warnings, *_doubts(estimator, spectra, expansion, on_ground)]
    if not on_ground.any():
        notes.append(
            "no channel reads the ground, so its motion is inferred from the floors', and it "
            "cannot be checked that the response stayed linear"
        )
    return Motion(
        *(structure, sensors.places, dt, float(corner), modes, expansion),
        *(tuple(dict.fromkeys(doubts)), tuple(notes), estimator, estimator.mean(spectra)),
        (spectra, in_brief(record, dt, 1 / first)),
        _weights=np.eye(len(balance)),
    )


def _check_request(structure: Any, records: CheckedRecords, highpass: Any, physics: Any) -> None:
    if structure.supports == "free-free":
        raise InputError("respond needs a structure that stands on the ground, not a free-free one")
    for unit in {getattr(structure, x, None) for x in ("unit", "plan_unit")} - {None, "m"}:
        raise InputError(f"respond needs lengths in metres, but this structure's are in {unit}")
    check_count("the number of degrees of freedom", structure.fixed.size, most=MOST_FREEDOMS)
    values = 3 * len(records.acceleration) * structure.fixed.size
    check_fits(values, "the motion of every floor", "give a shorter record, or a longer time step")
    if physics is not None and not isinstance(physics, Physics):
        raise InputError(f"physics must be a jaxmodal.Physics, not {type(physics).__name__}")
    if highpass is not None:
        corner, nyquist = as_numbers("highpass", highpass), 0.5 / records.dt
        if corner.ndim or not 0 < corner < nyquist / 2:
            raise InputError(f"highpass must be between 0 and {nyquist / 2:g} Hz, not {highpass!r}")


def _expanded(structure: Any, modes: GivenModes, physics: Physics | None) -> Expansion:
    """The records were checked for faulty sensors, so the fit seeks none."""
    data = modes.checked(structure)
    physics = physics or beam_physics(structure, data.mode_numbers)
    method = Method(physics.name, partial(fit_physics, physics, is_brief=True), ())
    return expand_checked(structure, data, method, Options())


def _without_offsets(records: CheckedRecords) -> tuple[np.ndarray, list[str]]:
    """The usable channels, and a note if they changed."""
    record = records.acceleration[:, records.usable]
    lines = trend(record)
    is_off = np.abs(lines).max(axis=0) > _OFFSET * np.abs(record - lines).max(axis=0)
    if not is_off.any():
        return record, []
    return record - lines, ["an offset and a straight trend were taken out of every channel"]


def _doubts(
    estimator: Estimator,
    spectra: Spectra,
    expansion: Expansion,
    on_ground: Bool[np.ndarray, "sensors"],
) -> Iterator[str]:
    structure = expansion.structure
    storey = np.median(np.diff(expansion.heights)) * structure.supports.endswith("-free")
    if storey > _TALL_STOREY and not getattr(structure, "unit", None):
        yield (
            f"a typical storey is {storey:g} high, which is taken as metres. If the heights are in "
            "another unit, the drift is too small; convert them, or state the unit in the file"
        )
    if estimator.highpass > (first := np.min(np.asarray(expansion.frequencies))) / 1.5:
        yield (
            f"the high-pass filter at {estimator.highpass:g} Hz takes away part of the first mode, "
            f"at {first:.3g} Hz, so the drift is too small; choose a lower one"
        )
    if fall := largest_fall(estimator, spectra, expansion, on_ground):
        yield (
            f"the response is not linear: the mode at {fall.frequency:.3g} Hz fell by "
            f"{fall.share:.0%} in the strong shaking, at {fall.time:.0f} s. If a storey yielded, "
            "the drift gathered there, and may be far above its band; lasting drift is not seen"
        )
    # Typical sizes, at the frequencies that hold the motion.
    weights = spectra.power / spectra.power.sum()
    discrepancy, force = (
        np.exp(np.interp(spectra.omega, estimator.omega, np.log(x)) @ weights)
        for x in estimator.conditioned.sizes[:2]
    )
    if discrepancy > _POOR_DISCREPANCY or (force > _POOR_FORCE and on_ground.any()):
        yield (
            "the physics fits these records poorly, so the result leans on the nearest sensors, "
            "and even its wider bands may miss the truth. If the heights and masses are right, the "
            "records may be too short to show the lowest modes, or the building may be unlike the "
            "prior or shaken by more than its base"
        )
