"""A floor table becomes a building here."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, as_numbers, check_choice
from jaxmodal._structures.building import rectangle
from jaxmodal._structures.line import FIXED_STATIONS, Structure
from jaxmodal.io._formats.variables import Variables
from jaxmodal.io._meaning import read_structure as stations
from jaxmodal.io._meaning.building.layout import Frame, frame_of, with_layout_marked
from jaxmodal.io._meaning.building.units import unit_of
from jaxmodal.io._meaning.loaded import LoadedBuilding, idle_notes
from jaxmodal.io._meaning.stated_heights import Heights, converted
from jaxmodal.io._tables import headers
from jaxmodal.io._tables.headers import METRES, Role
from jaxmodal.io._tables.sheets import open_file, tables_in
from jaxmodal.io._tables.table import Column, Table, names
from jaxmodal.io._words import fold

# Matched against the words of a name, whose unit may follow.
_INERTIA = re.compile(
    r"(?!cum).*(?:inertia|inertie|inercia|tragheit)"
    r"|(?:mmo?i|moi|[ij] ?(?:zz?|[0opm]|theta|cm)?|r ?z|rot(?:ational)? mass)\b"
)
_OF_AREA = re.compile(r"(?:m|in|ft)\^?4")
_CENTRE = r"(?:c ?o? ?[mg]|[cg]|(?:mass )?cent(?:er|re|roid)(?: of (?:mass|gravity))?)"
_CENTRE_OF = re.compile(
    rf"(?:([xyz]) ?(?:{_CENTRE}|(?<! )m)|{_CENTRE} ?([xyz]))(?: (?:in )?([a-z]+))?"
)


class _Floors(NamedTuple):
    """What a table says of the plan, by station. A station with no mass has NaN."""

    squared_radii: Float[np.ndarray, "stations"] | None = None
    centres: Float[np.ndarray, "stations 2"] | None = None
    unit: str | None = None
    inertia_origin: str = ""
    centres_origin: str = ""


def read_building(
    path: stations.FilePath,
    supports: str = "fixed-free",
    *,
    plan: ArrayLike | None = None,
    centre: ArrayLike | None = None,
    nodes: stations.FilePath | None = None,
    sheet: str | int | None = None,
    mass_from: str | int | None = None,
    axis: str | None = None,
    decimal: str | None = None,
    roof_first: bool = False,
) -> LoadedBuilding:
    """Read a building from a table of height, mass, inertia and the x and y of each floor's centre.

    The result is a `Building` with a `summary`, `notes` and a `unit`. Those and the other options
    are as for `read_structure`.

    Args:
        plan: The floors' sides along x and y. They give the corners and, if the table has none,
            the inertia of a uniform slab.
        centre: The middle of that plan and, if the table has none, the centres of mass.
    """
    check_choice("supports", supports, FIXED_STATIONS)
    frame, contents = frame_of(axis), open_file(Path(path), decimal)
    if not isinstance(contents, Variables):
        tests = _inertia_columns, lambda table: _centre_columns(table, frame)
        table = with_layout_marked(stations.structure_table(Path(path), contents, sheet, *tests))
    if isinstance(contents, Variables) or not table.has_header:
        line = stations.read_structure(
            path,
            supports,
            nodes=nodes,
            sheet=sheet,
            mass_from=mass_from,
            axis=axis,
            decimal=decimal,
            roof_first=roof_first,
        )
        return on_plan(str(path), line, plan, centre)

    centres = _centre_columns(table, frame)
    bare = replace(table, columns=[c for c in table.columns if c not in centres])
    places = stations.table_places(bare, tables_in(contents, but=table), nodes, frame.up, decimal)
    mass = stations.mass_column(bare, mass_from, None)
    floors = _floors(table, places.heights, places.unit, mass, centres)
    if unused := _unused(bare, mass):
        table.note(f"not used: {names(unused)}")
    table.notes.extend(
        idle_notes(table.source, nodes=nodes and not places.from_nodes, roof_first=roof_first)
    )
    line = stations.from_table(bare, places, mass, supports)
    added = len(line.heights) - len(np.unique(places.heights))  # a base that has no row
    radii, points = (x if x is None else np.insert(x, [0] * added, np.nan, 0) for x in floors[:2])
    floors = floors._replace(squared_radii=radii, centres=points)
    return on_plan(table.source, line, plan, centre, floors)


def has_inertia(path: Path) -> bool:
    """Whether some table in a file has a column of inertia."""
    contents = open_file(path)
    return not isinstance(contents, Variables) and any(map(_inertia_columns, tables_in(contents)))


def on_plan(
    source: str,
    line: Structure,
    plan: ArrayLike | None,
    centre: ArrayLike | None,
    floors: _Floors = _Floors(),  # noqa: B008
) -> LoadedBuilding:
    """The stations of a line as floors. `plan` and `centre` fill in what `floors` lack."""
    sides, middle = _pair("plan", plan), _pair("centre", centre)
    notes, squared_radii, centres = list(getattr(line, "notes", ())), *floors[:2]
    if sides is not None and sides.min() <= 0:
        raise InputError(f"plan must be two positive lengths, not {sides.tolist()}")
    if squared_radii is None:
        if sides is None:
            raise InputError(
                f"{source}: a building needs the inertia of its floors; give a column called "
                "inertia, or the sides of a floor, as with --plan 48x30"
            )
        squared_radii = sides @ sides / 12
    elif sides is not None:
        notes.append(f"{source}: the inertia is the table's, so --plan only places the corners")
    if centres is not None:
        known = ~np.isnan(centres[:, 0])
        along = [np.interp(line.heights, line.heights[known], x) for x in centres[known].T]
        centres = np.column_stack(along)
    elif middle is None:
        notes.append(f"{source}: the centres of mass are taken at plan (0, 0); --centre moves them")
    if line.mass.ndim > 1:
        raise InputError(f"{source}: a building needs a mass per floor, not a full matrix")

    inertia = line.mass * np.nan_to_num(squared_radii)
    centres = middle if centres is None else centres
    building = LoadedBuilding(line.heights, line.mass, inertia, centres, line.supports)
    if sides is not None:
        building.outline = rectangle(building.centre if middle is None else middle, sides)
    building.line, building.unit = line, getattr(line, "unit", None)
    building.plan_unit, building.notes = building.unit or floors.unit, tuple(notes)
    origins = [
        getattr(line, "summary", f"{source}: heights and equal masses"),
        f"inertia from {floors.inertia_origin or '--plan'}",
        *([] if centres is None else [f"centres from {floors.centres_origin or '--centre'}"]),
        f"radius of gyration {building.radius:.4g} {building.plan_unit or ''}".strip(),
    ]
    building.summary = "; ".join(origins)
    return building


def _floors(
    table: Table, heights: Heights, unit: str | None, mass: Column | None, centres: list[Column]
) -> _Floors:
    """Rows at one height are parts of one rigid floor."""
    station = np.unique(heights, return_inverse=True)[1]
    weights = np.ones(len(station)) if mass is None else np.nan_to_num(table.numbers(mass).real)
    carries = weights > 0

    def carried(column: Column) -> np.ndarray:
        """A row with no mass may be blank."""
        values, part = np.zeros(len(station)), table.rows(carries)
        values[carries] = part.reals(part.columns[table.columns.index(column)])
        return values

    def mean(values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.bincount(station, weights * values) / np.bincount(station, weights)

    found, spread = _Floors(unit=unit), np.zeros(())
    if centres and carries.any():
        units = [_length_unit(table, column, unit) for column in centres]
        unit = unit or units[0]
        points = [converted(carried(c), x, unit) for c, x in zip(centres, units, strict=True)]
        spread = mean(np.sum([(x - np.nan_to_num(mean(x))[station]) ** 2 for x in points], axis=0))
        found = _Floors(None, np.column_stack([mean(x) for x in points]), unit, "", names(centres))
    columns = _inertia_columns(table)
    if len(columns) > 1:
        raise table.error(f"{names(columns)} could each be the inertia; keep the one about z")
    if not columns or mass is None:
        return found
    inertia = carried(columns[0])
    for row in np.flatnonzero(inertia < 0)[:1]:
        raise table.error(f"{columns[0].name} is negative ({inertia[row]:g})", row)
    factor, unit = _inertia_factor(table, columns[0], mass, unit)
    radii = mean(factor * inertia / np.where(carries, weights, 1)) + spread
    if not (radii > 0).any():
        table.note(f"{columns[0].name} is zero everywhere, and is not used")
        return found
    return found._replace(squared_radii=radii, unit=unit, inertia_origin=repr(columns[0].name))


def _inertia_factor(
    table: Table, inertia: Column, mass: Column, unit: str | None
) -> tuple[float, str | None]:
    """From inertia over mass to a squared length in the plan's unit; and that unit."""
    ours, theirs = unit_of(inertia), unit_of(mass)
    if ours is None or ours.length is None:
        return 1.0, unit
    unit = unit or ours.length
    if theirs is None:
        table.note(f"{mass.name} has no unit, and is taken to be in that of {inertia.name}")
        return (METRES[ours.length] / METRES[unit]) ** 2, unit
    if ours.power - theirs.power != 2:
        raise table.error(
            f"the unit of {inertia.name} is not that of {mass.name} times a length squared"
        )
    factor = ours.size / theirs.size / METRES[unit] ** 2
    if not np.isclose(factor, 1):
        table.note(f"{inertia.name} is multiplied by {factor:.6g}, to suit the unit of {mass.name}")
    return factor, unit


def _inertia_columns(table: Table) -> list[Column]:
    return [
        column
        for column in table.having(Role.UNKNOWN, Role.SHAPE)
        if _INERTIA.match(_words(column))
        and column.meaning.mode is None
        and not _OF_AREA.search(fold(column.name + column.unit_text))
    ]


def _centre_columns(table: Table, frame: Frame) -> list[Column]:
    """Those named as a centre of mass, or else plain coordinates."""
    named = {}
    for column in table.having(Role.UNKNOWN, Role.COORDINATE):
        found = _CENTRE_OF.fullmatch(_words(column))
        if found and (found[3] is None or headers.unit_of(found[3]) in METRES):
            named[found[1] or found[2]] = column
    columns = frame.coordinates(table) | named
    chosen = [columns[axis] for axis in frame.plan if axis in columns]
    if len(chosen) == 1:
        raise table.error(
            f"{names(chosen)} needs the centre's other coordinate; if it is the height, give --axis"
        )
    return chosen


def _length_unit(table: Table, column: Column, of_heights: str | None) -> str | None:
    words = re.findall(r"[^\W\d_]+", fold(column.unit_text or column.name))
    if not column.unit_text and re.fullmatch(r"[xyz][ _]?cm", fold(column.name)):
        if column.meaning.unit and of_heights != "cm":
            table.note(f"in {column.name}, cm is taken for the centre of mass, not for centimetres")
        return None
    unit = headers.unit_of(words[-1]) if words else ""
    return unit if unit in METRES else None


def _unused(table: Table, mass: Column | None) -> list[Column]:
    """Columns of numbers that we do not know, unless the table is a program's own."""
    used = [mass, *_inertia_columns(table)]
    unknown = [c for c in table.having(Role.UNKNOWN) if c not in used and not c.unit_text]
    return [
        c
        for c in unknown
        if any(label[-1:].isdecimal() and not label[:1].isalpha() for label in c.labels)
    ]


def _words(column: Column) -> str:
    """A name in lower case, without what is in brackets."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*", "", fold(column.name))))


def _pair(name: str, values: ArrayLike | None) -> Float[np.ndarray, "2"] | None:
    pair = None if values is None else as_numbers(name, values)
    if pair is not None and pair.shape != (2,):
        raise InputError(f"{name} must be two numbers, for x and y, not {values!r}")
    return pair
