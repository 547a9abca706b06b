"""The first step of every reader of modes: the table, and the mode of each row if rows have one."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxmodal._structures.line import Structure
from jaxmodal.io._formats.variables import Variables
from jaxmodal.io._meaning import inferences
from jaxmodal.io._meaning.columns import Choice, Series, is_value, series_of
from jaxmodal.io._meaning.frequencies import frequency_column, row_frequencies
from jaxmodal.io._meaning.loaded import FilePath, Heights
from jaxmodal.io._meaning.pointings import marked
from jaxmodal.io._open import choose_table, open_file, tables_in
from jaxmodal.io._programs import csi
from jaxmodal.io._programs.arrays import arrays_table
from jaxmodal.io._tables.blocks import by_sheet_names, filled_down, with_block_columns
from jaxmodal.io._tables.headers import NAMING, PLACING, Meaning, Role
from jaxmodal.io._tables.table import Column, Table, names
from jaxmodal.io._tables.turned import is_of_a_mode, rows_are_modes
from jaxmodal.io._words import fold, key, listed


class Choices(NamedTuple):
    """The options of `read_modes` that say what to read of a file."""

    where: Mapping[str, object] | None
    sheet: str | int | None
    shapes_from: Choice
    noise_from: Choice
    decimal: str | None
    heights_from: str | int | None = None


class Shapes(NamedTuple):
    """A table of mode shapes, whose rows are not yet placed.

    Attributes:
        is_chosen: Whether the user named the columns.
        row_modes: The mode of each row, if rows have one.
        others: The file's other tables.
        heights_from, direction: The user's column of heights, and the direction of their column
            of shapes, where those are still to be applied.
    """

    table: Table
    series: list[Series]
    is_chosen: bool
    row_modes: Int[np.ndarray, "rows"] | None
    others: list[Table]
    heights_from: str | int | None
    direction: str | None

    @property
    def by_column(self) -> bool:
        """Whether the columns name the directions."""
        return self.series[0].direction is not None

    def in_turn(self, count: int, what: str) -> Int[np.ndarray, "rows"]:
        """Which of `count` things each row gets: one per row, or one for each of a mode's rows."""
        rows, modes = len(self.table.lines), self.row_modes
        if modes is not None and set(np.unique(modes, return_counts=True)[1]) == {count}:
            return np.argsort(np.argsort(modes, kind="stable")) % count
        if count != rows:
            raise self.table.error(f"there are {rows} rows, but {count} {what} are given")
        return np.arange(rows)

    def at_heights(self, heights: np.ndarray | None) -> Heights | None:
        """Those that the user gave, if any."""
        if heights is None:
            return None
        table, order = self.table, self.in_turn(len(heights), "heights")
        if not table.has_header and np.array_equal(table.numbers(self.series[0].value), heights):
            raise table.error("its first column holds these heights already; leave out --heights")
        if own := table.having(*PLACING):
            table.note(f"--heights replaces {names(own)}")
        table.note_idle(heights_from=self.heights_from)
        return Heights(heights[order], origin="--heights")


def open_shapes(
    path: FilePath,
    choices: Choices,
    structure: Structure | None = None,
    sensors: int | None = None,
    along: str | None = None,
    with_meanings: Callable[[Table], Table] = marked,
) -> Shapes:
    """Open the file.

    Args:
        sensors: Their number, if something other than this file places them.
        along: The direction that is wanted, which may be the name of a sheet.
        with_meanings: Gives a meaning to the columns that only this kind of structure knows.
    """
    where, sheet, shapes_from, noise_from, decimal, heights_from = choices
    contents = open_file(path := Path(path), decimal)
    if isinstance(contents, Variables):
        table = arrays_table(contents, structure, shapes_from, noise_from, heights_from, sensors)
        others, shapes_from, noise_from, heights_from = [], None, None, None
        table.note_idle(sheet=sheet is not None)
    else:
        shown = [x for x in tables_in(contents) if _has_shapes(x) and not x.is_hidden]
        named = sheet is None and by_sheet_names(str(path), shown, along)
        table = named or choose_table(path, contents, sheet, "sheet", _has_shapes)
        others = tables_in(contents, but=table)
    if not table.has_header and sensors is not None:
        table = _by_sensor(table, sensors)
    if not table.has_header and shapes_from is None:
        table = _by_position(table, heights_from, has_heights=sensors is None)
    table = with_meanings(filled_down(with_block_columns(table)))
    for name, value in (where or {}).items():
        if (wanted := key(str(value))) not in (column := table.column(name)).keys:
            found = listed(dict.fromkeys(column.labels))
            raise table.error(f"{column.name} is never {value!r}; it is {found}")
        table = table.rows(x == wanted for x in column.keys)
    if shapes_from is None and heights_from is None and sensors != 1:
        table = _with_sensors_down(table)
    table, row_modes = _with_row_modes(table)
    table.note_idle(decimal=decimal and not table.has_text)
    chosen, direction = _chosen(table, shapes_from), None
    if row_modes is not None and len(chosen) == 1 and chosen[0] in table.having(Role.SHAPE):
        direction = chosen[0].meaning.direction
        chosen = [] if direction else chosen
    series = series_of(table, chosen, _chosen(table, noise_from), row_modes is not None)
    return Shapes(table, series, bool(chosen), row_modes, others, heights_from, direction)


def _has_shapes(table: Table) -> bool:
    shapes = table.having(Role.SHAPE)
    is_long = table.having(Role.MODE, Role.CASE, Role.FREQUENCY) and (shapes or table.axes)
    is_wide = any(c.meaning.direction is None or c.meaning.mode for c in shapes)
    return bool(table.having(*PLACING, *NAMING) and (is_long or is_wide))


def _chosen(table: Table, choice: Choice) -> list[Column]:
    parts = choice.split(",") if isinstance(choice, str) else np.ravel(np.array(choice)).tolist()
    return [] if choice is None else [table.column(name) for name in parts]


def _by_position(table: Table, heights_from: str | int | None, has_heights: bool) -> Table:
    """Without a header: the heights, then a column per mode."""
    place = table.column(heights_from or 1) if has_heights else None
    shapes = [column for column in table.columns if column is not place]
    if not shapes:
        raise table.error("it has only one column; give the sensors' heights with --heights")
    meanings = {c: Meaning(Role.SHAPE, c.meaning.unit, k) for k, c in enumerate(shapes, start=1)}
    meanings |= {place: Meaning(Role.ELEVATION, place.meaning.unit)} if place else {}
    heights = f"{place.name} is read as the height, and " if place else ""
    table.note(f"there is no header, so {heights}each of {names(shapes)} is a mode")
    return table.with_meanings(meanings)


def _by_sensor(table: Table, sensors: int) -> Table:
    """Bare numbers with a row per sensor. A recorder writes a row per mode, maybe after a time."""
    columns, rows = table.columns, len(table.lines)
    counts = columns[0].labels == [str(k + 1) for k in range(rows)]
    if rows != sensors == len(columns) - 1 and (counts or len(set(columns[0].cells)) == 1):
        table.note(f"{columns[0].name} is taken for a time or a count, and is not used")
        columns = columns[1:]
    if len(columns) != sensors:
        return table
    cells = list(zip(*(column.cells for column in columns), strict=True))
    if rows == sensors > 1 and not rows_are_modes(cells):
        table.note("each row is read as a sensor; if it is a mode, add a header such as mode,2,4,6")
        return table
    table.note("there is a row per mode, and a column for each of --heights")
    turned = [Column(f"row {k}", row, Meaning()) for k, row in enumerate(cells, start=1)]
    return replace(table, columns=turned, lines=[table.lines[0]] * sensors, titles={})


def _with_sensors_down(table: Table) -> Table:
    """A table with one row per mode and nothing that places it: its columns are the sensors."""
    naming, hertz = table.having(Role.MODE)[:1], frequency_column(table)
    sensors = [c for c in table.having(Role.SHAPE, Role.UNKNOWN) if not is_of_a_mode(c.name)]
    labels = next((c.labels for c in naming or table.having(Role.FREQUENCY)), [])
    is_placed = table.having(*PLACING, *NAMING, Role.DIRECTION, Role.CASE)
    if is_placed or len(sensors) < 3 or not 1 < len(set(labels)) == len(labels):
        return table
    table.note("there is a row per mode, and a column per sensor")
    columns = [Column.named("sensor", [column.name for column in sensors])]
    stated = row_frequencies(hertz).tolist() if hertz else [None] * len(labels)
    for row, label in enumerate(labels):
        number = int(label) if naming and re.fullmatch(r"\d{1,9}", label) else row + 1
        meaning = Meaning(Role.SHAPE, mode=number, hertz=stated[row])
        columns.append(Column(f"mode {number}", [c.cells[row] for c in sensors], meaning))
    return replace(table, columns=columns, lines=[table.lines[0]] * len(sensors), titles={})


def _with_row_modes(table: Table) -> tuple[Table, Int[np.ndarray, "rows"] | None]:
    """Where rows say which mode they are of, by its number or its frequency: those modes."""
    if any(c.meaning.mode is not None for c in table.having(Role.SHAPE)):
        return table, None
    # A bare "f" that rows share is a frequency. "T" could be a temperature, unless beside modes.
    symbols = {"f": "Hz"} | (dict.fromkeys(("T", "Tn"), "s") if table.having(Role.MODE) else {})
    named = [c for c in table.having(Role.UNKNOWN) if c.name in symbols]
    shared = [c for c in named if 2 * len(set(c.labels)) <= len(table.lines)]
    table = table.with_meanings({c: Meaning(Role.FREQUENCY, symbols[c.name]) for c in shared})
    numbering = table.having(Role.MODE)[:1]
    is_pair = len(table.columns) - len(table.having(Role.BLOCK)) == 2
    if numbering and fold(numbering[0].name) == "mode" and is_pair and not table.having(Role.SHAPE):
        return table.with_meanings({numbering[0]: Meaning(Role.SHAPE)}), None  # "height, mode"
    table, modes = csi.modal_rows(table), None
    if numbering := table.having(Role.MODE)[:1]:
        column = numbering[0]
        found = {x: re.fullmatch(r"\D*(\d{1,9})", x) for x in set(column.keys)}
        for row in (row for row, name in enumerate(column.keys) if not found[name]):
            raise table.error(f"{column.name} is {column.labels[row]!r}, not a mode's number", row)
        numbers = {name: int(x[1]) for name, x in found.items() if x}
        modes = np.array([numbers[name] for name in column.keys])
    elif hertz := frequency_column(table):
        modes = inferences.modes_by_frequency(table, row_frequencies(hertz))
    if modes is not None and not any(map(is_value, table.having(Role.SHAPE))):
        axes = inferences.moving_axes(table, modes)
        table = table.with_meanings({c: replace(c.meaning, role=Role.SHAPE) for c in axes})
    return table, modes
