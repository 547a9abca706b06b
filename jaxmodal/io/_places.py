"""Where the rows of a table are: by their heights, their floor numbers or their names."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import InputError
from jaxmodal._structure import Structure
from jaxmodal.io._headers import METRES, Role, fold
from jaxmodal.io._loaded import Directory
from jaxmodal.io._numbers import is_missing, is_number
from jaxmodal.io._table import Column, Table, listed, names

Heights = Float[np.ndarray, "rows"]

NAMING_ROLES = (Role.FLOOR, Role.NAME, Role.SENSOR, Role.POSITION)
_BASE = re.compile(r"(?:fixed)?base(?:level)?|ground(?:floor|level)?|gf|foundation")
_ROOF = re.compile(r"roof(?:level)?|rf|top|tip")
_NUMBERED_FLOOR = re.compile(
    r"(?:storey|floor|level|lvl|fl?|l|s)?(\d{1,6})(?:st|nd|rd|th)?(?:floor)?"
)
_SAME_PLACE = 1e-6  # of the structure's length


class Places(NamedTuple):
    """The height of each row. NaN marks a row that the user's table of nodes leaves out."""

    heights: Heights
    unit: str | None = None
    floor_column: str = ""


class _Match(NamedTuple):
    """A column of names as one directory places it. The lowest rank is the most believable."""

    rank: tuple[bool, ...]
    column: Column
    directory: Directory
    heights: Heights
    missing: list[str]


def key(label: str) -> str:
    """A name in the form in which it is compared: "Story 01" and "storey1" are the same."""
    text = re.sub(r"[\s_']", "", fold(label)).replace("story", "storey")
    return re.sub(r"(?<![\d.,])0+(?=\d)|(?<=\d)\.0+$", "", text)


def is_base(label: str) -> bool:
    return bool(_BASE.fullmatch(key(label)))


def converted(heights: Heights, unit: str | None, wanted: str | None) -> Heights:
    """Heights in another unit, where both units are known."""
    if unit is None or wanted is None or unit == wanted:
        return heights
    # Rounded, so that 4400 mm is the very number that "4.4" m is.
    return np.array([float(f"{x:.14g}") for x in heights * METRES[unit] / METRES[wanted]])


def nearest(stations: Float[np.ndarray, "stations"], heights: Heights) -> np.ndarray:
    """For each height, the index of the ascending station that it is at, or -1."""
    tolerance = _SAME_PLACE * (np.ptp(stations) or abs(stations[0]))
    index = np.searchsorted((stations[1:] + stations[:-1]) / 2, heights)
    return np.where(np.abs(stations[index] - heights) <= tolerance, index, -1)


def height_column(table: Table, axis: str | None = None) -> Column | None:
    """The column of heights, if the table has one."""
    coordinates = [c for c in table.having(Role.COORDINATE) if _holds_heights(c)]
    if axis is not None and (along := [c for c in coordinates if c.meaning.direction == axis]):
        return along[0]
    levels = [c for c in table.having(Role.FLOOR) if c.meaning.unit in METRES]
    for found in (table.having(Role.ELEVATION), levels):
        if found:
            return _only(table, found)
    if found := table.having(Role.HEIGHT):
        column = _only(table, found)
        # Beside Z, a height that repeats is that of each storey.
        rivals = [c for c in coordinates if c.meaning.direction == "z"]
        return max([column, *rivals], key=lambda c: len(set(c.labels)))
    if coordinates:
        return _longest_axis(table, coordinates)
    found = [c for c in table.having(Role.POSITION) if _holds_heights(c)]
    return _only(table, found) if found else None


def read_heights(table: Table, column: Column, structure: Structure | None = None) -> Places:
    """The numbers in a column of heights, where "Base" and "Roof" stand for the ends."""
    unit = column.meaning.unit if column.meaning.unit in METRES else None
    ends = None if structure is None else structure.heights[[0, -1]]
    if ends is not None:
        ends = converted(ends, getattr(structure, "unit", None), unit)
    cells = list(column.cells)
    for row, label in enumerate(column.labels):
        if label[:1].isalpha() and is_base(label):
            cells[row] = 0.0 if ends is None else ends[0]
        elif label[:1].isalpha() and _ROOF.fullmatch(key(label)):
            if ends is None:
                raise table.error(f"the height of {label!r} is not known; write it instead", row)
            cells[row] = ends[1]
    return Places(table.reals(Column(column.name, cells, column.meaning)), unit)


def floor_numbers(table: Table, column: Column, roof: float | None = None) -> Heights | None:
    """The numbers in labels such as 3, "Storey 3" and "Base", or None if one has no number.

    Without `roof`, "Roof" is the floor above the highest.
    """
    numbers = np.empty(len(table.lines))
    for row, (cell, label) in enumerate(zip(column.cells, column.labels, strict=True)):
        if is_number(cell):
            numbers[row] = table.number(column, row).real
        elif is_missing(cell):
            raise table.error(f"{column.name} is empty; every row needs one", row)
        elif found := _NUMBERED_FLOOR.fullmatch(key(label)):
            numbers[row] = int(found[1])
        elif is_base(label) or key(label) == "g":
            numbers[row] = 0
        elif _ROOF.fullmatch(key(label)):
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


def stated_places(table: Table, axis: str | None = None) -> Places | None:
    """The heights that a table of stations or nodes states itself, if it does."""
    column = height_column(table, axis)
    is_etabs = bool(re.match(r"store?y (?:definitions|data)", fold(table.title)))
    if column is None or (column.meaning.role is Role.HEIGHT and is_etabs):
        storeys = table.having(Role.STOREY_HEIGHT, Role.HEIGHT)
        return _stacked(table, storeys[0], top_first=is_etabs) if storeys else None
    return read_heights(table, column)


def directories_of(table: Table, places: Places) -> list[Directory]:
    """A directory for each column whose names each stand for one height."""
    found = []
    for column in naming_columns(table):
        heights: dict[str, float] = {}
        for label, height in zip(column.labels, places.heights, strict=True):
            if label and heights.setdefault(key(label), height) != height:
                break
        else:
            role = column.meaning.role
            found.append(Directory(table.source, key(column.name), role, heights, places.unit))
    return found


def directories_in(tables: Iterable[Table], axis: str | None) -> list[Directory]:
    """The directories of those tables that list nodes or storeys with their heights."""
    return [
        directory
        for table in tables
        if naming_columns(table) and (places := stated_places(table, axis))
        for directory in directories_of(table, places)
    ]


def naming_columns(table: Table) -> list[Column]:
    """The columns of names, which include any column of words that we do not know."""
    unknown = [c for c in table.having(Role.UNKNOWN) if not any(map(is_number, c.cells))]
    return [c for c in (*table.having(*NAMING_ROLES), *unknown) if any(c.labels)]


def look_up(
    table: Table, directories: Sequence[Directory], *, supplied: bool, partly: bool = False
) -> Places | None:
    """The heights of a table's names, or None if no directory is about them.

    Args:
        supplied: The user gave the directories for this purpose, so that numbers match even
            if one column calls them nodes and the other sensors.
        partly: A directory of only some of the rows chooses those.
    """
    matches = [
        match
        for column in naming_columns(table)
        for directory in directories
        if (match := _match(column, directory, supplied))
    ]
    if not matches:
        return None
    best = min(matches, key=lambda match: match.rank)
    column, directory, missing = best.column, best.directory, best.missing
    if missing and not supplied and all(map(is_number, missing)):
        return None  # they may be heights
    if missing and not (partly and set(directory.heights) <= set(map(key, column.labels))):
        raise table.error(
            f"{column.name} {listed(missing)} has no height in {directory.source}",
            column.labels.index(missing[0]),
        )
    for other in matches:
        if other.rank == best.rank and not np.array_equal(
            other.heights, best.heights, equal_nan=True
        ):
            raise table.error(
                f"its names match {directory.source} in more than one way; give the columns that "
                "belong together the same header in both"
            )
    if missing:
        table.note(f"left out {column.name} {listed(missing)}: not in {directory.source}")
    return Places(best.heights, directory.unit)


def unplaced(table: Table) -> InputError:
    """The error for a table whose rows have no heights."""
    if naming := table.having(*NAMING_ROLES):
        return table.error(
            f"{naming[0].name} {listed(dict.fromkeys(naming[0].labels), 3)} have no known height; "
            "give a table of these names and their heights with --nodes"
        )
    return table.error(
        f"no column is called height, elevation, z or storey; the columns are "
        f"{names(table.columns)}. Rename one, or for mode shapes use --heights-from or --heights"
    )


def _match(column: Column, directory: Directory, supplied: bool) -> _Match | None:
    keys = {label: key(label) for label in dict.fromkeys(column.labels)}
    is_alike = directory.role is column.meaning.role
    if not (supplied or is_alike) and any(map(is_number, keys)):
        return None
    known = _with_aliases(directory, column, is_whole=not supplied)
    if not any(name in known for name in keys.values()):
        return None
    base = min(0.0, *known.values())
    heights = {x: known.get(name, base if is_base(x) else np.nan) for x, name in keys.items()}
    missing = [label for label, height in heights.items() if np.isnan(height)]
    rank = bool(missing), directory.column != key(column.name), not is_alike
    return _Match(rank, column, directory, np.array([heights[x] for x in column.labels]), missing)


def _with_aliases(directory: Directory, column: Column, is_whole: bool) -> dict[str, float]:
    """Among storeys, "Storey 3" is also "3", and the highest of a whole building is its roof."""
    if not directory.role is column.meaning.role is Role.FLOOR or not directory.heights:
        return directory.heights
    aliases = {"roof": max(directory.heights.values())} if is_whole else {}
    for name, height in directory.heights.items():
        if found := re.fullmatch(r"(?:storey|floor|level)?(\d+)", name):
            aliases |= {word + found[1]: height for word in ("", "storey", "floor", "level")}
    return aliases | directory.heights


def _stacked(table: Table, column: Column, top_first: bool) -> Places:
    """Elevations from the height of each storey."""
    places = read_heights(table, column)
    steps = np.diff(places.heights)
    rises = places.heights[places.heights > 0]
    is_sorted = (steps > 0).all() or (steps < 0).all()
    if not top_first and is_sorted and len(rises) > 2 and rises.max() > 2 * rises.min():
        return places  # elevations, whatever the header says
    floors = [floor_numbers(table, c) for c in table.having(Role.FLOOR)]
    order = np.arange(len(table.lines))[::-1]
    if not top_first:
        if not floors or floors[0] is None or (np.diff(np.sort(floors[0])) != 1).any():
            raise table.error(
                f"{column.name} can be added up only beside a column that numbers every storey; "
                "add one, or a column of elevations"
            )
        order = np.argsort(floors[0])
    table.note(f"{column.name} is that of each storey, and is added up from 0 at the base")
    elevations = np.empty(len(order))
    elevations[order] = np.round(np.cumsum(places.heights[order]), 10)
    return Places(elevations, places.unit)


def _holds_heights(column: Column) -> bool:
    return any(map(is_number, column.cells))


def _only(table: Table, columns: list[Column]) -> Column:
    """One of several columns of heights, if they are the same but for their units."""
    units = {column.meaning.unit for column in columns}
    in_other_units = len(units) == len(columns) and units <= METRES.keys()
    if not in_other_units and any(column.labels != columns[0].labels for column in columns):
        raise table.error(
            f"{names(columns)} could each be the height; rename one, or for mode shapes use "
            "--heights-from"
        )
    return columns[0]


def _longest_axis(table: Table, coordinates: list[Column]) -> Column:
    """The axis along which the nodes lie, or else Z."""
    if len(coordinates) == 1:
        return coordinates[0]
    extents = {column: np.ptp(read_heights(table, column).heights) for column in coordinates}
    longest = max(coordinates, key=lambda c: (extents[c], c.meaning.direction))
    across = max(
        (extents[c] for c in coordinates if c.meaning.direction != longest.meaning.direction),
        default=0,
    )
    if across > 0.1 * extents[longest] and longest.meaning.direction != "z":
        raise table.error(
            f"the nodes spread along several of {names(coordinates)}; say with --axis which is "
            "the height"
        )
    # SAP2000 lists local and global coordinates.
    along = [c for c in coordinates if c.meaning.direction == longest.meaning.direction]
    column = next((c for c in along if "global" in fold(c.name)), along[0])
    if across:
        table.note(f"{column.name} is taken as the height; --axis changes that")
    return column
