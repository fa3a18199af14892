"""A tqdm bar on standard error, for work that turns out to be long."""

import contextlib
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

_DELAY = 3.0  # seconds before an unrequested bar appears
_LAYOUT = "{desc}: {percentage:3.0f}%|{bar:24}| {elapsed}"


@dataclass
class _Work:
    """A bar, and the steps that are `done` and `expected`.

    It shows a share, since the total is only a guess.
    """

    bar: Any
    done: int = 0
    expected: int = 0

    def reach(self, share: float) -> None:
        """Move the bar to that share of the work."""
        self.bar.update(share - self.bar.n)


_current: ContextVar[_Work | None] = ContextVar("progress", default=None)
_verbose: ContextVar[bool] = ContextVar("verbose", default=False)


@contextlib.contextmanager
def verbose(asked: bool) -> Iterator[None]:
    """Within the `with` block, show progress by default if R's `verbose` was `asked` for."""
    token = _verbose.set(asked)
    try:
        yield
    finally:
        _verbose.reset(token)


def _is_watched() -> bool:
    """Say whether a person is likely to see standard error: at a terminal, or in a notebook."""
    try:
        return bool(sys.stderr.isatty() or "ipykernel" in sys.modules)
    except (AttributeError, ValueError):  # it is absent or closed, or only has `write` and `flush`
        return False


@contextlib.contextmanager
def progress(label: str, show: bool | None = None) -> Iterator[None]:
    """Show a bar for the work in the `with` block.

    If `show` is None, the bar appears only if someone is watching and the work lasts a few seconds.
    """
    work = None
    show = _verbose.get() or None if show is None else show
    if show or (show is None and _is_watched()):
        from tqdm import tqdm

        work = _Work(tqdm(desc=label, total=1.0, delay=0 if show else _DELAY, miniters=0, bar_format=_LAYOUT))
    token = _current.set(work)
    try:
        yield
        if work:
            work.reach(1.0)
    finally:
        _current.reset(token)
        if work:
            work.bar.close()


def expect(steps: int) -> None:
    """Announce about how many more steps there will be."""
    if work := _current.get():
        work.expected += steps


def advance() -> None:
    """Count one step."""
    if work := _current.get():
        work.done += 1
        work.reach(min(work.done / max(work.expected, 1), 0.99))


def pass_reached(share: float) -> None:
    """Report how far one pass over the data is. It shows where no steps were announced."""
    if (work := _current.get()) and not work.expected:
        work.reach(share)
