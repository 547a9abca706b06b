"""On a building: the floors, walls and directions that leave the prior least uncertain."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmodal._analysis.placement.beliefs import chosen_by
from jaxmodal._analysis.placement.limits import MOST_CANDIDATES, forbidden_stations, new_sensors
from jaxmodal._analysis.sensor_search import Choice
from jaxmodal._errors import InputError, check_count
from jaxmodal._physics.priors.beam import MOST_BUILDING_MODES
from jaxmodal._results.wireframe import evenly
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.noise import Noise
from jaxmodal._structures.plans import is_new_corner, sides_of


def place(
    building: Building,
    modes: int,
    count: int,
    keep: Any,
    forbid: ArrayLike,
    stated: Noise,
    physics: Any,
) -> tuple[Channels, Choice | None]:
    """All the channels, from the lowest up."""
    check_count("modes", modes, most=MOST_BUILDING_MODES)
    has_kept = isinstance(keep, Channels) or np.size(keep) > 0
    kept = building.locate(keep).places if has_kept else None
    staying = len(kept) if kept else 0
    needed = new_sensors(count, staying)
    if kept and not needed:
        return kept[np.argsort(kept.height, kind="stable")], None
    walls = _along_walls(building, forbid, needed)
    candidates = kept.joined(walls) if kept else walls
    choice = chosen_by(physics, building, candidates, modes, staying, count, stated)
    chosen = candidates[choice.chosen]
    return chosen[np.argsort(chosen.height, kind="stable")], choice


def _along_walls(building: Building, forbid: ArrayLike, needed: int) -> Channels:
    """On each open floor, a channel in the middle of each side of the plan, pointing along it."""
    is_open = ~building.line.fixed
    is_open[forbidden_stations(building.line, forbid)] = False
    floors = np.flatnonzero(is_open)
    walls = is_new_corner(building.floor_corners[floors]).sum(axis=1)
    if walls.sum() < needed:
        sizes = " or ".join(map(str, np.unique(walls))) or "open"
        raise InputError(
            f"count asks for {needed} new channels, but only {len(floors)} floors with "
            f"{sizes} sides can take one: the others are fixed or forbidden"
        )
    floors = floors[evenly(len(floors), -(-max(MOST_CANDIDATES, 2 * needed) // walls.min()))]
    corners = building.floor_corners[floors]
    sides = sides_of(corners)
    floor, side = np.nonzero(sides.any(axis=-1))
    angles = np.degrees(np.arctan2(*sides[floor, side].T[::-1])).round(9) % 180
    x, y = (corners + sides / 2)[floor, side].T
    return Channels(building.heights[floors[floor]], x, y, angles)
