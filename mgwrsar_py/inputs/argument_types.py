"""The types of public arguments."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray


class ColumnarTable(Protocol):
    """A Polars or Arrow table."""

    def to_pandas(self) -> pd.DataFrame: ...


class PartitionedTable(Protocol):
    """A Dask DataFrame."""

    @property
    def npartitions(self) -> int: ...


class Grid(Protocol):
    """An xarray Dataset."""

    @property
    def coords(self) -> Any: ...


class SparseMatrix(Protocol):
    """A SciPy sparse array or matrix."""

    def tocsr(self) -> Any: ...


class SpatialWeights(Protocol):
    """A libpysal `W` or `Graph`."""

    @property
    def sparse(self) -> SparseMatrix: ...


TableLike: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | ColumnarTable
Column: TypeAlias = str | pd.Series | ArrayLike
"""A column's name, or one value a row."""
Coordinates: TypeAlias = Sequence[str] | pd.DataFrame | pd.Series | ColumnarTable | ArrayLike
"""Two column names, an n × 2 array or frame, or a geometry."""
Names: TypeAlias = str | Sequence[str]
Length: TypeAlias = float | datetime.timedelta | np.timedelta64 | str
"""A distance, a number of neighbours, or a duration."""
Lengths: TypeAlias = Length | Sequence[Length | None] | NDArray[Any] | pd.Series
Moment: TypeAlias = float | datetime.date | np.datetime64 | pd.Period | str
Options: TypeAlias = Mapping[str, Any]
Weights: TypeAlias = SparseMatrix | SpatialWeights | pd.DataFrame | ArrayLike
Correction: TypeAlias = Literal["simultaneous", "da_silva", "BH", "BY", "spatial_BY"]
PredictionMethod: TypeAlias = Literal["TP", "model", "tWtp_model", "shepard", "kernel"]
ModelName: TypeAlias = Literal[
    "OLS",
    "GWR",
    "MGWR",
    "SAR",
    "MGWRSAR_0_0_kv",
    "MGWRSAR_0_kc_kv",
    "MGWRSAR_1_0_kv",
    "MGWRSAR_1_kc_kv",
    "MGWRSAR_1_kc_0",
    "GWR_glm",
    "GWR_glmboost",
    "GWR_gamboost_linearized",
]
