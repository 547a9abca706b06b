"""Opening a file, whose format is known by its content, and choosing the table that is meant."""

import re
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from jaxmodal._errors import InputError, check_choice
from jaxmodal._limits import MAX_MATRIX_BYTES
from jaxmodal.io._formats.encoding import File, NotTextError
from jaxmodal.io._formats.grid import Grid, Text
from jaxmodal.io._formats.text import sections_of
from jaxmodal.io._formats.variables import Variables
from jaxmodal.io._notes import idle_notes
from jaxmodal.io._programs import csi, pyoma
from jaxmodal.io._tables.frequency_rows import with_list_apart
from jaxmodal.io._tables.from_text import grid_of, known_names
from jaxmodal.io._tables.layout import NoTableError, find_table
from jaxmodal.io._tables.table import Table
from jaxmodal.io._words import fold, listed

# Each has `read(file)`, which gives None for a file that is not its own. The first with a
# signature that matches is tried, and then, to say what is wrong, the one with that extension.
# Only the readers that are tried are imported, because some need SciPy.
_BINARY = {
    "_formats.numpy": (rb"\x93NUMPY|PK.{28}[^\0]{0,255}?\.npy", ".npy .npz"),
    "_formats.workbook": (rb"PK\x03\x04|\xd0\xcf\x11\xe0", ""),
    "_formats.matlab": (rb"MATLAB \d\.\d MAT|\x89HDF|# Created by Octave", ".mat"),
    "_programs.uff.tables": (rb"\s*-1 *\r?\n +(?:15|18|5[58]b?|151|164|24\d\d)\s", ".uff .unv"),
}
_TEXT = {
    "_programs.listings": (r"E I G E N V [EA]|LOAD STEP=|-- Mode No\.", ""),
    "_formats.json": (r'\A\s*\{\s*"', ".json"),
    "_formats.matrix_market": (r"\A\s*%%(?i:MatrixMarket)", ""),
    "_formats.harwell_boeing": (r"\A(?:.*\n){2,4}\s*(?i:[rcpi][suhzr][ae])\s+\d", ""),
    "_programs.ansys": (r"\A\s*Matrix Eqn\s+Node\s+DOF", ""),
    "_programs.nastran": (r"\n(?:DMIG|GRID)\b|\A(?:DMIG|GRID)\b", ""),
    "_programs.abaqus": (r"\*(?i:node)\b", ".mtx .mm .mas .sti"),
}
_NOT_READ = {
    "Nastran's OUTPUT4": r"\A(?: {0,7}-?\d{1,8}){4}[A-Z]\w* *1P, ?\d+[ED]\d",
    "Nastran's punched results": r"\A\$TITLE +=",
    "CalculiX's .frd": r"\A {4}1C.*\n {4}[12][UC]",
    "STAAD's input or output": r"(?m)^[ \d.]{0,12}STAAD (?:SPACE|PLANE|TRUSS|FLOOR)\b",
}
FORMATS = (
    "jaxmodal reads text tables, workbooks, UFF, .mat, .npy, .npz and JSON; the printed modes of "
    "Nastran, ANSYS, Abaqus, CalculiX and BModes; and matrices as Matrix Market, Harwell-Boeing, "
    "Nastran's DMIG, Abaqus's .mtx, or CalculiX's .mas and .sti"
)
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


class Unreadable(NamedTuple):
    """A sheet that holds no table. That matters only if it is the one that is wanted."""

    name: str
    error: InputError


Sheets = list[Table | Unreadable]


def open_file(
    path: Path, decimal: str | None = None, *, is_matrix: bool = False
) -> Sheets | Variables:
    """The tables or the arrays in a file. `is_matrix` asks for a model's mass or stiffness."""
    if decimal is not None:
        check_choice("decimal", decimal, _DECIMAL_MARKS)
    file = File(path, MAX_MATRIX_BYTES if is_matrix else None, known_names, is_matrix)
    contents = _contents(file)
    if isinstance(contents, Variables):
        return contents
    if not contents:
        raise InputError(f"{path} has no sheets")
    if isinstance(contents[0], Table):
        return contents
    return _tables(path, contents, _DECIMAL_MARKS.get(decimal or ""))


def _contents(file: File) -> Any:
    def read_by(readers: dict[str, Any], is_signed: Callable[[Any], object]) -> Any:
        names = [name for name, (signature, _) in readers.items() if is_signed(signature)]
        names += [x for x, (_, ends) in readers.items() if file.path.suffix.lower() in ends.split()]
        names += ["_programs.abaqus"] * (file.is_matrix and readers is _TEXT)  # it has no banner
        found = (import_module(f"jaxmodal.io.{name}").read(file) for name in names)
        return next((x for x in found if x is not None), None)

    if (found := read_by(_BINARY, lambda x: re.match(x, file.data[:400], re.DOTALL))) is not None:
        return found
    try:
        text = file.text
    except NotTextError as error:
        raise InputError(f"{error}. If its format is another: {FORMATS}") from None
    for name, signature in _NOT_READ.items():
        if re.search(signature, text[:20_000]):
            raise InputError(f"{file.path} is {name}, a format that is not read; {FORMATS}")
    return read_by(_TEXT, lambda x: re.search(x, text)) or sections_of(file.path, text)


def _tables(path: Path, contents: Sequence[Grid | Text], decimal: str | None) -> Sheets:
    if geometry := pyoma.channel_table(str(path), contents):
        return [geometry]
    grids = [csi.paired(x) or grid_of(x) if isinstance(x, Text) else x for x in contents]
    parts = list(map(with_list_apart, grids))
    grids = [x[0] for x in parts] + [x[1] for x in parts if x[1:]]  # sheets keep their numbers
    sheets = [_sheet(grid.name, find_table, grid, decimal) for grid in grids]
    whole = csi.base_table(tables_in(sheets)), csi.length_unit(grids)
    return [_sheet(x.name, csi.adapted, x, *whole) if isinstance(x, Table) else x for x in sheets]


def _sheet(name: str, read: Callable[..., Table], *arguments: object) -> Table | Unreadable:
    try:
        return read(*arguments)
    except InputError as error:
        return Unreadable(name, error)


def open_tables(path: Path, decimal: str | None, what: str) -> list[Table]:
    """The tables of a file that must have one."""
    sheets = open_file(path, decimal)
    if isinstance(sheets, Variables):
        raise InputError(f"{path}: {what} must be a text table, a workbook or UFF")
    return tables_in(sheets) or [readable(sheets[0])]


def tables_in(sheets: Sheets, but: Table | None = None) -> list[Table]:
    return [sheet for sheet in sheets if isinstance(sheet, Table) and sheet is not but]


def readable(sheet: Table | Unreadable) -> Table:
    if isinstance(sheet, Unreadable):
        raise sheet.error
    return sheet


def choose_table(
    path: Path,
    sheets: Sheets,
    wanted: str | int | None,
    option: str,
    *tests: Callable[[Table], object],
) -> Table:
    """The sheet that the user named, or else the only one that passes the first test any does."""
    if wanted is not None:
        table = readable(_named(path, sheets, wanted))
        table.notes.extend(idle_notes(path, **{option: not table.name and len(sheets) == 1}))
        return table
    flag = f"--{option.replace('_', '-')}"
    tables = [table for table in tables_in(sheets) if not table.is_hidden]
    for test in (*tests, lambda _: True):
        passing = [table for table in tables if test(table)]
        if len(passing) > 1:
            raise InputError(
                f"{path} has several tables that could be meant: "
                f"{listed(table.name for table in passing)}; choose one with {flag}"
            )
        if passing:
            if len(tables) > 1 and passing[0].source != str(path):
                passing[0].note(f"chosen by its columns; {flag} chooses another")
            return passing[0]
        # A damaged sheet with the right columns must not be passed over for a lesser one.
        for sheet in sheets:
            if isinstance(sheet, Unreadable) and not isinstance(sheet.error, NoTableError):
                raise sheet.error
    return readable(sheets[0])


def _named(path: Path, sheets: Sheets, wanted: str | int) -> Table | Unreadable:
    for sheet in sheets:
        if fold(sheet.name) == fold(str(wanted)):
            return sheet
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    known = [sheet.name for sheet in sheets if sheet.name]
    raise InputError(f"{path} has no sheet {wanted!r}; it has {listed(known) or 'no sheets'}")
