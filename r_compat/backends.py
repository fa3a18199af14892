"""Choose which code in R refits a model, and run it.

The backend `mgwrsar` is the user's installed package. The backend `base` is our own dense code in base R,
which can refit every model, and needs no package.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mgwrsar_py.arrays import require_room
from mgwrsar_py.core.estimate import Estimate, Inference
from mgwrsar_py.core.problem import Plan, Problem, Quirks
from mgwrsar_py.errors import MgwrsarError, MissingExtraError
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.kernels import parse_kernel_name
from mgwrsar_py.inputs.scalars import choice
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.fitting import is_reweighted
from r_compat.session import call_r, versions

# mgwrsar builds its own spline bases for this one.
_NOT_REFITTED = ("GWR_gamboost_linearized",)


def beyond_mgwrsar(problem: Problem, context: Context, plan: Plan) -> str:
    """Return the name of a feature of the fit that mgwrsar does not have, or an empty string if it has them
    all.
    """
    kernel = problem.kernel
    options = problem.options
    time = problem.kernel.time
    sizes = [getattr(plan.bandwidth, name) for name, axis in kernel.axes.items() if axis.adaptive]
    is_local = len(problem.varying) > 0
    has_other_family = options.family in ("quasipoisson", "negbin", "gamma", "tweedie")
    has_odd_time_kernel = time and time.adaptive and ("_" in context.kernels[-1] or not kernel.space)
    rows_in_reach = min(problem.size, kernel.neighbours or math.inf)
    is_too_wide = not spec_of(options).by_term and any(size + 2 > rows_in_reach for size in sizes)
    is_least_squares = options.family == "gaussian" and problem.lag is None

    features = {
        "STWR": plan.stages is not None,
        "the layers of auto_gtwr": spec_of(options).scales == "layers",
        "shrink": options.shrinks,
        "weights": problem.weights is not None,
        "effects": options.effects,
        "robust weights": options.robust,
        f"family {options.family!r} here": has_other_family or is_reweighted(problem),
        "the non-iterative estimator": plan.pilot is not None,
        "the exponential kernel": any(axis.profile == "exponential" for axis in kernel.axes.values()),
        "the tau distance": kernel.joint,
        "great-circle distance": kernel.greatcircle,
        "mix='raw'": kernel.raw_mix and plan.bandwidth.alpha < 1,
        "a local linear fit": options.degree,
        "standardize": options.centred,
        "this adaptive time kernel": is_local and has_odd_time_kernel,
        "an adaptive H beyond the rows in reach": is_local and is_too_wide,
        "an offset in a GLM or a lag model": problem.offset.any() and not is_least_squares,
    }
    return next((feature for feature, used in features.items() if used), "")


def require_mgwrsar(alternative: str) -> None:
    """Raise an error that says how to install mgwrsar, unless R has it. `alternative` ends that message."""
    if "mgwrsar" not in versions():
        raise MissingExtraError(f"R has no mgwrsar. Run install.packages('mgwrsar') there{alternative}.")


def _beyond_multiscale(problem: Problem, context: Context, plan: Plan) -> str:
    """Return the name of a feature of a multiscale fit that mgwrsar does not have, or an empty string."""
    model = problem.options.model
    is_only_spatial_in_r = model in ("multiscale_gwr", "atds_mgwr")
    has_intercept_and_slope = problem.has_intercept and problem.design.shape[1] > 1
    features = {
        "Model 'atds_gwr'": model == "atds_gwr",
        f"Model {model!r} with time": context.kind == "T" or (context.kind == "GDT" and is_only_spatial_in_r),
        "constant terms in a multiscale model": len(problem.constant),
        "a multiscale model without an intercept and a slope": not has_intercept_and_slope,
        "an alpha for each term": len({size.alpha for size in plan.bandwidths if not size.is_global}) > 1,
    }
    return next((feature for feature, used in features.items() if used), "")


def choose_backend(wanted: Any, problem: Problem, context: Context, plan: Plan) -> str:
    """Return the backend that will refit the model.

    For `auto` it is mgwrsar where that is installed and able.
    """
    wanted = choice(wanted, "backend", ("auto", "mgwrsar", "base"))
    installed = "mgwrsar" in versions()
    model = problem.options.model
    obstacle = beyond_mgwrsar(problem, context, plan)
    if model in _NOT_REFITTED:
        obstacle = f"Model {model!r} at given settings"
    elif spec_of(problem.options).by_term:
        obstacle = obstacle or _beyond_multiscale(problem, context, plan)
    elif problem.target_rows is not None and (len(problem.constant) or len(problem.varying) == 1):
        obstacle = "target points in a mixed or one-column model"
    elif problem.target_rows is not None and context.kind == "GDT" and set(context.kernels) != {"gauss"}:
        obstacle = "target points in space and time under these kernels"
    elif context.kind == "T" and len(problem.constant) and len(problem.varying):
        obstacle = "constant terms with Type 'T'"
    if wanted == "mgwrsar":
        require_mgwrsar(", or use backend='base'")
    if wanted == "mgwrsar" and obstacle:
        raise MgwrsarError(f"mgwrsar cannot refit {obstacle}. Use backend='base'.")
    return "mgwrsar" if wanted != "base" and installed and not obstacle else "base"


def run(backend: str, problem: Problem, job: dict[str, Any]) -> dict[str, Any]:
    """Fit the job in R with that backend, and return its numbers.

    A job that would need too much memory is refused.
    """

    dense = (
        problem.options.shrinks
        or backend == "mgwrsar"
        or job["estimator"] != "mixed"
        or job["W"]
        or job["TP"] is not None
    )
    copies = 3 * problem.design.shape[1] ** 2 if job["estimator"] == "multiscale" else 4
    require_room(
        f"R's n × n matrices for {problem.size:,} rows",
        copies * problem.size**2 if dense else 0,
        "Compare on a subset.",
    )
    return call_r(f"run_{backend}", job)


def with_quirks(problem: Problem, context: Context, quirks: Quirks) -> Problem:
    """Return the problem with those faults of mgwrsar copied, as `control["compat"]` would pose it."""
    past = problem.kernel.timed and parse_kernel_name(context.kernels[-1])[1] and not quirks.sees_future
    return replace(problem, kernel=replace(problem.kernel, past=past)).with_options(quirks=quirks)


def as_estimate(numbers: dict[str, Any], problem: Problem) -> Estimate:
    """Return R's numbers as an estimate. Whatever R did not compute is NaN."""
    size = problem.size
    trace = math.nan if problem.options.leave_out else float(numbers.get("tS", [math.nan])[0])
    errors = numbers.get("errors") if problem.options.errors else None
    inference = Inference(trace, numbers.get("TS", np.full(size, math.nan)), errors, numbers.get("Shat"))
    flags = (numbers.get("isolated", np.zeros(size, bool)), np.zeros(numbers["beta"].shape, bool))
    return Estimate(
        np.arange(size),
        numbers["beta"],
        numbers["fit"],
        inference,
        *flags,
        robust_weights=numbers.get("robust_weights"),
    )
