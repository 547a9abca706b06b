"""Workbooks: .xlsx through openpyxl, which knows formulas and formats; others through calamine."""

import re
from collections.abc import Iterable
from io import BytesIO
from itertools import repeat, zip_longest
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from jaxmodal._errors import InputError
from jaxmodal.io._formats.cells import Cell, Percent
from jaxmodal.io._formats.encoding import File
from jaxmodal.io._formats.grid import Grid, Row, Text, check_cells
from jaxmodal.io._formats.library import check_archive, reading

_LEGACY = b"\xd0\xcf\x11\xe0"  # how .xls files and encrypted workbooks start
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_ODS_PERCENT = re.compile(rb'office:value-type="percentage"([^<>]*?) office:value="([^"]*)"')
_PERCENT_MARK = "\ue000"  # a private character, so it is in no user's cell


def read(file: File) -> list[Grid | Text]:
    """A grid per sheet, with the values that the spreadsheet last computed."""
    path, data = file.path, file.data
    if data.startswith(_LEGACY) and _ENCRYPTED in data:
        raise InputError(f"{path} has a password; save it without one, or as CSV")
    if path.suffix.lower() == ".numbers":
        raise InputError(f"{path}: Numbers files are not read; export it as .xlsx or CSV")
    with reading(path, "a workbook"):
        if data.startswith(_LEGACY):
            return _other_sheets(path, data, hides_percent=True)
        check_archive(file, data)
        with ZipFile(BytesIO(data)) as archive:
            if "content.xml" in archive.namelist():
                return _other_sheets(path, _with_percent_marked(archive), hides_percent=False)
            if "xl/workbook.bin" in archive.namelist():
                return _other_sheets(path, data, hides_percent=True)
        sheets = _sheets(data, computed=True)
        # Reading is slow, so the formulas are read as well only if there are any.
        typed = _sheets(data, computed=False) if _has_formulas(data) else [None] * len(sheets)
        return [
            _grid(path, len(sheets), x.title, _xlsx_rows(x, twin), x.sheet_state != "visible")
            for x, twin in zip(sheets, typed, strict=True)
        ]


def _other_sheets(path: Path, data: bytes, hides_percent: bool) -> list[Grid | Text]:
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(BytesIO(data))
    except calamine.PasswordError:
        raise InputError(f"{path} has a password; save it without one, or as CSV") from None
    listed = [x for x in book.sheets_metadata if x.typ == calamine.SheetTypeEnum.WorkSheet]
    grids = []
    for entry in listed:
        sheet = book.get_sheet_by_name(entry.name)
        check_cells(path, (sheet.total_height + 1) * (sheet.total_width + 1))
        rows = (list(map(_plain_cell, row)) for row in sheet.to_python(skip_empty_area=False))
        is_hidden = entry.visible != calamine.SheetVisibleEnum.Visible
        grids.append(_grid(path, len(listed), entry.name, rows, is_hidden, hides_percent))
    return grids


def _with_percent_marked(archive: ZipFile) -> bytes:
    """An .ods file whose percentages are marked text, as calamine gives only their values."""
    marked = rf'office:value-type="string"\1 office:string-value="{_PERCENT_MARK}\2"'.encode()
    with ZipFile(file := BytesIO(), "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, _ODS_PERCENT.sub(marked, archive.read(name)))
    return file.getvalue()


def _sheets(data: bytes, computed: bool) -> list[Any]:
    import openpyxl

    sheets = openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=computed).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some writers state a size that would cut the sheet short
    return sheets


def _has_formulas(data: bytes) -> bool:
    with ZipFile(BytesIO(data)) as archive:
        return any(re.search(rb"[<:]f[ >/]", archive.read(name)) for name in archive.namelist())


def _grid(
    path: Path,
    sheets: int,
    name: str,
    cells: Iterable[list[Cell]],
    is_hidden: bool,
    hides_percent: bool = False,
) -> Grid | Text:
    source = f"{path}, sheet {name!r}" if sheets > 1 else str(path)
    rows, count = [], 0
    for line, row in enumerate(cells, start=1):
        count += len(row) + 1
        check_cells(source, count)
        if first := next((str(cell) for cell in row if cell != ""), None):
            rows.append(Row(line, row, first.startswith("# "), row))
    # A CSV file that was opened with another separator lands in one column.
    if all(isinstance(row.cells[0], str) and set(row.cells[1:]) <= {""} for row in rows):
        return Text(source, name, [(row.line, str(row.cells[0])) for row in rows], is_hidden)
    return Grid(source, name, rows, None, is_hidden, hides_percent)


def _xlsx_rows(sheet: Any, typed: Any) -> Iterable[list[Cell]]:
    entries = repeat(()) if typed is None else typed.values
    for cells, formulas in zip(sheet.rows, entries, strict=False):
        yield [_xlsx_cell(cell, formula) for cell, formula in zip_longest(cells, formulas)]


def _xlsx_cell(cell: Any, entry: object) -> Cell:
    if cell.value is None:
        # A formula that was never computed must not pass for a value that was not measured.
        is_stale = entry is not None and cell.data_type != "str" and entry != ""
        return "a formula with no saved value" if is_stale else ""
    value = _plain_cell(cell.value)
    if isinstance(value, float) and "%" in (style := cell.number_format):
        # A sign in quotes or after a backslash is only shown: 2 then appears as 2%.
        return Percent(value if "%" in re.sub(r'"[^"]*"|\\.', "", style) else value / 100)
    return value


def _plain_cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = " ".join(str(value).split())
    return Percent(text[1:]) if text.startswith(_PERCENT_MARK) else text
