"""Ctrl-C is put off to a safe moment, and is never lost."""

import signal
from concurrent.futures import Future, ThreadPoolExecutor

import pytest

from jaxmodal import _interrupts
from jaxmodal._interrupts import HeldCtrlC
from tests.ctrl_c import handled_by


@pytest.fixture(autouse=True)
def _as_in_a_terminal():
    with handled_by(signal.default_int_handler):
        yield


def press():
    signal.raise_signal(signal.SIGINT)


def test_it_ends_a_wait_once_however_often_a_launcher_repeats_it(monkeypatch):
    monkeypatch.setattr(_interrupts, "_SAME_PRESS_SECONDS", 600)
    with HeldCtrlC() as ctrl_c:
        press()
        press()
        with pytest.raises(KeyboardInterrupt):
            ctrl_c.wait_for_any([Future()], timeout=30)
        press()
        assert ctrl_c.wait_for_any([Future()], timeout=0) == set()


@pytest.mark.parametrize("error", [None, OSError("disk full")])
def test_it_takes_effect_on_leaving(error):
    steps = []
    with pytest.raises(KeyboardInterrupt) as caught, HeldCtrlC():
        press()
        steps.append("went on")
        if error:
            raise error
    assert steps == ["went on"]
    assert caught.value.__context__ is error
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_later_press_takes_effect_at_once(monkeypatch):
    monkeypatch.setattr(_interrupts, "_SAME_PRESS_SECONDS", -1)
    with HeldCtrlC():
        press()
        with pytest.raises(KeyboardInterrupt):
            press()


def test_an_ignored_signal_stays_ignored():
    with handled_by(signal.SIG_IGN), HeldCtrlC():
        assert signal.getsignal(signal.SIGINT) is signal.SIG_IGN


def test_another_thread_can_wait_too():
    def wait_for(future):
        with HeldCtrlC() as ctrl_c:
            return ctrl_c.wait_for_any([future, Future()])

    with ThreadPoolExecutor(2) as pool:
        future = pool.submit(abs, -2)
        assert pool.submit(wait_for, future).result() == {future}
