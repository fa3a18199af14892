"""Questions about single rows: joint draws, the chance of passing a limit, and each term's contribution."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, require_room
from mgwrsar_py.core import tweedie
from mgwrsar_py.core.criteria import is_binary
from mgwrsar_py.core.families import Amounts, Binomial, Counts, Family, normal_mean
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.formula.names import distinct_names
from mgwrsar_py.inference.joint import joint_posterior, why_no_interval
from mgwrsar_py.inputs.columns import read_numbers
from mgwrsar_py.inputs.table import Table, is_grid, is_partitioned
from mgwrsar_py.models.extension import Method
from mgwrsar_py.models.prediction import Predicted
from mgwrsar_py.predict.back_transform import Inverse
from mgwrsar_py.predict.grids import over_grid
from mgwrsar_py.predict.intervals import conformal_of
from mgwrsar_py.predict.lazy import lazily
from mgwrsar_py.predict.rows import means_of
from mgwrsar_py.questions.expected import Expected, derivative_of
from mgwrsar_py.record import Record

_HALVINGS = 80  # of a bisection, which take it to the last digit


def draws(record: Record, data: Any, count: int, seed: int, back_transform: bool) -> pd.DataFrame:
    """Return rows × draws of the expected response. Each row's draws have its prediction as their mean."""
    if reason := why_no_interval(record):
        raise MgwrsarError(f"This fit has no draws. {reason}")
    expected = Expected.of(record, data, None, back_transform)
    rows = expected.rows
    require_room(
        f"{count:,} draws", 4 * count * (len(rows.keep) + record.problem.size), "Ask for fewer, or use total."
    )
    deviations = joint_posterior(record).deviations(expected.link_summands(), count, seed)
    if record.problem.options.family == "gaussian" and expected.inverse is None:
        return pd.DataFrame(rows.in_place(expected.means[:, None] + deviations), rows.index)
    # The curved link gives the draws their shape. They are then moved and scaled to the right mean and slope.
    variances = (deviations**2).mean(axis=1)
    scale = 1.0 if record.problem.iterates else record.response.std()
    centres = normal_mean(expected.from_link, expected.link, variances)
    slopes = normal_mean(derivative_of(expected.from_link, scale), expected.link, variances)
    shapes = expected.from_link(expected.link[:, None] + deviations) - centres[:, None]
    values = expected.means[:, None] + (expected.gradients / np.where(slopes, slopes, 1))[:, None] * shapes
    limits = means_of(record).family.limits if expected.inverse is None else (-math.inf, math.inf)
    return pd.DataFrame(rows.in_place(values.clip(*limits)), rows.index)


def _family_tail(
    family: Family, rows: Predicted, variances: Floats, thresholds: Floats, trials: Floats
) -> Floats:
    """Return the upper tail of the family's own kind of distribution, with those means and variances."""
    from scipy import stats

    means = rows.values
    if isinstance(family, Amounts):
        dispersions = variances / family.variance(means)
        if family.power < 2:
            return tweedie.chances_above(thresholds, means, dispersions, family.power)
        return stats.gamma.sf(thresholds, 1 / dispersions, scale=means * dispersions)
    if isinstance(family, Counts):
        sizes = means / np.maximum(variances / means - 1, 1e-8)
        return stats.nbinom.sf(np.floor(thresholds), sizes, sizes / (sizes + means))
    # A beta-binomial share has the variance μ(1 − μ)·(1 + (m − 1)·ρ)/m in m trials.
    inflation = variances * trials / (means * (1 - means))
    correlations = np.clip((inflation - 1) / np.maximum(trials - 1, 1), 1e-6, 1 - 1e-6)
    sizes = 1 / correlations - 1
    return stats.betabinom.sf(
        np.floor(thresholds * trials + 1e-9), trials, means * sizes, (1 - means) * sizes
    )


def _transformed(inverse: Inverse, thresholds: Floats, responses: Floats) -> tuple[Floats, bool]:
    """Return the thresholds on the scale of the formula's response, and whether that scale runs backwards."""
    ends = np.array([responses.min(), responses.max()])
    falls = bool(np.diff(inverse(ends))[0] < 0)
    # Bisect a range that is far wider than that of the responses.
    widened = np.clip(ends + 1e3 * np.ptp(ends) * np.array([-1, 1]), *inverse.limits)
    low, high = (np.full(len(thresholds), end) for end in widened)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_beyond = (inverse(middle) > thresholds) != falls
        low, high = np.where(is_beyond, low, middle), np.where(is_beyond, middle, high)
    return high, falls


@serial_blas()
def _chances(record: Record, data: Any, coords: Any, threshold: Any, back_transform: bool) -> pd.DataFrame:
    """Return a frame of each row's probability of exceeding the threshold, for a table in memory."""
    table = Table(data, "new")
    if isinstance(threshold, str):
        threshold = table.column(threshold)
    if np.isscalar(threshold):
        given = pd.Series(np.full(len(table), threshold))
    else:
        given = table.align(threshold, "threshold")
    expected = Expected.of(record, data, coords, back_transform)
    thresholds = read_numbers(given, "threshold")[expected.rows.keep]
    is_missing = np.isnan(thresholds)
    falls = False
    if expected.inverse is not None:
        thresholds, falls = _transformed(expected.inverse, thresholds, record.response)
    rows = expected.predicted
    conformal = conformal_of(record, Method(), "response")
    family = conformal.family
    is_share = isinstance(family, Binomial) and record.problem.weights is None and (record.response % 1).any()
    if record.problem.options.family == "gaussian" or is_share:
        chances = conformal.chances_above(rows, thresholds)
    else:
        trials = np.maximum(np.round(rows.weights), 1)
        if is_binary(record.problem):
            trials = np.ones(len(thresholds))
        chances = _family_tail(family, rows, conformal.error_variances(rows), thresholds, trials)
    chances = np.where(is_missing, np.nan, 1 - chances if falls else chances)
    return pd.DataFrame({"probability": expected.rows.in_place(chances)}, expected.rows.index)


def _chances_of_cells(
    record: Record, cells: pd.DataFrame, places: pd.DataFrame, **settings: Any
) -> pd.DataFrame:
    return _chances(record, cells, places if places.shape[1] else None, **settings)


def probability_above(record: Record, data: Any, threshold: Any, back_transform: bool) -> Any:
    """Return the chance that a new observation exceeds the threshold, in a container like `data`.

    The errors of held-out rows give each row's spread, as for a conformal interval. Without a family, they
    also give the shape of its distribution.
    """
    settings = {"threshold": threshold, "back_transform": back_transform}
    if not (is_grid(data) or is_partitioned(data)):
        return _chances(record, data, None, threshold, back_transform)["probability"]
    if not np.isscalar(threshold) or record.problem.lag is not None:
        raise MgwrsarError(
            "A grid or a Dask DataFrame needs a model without a spatial lag, and a threshold that is one "
            "number or the name of a variable."
        )
    if is_partitioned(data):
        return lazily(record, data, _chances, {"probability": float}, coords=None, **settings)["probability"]
    work = functools.partial(_chances_of_cells, **settings)
    also = [threshold] if isinstance(threshold, str) else []
    return over_grid(record, data, work, ["probability"], None, None, True, also)["probability"]


def column_contributions(expected: Expected) -> Floats:
    """Return rows × columns: what each column adds, against a row where it is at its mean over the fit.

    Measured from zero, a contribution would depend on the predictor's origin, and so on its unit under a log.
    Without an intercept, the origin is part of the model, and stays.
    """
    record = expected.record
    design = expected.rows.design
    if not record.problem.has_intercept:
        return expected.terms(design)
    at_the_means = np.tile(record.within.design.mean(axis=0), (len(design), 1))
    return expected.terms(design) - expected.terms(at_the_means)


def contributions(record: Record, data: Any) -> pd.DataFrame:
    """Return a column for each term, and the `baseline` that completes the linear predictor."""
    expected = Expected.of(record, data)
    by_column = column_contributions(expected)
    terms = np.array(record.context.terms[: by_column.shape[1]])
    names = list(dict.fromkeys(terms[record.context.coding.intercept :].tolist()))
    columns = [by_column[:, terms == name].sum(axis=1) for name in names]
    columns.append(expected.link - sum(columns))
    labels = record.labels([*distinct_names(["baseline", *names], ignoring_case=False)[1:], "baseline"])
    return pd.DataFrame(expected.rows.in_place(np.column_stack(columns)), expected.rows.index, labels)
