"""The modes of a line: the readings along one direction, by height."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from jaxmodal._errors import as_numbers
from jaxmodal._structures.line import Structure
from jaxmodal.io._meaning import motion
from jaxmodal.io._meaning.heights import Context, node_tables
from jaxmodal.io._meaning.join import locate
from jaxmodal.io._meaning.loaded import LoadedModes
from jaxmodal.io._meaning.sensors import Measured, check_repeats, gather
from jaxmodal.io._meaning.shapes import Choices, open_shapes
from jaxmodal.io._notes import told
from jaxmodal.io._tables.directions import checked_axis, checked_direction
from jaxmodal.io._words import firsts, listed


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
        path: The file, whose format is known by its content.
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
    choices = Choices(where, sheet, shapes_from, noise_from, decimal, heights_from)
    shapes = open_shapes(path, choices, structure, None if given is None else len(given), direction)
    table, direction = shapes.table, shapes.direction or direction
    listed_nodes = node_tables(nodes, decimal) if given is None else []
    context = Context(structure, axis, nodes=listed_nodes, others=shapes.others)
    places = locate(table, context, None, shapes.heights_from, shapes.at_heights(given))
    levels = places.heights.values
    found = gather(shapes, places.pointings, levels[:, None])
    line = motion.line_to_read(found, direction)
    still, crosswise = motion.modes_of_other_lines(found, line)
    found = motion.along(found, line, direction).at_levels(levels, sensors)
    found = found.only(np.argsort(levels[found.rows], kind="stable"))
    table.note_idle(direction=direction and not line, nodes=nodes and not places.uses_nodes)
    table.note_idle(axis=axis and axis != places.heights.axis)
    numbers = found.kept_modes(modes, still)
    for number in sorted(still.intersection(numbers))[:1]:
        raise table.error(f"mode {number} has no motion in direction {line}")
    orders = motion.orders_along(numbers, still | crosswise)
    read, summary = found.chosen(numbers, line, {"heights": places.heights.origin})
    _check_shared_heights(found.of_modes(numbers), levels[found.rows])
    if modes is None and still:
        text = f"left out mode {listed(sorted(still))}: no motion in direction {line}"
        order = f"; along it, mode {listed(numbers)} is number {listed(orders)}"
        table.note(text + order * (orders != numbers))
    if others := sorted(crosswise.intersection(numbers)):
        table.note(f"mode {listed(others)} moves mainly in another direction; --modes chooses")
    return LoadedModes(
        levels[found.rows],
        *read[:3],
        told(table.notes),
        read.frequencies,
        orders=np.array(orders),
        is_crosswise=np.isin(numbers, list(crosswise)),
        summary=summary,
    )


def _check_shared_heights(found: Measured, heights: np.ndarray) -> None:
    first = firsts(heights.tolist())
    if (shared := np.unique(heights[first != np.arange(len(first))])).size:
        telling = check_repeats(found, first)
        levels = listed((f"{x:g}" for x in shared), 5).replace("'", "")
        text = f"height {levels} has several rows, each read as a sensor"
        text += f"; they differ in {listed(telling)}, and --where picks" if telling else ""
        is_in_plan = any(c.name in telling for c in found.table.axes.values())
        found.table.note(text + "; if the floors twist, add --building" * is_in_plan)
