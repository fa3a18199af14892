"""The choices of `auto_gtwr`: the likelihood sets the layers, and held-out rows judge them."""

import math
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.threads import map_threads
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models.automatic import layered_estimate
from mgwrsar_py.models.estimate import Estimate
from mgwrsar_py.models.folds import Split, validation_splits
from mgwrsar_py.models.held_out import held_out_errors
from mgwrsar_py.models.layer_rows import LayerRows
from mgwrsar_py.models.layered import LayeredFit
from mgwrsar_py.models.problem import Layer, Plan, Problem, Validation
from mgwrsar_py.models.units import has_intercept, renumbered
from mgwrsar_py.progress import advance, expect
from mgwrsar_py.selection.search import search
from mgwrsar_py.selection.variances import STEPS, Likelihood, candidate_layers
from mgwrsar_py.weights.kernel import Bandwidth

Layers = tuple[Layer, ...]
PURPOSES = ("explain", "new_sites", "forecast")
_SITE_FOLDS, _FORECAST_FOLDS = 5, 3
_VALIDATED_ROWS = 1500  # folds are added until they hold this many
# Slopes that fit the past need not carry to new rows, so a predictor tries blends of the layers
# of the level alone with those of all terms. These are the shares of the latter.
_BLENDS = (0.0, 0.2, 1.0)
_DOUBT = 0.1


def _splits(problem: Problem, purpose: str) -> tuple[list[Split], str]:
    """Folds that match the purpose, and their description. Coefficients are judged on what there is."""
    one_site = not problem.site_numbers().any()
    forecasts = purpose == "forecast" or (purpose == "explain" and one_site)
    splits = validation_splits(problem, forecasts, _FORECAST_FOLDS if forecasts else _SITE_FOLDS)
    held = np.cumsum([test.sum() for _, test in splits])
    splits = splits[: 1 + int(np.searchsorted(held, _VALIDATED_ROWS))]
    where = "forecast from earlier ones" if forecasts else "at held-out sites"
    return (
        splits,
        f"{held[len(splits) - 1]:,} rows {where}, in {len(splits)} {'folds' if splits[1:] else 'fold'}",
    )


def _rmse(errors: Floats) -> float:
    return math.sqrt(np.mean(errors**2))


def _held_out_errors(data: LayerRows, layers: Layers, centre_variance: float, splits: list[Split]) -> Floats:
    def errors(split: Split) -> Floats:
        fit = LayeredFit(data, layers, centre_variance if layers else math.inf, np.flatnonzero(split[0]))
        return data.problem.signal[split[1], 0] - fit.means_at(data.rows[:, split[1]])

    found = np.concatenate(map_threads(errors, splits, data.problem.workers.threads))
    advance()
    return found


def _plain_error(problem: Problem, splits: list[Split]) -> float:
    """That of what `MGWRSAR` fits by default: fixed Gaussian kernels, chosen by AICc on all rows."""
    plain = problem.with_options(model="GWR", centred=False)
    try:
        template = Bandwidth(**dict.fromkeys(problem.kernel.axes, math.nan))
        plan = Plan((search(plain, template, {}, warns=False).bandwidth,))
    except MgwrsarError:  # too few rows for it, or too many columns
        return math.nan
    return _rmse(np.concatenate([held_out_errors(plain, plan, *split) for split in splits]))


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
    problem, level = data.problem, []
    terms = [term.columns for term in renumbered(problem.terms, range(problem.design.shape[1]))]
    if has_intercept(problem.design):
        level = likelihood.unlike_noise(candidate_layers(data, terms.pop(0), is_level=True))
    free = [columns for columns in terms if not np.isin(columns, problem.constant).all()]
    return level, [layer for columns in free for layer in candidate_layers(data, columns, is_level=False)]


def explaining_layers(data: LayerRows) -> Layers:
    """The layers that give the best coefficients."""
    likelihood = Likelihood(data)
    return likelihood.of_terms_that_vary(likelihood.maximise(list(_offered(likelihood, data)), few=True))


def cautious_layers(data: LayerRows) -> Layers:
    """Those, with a little of each layer that they leave out: an interval must not rule it out."""
    likelihood = Likelihood(data)
    return _blend(
        explaining_layers(data), likelihood.maximise(list(_offered(likelihood, data)), few=False), _DOUBT
    )


def _candidates(data: LayerRows, predicts: bool) -> list[Layers]:
    everything = explaining_layers(data)
    if not (predicts and everything):
        return [everything]
    likelihood = Likelihood(data)
    alone = likelihood.maximise([_offered(likelihood, data)[0]], few=False)
    return [*dict.fromkeys([(), *(_blend(alone, everything, share) for share in _BLENDS)])]


def _simplest_of_the_best(problem: Problem, errors: dict[Layers, Floats], splits: list[Split]) -> Layers:
    """The first local candidate within one standard error of the best; OLS only if it is the best.

    Errors are alike within a site and within a period, so the standard error allows for both.
    """
    best = min(errors, key=lambda layers: _rmse(errors[layers]))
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


def choose(problem: Problem, purpose: str) -> tuple[Plan, Estimate]:
    """The plan for that purpose, and its fit."""
    data, predicts = LayerRows(problem), purpose != "explain"
    splits, method = _splits(problem, purpose)
    expect(sum(STEPS.values()) + len(_BLENDS) if predicts else STEPS[True])
    candidates, centre_variance = _candidates(data, predicts), math.nan if predicts else math.inf
    errors = {layers: _held_out_errors(data, layers, centre_variance, splits) for layers in {(), *candidates}}
    layers = _simplest_of_the_best(problem, {layers: errors[layers] for layers in candidates}, splits)
    scores = {
        "auto_gtwr": _rmse(errors[layers]),
        "OLS": _rmse(errors[()]),
        "GTWR" if problem.kernel.timed else "GWR": _plain_error(problem, splits),
    }
    fit = LayeredFit(data, layers, centre_variance if layers else math.inf)
    plan = Plan(
        tuple(_typical(data, layers, k) for k in range(problem.design.shape[1])),
        layers=layers,
        centre_variance=fit.centre_variance,
        validation=Validation(purpose, method, scores),
    )
    return plan, layered_estimate(problem, fit)
