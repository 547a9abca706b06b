"""Lines on standard error that say how far long work has come. Short work prints nothing."""

import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

_BEGINS, _ENDS = (
    "/jax/core/compile/jaxpr_to_mlir_module_duration",
    "/jax/core/compile/backend_compile_duration",
)
# In seconds. A program that comes from the cache takes less than our patience with the compiler.
_COMPILER_PATIENCE, _INTERVAL, _POLL = 1.0, 3.0, 0.2

Item = TypeVar("Item")

_places: ContextVar[dict[object, str] | None] = ContextVar("places", default=None)


def counted(items: Sequence[Item], what: str) -> Iterator[Item]:
    """The items. Any line of progress says which of them is under way."""
    places, key = _places.get(), object()
    if places is None or len(items) < 2:
        yield from items
        return
    try:
        for number, item in enumerate(items, 1):
            places[key] = f"{what} {number:,} of {len(items):,}"
            yield item
    finally:
        places.pop(key, None)


@contextmanager
def showing_progress(is_wanted: bool = True) -> Iterator[None]:
    """Every few seconds at first, and then at a tenth of the time so far."""
    if not is_wanted or _places.get() is not None:
        yield
        return
    from jax import monitoring

    places, compiling_since = dict[object, str](), list[float]()
    done, started = threading.Event(), time.monotonic()

    def note(event: str, duration_secs: float, **_: Any) -> None:
        if event in (_BEGINS, _ENDS):
            compiling_since[:] = [time.monotonic()] * (event == _BEGINS)

    def watch() -> None:
        compiling, due = "compiling for this size of problem; later runs reuse that", 0.0
        while not done.wait(_POLL):
            now = time.monotonic()
            is_compiling = any(now - x > _COMPILER_PATIENCE for x in compiling_since[:])
            if (elapsed := now - started) < due or not (is_compiling or elapsed > _INTERVAL):
                continue
            text = compiling if is_compiling else ", ".join(list(places.values())) or "working"
            print(f"{text} ({elapsed:.0f} s)", file=sys.stderr, flush=True)
            compiling = "still compiling" if is_compiling else compiling
            due = elapsed + max(_INTERVAL, elapsed / 10)

    monitoring.register_event_duration_secs_listener(note)
    token, watcher = _places.set(places), threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
        _places.reset(token)
        monitoring.unregister_event_duration_listener(note)
