"""`model_physics` beside `model` and `beam`, on buildings that differ from their design models.

    python -m experiments.compare_designs [--seeds 20] [--first-seed 100]

A building has four frames and a core. As built, each differs from its design by 15% as a whole and
by 10% in each storey. Some frames also have infill that the design leaves out. Seeds below 100 were
used for tuning.
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import block_diag, eigh

import jaxmodal as jm

FLOORS, MODES, STOREY = 14, 9, 3.5
HEIGHTS = STOREY * np.arange(FLOORS + 1)
BUILDING = jm.Building(HEIGHTS, np.full(FLOORS, 900.0), np.full(FLOORS, 140_400.0))
MASS = block_diag(*BUILDING.mass_matrix[1:])
CHANNELS = jm.Channels(
    HEIGHTS[[3, 7, 10, 14]].repeat(3), *np.tile([[0, -18, 18], [-12, 0, 0], [0, 90, 90]], 4)
)
READER = BUILDING.locate(CHANNELS).matrix(BUILDING.fixed.size).toarray()[:, 3:]
FRAMES = jm.Channels(0, [0, 0, -18, 18], [-12, 12, 0, 0], [0, 0, 90, 90]).weights
DRIFTS = np.diff(np.eye(FLOORS), axis=0, prepend=0)


def stiffness(frames: np.ndarray, walls: np.ndarray, core: np.ndarray) -> np.ndarray:
    """From the stiffness of each frame in each storey, and the rigidity of each wall there."""
    arms = np.maximum(HEIGHTS[1:, None] - HEIGHTS[1:] + STOREY / 2, 0)
    bending = [
        STOREY * arms / x @ arms.T + 30 * np.tri(FLOORS) * STOREY / x @ np.tri(FLOORS).T
        for x in walls
    ]
    planes = [*(DRIFTS.T * x @ DRIFTS for x in frames), *map(np.linalg.inv, bending)]
    aims = np.vstack([FRAMES, jm.Channels(0, *core, [0, 90]).weights])
    return sum(np.kron(plane, np.outer(aim, aim)) for plane, aim in zip(planes, aims, strict=True))


def scores(seed: int, noise: float) -> Iterator[tuple[float, float, float]]:
    """For each method: 1 - MAC, the relative error of the drift, and its coverage."""
    random = np.random.default_rng(seed)
    taper = np.linspace(1, random.uniform(0.3, 1), FLOORS)
    taper[: random.integers(5)] *= random.uniform(1, 3)
    frames, walls = (
        np.outer(random.uniform(2e5, 7e5, 4), taper),
        np.outer(10 ** random.uniform(7.5, 9, 2), taper),
    )
    core = random.normal(0, 5, 2)
    errors = np.exp(random.normal(0, 0.15, (6, 1)) + random.normal(0, 0.1, (6, FLOORS)))
    infill = 1 + (random.random((4, 1)) < 0.4) * random.uniform(0.2, 0.8, (4, 1)) * (
        np.arange(FLOORS) >= random.integers(3)
    )
    design, built = (
        stiffness(frames, walls, core),
        stiffness(frames * errors[:4] * infill, walls * errors[4:], core),
    )
    squares, vectors = eigh(built, MASS, subset_by_index=(0, MODES - 1))
    truth = BUILDING.balanced(np.pad(vectors, ((3, 0), (0, 0))).reshape(-1, 3, MODES))
    exact = READER @ vectors
    deviation = noise * np.abs(exact).max(axis=0)
    shapes = exact + deviation * random.standard_normal((1, *exact.shape))
    hertz = np.sqrt(squares) / (2 * np.pi) * random.lognormal(0, 0.003, MODES)
    for structure, sensors, method in (
        (BUILDING, CHANNELS, jm.model_physics(BUILDING, design)),
        (jm.Model(MASS, design), READER, "model"),
        (BUILDING, CHANNELS, "beam"),
    ):
        result = jm.expand(structure, sensors, shapes, deviation, method, frequencies=hertz)[0]
        mean = np.pad(result.mean.reshape(-1, 3, MODES)[-FLOORS:], ((1, 0), (0, 0), (0, 0)))
        found, true = (
            np.diff(x.reshape(-1, 3, MODES), axis=0) for x in (BUILDING.balanced(mean), truth)
        )
        miss = np.sqrt(
            np.mean(np.sum((found - true) ** 2, axis=(0, 1)) / np.sum(true**2, axis=(0, 1)))
        )
        covered = np.nan
        if structure is BUILDING:
            covered = np.mean(abs(found - true)[:, :2] <= 1.96 * STOREY * result.drift_std[:, :2])
        yield 1 - jm.mac(BUILDING.balanced(mean), truth).diagonal().mean(), miss, covered


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=100)
    given = parser.parse_args(arguments)
    print("| Noise | Method | 1 - MAC | Error of the drift | Its coverage |\n" + "| --- " * 5 + "|")
    for noise in (0.02, 0.005):
        with warnings.catch_warnings(action="ignore", category=jm.ModalWarning):
            found = np.array([[*scores(given.first_seed + x, noise)] for x in range(given.seeds)])
        for name, own in zip(("model_physics", "model", "beam"), found.swapaxes(0, 1), strict=True):
            (error, drift), covered = np.exp(np.log(own[:, :2]).mean(axis=0)), own[:, 2].mean()
            band = "" if np.isnan(covered) else f"{covered:.0%}"
            print(f"| {noise:.1%} | `{name}` | {error:.5f} | {drift:.1%} | {band} |")


if __name__ == "__main__":
    main()
