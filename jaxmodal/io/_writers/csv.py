"""A result as CSV: a row per station, base first."""

import csv
from io import StringIO
from pathlib import Path
from typing import BinaryIO

import numpy as np

from jaxmodal._atomic import atomic_write
from jaxmodal._results.expansion import Expansion
from jaxmodal._results.views import view_of
from jaxmodal._results.views.base import Columns
from jaxmodal.io._record import Output

HOLDS_BATCHES = False


def write(output: Output, file: BinaryIO) -> None:
    file.write(as_text(columns_of(output.result)).encode())


def write_table(path: Path, columns: Columns) -> None:
    with atomic_write(path) as file:
        file.write(as_text(columns).encode())


def columns_of(result: Expansion) -> Columns:
    """`height`, `mode_1`, `mode_1_std`, ... A method without `std` has no such columns."""
    columns = view_of(result).shape_columns()
    return columns | frequency_columns(result, columns)


def frequency_columns(result: Expansion, beside: Columns) -> Columns:
    """A column for each known frequency, in Hz. They go last, so that no other column moves."""
    rows = len(next(iter(beside.values())))
    stated = () if result.frequencies is None else result.frequencies
    return {
        f"frequency_{number}": np.full(rows, hertz)
        for number, hertz in zip(result.mode_numbers, stated, strict=False)
        if not np.isnan(hertz)
    }


def as_text(columns: Columns) -> str:
    """The columns, to ten significant digits."""
    text = StringIO()
    cells = [map(_cell, np.asarray(values).tolist()) for values in columns.values()]
    csv.writer(text, lineterminator="\n").writerows([columns, *zip(*cells, strict=True)])
    return text.getvalue()


def _cell(value: str | float) -> str:
    if not isinstance(value, str):
        return f"{value:z.10g}"
    is_formula = value.startswith(("=", "+", "-", "@")) and value not in ("-X", "-Y", "-Z")
    return f"'{value}" if is_formula else value
