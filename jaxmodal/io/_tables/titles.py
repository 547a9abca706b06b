"""The titles of blocks that are stacked in one file, such as "Mode 2 (1.28 Hz)"."""

import re
from itertools import filterfalse
from typing import NamedTuple

from jaxmodal.io._formats.cells import is_number
from jaxmodal.io._formats.grid import Row
from jaxmodal.io._tables.frequencies import stated_in
from jaxmodal.io._tables.headers import PLACING, Meaning, Role, interpret
from jaxmodal.io._words import fold

# The other numbers in a mode's title.
_ASIDES = re.compile(
    r"(?:(?:damping|zeta|xi|ζ|ξ|\b(?:mac|mpc|mass)\b)\D{0,15}|(?<=\d) of )[\d.,]+(?:e[+-]?\d+)? ?%?"
)
_MOST_CELLS = 16


class Title(NamedTuple):
    """What a title says of the rows below it."""

    mode: int | None = None
    hertz: float | None = None
    direction: str | None = None

    @property
    def says_something(self) -> bool:
        return self != Title()


def read_title(text: str) -> Title:
    frequencies, rest = stated_in(fold(text[:200]).replace("_", " "))
    rest = _ASIDES.sub(" ", rest)
    meaning = interpret(rest.strip(" -=*#"))
    mode, direction = meaning.mode, meaning.direction
    if meaning.role not in (Role.SHAPE, Role.COORDINATE):
        # As in "Mode 3: 2nd bending".
        found = re.fullmatch(r"\W*mode\W*(\d{1,6})\b(?:\D|\d+[a-z])*", rest)
        mode, direction = int(found[1]) if found else None, None
        if re.fullmatch(r"\W*(?:east\W+west|north\W+south)(?: direction)?\W*", rest):
            direction = "x" if "east" in rest else "y"
    is_of_a_mode = mode is not None or not re.search(r"\w", rest)  # "sampled at 200 Hz" is not
    return Title(mode, frequencies[0] if frequencies and is_of_a_mode else None, direction)


def frequencies_in(text: str) -> dict[int, float]:
    """By mode, from a line such as "Mode 2: 1.28 Hz" or "f1 = 0.46 Hz, f2 = 1.28 Hz"."""
    parts = re.split(r"(?i)\b(?=mode ?\d|[ft]_?\d+ ?=)", text[:2000])
    titles = (read_title(re.sub(r"(?i)^[ft]_?(\d+)", r"mode \1 \g<0>", x)) for x in parts)
    return {x.mode: x.hertz for x in titles if x.mode is not None and x.hertz}


def without_titles(rows: list[Row]) -> tuple[list[Row], dict[int, str]]:
    """Stacked blocks as one table.

    Returns:
        The rows without the blocks' titles and repeated headers, and the text of each line that
        may be a title.
    """
    first = next((k for k, row in enumerate(rows) if _is_data(row)), len(rows))
    last = next((k for k in reversed(range(len(rows))) if _is_data(rows[k])), 0)
    above = rows[:first]
    titles = {row.line: _as_title(row) for row in above + [x for x in rows if x.is_comment]}
    if first >= last or not any(row.is_comment or _is_lone(row) or _says(row) for row in above):
        return rows, titles
    headers = {_pattern(row): row.texts for row in above if _is_header(row) or not _says(row)}
    kept = []
    for row in rows[first:last]:
        header = headers.get(_pattern(row)) if _is_worded(row) else None
        is_title = row.texts != header and _says(row) and (header or not _is_header(row))
        if is_title or (_is_lone(row) and not row.is_comment):
            titles[row.line] = _as_title(row)
        elif row.texts != header:
            kept.append(row)
    if len(kept) == last - first:
        return rows, titles
    above = [row for row in above if _is_header(row) or not _says(row)]
    return above + kept + rows[last:], titles


def _as_title(row: Row) -> str:
    """The "z" of a header is no direction."""
    return " ".join(filterfalse(_is_placing, row.texts) if _is_header(row) else row.texts)


def _is_worded(row: Row) -> bool:
    return not is_number(row.texts[0]) if row.texts else False


def _says(row: Row) -> bool:
    is_short = _is_worded(row) and len(row.texts) <= _MOST_CELLS
    return is_short and read_title(" ".join(row.texts)).says_something


def _is_data(row: Row) -> bool:
    return not row.is_comment and any(map(is_number, row.cells)) and not _says(row)


def _is_lone(row: Row) -> bool:
    return len(row.texts) == 1 and _is_worded(row)


def _is_header(row: Row) -> bool:
    """Whether it names a column that places rows, which a title does not."""
    texts = row.texts
    is_plain = len(texts) == 2 and interpret(texts[0]) == Meaning(Role.SHAPE)  # as "phi,z"
    return len(texts) > 1 and _is_placing(texts[is_plain])


def _is_placing(name: str) -> bool:
    return interpret(name).role in (*PLACING, Role.NAME, Role.SENSOR)


def _pattern(row: Row) -> str:
    """A header's text, whichever mode it names."""
    return re.sub(r"\d+", "", " ".join(row.texts))
