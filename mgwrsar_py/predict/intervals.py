"""Prepare a table of new rows for conformal intervals: their places on every axis, their weights and their
trials.
"""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.formula.evaluation import Evaluator
from mgwrsar_py.inputs.places import read_new_places
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.inputs.variables import column_names, read_variables
from mgwrsar_py.models.extension import Method
from mgwrsar_py.models.prediction import Predicted
from mgwrsar_py.predict.conformal import Conformal
from mgwrsar_py.predict.rows import NewRows
from mgwrsar_py.predict.sites import at_known_sites
from mgwrsar_py.record import Record, kept_with_record


def _places(record: Record, rows: NewRows, table: Table, coords: Any) -> Floats:
    """Return where and when the rows are, as far as the table says, even on axes that the kernel ignores."""
    placing = record.context.placing
    problem = record.problem
    places = rows.places.copy()
    if not (problem.kernel.timed and len(problem.varying)):
        places[:, 2] = np.nan
    if not (problem.kernel.space and len(problem.varying)):
        places[:, :2] = np.median(problem.places[:, :2], axis=0)
    for axes, space, time in (
        (slice(2), placing.located, False),
        (slice(2, 3), False, placing.clock is not None),
    ):
        with contextlib.suppress(MgwrsarError):
            found = read_new_places(table, coords, placing, space, time)[rows.keep, axes]
            places[:, axes] = np.where(np.isnan(found) | (not (space or time)), places[:, axes], found)
    return at_known_sites(record, table, rows.in_place(places))[rows.keep]


def _trials(record: Record, rows: NewRows, table: Table) -> Floats:
    """Return the new rows' numbers of trials, for a `cbind` response.

    In `cbind(yes, n - yes)` they follow from `n`, whatever `yes` is.
    """
    coding = record.context.coding
    assert record.problem.trials is not None
    names = column_names(coding, with_response=True)
    given = {name: table.column(name).array for name in names if name in table}
    lacking = [name for name in names if name not in given]
    totals = []
    for stand_in in (0.0, 1.0):
        filled = Table(pd.DataFrame(given | dict.fromkeys(lacking, stand_in), range(len(table))), "newdata")
        columns = read_variables(coding, filled, with_response=True)[0]
        for name in set(columns) - set(rows.columns):
            if isinstance(values := columns[name], np.ndarray):
                columns[name] = np.nan_to_num(values, nan=stand_in)
        evaluator = Evaluator(columns, len(table), coding.values, coding.functions, {}, coding.dialect)
        totals.append(np.asarray(evaluator.variable(coding.formula.response))[rows.keep].sum(axis=1))
    known = (totals[0] == totals[1]) & (totals[0] > 0)
    typical = float(np.median(record.problem.trials))
    if not known.all() and np.ptp(record.problem.trials):
        warn(
            f"{(~known).sum()} new rows do not give their trials, so their intervals are for the fit's "
            f"median of {typical:g}. Give newdata the values of "
            f"{listing(lacking or [record.response_name])}."
        )
    return np.where(known, totals[0], typical)


def as_predicted(record: Record, rows: NewRows, values: Floats, newdata: Any, coords: Any) -> Predicted:
    """Return the complete rows with their predicted `values`. Their weights include any trials."""
    table = Table(newdata, "newdata")
    weights = rows.weights + np.zeros(len(values))
    if record.problem.trials is not None and len(values):
        weights *= _trials(record, rows, table)
    return Predicted(_places(record, rows, table, coords), rows.design, weights, values)


@kept_with_record
def _calibrations(record: Record) -> dict[tuple[Method, bool], Conformal]:
    return {}


def conformal_of(record: Record, method: Method, kind: str) -> Conformal:
    """Return the calibration of conformal intervals. It is kept with the record, since it takes refits."""
    if kind == "link" and record.problem.options.family != "gaussian":
        raise MgwrsarError("A conformal interval is for the response, so it cannot go with type='link'.")
    key = (method, kind != "TC")
    if key not in _calibrations(record):
        _calibrations(record)[key] = Conformal(record.problem, record.plan, record.estimate, *key)
    return _calibrations(record)[key]
