"""Predictions on arrays, and their variance.

A prediction is the new row's predictors times the coefficients at its place, plus any offset, curves and
spatial lag. The labelled tables that users see are made in `predict/`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints, combine
from mgwrsar_py.core.estimate import Estimate, Projection
from mgwrsar_py.core.interfaces import KnowsItsVariance
from mgwrsar_py.core.probes import Probes
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.gp.layers import curve_effects
from mgwrsar_py.gp.model.estimator import LayeredModel
from mgwrsar_py.models import fitting
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.extension import Method, average
from mgwrsar_py.models.local.stwr import StageModel
from mgwrsar_py.models.means import mean_shift
from mgwrsar_py.models.multiscale.estimator import probe_tolerance
from mgwrsar_py.models.working import Guess, Working

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Predicted:
    """Some rows that a fit did not see, and its `values` for them, on the scale of the response."""

    places: Floats
    design: Floats
    weights: Floats
    values: Floats

    def __getitem__(self, rows: Flags) -> "Predicted":
        return Predicted(self.places[rows], self.design[rows], self.weights[rows], self.values[rows])


def posterior_variance(
    problem: Problem, plan: Plan, estimate: Estimate
) -> Callable[[Floats, Floats], Floats]:
    """Return the function from new rows' places and design to the variances of their linear predictors.

    Only an automatic fit has a posterior. For other fits the variances are 0.
    """
    if spec_of(problem.options).scales != "layers":
        return lambda at, design: np.zeros(len(at))
    working = problem if problem.is_plain else Working(problem, Guess.of(problem, estimate)).problem
    return LayeredModel(working).posterior_variance(plan, estimate)


def coefficients_at(
    problem: Problem, plan: Plan, estimate: Estimate, at: Floats, method: Method
) -> Projection:
    """Return the coefficients at new places: by local fits under the method `TP`, and otherwise
    by averaging.
    """
    if not len(at):
        return Projection(np.empty((0, estimate.coefficients.shape[1], 1)), np.zeros(0, bool))
    if method.name == "TP":
        return fitting.project(problem, plan, estimate, at)
    return average(problem, plan, estimate, estimate.coefficients[:, :, None], at, method)


@dataclass(frozen=True)
class LinearPrediction:
    """The linear predictor of some rows, and its parts.

    `terms` is what the coefficients contribute, through the spatial lag if there is one. `link` adds the
    offset, the curves and any mean of skewed noise to it. `isolated` marks the rows that had too few
    observations in reach.
    """

    link: Floats
    terms: Floats
    coefficients: Floats
    isolated: Flags


def paired_coefficients(problem: Problem, method: Method) -> Ints:
    """Return the number of the coefficient that multiplies each column of the design.

    That is the column's own, except where `compat` copies R's fault in averaging a mixed model.
    """
    columns = np.arange(problem.design.shape[1])
    spec = spec_of(problem.options)
    if not problem.options.quirks.constants_last or method.name == "TP" or spec.by_term or not spec.is_local:
        return columns
    varying_then_constant = np.concatenate([problem.varying, problem.constant])
    return varying_then_constant[np.isin(varying_then_constant, columns)]


def revealed_level(
    problem: Problem, plan: Plan, estimate: Estimate, places: Floats, design: Floats
) -> Floats:
    """Return the part of each new site's level that its predictors reveal.

    It is 0 unless an automatic fit has found that the levels of sites follow their mean predictors.
    """
    if estimate.posterior is None or not any(layer.trend and layer.trend.by_site for layer in plan.layers):
        return np.zeros(len(places))
    working = Working(problem, Guess.of(problem, estimate)).problem
    return LayeredModel(working).operator(plan).level_of_new_sites(places, design, estimate.posterior)


def linear_prediction(
    problem: Problem,
    plan: Plan,
    estimate: Estimate,
    places: Floats,
    design: Floats,
    offset: Floats,
    method: Method,
    lag_weights: "csr_array | None" = None,
    best: bool = True,
) -> LinearPrediction:
    """Predict rows that the fit did not see. New rows and held-out rows all go this way.

    A lag model needs `lag_weights` over the fitted then the new rows; `best` is as in `lag_forecast`.
    """
    found = coefficients_at(problem, plan, estimate, places, method)
    coefficients = found.coefficients[:, :, 0]
    pairing = paired_coefficients(problem, method)
    trend = (design * coefficients[:, pairing]).sum(axis=1) + offset
    if lag_weights is not None and len(trend):
        fitted_trend = (problem.design * estimate.coefficients[:, pairing]).sum(axis=1) + problem.offset
        strengths = np.concatenate([estimate.coefficients[:, -1], coefficients[:, -1]])
        trend = lag_forecast(problem, lag_weights, strengths, np.concatenate([fitted_trend, trend]), best)
    link = trend + curve_effects(estimate.posterior, design).sum(axis=1) + mean_shift(problem, plan, estimate)
    link += revealed_level(problem, plan, estimate, places, design)
    return LinearPrediction(link, trend - offset, coefficients, found.isolated)


def mean_variance(
    problem: Problem, plan: Plan, estimate: Estimate, at: Floats, design: Floats, method: Method
) -> Floats:
    """Return the variance of each predicted mean for noise of variance 1, which is the squared norm of its
    weights on y.
    """
    if plan.stages is not None and method.name == "TP" and not plan.bandwidth.alpha:
        return StageModel(problem, plan.stages).prediction_variance(
            plan.bandwidth, plan.stages.theta, at, design
        )
    probes = Probes.of(problem, plan.probes)
    neighbourhood = problem.neighbourhood(at=at)
    fit = fitting.linear_fit(problem, plan, "An interval", probe_tolerance(probes))
    if isinstance(fit, KnowsItsVariance) and (method.name == "TP" or not len(problem.varying)):
        return fit.prediction_variance(neighbourhood, design)
    variance = np.zeros(len(at))
    for block in map(probes.block, probes.blocks):
        own = fit.respond(block)
        if method.name == "TP":
            found = fit.project(block, own, neighbourhood)
        else:
            found = average(problem, plan, estimate, own, at, method)
        variance += (combine(design, found.coefficients) ** 2).sum(axis=1)
    return variance


def lag_system(weights: "csr_array", strengths: Floats) -> "csr_array":
    """Return I − ΛW, where the diagonal of Λ holds each row's λ."""
    from scipy.sparse import csr_array, identity

    return csr_array(identity(len(strengths)) - weights.multiply(strengths[:, None]))


def solve_sparse(matrix: "csr_array", right: Floats) -> Floats:
    """Solve a system in I − ΛW by sparse LU."""
    from scipy.sparse.linalg import splu

    try:
        return np.asarray(splu(matrix.tocsc()).solve(right))
    except RuntimeError as error:
        raise MgwrsarError(
            "I − λW is singular, so the lag model has no prediction. Check lambda and W."
        ) from error


def lag_forecast(
    problem: Problem, weights: "csr_array", strengths: Floats, trends: Floats, best: bool
) -> Floats:
    """Predict the new rows of a lag model.

    `weights` is W, `strengths` is the diagonal of Λ and `trends` is Xβ, all over the fitted and then the
    new rows. With A = I − ΛW, the prediction is μ = A⁻¹Xβ. If `best`, it is updated by the fitted rows'
    response: μ_new − Q_nn⁻¹Q_no(y − μ_old), where Q = AᵀA is the precision. See Goulard, Laurent and
    Thomas-Agnan (2017) for both predictors.
    """
    size = problem.size
    system = lag_system(weights, strengths)
    if not best:
        return solve_sparse(system, trends)[size:]
    if problem.options.quirks.row_precision:
        means = solve_sparse(system, trends)
        squared = (weights.T @ weights).multiply(strengths[:, None] ** 2)
        precision = (lag_system(weights + weights.T, strengths) + squared).tocsr()[size:]
        surprise = precision[:, :size] @ (problem.response - means[:size])
        return means[size:] - solve_sparse(precision[:, size:], surprise)
    # The update minimises |A·(y, y_new) − Xβ|, which needs no μ.
    new = system[:, size:]
    return solve_sparse(new.T @ new, new.T @ (trends - system[:, :size] @ problem.response))
