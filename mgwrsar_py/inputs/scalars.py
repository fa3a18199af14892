"""Check single arguments: flags, numbers, choices and dicts of options.

Each function takes the value and the argument's `name`, which its error message uses. As in R, a vector of
one item serves as a scalar.
"""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.errors import MgwrsarError, unknown


def as_list(value: Any) -> list[Any]:
    """Return the items of a vector as a list. A scalar serves as a vector of one."""
    if isinstance(value, np.ndarray):
        return list(value.ravel())
    return list(value) if isinstance(value, list | tuple | range | pd.Series | pd.Index) else [value]


def _single(value: Any) -> Any:
    """Return the only item of a vector of one, and any other value as it is."""
    items = as_list(value)
    return items[0] if len(items) == 1 else value


def flag(value: Any, name: str) -> bool:
    """Return the value as True or False. The numbers 1 and 0 serve too."""
    value = _single(value)
    if not isinstance(value, numbers.Real | np.bool_) or value not in (0, 1):
        raise MgwrsarError(f"{name} must be True or False; received {value!r:.80}.")
    return bool(value)


def number(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Return the value as a float, which must lie from `low` to `high`."""
    value = _single(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        bounds = ""
        if high < math.inf:
            bounds = f" in [{low:g}, {high:g}]"
        elif low > -math.inf:
            bounds = f" of at least {low:g}"
        raise MgwrsarError(f"{name} must be a number{bounds}; received {value!r:.80}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    """Return the value as a float, which must be above zero."""
    if (checked := number(value, name)) <= 0:
        raise MgwrsarError(f"{name} must be positive; received {checked:g}.")
    return checked


def probability(value: Any, name: str) -> float:
    """Return the value as a float, which must lie strictly between 0 and 1."""
    if not 0 < (checked := number(value, name)) < 1:
        raise MgwrsarError(f"{name} must lie between 0 and 1, as 0.95 does; received {checked:g}.")
    return checked


def count(value: Any, name: str, low: float = 1, high: float = math.inf) -> int:
    """Return the value as a whole number, which must lie from `low` to `high`."""
    if not (checked := number(value, name, low, high)).is_integer():
        raise MgwrsarError(f"{name} must be a whole number; received {checked:g}.")
    return int(checked)


def choice(value: Any, name: str, valid: Iterable[str]) -> str:
    """Return the value, which must be one of the `valid` names."""
    value = _single(value)
    names = list(valid)
    if not isinstance(value, str) or value not in names:
        raise unknown(name, value, names)
    return str(value)


def options(value: Any, name: str, valid: Iterable[str]) -> dict[str, Any]:
    """Return a copy of a dict whose keys must be `valid`.

    A key set to None is left out, as one set to NULL is in R.
    """
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise MgwrsarError(f"{name} must be a dict; received {value!r:.80}.")
    names = list(valid)
    checked = {choice(key, f"{name} key", names): item for key, item in value.items()}
    return {key: item for key, item in checked.items() if item is not None}


def refuse_unless_default(advice: str, **arguments: Any) -> None:
    """Refuse those of R's arguments that have no counterpart here, unless they are None, False or 0."""
    for name, value in arguments.items():
        if not (value is None or (np.isscalar(value) and not value)):
            raise MgwrsarError(f"R's argument {name} is not supported. {advice}")
