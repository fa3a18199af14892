"""Which R does the fitting, and its numbers under our field names."""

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
    """What in the fit mgwrsar cannot be told, if anything."""
    kernel = problem.kernel
    options = problem.options
    time = problem.kernel.time
    sizes = [getattr(plan.bandwidth, name) for name, axis in kernel.axes.items() if axis.adaptive]
    features = {
        "STWR": plan.stages is not None,
        "the layers of auto_gtwr": spec_of(options).scales == "layers",
        "shrink": options.shrinks,
        "weights": problem.weights is not None,
        "effects": options.effects,
        "robust weights": options.robust,
        f"family {options.family!r} here": options.family in ("quasipoisson", "negbin", "gamma", "tweedie")
        or is_reweighted(problem),
        "the non-iterative estimator": plan.pilot is not None,
        "the exponential kernel": any(axis.profile == "exponential" for axis in kernel.axes.values()),
        "the tau distance": kernel.joint,
        "great-circle distance": kernel.greatcircle,
        "mix='raw'": kernel.raw_mix and plan.bandwidth.alpha < 1,
        "a local linear fit": options.degree,
        "standardize": options.centred,
        "this adaptive time kernel": len(problem.varying)
        and time
        and time.adaptive
        and ("_" in context.kernels[-1] or not kernel.space),
        "an adaptive H beyond the rows in reach": not spec_of(options).by_term
        and len(problem.varying)
        and any(size + 2 > min(problem.size, kernel.neighbours or math.inf) for size in sizes),
        "an offset in a GLM or a lag model": problem.offset.any()
        and (options.family != "gaussian" or problem.lag is not None),
    }
    return next((feature for feature, used in features.items() if used), "")


def require_mgwrsar(alternative: str) -> None:
    """Say how to get the package, unless R has it."""
    if "mgwrsar" not in versions():
        raise MissingExtraError(f"R has no mgwrsar. Run install.packages('mgwrsar') there{alternative}.")


def _beyond_multiscale(problem: Problem, context: Context, plan: Plan) -> str:
    """What in a multiscale fit mgwrsar cannot be told, if anything."""
    model = problem.options.model
    features = {
        "Model 'atds_gwr'": model == "atds_gwr",
        f"Model {model!r} with time": context.kind == "T"
        or (context.kind == "GDT" and model in ("multiscale_gwr", "atds_mgwr")),
        "constant terms in a multiscale model": len(problem.constant),
        "a multiscale model without an intercept and a slope": not problem.has_intercept
        or problem.design.shape[1] < 2,
        "an alpha for each term": len({size.alpha for size in plan.bandwidths if not size.is_global}) > 1,
    }
    return next((feature for feature, used in features.items() if used), "")


def choose_backend(wanted: Any, problem: Problem, context: Context, plan: Plan) -> str:
    """`auto` is mgwrsar where it is installed and can fit the model, and otherwise base."""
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
    """R's numbers. Those of length one come as floats."""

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
    """The problem as `compat` would pose it, if it stood for those ways of mgwrsar."""
    past = problem.kernel.timed and parse_kernel_name(context.kernels[-1])[1] and not quirks.sees_future
    return replace(problem, kernel=replace(problem.kernel, past=past)).with_options(quirks=quirks)


def as_estimate(numbers: dict[str, Any], problem: Problem) -> Estimate:
    """R's numbers as an estimate. What R did not compute is NaN."""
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
