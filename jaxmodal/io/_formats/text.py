"""Tables as text: CSV in any dialect, tabs and spaces."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from jaxmodal._errors import InputError
from jaxmodal.io._formats.cells import CELL_ERROR, is_number
from jaxmodal.io._formats.grid import HEADER_ROWS, Grid, Lines, Row, Text, check_cells, title_of

_SEPARATORS = "\t;|, "  # in order of preference; the space stands for any run of blanks
# Neither a spreadsheet's "#N/A" nor a column called "#" starts a comment.
_SPREADSHEET_ERROR = rf"#N/A|#NV|{CELL_ERROR.pattern}|##+[,;\t]"
_COMMENT = re.compile(rf'\s*+"?(?!{_SPREADSHEET_ERROR}|#"?[,;])(?:#+|%+|!|//|\$ )\s*')
_END_COMMENT = re.compile(rf'(?<=[\d.])\s++(?!{_SPREADSHEET_ERROR}|#\d+\b)(?:#|% |! |// )[^"]*$')
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def sections_of(path: Path, text: str) -> list[Text]:
    """The file's table, or each of those that start with `TABLE:`."""
    check_cells(path, max(map(text.count, "\t;|,")) + text.count("\n"))
    sections: list[tuple[str, Lines]] = [("", [])]
    for number, line in enumerate(text.split("\n"), start=1):
        if ":" in line and (title := title_of(line)) is not None:
            sections.append((title, []))
        elif line.strip().strip(",;") and not line.startswith(("```", "END TABLE DATA")):
            sections[-1][1].append((number, line))
    if len(sections) > 1 and not any(_holds_numbers(line) for _, line in sections[0][1]):
        del sections[0]
    return [
        Text(f"{path}, table {title!r}" if len(sections) > 1 else str(path), title, lines)
        for title, lines in sections
    ]


def _holds_numbers(line: str) -> bool:
    return all(map(is_number, filter(None, re.split(r"[\s,;|]", line))))


def split_lines(text: Text) -> Grid:
    """Numbered lines as rows of cells."""
    source, title, lines, is_hidden = text
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1], re.IGNORECASE) if lines else None
    lines = lines[1:] if declared else lines
    separator = declared[1] if declared and declared[1] in _SEPARATORS else _separator(lines)
    rows = list(_rows(source, lines, separator))
    if separator == "\t":
        rows = _without_padding(rows)
    return Grid(source, title, rows, separator, is_hidden)


def _separator(lines: Lines) -> str:
    """The separator that splits the most lines into cells, with no numbers left stuck together."""
    sample = [line for _, line in lines if not _COMMENT.match(line)][:HEADER_ROWS]
    sample = [_END_COMMENT.sub("", line[:2000]) for line in sample[:20] + sample[20:][-20:]]

    def score(separator: str) -> int:
        if separator != " " and not any(separator in line for line in sample):
            return -1
        return sum(_splits_cleanly(line, separator) for line in sample)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    # Titles fall into words and numbers too, so spaces must be clearly better.
    best = max(_SEPARATORS[:-1], key=scores.__getitem__)
    is_usual = 2 * sum(best in line for line in sample) >= scores[" "]
    return best if scores[best] >= scores[" "] or (is_usual and scores[best] > 0) else " "


def _splits_cleanly(line: str, separator: str) -> bool:
    try:
        cells = _split(line, separator)[:50]
    except csv.Error:
        return False
    others = [cell for cell in cells if cell.strip(",;|") and not is_number(cell)]
    if separator == " " and any(re.search("[,;]", cell) for cell in others):
        return False
    return len(cells) > 1 and any(map(is_number, cells)) and not any(map(_holds_numbers, others))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.rstrip("; ")  # MATLAB ends a row with a semicolon
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    return [c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _rows(source: str, lines: Lines, separator: str) -> Iterator[Row]:
    cells = 0
    for number, line in _with_quotes_closed(lines):
        try:
            if comment := _COMMENT.match(line):
                rest = '"' * comment[0].count('"') + line[comment.end() :]
                row = Row(number, _split(rest, separator), True, _split(line, separator))
            else:
                has_mark = re.search("[#%!/]", line)
                row = Row(
                    number, _split(_END_COMMENT.sub("", line) if has_mark else line, separator)
                )
        except csv.Error as error:
            raise InputError(f"{source}, line {number}: {error}") from None
        cells += len(row.cells)
        check_cells(source, cells, len(row.cells))
        yield row


def _with_quotes_closed(lines: Lines) -> Iterator[tuple[int, str]]:
    """Join the lines of a quoted cell that holds line breaks. A lone inch sign is no quote."""
    index = 0
    while index < len(lines):
        number, line = lines[index]
        index += 1
        if line.count('"') % 2 and re.search(r'(?:^|[,;\t])"[^"]*$', line):
            joined = line
            for extra, (_, more) in enumerate(lines[index : index + 50], start=1):
                joined += f" {more}"
                if _holds_numbers(more):
                    break
                if not joined.count('"') % 2:
                    line, index = joined, index + extra
                    break
        yield number, line


def _without_padding(rows: list[Row]) -> list[Row]:
    """Where tabs only line the columns up, two of them do not enclose an empty cell."""
    packed = [row._replace(cells=[cell for cell in row.cells if cell]) for row in rows]
    table = [index for index, row in enumerate(packed) if len(row.cells) > 1 and not row.is_comment]
    raw, dense = ({len(some[index].cells) for index in table} for some in (rows, packed))
    return packed if len(dense) == 1 < len(raw) else rows
