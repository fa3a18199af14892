"""Cross-validation that holds out whole sites or later periods."""

from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine.matrices import restricted
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models import fitting
from mgwrsar_py.models.estimate import rows_before
from mgwrsar_py.models.families import mean_of
from mgwrsar_py.models.forecast import lag_forecast
from mgwrsar_py.models.problem import Plan, Problem

Split = tuple[Flags, Flags]


def _groups(values: Floats, least: int, what: str) -> tuple[Ints, int]:
    distinct, which = np.unique(values, axis=0, return_inverse=True)
    if len(distinct) < least:
        raise MgwrsarError(
            f"The data has {len(distinct)} distinct {what}, and this needs {least}. Use fewer folds."
        )
    return which.ravel(), len(distinct)


def site_splits(problem: Problem, folds: int, seed: int) -> list[Split]:
    """Training and test rows: each site, with all its rows, falls in one random fold."""
    site, count = _groups(problem.places[:, :2], folds, "sites")
    fold = np.random.default_rng(seed).permutation(count)[site] % folds
    return [(fold != k, fold == k) for k in range(folds)]


def time_splits(problem: Problem, folds: int) -> list[Split]:
    """The distinct times in folds + 1 runs; each run but the first is forecast from all before it."""
    moment, count = _groups(problem.places[:, 2], folds + 1, "times")
    run = moment * (folds + 1) // count
    return [(run < k, run == k) for k in range(1, folds + 1)]


def _on_rows(problem: Problem, keep: Flags) -> Problem:
    arrays = {name: getattr(problem, name)[keep] for name in ("response", "design", "offset", "places")}
    marked = (
        None
        if problem.target_rows is None
        else np.flatnonzero(np.isin(np.flatnonzero(keep), problem.target_rows))
    )
    lag = None if problem.lag is None else restricted(problem.lag, np.flatnonzero(keep))
    subset = replace(problem, **arrays, lag=lag, target_rows=marked)
    return subset.with_options(leave_out=False, errors=False, hat_matrix=False)


def held_out_errors(problem: Problem, plan: Plan, train: Flags, test: Flags) -> Floats:
    """The test rows' errors, from a refit on the training rows at the same settings."""
    trained = _on_rows(problem, train)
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
