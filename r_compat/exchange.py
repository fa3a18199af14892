"""Models that cross between R and Python."""

import os
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py import Result
from mgwrsar_py.api.mgwrsar import read_call
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inputs.arguments import read_problem
from mgwrsar_py.inputs.by_term import read_templates
from mgwrsar_py.inputs.control import COMPAT, read_control
from mgwrsar_py.inputs.kernels import read_bandwidth
from mgwrsar_py.inputs.scalars import choice
from mgwrsar_py.models import fitting
from mgwrsar_py.models.catalogue import MODELS, OPTIONAL_KEYS, ModelSpec, fitted_by
from mgwrsar_py.models.families import mean_of
from mgwrsar_py.models.problem import Plan
from mgwrsar_py.results.record import Record
from mgwrsar_py.results.result import record_of
from mgwrsar_py.selection.search import search
from mgwrsar_py.weights.kernel import Bandwidth
from r_compat import backends, job
from r_compat.differences import fit_differences
from r_compat.session import call_r, is_r_object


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
    if backend == "mgwrsar":
        problem = backends.in_compat_mode(problem)
    ours = fitting.fit(problem, plan)
    for case in fit_differences(Record(problem, context, plan, ours)) if backend == "mgwrsar" else ():
        warn(f"These are mgwrsar's numbers, with its case {case.id}: {case.meaning}")
    estimate = backends.as_estimate(
        backends.run(backend, problem, job.describe(problem, context, plan, ours)), problem
    )
    estimate = replace(estimate, theta=ours.theta, leniency=ours.leniency)
    return Result(Record(problem.detached(), context, plan, estimate, time.perf_counter() - started))


def _family(found: dict[str, Any]) -> str:
    """mgwrsar does not keep the family, but the fitted values show the link."""
    link = (found["X"] * found["beta"]).sum(axis=1)
    for family in ("gaussian", "binomial"):
        if np.allclose(mean_of(family, link), found["fit"]):
            return family
    warn("mgwrsar fitted this Poisson model by least squares, so its coefficients are wrong. Refit it here.")
    return "poisson"


def _control(found: dict[str, Any], spec: ModelSpec) -> dict[str, Any]:
    size, kind = len(found["Y"]), found.get("Type", [""])[0] or "GD"
    control = {"Type": kind, "compat": COMPAT, "Z": found.get("Z"), "isgcv": found.get("isgcv")}
    if spec.is_local:
        axes = 2 if kind == "GDT" else 1
        control |= {"adaptive": found["adaptive"][:axes], "alpha": found.get("alpha") if axes == 2 else None}
        # R shortens NN to H + 2 by itself for an adaptive kernel that ends.
        shortened = axes == 1 and found["adaptive"][0] and found["kernels"][0] != "gauss"
        control["NN"] = None if shortened or found.get("NN", [size])[0] >= size else found["NN"]
        control["TP"] = found["TP"] - 1 if 0 < len(found.get("TP", ())) < size else None
    if "W" in found:
        from scipy.sparse import csr_array

        control["W"] = csr_array((found["W"]["x"], (found["W"]["i"], found["W"]["j"])), (size, size))
        control["Method"] = found.get("Method") if "Method" in spec.owns else None
    extras = {
        "SE": "errors" in found and "SE" in spec.takes,
        "get_s": "Shat" in found and not spec.gaussian_form,
    }
    control = {key: value for key, value in control.items() if key in spec.takes or key not in OPTIONAL_KEYS}
    return read_control(control | extras | {"family": _family(found) if spec.gaussian_form else None})


def from_r(model: Any) -> Result:
    """A model that mgwrsar fitted, as a `Result` to summarise, plot and predict from.

    `model` is an rpy2 object or the path of an `.rds` file; mgwrsar need not be installed. The
    coefficients, errors, fitted values and tS are R's. R reads the file, so it must be one that
    you trust.
    """
    if not isinstance(model, str | os.PathLike) and not is_r_object(model):
        raise MgwrsarError(
            f"from_r takes an R object or the path of an .rds file; received {type(model).__name__}."
        )
    if isinstance(model, str | os.PathLike) and not os.path.isfile(model := os.path.abspath(model)):
        raise MgwrsarError(f"There is no file {model!r}.")
    found = call_r("describe_model", model)
    name = choice(found["Model"], "Model", fitted_by("MGWRSAR", "multiscale_gwr", "TDS_MGWR"))
    spec = MODELS[name]
    labels = np.asarray(found["row_names"])
    data = pd.DataFrame(found["data"], labels - 1 if labels.dtype.kind == "i" else labels)
    control, coords = _control(found, spec), found["coords"] if found["coords"].shape[1:] == (2,) else None
    if control["Type"] == "T" and coords is not None and not coords.any():
        coords = None
    kernels = found["kernels"] if spec.is_local else None
    fixed = found.get("fixed_vars") if spec.takes_fixed_vars else None
    problem, context = read_problem(found["formula"][0], data, coords, kernels, control, fixed, name)
    if problem.design.shape != found["X"].shape or not np.allclose(problem.design, found["X"]):
        raise MgwrsarError(
            "The R model's design is not what its formula gives on its data, so it cannot predict here."
        )
    if spec.by_term:
        sizes = (
            np.nan_to_num(found[key], nan=np.inf, posinf=np.inf) if key in found else None
            for key in ("H", "Ht")
        )
        plan = Plan(read_templates(problem, context, control, *sizes))
    else:
        sizes_given = [*found.get("H", ()), *found.get("Ht", ())][-len(problem.kernel.axes) :]
        plan = Plan(
            (
                read_bandwidth(sizes_given, problem.kernel, control, None)
                if len(problem.varying)
                else Bandwidth(),
            )
        )
    problem = replace(problem, response=found["Y"])
    return Result(Record(problem, context, plan, backends.as_estimate(found, problem)))


def _labelled(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series):
        return {"values": value.to_numpy(), "names": list(value.columns if value.ndim == 2 else value.index)}
    return value


def to_r(model: Result) -> Any:
    """The model as an rpy2 object of class `mgwrsar`, with our numbers in its slots.

    Where R has no mgwrsar, it is a named list of the same slots. A model with a setting that the
    class cannot hold is refused, since R would then predict from another model.
    """
    record = record_of(model, "model")
    problem, context, size = record.problem, record.context, record.problem.size
    obstacle = backends.beyond_mgwrsar(problem, context, record.plan)
    if problem.offset.any():
        obstacle = obstacle or "offset()"
    if obstacle or not job.is_native(context):
        raise MgwrsarError(
            f"An mgwrsar object cannot hold {obstacle or 'this formula'}. Export to_frame() instead."
        )
    if problem.kernel.past:
        warn("R ignores `_past`, so its own predictions from this object will use later rows too.")
    slots = {
        name: _labelled(getattr(model, name, None))
        for name in (
            "Betav",
            "Betac",
            *(("sev", "se") if record.has_errors else ()),
            "X",
            "Model",
            "Type",
            "kernels",
            "tS",
            "edf",
            "SSR",
            "RMSE",
            "CV",
        )
    }
    slots |= {
        name: getattr(model, name, None)
        for name in ("AIC", "AICc", "BIC", "R2", "R2_adj", "loglik", "Shat", "ctime")
    }
    slots |= {
        name: getattr(model, name).to_numpy()
        for name in ("Y", "fit", "residuals", "TS", "Z")
        if hasattr(model, name)
    }
    regressors = record.frame(problem.regressors)
    slots |= {
        "XV": _labelled(regressors.iloc[:, record.local_columns]) if len(record.local_columns) else None,
        "XC": _labelled(regressors.iloc[:, problem.constant]) if len(problem.constant) else None,
        "H": _labelled(getattr(model, "H", None)) if problem.kernel.space else None,
        "Ht": _labelled(getattr(model, "Ht", None)) if len(record.local_columns) else None,
        "coords": problem.places[:, :2],
        "adaptive": np.array(model.adaptive),
        "alpha": record.plan.bandwidth.alpha,
        "NN": float(min(problem.kernel.neighbours or size, size)),
        "TP": model.TP + 1.0,
        "isolated_idx": model.isolated_idx + 1.0,
        "fixed_vars": record.names(problem.constant[problem.constant < problem.design.shape[1]]) or None,
        "Method": "B2SLS" if problem.options.best_instruments else "2SLS",
        "isgcv": problem.options.leave_out,
        "ncore": 1.0,
    }
    if record.is_multiscale:
        slots |= {"V": np.inf, "Vt": np.inf}
    return call_r(
        "build_model", job.describe(problem, context, record.plan, record.estimate), slots, convert=False
    )
