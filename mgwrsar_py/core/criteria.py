"""Measures of fit, by mgwrsar's conventions.

The information criteria trade the likelihood against the effective number of parameters, which is the trace
of the hat matrix. A GLM is measured by its deviance, and a held-out fit by its root mean squared error.
"""

import math
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.estimate import Estimate, rows_before
from mgwrsar_py.core.families import FAMILIES, Amounts, Binomial, Family, family_of
from mgwrsar_py.core.problem import Problem

_MOST_STEPS = 200  # each moves the level by 1 at most, and a link stays far under this


def loglik_of_ssr(ssr: float, size: int) -> float:
    """Return the Gaussian log likelihood of `size` residuals whose squares sum to `ssr`.

    It is −n·(log(2π·SSR/n) + 1)/2, at the variance that maximises it.
    """
    return -size * (math.log(2 * math.pi * max(ssr / size, 1e-300)) + 1) / 2


def gaussian_loglik(residuals: Floats) -> float:
    """Return the Gaussian log likelihood of the residuals, at the variance that maximises it."""
    return loglik_of_ssr(float(residuals @ residuals), len(residuals))


def family_at(problem: Problem, estimate: Estimate) -> Family:
    """Return the problem's family, with the θ of the estimate."""
    return family_of(problem.options, estimate.theta)


def deviances(problem: Problem, estimate: Estimate) -> Floats:
    """Return the deviance of each fitted row, times its weight."""
    rows = estimate.rows
    unit_deviances = family_at(problem, estimate).deviance(problem.response[rows], estimate.fitted)
    return problem.row_weights[rows] * unit_deviances


def pearson_residuals(problem: Problem, estimate: Estimate) -> Floats:
    """Return each residual over the standard deviation that the family gives it, at a dispersion of 1."""
    residuals = problem.response[estimate.rows] - estimate.fitted
    variance = family_at(problem, estimate).variance(estimate.fitted)
    return residuals * np.sqrt(problem.row_weights[estimate.rows] / variance)


def _log_orderings(problem: Problem, rows: Ints) -> float:
    """Return the sum of the logarithms of the rows' binomial coefficients.

    As in R, weights without `trials` count as trials.
    """
    from scipy.special import gammaln

    weights = problem.row_weights[rows]
    trials = weights if problem.trials is None else problem.trials[rows]
    successes = trials * problem.response[rows]
    logs = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(trials - successes + 1)
    return float(weights / np.maximum(trials, 1e-300) @ logs)


def loglik(problem: Problem, estimate: Estimate) -> float:
    """Return the log likelihood of the fitted values. A quasi family takes its most likely dispersion."""
    family = family_at(problem, estimate)
    rows = estimate.rows
    response = problem.response[rows]
    weights = problem.row_weights[rows]
    if problem.options.family == "gaussian":
        counted = weights * problem.ones[rows] > 0
        residuals = (np.sqrt(weights) * (response - estimate.fitted))[counted]
        return gaussian_loglik(residuals) + float(np.log(weights[counted]).sum()) / 2
    if isinstance(family, Amounts):
        return family.loglik(response, estimate.fitted, weights)
    best = float(weights @ family.best_loglik(response))
    deviance = float(deviances(problem, estimate).sum())
    if isinstance(family, Binomial) and problem.weights is not None:
        best += _log_orderings(problem, rows)
    if not family.scaled or is_binary(problem):
        return best - deviance / 2
    size = np.count_nonzero(weights)
    return best - size * (math.log(max(deviance, 1e-300) / size) + 1) / 2


def is_binary(problem: Problem) -> bool:
    """Say whether each row is a single yes or no, whose variance follows from its mean alone."""
    binomial = isinstance(FAMILIES[problem.options.family], Binomial)
    return binomial and not (problem.response % 1).any()


@dataclass(frozen=True)
class Criteria:
    """The information criteria of a fit of `size` rows with `trace` effective parameters."""

    size: int
    loglik: float
    trace: float
    gaussian: bool = True
    has_convention: bool = False
    baseline: float = 0.0  # the log likelihood from which the criteria are measured

    @classmethod
    def of(cls, problem: Problem, size: int, loglik: float, trace: float) -> "Criteria":
        """Return the criteria of a fit of the problem. A negative binomial's θ counts as a parameter."""
        family = problem.options.family
        has_convention = bool(problem.options.convention)
        baseline = 0.0
        if has_convention and family != "gaussian":  # GWmodel counts the deviance alone
            perfect = FAMILIES[family].best_loglik(problem.response)
            baseline = float(problem.row_weights @ perfect) * size / problem.size
        trace += FAMILIES[family].fits_theta
        return cls(size, loglik, trace, family == "gaussian", has_convention, baseline)

    def value(self, name: str) -> float:
        """Return the criterion of that name: AICc, AIC or BIC.

        AICc is infinite once the effective number of parameters reaches n − 1.
        """
        size = self.size
        trace = self.trace
        deviance = -2 * (self.loglik - self.baseline)
        misfit = deviance - size if self.gaussian else deviance  # R's Gaussian criteria leave out n
        if name == "BIC":
            return misfit + trace * math.log(size)
        # GWmodel and spgwr follow Fotheringham, Brunsdon and Charlton (2002), equations 4.21 and 4.22.
        is_of_the_book = self.has_convention and self.gaussian
        if name == "AIC":
            return deviance + (trace if is_of_the_book else 2 * trace)
        spare = size - trace - (2 if is_of_the_book else 1)
        if spare <= 0:
            return math.inf
        return misfit + size * (size + trace if self.gaussian else 2 * trace) / spare


@dataclass(frozen=True)
class SumsOfSquares:
    """The weighted sums of squares of the residuals, and of the response about its mean.

    `size` counts the rows that have weight, and `weight` is the sum of their weights.
    """

    residual: float
    total: float
    size: int
    weight: float

    @property
    def rmse(self) -> float:
        """The root of the weighted mean squared residual."""
        return math.sqrt(self.residual / self.weight)

    @property
    def r2(self) -> float:
        """The share of the total that the fit explains."""
        return 1 - self.residual / self.total if self.total else math.nan

    def adjusted_r2(self, trace: float, as_in_lm: bool = False) -> float:
        """R² adjusted for `trace` parameters. mgwrsar counts the intercept twice, and R's `lm` once."""
        freedom = self.size - trace - (0 if as_in_lm else 1)
        return 1 - (1 - self.r2) * (self.size - 1) / freedom if freedom > 0 else math.nan


def cross_validation_error(problem: Problem, rows: Ints, residuals: Floats) -> float:
    """Return the RMSE of the leave-one-out residuals at some rows.

    Rows do not count if they have no weight, if they were interpolated from target points, or if a `_past`
    kernel leaves them too few earlier rows.
    """
    weights = problem.row_weights[rows]
    counted = weights * problem.ones[rows] > 0
    if problem.kernel.past:
        counted &= rows_before(problem, problem.places[rows, 2]) - 1 > 2 * len(problem.varying)
    if problem.target_rows is not None:
        counted &= np.isin(rows, problem.target_rows)
    if not counted.any():
        return math.nan
    return math.sqrt(np.average(residuals[counted] ** 2, weights=weights[counted]))


def null_deviances(problem: Problem, estimate: Estimate) -> Floats:
    """Return each fitted row's deviance under the model with an intercept alone.

    That model is fitted by Fisher scoring, at the estimate's θ.
    """
    family = family_at(problem, estimate)
    rows = estimate.rows
    response = problem.response[rows]
    offset = problem.offset[rows]
    weights = problem.row_weights[rows]
    level = np.average(family.start(response) - offset, weights=weights)
    for _ in range(_MOST_STEPS):
        mean = family.mean(level + offset)
        step = np.average((response - mean) / family.slope(mean), weights=weights * family.information(mean))
        level += np.clip(step, -1, 1)
        if abs(step) <= 1e-13 * max(abs(level), 1):
            break
    return weights * family.deviance(response, family.mean(level + offset))
