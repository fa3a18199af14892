"""The F test of whether a fit needs its fixed effects of sites or of periods.

The model is fitted again without them, at the same bandwidths. The fall in deviance for each effective
parameter is then compared with the dispersion.
"""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from mgwrsar_py.core.criteria import deviances, pearson_residuals
from mgwrsar_py.core.effects import absorbs_intercept
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.interfaces import LateInference
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.core.units import TermColumns
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inference.leung import FTest
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.fitting import estimator
from mgwrsar_py.record import Record


def _with_intercept(problem: Problem, plan: Plan) -> tuple[Problem, Plan]:
    """Return the model with a local intercept in place of its effects.

    In a multiscale model it gets the narrowest bandwidth.
    """

    def moved(columns: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(k + 1 for k in columns)

    constant = problem.constant + 1 if len(problem.varying) else np.arange(len(problem.constant) + 1)
    terms = tuple(TermColumns(moved(t.columns), moved(t.marginal), t.is_factor) for t in problem.terms)
    wider = replace(
        problem, design=np.column_stack([problem.ones, problem.design]), constant=constant, terms=terms
    )
    narrowest = min(plan.finest, key=lambda size: (size.space, size.time))
    descents = tuple((moved(columns), levels) for columns, levels in plan.descents)
    if not spec_of(problem.options).by_term:
        return wider, plan
    return wider, replace(plan, bandwidths=(narrowest, *plan.bandwidths), descents=descents)


def _fit(problem: Problem, plan: Plan) -> tuple[Estimate, float]:
    """Return the estimate, and its effective number of parameters."""
    model = estimator(problem)
    estimate = model.fit(plan)
    if estimate.inference is not None:
        return estimate, estimate.inference.trace
    assert isinstance(model, LateInference)
    return estimate, model.inference(plan, estimate).trace


def effects_f_test(
    problem: Problem, plan: Plan, estimate: Estimate, trace: float, tested: tuple[str, ...]
) -> FTest:
    """Return the F test against the fit without the `tested` effects, at the same bandwidths and robust
    weights.
    """
    if estimate.robust_weights is not None:
        problem = replace(problem, weights=problem.row_weights * estimate.robust_weights)
    kept = tuple(kind for kind in problem.options.effects if kind not in tested)
    null = problem.with_options(effects=kept, robust=False, errors=False)
    if not (null.has_intercept or absorbs_intercept(null)):
        null, plan = _with_intercept(null, plan)
    simpler, simpler_trace = _fit(null, plan)
    gain = deviances(null, replace(simpler, theta=estimate.theta)).sum() - deviances(problem, estimate).sum()
    freedom = trace - simpler_trace, problem.counted - trace
    dispersion = (pearson_residuals(problem, estimate) ** 2).sum() / freedom[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        return FTest.of(gain / freedom[0] / dispersion, *freedom)


def effects_test(record: Record) -> pd.DataFrame:
    """Return the test of each kind of effect, and of both together if there are two."""
    kinds = record.problem.options.effects
    if not kinds or record.problem.options.leave_out:
        raise MgwrsarError(
            "The test needs a model that was fitted with control['effects'], and without isgcv."
        )
    tested: dict[str, tuple[str, ...]] = {kind: (kind,) for kind in kinds}
    if kinds[1:]:
        tested["both"] = kinds
    fit = (record.problem, record.plan, record.estimate, record.inference.trace)
    return pd.DataFrame([asdict(effects_f_test(*fit, dropped)) for dropped in tested.values()], list(tested))
