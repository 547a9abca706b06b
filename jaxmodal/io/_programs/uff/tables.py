"""A universal file as tables."""

from collections import defaultdict
from itertools import count

import numpy as np

from jaxmodal.io._formats.encoding import File
from jaxmodal.io._formats.grid import check_cells
from jaxmodal.io._notes import Doubt
from jaxmodal.io._programs.uff.axes import GLOBAL, RESIDUE, Axes, in_global_axes
from jaxmodal.io._programs.uff.datasets import Mode, Universal, read_universal
from jaxmodal.io._tables.directions import DIRECTIONS, label_of
from jaxmodal.io._tables.headers import METRES, Meaning, Role
from jaxmodal.io._tables.table import Column, Table
from jaxmodal.io._words import listed


def read(source: File) -> list[Table]:
    """A table with a row per node and mode, and one of the nodes' coordinates."""
    with np.errstate(all="ignore"):  # what overflows is refused as a cell
        file = read_universal(source)
        tables = [_modes_table(file)] if any(len(mode.nodes) for mode in file.modes) else []
    return tables + ([_geometry_table(file)] if len(file.nodes) else [])


def _modes_table(file: Universal) -> Table:
    notes = list(file.notes)
    modes = _numbered(_with_zeros(file, notes), notes)
    sizes = [len(mode.nodes) for mode in modes]
    width = max(mode.values.shape[1] for mode in modes)
    values = np.vstack(
        [
            np.pad(m.values, ((0, 0), (0, width - m.values.shape[1])), constant_values=np.nan)
            for m in modes
        ]
    )
    described: dict[str, list[float]] = {
        "mode": [x.number for x in modes],
        "frequency": [x.hertz for x in modes],
    }
    if len({mode.number for mode in modes}) < len(modes):
        described["load set"] = [mode.case for mode in modes]
        setups = defaultdict[int, count](lambda: count(1))
        described["setup"] = [next(setups[mode.number]) for mode in modes]
    nodes = np.concatenate([mode.nodes for mode in modes])
    rows, shapes = _shape_columns(nodes, values, file.axes if width in (3, 6) else {}, notes)
    columns = [Column.named("node", nodes[rows].tolist())]
    columns += [
        Column.named(name, np.repeat(each, sizes)[rows].astype(float).tolist())
        for name, each in described.items()
    ]
    lines = np.repeat([mode.line for mode in modes], sizes)[rows].tolist()
    notes = [f"{file.path}: {note}" for note in notes]
    return Table(str(file.path), columns + shapes, lines, name="modes", notes=notes)


def _shape_columns(
    nodes: np.ndarray, values: np.ndarray, axes: dict[float, Axes], notes: list[str]
) -> tuple[np.ndarray, list[Column]]:
    """A column per global axis, or else a row per channel; and which row of `values` each row is.

    What was not measured is 0 in every mode, in the node's own axes. If the rest spans no whole
    global axes, as with one skew sensor, it cannot be turned into them.
    """
    order, width = np.argsort(nodes, kind="stable"), values.shape[1]
    groups = np.split(order, np.flatnonzero(np.diff(nodes[order])) + 1) if axes else []
    skew: dict[float, Axes] = {}
    for rows in (rows for rows in groups if nodes[rows[0]] in axes):
        local, moves = axes[nodes[rows[0]]], (np.abs(values[rows, :3]) > 0).any(axis=0)
        if (np.abs(local[moves]) > RESIDUE).any(axis=0).sum() > moves.sum():
            skew[nodes[rows[0]]] = local
        turned = np.array([in_global_axes(x, local) for x in values[rows]])
        first = 3 * (nodes[rows[0]] in skew)
        values[rows, first:] = turned[:, first:]
    if local_nodes := sorted(axes.keys() & set(nodes.tolist())):
        notes.append(f"node {listed(map(int, local_nodes))} has local axes, which are applied")
    if not skew:
        return np.arange(len(nodes)), [
            Column(name, x.tolist(), Meaning(Role.SHAPE, direction=name if width > 1 else None))
            for name, x in zip(DIRECTIONS, values.T, strict=False)
        ]
    notes.append("a component that is 0 in every mode is taken as not measured")
    is_measured = np.zeros(values.shape, dtype=bool)
    for rows in groups:
        is_measured[rows] = (np.abs(values[rows]) > 0).any(axis=0)
    rows, parts = np.nonzero(is_measured)
    labels = [
        DIRECTIONS[part] if part >= 3 else label_of(skew.get(node, GLOBAL.axes)[part])
        for node, part in zip(nodes[rows].tolist(), parts.tolist(), strict=True)
    ]
    cells = values[is_measured].tolist()
    return rows, [
        Column("direction", labels, Meaning(Role.DIRECTION, "vector")),
        Column.named("value", cells),
    ]


def _with_zeros(file: Universal, notes: list[str]) -> list[Mode]:
    """A node that dataset 55 gives for some modes is at rest in the others.

    One that it never gives is taken to have no sensor: test geometries hold many such.
    """
    given = np.unique(np.concatenate([mode.nodes for mode in file.modes]))
    check_cells(file.path, len(given) * len(file.modes))
    if len(absent := np.setdiff1d(file.nodes[:, 0], given)):
        notes.append(f"node {listed(map(int, absent))} is in no mode, so it was not measured")
    # A mode that comes in several datasets was measured in setups, each with its own nodes.
    is_repeated = len({(mode.number, mode.hertz) for mode in file.modes}) < len(file.modes)
    if is_repeated or _are_setups(file.modes):
        return file.modes
    modes, filled = [], set[int]()
    for mode in file.modes:
        omitted = np.setdiff1d(given, mode.nodes) if mode.omits_zeros else given[:0]
        values = np.pad(mode.values, ((0, len(omitted)), (0, 0)))
        modes.append(mode._replace(nodes=np.append(mode.nodes, omitted), values=values))
        filled.update(map(int, omitted))
    if filled:
        notes.append(f"node {listed(sorted(filled))} is omitted from a dataset 55, which means 0")
    return modes


def _are_setups(modes: list[Mode]) -> bool:
    """Whether the datasets of each number have about one frequency, but nodes of their own."""
    by_number = defaultdict(list)
    for mode in modes:
        by_number[mode.number].append(mode)
    alike = [same for number, same in by_number.items() if number]
    return len(modes) == sum(map(len, alike)) > len(alike) and all(
        len({x.nodes.tobytes() for x in same}) == len(same)
        and 0 < max(x.hertz for x in same) <= 1.05 * min(x.hertz for x in same)
        for same in alike
    )


def _numbered(modes: list[Mode], notes: list[str]) -> list[Mode]:
    omegas = np.sort([mode.omega for mode in modes])
    is_paired = omegas.all() and np.allclose(omegas, -omegas[::-1], rtol=1e-4, atol=0)
    if is_paired:
        modes = [mode for mode in modes if mode.omega > 0]
        notes.append("of each complex conjugate pair, one mode is read")
    cases = defaultdict(list)
    for mode in modes:
        cases[mode.case].append(mode.number)
    # Some programs count the modes in the field of the load case.
    groups = cases.values() if len(cases) < len(modes) else [[mode.number for mode in modes]]
    is_numbered = all(0 not in x and len(set(x)) == len(x) for x in groups)
    if not is_paired and (is_numbered or _are_setups(modes)):
        return modes
    notes.append("the modes are numbered from 1, in the order of the file")
    return [mode._replace(number=number) for number, mode in enumerate(modes, start=1)]


def _geometry_table(file: Universal) -> Table:
    units = [
        unit
        for factor in file.units_per_metre
        for unit, metres in METRES.items()
        if np.isclose(factor * metres, 1, 1e-4)
    ]
    columns = [Column.named("node", file.nodes[:, 0].tolist())]
    columns += [
        Column(axis, x.tolist(), Meaning(Role.COORDINATE, "".join(units[:1]), direction=axis))
        for axis, x in zip("xyz", file.nodes[:, 1:].T, strict=True)
    ]
    lines = [file.nodes_line] * len(file.nodes)
    notes = [] if file.modes else [f"{file.path}: {note}" for note in file.notes]
    notes += [Doubt(f"{file.path}: {file.doubt}")] if file.doubt else []
    return Table(str(file.path), columns, lines, name="geometry", notes=notes)
