"""The datasets: shapes in 55 and 2414, nodes in 15 and 2411, axes in 18 and 2420."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmodal._errors import InputError
from jaxmodal.io._formats.cells import FORTRAN_NUMBER, LARGEST
from jaxmodal.io._formats.encoding import File
from jaxmodal.io._programs.uff.axes import GLOBAL, Axes, System, through_points
from jaxmodal.io._words import label_point, listed

_NORMAL_MODE, _COMPLEX_MODES = 2, (3, -3, 7)  # analysis types
_RESPONSES = (5, 0)  # to a frequency, and to something unknown
_TENSORS = (4, 5, 6)  # data characteristics
_DISPLACEMENT = 8  # a result type
# Also velocity, acceleration, and the types that leave open what they are.
_MOTIONS = (_DISPLACEMENT, 11, 12, 0, 1, 93, 94, 95, 96)
_COMPLEX = (5, 6)  # data types
_NUMBER = re.compile(rf"{FORTRAN_NUMBER}|[+-]?(?:NaN|nan|NAN)")


class _Dataset(NamedTuple):
    path: Path
    kind: str
    line: int  # of the first record
    records: list[str]

    def numbers(self, start: int, stop: int | None = None) -> list[float]:
        found: list[float] = []
        for index, record in enumerate(self.records[start:stop], start):
            words = _NUMBER.findall(record)
            if "".join(words) != "".join(record.split()) or re.search(r"\.\d*\.", record):
                raise self.error(f"expected numbers, not {record.strip()[:80]!r}", index)
            found += (float(word.lower().replace("d", "e")) for word in words)
        if (np.abs(found) > LARGEST).any():
            raise self.error("a number is infinite", start)
        return found

    def fields(self, index: int, count: int) -> list[float]:
        found = self.numbers(index, index + 1)
        if len(found) < count or not np.isfinite(found).all():
            raise self.error(f"expected {count} numbers here", index)
        return found

    def rows(self, start: int, width: int) -> np.ndarray:
        """From a record on: a node's number and then its values, however the lines wrap."""
        values = np.array(self.numbers(start))
        nodes = values[::width]
        if values.size % width or not (np.isfinite(nodes) & (nodes == nodes.round())).all():
            raise self.error(f"expected {width - 1} values after each node's number", start)
        return values.reshape(-1, width)

    def error(self, text: str, index: int = 0) -> InputError:
        return InputError(f"{self.path}, line {self.line + index}: in dataset {self.kind}, {text}")


class Mode(NamedTuple):
    """One dataset's shape, with a row of values per node."""

    line: int
    number: int
    case: int
    hertz: float
    omega: float  # the imaginary part of a complex mode's eigenvalue, else 0
    nodes: np.ndarray
    values: np.ndarray
    omits_zeros: bool  # as dataset 55 may, by its notes 9 and 10
    is_response: bool
    is_displacement: bool


class Universal(NamedTuple):
    """The modes and the nodes (number, x, y, z) of a file.

    Attributes:
        axes: Those of the nodes whose motion is not given in the global ones.
        doubt: Why the coordinates may be wrong, if they may.
    """

    path: Path
    modes: list[Mode]
    nodes: np.ndarray
    axes: dict[float, Axes]
    doubt: str
    nodes_line: int
    units_per_metre: list[float]
    notes: list[str]


def read_universal(file: File) -> Universal:
    path, datasets, notes = file.path, list(_datasets(file)), list[str]()
    modes = _modes([dataset for dataset in datasets if dataset.kind in ("55", "2414")], notes)
    geometry = [dataset for dataset in datasets if dataset.kind in ("15", "2411")]
    nodes, axes, doubt = _nodes(geometry, _systems(datasets), notes)
    if not modes and not len(nodes):
        found = ", ".join(sorted({dataset.kind[:6] for dataset in datasets})[:20]) or "none"
        raise InputError(
            f"{path} has no mode shapes (datasets 55 and 2414) and no nodes (15 and 2411); "
            f"its datasets are: {found}"
        )
    if axes and not modes:
        notes.append(
            f"node {listed(map(int, axes))} has local axes, which are not applied to the shapes of "
            "another file; to apply them, join two universal files into one"
        )
    factors = [dataset.fields(1, 1)[0] for dataset in datasets if dataset.kind == "164"]
    line = geometry[0].line if geometry else 0
    return Universal(path, modes, nodes, axes, doubt, line, factors, notes)


def _modes(datasets: list[_Dataset], notes: list[str]) -> list[Mode]:
    """The likeliest kind of shape that there is: modes before responses, displacements first."""
    found = [mode for dataset in datasets if (mode := _mode(dataset))]
    modes = [mode for mode in found if not mode.is_response] or found
    if responses := len(found) - len(modes):
        notes.append(f"left out {responses} of its shapes: frequency responses, or unknown results")
    elif modes and modes[0].is_response:
        notes.append("it has no modes, so its frequency responses or unknown results are taken")
    shifted = {(mode.number, mode.hertz) for mode in modes if mode.is_displacement}
    modes = [x for x in modes if x.is_displacement or (x.number, x.hertz) not in shifted]
    if others := len(datasets) - responses - len(modes):
        notes.append(f"left out {others} of its results: not the displacements of a mode")
    return modes


def _systems(datasets: list[_Dataset]) -> dict[float, System]:
    systems: dict[float, System] = {}
    for dataset in datasets:
        if dataset.kind == "18":
            starts = range(0, len(dataset.records), 4)
        else:
            starts = range(2, len(dataset.records) if dataset.kind == "2420" else 0, 6)
        for start in (k for k in starts if dataset.records[k].strip()):
            label, kind, parent = dataset.fields(start, 3)[:3]
            points = np.array(dataset.numbers(start + 2, start + starts.step))
            if points.size != (9 if dataset.kind == "18" else 12):
                raise dataset.error(f"coordinate system {label:g} is not whole", start)
            points = points.reshape(-1, 3)
            if dataset.kind == "2420":
                system = System(int(kind), points[:3], points[3])
            elif parent in systems or parent in (0, 1, label):
                system = through_points(int(kind), *map(systems.get(parent, GLOBAL).point, points))
            else:
                raise dataset.error(f"system {parent:g} is used before it is defined", start)
            if not np.allclose(system.axes @ system.axes.T, np.eye(3), atol=0.01):
                raise dataset.error(f"the axes of system {label:g} are not at right angles", start)
            systems[label] = system
    return systems


def _nodes(
    geometry: list[_Dataset], systems: dict[float, System], notes: list[str]
) -> tuple[np.ndarray, dict[float, Axes], str]:
    nodes, axes, used, doubt = [np.empty((0, 4))], {}, set(), ""
    for dataset in geometry:
        rows = dataset.rows(0, 7)
        if not np.isfinite(rows).all():
            raise dataset.error("a node has no finite coordinates")
        used |= set(rows[:, 2 if dataset.kind == "2411" else 1 : 3].ravel().tolist())
        for row in rows if systems else ():
            point = systems.get(row[1], GLOBAL).point(row[4:])
            # The standard has 2411 in global coordinates, whichever system a node names.
            if dataset.kind == "15":
                row[4:] = point
            elif not doubt and np.abs(point - row[4:]).max() > 1e-5 * np.abs(point).max():
                doubt = (
                    "dataset 2411 is read in global coordinates, as its standard says, so node "
                    f"{row[0]:.10g} is at {label_point(row[4:])}. In its own system, as SDynPy "
                    f"writes it, it would be at {label_point(point)}; if so, give --nodes"
                )
            local = systems.get(row[2], GLOBAL).axes_at(row[4:])
            if np.abs(local - GLOBAL.axes).max() > 1e-5:
                axes[row[0]] = local
        nodes.append(rows[:, [0, 4, 5, 6]])
    if undefined := sorted(used - systems.keys() - {0, 1}):
        labels = listed(f"{label:g}" for label in undefined)
        notes.append(f"coordinate system {labels} is not defined, and is taken as the global one")
    return np.vstack(nodes), axes, doubt


def _datasets(file: File) -> Iterator[_Dataset]:
    path, data = file.path, file.data
    has_binary = re.search(rb"\n {0,6}58b", data)  # spectra, stored beside the shapes
    lines = data.decode("latin-1").split("\n") if has_binary else file.text.split("\n")
    start = None
    for index, line in enumerate(lines):
        if start is None and line.strip() == "-1":
            start = min(index + 1, len(lines) - 1)
        elif start is not None and _is_end(line.rstrip(), kind=lines[start]):
            kind = "".join(lines[start].split()[:1])
            yield _Dataset(path, kind, start + 2, lines[start + 1 : index])
            start = None
    if start is not None and any(line.strip() for line in lines[start:]):
        raise InputError(f"{path}, line {start}: the file is cut short; this dataset has no end")


def _is_end(line: str, kind: str) -> bool:
    """Binary data runs straight into its closing mark. Elsewhere -1 may be a field's value."""
    return (
        line.endswith("    -1") if "58b" in kind[:10] else len(line) <= 6 and line.strip() == "-1"
    )


def _mode(dataset: _Dataset) -> Mode | None:
    """The shape in a dataset 55 or 2414, or None if it holds something else, such as stress."""
    is_55 = dataset.kind == "55"
    if not is_55 and dataset.fields(2, 1)[0] != 1:
        return None  # not at nodes
    _, analysis, form, result, data_type, count = dataset.fields(5 if is_55 else 8, 6)[:6]
    is_modal = analysis in (_NORMAL_MODE, *_COMPLEX_MODES, *_RESPONSES)
    if not is_modal or result not in _MOTIONS or form in _TENSORS or count not in (1, 2, 3, 6):
        return None
    if is_55:
        integers, reals = (int(np.clip(x, 0, 20)) for x in dataset.fields(6, 2)[:2])
        second = 6 + -(-(integers + 2) // 8)
        start = second + max(1, -(-reals // 6))
        case, number = [*dataset.fields(6, 2), 0, 0][2:4]
        eigenvalue = dataset.fields(second, 1)
        hertz = eigenvalue[0]
    else:
        start, (_, _, case, _, _, number) = 13, dataset.fields(9, 6)[:6]
        hertz, eigenvalue = [*dataset.fields(11, 1), 0][1], dataset.fields(12, 1)
    root = complex(*eigenvalue[:2]) if analysis in _COMPLEX_MODES else 0j
    rows = dataset.rows(start, 1 + int(count) * (2 if data_type in _COMPLEX else 1))
    return Mode(
        dataset.line,
        number=int(min(abs(number), 1e6)),
        case=int(case),
        hertz=math.hypot(root.real, root.imag) / math.tau if root else hertz,
        omega=root.imag,
        nodes=rows[:, 0],
        values=rows[:, 1::2] + 1j * rows[:, 2::2] if data_type in _COMPLEX else rows[:, 1:],
        omits_zeros=is_55,
        is_response=analysis in _RESPONSES,
        is_displacement=result == _DISPLACEMENT,
    )
