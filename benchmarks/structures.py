"""What each method costs on a building and on a finite-element model, on one core."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import jaxmodal as jm
from benchmarks import harness
from benchmarks.large_model import lattice
from jaxmodal._structures.example_building import example_building

_LINES = 4096


def compare(
    title: str, structure: Any, places: Any, truth: np.ndarray, hertz: np.ndarray, **draws: int
) -> None:
    """`draws` has each method's size of batch. Times are over CONS-SOGP's on the paper's line."""
    random, modes = np.random.default_rng(0), truth.shape[-1]
    exact = structure.locate(places).read(truth.reshape(-1, modes))
    noise = 0.02 * np.abs(exact).max(axis=0)
    shapes = exact + noise * random.standard_normal((max(draws.values()), *exact.shape))
    calls = [
        partial(jm.expand, structure, places, shapes[:count], noise, method, frequencies=hertz)
        for method, count in draws.items()
    ]
    on_line = harness.TOWER, harness.SENSORS, harness.paper_draws(_LINES), harness.NOISE
    line, *timings = harness.race([partial(jm.expand, *on_line), *calls], rounds=3)
    flat = getattr(structure, "balanced", np.asarray)
    seconds = [x.warm / count for x, count in zip(timings, draws.values(), strict=True)]
    rows = (
        [
            f"`{method}`",
            draws[method],
            f"{x.compiling:.1f}",
            f"{each * 1e3:,.2f}",
            f"{each / line.warm * _LINES:.1f}x",
            f"{harness.mean_mac(flat(x.result.mean), flat(truth)):.4f}",
        ]
        for method, x, each in zip(draws, timings, seconds, strict=True)
    )
    harness.print_table([title, "Draws", "Set-up, s", "ms per fit", "Time", "MAC"], rows)


def large_ortho_gp(is_building: bool) -> list[str]:
    """30 modes, in a new process: of 60 floors with 60 channels, or of 30,000 with 30 sensors."""
    harness.use_one_core()
    if is_building:
        heights, plan = np.arange(61.0), np.tile([[0, -1, 1], [-1, 0, 0], [0, 90, 90]], 20)
        structure: Any = jm.Building(heights, np.ones(61), np.ones(61))
        places = jm.Channels(heights[3::3].repeat(3), *plan)
        truth = np.kron(jm.shear_building(60, 10)[1], np.eye(3))
    else:
        places, heights = np.arange(1000, 30_001, 1000), np.arange(30_001)
        structure = jm.Structure.uniform(30_000)
        truth = np.sin(np.outer(heights / 30_000, np.pi * (np.arange(30) + 0.5)))
    began = time.perf_counter()
    jm.expand(structure, places, structure.locate(places).read(truth), "2%", "ortho-gp")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    name = "A building of 60 floors, 60 channels" if is_building else "A line of 30,000 floors"
    return [name, f"{time.perf_counter() - began:.0f}", f"{peak:.2f}"]


def main() -> None:
    harness.use_one_core()
    building, truth, hertz = example_building(9)
    plan = np.tile([[0, -18, 18], [-12, 0, 0], [0, 90, 90]], 4)
    channels = jm.Channels(np.repeat(building.heights[5::5], 3), *plan)
    methods = {"cons-sogp": 512, "ortho-gp": 32, "spline": 256}
    compare("20 floors, 12 channels, 9 modes", building, channels, truth, hertz, **methods)

    grid = (28, 5, 5)
    hertz, truth = jm.Model(*lattice(grid, scatter=0.2)).modes(6)
    rows = np.random.default_rng(1).choice(len(truth), 20, replace=False)
    title, model = f"{len(truth):,} rows, 20 sensors, 6 modes", jm.Model(*lattice(grid))
    compare(title, model, rows, truth, hertz, model=64, guyan=64, dynamic=64, serep=64)

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as new:
        rows = new.map(large_ortho_gp, (True, False))
        harness.print_table(["`ortho-gp`, 30 modes", "Seconds", "Peak, GB"], rows)


if __name__ == "__main__":
    main()
