"""Opening a file of any format, and choosing the table that is meant."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from jaxmodal._errors import InputError, check_choice
from jaxmodal.io import _names, _places
from jaxmodal.io._arrays import Variables
from jaxmodal.io._formats import READERS, module_for, text
from jaxmodal.io._grid import Grid, NoTableError, find_table
from jaxmodal.io._headers import fold
from jaxmodal.io._loaded import Directory
from jaxmodal.io._table import Column, Table, listed

_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


class Unreadable(NamedTuple):
    """A sheet that holds no table. That matters only if it is the one that is wanted."""

    name: str
    error: InputError


Sheets = list[Table | Unreadable]


def open_file(path: Path, decimal: str | None = None) -> Sheets | Variables:
    """What a file holds. One with an unknown extension is text."""
    if decimal is not None:
        check_choice("decimal", decimal, _DECIMAL_MARKS)
    contents = (module_for(path, READERS) or text).read(path)
    if isinstance(contents, Variables):
        return contents
    if not contents:
        raise InputError(f"{path} has no sheets")
    return [_as_table(item, _DECIMAL_MARKS.get(decimal or "")) for item in contents]


def choose_table(
    path: Path,
    sheets: Sheets,
    wanted: str | int | None,
    option: str,
    *tests: Callable[[Table], bool],
) -> Table:
    """The sheet that the user named, or else the only one that passes the first test any does."""
    if wanted is not None:
        return _readable(_named(path, sheets, wanted))
    tables = [sheet for sheet in sheets if isinstance(sheet, Table) and not sheet.is_hidden]
    # A damaged sheet with the right columns must not be passed over for a lesser one.
    for test in (*tests, lambda _: True):
        passing = [table for table in tables if test(table)]
        if len(passing) > 1:
            raise InputError(
                f"{path} has several tables that could be meant: "
                f"{listed(table.name for table in passing)}; choose one with {option}"
            )
        if passing:
            if len(tables) > 1 and passing[0].source != str(path):
                passing[0].note(f"chosen by its columns; {option} chooses another")
            return passing[0]
        for sheet in sheets:
            if isinstance(sheet, Unreadable) and not isinstance(sheet.error, NoTableError):
                raise sheet.error
    return _readable(sheets[0])


def read_directories(
    path: str | PathLike[str] | None, axis: str | None, decimal: str | None
) -> list[Directory]:
    """The names and heights in the user's table of nodes."""
    if path is None:
        return []
    tables = _node_tables(Path(path), decimal)
    directories = _names.directories_in(tables, axis)
    if not directories:
        raise tables[0].error(
            "expected a column of names (node, joint, storey, sensor) that each have one height, "
            f"and a column of heights (height, elevation, z); the columns are "
            f"{listed(column.name for column in tables[0].columns)}"
        )
    return directories


def read_node_heights(
    path: str | PathLike[str] | None, axis: str | None, decimal: str | None
) -> _places.Places | None:
    """The heights in the user's table of nodes, in the order of its rows."""
    if path is None:
        return None
    tables = _node_tables(Path(path), decimal)
    for table in tables:
        if places := _places.stated_places(table, axis):
            return places
    raise _places.unplaced(tables[0])


def variables_in(path: Path) -> Variables:
    """The named arrays of a file. A table has none."""
    contents = open_file(path) if path.suffix.lower() in (".mat", ".npz", ".json") else None
    return contents if isinstance(contents, Variables) else Variables(str(path), {})


def _node_tables(path: Path, decimal: str | None) -> list[Table]:
    sheets = open_file(path, decimal)
    if isinstance(sheets, Variables):
        raise InputError(f"{path}: a table of nodes must be a text table, a workbook or UFF")
    tables = [sheet for sheet in sheets if isinstance(sheet, Table)] or [_readable(sheets[0])]
    return [table if table.has_header else _nodes_by_position(table) for table in tables]


def _nodes_by_position(table: Table) -> Table:
    """Without a header: a height, a name and a height, or a name and three coordinates."""
    layouts = {1: ["height"], 2: ["name", "height"], 4: ["node", "x", "y", "z"]}
    names = layouts.get(len(table.columns), [])
    columns = [Column.named(n, c.cells) for n, c in zip(names, table.columns, strict=False)]
    return replace(table, columns=columns or table.columns)


def _as_table(item: Grid | Table, decimal: str | None) -> Table | Unreadable:
    try:
        return item if isinstance(item, Table) else find_table(item, decimal)
    except InputError as error:
        return Unreadable(item.name, error)


def _named(path: Path, sheets: Sheets, wanted: str | int) -> Table | Unreadable:
    for sheet in sheets:
        if fold(sheet.name) == fold(str(wanted)):
            return sheet
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    known = [sheet.name for sheet in sheets if sheet.name]
    raise InputError(f"{path} has no sheet {wanted!r}; it has {listed(known) or 'no sheets'}")


def _readable(sheet: Table | Unreadable) -> Table:
    if isinstance(sheet, Unreadable):
        raise sheet.error
    return sheet
