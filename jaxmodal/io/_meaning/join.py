"""The one join of a table to a structure: each row's height, place in plan and direction."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal.io._meaning import inferences
from jaxmodal.io._meaning.heights import Context, heights_of
from jaxmodal.io._meaning.loaded import Heights, LoadedBuilding, unit_of
from jaxmodal.io._meaning.names import channel_match
from jaxmodal.io._meaning.pointings import marked, stated_pointings
from jaxmodal.io._meaning.stated import height_column
from jaxmodal.io._tables.directions import Frame, Pointing
from jaxmodal.io._tables.headers import METRES, Meaning, Role, converted
from jaxmodal.io._tables.headers import unit_of as symbol_of
from jaxmodal.io._tables.table import Column, Table
from jaxmodal.io._words import fold, listed

_OF_A_PLACE = re.compile(r"sensor|channel|node|plan|pos|position|loc|location|coord|coordinate")
_AXES = {"x": "x", "y": "y", "z": "z", "easting": "x", "northing": "y"}


class Places(NamedTuple):
    """Where each row of a table is, in the structure's unit.

    Attributes:
        plan: With NaN where it is not known.
        pointings: None if the rows have no directions.
        uses_nodes: Whether the user's table of nodes gave any of this.
    """

    heights: Heights
    plan: Float[np.ndarray, "rows 2"]
    plan_unit: str | None
    plan_origin: str
    pointings: list[Pointing] | None
    uses_nodes: bool


def locate(
    table: Table,
    context: Context,
    building: Building | None = None,
    heights_from: str | int | None = None,
    given: Heights | None = None,
) -> Places:
    """Join the rows to the structure of `context`, which is the line of any `building`."""
    heights, unit = given or heights_of(table, context, heights_from), unit_of(context.structure)
    if heights.unit and unit and heights.unit != unit:
        table.note(f"heights are converted from {heights.unit} to the structure's {unit}")
    elif heights.unit and context.counts_floors:
        table.note(f"the structure is in floors, so heights in {heights.unit} are not converted")
    plan_unit = building.plan_unit if isinstance(building, LoadedBuilding) else None
    plan_unit, frame = plan_unit or heights.unit, Frame.up_along(context.axis)
    plan, origins = np.full((len(table.lines), 2), np.nan), dict[str, str]()
    pointings, uses_nodes = pointings_of(table, context)
    for source, rows in _plan_sources(table, context, frame) if building else ():
        for axis in sorted(plan_columns(source, frame).keys() - origins.keys()):
            column, of_source = source.axes[axis], "" if source is table else f" of {source.source}"
            # An x or a y with no unit is in that of the heights beside it.
            beside = column if column.length_unit else height_column(source, frame.up, True)
            own = beside.length_unit if beside else None
            if own and plan_unit and own != plan_unit:
                table.note(
                    f"places in plan are converted from {own} to the structure's {plan_unit}"
                )
            lengths = converted(source.numbers(column).real, own, plan_unit)
            plan[:, frame.plan.index(axis)] = np.append(lengths, np.nan)[rows]
            origins[axis] = f"{column.name!r}{of_source}"
            uses_nodes |= source in context.nodes
    heights = heights._replace(values=converted(heights.values, heights.unit, unit))
    origin = ", ".join(origins.values())
    return Places(heights, plan, plan_unit, origin, pointings, uses_nodes or heights.from_nodes)


def pointings_of(table: Table, context: Context) -> tuple[list[Pointing] | None, bool]:
    """Each row's direction: its own, a list's, or that in its name; and if --nodes has them."""
    own = stated_pointings(table)
    for tables in (context.nodes, () if own else context.others):
        supplied = tables is context.nodes
        lists = [x for x in map(marked, tables) if x.having(Role.DIRECTION)]
        match = channel_match(table, lists, supplied)
        theirs = match and stated_pointings(match.listing.table)
        if match and theirs:
            found = [theirs[row] if row >= 0 else Pointing("") for row in match.rows]
            for row in (k for k, x in enumerate(own or ()) if found[k] not in (x, Pointing(""))):
                source = match.listing.table.source
                raise table.error(f"this channel has another direction in {source}", row)
            table.notes.extend(match.listing.table.notes if supplied else ())
            return own or found, supplied
    return own or inferences.named_pointings(table), False


def with_layout(table: Table) -> Table:
    """The table with its coordinates known under headers such as x_pos, and then its directions."""
    changed = {}
    for column in table.having(Role.UNKNOWN, Role.POSITION):
        words = re.findall(r"[^\W_]+", fold(column.name))
        units = [x for x in map(symbol_of, [*words, column.unit_text]) if x in METRES]
        rest = [x for x in words if not _OF_A_PLACE.fullmatch(x) and symbol_of(x) not in METRES]
        if len(rest) == 1 and rest[0] in _AXES and column.has_numbers:
            changed[column] = Meaning(Role.COORDINATE, "".join(units[:1]), None, _AXES[rest[0]])
    return marked(table.with_meanings(changed))


def plan_columns(table: Table, frame: Frame) -> dict[str, Column]:
    return {axis: column for axis, column in table.axes.items() if axis in frame.plan}


def channels_at(
    table: Table,
    places: Places,
    rows: Int[np.ndarray, "channels"],
    angles: Float[np.ndarray, "channels"],
    building: Building,
) -> Channels:
    """The channels on some rows. With no place in plan at all, they are at the centres of mass."""
    heights, plan = places.heights.values[rows], places.plan[rows]
    centres = building.centres_at(heights)
    if np.isnan(plan).all():
        first: dict[object, int] = {}
        for k, line in enumerate(zip(heights, angles % 180, strict=True)):
            if first.setdefault(line, k) < k:
                raise table.error(
                    f"there is another channel along this one at height {heights[k]:g}, but no "
                    "place in plan; add the columns x and y",
                    rows[k],
                )
        table.note("there is no x and y, so each channel is taken at its floor's centre of mass")
        plan = centres
    # How far along its own line a channel lies does not matter.
    matters = Channels(0, 0, 0, angles).weights[:, 1::-1] != 0
    for k, axis in np.argwhere(np.isnan(plan) & matters)[:1]:
        raise table.error(f"this channel has no {'xy'[axis]}, so its lever arm is unknown", rows[k])
    x, y = np.where(np.isnan(plan), centres, plan).T
    return Channels(heights, x, y, angles)


def plan_angles(
    table: Table, pointings: list[Pointing], rows: Int[np.ndarray, "channels"], frame: Frame
) -> Float[np.ndarray, "channels"]:
    """In degrees from the building's x, with NaN for a vertical channel or a rotation."""
    angles = {x: frame.angle(x) for x in set(pointings)}
    for pointing, row in zip(pointings, rows, strict=True):
        if angles[pointing] is None and pointing.line.removeprefix("r") not in tuple("xyz"):
            found = listed([pointing.line]) if pointing.line else "empty"
            degrees = ", or degrees counter-clockwise from x" * (frame.up == "z")
            raise table.error(f"the direction is {found}; expected such as X or -Y{degrees}", row)
    return np.array([angles[x] for x in pointings], dtype=float)


def _plan_sources(
    table: Table, context: Context, frame: Frame
) -> Iterator[tuple[Table, np.ndarray]]:
    """The tables that may have the rows' x and y, and their row for each."""

    def named(some: Table) -> Table:  # a storey's name does not say where on it
        return replace(some, columns=[c for c in some.columns if c.meaning.role is not Role.FLOOR])

    yield table, np.arange(len(table.lines))
    for other in (*context.nodes, *context.others) if len(plan_columns(table, frame)) < 2 else ():
        if plan_columns(other, frame) and (
            match := channel_match(named(table), [named(other)], True)
        ):
            yield other, match.rows
