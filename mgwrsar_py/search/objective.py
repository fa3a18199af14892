"""The score of a candidate bandwidth, which a search minimises.

The model is fitted at the candidate, on all the rows or on a sample of them, and is scored by an
information criterion or by a held-out error. A candidate that cannot be fitted scores infinity.
"""

import math
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.criteria import Criteria, cross_validation_error, gaussian_loglik, loglik
from mgwrsar_py.core.effects import Effects
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.folds import holdout_of, scored_rows
from mgwrsar_py.core.probes import canonical_order
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.weights.kernel import Bandwidth, Kernel
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models.fitting import estimator
from mgwrsar_py.progress import advance

_SATURATED = 0.7  # a trace over this share of the rows: narrower candidates only interpolate


def for_scoring(problem: Problem) -> Problem:
    """Return the problem as a search fits it: without errors, and with rows held out if the criterion asks
    for that.
    """
    scoring = problem.with_options(leave_out=problem.options.validates, errors=False, hat_matrix=False)
    return replace(scoring, holdout=holdout_of(problem))


def score_of(problem: Problem, estimate: Estimate, absorbed: int) -> float:
    """Return the criterion of a fit that has `absorbed` fixed effects.

    The estimate's rows may be a sample that stands for all.
    """
    residuals = problem.response[estimate.rows] - estimate.fitted
    if problem.options.validates:
        return cross_validation_error(problem, estimate.rows, residuals)
    assert estimate.inference is not None
    fitted = int(np.count_nonzero((problem.row_weights * problem.ones)[estimate.rows]))
    size = problem.counted
    scale = size / max(fitted, 1)
    constant = len(problem.constant) + absorbed
    trace = (estimate.inference.trace + problem.absorbed - constant) * scale + constant
    criteria = Criteria.of(problem, size, loglik(problem, estimate) * scale, trace)
    return criteria.value(problem.options.criterion)


def merit_of(score: float, problem: Problem, size: int) -> float:
    """Return a score on the scale of an AIC, where the units of the response cancel from every difference."""
    return 2 * size * math.log(max(score, 1e-300)) if problem.options.validates else score


def sample_rows(problem: Problem, count: int) -> Ints:
    """Return a seeded sample of the rows that are scored. It does not depend on their order."""
    shuffled = canonical_order(problem)[np.random.default_rng(0).permutation(problem.size)]
    scored = scored_rows(problem)
    return np.sort((shuffled if scored is None else shuffled[np.isin(shuffled, scored)])[:count])


class Saturation:
    """Remembers bandwidths that nearly interpolate, so that a scan can skip narrower ones."""

    def __init__(self, kernel: Kernel) -> None:
        self._is_linear = kernel.ksi is not None  # then a larger τ shortens the distances in space
        self._seen: list[Bandwidth] = []

    def record(self, bandwidth: Bandwidth, leverage: Floats) -> None:
        """Remember the bandwidth if its hat values show that the fit nearly interpolates."""
        if leverage.mean() > _SATURATED:
            self._seen.append(bandwidth)

    def covers(self, other: Bandwidth) -> bool:
        """Say whether `other` is at least as narrow as a bandwidth that was seen to interpolate."""
        return any(
            other.space <= seen.space
            and other.time <= seen.time
            and (other.tau == seen.tau if self._is_linear else other.tau >= seen.tau)
            and other.alpha >= seen.alpha
            and other.shrink_intercept <= seen.shrink_intercept
            and other.shrink_slopes <= seen.shrink_slopes
            for seen in self._seen
        )


class Objective:
    """Scores bandwidths of the requested model, on all rows or on `rows`, and keeps a record."""

    def __init__(self, problem: Problem, rows: Ints | None = None) -> None:
        self.problem = problem
        self.model = estimator(problem, scored_rows(problem) if rows is None else rows)
        self.saturation = Saturation(problem.kernel)
        self._absorbed = problem.absorbed
        self._own_leverage = 0.0
        if problem.options.effects and not problem.is_plain:
            self._absorbed = Effects(problem, problem.row_weights).count - problem.has_intercept
            self._own_leverage = self._absorbed / problem.size
        self.scores: dict[Bandwidth, float] = {}
        self.failure: MgwrsarError | None = None

    def __call__(self, bandwidth: Bandwidth) -> float:
        """Return the criterion of a bandwidth, or infinity if it cannot be fitted.

        Each is scored only once.
        """
        if bandwidth not in self.scores:
            score = self._score(bandwidth) if min(bandwidth.space, bandwidth.time) > 0 else math.inf
            self.scores[bandwidth] = math.inf if math.isnan(score) else score
            advance()
        return self.scores[bandwidth]

    def _score(self, bandwidth: Bandwidth) -> float:
        try:
            estimate = self.model.fit(Plan((bandwidth,)), quick=True)
        except MgwrsarError as error:
            self.failure = error
            return math.inf
        assert estimate.inference is not None
        if self.problem.options.convention and not self.problem.kernel.past and estimate.isolated.any():
            return math.inf  # GWmodel and spgwr cannot solve such a window
        self.saturation.record(bandwidth, estimate.inference.leverage - self._own_leverage)
        return score_of(self.problem, estimate, self._absorbed)

    def merit(self, template: Bandwidth, settings: dict[str, float]) -> float:
        """Return the score of `template`, filled in with the `settings`, on the scale of an AIC."""
        return merit_of(self(replace(template, **settings)), self.problem, self.problem.size)


def score_of_residuals(problem: Problem, rows: Ints, residuals: Floats, trace: float) -> float:
    """Return the criterion of a least-squares fit on the scale of an AIC, or infinity if it has none.

    `rows` may be a sample, but `trace` is that of all rows. A criterion that validates takes held-out
    residuals.
    """
    if problem.options.validates:
        score = merit_of(cross_validation_error(problem, rows, residuals), problem, problem.size)
    else:
        counted = residuals if problem.roots is None else residuals[problem.roots[rows] > 0]
        log_likelihood = gaussian_loglik(counted) * problem.counted / len(counted)
        criteria = Criteria(problem.counted, log_likelihood, trace + problem.absorbed)
        score = criteria.value(problem.options.criterion)
    return math.inf if math.isnan(score) else score
