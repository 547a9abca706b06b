"""What the beam method costs: beside CONS-SOGP, beside starting JAX, and at several sizes."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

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


def in_a_batch(draws: int = 1024) -> list[str]:
    import jaxmodal as jm
    from benchmarks import harness

    given = harness.TOWER, harness.SENSORS, harness.paper_draws(draws), harness.NOISE
    beam, paper = harness.race([partial(jm.expand, *given, x) for x in ("beam", "cons-sogp")], 7)
    times = [f"{x.warm / draws * 1e3:.3f} ms" for x in (beam, paper)]
    return ["`beam` in a batch; CONS-SOGP", *times, f"{beam.warm / paper.warm:.1f}"]


def damage(is_building: bool) -> list[str]:
    """With frequencies, on the paper's tower or the demonstration's building."""
    import numpy as np

    import jaxmodal as jm
    from benchmarks import harness
    from benchmarks.release import survey

    count = 16 if is_building else 256
    structure, places, shapes, hertz, _ = survey(
        "building" if is_building else "line, with frequencies", 2 * count
    )
    given, (before, after) = (structure, places), np.split(shapes, 2)
    calls = [
        partial(jm.locate_damage, *given, before, after, harness.NOISE, (hertz, hertz)),
        partial(jm.expand, *given, before, harness.NOISE, "beam", frequencies=hertz),
    ]
    pair, fit = harness.race(calls, 3)
    times = [f"{x.warm / count * 1e3:.1f} ms" for x in (pair, fit)]
    name = f"`locate_damage` on a {'building' if is_building else 'line'}; `beam`"
    return [name, *times, f"{pair.warm / fit.warm:.1f}"]


def repeated_command(method: str) -> list[str]:
    """The first round, which is not counted, fills an empty cache."""
    import numpy as np

    from benchmarks import harness

    with tempfile.TemporaryDirectory() as folder:
        table = np.column_stack([harness.SENSORS, harness.paper_draws(1)[0]])
        header = "height," + ",".join(f"mode_{x}" for x in range(1, 6))
        np.savetxt(f"{folder}/modes.csv", table, delimiter=",", header=header, comments="")
        options = ["--floors", "53", "--noise", str(harness.NOISE), "--method", method]
        commands = (
            [sys.executable, "-m", "jaxmodal", "expand", f"{folder}/modes.csv", *options],
            [sys.executable, "-c", "import jax; jax.numpy.zeros(1).block_until_ready()"],
        )
        settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
        run = partial(subprocess.run, env=settings, check=True, capture_output=True)
        beam, start = harness.race([partial(run, x) for x in commands], 5)
    times = [f"{x.warm:.2f} s" for x in (beam, start)]
    return [f"A repeated `{method}` command; starting JAX", *times, f"{beam.warm / start.warm:.2f}"]


def main() -> None:
    from benchmarks import harness

    harness.use_one_core()
    ratios = [in_a_batch(), *map(repeated_command, ("beam", "cons-sogp"))]
    ratios += map(damage, (False, True))
    harness.print_table(["Work", "The first", "The second", "Ratio"], ratios)
    header = ["Floors", "Sensors", "Modes", "First call, s", "Later call, ms", "In a batch, ms"]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as new:
        harness.print_table(header, (new.submit(measure, *size).result() for size in SIZES))


if __name__ == "__main__":
    main()
