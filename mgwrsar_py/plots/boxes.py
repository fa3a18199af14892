"""Box plots of the coefficients, by group."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inference.groups import groups_of
from mgwrsar_py.inference.slopes import shown_values
from mgwrsar_py.plots import atlas
from mgwrsar_py.plots.canvas import ACCENT, INK, Style, literal, new_axes
from mgwrsar_py.plots.periods import runs_of_time, time_label
from mgwrsar_py.plots.quantities import column_of, slope_label, without_outliers
from mgwrsar_py.record import Record

_MOST_TIMES = 30  # more are pooled into runs
_RUNS = 12
_MOST_GROUPS = 200
_MOST_UPRIGHT = 60  # characters of labels that fit side by side under one panel


def _groups(record: Record, by: Any) -> tuple[Ints, list[str], str]:
    """Return the number of each row's group, the label of each group, and the name of the grouping."""
    if by is None:
        return np.zeros(len(record.places), np.int64), ["all rows"], ""
    codes, groups = groups_of(record, by)
    name = by if isinstance(by, str) else str(getattr(by, "name", None) or "")
    if isinstance(by, str) and by in ("time", time_label(record)):
        name = time_label(record)
        if len(groups) > _MOST_TIMES:
            runs = runs_of_time(record, _RUNS)
            return np.argmax([run.rows for run in runs], axis=0), [run.label for run in runs], name
    if len(groups) > _MOST_GROUPS:
        raise MgwrsarError(f"by has {len(groups):,} groups, and a box plot holds {_MOST_GROUPS}. Pool them.")
    return codes, list(groups.astype(str) if isinstance(groups, pd.DatetimeIndex) else map(str, groups)), name


def _draw(ax: Any, values: Floats, codes: Ints, labels: list[str], upright: bool) -> None:
    """Draw one panel with a box for each group. Far outliers are left out of view, and the panel says so."""
    from matplotlib import __version_info__

    lying = {"orientation": "horizontal"} if __version_info__ >= (3, 10) else {"vert": False}
    drawn = ax.boxplot(
        [values[(codes == k) & np.isfinite(values)] for k in range(len(labels))],
        widths=0.6,
        patch_artist=True,
        boxprops={"facecolor": "#cfe0f0", "edgecolor": INK},
        medianprops={"color": ACCENT, "linewidth": 1.5},
        flierprops={"markersize": 2, "markeredgecolor": "#8c8c8c", "rasterized": len(values) > 5000},
        **({} if upright else lying),
    )
    (ax.xaxis if upright else ax.yaxis).set_ticks(range(1, len(labels) + 1), list(map(literal, labels)))
    whiskers = [end for line in drawn["whiskers"] for end in line.get_data()[upright]]
    shown = np.append(without_outliers(values), whiskers)
    low, high = np.nanmin(shown), np.nanmax(shown)
    if hidden := int(((values < low) | (values > high)).sum()):
        (ax.set_ylim if upright else ax.set_xlim)(low - 0.05 * (high - low), high + 0.05 * (high - low))
        ax.set_title(f"{hidden:,} outlying rows are out of view", loc="right", size=8)
    if low < 0 < high:
        (ax.axhline if upright else ax.axvline)(0, color="black", linewidth=0.8, zorder=0)
    if not upright:
        ax.set_ylim(len(labels) + 0.5, 0.5)


def plot_boxes(record: Record, var: str | None, by: Any, given: Any, style: Style) -> Any:
    """Draw a panel of boxes for `var`, or for each coefficient that varies.

    By default the groups are the times.
    """
    columns = [column_of(record, var)] if var is not None else list(record.moving_columns) or [0]
    if by is None and record.context.placing.clock is not None:
        by = "time"
    codes, labels, name = _groups(record, by)
    across = min(len(columns), 3 if len(columns) != 4 else 2)
    upright = len(labels) * (2 + max(map(len, labels))) * math.sqrt(across) <= _MOST_UPRIGHT
    if given is None:
        down = math.ceil(len(columns) / across)
        height = 3.6 if upright else max(1.2 + 0.22 * len(labels), 2.6)
        axes = new_axes(style, down, across, (3.4 + 3.4 * across, height * down + 0.4), sharey=not upright)
        for spare in axes[len(columns) :]:
            spare.remove()
    else:
        axes = atlas.given_axes(given, len(columns))
    for ax, column in zip(axes, columns, strict=False):
        _draw(ax, shown_values(record)[:, column], codes, labels, upright)
        quantity = literal(slope_label(record, column))
        ax.set(**({"xlabel": literal(name), "ylabel": quantity} if upright else {"xlabel": quantity}))
    title = style.title or f"Local coefficients for {record.response_name}{f', by {name}' * bool(name)}"
    (axes[0].figure.suptitle if given is None else axes[0].set_title)(literal(title))
    return atlas.returned(axes[: len(columns)])
