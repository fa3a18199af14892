"""Cross-validation that holds out whole sites or later periods."""

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.engine.matrices import restricted
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models import fitting
from mgwrsar_py.models.estimate import rows_before
from mgwrsar_py.models.families import mean_of
from mgwrsar_py.models.forecast import lag_forecast
from mgwrsar_py.models.problem import Plan, Problem


def held_out_errors(problem: Problem, plan: Plan, train: Flags, test: Flags) -> Floats:
    """The test rows' errors, from a refit on the training rows at the same settings."""
    trained = problem.on_rows(train)
    if trained.size <= problem.design.shape[1] + 1:
        raise MgwrsarError(f"A fold leaves only {trained.size} rows to fit. Change the number of folds.")
    if problem.kernel.past:
        test = test & (rows_before(trained, problem.places[:, 2]) > 0)
    if not test.any():
        return np.empty(0)
    estimate = fitting.fit(trained, plan, quick=True)
    coefficients = fitting.project(trained, plan, estimate, problem.places[test]).coefficients[:, :, 0]
    values = (problem.design[test] * coefficients[:, : problem.design.shape[1]]).sum(axis=1) + problem.offset[
        test
    ]
    if problem.lag is not None:
        weights = restricted(problem.lag, np.concatenate([np.flatnonzero(train), np.flatnonzero(test)]))
        values = lag_forecast(trained, estimate, weights, coefficients, values, best=True)
    return problem.response[test] - mean_of(problem.options.family, values)
