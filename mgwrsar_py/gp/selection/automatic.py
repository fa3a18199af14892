"""The whole of `auto_gtwr` on arrays: choose the model, fit it, and measure its error on held-out rows."""

import math
from dataclasses import replace

import numpy as np

from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.problem import Plan, Problem, Validation
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.gp.layers import Layer
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.selection.explaining import Explanation, Wishes, explain, working_rows
from mgwrsar_py.gp.selection.judging import Judge
from mgwrsar_py.models import fitting
from mgwrsar_py.models.irls import ReweightedModel
from mgwrsar_py.progress import expect

Layers = tuple[Layer, ...]
PURPOSES = ("explain", "new_sites", "forecast")
_USUAL_STEPS = 30  # of the optimiser and the validation together, for the progress bar


def _reach(layer: Layer) -> float:
    return layer.space if layer.trend is None else layer.trend.reach


def _typical(data: LayerRows, layers: Layers, column: int) -> Bandwidth:
    """Return one bandwidth that stands for a coefficient's layers: the geometric mean of their ranges,
    weighted by variance.
    """
    own = [layer for layer in layers if column in layer.columns]
    if not own and column:  # in the data's units, a term moves with the interactions that it is part of
        own = [layer for layer in layers if data.to_data_units[column, list(layer.columns)].any()]
    if not own:
        return Bandwidth()
    own = [layer for layer in own if layer.trend is None] or own  # a trend's variance is only a vague prior
    sizes = {}
    ranges = {
        "space": [max(_reach(layer), min(data.spacing, data.spread) / 4) for layer in own],
        "time": [min(layer.time, layer.period / (2 * math.pi)) for layer in own],
    }
    variances = np.array([layer.variance for layer in own])
    for name, values in ranges.items():
        if (local := np.isfinite(values)).any():
            sizes[name] = math.exp(np.average(np.log(values)[local], weights=variances[local]))
    rows = float(1 / variances.sum())
    return Bandwidth(**sizes, shrink_intercept=rows, shrink_slopes=rows)


def _fitted(found: Explanation, plan: Plan) -> tuple[Plan, Estimate]:
    """Return the plan with a typical bandwidth for each coefficient, and the fit of that plan."""
    problem = found.problem
    data = working_rows(problem, found.guess, ())
    plan = replace(plan, bandwidths=tuple(_typical(data, plan.layers, k) for k in range(data.width)))
    if problem.iterates:
        return plan, ReweightedModel(problem).fit(plan, start=found.guess)
    return plan, fitting.fit(problem, plan)


def choose(problem: Problem, purpose: str, wishes: Wishes) -> tuple[Problem, Plan, Estimate]:
    """Return the problem with its model of the noise, the plan for that purpose, and its fit.

    A fit that is to predict differs in three ways from one that is to explain. It does not discount outliers,
    since it aims at the mean response. It shrinks the mean slopes towards 0, by their most likely prior. And
    unless asked, it does not remove confounding, since what the predictors say of a place helps to predict
    it.
    """
    expect(_USUAL_STEPS)
    predicts = purpose != "explain"
    if predicts and wishes.confounding is None:
        wishes = replace(wishes, confounding=False)
    judge = Judge(problem, purpose)
    found = explain(problem, wishes, predicts)
    plan = found.plan
    if predicts and (plan.layers or plan.curves):
        plan = replace(plan, centre_variance=found.centre_variance)
    plan, estimate = _fitted(found, plan)
    errors = {
        "auto_gtwr": judge.error(found.problem, plan, estimate),
        "GLM" if problem.iterates else "OLS": judge.global_error(estimate),
    }
    validation = Validation(purpose, judge.method, errors, found.evidence, faint=found.faint)
    return found.problem, replace(plan, validation=validation), estimate
