"""The error of an automatic fit on held-out rows, beside those of simpler models. It chooses nothing.

The errors are weighted. For a GLM they are deviance residuals, since a few large counts would rule plain
ones.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.families import family_of
from mgwrsar_py.core.folds import validation_splits
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.threads import map_threads
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.gp.model.layered import LayeredFit
from mgwrsar_py.gp.model.solvers import FOR_SCORING
from mgwrsar_py.gp.selection.explaining import working_rows
from mgwrsar_py.models.held_out import Fold
from mgwrsar_py.models.irls import first_guess
from mgwrsar_py.models.working import Guess
from mgwrsar_py.progress import advance
from mgwrsar_py.search.single_scale import search

_SITE_FOLDS = 5  # as in `cross_validate`
_FORECAST_FOLDS = 3  # at the default horizon, these leave half of the time to fit
_VALIDATED_ROWS = 1000  # folds are added until they hold this many


class Judge:
    """The folds that match a purpose: later times for a forecast or a single site, and otherwise whole sites.

    No error is weighted by the automatic fit's model of the noise, and the other models know nothing of it.
    """

    def __init__(self, problem: Problem, purpose: str) -> None:
        self._problem = replace(problem, precision=None, noise_variances=None)
        is_one_series = not problem.site_numbers().any() and bool(np.ptp(problem.places[:, 2]))
        self.forecasts = purpose == "forecast" or (purpose == "explain" and is_one_series)
        splits = validation_splits(
            problem, self.forecasts, _FORECAST_FOLDS if self.forecasts else _SITE_FOLDS
        )
        held = np.cumsum([test.sum() for _, test in splits])
        self.splits = splits[: 1 + int(np.searchsorted(held, _VALIDATED_ROWS))]
        count = len(self.splits)
        where = "forecast from earlier ones" if self.forecasts else "at held-out sites"
        self.method = f"{held[count - 1]:,} rows {where}, in {count} {'folds' if count > 1 else 'fold'}"

    def _error(self, predict: Callable[[Flags, Flags], Floats], theta: float) -> float:
        """Return the root mean deviance of the predictions of all folds, or NaN if one cannot be fitted."""
        problem = self._problem
        try:
            means = map_threads(lambda split: predict(*split), self.splits, problem.workers.threads)
        except MgwrsarError:
            return math.nan
        advance()
        rows = np.concatenate([np.flatnonzero(test) for _, test in self.splits])
        deviances = family_of(problem.options, theta).deviance(problem.response[rows], np.concatenate(means))
        weights = problem.row_weights[rows]
        return math.sqrt(max(weights @ deviances / weights.sum(), 0)) if weights.any() else math.nan

    def _refitted_error(self, problem: Problem, plan: Plan, theta: float) -> float:
        return self._error(lambda train, test: Fold.at_plan(problem, plan, train).predict(test).values, theta)

    def error(self, problem: Problem, plan: Plan, estimate: Estimate) -> float:
        """Return the error of the automatic fit. `problem` holds its model of the noise."""
        if problem.iterates:
            return self._refitted_error(problem, plan, estimate.theta)

        def predict(train: Flags, test: Flags) -> Floats:
            data = working_rows(problem.on_rows(train), Guess(), plan.curves)
            fit = LayeredFit(data, plan.layers, plan.centre_variance, None, FOR_SCORING)
            return problem.offset[test] + fit.means_at(problem.places[test], problem.design[test])

        return self._error(predict, estimate.theta)

    def global_error(self, estimate: Estimate) -> float:
        """Return the error of OLS, or of the global GLM."""
        constant = np.arange(self._problem.design.shape[1])
        problem = replace(self._problem, constant=constant).with_options(model="OLS", centred=False)
        return self._refitted_error(problem, Plan((Bandwidth(),)), estimate.theta)

    def plain_error(self, estimate: Estimate) -> float:
        """Return the error of what `MGWRSAR` fits by default: fixed Gaussian kernels, chosen by AICc."""
        is_mixed = self._problem.iterates or len(self._problem.constant) > 0
        problem = self._problem.with_options(model="MGWR" if is_mixed else "GWR", centred=False)
        working = working_rows(problem, first_guess(problem), ()).problem.with_options(model="GWR")
        template = Bandwidth(**dict.fromkeys(working.kernel.axes, math.nan))
        try:
            plan = Plan((search(working, template, {}, warns=False).bandwidth,))
        except MgwrsarError:  # too few rows for it, or too many columns
            return math.nan
        return self._refitted_error(problem, plan, estimate.theta)
