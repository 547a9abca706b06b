"""The columns that say which row of a model a line of a table is, and tables of rows and nodes."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxmodal._structures.nodes import DIRECTIONS, direction_index
from jaxmodal.io._formats.cells import is_number
from jaxmodal.io._meaning.join import with_layout
from jaxmodal.io._open import open_tables
from jaxmodal.io._programs.abaqus import split_dofs
from jaxmodal.io._tables.headers import Meaning, Role
from jaxmodal.io._tables.table import Column, Table, names
from jaxmodal.io._words import fold, key

_ENDING = "(?:no|nr|num|number|id|index|name|label)?"
_NUMBERS_ROWS = re.compile(rf"(?:matrix|global)?(?:dof|row|index|eqn?|equation){_ENDING}")
_NAMES_NODES = re.compile(rf"(?:node|joint|grid|point|knoten|pointelm|unique){_ENDING}")
_BY_POSITION = (["dof"], ["node", "direction"], ["dof", "node", "direction"])


def letters(column: Column) -> str:
    """A column's name as it is compared: "Node No." is "nodeno"."""
    return re.sub(r"[(\[].*|[\W_]", "", fold(column.name))


def with_rows_marked(table: Table) -> Table:
    """The table with its directions known as such. Beside nodes, "dof" is one if it can be."""
    if node_column(table) and not table.having(Role.DIRECTION):
        for column in table.columns:
            is_named = letters(column) in ("dof", "component", "comp", "freedom")
            if (
                is_named
                and min(direction_index(key(x.lstrip("+-"))) for x in set(column.labels)) >= 0
            ):
                table = table.with_meanings({column: Meaning(Role.DIRECTION)})
                break
    return with_layout(table)


def number_column(table: Table) -> Column | None:
    """That which numbers or names the model's rows."""
    columns = (c for c in table.columns if c.meaning.role is not Role.DIRECTION)
    return next((c for c in columns if _NUMBERS_ROWS.fullmatch(letters(c))), None)


def node_column(table: Table) -> Column | None:
    return next((c for c in table.columns if _NAMES_NODES.fullmatch(letters(c))), None)


def read_rows(path: Path, size: int, decimal: str | None) -> Table:
    """A table with a line for each row of the matrices, in their order."""
    table = open_tables(path, decimal, "a table of dofs")[0]
    if not table.has_header:
        if not (table := table.headed(_BY_POSITION)).has_header:
            raise table.error("expected a header, such as dof,node,direction")
        if len(table.columns) == 1 and (columns := split_dofs(table.columns[0])):
            table = replace(table, columns=columns)
        table.note(f"there is no header, so the columns are read as {names(table.columns)}")
    table = with_rows_marked(table)
    if len(table.lines) != size:
        raise table.error(
            f"it lists {len(table.lines):,} dofs, but the matrices have {size:,} rows"
        )
    column = number_column(table)
    if column is None or not all(map(is_number, column.cells)):
        return table
    numbers = table.reals(column)
    if (np.sort(numbers) - np.arange(size) != numbers.min()).any() or numbers.min() not in (0, 1):
        table.note(f"{column.name} does not count the rows, so the lines are taken in their order")
        return table
    return table.taken(np.argsort(numbers).tolist())


def labels_in(table: Table) -> tuple[list[str], str]:
    """Each row as "node:direction", or else by a column that tells them apart; and which it was."""
    nodes, directions = node_column(table), table.having(Role.DIRECTION)[:1]
    if nodes and directions:
        words = {x: direction_index(key(x).removeprefix("+")) for x in set(directions[0].labels)}
        for row, (node, word) in enumerate(zip(nodes.labels, directions[0].labels, strict=True)):
            if not node or words[word] < 0:
                raise table.error(
                    "expected a node and x, y, z, rx, ry or rz; or UX, or 1 to 6", row
                )
        if any(map(is_number, words)):
            table.note(f"in {directions[0].name}, 1 to 6 are read as x, y, z, rx, ry and rz")
        pairs = zip(nodes.labels, directions[0].labels, strict=True)
        labels = [f"{_node_name(node)}:{DIRECTIONS[words[word]]}" for node, word in pairs]
        return labels, names([nodes, *directions])
    candidates = [*table.having(Role.NAME), number_column(table), *table.columns]
    for column in sorted(filter(None, candidates), key=lambda c: all(map(is_number, c.cells))):
        if all(column.labels) and len(set(column.labels)) == len(table.lines):
            return column.labels, names([column])
    raise table.error("expected the columns node and direction, or one with a label for each dof")


def points_in(table: Table) -> dict[str, list[float]] | None:
    """The coordinates of each node, if the table has both. One that is not given is 0."""
    table = with_layout(table)
    nodes = node_column(table) or next(iter(table.having(Role.NAME)), None)
    if nodes is None or not table.axes:
        return None
    axes = {axis: table.reals(column) for axis, column in table.axes.items()}
    points = np.column_stack([axes.get(axis, np.zeros(len(table.lines))) for axis in "xyz"])
    found: dict[str, list[float]] = {}
    for row, (node, point) in enumerate(zip(nodes.labels, points.tolist(), strict=True)):
        if found.setdefault(_node_name(node), point) != point:
            raise table.error(f"node {node} is already at another place", row)
    return found


def _node_name(label: str) -> str:
    """The same for 7, 007 and 7.0."""
    return key(label) if is_number(label) else label
