"""Where a formula finds the caller's own functions and constants."""

import contextlib
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any

from mgwrsar_py.errors import calling_frame

_remembered: ContextVar[dict[str, Any] | None] = ContextVar("remembered scope", default=None)


def formula_scope() -> Mapping[str, Any]:
    """The names of the nearest caller, after any that were remembered for it."""
    caller = calling_frame()[0]
    return ChainMap(_remembered.get() or {}, dict(caller.f_locals), caller.f_globals)


@contextlib.contextmanager
def remembered_scope(names: dict[str, Any]) -> Iterator[None]:
    """Offer those names meanwhile. An estimator is fitted far from where its formula was written."""
    token = _remembered.set(names)
    try:
        yield
    finally:
        _remembered.reset(token)
