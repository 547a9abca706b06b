"""Lines of text as a grid, with the names that splitting them broke made whole."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace

from jaxmodal._errors import InputError
from jaxmodal._limits import MAX_STATIONS
from jaxmodal.io._formats.cells import is_number
from jaxmodal.io._formats.grid import HEADER_ROWS, Grid, Row, Text
from jaxmodal.io._formats.text import split_lines
from jaxmodal.io._tables.headers import Role, interpret
from jaxmodal.io._tables.layout import NoTableError, find_table


def grid_of(text: Text) -> Grid:
    if len(text.lines) > MAX_STATIONS + HEADER_ROWS:
        _check_length(text)
    grid = split_lines(text)
    if grid.separator == " ":
        return replace(grid, rows=_with_whole_names(grid.rows, dict(text.lines)))
    rows = [_comment_row(r) if r.is_comment and len(r.cells) == 1 else r for r in grid.rows]
    return replace(grid, rows=rows)


def known_names(text: str) -> int:
    """How much sense a text makes in one code page: its headers that are not plain ASCII."""
    words = re.split(r"[\s,;|]", text[:5000])
    return sum(interpret(word).role is not Role.UNKNOWN for word in words if not word.isascii())


def _check_length(text: Text) -> None:
    """Only a table with a row per instant, or per station and mode, may be so long."""
    with suppress(NoTableError):
        start = grid_of(text._replace(lines=text.lines[:HEADER_ROWS]))
        table = find_table(start)
        is_in_time = any(re.match(r"(?i)time|t\b", column.name) for column in table.columns)
        if is_in_time or table.having(Role.MODE, Role.CASE, Role.FREQUENCY):
            return
    raise InputError(
        f"{text.source} has {len(text.lines):,} rows, above the limit of {MAX_STATIONS:,}"
    )


def _comment_row(row: Row) -> Row:
    """NumPy's `savetxt` writes a header as it was typed, whatever separates the numbers."""
    words = _join_names(str(row.cells[0]).replace(",", " ").split()[:HEADER_ROWS])
    is_header = all(interpret(word).role is not Role.UNKNOWN for word in words)
    return row._replace(cells=words) if is_header else row


def _with_whole_names(rows: list[Row], lines: dict[int, str]) -> list[Row]:
    """Mend what splitting at spaces broke: "Mode 1" or "Mass [t]" in a header, "Story 3" below."""
    rows = [_with_whole_label(row) for row in rows]
    counts = Counter(
        len(row.cells)
        for row in rows[:HEADER_ROWS]
        if row.cells and not row.is_comment and is_number(row.cells[-1])
    )
    width = counts.most_common(1)[0][0] if counts else 0
    for index, row in enumerate(rows[:HEADER_ROWS]):
        words = [str(cell) for cell in row.cells]
        if len(words) > width and not is_number(words[0]):
            spaced = re.split(r"\s{2,}|\t", lines[row.line].strip("#%! \t"))
            joined = spaced if len(spaced) == width else _join_names(words, width)
            rows[index] = row._replace(cells=joined)
    return rows


def _with_whole_label(row: Row) -> Row:
    words = [str(cell) for cell in row.cells[:3]]
    is_split = len(words) == 3 and words[0].isalpha() and words[1].isdecimal()
    if is_split and interpret(words[0]).role is Role.FLOOR and words[1:] != ["1", "2"]:
        return row._replace(cells=[" ".join(words[:2]), *row.cells[2:]])
    return row


def _join_names(words: list[str], width: int | None = None) -> list[str]:
    """Attach units and numbers to the word before them, then pairs that make a known name."""
    names: list[str] = []
    for word in words:
        is_open = bool(names) and bool(re.search(r"[(\[][^)\]]*$", names[-1][-100:]))
        if names and (is_open or word.startswith(("(", "[")) or word.isdecimal()):
            names[-1] += f" {word}"
        else:
            names.append(word)
    index = 0
    while width and len(names) > width and index < len(names) - 1:
        pair = " ".join(names[index : index + 2])
        meaning = interpret(pair)
        if meaning.role is not Role.UNKNOWN and not meaning.qualified:
            names[index : index + 2] = [pair]
        else:
            index += 1
    return names
