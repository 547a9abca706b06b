import os
import subprocess
import sys
from pathlib import Path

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

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """The processes that tests start share one compilation cache, which is not the user's."""
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"


@pytest.fixture(autouse=True)
def _default_precision():
    """Scripts and examples may turn on float64 for their whole program."""
    yield
    jax.config.update("jax_enable_x64", False)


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
