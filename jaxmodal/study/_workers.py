"""Where chunks are computed: local processes, this process, or a Dask cluster."""

import logging
import os
import platform
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from multiprocessing import resource_tracker
from typing import Any, Protocol

import loky

from jaxmodal._compute import lanes
from jaxmodal._errors import InputError

Environment = dict[str, str]
PACKAGES = ("jaxmodal", "jax", "jaxlib", "numpy", "scipy")
# Without these every worker would start a thread per core.
_ONE_THREAD = dict.fromkeys(
    ("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)


def environment() -> Environment:
    """What the last digits of this process depend on."""
    return {name: import_module(name).__version__ for name in PACKAGES} | {
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }


@cache
def worker_environment() -> Environment:
    """Of a process that computes."""
    return environment() | {"device": lanes.platform()}


def differences(ours: Environment, theirs: Environment) -> list[str]:
    """As "scipy 1.15.0, not 1.17.1", for what both state."""
    return [
        f"{key} {theirs[key]}, not {ours[key]}"
        for key in ours
        if key != "python" and theirs.get(key, ours[key]) != ours[key]
    ]


def _installation_probe() -> Callable[[], Environment]:
    """A function that tells one jaxmodal from another, even where that is old or absent."""

    # Nested, so that it travels by value. It imports nothing heavy.
    def probe() -> dict[str, str]:
        import hashlib
        import sys
        from importlib.util import find_spec
        from pathlib import Path

        spec, digest = find_spec("jaxmodal"), hashlib.sha256()
        if spec is None or spec.origin is None:
            return {"jaxmodal": "absent"}
        for path in sorted(Path(spec.origin).parent.rglob("*.py"), key=lambda x: x.parts):
            digest.update(path.read_text("utf-8").encode())
        python = "{}.{}".format(*sys.version_info)
        return {"jaxmodal": f"with the source digest {digest.hexdigest()[:8]}", "Python": python}

    return probe


class Workers(Protocol):
    """Something that runs calls. `size` may change as a cluster grows."""

    def size(self) -> int: ...
    def submit(self, function: Callable[..., Any], *args: Any) -> Future: ...
    def close(self) -> None: ...


class LocalWorkers:
    """Fresh processes, never forks, which JAX does not survive. A broken pool is replaced."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = self._new_pool()

    def size(self) -> int:
        self._end_cut_off_answer()
        return self._count

    def submit(self, function: Callable[..., Any], *args: Any) -> Future:
        try:
            return self._submit(function, *args)
        except BrokenExecutor:
            self.close()
            self._pool = self._new_pool()
            return self._submit(function, *args)

    def close(self) -> None:
        self._end_cut_off_answer()
        closer = threading.Thread(target=self._pool.shutdown, kwargs={"kill_workers": True})
        closer.start()
        closer.join(1)
        while closer.is_alive():  # a worker may yet die while it answers
            self._end_cut_off_answer()
            closer.join(1)

    def _submit(self, function: Callable[..., Any], *args: Any) -> Future:
        with _children_deaf_to_ctrl_c():  # loky starts its workers on demand
            return self._pool.submit(function, *args)

    def _end_cut_off_answer(self) -> None:
        """If a worker dies while it answers, loky waits for the rest until the pipe is closed."""
        with suppress(AttributeError, OSError):  # the pool may be breaking up by itself
            workers = list(self._pool._processes.values())
            if any(worker.exitcode for worker in workers):
                self._pool._result_queue._writer.close()
                for worker in workers:
                    worker.terminate()

    def _new_pool(self) -> Any:
        return loky.ProcessPoolExecutor(
            self._count,
            initializer=_serve,
            initargs=(os.getpid(),),
            env=_ONE_THREAD | {"JAX_PLATFORMS": "cpu"},
        )


class DeviceWorker:
    """One thread of this process, which holds any accelerator."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)

    def size(self) -> int:
        return 1

    def submit(self, function: Callable[..., Any], *args: Any) -> Future:
        return self._thread.submit(function, *args)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)


class ClusterWorkers:
    """The workers of a Dask scheduler. Plans and results travel through it, not through files."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                'a scheduler needs Dask: pip install "dask[distributed]" (the extra "cluster")'
            ) from None
        try:
            self._client = Client(address, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._address = address
        self._executor = self._client.get_executor(pure=False)
        self._probe = _installation_probe()
        self._ours = self._probe()
        self._checked: set[str] = set()

    def size(self) -> int:
        """Also refuses a worker, however late it joins, that has another jaxmodal or Python."""
        with suppress(OSError):
            if self._client.status == "running":
                threads = self._client.nthreads()
                if new := sorted(threads.keys() - self._checked):
                    self._check(new)
                return max(1, sum(threads.values()))
        raise ConnectionError(
            f"lost the Dask scheduler at {self._address}; finished chunks are kept"
        )

    def submit(self, function: Callable[..., Any], *args: Any) -> Future:
        return self._executor.submit(function, *args)

    def close(self) -> None:
        """Any answer on its way is cut off, which Dask's event loop would log with a traceback."""
        log = logging.getLogger("tornado.application")
        was_disabled, log.disabled = log.disabled, True
        try:
            self._client.close()
        finally:
            log.disabled = was_disabled

    def _check(self, workers: list[str]) -> None:
        answers = self._client.run(self._probe, workers=workers, on_error="return")
        for worker, theirs in answers.items():
            if isinstance(theirs, OSError):  # it has just left, or will be asked again
                continue
            is_answer = isinstance(theirs, dict)
            unlike = differences(self._ours, theirs) if is_answer else [f"failed with {theirs!r}"]
            if unlike:
                raise InputError(
                    f"the Dask worker at {worker} has {'; '.join(unlike)}. Every worker needs "
                    "the same jaxmodal and Python as this process"
                )
            self._checked.add(worker)


@contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """A worker imports for seconds before `_serve` runs, but it inherits a blocked signal."""
    if os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # loky would start it later, which lifts the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere a launcher stands between parent and worker
        threading.Thread(target=watch, daemon=True).start()
