"""`auto_gtwr`, and the `control` keys by which a user settles what it would otherwise find."""

from __future__ import annotations

import math
import time
from typing import Any, Literal

import numpy as np

from mgwrsar_py.api.finishing import finish, fitting_function
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.weights.kernel import Axis
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.gp.selection.automatic import PURPOSES, choose
from mgwrsar_py.gp.selection.candidates import curvable_columns
from mgwrsar_py.gp.selection.explaining import Wishes
from mgwrsar_py.inputs.argument_types import Column, Coordinates, Names, Options, TableLike
from mgwrsar_py.inputs.arguments import read_problem
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.control import UNTYPED, read_control
from mgwrsar_py.inputs.kernels import read_length
from mgwrsar_py.inputs.named_columns import columns_named
from mgwrsar_py.inputs.scalars import as_list, choice, flag, positive
from mgwrsar_py.progress import progress
from mgwrsar_py.result import Result

WISH_KEYS = ("season", "curves", "noise", "confounding")
_KEYS = (
    "site",
    "horizon",
    "distance",
    "ncore",
    "SE",
    "errors",
    "get_s",
    "verbose",
    "family",
    "power",
    "weights",
)


def _listed(value: Any) -> list[Any] | None:
    """Return the items that an option lists: None if they are to be found (`auto` or True), and none for
    False.
    """
    if isinstance(value, bool | np.bool_):
        return None if value else []
    return None if isinstance(value, str) and value == "auto" else as_list(value)


def _periods(value: Any, problem: Problem, context: Context) -> tuple[float, ...] | None:
    """Return the periods of the seasons that the user asks for, or None if they are to be found."""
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
    """Return the columns that the user asks to curve, or None if they are to be found."""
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


def _confounding(value: Any, problem: Problem) -> bool | None:
    """Return whether the user asks to adjust for confounding by place, or None if a test is to decide."""
    name = "control['confounding']"
    if isinstance(value, str):
        choice(value, name, ("auto",))
        return None
    if flag(value, name) and (not problem.has_intercept or 0 in problem.constant):
        raise MgwrsarError(f"{name} adjusts the level of each place, so it needs an intercept that may vary.")
    return bool(value)


def read_wishes(control: dict[str, Any], problem: Problem, context: Context) -> Wishes:
    """Return what `control` settles of the seasons, curves, noise and confounding.

    Each is found by default.
    """
    clock = context.placing.clock
    return Wishes(
        dated=clock is not None and clock.kind == "dates",
        periods=_periods(control.get("season", "auto"), problem, context),
        curved=_curved(control.get("curves", "auto"), problem, context),
        equal_noise=choice(control.get("noise", "auto"), "control['noise']", ("auto", "equal")) == "equal",
        confounding=_confounding(control.get("confounding", "auto"), problem),
    )


@fitting_function
def auto_gtwr(
    formula: str,
    data: TableLike,
    coords: Coordinates | None = None,
    Z: Column | None = None,
    *,
    purpose: Literal["explain", "new_sites", "forecast"] = "explain",
    fixed_vars: Names | None = None,
    control: Options | None = None,
) -> Result:
    """Fit local coefficients, choosing what varies, at which scales, and how far to shrink it.

    Each coefficient is a global centre plus some smooth random fields, its layers, in space, in time or in
    both. A slope's variation, a curve, a season or an adjustment for confounding enters only if a test at the
    5% level calls for it, and one likelihood then sets its size. The summary says what was chosen, and gives
    the error on held-out rows. Units, origins and reference levels do not matter.

    The model is that of Gelfand, Kim, Sirmans and Banerjee (2003). For the classic local regressions, see
    `MGWRSAR` and `multiscale_gwr`.

    Args:
        formula: An R formula, such as `"log(price) ~ log(area) + age"`.
        data: A pandas, GeoPandas, Polars or Arrow table. Incomplete rows are dropped, with a warning.
        coords: The names of two columns, or an n × 2 array or frame. A GeoDataFrame needs none.
        Z: The time, as a column's name or as values. Without it, the coefficients vary in space alone.
        purpose: `explain` aims at the best coefficients. `new_sites` and `forecast` aim at the best
            predictions, at other places or at later times, and are validated on such rows.
        fixed_vars: The terms whose coefficients are held constant.
        control: A dict of options. The first four are found from the data unless they are given.

            - `season`: False for none, or the periods of the seasons in the units of `Z`.
            - `curves`: False for none, or the terms whose effects are not linear.
            - `noise`: "equal" gives the noise one variance everywhere.
            - `confounding`: True or False, to adjust the slopes for a level that follows the predictors.
            - `horizon` (a sixth of the data's time): how far ahead a forecast is validated.
            - `site`: which rows are one site, and so are held out together.
            - `family`, `power`, `weights`, `errors`, `SE`, `distance`, `get_s`, `ncore`: as in `MGWRSAR`.

    Returns:
        The fitted model, with standard errors. `layers` and `validation` hold what was chosen, and why.

    Examples:
        >>> from mgwrsar_py import auto_gtwr, datasets
        >>> south = datasets.us_homicides().query("SOUTH == 1 and year == 1990")
        >>> auto_gtwr("HR ~ RD + PS + UE + DV + MA", south, ["x", "y"]).global_terms
        ['RD', 'PS', 'UE', 'DV', 'MA']
    """
    started = time.perf_counter()
    wanted = choice(purpose, "purpose", PURPOSES)
    given = read_control(control, WISH_KEYS)
    for key in control or {}:
        if key in given.keys() | {"type"} and key not in (*_KEYS, *WISH_KEYS):
            advice = "Pass the time as the argument Z." if key in ("Z", "Type", "type") else "Leave it out."
            raise MgwrsarError(f"control[{key!r}] is not available for Model 'auto_gtwr'. {advice}")
    if Z is not None:
        del given[UNTYPED]
        given |= {"Type": "GDT", "Z": Z}
    if wanted == "forecast":
        if Z is None:
            raise MgwrsarError("purpose='forecast' needs Z: the time, as a column name or values.")
        given["criterion"] = "CV_forecast"
    problem, context = read_problem(formula, data, coords, "gauss", given, fixed_vars, "auto_gtwr")
    problem = problem.with_options(criterion="AICc", centred=context.coding.intercept)
    with progress("Automatic fit"):
        problem, plan, estimate = choose(problem, wanted, read_wishes(given, problem, context))
    return finish(problem, context, plan, estimate, started)
