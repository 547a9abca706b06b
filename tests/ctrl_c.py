"""Pressing Ctrl-C from a test."""

import math
import signal
import sys
from contextlib import contextmanager
from unittest.mock import patch

from jaxmodal import _interrupts


@contextmanager
def handled_by(handler):
    before = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def landings(first, last):
    """Press Ctrl-C at every call and return, from the call of `first` until `last` returns.

    Gives the names of the functions in which it took effect. The handler only notes them, so one
    run tries every moment, and a fault cannot hang the tests.
    """
    places, is_pressing = set(), False

    def note(*_):
        frame = sys._getframe(1)
        while frame.f_code.co_name in ("press", "_hold", "_deliver"):
            frame = frame.f_back
        places.add(frame.f_code.co_name)

    def press(frame, event, _):
        nonlocal is_pressing
        is_pressing |= frame.f_code is first.__code__
        if is_pressing:
            signal.raise_signal(signal.SIGINT)
        if frame.f_code is last.__code__ and event == "return":
            sys.setprofile(None)

    with handled_by(note), patch.object(_interrupts, "_SAME_PRESS_SECONDS", math.inf):
        sys.setprofile(press)
        try:
            yield places
        finally:
            sys.setprofile(None)
