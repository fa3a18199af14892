"""Find the table's columns that could name or group its rows.

Results use them to summarise or validate by region.
"""

from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags
from mgwrsar_py.inputs.context import Categories
from mgwrsar_py.inputs.table import Table

_MOST_GROUPS = 5000
_KINDS = ("string", "integer", "floating", "boolean", "datetime64", "date", "period", "interval")


def _distinct_count(values: Any) -> int:
    """Return the number of distinct values, not counting missing ones."""
    if values.dtype.name == "float64":  # sorting numbers is several times faster than hashing them
        return int(np.count_nonzero(~np.isnan(np.unique(values))))
    return int(pd.Series(values).nunique())


def _as_groups(column: "pd.Series[Any]") -> Categories | None:
    """Return the column as groups, or None if it is more like names or measurements.

    A column of groups has at least two values, and at least two rows for each on average.
    """
    most = min(len(column) // 2, _MOST_GROUPS)
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    kind = pd.api.types.infer_dtype(column.cat.categories if is_categorical else column)
    if kind not in _KINDS or _distinct_count(column.array[: 2 * most]) > most:
        return None
    is_plain = column.dtype in ("float64", "int64")  # others lose their special type through a list
    codes, values = pd.factorize(column.to_numpy() if is_plain else column, sort=True)
    if not 2 <= len(values) <= most:
        return None
    return Categories(pd.Index(values if is_plain else list(values)), codes.astype("int16"))


def labelling_columns(table: Table, keep: Flags) -> tuple[dict[str, Categories], dict[str, "pd.Index[Any]"]]:
    """Return the table's columns that could label the fitted rows.

    The first dict has those that could group them. The second has copies of all that hold text or whole
    numbers.
    """
    groups = {}
    identifiers = {}
    keeps_all = keep.all()
    for position, name in enumerate(table.names):
        if table.names.count(name) > 1 or not table.is_ordinary(position):
            continue
        column = table.column_at(position) if keeps_all else table.column_at(position)[keep]
        if (found := _as_groups(column)) is not None:
            groups[name] = found
        if column.dtype.kind in "iuOU":
            identifiers[name] = pd.Index(column.array, copy=True, tupleize_cols=False)
    return groups, identifiers
