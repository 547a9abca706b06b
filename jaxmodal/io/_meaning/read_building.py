"""A floor table becomes a building here."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, as_numbers, check_choice
from jaxmodal._structures.line import FIXED_STATIONS, Structure
from jaxmodal._structures.plans import rectangle
from jaxmodal.io._formats.cells import LARGEST
from jaxmodal.io._formats.variables import Variables
from jaxmodal.io._meaning import read_structure as stations
from jaxmodal.io._meaning import units
from jaxmodal.io._meaning.heights import Context, node_tables, of_stations
from jaxmodal.io._meaning.join import plan_columns, with_layout
from jaxmodal.io._meaning.loaded import FilePath, Heights, LoadedBuilding, LoadedStructure
from jaxmodal.io._notes import idle_notes, told
from jaxmodal.io._open import open_file, tables_in
from jaxmodal.io._tables.directions import Frame
from jaxmodal.io._tables.headers import METRES, Role, converted, unit_of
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


_SIDES = re.compile(r"(?:floor |plan )?(width|depth)(?: (?:in )?(?:[cm]?m|ft|in))?")
_ONE_SIZE = 1.2  # the largest ratio between the radii of floors that one plan may serve


class _Floors(NamedTuple):
    """What a table says of the plan, by station. A station with no mass has NaN."""

    squared_radii: Float[np.ndarray, "stations"] | None = None
    centres: Float[np.ndarray, "stations 2"] | None = None
    sides: Float[np.ndarray, "stations 2"] | None = None
    unit: str | None = None
    inertia_origin: str = ""
    centres_origin: str = ""


def read_building(
    path: FilePath,
    supports: str = "fixed-free",
    *,
    plan: ArrayLike | None = None,
    centre: ArrayLike | None = None,
    nodes: FilePath | None = None,
    sheet: str | int | None = None,
    mass_from: str | int | None = None,
    axis: str | None = None,
    decimal: str | None = None,
    roof_first: bool = False,
) -> LoadedBuilding:
    """Read a building from a table of height, mass, inertia and the x and y of each floor's centre.

    The result is a `Building` with a `summary`, `notes` and a `unit`. Those and the other options
    are as for `read_structure`.

    Columns `width` and `depth` give each floor its own plan, along x and y about its centre.

    Args:
        plan: The floors' sides along x and y. They give the corners and, if the table has none,
            the inertia of a uniform slab.
        centre: The middle of that plan and, if the table has none, the centres of mass.
    """
    check_choice("supports", supports, FIXED_STATIONS)
    frame, contents = Frame.up_along(axis), open_file(Path(path), decimal)
    if not isinstance(contents, Variables):
        tests = _inertia_columns, lambda table: _centre_columns(table, frame)
        table, others = stations.structure_table(Path(path), contents, sheet, *tests)
    if isinstance(contents, Variables) or not table.has_header:
        options: dict[str, Any] = {"mass_from": mass_from, "axis": axis, "decimal": decimal}
        options |= {"nodes": nodes, "sheet": sheet, "roof_first": roof_first}
        line = stations.read_structure(path, supports, **options)
        return on_plan(str(path), line, plan, centre)

    table = with_layout(table)
    centres, sides = _centre_columns(table, frame), _side_columns(table)
    own = centres + sides
    bare = replace(table, columns=[c for c in table.columns if c not in own])
    heights = of_stations(bare, Context(None, frame.up, False, node_tables(nodes, decimal), others))
    mass = stations.mass_column(table if mass_from else bare, mass_from, None)
    floors = _floors(table, heights, mass, centres, sides)
    # A program's own table, which has a row of units, has many columns that we do not need.
    unknown = [c for c in bare.having(Role.UNKNOWN) if not c.unit_text]
    if unused := [
        c for c in unknown if c.has_numbers and c not in (mass, *_inertia_columns(table))
    ]:
        table.note(f"not used: {names(unused)}")
    line = stations.from_table(bare, heights, mass, supports)
    idle = idle_notes(table.source, nodes=nodes and not heights.from_nodes, roof_first=roof_first)
    line.notes = told([*table.notes, *idle])
    added = [0] * (len(line.heights) - len(np.unique(heights.values)))  # a base that has no row
    radii, points, plans = (x if x is None else np.insert(x, added, np.nan, 0) for x in floors[:3])
    return on_plan(table.source, line, plan, centre, _Floors(radii, points, plans, *floors[3:]))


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
    if sides is not None and sides.min() <= 0:
        raise InputError(f"plan must be two positive lengths, not {sides.tolist()}")
    if line.mass.ndim > 1:
        raise InputError(f"{source}: a building needs a mass per floor, not a full matrix")
    notes, squared_radii = list[str](), floors.squared_radii
    centres = middle if floors.centres is None else _filled(line, floors.centres)
    if floors.sides is not None:
        notes += ["the table has each floor's plan, so --plan is not used"] * (sides is not None)
        sides = _filled(line, floors.sides)
    elif sides is not None and squared_radii is not None:
        notes.append("the inertia is the table's, so --plan only places the corners")
    if squared_radii is None:
        if sides is None:
            raise InputError(
                f"{source}: a building needs the inertia of its floors; give a column called "
                "inertia, or the sides of a floor, as with --plan 48x30"
            )
        squared_radii = np.vecdot(sides, sides) / 12
    elif floors.sides is None and np.nanmax(squared_radii) > _ONE_SIZE**2 * np.nanmin(
        squared_radii
    ):
        notes.append(
            "the floors differ in size, but all get one plan; columns width and depth give each "
            "its own corners"
        )
    if centres is None:
        notes.append("the centres of mass are taken at plan (0, 0); --centre moves them")
    inertia = line.mass * np.nan_to_num(squared_radii)
    building = LoadedBuilding(line.heights, line.mass, inertia, centres, line.supports)
    if floors.sides is not None:
        building.outline = rectangle(building.centres, _filled(line, floors.sides))
    elif sides is not None:
        building.outline = rectangle(building.centre if middle is None else middle, sides)
    building.line, building.summary = line, f"{source}: heights and equal masses"
    if isinstance(line, LoadedStructure):
        building.unit, building.names = line.unit, line.names
        building.notes, building.summary = line.notes, line.summary
    building.plan_unit = building.unit or floors.unit
    building.notes += tuple(f"{source}: {note}" for note in notes)
    slab = "--plan" if floors.sides is None else "each floor's width and depth"
    building.summary += f"; inertia from {floors.inertia_origin or slab}"
    if centres is not None:
        building.summary += f"; centres from {floors.centres_origin or '--centre'}"
    radius = f"{building.radius:.4g} {building.plan_unit or ''}"
    building.summary += f"; radius of gyration {radius.strip()}"
    return building


def _filled(
    line: Structure, pairs: Float[np.ndarray, "stations 2"]
) -> Float[np.ndarray, "stations 2"]:
    """A station with no mass takes after its neighbours."""
    known = ~np.isnan(pairs[:, 0])
    return np.column_stack(
        [np.interp(line.heights, line.heights[known], x) for x in pairs[known].T]
    )


def _floors(
    table: Table, heights: Heights, mass: Column | None, centres: list[Column], sides: list[Column]
) -> _Floors:
    """Rows at one height are parts of one rigid floor."""
    station = np.unique(heights.values, return_inverse=True)[1]
    weights = np.ones(len(station)) if mass is None else np.nan_to_num(table.numbers(mass).real)
    carries, stated = (
        weights > 1 / LARGEST,
        [_length_unit(table, c, heights.unit) for c in centres + sides],
    )
    unit = heights.unit or next(iter(stated), None)
    if not carries.any():
        return _Floors(unit=unit)

    def carried(column: Column) -> np.ndarray:
        """A row with no mass may be blank."""
        cells = [x if has_mass else 0.0 for x, has_mass in zip(column.cells, carries, strict=True)]
        values = table.reals(replace(column, cells=cells))
        is_wrong = (values <= 0) & carries if column in sides else values < 0
        for row in np.flatnonzero(is_wrong & (column not in centres))[:1]:
            raise table.error(f"{column.name} is {values[row]:g}; expected a positive number", row)
        return values

    def mean(values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.bincount(station, weights * values) / np.bincount(station, weights)

    lengths = [converted(carried(c), x, unit) for c, x in zip(centres + sides, stated, strict=True)]
    points, found = lengths[: len(centres)], _Floors(unit=unit, centres_origin=names(centres))
    spread = sum(mean((x - np.nan_to_num(mean(x))[station]) ** 2) for x in points)
    if centres:
        found = found._replace(centres=np.column_stack([mean(x) for x in points]))
    if sides:
        if np.bincount(station, carries).max() > 1:
            raise table.error(f"with {names(sides)}, each floor must have one row")
        found = found._replace(sides=np.column_stack([mean(x) for x in lengths[-2:]]))
    columns = _inertia_columns(table)
    if len(columns) > 1:
        raise table.error(f"{names(columns)} could each be the inertia; keep the one about z")
    if not columns or mass is None:
        return found
    factor, unit = _inertia_factor(table, columns[0], mass, unit)
    radii = mean(factor * carried(columns[0]) / np.where(carries, weights, 1)) + spread
    if not (radii > 0).any():
        table.note(f"{columns[0].name} is zero everywhere, and is not used")
        return found
    return found._replace(squared_radii=radii, unit=unit, inertia_origin=repr(columns[0].name))


def _inertia_factor(
    table: Table, inertia: Column, mass: Column, unit: str | None
) -> tuple[float, str | None]:
    """From inertia over mass to a squared length in the plan's unit; and that unit."""
    ours, theirs = units.unit_of(inertia), units.unit_of(mass)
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
        if found and (found[3] is None or unit_of(found[3]) in METRES):
            named[found[1] or found[2]] = column
    columns = plan_columns(table, frame) | named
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
    unit = unit_of(words[-1]) if words else ""
    return unit if unit in METRES else None


def _side_columns(table: Table) -> list[Column]:
    """The width and the depth of each floor, if it has both."""
    found = {x[1]: c for c in table.having(Role.UNKNOWN) if (x := _SIDES.fullmatch(_words(c)))}
    return [found["width"], found["depth"]] if len(found) == 2 else []


def _words(column: Column) -> str:
    """A name in lower case, without what is in brackets."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*", "", fold(column.name))))


def _pair(name: str, values: ArrayLike | None) -> Float[np.ndarray, "2"] | None:
    pair = None if values is None else as_numbers(name, values)
    if pair is not None and pair.shape != (2,):
        raise InputError(f"{name} must be two numbers, for x and y, not {values!r}")
    return pair
