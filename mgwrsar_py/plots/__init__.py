"""Pictures of a fit. They need the extra `[plot]`."""

from typing import Any

import numpy as np

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.formula.names import plain_name
from mgwrsar_py.inputs.scalars import choice
from mgwrsar_py.plots.boxes import plot_boxes
from mgwrsar_py.plots.canvas import AxesArray, add_fallback_fonts
from mgwrsar_py.plots.curves import plot_curve, plot_effects, plot_over_time
from mgwrsar_py.plots.held_out import plot_held_out
from mgwrsar_py.plots.interactive import interactive_map
from mgwrsar_py.plots.maps import plot_all_terms, plot_map
from mgwrsar_py.plots.options import read_style
from mgwrsar_py.plots.quantities import column_of, diagnostic_names, quantity_of
from mgwrsar_py.plots.settings import plot_bandwidths, plot_kernel
from mgwrsar_py.plots.surfaces import plot_surface
from mgwrsar_py.record import Record

_OTHERS = ("time", "cycle", "effect", "curve", "box", "held_out", "bandwidths", "kernel")


def plot(
    record: Record, kind: str, var: str | None, ax: Any, interactive: bool, given: dict[str, Any]
) -> Any:
    """Draw the picture of that kind, and return its axes or its plotly figure.

    The arguments are those of `Result.plot`, whose further keywords are `given`.
    """
    if isinstance(kind, str):
        kind = plain_name(kind, record.context.coding)
    drawn = _draw(record, kind, var, ax, interactive, given)
    if not interactive:
        add_fallback_fonts(np.ravel(drawn)[0].figure)
    return drawn.view(AxesArray) if isinstance(drawn, np.ndarray) else drawn


def _draw(
    record: Record, kind: str, var: str | None, ax: Any, interactive: bool, given: dict[str, Any]
) -> Any:
    """Check the type of plot and its keywords, and call the function that draws it."""
    maps = ("coef", "t_coef", "se", "residuals", "fitted", *diagnostic_names(record))
    if kind == "VIF":
        kind = f"VIF_{record.context.names[column_of(record, var)]}"
    if kind in record.context.names and kind not in (*maps, "dominant", "all", "surface", *_OTHERS):
        raise MgwrsarError(f"{kind!r} is a coefficient, not a type of plot. Use plot('coef', {kind!r}).")
    kind = choice(
        "coef" if kind == "B_coef" else kind, "plot type", (*maps, "dominant", "all", "surface", *_OTHERS)
    )
    by = given.get("by")
    if by is not None and kind not in ("box", "held_out"):
        raise MgwrsarError(f"by groups the rows of 'box' and 'held_out', and has no part in type {kind!r}.")
    style = read_style(record, kind, kind not in _OTHERS, interactive, given)
    if interactive and (kind not in maps or ax is not None):
        raise MgwrsarError(
            f"interactive=True draws a map of {', '.join(maps[:6])} and the like, on a figure of its own."
        )
    if kind in ("effect", "bandwidths", "all"):
        return {"effect": plot_effects, "bandwidths": plot_bandwidths, "all": plot_all_terms}[kind](
            record, ax, style
        )
    if kind == "box":
        return plot_boxes(record, var, by, ax, style)
    if kind == "held_out":
        return plot_held_out(record, var if by is None else by, ax, style)
    with_var = {"kernel": plot_kernel, "surface": plot_surface, "curve": plot_curve}
    if kind in with_var:
        return with_var[kind](record, var, ax, style)
    quantity = quantity_of(record, kind, var, style)
    if interactive:
        return interactive_map(record, quantity, style)
    # A time-only model with no places has no map, so its coefficient is shown over time.
    unmapped = not record.context.placing.located and record.context.placing.clock is not None
    asks_for_maps = bool(style.periods) or (ax is not None and np.size(ax) > 1)
    is_line = unmapped or (quantity.is_only_in_time and not asks_for_maps)
    if kind == "dominant" or (kind in maps and not is_line):
        return plot_map(record, quantity, ax, style)
    return plot_over_time(record, quantity, kind == "cycle", ax, style)
