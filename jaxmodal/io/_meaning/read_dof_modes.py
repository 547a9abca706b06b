"""A table of modes by node and direction, or by row, becomes a model's readings here."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
from jaxtyping import Float, Inexact, Int
from scipy import sparse

from jaxmodal._errors import InputError, check_count
from jaxmodal._limits import MAX_SENSORS
from jaxmodal._structures.model import Model
from jaxmodal._structures.nodes import DIRECTIONS
from jaxmodal.io._meaning import dofs
from jaxmodal.io._meaning.inferences import peak
from jaxmodal.io._meaning.pointings import has_azimuths, stated_pointings
from jaxmodal.io._meaning.read_model import LoadedModel
from jaxmodal.io._meaning.sensors import Measured, gather, in_space
from jaxmodal.io._meaning.shapes import Choices, Shapes, open_shapes
from jaxmodal.io._notes import told
from jaxmodal.io._tables.headers import METRES, NAMING, Role
from jaxmodal.io._tables.table import Column, Table, names
from jaxmodal.io._words import firsts, key, label_point, listed

Weights = dict[int, float]  # by row of the model; a channel with none is left out
_AT_REST = 0.1  # of a mode's largest value: what noise may put at a support
_SAME_PLACE = 0.02  # of the model's size: how far a sensor may be from its node


@dataclass(frozen=True, eq=False)
class DofModes:
    """Mode shapes at a model's sensors, which keep the file's order. Else as `Modes`.

    Attributes:
        sensors: For `expand`: labels, rows, or a matrix if some sensor is skew.
        summary: Which columns became what.
    """

    sensors: Any
    shapes: Inexact[np.ndarray, "sensors modes"]
    noise: Float[np.ndarray, "sensors modes"] | None
    mode_numbers: Int[np.ndarray, "modes"]
    frequencies: Float[np.ndarray, "modes"] | None
    notes: tuple[str, ...]
    summary: str


def read_dof_modes(
    path: str | PathLike[str],
    model: Model,
    *,
    modes: Sequence[int] | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | int | None = None,
    shapes_from: str | Sequence[str | int] | None = None,
    noise_from: str | Sequence[str | int] | None = None,
    decimal: str | None = None,
) -> DofModes:
    """Read a model's modes from a table of node, direction, mode_1, mode_2, ..., or from UFF.

    In place of node and direction the table may have `dof`, which counts the rows from 1, or any
    column of the model's table of dofs. The result has `sensors`, `shapes`, `noise`,
    `mode_numbers`, `frequencies`, `notes` and a `summary`. The options are as for `read_modes`.
    """
    if not isinstance(model, Model):
        raise InputError(f"expected a jaxmodal.Model, not {type(model).__name__}")
    choices = Choices(where, sheet, shapes_from, noise_from, decimal)
    shapes = open_shapes(path, choices, with_meanings=_with_rows_and_slopes)
    table, nodes = shapes.table, dofs.node_column(shapes.table)
    pointings = stated_pointings(table)
    if nodes and model.nodal_rows and (pointings or shapes.by_column):
        _check_geometry(shapes, nodes, model)
        found = in_space(shapes, pointings, firsts(nodes.keys)[:, None].astype(float), None)
        weights = _by_node(found, nodes, model)
        origin = names([nodes, *table.having(Role.DIRECTION)[: not shapes.by_column]])
    elif len({x.direction for x in shapes.series}) > 1 and not shapes.direction:
        raise table.error(
            "its shapes have several directions, so it needs a column of nodes, and the model "
            "needs the node and direction of each row (--dofs)"
        )
    else:
        column, rows = _by_one_column(table, model)
        found, origin = gather(shapes, None, rows[:, None].astype(float)), names([column])
        found = found.only(found.lines == shapes.direction) if shapes.direction else found
        signs = np.array([x.sign for x in pointings] if pointings else np.ones(len(rows)))
        if (signs < 0).any():
            table.note("a direction such as -Y is taken to be against the model's, and is turned")
        weights = [{int(rows[k]): float(signs[k])} for k in found.rows]
    if not any(weights):
        raise table.error("none of its channels is a degree of freedom of the model")
    check_count(f"{table.source}: the number of sensors", sum(map(bool, weights)), most=MAX_SENSORS)
    sensors, signs = _sensors(model, list(filter(None, weights)))
    found = found.only(np.array([bool(x) for x in weights])).scaled(signs)
    read, summary = found.chosen(found.kept_modes(modes), None, {"sensors": origin})
    return DofModes(sensors, *read, told(table.notes), summary)


def _with_rows_and_slopes(table: Table) -> Table:
    """A model's sensors need no heights, so beside an azimuth an elevation is an angle."""
    slopes = [c for c in table.having(Role.ELEVATION) if not c.meaning.unit and has_azimuths(table)]
    table = table.with_meanings({c: replace(c.meaning, unit="deg") for c in slopes})
    return dofs.with_rows_marked(table)


def _by_node(found: Measured, nodes: Column, model: Model) -> list[Weights]:
    """A freedom that has no row is held still, unless its reading shows that it is not."""
    table, nodal = found.table, model.nodal_rows
    assert nodal is not None
    index = {key(name): k for k, name in enumerate(nodal.names)}
    row_at = np.full((len(nodal.names) + 1, len(DIRECTIONS)), -1)
    row_at[nodal.nodes, nodal.directions] = np.arange(len(nodal.nodes))
    row_at[-1] = -1
    is_modelled, turns = row_at.max(axis=0) >= 0, np.isin(found.lines, DIRECTIONS[3:])
    largest = [peak(found.values[turns == x], axis=0) for x in (False, True)]
    weights, held = [], []
    for k, (line, pointing) in enumerate(zip(found.rows, found.pointings, strict=True)):
        name, parts, sizes = nodes.labels[line], pointing.weights, np.abs(found.values[k])
        if parts is None:
            word = listed([pointing.line]) if pointing.line else "empty"
            raise table.error(
                f"the direction is {word}; expected such as X, -Z, RY or degrees", line
            )
        if nodes.keys[line] not in index and (sizes > 0).any():
            text = f"unknown label: the model has no node {name!r}"
            raise table.error(f"{text}. If that is a support, leave it out", line)
        rows = row_at[index.get(nodes.keys[line], -1)]
        weights.append({int(rows[d]): parts[d] for d in np.flatnonzero((parts != 0) & (rows >= 0))})
        lacking = [f"{name}:{DIRECTIONS[d]}" for d in np.flatnonzero((parts != 0) & (rows < 0))]
        moves = (sizes > _AT_REST * largest[int(turns[k])]).any()
        if moves and not weights[-1] and is_modelled[parts != 0].any():
            raise table.error(
                f"the model has no row for {listed(lacking)}, but it reads {peak(sizes):.3g}. If a "
                "constraint or a rigid floor eliminated that freedom, give the reading at the node "
                "that it follows, or leave it out; if it is a support, the model is wrong there",
                line,
            )
        held += lacking
    if held:
        table.note(f"left out {listed(dict.fromkeys(held))}: the model has no such dof")
    return weights


def _check_geometry(shapes: Shapes, nodes: Column, model: Model) -> None:
    """Refuse test points that have the numbers of the model's nodes, but are elsewhere."""
    points: dict[str, list[float]] = {}
    for table in (*shapes.others, shapes.table) if model.nodes else ():
        with suppress(InputError):  # a sheet about something else
            points |= dofs.points_in(table) or {}
    known, read = model.nodes or {}, set(nodes.keys)
    shared = [name for name in points if name in known and key(name) in read]
    if not shared:
        return
    everywhere = np.array([np.pad(x, (0, 3 - len(x))) for x in known.values()])
    rows = {name: k for k, name in enumerate(known)}
    ours, theirs = np.array([points[x] for x in shared]), everywhere[[rows[x] for x in shared]]
    limit = _SAME_PLACE * np.linalg.norm(np.ptp(everywhere, axis=0))
    scales = {a / b for a in METRES.values() for b in METRES.values()}  # a model states no unit
    if all(np.linalg.norm(scale * ours - theirs, axis=1).max() > limit for scale in scales):
        k = int(np.linalg.norm(ours - theirs, axis=1).argmax())
        nearest = list(known)[np.linalg.norm(everywhere - ours[k], axis=1).argmin()]
        raise shapes.table.error(
            f"the geometries disagree: its node {shared[k]} is at {label_point(ours[k])}, but the "
            f"model's is at {label_point(theirs[k])}, and the nearest there is node {nearest}. "
            "Renumber the test's points; or if the numbers are right, leave out --nodes"
        )


def _by_one_column(table: Table, model: Model) -> tuple[Column, Int[np.ndarray, "lines"]]:
    """A column that the table of dofs has too, or labels, or the rows' numbers."""
    listing = model._row_table if isinstance(model, LoadedModel) else None
    theirs = {dofs.letters(c): c for c in listing.columns} if listing else {}
    numbering = dofs.number_column(table)
    if listing and numbering and (counterpart := dofs.number_column(listing)):
        theirs[dofs.letters(numbering)] = counterpart
    naming = [*filter(None, [numbering]), *table.having(*NAMING, Role.UNKNOWN)]
    for column in naming:
        if (other := theirs.get(dofs.letters(column))) and (known := _distinct(other.labels)):
            return column, _looked_up(table, column, known, f"{other.name} of {listing.source}")  # type: ignore[union-attr]
    labels: Any = () if model.dofs is None else model.dofs
    known = _distinct(labels) or {}
    is_counted = list(labels) in ([], [str(k + 1) for k in range(len(labels))])
    for column in [] if is_counted else naming:
        # A bare number is a label only under "dof": channel 3 need not be at the dof called 3.
        found = [
            key(x) in known and (column is numbering or not x.isdecimal()) for x in column.labels
        ]
        if any(found):
            return column, _looked_up(table, column, known, "the model's dofs")
    if numbering is None and (floors := table.having(Role.FLOOR)) and _is_a_chain(model):
        numbering = floors[0]
    if numbering is None:
        raise table.error(
            "expected the columns node and direction, with --dofs to name the matrices' rows; or "
            f"a column called dof that counts them from 1. The columns are {names(table.columns)}"
        )
    first = 0 if "0" in numbering.labels and numbering.meaning.role is not Role.FLOOR else 1
    table.note(f"{numbering.name} is taken to count the rows of the matrices from {first}")
    known = {str(row + first): row for row in range(len(model.fixed))}
    return numbering, _looked_up(table, numbering, known, f"the {len(known):,} rows")


def _distinct(labels: Any) -> dict[str, int] | None:
    """The row of each label that is not empty, if no two are the same."""
    rows = {key(label): row for row, label in enumerate(labels) if label}
    return rows if len(rows) == sum(map(bool, labels)) else None


def _looked_up(
    table: Table, column: Column, known: dict[str, int], among: str
) -> Int[np.ndarray, "lines"]:
    for line, label in enumerate(column.labels):
        if key(label) not in known:
            raise table.error(f"unknown label: {column.name} {label!r} is not among {among}", line)
    return np.array([known[key(label)] for label in column.labels])


def _is_a_chain(model: Model) -> bool:
    """Whether each row is joined only to the next, as the floors of a shear building are."""
    return not sparse.triu(model.stiffness, 2).nnz


def _sensors(model: Model, weights: list[Weights]) -> tuple[Any, Float[np.ndarray, "sensors"]]:
    """The places, and the sign that turns each reading into the motion there."""
    if all(len(x) == 1 and abs(sum(x.values())) == 1 for x in weights):
        rows, signs = map(np.array, zip(*(next(iter(x.items())) for x in weights), strict=True))
        return rows if model.dofs is None else model.dofs[rows], signs
    entries = [(sensor, *term) for sensor, x in enumerate(weights) for term in x.items()]
    sensors, columns, values = zip(*entries, strict=True)
    matrix = sparse.csr_array((values, (sensors, columns)), (len(weights), len(model.fixed)))
    return model.locate(matrix).places, np.ones(len(weights))
