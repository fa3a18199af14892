"""Read one column of the user's table as numbers or as labels, and notice numbers or dates that
came as text.
"""

import decimal
import numbers
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Array, Floats
from mgwrsar_py.errors import MgwrsarError, listing
from mgwrsar_py.formula.labels import LOGICAL, Column, Labels, to_labels
from mgwrsar_py.inputs.readings import only_reading, without_blanks
from mgwrsar_py.inputs.spelling import is_missing

_NUMBER_LIKE = re.compile(
    r"[(']?[-+−–]?[$€£¥]? ?-?[.,]?\d[\d\s.,'’_]*([eE][-+]?\d+)? ?([%$€£¥]|[A-Z]{3})?[-)]?"
)
_DATE_LIKE = re.compile(r"\d{1,4}[-/.](\d{1,2}|[A-Za-z]{3})[-/.]\d{1,4}([ T].*)?")
_LARGEST = 1e100  # squared distances must not overflow


def _misreading(labels: Labels, name: str) -> str:
    """Return a message with the likely cause, if most labels look like numbers or dates, and else an empty
    string.
    """
    levels = [level for level in labels.levels if not is_missing(level)]
    if 2 * sum(bool(_DATE_LIKE.fullmatch(level)) for level in levels) > len(levels):
        return (
            f"{name} holds dates as text, such as {levels[0]!r}. Convert it with pd.to_datetime, "
            "or write factor() around it if each date is a category."
        )
    numeric = [level for level in levels if _NUMBER_LIKE.fullmatch(level) or level.lower() == "inf"]
    if 2 * len(numeric) <= len(levels):
        return ""
    odd = [level for level in labels.levels if pd.isna(pd.to_numeric(level, errors="coerce"))][:200]
    if any("," in level for level in odd):
        cause = "a decimal comma or a thousands separator: pass decimal= or thousands= to read_csv"
    elif any(_NUMBER_LIKE.fullmatch(level) for level in odd):
        cause = "a thousands separator or a unit: pass thousands= to read_csv, or strip it"
    elif odd:
        cause = "a marker for missing values, or a stray row: pass na_values= to read_csv"
    else:
        cause = "codes, or a mark that may be for decimals or for thousands: convert it with pd.to_numeric"
    return (
        f"{name} holds numbers as text, such as {listing(odd or numeric, 3)}. The likely cause is "
        f"{cause}. If they are category codes, write factor() around it."
    )


def read_column(series: "pd.Series[Any]", name: str) -> Column:
    """Return a copy of the column, as labels or as floats with NaN where a value is missing."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        labels = to_labels(series.astype(object), dtype.categories)
        return replace(labels, ordered=bool(dtype.ordered))
    if dtype.kind in "iuf":
        return np.array(series.to_numpy(dtype=float, na_value=np.nan))
    try:
        return _read_objects(without_blanks(series).to_numpy(dtype=object, na_value=None), name)
    except OverflowError as error:
        raise MgwrsarError(f"{name} holds a number too large for a double. Correct or drop it.") from error


def _read_objects(values: Array, name: str) -> Column:
    """Return a column of Python objects as logicals, numbers or labels, by the types of its values."""
    kinds = set(map(type, values[pd.notna(values)]))
    if kinds and kinds <= {bool, np.bool_}:
        return to_labels(values, LOGICAL)
    if all(issubclass(kind, numbers.Real | decimal.Decimal) for kind in kinds):
        return np.where(pd.notna(values), values, np.nan).astype(float)
    if not all(issubclass(kind, str | numbers.Real) for kind in kinds):
        found = listing(sorted(kind.__name__ for kind in kinds))
        raise MgwrsarError(f"{name} holds values of type {found}. Give numbers, text or logicals.")
    labels = to_labels(values)
    return replace(labels, misreading=_misreading(labels, name))


def numbers_and_reading(series: "pd.Series[Any]", name: str, known: str = "") -> tuple[Floats, str]:
    """Return a column that must hold finite numbers, and a description of how any text in it was read.

    For new rows, `known` is the description that the fit's column had.
    """
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    column = read_column(series, name)
    if isinstance(column, Labels):
        reading = only_reading(series, name, dates=False, known=known)
        if reading is None:
            raise MgwrsarError(
                column.misreading or f"{name} must be numbers; it holds {listing(column.levels, 3)}."
            )
        column = reading.values.to_numpy(float, copy=True)
        known = reading.how
    if (huge := np.abs(column) > _LARGEST).any():
        fault = "infinite" if np.isinf(column).any() else f"beyond {_LARGEST:g}"
        rows = listing(series.index[huge])
        raise MgwrsarError(f"{name} is {fault} in the rows labelled {rows}. Correct or drop them.")
    return column, known


def read_numbers(series: "pd.Series[Any]", name: str) -> Floats:
    """Return a column that must hold finite numbers, with NaN where one is missing."""
    return numbers_and_reading(series, name)[0]
