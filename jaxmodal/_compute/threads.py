"""Compiled programs on several cores. XLA runs a loop of small operations on one."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any

import jax
from threadpoolctl import threadpool_limits

from jaxmodal._interrupts import HeldCtrlC

# Each of these caps the threads: JAX's own, the usual one, and a SLURM job's.
_CAPS = ("PJRT_NPROC", "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")
_is_alone = ContextVar("is_alone", default=False)


def usable_cores() -> int:
    """As many as the affinity mask, a container's quota and the environment allow."""
    if _is_alone.get():
        return 1
    import loky  # only large batches pay for the import

    caps = [int(cap) for name in _CAPS if (cap := os.environ.get(name, "")).isdecimal()]
    return max(1, min([loky.cpu_count(), *caps]))


@contextmanager
def on_one_core() -> Iterator[None]:
    """For code that is itself one of several workers."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


def map_in_threads(
    function: Callable[[Any], Any], items: Sequence[Any], threads: int
) -> Generator[Any, None, None]:
    """The results, in order. After Ctrl-C, an error or `close`, no further item is begun."""
    if threads == 1 or len(items) == 1:
        yield from map(function, items)
        return
    x64, device = (jax.config.values[name] for name in ("jax_enable_x64", "jax_default_device"))

    def as_in_the_caller(item: Any) -> Any:
        with jax.enable_x64(x64), jax.default_device(device):  # each thread has its own
            return function(item)

    import_module("scipy.linalg")  # whose BLAS JAX calls, and whose threads would fight ours
    with HeldCtrlC() as ctrl_c, threadpool_limits(1, "blas"):
        pool = ThreadPoolExecutor(threads, thread_name_prefix="jaxmodal")
        try:
            futures = deque(pool.submit(as_in_the_caller, item) for item in items)
            while futures:
                ctrl_c.wait_for_any([futures[0]])
                yield futures.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
