"""Ctrl-C while a pool is at work.

Python raises `KeyboardInterrupt` wherever the main thread happens to be. Inside a pool or a future,
that can leave a lock held, and closing the pool then waits for ever.
"""

import math
import signal
import threading
import time
from collections.abc import Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from types import FrameType
from typing import Any, Self

_POLL_SECONDS = 0.1
# A launcher that passes the signal on makes two of one key press.
_SAME_PRESS_SECONDS = 1.0


class HeldCtrlC:
    """In this context, Ctrl-C takes effect only in `wait_for_any` and on leaving.

    Pressed again later, it takes effect at once, so that nothing here can trap the user.
    """

    def __init__(self) -> None:
        self._handler: Any = None
        self._pressed_at: float | None = None
        self._is_due = False

    def __enter__(self) -> Self:
        handler = signal.getsignal(signal.SIGINT)
        if callable(handler) and threading.current_thread() is threading.main_thread():
            self._handler = handler
            signal.signal(signal.SIGINT, self._hold)
        return self

    def __exit__(self, *_: object) -> None:
        if self._handler is not None:
            signal.signal(signal.SIGINT, self._handler)
        if self._is_due:
            self._deliver()

    def wait_for_any(self, futures: Collection[Future], timeout: float = math.inf) -> set[Future]:
        """Those that have finished, as soon as one has. After `timeout` seconds, none."""
        deadline = time.monotonic() + timeout
        while True:
            finished = wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done
            if self._is_due:
                self._deliver()
            if finished or time.monotonic() >= deadline:
                return finished

    def _hold(self, _number: int, frame: FrameType | None) -> None:
        if self._pressed_at is None:
            self._pressed_at, self._is_due = time.monotonic(), True
        elif time.monotonic() - self._pressed_at > _SAME_PRESS_SECONDS:
            self._deliver(frame)

    def _deliver(self, frame: FrameType | None = None) -> None:
        self._is_due = False
        self._handler(signal.SIGINT, frame)
        self._pressed_at = None  # a handler of the user's own chose to go on
