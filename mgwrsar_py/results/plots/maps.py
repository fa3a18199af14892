"""Static maps, with a panel for each period."""

import math
from typing import Any

import numpy as np

from mgwrsar_py.results.plots.canvas import MUTED, Style, literal, new_axes
from mgwrsar_py.results.plots.quantities import MUTED_LABEL, Quantity, axis_labels, map_places, periods
from mgwrsar_py.results.record import Record


class Panels(np.ndarray):  # type: ignore[type-arg]
    """An array of axes that, like one of them, has a `figure`."""

    @property
    def figure(self) -> Any:
        """The figure that they are on."""
        return self.flat[0].figure


def _panels(count: int, shape: float) -> Any:
    """Axes for maps that are `shape` times as high as wide."""
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows, width = math.ceil(count / columns), 5.4 if count == 1 else 3.9
    height = width * float(np.clip(shape, 0.35, 1.3))
    axes = new_axes(
        rows, columns, (columns * width + 1.7, rows * (height + 0.2) + 1.1), sharex=True, sharey=True
    )
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def plot_map(record: Record, quantity: Quantity, given: Any, style: Style) -> Any:
    """Points coloured by the quantity, on one scale for all panels."""
    names, (x, y, aspect) = axis_labels(record), map_places(record)
    parts = periods(record, style.n_time_steps if given is None else np.size(given))
    axes = (
        _panels(len(parts), aspect * (np.ptp(y) or 1) / (np.ptp(x) or 1))
        if given is None
        else np.ravel(given)
    )
    (low, high), values, muted = quantity.limits, quantity.values, quantity.muted
    marks = {"s": style.diameter(len(x)) ** 2, "linewidths": 0, "rasterized": len(x) > 5000}
    colours = {"cmap": style.mypalette or quantity.palette, "vmin": low, "vmax": high}
    for ax, (label, rows) in zip(axes, parts, strict=False):
        grey = (
            ax.scatter(x[rows & muted], y[rows & muted], color=MUTED, label=MUTED_LABEL, **marks)
            if muted.any()
            else None
        )
        shown = rows & ~muted
        points = ax.scatter(x[shown], y[shown], c=values[shown], alpha=style.opacity, **colours, **marks)
        ax.set(aspect=aspect, title=literal(label), xlabel=literal(names[0]), ylabel=literal(names[1]))
        ax.locator_params(nbins=4)
        ax.ticklabel_format(style="plain", useOffset=False)
        if given is None:
            ax.label_outer()
    figure, title = axes[0].figure, literal(style.title or quantity.label)
    if len(parts) == 1:
        axes[0].set_title(title)
    elif given is None:
        figure.suptitle(title)
    if style.show_legend:
        beyond = ("neither", "min", "max", "both")[int((values < low).any()) + 2 * int((values > high).any())]
        figure.colorbar(points, ax=list(axes), label=literal(quantity.label), extend=beyond, shrink=0.8)
    if style.show_legend and grey is not None:
        holder, where = (figure, "outside lower center") if given is None else (axes[0], "best")
        holder.legend(handles=[grey], loc=where, frameon=False, markerscale=7 / style.diameter(len(x)))
    return axes[0] if len(axes) == 1 else axes.view(Panels)
