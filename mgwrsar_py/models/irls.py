"""Fit weights, effects, families and robust weights with any least-squares estimator.

Weights and effects need one working problem (see `working.py`). A family or a robust fit needs iteration: fit
the working problem, form it anew around that fit, and repeat. For a family, this is local scoring (Hastie and
Tibshirani 1990).
"""

from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.estimate import Estimate, Inference, Projection
from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.core.interfaces import Estimator, LateInference
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.gp.model.solvers import DIRECT_UP_TO
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.working import Guess, Working, robust_weights, scale_factor_for

_MOST_STEPS = 100  # a fit that needs more warns
_HUBER_STEPS = 3  # Tukey's weights can lock onto a bad start, so Huber's come first
# Tolerances of a step, against the working residuals: of a fit, of a candidate, and of a starting point.
_FINE = 1e-10
QUICK = 1e-4
ROUGH = 0.02
_ROUNDING = 1e-11  # of the linear predictor: a perfect fit has no residuals to measure a step against
_OSCILLATION = 0.7  # the share of a step that the next one undoes, from which the step size is halved
_STEP_GROWTH = 1.2  # under 2, so that steps which oscillate every other time still shrink
_LONGEST_STEP = 3.0  # of a linear predictor


def _estimator(working: Problem, rows: Ints | None = None) -> Estimator:
    return spec_of(working.options).estimator(working, rows)


def _global_fit(problem: Problem) -> Problem:
    """Return the same problem with every coefficient constant."""
    constant = np.arange(problem.design.shape[1])
    return replace(problem, constant=constant, target_rows=None).with_options(model="OLS", shrinks=False)


def first_guess(problem: Problem) -> Guess:
    """Return the point from which iteration starts. For a local model, it is the global fit."""
    if not problem.iterates:
        return Guess()
    if len(problem.varying) and problem.lag is None:
        return settle(_global_fit(problem), Plan(()), tolerance=QUICK, huber=True)[0]
    if problem.options.robust:
        return Guess()
    return Guess(FAMILIES[problem.options.family].start(problem.response))


def _next_guess(problem: Problem, working: Working, inner: Estimate, link: Floats, huber: bool) -> Guess:
    """Return what the next step's weights depend on, given the latest linear predictor `link`."""
    if problem.options.robust:
        scale_factor = scale_factor_for(inner.trace - problem.design.shape[1], problem.counted)
        weights = robust_weights(problem.response - link, problem.row_weights, scale_factor, huber)
        return Guess(robust_weights=weights, scale_factor=scale_factor)
    mean = working.family.mean(link)
    theta = working.family.refitted(problem.response, mean, problem.row_weights).theta
    return Guess(working.family.link(mean), theta)


def _next_step_size(step_size: float, step: Floats, previous: Floats, weights: Floats) -> float:
    """Return the share of the next step to take.

    A smoother minimises no single criterion, so full steps can oscillate for ever. The sign of that is a step
    which largely undoes the one before it, and the share is then halved.
    """
    undone = -(weights * step) @ previous
    if undone > _OSCILLATION * (weights * previous) @ previous:
        return step_size / 2
    return min(_STEP_GROWTH * step_size, 1)


def _has_converged(working: Problem, link: Floats, step: Floats, tolerance: float) -> bool:
    """Say whether the step is small against the working residuals, or is lost in rounding."""
    roots = working.ones
    noise = np.linalg.norm(working.response - roots * link)
    rounding = _ROUNDING * np.linalg.norm(roots * link)
    return bool(np.linalg.norm(roots * step) <= tolerance * noise + rounding)


def settle(
    problem: Problem, plan: Plan, start: Guess | None = None, tolerance: float = _FINE, huber: bool = False
) -> tuple[Guess, bool]:
    """Iterate until the fit under the plan reproduces its own weights.

    Return that guess, and whether it was reached.

    Each step fits the working problem of the linear predictor η, and moves η towards that fit η̂:

        η ← η + step size·(η̂ − η)
    """
    problem = replace(problem, holdout=None).with_options(leave_out=False, errors=False, hat_matrix=False)
    guess = start or first_guess(problem)
    if not problem.iterates:
        return guess, True
    link = guess.link
    step_size = 1.0
    previous = np.zeros(problem.size)
    first_steps = _HUBER_STEPS if problem.options.robust else 0
    for number in range(_MOST_STEPS):
        working = Working(problem, guess)
        needs_all_digits = tolerance <= _FINE and spec_of(problem.options).scales == "terms"
        inner = _estimator(working.problem).fit(plan, quick=not needs_all_digits)
        fitted = working.link(inner)
        if guess.link is not None:  # a mean that has reached its limit moves no further
            fitted = working.family.link(working.family.mean(fitted))
        step = np.zeros(problem.size) if link is None else fitted - link
        if guess.link is not None and number:
            step = step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        step_size = _next_step_size(step_size, step, previous, working.problem.ones**2)
        converged = _has_converged(working.problem, fitted, step, tolerance)
        link = fitted if link is None else link + step_size * step
        previous = step
        guess = _next_guess(problem, working, inner, link, huber or number < first_steps)
        if guess.link is not None:
            link = guess.link
        if converged and number > first_steps:
            return guess, True
    return guess, False


class ReweightedModel:
    """An estimator that fits working problems with the model's least-squares estimator.

    With `rows`, only those are reported.
    """

    def __init__(self, problem: Problem, rows: Ints | None = None) -> None:
        self.problem = problem
        self._rows = rows
        self._last: Guess | None = None
        # Unless the model iterates, its working problem never changes, and is prepared only once.
        self._fixed = None if problem.iterates else self._prepared(Guess())
        self.neighbourhood = self._fixed[1].neighbourhood if self._fixed else problem.neighbourhood(rows)

    def _prepared(self, guess: Guess) -> tuple[Working, Estimator]:
        """Return the working problem around a guess, and its estimator."""
        working = Working(self.problem, guess)
        return working, _estimator(working.problem, self._rows)

    @cached_property
    def _start(self) -> Guess:
        return first_guess(self.problem)

    def fit(self, plan: Plan, quick: bool = False, start: Guess | None = None) -> Estimate:
        """Return the estimate.

        If rows are to be left out of their own fits, that is done in the last step alone.
        """
        if self._fixed:
            return self._fixed[0].outer(self._fixed[1].fit(plan, quick))
        tolerance = QUICK if quick else _FINE
        if plan.layers and self.problem.size > DIRECT_UP_TO:  # no finer than the iterative solver's own steps
            tolerance = QUICK
        guess, converged = settle(self.problem, plan, start or self._last or self._start, tolerance)
        self._last = guess if quick and converged else None  # a search's next candidate starts here
        working, inner = self._prepared(guess)
        estimate = working.outer(inner.fit(plan, quick))
        separated = None
        if guess.link is not None and not self.problem.options.effects:  # an effect may well be infinite
            separated = working.family.is_extreme(working.family.link(estimate.fitted))
        return replace(estimate, converged=converged and estimate.converged, separated=separated)

    def _around(self, estimate: Estimate) -> tuple[Working, Estimator]:
        """Return the working problem at which a fit ended, and its estimator."""
        return self._fixed or self._prepared(Guess.of(self.problem, estimate))

    def project(self, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
        """Return the coefficients at new places, from the working problem at which the fit ended."""
        working, inner = self._around(estimate)
        return inner.project(plan, working.inner(estimate), at)

    def inference(self, plan: Plan, estimate: Estimate) -> Inference:
        """Return the inference of an estimator that leaves it until it is asked for."""
        working, inner = self._around(estimate)
        assert isinstance(inner, LateInference)
        fitted = working.inner(estimate)
        return working.outer_inference(fitted, inner.inference(plan, fitted))
