"""Predict a table of new rows: read them as the fit read its data, predict them, and warn of those that it
cannot vouch for.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgwrsar_py import advice
from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.core.estimate import rows_before
from mgwrsar_py.core.plausibility import unsupported
from mgwrsar_py.engine.matrices import neighbour_matrix
from mgwrsar_py.engine.weights.kernel import PROFILES
from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.fields.effects import NOUNS
from mgwrsar_py.fields.listed import Listed
from mgwrsar_py.formula.design import new_design
from mgwrsar_py.formula.labels import Column, is_missing
from mgwrsar_py.inference.conventions import noise_factor
from mgwrsar_py.inference.significance import critical_value
from mgwrsar_py.inputs.kernels import parse_kernel_name
from mgwrsar_py.inputs.lag_weights import read_lag_weights
from mgwrsar_py.inputs.model_frame import read_weights
from mgwrsar_py.inputs.places import check_degrees, read_new_places
from mgwrsar_py.inputs.scalars import choice, positive
from mgwrsar_py.inputs.table import Table
from mgwrsar_py.inputs.variables import read_variables
from mgwrsar_py.models.extension import Method
from mgwrsar_py.models.fitting import require_linear
from mgwrsar_py.models.means import Means
from mgwrsar_py.models.prediction import linear_prediction, mean_variance, paired_coefficients
from mgwrsar_py.predict.extrapolation import outside_support, remote_sentence, warn_of_extrapolation
from mgwrsar_py.predict.sites import at_known_sites, new_levels, site_column
from mgwrsar_py.record import Record, kept_with_record

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Prediction(Listed):
    """What `predict` returns with `beta_proj`: the predictions, and every coefficient at each row."""

    Y_predicted: Any
    Beta_proj_out: pd.DataFrame


@dataclass(frozen=True)
class NewRows:
    """The complete rows of `newdata`.

    Attributes:
        index: The labels of all its rows.
        keep: Which of those are complete. The other fields hold only these.
        columns: The formula's variables.
        design: The design, less any fixed effects.
        offset: The offset, plus any fixed effects.
        places: Each row's x, y and time.
        weights: The rows' weights.
        levels: For each kind of effect, each row's level, or −1 if the fit did not see it.
    """

    index: "pd.Index[Any]"
    keep: Flags
    columns: dict[str, Column]
    design: Floats
    offset: Floats
    places: Floats
    weights: Floats | float
    levels: list[Ints]

    def in_place(self, values: Floats) -> Floats:
        """Return the complete rows' values among all the rows of `newdata`, with NaN for the others."""
        out = np.full((len(self.keep), *values.shape[1:]), math.nan)
        out[self.keep] = values
        return out


@kept_with_record
def means_of(record: Record) -> Means:
    """Return the way from the fit's linear predictors to mean responses."""
    return Means(record.problem, record.plan, record.estimate)


def for_method(record: Record, method: Method) -> Record:
    """Return the record to predict from. Under `TP`, a `_past` kernel hides the future even with `compat`.

    R cannot predict by `TP` with time, so there is no fault to copy.
    """
    problem = record.problem
    if method.name != "TP" or problem.kernel.past or not parse_kernel_name(record.context.kernels[-1])[1]:
        return record
    return replace(record, problem=replace(problem, kernel=replace(problem.kernel, past=True)))


def _weights(record: Record, table: Table, keep: Flags) -> Floats | float:
    """Return the new rows' weights from the fit's column, or the mean weight if they lack it.

    A binomial's trials are not part of them.
    """
    name = record.context.weights_name
    given = read_weights(table, name) if name and name in table else None
    weights = record.weights
    if record.problem.trials is not None:
        weights = weights / np.maximum(record.problem.trials[record.estimate.rows], 1e-300)
    typical = float(weights.sum()) / record.counted
    return typical if given is None else np.nan_to_num(given.values[keep], nan=typical)


def _warn_of_other_stages(record: Record, table: Table, coords: Any) -> None:
    """Warn if new rows are of another time than the stage that an STWR fitted."""
    try:
        times = read_new_places(table, coords, record.context.placing, False, True)[:, 2]
    except MgwrsarError:  # rows without a time are of the fitted stage
        return
    if others := int((np.abs(times - record.places[0, 2]) > 0).sum()):
        warn(
            f"{others} new rows are of another time than the fitted stage, but STWR predicts them all as in "
            "that stage. Set control['stage'], or use a GTWR."
        )


def read_new_rows(record: Record, newdata: Any, coords: Any, needs_places: bool = False) -> NewRows:
    """Read `newdata` with the fit's own coding of the formula, and return its complete rows."""
    problem = record.problem
    context = record.context
    table = Table(newdata, "newdata")
    local = len(problem.varying) > 0
    space = (local and problem.kernel.space is not None) or needs_places
    time = local and problem.kernel.timed
    effects = problem.options.effects
    by_place = "site" in effects and context.placing.located and not site_column(record, table)
    places = read_new_places(table, coords, context.placing, space or by_place, time or "time" in effects)
    if record.plan.stages is not None:
        _warn_of_other_stages(record, table, coords)
    if space or by_place:
        places = at_known_sites(record, table, places)
    columns = read_variables(context.coding, table, with_response=False)[0]
    keep = ~np.any([np.isnan(places).any(axis=1), *map(is_missing, columns.values())], axis=0)
    if not keep.all():
        warn(f"{(~keep).sum()} of {len(keep)} new rows have missing values, and are predicted as NaN.")
    if time and problem.kernel.past and (early := keep & (rows_before(problem, places[:, 2]) == 0)).any():
        warn(f"{early.sum()} new rows precede all the data, so a '_past' kernel predicts them as NaN.")
        keep &= ~early
    if space and problem.kernel.greatcircle:
        check_degrees(places[keep])
    complete = {name: column[keep] for name, column in columns.items()}
    design, offset = new_design(context.coding, complete, table.index[keep])
    levels = []
    if effects:
        levels = [codes[keep] for codes in new_levels(record, table, places)]
        design, offset = record.working.within(design, offset, levels)
    for kind, codes in zip(effects, levels, strict=True):
        if (codes < 0).any():
            warn(
                f"{(codes < 0).sum()} new rows are of {NOUNS[kind]} that the fit did not see, "
                "and take the mean effect."
            )
    return NewRows(
        table.index, keep, complete, design, offset, places[keep], _weights(record, table, keep), levels
    )


def lag_weights(record: Record, rows: NewRows, given: Any, h_w: Any, kernel_w: Any) -> "csr_array":
    """Return W over the fitted and then the new rows: the one that is `given`, or one that is built as the
    fit's was.
    """
    problem = record.problem
    assert problem.lag is not None
    if given is not None:
        keep = np.concatenate([np.ones(problem.size, bool), rows.keep])
        labels = record.context.index.append(rows.index)
        return read_lag_weights(given, labels, keep, "W, over the fitted then the new rows,", strict=False)
    if not record.context.placing.located:
        raise MgwrsarError(
            "The model was fitted without coords, so give W over the fitted then the new rows."
        )
    count, profile = record.context.lag_recipe
    count = count if h_w is None else positive(h_w, "h_w")
    profile = choice(kernel_w or profile, "kernel_w", PROFILES)
    if count is None:
        count = max(float(np.median(np.diff(problem.lag.indptr))), 1)
        rebuilt = neighbour_matrix(problem.places, count, profile, problem.kernel.greatcircle)
        if abs(rebuilt - problem.lag).max() > 1e-8:
            warn(f"W is built on the {count:g} nearest neighbours, unlike the fit's. Pass W, or set h_w.")
    return neighbour_matrix(
        np.vstack([problem.places, rows.places]), count, profile, problem.kernel.greatcircle
    )


def predict_rows(
    record: Record, rows: NewRows, method: Method, kind: str, weights: "csr_array | None"
) -> tuple[Floats, Floats, Flags]:
    """Return the predictions and the coefficients of the complete rows, and say which of them are
    extrapolated.
    """
    problem = record.problem
    fit = (problem, record.plan, record.estimate)
    found = linear_prediction(*fit, rows.places, rows.design, rows.offset, method, weights, kind == "BPN")
    sentences = remote_sentence(record, rows.places[~found.isolated], "new rows")
    if found.isolated.any():
        fallback = "the unweighted fit" if method.name == "TP" else "the mean of their nearest rows"
        sentences.append(
            f"{found.isolated.sum()} new rows have too few observations in reach, and take {fallback}."
        )
    if (np.diff(paired_coefficients(problem, method)) < 0).any():
        warn(
            "As in R, these predictions multiply some predictors by another's coefficient. Leave "
            "control['compat'] out, or put the constant terms last in the formula."
        )
    values = found.link
    far = np.zeros(len(values), bool)
    if len(problem.varying):
        far = unsupported(record.within, record.estimate, rows.design, found.terms)
    labels = rows.index[rows.keep]
    if far.any():
        sentences.append(
            f"{far.sum()} of {len(far)} predictions lie far outside what the data around them support, first "
            f"those labelled {listing(labels[far][:5])}. {advice.stabilise(record)}"
        )
    ways = outside_support(record, rows.places, rows.columns, rows.design)
    outside = np.any([np.zeros(len(values), bool), *ways.values()], axis=0)
    warn_of_extrapolation(ways, list(labels[outside][:5]), sentences)
    values = values if kind == "link" else means_of(record)(values, rows.places)
    return values, found.coefficients, outside | far | found.isolated


def half_widths(record: Record, rows: NewRows, method: Method, with_noise: bool, level: float) -> Floats:
    """Return half the width of each row's classic interval: for the mean, or `with_noise` for a new
    observation.
    """
    if record.problem.options.leave_out:
        raise MgwrsarError(
            "An interval needs the noise variance, which isgcv leaves undefined. Refit without it."
        )
    if not record.spec.staged:
        require_linear(record.problem, "This interval, unlike 'conformal',")
    if not len(rows.design):
        return np.empty(0)
    linear = record.linearised
    variance = mean_variance(linear.problem, record.plan, linear.estimate, rows.places, rows.design, method)
    if linear is not record:
        variance /= record.working.mean_weight
    noise = record.noise_variance * noise_factor(record)
    if rows.levels:
        variance += _effect_variance(record, rows.levels, noise)
    with np.errstate(divide="ignore"):
        variance += np.divide(1, rows.weights) if with_noise else 0
    return np.asarray(critical_value(1 - level, record.freedom) * np.sqrt(noise * variance))


def _effect_variance(record: Record, levels: list[Ints], noise: float) -> Floats:
    """Return the variance that the fixed effects add to each row, over that of the noise.

    A known level adds that of its estimate, and an unknown level adds the variance among the effects.
    """
    effects = record.working.effects
    assert effects is not None
    known = np.min(levels, axis=0) >= 0
    variance = np.where(known, effects.variance([codes.clip(0) for codes in levels]), 0)
    variance -= known * record.problem.has_intercept / record.weights.sum()
    for codes, values in zip(levels, record.working.levels(record.estimate)[1], strict=True):
        variance += (codes < 0) * values.var() / (noise or 1)
    return variance
