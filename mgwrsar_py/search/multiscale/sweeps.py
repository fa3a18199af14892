"""Choose the bandwidths of `multiscale_gwr`: by the stepwise search, or in the two steps of Dai and Zhang
(2025).
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.core.estimate import Estimate, Sweep
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.multiscale.estimator import multiscale_estimate, multiscale_operator
from mgwrsar_py.models.multiscale.terms import Step, Terms
from mgwrsar_py.search.dimensions import Ranges
from mgwrsar_py.search.multiscale.moves import FreeMoves
from mgwrsar_py.search.multiscale.proposals import least_gain, moved
from mgwrsar_py.search.multiscale.stepwise import StepwiseSearch, change_of_ssr, change_of_terms, ssr_of
from mgwrsar_py.search.multiscale.term_scores import TermScores
from mgwrsar_py.search.multiscale.whole_model import Candidate, WholeModel
from mgwrsar_py.search.single_scale import search


@dataclass(frozen=True)
class MultiscaleSettings:
    """What the user asked of a multiscale fit. NaN in a bandwidth is open to the search."""

    templates: tuple[Bandwidth, ...]
    ranges: tuple[Ranges, ...]
    start: Bandwidth
    names: tuple[str, ...]
    most_sweeps: int = 50
    tolerance: float = 1e-5
    stop_on_terms: bool = True
    pilot_factor: float = 0.8
    start_is_given: bool = False


def joint_bandwidth(terms: Terms, template: Bandwidth) -> Bandwidth:
    """Return the best bandwidth of an ordinary GWR of all the columns together."""
    if not template.is_open:
        return template
    joint = replace(terms.problem, design=terms.design, constant=np.empty(0, np.int64))
    return search(joint.with_options(model="GWR"), template, {}, warns=False).bandwidth


def _free_moves(scores: TermScores, settings: MultiscaleSettings) -> list[FreeMoves]:
    """Return the moves of each group of columns that has a setting left open."""
    asked = list(zip(settings.templates, settings.ranges, strict=True))
    groups = [group for group in scores.terms.groups_alike(asked) if settings.templates[group[0]].is_open]
    return [FreeMoves(scores, group, *asked[group[0]]) for group in groups]


def _warn_on_bounds(open_terms: list[FreeMoves], plan: Plan, names: tuple[str, ...]) -> None:
    for term in open_terms:
        term.warn_on_given_bounds(plan.bandwidths[term.columns[0]], names[term.columns[0]])


def _fit_without_search(terms: Terms, plan: Plan) -> tuple[Plan, Estimate]:
    """Return the plan and its fit, with a history of one step."""
    estimate = multiscale_estimate(multiscale_operator(terms, plan))
    return plan, replace(estimate, history=(Sweep(plan.bandwidths, ssr_of(terms.problem, estimate), 0.0),))


def backfit(problem: Problem, settings: MultiscaleSettings) -> tuple[Plan, Estimate]:
    """Choose the settings that are open, and solve the backfitting equations at them."""
    terms = Terms(problem)
    if not any(template.is_open for template in settings.templates):
        return _fit_without_search(terms, Plan(settings.templates))
    scores = TermScores(terms)
    open_terms = _free_moves(scores, settings)
    stepwise = StepwiseSearch(scores, open_terms, settings.templates)
    stepwise.let_the_intercept_vary()
    if settings.start_is_given and not settings.start.is_global:
        stepwise.start_all_at(joint_bandwidth(terms, settings.start))
    change = change_of_terms if settings.stop_on_terms else change_of_ssr
    settled = stepwise.sweep_until_settled(settings.most_sweeps, change, settings.tolerance)
    plan, estimate = stepwise.final_fit(settings.names)
    _warn_on_bounds(open_terms, plan, settings.names)
    return plan, replace(estimate, converged=settled and estimate.converged)


def _pilot_bandwidth(terms: Terms, settings: MultiscaleSettings) -> Bandwidth:
    """Return the joint fit's bandwidth, narrowed so that the pilot has little bias."""
    joint = joint_bandwidth(terms, settings.start)
    narrowed = {}
    for name, axis in terms.problem.kernel.axes.items():
        size = getattr(joint, name) * settings.pilot_factor
        narrowed[name] = float(max(round(size), 1)) if axis.adaptive and size < math.inf else size
    return replace(joint, **narrowed)


class TwoStepsFail(Exception):
    """The non-iterative fit is worse than a model with constant slopes, or its slopes are wild."""


def _best_simple_model(problem: Problem, settings: MultiscaleSettings) -> Candidate:
    """Return OLS, or a locally constant intercept beside constant slopes."""
    scores = TermScores(Terms(problem.with_options(degree=0)))
    stepwise = StepwiseSearch(scores, _free_moves(scores, settings), settings.templates)
    stepwise.let_the_intercept_vary()
    return stepwise.current


def two_step(problem: Problem, settings: MultiscaleSettings) -> tuple[Plan, Estimate]:
    """Fit a pilot, then choose each term's bandwidth once, on what the pilot's other terms leave.

    Nothing makes the separate fits agree, so the whole model is checked against the simple ones.
    """
    terms = Terms(problem)
    scores = TermScores(terms)
    pilot = _pilot_bandwidth(terms, settings)
    joint_step = Step(terms, tuple(range(len(settings.templates))), pilot)
    first = joint_step.apply(problem.signal)
    open_terms = _free_moves(scores, settings)
    bandwidths = settings.templates
    for term in open_terms:
        partial = terms.partial_residual(problem.signal, first, term.columns)
        merit = functools.cache(functools.partial(scores, term.columns, partial=partial))
        on_a_sample = functools.partial(scores.for_scans, term.columns, partial=partial)
        scan_merit = merit if scores.for_scans is scores else on_a_sample
        best = term.best(merit, term.widest, scan_merit, least_gain(problem) / 2)
        bandwidths = moved(bandwidths, term.columns, best)
    plan = Plan(bandwidths, pilot)
    if open_terms and not WholeModel(terms).candidate(plan).beats(_best_simple_model(problem, settings), 0):
        raise TwoStepsFail
    _warn_on_bounds(open_terms, plan, settings.names)
    plan, estimate = _fit_without_search(terms, plan)
    # An isolated target spoils its pilot terms, and so its neighbours' final fits.
    return plan, replace(estimate, isolated=estimate.isolated | joint_step.isolated(terms.neighbourhood))
