"""Ctrl-C and a fork, in the middle of a fit."""

import multiprocessing
import signal
import sys
import threading

import pytest
from helpers import XY, scatter

from mgwrsar_py import auto_gtwr
from mgwrsar_py.caching import cached_property

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and fork")


@pytest.mark.slow
def test_ctrl_c_raises_keyboard_interrupt():
    auto_gtwr("Y ~ X1 + X2", scatter(300), XY, "time")  # compiles
    rows = scatter(20_000)
    handler = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for seconds in (0.2, 0.3, 0.4, 0.5, 0.6, 0.7):
            signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
            with pytest.raises(KeyboardInterrupt):
                auto_gtwr("Y ~ X1 + X2", rows, XY, "time")
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)


class Waiting:
    def __init__(self, wait):
        self.wait = wait

    @cached_property
    def value(self):
        return self.wait()


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_child_does_not_wait_for_a_property_that_another_thread_computes():
    reached, forked = threading.Event(), threading.Event()
    thread = threading.Thread(target=lambda: Waiting(lambda: (reached.set(), forked.wait(30))).value)
    thread.start()
    reached.wait(30)
    child = multiprocessing.get_context("fork").Process(target=lambda: Waiting(int).value)
    child.start()
    forked.set()
    child.join(20)
    status = child.exitcode
    child.kill()
    assert status == 0
