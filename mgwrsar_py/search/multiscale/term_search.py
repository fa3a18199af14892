"""Choosing the bandwidth of one term of a multiscale model, on its partial residual."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats, combine
from mgwrsar_py.core.criteria import Criteria, cross_validation_error, gaussian_loglik
from mgwrsar_py.core.folds import scored_rows
from mgwrsar_py.engine.solves.basis import Basis
from mgwrsar_py.engine.solves.smoother import Smoother
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.multiscale.terms import MANY_ROWS, Columns, Terms
from mgwrsar_py.search.dimensions import DataRanges, Ranges
from mgwrsar_py.search.multiscale.soundness import Soundness
from mgwrsar_py.search.objective import Saturation, for_scoring, merit_of, sample_rows
from mgwrsar_py.search.optimiser import Optimiser, Point
from mgwrsar_py.search.single_scale import scan_counts, warn_on_bounds

_SCANNED_ROWS = 1024  # with MANY_ROWS, a term is scored at that many targets, and scanned at this many
_WIDENING = 1.5
_LATTICE = 2.0**-7  # under 1% of a bandwidth; later sweeps then meet the same candidates


class TermScores:
    """The criterion of one term's fit to its partial residual, on the scale of an AIC."""

    def __init__(self, terms: Terms, most_rows: int = MANY_ROWS) -> None:
        self.terms = terms
        self._problem = for_scoring(terms.problem)
        problem = self._problem
        rows = scored_rows(problem)
        self.is_sampled = problem.size > most_rows
        if self.is_sampled:
            rows = sample_rows(problem, most_rows)
        self._rows = np.arange(problem.size) if rows is None else rows
        plain = rows is None and problem.holdout is None
        self._neighbourhood = terms.neighbourhood if plain else problem.neighbourhood(rows)
        self.ranges = DataRanges(problem, terms.neighbourhood)
        self.saturation = Saturation()
        self.is_sound = Soundness(terms)

    @functools.cached_property
    def rough(self) -> "TermScores":
        """The same scores on a small sample, good enough to tell one basin from another."""
        if len(self._rows) <= _SCANNED_ROWS:
            return self
        rough = TermScores(self.terms, _SCANNED_ROWS)
        rough.is_sound = self.is_sound
        return rough

    def _fit(self, columns: Columns, bandwidth: Bandwidth, partial: Floats) -> tuple[Floats, Floats]:
        """The residuals, held out if the criterion is, and the hat values."""
        terms = self.terms
        problem = self._problem
        rows = self._rows
        values = terms.design[:, columns]
        solver = terms.global_solver(columns)
        if bandwidth.is_global and problem.holdout is None:
            residuals = partial[rows, 0] - values[rows] @ (solver @ partial[:, 0])
            leverage = np.einsum("ik,ki->i", values[rows], solver[:, rows])
            return residuals / (np.maximum(1 - leverage, 1e-12) if problem.options.validates else 1), leverage
        basis = Basis(values) if bandwidth.is_global else terms.basis(columns)
        responses = (
            np.hstack([partial - values @ (solver @ partial), values]) if bandwidth.is_shrunk else partial
        )
        smoother = Smoother(basis, self._neighbourhood, bandwidth, responses, problem.options.validates)
        left = responses[rows] - combine(values[rows], smoother.coefficients)
        leverage = smoother.leverage
        if bandwidth.is_shrunk:
            leverage = leverage + np.einsum("ik,ki->i", left[:, 1:], solver[:, rows])
        if problem.holdout is None:
            self.saturation.record(bandwidth, leverage)
        return left[:, 0], leverage

    def __call__(self, columns: Columns, bandwidth: Bandwidth, partial: Floats) -> float:
        problem = self._problem
        rows = self._rows
        residuals, leverage = self._fit(columns, bandwidth, partial)
        if problem.options.validates:
            return merit_of(cross_validation_error(problem, rows, residuals), problem, problem.size)
        if problem.roots is not None:
            residuals = residuals[problem.roots[rows] > 0]
        scale = problem.counted / len(residuals)
        trace = leverage.sum() * scale + problem.absorbed
        criteria = Criteria(problem.counted, gaussian_loglik(residuals) * scale, trace)
        return criteria.value(problem.options.criterion)


class TermSearch:
    """The search for one group of columns. The fields of `template` that are NaN are open."""

    def __init__(self, scores: TermScores, columns: Columns, template: Bandwidth, ranges: Ranges) -> None:
        self._scores = scores
        self.columns = columns
        self._template = template
        self._ranges = ranges
        self.dimensions = scores.ranges.searched(template, len(columns), ranges)
        axes = scores.terms.problem.kernel.axes
        self._unbounded = [
            d.name
            for d in self.dimensions
            if d.name in axes and ranges.get(d.name, (0, math.inf))[1] == math.inf
        ]
        self.may_be_global = replace(template, **dict.fromkeys(self._unbounded, math.inf)).is_global
        # Checking every candidate costs more than scoring it, so that starts once a winner has failed.
        self._checks_all = False

    def warn_on_given_bounds(self, chosen: Bandwidth, name: str) -> None:
        """A term may well end on a default bound, but one on a bound of the user's is held back by it."""
        for dimension in self.dimensions:
            low, high = self._ranges.get(dimension.name, (0, math.inf))
            value = getattr(chosen, dimension.name)
            if (low > 0 and value < dimension.high) or (high < math.inf and value > dimension.low):
                warn_on_bounds([dimension], vars(chosen), f" of {name!r}")

    def choose(self, partial: Floats, current: Bandwidth | None, thorough: bool, margin: float) -> Bandwidth:
        """The best sound bandwidth; `current` stays unless it is beaten by `margin`."""
        if not self.dimensions:
            return self._template
        best = self._best(partial, current, thorough, margin)
        if self._checks_all or self._scores.is_sound(self.columns, best):
            return best
        self._checks_all = True
        return self._best(partial, current, True, margin)

    def widened(self, bandwidth: Bandwidth) -> Bandwidth:
        """Half as wide again on each axis that is searched, as far as its range goes."""
        axes = self._scores.terms.problem.kernel.axes
        sizes = {d: getattr(bandwidth, d.name) for d in self.dimensions if d.name in axes}
        wider = {d.name: max(d.value(d.coordinate(_WIDENING * size)), size) for d, size in sizes.items()}
        return replace(bandwidth, **wider)

    def guess(self, partial: Floats, margin: float) -> Bandwidth:
        """A start for later sweeps to improve on, chosen on a small sample."""
        rough = TermSearch(self._scores.rough, self.columns, self._template, self._ranges)
        return rough.choose(partial, None, True, margin)

    def _merit(self, scores: TermScores, partial: Floats) -> Callable[[Bandwidth], float]:
        @functools.cache
        def merit(bandwidth: Bandwidth) -> float:
            if self._checks_all and not self._scores.is_sound(self.columns, bandwidth):
                return math.inf
            return scores(self.columns, bandwidth, partial)

        return merit

    def _optimiser(self, merit: Callable[[Bandwidth], float]) -> Optimiser:
        return Optimiser(
            self.dimensions, lambda settings: merit(replace(self._template, **settings)), _LATTICE, 1e-6
        )

    def _scan(self, optimiser: Optimiser, scores: TermScores) -> list[Point]:
        return optimiser.scan(
            scan_counts(self.dimensions, 0),
            lambda settings: scores.saturation.covers(replace(self._template, **settings)),
        )

    def _best(self, partial: Floats, current: Bandwidth | None, thorough: bool, margin: float) -> Bandwidth:
        scores = self._scores
        merit = self._merit(scores, partial)
        optimiser = self._optimiser(merit)
        if current is not None and scores.is_sampled:  # one step: the next sweep takes another
            optimiser.descend(
                optimiser.point(vars(current)), step=0.12, finest=0.12, tolerance=margin, rounds=1
            )
        elif current is not None:
            optimiser.descend(optimiser.point(vars(current)), step=0.08, finest=0.08, tolerance=margin)
        if thorough or current is None:
            before = optimiser.best if current is not None else None
            if scores.is_sampled:
                rough = self._optimiser(self._merit(scores.rough, partial))
                for minimum in self._scan(rough, scores.rough)[:3]:
                    optimiser.evaluate(minimum)
            else:
                self._scan(optimiser, scores)
            if optimiser.best != before:
                optimiser.descend(optimiser.best, step=0.4, finest=0.1, tolerance=margin)
        best = replace(self._template, **optimiser.settings(optimiser.best))
        best = next((wide for wide in self._simpler(best) if merit(wide) <= merit(best) + margin), best)
        if current is not None and merit(current) <= merit(best) + margin and not best.is_global:
            return current
        return best

    def _simpler(self, best: Bandwidth) -> list[Bandwidth]:
        """The global fit, and `best` without each axis on which it is as wide as the range goes."""
        found = [Bandwidth()] if self.may_be_global else []
        for dimension in self.dimensions:
            if dimension.name in self._unbounded and getattr(best, dimension.name) == dimension.high:
                widened = replace(best, **{dimension.name: math.inf})
                if not widened.is_global:
                    found.append(widened)
        return found
