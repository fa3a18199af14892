"""A quick score for the bandwidth of one term, from its fit to its partial residual.

It costs one pass over the pairs, where solving the whole model costs dozens. So it proposes the moves of a
search, and the whole model judges them.
"""

import math
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, combine
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.folds import scored_rows
from mgwrsar_py.engine.solves.basis import Basis
from mgwrsar_py.engine.solves.smoother import Smoother
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.multiscale.terms import MANY_ROWS, Columns, Terms
from mgwrsar_py.search.dimensions import DataRanges
from mgwrsar_py.search.objective import Saturation, for_scoring, sample_rows, score_of_residuals

# If local terms leave less than this share of a constant column, its coefficient is not identified.
LEAST_LEFT = 1e-3
_MOST_ISOLATED = 0.2  # a share of the targets: beyond it, a "local" fit is largely the global one
_SCANNED_ROWS = 1024  # a scan tells one basin from another on a sample of this many targets


@dataclass(frozen=True)
class TermProblem:
    """One term's columns, and the partial residual that they are fitted to.

    The `constants` are other columns, whose constant coefficients are refitted with each bandwidth.
    """

    columns: Columns
    basis: Basis
    partial: Floats
    constants: Floats

    @classmethod
    def alone(cls, terms: Terms, columns: Columns, partial: Floats) -> "TermProblem":
        """Return the problem in which nothing else is refitted."""
        return cls(columns, terms.basis(columns), partial, np.empty((len(partial), 0)))

    @cached_property
    def solver(self) -> Floats:
        """The map from a response to the term's constant coefficients."""
        return np.asarray(np.linalg.pinv(self.basis.design), float)


@dataclass(frozen=True)
class TermFit:
    """A term's fit at the scored rows. Its `residuals` are held out if the criterion is."""

    residuals: Floats
    leverage: Floats
    coefficients: Floats


class TermScores:
    """Fits and scores terms at all rows, or at a sample of `most_rows` of them."""

    def __init__(self, terms: Terms, most_rows: int = MANY_ROWS) -> None:
        self.terms = terms
        self._problem = for_scoring(terms.problem)
        problem = self._problem
        rows = sample_rows(problem, most_rows) if problem.size > most_rows else scored_rows(problem)
        self.rows = np.arange(problem.size) if rows is None else rows
        is_plain = rows is None and problem.holdout is None
        self._neighbourhood = terms.neighbourhood if is_plain else problem.neighbourhood(rows)
        self.ranges = DataRanges(problem, terms.neighbourhood)
        self.saturation = Saturation(problem.kernel)

    @cached_property
    def for_scans(self) -> "TermScores":
        """The scores that a scan uses: those of a small sample, if that saves most of the cost."""
        return self if len(self.rows) <= 3 * _SCANNED_ROWS else TermScores(self.terms, _SCANNED_ROWS)

    def _smooth(self, term: TermProblem, bandwidth: Bandwidth, responses: Floats) -> TermFit:
        """Fit the term to each of the responses. As in `Step`, shrinkage is towards the global fit."""
        problem = self._problem
        rows = self.rows
        values = term.basis.design
        if bandwidth.is_global and problem.holdout is None:
            constant = term.solver @ responses
            residuals = responses[rows] - values[rows] @ constant
            leverage = np.einsum("ik,ki->i", values[rows], term.solver[:, rows])
            if problem.options.validates:
                residuals /= np.maximum(1 - leverage, 1e-12)[:, None]
            return TermFit(residuals, leverage, constant[None])
        count = responses.shape[1]
        if bandwidth.is_shrunk:
            responses = np.hstack([responses - values @ (term.solver @ responses), values])
        basis = Basis(values) if bandwidth.is_global else term.basis
        smoother = Smoother(basis, self._neighbourhood, bandwidth, responses, problem.options.validates)
        left = responses[rows] - combine(values[rows], smoother.coefficients)
        leverage = smoother.leverage
        if smoother.isolated.mean() > _MOST_ISOLATED:
            left = left * math.nan
        if bandwidth.is_shrunk:
            leverage = leverage + np.einsum("ik,ki->i", left[:, count:], term.solver[:, rows])
        if problem.holdout is None:
            self.saturation.record(bandwidth, leverage)
        return TermFit(left[:, :count], leverage, smoother.coefficients[:, :, :count])

    def fit(self, term: TermProblem, bandwidth: Bandwidth) -> TermFit:
        """Fit the term together with its `constants` X.

        With S the term's smoother and r its partial residual, backfitting gives them the coefficients γ
        that solve Xᵀ(I − S)(r − Xγ) = 0. That equation does not hold on a sample or on held-out rows, so
        there γ is the least-squares fit of (I − S)X to (I − S)r. If γ is not identified, the residuals
        are NaN.
        """
        each = self._smooth(term, bandwidth, np.hstack([term.partial, term.constants]))
        left = each.residuals[:, 1:]
        undefined = TermFit(each.residuals[:, 0] * math.nan, each.leverage, each.coefficients[:, :, 0])
        if np.isnan(each.residuals).any():
            return undefined
        is_exact = len(self.rows) == self._problem.size and not self._problem.options.validates
        instruments = term.constants if is_exact else left
        equations = instruments.T @ each.residuals
        if left.size and np.linalg.eigvalsh(left.T @ left)[0] < LEAST_LEFT**2 * len(left) / len(term.partial):
            return undefined
        shares = np.append(1, -np.linalg.lstsq(equations[:, 1:], equations[:, 0], rcond=1e-10)[0])
        return TermFit(each.residuals @ shares, each.leverage, each.coefficients @ shares)

    def residuals(self, term: TermProblem, bandwidth: Bandwidth, otherwise: Floats) -> Floats:
        """Return what the term leaves of its partial residual at every row, if its fit is identified."""
        left = self._at_every_row.fit(term, bandwidth).residuals[:, None]
        return left if np.isfinite(left).all() else otherwise

    @cached_property
    def _at_every_row(self) -> "TermScores":
        problem = self.terms.problem
        if len(self.rows) == problem.size and not problem.options.validates:
            return self
        return TermScores(Terms(problem.with_options(criterion="AICc")), problem.size)

    def score(self, fit: TermFit) -> float:
        """Return the criterion of a term's fit, with that term's effective parameters alone."""
        trace = float(fit.leverage.mean()) * self._problem.size
        return score_of_residuals(self._problem, self.rows, fit.residuals, trace)

    def __call__(self, columns: Columns, bandwidth: Bandwidth, partial: Floats) -> float:
        """Return the criterion of some columns' fit to their partial residual, with no regard to the rest."""
        term = TermProblem.alone(self.terms, columns, partial)
        return self.score(self.fit(term, bandwidth))
