"""Choosing settings while the rows' weights depend on the fit: choose on the working problem, refit, repeat.

Gaussian criteria on the working problem estimate its noise, so they allow for dispersion. Outliers have
next to no weight there, so they do not steer the choice.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.errors import held_warnings, warn
from mgwrsar_py.models.irls import QUICK, ReweightedModel, first_guess, settle
from mgwrsar_py.models.working import Guess, Working

Outcome = TypeVar("Outcome")
_MOST_ROUNDS = 4  # each is a whole search
_SMALL_CHANGE = 0.1  # of the root weights, whose mean square is 1


def choose_reweighted(
    problem: Problem, choose: Callable[[Problem], tuple[Plan, Outcome]]
) -> tuple[Plan, Outcome, Guess]:
    """Choose and reweight in turn.

    Return the last choice and the weights that follow from it, and give only its warnings.
    """
    guess = first_guess(problem)
    working = Working(problem, guess).problem
    for number in range(_MOST_ROUNDS):
        with held_warnings() as messages:
            plan, outcome = choose(working)
        guess = settle(problem, plan, guess, QUICK)[0]
        before = working.ones
        working = Working(problem, guess).problem
        if number and np.sqrt(np.mean((working.ones - before) ** 2)) < _SMALL_CHANGE:
            break
    for message in messages:
        warn(message)
    return plan, outcome, guess


def choose_and_fit(
    problem: Problem, choose: Callable[[Problem], tuple[Plan, Estimate]]
) -> tuple[Plan, Estimate]:
    """Return the plan and the fit of any problem, given a function that can `choose` and fit plain least
    squares.
    """
    if problem.is_plain:
        return choose(problem)
    if not problem.iterates:
        working = Working(problem, Guess())
        plan, inner = choose(working.problem)
        return plan, working.outer(inner)
    plan, inner, guess = choose_reweighted(problem, choose)
    estimate = ReweightedModel(problem).fit(plan, start=guess)
    return plan, replace(estimate, history=inner.history, converged=estimate.converged and inner.converged)
