"""The table's columns that could name or group its rows, for tables and folds by region or kind."""

from typing import Any

import pandas as pd

from mgwrsar_py.arrays import Flags
from mgwrsar_py.inputs.context import Categories
from mgwrsar_py.inputs.table import Table

_MOST_GROUPS = 5000
_KINDS = ("string", "integer", "floating", "boolean", "datetime64", "date", "period", "interval")


def grouping_columns(table: Table, keep: Flags) -> dict[str, Categories]:
    """Those with two values or more, and at least two rows for each. Names and measurements are left out."""
    found = {}
    most = min(int(keep.sum()) // 2, _MOST_GROUPS)
    for position, name in enumerate(table.names):
        if table.names.count(name) > 1 or not table.is_ordinary(position):
            continue
        column = table.column_at(position)[keep]
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        kind = pd.api.types.infer_dtype(column.cat.categories if is_categorical else column)
        if kind in _KINDS and column.iloc[: 2 * most].nunique() <= most:
            codes, values = pd.factorize(column, sort=True)
            if 2 <= len(values) <= most:
                found[name] = Categories(pd.Index(list(values)), codes.astype("int16"))
    return found


def identifier_columns(table: Table, keep: Flags) -> dict[str, "pd.Index[Any]"]:
    """Copies of those that are not measurements, on the rows of the fit."""
    found = {}
    for position, name in enumerate(table.names):
        if table.names.count(name) == 1 and table.is_ordinary(position):
            column = table.column_at(position)
            if column.dtype.kind in "iuOU":
                found[name] = pd.Index(column[keep].array, tupleize_cols=False)
    return found
