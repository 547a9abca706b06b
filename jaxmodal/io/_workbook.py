"""Excel workbooks."""

from io import BytesIO
from pathlib import Path
from typing import Any

from jaxmodal._errors import InputError
from jaxmodal.io import _text
from jaxmodal.io._encoding import read_bytes
from jaxmodal.io._grid import Grid, Row, check_cells
from jaxmodal.io._library import check_archive, reading
from jaxmodal.io._numbers import Cell

_LEGACY = b"\xd0\xcf\x11\xe0"  # how .xls files and encrypted workbooks start


def read(path: Path) -> list[Grid]:
    """A grid per sheet, with the values that the spreadsheet last computed."""
    data = read_bytes(path)
    if data.startswith(_LEGACY) or path.suffix.lower() in (".ods", ".xlsb", ".numbers"):
        raise InputError(
            f"{path} has a password, or is in a format that cannot be read; save it as .xlsx "
            "without a password, or as CSV"
        )
    if not data.startswith(b"PK"):
        return _text.read(path)  # some programs call their text exports .xls
    import openpyxl

    with reading(path, "an Excel workbook"):
        check_archive(path, data)
        values, formulas = (
            openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=computed).worksheets
            for computed in (True, False)
        )
        return [
            Grid(
                f"{path}, sheet {sheet.title!r}" if len(values) > 1 else str(path),
                sheet.title,
                _rows(path, sheet, typed),
                is_hidden=sheet.sheet_state != "visible",
            )
            for sheet, typed in zip(values, formulas, strict=True)
        ]


def _rows(path: Path, sheet: Any, typed: Any) -> list[Row]:
    # Some writers state a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    typed.reset_dimensions()
    rows, count = [], 0
    for line, (cells, entries) in enumerate(zip(sheet.rows, typed.values, strict=True), start=1):
        count += len(cells) + 1
        check_cells(path, count)
        row = [_cell(cell, entry) for cell, entry in zip(cells, entries, strict=True)]
        if first := next((str(cell) for cell in row if cell != ""), None):
            rows.append(Row(line, row, is_comment=first.startswith("# ")))
    return rows


def _cell(cell: Any, entry: object) -> Cell:
    value = cell.value
    if value is None:
        # A formula that was never computed must not pass for a value that was not measured.
        is_stale = entry is not None and cell.data_type != "str" and entry != ""
        return "a formula with no saved value" if is_stale else ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return " ".join(str(value).split())
