"""Results as a universal file. pyuff is not used, as it rereads the file after each dataset."""

from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np
from jaxtyping import Float, Int

from jaxmodal._errors import InputError
from jaxmodal._results.expansion import Expansion
from jaxmodal._results.views import view_of
from jaxmodal.io._record import Output

HOLDS_BATCHES = False

Nodes = Int[np.ndarray, "nodes"]

_STRUCTURAL, _NORMAL_MODE, _DISPLACEMENT, _REAL = 1, 2, 8, 2  # of model, analysis, result and data
_CHARACTERISTICS = {3: 2, 6: 3}  # of the data, by the number of values at a node
_LONGEST_TRACE = 250  # entries in one dataset 82
# By the unit of length, dataset 164's system: its code, lengths in a metre and forces in a newton.
_SYSTEMS = {
    "m": (1, 1, 1),
    "ft": (2, 1 / 0.3048, 1 / 4.4482216152605),
    "mm": (5, 1000, 1000),
    "cm": (6, 100, 100),
    "in": (7, 1 / 0.0254, 1 / 4.4482216152605),
    "km": (9, 0.001, 1),
}


def write(output: Output, file: BinaryIO) -> None:
    """The unit if it is known, the structure as nodes joined by lines, and each mean as a mode."""

    def dataset(number: int, records: Iterable[str]) -> None:
        lines = [f"{-1:6}", f"{number:6}", *records, f"{-1:6}\n"]
        file.write("\n".join(lines).encode("ascii", errors="replace"))

    result = output.result
    frame = view_of(result).wireframe()
    if frame is None:
        raise InputError("a universal file needs the node and direction of each row; give the dofs")
    nodes = np.arange(1, len(frame.points) + 1) if frame.numbers is None else frame.numbers
    if (unit := getattr(result.structure, "unit", None)) in _SYSTEMS:
        dataset(164, _units(unit))
    if not np.isnan(frame.points).any():
        rows = zip(nodes.tolist(), frame.points.tolist(), strict=True)
        dataset(15, (_integers(node, 0, 0, 0) + _reals(*point) for node, point in rows))
        for number, trace in enumerate(_traces(nodes, [*frame.paths, *frame.faces]), start=1):
            entries = (_integers(*trace[k : k + 8]) for k in range(0, len(trace), 8))
            dataset(82, [_integers(number, len(trace), 0), "NONE", *entries])
    for index, mean in enumerate(np.moveaxis(frame.motion, -1, 0)):
        dataset(55, _mode(result, index, nodes, mean))


def _units(unit: str) -> list[str]:
    code, length, force = _SYSTEMS[unit]
    factors = [f"{x:25.17E}".replace("E", "D") for x in (length, force, 1, 273.15)]
    return [f"{code:10}{unit:20}{2:10}", "".join(factors[:3]), factors[3]]


def _traces(nodes: Nodes, paths: list[np.ndarray]) -> Iterator[list[int]]:
    """The paths in few runs, where a 0 lifts the pen."""
    entries = [node for path in paths for node in (0, *nodes[path].tolist())]
    for start in range(1, len(entries) - 1, _LONGEST_TRACE - 1):
        yield entries[start : start + _LONGEST_TRACE]


def _mode(
    result: Expansion, index: int, nodes: Nodes, mean: Float[np.ndarray, "nodes components"]
) -> Iterator[str]:
    number, count = result.mode_numbers[index], mean.shape[1]
    hertz = 0 if result.frequencies is None else np.nan_to_num(result.frequencies[index])
    title = f"Mode {number}, expanded by jaxmodal ({result.method})"
    for text in (title, _suspects(result), "NONE", "NONE", "NONE"):
        yield f"{' '.join(text.split()):80.80}"
    yield _integers(_STRUCTURAL, _NORMAL_MODE, _CHARACTERISTICS[count], _DISPLACEMENT, _REAL, count)
    yield _integers(2, 4, 1, number)  # how many integers and reals follow, and the load case
    yield _reals(hertz, 0, 0, 0)
    for node, values in zip(nodes.tolist(), mean.tolist(), strict=True):
        yield f"{_integers(node)}\n{_reals(*values)}"


def _suspects(result: Expansion) -> str:
    """The gains other than 1, as a line of text: a dataset has no other place for them."""
    gains = () if result.sensor_gains is None else result.sensor_gains
    places = zip(*view_of(result).sensor_columns().values(), strict=True)
    found = [
        f"{gain:.3g} at {' '.join(x if isinstance(x, str) else f'{x:.6g}' for x in place)}"
        for place, gain in zip(places, gains, strict=False)
        if gain != 1
    ]
    return f"Sensor gains: {', '.join(found)}" if found else "NONE"


def _integers(*values: int) -> str:
    return "%10d" * len(values) % values


def _reals(*values: float) -> str:
    return "%13.5e" * len(values) % values
