"""What stands on a map beside its data: the scale bar, the north arrow and the names of places."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Ints
from mgwrsar_py.extras import optional
from mgwrsar_py.inference.groups import row_labels
from mgwrsar_py.plots.canvas import SMALL_TYPE, literal
from mgwrsar_py.plots.ground import Ground
from mgwrsar_py.record import Record

_LINE = "#303030"
_BAR_SHARE = 0.25  # of the map's width, at most


def _round_down(length: float) -> float:
    """Return the largest of 1, 2 and 5 times a power of ten that is no longer than `length`."""
    power = 10.0 ** math.floor(math.log10(length))
    return power * max(digit for digit in (1, 2, 5) if digit * power <= length * (1 + 1e-9))


def add_scale_bar(ax: Any, ground: Ground) -> None:
    """Draw a bar of a round length in the strip below the map.

    Without a CRS it is in the data's own units.
    """
    west, east = ax.get_xlim()
    metres_in_a_unit = ground.scale_and_north()[0] if ground.is_on_earth else 1.0
    length = _round_down(_BAR_SHARE * (east - west) * metres_in_a_unit)
    label = f"{length:,.10g}"
    if ground.is_on_earth:
        label = f"{length / 1000:,.10g} km" if length >= 1000 else f"{label} m"
    start = west + 0.09 * (east - west)
    end = start + length / metres_in_a_unit
    along_the_foot = {"transform": ax.get_xaxis_transform(), "color": _LINE, "zorder": 5}
    ax.plot(
        [start, end],
        [0.03, 0.03],
        linewidth=0.8,
        marker="|",
        markersize=3.5,
        scalex=False,
        scaley=False,
        gid="scale bar",
        **along_the_foot,
    )
    beside_its_end = {"xycoords": ax.get_xaxis_transform(), "xytext": (3, 0), "textcoords": "offset points"}
    ax.annotate(label, (end, 0.03), size=SMALL_TYPE, va="center", color=_LINE, zorder=5, **beside_its_end)


def add_north_arrow(ax: Any, ground: Ground) -> None:
    """Draw an arrow in the lower left corner, which points to true north at the middle of the map."""
    angle = math.radians(ground.scale_and_north()[1]) if ground.is_on_earth else 0.0
    ax.annotate(
        "N",
        (0.035, 0.01),
        (17 * math.sin(angle), 17 * math.cos(angle)),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="center",
        va="center",
        size=SMALL_TYPE,
        color=_LINE,
        zorder=5,
        arrowprops={
            "arrowstyle": "<|-",
            "color": _LINE,
            "linewidth": 0.7,
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": 7,
        },
    )


def add_labels(ax: Any, record: Record, ground: Ground, rows: Ints, labels: Any) -> None:
    """Name the places of those rows.

    A name that would cover an earlier one is hidden; larger areas go first.
    """
    names = row_labels(record, labels, (), "labels")[record.estimate.rows][rows]
    places = ground.points[rows]
    order = np.arange(len(rows))
    if ground.polygons is not None:
        shapely = optional("shapely", "geo")
        places = ground.unbroken(shapely.get_coordinates(shapely.point_on_surface(ground.polygons[rows])))
        order = np.argsort(-shapely.area(ground.polygons[rows]), kind="stable")
    ax.figure.draw_without_rendering()  # the layout decides what overlaps
    halo = [optional("matplotlib.patheffects", "plot").withStroke(linewidth=1.4, foreground="white")]
    above_a_dot = {} if ground.polygons is not None else {"xytext": (0, 5), "textcoords": "offset points"}
    taken: list[Any] = []
    for row in order[~pd.isna(names)[order] & (names[order] != "")]:
        text = ax.annotate(
            literal(str(names[row])),
            places[row],
            size=SMALL_TYPE - 1.5,
            ha="center",
            va="center",
            zorder=6,
            path_effects=halo,
            in_layout=False,
            **above_a_dot,
        )
        box = text.get_window_extent().expanded(1.1, 1.1)
        text.set_visible(not box.count_overlaps(taken))
        taken += [box] * text.get_visible()
