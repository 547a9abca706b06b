"""Which columns are which mode and direction, and the numbers in them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact

from jaxmodal.io._formats.cells import Percent, is_missing, is_number
from jaxmodal.io._meaning import inferences
from jaxmodal.io._tables.directions import DIRECTIONS
from jaxmodal.io._tables.headers import Meaning, Role
from jaxmodal.io._tables.table import Column, Table, names

Choice = str | Sequence[str | int] | None  # of columns, by name or number


class Series(NamedTuple):
    """The columns of one mode and direction, by part. Where rows say either, it is None."""

    mode: int | None
    direction: str | None
    parts: dict[str, Column]

    @property
    def value(self) -> Column:
        return self.parts["value"]

    def values(self, table: Table) -> Inexact[np.ndarray, "rows"]:
        values = table.numbers(self.value)
        if imaginary := self.parts.get("imaginary"):
            return values + 1j * table.numbers(imaginary)
        if phase := self.parts.get("phase"):
            unit, angles = phase.meaning.unit, table.numbers(phase).real
            unit = unit if unit in ("deg", "rad") else inferences.phase_unit(table, phase)
            return values * np.exp(1j * (np.radians(angles) if unit == "deg" else angles))
        return values

    def deviations(
        self, table: Table, values: Inexact[np.ndarray, "rows"]
    ) -> tuple[Float[np.ndarray, "rows"], Bool[np.ndarray, "rows"]]:
        """The standard deviations, or NaN; and which are shares of the mode's largest value."""
        column = self.parts.get("std")
        if column is None or all(map(is_missing, column.cells)):
            return np.full(len(values), np.nan), np.zeros(len(values), dtype=bool)
        is_typed = np.array([isinstance(x, str) and x.endswith("%") for x in column.cells])
        is_share = is_typed | [isinstance(cell, Percent) for cell in column.cells]
        if ("%" in column.name or "%" in column.meaning.unit) and not is_share.any():
            raise table.error(
                f"{column.name} is a percentage, but of what? Write 2% in a cell for 2% of the "
                "mode's largest value, or state it in the unit of the shapes"
            )
        if table.hides_percent:
            table.note("this kind of workbook hides formats: a noise shown as 2% is read as 0.02")
        cells = [cell.rstrip("% \xa0") if isinstance(cell, str) else cell for cell in column.cells]
        std = table.numbers(replace(column, cells=cells)) / np.where(is_typed, 100, 1)
        std = np.abs(std) if np.iscomplexobj(std) else std
        std[np.isnan(std) & (values == 0)] = 0  # as at a support
        for row in np.flatnonzero((std < 0) | (np.isnan(std) & ~np.isnan(values)))[:1]:
            found = column.labels[row] or "empty"
            raise table.error(f"{column.name} is {found}; expected a standard deviation", row)
        # Beside shapes that are shown as percentages too, 2% is just 0.02.
        return std, is_share & (not any(isinstance(cell, Percent) for cell in self.value.cells))


def series_of(
    table: Table, chosen: list[Column], noise: list[Column], is_long: bool
) -> list[Series]:
    """From the columns that the user chose, or else from those whose names say so."""
    columns = _as_modes(table, chosen) if chosen else _named_shapes(table)
    groups: dict = {None: columns} if is_long else _by_mode(table, columns)
    if noise and len(noise) not in (1, len(groups)):
        raise table.error(f"--noise-from names {len(noise)} columns for {len(groups)} modes")
    stated = {column.meaning.direction for column in columns if is_value(column)}
    directions: Sequence[str | None] = [d for d in DIRECTIONS if d in stated] or [None]
    series = []
    for index, (mode, group) in enumerate(groups.items()):
        for direction in directions:
            parts: dict[str, Column] = {}
            for column in (c for c in group if c.meaning.direction in (direction, None)):
                if noise and column.meaning.part == "std":
                    continue
                if (other := parts.setdefault(column.meaning.part, column)) is not column:
                    raise table.error(
                        f"{names([other, column])} are for the same mode; choose the columns with "
                        "--shapes-from, by name or number"
                    )
            if "value" in parts:
                parts |= {"std": noise[index % len(noise)]} if noise else {}
                series.append(Series(mode, direction, parts))
            elif parts and direction is None:
                raise table.error(f"{names(parts.values())} has no column of values beside it")
    return series


def note_unused(table: Table, series: list[Series], origin: str) -> None:
    """Say which columns could have mattered, but gave neither the shapes nor the places."""
    used = {id(column.cells) for x in series for column in x.parts.values()}
    heights = (Role.ELEVATION, Role.HEIGHT, Role.STOREY_HEIGHT, Role.POSITION)
    open_roles = (Role.UNKNOWN, Role.SHAPE, *heights)
    of_rows = (Role.CASE, Role.MODE) if series[0].mode is not None else ()
    unused = [
        c
        for c in table.having(*open_roles, *of_rows)
        if id(c.cells) not in used and repr(c.name) not in origin
        if len(set(c.cells)) > 1 or (is_number(c.cells[0]) and c.meaning.role in open_roles)
    ]
    if unused:
        table.note(f"not used: {names(unused)}")


def is_value(column: Column) -> bool:
    return column.meaning.part == "value"


def _named_shapes(table: Table) -> list[Column]:
    columns = table.having(Role.SHAPE)
    plain = {c.meaning.mode for c in columns if not c.meaning.qualified and is_value(c)}
    columns = [c for c in columns if not (c.meaning.qualified and c.meaning.mode in plain)]
    if any(is_value(c) and c.meaning.mode is not None for c in columns):
        return [c for c in columns if c.meaning.mode is not None or not is_value(c)]
    if not any(map(is_value, columns)):
        raise table.error(
            f"no column is called mode_1, phi1 or the like; the columns are "
            f"{names(table.columns)}. Name those that hold the shapes with --shapes-from"
        )
    # Modes that only their frequencies name are counted from the lowest.
    hertz = [c.meaning.hertz or 0 for c in columns]
    if not all(hertz) or hertz == sorted(hertz):
        return columns
    ranks = np.argsort(np.argsort(hertz, kind="stable")).tolist()
    return [column.meant(mode=rank + 1) for column, rank in zip(columns, ranks, strict=True)]


def _as_modes(table: Table, chosen: list[Column]) -> list[Column]:
    """A mode in each, with any standard deviation, imaginary part or phase that its name has."""

    def stem(column: Column) -> Meaning:
        return replace(column.meaning, part="value", unit="", hertz=None)

    numbers = [column.meaning.mode for column in chosen]
    if None in numbers or len(set(numbers)) < len(numbers):
        numbers = list(range(1, len(chosen) + 1))
    others = [c for c in table.having(Role.SHAPE) if not is_value(c) and c not in chosen]
    columns = []
    for column, number in zip(chosen, numbers, strict=True):
        meaning = Meaning(Role.SHAPE, mode=number, hertz=column.meaning.hertz)
        columns.append(replace(column, meaning=meaning))
        columns += [
            replace(c, meaning=replace(meaning, part=c.meaning.part, unit=c.meaning.unit))
            for c in others
            if is_value(column) and stem(c) == stem(column)
        ]
    return columns


def _by_mode(table: Table, columns: list[Column]) -> dict[int, list[Column]]:
    """The columns of a wide table by mode. A bare "std" serves the mode before it, or all."""
    bare = [c for c in columns if not is_value(c) and c.meaning.mode is None]
    for_all = bare if len(bare) == 1 and bare[0].meaning.part == "std" else []
    if len(bare) == 1 < sum(map(is_value, columns)) and not for_all:
        raise table.error(f"it is not clear which mode {names(bare)} belongs to; rename it")
    groups, counts, number = defaultdict(list), Counter[str | None](), 1
    for column in (c for c in columns if c not in for_all):
        if column.meaning.mode is not None:
            number = column.meaning.mode
        elif is_value(column):
            counts[column.meaning.direction] += 1
            number = counts[column.meaning.direction]
        groups[number].append(column)
    return {number: group + for_all for number, group in groups.items()}
