"""How well `respond` finds the motion between sensors, beside interpolation.

    python -m experiments.responses CACHE [--records FOLDER] [--tuning] [--groups lines ...]

CACHE keeps what OpenSeesPy found. FOLDER holds the public records that docs/earthquakes.md credits.
Errors are relative, in root mean square over the floors, and geometric means over the cases.
"""

import argparse
import csv
import itertools
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, signal
from scipy.interpolate import CubicSpline, make_interp_spline

import jaxmodal as jm
from experiments import earthquakes

INTERPOLATIONS = {
    "linear": lambda x, y: make_interp_spline(x, y, k=1),
    "cubic": CubicSpline,
    "natural": lambda x, y: CubicSpline(x, y, bc_type="natural"),
}
NOT_LINEAR, POOR = "not linear", "fits these records poorly"
# The channels of each measured line from the base up, and how many layouts to try.
MEASURED = {
    "Atwood east-west": (
        "atwood-20-storey",
        "EW_F1 EW_F2 EW_F7 EW_F8 EW_F13 EW_F14 EW_F19 EW_F20 EW_R",
    ),
    "Atwood north-south": (
        "atwood-20-storey",
        "NS_F1_E NS_F2_E NS_F7_E NS_F8_E NS_F13_E NS_F14_E NS_F19_E NS_F20_E NS_R_E",
    ),
    "Kunming x": ("kunming-47m-frame", "X1 X2 X3 X4 X5 X6"),
    "Kunming y": ("kunming-47m-frame", "Y1 Y2 Y3 Y4 Y5 Y6"),
}
# Between the base and the roof, as places among those channels.
LAYOUTS = {9: ([4], [3], [2, 4], [3, 5], [2, 5], [3, 6]), 6: ([3], [2], [2, 3], [2, 4], [1, 3])}


class Score(NamedTuple):
    """Each error is ours, and then that of each interpolation."""

    acceleration: np.ndarray
    drift: np.ndarray
    acceleration_covered: float
    drift_covered: float
    warnings: tuple[str, ...]


def interpolations(heights: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(kinds, heights, known)."""
    return np.array([x(known, np.eye(len(known)))(heights) for x in INTERPOLATIONS.values()])


def displacement(acceleration: np.ndarray, dt: float, highpass: float) -> np.ndarray:
    """By a Butterworth filter of order 4 in both directions, from SciPy's design."""
    count = len(acceleration)
    tapered = signal.detrend(acceleration, axis=0) * signal.windows.tukey(count, 0.03)[:, None]
    omega = 2 * np.pi * fft.rfftfreq(2 * count, dt).clip(1e-9)
    design = signal.butter(4, 2 * np.pi * highpass, "highpass", analog=True)
    gain = -(np.abs(signal.freqs(*design, omega)[1] / omega) ** 2)
    return fft.irfft(gain[:, None] * fft.rfft(tapered, 2 * count, axis=0), axis=0)[:count]


def errors(estimates: Sequence[np.ndarray], truth: np.ndarray) -> np.ndarray:
    return np.array([np.linalg.norm(x - truth) / np.linalg.norm(truth) for x in estimates])


def covered(band: np.ndarray, truth: np.ndarray) -> float:
    return float(np.mean((band[0] <= truth) & (truth <= band[1])))


def simulated(kind: str, seed: int, cache: Path, **options: Any) -> Score:
    """A building is judged along the walls that hold its channels."""
    true = earthquakes.simulate(kind, seed, cache)
    sensors, records = earthquakes.instrument(true, seed, floors=2 + seed % 2)
    motion = jm.respond(true.structure, sensors, records, true.dt, **options)
    heights, walls = true.structure.heights, [(motion, true.acceleration, true.drift, records)]
    if isinstance(sensors, jm.Channels):
        on_walls = np.insert(records, 2, records[:, 0], axis=1)  # the base does not twist
        walls = [
            (motion.at(x.x, x.y, x.angle), true.acceleration @ w, true.drift @ w, on_walls[:, k::3])
            for k in range(3)
            for x in [sensors[k - 3]]
            for w in x.weights
        ]
    known = np.unique(getattr(sensors, "height", sensors))
    spread, others = interpolations(heights, known), ~np.isin(heights, known)
    parts = []
    for ours, acceleration, drift, measured in walls:
        moved = displacement(measured, true.dt, motion.highpass)
        drifts = np.abs(np.diff(moved @ spread.mT) / np.diff(heights)).max(axis=1)
        parts.append(
            [
                np.array([ours.acceleration, *(measured @ spread.mT), acceleration])[..., others],
                np.array([ours.peak_drift, *drifts, np.abs(drift).max(axis=0)]),
                ours.peak_acceleration_band[:, others],
                ours.peak_drift_band,
            ]
        )
    shaking, drifts, *bands = (np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))
    return Score(
        *(errors(x[:-1], x[-1]) for x in (shaking, drifts)),
        covered(bands[0], np.abs(shaking[-1]).max(axis=0)),
        covered(bands[1], drifts[-1]),
        motion.warnings,
    )


def measured(folder: Path, channels: str) -> Iterator[Score]:
    """Drift is that between each sensor and the next, where one of the two was left out."""
    table = np.genfromtxt(folder / "records.csv", delimiter=",", names=True)
    with (folder / "channels.csv").open() as file:
        places = {row["name"]: row["height"] for row in csv.DictReader(file)}
    structure = jm.Structure(np.loadtxt(folder / "floors.csv", skiprows=1))
    records = np.column_stack([table[name] for name in channels.split()]) / 100
    at, dt = np.array([float(places[x]) for x in channels.split()]), np.diff(table["time"]).mean()
    floors = np.abs(structure.heights[:, None] - at).argmin(axis=0)
    at = structure.heights[floors]
    for inner in LAYOUTS[len(at)]:
        used = [0, *inner, len(at) - 1]
        motion = jm.respond(structure, at[used], records[:, used], dt)
        others, spread = ~np.isin(range(len(at)), used), interpolations(at, at[used])
        moved, draws = displacement(records, dt, motion.highpass), motion.draws(96).displacement

        def drift(values: np.ndarray, others: np.ndarray = others) -> np.ndarray:
            return np.abs(np.diff(values) / np.diff(at)).max(axis=-2)[..., others[1:] | others[:-1]]

        shaking = [motion.acceleration[:, floors], *(records[:, used] @ spread.mT)]
        drifts = [drift(motion.displacement[:, floors]), *drift(moved[:, used] @ spread.mT)]
        peaks = np.abs(records[:, others]).max(axis=0)
        yield Score(
            errors([x[:, others] for x in shaking], records[:, others]),
            errors(drifts, drift(moved)),
            covered(motion.peak_acceleration_band[:, floors[others]], peaks),
            covered(np.quantile(drift(draws[..., floors]), [0.025, 0.975], axis=0), drift(moved)),
            motion.warnings,
        )


def row(name: str, scores: Sequence[Score]) -> str:
    """The best interpolation is chosen for each case."""

    def mean(values: Any) -> float:
        return float(np.exp(np.mean(np.log(list(values)))))

    gains = [x.acceleration[1:].min() / x.acceleration[0] for x in scores]
    cells = [
        *(name, len(scores), f"{mean(x.acceleration[0] for x in scores):.1%}"),
        f"{mean(gains):.1f} ({min(gains):.1f})",
        f"{np.mean([x.acceleration_covered for x in scores]):.0%}",
        f"{mean(x.drift[0] for x in scores):.1%}",
        f"{mean(x.drift[-1] / x.drift[0] for x in scores):.2f}",
        f"{np.mean([x.drift_covered for x in scores]):.0%}",
        *(sum(text in "".join(x.warnings) for x in scores) for text in (NOT_LINEAR, POOR)),
    ]
    return f"| {' | '.join(map(str, cells))} |"


def groups(cache: Path, folder: Path | None, first: int) -> dict[str, Iterator[Score]]:
    def cases(kinds: Sequence[str], count: int) -> Iterator[Score]:
        each = itertools.product(kinds, range(first, first + count))
        return (simulated(kind, seed, cache) for kind, seed in each)

    found = {
        "lines": cases(earthquakes.LINES, 10),
        "buildings": cases(earthquakes.BUILDINGS, 2),
        "yielding": cases(["yielding frame"], 10),
    }
    if folder is None:
        return found
    return found | {
        name: measured(folder / x, channels) for name, (x, channels) in MEASURED.items()
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cache", type=Path)
    parser.add_argument("--records", type=Path)
    parser.add_argument("--groups", nargs="+")
    parser.add_argument("--tuning", action="store_true")
    given = parser.parse_args(arguments)
    header = "| Structures | Cases | Acceleration: error | Gain (least) | Band covers "
    print(header + "| Peak drift: error | Gain | Band covers | Not linear | Poor fit |")
    print("| --- " * 10 + "|")
    with warnings.catch_warnings(action="ignore", category=jm.ModalWarning):
        for name, scores in groups(given.cache, given.records, 1000 * (not given.tuning)).items():
            if name in (given.groups or [name]):
                print(row(name, list(scores)), flush=True)


if __name__ == "__main__":
    main()
