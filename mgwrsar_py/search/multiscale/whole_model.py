"""The criterion of a whole multiscale model, which judges every move of a search.

A term's own fit cannot show that the terms together are nearly singular. So each candidate is solved as a
whole. The solve carries a few probe vectors z beside the response, and Σ zᵀHz estimates the trace of the
hat matrix H. The criteria that hold out sites or later times refit a few folds instead.

No criterion of the fitted rows sees what a slope does to a new row with other predictors. `SlopeLimit` is
the one check beside the criterion, and rules out candidates that would explode there.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, combine
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.folds import validation_splits
from mgwrsar_py.core.plausibility import IMPLAUSIBLE_DEVIATIONS
from mgwrsar_py.core.probes import canonical_order
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.engine.weights.points import embed, tile_order
from mgwrsar_py.models.multiscale.backfitting import Backfit
from mgwrsar_py.models.multiscale.estimator import multiscale_operator
from mgwrsar_py.models.multiscale.terms import Columns, Step, Terms
from mgwrsar_py.progress import advance
from mgwrsar_py.search.multiscale.term_scores import LEAST_LEFT
from mgwrsar_py.search.objective import score_of_residuals

Bandwidths = tuple[Bandwidth, ...]
# For each number of rows up to the first figure, the number of probes. With the response, they fill
# whole vector registers. The error of a trace, against the criterion's gains, falls as the rows grow.
_PROBES_BY_SIZE = ((8_000, 15), (100_000, 7), (math.inf, 3))
_FOLDS = 5
_TOLERANCE = 1e-4  # of a candidate's solve, against the residuals of OLS
_MOST_SWEEPS = 40  # a candidate that needs more has terms which nearly reproduce each other
_MOST_LEVERAGE = 0.999  # an estimated hat value must leave a held-out residual finite
# With independent predictors, varying slopes can explain at most what OLS leaves. This allows half more.
_MOST_SPREAD = 1.5


def local_probes(problem: Problem) -> Floats:
    """Return rows × probes of 0 and ±1, with one sign in each row, so that Σ zzᵀ is I on average.

    Neighbours go to different probes. The large entries of a hat matrix link neighbours, so they add no
    error to its estimated trace, as they would if every probe covered every row.
    """
    count = next(count for most_rows, count in _PROBES_BY_SIZE if problem.size <= most_rows)
    order = canonical_order(problem)
    order = order[tile_order(embed(problem.places[order], problem.kernel), 0.0)]
    random = np.random.default_rng(0)
    runs = np.tile(np.arange(count), (-(-problem.size // count), 1))
    probes = np.zeros((problem.size, count))
    signs = random.choice([-1, 1], problem.size)
    probe_of_row = random.permuted(runs, axis=1).ravel()[: problem.size]
    probes[order, probe_of_row] = signs
    return probes


class SlopeLimit:
    """How far local slopes may depart from their median, before predictions at new rows explode.

    A departure d adds dᵀΣd to the squared error of a new row whose predictors have the covariance Σ. On
    average that may be `_MOST_SPREAD` times the mean squared error of OLS. At no row may it be as large
    as the departures of which a fit warns.
    """

    def __init__(self, terms: Terms, ols_residuals: Floats) -> None:
        problem = terms.problem
        centred = problem.design - np.outer(problem.ones, problem.column_means)
        self._covariance = centred.T @ centred / problem.size
        variance = max(float(problem.signal.var()), 1e-300)
        self._most_on_average = _MOST_SPREAD * float(np.mean(ols_residuals**2)) + 1e-20 * variance
        self._most_at_a_row = IMPLAUSIBLE_DEVIATIONS**2 * variance

    def share_used(self, coefficients: Floats, columns: Columns | None = None) -> float:
        """Return the share of the limit that rows × `columns` of coefficients take; over 1 is too wild."""
        covariance = self._covariance if columns is None else self._covariance[np.ix_(columns, columns)]
        departures = coefficients - np.median(coefficients, axis=0)
        spreads = np.einsum("ik,ik->i", departures @ covariance, departures)
        return float(max(spreads.mean() / self._most_on_average, spreads.max() / self._most_at_a_row))


def _finest_first(steps: list[Step]) -> list[Step]:
    """Return the local steps, from the one with the most effective parameters to the one with the fewest."""
    local = [step for step in steps if not step.bandwidth.is_global]
    return sorted(local, key=lambda step: -step.leverage.sum())


def unabsorbed_columns(terms: Terms, steps: list[Step]) -> Floats:
    """Return the design, with each column replaced by what the finer terms leave of it.

    A narrow intercept takes up the local mean of every predictor. A wider slope then acts only through
    the predictor's departure from that mean. If there is none, the slope is not identified.
    """
    design = terms.design.copy()
    wider = list(range(design.shape[1]))
    for step in _finest_first(steps):
        wider = [k for k in wider if k not in step.columns]
        if wider:
            design[:, wider] -= terms.term(step.columns, step.apply(design[:, wider]))
    return design


@dataclass(frozen=True)
class Candidate:
    """A model at some bandwidths, solved and scored.

    `score` is on the scale of an AIC, and `wildness` is the share of the `SlopeLimit` that it takes.
    `coefficients` are rows × columns in the centred units, less those of OLS. `unabsorbed` is the
    design as `unabsorbed_columns` gives it.
    """

    bandwidths: Bandwidths
    score: float
    wildness: float
    residuals: Floats
    coefficients: Floats
    steps: list[Step]
    unabsorbed: Floats

    @property
    def ssr(self) -> float:
        """The sum of squared residuals."""
        return float((self.residuals**2).sum())

    @cached_property
    def local_steps(self) -> list[Step]:
        """The steps of the local terms, from the one with the most effective parameters to the fewest."""
        return _finest_first(self.steps)

    def beats(self, other: "Candidate", margin: float) -> bool:
        """Say whether it scores better by the margin, with slopes that are within the limit or no wilder."""
        return self.score < other.score - margin and self.wildness <= max(other.wildness, 1)


@dataclass(frozen=True)
class HeldOut:
    """The terms of some training rows, and the rows that are held out of them."""

    terms: Terms
    targets: Neighbourhood
    design: Floats
    signal: Floats

    @classmethod
    def of(cls, problem: Problem, train: Flags, test: Flags) -> "HeldOut":
        """Return the terms of the rows `train`, with the rows `test` held out."""
        trained = problem.on_rows(train)
        targets = trained.neighbourhood(at=problem.places[test])
        return cls(Terms(trained), targets, problem.design[test], problem.signal[test])

    def errors(self, coefficients: Floats) -> Floats:
        """Return the errors of the held-out rows, given their coefficients in the data's units."""
        return self.signal - combine(self.design, coefficients)


class WholeModel:
    """Solves and scores candidates of one problem.

    Every multiscale estimator reproduces constant coefficients. So candidates are fitted to the residuals
    of OLS, and the tolerance of a solve does not depend on the origin of the response.
    """

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        problem = terms.problem
        everything = tuple(range(terms.design.shape[1]))
        self.ols = terms.global_solver(everything) @ problem.signal
        self.ols_residuals = problem.signal - terms.design @ self.ols
        self.limit = SlopeLimit(terms, self.ols_residuals)
        # The solver treats all columns as one vector, so the response is as long as the probes together.
        self.unit = max(
            math.sqrt(np.mean(self.ols_residuals**2)), 1e-12 * np.abs(problem.signal).max(), 1e-150
        )
        self.responses = np.hstack([self.ols_residuals / self.unit, local_probes(problem)])
        # Each column's length about its mean; the intercept's about zero.
        is_slope = np.arange(len(everything)) >= problem.has_intercept
        means = np.outer(problem.ones, problem.column_means) * is_slope
        self._lengths = np.linalg.norm(problem.design - means, axis=0)
        self.folds = list[HeldOut]()
        if problem.options.criterion in ("CV_site", "CV_forecast"):
            splits = validation_splits(problem, problem.options.criterion == "CV_forecast", _FOLDS)
            held = replace(problem, response=problem.offset + self.ols_residuals[:, 0])
            self.folds = [HeldOut.of(held, *split) for split in splits]

    def trace_of(self, residuals: Floats) -> float:
        """Return the estimate of tr H, given what a fit leaves of `responses`."""
        return len(residuals) - float((residuals[:, 1:] * self.responses[:, 1:]).sum())

    def held_out_score(self, errors: list[Floats]) -> float:
        """Return the score of the folds' errors, on the scale of an AIC."""
        return self.terms.problem.size * math.log(np.mean(np.concatenate(errors) ** 2) + 1e-300)

    def _score_by_folds(self, plan: Plan) -> float:
        """Return the score of the plan's predictions of the held-out rows of every fold."""
        errors = []
        for fold in self.folds:
            signal = fold.terms.problem.signal
            operator = multiscale_operator(fold.terms, plan, _TOLERANCE)
            if isinstance(operator, Backfit):
                own = fold.terms.in_data_units(operator.solve(signal, sweeps=_MOST_SWEEPS))
            else:
                own = operator.respond(signal)
            errors.append(fold.errors(operator.project(signal, own, fold.targets).coefficients))
        return self.held_out_score(errors)

    def _score(self, plan: Plan, residuals: Floats, trace: float, steps: list[Step]) -> float:
        """Return the user's criterion of a solved model, on the scale of an AIC."""
        problem = self.terms.problem
        if self.folds:
            return self._score_by_folds(plan)
        if problem.options.validates:  # each row's hat value is that of the separate steps, scaled to tr H
            leverage = 1 - np.prod([1 - step.leverage.sum(axis=1) for step in steps], axis=0)
            leverage = np.clip(leverage * trace / leverage.sum(), 0, _MOST_LEVERAGE)
            residuals = residuals / (1 - leverage)
        return score_of_residuals(problem, np.arange(problem.size), residuals, trace)

    def _trace(self, left: Floats, steps: list[Step]) -> float:
        """Estimate tr H.

        The traces of the finest step and of the constant one are known, so the probes' errors in those are
        taken off.
        """
        trace = self.trace_of(left)
        for step in [*_finest_first(steps)[:1], *(step for step in steps if step.bandwidth.is_global)]:
            own_left = self.responses - self.terms.term(step.columns, step.apply(self.responses))
            trace += float(step.leverage.sum()) - self.trace_of(own_left)
        return trace

    def candidate(self, plan: Plan) -> Candidate:
        """Solve the model of that plan, and score it. A model that is nearly singular scores infinity."""
        terms = self.terms
        operator = multiscale_operator(terms, plan, _TOLERANCE)
        if isinstance(operator, Backfit):
            solution = operator.solve(self.responses, _MOST_SWEEPS)
            is_solved = operator.converged and operator.least_left > LEAST_LEFT
        else:
            solution = terms.in_data_units(operator.respond(self.responses), 1)
            is_solved = True
        unabsorbed = unabsorbed_columns(terms, operator.steps)
        is_solved &= bool((np.linalg.norm(unabsorbed, axis=0) > LEAST_LEFT * self._lengths).all())
        left = self.responses - combine(terms.design, solution)
        residuals = self.unit * left[:, :1]
        coefficients = self.unit * solution[:, :, 0]
        trace = self._trace(left, operator.steps)
        score = self._score(plan, residuals[:, 0], trace, operator.steps) if is_solved else math.inf
        advance()
        wildness = self.limit.share_used(coefficients)
        return Candidate(
            plan.bandwidths, score, wildness, residuals, coefficients, operator.steps, unabsorbed
        )
