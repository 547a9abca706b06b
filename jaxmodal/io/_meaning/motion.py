"""Of modes that move in several directions: which one a line reads, and which modes are its own."""

import numpy as np
from jaxtyping import Float

from jaxmodal.io._formats.grid import MAX_CELLS
from jaxmodal.io._meaning.inferences import peak
from jaxmodal.io._meaning.readings import Readings
from jaxmodal.io._meaning.sensors import Measured
from jaxmodal.io._tables.directions import DIRECTIONS, Pointing
from jaxmodal.io._tables.headers import Role
from jaxmodal.io._tables.table import names
from jaxmodal.io._words import listed

_ROUND_OFF = 1e-6  # of a mode's largest motion in any direction
_CROSSWISE = 0.2  # of the same: what coupling adds to a mode of another direction
_TURNS = DIRECTIONS[3:]


def moving_lines(entries: Readings) -> list[str]:
    """The translations that are more than round-off; or such rotations, if it has only those."""
    peaks = {x.line: peak(entries.value[entries.along(x.line)]) for x in entries.pointings}
    compared = {line: x for line, x in peaks.items() if line not in _TURNS} or peaks
    return [line for line, x in compared.items() if x > _ROUND_OFF * max(compared.values())]


def line_to_read(found: Measured, wanted: str | None) -> str:
    """The one asked for, or the only one. It is "" where nothing has a direction."""
    return (_among_columns if found.shapes.by_column else _among_rows)(found, wanted)


def along(found: Measured, line: str, wanted: str | None) -> Measured:
    """Only the sensors on one line, all turned the same way."""
    table, lines = found.table, found.lines
    is_kept = lines == line
    if found.shapes.by_column:
        sizes, is_alike = peak(found.values, axis=1), np.isin(lines, _TURNS) == (line in _TURNS)
        moving = found.rows[is_alike & (sizes > _ROUND_OFF * peak(sizes[is_alike]))]
        is_unread = is_kept & (sizes == 0) & np.isin(found.rows, moving)
        if is_unread.any() and (is_kept & ~is_unread).any():
            table.note(
                f"left out {is_unread.sum()} of the places: {line} is 0 in every mode while "
                "another direction moves, so it is taken as not measured"
            )
            is_kept &= ~is_unread
    elif not is_kept.all():
        table.note(f"left out {np.sum(~is_kept)} of the channels: not along {line}")
    found = found.only(is_kept)
    signs = np.array([x.sign for x in found.pointings])
    if (signs > 0).all() or (wanted is None and (signs < 0).all()):
        return found
    table.note(f"the sign is changed for {np.sum(signs < 0)} of the channels: against {line}")
    return found.scaled(signs)


def modes_of_other_lines(found: Measured, line: str) -> tuple[set[int], set[int]]:
    """The modes that are only round-off along this line, and those that mainly move across it."""
    lines, peaks = _peaks(found)
    own, turns = peaks[:, lines.index(line)], np.array([x in _TURNS for x in lines])
    # A real rotation in radians can be tiny beside a translation in millimetres.
    round_off = np.where(~turns & (line in _TURNS), _ROUND_OFF**2, _ROUND_OFF)
    is_still = own < (round_off * peaks).max(axis=1)
    # Twist and sway have different units, so each is measured by its largest in any mode.
    sway, twist = peak(peaks[:, ~turns]), peak(peaks[:, [x == "rz" for x in lines]])
    # Across a span, rz is the slope of another bending, as rx and ry are of a tower.
    has_twist = twist > _ROUND_OFF**2 * sway and line != "z"
    turning = {"rx": np.inf, "ry": np.inf, "rz": twist if has_twist else np.inf}
    is_across = np.zeros_like(is_still)
    if sway and line not in ("rx", "ry"):
        shares = peaks / [turning.get(x, sway) for x in lines]
        is_across = ~is_still & (shares[:, lines.index(line)] < _CROSSWISE * shares.max(axis=1))
    is_across &= not (is_across | is_still).all()
    still, across = (set(np.array(found.numbers)[x].tolist()) for x in (is_still, is_across))
    return still, across


def orders_along(numbers: list[int], foreign: set[int]) -> list[int]:
    """Which mode each is when those of other directions do not count. Those come last."""
    orders = {n: n - sum(other < n for other in foreign) for n in numbers if n not in foreign}
    for number in numbers:
        if number in foreign:
            orders[number] = max(orders.values(), default=0) + 1
    return [orders[number] for number in numbers]


def _peaks(found: Measured) -> tuple[list[str], Float[np.ndarray, "modes lines"]]:
    """The largest value of each mode along each line, at all the places of the file."""
    entries = found.readings
    lines = {line: k for k, line in enumerate({x.line for x in entries.pointings})}
    index = np.array([lines[x.line] for x in entries.pointings])
    if len(lines) * len(found.numbers) > MAX_CELLS:
        raise found.table.error(f"{len(lines):,} directions are above the limit")
    peaks = np.zeros((len(found.numbers), len(lines)))
    modes = np.searchsorted(found.numbers, entries.mode + found.shift)
    np.maximum.at(peaks, (modes, index[entries.pointing]), np.nan_to_num(np.abs(entries.value)))
    return list(lines), peaks


def _among_columns(found: Measured, wanted: str | None) -> str:
    table, entries = found.table, found.readings
    first = {str(x.direction): x.value for x in reversed(found.shapes.series)}
    stated = [x.line for x in entries.pointings]
    if wanted is None:
        moving = moving_lines(entries)
        if len(stated) > 1 and len(moving) != 1:
            sizes = (
                f"{x}: {peak(entries.value[entries.along(x)]):.3g} ({first[x].name!r})"
                for x in stated
            )
            raise table.error(
                "the shapes have several directions; choose one with --direction, or the columns "
                f"with --shapes-from. The largest values are {', '.join(sizes)}"
            )
        if len(stated) > 1:
            table.note(f"direction {moving[0]} is read, as nothing moves along the other axes")
        return (moving or stated)[0]
    if wanted in stated:
        return wanted
    if wanted in _TURNS and wanted[1:] in stated and first[wanted[1:]].meaning.unit == "rad":
        return wanted[1:]  # as in "φz [rad]"
    raise table.error(f"no column is for direction {wanted}; it has {', '.join(stated)}")


def _among_rows(found: Measured, wanted: str | None) -> str:
    table, lines = found.table, sorted(set(found.lines)) or [""]
    columns = table.having(Role.DIRECTION)
    if "" in lines and len(lines) > 1:
        raise table.error("some channels have no direction; every row needs one")
    if wanted is not None and wanted in lines:
        return wanted
    if len(lines) == 1 and not (wanted and lines[0]):
        return lines[0]
    # "NS" or "transverse" may well be the x of the user's model.
    is_axis = any(
        c.meaning.unit == "vector" or (lines[0] in DIRECTIONS and lines[0] in c.labels[0].lower())
        for c in columns
    )
    if len(lines) == 1 and not is_axis:
        table.note(f"all channels have one direction, which is taken for {wanted}")
        return lines[0]
    source = names((columns or table.having(Role.SENSOR, Role.NAME))[:1]) or "the file"
    advice = "choose one with --direction"
    if unknown := [x for x in lines if Pointing(x).weights is None]:
        name = columns[0].name if columns else "direction"
        advice += f" or, by the file's word, as with --where '{name}={unknown[0]}'"
    problem = f"no channel is along {wanted}" if wanted else "the channels have several directions"
    raise table.error(f"{problem} ({source} has {listed(lines)}); {advice}")
