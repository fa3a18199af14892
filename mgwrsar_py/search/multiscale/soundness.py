"""Which bandwidths a term of a multiscale model may take.

A term is scored on its own partial residual. That score cannot see that the terms together are
nearly singular, or what the coefficient does to a new row, so those are checked here.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats, combine
from mgwrsar_py.core.estimate import Estimate, Sweep
from mgwrsar_py.core.plausibility import implausible_rows, slope_spread
from mgwrsar_py.core.problem import Plan
from mgwrsar_py.engine.solves.smoother import Smoother
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import warn
from mgwrsar_py.models.multiscale.estimator import multiscale_estimate, multiscale_operator
from mgwrsar_py.models.multiscale.terms import Columns, Terms
from mgwrsar_py.search.objective import sample_rows

_CHECKED_ROWS = 2048  # the checks are of means, which a sample gives well enough
_MOST_ISOLATED = 0.25  # of the targets
# The share of another column's sum of squares that a term must leave, against what its global fit
# leaves. A search asks for the first, and starts again with the second if its result is implausible.
_LEAST_LEFT = (0.1, 0.75)
# With independent predictors, the slopes' variation can explain at most what OLS leaves, which is 1.
_MOST_SPREAD = 1.5
_FEW_WINDOWS = 0.1  # of the rows
_MOST_WIDENINGS = 8  # after which the search starts again, more strictly
_MOST_NEW_VARIANCE = 1.0  # of the term at a new row with typical predictors, against the noise


class Soundness:
    """Called with a term and a bandwidth, it says whether they are sound."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        problem = terms.problem
        sampled = problem.size > _CHECKED_ROWS
        self._rows = sample_rows(problem, _CHECKED_ROWS) if sampled else np.arange(problem.size)
        self._neighbourhood = problem.neighbourhood(self._rows) if sampled else terms.neighbourhood
        self._known: dict[tuple[Columns, Bandwidth], float] = {}
        self._strictness = 0

    def __call__(self, columns: Columns, bandwidth: Bandwidth) -> bool:
        if bandwidth.is_global:
            return True
        if (columns, bandwidth) not in self._known:
            self._known[columns, bandwidth] = self._share_left(columns, bandwidth)
        return self._known[columns, bandwidth] >= _LEAST_LEFT[self._strictness]

    def _share_left(self, columns: Columns, bandwidth: Bandwidth) -> float:
        """The least that the term leaves of another column; 0 if it fails on its own account."""
        terms = self._terms
        rows = self._rows
        own = terms.design[:, columns]
        others = np.delete(terms.design, columns, axis=1)
        others = others - own @ (terms.global_solver(columns) @ others)
        responses = others if others.size else terms.problem.signal
        smoother = Smoother(terms.basis(columns), self._neighbourhood, bandwidth, responses)
        # A centred predictor is near 0 throughout some windows, and the fit divides by its squares.
        variances = np.einsum("ijk,jk->i", smoother.covariance(), own.T @ own / len(own))
        is_steady = variances.mean() <= _MOST_NEW_VARIANCE * len(columns)
        if smoother.isolated.mean() > _MOST_ISOLATED or not is_steady:
            return 0.0
        if not others.size:
            return 1.0
        left = others[rows] - combine(own[rows], smoother.coefficients)
        squares_left = (left**2).sum(axis=0) + 1e-300
        squares = (others[rows] ** 2).sum(axis=0) + 1e-300
        return float((squares_left / squares).min())

    def tightens_for(self, coefficients: Floats) -> bool:
        """Whether local slopes that offset each other call for a stricter search, which is then in force."""
        if _spreads(self._terms, coefficients).mean() <= 1 or self._strictness == len(_LEAST_LEFT) - 1:
            return False
        self._strictness += 1
        warn(
            "The best bandwidths gave wild slopes that offset each other, since the predictors vary little "
            "within a window. The search keeps to wider ones; auto_gtwr can go finer, by shrinking."
        )
        return True


def _ols_ssr(terms: Terms) -> float:
    everything = tuple(range(terms.design.shape[1]))
    signal = terms.problem.signal
    return float(((signal - terms.design @ (terms.global_solver(everything) @ signal)) ** 2).sum())


def _spreads(terms: Terms, coefficients: Floats) -> Floats:
    """Each row's spread of slopes, over the most that is plausible on average."""
    problem = terms.problem
    most = _MOST_SPREAD * _ols_ssr(terms) / problem.size + 1e-20 * problem.signal.var()
    return slope_spread(problem.design, coefficients, problem.ones) / max(most, 1e-300)


def past_singular_windows(
    terms: Terms, plan: Plan, estimate: Estimate, widened: Mapping[Columns, Callable[[Bandwidth], Bandwidth]]
) -> tuple[Plan, Estimate]:
    """Widen the term whose slopes are wild, if that is so in a few windows only.

    Where a predictor is the same throughout a window, as the age is on an estate, its term mimics the
    intercept. The checks of the search are of means, and miss a few such windows.
    """
    spreads = _spreads(terms, estimate.coefficients)
    if spreads.mean() <= 1 or np.quantile(spreads, 1 - _FEW_WINDOWS) > 1:
        return plan, estimate
    sizes = plan.bandwidths
    found = estimate
    is_mended = False
    for _ in range(_MOST_WIDENINGS):
        swings = found.coefficients.var(axis=0) * terms.design.var(axis=0)
        worst = max(widened, key=lambda group: swings[list(group)].sum())
        sizes = tuple(widened[worst](size) if k in worst else size for k, size in enumerate(sizes))
        found = multiscale_estimate(multiscale_operator(terms, Plan(sizes)))
        # A wider kernel fits better only while the narrower one was near singular.
        if is_mended and _ssr(terms, found) >= _ssr(terms, estimate):
            break
        is_plausible = _spreads(terms, found.coefficients).mean() <= 1
        if is_plausible and not implausible_rows(terms.problem, found).any():
            sweep = Sweep(sizes, _ssr(terms, found), math.nan)
            plan = Plan(sizes)
            estimate = replace(found, history=(*estimate.history, sweep))
            is_mended = True
    return plan, estimate


def _ssr(terms: Terms, estimate: Estimate) -> float:
    return float(((terms.problem.response - estimate.fitted) ** 2).sum())


def no_worse_than_ols(
    terms: Terms, plan: Plan, estimate: Estimate, optional: list[Columns]
) -> tuple[Plan, Estimate]:
    """Make groups among `optional` global, one by one, while the fit is worse than that of OLS.

    Backfitting minimises nothing, so its solution can be that bad where columns are nearly collinear.
    """
    ols = _ols_ssr(terms)
    while _ssr(terms, estimate) > ols * (1 + 1e-9) and not terms.problem.kernel.past:
        trials = []
        for group in optional:
            if not plan.bandwidths[group[0]].is_global:
                trial = Plan(
                    tuple(Bandwidth() if k in group else size for k, size in enumerate(plan.bandwidths))
                )
                trials.append((trial, multiscale_estimate(multiscale_operator(terms, trial))))
        if not trials:
            break
        plan, simpler = min(trials, key=lambda pair: _ssr(terms, pair[1]))
        sweep = Sweep(plan.bandwidths, _ssr(terms, simpler), math.nan)
        estimate = replace(simpler, history=(*estimate.history, sweep))
    return plan, estimate
