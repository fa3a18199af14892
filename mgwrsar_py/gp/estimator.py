"""The estimator of `auto_gtwr`, at the layers that were chosen for it."""

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.estimate import Estimate, Inference, Projection, scaled_errors
from mgwrsar_py.core.layers import Posterior
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.gp import null_draws
from mgwrsar_py.gp.covariance import PLACE
from mgwrsar_py.gp.layer_rows import LayerRows
from mgwrsar_py.gp.layered import LayeredFit
from mgwrsar_py.gp.solvers import FOR_CHECKING


class LayeredModel:
    """The estimator, once its layers are chosen."""

    def __init__(self, problem: Problem, rows: Ints | None = None) -> None:
        self.problem = problem
        self.neighbourhood = problem.neighbourhood()

    def operator(self, plan: Plan, tolerance: float = 0.0) -> LayeredFit:
        """The fit as a linear map. Its solver has a tolerance of its own."""
        return LayeredFit(LayerRows(self.problem, plan.curves), plan.layers, plan.centre_variance)

    def fit(self, plan: Plan, quick: bool = False) -> Estimate:
        """The estimate. Its inference is left until it is asked for."""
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

    def _evaluator(self, plan: Plan, estimate: Estimate) -> tuple[LayeredFit, Posterior]:
        """A fit that holds no solver, and the posterior, which a file of format 2 lacks."""
        if estimate.workspace.evaluator is None:
            posterior = estimate.posterior or self.operator(plan).posterior()
            estimate.workspace.evaluator = (self.operator(plan), posterior)
        return estimate.workspace.evaluator  # type: ignore[no-any-return]

    def project(self, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
        """The coefficients at new places. None is isolated: far from the data they are the centre's."""
        fit, posterior = self._evaluator(plan, estimate)
        found = fit.coefficients_at(fit.data.of(at), posterior.duals[:, None], posterior.shared[:, None])
        return Projection(found, np.zeros(len(found), bool))

    def mean_variances(self, plan: Plan, estimate: Estimate, at: Floats, design: Floats) -> Floats:
        """The posterior variance of new rows' means.

        The noise's variance is the likelihood's, yᵀα/(n − p).
        """
        problem = self.problem
        fit, posterior = self._evaluator(plan, estimate)
        centred = problem.signal[:, 0] - problem.design @ posterior.centre
        noise = abs(float(centred @ posterior.duals)) / max(problem.counted - fit.data.width, 1)
        return max(noise, problem.least_noise) * fit.prediction_variance(problem.neighbourhood(at=at), design)

    def inference(self, plan: Plan, estimate: Estimate) -> Inference:
        """Hat values, and posterior standard deviations."""
        problem = self.problem
        fit = LayeredFit(
            LayerRows(problem, plan.curves), plan.layers, plan.centre_variance, None, FOR_CHECKING
        )
        if (solved := estimate.workspace.solved) is not None:
            solved.append(fit)
            if fit.varies and not problem.least_noise:  # a family's map of significance has its own pilot
                fit.expect(null_draws.noise(fit.data, null_draws.batches(problem)[0]))
        variances, leverage = fit.uncertainty
        trace = float(leverage.sum())
        matrix = None
        if problem.options.hat_matrix:
            matrix = np.eye(problem.size) - fit.residuals(np.eye(problem.size))
        errors = scaled_errors(variances, problem.response - estimate.fitted, trace, estimate.aliased)
        return Inference(trace, leverage.sum(axis=1), errors, matrix, leverage.sum(axis=0))
