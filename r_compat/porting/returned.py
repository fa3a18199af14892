"""The numbers that a call returned in R, and the same numbers of ours, under one set of names."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py import Result
from r_compat.porting.running import RCall

_SCALARS = ("tS", "edf", "SSR", "RMSE", "CV", "AIC", "AICc", "BIC", "R2")
_LARGEST_JITTER = 1e-6  # of the largest coordinate: a longer move is not a jitter


def our_numbers(value: Any, wanted: dict[str, Any]) -> dict[str, Any]:
    """Return the wanted fields of a model, a prediction or a test. One that it lacks is NaN."""
    if isinstance(value, Result):
        return {name: getattr(value, name, math.nan) for name in wanted}
    if hasattr(value, "Y_predicted") or isinstance(value, pd.Series):
        return {"predicted": getattr(value, "Y_predicted", value)}
    return {"T": value["T"]}


def number_named(value: Any, name: str) -> Any:
    """Return the numbers of that name in what a call of ours returned.

    The tests that `port` writes call this.
    """
    if name == "T":
        return value["T"]
    if name == "predicted":
        return value["fit"] if isinstance(value, pd.DataFrame) else getattr(value, "Y_predicted", value)
    if name == "coefficients":
        return getattr(value, "params", value)
    if name == "upr":
        return value["upr"]
    model = getattr(value, "best_model", value)
    if name == "local_R2":
        return model.local_diagnostics()["local_R2"]
    if name == "squared_errors":  # the score of a search by cross-validation
        return ((model.weights * model.residuals) ** 2).sum()
    if name == "exact_AICc":  # that of a mixed model, from the trace of its whole hat matrix
        return replace(model._record.criteria, trace=model.tS_exact).value("AICc")
    if name == "full_AICc":  # that of a GLM, from its likelihood where the convention takes its deviance
        return model.AICc - model.deviance - 2 * model.loglik
    return getattr(model, name)


def _column_order(theirs: Any, ours: Any) -> list[int] | slice:
    """Return the position among R's columns of each of ours, or leave the order alone if the names differ."""
    labels = [
        str(label).replace("(Intercept)", "Intercept").replace("`", "")
        for label in getattr(theirs, "keys", list)()
    ]
    names = list(ours.keys())
    return [labels.index(name) for name in names] if set(labels) == set(names) else slice(None)


def r_numbers(call: RCall, ours: Any) -> dict[str, Any]:
    """Return R's numbers, with columns in our order.

    What R left undefined is left out. So are the criteria of a multiscale fit, whose object in R holds those
    of its last step, or traces that do not follow the steps that it kept.
    """
    if not isinstance(ours, Result):
        return {"T" if "bootstrap" in call.function else "predicted": np.asarray(call.fields["value"])}
    is_multiscale = ours._record.is_multiscale
    found = {
        name: np.ravel(call.fields[name])
        for name in (("fit", "RMSE") if is_multiscale else ("fit", *_SCALARS))
        if np.isfinite(call.fields.get(name, np.nan)).any(axis=None)
    }
    for estimates, errors in (("Betav", "sev"), ("Betac", "se")):
        if estimates not in call.fields or (is_multiscale and estimates == "Betac"):
            continue
        theirs = call.fields[estimates]
        order = _column_order(theirs, getattr(ours, estimates, pd.Series()))
        for name in (estimates, errors) if ours._record.has_errors and not is_multiscale else (estimates,):
            if np.shape(call.fields.get(name, ())) == np.shape(theirs):
                found[name] = np.asarray(call.fields[name], float)[..., order]
    return found


def _if_jittered(given: Any, used: Any) -> list[Any] | None:
    """Return the last rows of the places that R `used`, if they are the `given` ones, slightly moved."""
    if given is None or used is None:
        return None
    given = np.asarray(given, float)
    used = np.asarray(used, float)[-len(given) :]
    if given.shape != used.shape:
        return None
    largest_move = np.abs(used - given).max()
    return used.tolist() if 0 < largest_move <= _LARGEST_JITTER * np.abs(given).max() else None


def jittered_places(call: RCall) -> dict[str, Any]:
    """Return the arguments in which R moved repeated places apart, each with the values that it used."""
    given = {key: call.arguments.get(key) for key in ("coords", "newdata_coords")}
    moved = {key: _if_jittered(value, call.fields.get("coords")) for key, value in given.items()}
    moved["Z"] = _if_jittered(call.arguments.get("control", {}).get("Z"), call.fields.get("Z"))
    return {key: value for key, value in moved.items() if value is not None}
