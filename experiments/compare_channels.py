"""Placed channels against three on each of four equally spaced floors, on OpenSeesPy buildings.

python -m experiments.compare_channels [--draws 4] [--folder FOLDER]
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.stats import gmean

import jaxmodal as jm
from experiments.building_generator import Truth, generate
from jaxmodal._structures.building import moved_to

KINDS = ("frame", "off-centre core", "skew walls", "podium", "weak side", "equal pairs", "setback")
SEED, MODES, FLOORS, NOISE = 301, 9, 4, 0.02


def equally_spaced(truth: Truth) -> jm.Channels:
    """Along one wall in x, and along both in y."""
    (west, south), (east, north), heights = *truth.plan, truth.building.heights
    floors = np.rint(np.linspace(0, len(heights) - 1, FLOORS + 1)[1:]).astype(int)
    walls = [[(west + east) / 2, west, east], [south, *[(south + north) / 2] * 2], [0, 90, 90]]
    return jm.Channels(np.repeat(heights[floors], 3), *np.tile(walls, FLOORS))


def error(truth: Truth, channels: jm.Channels, draws: int) -> list[float]:
    """The mean 1 - MAC of `beam`, and its relative error in the drift at the storeys' corners."""
    building, shapes = truth.building, truth.shapes[..., :MODES]
    shapes = shapes / np.linalg.norm(building.balanced(shapes), axis=0)
    exact = building.locate(channels).read(shapes.reshape(-1, MODES))
    noisy = exact + NOISE * np.random.default_rng(0).standard_normal((draws, *exact.shape))
    hertz = truth.frequencies[:MODES]
    result = jm.expand(building, channels, noisy, NOISE, "beam", frequencies=hertz)
    macs = [np.diag(jm.mac(building.balanced(x), building.balanced(shapes))) for x in result.mean]
    drift = np.diff(shapes, axis=0) / np.diff(building.heights)[:, None, None]
    to_corners = moved_to(building.storey_corners)[:, :, :2]
    missed, whole = (
        np.sum((to_corners @ x[..., None, :, :]) ** 2, axis=(-4, -3, -2))
        for x in (result.drift - drift, drift)
    )
    return [1 - np.mean(macs), np.sqrt(np.mean(missed / whole))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=4)
    parser.add_argument("--folder", type=Path, help="keeps the buildings")
    options = parser.parse_args()
    print("| building | placed | its drift | equal spacing | its drift |\n" + "| --- " * 5 + "|")
    rows, line = [], "| {} | {:.4f} | {:.1%} | {:.4f} | {:.1%} |"
    for kind in KINDS:
        truth = generate(kind, SEED, options.folder)
        layouts = (
            jm.place_sensors(truth.building, MODES, 3 * FLOORS, noise=NOISE),
            equally_spaced(truth),
        )
        rows.append([x for channels in layouts for x in error(truth, channels, options.draws)])
        print(line.format(kind, *rows[-1]), flush=True)
    print(line.format("geometric mean", *gmean(rows)))


if __name__ == "__main__":
    main()
