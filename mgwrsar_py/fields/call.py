"""The data and the settings that a model was given."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from mgwrsar_py.arrays import Ints
from mgwrsar_py.formula.labels import LOGICAL, Column, Labels
from mgwrsar_py.record import Record

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _as_pandas(column: Column) -> Any:
    if not isinstance(column, Labels):
        return column
    if column.levels == LOGICAL:
        return column.codes == 1
    return pd.Categorical.from_codes(column.codes, list(column.levels), column.ordered)


def data(record: Record) -> pd.DataFrame:
    """Return the columns that the formula reads, at the fitted rows."""
    columns = {
        name: _as_pandas(column[record.estimate.rows]) for name, column in record.context.variables.items()
    }
    return pd.DataFrame(columns, record.index)


def lag_matrix(record: Record) -> "csr_array":
    """Return a copy of a lag model's spatial weights."""
    lag = record.problem.lag
    record.require(lag is not None, "W", "it has no spatial lag")
    assert lag is not None
    return lag.copy()


def fixed_vars(record: Record) -> list[str]:
    """Return the names of the columns that the call held constant."""
    problem = record.problem
    held = problem.constant[problem.constant < problem.design.shape[1]]
    return list(record.names(held)) if record.spec.takes_fixed_vars else []


def regressors(record: Record, columns: Ints) -> pd.DataFrame:
    """Return some columns of the design at the fitted rows. A spatial lag is the last column."""
    return record.frame(record.problem.regressors[record.estimate.rows], columns)
