"""Each measured floor predicted from the others, beside a spline through them."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import InputError
from jaxmodal._physics.physics import Physics
from jaxmodal._progress import counted
from jaxmodal._records.checks import CheckedRecords, check_records
from jaxmodal._response.ensemble import DRAWS
from jaxmodal._response.estimator import balance_of
from jaxmodal._response.given_modes import GivenModes, heights_of
from jaxmodal._response.motion import Lognormal, Motion, Places
from jaxmodal._response.respond import respond_checked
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
) -> list[LeftOut]:
    """Modes that were not given are identified anew, so that the floor plays no part at all."""
    structure, found = whole.structure, list[LeftOut]()
    heights = heights_of(records.sensors.places)
    floors = np.unique(heights[records.usable & ~records.on_ground])
    if len(floors) < 2:
        raise InputError("validation needs channels on two floors or more, besides the base")
    for floor in counted(floors.tolist(), "floor"):
        is_kept = records.usable & (heights != floor)
        kept = records.sensors[is_kept].places, records.acceleration[:, is_kept], records.dt
        others = check_records(structure, *kept)
        motion = respond_checked(
            structure, others, whole.highpass, modes and modes.without(floor), physics
        )
        rows = np.flatnonzero(records.usable & ~is_kept)
        sensors, measured = records.sensors[rows], records.acceleration[:, rows]
        measured = measured - measured.mean(axis=0)
        predicted = sensors.read(motion.acceleration.reshape(len(measured), -1).T).T
        spline = sensors.read(natural_spline(structure, records.sensors[is_kept]))
        errors = (
            np.std(x - measured, axis=0) / np.std(measured, axis=0)
            for x in (predicted, records.acceleration[:, is_kept] @ spline.T)
        )
        peaks = [np.abs(x).max(axis=0) for x in (measured, predicted)]
        bands = _bands(motion, sensors, peaks[1])
        found += map(
            LeftOut, np.array(records.names)[rows], heights[rows], *errors, *peaks, bands.T
        )
    return found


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
    station = np.abs(motion.structure.heights - heights_of(sensors.places)[0]).argmin()
    places = Places(aims, aims)
    there = places.peaks(motion._mean, motion.structure.heights).acceleration[station]
    draws = motion._peak_draws(places, DRAWS).acceleration[:, station]
    return Lognormal.of(peaks, draws + peaks - there).band
