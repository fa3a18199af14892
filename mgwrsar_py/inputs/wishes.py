"""The `control` keys by which a user settles what `auto_gtwr` would otherwise find."""

import math
from typing import Any

import numpy as np

from mgwrsar_py.core.problem import Problem
from mgwrsar_py.core.wishes import Wishes
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.gp.curves import curvable_columns
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.kernels import read_length
from mgwrsar_py.inputs.named_columns import columns_named
from mgwrsar_py.inputs.scalars import as_list, choice, positive
from mgwrsar_py.weights.kernel import Axis

WISH_KEYS = ("season", "curves", "noise")


def _listed(value: Any) -> list[Any] | None:
    """None for `auto` or True, and nothing for False."""
    if isinstance(value, bool | np.bool_):
        return None if value else []
    return None if isinstance(value, str) and value == "auto" else as_list(value)


def _periods(value: Any, problem: Problem, context: Context) -> tuple[float, ...] | None:
    name = "control['season']"
    given = _listed(value)
    if given is None:
        return None
    if given and not problem.kernel.timed:
        raise MgwrsarError(f"{name} needs Z: the time, as a column name or values.")
    periods = [
        positive(read_length(item, name, Axis("gauss"), context.placing.clock), name) for item in given
    ]
    if math.inf in periods:
        raise MgwrsarError(
            f"{name} holds periods in the units of Z, which must be finite; received {value!r}."
        )
    return tuple(dict.fromkeys(periods))


def _curved(value: Any, problem: Problem, context: Context) -> tuple[int, ...] | None:
    names = _listed(value)
    if names is None:
        return None
    columns = sorted(
        {column for name in names for column in columns_named(name, context, "control['curves']")}
    )
    for column in sorted(set(columns) - set(curvable_columns(problem))):
        raise MgwrsarError(
            f"control['curves'] names {context.terms[column]!r}, which cannot curve: that takes a "
            "numeric term of one column, with at least four values."
        )
    return tuple(columns)


def read_wishes(control: dict[str, Any], problem: Problem, context: Context) -> Wishes:
    """Each key is `auto` by default."""
    clock = context.placing.clock
    return Wishes(
        dated=clock is not None and clock.kind == "dates",
        periods=_periods(control.get("season", "auto"), problem, context),
        curved=_curved(control.get("curves", "auto"), problem, context),
        equal_noise=choice(control.get("noise", "auto"), "control['noise']", ("auto", "equal")) == "equal",
    )
