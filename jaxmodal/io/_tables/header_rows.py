"""Which rows are a table's header: the names, a row of groups above them, and their units."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise, zip_longest

from jaxmodal.io._formats.cells import Cell, is_number, text_of
from jaxmodal.io._formats.grid import HEADER_ROWS, Row
from jaxmodal.io._tables.frequencies import hertz_in
from jaxmodal.io._tables.frequency_rows import bare_measure
from jaxmodal.io._tables.headers import (
    METRES,
    PLACING,
    Meaning,
    Role,
    interpret,
    is_made_of_units,
    is_unit,
    unit_of,
    with_unit,
)
from jaxmodal.io._tables.titles import read_title
from jaxmodal.io._words import fold, key

_NO_UNIT = re.compile(r"[-–—/]*|text|units?:?|name|label|id|no\.?|nr\.?|#|yes/no")
_STARTS_A_VALUE = re.compile(r"[+-]?[.,]?\d|#|(?:base|ground|roof)$")
_CLOCK = re.compile(r"(?:t|time)\n[(\[]?(?:m?s|secs?|seconds)[)\]]?")
_BELOW_A_MODE = (Role.SHAPE, Role.COORDINATE)


def header_index(rows: list[Row]) -> int | None:
    """The row with the most names that we know, or else a row of words right above the numbers."""
    head = rows[:HEADER_ROWS]
    for index, pair in enumerate(pairwise(head)):  # records: any names, above a unit of time
        if _CLOCK.fullmatch(fold("\n".join(text_of(row.at(0)) for row in pair))):
            return index
    scores = [_header_score(row) for row in head]
    is_data = [
        not row.is_comment and not score and sum(map(is_number, row.cells)) > 0
        for row, score in zip(head, scores, strict=True)
    ]
    widths = Counter(row.width for row, data in zip(head, is_data, strict=True) if data)
    width = widths.most_common(1)[0][0] if widths else 0
    # A real header beats a comment, and one known word does not make a title a header.
    candidates = [
        (not row.is_comment and score >= 2, score, not row.is_comment, -index)
        for index, (row, score) in enumerate(zip(head, scores, strict=True))
        if score >= 2 or (score and len(row.texts) >= min(width, 2) and row.width >= width)
    ]
    if candidates:
        return -max(candidates)[-1]
    for index, (above, row) in enumerate(pairwise(head)):
        if is_data[index] and above.width == width:
            break
        is_words = not (above.is_comment or is_data[index]) and len(above.texts) > 1
        if is_words and is_data[index + 1] and above.width == row.width == width:
            return index
    return None


def _header_score(row: Row) -> float:
    """How many of a row's cells are names of columns, or 0 if it holds values or units."""
    texts = row.texts
    numbers = [text for text in texts if is_number(text)]
    if not numbers:
        known = [text for text in texts if interpret(text).role is not Role.UNKNOWN]
        if sum(map(is_unit, texts)) > 1 and all(map(is_unit, known)):
            return 0  # here "m" is no mass
        return 0 if row.is_comment and 2 * len(known) <= len(texts) else len(known)  # that is prose
    # As in "height, 1, 2, 3", or with frequencies, "height, 0.46, 1.28".
    words = texts[: -len(numbers)]
    roles = {interpret(word).role for word in words}
    if (
        texts[-len(numbers) :] != numbers
        or not roles
        or not roles <= {*PLACING, Role.SENSOR, Role.DIRECTION}
    ):
        return 0
    measure = bare_measure(numbers)
    if all(map(_is_mode_number, numbers)):
        is_header = numbers == ["1"] or all(int(key(a)) < int(key(b)) for a, b in pairwise(numbers))
        is_header &= len(numbers) > 1 or numbers == ["1"]
        return len(words) + len(numbers) / 2 if is_header else 0
    return len(words) + 0.5 if measure and not row.is_comment else 0


def split_header(rows: list[Row], index: int) -> tuple[list[str], list[str], list[Row]]:
    """The columns' names, their units, and the rows that hold these."""
    labels, used = [text_of(cell) for cell in rows[index].cells], [rows[index]]
    below = list(islice((row for row in rows[index + 1 :] if not row.is_comment), 2))
    is_title = index and read_title(" ".join(rows[index - 1].texts)).hertz
    if index and not is_title and (joined := _under_groups(rows[index - 1].cells, labels)):
        labels, used = joined, [*used, rows[index - 1]]
    elif below and (joined := _under_groups(labels, below[0].cells)):
        labels, used = joined, [*used, below.pop(0)]
    for row in [*below[:1], *rows[index + 1 : index + 2]]:  # they may be in a comment
        if row not in used and _is_units(row, labels):
            return labels, [text_of(cell) for cell in row.cells], [*used, row]
    return labels, [], used


def _under_groups(upper: Sequence[Cell], lower: Sequence[Cell]) -> list[str] | None:
    """The names in a header of two rows, if it is one: "Mode 1" above X and Y, "Mode" above 1."""
    groups, group, names = 0, "", []
    for above_cell, cell in zip_longest(upper, lower, fillvalue=""):
        above, name = text_of(above_cell), text_of(cell)
        group = above or group
        outer, inner = interpret(group), interpret(name)
        if outer.mode is not None and inner.mode is None and inner.role in _BELOW_A_MODE:
            groups += 1
            names.append(f"{group} {name}")
        elif fold(group).startswith("mode") and outer.mode is None and _is_mode_number(name):
            groups += 1
            names.append(f"mode {name}")
        elif is_number(name):
            return None
        else:
            names.append(above if above and (inner.role is Role.UNKNOWN or is_unit(name)) else name)
            if names[-1] == above and unit_of(name) in METRES:
                names[-1] += f" [{unit_of(name)}]"
    return names if groups > 1 else None


def _is_units(row: Row, labels: list[str]) -> bool:
    """Whether a row shows that it holds units. Any other is data, though it has no number."""
    texts = [fold(text_of(cell)) for cell in row.cells]
    if row.is_comment and len(texts) != len(labels):
        return False
    has_length = any(unit_of(text) in METRES for text in texts)
    stated = [
        (text, interpret(label).role)
        for text, label in zip(texts, labels, strict=False)
        if not (_NO_UNIT.fullmatch(text) or (has_length and text == "1"))
    ]
    # A frequency says which mode a column is. A name such as "M" or "T" is no unit.
    units = [x for x, role in stated if role not in (Role.NAME, Role.SENSOR) and _is_a_unit(x)]
    values = [x for x, _ in stated if is_number(x) or _STARTS_A_VALUE.match(x)]
    return bool(units or not stated or "text" in texts) and set(values) <= set(units)


def _is_a_unit(text: str) -> bool:
    is_plain = not is_number(text) and not text[0].isdigit()
    return text.endswith(("hz", "/s")) or (is_plain and (text[0] in "([" or is_made_of_units(text)))


def meanings_of(
    labels: list[str], units: list[str], notes: list[str], source: str
) -> list[Meaning]:
    """What each column holds, by its name and the row of units."""
    numbers = [label for label in labels if is_number(label)]
    measure = None if all(map(_is_mode_number, numbers)) else bare_measure(numbers)
    if measure:
        notes.append(f"{source}: the numbers in the header are taken to be in {measure}")
    meanings = []
    for name, unit in zip_longest(labels, units[: len(labels)], fillvalue=""):
        meaning = interpret(name)
        if measure and name in numbers:
            meaning = Meaning(Role.SHAPE, hertz=hertz_in(name, measure))
        elif _is_mode_number(name):
            hertz = interpret(unit).hertz
            meaning = Meaning(Role.SHAPE, mode=int(key(name)), hertz=hertz)
        elif unit not in ("", "1"):
            meaning = with_unit(name, meaning, unit)
        meanings.append(meaning)
    return meanings


def _is_mode_number(text: str) -> bool:
    """Such as 2, 2.0 and 2E+00. With more zeros, 2.00 is a frequency or a period."""
    is_plain = re.fullmatch(r"\d{1,3}(?:\.0)?|[\d.]+e\+\d+", fold(text))
    return bool(is_plain and re.fullmatch("[0-9]{1,3}", key(text)))
