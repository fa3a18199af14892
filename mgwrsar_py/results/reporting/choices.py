"""What `auto_gtwr` chose, in words."""

import math

import numpy as np
import pandas as pd

from mgwrsar_py.core.problem import Layer
from mgwrsar_py.results.record import Record


def _layout(record: Record) -> str:
    problem = record.problem
    sites = int(problem.site_numbers().max()) + 1
    periods = len(np.unique(problem.places[:, 2]))
    if periods == 1:
        return f"Data: {sites:,} sites, without time"
    if 1.5 * sites <= problem.size:
        return f"Data: a panel of {sites:,} sites and {periods:,} periods"
    return f"Data: {sites:,} sites, most of them seen once, at {periods:,} times"


def _kind(layer: Layer) -> str:
    place = {0.0: "site", math.inf: ""}.get(layer.space, "space")
    return " × ".join(filter(None, (place, "time" if layer.time < math.inf else "")))


def _variation(layers: list[Layer]) -> str:
    """The kinds of layer that make up a term's variance, largest first."""
    shares = pd.Series([layer.variance for layer in layers], [_kind(layer) for layer in layers])
    shares = (shares.groupby(level=0).sum() / shares.sum()).sort_values(ascending=False)
    return ", ".join(f"{kind} {share:.0%}" for kind, share in shares.items() if share >= 0.005)


def choice_lines(record: Record) -> list["str | pd.DataFrame"]:
    """The purpose, the layout of the data, what varies, and the validated errors."""
    plan = record.plan
    terms = record.context.terms
    assert plan.validation is not None
    lines: list[str | pd.DataFrame] = [f"Purpose: {plan.validation.purpose}", _layout(record)]
    if not plan.layers:
        lines.append(
            "Nothing varies: no local model does better, so every coefficient is constant, "
            f"as in {'a global GLM' if record.problem.iterates else 'OLS'}."
        )
    for term in dict.fromkeys(terms) if plan.layers else ():
        own = [layer for layer in plan.layers if terms[layer.columns[0]] == term]
        where = (
            " at the mean of the predictors" if term == terms[0] and record.problem.options.centred else ""
        )
        lines.append(f"{term}{where}: {f'varies by {_variation(own)}' if own else 'constant'}")
    if plan.centre_variance < math.inf:
        lines.append(f"Shrinkage of the mean slopes towards 0, in rows: {1 / plan.centre_variance:.3g}")
    errors = ", ".join(f"{name} {error:.4g}" for name, error in plan.validation.errors.items())
    return [
        *lines,
        f"Validation: {plan.validation.method}",
        f"Validated {'root mean deviance' if record.problem.iterates else 'RMSE'}: {errors}",
    ]
