"""Named columns of cells: the one form that every file of modes, stations or nodes is put in."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Float, Inexact

from jaxmodal._errors import InputError
from jaxmodal.io._formats.cells import LARGEST, Cell, is_missing, is_number, text_of, to_number
from jaxmodal.io._notes import idle_notes
from jaxmodal.io._tables.headers import METRES, Meaning, Role, interpret
from jaxmodal.io._words import fold, key, listed, shortened


@dataclass(frozen=True, eq=False)
class Column:
    """A column's cells, its name in the file, what that means, and its cell in a row of units."""

    name: str
    cells: Sequence[Cell]
    meaning: Meaning
    unit_text: str = ""

    @classmethod
    def named(cls, name: str, cells: Sequence[Cell]) -> Self:
        return cls(name, cells, interpret(name))

    def meant(self, **changes: object) -> Self:
        """The same cells with another meaning."""
        return replace(self, meaning=replace(self.meaning, **changes))  # type: ignore[arg-type]

    @cached_property
    def labels(self) -> list[str]:
        """The cells as text, with 12.0 as "12"."""
        return list(map(text_of, self.cells))

    @cached_property
    def keys(self) -> list[str]:
        """The cells in the form in which names are compared."""
        keys = {label: key(label) for label in set(self.labels)}
        return [keys[label] for label in self.labels]

    @property
    def length_unit(self) -> str | None:
        return self.meaning.unit if self.meaning.unit in METRES else None

    @cached_property
    def has_numbers(self) -> bool:
        return any(map(is_number, self.cells))

    @cached_property
    def text(self) -> str:
        """All the cells that are text, for a quick search."""
        return "\n".join(cell for cell in self.cells if isinstance(cell, str))

    @cached_property
    def marks(self) -> frozenset[str]:
        """The decimal marks that some cell proves. 1.234 and 1,234 prove neither."""
        return frozenset(
            mark
            for mark, other in (".,", ",.")
            if any(
                mark in cell
                and to_number(cell, other) is None
                and to_number(cell, mark) is not None
                for cell in self.text.split("\n")
            )
        )


@dataclass(frozen=True, eq=False)
class Table:
    """Columns, and where they came from.

    Attributes:
        source: The file, and the sheet if it has several, for messages.
        lines: The line of the file that each row is on.
        name: The sheet's name.
        title: The name of an ETABS or SAP2000 table.
        decimal: The decimal mark, if the user gave it.
        separator: What separates the cells of a text file.
        hides_percent: Whether a cell shown as 2% cannot be told from 0.02.
        base: The elevation of the base, if the file states it apart from the rows.
        titles: The lines above and among the rows that are no rows themselves, by their number.
        notes: What was assumed or left out. Shared with the tables made from this one.
    """

    source: str
    columns: list[Column]
    lines: Sequence[int]
    has_header: bool = True
    name: str = ""
    is_hidden: bool = False
    title: str = ""
    decimal: str | None = None
    separator: str | None = None
    hides_percent: bool = False
    base: float | None = None
    titles: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def has_text(self) -> bool:
        return any(column.text.strip() for column in self.columns)

    @cached_property
    def axes(self) -> dict[str, Column]:
        """The coordinates, by their axis."""
        return {str(c.meaning.direction): c for c in self.having(Role.COORDINATE)}

    def having(self, *roles: Role) -> list[Column]:
        """The columns with these roles, in the order of the roles."""
        return [column for role in roles for column in self._by_role[role]]

    def column(self, name: str | int) -> Column:
        """The column with this name, or this number counted from 1."""
        wanted = re.sub(r"\W|_", "", fold(str(name)))
        for pattern in (r"\W|_", r"[(\[].*|\W|_"):  # with its unit, then without
            found = [c for c in self.columns if re.sub(pattern, "", fold(c.name)) == wanted]
            if len(found) > 1:
                raise self.error(f"several columns are called {name!r}; give the column's number")
            if found:
                return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.columns):
            return self.columns[int(wanted) - 1]
        raise self.error(f"there is no column {name!r}; the columns are {names(self.columns)}")

    def with_meanings(self, changed: Mapping[Column, Meaning]) -> Self:
        """The table with other meanings for some of its columns."""
        columns = [replace(c, meaning=changed[c]) if c in changed else c for c in self.columns]
        return replace(self, columns=columns)

    def rows(self, keep: Iterable[bool]) -> Self:
        """The table with only some of its rows."""
        kept = [row for row, wanted in enumerate(keep) if wanted]
        return self if len(kept) == len(self.lines) else self.taken(kept)

    def taken(self, rows: Sequence[int]) -> Self:
        """These rows, in this order."""
        columns = [replace(c, cells=[c.cells[row] for row in rows]) for c in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def renamed(self, *header: str) -> Self:
        """A table that had no header, with these names for its columns."""
        pairs = zip(header, self.columns, strict=True)
        columns = [Column.named(x, c.cells).meant(unit=c.meaning.unit) for x, c in pairs]
        return replace(self, columns=columns, has_header=True)

    def headed(self, layouts: Iterable[Sequence[str]]) -> Self:
        """If it has no header, with those names that are as many as its columns."""
        fitting = (x for x in layouts if len(x) == len(self.columns) and not self.has_header)
        return next((self.renamed(*header) for header in fitting), self)

    def numbers(self, column: Column) -> Inexact[np.ndarray, "rows"]:
        """A column's values, with NaN where there is none."""
        if self.decimal != "," and self._is_plain:
            with suppress(TypeError, ValueError):
                values = np.array([float(cell) for cell in column.cells])  # type: ignore[arg-type]
                if not (np.abs(values) > LARGEST).any() and "_" not in column.text:
                    return values
        return np.array([self.number(column, row) for row in range(len(self.lines))])

    def reals(self, column: Column) -> Float[np.ndarray, "rows"]:
        """The values of a column that must have a real one in every row."""
        values = self.numbers(column)
        for row in np.flatnonzero(np.isnan(values) | (values.imag != 0))[:1]:
            found = repr(column.labels[row]) if column.labels[row] else "empty"
            raise self.error(f"{column.name} is {found}; expected a real number", row)
        return values.real

    def number(self, column: Column, row: int) -> float | complex:
        """One cell's value, or NaN if it has none."""
        cell = column.cells[row]
        value = to_number(cell, self.decimal or self._mark(column, row))
        if value is not None:
            return value
        if is_missing(cell):
            return np.nan
        raise self.error(f"{column.name} is {shortened(cell)}, which is not a finite number", row)

    def note(self, text: str) -> None:
        if (note := f"{self.source}: {text}") not in self.notes:
            self.notes.append(note)

    def note_idle(self, **is_idle: object) -> None:
        self.notes.extend(idle_notes(self.source, **is_idle))

    def error(self, text: str, row: int | None = None) -> InputError:
        line = "" if row is None else f", line {self.lines[row]}"
        return InputError(f"{self.source}{line}: {text}")

    @cached_property
    def _by_role(self) -> dict[Role, list[Column]]:
        return {role: [c for c in self.columns if c.meaning.role is role] for role in Role}

    @cached_property
    def _is_plain(self) -> bool:
        """Whether nothing suggests a decimal comma."""
        return self.separator != ";" and not any("," in column.text for column in self.columns)

    @cached_property
    def _marks(self) -> frozenset[str]:
        return frozenset().union(*(column.marks for column in self.columns))

    def _mark(self, column: Column, row: int) -> str:
        """A cell's decimal mark. For 1,234 its column decides, or else the whole table."""
        cell = column.cells[row]
        if not isinstance(cell, str) or ("," not in cell and self._is_plain):
            return "."
        point, comma = to_number(cell, "."), to_number(cell, ",")
        if point is None or comma is None or point == comma:
            return "," if point is None else "."
        # With no proof, go by custom: a comma among semicolons, and a point anywhere else.
        usual = "," if self.separator == ";" else "."
        marks = column.marks or self._marks or frozenset(usual if usual in cell else "")
        if len(marks) != 1:
            raise self.error(
                f"{column.name} is {cell!r}, which may be {point:g} or {comma:g}; "
                "say which with --decimal point or --decimal comma",
                row,
            )
        (mark,) = marks
        if mark not in cell or (mark == "," and not self._marks):
            word = "comma" if mark == "," else "point"
            self.note(f"{column.name} is read with a decimal {word}; --decimal changes that")
        return mark


def table_of(
    source: str,
    header: Sequence[str],
    rows: Sequence[tuple[int, Sequence[Cell]]],
    notes: Iterable[str] = (),
) -> Table:
    """From each row's line and cells."""
    if not rows:
        raise InputError(f"{source}: it lists no {header[0]}")
    columns = [Column.named(name, [x[k] for _, x in rows]) for k, name in enumerate(header)]
    return Table(source, columns, [x for x, _ in rows], notes=[f"{source}: {x}" for x in notes])


def names(columns: Iterable[Column]) -> str:
    """Some columns' names, for a message."""
    return listed(column.name for column in columns)
