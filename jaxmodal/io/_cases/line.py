"""The case of a line: shapes along one direction, at heights."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxmodal._structures.line import Structure
from jaxmodal._structures.stations import at_stations
from jaxmodal.io._cases.base import Case, Outcome, Request, check_described
from jaxmodal.io._formats.variables import Variables
from jaxmodal.io._meaning.loaded import LoadedModes
from jaxmodal.io._meaning.mass_matrix import has_structure
from jaxmodal.io._meaning.read_modes import read_modes
from jaxmodal.io._meaning.read_structure import read_structure
from jaxmodal.io._open import open_file
from jaxmodal.io._programs.arrays import stated_penalty
from jaxmodal.io._words import listed

_ARRAY_FILES = (".mat", ".npz", ".json")


def claims(request: Request) -> bool:
    return True


def read(request: Request) -> Case:
    """The options are those of `read_structure` and `read_modes`."""
    path, shared = request.modes_file, request.shared
    contents = open_file(path) if path.suffix.lower() in _ARRAY_FILES else None
    variables = contents if isinstance(contents, Variables) else Variables(str(path), {})
    structure_file = request.structure_file
    if structure_file is None and request.floors is None and has_structure(variables):
        structure_file = path
    structure = structure_of(
        structure_file, request.floors, request.supports, **shared, **request.of_structure
    )
    modes = read_modes(path, structure=structure, **shared, **request.of_modes)
    # Modes of other directions have no place in the order along this one, unless the user says.
    is_chosen = request.of_modes.get("modes") is not None
    if request.needs_orders and not is_chosen and modes.is_crosswise.any():
        modes = without_crosswise(path, modes)
    if request.needs_orders and modes.orders.max() > len(modes.orders):
        first = ",".join(str(k + 1) for k in range(len(modes.orders)))
        note = (
            f"{path}: the modes are fitted as number {listed(modes.orders)} along this direction; "
            f"if they are its first, add --mode-numbers {first}"
        )
        modes = replace(modes, notes=(*modes.notes, note))

    model = model_shapes = None
    if request.model_file is not None:
        model = read_modes(request.model_file, structure=structure, **shared)
        model_shapes = at_stations(str(request.model_file), structure, model.heights, model.shapes)
    return Case(
        structure,
        modes.heights,
        modes,
        *request.account(structure, modes, model),
        options={"mode_numbers": modes.orders, "model_shapes": model_shapes},
        penalty=stated_penalty(variables),
        renumbered=partial(_with_file_numbers, modes=modes),
    )


def structure_of(path: Path | None, floors: int | None, supports: str, **options: Any) -> Structure:
    """The structure in a file, or else one of equal floors."""
    check_described(path, floors)
    if path is None:
        return Structure.uniform(floors or 0, supports)
    return read_structure(path, supports, **options)


def _with_file_numbers(result: Outcome, modes: LoadedModes) -> Outcome:
    """What was computed by the modes' orders, with the modes called as in the file."""
    if np.array_equal(modes.orders, modes.mode_numbers):
        return result
    key = f"counting the file's mode {listed(modes.mode_numbers)} as {listed(modes.orders)}"
    warnings = [
        f"{text} ({key})" if re.search(r"\bmodes? \d", text) else text for text in result.warnings
    ]
    return replace(result, mode_numbers=modes.mode_numbers, warnings=tuple(warnings))


def without_crosswise(path: Path, modes: LoadedModes) -> LoadedModes:
    fields = ("shapes", "noise", "mode_numbers", "frequencies", "orders", "is_crosswise")
    kept = {x: v[..., ~modes.is_crosswise] for x in fields if (v := getattr(modes, x)) is not None}
    others = listed(modes.mode_numbers[modes.is_crosswise])
    note = f"{path}: left out mode {others}, as this method needs the modes of one direction"
    return replace(modes, **kept, notes=(*modes.notes, note))
