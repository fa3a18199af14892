"""A map's colours, which are continuous, in classes or by category, and the key that explains them."""

import math
import warnings
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional
from mgwrsar_py.plots.canvas import Style, in_small_type, literal
from mgwrsar_py.plots.quantities import Quantity

# Okabe and Ito's colours, which readers with any kind of colour blindness can tell apart.
_DISTINCT = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#333333")
_MOST_FOR_JENKS = 3000  # values, since the time of its exact forms grows with their square


_ARROWS = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}


def palette_of(quantity: Quantity, style: Style) -> Any:
    """Return the user's colormap, or else the one that suits the quantity."""
    try:
        return optional("matplotlib", "plot").colormaps.get_cmap(
            quantity.palette if style.cmap is None else style.cmap
        )
    except (ValueError, TypeError, KeyError) as error:
        raise MgwrsarError(
            f"cmap must be a matplotlib colormap or its name; received {style.cmap!r:.60}."
        ) from error


def _upper_ends(values: Floats, scheme: str, classes: int) -> Floats:
    """Return the upper end of each class, by mapclassify's rule of that name."""
    mapclassify = optional("mapclassify", "plot")
    if "jenks" in scheme.lower():
        values = np.sort(values)[:: -(1 + len(values) // _MOST_FOR_JENKS)]
    state = np.random.get_state()  # natural breaks draw from NumPy's global generator
    try:
        np.random.seed(0)
        with warnings.catch_warnings(action="ignore"):  # of ties, which leave fewer classes
            return np.asarray(mapclassify.classify(values, scheme, k=classes).bins, float)
    except ValueError as error:
        raise MgwrsarError(f"scheme {scheme!r} cannot class this map: {error}") from None
    finally:
        np.random.set_state(state)


def class_edges(values: Floats, style: Style) -> Floats:
    """Return the lowest value, the breaks between the classes, and the highest value."""
    values = values[np.isfinite(values)]
    if style.vmin is not None:
        values = np.maximum(values, style.vmin)
    if style.vmax is not None:
        values = np.minimum(values, style.vmax)
    if not len(values):
        return np.empty(0)
    breaks = np.array(style.scheme)
    if isinstance(style.scheme, str):
        breaks = _upper_ends(values, style.scheme, style.classes) if np.ptp(values) else values
        breaks = breaks[(breaks > values.min()) & (breaks < values.max())]
    return np.unique([values.min(), *breaks, values.max()])


def _positions_in_palette(edges: Floats, diverges: bool) -> Floats:
    """Spread the classes evenly over the palette. In a diverging one, each sign keeps to its own half."""
    if not diverges:
        return np.linspace(0.05, 0.95, len(edges) - 1)
    negative = int((edges[1:] <= 0).sum())
    positive = int((edges[:-1] >= 0).sum())
    holds_zero = len(edges) - 1 - negative - positive
    steps = np.array([*range(-negative, 0), *[0] * holds_zero, *range(1, positive + 1)])
    return 0.5 + 0.45 * steps / max(negative, positive, 1)


def colour_options(quantity: Quantity, style: Style, shown: Floats) -> dict[str, Any]:
    """Return the colours and their scale, as matplotlib takes them.

    Any classes are made of the `shown` values.
    """
    colors = optional("matplotlib.colors", "plot")
    if count := len(quantity.categories):
        is_few = style.cmap is None and count <= len(_DISTINCT)
        palette = (
            optional("matplotlib", "plot").colormaps["tab20"]
            if style.cmap is None
            else palette_of(quantity, style)
        )
        own = _DISTINCT[:count] if is_few else palette(np.linspace(0, 1, count))
        return {"cmap": colors.ListedColormap(own), "norm": colors.Normalize(-0.5, count - 0.5)}
    palette = palette_of(quantity, style)
    if style.scheme is None or len(edges := class_edges(shown, style)) < 3:
        return {"cmap": palette, "norm": colors.Normalize(*quantity.limits(style))}
    listed = colors.ListedColormap(palette(_positions_in_palette(edges, quantity.diverges)))
    # A value on a break belongs to the class below it, as in mapclassify.
    edges[1:] = np.nextafter(edges[1:], math.inf)
    return {"cmap": listed, "norm": colors.BoundaryNorm(edges, listed.N)}


def _break_labels(edges: Floats) -> list[str]:
    """Write the breaks with as few decimals as tell them apart."""
    decimals = max(1 - math.floor(math.log10(np.diff(edges).min())), 0)
    if decimals > 5:
        return [f"{edge:.3g}".replace("-", "−") for edge in edges]
    return [f"{round(edge, decimals) + 0.0:,.{decimals}f}".replace("-", "−") for edge in edges]


def add_colour_bar(artist: Any, axes: Any, quantity: Quantity, label: str, is_below: bool = False) -> None:
    """Add the bar beside or below the maps. Arrows at its ends say that some values lie beyond them."""
    edges = getattr(artist.norm, "boundaries", None)
    low, high = artist.get_clim()
    below = edges is None and bool((quantity.values < low).any())
    above = edges is None and bool((quantity.values > high).any())
    bar = axes[0].figure.colorbar(
        artist,
        ax=list(axes),
        label=literal(label),
        extend=_ARROWS[below, above],
        location="bottom" if is_below else "right",
        shrink=0.5 if is_below and len(axes) > 1 else 0.8,
        aspect=32 if is_below else 24,
        pad=0.02,
    )
    bar.outline.set_linewidth(0.4)
    in_small_type(bar.ax)
    if edges is not None:
        bar.set_ticks(edges, labels=_break_labels(edges))
        bar.minorticks_off()
