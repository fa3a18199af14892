"""The frame around static maps: their panels, what lies underneath, and the colour bar."""

import math
from typing import Any

import numpy as np

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional
from mgwrsar_py.plots.canvas import Style, literal, new_axes
from mgwrsar_py.plots.ground import Ground
from mgwrsar_py.plots.quantities import Quantity


class Panels(np.ndarray):  # type: ignore[type-arg]
    """An array of axes that, like one of them, has a `figure`."""

    @property
    def figure(self) -> Any:
        """The figure that they are on."""
        return self.flat[0].figure


def returned(axes: Any) -> Any:
    """The one axes, or all of them."""
    return axes[0] if len(axes) == 1 else axes.view(Panels)


def panels(
    ground: Ground, style: Style, count: int, columns: int | None = None, own_bars: bool = False
) -> Any:
    """Axes for that many maps. With `own_bars`, each has room for a colour bar."""
    low, high = ground.extent
    shape = ground.aspect * (high[1] - low[1] or 1) / (high[0] - low[0] or 1)
    width = 5.4 if count == 1 else 3.9 if (columns or 0) <= 3 else 2.9
    columns = columns or (count if count <= 3 and (shape > 0.8 or count < 3) else math.ceil(math.sqrt(count)))
    rows = math.ceil(count / columns)
    height = width * float(np.clip(shape, 0.35, 1.3))
    size = (columns * (width + 0.9 * own_bars) + 1.7 - 1.2 * own_bars, rows * (height + 0.25) + 1.0)
    axes = new_axes(style, rows, columns, size, sharex=True, sharey=True)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def given_axes(given: Any, count: int) -> Any:
    """The caller's axes, which must be enough for that many maps."""
    if len(axes := np.ravel(given)) < count:
        raise MgwrsarError(f"This needs {count} axes, but ax has {len(axes)}.")
    return axes


def _add_basemap(ax: Any, ground: Ground, source: Any) -> None:
    if ground.crs is None:
        raise MgwrsarError("A basemap needs a CRS. Fit a GeoDataFrame that has one.")
    chosen = {} if source is True else {"source": source}
    optional("contextily", "basemap").add_basemap(ax, crs=ground.crs, zorder=0, **chosen)


def frame(axes: Any, ground: Ground, style: Style, ours: bool) -> None:
    """Set each map's extent and labels, and draw the boundary and the basemap."""
    collections = optional("matplotlib.collections", "plot")
    (low, high) = ground.extent
    lines = ground.outlines(style.boundary)
    margin = 0.03 * ((high - low).max() or 1)
    filled = ground.polygons is not None
    for ax in axes:
        # Polygons and surfaces would hide the lines, so there they go on top.
        if lines:
            order = 3 if filled or ax.images else 0.5
            outline = collections.LineCollection(lines, colors="#303030", linewidths=0.5, zorder=order)
            ax.add_collection(outline, autolim=False)
        ax.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
        if style.basemap is not None:
            _add_basemap(ax, ground, style.basemap)
        ax.set(aspect=ground.aspect, xlabel=literal(ground.names[0]), ylabel=literal(ground.names[1]))
        ax.locator_params(nbins=3)
        ax.ticklabel_format(style="plain", useOffset=False)
        if filled:
            ax.set_axis_off()
        elif ours:
            ax.label_outer()


def colour_options(quantity: Quantity, style: Style) -> dict[str, Any]:
    """The colours and their scale, as matplotlib takes them."""
    matplotlib = optional("matplotlib", "plot")
    try:
        palette = matplotlib.colormaps.get_cmap(quantity.palette if style.cmap is None else style.cmap)
    except (ValueError, TypeError, KeyError) as error:
        raise MgwrsarError(
            f"cmap must be a matplotlib colormap or its name; received {style.cmap!r:.60}."
        ) from error
    return {"cmap": palette, "norm": optional("matplotlib.colors", "plot").Normalize(*quantity.limits(style))}


def add_colour_bar(artist: Any, axes: Any, quantity: Quantity, label: str) -> None:
    """Arrows at its ends say that some values lie beyond them."""
    (low, high) = artist.get_clim()
    values = quantity.values
    below = bool((values < low).any())
    above = bool((values > high).any())
    beyond = "both" if below and above else "min" if below else "max" if above else "neither"
    axes[0].figure.colorbar(artist, ax=list(axes), label=literal(label), extend=beyond, shrink=0.8)


def add_titles(axes: Any, labels: list[str], title: str, ours: bool) -> None:
    """Each panel's label, and the title of them all."""
    for ax, label in zip(axes, labels, strict=False):
        ax.set_title(literal(label if len(labels) > 1 else ", ".join(filter(None, (title, label)))))
    if ours and len(labels) > 1:
        axes[0].figure.suptitle(literal(title))
