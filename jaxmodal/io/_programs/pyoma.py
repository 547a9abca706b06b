"""pyOMA2's workbook for `def_geo1_by_file`, as one table of channels."""

from collections.abc import Sequence

import numpy as np

from jaxmodal._errors import InputError
from jaxmodal.io._formats.cells import text_of
from jaxmodal.io._formats.grid import Grid, Row, Text
from jaxmodal.io._tables.directions import label_of
from jaxmodal.io._tables.table import Column, Table
from jaxmodal.io._words import fold

_NAMES, _COORDINATES, _DIRECTIONS = "sensors names", "sensors coordinates", "sensors directions"


def channel_table(source: str, contents: Sequence[Grid | Text]) -> Table | None:
    """The channels in the order of the data's columns, or None for any other file."""
    # Each sheet has a header, and a first column of labels.
    sheets = {x.name: [r for r in x.rows if r.texts] for x in contents if isinstance(x, Grid)}
    if not sheets.keys() >= {_NAMES, _COORDINATES, _DIRECTIONS}:
        return None
    if len(sheets[_NAMES]) != 2:
        raise InputError(
            f"{source}: {_NAMES!r} must have one setup; for several, list the merged channels in "
            "a table of sensor,x,y,z,direction"
        )
    names = [text for cell in sheets[_NAMES][1].cells[1:] if (text := text_of(cell))]
    places, vectors = (_by_name(source, x, sheets[x], names) for x in (_COORDINATES, _DIRECTIONS))
    directions = list(map(label_of, np.column_stack([vectors.reals(c) for c in vectors.columns])))
    columns = [Column.named("sensor", names), Column.named("direction", directions)]
    return Table(source, columns + places.columns, places.lines)


def _by_name(source: str, sheet: str, rows: list[Row], names: list[str]) -> Table:
    header = [fold(text_of(cell)) for row in rows[:1] for cell in row.cells]
    if not set("xyz") <= set(header[1:]):
        raise InputError(f"{source}: {sheet!r} needs columns called x, y and z after its labels")
    named = {text_of(row.at(0)): row for row in rows[1:]}
    for name in names:
        if name not in named:
            raise InputError(f"{source}: channel {name!r} is not in {sheet!r}")
    chosen = [named[name] for name in names]
    columns = [Column.named(x, [row.at(header.index(x, 1)) for row in chosen]) for x in "xyz"]
    return Table(f"{source}, sheet {sheet!r}", columns, [row.line for row in chosen])
