"""The user's call without its rows, so that it can be made again on some of them."""

import contextlib
import datetime
import functools
import inspect
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.progress import verbose

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# A subset of a fit's rows brings all of these along.
_ROW_ARGUMENTS = ("formula", "data", "coords")
_ROW_KEYS = ("site", "weights", "W", "TP", "family", "executor")
_TIMES = ("Z", "time")  # whether there is one still matters
_SILENCED = ("verbose", "show_progress")
_SCALARS = (
    bool,
    int,
    float,
    str,
    datetime.date,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
    pd.Period,
)
_functions: dict[str, Callable[..., Any]] = {}
_current: ContextVar[tuple[str, dict[str, Any]] | None] = ContextVar("call", default=None)


@dataclass(frozen=True)
class Call:
    """A public function's name, and its settings as plain values."""

    function: str
    settings: dict[str, Any]

    def again(self, rows: Any) -> Any:
        """What it returns for a `Subset`."""
        if self.function not in _functions:
            raise MgwrsarError(f"The model names {self.function!r}, which is not a fitting function.")
        return _functions[self.function]("", rows, None, **self.settings)


def _plain(value: Any) -> Any:
    """A copy that a file can hold."""
    if value is None or isinstance(value, _SCALARS):
        return value
    if isinstance(value, Mapping) or (isinstance(value, pd.Series) and value.index.inferred_type == "string"):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        return value.item()
    return tuple(map(_plain, value))


def _settings(given: Mapping[str, Any], dropped: tuple[str, ...]) -> dict[str, Any]:
    kept = {
        key: value for key, value in given.items() if value is not None and key not in dropped + _SILENCED
    }
    if "control" in kept:
        kept["control"] = _settings(kept["control"], _ROW_KEYS)
    return {key: key if key in _TIMES else _plain(value) for key, value in kept.items()}


def current_call() -> Call | None:
    """That of the running fit, unless a setting is an object that cannot be kept."""
    if (running := _current.get()) is not None:
        with contextlib.suppress(TypeError):
            return Call(running[0], _settings(running[1], _ROW_ARGUMENTS))
    return None


def remembered(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """The fitting function, but that `current_call` knows of it while it runs."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def running(*positional: Arguments.args, **named: Arguments.kwargs) -> Returned:
        given = dict(zip(names, positional, strict=False)) | named
        controls = (
            value for key, value in given.items() if key.startswith("control") and isinstance(value, Mapping)
        )
        token = _current.set((function.__name__, given))
        try:
            with verbose(any(control.get("verbose") is True for control in controls)):
                return function(*positional, **named)
        finally:
            _current.reset(token)

    _functions[function.__name__] = running
    return running
