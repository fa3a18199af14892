"""Read the settings of a multiscale model that are given term by term, in `control_mgwr` or `control_tds`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.weights.kernel import SHRINKAGES, Bandwidth
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.kernels import read_bandwidth, read_range, read_shrinkage, read_size
from mgwrsar_py.inputs.named_columns import columns_named
from mgwrsar_py.inputs.scalars import as_list, count, flag, number, positive

BOUNDING_KEYS = ("V", "V_dist", "first_nn", "minv", "min_dist", "panel_floor")


def _is_named(value: Any) -> bool:
    """Say whether the values are labelled by name, as in a dict, and not given in the order of
    the columns.
    """
    return isinstance(value, Mapping) or (
        isinstance(value, pd.Series) and not pd.api.types.is_numeric_dtype(value.index)
    )


def by_column(value: Any, name: str, context: Context) -> list[Any]:
    """Return a setting for each column of the design, with None where it is not set.

    The user may give it by name, in the order of the columns, or as one value for all.
    """
    width = len(context.names)
    if _is_named(value):
        found = {k: item for term, item in value.items() for k in columns_named(term, context, name)}
        items = [found.get(k) for k in range(width)]
    else:
        items = as_list(value)
    if len(items) not in (1, width):
        raise MgwrsarError(
            f"{name} must have one value for each of {list(context.names)}, or be a dict by name; "
            f"received {len(items)}."
        )
    return [
        None if isinstance(item, float) and math.isnan(item) else item
        for item in items * (width // len(items))
    ]


def read_templates(
    problem: Problem, context: Context, control: dict[str, Any], space: Any, time: Any
) -> tuple[Bandwidth, ...]:
    """Return each column's template: its bandwidth, with NaN for every part that is left to the search."""
    kernel = problem.kernel
    if time is not None and not kernel.time:
        raise MgwrsarError(
            "Ht is given, but the model has no kernel in time alone. Set Type to 'GDT', without tau."
        )
    given = {
        "space": by_column(space, "HF", context),
        "time": by_column(space if time is None and not kernel.space else time, "Ht", context),
    }
    shares = {key: by_column(control[key], key, context) for key in ("alpha", "tau") if key in control}
    templates = []
    for k in range(len(context.names)):
        own: dict[str, Any] = {
            key: "auto" if values[k] is None else values[k] for key, values in shares.items()
        }
        template = read_bandwidth(
            [given[name][k] for name in kernel.axes], kernel, own, context.placing.clock
        )
        # A term has only one of the two shrinkages.
        name = "shrink_intercept" if k == 0 and context.coding.intercept else "shrink_slopes"
        template = replace(template, **{name: read_shrinkage(control)[name]})
        templates.append(Bandwidth() if k in problem.constant or template.is_global else template)
    return tuple(templates)


def read_bounds(
    problem: Problem, context: Context, bounds: Any
) -> tuple[dict[str, tuple[float, float]], ...]:
    """Return the range that the search may try, for each column and axis.

    The user gives (low, high) for space, or a pair of those for space and time, either for all columns or by
    name.
    """
    out = []
    for entry in by_column(bounds, "bounds", context) if _is_named(bounds) else [bounds] * len(context.names):
        nested = entry is not None and any(
            item is None or isinstance(item, list | tuple) for item in as_list(entry)
        )
        pairs = as_list(entry) if nested else [entry]
        if len(pairs) > len(problem.kernel.axes):
            raise MgwrsarError(f"bounds has more ranges than the model has kernels; received {entry!r:.80}.")
        out.append(
            {
                name: read_range(pair, "bounds", axis, context.placing.clock if name == "time" else None)
                for (name, axis), pair in zip(problem.kernel.axes.items(), pairs, strict=False)
                if pair is not None
            }
        )
    return tuple(out)


def shared_template(
    problem: Problem, context: Context, templates: tuple[Bandwidth, ...], sizes: Any
) -> Bandwidth:
    """Return the template of the one-bandwidth fit from which a multiscale search starts.

    α and τ are fixed in it if all the varying columns agree on them, and are searched otherwise.
    """
    local = [template for template in templates if not template.is_global]
    shares = {}
    for key in ("alpha", "tau"):
        values = {getattr(template, key) for template in local} or {getattr(Bandwidth(), key)}
        shares[key] = values.pop() if len(values) == 1 else math.nan
    for key in SHRINKAGES:
        shares[key] = next((getattr(template, key) for template in local if getattr(template, key)), 0.0)
    return replace(read_bandwidth(sizes, problem.kernel, {}, context.placing.clock), **shares)


def with_centring(problem: Problem, context: Context, asked: Any) -> Problem:
    """Return the problem with its predictors marked for centring, if `standardize` was `asked`.

    Shrinkage centres them too, so that its result does not depend on where a predictor's zero lies.
    """
    possible = context.coding.intercept and 0 not in problem.constant
    if flag(asked, "standardize") and not possible:
        raise MgwrsarError("standardize centres the predictors, which needs an intercept that may vary.")
    return problem.with_options(centred=flag(asked, "standardize") or (problem.options.shrinks and possible))


def _pins(given: Any, key: str, name: str, problem: Problem, context: Context) -> tuple[float, ...]:
    """Return the bandwidth that the user fixes for each column, on one axis.

    As in R, a vector lists only the varying columns, and a bandwidth that spans the data is global.
    """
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
    """Return, for each axis, the bandwidths that the user fixes for the columns."""
    axes = problem.kernel.axes
    found = {}
    for key, name in (("H", next(iter(axes))), ("Ht", "time")):
        if key in own and name in axes:
            found[name] = _pins(own[key], key, name, problem, context)
        elif key in own:
            warn("Ht has no part in a model without a kernel in time. Set Type to 'GDT'.")
    return found


def read_ladder(own: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """Return the user's limits on the spatial bandwidths through which a top-down search descends.

    The dict may hold the whole `ladder`, or its `top` and its `floor`. `own` is `control_tds`, which counts
    neighbours. For a fixed kernel, such a count stands for the median distance to that neighbour.
    """
    axis = problem.kernel.space
    given = [key for key in BOUNDING_KEYS if key in own]
    if not given:
        return {}
    if axis is None or "H" in own:
        raise MgwrsarError(f"control_tds[{given[0]!r}] bounds a search in space, and this call has none.")
    if axis.adaptive and (key := next((key for key in ("V_dist", "panel_floor") if key in own), None)):
        raise MgwrsarError(f"control_tds[{key!r}] is a distance, and needs control['adaptive'] to be False.")

    def size(value: Any, key: str, places: Any = problem.places) -> float:
        """Return the bandwidth that a count of neighbours stands for."""
        rank = min(count(value, f"control_tds[{key!r}]", 2), len(places))
        if axis.adaptive:
            return float(rank)
        distances = Neighbourhood(problem.kernel, places, problem.workers).distance_to("space", rank)
        return float(np.median(distances)) or nearest_site()

    def nearest_site() -> float:
        """Return the median distance from a site to the nearest other one."""
        sites = np.unique(problem.places * [1, 1, 0], axis=0)
        return size(2, "panel_floor", sites) if len(sites) > 1 else 1.0

    if "V_dist" in own:
        return {"ladder": tuple(positive(item, "control_tds['V_dist']") for item in as_list(own["V_dist"]))}
    if "V" in own:
        return {"ladder": tuple(size(item, "V") for item in as_list(own["V"]))}
    ends = {"first_nn": "top", "minv": "floor", "min_dist": "floor"}
    found = {end: size(own[key], key) for key, end in ends.items() if key in own}
    if "panel_floor" in own and "floor" not in found:
        found["floor"] = nearest_site() * number(
            positive(own["panel_floor"], "panel_floor"), "panel_floor", 0, 1
        )
    return found


def read_time_floor(own: dict[str, Any], problem: Problem, context: Context) -> float | None:
    """Return the narrowest bandwidth in time that the ladder may reach, if `min_dist_t` gives one."""
    if "min_dist_t" not in own:
        return None
    if problem.kernel.time is None:
        warn("min_dist_t has no part in a model without a kernel in time. Set Type to 'GDT'.")
        return None
    return read_size(own["min_dist_t"], "min_dist_t", problem.kernel.time, context.placing.clock)
