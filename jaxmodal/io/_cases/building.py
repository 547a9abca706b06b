"""The case of a building: a floor table, and channels in plan."""

from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import InputError
from jaxmodal._structures.building import UNSEEN, Building
from jaxmodal._structures.line import Structure
from jaxmodal._structures.stations import at_stations
from jaxmodal.io._cases.base import Case, Request, check_described
from jaxmodal.io._meaning.loaded import ChannelModes, LoadedBuilding
from jaxmodal.io._meaning.read_building import on_plan, read_building
from jaxmodal.io._meaning.read_channels import has_several_directions, read_channels


def claims(request: Request) -> bool:
    """Whether the user says that it is a building, or gives several directions and picks none."""
    if request.shared["direction"] is None:
        return _is_asked_for(request) or has_several_directions(
            request.modes_file, **_shared(request), **request.of_modes
        )
    if _is_asked_for(request):
        raise InputError(
            "--direction expands one direction along a line, and --plan, --centre and --building "
            "are for all directions at once; leave out one or the other"
        )
    return False


def read(request: Request) -> Case:
    """The options are those of `read_building` and `read_channels`."""
    shared = _shared(request)
    try:
        building = building_of(
            request.structure_file,
            request.floors,
            request.supports,
            request.of_kind,
            **shared,
            **request.of_structure,
        )
        modes = read_channels(request.modes_file, building, **shared, **request.of_modes)
    except InputError as error:
        if _is_asked_for(request):
            raise
        raise InputError(
            f"{error}. ({request.modes_file} has several directions, so it is read as a building "
            "that sways and twists. To expand one direction alone, choose it with --direction.)"
        ) from None
    model = model_shapes = None
    if request.model_file is not None:
        model = read_channels(request.model_file, building, **shared)
        model_shapes = at_floors(request.model_file, building, model)
    return Case(
        building,
        modes.channels,
        modes,
        *request.account(building, modes, model),
        options={"mode_numbers": modes.mode_numbers, "model_shapes": model_shapes},
        warnings=modes.warnings,
    )


def building_of(
    path: Path | None, floors: int | None, supports: str, given: dict[str, Any], **options: Any
) -> LoadedBuilding:
    """The building in a file, or else one of equal floors. `given` may have a plan and a centre."""
    check_described(path, floors)
    plan, centre = given.get("plan"), given.get("centre")
    if path is None:
        return on_plan(f"--floors {floors}", Structure.uniform(floors or 0, supports), plan, centre)
    return read_building(path, supports, plan=plan, centre=centre, **options)


def _is_asked_for(request: Request) -> bool:
    return bool(request.of_kind.keys() & {"plan", "centre", "building"})


def _shared(request: Request) -> dict[str, Any]:
    return {name: value for name, value in request.shared.items() if name != "direction"}


def at_floors(
    path: Path, building: Building, model: ChannelModes
) -> Float[np.ndarray, "stations 3 modes"]:
    """A model's motion of every floor, from channels that determine it."""
    to_origin, channels = np.linalg.inv(building.balance), model.channels
    levels, motions = np.unique(channels.height), []
    for level in levels:
        rows = channels.height == level
        seen = channels.weights[rows] @ to_origin
        motion, _, rank, _ = np.linalg.lstsq(seen, model.shapes[rows], rcond=UNSEEN)
        if rank < len(to_origin):
            raise InputError(f"{path}: the model lacks x, y or twist at height {level:.10g}")
        motions.append((to_origin @ motion).ravel())
    placed = at_stations(str(path), building.line, levels, np.array(motions))
    return placed.reshape(*building.fixed.shape, -1)
