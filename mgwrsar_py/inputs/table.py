"""One view of the user's table, whether it comes from pandas, GeoPandas, Polars or Arrow, or is a dict."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.caching import cached_property
from mgwrsar_py.errors import MgwrsarError, listing, unknown

_ORDINARY_TYPES = re.compile(
    r"u?int(8|16|32|64)|float(32|64)|double|bool|(large_)?string|categorical|enum|dictionary"
)


def _polars_column(data: Any, position: int) -> "pd.Series[Any]":
    """Return one column of a Polars table as a pandas Series, without rounding its integers."""
    column = data.to_series(position)
    is_whole = column.dtype.is_integer()
    if not (is_whole and (column.null_count() or "128" in str(column.dtype))):
        with contextlib.suppress(ImportError):  # Polars converts through pyarrow, which may be absent
            return column.to_pandas()
    return pd.Series(column.to_list(), dtype=object)  # as floats, large integers would merge


class _Columnar:
    """A Polars or Arrow table. A column is converted only when it is used, since pandas lacks some types."""

    def __init__(self, data: Any) -> None:
        self._data = data
        self.index = pd.RangeIndex(len(data))
        self.names = list(data.column_names if hasattr(data, "column_names") else data.columns)
        described = (getattr(data.schema, "pandas_metadata", None) or {}).get("index_columns", [])
        in_index = [name for name in described if name in self.names]
        if described and len(index := data.select(in_index).to_pandas().index) == len(data):
            self.index = index
        self.positions = [k for k, name in enumerate(self.names) if name not in in_index]

    def is_ordinary(self, position: int) -> bool:
        """Say whether the column at that position holds text, categories or plain numbers."""
        types = self._data.dtypes if hasattr(self._data, "to_series") else self._data.schema.types
        return bool(_ORDINARY_TYPES.match(str(types[position]).lower()))

    def column(self, position: int) -> "pd.Series[Any]":
        """Return the column at that position as a pandas Series.

        Polars and Arrow use dictionaries only to store text, so their order must not choose a factor's
        contrasts.
        """
        if hasattr(self._data, "to_series"):
            values = _polars_column(self._data, position)
        else:
            one = self._data.select([position])
            values = one.to_pandas(ignore_metadata=True, integer_object_nulls=True).iloc[:, 0]
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.cat.as_unordered() if values.cat.ordered else values.astype(object)
        return values.set_axis(self.index).rename(self.names[position])


def _plain(name: object) -> str:
    """Return a column's name without stray spaces or a byte-order mark."""
    return str(name).strip().lstrip("\ufeff")


def is_grid(value: Any) -> bool:
    """Say whether the value is an xarray Dataset or DataArray."""
    return hasattr(type(value), "coords") and hasattr(type(value), "dims")


def is_partitioned(data: Any) -> bool:
    """Say whether the data are a Dask DataFrame."""
    return hasattr(type(data), "npartitions") and hasattr(data, "columns")


def claimed(frame: Any) -> Any:
    """Return the Dask DataFrame with a selection of all its columns that Dask's optimiser can see.

    Without one it runs a merge twice, for different columns, and the two may order their rows differently.
    A selection in the same order would be optimised away.
    """
    return frame[list(frame.columns)[::-1]] if frame.columns.is_unique else frame


class Table:
    """A read-only view of a table. `role` is the argument that it came in, which messages name.

    The names of columns are matched without stray spaces.
    """

    def __init__(self, data: Any, role: str = "data") -> None:
        self.role = role
        if is_partitioned(data):
            raise MgwrsarError(
                f"{role} is a Dask DataFrame, which only MGWRSAR and search_bandwidths take, and a result's "
                f"predict and coefficients_at. Pass {role}.compute()."
            )
        if is_grid(data):
            raise MgwrsarError(
                f"{role} is a grid, where this call takes a table. Pass {role}.to_dataframe()."
            )
        self._columnar = _Columnar(data) if hasattr(data, "to_pandas") and hasattr(data, "schema") else None
        if self._columnar is not None:
            names = [self._columnar.names[k] for k in self._columnar.positions]
            data = pd.DataFrame(np.zeros((len(data), len(names)), bool), self._columnar.index, names)
        elif isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
            try:
                data = pd.DataFrame(data)
            except ValueError as error:
                raise MgwrsarError(f"{role} is not a table: {error}.") from error
        if not isinstance(data, pd.DataFrame):
            raise MgwrsarError(
                f"{role} must be a table (pandas, GeoPandas, Polars, Arrow, or a dict of columns); "
                f"received {type(data).__name__}."
            )
        self._frame = data
        self.index = data.index
        self.names = [_plain(name) for name in data.columns]

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: str) -> bool:
        return _plain(name) in self.names

    @property
    def geometry(self) -> Any:
        """The active geometry column of a GeoDataFrame, or None."""
        return getattr(self._frame, "geometry", None) if hasattr(type(self._frame), "crs") else None

    def is_ordinary(self, position: int) -> bool:
        """Say whether the column at that position is sure to convert to pandas, and is not a geometry."""
        if self._columnar is None:
            return self.column_at(position).dtype.name != "geometry"
        return self._columnar.is_ordinary(self._columnar.positions[position])

    @cached_property
    def _columns(self) -> list["pd.Series[Any]"]:
        return [column for _, column in self._frame.items()]

    def column_at(self, position: int) -> "pd.Series[Any]":
        """Return the column at that position."""
        if self._columnar is None:
            return self._columns[position]
        return self._columnar.column(self._columnar.positions[position])

    @property
    def frame(self) -> pd.DataFrame:
        """The whole table in pandas."""
        if self._columnar is None:
            return self._frame
        return pd.concat([self.column_at(k) for k in range(len(self.names))], axis=1)

    def column(self, name: str) -> "pd.Series[Any]":
        """Return the column of that name, of which there must be exactly one."""
        if name not in self:
            error = unknown(f"column of {self.role}:", name, self.names)
            if len(self.names) == 1 or any(known.startswith("Unnamed: 1") for known in self.names):
                hint = "The file may have been read with the wrong separator, encoding or header row."
                raise MgwrsarError(f"{error} {hint}")
            raise error
        if self.names.count(_plain(name)) > 1:
            raise MgwrsarError(f"{self.role} has more than one column named {name!r}. Rename them.")
        return self.column_at(self.names.index(_plain(name)))

    def align(self, values: Any, argument: str) -> Any:
        """Return values that were given beside the table as a pandas object, in the order of the table's
        rows.

        A pandas object is matched by its labels, and anything else by position.
        """
        if not isinstance(values, pd.Series | pd.DataFrame):
            values = as_pandas(values, argument)
            if len(values) == len(self):
                return values.set_axis(self.index)
        if len(values) != len(self):
            raise MgwrsarError(
                f"{argument} has length {len(values)}, but {self.role} has {len(self)} rows. "
                "Give one value a row, or name a column."
            )
        if values.index.equals(self.index):
            return values
        if values.index.is_unique and self.index.is_unique and self.index.isin(values.index).all():
            return values.loc[self.index]
        raise MgwrsarError(
            f"{argument} has an index ({listing(values.index[:4])}, ...) that cannot be matched to "
            f"that of {self.role}. Give it the same labels, or pass .to_numpy() to match by position."
        )


def as_pandas(values: Any, argument: str) -> Any:
    """Return an array, a list or another library's column as a Series or a DataFrame."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values
    try:
        if hasattr(values, "to_pandas"):
            return values.to_pandas()
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        dimensions = 2 if isinstance(values, Mapping) else np.ndim(values)
        if dimensions in (1, 2):
            return pd.Series(values) if dimensions == 1 else pd.DataFrame(values)
    except (ValueError, TypeError) as error:
        raise MgwrsarError(f"{argument} is not a rectangular array: {error}") from error
    raise MgwrsarError(f"{argument} must name columns or hold one value a row; received {values!r:.80}.")
