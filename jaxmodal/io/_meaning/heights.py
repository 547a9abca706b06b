"""What height is this row? `_ways` decides for sensors, and `of_stations` for structures."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from jaxmodal._errors import InputError
from jaxmodal._structures.line import Structure
from jaxmodal.io._formats.cells import is_number
from jaxmodal.io._meaning import inferences
from jaxmodal.io._meaning.loaded import FilePath, Heights, Listing, listings_of, unit_of
from jaxmodal.io._meaning.names import check_agreement, look_up, moved_name, naming_columns
from jaxmodal.io._meaning.stated import floor_numbers, height_column, read_heights, stated_heights
from jaxmodal.io._open import open_tables
from jaxmodal.io._tables.headers import NAMING, Role
from jaxmodal.io._tables.table import Column, Table, names
from jaxmodal.io._words import key, listed

_NODES_BY_POSITION = (["height"], ["name", "height"], ["node", "x", "y", "z"])


@dataclass(frozen=True)
class Context:
    """All that can place a table's rows, apart from the table.

    Attributes:
        axis: The coordinate that is the height, if the user says.
        has_plan: Whether the other two are places in plan, and so never heights.
        nodes: The tables of the user's --nodes.
        others: The other tables of the same file.
    """

    structure: Structure | None = None
    axis: str | None = None
    has_plan: bool = False
    nodes: Sequence[Table] = ()
    others: Sequence[Table] = ()

    @cached_property
    def supplied(self) -> list[Listing]:
        """The tables of nodes. Of a whole export, most sheets are of something else."""
        found = list(map(self._listing, self.nodes))
        moved = [moved_name(c, x.heights, 0) for x in found if x.heights for c in x.names]
        if not found or not all(moved):
            return found
        if any(x.having(Role.DIRECTION) or (self.has_plan and x.axes) for x in self.nodes):
            return found  # a list of channels need have no heights
        for error in filter(None, (x.error for x in found)):
            raise error
        raise self.nodes[0].error(
            f"{moved[0]}; correct one"
            if moved
            else "expected a column of names (node, joint, storey, sensor), and one of heights "
            f"(height, elevation, z); the columns are {names(self.nodes[0].columns)}"
        )

    @cached_property
    def sheets(self) -> list[Listing]:
        return list(map(self._listing, self.others))

    @property
    def counts_floors(self) -> bool:
        """Whether the structure's heights are floor numbers."""
        if self.structure is None or unit_of(self.structure):
            return False
        return np.array_equal(self.structure.heights, np.arange(len(self.structure.heights)))

    def _listing(self, table: Table) -> Listing:
        if not (columns := naming_columns(table)):
            return Listing(table, [])
        try:
            heights = stated_heights(table, self.axis, self.has_plan)
            by_storey = table.having(Role.DIRECTION) and table.having(Role.FLOOR)
            if not heights and self.structure and by_storey:
                heights = heights_of(table, Context(self.structure, self.axis, self.has_plan))
        except InputError as error:
            return Listing(table, columns, error=error)
        return Listing(table, columns, heights)


def heights_of(table: Table, context: Context, chosen: str | int | None = None) -> Heights:
    """The height of each row of sensors. `chosen` is the user's column."""
    for found in filter(None, _ways(table, context, chosen)):
        _check_agreement(table, found, context)
        _check_one_height(table, found)
        return found
    raise unplaced(table)


def _ways(table: Table, context: Context, chosen: str | int | None) -> Iterator[Heights | None]:
    """All the ways to a sensor's height. The first that gives one holds."""
    structure = context.structure
    # 1. The column that the user chose: names if they gave --nodes too, and else heights.
    if chosen is not None:
        column = table.column(chosen)
        if column.meaning.role not in (Role.ELEVATION, Role.HEIGHT, Role.COORDINATE):
            yield look_up(_as_names(table, column), context.supplied, supplied=True, partly=True)
        if column.meaning.role is Role.FLOOR and context.counts_floors:
            yield _as_floors(table, column, structure)
        yield read_heights(table, column, structure)
    # 2. A variable of floor numbers, or the first column of a file with no header.
    for column in table.having(Role.FLOOR_INDEX):
        yield _at_stations(table, column, table.reals(column), context)
    if not table.has_header and table.columns[0].meaning.role is not Role.SHAPE:
        yield _as_nodes(table, table.columns[0], context)
        found = read_heights(table, table.columns[0], structure)
        inferences.check_is_no_mode(table, found.values, structure)
        yield found
    # 3. Floor numbers, on a structure that has nothing else.
    own = height_column(table, context.axis, context.has_plan, structure)
    floors = [c for c in table.having(Role.FLOOR) if c is not own][:1]
    for column in floors if context.counts_floors and (own or not context.nodes) else ():
        if (counted := _as_floors(table, column, structure)) and own:
            table.note(f"the structure is in floors, so {column.name} is used, not {own.name}")
        yield counted
    # 4. The table's own heights. Beside --nodes, a "Position" may be a name, and X and Y a plan.
    if own and not inferences.is_of_each_storey(table, own):
        if own.meaning.role is Role.POSITION:
            yield _as_nodes(table, own, context)
        elif own in table.axes.values() and table.axes.keys() == {"x", "y"} and not context.axis:
            yield look_up(table, context.supplied, supplied=True, partly=True)
        yield read_heights(table, own, structure)
    # 5. Names: in --nodes, in another sheet, or in the structure's file.
    yield look_up(table, context.supplied, supplied=True, partly=True)
    yield look_up(table, context.sheets, supplied=False)
    yield look_up(table, listings_of(structure), supplied=False)
    # 6. Fractions of the length.
    for column in table.having(Role.FRACTION):
        yield read_heights(table, column, structure)
    # 7. Floor numbers that no table lists, unless another column may be the height after all.
    for rival in table.having(Role.STOREY_HEIGHT) + inferences.spanning(table, structure):
        raise table.error(
            f"{rival.name} may not be the height above the base; if it is, use --heights-from "
            f"'{rival.name}', and if not, remove it"
        )
    for column in () if context.nodes else floors:
        yield _from_floors(table, column, context)


def of_stations(table: Table, context: Context) -> Heights:
    """The same for a structure: the row's own height, that of its name, or its floor's number."""
    found = stated_heights(table, context.axis, context.has_plan)
    found = found or look_up(table, context.supplied, supplied=True)
    if found := found or look_up(table, context.sheets, supplied=False):
        _check_agreement(table, found, context)
        return found
    # In an export, whose mass is called UX, Story3 need not be the third.
    is_export = any(c.name[:1] in "Uu" for c in table.having(Role.MASS))
    for column in () if context.nodes else table.having(Role.FLOOR):
        found = _as_floors(table, column, None)
        if found and (not is_export or all(map(str.isdecimal, column.keys))):
            table.note(f"{column.name} is used as the height")
            return found
    raise unplaced(table)


def node_tables(path: FilePath | None, decimal: str | None) -> list[Table]:
    """The tables in the user's file of nodes."""
    tables = [] if path is None else open_tables(Path(path), decimal, "a table of nodes")
    return [table.headed(_NODES_BY_POSITION) for table in tables]


def unplaced(table: Table) -> InputError:
    """The error for a table whose rows have no heights."""
    if naming := table.having(*NAMING):
        by_axis = ", or say with --axis which coordinate is the height" if table.axes else ""
        return table.error(
            f"{naming[0].name} {listed(dict.fromkeys(naming[0].labels), 3)} have no known height; "
            f"give a table of these names and their heights with --nodes{by_axis}"
        )
    return table.error(
        f"no column is called height, elevation, z or storey; the columns are "
        f"{names(table.columns)}. Rename one, or for mode shapes use --heights-from or --heights"
    )


def _from_floors(table: Table, column: Column, context: Context) -> Heights | None:
    """People put both floor numbers and heights under "Level". The structure may tell which."""
    structure = context.structure
    theirs = [key(x.heights.floor_column) for x in listings_of(structure) if x.heights]
    if structure is None or key(column.name) in theirs:
        return _as_floors(table, column, structure)
    numbers = floor_numbers(table, column, len(structure.heights) - 1)
    # Whether "Level 1" is the ground or the floor above it depends on the country.
    if numbers is None or any(re.search(r"\d", x) and not is_number(x) for x in column.labels):
        return None
    if inferences.counts_stations(table, column, numbers, structure):
        return _at_stations(table, column, numbers, context)
    return read_heights(table, column, structure)


def _as_floors(table: Table, column: Column, structure: Structure | None) -> Heights | None:
    """The floors' numbers themselves as heights."""
    numbers = floor_numbers(table, column, structure.heights[-1] if structure else None)
    origin = repr(column.name)
    return None if numbers is None else Heights(numbers, None, origin, floor_column=column.name)


def _at_stations(table: Table, column: Column, floors: np.ndarray, context: Context) -> Heights:
    """Floor k is k stations above the first."""
    if context.structure is None:
        return Heights(floors, origin=repr(column.name))
    stations, top = context.structure.heights, len(context.structure.heights) - 1
    for floor in floors[~np.isin(floors, np.arange(top + 1))][:1]:
        raise table.error(f"{column.name} has {floor:g}, but the structure's floors are 0 to {top}")
    if not context.counts_floors:
        table.note(f"{column.name} is read as floor numbers, counted from 0 at the first station")
    return Heights(stations[floors.astype(int)], origin=f"the floors in {column.name!r}")


def _as_names(table: Table, column: Column) -> Table:
    return replace(table, columns=[column.meant(role=Role.NAME)])


def _as_nodes(table: Table, column: Column, context: Context) -> Heights | None:
    """Numbers with no clear header are names, if the user's table of nodes has them all."""

    def has_all(theirs: Column) -> bool:
        return theirs.meaning.role is not Role.FLOOR and set(column.keys) <= set(theirs.keys)

    whole = [x for x in context.supplied if any(map(has_all, x.names))]
    return look_up(_as_names(table, column), whole, supplied=True)


def _check_agreement(table: Table, heights: Heights, context: Context) -> None:
    if naming_columns(table) and not heights.floor_column:
        given = [] if heights.from_nodes else context.supplied
        check_agreement(table, heights, given + listings_of(context.structure), context.sheets)


def _check_one_height(table: Table, heights: Heights) -> None:
    """Refuse a storey or node that moves from mode to mode. Its sensors may differ in height."""
    columns = naming_columns(table)
    is_one = len(columns) == 1 and columns[0].meaning.role in (Role.FLOOR, Role.NAME)
    if is_one and (text := moved_name(columns[0], heights)):
        marks = zip(*(c.labels for c in columns + table.having(Role.MODE)), strict=True)
        if len(set(marks)) == len(table.lines):
            raise table.error(f"{text}; correct one")
        table.note(text)
