"""Where sensors should go. Each kind of structure has a module, named after it, with `place`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmodal._analysis.sensor_search import Choice
from jaxmodal._errors import InputError, check_count
from jaxmodal._methods.method import is_physics
from jaxmodal._progress import showing_progress
from jaxmodal._structures.base import AnyStructure, module_for_kind
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.noise import parse_noise

if TYPE_CHECKING:
    from jaxmodal._physics.physics import Physics

_MOST_SENSORS = 500


def place_sensors(
    structure: AnyStructure,
    modes: int,
    count: int,
    *,
    keep: ArrayLike | Channels = (),
    forbid: ArrayLike = (),
    noise: float | str = "10%",
    physics: "Physics | None" = None,
    progress: bool = False,
) -> Any:
    """Choose the sensors that would leave the least expected variance in the shapes.

    Args:
        structure: A `Structure`, a `Building` or a `Model`.
        modes: How many of the lowest modes will be expanded; of a building, in all directions.
        count: How many sensors there will be in all, those in `keep` included.
        keep: Sensors that stay: heights at or between stations, or a building's `Channels`,
            or a model's rows or labels.
        forbid: Heights of stations, or a model's rows or labels, that cannot take a sensor.
        noise: A percentage of each mode's largest value or, as in a study, the standard
            deviation on modes of unit Euclidean norm. The default is about the paper's noise.
        physics: The prior on the shapes. By default that of "beam", or of "model" for a `Model`.
        progress: As for `expand`.

    Returns:
        All the sensors from the lowest up: their heights, or for a building `Channels`. For a
        model, their labels or else their rows.
    """
    with showing_progress(progress):
        return placed(structure, modes, count, keep, forbid, noise, physics)[0]


def placed(
    structure: AnyStructure,
    modes: int,
    count: int,
    keep: ArrayLike | Channels,
    forbid: ArrayLike,
    noise: float | str,
    physics: "Physics | None" = None,
) -> tuple[Any, Choice | None]:
    """The sensors, and any search that found them."""
    if not isinstance(structure, AnyStructure):
        raise InputError(
            f"expected a jaxmodal.Structure, Building or Model, not {type(structure).__name__}"
        )
    check_count("count", count, most=_MOST_SENSORS)
    if physics is not None and not is_physics(physics):
        raise InputError(f"physics must be a jaxmodal.Physics, not {type(physics).__name__}")
    stated = parse_noise(noise)
    if stated.size.ndim or np.isnan(stated.size):
        raise InputError(f"noise must be one number or percentage, not {noise!r}")
    kind = module_for_kind(__name__, structure.kind)
    return kind.place(structure, modes, count, keep, forbid, stated, physics)
