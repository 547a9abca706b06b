"""Nastran's bulk data: the matrices of DMIG entries, and the nodes of GRID entries."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from jaxmodal._errors import InputError
from jaxmodal.io._formats.encoding import File
from jaxmodal.io._formats.variables import Variables, sparse_matrix
from jaxmodal.io._tables.table import Table, table_of

_DECKS = (".bdf", ".nas", ".dat", ".pch", ".fem", ".blk", ".bulk")
_SQUARE, _SYMMETRIC = "1", "6"  # forms of a matrix
_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[ED]?([+-]\d{1,2})|[ED](\d{1,2}))?")


def read(file: File) -> Variables | list[Table] | None:
    has = set(re.findall(r"(?m)^(DMIG\b|GRID(?=[*, \t]+\d)|BEGIN BULK|ENDDATA)", file.text))
    if "DMIG" in has and (file.is_matrix or "GRID" not in has):
        return _matrices(file)
    is_deck = len(has) > 1 or file.path.suffix.lower() in _DECKS
    return [_nodes(file)] if is_deck and "GRID" in has else None


def _cards(file: File, *names: str) -> Iterator[tuple[int, list[str]]]:
    """Each entry's first line, and its name and fields: small, large or free, and continued."""
    start, card = 0, [""]
    for number, whole in file.lines():
        line = whole.partition("$")[0].upper().expandtabs(8).rstrip()
        if not line:
            continue
        head, *free = line.split(",") if "," in line else (line[:8],)
        width = 16 if "*" in head else 8
        count = max(64 // width, len(free) * (len(free) > 9))
        fields = [*free, *[""] * count] if free else re.findall("." * width, line[8:72].ljust(64))
        if head.strip()[:1] not in ("", "+", "*"):
            if card[0] in names:
                yield start, card + [""] * 8
            start, card = number, [head.strip("* ")]
        card += (field.strip() for field in fields[:count])
    if card[0] in names:
        yield start, card + [""] * 8


def _number(file: File, line: int, field: str) -> float:
    """A blank is 0, and 1.5+3 is 1500."""
    if not (found := _REAL.fullmatch(field[:40] or "0")):
        raise InputError(f"{file.path}, line {line}: this entry has {field[:40]!r} for a number")
    return float(f"{found[1]}e{found[2] or found[3] or 0}")


def _nodes(file: File) -> Table:
    rows, notes = list[tuple[int, list]](), ["of this deck, only the GRID entries are read"]
    for line, (name, node, placed_in, x, y, z, moves_in, *_) in _cards(file, "GRID", "GRDSET"):
        if _number(file, line, placed_in):
            raise InputError(
                f"{file.path}, line {line}: coordinates in system {placed_in} are not read; give "
                "a table of node,x,y,z"
            )
        if _number(file, line, moves_in) and not notes[1:]:
            notes.append(f"from line {line}, nodes move in local axes, which are not applied")
        if name == "GRID":
            rows.append((line, [node, *(_number(file, line, field) for field in (x, y, z))]))
    return table_of(str(file.path), ("node", "x", "y", "z"), rows, notes)


def _matrices(file: File) -> Variables:
    """Those that are real and square, over all the freedoms that any of them has."""
    forms, entries = {}, defaultdict[str, array](lambda: array("d"))
    for line, (_, name, node, freedom, kind, *terms) in _cards(file, "DMIG"):
        if node == "0":
            forms[name] = freedom if kind in ("1", "2") else "complex"
            continue
        for k in (k for k in range(0, len(terms) - 3, 4) if any(terms[k : k + 3])):
            if not (terms[k] and terms[k + 2]):
                raise InputError(f"{file.path}, line {line}: a term lacks its node or its value")
            fields = (*terms[k : k + 2], node, freedom, terms[k + 2])
            entries[name].extend(_number(file, line, field) for field in fields)
    for name in sorted(entries.keys() - forms.keys())[:1]:
        raise InputError(f"{file.path}: the DMIG {name[:8]} has no header entry")
    square = {name: x for name, x in entries.items() if forms[name] in (_SQUARE, _SYMMETRIC)}
    tables = [np.reshape(x, (-1, 5)) for x in square.values()]
    pairs = np.vstack([np.empty((0, 2)), *(x[:, :4].reshape(-1, 2) for x in tables)])
    if not pairs.size or (pairs % 1).any() or not 0 <= pairs.min() <= pairs.max() < 1e9:
        raise InputError(f"{file.path}: no DMIG is a real, square matrix over nodes and freedoms")
    labels, index = np.unique(pairs.astype(int), axis=0, return_inverse=True)
    places = np.split(index.reshape(-1, 2), np.cumsum([len(x) for x in tables])[:-1])
    arrays = {
        name: sparse_matrix(table[:, 4], at, len(labels), forms[name] == _SYMMETRIC)
        for name, table, at in zip(square, tables, places, strict=True)
    }
    return Variables(str(file.path), arrays, freedoms=labels)
