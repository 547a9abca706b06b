"""How well `identify` finds the modes of simulated buildings, and what it finds in real ones.

    python -m experiments.identification CACHE [--first 1000] [--measured FOLDER]

CACHE keeps what OpenSeesPy found. FOLDER holds a folder of records for each measured building.
"""

import argparse
import itertools
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import jaxmodal as jm
from experiments.earthquakes import BUILDINGS, LINES, Shaking, instrument, simulate

SHAKINGS = ("earthquake", "earthquake, no base", "ambient")
SAME_MODE = 0.05  # the distance in log frequency, plus a tenth of 1 - MAC


def cases(
    kinds: Sequence[str], seeds: range, shaking: str, cache: Path
) -> Iterator[tuple[Shaking, Any, np.ndarray]]:
    """Two or three floors, with 1% of noise in an earthquake, and 5% in ambient vibration."""
    ambient = shaking == "ambient"
    for kind, seed in itertools.product(kinds, seeds):
        true = simulate(kind, seed, cache, ambient=ambient, dt=0.02 if ambient else 0.01)
        noise, base = 0.05 if ambient else 0.01, shaking == "earthquake"
        yield true, *instrument(true, seed, 3 - seed % 2, noise, base)


def paired(true: Shaking, sensors: Any, hertz: np.ndarray, shapes: np.ndarray) -> tuple:
    """The found modes that are true ones, which those are, and their true shapes to scale."""
    truths = true.read(sensors, np.moveaxis(true.shapes, -1, 0)).T
    # Modes of one frequency have no shapes of their own: any blend of them is as true.
    twins = np.abs(np.log(true.frequencies[:, None] / true.frequencies)) < 0.01
    nearest = np.array([truths[:, x] @ np.linalg.lstsq(truths[:, x], shapes)[0] for x in twins])
    mac = ((nearest**2).sum(axis=1) / (shapes**2).sum(axis=0)).T
    distance = np.abs(np.log(hertz[:, None] / true.frequencies)) + 0.1 * (1 - mac)
    found, modes = linear_sum_assignment(np.minimum(distance, 2 * SAME_MODE))
    found, modes = (x[distance[found, modes] < SAME_MODE] for x in (found, modes))
    return found, modes, nearest[modes, :, found].T


def scores(true: Shaking, sensors: Any, acceleration: np.ndarray) -> dict[str, Any]:
    """For each column of the table, what passed and what failed."""
    lowest = np.arange(3 if true.plan is None else 6)
    try:
        modes = jm.identify(true.structure, sensors, acceleration, true.dt)
    except jm.InputError:
        return {"lowest modes found": lowest < 0}
    found, which, truths = paired(true, modes.sensors, modes.frequencies, modes.shapes)
    errors = np.abs(modes.shapes[:, found] - truths)
    return {
        "lowest modes found": np.isin(lowest, which),
        "frequency within 1%": np.abs(modes.frequencies[found] / true.frequencies[which] - 1)
        < 0.01,
        "damping within a point": np.abs(modes.damping[found] - true.damping[which]) < 0.01,
        "shape within twice its noise": (errors < 2 * modes.noise[:, found]).ravel(),
        "no spurious mode": [len(found) == len(modes.frequencies)],
        "numbered rightly": modes.mode_numbers[found] == which + 1 if true.plan is None else [],
        "no channel blamed": [not any("column" in text for text in modes.warnings)],
    }


def simulated(cache: Path, first: int) -> None:
    groups = {"lines": (LINES, 20), "buildings": (BUILDINGS, 5)}
    for number, (shaking, name) in enumerate(itertools.product(SHAKINGS, groups)):
        kinds, count = groups[name]
        rows = [scores(*x) for x in cases(kinds, range(first, first + count), shaking, cache)]
        columns = max(rows, key=len)
        if number == 0:
            print("| records |", " | ".join(columns), "|\n|" + " --- |" * (len(columns) + 1))
        passed = [np.concatenate([row.get(column, []) for row in rows]) for column in columns]
        cells = [f"{x.mean():.0%}" if x.size else "" for x in passed]
        print(f"| {len(rows)} {name}, {shaking} |", " | ".join(cells), "|", flush=True)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cache", type=Path)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    given = parser.parse_args(arguments)
    warnings.simplefilter("ignore", jm.ModalWarning)
    simulated(given.cache, given.first)


if __name__ == "__main__":
    main()
