"""What height is this row? `heights_of` decides for sensors, and `of_stations` for structures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from jaxmodal._errors import InputError
from jaxmodal._structures.line import Structure
from jaxmodal.io._meaning import inferences
from jaxmodal.io._meaning.loaded import FilePath, Heights, Listing, listings_of, unit_of
from jaxmodal.io._meaning.names import disagreements, look_up, moved_name, naming_columns
from jaxmodal.io._meaning.stated import floor_numbers, height_column, read_heights, stated_heights
from jaxmodal.io._open import open_tables
from jaxmodal.io._tables.headers import NAMING, Role
from jaxmodal.io._tables.table import Column, Table, names
from jaxmodal.io._words import key, listed

_NODES_BY_POSITION = {1: ["height"], 2: ["name", "height"], 4: ["node", "x", "y", "z"]}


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
        errors: list[InputError] = []
        found = list(self._listings(self.nodes, errors))
        moved = [
            [moved_name(c, x.heights, 0) for c in naming_columns(x.table)]
            for x in found
            if x.heights
        ]
        lists_channels = any(
            x.having(Role.DIRECTION, *[Role.COORDINATE] * self.has_plan) for x in self.nodes
        )
        if not self.nodes or not all(map(all, moved)) or (lists_channels and not errors):
            return found
        if errors:
            raise errors[0]
        raise self.nodes[0].error(
            f"{moved[0][0]}; correct one"
            if moved
            else "expected a column of names (node, joint, storey, sensor), and one of heights "
            f"(height, elevation, z); the columns are {names(self.nodes[0].columns)}"
        )

    def beside(self, table: Table) -> Heights | None:
        """The heights of its names in other sheets. An error in one matters only if it has them."""
        errors: list[InputError] = []
        wanted = {name for column in naming_columns(table) for name in column.keys}
        alike = [x for x in self.others if any(wanted & set(c.keys) for c in naming_columns(x))]
        found = look_up(table, self._listings(self.others, []), supplied=False)
        if found is None and list(self._listings(alike, errors)) is not None and errors:
            raise errors[0]
        return found

    @property
    def counts_floors(self) -> bool:
        """Whether the structure's heights are floor numbers."""
        if self.structure is None or unit_of(self.structure):
            return False
        return np.array_equal(self.structure.heights, np.arange(len(self.structure.heights)))

    def _listings(self, tables: Sequence[Table], errors: list[InputError]) -> Iterator[Listing]:
        for table in filter(naming_columns, tables):
            try:
                heights = stated_heights(table, self.axis, self.has_plan)
                if (
                    not heights
                    and self.structure
                    and table.having(Role.DIRECTION)
                    and table.having(Role.FLOOR)
                ):
                    heights = heights_of(table, Context(self.structure, self.axis, self.has_plan))
                yield Listing(table, heights)
            except InputError as error:
                errors.append(error)


def node_tables(path: FilePath | None, decimal: str | None) -> list[Table]:
    """The tables in the user's file of nodes."""
    tables = [] if path is None else open_tables(Path(path), decimal, "a table of nodes")
    return [
        x.renamed(*_NODES_BY_POSITION[len(x.columns)])
        if not x.has_header and len(x.columns) in _NODES_BY_POSITION
        else x
        for x in tables
    ]


def heights_of(table: Table, context: Context, chosen: str | int | None = None) -> Heights:
    """The height of each row of sensors, from the first of these that gives one."""
    structure = context.structure
    if chosen is not None:
        found = _from_chosen(table, table.column(chosen), context)
    elif indices := table.having(Role.FLOOR_INDEX):
        return _at_stations(table, indices[0], table.reals(indices[0]), context)
    elif not table.has_header:
        return _from_first_column(table, context)
    else:
        column = height_column(table, context.axis, context.has_plan, structure)
        column = None if inferences.is_of_each_storey(table, column) else column
        found = (
            _floors_on_floors(table, column, context)
            or (
                column
                and (
                    _overruled_by_nodes(table, column, context)
                    or read_heights(table, column, structure)
                )
            )
            or look_up(table, context.supplied, supplied=True, partly=True)
            or context.beside(table)
            or look_up(table, listings_of(structure), supplied=False)
            or next((read_heights(table, c, structure) for c in table.having(Role.FRACTION)), None)
            or _from_floors(table, context)
        )
    if not found.floor_column:
        _check_agreement(table, found, context)
        _check_one_height(table, found)
    return found


def of_stations(table: Table, context: Context) -> Heights:
    """The same for a structure: the row's own height, that of its name, or its floor's number."""
    found = (
        stated_heights(table, context.axis, context.has_plan)
        or look_up(table, context.supplied, supplied=True)
        or context.beside(table)
    )
    if found:
        _check_agreement(table, found, context)
        return found
    # In an export, Story3 need not be the third.
    is_export = any(c.name[:1] in "Uu" for c in table.having(Role.MASS))
    for column in () if context.nodes else table.having(Role.FLOOR):
        numbers = floor_numbers(table, column)
        if numbers is not None and not (is_export and not all(x.isdecimal() for x in column.keys)):
            table.note(f"{column.name} is used as the height")
            return Heights(numbers, origin=repr(column.name), floor_column=column.name)
    raise unplaced(table)


def unplaced(table: Table) -> InputError:
    """The error for a table whose rows have no heights."""
    if naming := table.having(*NAMING):
        axes = table.having(Role.COORDINATE)
        return table.error(
            f"{naming[0].name} {listed(dict.fromkeys(naming[0].labels), 3)} have no known height; "
            "give a table of these names and their heights with --nodes"
            + f", or say with --axis which of {names(axes)} is the height"
            * bool(axes)
        )
    return table.error(
        f"no column is called height, elevation, z or storey; the columns are "
        f"{names(table.columns)}. Rename one, or for mode shapes use --heights-from or --heights"
    )


def _from_chosen(table: Table, column: Column, context: Context) -> Heights:
    """The user's choice of column: names if they also gave a table of nodes, else heights."""
    found = None
    if column.meaning.role not in (Role.ELEVATION, Role.HEIGHT, Role.COORDINATE):
        found = look_up(_as_names(table, column), context.supplied, supplied=True, partly=True)
    if found is None and column.meaning.role is Role.FLOOR and context.counts_floors:
        found = _as_floors(table, column, context)
    return found or read_heights(table, column, context.structure)


def _from_first_column(table: Table, context: Context) -> Heights:
    column = table.columns[0]
    if column.meaning.role is Role.SHAPE:
        raise unplaced(table)
    if found := _as_nodes(table, column, context):
        return found
    found = read_heights(table, column, context.structure)
    if context.structure and inferences.looks_like_a_mode(table, found.values, context.structure):
        raise table.error(
            "there is no header, and the first column looks like a mode, not like heights; "
            "give the sensors' heights with --heights, or else use --heights-from 1"
        )
    return found


def _floors_on_floors(table: Table, column: Column | None, context: Context) -> Heights | None:
    """On a structure that has only floor numbers, those win over the table's heights."""
    floors = [c for c in table.having(Role.FLOOR) if c is not column]
    if not (floors and context.counts_floors and (column or not context.nodes)):
        return None
    found = _as_floors(table, floors[0], context)
    if found and column:
        table.note(f"the structure is in floors, so {floors[0].name} is used, not {column.name}")
    return found


def _overruled_by_nodes(table: Table, column: Column, context: Context) -> Heights | None:
    """Beside --nodes, a "Position" may be a name, and an X and a Y alone may be a plan."""
    if column.meaning.role is Role.POSITION:
        return _as_nodes(table, column, context)
    axes = {c.meaning.direction for c in table.having(Role.COORDINATE)}
    is_plan = column.meaning.role is Role.COORDINATE and axes == {"x", "y"} and not context.axis
    return look_up(table, context.supplied, supplied=True, partly=True) if is_plan else None


def _from_floors(table: Table, context: Context) -> Heights:
    """Floor numbers that no table lists. People put heights under "Level" too."""
    structure, floors = context.structure, table.having(Role.FLOOR)
    rivals = table.having(Role.STOREY_HEIGHT) + inferences.spanning(table, structure)
    if rivals and not context.nodes:
        raise table.error(
            f"{names(rivals[:1])} may not be the height above the base; if it is, use "
            f"--heights-from '{rivals[0].name}', and if not, remove it"
        )
    if not floors or context.nodes:
        raise unplaced(table)
    column = floors[0]
    own = [key(x.heights.floor_column) for x in listings_of(structure) if x.heights]
    if structure is None or key(column.name) in own:
        found = _as_floors(table, column, context)
    elif (numbers := floor_numbers(table, column, len(structure.heights) - 1)) is None or (
        counts := inferences.counts_stations(table, column, numbers, structure)
    ) is None:
        found = None
    else:
        found = (
            _at_stations(table, column, numbers, context)
            if counts
            else read_heights(table, column, structure)
        )
    if found is None:
        raise unplaced(table)
    return found


def _as_floors(table: Table, column: Column, context: Context) -> Heights | None:
    """The floors' numbers themselves as heights."""
    roof = context.structure.heights[-1] if context.structure else None
    numbers = floor_numbers(table, column, roof)
    return (
        None
        if numbers is None
        else Heights(numbers, None, repr(column.name), floor_column=column.name)
    )


def _at_stations(table: Table, column: Column, floors: np.ndarray, context: Context) -> Heights:
    """Floor k is k stations above the first."""
    if context.structure is None:
        return Heights(floors, origin=repr(column.name))
    stations = context.structure.heights
    for floor in floors[~np.isin(floors, np.arange(len(stations)))][:1]:
        raise table.error(
            f"{column.name} has {floor:g}, but the structure's floors are 0 to {len(stations) - 1}"
        )
    if not context.counts_floors:
        table.note(f"{column.name} is read as floor numbers, counted from 0 at the first station")
    return Heights(stations[floors.astype(int)], origin=f"the floors in {column.name!r}")


def _as_names(table: Table, column: Column) -> Table:
    return replace(table, columns=[column.meant(role=Role.NAME)])


def _as_nodes(table: Table, column: Column, context: Context) -> Heights | None:
    """Numbers with no clear header are names, if the user's table of nodes has them all."""
    whole = [
        listing
        for listing in context.supplied
        for theirs in naming_columns(listing.table)
        if set(column.keys) <= set(theirs.keys) and theirs.meaning.role is not Role.FLOOR
    ]
    return look_up(_as_names(table, column), whole, supplied=True)


def _check_agreement(table: Table, heights: Heights, context: Context) -> None:
    """Refuse a name that the nodes, the structure or every sheet of storeys puts elsewhere.

    A note will do for a sheet's Z, which may be a displacement, and for nodes that --nodes moves:
    test geometries are often only sketches.
    """
    if not naming_columns(table):
        return
    given = [] if heights.from_nodes else context.supplied
    texts = disagreements(table, heights, [*given, *listings_of(context.structure)])
    own = [column.name for column in table.columns]
    clear = [
        other
        for other in context.others
        if other.having(Role.ELEVATION, Role.COORDINATE) and not other.having(Role.MODE)
        if own != [column.name for column in other.columns]
    ]
    sheets = [x for x in context._listings(clear, []) if x.heights]
    storeys = [x for x in sheets if x.table.having(Role.FLOOR)]
    by_sheet = disagreements(
        table, heights, [x for x in storeys if x.heights and not x.heights.axis]
    )
    for text in filter(None, texts + by_sheet * all(by_sheet)):
        raise table.error(
            f"{text}; correct one, or if these are different things, call one of their columns Tag"
        )
    by_z = [x for x in storeys if x.heights and x.heights.axis == "z"]
    for text in filter(None, disagreements(table, heights, sheets if heights.from_nodes else by_z)):
        table.note(f"{text}; the first is used")


def _check_one_height(table: Table, heights: Heights) -> None:
    """Refuse a storey or node that moves from mode to mode. Its sensors may differ in height."""
    columns = naming_columns(table)
    if len(columns) == 1 and columns[0].meaning.role in (Role.FLOOR, Role.NAME):
        marks = zip(*(c.labels for c in columns + table.having(Role.MODE)), strict=True)
        if (text := moved_name(columns[0], heights)) and len(set(marks)) == len(table.lines):
            raise table.error(f"{text}; correct one")
        if text:
            table.note(text)
