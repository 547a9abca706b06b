"""Any table becomes mode shapes here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from jaxmodal._errors import as_numbers
from jaxmodal._structures.line import Structure
from jaxmodal.io._meaning import mode_columns
from jaxmodal.io._meaning.channels import channels_of
from jaxmodal.io._meaning.loaded import LoadedModes, Places, idle_notes, summary
from jaxmodal.io._meaning.measured import Measured, measure_along, with_frequencies
from jaxmodal.io._meaning.mode_directions import crosswise_modes, orders_along, still_modes
from jaxmodal.io._meaning.node_tables import read_directories
from jaxmodal.io._meaning.open_shapes import open_shapes
from jaxmodal.io._meaning.selection import chosen, kept_modes, kept_rows
from jaxmodal.io._meaning.sensor_heights import locate, on_structure
from jaxmodal.io._meaning.shared_places import check_shared_places
from jaxmodal.io._tables.directions import checked_axis, checked_direction
from jaxmodal.io._tables.headers import PLACING
from jaxmodal.io._tables.table import Table, names
from jaxmodal.io._words import listed


def read_modes(
    path: str | PathLike[str],
    *,
    structure: Structure | None = None,
    nodes: str | PathLike[str] | None = None,
    direction: str | None = None,
    modes: Sequence[int] | None = None,
    sensors: ArrayLike | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | int | None = None,
    shapes_from: str | Sequence[str | int] | None = None,
    noise_from: str | Sequence[str | int] | None = None,
    heights_from: str | int | None = None,
    heights: ArrayLike | None = None,
    axis: str | None = None,
    decimal: str | None = None,
) -> LoadedModes:
    """Read mode shapes from a table, a workbook, a listing, or a UFF, MATLAB or NumPy file.

    The result is a `Modes` that also has a `summary` of what was read, and `orders`: which mode
    each is along `direction`. Those are the `mode_numbers` to give to `expand`.

    Args:
        path: The file. Its extension says what it is; any other extension is read as text.
        structure: Where the shapes were measured. Heights are converted to the unit of its
            file, and floor numbers and storey names become its heights.
        nodes: A table of the heights of named joints, nodes, sensors or storeys.
        direction: "x", "y", "z", "rx", "ry", "rz", "NS", "EW" or degrees, if there are several.
        modes: The numbers of the modes to keep.
        sensors: The heights of the rows to keep.
        where: The rows to keep, by the value in some columns: {"OutputCase": "Modal"}.
        sheet: A sheet's name, or its number from 1.
        shapes_from, noise_from, heights_from: The columns (by name, or by number from 1) or the
            variable to read, where their names do not say. "phi(2,:,:)" is part of a variable.
        heights: The height of each sensor, for a file that holds only shapes.
        axis: Which of the coordinates "x", "y" and "z" is the height.
        decimal: "point" or "comma", where a number such as 1,234 could mean either.

    Raises:
        InputError: The file cannot be read, or could be read in more than one way.
    """
    direction, axis = checked_direction(direction), checked_axis(axis)
    given = None if heights is None else as_numbers("heights", heights).ravel()
    opened = open_shapes(
        Path(path),
        structure,
        None if given is None else len(given),
        where=where,
        sheet=sheet,
        shapes_from=shapes_from,
        noise_from=noise_from,
        heights_from=heights_from,
        decimal=decimal,
        along=direction,
    )
    table, direction = opened.table, opened.direction or direction
    if given is not None:
        places = opened.at_heights(given)
        if not table.has_header and np.array_equal(table.numbers(opened.columns[0]), given):
            raise table.error("its first column holds these heights already; leave out --heights")
        if own := table.having(*PLACING):
            table.note(f"--heights replaces {names(own)}")
    else:
        supplied = read_directories(nodes, axis, decimal)
        places = locate(table, structure, opened.heights_from, axis, supplied, opened.others)
    if not opened.is_chosen:
        mode_columns.note_unused(table, opened.columns, places.origin)
    channels = channels_of(table, places, on_structure(table, places, structure))
    found = measure_along(table, opened.columns, opened.row_modes, channels, direction)

    table.notes.extend(
        idle_notes(
            table.source,
            heights_from=heights_from and given is not None,
            direction=direction and not found.direction,
            nodes=nodes and not places.from_nodes,
            axis=axis and axis != places.axis,
        )
    )
    found = with_frequencies(found, table, opened.others)
    return _assembled(table, found, modes, sensors, places, opened.row_modes is not None)


def _assembled(
    table: Table,
    found: Measured,
    modes: Sequence[int] | None,
    sensors: ArrayLike | None,
    places: Places,
    is_long: bool,
) -> LoadedModes:
    still = still_modes(found.motion, found.direction)
    crosswise = crosswise_modes(found.motion, found.direction)
    numbers = kept_modes(table, found, still, modes)
    orders = orders_along(numbers, still | crosswise)
    if modes is None and still:
        table.note(
            f"left out mode {listed(sorted(still))}: no motion in direction {found.direction}"
            + (
                f"; along it, mode {listed(numbers)} is the {_ordinals(orders)}"
                if orders != numbers
                else ""
            )
        )
    if others := sorted(crosswise.intersection(numbers)):
        table.note(f"mode {listed(others)} moves mainly in another direction; --modes chooses")
    kept = kept_rows(table, found.channels.heights, sensors)
    read = chosen(table, {x: found.readings[x] for x in numbers}, found.hertz, kept)
    check_shared_places(table, found.channels.only(kept), read.shapes, is_long)
    origins = {"heights": places.origin, **found.origins(numbers, read.noise is not None)}
    if found.direction:
        origins["shapes"] = f"{origins['shapes']} along {found.direction}"
    return LoadedModes(
        found.channels.heights[kept],
        read.shapes,
        read.noise,
        read.mode_numbers,
        tuple(table.notes),
        read.frequencies,
        orders=np.array(orders),
        is_crosswise=np.isin(numbers, list(crosswise)),
        summary=summary(table.source, origins),
    )


def _ordinals(orders: list[int]) -> str:
    ends = {1: "st", 2: "nd", 3: "rd"}
    return ", ".join(f"{k}{ends.get(k if k < 20 else k % 10, 'th')}" for k in orders)
