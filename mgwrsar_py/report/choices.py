"""What `auto_gtwr` chose, in words."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mgwrsar_py.fields import automatic
from mgwrsar_py.gp.layers import Layer
from mgwrsar_py.models.means import mean_residual
from mgwrsar_py.record import Record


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
    moment = "season" if layer.period < math.inf else "time" if layer.time < math.inf else ""
    return " × ".join(filter(None, (place, moment)))


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def duration(record: Record, value: float) -> str:
    """A length of time, with its unit."""
    clock = record.context.placing.clock
    return _rounded(value) + (" days" if clock is not None and clock.kind != "numbers" else " in time")


def _reach(record: Record, layer: Layer) -> str:
    """Such as `over 1,200 in distance and 90 days`."""
    parts = []
    if 0 < layer.space < math.inf:
        parts.append(_rounded(layer.space) + (" km" if record.problem.kernel.greatcircle else " in distance"))
    if layer.time < math.inf:
        parts.append(duration(record, layer.time))
    words = [f"over {' and '.join(parts)}"] if parts else []
    if layer.period < math.inf:
        words.append(f"every {duration(record, layer.period)}")
    return ", ".join(words)


def _variation(record: Record, layers: list[Layer]) -> list[str]:
    """The kinds of layer that make up a term's variance, largest first, and then each layer's reach."""
    total = sum(layer.variance for layer in layers)
    shares = pd.Series([layer.variance / total for layer in layers], [_kind(layer) for layer in layers])
    shares = shares.groupby(level=0).sum().sort_values(ascending=False)
    largest = sorted(layers, key=lambda layer: -layer.variance)
    return [
        "varies by " + ", ".join(f"{kind} {share:.0%}" for kind, share in shares.items() if share >= 0.005),
        *(f"   {_kind(layer)}: {reach}" for layer in largest if (reach := _reach(record, layer))),
    ]


def _term_lines(record: Record) -> Iterator[str]:
    terms = record.context.terms
    for term in dict.fromkeys(terms):
        own = [layer for layer in automatic.kernel_layers(record) if terms[layer.columns[0]] == term]
        centred = term == terms[0] and record.problem.options.centred
        first, *rest = _variation(record, own) if own else ["constant"]
        if not (own or centred) and terms.index(term) in record.moving_columns:
            first = "varies only with its interactions"
        if not own and centred and automatic.trends(record):
            first = "varies only with the trends of predictors"
        yield f"{term}{' at the mean of the predictors' if centred else ''}: {first}"
        yield from rest


def _noise(record: Record) -> Iterator[str]:
    problem = record.problem
    precision = np.ones(problem.size) if problem.precision is None else problem.precision
    if copies := int((precision == 0).sum()):
        yield f"Repeats: {copies:,} rows are exact copies of others, and count once"
    if problem.noise_variances is not None:
        low, high = np.sqrt(np.quantile(problem.noise_variances, [0.05, 0.95]))
        yield f"Noise: unequal; in nine rows of ten, {low:.2f} to {high:.2f} times the typical size"
        precision = precision * problem.noise_variances
    if outliers := int(((precision > 0) & (precision < 0.5)).sum()):
        yield f"Outliers: {outliers:,} rows count for less than half"


def _findings(record: Record) -> Iterator[str]:
    assert record.plan.validation is not None
    if automatic.curved_terms(record):
        yield f"Curves, the same everywhere: {', '.join(automatic.curved_terms(record))}"
    if automatic.seasons(record):
        periods = [duration(record, period) for period in automatic.seasons(record)]
        yield f"Seasons: every {' and every '.join(periods)}"
    for by_site, trend in ((True, "each site's mean"), (False, "the smooth trend over the map")):
        if names := [
            record.context.names[one.column] for one in automatic.trends(record) if one.by_site == by_site
        ]:
            yield f"Confounding by place: the level follows {trend} of {', '.join(names)}."
            yield "   Each such slope is adjusted for that, and rests on the departures from it."
    yield from _noise(record)
    if shift := mean_residual(record.problem, record.estimate):
        yield f"Skewed noise: fitted values are typical ones, so predictions add {shift:.3g} to be means"
    terms = record.context.terms
    left = dict.fromkeys(
        f"{terms[one.columns[0]]} by {_kind(one)}" for one in record.plan.validation.set_aside
    )
    if left:
        verb = "forecast" if record.plan.validation.purpose == "forecast" else "predict"
        yield f"Found, but left out since it does not {verb}: {', '.join(left)}"


def choice_lines(record: Record) -> list["str | pd.DataFrame"]:
    """The purpose, the layout of the data, what varies, and the validated errors."""
    plan = record.plan
    assert plan.validation is not None
    lines: list[str | pd.DataFrame] = [f"Purpose: {plan.validation.purpose}", _layout(record)]
    if plan.layers:
        lines += _term_lines(record)
    elif plan.curves or record.problem.precision is not None or plan.validation.set_aside:
        lines.append("Nothing varies: every coefficient is constant.")
    else:
        lines.append(
            "Nothing varies: no local model does better, so every coefficient is constant, "
            f"as in {'a global GLM' if record.problem.iterates else 'OLS'}."
        )
    lines += _findings(record)
    if plan.centre_variance < math.inf:
        lines.append(f"Shrinkage of the mean slopes towards 0, in rows: {1 / plan.centre_variance:.3g}")
    errors = ", ".join(f"{name} {error:.4g}" for name, error in plan.validation.errors.items())
    return [
        *lines,
        f"Validation: {plan.validation.method}",
        f"Validated {'root mean deviance' if record.problem.iterates else 'RMSE'}: {errors}",
        "   Those rows also chose the settings, so cross_validate(refit=True) can be higher.",
    ]
