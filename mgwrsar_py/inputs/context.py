"""What a result needs beside its arrays: the labels of its rows and terms, and how its data were read."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mgwrsar_py.arrays import Array, Ints
from mgwrsar_py.formula.design import Coding
from mgwrsar_py.formula.labels import Column
from mgwrsar_py.inputs.calls import Call
from mgwrsar_py.inputs.places import Placing, Sites


@dataclass(frozen=True)
class Shapes:
    """The rows' geometries as well-known binary, end to end, with their CRS.

    `without_data` is one more geometry in that form: all the shapes that have no complete row.
    """

    name: str
    crs: str | None
    data: Array
    ends: Ints
    without_data: Array | None = None

    def blobs(self, rows: Ints) -> list[bytes | None]:
        """Return the geometries of some rows in well-known binary, with None where a row has none."""
        starts = [0, *self.ends[:-1]]
        return [self.data[starts[row] : self.ends[row]].tobytes() or None for row in rows]


@dataclass(frozen=True)
class Categories:
    """A column with few distinct values.

    `values` lists them, and `codes` is each row's position there, or -1.
    """

    values: "pd.Index[Any]"
    codes: Ints

    def as_index(self) -> "pd.Index[Any]":
        """Return the value of each row."""
        return pd.CategoricalIndex(pd.Categorical.from_codes(self.codes, self.values))


@dataclass(frozen=True)
class Context:
    """The labels of the complete rows of the user's table, and how those rows were read.

    Attributes:
        index: The rows' labels in the table.
        positions: Their positions in it.
        variables: The columns that the formula reads.
        coding: How those columns became the design.
        placing: How the places and times were given.
        shapes: The rows' geometries, if the table had any.
        names: The name of each coefficient.
        terms: The term to which each coefficient belongs.
        kind: The model's `Type`: `GD`, `T` or `GDT`.
        kernels: The names of the kernels, as the user wrote them.
        lag_recipe: `h_w` and `kernel_w`, from which the spatial weights of new rows are built.
        sites: The levels of `control['site']` and its column's name, without the rows.
        weights_name: The column that held the weights.
        time_unit: For a model in Huang's form, the length in which its τ counts time.
        call: The call that made the fit, so that it can be made again.
        others: The table's columns that could group the rows.
        table_rows: The number of rows in the table, incomplete ones included.
        identifiers: All of the table's columns of text or whole numbers. They may hold names and
            addresses, so they are never saved.
    """

    index: "pd.Index[Any]"
    positions: Ints
    variables: dict[str, Column]
    coding: Coding
    placing: Placing
    shapes: Shapes | None
    names: tuple[str, ...]
    terms: tuple[str, ...]
    kind: str
    kernels: tuple[str, ...]
    lag_recipe: tuple[float | None, str] = (None, "rectangle")
    sites: Sites | None = None
    weights_name: str | None = None
    time_unit: float | None = None
    call: Call | None = None
    others: dict[str, Categories] = field(default_factory=dict)
    table_rows: int | None = None
    identifiers: dict[str, "pd.Index[Any]"] = field(default_factory=dict, metadata={"saved": False})
