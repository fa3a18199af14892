"""The best explanation: one likelihood weighs layers, seasons and curves under a model of the noise."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.gp.layers import Curve, Layer
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.likelihood import Likelihood
from mgwrsar_py.gp.selection.candidates import (
    Menu,
    curvable_columns,
    free_terms,
    is_level,
    offered_curve,
    rests_on_few_sites,
)
from mgwrsar_py.gp.selection.noise import Noise, first_copies, fitted_noise
from mgwrsar_py.gp.selection.optimiser import Candidate, maximise
from mgwrsar_py.gp.selection.pruning import ROUGHLY, prune, prune_idle, without_noise
from mgwrsar_py.gp.selection.seasons import suggested_periods
from mgwrsar_py.models.irls import ROUGH, first_guess, settle
from mgwrsar_py.models.working import Guess, Working

_REWEIGHTINGS = 2  # of the noise or of a family's working problem: the first has only a rough fit to go by
_IDLE_GROWTH = 5.0  # a layer that has grown less is still at its start
_WARM_UP_STEPS = 6
_WARM_UP_BLOCKS = 48  # on which the first steps are taken


@dataclass(frozen=True)
class Wishes:
    """The `periods` of seasons and the `curved` columns are kept as given; None leaves them to be found."""

    dated: bool = False
    periods: tuple[float, ...] | None = None
    curved: tuple[int, ...] | None = None
    equal_noise: bool = False


@dataclass(frozen=True)
class Explanation:
    """The problem with its noise, a plan for it, and for a family the guess that goes with that plan."""

    problem: Problem
    plan: Plan
    guess: Guess
    evidence: dict[int, float]
    centre_variance: float


def working_rows(problem: Problem, guess: Guess, curves: tuple[Curve, ...]) -> LayerRows:
    """The rows of the least squares that stand for the problem."""
    return LayerRows(problem if problem.is_plain else Working(problem, guess).problem, curves)


def _candidates(data: LayerRows, wishes: Wishes) -> list[Candidate]:
    terms = [
        term for term in free_terms(data) if is_level(data, term) or not rests_on_few_sites(data, term[0])
    ]
    if wishes.periods is None:
        periods = suggested_periods(data, terms, wishes.dated)
    else:
        periods = [list(wishes.periods) for _ in terms]
    found = []
    for columns, own in zip(terms, periods, strict=True):
        menu = Menu(data, columns)
        found += menu.layers()
        for period in own:
            everywhere, *by_place = menu.seasons(period)
            found += [
                replace(everywhere, wanted=wishes.periods is not None and columns == terms[0]),
                *by_place,
            ]
    for curve, layer in zip(data.curves, data.curve_layers, strict=True):
        if wishes.curved is not None or not rests_on_few_sites(data, curve.column):
            found.append(Candidate(layer, layer, wanted=wishes.curved is not None))
    return found


def _plan(data: LayerRows, candidates: list[Candidate]) -> Plan:
    """The curves' layers become curves again."""
    variances = {one.layer.columns: one.layer.variance for one in candidates}
    curves = tuple(
        replace(curve, variance=variances[layer.columns])
        for curve, layer in zip(data.curves, data.curve_layers, strict=True)
        if layer.columns in variances
    )
    layers = tuple(one.layer for one in candidates if one.layer.columns[0] < data.width)
    return Plan((), layers=layers, curves=curves)


def _rescaled(candidates: list[Candidate]) -> list[Candidate]:
    """Variances start against the noise. Where that proves small, an idle layer could never grow."""
    grown = sum(one.layer.variance for one in candidates if one.layer.time < math.inf or one.layer.rough)
    scale = max(grown, 1.0)
    out = []
    for one in candidates:
        start = replace(one.start, variance=scale * one.start.variance)
        is_idle = one.layer.variance < _IDLE_GROWTH * one.start.variance and scale > _IDLE_GROWTH
        out.append(replace(one, start=start, layer=start if is_idle else one.layer))
    return out


def _warm_up(likelihood: Likelihood, candidates: list[Candidate]) -> list[Candidate]:
    """Far from the optimum, a sample of the blocks shows the way as well as all of them."""
    blocks = likelihood.blocks
    thinnest = _WARM_UP_BLOCKS // 4
    sample = blocks[:thinnest] + blocks[thinnest :: max(len(blocks) // _WARM_UP_BLOCKS, 1)]
    return without_noise(*maximise(Likelihood(likelihood.data, sample), candidates, ROUGHLY, _WARM_UP_STEPS))


def explain(problem: Problem, wishes: Wishes, discounts: bool = True) -> Explanation:
    """The layers, seasons, curves and noise that the data support. With `discounts`, outliers count less."""
    counted = first_copies(problem)
    problem = replace(problem, precision=None if counted.all() else counted)
    columns = curvable_columns(problem) if wishes.curved is None else wishes.curved
    curves = tuple(offered_curve(k, problem.design[:, k], counted * problem.row_weights) for k in columns)
    guess = first_guess(problem)
    likelihood = Likelihood(working_rows(problem, guess, curves))
    candidates = _candidates(likelihood.data, wishes)
    noise = Noise.equal(problem.size)
    for number in range(_REWEIGHTINGS):
        candidates = _warm_up(likelihood, _rescaled(candidates) if number else candidates)
        if problem.iterates:
            guess = settle(problem, _plan(likelihood.data, candidates), guess, ROUGH)[0]
        elif not wishes.equal_noise:
            noise = fitted_noise(likelihood.at([one.layer for one in candidates]), noise, discounts)
            precision = counted * noise.precision
            problem = replace(problem, precision=None if (precision == 1).all() else precision)
        likelihood = Likelihood(working_rows(problem, guess, curves), likelihood.blocks)
    chosen = prune(likelihood, candidates)
    if np.ptp(noise.variances):
        problem = replace(problem, noise_variances=noise.variances)
    plan = _plan(likelihood.data, chosen.candidates)
    return Explanation(problem, plan, guess, chosen.evidence, chosen.found.centre_variance())


def cautious_layers(data: LayerRows) -> tuple[Layer, ...]:
    """Each layer that adds any likelihood, since an interval must not rule out what a test would drop."""
    likelihood = Likelihood(data)
    candidates = _warm_up(likelihood, _candidates(data, Wishes()))
    return tuple(one.layer for one in prune_idle(likelihood, candidates))
