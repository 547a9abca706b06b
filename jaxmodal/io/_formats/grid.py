"""Rows of cells, as a sheet or a text file holds them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jaxmodal._errors import InputError
from jaxmodal._limits import MAX_MODES, MAX_STATIONS
from jaxmodal.io._formats.cells import Cell, text_of

MAX_CELLS = MAX_STATIONS * (MAX_MODES + 1)
MAX_COLUMNS = 16_384  # as in a spreadsheet
HEADER_ROWS = 500  # how far down a header is looked for


Lines = list[tuple[int, str]]


class Text(NamedTuple):
    """The numbered lines of one table, before they are split into cells."""

    source: str
    name: str
    lines: Lines
    is_hidden: bool = False


class Row(NamedTuple):
    """A comment's `cells` lack its mark. `as_data` has it, in case it starts a name: "#1"."""

    line: int
    cells: Sequence[Cell]
    is_comment: bool = False
    as_data: Sequence[Cell] = ()

    @property
    def texts(self) -> list[str]:
        """The cells that are not empty."""
        return [text_of(cell) for cell in self.cells if cell != ""]

    @property
    def width(self) -> int:
        """The number of cells up to the last that is not empty."""
        width = len(self.cells)
        while width and self.cells[width - 1] == "":
            width -= 1
        return width

    def at(self, index: int) -> Cell:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """The rows of one sheet or text table.

    Attributes:
        separator: None for a sheet.
        hides_percent: Whether a cell shown as 2% cannot be told from 0.02.
    """

    source: str
    name: str
    rows: list[Row]
    separator: str | None = None
    is_hidden: bool = False
    hides_percent: bool = False
    notes: tuple[str, ...] = ()

    def error(self, text: str, row: Row) -> InputError:
        return InputError(f"{self.source}, line {row.line}: {text}")


def check_cells(source: object, count: int, columns: int = 0) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{source} has {columns:,} columns, above the limit of {MAX_COLUMNS:,}")
    if count > MAX_CELLS:
        raise InputError(f"{source} has more than {MAX_CELLS:,} cells, which is the limit")


def title_of(text: str) -> str | None:
    """The name in the line with which ETABS and SAP2000 start a table."""
    found = re.match(r'\W{0,9}table:[\s"]*([^",;\t]*)', text, re.IGNORECASE)
    return found[1].strip() if found else None
