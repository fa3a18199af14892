"""`fit_in_r`: R's numbers for a call of `MGWRSAR`."""

import time
from dataclasses import replace
from typing import Any

from mgwrsar_py import Result
from mgwrsar_py.api.mgwrsar import read_call
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.models import fitting
from mgwrsar_py.models.problem import Plan
from mgwrsar_py.results.record import Record
from mgwrsar_py.selection.search import search
from r_compat import backends, faults, job
from r_compat.differences import fit_differences


def fit_in_r(
    formula: str,
    data: Any,
    coords: Any = None,
    kernels: Any = "gauss",
    H: Any = None,
    control: dict[str, Any] | None = None,
    *,
    fixed_vars: Any = None,
    Model: str = "GWR",
    backend: str = "auto",
) -> Result:
    """Fit in R with the arguments of `MGWRSAR`, and return R's numbers as a `Result`.

    An `H` that is left out is searched here. mgwrsar's known faults come with its numbers, and
    each one that the call meets gives a warning.
    """
    started = time.perf_counter()
    problem, context, bandwidth = read_call(formula, data, coords, kernels, H, control, fixed_vars, Model)
    plan = Plan((search(problem, bandwidth, {}).bandwidth if bandwidth.is_open else bandwidth,))
    backend = backends.choose_backend(backend, problem, context, plan)
    if problem.options.hat_matrix:
        raise MgwrsarError("fit_in_r does not bring back the hat matrix. Leave control['get_s'] out.")
    ours = Record(problem, context, plan, fitting.fit(problem, plan))
    if backend == "mgwrsar":
        ours = faults.refitted(ours, faults.quirks_of_mgwrsar(fit_differences(ours), problem.options.quirks))
        problem = ours.problem
        for case in fit_differences(ours):
            if faults.way_of_mgwrsar(case) != "":
                warn(f"These are mgwrsar's numbers, with its case {case.id}: {case.meaning}")
    estimate = backends.as_estimate(
        backends.run(backend, problem, job.describe(problem, context, plan, ours.estimate)), problem
    )
    estimate = replace(estimate, theta=ours.estimate.theta, leniency=ours.estimate.leniency)
    return Result(Record(problem.detached(), context, plan, estimate, time.perf_counter() - started))
