"""`to_r`: a `Result` as an object of mgwrsar's class."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py import Result
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inputs.control import COMPATS
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.result import record_of
from r_compat import backends, job
from r_compat.session import call_r


def _labelled(value: Any, in_r: dict[str, str]) -> Any:
    """Return a table or a Series of coefficients as its values, with R's spelling of their names."""
    if not isinstance(value, pd.DataFrame | pd.Series):
        return value
    names = value.columns if value.ndim == 2 else value.index
    return {"values": value.to_numpy(), "names": [in_r.get(name, name) for name in names]}


@hinted
def to_r(model: Result) -> Any:
    """Return the model as an rpy2 object of class `mgwrsar`, with our numbers in its slots.

    Where R has no mgwrsar, it is a named list of the same slots. A model with a setting that the
    class cannot hold is refused, since R would then predict from another model.

    Args:
        model: A fitted model.

    Returns:
        The R object.

    Examples:
        >>> from mgwrsar_py import MGWRSAR, datasets
        >>> from r_compat import to_r
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> in_r = to_r(MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5))
    """
    record = record_of(model, "model")
    problem = record.problem
    context = record.context
    size = record.problem.size
    obstacle = backends.beyond_mgwrsar(problem, context, record.plan)
    if problem.offset.any():
        obstacle = obstacle or "offset()"
    if obstacle or not job.is_native(context):
        raise MgwrsarError(
            f"An mgwrsar object cannot hold {obstacle or 'this formula'}. Export to_frame() instead."
        )
    if record.plan.descents:
        warn(
            "An mgwrsar object holds only the last level of each descent, so predictions from it will differ."
        )
    elif (
        len(problem.varying)
        and (problem.constant < problem.design.shape[1]).any()
        and not record.is_multiscale
    ):
        warn(
            "mgwrsar's predict() can pair a mixed model's coefficients wrongly, "
            "or estimate them anew. Predict here."
        )
    if problem.kernel.past:
        warn("R ignores `_past`, so its own predictions from this object will use later rows too.")
    in_r = dict(zip(context.names, context.coding.names, strict=False))
    slots = {
        name: _labelled(getattr(model, name, None), in_r)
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
    measures = ("AIC", "AICc", "BIC", "R2", "R2_adj", "loglik", "Shat", "ctime", "SSRtp", "RMSEtp", "AICctp")
    slots |= {name: getattr(model, name, None) for name in measures}
    slots |= {
        name: getattr(model, name).to_numpy()
        for name in ("Y", "fit", "residuals", "TS", "Z")
        if hasattr(model, name)
    }
    regressors = record.frame(problem.regressors)
    slots |= {
        "XV": _labelled(regressors.iloc[:, record.local_columns], in_r)
        if len(record.local_columns)
        else None,
        "XC": _labelled(regressors.iloc[:, problem.constant], in_r) if len(problem.constant) else None,
        "H": _labelled(getattr(model, "H", None), in_r) if problem.kernel.space else None,
        "Ht": _labelled(getattr(model, "Ht", None), in_r) if len(record.local_columns) else None,
        "coords": problem.places[:, :2],
        "adaptive": np.array(model.adaptive),
        "alpha": record.plan.bandwidth.alpha,
        "NN": float(min(problem.kernel.neighbours or size, size)),
        "TP": model.TP + 1.0,
        "isolated_idx": model.isolated_idx + 1.0,
        "fixed_vars": [context.coding.names[k] for k in problem.constant if k < problem.design.shape[1]]
        or None,
        "Method": "B2SLS" if problem.options.best_instruments else "2SLS",
        "isgcv": problem.options.leave_out,
        "ncore": 1.0,
    }
    if record.is_multiscale:
        slots |= {"V": np.inf, "Vt": np.inf}
    quirks = problem.options.quirks
    marks = {
        "compat": COMPATS[quirks.window_errors] if quirks.sees_future else "",
        "family": problem.options.family,
    }
    return call_r(
        "build_model",
        job.describe(problem, context, record.plan, record.estimate),
        slots,
        marks,
        convert=False,
    )
