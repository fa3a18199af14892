"""Top-down scale selection (Geniaux): bandwidths come down a ladder, from the global fit."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Floats, combine
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.estimate import Estimate, Sweep
from mgwrsar_py.models.multiscale import multiscale_estimate, multiscale_operator
from mgwrsar_py.models.problem import Plan, Problem
from mgwrsar_py.models.terms import Columns, Step, Terms
from mgwrsar_py.progress import advance, expect
from mgwrsar_py.selection.descent_scores import descent_scores
from mgwrsar_py.selection.soundness import no_worse_than_ols
from mgwrsar_py.selection.sweeps import joint_bandwidth
from mgwrsar_py.selection.term_search import TermScores
from mgwrsar_py.weights.kernel import Bandwidth

Rungs = tuple[int, ...]
_QUIET_SWEEPS = 3


@dataclass(frozen=True)
class Schedule:
    """`nns`, `tol`, `maxit` and `nrounds`, and the α, τ and shrinkage that all rungs share."""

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


def _best_rung(
    scores: TermScores, ladder: _Ladder, group: Columns, candidates: list[Rungs], partial: Floats
) -> Rungs:
    """The best sound candidate; of equals, the widest. The global one is always sound."""
    merits = np.nan_to_num(
        [scores(group, ladder.at(rung), partial) for rung in candidates], nan=np.inf, posinf=np.inf
    )
    while np.isfinite(merits).any():
        best = int(np.argmax(merits <= merits.min() + 1e-6))
        if scores.is_sound(group, ladder.at(candidates[best])):
            return candidates[best]
        merits[best] = np.inf
    return candidates[0]


def _sweep_down(
    scores: TermScores, groups: list[Columns], ladder: _Ladder, schedule: Schedule
) -> tuple[list[Sweep], bool]:
    terms, problem = scores.terms, scores.terms.problem
    columns = tuple(range(terms.design.shape[1]))
    coefficients = Step(terms, columns, Bandwidth()).apply(problem.signal)
    rungs: list[Rungs] = [(0,) * len(ladder.depths)] * len(columns)
    history, seen, quiet, ssr = [], [rungs.copy()], 0, math.inf
    expect(schedule.rungs * len(columns))
    for _ in range(schedule.most_sweeps):
        for group in groups:
            partial, own = terms.partial_residual(problem.signal, coefficients, group), rungs[group[0]]
            if group[0] not in problem.constant:
                own = _best_rung(
                    scores, ladder, group, ladder.near(own, tuple(np.max(rungs, axis=0))), partial
                )
            coefficients[:, group] = Step(terms, group, ladder.at(own)).apply(partial)
            rungs = [own if k in group else rung for k, rung in enumerate(rungs)]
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


def _with_descents(
    scores: TermScores, plan: Plan, groups: list[Columns], ladder: _Ladder, rounds: int
) -> Plan:
    """Refit each group down the sound part of the ladder, while the whole model gains by it."""
    descents = descent_scores(scores.terms, plan.bandwidths)
    for _ in range(rounds):
        found = [(group, descents.descend(group, ladder.way_down, scores.is_sound)) for group in groups]
        accepted = tuple((group, rungs) for group, rungs in found if rungs is not None)
        if not accepted:
            break
        plan = replace(plan, descents=plan.descents + accepted)
    return plan


def _choose(scores: TermScores, schedule: Schedule) -> tuple[Plan, Estimate]:
    terms, problem = scores.terms, scores.terms.problem
    way, varying = spec_of(problem.options).ladder, tuple(int(k) for k in problem.varying)
    groups = terms.groups_alike([k in varying for k in range(terms.design.shape[1])])
    free = [group for group in groups if group[0] in varying]
    plan, history, converged = Plan((Bandwidth(),) * terms.design.shape[1]), list[Sweep](), True
    if way != "descent":
        history, converged = _sweep_down(scores, groups, _Ladder(scores, schedule, 1), schedule)
        plan = Plan(history[-1].bandwidths)
    estimate = multiscale_estimate(multiscale_operator(terms, plan))
    estimate = replace(estimate, converged=converged and estimate.converged, history=tuple(history))
    plan, estimate = no_worse_than_ols(terms, plan, estimate, free)
    if way == "descent" and varying:
        plan = _with_descents(scores, plan, [varying], _Ladder(scores, schedule, len(varying)), 1)
    elif way == "both":  # half steps let the refinement stop closer to its best point
        ladder = _Ladder(scores, replace(schedule, rungs=2 * schedule.rungs), 1)
        moving = [group for group in free if not plan.bandwidths[group[0]].is_global]
        plan = _with_descents(scores, plan, moving, ladder, schedule.rounds)
    if estimate.history and not plan.descents:
        return plan, estimate
    final = multiscale_estimate(multiscale_operator(terms, plan))
    sweep = Sweep(plan.finest, float(((problem.response - final.fitted) ** 2).sum()), math.nan)
    return plan, replace(
        final, converged=estimate.converged and final.converged, history=(*estimate.history, sweep)
    )


def top_down(problem: Problem, schedule: Schedule) -> tuple[Plan, Estimate]:
    """Choose and fit the problem's top-down model; again, and more strictly, while its slopes are wild."""
    terms = Terms(problem)
    if schedule.template.is_open:  # a ladder has no rungs for shrinkage, so it takes the best joint fit's
        template = replace(schedule.template, **dict.fromkeys(problem.kernel.axes, math.nan))
        schedule = replace(schedule, template=joint_bandwidth(terms, template))
    scores = TermScores(terms)
    plan, estimate = _choose(scores, schedule)
    while scores.is_sound.tightens_for(estimate.coefficients):
        plan, estimate = _choose(scores, schedule)
    return plan, estimate
