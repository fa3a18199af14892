"""Pictures of a fit's settings: the search, the bandwidths by term, and the kernel."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.weights.kernel import UNBOUNDED_PROFILES, Bandwidth
from mgwrsar_py.engine.weights.points import EARTH_RADIUS
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional
from mgwrsar_py.models.extension import bandwidth_groups
from mgwrsar_py.plots.canvas import ACCENT, INK, Style, literal, new_axes, one_axes
from mgwrsar_py.plots.periods import is_dated
from mgwrsar_py.plots.quantities import column_of
from mgwrsar_py.record import Record


def _unit(record: Record, axis: str) -> str:
    """Return the unit of a length in `space` or `time`, in brackets, or nothing if it is not known."""
    if axis == "space":
        return " (km)" if record.problem.kernel.greatcircle else ""
    return " (days)" if is_dated(record) else ""


def _label(record: Record, name: str) -> str:
    """Return the label of an axis that shows a bandwidth or another setting."""
    kernel = record.problem.kernel
    if name not in kernel.axes:
        return name
    unit = " (neighbours)" if kernel.axes[name].adaptive else _unit(record, name)
    return f"{'Spatial' if name == 'space' else 'Temporal'} bandwidth{unit}"


def _plain_log_ticks(axis: Any) -> None:
    """Give a logarithmic axis ticks that are plain numbers, and not powers of ten."""
    ticker = optional("matplotlib.ticker", "plot")
    low, high = axis.get_view_interval()
    axis.set_major_locator(
        ticker.LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,))
        if high > 4 * low
        else ticker.AutoLocator()
    )
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())


def plot_search(results: pd.DataFrame, record: Record, criterion: str, given: Any) -> Any:
    """Draw the criterion against the one setting that was searched, or as colour over the first two."""
    tried = results[np.isfinite(results["score"])]
    ax = one_axes(given, Style())
    fields = {"h_s": "space", "h_t": "time", "tau": "tau", "alpha": "alpha"}
    present = [column for column in fields if column in tried]
    columns = ([column for column in present if tried[column].nunique() > 1] or present)[:2]
    chosen = [getattr(record.plan.bandwidth, fields[column]) for column in columns]
    scores = tried["score"]
    # Fits that nearly interpolate score off the chart; the widest candidate sets a useful range.
    widest = scores[tried[columns[0]] == tried[columns[0]].max()].min()
    top = min(scores.max(), max(scores.min() + 1.3 * (widest - scores.min()), scores.quantile(0.5)))
    if len(columns) == 1:
        curve = scores.groupby(tried[columns[0]]).min()
        ax.plot(curve.index, curve, color=INK, marker="o", markersize=3, linewidth=1)
        margin = 0.05 * (top - scores.min()) or 1
        ax.set(ylabel=criterion, ylim=(scores.min() - margin, top + margin))
    else:
        order = tried.sort_values("score", ascending=False)
        points = ax.scatter(
            order[columns[0]], order[columns[1]], c=order["score"], cmap="viridis_r", vmax=top, s=45
        )
        ax.figure.colorbar(points, ax=ax, label=criterion, extend="max" if top < scores.max() else "neither")
        ax.set(ylabel=_label(record, fields[columns[1]]), yscale="linear" if columns[1] == "alpha" else "log")
    ax.set(xlabel=_label(record, fields[columns[0]]), xscale="linear" if columns[0] == "alpha" else "log")
    for column, axis in zip(columns, (ax.xaxis, ax.yaxis), strict=False):
        if column != "alpha":
            _plain_log_ticks(axis)
    best = "best: " + ", ".join(f"{value:.4g}" for value in chosen)
    ax.plot(*[*chosen, scores.min()][:2], "*", color=ACCENT, markersize=14, label=best)
    ax.set_title(f"{criterion} of the {len(tried)} candidates")
    ax.legend(loc="best")
    return ax


def plot_bandwidths(record: Record, given: Any, style: Style) -> Any:
    """Draw a bar for each term's bandwidth, in one panel for space and one for time."""
    if not record.is_multiscale:
        raise MgwrsarError(
            "type='bandwidths' needs a multiscale model. For one bandwidth, try type='kernel'."
        )
    names = list(record.problem.kernel.axes)
    if record.problem.kernel.joint:
        names.append("tau")
    size = (1.6 + 3.8 * len(names), 1.6 + 0.45 * len(record.context.names))
    axes = new_axes(style, 1, len(names), size, sharey=True) if given is None else np.ravel(given)
    for ax, name in zip(axes, names, strict=False):
        sizes = np.array([math.inf if size.is_global else getattr(size, name) for size in record.plan.finest])
        finite = np.isfinite(sizes)
        rows = -np.arange(len(sizes))
        full = 1.25 * (sizes[finite].max(initial=0) or 1)
        bars = ax.barh(rows, np.where(finite, sizes, full), 0.6, color=np.where(finite, INK, "#dddddd"))
        ax.bar_label(bars, [f"{size:.4g}" if size < math.inf else "" for size in sizes], padding=3)
        for row in rows[~finite]:
            ax.text(full / 2, row, "global", ha="center", va="center")
        ax.set_yticks(rows, [literal(term) for term in record.context.names])
        ax.set(
            xlabel=_label(record, name),
            xlim=(0, full),
            xticks=[] if not finite.any() else ax.get_xticks()[ax.get_xticks() <= full],
        )
    title = literal(style.title or "Bandwidth of each term")
    (axes[0].figure.suptitle if given is None else axes[0].set_title)(title)
    return axes[0] if len(axes) == 1 else axes


def _weights_around(record: Record, bandwidth: Bandwidth) -> tuple[Floats, Floats, Floats]:
    """Return a grid of distances and gaps in time, and the weights there of a central, fairly late row."""
    kernel = record.problem.kernel
    places = record.places
    centre = np.append(np.median(places[:, :2], axis=0), np.quantile(places[:, 2], 0.8))
    row = int(np.argmin((((places - centre) / np.maximum(places.std(axis=0), 1e-300)) ** 2).sum(axis=1)))
    neighbourhood = Neighbourhood(kernel, places, record.problem.workers, rows=np.array([row]))
    reach = neighbourhood.extent[0]
    if kernel.space:
        size = bandwidth.space
        if kernel.space.adaptive and size < math.inf:
            size = neighbourhood.distance_to("space", kernel.space.rank(size), bandwidth.tau)[0]
        reach = min(reach, size * (3.5 if kernel.space.profile in UNBOUNDED_PROFILES else 1.3)) or reach
    distances = np.linspace(0, reach, 160) if kernel.space else np.zeros(1)
    offsets = np.zeros(1)
    if kernel.timed:
        offsets = np.linspace(places[:, 2].min(), places[:, 2].max(), 600) - places[row, 2]

    north = np.degrees(distances / EARTH_RADIUS) if kernel.greatcircle else distances
    grid = places[row] + np.stack(np.meshgrid(0.0, north, offsets, indexing="ij"), axis=-1).reshape(-1, 3)
    weights = neighbourhood.towards(neighbourhood.weights(bandwidth), grid).spread(np.ones((1, 1)))
    return distances, offsets, weights.reshape(len(distances), len(offsets))


def plot_kernel(record: Record, var: str | None, given: Any, style: Style) -> Any:
    """Draw the weight that one target gives to a row at each distance and each gap in time."""
    column = column_of(record, var)
    groups = [
        size for size, columns in bandwidth_groups(record.problem, record.plan).items() if column in columns
    ]
    if not groups:
        raise MgwrsarError(
            f"The coefficient {record.context.names[column]!r} is constant, so it has no kernel."
        )
    (distances, offsets, weights) = _weights_around(record, groups[0])
    ax = one_axes(given, style)
    space = "Distance from the target" + _unit(record, "space")
    time = f"Time from the target{_unit(record, 'time')}: past on the left"
    if len(distances) > 1 and len(offsets) > 1:
        extent = (offsets[0], offsets[-1], 0, distances[-1])
        image = ax.imshow(
            weights, style.cmap or "Blues", vmin=0, vmax=1, extent=extent, origin="lower", aspect="auto"
        )
        ax.axvline(0, color=ACCENT, linewidth=1, linestyle="--")
        ax.set(xlabel=time, ylabel=space)
        if style.show_legend:
            ax.figure.colorbar(image, ax=ax, label="Weight, relative to the target's own")
    else:
        ax.plot(distances if len(distances) > 1 else offsets, weights.ravel(), color=INK)
        ax.set(
            xlabel=space if len(distances) > 1 else time,
            ylabel="Weight, relative to the target's own",
            ylim=(0, 1.05),
        )
    term = f" of {record.context.names[column]}" if record.is_multiscale else ""
    mix = f", alpha = {groups[0].alpha:.4g}" if groups[0].alpha != 1 and record.plan.stages is None else ""
    ax.set_title(literal(style.title or f"Kernel{term}: {' × '.join(record.context.kernels)}{mix}"))
    return ax
