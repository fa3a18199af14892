"""From an automatic fit's linear predictor to the mean of the response.

Two things set the mean apart from the inverse link of the linear predictor.

- **A level that was not seen.** At a new site or a later time, part of the level is unknown. Under a curved
  link, the mean over that part is not its value at the middle: for the log link it is exp(η + v/2). The
  fitted rows need no such allowance, once their means add up to their responses. So v is the
  posterior variance of the level at the new row, less that at the fitted rows nearby.
- **Skewed noise.** A model of the noise gives less weight to outliers and to noisy rows. The negative
  binomial, gamma and Tweedie families give less weight to the residuals of large means, which the layers
  have drawn towards the large responses. Either way the fit follows the typical response, and its plain
  residuals do not average 0. Every linear predictor is then shifted so that they do.

For all other models, the mean is the inverse link.
"""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.families import family_of
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.gp.model.covariance import PLACE
from mgwrsar_py.gp.model.estimator import LayeredModel
from mgwrsar_py.models.working import Guess, Working

_NEIGHBOURS = 8  # fitted places and times, whose variances are averaged by their inverse squared distances
_CLEAR_SKEW = 2.0  # standard errors of the mean residual, as in a test at the 5% level


def mean_shift(problem: Problem, plan: Plan, estimate: Estimate) -> float:
    """Return the shift of the linear predictor that makes the fitted means add up to the responses.

    The residuals average 0 under the fit's own weights. The shift is 0 unless their plain mean differs from
    that beyond chance.
    """
    follows_the_typical = bool(plan.layers) if problem.iterates else problem.precision is not None
    if not (follows_the_typical and problem.has_intercept):
        return 0.0
    family = family_of(problem.options, estimate.theta)
    fitted = estimate.fitted
    precision = np.ones(problem.size) if problem.precision is None else problem.precision
    plain = problem.row_weights * (precision > 0)
    own = problem.row_weights * precision * (family.slope(fitted) / family.variance(fitted))
    terms = (plain / plain.sum() - own / own.sum()) * (problem.response - fitted)
    if abs(terms.sum()) <= _CLEAR_SKEW * np.linalg.norm(terms):
        return 0.0
    typical = np.average(fitted, weights=plain)
    before, after = family.link(np.array([typical, typical + terms.sum()]))
    return float(after - before)


class Means:
    """The mean of the response at new rows, for one fit."""

    def __init__(self, problem: Problem, plan: Plan, estimate: Estimate) -> None:
        self.family = family_of(problem.options, estimate.theta)
        self._problem = problem
        self._plan = plan
        self._estimate = estimate

    @cached_property
    def _level(self) -> "_Level":
        working = Working(self._problem, Guess.of(self._problem, self._estimate)).problem
        return _Level(working, self._plan, self._estimate)

    def unseen_variances(self, places: Floats) -> Floats:
        """Return, for each place, the variance v of the part of the level that the data have not seen."""
        if not (self._problem.iterates and self._plan.layers and len(places)):
            return np.zeros(len(places))
        return self._level.unseen_variances(places)

    def __call__(self, link: Floats, places: Floats) -> Floats:
        """Return the means of rows with those linear predictors, at those places."""
        return self.family.expected(link, self.unseen_variances(places))


class _Level:
    """The posterior variance of the linear predictor, where the predictors are at their means."""

    def __init__(self, working: Problem, plan: Plan, estimate: Estimate) -> None:
        from scipy.spatial import KDTree

        model = LayeredModel(working)
        self._variances = model.posterior_variance(plan, estimate)
        self._means = working.column_means
        self._data = model.operator(plan).data
        self._places = np.unique(working.places[working.ones > 0], axis=0)
        self._known = np.full(len(self._places), np.nan)  # filled as they are needed
        self._tree = KDTree(self._points(self._places))

    def _points(self, places: Floats) -> Floats:
        """Return the places on axes along which a site's visits are as far apart as sites are."""
        return self._data.of(places)[:PLACE].T * [1, 1, 1, self._data.duration]

    def _at(self, places: Floats) -> Floats:
        """Return the posterior variance of the level at those places."""
        if not len(places):
            return np.zeros(0)
        return self._variances(places, np.tile(self._means, (len(places), 1)))

    def unseen_variances(self, places: Floats) -> Floats:
        """Return the level's variance at each place, less its mean at the nearest fitted places.

        At a fitted place, return 0.
        """
        ranks = range(1, min(_NEIGHBOURS, self._tree.n) + 1)
        distances, nearest = self._tree.query(self._points(places), ranks)
        is_new = distances[:, 0] > 0
        nearest = nearest[is_new]
        lacking = np.unique(nearest[np.isnan(self._known[nearest])])
        self._known[lacking] = self._at(self._places[lacking])
        nearby = np.average(self._known[nearest], 1, distances[is_new] ** -2.0) if is_new.any() else 0
        unseen = np.zeros(len(places))
        unseen[is_new] = np.maximum(self._at(places[is_new]) - nearby, 0)
        return unseen
