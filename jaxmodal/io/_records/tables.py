"""A table with a column per channel, and perhaps one of times."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxmodal.io._notes import Doubt
from jaxmodal.io._records.traces import Trace, size_of
from jaxmodal.io._tables.table import Column, Table
from jaxmodal.io._words import fold, key, listed

_TIME = re.compile(
    r"(?:t|(?:date ?|elapsed )?time(?: ?stamp)?|sec|seconds|zeit|temps|tiempo|tempo|时间|時間)"
    r"(?:[ _/,]*(?:in )?[(\[]?(s|secs?|seconds?|ms|msec|utc)[)\]]?)?"
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


def traces_in(table: Table, path: Path, dt: float | None, wanted: Sequence[str]) -> Iterator[Trace]:
    """A channel takes the times to its left. Columns without names are the `wanted` channels."""
    if not table.has_header:
        table = _with_header(table, dt, wanted)
    clocks = [column for column in table.columns if _TIME.fullmatch(fold(column.name))]
    channels = [column for column in table.columns if column not in clocks]
    if not clocks and dt is None:
        raise table.error("no column is called time; rename one, or give the step with --dt")
    if not channels:
        raise table.error("there is only a time; expected a column for each channel")
    clock, times = next(iter(clocks), None), {x: _times(table, x, dt) for x in clocks}
    unlisted = []
    for column in table.columns:
        if column in clocks:
            clock = column
            continue
        name, unit = _name_and_unit(column)
        names = (name, column.name, *[path.stem, path.name] * (len(channels) == 1))
        if wanted and not {key(x) for x in names} & set(map(key, wanted)):
            unlisted.append(column.name)
            continue
        seconds, date = times[clock] if clock else (np.arange(len(table.lines)) * (dt or 0), None)
        values = table.numbers(column)
        if values.imag.any():
            raise table.error(f"{column.name} is complex; expected accelerations")
        if (known := ~np.isnan(values + seconds)).any():
            yield Trace(table.source, names, seconds[known], values.real[known], unit, date)
        else:
            table.notes.append(Doubt(f"{table.source}: {column.name} is empty, and is left out"))
    if unlisted:
        table.note(f"left out {listed(unlisted)}: not in the channel table")


def _with_header(table: Table, dt: float | None, wanted: Sequence[str]) -> Table:
    first = [column.labels[0] for column in table.columns]
    if _TIME.fullmatch(fold(first[0])):  # the channels are called by numbers
        return table.taken(range(1, len(table.lines))).renamed(*first)
    has_time = len(first) == len(wanted) + 1 if wanted else dt is None
    if wanted and len(first) != len(wanted) + has_time:
        raise table.error(
            f"there is no header, and its {len(first)} columns are not the {len(wanted)} channels "
            "of the channel table, with or without a time; name the columns"
        )
    names = wanted or [f"column {k + 1}" for k in range(has_time, len(first))]
    order = "the channels in the order of their table" if wanted else "the channels"
    table.note(
        f"there is no header, so its columns are taken as {'the time and ' * has_time}{order}"
    )
    return table.renamed(*["time"] * has_time, *names)


def _name_and_unit(column: Column) -> tuple[str, str]:
    """From "Roof (g)", "Roof_gal" or a row of units. Brackets may also hold part of a name."""
    below = column.unit_text.strip("-–—/ ")
    found = _BRACKETED.fullmatch(unicodedata.normalize("NFKC", column.name))
    if found and (
        size_of(found[2]) or re.fullmatch(r"[cm]?m(?:/s(?:ec)?)?|counts?", fold(found[2]))
    ):
        return found[1], below or found[2]
    found = re.fullmatch(r"(.+?)[ _,]+((?:\w+/)\S+|g|gal)", column.name)
    return (found[1], below or found[2]) if found and size_of(found[2]) else (column.name, below)


def _times(
    table: Table, column: Column, dt: float | None
) -> tuple[Float[np.ndarray, "rows"], float | None]:
    """In seconds, without the rounding of their last digit; and the date of their zero."""
    times, date = _dated(column) or (table.numbers(column).real, None)
    unit = fold(column.unit_text).strip("()[]") or (_TIME.fullmatch(fold(column.name)) or "  ")[1]
    times = times / 1000 if unit in ("ms", "msec") else times
    known = times[~np.isnan(times)]
    if len(known) < 2 or np.abs(known).max() > 1e12:
        raise table.error(f"{column.name} must hold two or more times, in seconds")
    if known[0] > 1e8:  # since 1970, where a double keeps only microseconds
        date, times, known = known[0], (times - known[0]).round(5), (known - known[0]).round(5)
    for row in np.flatnonzero(np.isnan(times[: len(known)]))[:1]:
        raise table.error(f"{column.name} is empty", row)
    steps, mean = np.diff(known), (known[-1] - known[0]) / (len(known) - 1)
    digits = (
        10.0**-k for k in range(7) if np.allclose(known, known.round(k), rtol=1e-15, atol=1e-9)
    )
    digit = next(digits, 0) + 4 * np.spacing(np.abs(known).max())
    astray = np.abs(known - known[0] - (dt or mean) * np.arange(len(known))).max()
    # At a step of one digit, a missing row would pass for rounding.
    if (
        astray <= 1.01 * digit
        and np.ptp(steps) <= 1.01 * digit
        and not 0.9 < digit / (dt or mean or 1) < 1.1
    ):
        rounded = float(f"{mean:.5g}")
        step = dt or (rounded if abs(rounded - mean) * len(known) <= digit else mean)
        if dt or steps.min() > 0:
            return known[0] + step * np.arange(len(times)) + 0 * times, date
    for row in np.flatnonzero(steps <= 0)[:1]:
        advice = "; if the times are only rounded, give --dt" * bool(steps[row] == 0)
        raise table.error(
            f"{column.name} goes from {known[row]:g} to {known[row + 1]:g}{advice}", row + 1
        )
    if dt and abs(np.median(steps) / dt - 1) > 0.01:
        raise table.error(f"{column.name} has a step of {np.median(steps):g} s, but --dt is {dt:g}")
    return times, date


def _dated(column: Column) -> tuple[Float[np.ndarray, "rows"], float] | None:
    """The seconds since the first, if the cells are dates such as 2024-01-31T12:00:00.02."""
    if not re.match(r"\d{4}-\d\d-\d\d[T ]\d", column.labels[0]):
        return None
    with suppress(ValueError, TypeError, OverflowError):
        stamps = [datetime.fromisoformat(label) for label in column.labels]
        first = stamps[0].replace(tzinfo=stamps[0].tzinfo or UTC).timestamp()
        return np.array([(x - stamps[0]).total_seconds() for x in stamps]), first
    return None
