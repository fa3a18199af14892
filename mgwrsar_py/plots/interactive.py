"""Maps as plotly figures, with hover text and a time slider."""

import html
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.extras import optional
from mgwrsar_py.plots.canvas import Style
from mgwrsar_py.plots.colours import palette_of
from mgwrsar_py.plots.ground import Ground
from mgwrsar_py.plots.maps import bar_label
from mgwrsar_py.plots.periods import Marks, marks_of, periods_of
from mgwrsar_py.plots.quantities import Quantity, muted_label
from mgwrsar_py.record import Record

_FADED = 0.3  # the opacity of what is not significant
_LINE = {
    "mode": "lines",
    "line": {"color": "#303030", "width": 0.8},
    "hoverinfo": "skip",
    "showlegend": False,
}


def _text(value: object) -> str:
    """Return the value as text that plotly reads neither as HTML nor as mathematics."""
    return html.escape(str(value), quote=False).replace("$", "&#36;")


def _joined(lines: list[Floats]) -> Floats:
    """Return the x and the y of all the lines, with a gap between each line and the next."""
    return np.vstack([part for line in lines for part in (line, np.full((1, 2), np.nan))]).T


def _colour_scale(quantity: Quantity, style: Style) -> Any:
    """Return the palette by a name that plotly knows, or else as a list of matplotlib's colours."""
    name = quantity.palette if style.cmap is None else style.cmap
    known = optional("plotly.colors", "plot").named_colorscales()
    if isinstance(name, str) and name.lower().removesuffix("_r") in known:
        return name
    to_hex = optional("matplotlib.colors", "plot").to_hex
    palette = palette_of(quantity, style)
    return [to_hex(colour) for colour in palette(np.linspace(0, 1, 33))]


class _Drawing:
    """A plotly figure of one quantity. `steps` holds what the slider changes for each period."""

    def __init__(self, record: Record, quantity: Quantity, series: list[Marks], style: Style) -> None:
        self.figure = optional("plotly.graph_objects", "plot").Figure()
        self.steps = list[Any]()
        self._ground = Ground(record, style.crs)
        self._series = series
        self._style = style
        self._index = record.index
        self._label = _text(bar_label(quantity, series))
        (self._draw_points if self._ground.polygons is None else self._draw_polygons)()

    def _hover(self, rows: Ints, values: Floats) -> list[str]:
        """Return the text that appears when the pointer is over each place."""
        pairs = zip(self._index[rows], values, strict=True)
        return [f"row {_text(row)}<br>{self._label}: {value:.4g}" for row, value in pairs]

    def _legend(self, muted: bool, any_shown: bool) -> dict[str, Any]:
        """Return a trace's entry in the legend, which only the faded trace has."""
        name = f"faded: {muted_label(self._style.mask)}" if muted else self._label
        return {
            "name": name,
            "showlegend": muted and any_shown and self._style.show_legend,
            "hoverinfo": "text",
        }

    def _draw_points(self) -> None:
        """Draw two traces of dots for each period, faded and full. The slider shows one pair."""
        ground = self._ground
        style = self._style
        traces = list(range(2 * len(self._series)))
        size = 1.3 * style.diameter(max(len(marks.rows) for marks in self._series))
        for number, marks in enumerate(self._series):
            for muted in (True, False):
                rows = marks.rows[marks.muted == muted]
                values = marks.values[marks.muted == muted]
                colour = {"color": values, "coloraxis": "coloraxis"}
                self.figure.add_scatter(
                    x=ground.points[rows, 0],
                    y=ground.points[rows, 1],
                    mode="markers",
                    marker={"size": size, "opacity": _FADED if muted else style.opacity, **colour},
                    hovertext=self._hover(rows, values),
                    visible=number == 0,
                    **self._legend(muted, len(rows) > 0),
                )
            self.steps.append(["visible", [k // 2 == number for k in traces], traces])
        if lines := ground.outlines(style.boundary):
            self.figure.add_scatter(**dict(zip("xy", _joined(lines), strict=True)), zorder=-1, **_LINE)
        # Fixed ranges keep the map still as the slider moves.
        x_axis, y_axis = (
            {
                "title": _text(name),
                "range": [low - 0.03 * (high - low), high + 0.03 * (high - low)],
                "constrain": "domain",
                "zeroline": False,
            }
            for name, low, high in zip(ground.names, *ground.extent, strict=True)
        )
        self.figure.update_layout(
            xaxis=x_axis, yaxis=y_axis | {"scaleanchor": "x", "scaleratio": ground.aspect}
        )

    def _draw_polygons(self) -> None:
        """Draw two choropleths, faded and full, whose values the slider changes.

        Plotly takes only degrees. So the map is shrunk to a small box on the equator, where it keeps its
        own projection, and needs no CRS and no download.
        """
        ground = self._ground
        style = self._style
        (low, high) = ground.extent
        stretch = np.array([1, ground.aspect])
        scale = stretch / (((high - low) * stretch).max() or 1)

        def shrunk(points: Floats) -> Floats:
            return ((points - (low + high) / 2) * scale).round(7)

        _, first, spot = np.unique(ground.points, axis=0, return_index=True, return_inverse=True)
        features = [
            {
                "type": "Feature",
                "id": number,
                "geometry": {
                    "type": "MultiPolygon",
                    "coordinates": [[shrunk(ring).tolist() for ring in part] for part in ground.rings(shape)],
                },
            }
            for number, shape in enumerate(ground.polygons[first])
        ]
        for marks in self._series:
            sides = [(marks.rows[side], marks.values[side]) for side in (marks.muted, ~marks.muted)]
            changes = {
                "locations": [spot.ravel()[rows].tolist() for rows, _ in sides],
                "z": [values.tolist() for _, values in sides],
                "hovertext": [self._hover(*side) for side in sides],
            }
            self.steps.append([changes, [1, 2]])
        # The lines come first even if there are none: plotly fetches a world map if a choropleth does.
        lines = ground.outlines(style.boundary)
        corners = shrunk(_joined(lines).T) if lines else np.zeros((1, 2))
        corners[(np.abs(corners) > 60).any(axis=1)] = np.nan  # it would wrap around the globe
        self.figure.add_scattergeo(lon=corners[:, 0], lat=corners[:, 1], **_LINE)
        any_muted = any(marks.muted.any() for marks in self._series)
        for side, opacity in enumerate((_FADED, style.opacity)):
            self.figure.add_choropleth(
                geojson={"type": "FeatureCollection", "features": features if side or any_muted else []},
                marker={"opacity": opacity, "line": {"color": "white", "width": 0.3}},
                **{name: values[side] for name, values in self.steps[0][0].items()},
                coloraxis="coloraxis",
                **self._legend(not side, any_muted),
            )
        reach = shrunk(high) + 0.02
        self.figure.update_geos(
            visible=False,
            projection_type="equirectangular",
            lonaxis_range=[-reach[0], reach[0]],
            lataxis_range=[-reach[1], reach[1]],
        )


def interactive_map(record: Record, quantity: Quantity, style: Style) -> Any:
    """Return a plotly map of points or polygons, with a step of the slider for each period."""
    periods = periods_of(record, [quantity], style.n_time_steps, style.periods)
    series = [marks_of(record, quantity, period) for period in periods]
    drawing = _Drawing(record, quantity, series, style)
    steps = [
        {"label": _text(period.label), "method": "restyle", "args": arguments}
        for period, arguments in zip(periods, drawing.steps, strict=True)
    ]
    (low, high) = quantity.limits(style)
    palette = _colour_scale(quantity, style)
    only = periods[0].label if len(periods) == 1 else ""
    if all(marks.muted.all() for marks in series):
        note = muted_label(style.mask, True)
        middle = {"x": 0.5, "y": 0.5, "xref": "paper", "yref": "paper"}
        drawing.figure.add_annotation(text=note, showarrow=False, bgcolor="white", **middle)
    if style.figsize is not None:
        drawing.figure.update_layout(width=100 * style.figsize[0], height=100 * style.figsize[1])
    return drawing.figure.update_layout(
        title=_text(", ".join(filter(None, (style.title or quantity.label, only)))),
        template="plotly_white",
        coloraxis={"colorscale": palette, "cmin": low, "cmax": high, "showscale": style.show_legend},
        legend={"orientation": "h", "yanchor": "bottom", "y": 1.0},
        sliders=[{"steps": steps, "pad": {"t": 50}}] if len(steps) > 1 else [],
    )
