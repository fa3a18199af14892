"""Multiscale settings that are given term by term."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from mgwrsar_py.core.problem import Problem
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.kernels import read_bandwidth, read_range, read_shrinkage
from mgwrsar_py.inputs.named_columns import columns_named
from mgwrsar_py.inputs.scalars import as_list, flag
from mgwrsar_py.weights.kernel import SHRINKAGES, Bandwidth


def _is_named(value: Any) -> bool:
    return isinstance(value, Mapping) or (
        isinstance(value, pd.Series) and not pd.api.types.is_numeric_dtype(value.index)
    )


def by_column(value: Any, name: str, context: Context) -> list[Any]:
    """One entry a column, None where unset, from names, column order, or one value for all."""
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
    """Each column's bandwidth, with NaN for what is to be searched."""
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
    """Each column's ranges, from (low, high) or ((low, high), (low, high)): for all, or by name."""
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
    """The bandwidth of a joint fit of all columns: α and τ stay fixed if all columns agree on them."""
    local = [template for template in templates if not template.is_global]
    shares = {}
    for key in ("alpha", "tau"):
        values = {getattr(template, key) for template in local} or {getattr(Bandwidth(), key)}
        shares[key] = values.pop() if len(values) == 1 else math.nan
    for key in SHRINKAGES:
        shares[key] = next((getattr(template, key) for template in local if getattr(template, key)), 0.0)
    return replace(read_bandwidth(sizes, problem.kernel, {}, context.placing.clock), **shares)


def with_centring(problem: Problem, context: Context, asked: Any) -> Problem:
    """The problem under `standardize`. Shrinkage implies it, so that origins do not matter."""
    possible = context.coding.intercept and 0 not in problem.constant
    if flag(asked, "standardize") and not possible:
        raise MgwrsarError("standardize centres the predictors, which needs an intercept that may vary.")
    return problem.with_options(centred=flag(asked, "standardize") or (problem.options.shrinks and possible))
