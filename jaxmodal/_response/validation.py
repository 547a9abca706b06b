"""Each measured floor predicted from the others, beside a spline through them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import InputError
from jaxmodal._physics.physics import Physics
from jaxmodal._progress import counted
from jaxmodal._records.checks import CheckedRecords, check_records
from jaxmodal._response.ensemble import DRAWS
from jaxmodal._response.estimator import balance_of
from jaxmodal._response.given_modes import GivenModes
from jaxmodal._response.motion import Lognormal, Motion, Places
from jaxmodal._response.respond import respond_checked
from jaxmodal._structures.channels import sensor_heights
from jaxmodal._structures.sensors import Sensors


class LeftOut(NamedTuple):
    """One channel's acceleration, from a fit without its floor. Errors are relative, in rms."""

    channel: str
    height: float
    error: float
    spline_error: float
    measured_peak: float
    peak: float
    band: Float[np.ndarray, "2"]


def leave_out_floors(
    whole: Motion, records: CheckedRecords, modes: GivenModes | None, physics: Physics | None
) -> tuple[list[LeftOut], list[str]]:
    """And a warning for each floor that could not be predicted.

    Modes that were not given are identified anew, so that the floor plays no part at all.
    """
    heights, found, doubts = sensor_heights(records.sensors.places), list[LeftOut](), []
    for floor in counted(np.unique(heights[records.moving]).tolist(), "floor"):
        try:
            found += _predict(whole, records, floor, modes and modes.without(floor), physics)
        except InputError as error:
            doubts.append(f"the floor at {floor:g} m cannot be predicted from the others: {error}")
    return found, doubts


def _predict(
    whole: Motion,
    records: CheckedRecords,
    floor: float,
    modes: GivenModes | None,
    physics: Physics | None,
) -> Iterator[LeftOut]:
    structure, heights = whole.structure, sensor_heights(records.sensors.places)
    is_kept, rows = (records.usable & x for x in (heights != floor, heights == floor))
    others, sensors = records.sensors[is_kept], records.sensors[rows]
    given, measured = records.acceleration[:, is_kept], records.acceleration[:, rows]
    checked = check_records(structure, others.places, given, records.dt)
    motion = respond_checked(structure, checked, whole.highpass, modes, physics)
    predicted = sensors.read(motion.acceleration.reshape(len(measured), -1).T).T
    spline = given @ sensors.read(natural_spline(structure, others)).T
    errors = (np.std(x - measured, axis=0) / np.std(measured, axis=0) for x in (predicted, spline))
    peaks = [np.abs(x - x.mean(axis=0)).max(axis=0) for x in (measured, predicted)]
    names, bands = np.array(records.names)[rows], _bands(motion, sensors, peaks[1]).T
    return map(LeftOut, names, heights[rows], *errors, *peaks, bands)


def natural_spline(structure: Any, sensors: Sensors) -> Float[np.ndarray, "freedoms sensors"]:
    """The matrix from the sensors to the motion of least curvature that they allow."""
    balance, heights = balance_of(structure), structure.heights
    to_user = np.kron(np.eye(len(heights)), np.linalg.inv(balance))
    places, reader = (heights - heights[0]) / np.ptp(heights), sensors.read(to_user)
    kernel = np.kron(np.abs(places[:, None] - places) ** 3, np.eye(len(balance)))
    lines = np.kron(np.column_stack([places**0, places]), np.eye(len(balance)))
    seen = reader @ lines
    system = np.block([[reader @ kernel @ reader.T, seen], [seen.T, 0 * seen.T @ seen]])
    weights = np.linalg.pinv(system, rtol=1e-10)[:, : len(reader)]
    return to_user @ np.hstack([kernel @ reader.T, lines]) @ weights


def _bands(motion: Motion, sensors: Sensors, peaks: np.ndarray) -> Float[np.ndarray, "2 sensors"]:
    """Those of the nearest station, scaled to the peaks between stations."""
    aims = getattr(sensors.places, "weights", np.ones((len(sensors), 1)))[None]
    station = np.abs(motion.structure.heights - sensor_heights(sensors.places)[0]).argmin()
    places = Places(aims, aims)
    whole = places.peaks(motion._mean, motion.structure.heights)
    draws = motion._peak_draws(places, whole, DRAWS).acceleration[:, station]
    return Lognormal.of(peaks, draws + peaks - whole.acceleration[station]).band
