"""All that is inferred of a column from its values, where headers and options leave it open.

Each inference leaves a note. The docs list them, so add none here that is not promised there.
"""

import re
from collections import Counter

import numpy as np
from jaxtyping import Float, Int

from jaxmodal._structures.line import Structure
from jaxmodal._structures.stations import nearest_stations
from jaxmodal.io._formats.cells import is_number, to_number
from jaxmodal.io._meaning.loaded import stations_of
from jaxmodal.io._tables.directions import Pointing, are_freedoms, pointing_of
from jaxmodal.io._tables.headers import Role
from jaxmodal.io._tables.table import Column, Table, names
from jaxmodal.io._words import fold, key, listed

_PLAIN_DIRECTION = re.compile(r"[+-]?(?:[ur]?[xyz]|[ur][123]|n[-/]?s|e[-/]?w|[bh][hn][enz])[+-]?")
_IN_A_NAME = re.compile(
    r"(?<![^\W\d_])[+-]?(?:(?:acc|[au])?[xyz]|ns|ew|(?P<side>(?<=[\s_])(?:e|n|east|north)$))"
    r"(?![^\W\d_])(?:[+-]$)?|\b[bh][hn][enz]\b"
)
_SAME_FREQUENCY = 1.02  # the ratio between two sensors' estimates for one mode


def peak(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The largest size, where a missing value counts as 0."""
    return np.fmax.reduce(np.abs(values), axis=axis, initial=0)


# Heights


def upright_axis(table: Table, axes: list[Column], structure: Structure | None) -> Column | None:
    """Z if it runs up the stations, and otherwise the axis along which the nodes lie."""
    extents, is_alone = {c: np.ptp(_values(table, c)) for c in axes}, len(axes) == 1

    def may_rise(column: Column) -> bool:
        varies = extents[column] > 0 or len(table.lines) == 1 or is_alone
        return column.meaning.direction == "z" or (varies and climbs(table, column, structure))

    axes = list(filter(may_rise, axes))
    if len(axes) < 2:
        return next(iter(axes), None)
    best = max(axes, key=lambda c: (extents[c], c.meaning.direction))
    for z in (c for c in spanning(table, structure) if c.meaning.direction == "z"):
        best = z if structure and _is_at_stations(table, z, structure) else best
    across = max(extents[c] for c in axes if c is not best)
    if across > 0.1 * extents[best] and best.meaning.direction != "z":
        raise table.error(
            f"the nodes spread along several of {names(axes)}; say with --axis which is the height"
        )
    if across:
        table.note(f"{best.name} is taken as the height; --axis changes that")
    return best


def climbs(table: Table, column: Column, structure: Structure | None) -> bool:
    """Beside storeys, an X or a Y is in plan, unless it is plainly the height of a plane frame."""
    floors = table.having(Role.FLOOR)
    is_stated = column.meaning.role is Role.POSITION and structure is None
    if is_stated or not floors or len(set(floors[0].keys)) == 1 < len(set(column.keys)):
        return True
    if not (column.has_numbers and _is_one_per_storey(table, column)):
        return False
    values = _values(table, column)
    grows = np.ptp(values) > 0.25 * peak(values)  # a centre of mass only wanders
    is_alone = len(table.axes) == 1 and np.ptp(values) > 0
    if structure is not None:
        grows = (grows or is_alone) and _is_at_stations(table, column, structure)
    if grows:
        table.note(f"{column.name} grows with the storeys, so it can be their height")
    return bool(grows)


def spanning(table: Table, structure: Structure | None) -> list[Column]:
    """The coordinates that cover much of the structure, as the heights of sensors do."""
    if structure is None:
        return []
    columns = [c for c in table.having(Role.COORDINATE, Role.POSITION) if c.has_numbers]
    columns = [c for c in columns if c.meaning.direction == "z" or _is_one_per_storey(table, c)]
    halves = {c: np.ptp(stations_of(structure, c.length_unit)) / 2 for c in columns}
    return [c for c in columns if np.ptp(_values(table, c)) > halves[c]]


def is_of_each_storey(table: Table, column: Column) -> bool:
    """A height that different storeys share is not where they are."""
    floors = [c for c in table.having(Role.FLOOR) if c is not column]
    if is_shared := bool(floors) and 2 * len(set(column.labels)) <= len(set(floors[0].labels)):
        table.note(f"{column.name} is the same for different storeys, so it is not their height")
    return is_shared


def counts_stations(table: Table, column: Column, floors: np.ndarray, structure: Structure) -> bool:
    """Whether the numbers under "Level" count the stations. If not, they are heights."""
    numbers = floors[[is_number(cell) for cell in column.cells]]
    can_count = np.isin(numbers, np.arange(len(structure.heights))).all()
    at_stations = nearest_stations(structure.heights, numbers)[1].all()
    if can_count and at_stations and numbers.any():
        raise table.error(
            f"{column.name} {listed(column.labels, 5)} could be floor numbers or heights. For "
            f"heights use --heights-from '{column.name}'; for floors give a table of the floors "
            "and their heights with --nodes"
        )
    if not can_count and (at_stations or (numbers % 1).any() or key(column.name) == "level"):
        table.note(f"{column.name} is read as heights, not as floor numbers")
        return False
    return True


def check_is_no_mode(table: Table, first: np.ndarray, structure: Structure | None) -> None:
    """Refuse a first column that is bunched at the base, or astray and as large as the others."""
    if structure is None or len(stations := structure.heights) <= 3:
        return
    others = [table.numbers(c).real for c in table.having(Role.SHAPE)]
    low, second, top = stations[[0, 1, -1]]
    is_low = first.max() <= max(second, low + (top - low) / 20)
    is_large = len(others) > 1 and peak(first) / 2 <= max(map(peak, others)) < 2 * peak(first)
    if len(first) == 1:
        is_rising = len(others) > 2 and (np.diff([first, *others], axis=0) > 0).all()
        is_between = first[0] % 1 and not nearest_stations(stations, first)[1].all()
        is_mode = is_rising or (is_low and (is_between or is_large))
    else:
        steps = np.diff(first)
        is_astray = (is_low or first.min() < low) and not ((steps > 0).all() or (steps < 0).all())
        is_mode = (is_low and (steps % 1).any()) or (is_large and is_astray) or not first.any()
    if is_mode:
        raise table.error(
            "there is no header, and the first column looks like a mode, not like heights; "
            "give the sensors' heights with --heights, or else use --heights-from 1"
        )


def _values(table: Table, column: Column) -> Float[np.ndarray, "numbers"]:
    """Its numbers, without words such as Base."""
    cells = [cell if is_number(cell) else "" for cell in column.cells]
    values = table.numbers(Column(column.name, cells, column.meaning)).real
    return values[~np.isnan(values)]


def _is_at_stations(table: Table, column: Column, structure: Structure) -> bool:
    stations = stations_of(structure, column.length_unit)
    return bool(nearest_stations(stations, _values(table, column))[1].all())


def _is_one_per_storey(table: Table, column: Column) -> bool:
    return any(
        len(set(zip(c.keys, column.keys, strict=True))) == len(set(c.keys)) == len(set(column.keys))
        for c in table.having(Role.FLOOR)[:1]
    )


# Directions


def direction_column(table: Table) -> Column | None:
    """A column of directions under another header: "Component", "Angle", "theta"."""
    has_plan = {"x", "y"} <= table.axes.keys()
    shapes = table.having(Role.SHAPE)
    for column in table.having(Role.UNKNOWN, Role.NAME, Role.SHAPE) if table.has_header else ():
        name = fold(column.name)
        if column in shapes and not name.startswith("angle"):
            continue
        labels = set(column.keys)
        is_repeated = len(labels) < len(table.lines)
        is_across = has_plan and bool(labels & {"90", "270", "-90"})
        if column in shapes[:1]:  # an angle before the shapes is no phase
            is_one = has_plan or bool(labels & {"0", "90", "180", "270"})
        elif column in shapes:  # nor is one after them that has no amplitude to belong to
            is_polar = any(re.search("amp|mag|abs", fold(c.name)) for c in shapes)
            is_one = is_across and column.meaning.mode is None and not is_polar
        elif name in ("dof", "component", "comp") and is_repeated and are_freedoms(labels):
            places = table.having(Role.NAME, Role.FLOOR, Role.HEIGHT, Role.ELEVATION)
            is_one = len(places) > (name == "dof")
        elif all(_PLAIN_DIRECTION.fullmatch(label) for label in labels):
            is_signed = any(label.startswith(("+", "-")) for label in labels)
            is_one = is_repeated or is_signed or name in ("dof", "component", "comp", "axis")
        else:
            is_one = is_across and bool(re.match(r"(?:theta|θ|alpha|α|deg|degrees)\b", name))
        if is_one:
            table.note(f"{column.name} is read as the direction")
            return column
    return None


def angle_measure(column: Column) -> str:
    """Numbers with no unit: "freedoms" if only 1 to 6, "radians" if small quarter turns."""
    labels = set(column.labels) - {""}
    turns = np.array([abs(to_number(x.replace(",", ".")) or 0) for x in labels]) / (np.pi / 2)
    if turns.max() < 4.01 and ((turns > 0.5) & (abs(turns - turns.round()) < 0.002)).any():
        return "radians"
    return "freedoms" if are_freedoms(labels) else "degrees"


def named_pointings(table: Table) -> list[Pointing] | None:
    """The directions in names such as X3, 7:-Y and EW_roof, if all have one and they differ."""
    for column in table.having(Role.SENSOR, Role.NAME, Role.UNKNOWN):
        found = {}
        for label in dict.fromkeys(column.labels):
            # The hyphen in "A-X" is no sign.
            each = list(_IN_A_NAME.finditer(re.sub(r"(?<=\w)-(?=\w)", "_", fold(label))))
            if len(each) != 1:
                break
            found[label] = each[0]
        else:
            # "Stair N" and a remark are no directions, unless they pair up as "3F_E" and "3F_N" do.
            stems = Counter(x.string[: x.start()] + x.string[x.end() :] for x in found.values())
            are_paired = any(re.search(r"\d", x) for x, count in stems.items() if count > 1)
            is_open = column.meaning.role is Role.UNKNOWN or any(x["side"] for x in found.values())
            pointings = {label: pointing_of(x[0]) or Pointing(label) for label, x in found.items()}
            if len(set(pointings.values())) > 1 and (are_paired or not is_open):
                table.note(f"the directions are read from {column.name} {listed(sorted(found), 3)}")
                return [pointings[label] for label in column.labels]
    return None


# Modes


def phase_unit(table: Table, column: Column) -> str:
    unit = "deg" if peak(table.numbers(column)) > 6.3 else "rad"
    table.note(f"{column.name} is read in {unit}; write [deg] or [rad] after it to be sure")
    return unit


def moving_axes(table: Table, modes: Int[np.ndarray, "rows"]) -> list[Column]:
    """X, Y and Z are displacements, not coordinates, if they change from mode to mode."""

    def moves(column: Column) -> bool:
        labels = np.array(column.labels, dtype=object)
        first, last = (set(labels[modes == mode]) for mode in (modes.min(), modes.max()))
        return modes.min() == modes.max() or not (first <= last or last <= first)

    axes = table.having(Role.COORDINATE)
    if not any(map(moves, axes)):
        return []
    moving = [c for c in axes if moves(c) or not any(map(to_number, c.cells))]
    table.note(f"{names(moving)} is read as displacements")
    return moving


def modes_by_frequency(table: Table, hertz: Float[np.ndarray, "rows"]) -> np.ndarray | None:
    """With no numbers, each frequency is a mode, counted from the lowest."""
    distinct, modes, rows = np.unique(hertz, return_inverse=True, return_counts=True)
    if rows.min() == 1:
        modes = np.cumsum(np.append(0, distinct[1:] > _SAME_FREQUENCY * distinct[:-1]))[modes]
    if np.isnan(hertz).any() or not modes.any():
        return None
    table.note("the modes have no numbers, and are counted from the lowest frequency")
    return modes + 1
