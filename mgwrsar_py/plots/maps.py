"""Static maps of the fitted rows: one quantity by period, or all terms."""

from typing import Any

import numpy as np

from mgwrsar_py.arrays import Ints
from mgwrsar_py.extras import optional
from mgwrsar_py.plots import atlas
from mgwrsar_py.plots.canvas import MUTED, Style, literal
from mgwrsar_py.plots.ground import Ground
from mgwrsar_py.plots.periods import Marks, Period, marks_of, periods_of
from mgwrsar_py.plots.quantities import Quantity, coefficient_maps, muted_label, why_all_grey
from mgwrsar_py.record import Record

_MOST_VECTOR_MARKS = 5000  # more make a PDF slow to open, so are drawn as pixels


def _patch(ground: Ground, shape: Any) -> Any:
    path = optional("matplotlib.path", "plot").Path
    patches = optional("matplotlib.patches", "plot")
    rings = [path(ring, closed=True) for part in ground.rings(shape) for ring in part]
    return patches.PathPatch(path.make_compound_path(*rings))


def _draw(ax: Any, ground: Ground, rows: Ints, diameter: float, values: Any = None, **look: Any) -> Any:
    """Those rows as polygons or dots: grey, or coloured by `values`."""
    look["rasterized"] = len(ground.points) > _MOST_VECTOR_MARKS and ground.polygons is None
    if ground.polygons is None:
        colour = {"color": MUTED} if values is None else {"c": values}
        # A rim shows pale dots on white, but would turn small ones grey.
        rim = {"linewidths": 0.3 if diameter >= 4 else 0, "edgecolors": "#606060"}
        return ax.scatter(*ground.points[rows].T, s=diameter**2, **rim, **colour, **look)
    drawn = optional("matplotlib.collections", "plot").PatchCollection(
        [_patch(ground, shape) for shape in ground.polygons[rows]],
        edgecolors="white",
        linewidths=diameter / 25,
        **({"facecolors": MUTED} if values is None else {"array": values}),
        **look,
    )
    return ax.add_collection(drawn)


def _draw_series(axes: Any, ground: Ground, quantity: Quantity, series: list[Marks], style: Style) -> Any:
    """One quantity in each of its periods, on one scale. Returns an artist that has the scale."""
    colours = atlas.colour_options(quantity, style)
    crowding = min(len(axes[0].figure.axes), 4)  # beyond four panels, the figure grows instead
    diameter = style.diameter(max(len(marks.rows) for marks in series) * crowding)
    for ax, marks in zip(axes, series, strict=False):
        if quantity.muted.any():
            _draw(ax, ground, marks.rows[marks.muted], diameter)
        shown = ~marks.muted
        if marks.muted.all():
            note = {"ha": "center", "va": "center", "size": 9, "bbox": {"color": "white", "alpha": 0.85}}
            ax.text(0.5, 0.5, why_all_grey(style.mask), transform=ax.transAxes, zorder=4, **note)
        values = np.clip(marks.values[shown], -1e300, 1e300)  # matplotlib would leave out an infinite one
        artist = _draw(ax, ground, marks.rows[shown], diameter, values, alpha=style.opacity, **colours)
    return artist


def _add_legend(axes: Any, series: list[Marks], style: Style, ours: bool) -> None:
    if not any(marks.muted.any() for marks in series):
        return
    hint = "; mask=False shows the values" if all(marks.muted.all() for marks in series) else ""
    grey = optional("matplotlib.patches", "plot").Patch(color=MUTED, label=muted_label(style.mask) + hint)
    holder, where = (axes[0].figure, "outside lower center") if ours else (axes[0], "best")
    holder.legend(handles=[grey], loc=where, frameon=False)


def bar_label(quantity: Quantity, series: list[Marks]) -> str:
    """The quantity's name, and whether rows at one place had to be averaged."""
    return quantity.label + (", mean by place" if any(marks.averaged for marks in series) else "")


def plot_map(record: Record, quantity: Quantity, given: Any, style: Style) -> Any:
    """A panel for each period."""
    ground = Ground(record)
    ours = given is None
    periods = periods_of(record, [quantity], style.n_time_steps if ours else np.size(given), style.periods)
    axes = atlas.panels(ground, style, len(periods)) if ours else atlas.given_axes(given, len(periods))
    series = [marks_of(record, quantity, period) for period in periods]
    artist = _draw_series(axes, ground, quantity, series, style)
    atlas.frame(axes[: len(periods)], ground, style, ours)
    atlas.add_titles(axes, [period.label for period in periods], style.title or quantity.label, ours)
    if style.show_legend:
        atlas.add_colour_bar(artist, axes, quantity, bar_label(quantity, series))
        _add_legend(axes, series, style, ours)
    return atlas.returned(axes)


def _term_title(record: Record, column: int, period: Period) -> str:
    constant = "" if column in record.moving_columns else " (constant)"
    return literal("\n".join(filter(None, (record.context.names[column] + constant, period.label))))


def plot_all_terms(record: Record, given: Any, style: Style) -> Any:
    """Every coefficient on its own scale. With several periods, each has a row of maps."""
    ground = Ground(record)
    ours = given is None
    columns = list(range(len(record.context.names)))
    quantities = coefficient_maps(record, columns, style)
    count = style.n_time_steps if ours else max(np.size(given) // len(columns), 1)
    periods = periods_of(record, quantities, count, style.periods)
    steps = len(periods)
    drawn = []
    if ours:
        axes = atlas.panels(ground, style, steps * len(columns), steps if steps > 1 else None, steps == 1)
    else:
        axes = atlas.given_axes(given, steps * len(columns))
    for column, quantity in enumerate(quantities):
        own = axes[column * steps :][:steps]
        series = [marks_of(record, quantity, period) for period in periods]
        artist = _draw_series(own, ground, quantity, series, style)
        for ax, period in zip(own, periods, strict=True):
            ax.set_title(_term_title(record, column, period), size=10)
        if style.show_legend:
            atlas.add_colour_bar(artist, own, quantity, "mean by place" * any(m.averaged for m in series))
        drawn += series
    atlas.frame(axes[: len(drawn)], ground, style, ours)
    if ours:
        axes[0].figure.suptitle(literal(style.title or f"Coefficients for {record.response_name}"))
    if style.show_legend:
        _add_legend(axes, drawn, style, ours)
    return atlas.returned(axes)
