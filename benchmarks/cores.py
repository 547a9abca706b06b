"""One call of `jm.expand` on a large batch: in a process held to one core, and in one with all.

Cores may share hardware. So a process on each core also takes an equal share of the batch, which
shows what the machine allows.
"""

import hashlib
import multiprocessing
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial

import jaxmodal as jm
from benchmarks import harness
from benchmarks.harness import NOISE, SENSORS, TOWER
from jaxmodal._compute.threads import usable_cores

DRAWS = {"cons-sogp": 16_384, "sogp": 16_384, "ortho-gp": 1024}
draws_of = cache(harness.paper_draws)


def expand(method: str, count: int) -> str:
    """A digest of a sample of the result."""
    with warnings.catch_warnings(action="ignore", category=jm.ModalWarning):
        result = jm.expand(TOWER, SENSORS, draws_of(count), NOISE, method)
    return hashlib.sha256(result.mean[:, 25].tobytes() + result.std[:, 25].tobytes()).hexdigest()


def shared_among(processes: list[Executor], method: str) -> list[str]:
    jobs = [x.submit(expand, method, DRAWS[method] // len(processes)) for x in processes]
    return [job.result() for job in jobs]


def measure(method: str, held: list[Executor], free: Executor) -> list[str]:
    calls = [partial(shared_among, x, method) for x in (held[:1], [free], held)]
    one, many, apart = harness.race(calls, rounds=11)
    return [
        f"`{method}`",
        f"{DRAWS[method]:,}",
        *(f"{x.warm / DRAWS[method] * 1e6:,.0f}" for x in (one, many)),
        *(f"{one.warm / x.warm:.2f}x" for x in (many, apart)),
        "yes" if one.result == many.result else "no",
    ]


def main() -> None:
    cores, spawn = usable_cores(), multiprocessing.get_context("spawn")
    header = ["Method", "Draws", "µs per fit, 1 core", f"{cores} cores", "Gain"]
    with ExitStack() as stack:
        held = [ProcessPoolExecutor(1, spawn, harness.use_one_core, (k,)) for k in range(cores)]
        *held, free = map(stack.enter_context, [*held, ProcessPoolExecutor(1, spawn)])
        rows = [measure(x, held, free) for x in DRAWS]
    harness.print_table([*header, "Gain of separate processes", "Same digits"], rows)


if __name__ == "__main__":
    main()
