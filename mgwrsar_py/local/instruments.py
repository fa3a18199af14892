"""The instrumented spatial lag (Kelejian and Prucha's two-stage least squares)."""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.rows import aliased_columns
from mgwrsar_py.errors import MgwrsarError


def _with_projected_lag(design: Floats, instruments: list[Floats], lagged: Floats) -> Floats:
    columns = np.hstack([design, *instruments])
    span = np.linalg.qr(columns[:, ~aliased_columns(columns)])[0]
    extended = np.column_stack([design, span @ (span.T @ lagged)])
    if aliased_columns(extended)[-1]:
        raise MgwrsarError(
            "lambda cannot be estimated: the spatial lags of the predictors add nothing to the "
            "predictors themselves. The formula needs a predictor beside the intercept, and W neighbours."
        )
    return extended


def estimation_design(problem: Problem) -> Floats:
    """The design, followed for a lag model by the fit of Wy on X and its lags WX, W²X, W³X."""
    design = problem.design
    weights = problem.lag
    options = problem.options
    if weights is None:
        return design
    lambda_varies = design.shape[1] not in problem.constant
    if options.quirks.raw_lag and lambda_varies and len(problem.constant):
        return problem.regressors
    # mgwrsar orders the columns constant then varying, and lags all but the first.
    order = [k for k in (*problem.constant, *problem.varying) if k < design.shape[1]]
    powers = [design[:, order[1:]]]
    for _ in range(5 if options.best_instruments else 3):
        powers.append(weights @ powers[-1])
    lagged = weights @ problem.response
    extended = _with_projected_lag(design, powers[1:4], lagged)
    if not options.best_instruments:
        return extended
    norms = np.linalg.norm(extended, axis=0)
    strength = np.linalg.lstsq(extended / norms, problem.signal[:, 0], rcond=None)[0][-1] / norms[-1]
    series = np.sum([strength**k * power for k, power in enumerate(powers[1:])], axis=0)
    return _with_projected_lag(design, [series], lagged)
