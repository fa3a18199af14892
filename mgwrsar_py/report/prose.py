"""The words of a report: what was fitted, how to read each table, and what may mislead."""

import math

import numpy as np
import pandas as pd

from mgwrsar_py.engine.weights.kernel import Axis
from mgwrsar_py.errors import MgwrsarError, held_warnings, listing
from mgwrsar_py.inference import diagnostics
from mgwrsar_py.inference.coefficients import Mask
from mgwrsar_py.inference.standard_errors import warn_if_clustered
from mgwrsar_py.record import Record
from mgwrsar_py.report.cautions import give_cautions
from mgwrsar_py.report.choices import choice_lines
from mgwrsar_py.report.contents import MORAN, MORAN_NEIGHBOURS, MORAN_P
from mgwrsar_py.report.summary import bandwidth_lines, model_lines, noise_label
from mgwrsar_py.report.units import metres_in_a_unit, time_unit

# The usual rules of thumb for a VIF and for AICc.
_MOST_INFLATION = 10
_LEAST_GAIN = 3
CORRECTIONS = {
    "simultaneous": "for a term's whole map at once, allowing for the bias of smoothing",
    "da_silva": "with da Silva and Fotheringham's correction for multiple tests",
    "BH": "as a false discovery rate, by Benjamini and Hochberg's rule",
    "BY": "as a false discovery rate, by Benjamini and Yekutieli's rule",
    "spatial_BY": "as a false discovery rate, by mgwrsar's spatial rule",
}
OF_THE_FIT_ONLY = "These measure the fit to the rows that were used, and not the accuracy of predictions."
TESTS = {"calibrated": "a wild bootstrap", "F3": "the F3 test of Leung, Mei and Zhang"}


def _unit(record: Record, name: str, axis: Axis) -> str:
    """Return the words that say in what a bandwidth is measured."""
    if axis.adaptive:
        return "a number of neighbours"
    if name == "space":
        return {1.0: "in metres", 1000.0: "in km"}.get(
            metres_in_a_unit(record) or 0, "in the units of the coordinates"
        )
    return f"in {unit}s" if (unit := time_unit(record)) else "in the units of the time"


def _shortcuts(record: Record) -> list[str]:
    """Return a line for each option that leaves some rows out of the local fits."""
    problem = record.problem
    lines = []
    if problem.target_rows is not None:
        lines.append(f"Fitted at {len(problem.target_rows):,} target points, and averaged between them")
    if problem.kernel.neighbours and problem.kernel.neighbours < problem.size:
        lines.append(f"Only the {problem.kernel.neighbours:,} nearest rows count")
    return lines + ["Each row is left out of its own fit"] * problem.options.leave_out


def settings(record: Record) -> list[str]:
    """Return the lines that a methods section needs: the formula, the kernels, the bandwidths and the
    options.
    """
    problem = record.problem
    lines = [f"Formula: {record.context.coding.source}"]
    if record.plan.validation is not None:
        lines += map(str, choice_lines(record))
    elif len(problem.varying):
        kernels = zip(problem.kernel.axes.items(), record.context.kernels, strict=True)
        kinds = [f"{'adaptive' if axis.adaptive else 'fixed'} {name} in {on}" for (on, axis), name in kernels]
        lines.append(f"Kernel: {', '.join(kinds)}{'; local linear' if problem.options.degree else ''}")
        if record.plan.searched or record.plan.from_grids:
            lines.append(f"Bandwidth chosen by: {problem.options.criterion}")
        lines += [
            " ".join(line.split()).replace(" :", ":")
            for line in bandwidth_lines(record)
            if isinstance(line, str)
        ]
        lines += _shortcuts(record)
    lines += model_lines(record)
    return lines + ([f"Standard errors: {noise_label(record)}"] if record.can_have_errors else [])


def name_of_test(record: Record, test: str) -> str:
    """Return the name of the test of variation that the report made."""
    if test == "calibrated" and record.plan.validation and record.plan.validation.evidence:
        return "a score test between different sites (for the intercept, a likelihood ratio)"
    return TESTS[test]


def variation_note(record: Record, table: pd.DataFrame, mask: Mask, test: str | None) -> str:
    """Return the note that explains the table of bandwidths and significance."""
    axes = record.problem.kernel.axes.items()
    parts = [
        f"{'The time bandwidth' if name == 'time' else 'The bandwidth'} is {_unit(record, name, axis)}."
        for name, axis in axes
    ]
    if record.spec.scales == "layers":
        parts.append("Each is a mean over the term's layers.")
    if "ENP" in table:
        parts.append("ENP is the effective number of parameters.")
    if "Significant" in table:
        parts.append(
            f"Significant is the share of rows at the {100 * mask.level:g}% level, "
            f"{CORRECTIONS[mask.method_for(record)]}; Positive and Negative split it by sign."
        )
        if mask.method_for(record) == "simultaneous" and len(record.moving_columns) < len(table):
            parts.append("That allows for faint variation in a constant term, so is stricter than its own p.")
    if test is not None:
        parts.append(
            f"A small p of variation, from {name_of_test(record, test)}, says that a coefficient is not "
            "constant."
        )
    return " ".join(parts)


def diagnostics_note(record: Record) -> str:
    """Return the note under the diagnostics: what they do not measure, and whose neighbours Moran's I
    compares.
    """
    note = OF_THE_FIT_ONLY
    if record.problem.lag is not None:
        return f"{note} Moran's I uses the model's W."
    located = record.context.placing.located
    return note + f" Moran's I compares each site with its {MORAN_NEIGHBOURS} nearest." * located


def of_inference(record: Record, mask: Mask, test: str | None) -> list[str]:
    """Return the cautions on how the report's tests may mislead."""
    found = []
    method = mask.method_for(record)
    if record.can_have_errors and method != "simultaneous":
        remedy = (
            " For shares that allow for both, use report(method='simultaneous')." if test is not None else ""
        )
        found.append(
            "Local standard errors leave out the bias of smoothing and the search for a bandwidth, so the "
            f"shares significant can be too high: a predictor with no effect often gets a few rows.{remedy}"
        )
    if test == "F3":
        found.append("After a search, the F3 test calls a constant term varying at about twice its level.")
    return found


def _of_collinearity(record: Record) -> list[str]:
    """Return a caution if the predictors move together within some windows."""
    if record.spec.regularised or record.problem.options.shrinks:  # shrinkage is the remedy
        return []
    try:
        high = diagnostics.local_diagnostics(record).filter(regex="^VIF_") > _MOST_INFLATION
    except MgwrsarError:  # too many columns
        return []
    if not high.any(axis=None):
        return []
    names = listing(str(name).removeprefix("VIF_") for name in high.columns[high.any()])
    return [
        f"Around {high.any(axis=1).sum():,} of the {len(high):,} rows, the predictors move together, "
        f"with a local VIF over {_MOST_INFLATION} for {names}. Separate coefficients say little there."
    ]


def of_the_fit(measures: pd.DataFrame) -> list[str]:
    """Return the cautions that the table of diagnostics calls for: no gain over the global model, or
    patterned residuals.
    """
    found = []
    own = measures.iloc[:, -1]
    gain = measures.loc["AICc", "Global"] - own["AICc"] if "Local" in measures else math.nan
    if gain < -_LEAST_GAIN:
        found.append(f"The local model is worse than the global one: its AICc is higher by {-gain:,.0f}.")
    elif gain < _LEAST_GAIN:
        found.append(
            f"The local model does not lower AICc by {_LEAST_GAIN}, "
            "so the global model describes the data as well."
        )
    if own.get(MORAN, math.nan) > 0 and own[MORAN_P] < 0.01:
        found.append(
            f"Neighbouring residuals are still alike (Moran's I = {own[MORAN]:.2f}). A predictor with a "
            "spatial pattern may be missing, and standard errors are likely too small."
        )
    return found


def _warnings(record: Record) -> list[str]:
    """Return the warnings that the fit would give, without giving them."""
    with held_warnings() as found:
        give_cautions(record)
        if record.can_have_errors:
            warn_if_clustered(record)
    return found


def cautions(
    record: Record, baseline: Record, measures: pd.DataFrame, mask: Mask, test: str | None
) -> list[str]:
    """Return all of a report's cautions: the warnings of both models, and what the diagnostics
    add to them.
    """
    found = [*record.warnings, *_warnings(record)]
    found += [f"In the global model: {text}" for text in _warnings(baseline) if text not in found]
    found += of_the_fit(measures)
    if np.size(record.moving_columns):
        found += _of_collinearity(record) + of_inference(record, mask, test)
    return list(dict.fromkeys(found))
