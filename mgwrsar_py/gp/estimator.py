"""The estimator of `auto_gtwr`, at the layers that were chosen for it."""

import numpy as np

from mgwrsar_py.arrays import Floats, Ints, combine
from mgwrsar_py.core.estimate import Estimate, Inference, Projection, scaled_errors
from mgwrsar_py.core.interfaces import hat_matrix_by_blocks
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.gp.layer_rows import LayerRows
from mgwrsar_py.gp.layered import LayeredFit


class LayeredModel:
    """The estimator, once its layers are chosen."""

    def __init__(self, problem: Problem, rows: Ints | None = None) -> None:
        self.problem = problem
        self.neighbourhood = problem.neighbourhood()
        self._data = LayerRows(problem)

    def operator(self, plan: Plan, tolerance: float = 0.0) -> LayeredFit:
        """The fit as a linear map. It is solved directly, so needs no `tolerance`."""
        return LayeredFit(self._data, plan.layers, plan.centre_variance)

    def fit(self, plan: Plan, quick: bool = False) -> Estimate:
        """The estimate. Its inference is left until it is asked for."""
        return layered_estimate(self.problem, self.operator(plan))

    def project(self, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
        """The coefficients at new places."""
        return self.operator(plan).project(
            self.problem.signal, estimate.coefficients, self.problem.neighbourhood(at=at)
        )

    def inference(self, plan: Plan, estimate: Estimate) -> Inference:
        """Hat values, and posterior standard deviations."""
        problem = self.problem
        fit = self.operator(plan)
        variances, leverage = fit.uncertainty()
        trace = float(leverage.sum())
        matrix = None
        if problem.options.hat_matrix:
            matrix = hat_matrix_by_blocks(fit, problem.design)
        errors = scaled_errors(variances, problem.response - estimate.fitted, trace, estimate.aliased)
        return Inference(trace, leverage.sum(axis=1), errors, matrix, leverage.sum(axis=0))


def layered_estimate(problem: Problem, fit: LayeredFit) -> Estimate:
    """The fit of the problem's response."""
    coefficients = fit.respond(problem.signal)
    nowhere = np.zeros(problem.design.shape, bool)
    fitted = combine(problem.design, coefficients)[:, 0] + problem.offset
    return Estimate(
        np.arange(problem.size), coefficients[:, :, 0], fitted, None, nowhere[:, 0].copy(), nowhere
    )
