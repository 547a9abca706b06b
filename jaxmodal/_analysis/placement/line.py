"""On a line: the stations that leave the prior least uncertain."""

from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxmodal._analysis.placement.beliefs import chosen_by
from jaxmodal._analysis.placement.limits import MOST_CANDIDATES, forbidden_stations, new_sensors
from jaxmodal._analysis.sensor_search import Choice
from jaxmodal._errors import InputError, as_numbers, check_count
from jaxmodal._physics.priors.beam import HIGHEST_MODE
from jaxmodal._results.wireframe import evenly
from jaxmodal._structures.line import Structure
from jaxmodal._structures.noise import Noise
from jaxmodal._structures.stations import nearest_stations


def place(
    structure: Structure,
    modes: int,
    count: int,
    keep: ArrayLike,
    forbid: ArrayLike,
    stated: Noise,
    physics: Any,
) -> tuple[Float[np.ndarray, "count"], Choice]:
    """The heights of all the sensors, ascending."""
    check_count("modes", modes, most=HIGHEST_MODE)
    kept = structure.locate(keep).places if as_numbers("keep", keep).size else np.empty(0)
    heights = np.append(kept, _candidates(structure, kept, forbid, new_sensors(count, len(kept))))
    choice = chosen_by(physics, structure, heights, modes, len(kept), count, stated)
    return np.sort(heights[choice.chosen]), choice


def _candidates(
    structure: Structure, kept: Float[np.ndarray, "kept"], forbid: ArrayLike, needed: int
) -> Float[np.ndarray, "candidates"]:
    """The heights that may take a new sensor; an even selection, if they are very many."""
    stations = forbidden_stations(structure, forbid)
    occupied, is_there = nearest_stations(structure.heights, kept)
    both = np.intersect1d(stations, occupied[is_there])
    if both.size:
        raise InputError(f"height {structure.heights[both[0]]:.10g} is both kept and forbidden")
    is_open = ~structure.fixed
    is_open[stations] = is_open[occupied[is_there]] = False
    heights = structure.heights[is_open]
    if len(heights) < needed:
        raise InputError(
            f"count asks for {needed} new sensors, but only {len(heights)} stations can take one: "
            "the others are fixed, forbidden or have a sensor"
        )
    return heights[evenly(len(heights), max(MOST_CANDIDATES, 2 * needed))]
