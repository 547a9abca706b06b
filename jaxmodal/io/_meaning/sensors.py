"""The sensors that are gathered from the long table, and what the readers return of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, as_numbers
from jaxmodal._limits import MAX_MODES, MAX_STATIONS
from jaxmodal._results.summary import counted
from jaxmodal._structures.noise import DEFAULT_NOISE, parse_noise
from jaxmodal._structures.stations import nearest_stations
from jaxmodal.io._formats.grid import MAX_CELLS
from jaxmodal.io._meaning.columns import Series, note_unused
from jaxmodal.io._meaning.inferences import peak
from jaxmodal.io._meaning.readings import Readings, frequencies_of, readings_of
from jaxmodal.io._meaning.shapes import Shapes
from jaxmodal.io._notes import summary
from jaxmodal.io._tables.directions import DIRECTIONS, Pointing
from jaxmodal.io._tables.headers import METRES, NAMING, Role
from jaxmodal.io._tables.table import Column, Table
from jaxmodal.io._words import firsts, listed

_AGREEMENT = 0.1  # of a mode's largest value: what noise may put between two readings
_GROUPING = (Role.FLOOR, Role.CASE, Role.MODE, Role.FREQUENCY, Role.STEP_TYPE, Role.UNKNOWN)
_TELLING = (Role.SENSOR, Role.NAME, Role.POSITION, Role.COORDINATE)


class Chosen(NamedTuple):
    """What every reader returns of the modes that it keeps. None means that the file has none."""

    shapes: Inexact[np.ndarray, "sensors modes"]
    noise: Float[np.ndarray, "sensors modes"] | None
    mode_numbers: Int[np.ndarray, "modes"]
    frequencies: Float[np.ndarray, "modes"] | None


@dataclass(frozen=True)
class Measured:
    """A row per sensor, which is a place and a direction, and a column per mode.

    Attributes:
        rows: The first row of the table that each sensor is on.
        numbers: Those of the modes, from 1. The file's are `shift` less.
    """

    shapes: Shapes
    readings: Readings
    rows: Int[np.ndarray, "sensors"]
    pointings: list[Pointing]
    numbers: list[int]
    shift: int
    values: Inexact[np.ndarray, "sensors modes"]
    std: Float[np.ndarray, "sensors modes"]
    is_share: Bool[np.ndarray, "sensors modes"]

    @property
    def table(self) -> Table:
        return self.shapes.table

    @property
    def lines(self) -> np.ndarray:
        return np.array([x.line for x in self.pointings], dtype=object)

    def only(self, sensors: np.ndarray) -> Self:
        """These sensors, given as a mask or in their order."""
        kept = np.arange(len(self.rows))[sensors]
        arrays = {x: getattr(self, x)[kept] for x in ("rows", "values", "std", "is_share")}
        return replace(self, pointings=[self.pointings[k] for k in kept], **arrays)

    def at_levels(self, heights: Float[np.ndarray, "rows"], wanted: ArrayLike | None) -> Self:
        """The sensors at the heights that the user asked for, or else all."""
        found, own = self, heights[self.rows]
        if wanted is not None and own.size:
            levels, asked = np.unique(own), as_numbers("sensors", wanted).ravel()
            index, is_there = nearest_stations(levels, asked)
            for height, near in zip(asked[~is_there], levels[index[~is_there]], strict=True):
                raise self.table.error(
                    f"no row is at height {height:.10g}; the nearest is {near:.10g}"
                )
            found = self.only(np.isin(own, levels[index]))
        if not 0 < (count := len(found.rows)) <= MAX_STATIONS:
            raise self.table.error(f"it has {count:,} sensors; expected 1 to {MAX_STATIONS:,}")
        return found

    def of_modes(self, numbers: list[int]) -> Self:
        kept = np.searchsorted(self.numbers, numbers)
        arrays = {x: getattr(self, x)[:, kept] for x in ("values", "std", "is_share")}
        return replace(self, numbers=numbers, **arrays)

    def scaled(self, factors: Float[np.ndarray, "sensors"]) -> Self:
        std = self.std * np.where(self.is_share, 1, np.abs(factors)[:, None])
        return replace(self, values=self.values * factors[:, None], std=std)

    def kept_modes(self, wanted: ArrayLike | None, left_out: Iterable[int] = ()) -> list[int]:
        """The modes asked for, or else all but some, in ascending order."""
        numbers = sorted(set(self.numbers) - set(left_out))
        if wanted is not None:
            asked = set(as_numbers("modes", wanted).ravel().tolist())
            for number in sorted(asked - set(self.numbers))[:1]:
                raise self.table.error(f"there is no mode {number:g}; it has {listed(numbers)}")
            numbers = sorted(map(int, asked))
        if not numbers:
            raise self.table.error("no mode is left to read")
        if len(numbers) > MAX_MODES:
            raise self.table.error(
                f"{len(numbers):,} modes pass the limit of {MAX_MODES}; choose some with --modes"
            )
        return numbers

    def chosen(
        self, numbers: list[int], line: str | None, origins: Mapping[str, object]
    ) -> tuple[Chosen, str]:
        """These modes, with their frequencies along one line or in all; and the summary."""
        table, kept = self.table, self.of_modes(numbers)
        values, std, is_share = kept.values, kept.std, kept.is_share
        if not self.shapes.is_chosen:
            note_unused(table, self.shapes.series, " ".join(map(str, origins.values())))
        if missing := np.isnan(values).sum():
            table.note(f"{counted(missing, 'value')} missing, and taken as not measured")
        if is_share.any():
            table.note("a noise in percent is read as that share of its mode's largest value")
        noise, largest = None, peak(values, axis=0)
        if not np.isnan(std).all():
            lacks = np.isnan(std) & (~np.isnan(values) | np.isnan(std).all(axis=0))
            if bare := [n for n, x in zip(numbers, lacks.any(axis=0), strict=True) if x]:
                table.note(f"mode {listed(bare)} has no std: assuming {DEFAULT_NOISE} of its peak")
            default = parse_noise(DEFAULT_NOISE).size * largest
            noise = np.where(lacks, default, std * np.where(is_share, largest, 1))
        stated, origin = frequencies_of(self.shapes, self.readings, line)
        hertz = np.array([stated.get(number - self.shift, np.nan) for number in numbers])
        known = hertz if np.isfinite(hertz).any() else None
        in_file = {None, *(number - self.shift for number in numbers)}
        series = [x for x in self.shapes.series if x.mode in in_file]
        series = [x for x in series if not (line and x.direction) or x.direction == line]
        origins = {
            **origins,
            "shapes": _named(series, "value", "imaginary", "phase") + f" along {line}" * bool(line),
            "noise": noise is not None and _named(series, "std"),
            "frequencies": known is not None and origin,
        }
        shapes = values if values.imag.any() else values.real
        return Chosen(shapes, noise, np.array(numbers), known), summary(table.source, origins)


def gather(
    shapes: Shapes, by_row: Sequence[Pointing] | None, places: Float[np.ndarray, "rows axes"]
) -> Measured:
    """The sensors of a table, in its order. A row whose first axis is NaN is left out."""
    table, entries = shapes.table, readings_of(shapes, by_row)
    first = np.arange(len(places))
    if shapes.row_modes is not None:  # a sensor has a row in each mode
        in_plan = [table.axes[x] for x in "xy"] if {"x", "y"} <= table.axes.keys() else []
        marks: list = [c.keys for c in table.having(*NAMING) + in_plan]
        marks += [by_row] if by_row and not shapes.by_column else []
        first = firsts(zip(*marks, *np.nan_to_num(places).T.tolist(), strict=True))
    kept = np.flatnonzero(~np.isnan(places[entries.row, 0]))
    count = len(entries.pointings)
    codes = first[entries.row[kept]] * count + entries.pointing[kept]
    codes, sensor = np.unique(codes, return_inverse=True)
    numbers = np.unique(entries.mode)
    if len(codes) * len(numbers) > MAX_CELLS:
        raise table.error(f"{len(codes):,} sensors in {len(numbers):,} modes are above the limit")
    cells = sensor * len(numbers) + np.searchsorted(numbers, entries.mode[kept])
    owner: np.ndarray = np.full(len(codes) * len(numbers), -1)
    owner[cells[::-1]] = kept[::-1]
    for k in np.flatnonzero(owner[cells] != kept)[:1]:
        text = f"mode {entries.mode[kept[k]]} is already given for this place,"
        raise _repeated(table, text, entries.row[owner[cells[k]]], entries.row[kept[k]])
    if shift := int(numbers[0] == 0):
        table.note("the modes are numbered from 0, and are counted from 1 here")
    owner = owner.reshape(len(codes), len(numbers))
    values, std = (np.append(x, np.nan)[owner] for x in (entries.value, entries.std))
    pointings = [entries.pointings[k] for k in (codes % count).tolist()]
    is_share = np.append(entries.is_share, False)[owner]
    rows, from_one = codes // count, (numbers + shift).tolist()
    return Measured(shapes, entries, rows, pointings, from_one, shift, values, std, is_share)


def in_space(
    shapes: Shapes,
    by_row: Sequence[Pointing] | None,
    places: Float[np.ndarray, "rows axes"],
    unit: str | None,
) -> Measured:
    """The sensors of all directions, on one scale. `unit` is that of the lever arms."""
    table = shapes.table
    if not (shapes.by_column or by_row):
        raise table.error("no column is called direction; each channel needs one, such as X or -Y")
    found = gather(shapes, by_row, places)
    if shapes.by_column:
        found = found.only(found.lines == shapes.direction) if shapes.direction else found
        is_still = peak(found.values, axis=1) == 0
        for line in sorted(set(found.lines[is_still & np.isin(found.rows, found.rows[~is_still])])):
            table.note(f"where {line} is 0 in every mode, it is taken as not measured")
        found = _on_one_scale(found.only(~is_still), unit)
    points = map(tuple, np.nan_to_num(places[found.rows]).tolist())
    check_repeats(found, firsts(zip(points, found.pointings, strict=True)))
    return found


def check_repeats(found: Measured, first: Int[np.ndarray, "sensors"]) -> list[str]:
    """Refuse a sensor that differs from the `first` at its place, and is in another group.

    Sensors with names or plan positions of their own are kept, as are repeated readings.

    Returns:
        The columns in which the sensors at one place differ.
    """
    table, later = found.table, np.flatnonzero(first != np.arange(len(first)))
    if not later.size:
        return []
    gaps = np.abs(found.values[later] - found.values[first[later]])
    differs = (gaps > _AGREEMENT * peak(found.values, axis=0)).any(axis=1)
    pairs = found.rows[first[later]], found.rows[later]

    def tells(column: Column) -> np.ndarray:
        labels = np.array(column.labels, dtype=object)
        return labels[pairs[0]] != labels[pairs[1]]

    is_long = found.shapes.row_modes is not None
    roles = [x for x in _GROUPING if not (is_long and x in (Role.MODE, Role.FREQUENCY))]
    is_named = np.any([np.zeros_like(differs), *map(tells, table.having(*_TELLING))], axis=0)
    for column in table.having(*roles, Role.BLOCK):
        role = column.meaning.role
        if role is Role.UNKNOWN and len({column.labels[row] for row in found.rows}) == len(first):
            continue  # a value for each sensor only names them
        for k in np.flatnonzero(tells(column) & differs & ~(is_named & (role is Role.BLOCK)))[:1]:
            raise _repeated(table, "this place has other values", pairs[0][k], pairs[1][k], column)
    return [c.name for c in table.having(*_TELLING, *roles, Role.BLOCK) if tells(c).any()]


def _repeated(
    table: Table, text: str, first: int, second: int, column: Column | None = None
) -> InputError:
    """The error for two rows that cannot both stand, with the way to choose between them."""
    text += f" on line {table.lines[first]}"
    for told in [column] if column else table.having(*_GROUPING, Role.BLOCK):
        if told.labels[first] != told.labels[second]:
            text += f"; choose the rows, as with --where '{told.name}={told.labels[first]}'"
            if told.meaning.role is Role.BLOCK:
                text += ", or if each block is a mode, title them Mode 1, Mode 2, ..."
            break
    return table.error(text, second)


def _on_one_scale(found: Measured, plan: str | None) -> Measured:
    """Translations in the unit of the first, and rotations in that per unit of plan."""
    table, stated = found.table, [x for x in found.shapes.series if x.value.meaning.unit]
    units = {str(x.direction): x.value.meaning.unit for x in reversed(stated)}
    # "φz [rad]" is a rotation.
    turned = {Pointing(d): Pointing(f"r{d[-1]}") for d, x in units.items() if x in ("rad", "deg")}
    pointings = [turned.get(x, x) for x in found.pointings]
    turns = np.array([x.line[0] == "r" for x in pointings], dtype=bool)
    own, per_radian = next((units[d] for d in DIRECTIONS if units.get(d) in METRES), None), 1.0
    if turns.any() and own and plan and own != plan:
        per_radian = METRES[plan] / METRES[own]
        table.note(f"the shapes stay in {own}, so rotations are taken in {own} per {plan}")
    elif turns.any() and not (own and plan):
        table.note("beside rotations, the translations are taken to be in the structure's unit")
    sizes = {"deg": np.pi / 180} | {x: size / METRES[own or "m"] for x, size in METRES.items()}
    factors = np.array([sizes.get(units.get(line, ""), 1.0) for line in found.lines])
    return replace(found.scaled(factors * np.where(turns, per_radian, 1)), pointings=pointings)


def _named(series: list[Series], *parts: str) -> str:
    used = (column for x in series for part, column in x.parts.items() if part in parts)
    return listed(dict.fromkeys(column.name for column in used))
