"""Files of records, and the table that places their channels on a structure."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import InputError, as_numbers
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure
from jaxmodal.io._formats.cells import is_number
from jaxmodal.io._formats.encoding import File
from jaxmodal.io._meaning.heights import Context
from jaxmodal.io._meaning.join import channels_at, locate, plan_angles, pointings_of, with_layout
from jaxmodal.io._meaning.loaded import FilePath
from jaxmodal.io._notes import Doubt, idle_notes, told
from jaxmodal.io._open import open_tables
from jaxmodal.io._records.agencies import read_agency_file
from jaxmodal.io._records.tables import traces_in
from jaxmodal.io._records.traces import Trace, on_one_clock, size_of
from jaxmodal.io._tables.directions import Frame, checked_direction
from jaxmodal.io._tables.headers import PLACING, Role
from jaxmodal.io._tables.table import Column, Table, names
from jaxmodal.io._words import fold, key, listed

_UNITS = "such as g, gal, cm/s2 or m/s2, or the size of a count, as in '2.4e-6 m/s2'"
_UNSTATED = ("", "unknown", "?", "-", "count", "counts")


@dataclass(frozen=True, eq=False)
class Records:
    """Accelerations on one clock, in m/s², with a column per channel.

    Attributes:
        sensors: Heights, or `Channels` for a building, in the structure's unit. None without a
            channel table.
        dt: The step in seconds.
        notes: What was assumed, converted or left out.
    """

    sensors: Float[np.ndarray, "sensors"] | Channels | None
    names: tuple[str, ...]
    acceleration: Float[np.ndarray, "time sensors"]
    dt: float
    notes: tuple[str, ...]


def read_records(
    paths: FilePath | Sequence[FilePath],
    channels: FilePath | None = None,
    structure: Structure | Building | None = None,
    *,
    direction: str | None = None,
    dt: float | None = None,
    unit: str | None = None,
    decimal: str | None = None,
) -> Records:
    """Read acceleration records, and place their channels on a structure.

    Args:
        paths: Tables of time,NAME,NAME,...; CSMIP V2, COSMOS V2c, USGS SMC, PEER AT2 or miniSEED
            files; or zips of those.
        channels: A table of name,height[,x,y],direction[,unit]. Without it, all channels are read,
            and none is placed.
        structure: A `Building` takes every horizontal channel, and a line those of one direction.
        direction: That direction, if there are several.
        dt: The step in seconds, for tables without a time.
        unit: Of the channels that have none stated, such as "g" or "cm/s2".
        decimal: "point" or "comma", where a table does not show which.
    """
    table = None if channels is None else channel_table(channels, decimal)
    records = records_of(paths, table, structure, direction, dt, unit, decimal)
    return replace(records, notes=told(records.notes))


def channel_table(path: FilePath, decimal: str | None) -> Table:
    tables = open_tables(Path(path), decimal, "a channel table")
    table = with_layout(next((x for x in tables if x.having(Role.NAME, Role.SENSOR)), tables[0]))
    if not table.having(Role.NAME, Role.SENSOR):
        raise table.error(
            "expected the columns name, height and direction, with a row per channel; the columns "
            f"are {names(table.columns)}"
        )
    return table


def records_of(
    paths: FilePath | Sequence[FilePath],
    table: Table | None,
    structure: Structure | Building | None,
    direction: str | None = None,
    dt: float | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    *,
    needs_unit: bool = True,
) -> Records:
    """`read_records` with the table open. If no unit is stated or needed, the peak becomes 1."""
    if dt is not None and (as_numbers("dt", dt).ndim or not 1e-9 < float(dt) < 1e9):
        raise InputError(f"dt must be one positive number, the step in seconds, not {dt!r}")
    if unit is not None and not size_of(str(unit)):
        raise InputError(f"unknown unit {unit!r}; expected {_UNITS}")
    files = [Path(x) for x in ([paths] if isinstance(paths, str | PathLike) else paths)]
    notes: list[str] = []
    wanted = _naming(table).labels if table else []
    traces = [x for path in files for x in _traces(path, dt and float(dt), decimal, wanted, notes)]
    sensors, signs, stated = None, [1] * len(traces), [""] * len(traces)
    if table:
        table, traces = _matched(table, traces, notes)
        table, sensors, signs = _placed(table, structure, checked_direction(direction))
        by_name = {key(x.names[0]): x for x in traces}
        traces = [by_name[key(name)] for name in _naming(table).labels]
        stated = [""] * len(traces)
        for column in (c for c in table.columns if fold(c.name) in ("unit", "units")):
            # The size of a count has had its unit moved to the column's head.
            stated = [f"{x} {column.unit_text}" if is_number(x) else x for x in column.labels]
        notes += table.notes
    elif direction is not None:
        raise InputError("a direction chooses among the rows of a channel table; give that too")
    if not traces:
        raise InputError(f"there are no records in {listed(map(str, files)) or 'an empty list'}")

    sizes = [_size(trace, own, unit) for trace, own in zip(traces, stated, strict=True)]
    if unit and all(_size(x, own, None) for x, own in zip(traces, stated, strict=True)):
        notes.append("--unit has no effect, as every channel's unit is stated")
    if not needs_unit and not any(sizes):
        notes.append("no unit is stated, so all channels are taken to have the same one")
        sizes = [1 / (max(np.abs(x.values).max() for x in traces) or 1)] * len(traces)
    for trace in (x for x, size in zip(traces, sizes, strict=True) if not size):
        raise InputError(
            f"{trace.source}: channel {trace.names[0]} has no unit, and drift depends on it; state "
            f"it with --unit or in the channel table's column unit, {_UNITS}"
        )
    for trace in (x for x in traces if np.abs(x.values).max() > 1e100):
        raise InputError(f"{trace.source}: channel {trace.names[0]} has absurdly large values")
    values, step = on_one_clock(traces, notes)
    found = tuple(x.names[0] for x in traces)
    return Records(sensors, found, values * sizes * signs, step, tuple(dict.fromkeys(notes)))


def _traces(
    path: Path, dt: float | None, decimal: str | None, wanted: list[str], notes: list[str]
) -> Iterator[Trace]:
    # A pipe can be read only once.
    if path.is_file() and (traces := read_agency_file(File(path), notes)):
        notes += idle_notes(path, dt=dt)
        yield from traces
        return
    tables = [x for x in open_tables(path, decimal, "a table of records") if not x.is_hidden]
    longest = max((len(x.lines) for x in tables), default=0)
    for table in tables:
        if 2 * len(table.lines) < longest:
            table.note("passed over, as it is too short to hold the records")
        else:
            yield from traces_in(table, path, dt, wanted)
        notes += table.notes


def _naming(table: Table) -> Column:
    return table.having(Role.NAME, Role.SENSOR)[0]


def _matched(table: Table, traces: list[Trace], notes: list[str]) -> tuple[Table, list[Trace]]:
    """The rows that have a record and a height, and their traces under the rows' names."""
    known: dict[str, list[Trace]] = {}
    for trace in traces:
        for name in {key(x) for x in trace.names}:
            known.setdefault(name, []).append(trace)
    labels, rows = _naming(table).labels, dict[Trace, int]()
    for row, label in enumerate(labels):
        found = known.get(key(label), [])
        if len(found) > 1:
            raise table.error(
                f"{label!r} could be a channel of {listed(x.source for x in found)}; give the "
                f"records of one event, or a name that is its own, such as {found[0].names[-1]!r}",
                row,
            )
        if found and rows.setdefault(found[0], row) != row:
            raise table.error(f"{label!r} is the channel of an earlier row", row)
    unused = listed(x.names[0] for x in traces if x not in rows)
    if not rows:
        theirs = f"; those have {unused}" if unused else "".join(f"; {x}" for x in notes[-1:])
        raise table.error(f"none of {listed(labels, 6)} is a channel of the records{theirs}")
    if unused:
        notes.append(f"left out {unused}: not in {table.source}")
    if absent := [x for row, x in enumerate(labels) if row not in rows.values()]:
        notes.append(Doubt(f"{table.source}: the records have no channel {listed(absent)}"))
    heights = table.having(Role.ELEVATION, Role.HEIGHT) or table.having(*PLACING)
    blank = [k for k in rows.values() if heights and not any(c.labels[k] for c in heights)]
    if blank:
        table.note(f"left out {listed(labels[k] for k in blank)}: no height is given")
    if len(blank) == len(rows):
        raise table.error("no channel of the records has a height")
    renamed = [replace(x, names=(labels[row],)) for x, row in rows.items()]
    return table.taken([row for row in rows.values() if row not in blank]), renamed


def _placed(
    table: Table, structure: Structure | Building | None, direction: str | None
) -> tuple[Table, Any, Any]:
    """The rows that suit the structure, their sensors, and the signs of their readings."""
    if not isinstance(structure, Structure | Building | None):
        raise InputError(
            f"expected a jaxmodal.Structure or Building, not {type(structure).__name__}"
        )
    building = structure if isinstance(structure, Building) else None
    context = Context(structure.line if isinstance(structure, Building) else structure, "z", True)
    places, labels = locate(table, context, building), np.array(_naming(table).labels)
    pointings, rows = places.pointings, np.arange(len(labels))
    if pointings is None:
        if building or direction:
            raise table.error("no column is called direction; each channel needs one, such as X")
        return table, places.heights.values, 1
    if building:
        if direction:
            raise InputError("a direction chooses the channels of a line; a building takes all")
        angles = plan_angles(table, pointings, rows, Frame.up_along("z"))
        kept = ~np.isnan(angles)
    else:
        lines = horizontal_lines(table) or sorted({x.line for x in pointings})
        if direction is None and len(lines) > 1:
            raise table.error(f"the channels point along {listed(lines)}; choose with --direction")
        kept = np.array([x.line == (direction or lines[0]) for x in pointings])
    if not kept.any():
        raise table.error(f"no channel is {f'along {direction}' if direction else 'horizontal'}")
    if not kept.all():
        table.note(f"left out {listed(labels[~kept].tolist())}: along another direction")
    if building:
        return table.rows(kept), channels_at(table, places, rows[kept], angles[kept], building), 1
    return (
        table.rows(kept),
        places.heights.values[kept],
        np.array([x.sign for x in pointings])[kept],
    )


def horizontal_lines(table: Table) -> list[str]:
    """The directions that a channel table has, apart from the vertical and rotations."""
    pointings = pointings_of(table, Context())[0] or ()
    return sorted({x.line for x in pointings} - {"z", "rx", "ry", "rz"})


def _size(trace: Trace, listed_unit: str, given: str | None) -> float | None:
    """A unit in m/s². Wherever it is stated, it must be the same."""
    stated = [x for x in (trace.unit, listed_unit) if fold(x).strip("()[]") not in _UNSTATED]
    where = f"{trace.source}: channel {trace.names[0]}"
    for text in (x for x in stated if not size_of(x)):
        raise InputError(f"{where} is in {text!r}; expected an acceleration, {_UNITS}")
    stated = stated or [given or ""]
    sizes = [size_of(x) for x in stated]
    if len(set(sizes)) > 1:
        raise InputError(
            f"{where} is in {stated[0]!r} by its file, but is said to be in {stated[1]!r}"
        )
    return sizes[0]
