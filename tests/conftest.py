import gc
import os
import subprocess
import sys
from pathlib import Path

# Before NumPy and JAX read them. Both workers, and every process that a test starts, inherit these.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # only profilers read them
if "XLA_FLAGS" not in os.environ:
    # These more than halve the time spent compiling, but an XLA that lacks one would abort.
    FLAGS = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    probe = [sys.executable, "-c", "import jax; jax.devices('cpu')"]
    tried = subprocess.run(probe, env=os.environ | {"XLA_FLAGS": FLAGS}, capture_output=True)
    os.environ["XLA_FLAGS"] = "" if tried.returncode else FLAGS

import jax
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import jaxmodal as jm

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")

# JAX's caches hold millions of objects, and every full collection walks them all.
gc.set_threshold(50_000)

ROOT = Path(__file__).parents[1]

# Unoptimised programs compile four times sooner, and most tests run theirs once or twice. These
# files, and any test marked `optimized`, get the machine code that users get: they run large
# batches, or compare results bit for bit.
OPTIMIZED = (
    "tests/study/test_study.py",
    "tests/gp/test_tuned.py",
    "tests/methods/test_batches.py",
    "tests/methods/test_beam.py",
    "tests/methods/test_beam_frequencies.py",
)


def is_optimized(item):
    return item.nodeid.startswith(OPTIMIZED) or bool(item.get_closest_marker("optimized"))


def pytest_collection_modifyitems(items):
    """Slow files first and quick ones last, so that the workers finish together."""
    items.sort(key=lambda x: (not x.nodeid.startswith(OPTIMIZED), x.nodeid.startswith("tests/io")))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    is_hasty = not is_optimized(item)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(is_hasty)
    if jax.config.values["jax_disable_most_optimizations"] != is_hasty:
        jax.config.update("jax_disable_most_optimizations", is_hasty)
        jax.clear_caches()  # which do not tell the two kinds of program apart


@pytest.fixture(autouse=True)
def _default_precision():
    """Scripts and examples may turn on float64 for their whole program."""
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.fixture(autouse=True)
def _no_disk_cache(monkeypatch):
    """The command turns it on for its whole process."""
    monkeypatch.setattr("jaxmodal._compute.disk_cache.folder", None)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def reference():
    """The folder of public data, which is not part of the repository."""
    folder = Path(os.environ.get("JAXMODAL_REFERENCE_DATA", ROOT.parent / "shared"))
    if not folder.is_dir():
        pytest.skip("the public reference data is absent; set JAXMODAL_REFERENCE_DATA")
    return folder


class PaperExample:
    """The paper's damaged 53-floor building."""

    sensors = np.array([10, 20, 30, 40, 53])
    noise = 0.02
    structure, truth = jm.shear_building(53, 5, damage=(15, 0.8))

    def draws(self, count, seed=0):
        errors = np.random.default_rng(seed).standard_normal((count, 5, 5))
        return self.truth[self.sensors] + self.noise * errors

    def expand(self, shapes, **options):
        return jm.expand(self.structure, self.sensors, shapes, self.noise, **options)


@pytest.fixture(scope="session")
def paper():
    return PaperExample()


@pytest.fixture
def command(tmp_path):
    """Run `jaxmodal` as a real process in the test's folder."""

    def run(*arguments):
        return subprocess.run(
            [sys.executable, "-m", "jaxmodal", *map(str, arguments)],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=300,
        )

    return run
