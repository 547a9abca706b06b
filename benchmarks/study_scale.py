"""Time and peak memory of real `jaxmodal study` runs, up to a million realisations."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks import harness

STUDY = """
realizations = {}
modes = 5
sensors = [10, 20, 30, 40, 53]
noise = 0.02
[structure]
floors = 53
damage = {{ floor = 15, loss = 0.8 }}
"""


def run(folder: Path, realizations: int, workers: int) -> list[object]:
    """A row of the table. Nothing is cached, so the time includes start-up and compiling."""
    (folder / "study.toml").write_text(STUDY.format(realizations))
    out = f"{realizations}-{workers}"
    command = ["-m", "jaxmodal", "study", "study.toml", "--out", out, "--workers", str(workers)]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    began = time.perf_counter()
    process = psutil.Popen(
        [sys.executable, *command],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    peaks: dict[int, int] = {}
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            for each in (process, *process.children()):
                peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss)
        time.sleep(0.05)
    seconds = time.perf_counter() - began
    table, errors = process.communicate()
    if process.returncode:
        raise RuntimeError(errors)
    stored = sorted(path.stat().st_mtime for path in (folder / out / "chunks").iterdir())
    rate = realizations * (1 - workers / len(stored)) / (stored[-1] - stored[workers - 1])
    failed, mac = table.split()[-4:-2]
    memory = (f"{peak / 1e6:.0f}" for peak in (peaks.pop(process.pid), max(peaks.values())))
    return [f"{realizations:,}", workers, f"{seconds:.1f}", f"{rate:,.0f}", *memory, failed, mac]


def main() -> None:
    print(harness.machine(), "\n")
    header = [
        "Realisations",
        "Workers",
        "Seconds",
        "Fits/s under way",
        "Main, MB",
        "Worker, MB",
        "Failed",
        "Mean MAC",
    ]
    with tempfile.TemporaryDirectory() as folder:
        runs = ((100_000, 2), (1_000_000, 2), (1_000_000, 1))
        harness.print_table(header, (run(Path(folder), *each) for each in runs))


if __name__ == "__main__":
    main()
