"""Which way each row of a table points, by its own columns."""

import re
from dataclasses import replace

import numpy as np

from jaxmodal.io._formats.cells import is_number
from jaxmodal.io._meaning import inferences
from jaxmodal.io._tables.directions import Pointing, label_of, pointing_of
from jaxmodal.io._tables.headers import Meaning, Role
from jaxmodal.io._tables.table import Column, Table, names
from jaxmodal.io._words import fold

_VECTOR_PART = re.compile(r"(?:dir|direction|cos|[dne])[ _]?([xyz])")
_MEASURES = {
    "freedoms": "the freedoms 1 to 6, which are x, y, z, rx, ry and rz",
    "degrees": "degrees, counter-clockwise from x",
    "radians": "radians, counter-clockwise from x",
    "azimuth": "degrees, clockwise from north, which is y",
}


def marked(table: Table) -> Table:
    """The table with its directions in one column that is known as such."""
    if not table.having(Role.DIRECTION):
        if column := inferences.direction_column(table):
            table = table.with_meanings({column: replace(column.meaning, role=Role.DIRECTION)})
        else:
            table = _with_vectors(table)
    return _with_slopes(table)


def stated_pointings(table: Table) -> list[Pointing] | None:
    """Each row's direction, if a column states it. A word that we do not know is its own line."""
    columns = table.having(Role.DIRECTION)
    if not columns or not any(columns[0].labels):
        return None
    column, labels = columns[0], set(columns[0].labels)
    if column.meaning.unit != "vector" and re.search("azimuth|bearing|heading", fold(column.name)):
        measure = "azimuth"
    else:
        stated = {"rad": "radians", "deg": "degrees"}.get(column.meaning.unit)
        measure = stated or inferences.angle_measure(column)
    if measure == "azimuth" and column.meaning.unit == "rad":
        raise table.error(f"{column.name} is in radians; give it in degrees")
    if any(map(is_number, labels)):
        table.note(f"{column.name} is read as {_MEASURES[measure]}")
    found = {x: pointing_of(x, measure) or Pointing(x) for x in labels}
    return [found[label] for label in column.labels]


def has_azimuths(table: Table) -> bool:
    return any("azimuth" in fold(c.name) for c in table.having(Role.DIRECTION)[:1])


def _with_vectors(table: Table) -> Table:
    """Vectors under dir_x, dir_y and dir_z. DX and DY may be shapes, unless there are others."""
    parts = {
        found[1]: column
        for column in table.having(Role.UNKNOWN, Role.SHAPE)
        if (found := _VECTOR_PART.fullmatch(fold(column.name)))
        and all(map(is_number, column.cells))
    }
    rest = [column for column in table.columns if column not in parts.values()]
    is_long = table.having(Role.MODE, Role.CASE, Role.FREQUENCY)
    if len(parts) < 2 or (is_long and not any(c.meaning.role is Role.SHAPE for c in rest)):
        return table
    zeros = np.zeros(len(table.lines))
    vectors = np.column_stack([table.reals(parts[k]) if k in parts else zeros for k in "xyz"])
    for row in np.flatnonzero(np.abs(np.hypot.reduce(vectors, axis=1) - 1) > 0.015)[:1]:
        if len(next(iter(parts.values())).name) <= 3:
            return table
        raise table.error(
            f"{names(parts.values())} is no unit vector; scale it to a length of 1", row
        )
    return _with_directions(table, list(parts.values()), vectors)


def _with_slopes(table: Table) -> Table:
    """An elevation angle or a dip tilts each direction out of the plan."""
    for column in (
        table.having(Role.ELEVATION, Role.UNKNOWN) if table.having(Role.DIRECTION) else ()
    ):
        word = re.match(r"elev|dip\b|incl|tilt|slope\b|pitch\b", fold(column.name))
        if not word or not column.has_numbers or (word[0] == "slope" and not has_azimuths(table)):
            continue
        unit = column.meaning.unit
        if word[0] == "elev" and unit not in ("deg", "rad") and "angle" not in fold(column.name):
            rivals = table.having(Role.HEIGHT) or [c for x, c in table.axes.items() if x == "z"]
            if rivals and not unit and has_azimuths(table) and column.keys != rivals[0].keys:
                raise table.error(
                    f"beside {rivals[0].name}, {column.name} may be a height or an angle; write "
                    "its unit after it, as in 'Elevation (deg)'"
                )
            continue
        slopes = table.reals(column) if unit == "rad" else np.radians(table.reals(column))
        if slopes.any() and (word[0] not in ("elev", "dip") or np.abs(slopes).max() > 1.571):
            raise table.error(
                f"{column.name} may tilt the sensors, but from what? Give 'Elevation (deg)', from "
                "-90 to 90 above the horizontal, or remove it"
            )
        vectors = np.zeros((len(slopes), 3))
        for row, pointing in enumerate(stated_pointings(table) or [Pointing("")] * len(slopes)):
            if (weights := pointing.weights) is None or weights[2:].any():
                if not slopes.any():
                    return replace(table, columns=[c for c in table.columns if c is not column])
                raise table.error(f"beside {column.name}, expected a direction in plan", row)
            vectors[row] = weights[:3] * np.cos(slopes[row])
        vectors[:, 2] = np.sin(slopes) * (-1 if word[0] == "dip" else 1)
        table.note(f"{column.name} is read as the angle to the horizontal")
        return _with_directions(table, [table.having(Role.DIRECTION)[0], column], vectors)
    return table


def _with_directions(table: Table, parts: list[Column], vectors: np.ndarray) -> Table:
    """One column in place of these."""
    name = " and ".join(column.name for column in parts)
    column = Column(name, list(map(label_of, vectors)), Meaning(Role.DIRECTION, "vector"))
    return replace(table, columns=[column, *(c for c in table.columns if c not in parts)])
