"""The held-out errors by which `auto_gtwr` judges its candidates and their rivals.

They are weighted. For a GLM they are deviance residuals, since a few large counts would rule plain ones.
"""

import math
from collections.abc import Callable

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.families import family_of
from mgwrsar_py.core.folds import validation_splits
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.threads import map_threads
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.layered import LayeredFit
from mgwrsar_py.gp.model.solvers import FOR_SCORING
from mgwrsar_py.gp.selection.explaining import working_rows
from mgwrsar_py.models.held_out import Fold, held_out_errors
from mgwrsar_py.models.working import Guess
from mgwrsar_py.progress import advance
from mgwrsar_py.search.single_scale import search

_SITE_FOLDS = 5  # as in `cross_validate`
_FORECAST_FOLDS = 3  # at the default horizon, these leave half of the time to fit
_VALIDATED_ROWS = 1500  # folds are added until they hold this many


def rmse(errors: Floats) -> float:
    """Their root mean square."""
    return math.sqrt(np.mean(errors**2))


class Judge:
    """Folds that match the purpose. Coefficients are judged on what there is.


    `problem` has no model of the noise: the rivals know nothing of it, and no error is weighted by it.
    """

    def __init__(self, problem: Problem, purpose: str, guess: Guess) -> None:
        self._problem = problem
        self._guess = guess

        self._family = family_of(problem.options.family, guess.theta)
        forecasts = purpose == "forecast" or (
            purpose == "explain" and not problem.site_numbers().any() and np.ptp(problem.places[:, 2]) > 0
        )
        splits = validation_splits(problem, bool(forecasts), _FORECAST_FOLDS if forecasts else _SITE_FOLDS)
        held = np.cumsum([test.sum() for _, test in splits])
        self.splits = splits[: 1 + int(np.searchsorted(held, _VALIDATED_ROWS))]
        count = len(self.splits)
        where = "forecast from earlier ones" if forecasts else "at held-out sites"
        self.method = f"{held[count - 1]:,} rows {where}, in {count} {'folds' if count > 1 else 'fold'}"

    def _deviance_residuals(self, problem: Problem, plan: Plan, number: int) -> Floats:
        """Refit a GLM without one fold, and return the sizes of that fold's deviance residuals."""
        train, test = self.splits[number]
        means = Fold.at_plan(problem, plan, train).predict(test).values
        deviance = self._family.deviance(problem.response[test], means)
        return np.sqrt(np.maximum(deviance, 0) * problem.row_weights[test] / problem.row_weights.mean())

    def _links(self, data: LayerRows, plan: Plan, test: Flags, train: Ints | None = None) -> Floats:
        fit = LayeredFit(data, plan.layers, plan.centre_variance, train, FOR_SCORING)
        return fit.means_at(self._problem.places[test], self._problem.design[test])

    def _over_folds(self, errors: Callable[[int], Floats]) -> Floats:
        found = np.concatenate(map_threads(errors, range(len(self.splits)), self._problem.workers.threads))
        advance()
        return found

    def errors(self, problem: Problem, plan: Plan) -> Floats:
        """Those of a layered fit of the problem, under any model of its noise."""
        if problem.iterates:
            return self._over_folds(lambda number: self._deviance_residuals(problem, plan, number))
        data = working_rows(problem, self._guess, plan.curves)
        weights = problem.row_weights
        roots = np.sqrt(weights / weights[weights > 0].mean())

        def errors(number: int) -> Floats:
            train, test = self.splits[number]
            return roots[test] * (
                problem.signal[test, 0] - self._links(data, plan, test, np.flatnonzero(train))
            )

        return self._over_folds(errors)

    @cached_property
    def global_error(self) -> float:
        """That of OLS, or of the global GLM."""
        return rmse(self.errors(self._problem, Plan(())))

    @cached_property
    def _plain(self) -> Problem:
        return working_rows(self._problem, self._guess, ()).problem.with_options(model="GWR", centred=False)

    def plain_plan(self) -> Plan | None:
        """What `MGWRSAR` fits by default: fixed Gaussian kernels, chosen by AICc on all rows."""
        template = Bandwidth(**dict.fromkeys(self._plain.kernel.axes, math.nan))
        try:
            return Plan((search(self._plain, template, {}, warns=False).bandwidth,))
        except MgwrsarError:  # too few rows for it, or too many columns
            return None

    def plain_error(self, plan: Plan | None) -> float:
        """That of the `plain_plan`."""
        if plan is None:
            return math.nan
        if self._problem.iterates:
            scored = self._problem.with_options(model="MGWR", centred=False)
            return rmse(self._over_folds(lambda number: self._deviance_residuals(scored, plan, number)))
        return rmse(np.concatenate([held_out_errors(self._plain, plan, *split)[0] for split in self.splits]))
