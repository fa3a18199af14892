"""Top-down scale selection (Geniaux): bandwidths come down a ladder, from the global fit."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Floats, combine
from mgwrsar_py.models.backfitting import Backfit
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.criteria import Criteria, gaussian_loglik
from mgwrsar_py.models.descent import Descent
from mgwrsar_py.models.estimate import Estimate, Sweep
from mgwrsar_py.models.multiscale import multiscale_estimate, multiscale_operator
from mgwrsar_py.models.probes import Probes
from mgwrsar_py.models.problem import Plan, Problem
from mgwrsar_py.models.terms import Columns, Step, Terms
from mgwrsar_py.progress import advance, expect
from mgwrsar_py.selection.term_search import TermScores
from mgwrsar_py.weights.kernel import Bandwidth

Rungs = tuple[int, ...]
_QUIET_SWEEPS = 3
_PROBES = 64


@dataclass(frozen=True)
class Schedule:
    """`nns`, `tol`, `maxit` and `nrounds`, and the α and τ that all rungs share."""

    template: Bandwidth
    rungs: int = 20
    tolerance: float = 1e-3
    most_sweeps: int = 100
    rounds: int = 3


class _Ladder:
    """On each axis, geometric steps from global down to the smallest usable bandwidth."""

    def __init__(self, scores: TermScores, schedule: Schedule, columns: int) -> None:
        self._template, self.sizes = schedule.template, {}
        neighbourhood = scores.terms.neighbourhood
        for name, axis in neighbourhood.kernel.axes.items():
            span = scores.ranges.of(name, columns)
            top = (
                span.high
                if axis.adaptive
                else max(
                    neighbourhood.extent[name == "time"] * (1 if axis.profile == "gauss" else 2), span.low
                )
            )
            sizes = np.geomspace(top, span.low, schedule.rungs + 1)[1:]
            self.sizes[name] = [
                math.inf,
                *dict.fromkeys((sizes.round() if axis.adaptive else sizes).tolist()),
            ]
        self.depths = [len(sizes) - 1 for sizes in self.sizes.values()]

    def at(self, rungs: Rungs) -> Bandwidth:
        sizes = {
            name: axis[min(rung, len(axis) - 1)]
            for (name, axis), rung in zip(self.sizes.items(), rungs, strict=True)
        }
        return replace(self._template, **sizes) if any(rungs) else Bandwidth()

    def near(self, own: Rungs, deepest: Rungs) -> list[Rungs]:
        """Its rung, one up, one down, the deepest about to be tried, and the quartiles above it."""
        options = []
        for rung, frontier, depth in zip(own, deepest, self.depths, strict=True):
            above = [quarter * depth // 4 for quarter in range(4) if quarter * depth // 4 < rung]
            options.append(
                sorted({rung, max(rung - 1, 0), min(rung + 1, depth), min(frontier + 1, depth), *above})
            )
        return list(itertools.product(*options))

    @property
    def way_down(self) -> tuple[Bandwidth, ...]:
        return tuple(self.at((rung,) * len(self.depths)) for rung in range(1, max(self.depths) + 1))


def _sweep_down(scores: TermScores, ladder: _Ladder, schedule: Schedule) -> tuple[list[Sweep], bool]:
    terms, problem = scores.terms, scores.terms.problem
    columns = tuple(range(terms.design.shape[1]))
    coefficients = Step(terms, columns, Bandwidth()).apply(problem.signal)
    rungs: list[Rungs] = [(0,) * len(ladder.depths)] * len(columns)
    history, seen, quiet, ssr = [], [rungs.copy()], 0, math.inf
    expect(schedule.rungs * len(columns))
    for _ in range(schedule.most_sweeps):
        for k in columns:
            partial = terms.partial_residual(problem.signal, coefficients, (k,))
            if k not in problem.constant:
                candidates = ladder.near(rungs[k], tuple(np.max(rungs, axis=0)))
                merits = np.nan_to_num(
                    [scores(k, ladder.at(rung), partial) for rung in candidates], nan=np.inf
                )
                rungs[k] = candidates[int(np.argmax(merits <= merits.min() + 1e-6))]
            coefficients[:, [k]] = Step(terms, (k,), ladder.at(rungs[k])).apply(partial)
            advance()
        before, ssr = (
            ssr,
            max(float(((problem.signal - combine(terms.design, coefficients)) ** 2).sum()), 1e-300),
        )
        history.append(Sweep(tuple(map(ladder.at, rungs)), ssr, abs(1 - math.sqrt(ssr / before))))
        # On large data a rung gains little, so a sweep that breaks new ground is never quiet.
        deeper = (np.array(rungs) > np.max(seen, axis=0)).any()
        quiet = quiet + 1 if history[-1].change < schedule.tolerance and not deeper else 0
        if quiet >= _QUIET_SWEEPS or (rungs != seen[-1] and rungs in seen):
            return history, True
        seen.append(rungs.copy())
    return history, False


class _DescentScores:
    """Follows y and some probes through a fit, to give the whole model's AICc at every rung."""

    def __init__(self, terms: Terms, bandwidths: tuple[Bandwidth, ...]) -> None:
        self._terms, problem = terms, terms.problem
        probes = Probes.of(problem, _PROBES if problem.size <= 2**15 else _PROBES // 4)
        self._responses = np.hstack(
            [problem.signal / (np.linalg.norm(problem.signal) or 1), probes.block(slice(0, probes.count))]
        )
        self._coefficients = Backfit(terms, bandwidths, 1e-7).solve(self._responses)
        self._least = self._score(self._responses - combine(terms.design, self._coefficients))

    def _score(self, residuals: Floats) -> float:
        trace = len(residuals) - float((residuals[:, 1:] * self._responses[:, 1:]).sum())
        return Criteria(len(residuals), gaussian_loglik(residuals[:, 0]), trace).value("AICc")

    def descend(self, columns: Columns, rungs: tuple[Bandwidth, ...]) -> tuple[Bandwidth, ...] | None:
        """The rungs down to the best one, now applied; None if the AICc does not fall."""
        trial, depth, scores = self._coefficients.copy(), None, []
        for rung, residuals in enumerate(Descent(self._terms, columns, rungs).walk(self._responses, trial)):
            scores.append(self._score(residuals))
            if scores[-1] < self._least - 1e-3:
                self._least, self._coefficients, depth = scores[-1], trial.copy(), rung
            if scores[-1] > min(scores) + 0.2 * len(residuals):
                break
        advance()
        return None if depth is None else rungs[:depth]


def top_down(problem: Problem, schedule: Schedule) -> tuple[Plan, Estimate]:
    """Choose and fit the problem's top-down model."""
    terms, way = Terms(problem), spec_of(problem.options).ladder
    scores, varying = TermScores(terms), tuple(int(k) for k in problem.varying)
    ladder = _Ladder(scores, schedule, len(varying) if way == "descent" else 1)
    history, converged = ([], True) if way == "descent" else _sweep_down(scores, ladder, schedule)
    plan = Plan(history[-1].bandwidths if history else (Bandwidth(),) * terms.design.shape[1])
    if way != "sweeps" and varying:
        descents = _DescentScores(terms, plan.bandwidths)
        if way == "both":  # half steps let the refinement stop closer to its best point
            ladder = _Ladder(scores, replace(schedule, rungs=2 * schedule.rungs), 1)
        groups = (
            [varying] if way == "descent" else [(k,) for k in varying if not plan.bandwidths[k].is_global]
        )
        for _ in range(1 if way == "descent" else schedule.rounds):
            found = [(group, descents.descend(group, ladder.way_down)) for group in groups]
            accepted = tuple((group, rungs) for group, rungs in found if rungs is not None)
            if not accepted:
                break
            plan = replace(plan, descents=plan.descents + accepted)
    estimate = multiscale_estimate(multiscale_operator(terms, plan))
    if plan.descents or not history:
        history.append(Sweep(plan.finest, float(((problem.response - estimate.fitted) ** 2).sum()), math.nan))
    return plan, replace(estimate, converged=converged and estimate.converged, history=tuple(history))
