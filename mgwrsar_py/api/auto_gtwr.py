"""`auto_gtwr`: one call, with nothing to guess."""

from __future__ import annotations

import time
from typing import Literal

from mgwrsar_py.api.finishing import finish
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError, noting_warnings
from mgwrsar_py.inputs.argument_types import Column, Coordinates, Names, Options, TableLike
from mgwrsar_py.inputs.arguments import read_problem
from mgwrsar_py.inputs.calls import remembered
from mgwrsar_py.inputs.control import UNTYPED, read_control
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.scalars import choice
from mgwrsar_py.inputs.wishes import WISH_KEYS, read_wishes
from mgwrsar_py.progress import progress
from mgwrsar_py.results.result import Result
from mgwrsar_py.selection.automatic import PURPOSES, choose

_KEYS = ("site", "horizon", "distance", "ncore", "SE", "errors", "get_s", "verbose", "family", "weights")


@hinted
@noting_warnings()
@serial_blas()
@remembered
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

    Each coefficient is a global centre plus up to five kernel layers, in space, in time and in both. One
    likelihood weighs them against curves and seasons, under noise that may be unequal, and keeps what the
    data support. The summary says what was chosen, and the error on held-out rows beside that of OLS
    and of a plain GTWR. Units, origins and reference levels do not matter.

    Args:
        formula: An R formula, such as `"log(price) ~ log(area) + age"`.
        data: A pandas, GeoPandas, Polars or Arrow table.
        coords: Two column names, or an n × 2 array or frame; nothing for a GeoDataFrame.
        Z: The time, as a column name or values. Without it, coefficients vary in space alone.
        purpose: `explain` for the best coefficients; `new_sites` or `forecast` for the best
            predictions at other places or at later times.
        fixed_vars: The terms to hold constant.
        control: `season`: False, or the periods, in the units of `Z`. `curves`: False, or the terms that
            curve. `noise`: `equal`. All three are found from the data by default.
            `horizon`, how far ahead a forecast is validated (a sixth of the data's time);
            `site`, which rows are held out together; and `family`, `weights`,
            `errors`, `distance`, `get_s` and `ncore` as in `MGWRSAR`.

    Returns:
        The fitted model, with standard errors. `layers` and `validation` hold what was chosen, and why.

    Examples:
        >>> from mgwrsar_py import auto_gtwr, datasets
        >>> south = datasets.us_homicides().query("SOUTH == 1 and year == 1990")
        >>> auto_gtwr("HR ~ RD + PS + UE + DV + MA", south, ["x", "y"]).global_terms
        ['RD', 'UE', 'DV', 'MA']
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
