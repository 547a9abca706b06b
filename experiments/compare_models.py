"""Expansion with a finite-element model: `model` beside Guyan, dynamic, SEREP and the model itself.

    python -m experiments.compare_models FOLDER [--parts PART ...] [--layouts N]

FOLDER holds `gatech-footbridge`, `gatech-footbridge-coarse` and `edefense-18-storey`. The error is
the squared error over the squared truth, averaged over modes and random layouts. The method's
constants were chosen on the simulated footbridge, frame and girders with seeds below 100. Simulated
sensors have 2% of noise and of error in gain.
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from itertools import chain, product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.io import mmread

import jaxmodal as jm
from benchmarks.harness import print_table
from experiments.model_generator import KINDS, Case, generate
from jaxmodal._methods.model import orthogonality

PARTS = ("measured", "simulated", "choices", "warnings", "storeys")
COUNTS = (6, 10, 16)
NOISE, GAIN_ERROR, FREQUENCY_ERROR = 0.02, 0.02, 0.005
COLUMNS = ("guyan", "dynamic", "serep", "paired mode", "model", "model, no frequencies")


def read_table(path: Path) -> np.ndarray:
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def read_model(folder: Path) -> jm.Model:
    return jm.Model(*(mmread(folder / f"{name}.mtx") for name in ("mass", "stiffness")))


def read_shapes(path: Path) -> np.ndarray:
    table = read_table(path)
    return np.column_stack([table[name] for name in table.dtype.names if name.startswith("mode")])


def footbridges(folder: Path, fault: str, seeds: Sequence[int]) -> Iterator[Case]:
    """The coarse model with every part off by up to 30%, or one that has lost 50-80%."""
    model = read_model(folder)
    parts = [mmread(path) for path in sorted(folder.glob("stiffness_part_*.mtx"))]
    is_across = np.isin(read_table(folder / "dofs.csv")["direction"], ["y", "z"])
    for seed in seeds:
        random = np.random.default_rng([seed, fault == "damaged"])
        factors = 1 + 0.3 * random.choice([-1, 1], len(parts))
        if fault == "damaged":
            factors = np.ones(len(parts))
            factors[random.integers(len(parts))] = random.uniform(0.2, 0.5)
        built = jm.Model(model.mass, sum(x * part for x, part in zip(factors, parts, strict=True)))
        hertz, shapes = built.modes(5)
        yield Case(model, shapes, hertz, np.flatnonzero(is_across))


def families(folder: Path, count: int) -> dict[str, list[Case]]:
    seeds = range(100, 100 + count)
    faults = ("parts off", "damaged")
    bridges = {f"footbridge, {x}": list(footbridges(folder, x, seeds)) for x in faults}
    return bridges | {kind: generate(kind, seeds) for kind in KINDS}


def measure(
    case: Case, count: int, random: np.random.Generator, rows: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """These rows or random ones, their readings, the stated noise, and frequencies."""
    rows = random.choice(case.candidates, count, replace=False) if rows is None else rows
    noise = NOISE * np.abs(case.shapes[case.candidates]).max(axis=0)
    shapes = case.shapes[rows] * (1 + GAIN_ERROR * random.standard_normal((count, 1)))
    hertz = case.frequencies * (1 + FREQUENCY_ERROR * random.standard_normal(len(noise)))
    return rows, shapes + noise * random.standard_normal(shapes.shape), noise, hertz


def expansions(
    model: jm.Model,
    paired: np.ndarray,
    rows: np.ndarray,
    shapes: np.ndarray,
    noise: np.ndarray,
    hertz: np.ndarray,
) -> tuple[list[np.ndarray], np.ndarray]:
    """The mean for each column, and `model`'s std. Only `paired` is told which mode is which."""
    batch = shapes[None]  # a batch skips the search for faulty sensors, which changes no result
    results = [
        jm.expand(model, rows, batch, noise, method, frequencies=hertz)[0]
        for method in ("guyan", "dynamic", "serep", "model")
    ]
    means = [x.mean for x in (*results, jm.expand(model, rows, batch, noise)[0])]
    scaled = paired * np.sum(paired[rows] * shapes, axis=0) / np.sum(paired[rows] ** 2, axis=0)
    return [*means[:3], scaled, *means[3:]], results[-1].std


def error(mean: np.ndarray, truth: np.ndarray) -> float:
    return np.mean(np.sum((mean - truth) ** 2, axis=0) / np.sum(truth**2, axis=0))


def best_pairs(case: Case) -> np.ndarray:
    """For each true mode, the model's mode that is most like it over the whole structure."""
    own = case.model.modes(20)[1]
    return own[:, np.abs(own.T @ (case.model.mass @ case.shapes)).argmax(axis=0)]


def measured(folder: Path, layouts: int) -> Iterator[list[object]]:
    """Some of the footbridge's channels predict the rest."""
    model, table = read_model(folder), read_table(folder / "frequencies.csv")
    rows, shapes = read_table(folder / "modes.csv")["dof"] - 1, read_shapes(folder / "modes.csv")
    paired = model.modes(5)[1][:, table["model_mode"] - 1]
    noises = {"as published": read_shapes(folder / "modes_std.csv"), "2%": 0.02 + 0 * shapes}
    for name, noise in noises.items():
        for count in COUNTS:
            random, scores = np.random.default_rng(count), []
            for _ in range(layouts):
                used, rest = np.split(random.permutation(len(rows)), [count])
                means, std = expansions(
                    model, paired, rows[used], shapes[used], noise[used], table["frequency_hz"]
                )
                mean, std, truth = means[-2][rows[rest]], std[rows[rest]], shapes[rest]
                covered = [jm.coverage(mean, x, truth) for x in (np.hypot(std, noise[rest]), std)]
                scores.append([*(error(x[rows[rest]], truth) for x in means), *np.mean(covered, 1)])
            paired_error, own_error = np.median(scores, axis=0)[3:5]
            yield [name, count, *cells(scores), f"{own_error / paired_error:.2f}"]


def simulated(folder: Path, layouts: int) -> Iterator[list[object]]:
    """Errors are over all translations, and then over all rotations. Coverage is over both."""
    for name, cases in families(folder, layouts).items():
        model = cases[0].model
        labels = read_table(folder / "dofs.csv")["direction"] if model.dofs is None else model.dofs
        turns = np.array(["r" in label for label in labels])
        for count in COUNTS:
            random, scores, of_rotations = np.random.default_rng(count), [], []
            for case in cases:
                means, std = expansions(model, best_pairs(case), *measure(case, count, random))
                covered = jm.coverage(means[-2], std, case.shapes).mean()
                scores.append([*(error(x[~turns], case.shapes[~turns]) for x in means), covered])
                of_rotations.append([error(x[turns], case.shapes[turns]) for x in means])
            rotations = np.mean(of_rotations, axis=0)
            best_other = rotations[:4].min()
            yield [name, count, *cells(scores), f"{rotations[4]:.2g} ({best_other:.2g})"]


def effective_independence(shapes: np.ndarray, count: int) -> np.ndarray:
    """Kammer's method: drop the row that adds least to the modes' independence, again and again."""
    rows = np.arange(len(shapes))
    while len(rows) > count:
        rows = np.delete(rows, np.sum(np.linalg.qr(shapes[rows])[0] ** 2, axis=1).argmin())
    return rows


def choices(folder: Path, layouts: int) -> Iterator[list[object]]:
    """The error of "model" by where the sensors are, and with no orthogonality."""

    def mean_error(cases: list[Case], count: int, rows: np.ndarray | None = None) -> str:
        random, errors = np.random.default_rng(count), []
        for case in cases:
            used, shapes, noise, hertz = measure(case, count, random, rows)
            mean = jm.expand(case.model, used, shapes[None], noise, frequencies=hertz).mean[0]
            errors.append(error(mean[case.candidates], case.shapes[case.candidates]))
        return f"{np.mean(errors):.3g}"

    for name, cases in families(folder, layouts).items():
        model, candidates, modes = cases[0].model, cases[0].candidates, len(cases[0].frequencies)
        others = np.setdiff1d(np.arange(len(model.fixed)), candidates)
        for count in COUNTS:
            placed = jm.place_sensors(model, modes, count, forbid=others, noise="2%")
            independent = effective_independence(model.modes(modes)[1][candidates], count)
            tried = model.locate(placed).freedoms[:, 0], candidates[independent], None
            row = [name, count, *(mean_error(cases, count, rows) for rows in tried)]
            with patch.object(orthogonality, "_MOST_PAIRS", 0):
                row.append(mean_error(cases, count))
            yield row


def warned(folder: Path, layouts: int) -> Iterator[list[object]]:
    """How often "dynamic" warns of a mode, and "serep" of a fit, by its true error."""
    found: dict[str, list[tuple[float, bool]]] = {"dynamic": [], "serep": []}
    random = np.random.default_rng(0)
    for case, count in product(chain(*families(folder, layouts).values()), COUNTS):
        rows, shapes, noise, hertz = measure(case, count, random)
        for method, own in found.items():
            result = jm.expand(case.model, rows, shapes, noise, method, frequencies=hertz)
            mean, truth = result.mean[case.candidates], case.shapes[case.candidates]
            errors = np.sum((mean - truth) ** 2, axis=0) / np.sum(truth**2, axis=0)
            text = " ".join(x for x in result.warnings if "ill-conditioned" in x)
            by_mode = [(x, f"mode {k}" in text) for k, x in enumerate(errors, start=1)]
            own += by_mode if method == "dynamic" else [(errors.max(), bool(text))]
    for method, own in found.items():
        errors, is_warned = np.transpose(own)
        sizes = np.digitize(errors, [0.03, 1, 10])
        yield [method, *(f"{is_warned[sizes == k].mean():.0%}" for k in range(4))]


def storeys(folder: Path) -> Iterator[list[object]]:
    """Each of the 18-storey frame's six floors is predicted from the other five."""
    model, floors = read_model(folder), read_table(folder / "modes.csv")["floor"]
    test = {"shapes": read_shapes(folder / "modes.csv"), "noise": "2%"}
    test["frequencies"] = read_table(folder / "frequencies.csv")["frequency_hz"]
    line = jm.Structure(np.arange(19), model.mass.diagonal())
    checks = (
        jm.validate(model, floors - 1, **test),
        jm.validate(line, floors, methods="beam", **test),
    )
    for check in checks:
        for name in check.predicted:
            rows = [row for row in check.table() if row["method"] == name]
            covered = [row["coverage_95"] for row in rows]
            errors = [f"{row['relative_error']:.1%}" for row in rows]
            yield [name, *errors, "" if None in covered else f"{np.mean(covered):.0%}"]


def cells(scores: Sequence[Sequence[float]]) -> list[str]:
    """Mean errors, then shares covered."""
    errors, covered = np.split(np.mean(scores, axis=0), [len(COLUMNS)])
    return [*(f"{x:.3g}" for x in errors), *(f"{x:.1%}" for x in covered)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--layouts", type=int, default=30)
    given = parser.parse_args()
    warnings.simplefilter("ignore", jm.ModalWarning)
    if "measured" in given.parts:
        header = ["noise", "channels", *COLUMNS, "in band with noise", "in band alone"]
        header.append("model / paired, in medians")
        print_table(header, measured(given.folder / "gatech-footbridge", given.layouts))
    if "simulated" in given.parts:
        header = ["structure", "sensors", *COLUMNS, "in band", "rotations: model (best other)"]
        print_table(header, simulated(given.folder / "gatech-footbridge-coarse", given.layouts))
    if "choices" in given.parts:
        header = ["structure", "sensors", "placed", "effective independence", "random"]
        header.append("random, no orthogonality")
        print_table(header, choices(given.folder / "gatech-footbridge-coarse", given.layouts))
    if "warnings" in given.parts:
        header = ["method", "error below 0.03", "up to 1", "up to 10", "above"]
        print_table(header, warned(given.folder / "gatech-footbridge-coarse", given.layouts))
    if "storeys" in given.parts:
        header = ["method", "mode 1", "mode 2", "mode 3", "in band"]
        print_table(header, storeys(given.folder / "edefense-18-storey"))


if __name__ == "__main__":
    main()
