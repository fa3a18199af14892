"""Choosing the bandwidth of one term of a multiscale model, on its partial residual."""

import math
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.smoother import Smoother
from mgwrsar_py.models.criteria import Criteria, cross_validation_error, gaussian_loglik
from mgwrsar_py.models.terms import Terms
from mgwrsar_py.selection.dimensions import DataRanges, Ranges
from mgwrsar_py.selection.objective import Saturation, merit_of, sample_rows
from mgwrsar_py.selection.optimiser import Optimiser
from mgwrsar_py.selection.search import scan_counts
from mgwrsar_py.weights.kernel import Bandwidth

SCORED_ROWS = 8192  # larger data score a term at this many targets
_LATTICE = 2.0**-7


class TermScores:
    """The criterion of one-column fits, on the scale of an AIC."""

    def __init__(self, terms: Terms) -> None:
        self.terms, problem = terms, terms.problem
        sampled = problem.size > SCORED_ROWS
        self._rows = sample_rows(problem, SCORED_ROWS) if sampled else np.arange(problem.size)
        self._neighbourhood = problem.neighbourhood(self._rows) if sampled else terms.neighbourhood
        self.ranges = DataRanges(problem, terms.neighbourhood)
        self.saturation = Saturation()

    def __call__(self, column: int, bandwidth: Bandwidth, partial: Floats) -> float:
        terms, problem, rows = self.terms, self.terms.problem, self._rows
        values, criterion = terms.design[rows, column], problem.options.criterion
        if bandwidth.is_global:
            solver = terms.global_solver((column,))[0]
            residuals, leverage = partial[rows, 0] - values * (solver @ partial[:, 0]), values * solver[rows]
            if criterion == "CV":
                residuals = residuals / np.maximum(1 - leverage, 1e-12)
        else:
            smoother = Smoother(
                terms.basis((column,)), self._neighbourhood, bandwidth, partial, criterion == "CV"
            )
            residuals, leverage = (
                partial[rows, 0] - values * smoother.coefficients[:, 0, 0],
                smoother.leverage,
            )
            self.saturation.record(bandwidth, leverage)
        if criterion == "CV":
            return merit_of(cross_validation_error(problem, rows, residuals), problem, problem.size)
        scale = problem.size / len(rows)
        return Criteria(problem.size, gaussian_loglik(residuals) * scale, leverage.sum() * scale).value(
            criterion
        )


class TermSearch:
    """The search for one column. The fields of `template` that are NaN are open."""

    def __init__(self, scores: TermScores, column: int, template: Bandwidth, ranges: Ranges) -> None:
        self._scores, self._column, self._template = scores, column, template
        self.dimensions = scores.ranges.searched(template, 1, ranges)
        axes = scores.terms.problem.kernel.axes
        self._unbounded = [
            d.name
            for d in self.dimensions
            if d.name in axes and ranges.get(d.name, (0, math.inf))[1] == math.inf
        ]
        self._may_be_global = replace(template, **dict.fromkeys(self._unbounded, math.inf)).is_global

    def choose(self, partial: Floats, current: Bandwidth | None, thorough: bool, margin: float) -> Bandwidth:
        """The best bandwidth; `current` stays unless it is beaten by `margin`."""
        template, scores = self._template, self._scores
        if not self.dimensions:
            return template
        known: dict[Bandwidth, float] = {}

        def merit(bandwidth: Bandwidth) -> float:
            if bandwidth not in known:
                known[bandwidth] = scores(self._column, bandwidth, partial)
            return known[bandwidth]

        optimiser = Optimiser(
            self.dimensions, lambda settings: merit(replace(template, **settings)), _LATTICE, 1e-6
        )
        if current is not None:
            optimiser.descend(optimiser.point(vars(current)), 0.08, 0.08, margin)
        if thorough or current is None:
            before = optimiser.best if current is not None else None
            counts = scan_counts(self.dimensions, 0)
            optimiser.scan(counts, lambda settings: scores.saturation.covers(replace(template, **settings)))
            if optimiser.best != before:
                optimiser.descend(optimiser.best, 0.4, 0.1, margin)
        best = replace(template, **optimiser.settings(optimiser.best))
        simpler = [Bandwidth()] if self._may_be_global else []
        for dimension in self.dimensions:
            if dimension.name in self._unbounded and getattr(best, dimension.name) == dimension.high:
                widened = replace(best, **{dimension.name: math.inf})
                if not widened.is_global:
                    simpler.append(widened)
        best = next((wide for wide in simpler if merit(wide) <= merit(best) + margin), best)
        if current is not None and merit(current) <= merit(best) + margin and not best.is_global:
            return current
        return best
