"""The numbers that a call to GWmodel or spgwr returned, under the names of `returned.number_named`."""

from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py import Result
from mgwrsar_py.arrays import Floats
from r_compat.porting.packages.arguments import Arguments
from r_compat.porting.translating import Step

Numbers = dict[str, Floats]
_LEVEL = 0.95  # of the interval that `predict` gives by default


def _coefficients(table: pd.DataFrame, given: Arguments, model: Result) -> Floats:
    """Return the coefficients in our order. They are the first columns of R's table."""
    names = list(model.params.columns)
    values = table.drop(columns="sum.w", errors="ignore").iloc[:, : len(names)]
    if given.description.task != "mixed":
        return values.to_numpy(float)
    labels = [label[: -len("_L")].replace("`", "") for label in values]  # the constant ones end in _F
    return values.to_numpy(float)[:, [labels.index(name) for name in names]]


def _of_model(fields: dict[str, Any], given: Arguments, model: Result) -> Numbers:
    """Return the coefficients, columns and figures of a fit that R returned, without any that it left
    undefined.
    """
    table = fields["table"]
    numbers = {"coefficients": _coefficients(table, given, model)}
    if given.description.task == "predict":
        return numbers | {"fit": table["prediction"].to_numpy()}
    others = table.iloc[:, numbers["coefficients"].shape[1] :]
    for pattern, name in given.description.columns.items():
        if pattern.startswith("{}"):
            numbers[name] = others.loc[:, others.columns.str.endswith(pattern[2:])].to_numpy(float)
        elif pattern in others:
            numbers[name] = others[pattern].to_numpy(float)
    numbers |= {
        name: np.ravel(fields[key]) for key, name in given.description.figures.items() if key in fields
    }
    if given.value("weights") is not None:  # spgwr leaves its weights out of its sums of squares
        numbers = {name: numbers[name] for name in ("coefficients", "fit", "tS") if name in numbers}
    return {name: values for name, values in numbers.items() if np.isfinite(values).any()}


def _of_prediction(table: pd.DataFrame, model: Result) -> Numbers:
    """Return R's predictions. GWmodel's variance of each is compared as the upper end of an interval."""
    from scipy.special import stdtrit

    if "pred" in table:
        return {"predicted": table["pred"].to_numpy()}
    predicted = table["prediction"].to_numpy()
    multiple = stdtrit(len(model.Y) - model.tS, (1 + _LEVEL) / 2)
    return {"predicted": predicted, "upr": predicted + multiple * np.sqrt(table["prediction_var"].to_numpy())}


def _of_search(fields: dict[str, Any], given: Arguments, step: Step) -> Numbers:
    """Return the criterion at which R's search ended, under the name of the same number of ours."""
    score = np.ravel(fields["score"])
    criterion = step.arguments["control"]["criterion"]
    if criterion == "CV":
        return {"squared_errors": score**2 * len(given.table) if given.single("RMSE") else score}
    return {"full_AICc" if given.single("family") else criterion: score}


def r_numbers(fields: dict[str, Any], given: Arguments, steps: list[Step], model: Result) -> list[Numbers]:
    """Return the numbers that each of the steps must give. `model` is that of the first."""
    if given.description.task == "search":
        return [_of_search(fields, given, steps[0])]
    if len(steps) == 1:
        return [_of_model(fields, given, model)]
    table = fields["table"]
    at_points = [{}, {"coefficients": _coefficients(table, given, model)}]
    return at_points if len(steps) == 2 else [*at_points, _of_prediction(table, model)]
