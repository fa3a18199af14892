"""The estimator of OLS, GWR, mixed and lag models.

It picks the kind of `Regression` that the constant columns and the bandwidth call for, and gathers its
coefficients, hat values and standard errors into an `Estimate`.
"""

from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.core.estimate import Estimate, Inference, Projection, scaled_errors
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.models.local.base import Regression, Setup
from mgwrsar_py.models.local.gwr import GwrFit
from mgwrsar_py.models.local.mgwrsar_errors import mgwrsar_errors, window_variances
from mgwrsar_py.models.local.mixed import MixedFit
from mgwrsar_py.models.local.ols import OlsFit
from mgwrsar_py.models.local.shrunk import ShrunkFit
from mgwrsar_py.models.local.target_points import TargetPointFit


def _flags(fit: Regression) -> tuple[Flags, Flags]:
    """Return which rows are isolated, and which of their coefficients are aliased."""
    setup = fit.setup
    size = len(fit.rows)
    isolated = np.zeros(size, bool)
    aliased = np.zeros((size, setup.design.shape[1]), bool)
    if fit.smoother is not None:
        at = setup.rows if isinstance(fit, TargetPointFit) else np.arange(size)
        isolated[at] = fit.smoother.isolated
        aliased[at[:, None], setup.varying] = fit.smoother.aliased
    return isolated, aliased


def _errors(fit: Regression, estimate: Estimate, trace: float) -> Floats:
    """Return the standard errors, as rows × coefficients.

    The varying coefficients take the noise's variance SSR/(n − tS). As in mgwrsar, the constant ones take
    SSR/(n − their number).
    """
    setup = fit.setup
    problem = fit.setup.problem
    variances = fit.variances()
    residuals = problem.response - estimate.fitted
    errors = scaled_errors(variances, residuals, trace, estimate.aliased)
    if isinstance(fit, ShrunkFit):  # R has no such model, and so no convention to follow
        return errors
    if fit.smoother is not None and problem.options.quirks.local_errors:
        errors[:, setup.varying] = fit.at_rows(mgwrsar_errors(fit.smoother, setup))
        residuals = problem.signal[:, 0] - (setup.design * estimate.coefficients).sum(axis=1)
    if fit.smoother is not None and problem.options.quirks.window_errors:
        errors[:, setup.varying] = np.sqrt(window_variances(fit, estimate))
    noise = residuals @ residuals / (len(residuals) - len(setup.constant))
    errors[:, setup.constant] = np.sqrt(noise * variances[:, setup.constant])
    return errors


def _inference(fit: Regression, estimate: Estimate, quick: bool) -> Inference:
    """Return the hat values, with the standard errors and the hat matrix if they were asked for."""
    options = fit.setup.problem.options
    if options.leave_out:  # the hat values are all 0, and say nothing of the noise
        errors = np.full(estimate.coefficients.shape, np.nan) if options.errors and not quick else None
        matrix = fit.hat_matrix() if options.hat_matrix and not quick else None
        return replace(Inference.undefined(len(fit.rows)), errors=errors, hat_matrix=matrix)
    trace = fit.trace()
    if quick:
        return Inference(trace, fit.local_leverage())
    errors = _errors(fit, estimate, trace) if options.errors else None
    return Inference(trace, fit.leverage(), errors, fit.hat_matrix() if options.hat_matrix else None)


class LeastSquaresModel:
    """The estimator, which can be fitted at any bandwidth. With `rows`, only those are fitted."""

    def __init__(self, problem: Problem, rows: Ints | None = None) -> None:
        self.problem = problem
        self._setup = Setup(problem, rows)
        self.neighbourhood = self._setup.neighbourhood
        self._interpolates = rows is None and problem.target_rows is not None

    def operator(self, plan: Plan, tolerance: float = 0.0) -> Regression:
        """Return the fit as a linear map. It is solved directly, so it needs no `tolerance`."""
        setup = self._setup
        if not len(setup.varying):
            return OlsFit(setup)
        if plan.bandwidth.is_shrunk:
            return ShrunkFit(setup, plan.bandwidth)
        fit = MixedFit(setup, plan.bandwidth) if len(setup.constant) else GwrFit(setup, plan.bandwidth)
        return TargetPointFit(fit, plan.bandwidth) if self._interpolates else fit

    def fit(self, plan: Plan, quick: bool = False) -> Estimate:
        """Return the estimate. `quick` leaves out what a search's criterion does not need."""
        problem = self.problem
        fit = self.operator(plan)
        if problem.options.errors and not quick:
            fit.expect_variances()
        coefficients = fit.coefficients()
        rows = fit.rows
        own = coefficients
        if isinstance(fit, OlsFit) and self._setup.leave_out:
            own = fit.held_out_coefficients()
        fitted = np.einsum("ik,ik->i", problem.regressors[rows], own) + problem.offset[rows]
        estimate = Estimate(
            rows, coefficients, fitted, None, *_flags(fit), confounded=None if quick else fit.confounded()
        )
        return replace(estimate, inference=_inference(fit, estimate, quick))

    def project(self, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
        """Return the coefficients of local fits at new places."""
        neighbourhood = self.problem.neighbourhood(at=at)
        return self.operator(plan).project(
            self.problem.signal, estimate.coefficients[:, :, None], neighbourhood
        )
