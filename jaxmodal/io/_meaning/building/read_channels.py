"""A channel table becomes a building's channels and their modes here."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, ModalWarning, as_numbers
from jaxmodal._results.summary import counted
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure
from jaxmodal.io._meaning import channels as rows
from jaxmodal.io._meaning.building import doubts, layout
from jaxmodal.io._meaning.building.directions import column_directions, measure_all
from jaxmodal.io._meaning.building.in_plan import in_plan
from jaxmodal.io._meaning.building.layout import Frame, frame_of
from jaxmodal.io._meaning.loaded import ChannelModes, FilePath, Places, idle_notes, summary
from jaxmodal.io._meaning.measured import with_frequencies
from jaxmodal.io._meaning.mode_columns import note_unused
from jaxmodal.io._meaning.mode_directions import moving_directions
from jaxmodal.io._meaning.named_heights import directories_in
from jaxmodal.io._meaning.node_tables import directories_among, node_tables
from jaxmodal.io._meaning.open_shapes import ShapesTable, open_shapes
from jaxmodal.io._meaning.selection import chosen, kept_modes, kept_rows
from jaxmodal.io._meaning.sensor_heights import locate, on_structure
from jaxmodal.io._meaning.stated_heights import NAMING_ROLES
from jaxmodal.io._tables.directions import Pointing
from jaxmodal.io._tables.headers import PLACING, Role
from jaxmodal.io._tables.table import Table, names


def read_channels(
    path: FilePath,
    structure: Building,
    *,
    nodes: FilePath | None = None,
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
) -> ChannelModes:
    """Read a building's modes from a table of height, x, y, direction, mode_1, mode_2, ...

    The result has `channels`, `shapes`, `noise`, `mode_numbers`, `frequencies`, `notes` and a
    `summary`. The files and the other options are as for `read_modes`.

    Args:
        structure: The building. Lengths are converted to the unit of its file.
        nodes: A table that places named channels or joints, or pyOMA2's workbook of a geometry.
            If `path` holds only shapes, this lists their channels in order.
        axis: Which of the file's axes is the height, if not "z".
    """
    if not isinstance(structure, Building):
        raise InputError(f"expected a jaxmodal.Building, not {type(structure).__name__}")
    opened, lists = _open(
        Path(path),
        structure.line,
        nodes,
        heights,
        where=where,
        sheet=sheet,
        shapes_from=shapes_from,
        noise_from=noise_from,
        heights_from=heights_from,
        decimal=decimal,
    )
    table, frame = opened.table, frame_of(axis)
    layout.check_directions(table, lists)
    if frame.up != "z":
        table.note(f"the results' x and y are this file's {' and '.join(frame.plan)}")
    if heights is not None:
        places = opened.at_heights(as_numbers("heights", heights).ravel())
    else:
        places = _places(table, structure, frame, opened.heights_from, lists, opened.others)
    unit = getattr(structure, "plan_unit", None) or places.unit
    plan, plan_origin = layout.plan_of(table, [*lists, *opened.others], frame, unit)
    levels, pointings = (
        on_structure(table, places, structure.line),
        layout.pointings_of(table),
    )
    by_row = rows.Channels(np.arange(len(levels)), levels, pointings, np.nan_to_num(plan))
    found = with_frequencies(measure_all(opened, by_row, unit), table, opened.others)
    if not opened.is_chosen:
        note_unused(table, opened.columns, places.origin)

    kept = np.sort(kept_rows(table, found.channels.heights, sensors))
    channels, stated, readings, vertical = in_plan(table, found, kept, plan, structure, frame)
    numbers = kept_modes(table, found, vertical if modes is None else set(), modes)
    read = chosen(table, {x: readings[x] for x in numbers}, found.hertz, np.arange(len(channels)))
    is_used = places.from_nodes or any(
        x.source in plan_origin or x.having(Role.DIRECTION) for x in lists
    )
    table.notes.extend(idle_notes(table.source, nodes=lists and not is_used))
    origins = {
        "heights": places.origin,
        "plan": plan_origin,
        "directions": not column_directions(opened) and names(table.having(Role.DIRECTION)[:1]),
        **found.origins(numbers, has_noise=read.noise is not None),
    }
    signs = [*doubts.about_places(structure, channels[:stated])]
    signs += doubts.about_scales(channels[:stated], read.shapes[:stated])
    texts = tuple(f"{table.source}: {text}" for text in signs)
    for text in texts:
        warnings.warn(text, ModalWarning, stacklevel=2)
    return ChannelModes(channels, *read, tuple(table.notes), summary(table.source, origins), texts)


def has_several_directions(path: Path, axis: str | None, **options: Any) -> bool:
    """Whether a file's shapes move several ways in plan. One that cannot be read does not."""
    for name in ("modes", "sensors"):
        options.pop(name)
    try:
        frame, (opened, _) = frame_of(axis), _open(path, None, **options)
        if column_directions(opened):
            lines = moving_directions(opened.table, opened.columns)
            return opened.direction is None and set(frame.plan) <= set(lines)
        pointings = set(layout.pointings_of(opened.table) or ())
    except InputError:
        return False
    return len({x.line for x in pointings if frame.angle(x) is not None or frame.is_twist(x)}) > 1


def read_places(path: Path, building: Building) -> tuple[Channels, list[str]]:
    """The channels of a table that need not have any shapes, and the notes on it."""
    frame, table = frame_of(None), layout.with_layout_marked(node_tables(path, None)[0])
    places = _places(table, building, frame, None, [], [])
    plan, _ = layout.plan_of(table, [], frame, getattr(building, "plan_unit", None))
    pointings = layout.pointings_of(table) or [Pointing("")] * len(table.lines)
    layout.check_known(table, pointings, np.arange(len(pointings)), frame)
    angles = np.array([frame.angle(x) for x in pointings], dtype=float)
    heights, kept = on_structure(table, places, building.line), np.flatnonzero(~np.isnan(angles))
    # A table with a row per mode lists each channel many times.
    marks = np.nan_to_num(np.column_stack([heights, plan, angles])[kept])
    kept = kept[np.sort(np.unique(marks, axis=0, return_index=True)[1])]
    if len(kept) < len(angles):
        table.note(f"left out {counted(len(angles) - len(kept), 'row')}: repeated, or not in plan")
    found = layout.placed_channels(table, kept, building, heights[kept], plan[kept], angles[kept])
    return found, [*table.notes, *doubts.about_places(building, found)]


def _open(
    path: Path,
    line: Structure | None,
    nodes: FilePath | None = None,
    heights: ArrayLike | None = None,
    **options: Any,
) -> tuple[ShapesTable, list[Table]]:
    """The table of shapes, and those of `nodes`. A list of channels lends it its columns."""
    lists = [] if nodes is None else node_tables(Path(nodes), options.get("decimal"))
    lists = list(map(layout.with_layout_marked, lists))
    listing = next((x for x in lists if x.having(Role.DIRECTION)), None)
    count = None if listing is None else len(listing.lines)
    count = count if heights is None else np.size(heights)
    opened = open_shapes(path, line, count, marked=layout.with_layout_marked, **options)
    table = opened.table
    if listing is None:
        return opened, lists
    if not table.having(*PLACING, *NAMING_ROLES, Role.FLOOR_INDEX):
        order = opened.in_turn(len(listing.lines), f"channels in {listing.source}")
        table.note(f"its rows are taken to be the channels of {listing.source}, in that order")
    elif (named := layout.rows_in(table, listing)) is None:
        return opened, lists
    else:
        order = named
    return opened._replace(table=_with_columns_of(listing, order, table)), lists


def _with_columns_of(listing: Table, order: np.ndarray, table: Table) -> Table:
    """The table, with what a list of channels adds to each row. Unlisted rows get blanks."""
    own = {(c.meaning.role, c.meaning.direction) for c in table.columns}
    is_placed = table.having(Role.ELEVATION, Role.HEIGHT, Role.FLOOR) or (order < 0).any()
    roles = (Role.DIRECTION, Role.COORDINATE, Role.UNKNOWN, *(() if is_placed else PLACING))
    columns = [
        replace(column, cells=[column.cells[row] if row >= 0 else "" for row in order])
        for column in listing.columns
        if column.meaning.role in roles
        and (column.meaning.role, column.meaning.direction) not in own
        and not (is_placed and column.meaning.role is Role.COORDINATE)
    ]
    return replace(table, columns=table.columns + columns, has_header=True)


def _places(
    table: Table,
    building: Building,
    frame: Frame,
    heights_from: str | int | None,
    lists: list[Table],
    others: list[Table],
) -> Places:
    # A list of channels need have no heights.
    may_lack = not lists or any(x.having(Role.DIRECTION, Role.COORDINATE) for x in lists)
    lists = [frame.without_plan(x) for x in lists]
    supplied = (directories_in if may_lack else directories_among)(lists, frame.up)
    bare = table if heights_from else frame.without_plan(table)
    others = [frame.without_plan(other) for other in others]
    return locate(bare, building.line, heights_from, frame.up, supplied, others)
