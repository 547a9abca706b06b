"""Finding the table in a sheet or a text file, among titles, comments, units and footnotes."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace

from jaxmodal._errors import InputError
from jaxmodal.io._formats.cells import CELL_ERROR, is_missing, is_number, text_of, to_number
from jaxmodal.io._formats.grid import HEADER_ROWS, Grid, Row, check_cells, title_of
from jaxmodal.io._tables.frequency_rows import add_frequencies, is_bare_frequencies, measure_of_row
from jaxmodal.io._tables.header_rows import header_index, meanings_of, split_header
from jaxmodal.io._tables.headers import (
    NAMING,
    PLACING,
    Meaning,
    Role,
    interpret,
    is_made_of_units,
    unit_of,
    with_unit,
)
from jaxmodal.io._tables.table import Column, Table
from jaxmodal.io._tables.titles import Title, frequencies_in, read_title, without_titles
from jaxmodal.io._tables.turned import TurnedError, upright
from jaxmodal.io._words import fold, listed, shortened

_NUMERIC = (Role.ELEVATION, Role.HEIGHT, Role.COORDINATE, Role.MASS, Role.SHAPE, Role.MODE)
_MEASURED = (*PLACING, Role.STOREY_HEIGHT, Role.MASS, Role.SHAPE, Role.UNKNOWN)
_IN_A_NUMBER = dict.fromkeys(b"0123456789.,eE+-\n")
_WITH_UNIT = re.compile(r"(.{0,40}?[\d)-]\.?)\s?([^\W\deE].{0,15}|deg|°)")
# Rows that describe whole columns, not a station.
_SUMMARY = re.compile(
    r"(?:(?:natural |eigen)?freq\w*|period\w*|damping(?: ratio)?|fn?\W*hz|hz|totals?|sum|summe"
    r"|sumaccel\w+|(?:zeta|xi|ζ|ξ|mac|mpc|mpd)(?= ?[(\[]|$))\W*(?:[(\[].*|hz|s)?"
)


class NoTableError(InputError):
    """A grid holds only words, as a workbook's first sheet often does."""


def find_table(grid: Grid, decimal: str | None = None) -> Table:
    """The table in a grid. Every line that it does not use is named in a note."""
    notes = list(grid.notes)
    every = _with_marked_names(grid, [row for row in grid.rows if not _is_blank(row)], notes)
    rows, titles = without_titles(every)
    if (turned := _upright(grid, rows)) is not rows:
        rows, every = turned, [x for x in every if len(x.texts) < 2 or x.is_comment] + turned
        notes.append(f"{grid.source}: line {rows[0].line} is read as the places of its columns")
    header = header_index(rows)
    if header is None:
        body = _unheaded_body([row for row in rows if not row.is_comment], grid.separator)
        _check_no_header_is_lost(grid, rows, body)
        labels, units, head = [""] * (len(body[0].cells) if body else 0), list[str](), list[Row]()
    else:
        labels, units, head = split_header(rows, header)
        repeated = [row.cells for row in head]  # as on each printed page
        body = [x for x in rows[header + 1 :] if not x.is_comment and x.cells not in repeated]
    meanings = meanings_of(labels, units, notes, grid.source)
    body, skipped = _data_rows(body, meanings, grid.separator)
    if not body:
        raise NoTableError(f"{grid.source}: there are no rows of numbers")
    beside = [*rows[: rows.index(body[0])], *skipped, *(row for row in rows if row.is_comment)]
    if header is not None and len(body) > 1 and is_bare_frequencies(body[0], meanings):
        beside.append(body.pop(0))
    used = add_frequencies(grid.source, meanings, beside, header is not None, notes)
    notes += _passed_over(grid, every, head, [*body, *used])
    _check_rows(grid, body, labels)
    names = (title_of(text_of(row.cells[0])) for row in rows[: header or 0])
    table = Table(
        grid.source,
        _columns(grid, body, labels, units, meanings),
        [row.line for row in body],
        has_header=header is not None,
        name=grid.name,
        is_hidden=grid.is_hidden,
        title=next(filter(None, names), grid.name),
        decimal=decimal,
        separator=grid.separator,
        hides_percent=grid.hides_percent,
        titles=titles,
        notes=notes,
    )
    return replace(table, columns=[_with_plain_names(table, c) for c in table.columns])


def _upright(grid: Grid, rows: list[Row]) -> list[Row]:
    try:
        return upright(rows)
    except TurnedError as error:
        raise grid.error(
            "each row below this one looks like a mode. If it is one, number the rows in a first "
            "column called Mode; if not, call the columns mode_1, mode_2, ...",
            error.args[0],
        ) from None


def _with_marked_names(grid: Grid, rows: list[Row], notes: list[str]) -> list[Row]:
    """A line that fits the header is data, though its name starts as a comment does: "#1"."""
    header = header_index(rows) if any(row.is_comment for row in rows) else None
    if header is None:
        return rows
    roles = [interpret(text_of(cell)).role for cell in rows[header].cells]

    def fits(row: Row) -> bool:
        if len(row.as_data) != len(roles) or roles[0] not in (*NAMING, Role.UNKNOWN):
            return False
        values = [x for x, role in zip(row.as_data, roles, strict=True) if role in _NUMERIC]
        return any(map(is_number, values)) and all(is_number(x) or is_missing(x) for x in values)

    below = rows[header + 1 :]
    fitting = [row for row in below if row.is_comment and fits(row) and not measure_of_row(row)]
    if not all(row.is_comment for row in below):  # then "# A,..." is a row that was put aside
        fitting = [row for row in fitting if not re.match(r"\W+\s", text_of(row.as_data[0]))]
    if lines := {row.line for row in fitting}:
        notes.append(
            f"{grid.source}: line {listed(sorted(lines), 5)} fits the header, so it is no comment; "
            "to leave it out, put a space after its mark"
        )
    return [Row(row.line, row.as_data) if row.line in lines else row for row in rows]


def _passed_over(grid: Grid, rows: list[Row], head: list[Row], used: list[Row]) -> list[str]:
    """The note on the lines that gave nothing."""
    taken, headers = set(map(id, used)), [row.texts for row in head]
    texts = {
        row.line: text
        for row in rows
        if id(row) not in taken and row.texts not in headers and (text := " ".join(row.texts))
        if title_of(text) is None and read_title(text).hertz is None and not frequencies_in(text)
    }
    # Titles tell blocks apart only if they differ.
    if len(titles := {read_title(text) for text in texts.values()} - {Title()}) > 1:
        texts = {line: text for line, text in texts.items() if read_title(text) not in titles}
    first, others = list(texts)[:3], list(texts)[3:]
    parts = [f"line {line}, {shortened(texts[line])}" for line in first]
    parts += [f"line {listed(others, 30)}"] if others else []
    return [f"{grid.source}: passed over {'; '.join(parts)}"] if parts else []


def _columns(
    grid: Grid, body: list[Row], labels: list[str], units: list[str], meanings: list[Meaning]
) -> list[Column]:
    width = max(len(labels), *(len(row.cells) for row in body))
    check_cells(grid.source, width * len(body))
    columns: list[Column] = []
    for index in range(width):
        label, meaning = (labels[index], meanings[index]) if labels[index:] else ("", Meaning())
        cells, unit = [row.at(index) for row in body], "".join(units[index : index + 1]).strip("-")
        if label or any(cell != "" for cell in cells) or (columns and not any(labels)):
            columns.append(
                _without_units(Column(label or f"column {index + 1}", cells, meaning, unit))
            )
    while not any(labels) and all(cell == "" for cell in columns[-1].cells):
        columns.pop()
    return columns


def _without_units(column: Column) -> Column:
    """A column whose unit may stand after its values. Any other word stays, to be refused."""
    if column.meaning.role not in _MEASURED or not column.text.translate(_IN_A_NUMBER):
        return column
    found = {x: _WITH_UNIT.fullmatch(x) for x in set(column.cells) if isinstance(x, str)}
    parts = {x: m for x, m in found.items() if m and is_number(m[1]) and not is_number(x)}
    units, stated = {unit_of(part[2]) for part in parts.values()}, unit_of(column.meaning.unit)
    if len(units) != 1 or (stated and units != {stated}):
        return column
    unit = next(iter(parts.values()))[2]
    is_bare = any(is_number(cell) and to_number(cell) != 0 for cell in column.cells)
    if not stated and (is_bare or not is_made_of_units(unit)):
        return column
    cells = [parts[x][1] if isinstance(x, str) and x in parts else x for x in column.cells]
    meaning = with_unit(column.name, column.meaning, unit)
    return Column(column.name, cells, meaning, column.unit_text or unit)


def _with_plain_names(table: Table, column: Column) -> Column:
    """A spreadsheet may show node 1200 as 1.200 or 1,2E+03."""
    if column.meaning.role in (Role.NAME, Role.SENSOR, Role.MODE) and re.search(
        "[.,]", column.text
    ):
        with suppress(InputError):
            numbers = replace(table, notes=[]).reals(column)
            if not (numbers % 1).any():
                return replace(column, cells=numbers.tolist())
    return column


def _unheaded_body(rows: list[Row], separator: str | None) -> list[Row]:
    """The rows from the first that is all numbers, or that has some and is as wide as most."""
    widths = Counter(row.width for row in rows[:HEADER_ROWS] if any(map(is_number, row.cells)))
    usual = widths.most_common(1)[0][0] if widths else 0
    for index, row in enumerate(rows):
        numbers = sum(map(is_number, row.cells))
        is_title = separator == " " and (_is_sentence(row) or _is_mode_title(row))
        if numbers and not is_title and (row.width >= usual or numbers == len(row.texts) > 1):
            return rows[index:]
    return []


def _check_no_header_is_lost(grid: Grid, rows: list[Row], body: list[Row]) -> None:
    """Under "Mode", a first column is not the height."""
    for row in rows[: rows.index(body[0]) + 1] if body else ():
        first, values = row.texts[0], row.texts[2:]
        is_header = interpret(first).role is Role.MODE and len(values) > 1 and not row.is_comment
        if is_header and row.width >= body[0].width and all(map(is_number, values)):
            raise grid.error(
                "a table with a row per mode needs a height or a name above each column of "
                "values, and a mode's number and values in every row",
                row,
            )


def _is_mode_title(row: Row) -> bool:
    return not is_number(row.texts[0]) and read_title(" ".join(row.texts)).says_something


def _is_sentence(row: Row) -> bool:
    """Split at spaces, a sentence falls into words, of which a few may be numbers."""
    words = sum(not is_number(cell) and not is_missing(cell) for cell in row.cells)
    return words > len(row.cells) / 2


def _data_rows(
    rows: list[Row], meanings: list[Meaning], separator: str | None
) -> tuple[list[Row], list[Row]]:
    """The rows of values, and apart from them totals, frequencies and the footnotes."""
    kept: list[Row] = []
    skipped: list[Row] = []
    for row in rows:
        first = next(cell for cell in row.cells if cell != "")
        is_word = isinstance(first, str) and first[0] > "9"
        is_summary = is_word and (_SUMMARY.fullmatch(fold(str(first))) or measure_of_row(row))
        is_heading = not kept and is_word and _is_heading(row, meanings, separator)
        (skipped if is_summary or is_heading else kept).append(row)
    # A table of names and directions has no numbers to tell its rows from footnotes by.
    is_worded = all(x.role in (Role.NAME, Role.SENSOR, Role.DIRECTION) for x in meanings)
    while kept and _is_footnote(kept[-1], len(meanings), separator, is_worded):
        skipped.append(kept.pop())
    return kept, skipped


def _is_heading(row: Row, meanings: list[Meaning], separator: str | None) -> bool:
    """A lone word above the first row, where no name can stand."""
    if row.width != 1 or len(meanings) < 2 or re.match("base|ground|roof", fold(row.texts[0])):
        return False
    return len(row.cells) == 1 if separator else meanings[0].role in _NUMERIC


def _is_footnote(row: Row, width: int, separator: str | None, is_worded: bool) -> bool:
    if len(row.texts) == width and (is_worded or any(map(CELL_ERROR.match, row.texts))):
        return False
    if not any(map(is_number, row.cells)) and not all(map(_WITH_UNIT.fullmatch, row.texts)):
        return len(row.texts) == 1 or len(row.cells) < width or separator == " "
    return separator == " " and len(row.cells) != width and _is_sentence(row)


def _check_rows(grid: Grid, body: list[Row], labels: list[str]) -> None:
    """Refuse a second header, and in text a row that has lost or gained a separator."""
    named = max((index + 1 for index, label in enumerate(labels) if label), default=0)
    for row in body[:HEADER_ROWS]:
        texts = row.texts[:20]
        is_worded = not any(map(is_number, texts))
        if is_worded and sum(interpret(x).role in (*_NUMERIC, Role.FREQUENCY) for x in texts) > 2:
            raise grid.error("another table starts here; keep one table on a sheet", row)
    for row in body if grid.separator else ():
        found = len(row.cells)
        if found < (named or len(labels)) or row.width > len(labels):
            advice = "write NaN for a missing value"
            if found > len(labels):
                advice = "is a separator inside a number or a name, or is a column's name missing?"
            expected = f"the header has {named}" if named else f"the first row has {len(labels)}"
            raise grid.error(f"this row has {found} cells, but {expected}; {advice}", row)


def _is_blank(row: Row) -> bool:
    """Empty, or a ruled line."""
    return all(
        isinstance(cell, str) and (not cell or (len(cell) > 2 and not cell.strip("-=:+_*`~ ")))
        for cell in row.cells
    )
