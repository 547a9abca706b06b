"""Say so when a command waits for the compiler, which it does once for each size of problem."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_BEGINS, _ENDS = (
    "/jax/core/compile/jaxpr_to_mlir_module_duration",
    "/jax/core/compile/backend_compile_duration",
)
_PATIENCE, _INTERVAL, _POLL = 1.0, 3.0, 0.2  # in seconds


@contextmanager
def showing_compilation() -> Iterator[None]:
    """A program that comes from the cache takes less than our patience, and goes unmentioned."""
    from jax import monitoring

    since: list[float] = []
    done, started = threading.Event(), time.monotonic()

    def note(event: str, duration_secs: float, **_: Any) -> None:
        if event in (_BEGINS, _ENDS):
            since[:] = [time.monotonic()] * (event == _BEGINS)

    def watch() -> None:
        text = "compiling for this size of problem; later runs reuse that"
        while not done.wait(_POLL):
            if any(time.monotonic() - x > _PATIENCE for x in since[:]):
                print(f"{text} ({time.monotonic() - started:.0f} s)", file=sys.stderr, flush=True)
                text = "still compiling"
                done.wait(_INTERVAL)

    monitoring.register_event_duration_secs_listener(note)
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
        monitoring.unregister_event_duration_listener(note)
