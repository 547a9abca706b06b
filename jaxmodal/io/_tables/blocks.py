"""What titles, sheets' names and merged cells say of the rows under them, as columns."""

from dataclasses import replace

from jaxmodal._limits import MAX_MODES
from jaxmodal.io._tables.headers import PLACING, Meaning, Role
from jaxmodal.io._tables.table import Column, Table
from jaxmodal.io._tables.titles import Title, read_title
from jaxmodal.io._words import listed


def with_block_columns(table: Table) -> Table:
    """The table with what its blocks' titles say as columns. A gap starts a block too."""
    if table.separator is None and not table.titles:
        return table
    pending = sorted(({0: table.name} | table.titles).items(), reverse=True)
    titles, blocks, title, block, last = [], [], Title(), 0, -1
    for line in table.lines:
        block += line > last + 1
        while pending and pending[-1][0] < line:
            said = read_title(pending.pop()[1])
            hertz = said.hertz or (
                title.hertz if said.mode in (None, title.mode) or last < 0 else None
            )
            mode = title.mode if said.mode is None else said.mode
            title = Title(mode, hertz, said.direction or title.direction)
        titles.append(title)
        blocks.append(float(block))
        last = line
    modes, frequencies, directions = zip(*titles, strict=True)
    shapes = table.having(Role.SHAPE)
    is_one_mode = len({c.meaning.mode for c in shapes if c.meaning.part == "value"}) < 2
    added = [Column("block", blocks, Meaning(Role.BLOCK))] if block > 1 else []
    if is_one_mode and not table.having(Role.MODE, Role.FREQUENCY):
        if None not in modes and len(set(modes)) > 1:
            added.append(Column("the titles", list(map(str, modes)), Meaning(Role.MODE)))
        if any(frequencies):
            cells = [hertz or "" for hertz in frequencies]
            added.append(Column("the titles", cells, Meaning(Role.FREQUENCY, "Hz")))
        if len({(title.mode, title.hertz) for title in titles}) > 1:
            table = table.with_meanings({c: replace(c.meaning, mode=None) for c in shapes})
        elif 0 < (title.mode or 0) <= MAX_MODES and len(shapes) == 1 and not shapes[0].meaning.mode:
            table = table.with_meanings({c: replace(c.meaning, mode=title.mode) for c in shapes})
    if all(directions) and len(set(directions)) > 1 and not table.having(Role.DIRECTION):
        added.append(Column("direction", directions, Meaning(Role.DIRECTION)))
    return replace(table, columns=table.columns + added)


def filled_down(table: Table) -> Table:
    """Merged cells: a label on the first of every few rows is that of the others too."""
    sorting = table.having(Role.MODE, Role.DIRECTION, Role.FREQUENCY)
    # Beside load cases, a row without a mode is a static one.
    if not sorting or table.having(Role.CASE):
        return table
    rows, columns = len(table.lines), list(table.columns)
    for column in (*sorting, *table.having(*PLACING)):
        stated = [row for row, cell in enumerate(column.cells) if cell != ""]
        step = rows // len(stated) if len(stated) > 1 else 1
        if step > 1 and stated == list(range(0, rows, step)):
            table.note(f"an empty {column.name} is read as the one above it")
            cells = [column.cells[row - row % step] for row in range(rows)]
            columns[columns.index(column)] = replace(column, cells=cells)
    return replace(table, columns=columns)


def by_sheet_names(source: str, tables: list[Table], direction: str | None) -> Table | None:
    """Of sheets called "X" and "Y" the one asked for, or as one table "Mode 1", "Mode 2", ..."""
    along = [x for x in tables if direction and read_title(x.name) == Title(direction=direction)]
    if len(along) == 1 < len(tables) and not along[0].having(Role.DIRECTION):
        table, cells = along[0], [str(direction)] * len(along[0].lines)
        is_stated = any(column.meaning.direction for column in table.having(Role.SHAPE))
        return replace(
            table, columns=table.columns + [Column.named("direction", cells)] * (not is_stated)
        )
    modes = [read_title(table.name).mode for table in tables]
    if None in modes or not 1 < len(set(modes)) == len(tables):
        return None
    headers = {tuple(column.name for column in table.columns) for table in tables}
    if len(headers) > 1 or any(
        c.meaning.mode or c.meaning.role is Role.MODE for c in tables[0].columns
    ):
        return None
    columns = [
        replace(column, cells=[cell for table in tables for cell in table.columns[k].cells])
        for k, column in enumerate(tables[0].columns)
    ]
    sheets = [k for k, table in enumerate(tables) for _ in table.lines]
    titles = [read_title(" ".join(table.titles.values())) for table in tables]
    hertz = [
        x.hertz or read_title(table.name).hertz or ""
        for x, table in zip(titles, tables, strict=True)
    ]
    columns.append(Column("the sheets", [str(modes[k]) for k in sheets], Meaning(Role.MODE)))
    columns.append(Column("the titles", [hertz[k] for k in sheets], Meaning(Role.FREQUENCY, "Hz")))
    notes = [note for table in tables for note in table.notes]
    notes.append(f"{source}: sheet {listed(x.name for x in tables)} are read together")
    lines = [line for table in tables for line in table.lines]
    return Table(source, columns, lines, decimal=tables[0].decimal, notes=notes)
