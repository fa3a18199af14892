"""A pandas index, and the labels in it, as parts that the model file can hold."""

import contextlib
import datetime
import decimal
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.inputs.zones import as_zone, zone_name

_UNREADABLE = (TypeError, ValueError, NotImplementedError, ImportError)
# By tag: the type of a label, its parts, and the way back. A subclass comes before its base.
LABELS: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "missing": (type(pd.NA), str, lambda _: pd.NA),
    "timestamp": (datetime.datetime | np.datetime64, str, pd.Timestamp),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "time": (datetime.time, str, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta | np.timedelta64, lambda v: str(pd.Timedelta(v)), pd.Timedelta),
    "period": (pd.Period, lambda v: (v.ordinal, v.freqstr), lambda p: pd.Period(ordinal=p[0], freq=p[1])),
    "interval": (pd.Interval, lambda v: (v.left, v.right, v.closed), lambda parts: pd.Interval(*parts)),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "complex": (complex, str, complex),
    "uuid": (uuid.UUID, str, uuid.UUID),
}


def index_parts(index: "pd.Index[Any]") -> tuple[str, tuple[Any, ...]]:
    """Its kind, and what makes it up."""
    if isinstance(index, pd.MultiIndex):
        return "multi", tuple(index.get_level_values(level) for level in range(index.nlevels))
    if isinstance(index, pd.RangeIndex):
        return "range", (index.start, index.stop, index.step)
    if isinstance(index, pd.CategoricalIndex):
        return "categorical", (np.asarray(index.codes), index.categories, index.ordered)
    if isinstance(index, pd.IntervalIndex):
        return "interval", (index.left, index.right, index.closed)
    if isinstance(index, pd.PeriodIndex):
        return "period", (index.asi8, index.freqstr)
    if isinstance(index, pd.DatetimeIndex):
        naive = index if index.tz is None else index.tz_convert(None)
        return "datetime", (naive.to_numpy(), index.tz and zone_name(index.tz), index.freqstr)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind != "O":
        return "array", (index.to_numpy(),)
    return "values", (tuple(index), str(index.dtype))


def _dates(instants: Any, zone: str | None, step: str | None) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(instants)
    index = index.tz_localize("UTC").tz_convert(as_zone(zone)) if zone else index
    with contextlib.suppress(*_UNREADABLE):  # the text of a step lacks its holidays
        index = pd.DatetimeIndex(index, freq=step)
    return index


def _values(values: tuple[Any, ...], dtype: str) -> "pd.Index[Any]":
    index = pd.Index(list(values), object, tupleize_cols=False)
    if dtype != "str" or pd.__version__ >= "3":
        with contextlib.suppress(*_UNREADABLE):  # pandas cannot read back the name of every type
            return index.astype(dtype)
    return index


def index_from(kind: str, parts: tuple[Any, ...]) -> "pd.Index[Any]":
    """The index that `index_parts` took apart."""
    builders: dict[str, Any] = {
        "multi": lambda *levels: pd.MultiIndex.from_arrays(levels),
        "range": pd.RangeIndex,
        "categorical": lambda *parts: pd.CategoricalIndex(pd.Categorical.from_codes(*parts)),
        "interval": pd.IntervalIndex.from_arrays,
        "period": lambda ordinals, step: pd.PeriodIndex.from_ordinals(ordinals, freq=step),
        "array": pd.Index,
        "values": _values,
        "datetime": _dates,
    }
    return builders[kind](*parts)
