"""Tables with a row per mode, turned to have a column per mode."""

import re
from collections.abc import Sequence

import numpy as np

from jaxmodal.io._formats.cells import Cell, is_number, text_of, to_number
from jaxmodal.io._formats.grid import HEADER_ROWS, Row
from jaxmodal.io._tables.headers import PLACING, Role, interpret
from jaxmodal.io._words import fold

_HEIGHT = re.compile(r"(?:[zhx] ?= ?|[zh]_?)?([+-]?[\d.,]+(?:e[+-]?\d+)?(?: ?(?:[cm]?m|ft|in))?)")
_STOREY = re.compile(r"(?:store?y|floor|level|lvl|fl?|l)[ _]?\d+|\d+ ?f|roof|base|ground")
_CORNER = re.compile(r"(?i)(mode\b[^/\\]*?) ?[/\\].*")  # as in "Mode / Height"


class TurnedError(Exception):
    """Under this header, the rows look like modes."""


def upright(rows: list[Row]) -> list[Row]:
    """The rows as they are, or else the columns as rows."""
    wide = [row for row in rows if len(row.texts) > 1] if len(rows) < HEADER_ROWS else []
    if _lists_frequencies_across(wide):
        wide[0] = wide[0]._replace(cells=["mode", *wide[0].cells[1:]])
    elif not _has_names_down_the_side(wide):
        wide = _with_names_down_the_side([row for row in wide if not row.is_comment])
    if not wide:
        return rows
    turned = (Row(wide[0].line, cells) for cells in zip(*(x.cells for x in wide), strict=True))
    return [row for row in turned if row.texts]


def rows_are_modes(cells: Sequence[Sequence[Cell]]) -> bool:
    """Whether each row has one more change of sign than the last, and the columns have not."""
    signs = np.sign([[(to_number(x) or to_number(x, ",") or 0).real for x in row] for row in cells])

    def count_up(lines: np.ndarray) -> bool:
        return all(np.count_nonzero(np.diff(x[x != 0])) == k for k, x in enumerate(lines))

    return count_up(signs) and not count_up(signs.T)


def _lists_frequencies_across(rows: list[Row]) -> bool:
    """Modes across the top, with only their frequencies and the like below."""
    labels = [text_of(row.cells[0]) for row in rows]
    return (
        len(rows) > 1
        and (not labels[0] or interpret(labels[0]).role is Role.MODE)
        and all(map(is_of_a_mode, labels[1:]))
        and len({len(row.cells) for row in rows}) == 1
    )


def _has_names_down_the_side(rows: list[Row]) -> bool:
    roles = [interpret(text_of(row.cells[0])).role for row in rows]
    values = [role in (Role.SHAPE, Role.MASS) for role in roles]
    return (
        any(values)
        and Role.UNKNOWN not in roles
        and roles[0] in (*PLACING, Role.NAME, Role.SENSOR)
        and interpret(text_of(rows[0].cells[1])).role is Role.UNKNOWN
        and (is_number(rows[0].cells[1]) or all(map(_is_place, rows[0].texts[1:])))
        and len({len(row.cells) for row in rows}) == 1
    )


def _with_names_down_the_side(rows: list[Row]) -> list[Row]:
    """A header such as "mode, frequency, 4, 8, 12" as "height, frequency, 4, 8, 12", or nothing."""
    if len(rows) < 2 or len({len(row.cells) for row in rows}) > 1:
        return []
    width = rows[0].width
    order = sorted(range(width), key=lambda k: k > 0 and not is_of_a_mode(text_of(rows[0].at(k))))
    header, *body = (row._replace(cells=[row.cells[k] for k in order]) for row in rows)
    names = [text_of(cell) for cell in header.cells]
    unit = interpret(names[0].replace("\\", "/").rpartition("/")[2]).unit
    names[0] = _CORNER.sub(r"\1", names[0])
    lead = next((k for k, name in enumerate(names) if _is_place(name)), len(names))
    places, roles = names[lead:], [interpret(name).role for name in names[:lead]]
    labels = [text_of(row.cells[0]) for row in body]
    if len(places) < 2 or not lead or not all(map(_is_place, places)):
        return []
    if not all(is_of_a_mode(name) for name in names[1:lead]):
        return []
    counted = [str(k) for k in range(1, max(len(places), len(body)) + 1)]
    if roles[0] is Role.FREQUENCY:
        if lead == 1:  # the corner may as well name the row: frequencies across, and heights down
            return _unless_modes(header, [row.cells[1:] for row in body])
        body = [row._replace(cells=[str(k), *row.cells]) for k, row in enumerate(body, start=1)]
        names, lead, labels = ["mode", *names], lead + 1, counted[: len(body)]
    elif roles[0] is Role.MODE:
        if lead == 1 and places == counted[: len(places)] and labels != counted[: len(body)]:
            return []
    elif labels == counted[: len(body)] and places != counted[: len(places)]:
        is_open = not names[0] or roles[0] in PLACING
        return _unless_modes(header, [row.cells[lead:] for row in body]) if is_open else []
    elif names[0] or not all(interpret(label).mode for label in labels):
        return []
    labels = [f"mode {label}" if label.isdecimal() else label for label in labels]
    if not all(interpret(label).mode is not None for label in labels):
        return []
    heights = [_HEIGHT.fullmatch(fold(place)) for place in places]
    if all(heights):
        corner, places = f"position {unit}".strip(), [found[1] for found in heights if found]
    else:
        corner = "storey" if all(_STOREY.fullmatch(fold(x)) for x in places) else "sensor"
    return [Row(rows[0].line, [corner, *names[1:lead], *places])] + [
        row._replace(cells=[label, *row.cells[1:]]) for label, row in zip(labels, body, strict=True)
    ]


def _unless_modes(header: Row, cells: Sequence[Sequence[Cell]]) -> list[Row]:
    """No rows to turn, as the header does not ask for it. The values may contradict that."""
    if rows_are_modes(cells):
        raise TurnedError(header)
    return []


def _is_place(name: str) -> bool:
    is_label = bool(re.search(r"\d", name) or _STOREY.fullmatch(fold(name)))
    return is_label and bool(interpret(name).role is Role.UNKNOWN or _HEIGHT.fullmatch(fold(name)))


def is_of_a_mode(name: str) -> bool:
    """Whether a column of this name has one value for a whole mode."""
    is_known = re.fullmatch(r"f|(?:damping|zeta|xi|ζ|ξ|mac|mpc|mpd)\b.*", fold(name))
    return interpret(name).role is Role.FREQUENCY or bool(is_known)
