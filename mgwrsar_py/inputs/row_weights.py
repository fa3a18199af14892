"""`control["weights"]`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, listing
from mgwrsar_py.inputs.columns import read_numbers
from mgwrsar_py.inputs.places import columns_given, names_given
from mgwrsar_py.inputs.readings import without_blanks
from mgwrsar_py.inputs.table import Table


@dataclass(frozen=True)
class RowWeights:
    """One weight a row of the table, NaN where missing; and its column's name if it named one."""

    values: Floats
    name: str | None


def read_weights(table: Table, value: Any) -> RowWeights | None:
    """The weights, if there are any."""
    if value is None or value is False:
        return None
    columns = columns_given(table, value, "control['weights']")
    if len(columns) != 1:
        raise MgwrsarError(f"control['weights'] must be one column of numbers; received {len(columns)}.")
    name = (*names_given(value), None)[0]
    label = "control['weights']" + (f" (column {name!r})" if name else "")
    series = without_blanks(columns[0][0])
    if pd.api.types.infer_dtype(series) == "boolean":
        series = series.astype("boolean").astype("Float64")
    weights = read_numbers(series, label)
    if (weights < 0).any():
        raise MgwrsarError(
            f"{label} is negative in the rows labelled {listing(table.index[weights < 0])}. "
            "Correct or drop them."
        )
    return RowWeights(weights, name)
