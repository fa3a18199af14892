"""How well a model fits, and how many parameters it spent."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import SIZE_LIMIT, Floats, Ints
from mgwrsar_py.core.criteria import Criteria, SumsOfSquares, cross_validation_error, deviances, loglik
from mgwrsar_py.engine.threads import serial_blas, slices
from mgwrsar_py.errors import warn
from mgwrsar_py.formula.names import name_dict
from mgwrsar_py.models.fitting import is_linear, linear_fit
from mgwrsar_py.record import Record


def squares_for_r2(record: Record) -> SumsOfSquares:
    """Return the sums of squares, with a warning if an offset makes R² misleading."""
    if record.flatters_r2:
        warn("R2 credits the model with what its offset explains. Report deviance_explained instead.")
    return record.squares


def _targets(record: Record) -> Ints | slice:
    rows = record.problem.target_rows
    return slice(None) if rows is None else rows


def term_parameters(record: Record) -> "pd.Series[float]":
    """Return each term's effective number of parameters."""
    known = record.inference.term_traces is not None
    record.require(known, "enp", "only our multiscale fits split tS by term")
    return pd.Series(np.array(record.inference.term_traces), record.names(), name="enp")


def leave_one_out_error(record: Record) -> float:
    """Return the RMSE of a fit that left each row out of its own window."""
    record.require(record.problem.options.leave_out, "CV", "refit with control={'isgcv': True}")
    return cross_validation_error(record.problem, record.estimate.rows, record.residuals)


def deviance(record: Record) -> float:
    """Return the sum of the rows' deviances."""
    return float(deviances(record.problem, record.estimate).sum())


def deviance_explained(record: Record) -> float:
    """Return the share of the null model's deviance that the fit explains."""
    total = float(record.null_deviances.sum())
    return 1 - deviance(record) / total if total else math.nan


def target_ssr(record: Record) -> float:
    """Return the sum of squared residuals at the target points."""
    return float((record.weights * record.residuals**2)[_targets(record)].sum())


def target_rmse(record: Record) -> float:
    """Return the RMSE at the target points."""
    return math.sqrt(target_ssr(record) / record.weights[_targets(record)].sum())


def target_aicc(record: Record) -> float:
    """Return the AICc of the target points, with their own hat values."""
    if record.problem.target_rows is None:
        return record.criteria.value("AICc")
    rows = record.problem.target_rows
    own = replace(record.estimate, rows=rows, fitted=record.estimate.fitted[rows])
    trace = float(record.inference.leverage[rows].sum())
    return Criteria.of(record.problem, len(rows), loglik(record.problem, own), trace).value("AICc")


def term_operators(record: Record) -> dict[str, Floats]:
    """Return, for each coefficient, the n × n matrix that takes the response to its term."""
    problem = record.problem
    record.require(
        problem.is_plain and is_linear(problem), "R_k", "it needs plain least squares, without a lag"
    )
    size, width = problem.design.shape
    record.require(
        8 * width * size**2 <= SIZE_LIMIT, "R_k", f"{size:,} rows are too many for its n × n matrices"
    )
    out = np.empty((width, size, size))
    with serial_blas():
        fit = linear_fit(problem, record.plan, "R_k")
        for part in slices(size, 256):
            response = fit.respond(np.eye(size, part.stop - part.start, -part.start))
            out[:, :, part] = (problem.design[:, :, None] * response).swapaxes(0, 1)
    return name_dict(dict(zip(record.context.names, out, strict=True)), record.context.coding)
