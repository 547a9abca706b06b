"""A batch is shared among the cores that the job may use, and Ctrl-C stops it."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import loky
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from jaxmodal._compute import chunks, threads
from tests.ctrl_c import handled_by, landings


@pytest.fixture
def cores(monkeypatch):
    for name in threads._CAPS:
        monkeypatch.delenv(name, raising=False)
    return lambda count: monkeypatch.setattr(loky, "cpu_count", lambda: count)


@pytest.mark.parametrize("variable", ["PJRT_NPROC", "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"])
def test_the_environment_caps_the_threads(variable, cores, monkeypatch):
    cores(8)
    for value, expected in (("3", 3), ("64", 8), ("4,2", 8), ("0", 1)):
        monkeypatch.setenv(variable, value)
        assert threads.usable_cores() == expected


def test_a_worker_starts_no_threads(cores):
    cores(8)
    with threads.on_one_core():
        names = chunks.map_chunks(lambda *_: np.array([threading.get_ident()]), np.zeros(9), 1)
    assert set(names) == {threading.get_ident()}
    assert threads.usable_cores() == 8


@pytest.mark.parametrize(("length", "size", "least"), [(10, 64, 2), (100, 8, None), (257, 64, 4)])
def test_cores_work_at_once_with_the_callers_precision(length, size, least, cores):
    cores(2)
    together, calls = threading.Barrier(2, timeout=30), []

    def program(chunk, count):
        calls.append(count)
        if len(calls) <= 2:
            together.wait()
        assert {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"} <= {1}
        assert len(chunk) == size and jax.config.values["jax_enable_x64"]
        return np.where(np.arange(size) < count, 2 * chunk, -1)

    with jax.enable_x64(True), threadpool_limits(2):
        doubled = chunks.map_chunks(program, np.arange(length), size, least)
    assert_array_equal(doubled, 2 * np.arange(length))


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_waits_for_no_chunk_and_begins_no_other(cores):
    cores(2)
    release, begun, caller = threading.Event(), [], threading.get_ident()

    def program(chunk, count):
        begun.append(chunk)
        if chunk[0] == 1:
            release.wait(0.2)  # until the caller has handed out all of them
            signal.pthread_kill(caller, signal.SIGINT)
        assert release.wait(30)
        return chunk

    try:
        with handled_by(signal.default_int_handler), pytest.raises(KeyboardInterrupt):
            chunks.map_chunks(program, np.arange(50), 1)
    finally:
        release.set()
    for thread in threading.enumerate():
        if thread.name.startswith("jaxmodal"):
            thread.join()
    assert len(begun) == 2


def test_ctrl_c_never_lands_in_the_pool(cores):
    cores(2)
    with landings(first=ThreadPoolExecutor.submit, last=ThreadPoolExecutor.shutdown) as places:
        doubled = chunks.map_chunks(lambda chunk, _: 2 * chunk, np.arange(6), 1)
    assert places == {"wait_for_any", "__exit__"}
    assert_array_equal(doubled, 2 * np.arange(6))


def test_an_error_in_joining_the_results_gives_ctrl_c_back(cores):
    cores(2)
    with handled_by(signal.default_int_handler):
        # Kept, as a notebook keeps its last error. Freeing it would close the generator too.
        with pytest.raises(ValueError, match="broadcast") as _kept:
            chunks.map_chunks(lambda chunk, _: np.ones((1, 2 + chunk[0])), np.arange(6), 1)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
