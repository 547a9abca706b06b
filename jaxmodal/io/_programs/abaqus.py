"""Abaqus and CalculiX: the nodes of a deck, and matrices with a line per entry."""

import re
from array import array

import numpy as np

from jaxmodal._errors import InputError, check_count
from jaxmodal._limits import MAX_MODEL_DOFS
from jaxmodal.io._formats.cells import to_number
from jaxmodal.io._formats.encoding import File
from jaxmodal.io._formats.variables import Variables, sparse_matrix
from jaxmodal.io._tables.table import Column, Table, table_of

_NODES = re.compile(r"(?im)^\*node[ \t]*(?:,|$)")


def read(file: File) -> Variables | list[Table] | None:
    if _NODES.search(file.text):
        return [_nodes(file)]
    is_named = file.path.suffix.lower() in (".mtx", ".mm", ".mas", ".sti")
    if not is_named and not (file.is_matrix and len(file.text[:5000].split()) > 5 * 5):
        return None  # it may be a small square of numbers
    if (table := _entries(file, "node, freedom, node, freedom, value")) is not None:
        labels, index = np.unique(table[:, :4].reshape(-1, 2), axis=0, return_inverse=True)
        matrix = sparse_matrix(table[:, 4], index.reshape(-1, 2), len(labels))
        return Variables(str(file.path), {"M": matrix}, freedoms=labels.astype(int))
    table = _entries(file, "row, column, value")
    # A Matrix Market file that has lost its banner starts with its size.
    size = 0 if table is None or table[:, :2].min() < 1 else int(table[:, :2].max())
    if table is not None and size and table[0].tolist() != [size, size, len(table) - 1]:
        check_count(f"{file.path}: the matrix's size", size, most=MAX_MODEL_DOFS)
        matrix = sparse_matrix(table[:, 2], table[:, :2].astype(int) - 1, size)
        return Variables(str(file.path), {"M": matrix}, may_be_short=True)
    if is_named:
        raise InputError(
            f"{file.path}, line 1: a Matrix Market file starts with %%MatrixMarket; from Abaqus, "
            "write the assembled matrices with *MATRIX OUTPUT, FORMAT=MATRIX INPUT"
        )
    return None


def split_dofs(column: Column) -> list[Column] | None:
    """In CalculiX's .dof, "5.1" is freedom 1 of node 5."""
    if not all(re.fullmatch(r"\d+\.[1-6]", label) for label in column.labels):
        return None
    parts = zip(*(label.split(".") for label in column.labels), strict=True)
    return [Column.named(name, x) for name, x in zip(("node", "direction"), parts, strict=True)]


def _entries(file: File, layout: str) -> np.ndarray | None:
    """A row of numbers per line, or None if the first line is not in this layout."""
    indices = layout.count(",")
    pattern = re.compile(r"\s*" + r"(-?\d{1,9})(?:\s*,\s*|\s+)" * indices + r"([^\s,]+)[\s,]*")
    entries = array("d")
    for number, line in file.lines():
        found = pattern.fullmatch(line) if len(line) < 500 else None
        value = to_number(found[indices + 1]) if found else None
        if found and isinstance(value, float):
            entries.extend((*map(int, found.groups()[:indices]), value))
        elif line.strip() and not line.startswith("**"):
            if not entries:
                return None
            raise InputError(f"{file.path}, line {number}: expected {layout}")
    return np.reshape(entries, (-1, indices + 1)) if entries else None


def _nodes(file: File) -> Table:
    rows, keyword, notes = [], "", ["of this deck, only the lines under *NODE are read"]
    for number, line in file.lines():
        if not line.strip() or line.startswith("**"):
            continue
        if line.startswith("*"):
            keyword = line.upper().replace(" ", "") + ","
            if keyword.startswith(("*TRANSFORM,", "*INCLUDE,")):
                notes.append(f"{line.split(',')[0]} on line {number} is not applied")
        elif re.match(r"\*(?:SYSTEM,|INSTANCE,|NMAP,|NODE,.*SYSTEM=[CS])", keyword):
            raise InputError(
                f"{file.path}, line {number}: this moves nodes to other axes, which is not read; "
                "give a table of node,x,y,z"
            )
        elif keyword.startswith("*NODE,"):
            node, *point = (cell.strip() for cell in f"{line},,,".split(",")[:4])
            rows.append((number, [node, *(cell or "0" for cell in point)]))
    return table_of(str(file.path), ("node", "x", "y", "z"), rows, notes)
