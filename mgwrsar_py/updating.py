"""Fit a model again to another table, with all its settings held.

The bandwidths, layers, curves and power stay as they were. So does the coding of the formula: its levels,
knots and centres. An automatic fit keeps the weights of the rows that it knew, and fits those of the others.
"""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.errors import MgwrsarError, noted_warnings, noting_warnings
from mgwrsar_py.formula.design import evaluated, new_design
from mgwrsar_py.gp.selection.explaining import reweighted
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.groupings import labelling_columns
from mgwrsar_py.inputs.lag_weights import read_lag_weights
from mgwrsar_py.inputs.model_frame import check_design, complete_rows, read_response, read_weights
from mgwrsar_py.inputs.places import check_degrees, read_new_places, read_sites
from mgwrsar_py.inputs.shapes import shapes_of
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.inputs.variables import read_variables
from mgwrsar_py.models import fitting
from mgwrsar_py.record import Record
from mgwrsar_py.report.cautions import give_cautions

_BEFORE = ", before an update"


def _refuse_what_belongs_to_rows(record: Record, lag_weights: Any) -> None:
    """Refuse a fit that was given something row by row, such as a vector of weights, which new rows lack."""
    problem = record.problem
    context = record.context
    has_own_weights = problem.weights is not None and (
        problem.trials is None or (problem.weights != problem.trials).any()
    )
    unnamed = {
        "control['weights']": has_own_weights and context.weights_name is None,
        "control['site']": context.sites is not None and not context.sites.names,
    }
    for key in (key for key, is_unnamed in unnamed.items() if is_unnamed):
        raise MgwrsarError(
            f"The fit was given {key} as values, which new rows lack. Fit with a column's name."
        )
    if problem.kernel.distance is not None and problem.kernel.distance.function is None:
        raise MgwrsarError(
            "The fit has a matrix of distances between its own rows. Fit again, with a new one."
        )
    if problem.target_rows is not None:
        raise MgwrsarError("The fit has target points, which are rows of its own table. Call MGWRSAR again.")
    if (problem.lag is None) != (lag_weights is None):
        raise MgwrsarError(
            "update takes W, over the rows of data, if and only if the model has a spatial lag."
        )


def _read(record: Record, data: Any, coords: Any, lag_weights: Any) -> tuple[Problem, Context]:
    """Return the problem and the context of a table, which is read as the fit read its own."""
    old = record.problem
    context = record.context
    coding = context.coding
    table = Table(data)
    places = read_new_places(
        table, coords, context.placing, context.placing.located, context.placing.clock is not None, "coords"
    )
    sites = read_sites(table, context.sites.names[0] if context.sites else None)
    weights = read_weights(table, context.weights_name)
    columns = read_variables(coding, table, with_response=True)[0]
    keep = complete_rows(table, columns, places, sites, weights)
    if old.kernel.greatcircle:
        check_degrees(places[keep])
    columns = {name: column[keep] for name, column in columns.items()}
    index = table.index[keep]
    design, offset = new_design(coding, columns, index)
    given = None if weights is None else weights.values[keep]
    (values,) = evaluated(coding, [coding.formula.response], columns, index).values()
    response, trials = read_response(values, record.response_name, old.options.family, given)
    row_weights = given if trials is None else trials * (1 if given is None else given)
    check_design(design if row_weights is None else design[row_weights > 0], context.names)
    problem = replace(
        old,
        response=response,
        design=design,
        offset=offset,
        places=places[keep],
        lag=None if lag_weights is None else read_lag_weights(lag_weights, table.index, keep, "W"),
        sites=None if sites is None else sites.labels.codes[keep],
        weights=row_weights,
        trials=trials,
        precision=None,
        noise_variances=None,
    )
    groups, identifiers = labelling_columns(table, keep)
    return problem, replace(
        context,
        index=index,
        positions=np.flatnonzero(keep),
        variables=columns,
        shapes=shapes_of(table, keep),
        sites=sites and replace(sites, labels=sites.labels[np.arange(0)]),
        others=groups,
        identifiers=identifiers,
        table_rows=len(table),
    )


def _keys(problem: Problem) -> "pd.Index[Any]":
    """Return a key for each row, from its values and from how many equal rows precede it."""
    values = pd.DataFrame(np.column_stack([problem.places, problem.design, problem.response]))
    hashes = pd.util.hash_pandas_object(values, index=False)
    return pd.MultiIndex.from_arrays([hashes, hashes.groupby(hashes).cumcount()])


def _with_noise(problem: Problem, old: Problem, plan: Plan) -> Problem:
    """Return the problem under an automatic fit's model of the noise."""
    assert plan.validation is not None
    positions = _keys(old).get_indexer(_keys(problem))
    is_known = positions >= 0
    if not is_known.all():
        has_equal_noise = old.precision is None or bool(np.isin(old.precision, (0, 1)).all())
        problem = reweighted(
            problem,
            plan,
            has_equal_noise,
            plan.validation.purpose == "explain",
        )

    def merged(earlier: Floats | None, fresh: Floats | None) -> Floats | None:
        """Return the earlier value for each row that the fit knew, and the fresh one for the others."""
        if earlier is None:
            return fresh
        return np.where(is_known, earlier[positions], 1.0 if fresh is None else fresh)

    return replace(
        problem,
        precision=merged(old.precision, problem.precision),
        noise_variances=merged(old.noise_variances, problem.noise_variances),
    )


def updated(record: Record, data: Any, coords: Any, lag_weights: Any) -> Record:
    """Return the record of the same model, fitted to that table."""
    started = time.perf_counter()
    _refuse_what_belongs_to_rows(record, lag_weights)
    with noting_warnings():
        problem, context = _read(record, data, coords, lag_weights)
        plan = record.plan
        if plan.validation is not None:
            problem = _with_noise(problem, record.problem, plan)
            method = plan.validation.method.removesuffix(_BEFORE) + _BEFORE
            plan = replace(plan, validation=replace(plan.validation, method=method))
        if plan.stages is not None and plan.stages.time == record.problem.places[:, 2].max():
            plan = replace(plan, stages=replace(plan.stages, time=float(problem.places[:, 2].max())))
        estimate = fitting.fit(problem, plan)
        found = Record(problem, context, plan, estimate, time.perf_counter() - started, noted_warnings())
        give_cautions(found)
    return found
