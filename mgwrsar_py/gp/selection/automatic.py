"""The choices of `auto_gtwr`: the likelihood explains the data, and held-out rows judge what predicts."""

import math
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.folds import Split
from mgwrsar_py.core.problem import Plan, Problem, Validation
from mgwrsar_py.engine.threads import meanwhile
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.gp.layers import Layer
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.selection.candidates import is_level
from mgwrsar_py.gp.selection.explaining import Explanation, Wishes, explain, working_rows
from mgwrsar_py.gp.selection.judging import Judge, rmse
from mgwrsar_py.models import fitting
from mgwrsar_py.models.irls import ReweightedModel
from mgwrsar_py.progress import expect

Layers = tuple[Layer, ...]
PURPOSES = ("explain", "new_sites", "forecast")
_HALF_TRUSTED_SITES = 400
_NEIGHBOURLY = 2.0  # times the sites' spacing: the nearest one then shares about half
_LEAST_TRUST = 0.1  # a slope that clearly varies is still followed under this share of its variance
# Up to these rows, the rival's search fills the cores that the fit leaves idle. Beyond, memory matters more.
_MOST_OVERLAPPED = 100_000
_USUAL_STEPS = 45  # of the optimiser and the validation together, for the progress bar


def _trust(data: LayerRows) -> float:
    """How far what the sites show will hold at others: from 0, with few of them, to 1."""
    sites = float(data.sites.max() + 1)
    return sites / (sites + _HALF_TRUSTED_SITES)


def _shared_with_neighbours(data: LayerRows, layers: Layers) -> Layers:
    """Few sites cannot show that a level which lasts is each one's own, so their neighbours share in it."""
    if any(
        is_level(data, one.columns) and 0 < one.space < min(one.time, one.period) == math.inf
        for one in layers
    ):
        return layers
    reach = _NEIGHBOURLY * (1 - _trust(data)) * data.spacing
    return tuple(replace(one, space=reach, rough=True) if one.is_site_effect else one for one in layers)


def _tempered(data: LayerRows, layers: Layers) -> Layers:
    """Slopes that were learnt at few sites partly follow those sites' own histories.

    Validation cannot show that, since the layers were chosen with its rows too.
    """
    share = max(_trust(data), _LEAST_TRUST)
    return tuple(
        layer if is_level(data, layer.columns) else replace(layer, variance=share * layer.variance)
        for layer in layers
    )


def _as_noise(layers: Layers, kept: list[Layer]) -> Layers:
    """Those that are kept, once the others count as noise."""
    noise = 1 + sum(layer.variance * len(layer.columns) for layer in layers if layer not in kept)
    return tuple(replace(layer, variance=layer.variance / noise) for layer in kept)


def _simpler_sets(data: LayerRows, layers: Layers, forecasts: bool) -> list[Layers]:
    """What fits the data need not carry to new rows: slopes that vary, or changes in time."""
    level = [layer for layer in layers if is_level(data, layer.columns)]
    lasting = [layer for layer in layers if layer.time == math.inf]
    sets = [list(layers), lasting if forecasts else level, [layer for layer in lasting if layer in level]]
    return list(dict.fromkeys(_as_noise(layers, kept) for kept in sets))


def _first_of_the_best(problem: Problem, errors: list[Floats], splits: list[Split]) -> int:
    """The first candidate within one standard error of the best.

    Errors are alike within a site and within a period, so the standard error allows for both.
    """
    best = min(errors, key=rmse)
    tested = np.concatenate([np.flatnonzero(test) for _, test in splits])
    periods = np.unique(problem.places[tested, 2], return_inverse=True)[1]

    def is_close(own: Floats) -> bool:
        loss = own**2 - best**2
        totals = (
            np.bincount(groups, loss - loss.mean()) for groups in (problem.site_numbers()[tested], periods)
        )
        return bool(loss.sum() <= max(map(np.linalg.norm, totals)))

    return next((k for k, own in enumerate(errors) if is_close(own)), 0)


def _typical(data: LayerRows, layers: Layers, column: int) -> Bandwidth:
    """One kernel that stands for a coefficient's layers: their geometric mean, weighted by variance."""
    own = [layer for layer in layers if column in layer.columns]
    if not own and column:  # in the data's units, a term moves with the interactions that it is part of
        own = [layer for layer in layers if data.to_data_units[column, list(layer.columns)].any()]
    if not own:
        return Bandwidth()
    sizes = {}
    ranges = {
        "space": [max(layer.space, min(data.spacing, data.spread) / 4) for layer in own],
        "time": [min(layer.time, layer.period / (2 * math.pi)) for layer in own],
    }
    variances = np.array([layer.variance for layer in own])
    for name, values in ranges.items():
        if (local := np.isfinite(values)).any():
            sizes[name] = math.exp(np.average(np.log(values)[local], weights=variances[local]))
    rows = float(1 / variances.sum())
    return Bandwidth(**sizes, shrink_intercept=rows, shrink_slopes=rows)


def _best_predictor(found: Explanation, judge: Judge, forecasts: bool) -> tuple[Plan, float]:
    """The explanation, or a simpler form of it that predicts better; and its validated error."""
    problem = found.problem
    plan = found.plan
    if plan.layers or plan.curves:
        plan = replace(plan, centre_variance=found.centre_variance)
    data = working_rows(problem, found.guess, ())
    plan = replace(plan, layers=_tempered(data, plan.layers))
    if not forecasts:
        plan = replace(plan, layers=_shared_with_neighbours(data, plan.layers))
    plans = [plan]
    errors = [judge.errors(problem, plan)]
    # The likelihood already judges near places. Held-out rows judge a forecast, and a loss to OLS.
    if forecasts or rmse(errors[0]) > judge.global_error:
        for layers in _simpler_sets(data, plan.layers, forecasts)[1:]:
            plans.append(replace(plan, layers=layers))
            errors.append(judge.errors(problem, plans[-1]))
    best = _first_of_the_best(problem, errors, judge.splits)
    return plans[best], rmse(errors[best])


def _fitted(found: Explanation, plan: Plan) -> tuple[Plan, Estimate]:
    """The plan with its typical bandwidths, and its fit."""
    problem = found.problem
    data = working_rows(problem, found.guess, ())
    plan = replace(plan, bandwidths=tuple(_typical(data, plan.layers, k) for k in range(data.width)))
    if problem.iterates:
        return plan, ReweightedModel(problem).fit(plan, start=found.guess)
    return plan, fitting.fit(problem, plan)


def choose(problem: Problem, purpose: str, wishes: Wishes) -> tuple[Problem, Plan, Estimate]:
    """The problem with its noise, the plan for that purpose, and its fit."""
    expect(_USUAL_STEPS)
    # Discounting outliers aims at the typical response, and a prediction at the mean.
    found = explain(problem, wishes, discounts=purpose == "explain")
    judge = Judge(problem, purpose, found.guess)
    problem = found.problem
    overlaps = (
        problem.workers.threads > 1 and problem.workers.cluster is None and problem.size <= _MOST_OVERLAPPED
    )
    with meanwhile(judge.plain_plan, overlaps) as rival:
        if purpose == "explain":
            plan = found.plan
            error = rmse(judge.errors(problem, plan))
        else:
            plan, error = _best_predictor(found, judge, purpose == "forecast")
        plan, estimate = _fitted(found, plan)
        scores = {
            "auto_gtwr": error,
            "GLM" if problem.iterates else "OLS": judge.global_error,
            "GTWR" if problem.kernel.timed else "GWR": judge.plain_error(rival()),
        }
    kept = {replace(layer, variance=0.0) for layer in plan.layers}
    set_aside = tuple(
        layer
        for layer in found.plan.layers
        if replace(layer, variance=0.0) not in kept and not layer.is_site_effect
    )
    validation = Validation(purpose, judge.method, scores, found.evidence, set_aside)
    return problem, replace(plan, validation=validation), estimate
