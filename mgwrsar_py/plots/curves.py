"""Draw the pictures that are not maps: a coefficient over time, a predictor's curve, and the effect of each
term.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional
from mgwrsar_py.fields import automatic
from mgwrsar_py.inference.coefficients import intervals
from mgwrsar_py.inputs.times import as_dates
from mgwrsar_py.plots.canvas import ACCENT, INK, MUTED, Style, literal, one_axes
from mgwrsar_py.plots.periods import is_dated, time_label
from mgwrsar_py.plots.quantities import Quantity, column_of, muted_label
from mgwrsar_py.record import Record

_ROWS_IN_A_PERIOD = 3  # with this many on average, each time gets its own point and is not pooled
_MOST_MARKED = 60  # times that each get a marker on the line
_MOST_DOTS = 2000  # above this, the outer percent is left out of view


def _on_time_axis(record: Record, times: Floats, cyclic: bool) -> Any:
    """Return times as they are shown: as dates, unless they are numbers or phases of a cycle."""
    if cyclic or not is_dated(record):
        return times
    return as_dates(times, record.context.placing.clock).tz_localize(None)


def _tidy_time_axis(ax: Any, record: Record, times: Floats, cyclic: bool) -> None:
    """Keep dates from running into each other, and whole years from being halved."""
    if is_dated(record) and not cyclic:
        dates = optional("matplotlib.dates", "plot")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif not (times % 1).any():
        ax.locator_params(axis="x", integer=True, nbins="auto", steps=[1, 2, 5, 10])


def draw_line_with_band(ax: Any, record: Record, quantity: Quantity, cyclic: bool) -> None:
    """Draw a coefficient that changes only in time, with its pointwise 95% interval if it has one."""
    times = record.places[:, 2] % record.problem.kernel.cycle if cyclic else record.places[:, 2]
    by_row = {"value": quantity.values}
    if record.can_have_errors and record.freedom > 0:
        lower, upper = intervals(record, 0.95, record.spec.methods.bias_corrected)
        by_row |= {"lower": lower[:, quantity.column], "upper": upper[:, quantity.column]}
    by_time = pd.DataFrame(by_row).groupby(times).mean()
    shown = _on_time_axis(record, by_time.index.to_numpy(), cyclic)
    if "lower" in by_time:
        ax.fill_between(
            shown, by_time["lower"], by_time["upper"], color=INK, alpha=0.2, linewidth=0, label="95% interval"
        )
    marker = "o" if len(by_time) <= _MOST_MARKED else None
    ax.plot(
        shown,
        by_time["value"],
        color=INK,
        linewidth=1.6,
        marker=marker,
        markersize=3,
        label="the same in every place",
    )
    if by_time.min(axis=None) < 0 < by_time.max(axis=None):
        ax.axhline(0, color="black", linewidth=0.6)
    _tidy_time_axis(ax, record, times, cyclic)


def _draw_spread_over_time(ax: Any, record: Record, quantity: Quantity, cyclic: bool, style: Style) -> None:
    """Draw each row's value, with the median over the places and their spread."""
    times = record.places[:, 2] % record.problem.kernel.cycle if cyclic else record.places[:, 2]
    distinct = np.unique(times)
    bins = int(np.clip(len(times) // 40, 4, 24))
    is_by_period = len(distinct) <= max(bins, len(times) / _ROWS_IN_A_PERIOD)
    ends = distinct if is_by_period else np.quantile(times, np.arange(1, bins + 1) / bins)
    bin_of = np.searchsorted(ends, times)
    groups = pd.Series(bin_of).groupby(bin_of).indices.values()
    centres = _on_time_axis(record, np.array([np.median(times[rows]) for rows in groups]), cyclic)
    low, middle, high = np.array(
        [np.nanquantile(quantity.values[rows], (0.1, 0.5, 0.9)) for rows in groups]
    ).T
    dots = {"s": style.diameter(4 * len(times)) ** 2, "linewidths": 0, "rasterized": len(times) > 5000}
    ax.scatter(
        _on_time_axis(record, times, cyclic),
        quantity.values,
        color="#8c8c8c",
        alpha=0.6 if len(times) < 3000 else 0.25,
        **dots,
    )
    ax.fill_between(centres, low, high, color=INK, alpha=0.2, linewidth=0, label="10% to 90% of places")
    marker = "o" if len(groups) <= _MOST_MARKED else None
    ax.plot(centres, middle, color=INK, linewidth=2, marker=marker, markersize=3, label="median")
    if len(times) > _MOST_DOTS:  # a few outliers would flatten the curve
        bottom, top = np.nanquantile(quantity.values, (0.005, 0.995))
        if top > bottom:
            ax.set_ylim(bottom, top)
            ax.text(
                0.99,
                0.01,
                "the outer 1% of rows is out of view",
                transform=ax.transAxes,
                ha="right",
                va="bottom",
                size=8,
            )
    _tidy_time_axis(ax, record, times, cyclic)


def plot_over_time(record: Record, quantity: Quantity, cyclic: bool, given: Any, style: Style) -> Any:
    """Draw a quantity against the time, or if `cyclic` against the phase of the kernel's cycle."""
    cycle = record.problem.kernel.cycle
    if record.context.placing.clock is None or (cyclic and math.isinf(cycle)):
        raise MgwrsarError(
            "type='time' needs control['Z'], and type='cycle' a kernel such as 'gauss_symmetric_365'."
        )
    ax = one_axes(given, style)
    if quantity.is_only_in_time:
        draw_line_with_band(ax, record, quantity, cyclic)
    else:
        _draw_spread_over_time(ax, record, quantity, cyclic, style)
    where = f"{time_label(record)}, within its cycle of {cycle:g}" if cyclic else time_label(record)
    ax.set(
        xlabel=literal(where),
        ylabel=literal(quantity.label),
        title=literal(style.title or f"{quantity.label} over {'the cycle' if cyclic else 'time'}"),
    )
    if style.show_legend:
        ax.legend(loc="best" if quantity.is_only_in_time else "upper left", framealpha=0.7, edgecolor="none")
    return ax


def plot_curve(record: Record, var: str | None, given: Any, style: Style) -> Any:
    """Draw a predictor's departure from its straight line, with its interval, above ticks for its values."""
    name = var or next(iter(automatic.curved_terms(record)), record.context.names[-1])
    curve = automatic.curve(record, name)
    column = column_of(record, name)
    ax = one_axes(given, style)
    ax.fill_between(
        curve["value"], curve["lwr"], curve["upr"], color=INK, alpha=0.2, linewidth=0, label="95% interval"
    )
    ax.plot(curve["value"], curve["effect"], color=INK, linewidth=2, label="the same everywhere")
    ax.axhline(0, color="black", linewidth=0.8)
    values = np.sort(record.problem.design[:, column])[:: 1 + record.problem.size // _MOST_DOTS]
    ax.vlines(values, 0, 0.025, transform=ax.get_xaxis_transform(), color="black", alpha=0.2, linewidth=0.5)
    scale = "" if record.problem.options.family == "gaussian" else ", on the link scale"
    ax.set(
        xlabel=literal(record.context.names[column]),
        ylabel=literal(f"Added to {record.response_name}{scale}"),
        title=literal(style.title or f"{record.context.names[column]}: departure from its straight line"),
    )
    if style.show_legend:
        ax.legend()
    return ax


def _contributions(record: Record) -> Floats:
    """Return rows × terms of (x − mean x)·β. The intercept's is the level at mean predictors.

    Measured from zero, a contribution would depend on the predictor's origin, and so on its unit under a log.
    """
    regressors = record.within.regressors[record.estimate.rows]
    coefficients = record.estimate.coefficients
    if not record.problem.has_intercept:
        return regressors * coefficients
    means = regressors.mean(axis=0)
    effects = (regressors - means) * coefficients
    effects[:, 0] = coefficients @ means
    return effects


def plot_effects(record: Record, given: Any, style: Style) -> Any:
    """Draw each term's contribution at a sample of rows, with the widest term on top."""
    effects = _contributions(record)
    effects[:, [curve.column for curve in record.plan.curves]] += record.curves
    ax = one_axes(given, style)
    significant = None if style.mask is None else style.mask.cells(record)
    solid = np.ones(effects.shape, bool) if significant is None else significant
    random = np.random.default_rng(0)
    order = np.argsort(effects.std(axis=0))
    rows = random.permutation(len(effects))[: style.nsample]
    values = effects[rows][:, order]
    solid = solid[rows][:, order]
    heights = np.arange(len(order)) + random.uniform(-0.3, 0.3, values.shape)
    for chosen, colour, label in (
        (~solid, MUTED, muted_label(style.mask)),
        (solid, INK, "a row" if significant is None else "significant"),
    ):
        if chosen.any():
            ax.scatter(
                values[chosen],
                heights[chosen],
                style.diameter(2 * len(rows)) ** 2,
                colour,
                alpha=0.6,
                linewidths=0,
                label=label,
            )
    ax.scatter(
        np.median(effects[:, order], axis=0), range(len(order)), 400, ACCENT, marker="|", label="median"
    )
    ax.axvline(0, color="black", linewidth=0.8)
    constant = set(range(len(order))) - set(record.moving_columns)
    ax.set_yticks(
        range(len(order)),
        [literal(record.context.names[k]) + ("\n(constant)" if k in constant else "") for k in order],
    )
    response = record.response_name
    origin = "(value − its mean)" if record.problem.has_intercept else "value"
    scale = "" if record.problem.options.family == "gaussian" else ", on the link scale"
    ax.set(
        xlabel=literal(f"Contribution to {response}{scale}: {origin} × coefficient"),
        title=literal(style.title or "Effect of each term"),
    )
    if style.show_legend:
        legend = ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False)
        for handle, area in zip(legend.legend_handles[::-1], (150, 30, 30), strict=False):
            handle.set_sizes([area])
    return ax
