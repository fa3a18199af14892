"""The frame around static maps: their panels, their titles, and what lies underneath."""

import math
from typing import Any

import numpy as np

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional
from mgwrsar_py.plots.canvas import (
    COLUMN_WIDTH,
    PAGE_WIDTH,
    PRINT_DPI,
    TITLE_TYPE,
    AxesArray,
    Style,
    in_small_type,
    literal,
    new_axes,
)
from mgwrsar_py.plots.furniture import add_north_arrow, add_scale_bar
from mgwrsar_py.plots.ground import Ground

_FOOT = 0.08  # the height of the strip for the scale bar, over the width of the map
_GAP = 0.14  # between maps that stand side by side, over the width of one
# The room that the other parts of a figure take, in inches.
_PANEL_TITLE = 0.25
_FIGURE_TITLE = 0.2
_LEGEND = 0.3
_BAR_BELOW = 0.43
_BAR_BESIDE = 0.7


def returned(axes: Any) -> Any:
    """Return what the user gets: the axes of a single panel, or the array of several."""
    return axes[0] if len(axes) == 1 else axes.view(AxesArray)


def height_over_width(ground: Ground) -> float:
    """Return the height of one map over its width."""
    low, high = ground.extent
    return float(ground.aspect * (high[1] - low[1] or 1) / (high[0] - low[0] or 1))


def has_bar_below(ground: Ground, count: int) -> bool:
    """Say whether the colour bar goes below that many maps.

    Beside a single upright map it takes less room.
    """
    return count > 1 or height_over_width(ground) < 0.8


def columns_for(ground: Ground, count: int) -> int:
    """Return how many maps stand side by side on a page."""
    shape = height_over_width(ground)
    if shape > 0.9:
        most = 4
    elif shape > 0.8 or count == 3 or count > 6:
        most = 3
    else:
        most = 2
    rows = math.ceil(count / most)
    return math.ceil(count / rows)


def page_of_panels(ground: Ground, style: Style, rows: int, columns: int, has_own_bars: bool) -> Any:
    """Return a flat array of axes on a figure as wide as a journal's column, or for several maps its page."""
    width = COLUMN_WIDTH if columns == 1 else PAGE_WIDTH
    is_bar_below = has_bar_below(ground, rows * columns)
    map_width = width / columns - (0 if is_bar_below else _BAR_BESIDE)
    map_height = map_width * (min(max(height_over_width(ground), 0.3), 1.6) + _FOOT)
    height = rows * (map_height + _PANEL_TITLE) + _LEGEND
    if has_own_bars:
        height += rows * _BAR_BELOW
    elif is_bar_below:
        height += _BAR_BELOW
    if rows * columns > 1:
        height += _FIGURE_TITLE
    return new_axes(style, rows, columns, (width, height), dpi=PRINT_DPI, gridspec_kw={"wspace": _GAP})


def panels(ground: Ground, style: Style, count: int) -> Any:
    """Return axes for that many maps on one colour scale."""
    columns = columns_for(ground, count)
    axes = page_of_panels(ground, style, math.ceil(count / columns), columns, False)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def given_axes(given: Any, count: int) -> Any:
    """Return the caller's axes as a flat array. They must be enough for `count` maps."""
    if len(axes := np.ravel(given)) < count:
        raise MgwrsarError(f"This needs {count} axes, but ax has {len(axes)}.")
    return axes


def _add_basemap(ax: Any, ground: Ground, source: Any) -> None:
    """Draw tiles or a raster underneath the map."""
    if ground.crs is None:
        raise MgwrsarError("A basemap needs a CRS. Fit a GeoDataFrame that has one.")
    chosen = {} if source is True else {"source": source}
    optional("contextily", "basemap").add_basemap(ax, crs=ground.crs, zorder=0, **chosen)


def frame(axes: Any, ground: Ground, style: Style) -> None:
    """Set each map's extent, and draw the boundary and the basemap.

    The first map gets the scale and the arrow.
    """
    collections = optional("matplotlib.collections", "plot")
    low, high = ground.extent
    lines = ground.outlines(style.boundary)
    margin = 0.02 * ((high - low).max() or 1)
    has_scale, has_arrow = (
        ground.is_on_earth if asked is None else asked for asked in (style.scalebar, style.north_arrow)
    )
    foot = _FOOT * (high[0] - low[0]) / ground.aspect * (has_scale or has_arrow)
    for ax in axes:
        # Polygons and surfaces would hide the lines, so there they go on top.
        if lines:
            order = 3 if ground.polygons is not None or ax.images else 0.5
            outline = collections.LineCollection(lines, colors="#303030", linewidths=0.4, zorder=order)
            ax.add_collection(outline, autolim=False)
        ax.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin - foot, high[1] + margin))
        if style.basemap is not None:
            _add_basemap(ax, ground, style.basemap)
        ax.set_aspect(ground.aspect)
        if style.coordinates:
            ax.set(xlabel=literal(ground.names[0]), ylabel=literal(ground.names[1]))
            ax.locator_params(nbins=3)
            ax.ticklabel_format(style="plain", useOffset=False)
            in_small_type(ax)
        else:
            ax.set_axis_off()
    if has_scale:
        add_scale_bar(axes[0], ground)
    if has_arrow:
        add_north_arrow(axes[0], ground)


def add_titles(axes: Any, labels: list[str], title: str, ours: bool) -> None:
    """Set each panel's label, and the title of them all."""
    if len(labels) == 1:
        whole_title = f"{title}, {labels[0]}" if labels[0] else title
        axes[0].set_title(literal(whole_title), size=TITLE_TYPE, wrap=True)
        return
    for ax, label in zip(axes, labels, strict=False):
        ax.set_title(literal(label), size=TITLE_TYPE)
    if ours:
        axes[0].figure.suptitle(literal(title), size=TITLE_TYPE + 1, wrap=True)
