"""Maps as plotly figures, with hover text and a time slider."""

import html
from typing import Any

import numpy as np

from mgwrsar_py.extras import optional
from mgwrsar_py.results.plots.canvas import MUTED, Style
from mgwrsar_py.results.plots.quantities import MUTED_LABEL, Quantity, axis_labels, map_places, periods
from mgwrsar_py.results.record import Record


def _text(value: object) -> str:
    return html.escape(str(value), quote=False).replace("$", "&#36;")


def interactive_map(record: Record, quantity: Quantity, style: Style) -> Any:
    """Two traces a period, muted and coloured, of which the slider shows one pair."""
    plotly = optional("plotly.graph_objects", "plot")
    names, (x, y, aspect), parts = (
        axis_labels(record),
        map_places(record),
        periods(record, style.n_time_steps),
    )
    label, size = _text(quantity.label), 1.3 * style.diameter(len(x) // len(parts))
    hover = np.array(
        [
            f"row {_text(row)}<br>{label}: {value:.4g}"
            for row, value in zip(record.index, quantity.values, strict=True)
        ],
        object,
    )
    figure = plotly.Figure()
    for number, (_, rows) in enumerate(parts):
        for muted in (True, False):
            shown = rows & (quantity.muted == muted)
            colour = (
                {"color": MUTED} if muted else {"color": quantity.values[shown], "coloraxis": "coloraxis"}
            )
            figure.add_scatter(
                x=x[shown],
                y=y[shown],
                mode="markers",
                marker={"size": size, "opacity": style.opacity, **colour},
                hovertext=hover[shown],
                hoverinfo="text",
                name=MUTED_LABEL if muted else label,
                showlegend=bool(muted and shown.any() and style.show_legend),
                visible=number == 0,
            )
    steps = [
        {
            "label": _text(text),
            "method": "restyle",
            "args": ["visible", [k // 2 == number for k in range(2 * len(parts))]],
        }
        for number, (text, _) in enumerate(parts)
    ]
    low, high = quantity.limits
    # Fixed ranges keep the map still as the slider moves.
    x_axis, y_axis = (
        {
            "title": _text(name),
            "range": [v.min() - 0.03 * np.ptp(v), v.max() + 0.03 * np.ptp(v)],
            "constrain": "domain",
            "zeroline": False,
        }
        for name, v in zip(names, (x, y), strict=True)
    )
    palette = style.mypalette or quantity.palette
    return figure.update_layout(
        title=_text(style.title or quantity.label),
        template="plotly_white",
        xaxis=x_axis,
        yaxis=y_axis | {"scaleanchor": "x", "scaleratio": aspect},
        coloraxis={"colorscale": palette, "cmin": low, "cmax": high, "showscale": style.show_legend},
        legend={"orientation": "h", "yanchor": "bottom", "y": 1.0},
        sliders=[{"steps": steps, "pad": {"t": 50}}] if len(parts) > 1 else [],
    )
