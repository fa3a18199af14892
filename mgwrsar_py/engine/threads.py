"""Share work among threads.

The compiled loops and NumPy's products release Python's global lock, so threads run them side by side. The
work is cut into items of a fraction of a second, between which Ctrl-C is heard.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from mgwrsar_py.progress import pass_reached

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_REUSED_BYTES = 2**24
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Process:
    """What the fits of one process share. A forked child starts it afresh."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.pool = ThreadPoolExecutor(max(4, available_cores()), "mgwrsar_py")
        self.lock = threading.Lock()
        self.running = 0
        self.limit: Any = None


_process = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process.reset)


@functools.cache
def _reuse_freed_arrays() -> None:
    """Free one large array, as any program may. glibc then keeps smaller ones for reuse.

    Until then it returns each to the system, and a search spends a tenth of its time on fresh pages.
    """
    np.empty(_REUSED_BYTES, np.uint8)


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads the BLAS that compiled code calls)

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread meanwhile: its idle threads spin, and would starve ours.

    Every long call runs within this, so it also restores a Ctrl-C that arrived as a compiled loop returned.
    """
    _reuse_freed_arrays()
    with _process.lock:
        if not _process.running:
            _process.limit = _blas().limit(limits=1)
        _process.running += 1
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        raise cause or error from None
    finally:
        with _process.lock:
            _process.running -= 1
            if not _process.running:
                _process.limit.restore_original_limits()


def _stop_if_abandoned() -> None:
    if (abandoned := _abandoned.get()) and abandoned.is_set():
        raise CancelledError


def map_threads(function: Callable[[Item], Outcome], items: Sequence[Item], threads: int) -> list[Outcome]:
    """Return `function` of each item, in order.

    The calling thread works too, so Ctrl-C is heard between items.
    """
    _stop_if_abandoned()
    if len(items) < 2:
        return [function(item) for item in items]
    outcomes: list[Any] = [None] * len(items)
    waiting = list(reversed(range(len(items))))

    def work() -> None:
        try:
            while True:
                try:
                    index = waiting.pop()
                except IndexError:
                    return
                outcomes[index] = function(items[index])
                pass_reached(index / len(items))
                _stop_if_abandoned()
        finally:
            waiting.clear()

    helpers = []
    with contextlib.suppress(RuntimeError):  # once the main script has ended, the pool takes no work
        for _ in range(min(threads, len(items)) - 1):
            helpers.append(_process.pool.submit(work))
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return outcomes


@contextlib.contextmanager
def meanwhile(work: Callable[[], Outcome], in_background: bool) -> Iterator[Callable[[], Outcome]]:
    """Start some work, in the background if asked, and give a function that waits for its outcome.

    If the block is left early, the work ends after its next item.
    """
    abandoned = threading.Event()

    def run() -> Outcome:
        _abandoned.set(abandoned)
        return work()

    with ThreadPoolExecutor(1, "mgwrsar_py") as own:
        outcome = work
        if in_background:
            with contextlib.suppress(RuntimeError):  # once the main script has ended, no thread takes work
                outcome = own.submit(copy_context().run, run).result
        try:
            yield outcome
        finally:
            abandoned.set()


def stream_threads(
    function: Callable[[Item], Outcome], items: Sequence[Item], threads: int
) -> Iterator[Outcome]:
    """Yield `function` of each item, in order. Unlike `map_threads`, it holds only a few outcomes at once."""
    for start in range(0, len(items), 2 * threads):
        yield from map_threads(function, items[start : start + 2 * threads], threads)


def slices(size: int, step: int) -> list[slice]:
    """Return consecutive slices of `step` items that cover range(size)."""
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]
