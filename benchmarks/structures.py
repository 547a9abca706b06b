"""What each method costs on a building and on a finite-element model, on one core."""

from functools import partial
from typing import Any

import numpy as np

import jaxmodal as jm
from benchmarks import harness
from benchmarks.large_model import lattice
from jaxmodal._structures.example_building import example_building


def compare(
    title: str, structure: Any, places: Any, truth: np.ndarray, hertz: np.ndarray, **draws: int
) -> None:
    """`draws` has each method's size of batch. Times are ratios to the first method's."""
    random, modes = np.random.default_rng(0), truth.shape[-1]
    exact = structure.locate(places).read(truth.reshape(-1, modes))
    noise = 0.02 * np.abs(exact).max(axis=0)
    shapes = exact + noise * random.standard_normal((max(draws.values()), *exact.shape))
    calls = [
        partial(jm.expand, structure, places, shapes[:count], noise, method, frequencies=hertz)
        for method, count in draws.items()
    ]
    timings, flat = harness.race(calls, rounds=2), getattr(structure, "balanced", np.asarray)
    seconds = [x.warm / count for x, count in zip(timings, draws.values(), strict=True)]
    rows = (
        [
            f"`{method}`",
            draws[method],
            f"{x.compiling:.1f}",
            f"{each * 1e3:,.2f}",
            f"{each / seconds[0]:.2g}x",
            f"{harness.mean_mac(flat(x.result.mean), flat(truth)):.4f}",
        ]
        for method, x, each in zip(draws, timings, seconds, strict=True)
    )
    harness.print_table([title, "Draws", "Set-up, s", "ms per fit", "Time", "MAC"], rows)


def main() -> None:
    harness.use_one_core()
    building, truth, hertz = example_building(9)
    plan = np.tile([[0, -18, 18], [-12, 0, 0], [0, 90, 90]], 4)
    channels = jm.Channels(np.repeat(building.heights[5::5], 3), *plan)
    methods = {"cons-sogp": 32, "ortho-gp": 32, "spline": 256}
    compare("20 floors, 12 channels, 9 modes", building, channels, truth, hertz, **methods)

    grid = (28, 5, 5)
    hertz, truth = jm.Model(*lattice(grid, scatter=0.2)).modes(6)
    rows = np.random.default_rng(1).choice(len(truth), 20, replace=False)
    title, model = f"{len(truth):,} rows, 20 sensors, 6 modes", jm.Model(*lattice(grid))
    compare(title, model, rows, truth, hertz, model=64, guyan=64, dynamic=64, serep=64)


if __name__ == "__main__":
    main()
