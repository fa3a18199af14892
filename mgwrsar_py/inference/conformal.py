"""Conformal prediction intervals, from the errors of rows that were held out as the new ones are.

An error is divided by its expected size: a product of running means of the absolute errors, along the
predictors, along the predictions, and among the nearest other places. An interval is that size times a
quantile of the divided errors.
"""

import math

import numpy as np

from mgwrsar_py.arrays import Array, Floats
from mgwrsar_py.core.folds import Split, forecast_splits, row_splits, site_splits
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.fitting.extension import Method
from mgwrsar_py.fitting.held_out import cross_predictions
from mgwrsar_py.weights.kernel import Axis, Kernel
from mgwrsar_py.weights.points import TIME, embed

FORECAST = "forecast"
NEW_SITES = "new_sites"
KNOWN_SITES = "known_sites"
_SMALL_DATA = 5000  # rows up to which there are more folds, each of them closer to the whole fit
_NEAR_ROWS = 60  # their mean absolute error is known to about a tenth
_FEWEST_PLACES = 10  # so that one site of a panel cannot set its neighbours' widths
_SIMILAR_SHARE = 0.08  # of the rows, in a running mean: narrow enough to follow a bend
_FEWEST_SIMILAR = 120  # several running means are multiplied, so each must be steady
_EVIDENCE = 3.0  # times the variance that chance gives a running mean, for a predictor to count
_PRIOR_ROWS = 10  # of average error, added to each local mean
_CAPPED = 0.99  # one implausible prediction must not widen the intervals of all its neighbours


def purposes(problem: Problem, plan: Plan, places: Floats) -> Array:
    """Whether each new row is later than all the data, or at a site that they have, or neither."""
    known = np.isin(places[:, 0] + 1j * places[:, 1], problem.places[:, 0] + 1j * problem.places[:, 1])
    later = places[:, 2] > problem.places[:, 2].max()
    can_forecast = plan.stages is None and later.any() and bool(forecast_splits(problem, 1))
    return np.where(later & can_forecast, FORECAST, np.where(known, KNOWN_SITES, NEW_SITES))


def _splits(problem: Problem, purpose: str) -> list[Split]:
    folds = 10 if problem.size <= _SMALL_DATA else 5
    sites = int(problem.site_numbers().max()) + 1
    if purpose == FORECAST:
        return forecast_splits(problem, 3)
    return (
        site_splits(problem, min(folds, sites), 0)
        if purpose == NEW_SITES and sites > 1
        else row_splits(problem, folds)
    )


class _RunningMean:
    """The mean of some sizes among rows with similar values, at any value."""

    def __init__(self, values: Floats, sizes: Floats) -> None:
        self._values, tie, counts = np.unique(values, return_inverse=True, return_counts=True)
        width = min(max(round(_SIMILAR_SHARE * len(sizes)), _FEWEST_SIMILAR), len(sizes))
        ends = np.append(0, np.cumsum(counts))
        totals = np.append(0, np.cumsum(np.bincount(tie, sizes)))
        starts = np.clip(ends[1:] - (counts + width) / 2, 0, len(sizes) - width)
        means = (np.interp(starts + width, ends, totals) - np.interp(starts, ends, totals)) / width
        self._means = means + 1e-9 * sizes.mean()
        self.is_beyond_chance = self._means[tie].var() > _EVIDENCE * sizes.var() / width

    def __call__(self, values: Floats) -> Floats:
        return np.interp(values, self._values, self._means)


class Calibration:
    """The held-out errors for one purpose and one method of prediction."""

    def __init__(
        self, problem: Problem, plan: Plan, features: Floats, purpose: str, method: Method, best: bool
    ) -> None:
        """`features` are what the size of each row's error may follow, beside its prediction and place."""
        from scipy.spatial import KDTree

        # STWR predicts its own stage alone.
        fitted = (
            np.ones(problem.size, bool) if plan.stages is None else problem.places[:, 2] == plan.stages.time
        )
        splits = [(train, test & fitted) for train, test in _splits(problem, purpose)]
        predicted = cross_predictions(problem, plan, splits, method, best)
        tested = ~np.isnan(predicted) & (problem.row_weights > 0)
        self._kernel = Kernel(Axis("gauss"), greatcircle=problem.kernel.greatcircle)
        errors = np.abs(problem.response - predicted)[tested]
        predicted = predicted[tested]
        capped = np.minimum(errors, np.quantile(errors, _CAPPED)) + 1e-9 * errors.mean() + 1e-300
        features = np.column_stack([features[tested], predicted])
        relative = capped
        self._curves: dict[int, _RunningMean] = {}
        for k, values in enumerate(features.T):
            if (curve := _RunningMean(values, relative)).is_beyond_chance or k == features.shape[1] - 1:
                self._curves[k] = curve
                relative = relative / curve(values)
        points, place = np.unique(self._points(problem.places[tested]), axis=0, return_inverse=True)
        self._tree = KDTree(points)
        self._counts = np.bincount(place.ravel())
        self._totals = np.bincount(place.ravel(), relative)
        self._near = min(max(round(_NEAR_ROWS * len(points) / len(errors)), _FEWEST_PLACES), len(points) - 1)
        self.scores = np.sort(errors / self.expected_sizes(problem.places[tested], features))

    def _points(self, places: Floats) -> Floats:
        return embed(places, self._kernel)[:TIME].T

    def expected_sizes(self, places: Floats, features: Floats) -> Floats:
        """From each row's features and prediction. A place's own errors are left out, as for the scores."""
        sizes = np.prod([curve(features[:, k]) for k, curve in self._curves.items()], axis=0)
        if not self._near:
            return sizes
        distances, near = self._tree.query(self._points(places), self._near + 1)
        near = np.where(distances[:, :1] == 0, near[:, 1:], near[:, :-1])
        return (
            sizes
            * (self._totals[near].sum(axis=1) + _PRIOR_ROWS)
            / (self._counts[near].sum(axis=1) + _PRIOR_ROWS)
        )

    def quantile(self, level: float) -> float:
        """The score that a new one stays under with that chance; infinite if the scores are too few."""
        rank = math.ceil((len(self.scores) + 1) * level - 1e-9)
        return float(self.scores[rank - 1]) if rank <= len(self.scores) else math.inf
