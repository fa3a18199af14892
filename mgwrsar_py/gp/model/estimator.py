"""The estimator of `auto_gtwr`, at the layers that were chosen for it.

It gives the Gaussian-process model the interface of the other estimators: a fit, coefficients at new
places, and inference. The algebra is in `layered.py`.
"""

from collections.abc import Callable

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.estimate import Estimate, Inference, Projection, scaled_errors
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.gp.model.covariance import PLACE
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.layered import LayeredFit
from mgwrsar_py.gp.model.solvers import FOR_CHECKING


class LayeredModel:
    """The estimator, once its layers are chosen."""

    def __init__(self, problem: Problem, rows: Ints | None = None) -> None:
        self.problem = problem
        self.neighbourhood = problem.neighbourhood()

    def operator(self, plan: Plan, tolerance: float = 0.0) -> LayeredFit:
        """Return the fit as a linear map from the response to the coefficients.

        Its solver has its own tolerance.
        """
        return LayeredFit(LayerRows(self.problem, plan.curves), plan.layers, plan.centre_variance)

    def fit(self, plan: Plan, quick: bool = False) -> Estimate:
        """Return the posterior means of the coefficients.

        Their errors are computed only when they are asked for.
        """
        problem = self.problem
        fit = self.operator(plan)
        posterior = fit.posterior()
        del fit.solver  # its memory goes to the sums
        rows = fit.data.rows
        coefficients = fit.coefficients_at(rows, posterior.duals[:, None], posterior.shared[:, None])[:, :, 0]
        shapes = rows[PLACE + fit.data.width :]
        curves = posterior.shared[len(posterior.shared) - len(shapes) :] @ shapes
        fitted = (problem.design * coefficients).sum(axis=1) + curves + problem.offset
        nowhere = np.zeros(problem.design.shape, bool)
        return Estimate(
            np.arange(problem.size),
            coefficients,
            fitted,
            None,
            nowhere[:, 0].copy(),
            nowhere,
            posterior=posterior,
        )

    def project(self, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
        """Return the coefficients at new places.

        Far from the data they return to the global values, so no place is isolated.
        """
        fit = self.operator(plan)
        posterior = estimate.posterior or fit.posterior()  # a file of format 2 holds none
        found = fit.coefficients_at(fit.data.of(at), posterior.duals[:, None], posterior.shared[:, None])
        return Projection(found, np.zeros(len(found), bool))

    def posterior_variance(self, plan: Plan, estimate: Estimate) -> Callable[[Floats, Floats], Floats]:
        """Return the function from new rows' places and design to the posterior variances of their means.

        The noise's variance is the likelihood's, yᵀα/(n − p). The function keeps its solver between calls.
        """
        problem = self.problem
        fit = self.operator(plan)
        posterior = estimate.posterior or fit.posterior()  # a file of format 2 holds none
        centred = problem.signal[:, 0] - problem.design @ posterior.centre
        noise = abs(float(centred @ posterior.duals)) / max(problem.counted - fit.data.width, 1)
        noise = max(noise, problem.least_noise)
        return lambda at, design: noise * fit.prediction_variance(problem.neighbourhood(at=at), design)

    def inference(self, plan: Plan, estimate: Estimate) -> Inference:
        """Return the hat values, and the posterior standard deviations of the coefficients."""
        problem = self.problem
        fit = LayeredFit(
            LayerRows(problem, plan.curves), plan.layers, plan.centre_variance, None, FOR_CHECKING
        )
        variances, leverage = fit.uncertainty
        trace = float(leverage.sum())
        matrix = None
        if problem.options.hat_matrix:
            matrix = np.eye(problem.size) - fit.residuals(np.eye(problem.size))
        errors = scaled_errors(variances, problem.response - estimate.fitted, trace, estimate.aliased)
        return Inference(trace, leverage.sum(axis=1), errors, matrix, leverage.sum(axis=0))
