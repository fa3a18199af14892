"""Predictions of rows from a refit without them, at the same settings."""

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.core.effects import effect_keys
from mgwrsar_py.core.estimate import rows_before
from mgwrsar_py.core.families import mean_of
from mgwrsar_py.core.folds import Split
from mgwrsar_py.core.layers import curve_effects
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.matrices import restricted
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.fitting import fitting
from mgwrsar_py.fitting.extension import Method
from mgwrsar_py.fitting.prediction import coefficients_at, lag_forecast
from mgwrsar_py.fitting.working import Guess, Working
from mgwrsar_py.progress import advance, expect

_LOCAL_FIT = Method()


def held_out_predictions(
    problem: Problem, plan: Plan, train: Flags, test: Flags, method: Method = _LOCAL_FIT, best: bool = True
) -> Floats:
    """One value a row of the problem: NaN unless it is tested, and has a past if the kernel needs one."""
    trained = problem.on_rows(train)
    out = np.full(problem.size, np.nan)
    if trained.size <= problem.design.shape[1] + 1:
        raise MgwrsarError(f"A fold leaves only {trained.size} rows to fit. Change the number of folds.")
    if problem.kernel.past:
        test = test & (rows_before(trained, problem.places[:, 2]) > 0)
    if not test.any():
        return out
    estimate = fitting.fit(trained, plan, quick=True)
    projection = coefficients_at(trained, plan, estimate, problem.places[test], method)
    coefficients = projection.coefficients[:, :, 0]
    design = problem.design[test]
    offset = problem.offset[test]
    if problem.options.effects and not problem.is_plain:
        working = Working(trained, Guess.of(trained, estimate))
        assert working.effects is not None
        keys = effect_keys(problem.options.effects, problem.site_keys[test], problem.places[test, 2])
        design, offset = working.within(design, offset, working.effects.codes_of(keys))
    values = (design * coefficients[:, : design.shape[1]]).sum(axis=1) + offset
    values += curve_effects(estimate.posterior, design).sum(axis=1)
    if problem.lag is not None:
        weights = restricted(problem.lag, np.concatenate([np.flatnonzero(train), np.flatnonzero(test)]))
        values = lag_forecast(trained, estimate, weights, coefficients, values, best)
    out[test] = mean_of(problem.options.family, values)
    return out


def held_out_errors(problem: Problem, plan: Plan, train: Flags, test: Flags) -> Floats:
    """The errors of the test rows that can be predicted, and their weights, as two rows."""
    errors = problem.response - held_out_predictions(problem, plan, train, test)
    return np.array([errors, problem.row_weights])[:, ~np.isnan(errors)]


def cross_predictions(
    problem: Problem, plan: Plan, splits: list[Split], method: Method = _LOCAL_FIT, best: bool = True
) -> Floats:
    """Those of all folds together. A fold that cannot be fitted, as without a rare level, stays NaN."""
    out = np.full(problem.size, np.nan)
    failure = None
    expect(len(splits))
    for train, test in splits:
        try:
            out[test] = held_out_predictions(problem, plan, train, test, method, best)[test]
        except MgwrsarError as error:
            failure = error
        advance()
    if failure and np.isnan(out).all():
        raise MgwrsarError(f"No fold of the data can be refitted. {failure}") from failure
    return out
