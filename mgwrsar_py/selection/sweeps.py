"""Multiscale bandwidths by backfitting, or in the two steps of Dai and Zhang."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.models.backfitting import Backfit
from mgwrsar_py.models.estimate import Estimate, Sweep
from mgwrsar_py.models.multiscale import multiscale_estimate
from mgwrsar_py.models.problem import Plan, Problem
from mgwrsar_py.models.terms import Step, Terms
from mgwrsar_py.models.two_step import TwoStep
from mgwrsar_py.progress import advance, expect
from mgwrsar_py.selection.dimensions import Ranges
from mgwrsar_py.selection.search import search
from mgwrsar_py.selection.term_search import TermScores, TermSearch
from mgwrsar_py.weights.kernel import Bandwidth

_SWEEPS_BETWEEN_CHOICES = 6
_PATIENT_SWEEPS = 10


@dataclass(frozen=True)
class Wishes:
    """What the user asked of a multiscale fit. NaN in a bandwidth is open to the search."""

    templates: tuple[Bandwidth, ...]
    ranges: tuple[Ranges, ...]
    start: Bandwidth
    most_sweeps: int = 50
    tolerance: float = 1e-5
    stop_on_terms: bool = True
    shrink: float = 0.8


def _searches(terms: Terms, wishes: Wishes) -> list[TermSearch]:
    scores = TermScores(terms)
    return [
        TermSearch(scores, k, *wish)
        for k, wish in enumerate(zip(wishes.templates, wishes.ranges, strict=True))
    ]


def _single_bandwidth(terms: Terms, template: Bandwidth) -> Bandwidth:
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


def backfit(problem: Problem, wishes: Wishes) -> tuple[Plan, Estimate]:
    """Alternate between choosing each term's bandwidth and solving the backfitting equations."""
    terms, signal = Terms(problem), problem.signal
    searches, everything = _searches(terms, wishes), tuple(range(len(wishes.templates)))
    searching = any(term.dimensions for term in searches)
    expect(12 * len(searches))
    start = _single_bandwidth(terms, wishes.start) if searching else Bandwidth()
    coefficients = Step(terms, everything, start).apply(signal)
    bandwidths, history, settled, thorough = wishes.templates, list[Sweep](), False, True
    while len(history) < wishes.most_sweeps and not settled:
        previous, chosen = coefficients.copy(), list(bandwidths)
        margin = _margin(problem) * 1.5 ** max(len(history) - _PATIENT_SWEEPS, 0)
        for k, term in enumerate(searches if searching else []):
            partial = terms.partial_residual(signal, coefficients, (k,))
            chosen[k] = term.choose(partial, chosen[k] if history else None, thorough, margin)
            coefficients[:, [k]] = Step(terms, (k,), chosen[k]).apply(partial)
            advance()
        moved = searching and tuple(chosen) != bandwidths
        cycling = moved and any(sweep.bandwidths == tuple(chosen) for sweep in history)
        # Bandwidths are final once a full scan leaves them alone, or once they repeat.
        searching = searching and not cycling and (moved or not thorough)
        bandwidths, thorough = tuple(chosen), not moved or len(history) == 1
        if moved or not history:
            operator = Backfit(terms, bandwidths)
        if searching:
            coefficients = operator.solve(signal, coefficients, _SWEEPS_BETWEEN_CHOICES)
        else:
            # The first rows of a past-only fit do not fix how y splits over the terms. A start
            # from zero settles that without a look at later rows.
            coefficients = operator.solve(signal, None if problem.kernel.past else coefficients)
        ssr, change = _relative_change(terms, previous, coefficients, wishes.stop_on_terms)
        history.append(Sweep(bandwidths, ssr, change))
        settled = not searching and (change < wishes.tolerance or not operator.converged)
    estimate = multiscale_estimate(operator, terms.in_data_units(coefficients))
    return Plan(bandwidths), replace(
        estimate, converged=settled and operator.converged, history=tuple(history)
    )


def two_step(problem: Problem, wishes: Wishes) -> tuple[Plan, Estimate]:
    """Shrink the joint fit's bandwidths for a pilot, then choose each term's bandwidth once."""
    terms, signal = Terms(problem), problem.signal
    joint, shrunk = _single_bandwidth(terms, wishes.start), {}
    for name, axis in problem.kernel.axes.items():
        size = getattr(joint, name) * wishes.shrink
        shrunk[name] = float(max(round(size), 1)) if axis.adaptive and size < math.inf else size
    pilot = replace(joint, **shrunk)
    joint_step = Step(terms, tuple(range(len(wishes.templates))), pilot)
    first = joint_step.apply(signal)
    bandwidths = tuple(
        term.choose(terms.partial_residual(signal, first, (k,)), None, True, _margin(problem))
        for k, term in enumerate(_searches(terms, wishes))
    )
    estimate = multiscale_estimate(TwoStep(terms, bandwidths, pilot))
    # An isolated target spoils its pilot terms, and so its neighbours' final fits.
    isolated = estimate.isolated | joint_step.isolated(terms.hood)
    sweep = Sweep(bandwidths, float(((problem.response - estimate.fitted) ** 2).sum()), 0.0)
    return Plan(bandwidths, pilot), replace(estimate, history=(sweep,), isolated=isolated)
