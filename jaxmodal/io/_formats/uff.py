"""Universal files: shapes in datasets 55 and 2414, geometry in 15 and 2411, units in 164.

pyuff writes them. It does not read them here, because it refuses six complex values per node,
double precision and wrapped lines, and drops a cut-off last mode without a word.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO, NamedTuple

import numpy as np

from jaxmodal._errors import InputError
from jaxmodal.io._encoding import read_bytes, read_text
from jaxmodal.io._formats.record import Output
from jaxmodal.io._headers import DIRECTIONS, METRES, Meaning, Role
from jaxmodal.io._table import Column, Table

HOLDS_BATCHES = False
WRITING_NEEDS = "pyuff"

_NORMAL_MODE, _COMPLEX_MODES, _FREQUENCY_RESPONSE = 2, (3, -3, 7), 5  # analysis types
_TRANSLATIONS = 2  # a data characteristic; 3 is with rotations
_DISPLACEMENT = 8  # a result type
_MOTIONS = (0, 1, _DISPLACEMENT, 11, 12)  # unknown, general, velocity and acceleration too
_COMPLEX = (5, 6)  # data types
# Fixed-width fields can touch, as in 1.0E+00-2.0E+00.
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?|[+-]?(?:NaN|nan|NAN)")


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
        if (
            not values.size
            or values.size % width
            or not (np.isfinite(nodes) & (nodes == nodes.round())).all()
        ):
            raise self.error(f"expected {width - 1} values after each node's number", start)
        return values.reshape(-1, width)

    def error(self, text: str, index: int = 0) -> InputError:
        return InputError(f"{self.path}, line {self.line + index}: in dataset {self.kind}, {text}")


class _Mode(NamedTuple):
    line: int
    number: int
    nodes: np.ndarray
    values: np.ndarray
    omega: float  # the imaginary part of a complex mode's eigenvalue, else 0


def read(path: Path) -> list[Table]:
    """A table with a row per node and mode, and one of the nodes' coordinates."""
    datasets = list(_datasets(path))
    modes = [mode for d in datasets if d.kind in ("55", "2414") and (mode := _mode(d))]
    geometry = [dataset for dataset in datasets if dataset.kind in ("15", "2411")]
    if not modes and not geometry:
        found = ", ".join(sorted({dataset.kind[:6] for dataset in datasets})[:20]) or "none"
        raise InputError(
            f"{path} has no mode shapes (datasets 55 and 2414) and no nodes (15 and 2411); "
            f"its datasets are: {found}"
        )
    tables = [_modes_table(path, modes)] if modes else []
    if geometry:
        nodes = np.vstack([dataset.rows(0, 7) for dataset in geometry])
        tables.append(_geometry_table(path, nodes, geometry[0].line, _unit(datasets)))
        if len(set(nodes[:, 1].clip(1))) > 1 or len(set(nodes[:, 2].clip(1))) > 1:
            tables[0].note("the nodes use several coordinate systems, which are not converted")
    return tables


def write(output: Output, file: BinaryIO) -> None:
    """The stations as nodes up Z, joined by a line, and each mean as a normal mode along X."""
    import pyuff

    result = output.result
    nodes, zeros = np.arange(1, len(result.heights) + 1), np.zeros(len(result.heights))
    datasets = [
        {"type": 15, "node_nums": nodes, "x": zeros, "y": zeros, "z": result.heights},
        {"type": 82, "trace_num": 1, "nodes": nodes},
    ]
    datasets += [
        {
            "type": 55,
            "id1": f"Mode {number}, expanded by jaxmodal ({result.method})",
            "analysis_type": _NORMAL_MODE,
            "data_ch": _TRANSLATIONS,
            "spec_data_type": _DISPLACEMENT,
            "load_case": 1,
            "mode_n": number,
            "freq": 0.0,
            "node_nums": nodes,
            **{"r1": mean, "r2": zeros, "r3": zeros},
        }
        for number, mean in zip(result.mode_numbers, result.mean.T, strict=True)
    ]
    with TemporaryDirectory() as folder:  # pyuff writes only to a path
        path = Path(folder) / "result.uff"
        uff = pyuff.UFF(str(path))
        # Newer pyuff renames the method, but needs a newer Python than we do.
        (getattr(uff, "write_datasets", None) or uff.write_sets)(datasets, mode="overwrite")
        file.write(path.read_bytes())


def _datasets(path: Path) -> Iterator[_Dataset]:
    data = read_bytes(path)
    has_binary = re.search(rb"\n {0,6}58b", data)  # spectra, stored beside the shapes
    lines = data.decode("latin-1").split("\n") if has_binary else read_text(path).split("\n")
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


def _mode(dataset: _Dataset) -> _Mode | None:
    """The shape in a dataset 55 or 2414, or None if it holds something else, such as stress."""
    is_55 = dataset.kind == "55"
    if not is_55 and dataset.fields(2, 1)[0] != 1:
        return None  # not at nodes
    _, analysis, _, result, data_type, count = dataset.fields(5 if is_55 else 8, 6)[:6]
    is_modal = analysis in (_NORMAL_MODE, *_COMPLEX_MODES, _FREQUENCY_RESPONSE)
    if not is_modal or result not in _MOTIONS or count not in (1, 2, 3, 6):
        return None
    if is_55:
        integers, reals = (int(np.clip(x, 0, 20)) for x in dataset.fields(6, 2)[:2])
        second = 6 + -(-(integers + 2) // 8)
        start = second + max(1, -(-reals // 6))
        number, eigenvalue = [*dataset.fields(6, 2), 0, 0][3], dataset.fields(second, 1)
    else:
        start, number, eigenvalue = 13, dataset.fields(9, 6)[5], dataset.fields(12, 1)
    rows = dataset.rows(start, 1 + int(count) * (2 if data_type in _COMPLEX else 1))
    values = rows[:, 1::2] + 1j * rows[:, 2::2] if data_type in _COMPLEX else rows[:, 1:]
    omega = eigenvalue[1] if analysis in _COMPLEX_MODES and len(eigenvalue) > 1 else 0
    return _Mode(dataset.line, int(min(abs(number), 1e6)), rows[:, 0], values, omega)


def _modes_table(path: Path, modes: list[_Mode]) -> Table:
    notes = []
    omegas = np.sort([mode.omega for mode in modes])
    is_paired = omegas.all() and np.allclose(omegas, -omegas[::-1], rtol=1e-4, atol=0)
    if is_paired:
        modes = [mode for mode in modes if mode.omega > 0]
        notes.append(f"{path}: of each complex conjugate pair, one mode is read")
    numbers = [mode.number for mode in modes]
    if is_paired or 0 in numbers or len(set(numbers)) < len(numbers):
        numbers = list(range(1, len(modes) + 1))
        notes.append(f"{path}: the modes are numbered from 1, in the order of the file")
    sizes = [len(mode.nodes) for mode in modes]
    count = max(mode.values.shape[1] for mode in modes)
    values = np.vstack(
        [
            np.pad(m.values, ((0, 0), (0, count - m.values.shape[1])), constant_values=np.nan)
            for m in modes
        ]
    )
    columns = [
        Column.named("node", np.concatenate([mode.nodes for mode in modes]).tolist()),
        Column.named("mode", np.repeat(numbers, sizes).astype(float).tolist()),
    ]
    columns += [
        Column(name, x.tolist(), Meaning(Role.SHAPE, direction=name if count > 1 else None))
        for name, x in zip(DIRECTIONS, values.T, strict=False)
    ]
    lines = np.repeat([mode.line for mode in modes], sizes).tolist()
    return Table(str(path), columns, lines, name="modes", notes=notes)


def _geometry_table(path: Path, nodes: np.ndarray, line: int, unit: str) -> Table:
    columns = [Column.named("node", nodes[:, 0].tolist())]
    columns += [
        Column(axis, values.tolist(), Meaning(Role.COORDINATE, unit, direction=axis))
        for axis, values in zip("xyz", nodes[:, 4:].T, strict=True)
    ]
    return Table(str(path), columns, [line] * len(nodes), name="geometry")


def _unit(datasets: list[_Dataset]) -> str:
    """The unit of length. Dataset 164 states how many of it make a metre."""
    factors = [dataset.fields(1, 1)[0] for dataset in datasets if dataset.kind == "164"]
    units = (u for f in factors for u, metres in METRES.items() if np.isclose(f * metres, 1, 1e-4))
    return next(units, "")
