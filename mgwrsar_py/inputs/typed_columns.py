"""Read a column that a formula uses, so that a row's value never depends on the rows beside it.

`read_first` decides the column's type from all of the fit's rows. `read_again` applies that type to new rows.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.formula.column_type import ColumnType
from mgwrsar_py.formula.labels import LOGICAL, Column, Labels, to_labels
from mgwrsar_py.inputs.columns import read_column
from mgwrsar_py.inputs.readings import only_reading
from mgwrsar_py.inputs.times import is_temporal, read_times

Typed = tuple[Column, ColumnType]
_EXACT_INTEGERS = 2**53  # from here on, doubles merge neighbouring integers


def _is_categorical(series: "pd.Series[Any]") -> bool:
    return isinstance(series.dtype, pd.CategoricalDtype)


def _as_factor(labels: Labels) -> Typed:
    """Return the labels with the type of a factor that has their levels."""
    return labels, ColumnType("labels", levels=labels.levels)


def read_first(series: "pd.Series[Any]", name: str, as_labels: bool) -> Typed:
    """Return a column of the fit's data, and its type.

    `as_labels` says that the formula makes a factor of it.
    """
    if is_temporal(series) and not _is_categorical(series):
        return read_times(series, name)
    column = read_column(series, name)
    if not isinstance(column, Labels):
        too_large = as_labels and (np.abs(column) >= _EXACT_INTEGERS).any()
        if too_large and pd.api.types.infer_dtype(series) == "integer":
            reason = f"{name} holds integers too large for a double."
            return _as_factor(replace(to_labels(series.astype(object)), misreading=reason))
        return column, ColumnType()
    if column.misreading and not as_labels and (reading := only_reading(series, name, dates=True)):
        column, found = read_first(reading.values, name, as_labels)
        return column, replace(found, reading=reading.how)
    return _as_factor(column)


def _levels_of_numbers(series: "pd.Series[Any]", name: str, levels: tuple[str, ...]) -> "pd.Series[Any]":
    """Return the column with each number replaced by the one level that it can stand for.

    A file of a few new rows is easily read so that a code such as 01 becomes the number 1.
    """
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
    spelt = {}
    for value in series.dropna().unique():
        matches = [levels[k] for k in np.flatnonzero(numbers == value)]
        if len(matches) > 1 and abs(value) < _EXACT_INTEGERS:
            raise MgwrsarError(
                f"{name} was text in the fit, and its number {value} could be any of {listing(matches)}. "
                "Read it as text, as with dtype=str."
            )
        spelt[value] = matches[0] if len(matches) == 1 and abs(value) < _EXACT_INTEGERS else value
    return series.astype(object).map(spelt, na_action="ignore").astype(object)


def _new_labels(series: "pd.Series[Any]", name: str, known: ColumnType) -> Typed:
    """Return new rows of a column that held labels in the fit, and its type with any new levels."""
    if known.levels == LOGICAL:
        column = read_column(series, name)  # 0 and 1 serve as well
        if isinstance(column, Labels) and {level.upper() for level in column.levels} <= set(LOGICAL):
            column = replace(column, levels=tuple(map(str.upper, column.levels))).with_levels(LOGICAL)
        return column, known
    if series.dtype.kind in "iuf" and series.abs().max() < _EXACT_INTEGERS:
        series = _levels_of_numbers(series, name, known.levels)
    if _is_categorical(series):
        labels = read_column(series, name)
        assert isinstance(labels, Labels)
    else:
        labels = to_labels(series.astype(object))
    return labels, replace(known, levels=tuple(dict.fromkeys((*known.levels, *labels.levels))))


def _new_numbers(series: "pd.Series[Any]", name: str, known: ColumnType, as_labels: bool) -> Typed:
    """Return new rows of a column that held numbers in the fit, and its type."""
    if is_temporal(series):
        return read_times(series, name, known)  # which refuses them
    column = read_column(series, name)
    if not isinstance(column, Labels):
        return column, known
    if column.levels == LOGICAL:
        return np.where(column.codes < 0, np.nan, column.codes), known
    if as_labels:
        return column, known
    reading = only_reading(series, name, dates=False, known=known.reading)
    if reading is None:
        raise MgwrsarError(
            column.misreading
            or f"{name} was numeric in the fit, but now holds labels, as {column.levels[0]!r}. Give numbers."
        )
    return reading.values.to_numpy(float, copy=True), replace(known, reading=reading.how)


def _new_times(series: "pd.Series[Any]", name: str, known: ColumnType) -> Typed:
    """Return new rows of a column that held dates or durations in the fit, and its type."""
    if series.dtype.kind not in "iuf":
        return read_times(series, name, known)
    days: Floats = np.array(series.to_numpy(dtype=float, na_value=np.nan))
    if known.kind == "dates" and not np.isnan(days).all():
        warn(
            f"{name} held dates in the fit, so numbers such as {np.nanmin(days):.15g} count as days since "
            "1970. If they mean something else, convert them with pd.to_datetime."
        )
    return days, known


def read_again(series: "pd.Series[Any]", name: str, known: ColumnType, as_labels: bool) -> Typed:
    """Return new rows of a column under the fit's type, `known`, and that type with whatever
    they add to it.
    """
    if known.kind == "labels":
        return _new_labels(series, name, known)
    if _is_categorical(series):
        series = series.astype(object)
    if known.kind == "quantities":
        return read_first(series, name, as_labels)[0], known
    if known.kind == "numbers":
        return _new_numbers(series, name, known, as_labels)
    return _new_times(series, name, known)
