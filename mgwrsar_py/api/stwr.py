"""`STWR`: spatiotemporal weighted regression."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from mgwrsar_py.api.finishing import finish, fitting_function
from mgwrsar_py.core.problem import Plan, Problem, Stages
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inputs.argument_types import Coordinates, Options, TableLike
from mgwrsar_py.inputs.arguments import read_problem
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.control import read_control
from mgwrsar_py.inputs.kernels import read_bandwidth
from mgwrsar_py.inputs.scalars import choice, count, number
from mgwrsar_py.inputs.times import read_times
from mgwrsar_py.models import fitting
from mgwrsar_py.progress import progress
from mgwrsar_py.result import Result
from mgwrsar_py.search.stage_search import search_stages


def _stage(problem: Problem, context: Context, wanted: Any) -> tuple[float, int]:
    """Return the time of the stage to fit, which is by default the latest, and the number of
    stages up to it.
    """
    times, sizes = np.unique(problem.places[:, 2], return_counts=True)
    position = len(times) - 1
    if wanted is not None:
        matches = np.flatnonzero(
            times == read_times(pd.Series([wanted]), "control['stage']", context.placing.clock)[0]
        )
        if not len(matches):
            raise MgwrsarError(f"control['stage'] must be one of the times in Z; received {wanted!r}.")
        position = matches[0]
    if sizes[position] <= problem.design.shape[1] + 1:
        raise MgwrsarError(
            f"STWR needs time in stages, but Z has {len(times)} distinct values and the stage to fit has "
            f"only {sizes[position]} rows. Bin the time, as with "
            "dates.dt.to_period('M') or np.floor(t / width)."
        )
    return float(times[position]), int(position) + 1


def _setting(control: dict[str, Any], key: str, low: float, high: float) -> float:
    """Return a number that `control` gives, or NaN if it is left to the search."""
    value = control.get(key, "auto")
    if isinstance(value, str) and value == "auto":
        return math.nan
    return number(value, f"control[{key!r}]", low, high)


@fitting_function
def STWR(
    formula: str,
    data: TableLike,
    coords: Coordinates | None = None,
    kernels: Literal["bisq", "gauss"] = "bisq",
    H: float | None = None,
    control: Options | None = None,
) -> Result:
    """Fit one stage of the data, borrowing from earlier stages by how fast values changed.

    Each of `H`, `alpha`, `theta` and `stages` that is left out is searched, by leave-one-out `CV`
    unless `control["criterion"]` says otherwise. The result is labelled by the stage's rows.

    The model is that of Que, Ma, Ma and Chen (2020). To fit all times at once, use `MGWRSAR` with Type
    `GDT`.

    Args:
        formula: An R formula, such as `"log(price) ~ log(area) + age"`.
        data: A pandas, GeoPandas, Polars or Arrow table. Incomplete rows are dropped, with a warning.
        coords: The names of two columns, or an n × 2 array or frame. A GeoDataFrame needs none.
        kernels: `bisq` or `gauss`.
        H: The bandwidth b₀ in the fitted stage: the rank of a neighbour, or a distance if it is not adaptive.
        control: A dict of options:

            - `Z`: the time. Each of its distinct values is a stage.
            - `stage` (the latest): the stage to fit.
            - `stages`: how many stages are used, the fitted one among them.
            - `alpha`: the share of the weight that comes from how fast the response changed.
            - `theta`: the angle, in radians, by which the bandwidth narrows into the past.
            - `adaptive` (True), `distance`, `SE`, `isgcv`, `criterion`, `ncore`: as in `MGWRSAR`.

    Returns:
        The fitted model of that stage, which also has `stages`, `alpha` and `theta`.

    Examples:
        >>> from mgwrsar_py import STWR, datasets
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas'")
        >>> control = {"Z": "year", "stages": 2, "alpha": 0.1, "theta": 0}
        >>> STWR("HR ~ RD", texas, ["x", "y"], H=60, control=control).Betav.median().round(1).to_dict()
        {'Intercept': 7.9, 'RD': 1.3}
    """
    started = time.perf_counter()
    control = read_control(control, ("stages", "stage", "theta"))
    if "Z" not in control or control["Type"] == "T":
        raise MgwrsarError(
            "STWR needs coords and control['Z'], the time whose distinct values are the stages."
        )
    control = {"criterion": "CV"} | control | {"Type": "GD"}
    problem, context = read_problem(
        formula, data, coords, choice(kernels, "STWR kernel", ("bisq", "gauss")), control, None, "STWR"
    )
    moment, available = _stage(problem, context, control.get("stage"))
    bandwidth = replace(read_bandwidth(H, problem.kernel, {}, None), alpha=_setting(control, "alpha", 0, 1))
    theta = _setting(control, "theta", -1.570796, 1.570796)
    used = _setting(control, "stages", 1, available)
    counts = range(1, available + 1)  # the numbers of stages to try
    if not math.isnan(used):
        counts = range(count(used, "control['stages']"), int(used) + 1)
    if bandwidth.alpha == 1 and counts[-1] == 1:
        raise MgwrsarError(
            "With alpha = 1 only earlier stages have weight, so STWR needs at least two stages."
        )
    plan = Plan((bandwidth,), stages=Stages(moment, counts[0], theta))
    with progress("STWR"):
        if bandwidth.is_open or math.isnan(theta) or len(counts) > 1:
            plan = search_stages(problem, bandwidth, moment, counts, theta)
        return finish(problem, context, plan, fitting.fit(problem, plan), started)
