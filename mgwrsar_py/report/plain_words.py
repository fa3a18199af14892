"""What a report found, for a reader who is no statistician. Each sentence rests on one of its tables."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.fields.automatic import confounded_terms
from mgwrsar_py.fields.directions import directions_of
from mgwrsar_py.inference.slopes import changing_columns, curved_columns, shown_values
from mgwrsar_py.record import Record
from mgwrsar_py.report.choices import changes_in_words, curve_in_words, layers_of
from mgwrsar_py.report.contents import VARIATION_P
from mgwrsar_py.report.layout import Sheet, cell
from mgwrsar_py.report.units import duration

_HARDLY_ANY = 0.01  # a share of the rows that is not worth a sentence


def _figure(value: float) -> str:
    """Write a number to three significant digits."""
    return cell(value, "", 3)


def _p_value(value: float) -> str:
    """Write a p value as in a sentence, such as `p < 0.001`."""
    shown = cell(value, "p", 3)
    return f"p < {shown[1:]}" if shown.startswith("<") else f"p = {shown}"


def _of_constant(name: str, response: str, row: "pd.Series[Any]", level: float) -> str:
    """Return a sentence on a constant coefficient, from its row of the report's table."""
    value = f"its coefficient is {_figure(row['Estimate'])}"
    p_value = row.get("p", math.nan)
    if math.isnan(p_value):
        return f"{name} is taken to act alike everywhere: {value}."
    value += f" (standard error {_figure(row['SE'])}, {_p_value(p_value)})"
    if p_value >= level:
        return f"{name} shows no clear association with {response}: {value}."
    side = "higher" if row["Estimate"] > 0 else "lower"
    return f"Higher {name} goes with {side} {response}, alike everywhere: {value}."


def _direction(name: str, response: str, row: "pd.Series[Any]") -> str:
    """Return a sentence on the sign of a varying effect, where that is clear."""
    if "Significant" not in row:
        return f"The association of {name} with {response} was not tested."
    sides = {"higher": row["Positive"], "lower": row["Negative"]}
    found = [
        f"{side} {response} "
        + ("everywhere" if share == 1 else f"for {min(share, 0.99):.0%} of the observations")
        for side, share in sides.items()
        if share >= _HARDLY_ANY
    ]
    if not found:
        where = "almost any" if row["Significant"] else "any"
        return f"There is no clear association between {name} and {response} at {where} place."
    rest = "; elsewhere there is no clear association" * bool(row["Significant"] < 1 - _HARDLY_ANY)
    return f"Higher {name} goes with {' and with '.join(found)}{rest}."


def _manner(record: Record, column: int) -> str:
    """Return a sentence on how the effect changes, which for an automatic fit has the distances and times."""
    if record.plan.validation is not None and (layers := layers_of(record, record.context.terms[column])):
        return f"The effect changes {changes_in_words(record, layers)}."
    directions = directions_of(record, column)
    ways = ["from place to place"] * directions.space + ["over time"] * directions.time
    return f"The estimate changes {' and '.join(ways)}." if ways else ""


def _spread(values: Any, p_value: float, level: float) -> str:
    """Return a sentence on the range of a varying slope, and on whether chance could give it."""
    low, high = map(_figure, np.nanquantile(values, (0.05, 0.95)))
    span = f"For nine observations in ten, the slope lies between {low} and {high}"
    if math.isnan(p_value):
        return f"{span}; that spread was not tested."
    verdict = (
        "which is more variation than chance would give"
        if p_value < level
        else "a spread that chance alone could give"
    )
    return f"{span}, {verdict} ({_p_value(p_value)})."


def _of_terms(record: Record, sheets: dict[str, Sheet], level: float) -> list[str]:
    """Return a paragraph for each predictor: first those whose slope changes, and then the constant ones."""
    response = record.response_name
    constants = sheets.get("constants", sheets["coefficients"]).frame
    changing = []
    constant = []
    for column in range(record.context.coding.intercept, record.problem.design.shape[1]):
        name = record.context.names[column]
        if column not in changing_columns(record):
            constant.append(_of_constant(name, response, constants.loc[name], level))
            continue
        row = sheets["variation"].frame.iloc[column]
        sentences = [_direction(name, response, row)]
        if column in record.moving_columns:
            sentences.append(_manner(record, column))
            sentences.append(_spread(shown_values(record)[:, column], row.get(VARIATION_P, math.nan), level))
        if column in curved_columns(record):
            sentences.append(curve_in_words(record, column))
        changing.append(" ".join(filter(None, sentences)))
    return changing + constant


def _of_validation(table: pd.DataFrame, held: str) -> str:
    """Return a sentence that sets the error on held-out rows against the global model's."""
    errors = table["RMSE"] if "RMSE" in table else table.iloc[:, 0]
    own = f"With {held} held out, predictions typically miss by {_figure(errors.iloc[-1])} ({errors.name})"
    if len(errors) == 1 or not errors.iloc[0] > 0:
        return f"{own}."
    gain = 1 - errors.iloc[-1] / errors.iloc[0]
    verdict = (
        "no better than" if abs(gain) < 0.005 else f"{abs(gain):.0%} {'better' if gain > 0 else 'worse'} than"
    )
    return f"{own}. That is {verdict} the global model ({_figure(errors.iloc[0])})."


def findings_in_words(
    record: Record, sheets: dict[str, Sheet], level: float, validation: pd.DataFrame | None, held: str
) -> list[str]:
    """Return the findings as short paragraphs: on each term, on any seasons, and on how well the model
    predicts.
    """
    found = _of_terms(record, sheets, level)
    if not len(record.moving_columns):
        found.insert(0, "Every coefficient is the same everywhere.")
    elif record.context.coding.intercept and list(record.moving_columns) == [0]:
        manner = _manner(record, 0).replace("The effect", "It")
        found.append(
            f"Only the level of {record.response_name} varies, and no effect of a predictor. {manner}"
        )
    if record.plan.validation is not None and (names := confounded_terms(record)):
        found.append(
            f"Places that differ in {', '.join(names)} also differ in other ways that matter. So the slopes "
            "of those predictors are adjusted for that, and can be far from the global model's."
        )
    for period in sorted({layer.period for layer in record.plan.layers} - {math.inf}):
        found.append(f"A pattern repeats every {duration(record, period)}.")
    if validation is not None:
        found.append(_of_validation(validation, held))
    return [*found, "These are associations, with the other predictors held equal. They do not show a cause."]
