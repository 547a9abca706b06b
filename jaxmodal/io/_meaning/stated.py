"""The heights that a table states itself: which column has them, and what its cells mean."""

import re

import numpy as np
from jaxtyping import Float

from jaxmodal._structures.line import Structure
from jaxmodal._structures.stations import nearest_stations
from jaxmodal.io._formats.cells import is_missing, is_number
from jaxmodal.io._meaning import inferences
from jaxmodal.io._meaning.loaded import Heights, stations_of
from jaxmodal.io._meaning.names import BASE
from jaxmodal.io._tables.headers import NAMING, Role, converted
from jaxmodal.io._tables.table import Column, Table, names
from jaxmodal.io._words import key

_ROOF = re.compile(r"roof(?:level)?|rf|top|tip")
_FLOOR = re.compile(r"(?:storey|floor|level|lvl|fl?|l|s)?(\d{1,6})(?:st|nd|rd|th)?(?:floor|f)?")
_ROUNDING = 0.01  # of the largest height: what it may put between metres and feet


def height_column(
    table: Table, axis: str | None, has_plan: bool = False, structure: Structure | None = None
) -> Column | None:
    """The first of these that the table has. With `has_plan`, no coordinate but `axis` will do."""
    axes = [c for c in table.having(Role.COORDINATE) if c.has_numbers]
    floors = table.having(Role.FLOOR)
    heights = table.having(Role.HEIGHT)
    for found in (
        [c for c in axes if c.meaning.direction == axis],
        table.having(Role.ELEVATION),
        [c for c in floors if c.length_unit],  # "Level (m)"
        heights and heights + [c for c in axes if c.meaning.direction == "z" and not has_plan],
    ):
        if found:
            return _only(table, found)
    if not has_plan and (column := inferences.upright_axis(table, axes, structure)):
        return _only(table, [c for c in axes if c.meaning.direction == column.meaning.direction])
    levels = [c for c in floors if "level" in key(c.name) and len(floors) > 1]  # beside "Storey"
    positions = [c for c in table.having(Role.POSITION) if inferences.climbs(table, c, structure)]
    found = [c for c in levels[-1:] or positions if c.has_numbers]
    found = found or [c for c in table.having(Role.COORDINATE) if _is_spoilt(c)]
    return _only(table, found) if found else None


def stated_heights(table: Table, axis: str | None, has_plan: bool = False) -> Heights | None:
    """Those of a table of stations or nodes."""
    if column := height_column(table, axis, has_plan):
        heights = read_heights(table, column)
        if column.meaning.role is Role.HEIGHT and _rises(table, heights) is False:
            raise table.error(
                f"{column.name} does not rise with {table.having(Role.FLOOR)[0].name}; if it is "
                "the height of each storey, call it 'Storey height', and otherwise 'Elevation'"
            )
        return heights
    return next((_added_up(table, c) for c in table.having(Role.STOREY_HEIGHT)), None)


def read_heights(table: Table, column: Column, structure: Structure | None = None) -> Heights:
    """The numbers in a column of heights, where "Base" and "Roof" stand for the ends."""
    cells, unit = list(column.cells), column.length_unit
    ends = None if structure is None else stations_of(structure, unit)[[0, -1]]
    for row in (row for row, cell in enumerate(cells) if isinstance(cell, str)):
        label = column.labels[row]
        if label and not label[0].isalpha():
            continue
        words = [key(label)] if label else [c.keys[row] for c in table.having(*NAMING)]
        if any(map(BASE.fullmatch, words)):
            cells[row] = 0.0 if ends is None else ends[0]
        elif _ROOF.fullmatch(key(label)):
            if ends is None:
                raise table.error(f"the height of {label!r} is not known; write it instead", row)
            cells[row] = ends[1]
    values = table.reals(Column(column.name, cells, column.meaning))
    if column.meaning.role is Role.FRACTION and structure is not None:
        return Heights(_along(table, column, values, structure), origin=repr(column.name))
    axis = column.meaning.direction if column.meaning.role is Role.COORDINATE else None
    return Heights(values, unit, repr(column.name), axis, table.base)


def floor_numbers(
    table: Table, column: Column, roof: float | None = None
) -> Float[np.ndarray, "rows"] | None:
    """The numbers in labels such as 3, "Storey 3" and "Base", or None if one has no number.

    Without `roof`, "Roof" is the floor above the highest.
    """
    numbers = np.empty(len(table.lines))
    for row, (cell, name) in enumerate(zip(column.cells, column.keys, strict=True)):
        if is_number(cell):
            numbers[row] = table.number(column, row).real
        elif is_missing(cell):
            raise table.error(f"{column.name} is empty; every row needs one", row)
        elif found := _FLOOR.fullmatch(name):
            numbers[row] = int(found[1])
        elif BASE.fullmatch(name) or name == "g":
            numbers[row] = 0
        elif _ROOF.fullmatch(name):
            numbers[row] = np.nan
        else:
            return None
    is_roof = np.isnan(numbers)
    if is_roof.any() and roof is None:
        floors = np.unique(numbers[~is_roof & (numbers != 0)])
        if not np.array_equal(floors, np.arange(1, len(floors) + 1)):
            return None
        roof = len(floors) + 1
    return np.where(is_roof, roof or 0, numbers)


def _only(table: Table, columns: list[Column]) -> Column:
    """One of several columns of heights, if they agree."""
    first, *others = columns
    for other in (c for c in others if c.labels != first.labels):
        ours = read_heights(table, first).values
        theirs = converted(read_heights(table, other).values, other.length_unit, first.length_unit)
        rounding = _ROUNDING if other.length_unit != first.length_unit else 0
        if np.abs(ours - theirs).max() > rounding * np.abs(ours).max():
            raise table.error(
                f"{names(columns)} could each be the height; rename one, or for mode shapes use "
                "--heights-from"
            )
    return first


def _is_spoilt(column: Column) -> bool:
    """A Z of cells such as "3 yd", which reading it will name."""
    return column.meaning.direction == "z" and column.text[:1].isdigit() and not column.has_numbers


def _numbering(table: Table) -> np.ndarray | None:
    floors = [c for c in table.having(Role.FLOOR)[:1] if all(c.labels)]
    return floor_numbers(table, floors[0]) if floors else None


def _rises(table: Table, heights: Heights) -> bool | None:
    """Whether each floor is higher than the one before, if they are numbered."""
    if (numbers := _numbering(table)) is None:
        return None
    order = np.argsort(numbers)
    return not ((np.diff(numbers[order]) > 0) & (np.diff(heights.values[order]) <= 0)).any()


def _added_up(table: Table, column: Column) -> Heights:
    """Elevations from the height of each storey."""
    each, numbers = read_heights(table, column), _numbering(table)
    if numbers is None or (np.diff(np.sort(numbers)) != 1).any():
        raise table.error(
            f"{column.name} can be added up only beside a column that numbers every storey; add "
            "one, or if these are heights above the base, call it 'Elevation'"
        )
    rises = each.values[each.values > 0]
    if _rises(table, each) and len(rises) > 2 and rises.max() > 2 * rises.min():
        raise table.error(
            f"{column.name} grows with every storey, from {rises.min():g} to {rises.max():g}; if "
            "these are heights above the base, call it 'Elevation', and if not, add such a column"
        )
    table.note(f"{column.name} is that of each storey, and is added up from 0 at the base")
    order, elevations = np.argsort(numbers), np.empty(len(numbers))
    elevations[order] = np.round(np.cumsum(each.values[order]), 10)
    return Heights(elevations, each.unit, f"the sum of {column.name!r}")


def _along(table: Table, column: Column, fractions: np.ndarray, structure: Structure) -> np.ndarray:
    """Fractions of the length as heights. One that is a station's, but rounded, is that one's."""
    for row in np.flatnonzero((fractions < 0) | (fractions > 1))[:1]:
        raise table.error(f"{column.name} is {fractions[row]:g}; expected 0 to 1", row)
    stations = structure.normalize(structure.heights)
    nearest, _ = nearest_stations(stations, fractions)
    decimals = max(3, *(len(re.sub(r"^[^.,]*.?", "", label)) for label in column.labels))
    is_rounded = np.abs(stations[nearest] - fractions) <= 0.51 * 10.0**-decimals
    table.note(f"{column.name} is read as a fraction of the structure's length")
    between = structure.heights[0] + fractions * np.ptp(structure.heights)
    return np.where(is_rounded, structure.heights[nearest], between)
