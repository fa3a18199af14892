"""`fit_in_r`: R's numbers for a call of `MGWRSAR`."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Literal

from mgwrsar_py import Result
from mgwrsar_py.api.mgwrsar import read_call
from mgwrsar_py.core.problem import Plan
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inputs.argument_types import Coordinates, Lengths, ModelName, Names, Options, TableLike
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.models import fitting
from mgwrsar_py.record import Record
from mgwrsar_py.search.single_scale import search
from r_compat import backends, faults, job
from r_compat.differences import fit_differences


@hinted
def fit_in_r(
    formula: str,
    data: TableLike,
    coords: Coordinates | None = None,
    kernels: Names = "gauss",
    H: Lengths | None = None,
    control: Options | None = None,
    *,
    fixed_vars: Names | None = None,
    Model: ModelName = "GWR",
    backend: Literal["auto", "mgwrsar", "base"] = "auto",
) -> Result:
    """Fit in R with the arguments of `MGWRSAR`, and return R's numbers as a `Result`.

    An `H` that is left out is searched here. mgwrsar's known faults come with its numbers, and
    each one that the call meets gives a warning.

    Args:
        formula: The model in R's notation, such as `"price ~ area + age"`.
        data: The table that holds the formula's variables.
        coords: The two columns of coordinates, or an array of them.
        kernels: The kernel in space, or one for space and one for time.
        H: The bandwidth of each kernel.
        control: The options that `MGWRSAR` lists, except `get_s`.
        fixed_vars: The terms whose coefficients are the same everywhere.
        Model: One of the models that `MGWRSAR` lists.
        backend: `"mgwrsar"` fits with that package, and `"base"` with our own dense code in base R.
            `"auto"` takes mgwrsar where it is installed and can fit the model.

    Returns:
        R's numbers, as a model to summarise, plot and predict from.

    Examples:
        >>> from mgwrsar_py import datasets
        >>> from r_compat import fit_in_r
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> fit_in_r("HR ~ RD", texas, ["x", "y"], H=2e5, backend="base").Betav.shape
        (254, 2)
    """
    started = time.perf_counter()
    problem, context, bandwidth = read_call(formula, data, coords, kernels, H, control, fixed_vars, Model)
    plan = Plan((search(problem, bandwidth, {}).bandwidth if bandwidth.is_open else bandwidth,))
    chosen = backends.choose_backend(backend, problem, context, plan)
    if problem.options.hat_matrix:
        raise MgwrsarError("fit_in_r does not bring back the hat matrix. Leave control['get_s'] out.")
    ours = Record(problem, context, plan, fitting.fit(problem, plan))
    if chosen == "mgwrsar":
        ours = faults.refitted(ours, faults.quirks_of_mgwrsar(fit_differences(ours), problem.options.quirks))
        problem = ours.problem
        for case in fit_differences(ours):
            if faults.way_of_mgwrsar(case) != "":
                warn(f"These are mgwrsar's numbers, with its case {case.id}: {case.meaning}")
    estimate = backends.as_estimate(
        backends.run(chosen, problem, job.describe(problem, context, plan, ours.estimate)), problem
    )
    estimate = replace(estimate, theta=ours.estimate.theta, scale_factor=ours.estimate.scale_factor)
    return Result(Record(problem.detached(), context, plan, estimate, time.perf_counter() - started))
