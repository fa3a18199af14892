"""Confounding by place: the level of a site or a region follows its predictors.

A model that takes the level to be independent of the predictors then credits them with the level's doing.
The remedy is to let the level hold a multiple of each predictor's trend: its mean at the site on a panel
(Mundlak 1978), and otherwise its smooth part over the map (as in Dupont, Wood and Augustin 2022). The slope
then rests on what the trend leaves. The test of that multiple is Hausman's (1978).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.gp.layers import Layer, Trend
from mgwrsar_py.gp.model.covariance import PLACE
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.likelihood import Whitened
from mgwrsar_py.gp.selection.fields import Field

_RATIOS = np.geomspace(1e-3, 1e3, 25)  # of a trend's variance to that of the rest, which are tried
_LEAST_SHARE = 0.02  # of a predictor's variance, which its trend must hold, and must leave


@dataclass(frozen=True)
class Confounding:
    """The test of one predictor's trend.

    Attributes:
        evidence: Minus the logarithm of the p value.
        free: The trend's layer under a vague prior, which removes the confounding.
        plausible: The same layer, as large as the data leave plausible.
    """

    evidence: float
    free: Layer
    plausible: Layer


def _smooth_parts(data: LayerRows, fields: list[Field], columns: list[int]) -> list[Trend]:
    """Krige each predictor's site means, at the range and the variance of greatest likelihood."""
    firsts = np.unique(data.sites, return_index=True)[1]
    means = np.nan_to_num(data.site_means[columns].T)
    best: dict[int, tuple[float, Trend]] = {}
    for field in fields:
        patterns = field.patterns[firsts]
        information, directions = np.linalg.eigh(patterns.T @ patterns)
        information = np.maximum(information, 0)
        scores = directions.T @ (patterns.T @ means)
        shrinkage = 1 / (information + 1 / _RATIOS[:, None])
        left = np.maximum((means**2).sum(axis=0) - shrinkage @ scores**2, 1e-12)
        deviances = len(means) * np.log(left) + np.log1p(_RATIOS[:, None] * information).sum(axis=1)[:, None]
        centres = data.problem.places[field.landmarks] * [1, 1, 0]
        for k, column in enumerate(columns):
            ratio = int(deviances[:, k].argmin())
            if column not in best or deviances[ratio, k] < best[column][0]:
                weights = field.mixing @ directions @ (shrinkage[ratio] * scores[:, k])
                best[column] = (deviances[ratio, k], Trend(column, centres, field.space, weights, False))
    return [trend for _, trend in best.values()]


def trends_of(data: LayerRows, fields: list[Field], columns: list[int]) -> tuple[list[Trend], Floats]:
    """Return the trends of those predictors, and their weighted values as rows × trends.

    A predictor has none if it shows no pattern, or if it is a function of the place and nothing else.
    """
    trends = []
    values = []
    for smooth in _smooth_parts(data, fields, columns):
        predictor = data.rows[PLACE + smooth.column]
        is_panel = data.visits >= 2
        for trend in [replace(smooth, by_site=True), smooth] if is_panel else [smooth]:
            own = data.problem.ones * data.trend_at(trend, data.rows)
            rest = predictor - own
            if min(own @ own, rest @ rest) > _LEAST_SHARE * predictor @ predictor:
                trends.append(trend)
                values.append(own)
                break
    return trends, np.reshape(values, (len(trends), data.problem.size)).T


def hausman_tests(fit: Whitened, trends: list[Trend], level: float, response: float) -> list[Confounding]:
    """Test each trend, given all the others. `fit.more` holds their whitened values.

    `level` is the variance of the level from place to place, and `response` that of the response, both over
    that of the noise. No part of the level is larger than the whole, so `level` bounds what is plausible.
    """
    from scipy.special import log_ndtr

    crossed = fit.features.T @ fit.more
    information = fit.more.T @ fit.more - crossed.T @ fit.covariance @ crossed
    scores = fit.more.T @ fit.residuals

    def posterior(prior: float) -> tuple[Floats, Floats]:
        covariance = np.linalg.inv(information + np.eye(len(trends)) / prior)
        return covariance @ scores, np.asarray(covariance.diagonal(), float)

    multiples, variances = posterior(response)
    evidence = -log_ndtr(-np.abs(multiples) / np.sqrt(variances)) - math.log(2)
    multiples, variances = posterior(max(level, 1e-12))
    found = []
    for k, trend in enumerate(trends):
        free = Layer((0,), math.inf, math.inf, False, response, trend=trend)
        plausible = replace(free, variance=float(multiples[k] ** 2 + variances[k]))
        found.append(Confounding(float(evidence[k]), free, plausible))
    return found
