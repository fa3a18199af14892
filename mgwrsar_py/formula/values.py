"""The kinds of value that occur inside a formula, and the checks that convert one kind into another."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, listing
from mgwrsar_py.formula.labels import LOGICAL, Labels

State = dict[str, Any]


@dataclass(frozen=True)
class Vector:
    """The value of `c(...)` or `a:b`: a list of constants, never a column."""

    items: tuple[Any, ...]


def numeric(value: Any) -> Floats:
    """Return the value as numbers. Logicals count as 0 and 1, and any other labels are an error."""
    if isinstance(value, Labels):
        if value.levels != LOGICAL:
            raise MgwrsarError(value.misreading or f"the labels {listing(value.levels, 3)} are not numbers")
        value = value.codes
    if isinstance(value, Vector | str) or value is None:
        raise MgwrsarError(f"{getattr(value, 'items', value)!r} is not a number or a column")
    return np.asarray(value, float)


def constants(value: Any) -> list[Any]:
    """Return the items of a vector such as `c(1, 2)`, or a list of one constant. A column is an error."""
    if isinstance(value, Labels) or np.ndim(value):
        raise MgwrsarError("a column stands where constants are expected")
    return list(value.items) if isinstance(value, Vector) else [np.asarray(value).item()]


def comparable(value: Any) -> Any:
    """Return the value in a form that can be compared: labels as text, and anything else as numbers."""
    if isinstance(value, Labels) and value.levels != LOGICAL:
        return value.text
    return value if isinstance(value, str) else numeric(value)


def whole(value: Any, name: str, least: int) -> int:
    """Return the argument `name` as a whole number from `least` to 100, as a degree or a count
    of knots is.
    """
    if float(value) % 1 or not least <= float(value) <= 100:
        raise MgwrsarError(f"{name} must be a whole number from {least} to 100; received {value}")
    return int(value)


def one_column(value: Any) -> Floats:
    """Return the value as one number a row. A matrix of several columns is an error."""
    values = numeric(value)
    if values.ndim > 1 and values.shape[1] > 1:
        raise MgwrsarError("it takes one column")
    return values.reshape(-1)


def is_logical(value: Any) -> bool:
    """Say whether the value holds TRUE and FALSE."""
    return value.levels == LOGICAL if isinstance(value, Labels) else np.asarray(value).dtype == bool


def switch(value: Any, name: str) -> bool:
    """Return the argument `name`, which must be a single TRUE or FALSE."""
    if isinstance(value, Labels | Vector | str) or np.ndim(value):
        raise MgwrsarError(f"{name} must be TRUE or FALSE")
    return bool(value)
