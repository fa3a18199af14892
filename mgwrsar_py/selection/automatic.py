"""The choices of `auto_gtwr`: the likelihood sets the layers, and held-out rows judge them."""

import math
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.folds import Split
from mgwrsar_py.core.problem import Layer, Plan, Problem, Validation
from mgwrsar_py.core.units import renumbered
from mgwrsar_py.fitting.irls import ROUGH, ReweightedModel, first_guess, settle
from mgwrsar_py.fitting.working import Guess, Working
from mgwrsar_py.gp.estimator import layered_estimate
from mgwrsar_py.gp.layer_rows import LayerRows
from mgwrsar_py.gp.layered import LayeredFit
from mgwrsar_py.gp.variances import STEPS, Likelihood, candidate_layers
from mgwrsar_py.progress import expect
from mgwrsar_py.selection.judging import Judge, rmse
from mgwrsar_py.weights.kernel import Bandwidth

Layers = tuple[Layer, ...]
PURPOSES = ("explain", "new_sites", "forecast")
# Slopes that fit the past need not carry to new rows, so a predictor tries blends of the layers
# of the level alone with those of all terms. These are the shares of the latter.
_BLENDS = (0.0, 0.2, 1.0)
_UNSELECTED_SHARE = 0.1  # an interval must not rule out the variation that was not selected


def _blend(first: Layers, second: Layers, share: float) -> Layers:
    variances: dict[Layer, float] = {}
    for weight, layers in ((1 - share, first), (share, second)):
        for layer in layers if weight else ():
            shape = replace(layer, variance=0.0)
            variances[shape] = variances.get(shape, 0.0) + weight * layer.variance
    blended = (replace(shape, variance=variance) for shape, variance in variances.items())
    return tuple(sorted(blended, key=lambda layer: layer.columns))


def _offered(likelihood: Likelihood, data: LayerRows) -> tuple[list[Layer], list[Layer]]:
    """The candidate layers of the level, and those of the slopes that may vary."""
    problem = data.problem
    level = []
    terms = [term.columns for term in renumbered(problem.terms, range(problem.design.shape[1]))]
    if problem.has_intercept:
        level = likelihood.unlike_noise(candidate_layers(data, terms.pop(0), is_level=True))
    free = [columns for columns in terms if not np.isin(columns, problem.constant).all()]
    return level, [layer for columns in free for layer in candidate_layers(data, columns, is_level=False)]


def _explaining(likelihood: Likelihood, offered: tuple[list[Layer], list[Layer]]) -> Layers:
    return likelihood.of_terms_that_vary(likelihood.maximise(list(offered), few=True))


def explaining_layers(data: LayerRows) -> Layers:
    """The layers that give the best coefficients."""
    likelihood = Likelihood(data)
    return _explaining(likelihood, _offered(likelihood, data))


def cautious_layers(data: LayerRows) -> Layers:
    """Those, with a little of each layer that they leave out: an interval must not rule it out."""
    likelihood = Likelihood(data)
    offered = _offered(likelihood, data)
    return _blend(
        _explaining(likelihood, offered), likelihood.maximise(list(offered), few=False), _UNSELECTED_SHARE
    )


def _candidates(data: LayerRows, predicts: bool) -> list[Layers]:
    likelihood = Likelihood(data)
    offered = _offered(likelihood, data)
    everything = _explaining(likelihood, offered)
    if not (predicts and everything):
        return [everything]
    alone = likelihood.maximise([offered[0]], few=False)
    return [*dict.fromkeys([(), *(_blend(alone, everything, share) for share in _BLENDS)])]


def _simplest_of_the_best(problem: Problem, errors: dict[Layers, Floats], splits: list[Split]) -> Layers:
    """The first local candidate within one standard error of the best; OLS only if it is the best.

    Errors are alike within a site and within a period, so the standard error allows for both.
    """
    best = min(errors, key=lambda layers: rmse(errors[layers]))
    tested = np.concatenate([np.flatnonzero(test) for _, test in splits])
    periods = np.unique(problem.places[tested, 2], return_inverse=True)[1]
    for layers in filter(None, errors) if best else ():
        loss = errors[layers] ** 2 - errors[best] ** 2
        totals = (
            np.bincount(groups, loss - loss.mean()) for groups in (problem.site_numbers()[tested], periods)
        )
        if loss.sum() <= max(map(np.linalg.norm, totals)):
            return layers
    return best


def _typical(data: LayerRows, layers: Layers, column: int) -> Bandwidth:
    """One kernel that stands for a coefficient's layers: their geometric mean, weighted by variance."""
    own = [layer for layer in layers if column in layer.columns]
    if not own and column:  # in the data's units, a term moves with the interactions that it is part of
        own = [layer for layer in layers if data.to_data_units[column, list(layer.columns)].any()]
    if not own:
        return Bandwidth()
    sizes = {}
    for name, least in (("space", data.spacing / 4), ("time", 0.0)):
        if local := [layer for layer in own if getattr(layer, name) < math.inf]:
            logs = [math.log(max(getattr(layer, name), least)) for layer in local]
            sizes[name] = math.exp(np.average(logs, weights=[layer.variance for layer in local]))
    rows = 1 / sum(layer.variance for layer in own)
    return Bandwidth(**sizes, shrink_intercept=rows, shrink_slopes=rows)


def _working_guess(problem: Problem) -> Guess:
    """For a GLM, the fit under the explaining layers of the global fit's working problem."""
    guess = first_guess(problem)
    if not problem.iterates:
        return guess
    layers = explaining_layers(LayerRows(Working(problem, guess).problem))
    return settle(problem, Plan((), layers=layers), guess, ROUGH)[0]


def choose(problem: Problem, purpose: str) -> tuple[Plan, Estimate]:
    """The plan for that purpose, and its fit."""
    guess = _working_guess(problem)
    predicts = purpose != "explain"
    working = Working(problem, guess)
    data = LayerRows(problem if problem.is_plain else working.problem)
    judge = Judge(problem, purpose, data, guess.theta)
    expect(sum(STEPS.values()) + len(_BLENDS) if predicts else STEPS[True])
    candidates = _candidates(data, predicts)
    centre_variance = math.nan if predicts else math.inf
    errors = {layers: judge.errors(layers, centre_variance) for layers in dict.fromkeys([(), *candidates])}
    layers = _simplest_of_the_best(problem, {layers: errors[layers] for layers in candidates}, judge.splits)
    scores = {
        "auto_gtwr": rmse(errors[layers]),
        "GLM" if problem.iterates else "OLS": rmse(errors[()]),
        "GTWR" if problem.kernel.timed else "GWR": judge.plain_error(),
    }
    fit = LayeredFit(data, layers, centre_variance if layers else math.inf)
    plan = Plan(
        tuple(_typical(data, layers, k) for k in range(problem.design.shape[1])),
        layers=layers,
        centre_variance=fit.centre_variance,
        validation=Validation(purpose, judge.method, scores),
    )
    if problem.iterates:
        return plan, ReweightedModel(problem).fit(plan, start=guess)
    estimate = layered_estimate(data.problem, fit)
    return plan, estimate if problem.is_plain else working.outer(estimate)
