"""What `control["effects"]` leaves of a design."""

from dataclasses import replace

import numpy as np

from mgwrsar_py.core.effects import Effects, absorbs_intercept
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.core.reduced import reduced
from mgwrsar_py.engine.rows import aliased_columns
from mgwrsar_py.errors import MgwrsarError, listing
from mgwrsar_py.inputs.context import Context


def _without_intercept(problem: Problem, context: Context) -> tuple[Problem, Context]:
    if len(context.names) == 1:
        raise MgwrsarError(
            "control['effects'] absorb the intercept, and the formula has no other term. Add one."
        )
    cut = reduced(problem, Plan(()), np.arange(1, len(context.names)))[0]
    coding = context.coding
    coding = replace(coding, names=coding.names[1:], terms=coding.terms[1:], drops_intercept=True)
    context = replace(context, coding=coding, names=context.names[1:], terms=context.terms[1:])
    return replace(cut, options=problem.options), context


def with_effects(problem: Problem, context: Context) -> tuple[Problem, Context]:
    """Drop an intercept that the effects absorb, and refuse a predictor that they do."""
    kinds = problem.options.effects
    if "site" in kinds and not context.placing.located and problem.sites is None:
        raise MgwrsarError("control['effects'] of sites needs coords, or control['site'].")
    if context.coding.intercept and absorbs_intercept(problem):
        problem, context = _without_intercept(problem, context)
    effects = Effects(problem, problem.row_weights)
    first = int(context.coding.intercept)
    what = " and ".join(
        f"{len(levels):,} {'sites' if kind == 'site' else 'periods'}"
        for kind, levels in zip(kinds, effects.levels, strict=True)
    )
    if problem.counted <= effects.count + problem.design.shape[1] - first:
        raise MgwrsarError(
            f"The effects of {what} leave too few of the {problem.counted:,} rows to fit. "
            "They need a panel: check control['site'], or bin the time."
        )
    roots = np.sqrt(problem.row_weights)[:, None]
    columns = problem.design[:, first:]
    left = roots * (columns - effects.fit(columns))
    left[:, np.linalg.norm(left, axis=0) <= 1e-9 * np.linalg.norm(roots * columns, axis=0)] = 0
    if left.size and (absorbed := aliased_columns(left)).any():
        names = listing((context.names[first + k] for k in np.flatnonzero(absorbed)), 10)
        raise MgwrsarError(
            f"The effects of {what} absorb {names}: within them it does not change, or only with the "
            "other predictors. Remove it from the formula, or leave those effects out."
        )
    return problem, context
