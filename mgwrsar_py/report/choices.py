"""What `auto_gtwr` chose, in words."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mgwrsar_py.fields import automatic
from mgwrsar_py.gp.layers import Layer
from mgwrsar_py.inference.slopes import curved_columns, shown_values
from mgwrsar_py.models.means import mean_shift
from mgwrsar_py.record import Record
from mgwrsar_py.report.layout import as_percentage
from mgwrsar_py.report.units import distance, duration, rounded


def _layout(record: Record) -> str:
    """Return a line that says how many sites and times the data have, and whether they are a panel."""
    problem = record.problem
    sites = int(problem.site_numbers().max()) + 1
    periods = len(np.unique(problem.places[:, 2]))
    if periods == 1:
        return f"Data: {sites:,} sites, without time"
    if 1.5 * sites <= problem.size:
        return f"Data: a panel of {sites:,} sites and {periods:,} periods"
    return f"Data: {sites:,} sites, most of them seen once, at {periods:,} times"


def _kind(layer: Layer) -> str:
    """Return the kind of a layer, such as `space`, `site` or `space × time`."""
    place = {0.0: "site", math.inf: ""}.get(layer.space, "space")
    moment = "season" if layer.period < math.inf else "time" if layer.time < math.inf else ""
    return " × ".join(filter(None, (place, moment)))


def _change(record: Record, layer: Layer) -> str:
    """Return how a layer changes, such as `from place to place over about 19 km`."""
    parts = []
    if layer.space < math.inf:
        smoothly = f"from place to place over about {distance(record, layer.space, 2)}"
        parts.append(smoothly if layer.space else "from each site to the next")
    if layer.period < math.inf:
        parts.append(f"with a season of {duration(record, layer.period)}")
    elif layer.time < math.inf:
        parts.append(f"in time over about {duration(record, layer.time, 2)}")
    return " and ".join(parts) or "with the mean of all rows"


def layers_of(record: Record, term: str) -> list[Layer]:
    """Return the layers of a term, with the one of the largest variance first."""
    own = [
        layer for layer in automatic.kernel_layers(record) if record.context.terms[layer.columns[0]] == term
    ]
    return sorted(own, key=lambda layer: -layer.variance)


def changes_in_words(record: Record, layers: list[Layer]) -> str:
    """Return the ways in which a term changes. Of several layers of one kind, the largest speaks for all."""
    largest = {_kind(layer): layer for layer in reversed(layers)}
    return ", and ".join(_change(record, layer) for layer in layers if layer is largest[_kind(layer)])


def _term_lines(record: Record) -> Iterator[str]:
    """Yield a line for each term, and if it has several layers, each one's share of its variance."""
    terms = record.context.terms
    for term in dict.fromkeys(terms):
        own = layers_of(record, term)
        is_level = term == terms[0] and record.problem.options.centred
        subject = "The level, at the mean of the predictors," if is_level else f"The effect of {term}"
        if len(own) == 1:
            yield f"{subject} changes {_change(record, own[0])}."
        elif own:
            total = sum(layer.variance for layer in own)
            yield f"{subject} changes in {len(own)} ways:"
            for layer in own:
                share = as_percentage(layer.variance / total)
                yield f"   {_change(record, layer)} ({share} of its variance)"
        elif is_level and automatic.trends(record):
            yield f"{subject} changes only with the trends of the predictors."
        elif not is_level and terms.index(term) in record.moving_columns:
            yield f"{subject} changes only through its interactions."
        else:
            yield f"{subject} is the same everywhere."


def curve_in_words(record: Record, column: int) -> str:
    """Return a sentence with a curved term's median slope in its lowest, middle and highest fifth."""
    name = record.context.names[column]
    values = record.problem.design[record.estimate.rows, column]
    slopes = shown_values(record)[:, column]
    low, middle, high = (
        float(np.median(slopes[(values >= first) & (values <= last)]))
        for first, last in np.quantile(values, [(0, 0.2), (0.4, 0.6), (0.8, 1)], method="nearest")
    )
    return (
        f"The effect of {name} is not linear: its slope is about {rounded(low, 2)} at low values of {name}, "
        f"{rounded(middle, 2)} at middle ones and {rounded(high, 2)} at high ones."
    )


def _noise(record: Record) -> Iterator[str]:
    """Yield a line for each finding on the noise: exact copies of rows, unequal variances, and outliers."""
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
    """Yield the lines on curves, seasons, confounding, the noise, and layers that were left out."""
    assert record.plan.validation is not None
    yield from (curve_in_words(record, column) for column in curved_columns(record))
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
    if shift := mean_shift(record.problem, record.plan, record.estimate):
        change = f"are multiplied by {math.exp(shift):.3g}" if record.problem.iterates else f"add {shift:.3g}"
        yield f"Skewed noise: fitted values are typical ones, so predictions {change} to be means"
    terms = record.context.terms
    left = dict.fromkeys(
        f"{terms[one.columns[0]]} by {_kind(one)}" for one in record.plan.validation.set_aside
    )
    if left:
        verb = "forecast" if record.plan.validation.purpose == "forecast" else "predict"
        yield f"Found, but left out since it does not {verb}: {', '.join(left)}"


def choice_lines(record: Record) -> list["str | pd.DataFrame"]:
    """Return the lines that give the purpose, the layout of the data, what varies, and the
    validated errors.
    """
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
    (_, own), (name, simple), *_ = plan.validation.errors.items()
    errors = ", ".join(f"{name} {error:.4g}" for name, error in plan.validation.errors.items())
    return [
        *lines,
        f"Validation: {plan.validation.method}",
        f"Validated {'root mean deviance' if record.problem.iterates else 'RMSE'}: {errors}",
        "   Those rows also chose the settings, so cross_validate(refit=True) can be higher.",
        *[f"   On those rows this fit is {own / (simple or 1) - 1:.0%} worse than the global {name}."]
        * (own > 1.005 * simple > 0),
    ]
