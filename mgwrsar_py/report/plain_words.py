"""What a report found, for a reader who is no statistician. Each sentence rests on one of its tables."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.record import Record
from mgwrsar_py.report.choices import duration
from mgwrsar_py.report.contents import VARIATION_P
from mgwrsar_py.report.layout import Sheet, cell


def _figure(value: float) -> str:
    return cell(value, "", 3)


def _p_value(value: float) -> str:
    shown = cell(value, "p", 3)
    return f"p < {shown[1:]}" if shown.startswith("<") else f"p = {shown}"


def _of_constant(name: str, response: str, row: "pd.Series[Any]", level: float) -> str:
    value = f"its coefficient is {_figure(row['Estimate'])}"
    p_value = row.get("p", math.nan)
    if math.isnan(p_value):
        return f"{name} is taken to act alike everywhere: {value}."
    if p_value >= level:
        return f"{name} shows no clear link with {response}: {value} ({_p_value(p_value)})."
    side = "higher" if row["Estimate"] > 0 else "lower"
    return f"{name} goes with {side} {response}: {value} ({_p_value(p_value)}), taken to be alike everywhere."


def _direction(name: str, response: str, row: "pd.Series[Any]") -> str:
    if "Significant" not in row:
        return f"The link of {name} with {response} was not tested."
    sides = {"higher": row["Positive"], "lower": row["Negative"]}
    found = [
        f"{side} {response} at {cell(share, 'Positive', 3)} of the rows"
        for side, share in sides.items()
        if share
    ]
    if not found:
        return f"{name} has no row where its link with {response} is clear."
    rest = "; elsewhere the link is not clear" * bool(row["Significant"] < 1)
    return f"{name} goes with {' and with '.join(found)}{rest}."


def _spread(values: Any, p_value: float, level: float) -> str:
    low, high = map(_figure, np.nanquantile(values, (0.05, 0.95)))
    span = f"Its coefficient runs from {low} to {high} in nine rows of ten"
    if math.isnan(p_value):
        return f"{span}; that spread was not tested."
    verdict = "more than chance would give" if p_value < level else "which chance alone could give"
    return f"{span}, {verdict} ({_p_value(p_value)})."


def _of_terms(record: Record, sheets: dict[str, Sheet], level: float) -> list[str]:
    response = record.response_name
    constants = sheets.get("constants", sheets["coefficients"]).frame
    curved = {curve.column for curve in record.plan.curves}
    found = []
    for column in range(record.context.coding.intercept, record.problem.design.shape[1]):
        name = record.context.names[column]
        if column in record.moving_columns:
            row = sheets["variation"].frame.iloc[column]
            values = record.estimate.coefficients[:, column]
            words = (
                f"{_direction(name, response, row)} {_spread(values, row.get(VARIATION_P, math.nan), level)}"
            )
        else:
            words = _of_constant(name, response, constants.loc[name], level)
        found.append(words + " That is its straight line; its effect also bends." * (column in curved))
    return found


def _of_validation(table: pd.DataFrame, held: str) -> str:
    errors = table["RMSE"] if "RMSE" in table else table.iloc[:, 0]
    own = f"With {held} held out, predictions typically miss by {_figure(errors.iloc[-1])} ({errors.name})"
    if len(errors) == 1 or not errors.iloc[0] > 0:
        return f"{own}."
    gain = 1 - errors.iloc[-1] / errors.iloc[0]
    verdict = f"{gain:.0%} less than" if gain >= 0.005 else "no better than"
    return f"{own}: {verdict} one model for everywhere ({_figure(errors.iloc[0])})."


def findings_in_words(
    record: Record, sheets: dict[str, Sheet], level: float, validation: pd.DataFrame | None, held: str
) -> list[str]:
    """The terms, the seasons, and how well it predicts."""
    found = _of_terms(record, sheets, level)
    if not len(record.moving_columns):
        found.insert(0, "Every coefficient is the same everywhere.")
    elif record.context.coding.intercept and list(record.moving_columns) == [0]:
        found.append(f"Only the level of {record.response_name} varies, and no coefficient of a predictor.")
    for period in sorted({layer.period for layer in record.plan.layers} - {math.inf}):
        found.append(f"A pattern repeats every {duration(record, period)}.")
    if validation is not None:
        found.append(_of_validation(validation, held))
    return [*found, "These are associations, with the other predictors held equal. They do not show a cause."]
