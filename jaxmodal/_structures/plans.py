"""The plans of floors and storeys, as their corners in order."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, as_numbers

Plans = Float[np.ndarray, "*floors corners 2"]


def rectangle(middle: ArrayLike, sides: ArrayLike) -> Plans:
    """Its corners, counter-clockwise. Either argument may have a row for each floor."""
    halves = np.expand_dims(np.divide(sides, 2), -2)
    return np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * halves + np.expand_dims(middle, -2)


def sides_of(plans: Plans) -> Plans:
    """From each corner to the next."""
    return np.roll(plans, -1, axis=-2) - plans


def is_new_corner(plans: Plans) -> Bool[np.ndarray, "*floors corners"]:
    """False where a corner only repeats the one before it."""
    return np.count_nonzero(plans - np.roll(plans, 1, axis=-2), axis=-1) > 0


def shared_plans(floors: Plans) -> Plans:
    """Between each floor and the next: the smaller plan, within the extent of both along x and y.

    Columns stand there, under a setback as under an overhang.
    """
    sides = sides_of(floors)
    areas = np.abs(np.vecdot((floors + sides / 2)[..., 0], sides[..., 1]))
    is_overhang = (areas[1:] > areas[:-1])[:, None, None]
    below, above = floors[:-1], floors[1:]
    smaller, larger = np.where(is_overhang, below, above), np.where(is_overhang, above, below)
    return np.clip(smaller, larger.min(axis=1, keepdims=True), larger.max(axis=1, keepdims=True))


def checked_outline(outline: Any, fixed: Bool[np.ndarray, "stations"]) -> Plans:
    """One plan, or one for each station. A fixed station without one takes its neighbour's."""
    try:
        is_one = np.ndim(outline[0]) < 2
    except (TypeError, LookupError, ValueError):
        is_one = True
    if is_one:
        return _checked_plan("outline", outline)
    plans = [_checked_plan(f"outline[{index}]", plan) for index, plan in enumerate(outline)]
    if len(plans) == np.sum(~fixed):
        plans = plans[: int(fixed[0])] + plans + plans[-1:] * int(fixed[-1])
    if len(plans) != len(fixed):
        raise InputError(
            f"outline has {len(plans)} plans; expected one for all floors, or one for each of the "
            f"{len(fixed)} stations or of the {np.sum(~fixed)} that are not fixed"
        )
    most = max(map(len, plans))
    return np.array([np.pad(x, ((0, most - len(x)), (0, 0)), mode="edge") for x in plans])


def _checked_plan(name: str, values: ArrayLike) -> Float[np.ndarray, "corners 2"]:
    corners = as_numbers(name, values)
    if corners.shape[1:] != (2,) or len(np.unique(corners, axis=0)) < 3:
        raise InputError(f"{name} has shape {corners.shape}; expected three or more (x, y)")
    return corners[is_new_corner(corners)]
