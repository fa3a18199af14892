"""The package's errors and warnings."""

import contextlib
import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from types import FrameType
from typing import Any

_MISSPELT = 0.72  # the share of letters that two spellings of one name have in common, at least

_held: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)
_given: ContextVar[list[str] | None] = ContextVar("given warnings", default=None)


class MgwrsarError(ValueError):
    """The root of every error that this package raises."""


class MissingFieldError(MgwrsarError, AttributeError):
    """A result was asked for something that its model does not have."""


class UnknownKeywordError(MgwrsarError, TypeError):
    """A function was called with a keyword that it does not take."""


class MissingExtraError(MgwrsarError, ImportError):
    """An optional dependency is not installed."""


class UnusableRowsError(MgwrsarError):
    """A formula has no value in some rows. A table is then refused, but a grid leaves those cells empty.

    `reason` says why in a few words. `rows` marks them, and `labels` are their labels, once those are known.
    """

    def __init__(self, message: str, reason: str = "", rows: Any = None) -> None:
        super().__init__(message)
        self.reason = reason
        self.rows = rows
        self.labels: Any = ()


class MgwrsarWarning(UserWarning):
    """The root of every warning that this package gives."""


def calling_frame() -> tuple[FrameType, int]:
    """Return the user's own frame, the nearest outside this package and its wrappers, and how
    far up it is.
    """
    frame = sys._getframe(1)
    level = 1
    ours = ("mgwrsar_py", "r_compat", "contextlib", "functools", "sklearn", "joblib")
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in ours:
        frame = frame.f_back
        level = level + 1
    return frame, level


def warn(message: str) -> None:
    """Give a warning that points at the user's own line, or collect it if warnings are being held."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    if (given := _given.get()) is not None:
        given.append(message)
    warnings.warn(message, MgwrsarWarning, stacklevel=calling_frame()[1])


@contextlib.contextmanager
def noting_warnings() -> Iterator[None]:
    """Keep a copy of this thread's warnings, for `noted_warnings`."""
    token = _given.set([])
    try:
        yield
    finally:
        _given.reset(token)


def noted_warnings() -> tuple[str, ...]:
    """Return the warnings that have been given so far inside `noting_warnings`."""
    return tuple(dict.fromkeys(_given.get() or ()))


@contextlib.contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings instead of giving them."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def unknown(what: str, received: object, valid: Iterable[str]) -> MgwrsarError:
    """Return the error for a name that is not among `valid`. It suggests the nearest one that is."""
    names = list(valid)
    hint = did_you_mean(received, names)
    return MgwrsarError(f"Unknown {what} {received!r}.{hint} Choose from: {listing(names, 40)}.")


def did_you_mean(received: object, names: Iterable[str]) -> str:
    """Return a question that offers the name which was probably meant, after a space; or nothing.

    A name is offered if it looks like a misspelling of what was received, or if it is the only one that
    abbreviates it or is abbreviated by it.
    """
    text = str(received).lower()
    folded = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(text, folded, n=1, cutoff=_MISSPELT)
    related = [name for name in folded if _abbreviates(name, text) or _abbreviates(text, name)]
    if not nearest and len(related) == 1:
        nearest = related
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def _abbreviates(short: str, long: str) -> bool:
    """Say whether one name is the start of another, as `bisq` is of `bisquare`."""
    return len(short) >= 3 and long.startswith(short) and long[len(short) :].isalpha()


def listing(items: Iterable[object], most: int = 5) -> str:
    """Return the first `most` items as text for a message, with the number of any others."""
    shown = list(items)
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(repr(item) if isinstance(item, str) else str(item) for item in shown[:most]) + more
