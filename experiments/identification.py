"""How well `identify` finds the modes of simulated buildings, and what it finds in real ones.

    python -m experiments.identification CACHE [--first 1000] [--measured FOLDER | --pyoma2]

CACHE keeps what OpenSeesPy found. FOLDER holds a folder of records for each measured building.
--pyoma2 compares with that library (`pip install pyoma-2`), whose poles are picked by the truth.
"""

import argparse
import itertools
import logging
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal
from scipy.optimize import linear_sum_assignment

import jaxmodal as jm
from experiments.earthquakes import BUILDINGS, LINES, Shaking, instrument, simulate
from jaxmodal._records.checks import check_records
from jaxmodal.io._records.case import read_event

SHAKINGS = ("earthquake", "earthquake, no base", "ambient")
MEASURED = [
    *itertools.product(("atwood-20-storey", "berkeley-13-storey"), ("EW", "NS")),
    *itertools.product(("kunming-47m-frame", "san-francisco-42-storey"), "XY"),
    ("san-bernardino-6-storey", "X"),
    ("vancouver-15-storey-ambient", None),
]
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
        "no sound channel blamed": [not any("column" in text for text in modes.warnings)],
        "a reversed channel named": [names_reversed(true, sensors, acceleration)],
    }


def names_reversed(true: Shaking, sensors: Any, acceleration: np.ndarray) -> bool:
    """Whether the warnings name a channel, picked at random, whose sign is turned."""
    column = np.random.default_rng(len(true.shapes)).integers(len(sensors))
    turned = acceleration * np.where(np.arange(len(sensors)) == column, -1, 1)
    checked = check_records(true.structure, sensors, turned, true.dt)
    return any(f"column {column} " in text for text in checked.warnings)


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


def against_pyoma2(cache: Path, first: int) -> None:
    """The lowest three modes of lines. pyOMA2 gets a rate that suits them, and several orders."""
    from pyoma2.algorithms import SSI
    from pyoma2.setup import SingleSetup

    logging.disable(logging.INFO)
    print("| records | method | frequency within 1% | damping within a point | CPU seconds |")
    for shaking in ("earthquake", "ambient"):
        errors, seconds = defaultdict(list), defaultdict(float)
        for true, sensors, records in cases(LINES, range(first, first + 10), shaking, cache):
            start = time.process_time()
            ours = jm.identify(true.structure, sensors, records, true.dt)
            found = {"identify": (ours.frequencies, ours.damping)}
            seconds["identify"] += time.process_time() - start

            start, factor = time.process_time(), max(int(0.25 / true.dt / true.frequencies[2]), 1)
            slow = signal.resample_poly(records, 1, factor)
            driven = {"method": "IOcov", "U": slow[:, :1]} if shaking == "earthquake" else {}
            setup = SingleSetup(slow[:, bool(driven) :], fs=1 / (factor * true.dt))
            setup.add_algorithms(ssi := SSI(name="ssi", br=25, ordmax=30, **driven))
            setup.run_all()
            for order in (10, 20, 30):
                poles = ssi.result.Fn_poles[:, order], ssi.result.Xi_poles[:, order]
                found[f"pyOMA2, order {order}"] = poles
                seconds[f"pyOMA2, order {order}"] += time.process_time() - start
            for name, (hertz, damping) in found.items():
                apart = np.nan_to_num(np.abs(hertz[:, None] / true.frequencies[:3] - 1), nan=1)
                missed = np.abs(damping[apart.argmin(axis=0)] - true.damping[:3])
                errors[name].append([apart.min(0), np.where(apart.min(0) < SAME_MODE, missed, 1)])
        for name, rows in errors.items():
            hertz, damping = np.mean(np.array(rows) < 0.01, axis=(0, 2))
            cost = seconds[name] / len(rows)
            print(f"| {shaking} | {name} | {hertz:.0%} | {damping:.0%} | {cost:.2f} |")


def measured(folder: Path) -> None:
    """Each direction as a line; the ambient records, whose places in plan are known, whole."""
    print("| building | frequencies in Hz, and damping | warnings |\n| --- | --- | --- |")
    for name, direction in MEASURED:
        files = [folder / name / f"{x}.csv" for x in ("records", "channels", "floors")]
        plan = {} if direction else {"plan": (38, 27), "centre": (19, 13)}
        event = read_event(
            files[:1], *files[1:], None, "fixed-free", plan, direction=direction, needs_unit=False
        )
        found = event.records
        modes = jm.identify(
            event.structure, found.sensors, found.acceleration, found.dt, count=3, names=found.names
        )
        cells = [
            f"{f:.3g} ({z:.1%})" for f, z in zip(modes.frequencies, modes.damping, strict=True)
        ]
        print(f"| {name} {direction or ''} | {', '.join(cells)} | {'; '.join(modes.warnings)} |")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cache", type=Path)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--measured", type=Path, metavar="FOLDER")
    parser.add_argument("--pyoma2", action="store_true")
    given = parser.parse_args(arguments)
    warnings.simplefilter("ignore", jm.ModalWarning)
    if given.measured:
        measured(given.measured)
    else:
        (against_pyoma2 if given.pyoma2 else simulated)(given.cache, given.first)


if __name__ == "__main__":
    main()
