"""Any table or mass matrix becomes a structure here."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxmodal._errors import check_choice
from jaxmodal._structures.line import FIXED_STATIONS
from jaxmodal.io._formats.cells import is_missing
from jaxmodal.io._formats.variables import Variables
from jaxmodal.io._meaning import mass_matrix
from jaxmodal.io._meaning.heights import Context, node_tables, of_stations
from jaxmodal.io._meaning.inferences import peak
from jaxmodal.io._meaning.loaded import FilePath, Heights, Listing, LoadedStructure, built_structure
from jaxmodal.io._meaning.names import BASE, naming_columns
from jaxmodal.io._notes import idle_notes, summary, told
from jaxmodal.io._open import Sheets, choose_table, open_file, tables_in
from jaxmodal.io._programs.csi import with_masses
from jaxmodal.io._tables.directions import checked_axis, checked_direction
from jaxmodal.io._tables.headers import NAMING, Role
from jaxmodal.io._tables.table import Column, Table, names
from jaxmodal.io._words import firsts, fold, key

_PLACING = (Role.ELEVATION, Role.HEIGHT, Role.COORDINATE)


def read_structure(
    path: FilePath,
    supports: str = "fixed-free",
    *,
    nodes: FilePath | None = None,
    direction: str | None = None,
    sheet: str | int | None = None,
    mass_from: str | int | None = None,
    axis: str | None = None,
    decimal: str | None = None,
    roof_first: bool = False,
) -> LoadedStructure:
    """Read a structure from a table of heights and masses, or from a mass matrix.

    The result is a `Structure` that also has a `summary` of what was read, `notes` on what was
    assumed, and the `unit` of its heights if the file states one. A fixed base that has no row
    is added at 0.

    Args:
        path: A text table, a workbook, or a Matrix Market, Abaqus, MATLAB, NumPy or UFF file.
        supports: As for `Structure`.
        nodes: A table of the heights of named storeys or joints, or of a matrix's rows.
        direction: "x", "y" or "z", where the mass differs by direction.
        sheet: A sheet's name, or its number from 1.
        mass_from: The column (by name, or by number from 1) or the variable that is the mass.
        axis: Which of the coordinates "x", "y" and "z" is the height.
        decimal: "point" or "comma", where a number such as 1,234 could mean either.
        roof_first: The rows of a mass vector or matrix run from the top down.

    Raises:
        InputError: The file cannot be read, or could be read in more than one way.
    """
    check_choice("supports", supports, FIXED_STATIONS)
    direction, axis = checked_direction(direction), checked_axis(axis)
    contents = open_file(Path(path), decimal)
    context, has_text = Context(None, axis, nodes=node_tables(nodes, decimal)), False
    found: Table | mass_matrix.MassArray
    if isinstance(contents, Variables):
        found = mass_matrix.mass_array(contents, mass_from, direction)
    else:
        table, others = structure_table(Path(path), contents, sheet)
        context, has_text = replace(context, others=others), table.has_text
        found = table if mass_from else mass_matrix.as_matrix(table) or table
    if isinstance(found, mass_matrix.MassArray):
        heights = mass_matrix.array_heights(found, context)
        structure = mass_matrix.from_array(found, supports, heights, roof_first)
    else:
        table = found if found.has_header else _by_position(found, mass_from)
        heights = of_stations(table, context)
        structure = from_table(table, heights, mass_column(table, mass_from, direction), supports)
    idle = idle_notes(
        found.source,
        structure_sheet=sheet is not None and isinstance(contents, Variables),
        roof_first=roof_first and (isinstance(found, Table) or found.nodes),
        nodes=nodes and not (heights and heights.from_nodes),
        axis=axis and not (heights and heights.axis == axis),
        decimal=decimal and not has_text,
    )
    structure.notes = told([*found.notes, *idle])
    return structure


def structure_table(
    path: Path, sheets: Sheets, wanted: str | int | None, *preferred: Callable[[Table], object]
) -> tuple[Table, list[Table]]:
    """The table of stations, and the others. Of those with a mass, one that passes a test wins."""

    def has_mass(table: Table) -> object:
        return with_masses(table).having(Role.MASS) and table.having(*_PLACING, *NAMING)

    def has_only_places(table: Table) -> object:
        return table.having(*_PLACING, *NAMING) and not table.having(Role.SHAPE, Role.MODE)

    tests = [lambda table, test=test: has_mass(table) and test(table) for test in preferred]
    table = choose_table(path, sheets, wanted, "structure_sheet", *tests, has_mass, has_only_places)
    return with_masses(table), tables_in(sheets, but=table)


def _by_position(table: Table, mass_from: str | int | None) -> Table:
    if len(table.columns) != 2 and not mass_from:
        raise table.error(
            f"there is no header, and {len(table.columns)} columns are neither heights and masses "
            "nor a square matrix; add a header, or give the mass's column with --mass-from"
        )
    table.note(
        f"there is no header, so column 1 is the height and column {mass_from or 2} the mass"
    )
    heights, mass, *rest = table.columns
    columns = [heights.meant(role=Role.ELEVATION), mass.meant(role=Role.MASS), *rest]
    return replace(table, columns=columns)


def mass_column(table: Table, mass_from: str | int | None, direction: str | None) -> Column | None:
    """The column of masses, or None if the table says nothing of mass."""
    if mass_from:
        return table.column(mass_from)
    columns = table.having(Role.MASS)
    if not columns:
        unknown = [c for c in table.having(Role.UNKNOWN) if c.has_numbers]
        lists_nodes = re.search("coordinates|definitions|data|geometry", fold(table.title))
        if (unknown and not lists_nodes) or table.having(Role.SHAPE):
            raise table.error(
                f"no column is called mass; the columns are {names(table.columns)}. Name the one "
                "that is with --mass-from"
            )
        table.note("no column is called mass, so the mass per unit length is taken as uniform")
        return None
    along = [c for c in columns if c.meaning.direction == direction]
    columns = along or [c for c in columns if c.meaning.direction is None] or columns
    if direction and not along and columns[0].meaning.direction:
        table.note(f"no mass is given for direction {direction}, so that of another is used")
    moving = [c for c in columns if peak(table.numbers(c))] or columns
    if len(moving) > 1 and not all(_is_proportional(table, moving[0], c) for c in moving[1:]):
        option = "--mass-from" if along or not moving[0].meaning.direction else "--direction"
        raise table.error(f"{names(moving)} are different masses; choose one with {option}")
    return moving[0]


def _is_proportional(table: Table, a: Column, b: Column) -> bool:
    """Only the distribution of mass matters, so weight serves as well as mass."""
    first, second = np.nan_to_num(table.numbers(a)), np.nan_to_num(table.numbers(b))
    return np.allclose(first / (peak(first) or 1), second / (peak(second) or 1), rtol=1e-3, atol=0)


def from_table(
    table: Table, places: Heights, column: Column | None, supports: str
) -> LoadedStructure:
    """A station at each height, with the mass in `column`."""
    heights, station = np.unique(places.values, return_inverse=True)
    is_base = np.zeros(len(station), dtype=bool)
    for named in (*naming_columns(table), *table.having(*_PLACING)):
        is_base |= [bool(x[:1].isalpha() and BASE.fullmatch(key(x))) for x in named.labels]
    if len(heights) < len(station):
        _check_shared_heights(table, places.values)

    mass = None
    if column is not None:
        # A support's mass plays no part, so people leave it blank.
        is_support = np.isin(station, np.arange(len(heights))[list(FIXED_STATIONS[supports])])
        is_support &= (station > 0) | is_base | (places.values <= 0)
        cells = [
            0.0 if fixed and is_missing(x) else x
            for x, fixed in zip(column.cells, is_support, strict=True)
        ]
        values = table.reals(replace(column, cells=cells))
        for row in np.flatnonzero(values < 0)[:1]:
            raise table.error(f"{column.name} is negative ({column.labels[row]})", row)
        mass = np.bincount(station, values)

    if (base := _missing_base(table, places, is_base, supports)) is not None:
        heights, mass = np.append(base, heights), None if mass is None else np.append(0.0, mass)
    is_spread = column is not None and column.meaning.part == "spread"
    if is_spread and mass is not None and len(heights) > 1:
        table.note("the mass is per unit length, and is lumped at the stations")
        mass = mass * np.convolve(np.diff(heights), [0.5, 0.5])
    structure = built_structure(table.source, heights, mass, supports, places.unit)
    structure._listing = Listing(replace(table, columns=[]), naming_columns(table), places)
    labels = table.having(Role.FLOOR) or table.having(Role.NAME)[: len(heights) >= len(station)]
    for named in (c for c in labels[:1] if repr(c.name) != places.origin or places.floor_column):
        by_height = dict(zip(places.values.tolist(), named.labels, strict=True))
        structure.names = tuple(by_height.get(height, "") for height in heights.tolist())
    origin = "the spacing, as uniform" if column is None else repr(column.name)
    structure.summary = summary(table.source, {"heights": places.origin, "mass": origin})
    return structure


def _missing_base(
    table: Table, places: Heights, is_base: np.ndarray, supports: str
) -> float | None:
    """The height of a fixed base that has no row."""
    lowest = places.values.min()
    if not FIXED_STATIONS[supports]:
        return None
    if not is_base.any() and places.base is not None and places.base < lowest:
        table.note(f"the base has no row, and is added at its elevation of {places.base:g}")
        return places.base
    if not is_base.any() and lowest > 0 and places.base != lowest:
        table.note("no row is at height 0 or called Base, so a fixed base is added at 0")
        if lowest > np.ptp(places.values) > 0:
            table.note(
                f"that makes the first storey {lowest:g} tall, more than all the others; if "
                "the heights are above a site datum, label the base's row Base in a Storey column"
            )
        return 0.0
    if lowest and not is_base[places.values == lowest].any():
        table.note(f"the lowest row, at {lowest:g}, is taken as the fixed base")
    return None


def _check_shared_heights(table: Table, heights: np.ndarray) -> None:
    """Several joints may share a height. A row that is given twice is a mistake."""
    joints = [column for column in naming_columns(table) if column.meaning.role is not Role.FLOOR]
    towers = [column for column in joints if fold(column.name) in ("tower", "building", "model")]
    for column in (*table.having(Role.DIRECTION, Role.CASE), *towers):
        if len(set(column.labels)) > 1:
            raise table.error(f"a height has masses for several of {column.name!r}; keep one")
    # Under "Height", a repeated number is more likely that of a storey than of two joints.
    identities = [] if table.having(Role.HEIGHT) else [column.labels for column in joints]
    first = firsts(zip(heights.tolist(), *identities, strict=True))
    for row in np.flatnonzero(first != np.arange(len(first)))[:1]:
        raise table.error(
            f"height {heights[row]:g} is already on line {table.lines[first[row]]}; each station "
            "needs one row, with its height above the base (call a column of storey heights "
            "'Storey height')",
            row,
        )
    table.note(
        f"rows at one height, which differ in {names(joints)}, are one station with the sum of "
        "their masses"
    )
