"""Measures of fit, by mgwrsar's conventions."""

import math
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.models.estimate import Estimate, rows_before
from mgwrsar_py.models.families import FAMILIES
from mgwrsar_py.models.problem import Problem


def gaussian_loglik(residuals: Floats) -> float:
    """The log likelihood at the best noise variance."""
    variance = max(float(residuals @ residuals) / len(residuals), 1e-300)
    return -len(residuals) * (math.log(2 * math.pi * variance) + 1) / 2


def loglik(problem: Problem, estimate: Estimate) -> float:
    """The log likelihood of the fitted values."""
    response = problem.response[estimate.rows]
    if problem.options.family == "gaussian":
        return gaussian_loglik(response - estimate.fitted)
    return float(FAMILIES[problem.options.family].loglik(response, estimate.fitted).sum())


@dataclass(frozen=True)
class Criteria:
    """The information criteria of a fit of `size` rows with `trace` effective parameters."""

    size: int
    loglik: float
    trace: float
    gaussian: bool = True

    def value(self, name: str) -> float:
        """AICc, AIC or BIC. AICc is infinite from tS = n − 1 on."""
        size, trace = self.size, self.trace
        misfit = -2 * self.loglik - size * self.gaussian  # R's Gaussian criteria leave out n
        if name == "BIC":
            return misfit + trace * math.log(size)
        if name == "AIC":
            return -2 * self.loglik + 2 * trace
        if trace >= size - 1:
            return math.inf
        return misfit + size * (size + trace if self.gaussian else 2 * trace) / (size - 1 - trace)


def cross_validation_error(problem: Problem, rows: Ints, residuals: Floats) -> float:
    """The RMSE of leave-one-out residuals, over the rows where they are honest and informed."""
    counted = np.ones(len(rows), bool)
    if problem.kernel.past:
        counted = rows_before(problem, problem.places[rows, 2]) - 1 > 2 * len(problem.varying)
    if problem.target_rows is not None:
        counted &= np.isin(rows, problem.target_rows)
    return math.sqrt(np.mean(residuals[counted] ** 2)) if counted.any() else math.nan
