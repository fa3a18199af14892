"""What a model estimated: its coefficients, and the rows at which the fit had trouble."""

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.inference.standard_errors import standard_errors
from mgwrsar_py.record import Record


def varying_table(record: Record, field: str, errors: bool = False) -> pd.DataFrame:
    """Return the varying coefficients, or their standard errors, by fitted row."""
    record.require(len(record.local_columns), field, "every coefficient is constant; see Betac")
    values = standard_errors(record) if errors else record.estimate.coefficients
    return record.frame(values, record.local_columns)


def constant_table(record: Record, field: str, errors: bool = False) -> "pd.Series[float]":
    """Return the constant coefficients, or their standard errors, by name."""
    columns = record.problem.constant
    record.require(len(columns), field, "no coefficient is held constant; see Betav and fixed_vars")
    values = standard_errors(record) if errors else record.estimate.coefficients
    return pd.Series(values[0, columns], record.names(columns), name=field)


def by_coefficient(record: Record, values: Floats) -> "pd.DataFrame | pd.Series[float]":
    """Label one value for each row and coefficient. As in statsmodels, a global model gives a Series."""
    table = record.frame(values)
    return table if len(record.local_columns) else table.iloc[0].rename(None)


def robust_weights(record: Record) -> "pd.Series[float]":
    """Return the weight that a robust fit gave each row."""
    found = record.estimate.robust_weights
    record.require(found is not None, "robust_weights", "see control['robust']")
    assert found is not None
    return record.series(found, "robust_weights")


def separated_positions(record: Record) -> Ints:
    """Return the positions of a GLM's windows whose likelihood has no finite optimum."""
    record.require(
        record.spec.gaussian_form or record.problem.options.family != "gaussian",
        "separated_idx",
        "it belongs to GLMs",
    )
    return np.flatnonzero(record.estimate.separated if record.estimate.separated is not None else [])
