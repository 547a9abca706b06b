"""Tables as text: CSV in any dialect, tabs, spaces, and SAP2000's `key=value` lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from jaxmodal._errors import InputError
from jaxmodal._limits import MAX_STATIONS
from jaxmodal.io._encoding import read_text
from jaxmodal.io._grid import (
    HEADER_ROWS,
    Grid,
    NoTableError,
    Row,
    check_cells,
    find_table,
    title_of,
)
from jaxmodal.io._headers import Role, interpret
from jaxmodal.io._numbers import is_number

Lines = list[tuple[int, str]]

_SEPARATORS = "\t;|, "  # in order of preference; the space stands for any run of blanks
# Neither a spreadsheet's "#N/A" nor a column called "#" starts a comment.
_SPREADSHEET_ERROR = r"#(?:N/A|NV|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|#+[,;\t])"
_COMMENT = re.compile(rf'\s*"?(?!{_SPREADSHEET_ERROR}|#"?[,;])(?:#+|%+|!|//|\$ )\s*')
_END_COMMENT = re.compile(rf'(?<=[\d.])\s+(?!{_SPREADSHEET_ERROR})(?:#|% |! |// )[^"]*$')
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_PAIR = re.compile(r'(\w+)=(?:"([^"]*)"|(\S*))')


def read(path: Path) -> list[Grid]:
    """The file's table, or each of those that start with `TABLE:`."""
    text = read_text(path, sense=_known_names)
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
        split_lines(f"{path}, table {title!r}" if len(sections) > 1 else str(path), title, lines)
        for title, lines in sections
    ]


def _known_names(text: str) -> int:
    words = re.split(r"[\s,;|]", text[:5000])
    return sum(interpret(word).role is not Role.UNKNOWN for word in words if not word.isascii())


def _holds_numbers(line: str) -> bool:
    return all(map(is_number, filter(None, re.split(r"[\s,;|]", line))))


def split_lines(source: str, title: str, lines: Lines) -> Grid:
    """Numbered lines as rows of cells."""
    if title and lines and all(re.match(r"\s*\w+=", line) for _, line in lines):
        return Grid(source, title, _paired_rows(source, lines))
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1], re.IGNORECASE) if lines else None
    lines = lines[1:] if declared else lines
    separator = declared[1] if declared and declared[1] in _SEPARATORS else _separator(lines)
    if len(lines) > MAX_STATIONS + HEADER_ROWS:
        _check_length(source, title, lines)
    rows = list(_rows(source, lines, separator))
    if separator == "\t":
        rows = _without_padding(rows)
    if separator == " ":
        rows = _with_whole_names(rows, dict(lines))
    return Grid(source, title, rows, separator)


def _check_length(source: str, title: str, lines: Lines) -> None:
    """Only a table with a row per station and mode may be so long. Its start tells."""
    with suppress(NoTableError):
        if find_table(split_lines(source, title, lines[:HEADER_ROWS])).having(Role.MODE, Role.CASE):
            return
    raise InputError(f"{source} has {len(lines):,} rows, above the limit of {MAX_STATIONS:,}")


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
        comment = _COMMENT.match(line)
        if comment:
            line = '"' * comment[0].count('"') + line[comment.end() :]
        elif re.search("[#%!/]", line):
            line = _END_COMMENT.sub("", line)
        try:
            row = Row(number, _split(line, separator), bool(comment))
            if comment and len(row.cells) == 1 and separator != " ":
                row = _comment_row(row, line)
        except csv.Error as error:
            raise InputError(f"{source}, line {number}: {error}") from None
        cells += len(row.cells)
        check_cells(source, cells, len(row.cells))
        yield row


def _comment_row(row: Row, line: str) -> Row:
    """NumPy's `savetxt` writes a header as it was typed, whatever separates the numbers."""
    words = _join_names(line.replace(",", " ").split()[:HEADER_ROWS])
    is_header = all(interpret(word).role is not Role.UNKNOWN for word in words)
    return row._replace(cells=words) if is_header else row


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


def _paired_rows(source: str, lines: Lines) -> list[Row]:
    """The rows of a .s2k table, where a line that ends in " _" goes on in the next."""
    records: list[tuple[int, dict[str, str]]] = []
    continues = False
    for number, line in lines:
        if not continues:
            records.append((number, {}))
        records[-1][1].update((key, quoted or word) for key, quoted, word in _PAIR.findall(line))
        continues = line.rstrip().endswith(" _")
    keys = list(dict.fromkeys(key for _, record in records for key in record))
    check_cells(source, len(keys) * len(records), len(keys))
    rows = [Row(number, [record.get(key, "") for key in keys]) for number, record in records]
    return [Row(lines[0][0], keys), *rows]
