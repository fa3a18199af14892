"""Multiscale bandwidths by backfitting, or in the two steps of Dai and Zhang."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.estimate import Estimate, Sweep
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.multiscale.backfitting import Backfit
from mgwrsar_py.models.multiscale.estimator import multiscale_estimate
from mgwrsar_py.models.multiscale.terms import Step, Terms
from mgwrsar_py.models.multiscale.two_step import TwoStep
from mgwrsar_py.progress import advance, expect
from mgwrsar_py.search.dimensions import Ranges
from mgwrsar_py.search.multiscale.soundness import no_worse_than_ols, past_singular_windows
from mgwrsar_py.search.multiscale.term_search import TermScores, TermSearch
from mgwrsar_py.search.single_scale import search

_SWEEPS_BETWEEN_CHOICES = 6  # an exact solve is wasted while the bandwidths still move
_PATIENT_SWEEPS = 10  # after these, a new bandwidth must gain ever more, which ends cycles
_MARGIN_GROWTH = 1.5  # at each sweep after those
_COLLINEAR_GROWTH = 3.0  # at every sweep, where large collinear terms would trade one effect for little gain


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


def _searches(scores: TermScores, settings: MultiscaleSettings) -> list[TermSearch]:
    asked = list(zip(settings.templates, settings.ranges, strict=True))
    return [TermSearch(scores, group, *asked[group[0]]) for group in scores.terms.groups_alike(asked)]


def _warn_on_bounds(
    searches: list[TermSearch], bandwidths: tuple[Bandwidth, ...], names: tuple[str, ...]
) -> None:
    for term in searches:
        term.warn_on_given_bounds(bandwidths[term.columns[0]], names[term.columns[0]])


def joint_bandwidth(terms: Terms, template: Bandwidth) -> Bandwidth:
    """The best bandwidth of the joint fit of all columns."""
    if not template.is_open:
        return template
    joint = replace(terms.problem, design=terms.design, constant=np.empty(0, np.int64))
    return search(joint.with_options(model="GWR"), template, {}, warns=False).bandwidth


def _margin(problem: Problem) -> float:
    """What a new bandwidth must gain. Without it, neighbouring choices trade places for ever."""
    return max(0.05, 2e-5 * problem.size)


def _relative_change(terms: Terms, old: Floats, new: Floats, on_terms: bool) -> tuple[float, float]:
    """The new SSR, and SOC-f or SOC-RSS as Fotheringham, Yang and Kang (2017) define them."""
    before, after = (terms.design * coefficients[:, :, 0] for coefficients in (old, new))
    signal = terms.problem.signal[:, 0]
    old_ssr, ssr = (float(((signal - parts.sum(axis=1)) ** 2).sum()) for parts in (before, after))
    if on_terms:
        return ssr, math.sqrt(
            ((after - before) ** 2).sum() / len(signal) / max((after.sum(axis=1) ** 2).sum(), 1e-300)
        )
    return ssr, abs(ssr - old_ssr) / max(ssr, 1e-16 * float(signal @ signal), 1e-300)


class _Choices:
    """Each term's bandwidth, chosen again at every sweep until the choices are final."""

    def __init__(self, scores: TermScores, settings: MultiscaleSettings) -> None:
        self._terms = scores.terms
        self.searches = _searches(scores, settings)
        self.bandwidths = settings.templates
        self.open = any(term.dimensions for term in self.searches)
        self._thorough = True
        self._earlier: list[tuple[Bandwidth, ...]] = []

    @property
    def _is_late(self) -> bool:
        """After three sweeps of a fast-growing margin, only terms that still move can gain enough."""
        return self._terms.are_many_and_collinear and len(self._earlier) > 2

    def revise(self, coefficients: Floats) -> None:
        """Choose each bandwidth on its partial residual, and refit that term in place."""
        terms = self._terms
        sweep = len(self._earlier)
        chosen = list(self.bandwidths)
        margin = _margin(terms.problem) * _MARGIN_GROWTH ** max(sweep - _PATIENT_SWEEPS, 0)
        if terms.are_many_and_collinear:
            margin *= _COLLINEAR_GROWTH**sweep
        for term in self.searches:
            group = term.columns
            if self._is_late and self._earlier[-1][group[0]] == self._earlier[-2][group[0]]:
                continue
            partial = terms.partial_residual(terms.problem.signal, coefficients, group)
            if terms.are_many_and_collinear and not sweep:
                best = term.guess(partial, margin)
            else:
                best = term.choose(partial, chosen[group[0]] if sweep else None, self._thorough, margin)
            coefficients[:, group] = Step(terms, group, best).apply(partial)
            for k in group:
                chosen[k] = best
            advance()
        self._record(tuple(chosen))

    def _record(self, chosen: tuple[Bandwidth, ...]) -> None:
        """Bandwidths are final once a full scan leaves them alone, or once they repeat."""
        moved = chosen != self.bandwidths
        self.open = chosen not in self._earlier if moved else not (self._thorough or self._is_late)
        self._thorough = not moved or len(self._earlier) == 1
        self.bandwidths = chosen
        self._earlier.append(chosen)


def _solve(operator: Backfit, start: Floats, final: bool) -> Floats:
    """The backfitting equations: roughly while the bandwidths may still change."""
    problem = operator.terms.problem
    if not final:
        return operator.solve(problem.signal, start, _SWEEPS_BETWEEN_CHOICES)
    # The first rows of a past-only fit do not fix how y splits over the terms. A start from zero
    # settles that without a look at later rows.
    return operator.solve(problem.signal, None if problem.kernel.past else start)


def _sweep(terms: Terms, choices: _Choices, settings: MultiscaleSettings, start: Bandwidth) -> Estimate:
    """Alternate between choosing each term's bandwidth and solving the backfitting equations."""
    problem = terms.problem
    everything = tuple(range(len(settings.templates)))
    expect(12 * len(everything))
    coefficients = Step(terms, everything, start).apply(problem.signal)
    history = list[Sweep]()
    settled = False
    while len(history) < settings.most_sweeps and not settled:
        previous = coefficients.copy()
        if choices.open:
            choices.revise(coefficients)
        if not history or choices.bandwidths != history[-1].bandwidths:
            operator = Backfit(terms, choices.bandwidths)
        coefficients = _solve(operator, coefficients, final=not choices.open)
        ssr, change = _relative_change(terms, previous, coefficients, settings.stop_on_terms)
        history.append(Sweep(choices.bandwidths, ssr, change))
        settled = not choices.open and (change < settings.tolerance or not operator.converged)
    estimate = multiscale_estimate(operator, terms.in_data_units(coefficients))
    return replace(estimate, converged=settled and operator.converged, history=tuple(history))


def backfit(problem: Problem, settings: MultiscaleSettings) -> tuple[Plan, Estimate]:
    """Choose what is open and fit; again from OLS, and more strictly, while slopes are implausible."""
    terms = Terms(problem)
    scores = TermScores(terms)
    choices = _Choices(scores, settings)
    searching = choices.open
    # From a joint fit, collinear terms all begin narrow, and take dozens of sweeps to creep apart.
    from_ols = not searching or (terms.are_many_and_collinear and not settings.start_is_given)
    estimate = _sweep(
        terms, choices, settings, Bandwidth() if from_ols else joint_bandwidth(terms, settings.start)
    )
    plan = Plan(choices.bandwidths)
    if searching:
        widened = {term.columns: term.widened for term in choices.searches if term.dimensions}
        plan, estimate = past_singular_windows(terms, plan, estimate, widened)
    while searching and scores.is_sound.tightens_for(estimate.coefficients):
        choices = _Choices(scores, settings)
        estimate = _sweep(terms, choices, settings, Bandwidth())
        plan = Plan(choices.bandwidths)
    optional = [term.columns for term in choices.searches if term.dimensions and term.may_be_global]
    plan, estimate = no_worse_than_ols(terms, plan, estimate, optional)
    _warn_on_bounds(choices.searches, plan.bandwidths, settings.names)
    return plan, estimate


def two_step(problem: Problem, settings: MultiscaleSettings) -> tuple[Plan, Estimate]:
    """Narrow the joint fit's bandwidths for a pilot, then choose each term's bandwidth once."""
    terms = Terms(problem)
    signal = problem.signal
    joint = joint_bandwidth(terms, settings.start)
    narrowed = {}
    for name, axis in problem.kernel.axes.items():
        size = getattr(joint, name) * settings.pilot_factor
        narrowed[name] = float(max(round(size), 1)) if axis.adaptive and size < math.inf else size
    pilot = replace(joint, **narrowed)
    joint_step = Step(terms, tuple(range(len(settings.templates))), pilot)
    first = joint_step.apply(signal)
    searches = _searches(TermScores(terms), settings)
    chosen = dict[int, Bandwidth]()
    for term in searches:
        best = term.choose(terms.partial_residual(signal, first, term.columns), None, True, _margin(problem))
        chosen |= dict.fromkeys(term.columns, best)
    bandwidths = tuple(chosen[k] for k in range(len(chosen)))
    _warn_on_bounds(searches, bandwidths, settings.names)
    estimate = multiscale_estimate(TwoStep(terms, bandwidths, pilot))
    # An isolated target spoils its pilot terms, and so its neighbours' final fits.
    isolated = estimate.isolated | joint_step.isolated(terms.neighbourhood)
    sweep = Sweep(bandwidths, float(((problem.response - estimate.fitted) ** 2).sum()), 0.0)
    return Plan(bandwidths, pilot), replace(estimate, history=(sweep,), isolated=isolated)
