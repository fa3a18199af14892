"""How `auto_gtwr` decides what varies. One principle makes every choice:

    A part enters the model only if a test at the 5% level calls for it. The likelihood then sets its size.

1. Fit the background: constant slopes, the level's layers, the curves and the seasons, under a model of the
   noise. Slopes are then tested against all else that could look like their variation.
2. Test each slope by what different sites share (`score_test.py`). Fit the layers of those that pass.
3. Test each curve, each season and the level by the ratio of likelihoods.
4. Test the constant slopes again, since what has now been fitted passed for noise in step 2 and may have
   hidden their variation. If one passes, fit its layers too and return to step 3.
5. Test each predictor for confounding by place (`confounding.py`).

Any term may vary more than the fit shows, and confounding that fails its test may still be there. Such faint
layers are left out of the estimates, but are kept for the intervals, as large as the data leave plausible.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.gp.layers import Curve, Layer
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.likelihood import Evaluation, Likelihood
from mgwrsar_py.gp.selection.candidates import (
    Menu,
    curvable_columns,
    free_terms,
    is_level,
    offered_curve,
    plain_columns,
)
from mgwrsar_py.gp.selection.confounding import Confounding, hausman_tests, trends_of
from mgwrsar_py.gp.selection.fading import ENOUGH_EVIDENCE, fitted, warmed_up, without
from mgwrsar_py.gp.selection.fields import Field, spatial_fields
from mgwrsar_py.gp.selection.noise import Noise, first_copies, fitted_noise
from mgwrsar_py.gp.selection.optimiser import Candidate
from mgwrsar_py.gp.selection.score_test import ScoreTest, Variation
from mgwrsar_py.gp.selection.seasons import suggested_periods
from mgwrsar_py.models.irls import ROUGH, first_guess, settle
from mgwrsar_py.models.working import Guess, Working

Term = tuple[int, ...]  # its columns
Part = tuple[Term, float]  # a term and a period: a curve, a season or the level


@dataclass(frozen=True)
class Wishes:
    """What the user has settled. None leaves a choice to the data.

    Attributes:
        dated: The times are dates, so the seasons are those of the calendar.
        periods: The periods of the seasons.
        curved: The columns that curve.
        equal_noise: The noise has one variance.
        confounding: Whether the slopes are adjusted for confounding by place.
    """

    dated: bool = False
    periods: tuple[float, ...] | None = None
    curved: tuple[int, ...] | None = None
    equal_noise: bool = False
    confounding: bool | None = None


@dataclass(frozen=True)
class Explanation:
    """The model that the data support.

    Attributes:
        problem: The problem, weighted by its model of the noise.
        plan: The layers and curves that passed their tests.
        guess: For a family, the linear predictor that goes with that plan.
        evidence: The evidence that each term varies, by its first column.
        faint: The further layers that the data leave plausible.
        centre_variance: The most likely prior variance of the mean slopes.
    """

    problem: Problem
    plan: Plan
    guess: Guess
    evidence: dict[int, float]
    faint: tuple[Layer, ...]
    centre_variance: float


def working_rows(problem: Problem, guess: Guess, curves: tuple[Curve, ...]) -> LayerRows:
    """Return the rows of the least squares that stand for the problem."""
    return LayerRows(problem if problem.is_plain else Working(problem, guess).problem, curves)


def _plan(data: LayerRows, candidates: list[Candidate]) -> Plan:
    """Return the plan of those candidates, in which the curves' layers become curves again."""
    variances = {one.layer.columns: one.layer.variance for one in candidates}
    curves = tuple(
        replace(curve, variance=variances[layer.columns])
        for curve, layer in zip(data.curves, data.curve_layers, strict=True)
        if layer.columns in variances
    )
    layers = tuple(one.layer for one in candidates if one.layer.columns[0] < data.width)
    return Plan((), layers=layers, curves=curves)


def _background(data: LayerRows, on_link_scale: LayerRows, wishes: Wishes) -> list[Candidate]:
    """Return the candidates of step 1. A slope's season is as yet the same everywhere."""
    terms = free_terms(data)
    if wishes.periods is None:
        periods = suggested_periods(on_link_scale, terms, wishes.dated)
    else:
        periods = [list(wishes.periods) for _ in terms]
    found = []
    for term, own in zip(terms, periods, strict=True):
        menu = Menu(data, term)
        if is_level(data, term):
            found += menu.layers()
        for period in own:
            everywhere, *by_place = menu.seasons(period)
            found.append(replace(everywhere, wanted=wishes.periods is not None and term == terms[0]))
            if is_level(data, term):
                found += by_place
    return found + [Candidate(layer, layer, wanted=wishes.curved is not None) for layer in data.curve_layers]


def _score_tests(found: Evaluation, fields: list[Field], terms: list[Term]) -> dict[Term, Variation]:
    """Test each of those terms for more variation than the fit `found` gives it."""
    if not terms:
        return {}
    data = found.likelihood.data
    test = ScoreTest(data, found.whitened(np.empty((data.problem.size, 0))), fields)
    return {term: test(term) for term in terms}


def _free_slopes(data: LayerRows) -> list[Term]:
    """Return the terms that may vary, but for the intercept."""
    return [term for term in free_terms(data) if not is_level(data, term)]


def _passed(tests: dict[Term, Variation]) -> dict[Term, Variation]:
    """Return the tests that find variation."""
    return {term: variation for term, variation in tests.items() if variation.evidence >= ENOUGH_EVIDENCE}


def _passed_on_second_look(
    first: dict[Term, Variation], second: dict[Term, Variation]
) -> dict[Term, Variation]:
    """Return the second tests that find variation where the first found none.

    Each p value is doubled, which is Bonferroni's allowance for two looks.
    """
    constant = [term for term in first if term not in _passed(first)]
    return _passed(
        {term: replace(second[term], evidence=second[term].evidence - math.log(2)) for term in constant}
    )


def _slope_layers(found: Evaluation, term: Term, variation: Variation) -> list[Candidate]:
    """Return the candidates of a slope that varies. They start at the size that its test suggests."""
    variance = max(layer.variance for layer in variation.plausible)
    menu = Menu(found.likelihood.data, term, variance)
    periods = [layer.period for layer in found.layers if layer.columns == term]
    return menu.layers() + [one for period in periods for one in menu.seasons(period)[1:]]


def _parts(data: LayerRows, candidates: list[Candidate]) -> dict[Part, list[int]]:
    """Return the numbers of the candidates in each part that step 3 tests, by its term and its period."""
    parts: dict[Part, list[int]] = {}
    for number, layer in enumerate(one.layer for one in candidates):
        if layer.is_shared or layer.period < math.inf or is_level(data, layer.columns):
            parts.setdefault((layer.columns, layer.period), []).append(number)
    return {key: numbers for key, numbers in parts.items() if not any(candidates[k].wanted for k in numbers)}


def _gains(found: Evaluation, candidates: list[Candidate]) -> dict[Part, float]:
    """Return the log likelihood that each part gains."""
    parts = _parts(found.likelihood.data, candidates)
    return {part: max(found.gain_of(numbers), 0.0) for part, numbers in parts.items()}


def _passing(data: LayerRows, candidates: list[Candidate], gains: dict[Part, float]) -> list[Candidate]:
    """Return the candidates without the parts whose gain in likelihood is too small."""
    parts = _parts(data, candidates)
    return without(candidates, [k for part in parts if gains[part] < ENOUGH_EVIDENCE for k in parts[part]])


def _at(likelihood: Likelihood, candidates: list[Candidate]) -> Evaluation:
    return likelihood.at([one.layer for one in candidates])


def _confounding(found: Evaluation, fields: list[Field]) -> list[Confounding]:
    """Test each plain predictor for confounding by place. There is no test unless the intercept may vary."""
    data = found.likelihood.data
    if (0,) not in free_terms(data) or not data.problem.has_intercept:
        return []
    trends, values = trends_of(data, fields, plain_columns(data.problem))
    if not trends:
        return []
    level = sum(layer.variance for layer in found.layers if layer.columns == (0,) and layer.space < math.inf)
    signal = data.problem.signal[:, 0]
    ones = data.problem.ones
    response = np.mean((signal - ones * (ones @ signal) / (ones @ ones)) ** 2) / found.noise
    return hausman_tests(found.whitened(values), trends, level, min(max(float(response), 1.0), 1e7))


def _evidence(data: LayerRows, slopes: dict[Term, Variation], gains: dict[Part, float]) -> dict[int, float]:
    """Return each term's evidence: that of its strongest test, with Bonferroni's allowance for the others."""
    evidence = {}
    for term in free_terms(data):
        tests = [gain for (columns, _), gain in gains.items() if columns == term]
        if term in slopes and not math.isnan(slopes[term].evidence):
            tests.append(slopes[term].evidence)
        if not tests and is_level(data, term) and Menu(data, term).layers():
            tests.append(0.0)  # all its layers faded, so they gained nothing
        evidence[term[0]] = max(max(tests) - math.log(len(tests)), 0.0) if tests else math.nan
    return evidence


def _on_link_scale(problem: Problem) -> LayerRows:
    """Return the rows with the link of each response in its place, as log(y + 0.1) for counts."""
    response = FAMILIES[problem.options.family].start(problem.response)
    return working_rows(replace(problem, response=response).with_options(family="gaussian"), Guess(), ())


class _Weighting:
    """The weights of the rows, which depend on the fit: through a model of the noise, or through a family.

    `problem` and `guess` hold the present weights, and `likelihood` is that of the weighted rows.
    """

    def __init__(
        self, problem: Problem, wishes: Wishes, discounts: bool, known: tuple[Curve, ...] = ()
    ) -> None:
        self._counted = first_copies(problem)
        self._models_noise = not (problem.iterates or wishes.equal_noise)
        self._discounts = discounts
        self._noise = Noise.equal(problem.size)
        self.problem = replace(problem, precision=None if self._counted.all() else self._counted)
        self.guess = first_guess(self.problem)
        columns = curvable_columns(problem) if wishes.curved is None else wishes.curved
        weights = self._counted * problem.row_weights
        curves = known + tuple(offered_curve(k, problem.design[:, k], weights) for k in columns)
        self.likelihood = Likelihood(working_rows(self.problem, self.guess, curves))

    def update(self, candidates: list[Candidate]) -> bool:
        """Weight the rows as a fit of those candidates suggests. Return whether any weight changed."""
        data = self.likelihood.data
        if self.problem.iterates:
            self.guess = settle(self.problem, _plan(data, candidates), self.guess, ROUGH)[0]
        elif not (self._models_noise and self._update_noise(candidates)):
            return False
        reweighted = working_rows(self.problem, self.guess, tuple(data.curves))
        self.likelihood = Likelihood(reweighted, self.likelihood.blocks)
        return True

    def _update_noise(self, candidates: list[Candidate]) -> bool:
        """Fit the model of the noise again, and return whether any weight changed."""
        earlier = self._noise
        noise = self._noise = fitted_noise(_at(self.likelihood, candidates), earlier, self._discounts)
        precision = self._counted * noise.precision
        self.problem = replace(
            self.problem,
            precision=None if (precision == 1).all() else precision,
            noise_variances=noise.variances if np.ptp(noise.variances) else None,
        )
        return not np.array_equal(noise.precision, earlier.precision)


def explain(problem: Problem, wishes: Wishes, predicts: bool = False) -> Explanation:
    """Return the model that the data support. Unless it `predicts`, outliers count less."""
    rows = _Weighting(problem, wishes, discounts=not predicts)

    # 1. The background.
    data = rows.likelihood.data
    candidates = _background(data, _on_link_scale(rows.problem) if problem.iterates else data, wishes)
    candidates = warmed_up(rows.likelihood, candidates)
    is_reweighted = rows.update(candidates)
    if is_reweighted:
        candidates = warmed_up(rows.likelihood, candidates)

    # 2. The slopes. Until now, their variation has passed for noise.
    fields = spatial_fields(data)
    found = _at(rows.likelihood, candidates)
    slopes = _score_tests(found, fields, _free_slopes(data))
    entering = _passed(slopes)
    if not predicts:  # an explanation names only those layers of the level that the likelihood itself keeps
        candidates = [replace(one, avoids_zero=one.layer.is_site_effect) for one in candidates]
    gains: dict[Part, float] = {}
    while True:
        for term, variation in entering.items():
            candidates += _slope_layers(found, term, variation)
        if entering:
            candidates = warmed_up(rows.likelihood, candidates)
        if entering or is_reweighted:
            rows.update(candidates)
        candidates = fitted(rows.likelihood, candidates, _passed(slopes))

        # 3. The curves, the seasons and the level. Only a part that failed keeps its earlier test.
        failed = {part: gain for part, gain in gains.items() if gain < ENOUGH_EVIDENCE}
        gains = failed | _gains(_at(rows.likelihood, candidates), candidates)
        candidates = _passing(data, candidates, gains)
        found = _at(rows.likelihood, candidates)

        # 4. What the fit has missed.
        further = _score_tests(found, fields, free_terms(data))
        entering = _passed_on_second_look(slopes, further)
        if not entering:
            break
        slopes |= entering
    faint = [layer for variation in further.values() for layer in variation.plausible]

    # 5. Confounding by place.
    for test in _confounding(found, fields) if wishes.confounding is not False else ():
        if wishes.confounding or test.evidence >= ENOUGH_EVIDENCE:
            candidates.append(Candidate(test.free, test.free))
        else:
            faint.append(test.plausible)

    plan = _plan(data, candidates)
    evidence = _evidence(data, slopes, gains)
    return Explanation(rows.problem, plan, rows.guess, evidence, tuple(faint), found.centre_variance())


def reweighted(problem: Problem, plan: Plan, equal_noise: bool, discounts: bool) -> Problem:
    """Return the problem with a model of its noise, fitted under the layers and curves of the plan."""
    if equal_noise:
        counted = first_copies(problem)
        return replace(problem, precision=None if counted.all() else counted)
    rows = _Weighting(problem, Wishes(curved=()), discounts, plan.curves)
    layers = (*plan.layers, *rows.likelihood.data.curve_layers)
    for _ in range(2):  # the first pass has only equal weights to go by
        rows.update([Candidate(layer, layer) for layer in layers])
    return rows.problem


def cautious_layers(data: LayerRows) -> tuple[Layer, ...]:
    """Return every layer that does not fade, since an interval must not rule out what a test would drop."""
    likelihood = Likelihood(data)
    background = _background(data, data, Wishes())
    candidates = warmed_up(likelihood, background)
    found = _at(likelihood, candidates)
    for term, variation in _score_tests(found, spatial_fields(data), _free_slopes(data)).items():
        if variation.plausible:
            candidates += _slope_layers(found, term, variation)
    return tuple(one.layer for one in fitted(likelihood, candidates))
