"""Keep the user's call without its data, so that it can be made again on some rows, as cross-
validation does.
"""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.errors import MgwrsarError

# A subset of a fit's rows brings all of these along.
_ROW_ARGUMENTS = ("formula", "data", "coords")
_ROW_KEYS = ("site", "weights", "W", "TP", "family", "power", "distance", "executor")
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


@dataclass(frozen=True)
class Call:
    """The name of a public function, its settings as plain values, and the function itself."""

    function: str
    settings: dict[str, Any]
    fitting_function: Callable[..., Any] | None = field(
        default=None, compare=False, metadata={"saved": False}
    )

    def again(self, rows: Any) -> Any:
        """Return what the same call gives for a `Subset` of the rows."""
        if self.fitting_function is None:
            raise MgwrsarError(f"The model names {self.function!r}, which is not a fitting function.")
        return self.fitting_function("", rows, None, **self.settings)


def _plain(value: Any) -> Any:
    """Return a copy of a setting in plain values, which a model file can hold."""
    if value is None or isinstance(value, _SCALARS):
        return value
    if isinstance(value, Mapping) or (isinstance(value, pd.Series) and value.index.inferred_type == "string"):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        return value.item()
    return tuple(map(_plain, value))


def _settings(given: Mapping[str, Any], dropped: tuple[str, ...]) -> dict[str, Any]:
    """Return plain copies of the arguments, without those that are `dropped` or that only print progress."""
    kept = {
        key: value for key, value in given.items() if value is not None and key not in dropped + _SILENCED
    }
    if "control" in kept:
        kept["control"] = _settings(kept["control"], _ROW_KEYS)
    return {key: key if key in _TIMES else _plain(value) for key, value in kept.items()}


def call_of(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Call | None:
    """Return the call of `function`, or None if one of its settings is an object that cannot be kept."""
    try:
        return Call(function.__name__, _settings(arguments, _ROW_ARGUMENTS), function)
    except TypeError:
        return None
