"""Turn the record of a fit into JSON and a list of plain arrays, and back.

Decoding builds only the types that are named here, so a file cannot run code, as a pickle can.
"""

import contextlib
import dataclasses
import datetime
import decimal
import math
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Array
from mgwrsar_py.core.estimate import Estimate, Inference, Sweep
from mgwrsar_py.core.problem import Options, Plan, Problem, Quirks, Stages, Validation
from mgwrsar_py.core.units import TermColumns
from mgwrsar_py.engine.tiles.workers import Workers
from mgwrsar_py.engine.weights.given_distance import GivenDistance
from mgwrsar_py.engine.weights.kernel import Axis, Bandwidth, Kernel
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.formula.column_type import ColumnType
from mgwrsar_py.formula.design import Coding
from mgwrsar_py.formula.labels import Labels
from mgwrsar_py.formula.values import Vector
from mgwrsar_py.gp.layers import Curve, Layer, Posterior, Trend
from mgwrsar_py.inputs.calls import Call
from mgwrsar_py.inputs.context import Categories, Context, Shapes
from mgwrsar_py.inputs.places import Placing, Sites
from mgwrsar_py.inputs.zones import as_zone, zone_name
from mgwrsar_py.record import Record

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
# The tags, and the fields of these classes, are the file format.
_RECORDS: dict[str, Any] = {
    "record": Record,
    "problem": Problem,
    "options": Options,
    "quirks": Quirks,
    "workers": Workers,
    "kernel": Kernel,
    "distance": GivenDistance,
    "axis": Axis,
    "bandwidth": Bandwidth,
    "plan": Plan,
    "stages": Stages,
    "estimate": Estimate,
    "inference": Inference,
    "sweep": Sweep,
    "layer": Layer,
    "trend": Trend,
    "curve": Curve,
    "posterior": Posterior,
    "validation": Validation,
    "term": TermColumns,
    "context": Context,
    "call": Call,
    "categories": Categories,
    "coding": Coding,
    "labels": Labels,
    "vector": Vector,
    "placing": Placing,
    "sites": Sites,
    "clock": ColumnType,
    "shapes": Shapes,
}
_TAGS = {kind: tag for tag, kind in _RECORDS.items()}
# Fields that have another name in the file.
_NAMES_IN_FILE = {"scale_factor": "leniency", "misreading": "doubt"}
_NAMES_IN_CODE = {stored: name for name, stored in _NAMES_IN_FILE.items()}


def index_parts(index: "pd.Index[Any]") -> tuple[str, tuple[Any, ...]]:
    """Return the kind of a pandas index, and the parts from which it can be built again."""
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
    """Return an index of dates from its instants in UTC, its zone and its frequency."""
    index = pd.DatetimeIndex(instants)
    index = index.tz_localize("UTC").tz_convert(as_zone(zone)) if zone else index
    with contextlib.suppress(*_UNREADABLE):  # the text of a step lacks its holidays
        index = pd.DatetimeIndex(index, freq=step)
    return index


def _values(values: tuple[Any, ...], dtype: str) -> "pd.Index[Any]":
    """Return an index of any values, under its original type if pandas can restore that."""
    index = pd.Index(list(values), object, tupleize_cols=False)
    if dtype != "str" or pd.__version__ >= "3":
        with contextlib.suppress(*_UNREADABLE):  # pandas cannot read back the name of every type
            return index.astype(dtype)
    return index


def index_from(kind: str, parts: tuple[Any, ...]) -> "pd.Index[Any]":
    """Return the index that `index_parts` took apart."""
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


def encode(value: Any, arrays: list[Array]) -> Any:
    """Return a value in the types that JSON has.

    Each array in it is appended to `arrays`, and stands as its position.
    """
    value = value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufc" else value
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [encode(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"dict": encode(list(value.items()), arrays)}
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if type(value) in _TAGS:
        names = [field.name for field in dataclasses.fields(value) if field.metadata.get("saved", True)]
        fields = {_NAMES_IN_FILE.get(name, name): encode(getattr(value, name), arrays) for name in names}
        return {_TAGS[type(value)]: fields}
    if isinstance(value, pd.Index):
        return {"index": encode((*index_parts(value), tuple(value.names)), arrays)}
    if hasattr(value, "indptr"):
        return {"sparse": encode((value.data, value.indices, value.indptr), arrays)}
    for tag, (kind, parts, _) in LABELS.items():
        if isinstance(value, kind):
            return {tag: encode(parts(value), arrays)}
    raise MgwrsarError(
        f"A value of type {type(value).__name__} cannot be saved. Use plain labels in the data's index."
    )


def decode(value: Any, arrays: list[Array]) -> Any:
    """Return the value that `encode` wrote. Lists come back as tuples."""
    if isinstance(value, list):
        return tuple(decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag in _RECORDS:
        fields = {_NAMES_IN_CODE.get(name, name): decode(item, arrays) for name, item in content.items()}
        return _RECORDS[tag](**fields)
    content = decode(content, arrays)
    if tag == "index":
        index = index_from(*content[:2])
        index.names = content[2]
        return index
    if tag == "sparse":
        from scipy.sparse import csr_array

        matrix = csr_array(content, shape=(len(content[2]) - 1,) * 2)
        matrix.check_format(full_check=True)
        return matrix
    builders: dict[str, Any] = {"float": float, "dict": dict, "array": arrays.__getitem__}
    return LABELS[tag][2](content) if tag in LABELS else builders[tag](content)
