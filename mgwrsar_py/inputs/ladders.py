"""The keys of `control_tds` that pin or bound bandwidths."""

import math
from typing import Any

import numpy as np

from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inputs.by_term import by_column
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.kernels import read_size
from mgwrsar_py.inputs.scalars import as_list, count, number, positive

BOUNDING_KEYS = ("V", "V_dist", "first_nn", "minv", "panel_floor")


def _pins(given: Any, key: str, name: str, problem: Problem, context: Context) -> tuple[float, ...]:
    """As in R, a vector lists only the varying columns, and a bandwidth that spans the data is global."""
    axis = problem.kernel.axes[name]
    varying = problem.varying
    if not hasattr(given, "items") and len(as_list(given)) == len(varying):
        given = dict(zip((context.names[k] for k in varying), as_list(given), strict=True))
    values = by_column(given, key, context)
    out = [math.inf] * len(context.names)
    widest = problem.size if axis.adaptive else problem.neighbourhood().extent[name == "time"]
    for k in varying:
        if values[k] is None:
            raise MgwrsarError(
                f"{key} pins an axis for every varying term, and lacks {context.names[k]!r}. "
                "To search some, use multiscale_gwr."
            )
        size = read_size(values[k], key, axis, context.placing.clock if name == "time" else None)
        out[k] = size if size < widest else math.inf
    return tuple(out)


def read_pins(own: dict[str, Any], problem: Problem, context: Context) -> dict[str, tuple[float, ...]]:
    """By axis, each column's bandwidth."""
    axes = problem.kernel.axes
    found = {}
    for key, name in (("H", next(iter(axes))), ("Ht", "time")):
        if key in own and name in axes:
            found[name] = _pins(own[key], key, name, problem, context)
        elif key in own:
            warn("Ht has no part in a model without a kernel in time. Set Type to 'GDT'.")
    return found


def read_ladder(own: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """The `ladder`, `top` and `floor` in space. For a fixed kernel, a count stands for a median distance."""
    axis = problem.kernel.space
    given = [key for key in BOUNDING_KEYS if key in own]
    if not given:
        return {}
    if axis is None or "H" in own:
        raise MgwrsarError(f"control_tds[{given[0]!r}] bounds a search in space, and this call has none.")
    if axis.adaptive and (key := next((key for key in ("V_dist", "panel_floor") if key in own), None)):
        raise MgwrsarError(f"control_tds[{key!r}] is a distance, and needs control['adaptive'] to be False.")

    def size(value: Any, key: str, places: Any = problem.places) -> float:
        rank = min(count(value, f"control_tds[{key!r}]", 2), len(places))
        if axis.adaptive:
            return float(rank)
        distances = Neighbourhood(problem.kernel, places, problem.workers).distance_to("space", rank)
        return float(np.median(distances)) or nearest_site()

    def nearest_site() -> float:
        sites = np.unique(problem.places * [1, 1, 0], axis=0)
        return size(2, "panel_floor", sites) if len(sites) > 1 else 1.0

    if "V_dist" in own:
        return {"ladder": tuple(positive(item, "control_tds['V_dist']") for item in as_list(own["V_dist"]))}
    if "V" in own:
        return {"ladder": tuple(size(item, "V") for item in as_list(own["V"]))}
    found = {
        field: size(own[key], key) for field, key in (("top", "first_nn"), ("floor", "minv")) if key in own
    }
    if "panel_floor" in own and "minv" not in own:
        found["floor"] = nearest_site() * number(
            positive(own["panel_floor"], "panel_floor"), "panel_floor", 0, 1
        )
    return found
