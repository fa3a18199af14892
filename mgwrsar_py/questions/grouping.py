"""The `by` and the `weights` of a question, and the parts in which a large table or a grid is read."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, held_warnings, warn
from mgwrsar_py.grids.decoding import decoded
from mgwrsar_py.inference.groups import groups_of
from mgwrsar_py.inputs.columns import read_numbers
from mgwrsar_py.inputs.table import Table, claimed, is_grid, is_partitioned
from mgwrsar_py.predict.grids import over_grid
from mgwrsar_py.record import Record

_KIND_LETTERS = 30
ALL = "all"  # the label of the single group
# Takes a table, the coordinates if they are not in it, and the `by` and the `weights` for it.
Visit = Callable[[Any, Any, Any, Any], None]


def is_by_row(by: Any) -> bool:
    """Say whether `by` asks for one answer for each row."""
    return by is None or by is False


def _beside(table: Table, value: Any, name: str) -> "pd.Series[Any]":
    """Return the column of the table that `value` names, or the values themselves, matched to its rows."""
    column = table.column(value) if isinstance(value, str) else table.align(value, name)
    if column.ndim != 1:
        raise MgwrsarError(f"{name} must name a column, or hold one value for each row.")
    return column


def labels_of(record: Record, data: Any, by: Any) -> "pd.Series[Any]":
    """Return one label for each row of the table, or of the fit if there is no table."""
    if by is True:
        size = len(record.index if data is None else Table(data))
        return pd.Series(pd.Categorical.from_codes(np.zeros(size, int), [ALL]))
    if data is not None:
        return _beside(Table(data, "the table"), by, "by")
    codes, groups = groups_of(record, by)
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(list(groups), tupleize_cols=False)))


def weights_of(data: Any, weights: Any) -> Floats:
    """Return one weight for each row of the table: 1 by default, and NaN where it is missing."""
    table = Table(data, "the table")
    if weights is None or (np.isscalar(weights) and not isinstance(weights, str)):
        weights = np.full(len(table), 1 if weights is None else weights)
    column = _beside(table, weights, "weights")
    values = read_numbers(column.astype(float) if column.dtype == bool else column, "weights")
    if (values < 0).any():
        raise MgwrsarError(f"weights cannot be negative, but {(values < 0).sum()} are.")
    return values


def _over_cells(record: Record, grid: Any, by: Any, weights: Any, visit: Visit) -> None:
    """Call `visit` on each block of a grid's cells.

    `by` and `weights` may be variables of the grid, or grids themselves.
    """
    grid = decoded(grid)
    given = {"by": by, "weights": weights}
    for role, value in given.items():
        if is_grid(value):
            if not all(value.indexes[dim].equals(grid.indexes.get(dim)) for dim in value.indexes):
                raise MgwrsarError(
                    f"{role} must have the same cells as the grid. Use reindex_like or interp_like."
                )
            grid = grid.assign({f"the {role}": value.variable})
            given[role] = f"the {role}"
        elif not (value is None or np.isscalar(value)):
            raise MgwrsarError(f"With a grid, {role} must name one of its variables, or be a DataArray.")

    def work(_: Record, cells: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
        visit(cells, places if places.shape[1] else None, given["by"], given["weights"])
        return pd.DataFrame({"done": np.ones(len(cells))})

    names = [value for value in given.values() if isinstance(value, str)]
    done = over_grid(record, grid, work, ["done"], None, None, True, names)["done"]
    done.sum().compute(scheduler="synchronous")  # one chunk after another, in this process


def over_parts(record: Record, data: Any, by: Any, weights: Any, visit: Visit) -> None:
    """Call `visit` on a table, on each partition of a Dask DataFrame, or on each block of a grid's cells."""
    if not (is_grid(data) or is_partitioned(data)):
        return visit(data, None, by, weights)
    if is_by_row(by):
        raise MgwrsarError(
            "A grid or a Dask DataFrame is summed by=True, or by a column. For its rows, use predict."
        )
    if record.problem.lag is not None:
        raise MgwrsarError(
            "Under a spatial lag, each prediction depends on all new rows. Pass a table in memory."
        )
    with held_warnings() as messages:
        if is_grid(data):
            _over_cells(record, data, by, weights, visit)
        elif not all(value is None or np.isscalar(value) for value in (by, weights)):
            raise MgwrsarError("With a Dask DataFrame, by and weights must name its columns.")
        else:
            for partition in claimed(data).partitions:
                visit(partition.compute()[list(data.columns)], None, by, weights)
    # The parts' warnings differ only in their figures, so the first of each kind stands for all.
    kinds = {"".join(filter(str.isalpha, message))[:_KIND_LETTERS]: message for message in reversed(messages)}
    for message in kinds.values():
        warn(message if message.startswith("In one") else f"In one part: {message}")
