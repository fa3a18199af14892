"""What tables, maps and reports show of each term: its coefficient, or its whole slope if it curves.

An automatic fit writes a term that curves as a straight line plus a departure from it. The line's coefficient
is then not the model's slope, and may even have the other sign. The slope at a row is that coefficient plus
the derivative of the curve at the row's own value.
"""

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.gp.layers import shape_spans
from mgwrsar_py.inference.joint import joint_posterior
from mgwrsar_py.inference.significance import critical_value
from mgwrsar_py.record import Record, kept_with_record


def curved_columns(record: Record) -> list[int]:
    """Return the columns that curve."""
    return [curve.column for curve in record.plan.curves]


def changing_columns(record: Record) -> Ints:
    """Return the columns whose slope differs from row to row, because it varies or because it curves."""
    return np.union1d(record.moving_columns, curved_columns(record)).astype(np.int64)


def shown_values(record: Record) -> Floats:
    """Return rows × columns of the slopes, on the scale of the link."""
    posterior = record.estimate.posterior
    if posterior is None or not posterior.curves:
        return record.estimate.coefficients
    values = record.estimate.coefficients.copy()
    spans = shape_spans(posterior.curves, len(posterior.shared))
    for curve, span in zip(posterior.curves, spans, strict=True):
        derivatives = curve.shapes(record.problem.design[:, curve.column], 1)
        values[:, curve.column] += derivatives @ posterior.shared[span]
    return values


def slope_errors(record: Record, column: int, groups: Ints) -> Floats:
    """Return the standard error of a column's mean slope in each group of fitted rows. −1 is no group."""
    joint = joint_posterior(record)
    members = groups >= 0
    terms = joint.slope_summands(column, shown_values(record)[:, column])[members]
    shares = 1 / np.bincount(groups[members])[groups[members]]
    return joint.errors(terms.times(shares), groups[members])[0]


@kept_with_record
def errors_of_curved(record: Record) -> dict[int, Floats]:
    """Return the standard error of each curved column's slope, at each fitted row."""
    rows = np.arange(len(record.estimate.rows))
    return {column: slope_errors(record, column, rows) for column in curved_columns(record)}


def with_curved_significance(record: Record, significant: Flags, level: float, is_corrected: bool) -> Flags:
    """Return the map of significance with the slopes of curved columns in place of their coefficients.

    Bonferroni's rule allows for as many tests as the term has effective parameters.
    """
    significant = significant.copy()
    for column, errors in errors_of_curved(record).items():
        traces = record.inference.term_traces
        tests = max(traces[column], 1) if is_corrected and traces is not None else 1
        critical = critical_value(level / tests, record.freedom)
        significant[:, column] = np.abs(shown_values(record)[:, column]) > critical * errors
    return significant


def note_on_curves(record: Record) -> str:
    """Return a sentence that says which terms are shown by their slopes, or nothing if none curves."""
    names = ", ".join(record.context.names[column] for column in curved_columns(record))
    if not names:
        return ""
    return f"The effect of {names} is not linear, so the figures are of the whole slope at each row."


def with_note_on_curves(record: Record, table: pd.DataFrame) -> pd.DataFrame:
    """Return the table, which says in its heading and its `attrs` if it shows the slope of a curved term."""
    if note := note_on_curves(record):
        names = ", ".join(record.context.names[column] for column in curved_columns(record))
        table.columns.name = f"whole slope of {names}"
        table.attrs["curves"] = note
    return table
