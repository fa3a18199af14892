"""Pictures of a fit. They need the extra `[plot]`."""

from dataclasses import fields
from typing import Any

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inputs.scalars import choice, count, options
from mgwrsar_py.results.plots.canvas import Style
from mgwrsar_py.results.plots.curves import plot_effects, plot_over_time
from mgwrsar_py.results.plots.interactive import interactive_map
from mgwrsar_py.results.plots.maps import plot_map
from mgwrsar_py.results.plots.quantities import quantity_of
from mgwrsar_py.results.plots.settings import plot_bandwidths, plot_kernel
from mgwrsar_py.results.record import Record

_MAPS = ("coef", "t_coef", "residuals", "fitted")


def plot(
    record: Record, kind: str, var: str | None, ax: Any, interactive: bool, given: dict[str, Any]
) -> Any:
    """The picture of that kind."""
    kind = choice(
        "coef" if kind == "B_coef" else kind,
        "plot type",
        (*_MAPS, "time", "cycle", "effect", "bandwidths", "kernel"),
    )
    chosen = options(given, "plot", ("crs", *(field.name for field in fields(Style))))
    chosen.pop("crs", None)  # R needs it for its basemap
    chosen["n_time_steps"] = count(
        chosen.get("n_time_steps", 10 if interactive else 4), "n_time_steps", 1, 100
    )
    style = Style(**chosen)
    if interactive and (kind not in _MAPS or ax is not None):
        raise MgwrsarError(f"interactive=True draws a map of {', '.join(_MAPS)}, on a figure of its own.")
    if kind == "effect":
        return plot_effects(record, ax, style)
    if kind == "bandwidths":
        return plot_bandwidths(record, ax, style)
    if kind == "kernel":
        return plot_kernel(record, var, ax, style)
    quantity = quantity_of(record, kind, var)
    if interactive:
        return interactive_map(record, quantity, style)
    # A time-only model with no places has no map, so its coefficient is shown over time.
    unmapped = not record.context.placing.located and record.context.placing.clock is not None
    if kind in _MAPS and not unmapped:
        return plot_map(record, quantity, ax, style)
    return plot_over_time(record, quantity, kind == "cycle", ax, style)
