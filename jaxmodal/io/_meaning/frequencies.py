"""The modes' frequencies: beside their values, in a list, in titles, or in a table of their own."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from jaxmodal._errors import InputError
from jaxmodal._limits import MAX_MODES
from jaxmodal.io._meaning.pointings import marked, stated_pointings
from jaxmodal.io._open import open_tables
from jaxmodal.io._tables.frequencies import hertz_in
from jaxmodal.io._tables.headers import Role
from jaxmodal.io._tables.table import Column, Table, names
from jaxmodal.io._tables.titles import frequencies_in
from jaxmodal.io._tables.turned import is_of_a_mode
from jaxmodal.io._words import fold

_SPREAD = 1.05  # the largest ratio among the estimates of one mode's frequency


def frequency_column(table: Table, mode: int | None = None) -> Column | None:
    """The column of frequencies, or else of periods and the like."""
    columns = [c for c in table.having(Role.FREQUENCY) if c.meaning.mode == mode]
    return min(columns, key=lambda column: column.meaning.unit != "Hz", default=None)


def row_frequencies(column: Column) -> Float[np.ndarray, "rows"]:
    hertz = {cell: hertz_in(str(cell), column.meaning.unit) for cell in set(column.cells)}
    return np.array([hertz[cell] for cell in column.cells])


def described(column: Column) -> str:
    name = column.name if column.name == "the titles" else repr(column.name)
    measure = column.meaning.unit
    return name if measure == "Hz" else f"{name} ({'ω²' if measure == 'eigenvalue' else measure})"


def agreed(
    table: Table, modes: Int[np.ndarray, "n"], hertz: Float[np.ndarray, "n"]
) -> dict[int, float]:
    """By mode, the frequency that its entries agree on, or NaN if they do not."""
    known = np.flatnonzero(~np.isnan(hertz))
    known = known[np.argsort(modes[known], kind="stable")]
    numbers, starts = np.unique(modes[known], return_index=True)
    found = {}
    for mode, own in zip(numbers.tolist(), np.split(hertz[known], starts[1:]), strict=False):
        found[mode] = float(np.median(own))
        if own.max() > _SPREAD * own.min():
            table.note(
                f"mode {mode} has frequencies from {own.min():g} to {own.max():g} Hz; none is used"
            )
            found[mode] = np.nan
    return found


def listed_in(table: Table) -> tuple[dict[int, float], str]:
    """Those in a list beside a column per mode, or in titles; and where, for the summary."""
    if column := frequency_column(table):
        modes = _listed_modes(table)
        if table.having(Role.MODE) and len(set(modes) - {0}) == np.count_nonzero(modes):
            return agreed(table, modes, row_frequencies(column)), described(column)
        table.note(f"not used: {column.name!r}; put each frequency in its mode's header")
    titles = map(frequencies_in, table.titles.values())
    return {mode: hertz for found in titles for mode, hertz in found.items()}, "the titles"


def of_other_tables(
    others: Iterable[Table], shapes: Table | None = None, direction: str | None = None
) -> tuple[dict[int, float], str]:
    """The same from the lists of modes, for the load case of `shapes` and for this direction."""
    others, found = list(filter(_lists_modes, others)), []
    lists = [(table, column) for table in others if (column := frequency_column(table))]
    for table in () if lists else others:
        unclear = [c for c in table.columns if re.search("freq|period", fold(c.name))]
        if shapes and unclear:
            shapes.note(f"not used: {names(unclear)} of {table.source}; give --frequencies")
    for table, column in sorted(lists, key=lambda pair: pair[1].meaning.unit != "Hz"):
        hertz = row_frequencies(column)
        cases = shapes.having(Role.CASE) if shapes else []
        for ours, theirs in zip(cases, table.having(Role.CASE), strict=False):
            hertz[~np.isin(theirs.labels, list(set(ours.labels)))] = np.nan
        if direction and (pointings := stated_pointings(marked(table))):
            hertz[[pointing.line != direction for pointing in pointings]] = np.nan
        if by_mode := agreed(table, _listed_modes(table), hertz):
            found.append((by_mode, f"{described(column)} of {table.source}"))
    for by_mode, origin in found[1:]:
        if any(
            abs(np.log(x / found[0][0].get(n, x))) > np.log(_SPREAD) for n, x in by_mode.items()
        ):
            if shapes:
                shapes.note(
                    f"{found[0][1]} and {origin} differ, so neither is used; give --frequencies"
                )
            return {}, ""
    return found[0] if found else ({}, "")


def read_frequencies(path: Path, mode_numbers: Iterable[int]) -> list[float]:
    """These modes' frequencies, from a table of modes and their frequencies or periods."""
    hertz, _ = of_other_tables(open_tables(path, None, "a table of frequencies"))
    if not hertz:
        raise InputError(
            f"{path}: expected one table with a row per mode, under a header such as mode,frequency"
        )
    return [hertz.get(number, np.nan) for number in mode_numbers]


def _lists_modes(table: Table) -> bool:
    if table.having(Role.MODE):
        return not table.having(Role.NAME, Role.FLOOR, Role.HEIGHT)
    return len(table.lines) <= MAX_MODES and all(is_of_a_mode(c.name) for c in table.columns)


def _listed_modes(table: Table) -> Int[np.ndarray, "rows"]:
    """The mode that each row is about, or 0. Without numbers, the rows count them."""
    for column in table.having(Role.MODE)[:1]:
        found = (re.fullmatch(r"\D*(\d{1,9})", name) for name in column.keys)
        return np.array([int(x[1]) if x else 0 for x in found])
    return np.arange(1, len(table.lines) + 1)
