"""What the beam method costs: a first call in a new process, and a realisation in a warm batch."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

# Floors, sensors, modes, and the size of the batch.
SIZES = (
    (53, 5, 5, 1024),
    (5000, 5, 5, 256),
    (53, 20, 5, 256),
    (100, 50, 20, 32),
    (2000, 2000, 5, 16),
)


def measure(floors: int, sensors: int, modes: int, draws: int) -> list[object]:
    """In a process that has imported nothing yet, so that the first call pays for everything."""
    began = time.perf_counter()
    import warnings

    import numpy as np

    import jaxmodal as jm
    from benchmarks import harness

    warnings.simplefilter("ignore", jm.ModalWarning)
    tower, truth = jm.shear_building(floors, modes, damage=(floors * 15 // 53, 0.8))
    places = np.arange(1, sensors + 1) * floors // sensors
    noise = harness.NOISE * (53 / floors) ** 0.5  # the same share of a unit-norm mode's peak
    shapes = truth[places] + noise * np.random.default_rng(0).normal(size=(draws, sensors, modes))
    jm.expand(tower, places, shapes[0], noise, "beam")
    cold = time.perf_counter() - began
    one, batch = harness.race(
        [lambda x=x: jm.expand(tower, places, x, noise, "beam") for x in (shapes[0], shapes)], 3
    )
    timings = f"{cold:.1f}", f"{one.warm * 1e3:.0f}", f"{batch.warm / draws * 1e3:.2f}"
    return [floors, sensors, modes, *timings]


def main() -> None:
    from benchmarks import harness

    harness.use_one_core()
    header = ["Floors", "Sensors", "Modes", "First call, s", "Later call, ms", "In a batch, ms"]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as new:
        harness.print_table(header, (new.submit(measure, *size).result() for size in SIZES))


if __name__ == "__main__":
    main()
