"""ETABS and SAP2000, whose tables have the same habits."""

import re
from dataclasses import replace

import numpy as np

from jaxmodal.io._formats.grid import Grid, Row, Text, check_cells
from jaxmodal.io._tables.directions import direction_of
from jaxmodal.io._tables.headers import METRES, Meaning, Role, converted, unit_of
from jaxmodal.io._tables.table import Column, Table
from jaxmodal.io._words import fold

_PAIR = re.compile(r'\b(\w+)=(?:"([^"]*)"|(\S*))')


def paired(text: Text) -> Grid | None:
    """A table of .s2k, in `key=value` lines. One that ends in " _" goes on in the next."""
    if not (text.name and text.lines and all(re.match(r"\s*\w+=", x) for _, x in text.lines)):
        return None
    records: list[tuple[int, dict[str, str]]] = []
    continues = False
    for number, line in text.lines:
        if not continues:
            records.append((number, {}))
        records[-1][1].update((key, quoted or word) for key, quoted, word in _PAIR.findall(line))
        continues = line.rstrip().endswith(" _")
    keys = list(dict.fromkeys(key for _, record in records for key in record))
    check_cells(text.source, len(keys) * len(records), len(keys))
    rows = [Row(number, [record.get(key, "") for key in keys]) for number, record in records]
    return Grid(text.source, text.name, [Row(rows[0].line, keys), *rows], None, text.is_hidden)


def length_unit(grids: list[Grid]) -> str:
    """That in CurrUnits="KN, m, C", which holds for a whole .s2k file."""
    words = (
        unit_of(word)
        for grid in grids
        for header, values in zip(grid.rows[:3], grid.rows[1:], strict=False)
        if "CurrUnits" in header.cells
        for word in str(values.at(header.cells.index("CurrUnits"))).split(",")
    )
    return next((word for word in words if word in METRES), "")


def base_table(tables: list[Table]) -> Table | None:
    """That which states the base's elevation."""
    has_base = (x for x in tables for c in x.columns if fold(c.name) == "bselev" and c.has_numbers)
    return next(has_base, None)


def adapted(table: Table, of_base: Table | None, unit: str) -> Table:
    """The table in the terms of any other."""
    if re.match(r"store?y (?:definitions|data)", fold(table.title)):
        return _with_elevations(table, of_base)
    # Coordinates in a joint's own system stand beside the global ones.
    axes = table.having(Role.COORDINATE)
    in_global = {c.meaning.direction for c in axes if "global" in fold(c.name)}
    local = [c for c in axes if c.meaning.direction in in_global and "global" not in fold(c.name)]
    table = replace(table, columns=[c for c in table.columns if c not in local])
    lengths = [c for c in (*axes, *table.having(Role.SHAPE)) if len(c.meaning.direction or "") == 1]
    if any(fold(c.name) == "masssource" for c in table.columns) and not table.having(Role.MODE):
        table = with_masses(table)
    return table.with_meanings(
        {c: replace(c.meaning, unit=unit) for c in lengths if unit and not c.meaning.unit}
    )


def with_masses(table: Table) -> Table:
    """In a table of masses, UX or U1 is the mass along x. Beside displacements a mode is named."""
    shapes = [c for c in table.having(Role.SHAPE) if direction_of(c.name.split(" ")[0])]
    cases = [c for c in table.having(Role.MODE, Role.CASE) if fold(c.name) != "masssource"]
    if cases or table.having(Role.MASS) or any(c.meaning.mode for c in table.having(Role.SHAPE)):
        return table
    roles = {c: Role.MASS if len(c.meaning.direction or "") == 1 else Role.UNKNOWN for c in shapes}
    if Role.MASS not in roles.values():
        return table
    return table.with_meanings({c: replace(c.meaning, role=role) for c, role in roles.items()})


def modal_rows(table: Table) -> Table:
    """The rows of the modal load cases. Older ETABS writes the mode in the case, as "Modal 2"."""
    cases, numbering = table.having(Role.CASE), table.having(Role.MODE)
    for case in () if numbering else cases:
        found = [re.fullmatch(r"mod(?:e|al) ?(\d+)", fold(label)) for label in case.labels]
        if any(found):
            numbering = [Column(case.name, [x[1] if x else "" for x in found], Meaning(Role.MODE))]
            table = replace(
                table, columns=[numbering[0] if c is case else c for c in table.columns]
            )
            break
    if numbering and (steps := table.having(Role.STEP_TYPE)):
        is_modal = [label == "mode" for label in steps[0].keys]
    elif numbering and cases:
        is_modal = [bool(re.fullmatch(r"\D*\d+", label)) for label in numbering[0].keys]
    else:
        return table
    if not any(is_modal):
        raise table.error("no row belongs to a mode; export the results of the modal case")
    if not all(is_modal):
        table.note(f"left out {is_modal.count(False):,} rows of load cases that are not modal")
    return table.rows(is_modal)


def _with_elevations(table: Table, of_base: Table | None) -> Table:
    """Story Definitions have each storey's own height, from the top down, above BSElev."""
    names = table.having(Role.NAME, Role.FLOOR)[:1]
    heights = table.having(Role.HEIGHT, Role.STOREY_HEIGHT)[:1]
    if table.having(Role.ELEVATION) or not (heights and heights[0].has_numbers):
        return table
    unit, base, called = heights[0].meaning.unit, None, ["Base"]
    if of_base:
        column = of_base.column("BSElev")
        base = float(converted(of_base.reals(column), column.meaning.unit, unit)[0])
        called = [c.labels[0] for c in of_base.columns if fold(c.name) == "bsname"] or called
    else:
        table.note(f"{heights[0].name} is that of each storey, and is added up from 0 at the base")
    rises = [cell if cell != "" else 0.0 for cell in heights[0].cells[-1:]]  # a row for the base
    steps = table.reals(replace(heights[0], cells=[*heights[0].cells[:-1], *rises]))
    elevations = np.round((base or 0) + np.cumsum(steps[::-1])[::-1], 10).tolist()
    name, meaning = f"the sum of {heights[0].name}", Meaning(Role.ELEVATION, unit)
    if base is None or not names:
        others = [c for c in table.columns if c is not heights[0]]
        return replace(table, columns=[*others, Column(name, elevations, meaning)], base=base)
    columns = [
        Column("Story", [*names[0].cells, called[0]], Meaning(Role.FLOOR)),
        Column(name, [*elevations, base], meaning),
    ]
    return replace(table, columns=columns, lines=[*table.lines, table.lines[-1]], base=base)
