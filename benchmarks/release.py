"""Beside a release, in one run: `beam` in batches and as a command, and compiling derivatives.

    python -m benchmarks.release [COMMIT]

It needs the project's git history, from which it takes the release's source.
"""

import io
import multiprocessing
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

ROOT = Path(__file__).parents[1]
DRAWS = {"line": 1024, "line, with frequencies": 512, "building": 8}
COMMAND = "expand channels.csv --structure floors.csv --plan 36x24 --noise 0.02 --method beam"


def start(source: str, one_core: bool) -> None:
    sys.path.insert(0, source)
    from benchmarks import harness

    assert Path(harness.jm.__file__).is_relative_to(source)
    if one_core:
        harness.use_one_core()


def survey(case: str, count: int) -> tuple:
    """The structure, its sensors, so many noisy readings, any frequencies, and the true shapes."""
    import numpy as np

    import jaxmodal as jm
    from benchmarks import harness
    from jaxmodal._structures.example_building import example_building
    from jaxmodal._structures.shear_building import shear_frequencies

    structure, truth, places = harness.TOWER, harness.TRUTH, harness.SENSORS
    hertz = shear_frequencies(truth, [(15, 0.8)]) if "frequencies" in case else None
    if case == "building":
        structure, truth, hertz = example_building(9)
        plan = np.tile([[0, -18, 18], [-12, 0, 0], [0, 90, 90]], 4)
        places = jm.Channels(np.repeat(structure.heights[5::5], 3), *plan)
    exact = structure.locate(places).read(truth.reshape(-1, truth.shape[-1]))
    shapes = exact + harness.NOISE * np.random.default_rng(0).normal(size=(count, *exact.shape))
    return structure, places, shapes, hertz, truth


def expand(case: str, count: int) -> tuple[float, float]:
    """The mean of 1 - MAC, and the process's peak memory in GB."""
    import numpy as np

    import jaxmodal as jm
    from benchmarks import harness

    structure, places, shapes, hertz, truth = survey(case, count)
    result = jm.expand(structure, places, shapes, harness.NOISE, "beam", frequencies=hertz)
    flat = getattr(structure, "balanced", np.asarray)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return 1 - harness.mean_mac(flat(result.mean), flat(truth)), peak


def derivative(name: str, hasty: bool | None = None) -> None:
    """Of the paper's example: the gradient by the readings, or the Hessian by the noise."""
    import jax

    import jaxmodal as jm
    from benchmarks.harness import NOISE, SENSORS, TOWER, TRUTH, paper_draws

    def error(shapes: jax.Array, noise: jax.Array) -> jax.Array:
        fit = jm.fit(jm.make_problem(TOWER, SENSORS, shapes, noise))
        return 1 - jm.mac(fit.mean, TRUTH).diagonal().mean()

    with jax.enable_x64(True):
        options = None if hasty is None else jm.compiler_options(hasty=hasty)
        function = jax.grad(error) if name == "grad" else jax.hessian(error, 1)
        program = jax.jit(function, compiler_options=options)
        program(paper_draws(1)[0], jax.numpy.full(5, NOISE)).block_until_ready()


def check_gradients() -> None:
    from jaxmodal._analysis.gradients.equations import check_equations

    assert all(x.passed for _, checks in check_equations(48, 0) for x in checks)


def seconds_for(work: Callable[[], None]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def first_calls(release: str) -> Iterator[list[str]]:
    """Each in a new process, with no cache. The release had no compiler options."""

    def seconds(source: object, work: Callable[..., None], *arguments: object) -> float:
        with process(source) as new:
            return new.submit(seconds_for, partial(work, *arguments)).result()

    for name in ("grad", "hessian"):
        then = seconds(release, derivative, name)
        now, *others = (seconds(ROOT, derivative, name, x) for x in (None, False, True))
        ratios = (f"{x / then:.2f}" for x in (now, *others))
        yield [f"`jit({name}(fit))`", f"{then:.1f}", f"{now:.1f}", *ratios]
    then, now = (seconds(x, check_gradients) for x in (release, ROOT))
    yield ["`check-gradients`", f"{then:.1f}", f"{now:.1f}", f"{now / then:.2f}", "", ""]


def process(source: object, one_core: bool = True) -> Executor:
    return ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), start, (str(source), one_core)
    )


def in_a_batch(case: str, release: str) -> list[str]:
    from benchmarks import harness

    counts = DRAWS[case], *[DRAWS[case] * (4 if case == "building" else 1)] * 2
    with process(release) as old, process(ROOT) as new, process(ROOT, one_core=False) as free:
        calls = [
            lambda x=x, count=count: x.submit(expand, case, count).result()
            for x, count in zip((old, new, free), counts, strict=True)
        ]
        timings = harness.race(calls, rounds=5)
        error = new.submit(expand, case, counts[0]).result()[0] / timings[0].result[0]
    then, now, shared = (x.warm / count for x, count in zip(timings, counts, strict=True))
    times = f"{then * 1e3:.3g}", f"{now * 1e3:.3g}", f"{then / now:.2f}x", f"{now / shared:.2f}x"
    return [case, *times, f"{timings[2].result[1]:.2f}", f"{error:.2f}"]


def as_a_command(release: str) -> list[list[str]]:
    from benchmarks import harness

    with tempfile.TemporaryDirectory() as folder:

        def run(source: object, arguments: str, cache: str | None = None) -> None:
            cache = str(Path(folder, cache or tempfile.mkdtemp(dir=folder)))
            settings = {"PYTHONPATH": str(source), "XDG_CACHE_HOME": cache}
            line = [sys.executable, "-m", "jaxmodal", *arguments.split()]
            subprocess.run(
                line, cwd=folder, env=os.environ | settings, check=True, capture_output=True
            )

        run(release, "demo --building --out .")
        rows, building = [], f"{COMMAND} --out report.html"
        Path(folder, "line.csv").write_text("height,1,2\n10,0.1,0.2\n30,0.4,0.3\n53,0.6,-0.5\n")
        for name, arguments in (("building", building), ("line", "expand line.csv --floors 53")):
            for state, caches in (("cold", (None, None)), ("repeated", ("old", "new"))):
                calls = [
                    partial(run, x, arguments, y)
                    for x, y in zip((release, ROOT), caches, strict=True)
                ]
                then, now = (
                    x.warm for x in harness.race(calls, rounds=1 if state == "cold" else 3)
                )
                rows.append([f"{name}, {state}", f"{then:.1f}", f"{now:.1f}", f"{now / then:.2f}"])
        return rows


@contextmanager
def source_of(commit: str) -> Iterator[str]:
    """A folder that holds that commit's package."""
    archive = subprocess.check_output(["git", "archive", commit, "jaxmodal"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(
                folder, **{"filter": "data"} if hasattr(tarfile, "data_filter") else {}
            )
        yield folder


def main(commit: str = "22b96fc") -> None:
    from benchmarks import harness

    with source_of(commit) as release:
        header = ["In a batch", f"{commit}, ms", "Now, ms", "Gain", "Further gain on all cores"]
        rows = [in_a_batch(case, release) for case in DRAWS]
        harness.print_table([*header, "Peak, GB", "Error over the release's"], rows)
        header = [f"{commit}, s", "Now, s", "Ratio"]
        harness.print_table(["Command", *header], as_a_command(release))
        options = "With `jm.compiler_options()`", "With `hasty=True`"
        harness.print_table(["First call", *header, *options], first_calls(release))


if __name__ == "__main__":
    main(*sys.argv[1:])
