"""Top-down scale selection (Geniaux): bandwidths come down a ladder, from the global fit."""

import math
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats, combine
from mgwrsar_py.core.estimate import Estimate, Sweep
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import warn
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.multiscale.estimator import multiscale_estimate, multiscale_operator
from mgwrsar_py.models.multiscale.terms import Columns, Step, Terms
from mgwrsar_py.progress import advance, expect
from mgwrsar_py.search.multiscale.descent_scores import descent_scores
from mgwrsar_py.search.multiscale.ladder import Ladder, Levels, Schedule
from mgwrsar_py.search.multiscale.soundness import no_worse_than_ols
from mgwrsar_py.search.multiscale.sweeps import joint_bandwidth
from mgwrsar_py.search.multiscale.term_search import TermScores

_QUIET_SWEEPS = 3  # in a row end the search, since one may only be a pause


def _best_level(
    scores: TermScores, ladder: Ladder, group: Columns, candidates: list[Levels], partial: Floats
) -> Levels:
    """The best sound candidate; of equals, the widest. The global one is always sound."""
    merits = np.nan_to_num(
        [scores(group, ladder.at(level, group[0]), partial) for level in candidates],
        nan=np.inf,
        posinf=np.inf,
    )
    while np.isfinite(merits).any():
        best = int(np.argmax(merits <= merits.min() + 1e-6))
        if scores.is_sound(group, ladder.at(candidates[best], group[0])):
            return candidates[best]
        merits[best] = np.inf
    return candidates[0]


def _sweep_down(
    scores: TermScores, groups: list[Columns], ladder: Ladder, schedule: Schedule
) -> tuple[list[Sweep], bool]:
    terms = scores.terms
    problem = scores.terms.problem
    columns = tuple(range(terms.design.shape[1]))
    coefficients = Step(terms, columns, Bandwidth()).apply(problem.signal)
    levels: list[Levels] = [(0,) * len(ladder.depths)] * len(columns)
    history = []
    seen = [levels.copy()]
    quiet = 0
    ssr = math.inf
    expect(schedule.levels * len(columns))
    for _ in range(schedule.most_sweeps):
        for group in groups:
            partial = terms.partial_residual(problem.signal, coefficients, group)
            own = levels[group[0]]
            if group[0] not in problem.constant:
                own = _best_level(
                    scores, ladder, group, ladder.near(own, tuple(np.max(levels, axis=0))), partial
                )
            coefficients[:, group] = Step(terms, group, ladder.at(own, group[0])).apply(partial)
            levels = [own if k in group else level for k, level in enumerate(levels)]
            advance()
        before = ssr
        residuals = problem.signal - combine(terms.design, coefficients)
        ssr = max(float((residuals**2).sum()), 1e-300)
        history.append(Sweep(tuple(map(ladder.at, levels, columns)), ssr, abs(1 - math.sqrt(ssr / before))))
        # On large data a level gains little, so a sweep that breaks new ground is never quiet.
        deeper = (np.array(levels) > np.max(seen, axis=0)).any()
        quiet = quiet + 1 if history[-1].change < schedule.tolerance and not deeper else 0
        if quiet >= _QUIET_SWEEPS or (levels != seen[-1] and levels in seen):
            return history, True
        seen.append(levels.copy())
    return history, False


def _with_descents(
    scores: TermScores, plan: Plan, groups: list[Columns], ladder: Ladder, rounds: int
) -> Plan:
    """Refit each group down the sound part of the ladder, while the whole model gains by it."""
    descents = descent_scores(scores.terms, plan.bandwidths)
    for _ in range(rounds):
        found = [(group, descents.descend(group, ladder.way_down, scores.is_sound)) for group in groups]
        accepted = tuple((group, levels) for group, levels in found if levels is not None)
        if not accepted:
            break
        plan = replace(plan, descents=plan.descents + accepted)
    return plan


def _choose(scores: TermScores, schedule: Schedule) -> tuple[Plan, Estimate]:
    terms = scores.terms
    problem = scores.terms.problem
    way = spec_of(problem.options).ladder
    varying = tuple(int(k) for k in problem.varying)
    groups = terms.groups_alike(
        [
            (k in varying, [sizes[k] for sizes in schedule.pinned.values()])
            for k in range(terms.design.shape[1])
        ]
    )
    free = [group for group in groups if group[0] in varying]
    plan = Plan((Bandwidth(),) * terms.design.shape[1])
    history = list[Sweep]()
    converged = True
    if way != "descent":
        history, converged = _sweep_down(scores, groups, Ladder(scores, schedule, 1), schedule)
        plan = Plan(history[-1].bandwidths)
    estimate = multiscale_estimate(multiscale_operator(terms, plan))
    estimate = replace(estimate, converged=converged and estimate.converged, history=tuple(history))
    plan, estimate = no_worse_than_ols(terms, plan, estimate, [] if schedule.pinned else free)
    if way == "descent" and varying:
        plan = _with_descents(scores, plan, [varying], Ladder(scores, schedule, len(varying)), 1)
    elif way == "both":  # half steps let the refinement stop closer to its best point
        ladder = Ladder(scores, replace(schedule, levels=2 * schedule.levels), 1)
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
    """Choose and fit a top-down model; again, and more strictly, while its slopes are implausible."""
    terms = Terms(problem)
    if schedule.template.is_open:  # a ladder has no levels for shrinkage, so it takes the best joint fit's
        template = replace(schedule.template, **dict.fromkeys(problem.kernel.axes, math.nan))
        schedule = replace(schedule, template=joint_bandwidth(terms, template))
    scores = TermScores(terms)
    plan, estimate = _choose(scores, schedule)
    searched = len(schedule.pinned) < len(problem.kernel.axes)
    while searched and scores.is_sound.tightens_for(estimate.coefficients):
        plan, estimate = _choose(scores, schedule)
    floor = schedule.floor or min(schedule.ladder, default=0)
    if held := sum(size.space <= floor * (1 + 1e-9) for size in plan.finest):
        warn(f"For {held} terms, H is on the lower bound of its range, {floor:.6g}. Let the ladder go lower.")
    return replace(plan, searched=searched), estimate
