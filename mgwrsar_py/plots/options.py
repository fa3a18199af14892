"""Check the keywords of `Result.plot`, and gather them as a `Style`."""

import math
from typing import Any

import pandas as pd

from mgwrsar_py.errors import MgwrsarError, UnknownKeywordError, unknown, warn
from mgwrsar_py.inference.coefficients import Mask
from mgwrsar_py.inputs.scalars import as_list, count, flag, number, positive
from mgwrsar_py.inputs.times import read_times
from mgwrsar_py.plots.canvas import Style
from mgwrsar_py.plots.periods import is_panel
from mgwrsar_py.record import Record

_OF_MAPS = (
    *("boundary", "basemap", "periods", "vmin", "vmax"),
    *("scheme", "k", "scalebar", "north_arrow", "coordinates", "labels"),
)
_ONLY_STATIC = ("basemap", "scheme", "k", "scalebar", "north_arrow", "labels")
_KEYS = (
    *("title", "size", "opacity", "mypalette", "show_legend", "n_time_steps", "nsample", "crs"),
    *("cmap", "figsize", "mask", "mask_alpha", "resolution", "by", *_OF_MAPS),
)
_ELSEWHERE = {
    "alpha": "opacity sets the transparency, and mask_alpha the level of significance",
    "column": "name the coefficient as var",
    "legend": "use show_legend",
    "significance": "use mask",
}
_MASKED = ("coef", "t_coef", "all", "effect")
_MOST_STEPS = 100  # of a slider, each of which holds a whole map


def _mask(record: Record, kind: str, given: dict[str, Any]) -> Mask | None:
    """Return the significance to show. By default it is shown if the fit has its standard errors."""
    asked = given.get("mask", "mask_alpha" in given or None)
    if kind not in _MASKED:
        if asked:
            warn(f"A plot of type {kind!r} has no test of significance, so mask has no part.")
        return None
    if asked is None:
        asked = record.has_errors and record.freedom > 0
    return Mask.read(asked, "mask", given.get("mask_alpha", 0.05), "mask_alpha")


def _periods(record: Record, given: Any) -> tuple[float, ...]:
    """Return the times that the user asked to see, on the fit's clock."""
    if given is None:
        return ()
    if record.context.placing.clock is None:
        raise MgwrsarError("periods needs a model that was given a time, in control['Z'].")
    times = read_times(pd.Series(as_list(given)), "periods", record.context.placing.clock)[0]
    return tuple(number(time, "Each of periods") for time in times.tolist())


def _figure_size(given: Any) -> tuple[float, float] | None:
    """Return the width and the height of the figure in inches, or None if the user gave none."""
    if given is None:
        return None
    if len(sides := as_list(given)) != 2:
        raise MgwrsarError(f"figsize must be the width and the height, in inches; received {given!r:.60}.")
    return positive(sides[0], "figsize"), positive(sides[1], "figsize")


def _scheme(given: dict[str, Any]) -> str | tuple[float, ...] | None:
    """Return the name of a rule for class breaks, or the breaks. A `k` alone asks for quantiles."""
    scheme = given.get("scheme", "quantiles" if "k" in given else None)
    if scheme is None or isinstance(scheme, str):
        return scheme
    return tuple(sorted(number(item, "Each break in scheme", -1e300) for item in as_list(scheme)))


def read_style(record: Record, kind: str, is_map: bool, interactive: bool, keywords: dict[str, Any]) -> Style:
    """Return the style that the keywords ask for."""
    for key in keywords:
        if key in _ELSEWHERE:
            raise UnknownKeywordError(f"Unknown plot key {key!r}: {_ELSEWHERE[key]}.")
        if key not in _KEYS:
            raise UnknownKeywordError(str(unknown("plot key", key, _KEYS)))
    given = {key: value for key, value in keywords.items() if value is not None}
    if given.get("basemap") is False:
        del given["basemap"]
    if interactive and (lacking := [key for key in _ONLY_STATIC if given.get(key, False) is not False]):
        raise MgwrsarError(f"An interactive map has no {lacking[0]}. Leave it out, or draw a static map.")
    if not is_map and (idle := [key for key in _OF_MAPS if key in given]):
        warn(f"A plot of type {kind!r} is not a map, so {idle[0]} has no part.")
    steps = 4 if not interactive else _MOST_STEPS if is_panel(record) else 10
    limits = {key: number(given[key], key, -1e300, math.inf) for key in ("vmin", "vmax") if key in given}
    switches: dict[str, Any] = {
        key: flag(given[key], key) for key in ("scalebar", "north_arrow", "coordinates") if key in given
    }
    return Style(
        title=given.get("title"),
        size=given.get("size"),
        opacity=given.get("opacity", 0.9),
        cmap=given.get("cmap", given.get("mypalette")),
        show_legend=bool(given.get("show_legend", True)),
        n_time_steps=count(given.get("n_time_steps", steps), "n_time_steps", 1, _MOST_STEPS),
        nsample=given.get("nsample", 2000),
        figsize=_figure_size(given.get("figsize")),
        vmin=limits.get("vmin"),
        vmax=limits.get("vmax"),
        mask=_mask(record, kind, given),
        periods=_periods(record, given.get("periods")),
        boundary=given.get("boundary"),
        basemap=given.get("basemap"),
        resolution=count(given.get("resolution", 150), "resolution", 2, 2000),
        scheme=_scheme(given),
        classes=count(given.get("k", 5), "k", 2, 20),
        labels=given.get("labels"),
        crs=given.get("crs"),
        **switches,
    )
