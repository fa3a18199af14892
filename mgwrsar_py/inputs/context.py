"""What a result needs beyond arrays: labels, the coding of the formula, and the call."""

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
    """A column of few distinct values: those in order, and each row's number among them, or -1."""

    values: "pd.Index[Any]"
    codes: Ints

    def as_index(self) -> "pd.Index[Any]":
        """One value a row."""
        return pd.CategoricalIndex(pd.Categorical.from_codes(self.codes, self.values))


@dataclass(frozen=True)
class Context:
    """The complete rows of the user's table, and how they were read.

    `positions` are their places in that table. `names` and `terms` have one entry a
    coefficient. `lag_recipe` is `h_w` and `kernel_w`. `sites` has the levels, but no rows. A model in
    Huang's form has a `time_unit`: the length in which its τ counts time. `others` are the table's columns
    that could group the rows, and `table_rows` counts its incomplete rows too. `identifiers` are all its
    columns of text or whole numbers. They may hold names and addresses, so are never saved.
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
