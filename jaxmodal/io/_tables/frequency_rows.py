"""Frequencies that stand above or below the table of their modes."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from jaxmodal.io._formats.cells import is_number, text_of
from jaxmodal.io._formats.grid import HEADER_ROWS, Grid, Row
from jaxmodal.io._tables.frequencies import NUMBER, hertz_in, measure_of
from jaxmodal.io._tables.headers import PLACING, Meaning, Role, interpret
from jaxmodal.io._words import fold

_ROUNDING = 0.02  # what it may put between two statements of a frequency


def measure_of_row(row: Row) -> str | None:
    """What a row holds, if its label says that it is frequencies or periods."""
    text = " ".join(row.texts[:8])[:80].replace("1/s", "Hz")
    label, *values = re.split(r"(?=\d)", fold(text), maxsplit=1)
    # "Fn" and "WN" could be sensors.
    is_clear = re.match(r"fn? ", text) or re.search(r"[ω=(\[]|\w\W*\w\W*\w", label)
    return (
        measure_of({"f": "freq", "t": "period"}.get(label.strip(" ="), label))
        if values and is_clear
        else None
    )


def _labelled_frequencies(row: Row, width: int, modes: Sequence[int]) -> dict[int, float]:
    """By column, the frequencies in such a row: under their modes, or listed in their order."""
    measure = measure_of_row(row)
    if measure is None:  # each cell may have its unit
        stated = {index: interpret(text_of(row.at(index))).hertz for index in modes}
        return {k: x for k, x in stated.items() if x} if all(stated.values()) else {}
    if not re.search(r"\d(?!/s)", row.texts[0]) and (len(row.cells) == width or "" in row.cells):
        found = {index: hertz_in(text_of(row.at(index)), measure) for index in modes}
    else:
        text = fold(" ".join(row.texts))
        numbers = re.findall(NUMBER, text.replace(",", " ") if "." in text else text)
        values = [hertz_in(number, measure) for number in numbers]
        found = dict(zip(modes, values, strict=True)) if len(values) == len(modes) else {}
    return {index: hertz for index, hertz in found.items() if not math.isnan(hertz)}


def bare_measure(texts: Sequence[str]) -> str | None:
    """Numbers with no label over modes are frequencies if they rise, and periods if they fall."""
    values = [hertz_in(text, "Hz") for text in texts]
    if len(values) < 2 or not all(map(is_number, texts)):
        return None
    if all(a < b for a, b in pairwise(values)):
        return "Hz"
    return "s" if all(a > b for a, b in pairwise(values)) else None


def is_bare_frequencies(row: Row, meanings: list[Meaning]) -> bool:
    """Whether a row is blank but for a frequency or period under each mode."""
    modes = _mode_indices(meanings)
    under_modes = [text_of(row.at(index)) for index in modes]
    is_placed = any(meaning.role in (*PLACING, Role.NAME, Role.SENSOR) for meaning in meanings)
    return (
        is_placed and sorted(under_modes) == sorted(row.texts) and bool(bare_measure(under_modes))
    )


def add_frequencies(
    source: str, meanings: list[Meaning], rows: list[Row], has_header: bool, notes: list[str]
) -> list[Row]:
    """Give the modes the frequencies that rows beside the table state. Returns those rows."""
    modes = _mode_indices(meanings) if has_header else list(range(1, len(meanings)))
    used, clash = list[Row](), 0
    # Periods are mostly given to fewer digits.
    for row in sorted(rows, key=lambda row: measure_of_row(row) != "Hz"):
        found = _labelled_frequencies(row, len(meanings), modes)
        if not used and is_bare_frequencies(row, meanings):
            measure = bare_measure([text_of(row.at(index)) for index in modes]) or "Hz"
            found = {index: hertz_in(text_of(row.at(index)), measure) for index in modes}
            notes.append(
                f"{source}: line {row.line} has no height, and is taken to be in {measure}"
            )
        for index, hertz in found.items():
            known = meanings[index].hertz
            if known and measure_of_row(row) == "Hz" and abs(hertz / known - 1) > _ROUNDING:
                known, clash = math.nan, row.line
            meanings[index] = replace(meanings[index], hertz=known or hertz)
        used += [row] if found else []
    if clash:
        notes.append(f"{source}: line {clash} has other frequencies; where so, none is used")
    return used


def _mode_indices(meanings: list[Meaning]) -> list[int]:
    """The columns of the modes, in the order of their numbers."""
    found = [k for k, x in enumerate(meanings) if x.role is Role.SHAPE and x.part == "value"]
    return sorted(found, key=lambda k: meanings[k].mode or 0)


def with_list_apart(grid: Grid) -> list[Grid]:
    """The grid, or else the rest of it and its small table of modes and their frequencies."""
    rows = [row for row in grid.rows if row.texts] if len(grid.rows) < HEADER_ROWS else []
    for start, header in enumerate(rows):
        roles = [interpret(text).role for text in header.texts[:20]]
        if set(roles) - {Role.UNKNOWN} == {Role.MODE, Role.FREQUENCY}:
            stop, index = start + 1, roles.index(Role.MODE)
            for label in ("".join(row.texts[index : index + 1]) for row in rows[start + 1 :]):
                if not re.fullmatch(f"(?i)(?:mode ?)?{stop - start}", label):
                    break
                stop += 1
            rest = rows[:start] + rows[stop:]
            if stop > start + 1 and any(map(_names_a_place, rest)):
                listed = replace(grid, rows=rows[start:stop], is_hidden=True)
                return [replace(grid, rows=rest), listed]
    return [grid]


def _names_a_place(row: Row) -> bool:
    return any(interpret(text).role in PLACING for text in row.texts[:20] if not is_number(text))
