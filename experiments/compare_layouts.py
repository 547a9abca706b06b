"""`place_sensors` against equal spacing, effective independence and random layouts.

    python -m experiments.compare_layouts [--draws 200] [--layouts 25] [--figure FILE]

Every layout is scored by the beam method's mean 1 - MAC on the same noise draws.
"""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import jaxmodal as jm
from experiments.compare_methods import Case, cases, error
from experiments.structure_generator import uniform_shapes

KINDS = (
    *("shear frame", "wall frame", "outrigger", "isolated", "turbine tower"),
    *("girder", "suspension bridge", "free beam"),
)
MARKERS = {"placed": "o", "equal spacing": "s", "effective independence": "^"}


def equal_spacing(structure: jm.Structure, count: int) -> np.ndarray:
    """Equal steps along the length, with a sensor on each end that can move."""
    first, last = structure.fixed[[0, -1]]
    shares = np.linspace(0, 1, count + first + last)[int(first) :][:count]
    return np.abs(structure.normalize(structure.heights)[:, None] - shares).argmin(axis=0)


def effective_independence(model: np.ndarray, count: int) -> np.ndarray:
    """Drop the station of least leverage on the model's shapes until `count` are left."""
    stations = np.arange(len(model))
    while len(stations) > count:
        basis = np.linalg.qr(model[stations])[0]
        stations = np.delete(stations, np.sum(basis**2, axis=1).argmin())
    return stations


def compare(
    case: Case, count: int, noise: float, draws: int, layouts: int
) -> tuple[dict[str, float], np.ndarray]:
    """The errors of the named layouts, and those of the random ones."""
    structure, truth = case.structure, case.truth
    modes, random = truth.shape[1], np.random.default_rng(0)
    errors = noise * random.standard_normal((draws, count, modes))

    def error_of(stations: np.ndarray) -> float:
        with warnings.catch_warnings(action="ignore", category=jm.ModalWarning):
            shapes = truth[stations] + errors
            result = jm.expand(structure, structure.heights[stations], shapes, noise, "beam")
        return error(result.mean, truth)

    model = case.design_shapes
    if model is None:
        model = min(uniform_shapes(structure, modes), key=lambda shapes: error(shapes, truth))
    placed = jm.place_sensors(structure, modes, count, noise=noise)
    named = (
        np.searchsorted(structure.heights, placed),
        equal_spacing(structure, count),
        effective_independence(model, count),
    )
    free = np.flatnonzero(~structure.fixed)
    by_chance = [error_of(random.choice(free, count, replace=False)) for _ in range(layouts)]
    return dict(zip(MARKERS, map(error_of, named), strict=True)), np.array(by_chance)


def report(results: dict[str, tuple[dict[str, float], np.ndarray]]) -> str:
    lines = [
        "| structure | "
        + " | ".join(MARKERS)
        + " | best random | median random | placed / median |",
        "| --- " * 7 + "|",
    ]
    rows = {
        name: [*named.values(), min(rest), np.median(rest)]
        for name, (named, rest) in results.items()
    }
    rows["geometric mean"] = np.exp(np.log(list(rows.values())).mean(axis=0))
    for name, row in rows.items():
        cells = " | ".join(f"{value:.4f}" for value in row)
        lines.append(f"| {name} | {cells} | {row[0] / row[-1]:.2f} |")
    return "\n".join(lines)


def draw(results: dict[str, tuple[dict[str, float], np.ndarray]]) -> Figure:
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    panel = figure.subplots()
    for row, (_, rest) in enumerate(results.values()):
        label = None if row else "random"
        panel.plot(rest, np.full(len(rest), row), "|", color="0.65", markersize=11, label=label)
    for (name, marker), color in zip(
        MARKERS.items(), ("#0072B2", "#D55E00", "#009E73"), strict=True
    ):
        errors = [named[name] for named, _ in results.values()]
        fill = color if name == "placed" else "none"
        panel.plot(errors, range(len(errors)), marker, color=color, mfc=fill, ms=7, label=name)
    panel.set(xscale="log", xlabel="Mean 1 − MAC (less is better)")
    panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter("")
    panel.set_yticks(range(len(results)), list(results))
    panel.invert_yaxis()
    panel.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=5, help="sensors")
    parser.add_argument("--noise", type=float, default=0.02)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--layouts", type=int, default=25, help="random layouts")
    parser.add_argument("--kinds", nargs="*", default=KINDS)
    parser.add_argument("--figure", type=Path)
    given = parser.parse_args(arguments)
    results = {
        case.name: compare(case, given.count, given.noise, given.draws, given.layouts)
        for case in cases(None, given.kinds, seeds=1)
    }
    print(report(results))
    if given.figure:
        jm.plots.save_figure(draw(results), given.figure)


if __name__ == "__main__":
    main()
