"""The long table that every source of modes becomes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from jaxmodal._limits import MAX_MODES
from jaxmodal.io._meaning.frequencies import (
    agreed,
    described,
    frequency_column,
    listed_in,
    of_other_tables,
    row_frequencies,
)
from jaxmodal.io._meaning.shapes import Shapes
from jaxmodal.io._tables.directions import DIRECTIONS, Pointing
from jaxmodal.io._tables.table import Table

_ONE_MODE = 1.01  # the largest ratio between the frequencies that a mode's directions may have


class Readings(NamedTuple):
    """An entry for each mode, place and direction. What is not stated is NaN.

    Attributes:
        row: The row of the table, which stands for the place.
        pointing: An index into `pointings`.
        is_share: Whether `std` is a share of the mode's largest value.
    """

    mode: Int[np.ndarray, "entries"]
    row: Int[np.ndarray, "entries"]
    pointing: Int[np.ndarray, "entries"]
    value: Inexact[np.ndarray, "entries"]
    std: Float[np.ndarray, "entries"]
    is_share: Bool[np.ndarray, "entries"]
    hertz: Float[np.ndarray, "entries"]
    pointings: list[Pointing]
    hertz_origin: str

    def along(self, line: str) -> Bool[np.ndarray, "entries"]:
        return np.array([x.line == line for x in self.pointings])[self.pointing]


def readings_of(shapes: Shapes, by_row: Sequence[Pointing] | None) -> Readings:
    """Each cell of the shapes, with its column's direction, or else its row's, or else ""."""
    table, rows = shapes.table, np.arange(len(shapes.table.lines), dtype=np.int32)
    if shapes.by_column and by_row:
        table.note("the columns name the directions, so those of the rows are not used")
    stated = {x.direction for x in shapes.series}
    by_column = [Pointing(d) for d in DIRECTIONS if d in stated]
    by_row = [] if by_column else by_row or [Pointing("")] * len(rows)
    index = {x: k for k, x in enumerate(by_column or dict.fromkeys(by_row))}
    of_rows = np.array([index[x] for x in by_row], np.int32)
    is_one_mode = len({x.mode for x in shapes.series}) == 1
    parts, stating = [], dict[str, None]()
    for series in shapes.series:
        values = series.values(table)
        in_header = next(filter(None, (c.meaning.hertz for c in series.parts.values())), np.nan)
        hertz, column = np.full(len(rows), in_header), frequency_column(table, series.mode)
        column = column or (frequency_column(table) if is_one_mode else None)
        if column and (np.isnan(in_header) or series.mode is None):
            hertz, stating[described(column)] = row_frequencies(column), None
        modes = np.full(len(rows), series.mode) if shapes.row_modes is None else shapes.row_modes
        pointing = 0 * rows + index[Pointing(series.direction)] if series.direction else of_rows
        parts.append((modes, rows, pointing, values, *series.deviations(table, values), hertz))
    mode, row, pointing, value, std, is_share, hertz = map(np.concatenate, zip(*parts, strict=True))
    origin = ", ".join(list(stating)[:3] + ["..."] * (len(stating) > 3)) or "the headers"
    return Readings(mode, row, pointing, value, std, is_share, hertz, list(index), origin)


def frequencies_of(
    shapes: Shapes, entries: Readings, line: str | None
) -> tuple[dict[int, float], str]:
    """By the file's number of each mode, and where they came from.

    Each direction may count its own modes. Where all are read, and `line` is None, they must not.
    """
    table, hertz = shapes.table, entries.hertz
    if line is None:
        _check_one_numbering(replace(table, notes=[]), entries)
    else:
        hertz = np.where(entries.along(line), hertz, np.nan)
    found, origin = agreed(table, entries.mode, hertz), entries.hertz_origin
    if not found and shapes.row_modes is None:
        found, origin = listed_in(table)
    if any(found.get(mode, 0) > 0 for mode in np.unique(entries.mode).tolist()):
        return found, origin
    return of_other_tables(shapes.others, table, line or None)


def _check_one_numbering(table: Table, entries: Readings) -> None:
    seen: dict[int, float] = {}
    for line in sorted({x.line for x in entries.pointings})[:MAX_MODES]:
        along = entries.along(line)
        for mode, hertz in agreed(table, entries.mode[along], entries.hertz[along]).items():
            low, high = sorted([seen.setdefault(mode, hertz), hertz])
            if high > _ONE_MODE * low:
                raise table.error(
                    f"mode {mode} has {low:g} Hz in one direction and {high:g} Hz in another, so "
                    "these are two modes; give each its own number"
                )
