"""Static maps of the fitted rows: one quantity by period, or all the terms in one figure.

Every place shows its value. Where that is not significant, a polygon is hatched, and a dot is small and
faded.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.extras import optional
from mgwrsar_py.plots import atlas
from mgwrsar_py.plots.canvas import INK, NO_DATA, SMALL_TYPE, TITLE_TYPE, Style, in_small_type, literal
from mgwrsar_py.plots.colours import add_colour_bar, colour_options
from mgwrsar_py.plots.curves import draw_line_with_band
from mgwrsar_py.plots.furniture import add_labels
from mgwrsar_py.plots.ground import Ground
from mgwrsar_py.plots.periods import Marks, Period, marks_of, periods_of
from mgwrsar_py.plots.quantities import Quantity, coefficient_maps, muted_label
from mgwrsar_py.record import Record

_MOST_VECTOR_MARKS = 5000  # more make a PDF slow to open, so are drawn as pixels
_HATCH = {"hatch": "//////", "edgecolor": "#404040", "linewidth": 0}
_BRIGHTNESS = (0.3, 0.59, 0.11)  # of red, green and blue
_FADED = 0.65  # a dot that is not significant keeps this share of its diameter and of its opacity
_PRINT_SCALE = 0.8  # of a dot's diameter, since a printed map is smaller than the other pictures


def _add_polygons(ax: Any, ground: Ground, shapes: Any, **look: Any) -> Any:
    """Draw the polygons, with their holes, as one collection, and return it."""
    path = optional("matplotlib.path", "plot").Path
    outlines = [
        path.make_compound_path(*(path(ring, closed=True) for part in ground.rings(shape) for ring in part))
        for shape in shapes
    ]
    patches = map(optional("matplotlib.patches", "plot").PathPatch, outlines)
    drawn = optional("matplotlib.collections", "plot").PatchCollection(list(patches), **look)
    return ax.add_collection(drawn)


def _hatch(ax: Any, ground: Ground, shapes: Any, fills: Floats) -> None:
    """Hatch the shapes: in white where their fill is dark, and elsewhere in grey."""
    is_dark = fills[:, :3] @ _BRIGHTNESS < 0.4
    with optional("matplotlib", "plot").rc_context({"hatch.linewidth": 0.3}):
        for chosen, look in ((~is_dark, _HATCH), (is_dark, _HATCH | {"edgecolor": "white"})):
            if chosen.any():
                _add_polygons(ax, ground, shapes[chosen], facecolor="none", gid="not significant", **look)


def _shapes_without_data(ground: Ground, marks: Marks) -> list[Any]:
    """Return the polygons that have no row at all, or none in this map's period."""
    if ground.polygons is None:
        return []
    _, firsts, place = np.unique(ground.points, axis=0, return_index=True, return_inverse=True)
    has_value = np.isin(np.arange(len(firsts)), place.ravel()[marks.rows[~np.isnan(marks.values)]])
    # An area with an incomplete row may have other rows that are complete.
    fitted = set(ground.polygons[firsts])
    others = [shape for shape in ground.without_data if shape not in fitted]
    return [*others, *ground.polygons[firsts[~has_value]]]


def _draw_marks(
    ax: Any, ground: Ground, marks: Marks, diameter: float, opacity: float, colours: dict[str, Any]
) -> Any:
    """Draw one map, and return the artist of its significant places, which holds the colour scale."""
    values = np.clip(marks.values, -1e300, 1e300)  # matplotlib would leave out an infinite one
    muted, shown = marks.rows[marks.muted], marks.rows[~marks.muted]
    muted_colours = colours["cmap"](colours["norm"](np.ma.masked_invalid(values[marks.muted])))
    if ground.polygons is None:
        # A rim shows pale dots on white, but would turn small ones grey.
        dots = {"edgecolors": "#505050", "rasterized": len(ground.points) > _MOST_VECTOR_MARKS}
        rim = 0.25 if diameter >= 2.5 else 0
        if len(muted):
            size = (_FADED * diameter) ** 2
            ax.scatter(
                *ground.points[muted].T, size, muted_colours, alpha=_FADED * opacity, linewidths=rim, **dots
            )
        return ax.scatter(
            *ground.points[shown].T,
            diameter**2,
            values[~marks.muted],
            alpha=opacity,
            linewidths=rim,
            **dots,
            **colours,
        )
    borders = {"edgecolors": "white", "linewidths": diameter / 25}
    if absent := _shapes_without_data(ground, marks):
        _add_polygons(ax, ground, absent, facecolors=NO_DATA, gid="no data", **borders)
    if len(muted):
        _add_polygons(ax, ground, ground.polygons[muted], facecolors=muted_colours, alpha=opacity, **borders)
        _hatch(ax, ground, ground.polygons[muted], muted_colours)
    return _add_polygons(
        ax, ground, ground.polygons[shown], array=values[~marks.muted], alpha=opacity, **borders, **colours
    )


def _draw_series(axes: Any, ground: Ground, quantity: Quantity, series: list[Marks], style: Style) -> Any:
    """Draw one quantity in each of its periods, on one scale. Return an artist that has the scale."""
    if ground.polygons is None and style.cmap is None and quantity.diverges and not quantity.categories:
        style = replace(style, cmap="coolwarm")  # its middle is grey, where a pale dot would vanish
    colours = colour_options(quantity, style, np.concatenate([marks.values for marks in series]))
    diameter = style.size or _PRINT_SCALE * style.diameter(max(len(marks.rows) for marks in series))
    for ax, marks in zip(axes, series, strict=False):
        artist = _draw_marks(ax, ground, marks, diameter, style.opacity, colours)
    return artist


def _keys(ground: Ground, series: list[Marks], style: Style) -> list[Any]:
    """Return the legend's entries for places that are not significant, and for places without data."""
    patch = optional("matplotlib.patches", "plot").Patch
    keys = []
    if any(marks.muted.any() for marks in series):
        label = muted_label(style.mask, all(marks.muted.all() for marks in series))
        if ground.polygons is None:
            line = optional("matplotlib.lines", "plot").Line2D
            faded_dot = {"marker": "o", "markersize": 2.5, "linewidth": 0, "color": INK, "alpha": _FADED}
            keys.append(line([], [], label=f"small, faded dots: {label}", **faded_dot))
        else:
            with optional("matplotlib", "plot").rc_context({"hatch.linewidth": 0.3}):
                keys.append(patch(facecolor="white", label=label, **_HATCH))
    if any(_shapes_without_data(ground, marks) for marks in series):
        keys.append(patch(color=NO_DATA, label="no data"))
    return keys


def _add_legend(axes: Any, keys: list[Any], ours: bool) -> None:
    """Add a legend of the keys: below the maps if the figure is `ours`, and within the user's
    axes otherwise.
    """
    if not keys:
        return
    holder, where = (axes[0].figure, "outside lower center") if ours else (axes[0], "best")
    longest = max(len(key.get_label()) for key in keys)
    columns = max(int(15 * axes[0].figure.get_figwidth() / (longest + 6)), 1)  # about 15 letters fill an inch
    holder.legend(handles=keys, loc=where, frameon=False, fontsize=SMALL_TYPE, ncols=min(columns, len(keys)))


def _category_keys(quantity: Quantity, series: list[Marks], artist: Any) -> list[Any]:
    """Return the legend's entry for each category that the maps show."""
    patch = optional("matplotlib.patches", "plot").Patch
    shown = np.unique(np.concatenate([marks.values for marks in series])).astype(int)
    return [patch(color=artist.to_rgba(code), label=literal(quantity.categories[code])) for code in shown]


def bar_label(quantity: Quantity, series: list[Marks]) -> str:
    """Return the quantity's name, and say if rows at one place had to be averaged."""
    return quantity.label + (", mean by place" if any(marks.averaged for marks in series) else "")


def plot_map(record: Record, quantity: Quantity, given: Any, style: Style) -> Any:
    """Draw a map of the quantity for each period, on the `given` axes or on new ones."""
    ground = Ground(record, style.crs)
    ours = given is None
    periods = periods_of(record, [quantity], style.n_time_steps if ours else np.size(given), style.periods)
    axes = atlas.panels(ground, style, len(periods)) if ours else atlas.given_axes(given, len(periods))
    series = [marks_of(record, quantity, period) for period in periods]
    artist = _draw_series(axes, ground, quantity, series, style)
    atlas.frame(axes[: len(periods)], ground, style)
    atlas.add_titles(axes, [period.label for period in periods], style.title or quantity.label, ours)
    if style.show_legend and quantity.categories:
        _add_legend(axes, _category_keys(quantity, series, artist) + _keys(ground, series, style), ours)
    elif style.show_legend:
        label = bar_label(quantity, series)
        is_repeated = label == (style.title or quantity.label)  # the title says it already
        add_colour_bar(
            artist, axes, quantity, "" if is_repeated else label, atlas.has_bar_below(ground, len(periods))
        )
        _add_legend(axes, _keys(ground, series, style), ours)
    if style.labels is not None:
        add_labels(axes[0], record, ground, series[0].rows, style.labels)
    return atlas.returned(axes)


def _term_title(record: Record, quantity: Quantity, period: Period) -> str:
    """Return the title of one panel in a figure of all the terms."""
    assert quantity.column is not None
    assert quantity.directions is not None
    name = record.context.names[quantity.column]
    if quantity.label.startswith("Slope"):
        name = quantity.label
    if not any(quantity.directions):
        name += " (constant)"
    return literal(f"{name}, {period.label}" if period.label else name)


def _title_of_all(record: Record, constant: list[Quantity], style: Style) -> str:
    """Return the title of a figure of all the terms. A second line gives the `constant` ones."""
    title = style.title or f"Coefficients for {record.response_name}"
    if not constant:
        return title
    values = [f"{record.context.names[term.column or 0]} = {term.values[0]:.3g}" for term in constant]
    return f"{title}\nThe same everywhere: {', '.join(values)}"


def _axes_by_term(ground: Ground, style: Style, counts: list[int]) -> list[Any]:
    """Return each term's axes. A term with several maps gets a row, and the others share the rows below."""
    widest = max(counts)
    singles = counts.count(1)
    columns = widest if widest > 1 else atlas.columns_for(ground, singles)
    full_rows = len(counts) - singles
    axes = atlas.page_of_panels(ground, style, full_rows + math.ceil(singles / columns), columns, True)
    starts = iter(range(0, full_rows * columns, columns))
    cells = iter(range(full_rows * columns, len(axes)))
    by_term = [axes[next(cells) if count == 1 else next(starts) :][:count] for count in counts]
    for spare in cells:
        axes[spare].remove()
    return by_term


def plot_all_terms(record: Record, given: Any, style: Style) -> Any:
    """Draw each term on its own scale, as a line, one map or a row of maps.

    The constant ones are only named.
    """
    ground = Ground(record, style.crs)
    ours = given is None
    quantities = coefficient_maps(record, list(range(len(record.context.names))), style)
    constant = [one for one in quantities if not any(one.directions or ())]
    if ours and len(constant) < len(quantities):
        quantities = [one for one in quantities if any(one.directions or ())]
    else:
        constant = []
    count = style.n_time_steps if ours else max(np.size(given) // len(quantities), 1)
    as_line = [ours and one.is_only_in_time and not style.periods for one in quantities]
    if ours:
        periods = [
            periods_of(record, [one], 1 if line else count, style.periods)
            for one, line in zip(quantities, as_line, strict=True)
        ]
        by_term = _axes_by_term(ground, style, list(map(len, periods)))
    else:
        periods = [periods_of(record, quantities, count, style.periods)] * len(quantities)
        needed = len(quantities) * len(periods[0])
        by_term = np.split(atlas.given_axes(given, needed)[:needed], len(quantities))
    maps: list[Any] = []
    drawn: list[Marks] = []
    for quantity, own, own_periods, is_line in zip(quantities, by_term, periods, as_line, strict=True):
        if is_line:
            draw_line_with_band(own[0], record, quantity, False)
            own[0].set_title(_term_title(record, quantity, Period("", own_periods[0].rows)), size=TITLE_TYPE)
            in_small_type(own[0])
            continue
        series = [marks_of(record, quantity, period) for period in own_periods]
        artist = _draw_series(own, ground, quantity, series, style)
        for ax, period in zip(own, own_periods, strict=True):
            ax.set_title(_term_title(record, quantity, period), size=TITLE_TYPE)
        if style.show_legend:
            add_colour_bar(
                artist, own, quantity, "mean by place" * any(marks.averaged for marks in series), True
            )
        maps += list(own)
        drawn += series
    axes = np.concatenate(by_term)
    if maps:
        atlas.frame(maps, ground, style)
    if ours:
        title = _title_of_all(record, constant, style)
        axes[0].figure.suptitle(literal(title), size=TITLE_TYPE + 1, wrap=True)
    if style.show_legend:
        _add_legend(axes, _keys(ground, drawn, style), ours)
    if style.labels is not None and maps:
        add_labels(maps[0], record, ground, drawn[0].rows, style.labels)
    return atlas.returned(axes)
