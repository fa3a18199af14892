"""A progress bar on standard error, for work that turns out to be long."""

import contextlib
import sys
import time
from collections.abc import Iterator
from contextvars import ContextVar

_PATIENCE = 3.0  # seconds before an unrequested bar appears
_WIDTH = 24


class _Bar:
    def __init__(self, label: str, show: bool | None) -> None:
        self.label, self.done, self.expected, self.drawn = label, 0, 0, False
        self._started = time.monotonic()
        self._next = self._started + {True: 0.0, None: _PATIENCE, False: float("inf")}[show]

    def draw(self, share: float, last: bool = False) -> None:
        now = time.monotonic()
        if sys.stderr is None or (now < self._next and not (last and self.drawn)):
            return
        self._next, self.drawn = now + (0.2 if sys.stderr.isatty() else 2.0), True
        steps = f" {self.done} steps," if self.expected else ""
        filled = "#" * int(share * _WIDTH)
        line = f"\r{self.label} [{filled:<{_WIDTH}}] {share:4.0%}{steps} {now - self._started:.0f} s"
        print(line, end="\n" if last else "", file=sys.stderr, flush=True)


_current: ContextVar[_Bar | None] = ContextVar("progress", default=None)


@contextlib.contextmanager
def progress(label: str, show: bool | None = None) -> Iterator[None]:
    """Show progress meanwhile: always, never, or by default once the work proves long."""
    bar = _Bar(label, show)
    token = _current.set(bar)
    try:
        yield
    finally:
        _current.reset(token)
        bar.draw(1.0, last=True)


def expect(steps: int) -> None:
    """Announce about how many more steps there will be."""
    if bar := _current.get():
        bar.expected += steps


def advance() -> None:
    """Count one step."""
    if bar := _current.get():
        bar.done += 1
        bar.draw(min(bar.done / max(bar.expected, 1), 0.99))


def pass_reached(share: float) -> None:
    """Report how far one pass over the data is. It shows where no steps were announced."""
    if (bar := _current.get()) and not bar.expected:
        bar.draw(share)
