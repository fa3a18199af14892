"""Choose the bandwidths of the top-down scale models (Geniaux), which come down a ladder from the global fit.

`tds_mgwr` gives each term one rung, by the stepwise search. `atds_gwr` walks all terms down the ladder
together, and adds the fit of the residuals at each rung. `atds_mgwr` does the first, and then walks each
local term down.
"""

import math
from dataclasses import replace

from mgwrsar_py.core.estimate import Estimate, Sweep
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import listing, warn
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.multiscale.estimator import multiscale_estimate, multiscale_operator
from mgwrsar_py.models.multiscale.terms import Columns, Terms
from mgwrsar_py.search.multiscale.descent_scores import descent_scores
from mgwrsar_py.search.multiscale.ladder import Ladder, LadderMoves, Schedule
from mgwrsar_py.search.multiscale.stepwise import StepwiseSearch, change_of_rmse, ssr_of
from mgwrsar_py.search.multiscale.sweeps import joint_bandwidth
from mgwrsar_py.search.multiscale.term_scores import TermScores
from mgwrsar_py.search.multiscale.whole_model import WholeModel


def _with_descents(whole: WholeModel, plan: Plan, groups: list[Columns], ladder: Ladder, rounds: int) -> Plan:
    """Refit each group down the ladder, while the whole model gains by it."""
    descents = descent_scores(whole, plan.bandwidths)
    for _ in range(rounds):
        found = [(group, descents.descend(group, ladder.way_down)) for group in groups]
        accepted = tuple((group, levels) for group, levels in found if levels is not None)
        if not accepted:
            break
        plan = replace(plan, descents=plan.descents + accepted)
    return plan


def _varying_groups(terms: Terms, schedule: Schedule) -> list[Columns]:
    """Return the groups of columns that are fitted together, and that the user has not fixed."""
    varying = terms.problem.varying
    columns = range(terms.design.shape[1])
    settings = [(k in varying, [sizes[k] for sizes in schedule.pinned.values()]) for k in columns]
    return [group for group in terms.groups_alike(settings) if group[0] in varying]


def _choose(scores: TermScores, schedule: Schedule) -> tuple[Plan, Estimate]:
    """Return the plan and its fit, by sweeps, by descents, or by both, as the model asks."""
    terms = scores.terms
    way = spec_of(terms.problem.options).ladder
    groups = _varying_groups(terms, schedule)
    ladder = Ladder(scores, schedule, 1)
    moves = [LadderMoves(ladder, group) for group in groups]
    stepwise = StepwiseSearch(scores, moves, (Bandwidth(),) * terms.design.shape[1])
    settled = True
    if way != "descent" and any(ladder.depths):
        stepwise.let_the_intercept_vary()
        settled = stepwise.sweep_until_settled(schedule.most_sweeps, change_of_rmse, schedule.tolerance)
    plan, estimate = stepwise.final_fit(schedule.names)
    if way == "descent" and groups:
        varying = tuple(int(k) for k in terms.problem.varying)
        plan = _with_descents(stepwise.whole, plan, [varying], Ladder(scores, schedule, len(varying)), 1)
    elif way == "both":  # half steps let the refinement stop closer to its best point
        ladder = Ladder(scores, replace(schedule, levels=2 * schedule.levels), 1)
        local = [group for group in groups if not plan.bandwidths[group[0]].is_global]
        plan = _with_descents(stepwise.whole, plan, local, ladder, schedule.rounds)
    if plan.descents:
        history = estimate.history if way == "both" else ()
        estimate = multiscale_estimate(multiscale_operator(terms, plan))
        last = Sweep(plan.finest, ssr_of(terms.problem, estimate), math.nan)
        estimate = replace(estimate, history=(*history, last))
    return plan, replace(estimate, converged=settled and estimate.converged)


def top_down(problem: Problem, schedule: Schedule) -> tuple[Plan, Estimate]:
    """Choose and fit a top-down model."""
    terms = Terms(problem)
    if schedule.template.is_open:  # a ladder has no levels for shrinkage, so it takes the best joint fit's
        template = replace(schedule.template, **dict.fromkeys(problem.kernel.axes, math.nan))
        schedule = replace(schedule, template=joint_bandwidth(terms, template))
    plan, estimate = _choose(TermScores(terms), schedule)
    floor = schedule.floor or min(schedule.ladder, default=0)
    sizes = zip(schedule.names, plan.finest, strict=True)
    if held := [name for name, size in sizes if size.space <= floor * (1 + 1e-9)]:
        warn(f"For {listing(held)}, H is on the lower bound of its range, {floor:.6g}. Lower the ladder.")
    return replace(plan, searched=len(schedule.pinned) < len(problem.kernel.axes)), estimate
