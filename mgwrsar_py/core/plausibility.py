"""Whether local coefficients, and predictions from them, are of a size that the data could support.

A window in which a predictor hardly varies fits its own rows well with almost any slope. No criterion of
the fitted rows sees that, so the slopes are judged by what they would do to the other rows.
"""

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, triangular_factor
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.weights.kernel import Kernel
from mgwrsar_py.engine.weights.points import TIME, embed

IMPLAUSIBLE_DEVIATIONS = 5.0  # of the response: hardly any observation lies that far out
_LEAST_LINK_RANGE = 2.0  # a GLM's linear predictor may be nearly flat, and then gives no scale
_BEYOND_OLS = 1.5  # times its largest residual


REMOTE = (
    "{} lie further from all the data than the data reach across, so the fit says little of them. "
    "Check that their coordinates have the order, the units and the CRS of the fit's."
)


def is_remote(at: Floats, places: Floats, kernel: Kernel) -> Flags:
    """Say which of the places `at` are further from the data's bounding box than its diagonal is long."""
    known = embed(places, kernel)[:TIME]
    low, high = known.min(axis=1, keepdims=True), known.max(axis=1, keepdims=True)
    points = embed(at, kernel)[:TIME]
    distances = np.linalg.norm(points - points.clip(low, high), axis=0)
    return np.asarray(distances > (np.linalg.norm(high - low) or np.inf))


def slope_spread(design: Floats, coefficients: Floats, ones: Floats) -> Floats:
    """Return, for each row, how much its unusual slopes could move a prediction.

    That is the variance over all the data of x·(β − median β), with β the slopes of the row.
    """
    width = design.shape[1]
    departures = (coefficients - np.median(coefficients, axis=0))[:, :width]
    root = triangular_factor(design - np.outer(ones, ones @ design / (ones @ ones)))
    swings = departures @ root.T
    return np.einsum("ik,ik->i", swings, swings) / len(design)


def _on_link_scale(problem: Problem, estimate: Estimate) -> Floats:
    """Return the response less its offset.

    A GLM has no response on the scale of the link, so return its linear predictor.
    """
    if problem.options.family == "gaussian":
        signal = problem.signal[estimate.rows, 0]
        counted = problem.row_weights[estimate.rows] > 0  # the others' response may be a placeholder
        return np.where(counted, signal, estimate.fitted - problem.offset[estimate.rows])
    return np.einsum("ik,ik->i", problem.design[estimate.rows], estimate.coefficients)


def implausible_rows(problem: Problem, estimate: Estimate) -> Flags:
    """Say at which rows the local slopes would move a prediction by several standard deviations of the
    response.
    """
    variance = float(_on_link_scale(problem, estimate).var())
    if problem.options.family != "gaussian":
        variance = max(variance, 1.0)
    spread = slope_spread(problem.design[estimate.rows], estimate.coefficients, problem.ones[estimate.rows])
    return spread > IMPLAUSIBLE_DEVIATIONS**2 * (variance or np.inf)


def wildest_column(problem: Problem, estimate: Estimate, rows: Flags) -> int:
    """Return the column whose slopes at those rows depart most from their median, in standard units."""
    slopes = estimate.coefficients[:, : problem.design.shape[1]]
    departures = slopes[rows] - np.median(slopes, axis=0)
    centred = problem.design - np.outer(problem.ones, problem.column_means)
    return int(np.argmax((departures**2).mean(axis=0) * centred.var(axis=0)))


def unsupported(problem: Problem, estimate: Estimate, design: Floats, predicted: Floats) -> Flags:
    """Say which predictions resemble nothing in the data.

    They are on the scale of the link, without the offset.

    Such a prediction lies outside the response's range by its whole width. Or it lies outside that range,
    and much further from the global fit than any observation does.
    """
    seen = _on_link_scale(problem, estimate)
    fitted_design = problem.design[estimate.rows]
    norms = np.linalg.norm(fitted_design, axis=0) + 1e-300
    ols = np.linalg.lstsq(fitted_design / norms, seen, rcond=None)[0] / norms
    least = 1e-9 * np.abs(seen).max() if problem.options.family == "gaussian" else _LEAST_LINK_RANGE
    largest_residual = max(np.abs(seen - fitted_design @ ols).max(), least)
    outside = np.maximum(seen.min() - predicted, predicted - seen.max())
    far_outside = outside > max(np.ptp(seen), least)
    far_from_ols = np.abs(predicted - design @ ols) > _BEYOND_OLS * largest_residual
    return far_outside | ((outside > 0) & far_from_ols)
