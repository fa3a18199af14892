"""A model of the noise: its log variance follows the predictors, and the errors at places nearby.

Along a predictor it is a straight line, or two that meet at the predictor's mean, as in a funnel.

Errors far beyond that are discounted. Each part enters only as far as it exceeds chance, so ideal noise stays
equal.
"""

import math
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.gp.model.covariance import PLACE
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.likelihood import Evaluation
from mgwrsar_py.gp.selection.candidates import plain_columns

_LIMIT = 2.5  # deviations beyond which an error counts as if it were that large
_CAPPED_MEAN = 0.9776  # of a normal error's square, under that limit
_CHANCE = 0.002  # with which ideal noise shows each kind of departure
_NEAR_ROWS = 50  # their mean square is known to a fifth
_WIDEST_RATIO = 25.0  # of a row's variance to the typical one, either way
_SCORING_STEPS = 8
_RARE_TIE = 0.02  # the chance that two responses are equal, under which a tie is a copy


@dataclass(frozen=True)
class Noise:
    """Each row's variance against the typical one, and the discount on its weight."""

    variances: Floats
    discounts: Floats

    @classmethod
    def equal(cls, size: int) -> "Noise":
        """Return noise of one variance, without outliers."""
        return cls(np.ones(size), np.ones(size))

    @property
    def precision(self) -> Floats:
        """The factor on each row's weight."""
        return self.discounts / self.variances


def first_copies(problem: Problem) -> Floats:
    """Return 1 for each row that counts, and 0 for a copy of an earlier row.

    A copy repeats every value of another row, in data where chance would hardly ever do that.
    """
    situation = np.column_stack([problem.places, problem.design, problem.offset, problem.row_weights])
    if problem.sites is not None:
        situation = np.column_stack([situation, problem.sites])
    situations = np.unique(situation, axis=0, return_inverse=True)[1].ravel()
    responses = np.unique(problem.response, return_inverse=True)[1]
    firsts = np.unique(situations * problem.size + responses, return_index=True)[1]
    tie = float(((np.bincount(responses[firsts]) / len(firsts)) ** 2).sum())
    always_tied = len(firsts) == situations.max() + 1 and tie ** (problem.size - len(firsts)) < _CHANCE
    if tie < _RARE_TIE or always_tied:
        return np.isin(np.arange(problem.size), firsts).astype(float)
    return np.ones(problem.size)


class _NearbyMean:
    """The mean of some values over the other rows at the nearest places."""

    def __init__(self, data: LayerRows, counted: Floats) -> None:
        from scipy.spatial import KDTree

        self._sites = data.sites
        self._counted = counted
        places = np.zeros((data.sites.max() + 1, PLACE - 1))
        places[data.sites[data.order]] = data.metrics[0][data.order, : PLACE - 1]
        count = min(math.ceil(_NEAR_ROWS / data.visits), len(places))
        self._near = KDTree(places).query(places, count)[1].reshape(len(places), -1).astype(np.int32)

    def _total(self, values: Floats) -> Floats:
        return np.bincount(self._sites, values)[self._near].sum(axis=1)[self._sites] - values

    def __call__(self, values: Floats) -> Floats:
        """Return the mean around each row. An imaginary row of value 1 is included, so that no mean is 0."""
        return (self._total(self._counted * values) + 1) / (self._total(self._counted) + 1)


def _log_variances(squares: Floats, counted: Floats, regressors: Floats, start: Floats) -> Floats:
    """Return the log variances `start`, plus a regression of what they leave of the squared errors.

    The regression is a gamma GLM with a log link, fitted by Fisher's scoring. Its slopes are kept only as far
    as they are significant.
    """
    from scipy.special import chdtri

    design = np.column_stack([np.ones(len(squares)), regressors - np.average(regressors, 0, counted)])
    information = design.T * counted @ design + np.eye(design.shape[1])
    coefficients = np.zeros(design.shape[1])
    for _ in range(_SCORING_STEPS):
        excess = np.minimum(squares * np.exp(-start - design @ coefficients), _LIMIT**2) / _CAPPED_MEAN - 1
        coefficients += np.linalg.solve(information, design.T @ (counted * excess) - coefficients).clip(-1, 1)
    slopes = coefficients[1:]
    statistic = slopes @ information[1:, 1:] @ slopes / (np.average(excess**2, weights=counted) + 1e-300)
    critical = chdtri(max(len(slopes), 1), _CHANCE)
    # Nothing up to the critical value, and all from twice that, so that no single row decides.
    kept = np.clip(2 - 2 * critical / (statistic + 1e-300), 0, 1)
    return start + coefficients[0] + kept * design[:, 1:] @ slopes


def fitted_noise(found: Evaluation, current: Noise, discounts: bool) -> Noise:
    """Return a new model of the noise, fitted to the rows' leave-one-out errors.

    Those errors come from a fit under the `current` model.
    """
    from scipy.special import ndtri

    data = found.likelihood.data
    errors, share = found.left_out()
    counted = (data.problem.ones > 0).astype(float)
    # Against what equal noise would give. An error also holds the fit's, so this understates unequal noise.
    squares = counted * errors**2 / (1 - share + share * current.precision)
    predictors = data.rows[PLACE + data.problem.has_intercept : PLACE + data.width]
    predictors = (predictors / np.where(counted, data.problem.ones, 1)).T
    if predictors.size:
        predictors = predictors.clip(*np.quantile(predictors, [0.005, 0.995], axis=0))

    # The log variance follows lines in the predictors, then funnels, and then the errors at places nearby.
    logs = _log_variances(squares, counted, predictors, np.zeros(len(errors)))
    numeric = [k - data.problem.has_intercept for k in plain_columns(data.problem)]
    logs = _log_variances(squares, counted, np.hstack([predictors, np.abs(predictors[:, numeric])]), logs)
    nearby = _NearbyMean(data, counted)(np.minimum(squares * np.exp(-logs), 2 * _LIMIT**2))
    logs = _log_variances(squares, counted, np.log(nearby)[:, None], logs)
    # Outliers are discounted only if the errors still have heavier tails than normal ones.
    standard = squares * np.exp(-logs)
    used = standard[counted > 0]
    kurtosis = (used**2).mean() / (used.mean() ** 2 + 1e-300) - 3
    # The statistic is skewed, so its critical value lies further out than a normal one.
    evidence = kurtosis / (1.5 * -ndtri(_CHANCE) * math.sqrt(24 / len(used)))
    strength = np.clip(evidence - 1, 0, 1) * discounts
    variances = np.exp(logs - np.median(logs)).clip(1 / _WIDEST_RATIO, _WIDEST_RATIO)
    return Noise(variances, np.maximum(standard / _LIMIT**2, 1) ** -strength)
