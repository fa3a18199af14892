"""Multiscale fits at a given plan, and their inference (Yu et al. 2020).

Each term is the local fit of what the others leave of the response. Those equations are linear, so the hat
values and the standard errors follow from fitting probe vectors in place of the response.
"""

from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats, Ints, combine
from mgwrsar_py.core.estimate import Estimate, Inference, Projection, scaled_errors
from mgwrsar_py.core.probes import Probes
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.threads import stream_threads
from mgwrsar_py.errors import warn
from mgwrsar_py.models.multiscale.backfitting import QUICK, ROUGH, TIGHT, Backfit
from mgwrsar_py.models.multiscale.descent import Descents
from mgwrsar_py.models.multiscale.terms import Step, Terms
from mgwrsar_py.models.multiscale.two_step import TwoStep
from mgwrsar_py.progress import advance, expect

Multiscale = Backfit | TwoStep | Descents


def multiscale_operator(
    terms: Terms, plan: Plan, tolerance: float = TIGHT, whole: bool = False
) -> Multiscale:
    """Return the fit that the plan describes, as a linear map.

    `whole` says that it will be given every unit vector.
    """
    if plan.pilot is not None:
        return TwoStep(terms, plan.bandwidths, plan.pilot)
    backfit = Backfit(terms, plan.bandwidths, tolerance)
    if whole:
        backfit.expect_every_unit_vector()
    return Descents(backfit, plan) if plan.descents else backfit


def probe_tolerance(probes: Probes) -> float:
    """Return how closely to solve for the probes. Random ones carry far more error of their own."""
    return 1e-9 if probes.exact else ROUGH


def multiscale_estimate(operator: Multiscale, coefficients: Floats | None = None) -> Estimate:
    """Return the fit of the problem's response, without inference.

    Its `coefficients` may be known already.
    """
    problem = operator.terms.problem
    if coefficients is None:
        coefficients = operator.respond(problem.signal)
    aliased = np.zeros(problem.design.shape, bool)
    for step in operator.steps:
        aliased[:, step.columns] = step.aliased
    isolated = np.any([step.isolated(operator.terms.neighbourhood) for step in operator.steps], axis=0)
    fitted = combine(problem.design, coefficients)[:, 0] + problem.offset
    rows = np.arange(problem.size)
    unexplained = np.prod([1 - step.leverage.sum(axis=1) for step in operator.steps], axis=0)
    estimate = Estimate(rows, coefficients[:, :, 0], fitted, None, isolated, aliased)
    rough_trace = float((1 - unexplained).sum())
    return replace(estimate, converged=operator.converged, rough_trace=rough_trace)


def _probe_sums(terms: Terms, block: Floats, response: Floats, known: list[Step]) -> Floats:
    """Return what a block of probes adds to four sums, each of rows × coefficients.

    `response` holds the coefficients fitted to the probes. The sums are the variances; the hat values, less
    those of the `known` steps' own fits; the products of those own fits with `response`; and their squares.
    """
    sums = np.zeros((4, *terms.design.shape))
    variance, leverage, shared, alone = sums
    variance += np.einsum("ikm,ikm->ik", response, response)
    used = np.flatnonzero(block.any(axis=1))  # for unit vectors, few
    centred = terms.in_data_units(response[used], 1)
    leverage[used] = terms.design[used] * np.einsum("ikm,im->ik", centred, block[used])
    for step in known:
        own = step.apply(block)
        columns = step.columns
        shared[:, columns] = np.einsum("ikm,ikm->ik", own, response[:, columns])
        alone[:, columns] = np.einsum("ikm,ikm->ik", own, own)
        leverage[:, columns] -= terms.design[:, columns] * np.einsum("ikm,im->ik", own, block)
    return sums


def multiscale_inference(problem: Problem, plan: Plan, estimate: Estimate) -> Inference:
    """Return the hat values and the standard errors, from the coefficients fitted to blocks of probes.

    Random probes estimate only the departure from each column's own one-step fit, whose variance and hat
    values are known exactly. That fit serves as a control variate.
    """
    probes = Probes.of(problem, plan.probes)
    terms = Terms(problem)
    operator = multiscale_operator(terms, plan, probe_tolerance(probes), whole=probes.exact)
    totals = np.zeros((4, *problem.design.shape))
    matrix = np.empty((problem.size, problem.size)) if problem.options.hat_matrix else None

    def sums_over(part: slice) -> Floats:
        block = probes.block(part)
        response = operator.respond(block)
        if matrix is not None:
            matrix[:, probes.order[part]] = combine(problem.design, response)
        return _probe_sums(terms, block, response, [] if probes.exact else operator.steps)

    expect(len(probes.blocks))
    threads = problem.workers.threads if isinstance(operator, Backfit) and operator.is_direct else 1
    found = (
        stream_threads(sums_over, probes.blocks, threads) if threads > 1 else map(sums_over, probes.blocks)
    )
    for sums in found:
        totals += sums
        advance()
    variance, leverage, shared, alone = totals
    for step in [] if probes.exact else operator.steps:
        columns = step.columns
        slope = shared[:, columns] / np.where(alone[:, columns] > 0, alone[:, columns], np.inf)
        variance[:, columns] += slope**2 * (step.variance - alone[:, columns])
        leverage[:, columns] += step.leverage
    if not operator.converged:
        warn("Backfitting did not converge for the standard errors and tS. Centre the predictors.")
    trace = float(leverage.sum())
    # A coefficient that ignores y is not identified, as at the first row of a past-only fit.
    least = np.maximum(1e-20 * np.median(variance, axis=0), 1e-12 / (problem.design**2).sum(axis=0))
    unknown = estimate.aliased | (variance <= least)
    if not problem.kernel.past and (ignoring := unknown & ~estimate.aliased).any():
        warn(
            f"At {ignoring.any(axis=1).sum()} rows some coefficients are not identified, since another term "
            "already reproduces y there. Their standard errors are NaN. Widen the bandwidths."
        )
    errors = scaled_errors(variance, problem.response - estimate.fitted, trace, unknown)
    count = 0 if probes.exact else probes.count
    return Inference(trace, leverage.sum(axis=1), errors, matrix, leverage.sum(axis=0), count)


class MultiscaleModel:
    """The estimator of every multiscale model, once its bandwidths are chosen."""

    def __init__(self, problem: Problem, rows: Ints | None = None) -> None:
        self._terms = Terms(problem)
        self.problem = problem
        self.neighbourhood = self._terms.neighbourhood

    def operator(self, plan: Plan, tolerance: float = TIGHT) -> Multiscale:
        """Return the fit as a linear map, which is solved to that relative `tolerance`."""
        return multiscale_operator(self._terms, plan, tolerance)

    def fit(self, plan: Plan, quick: bool = False) -> Estimate:
        """Return the estimate, solved less closely if `quick`.

        Its inference is left until it is asked for.
        """
        return multiscale_estimate(self.operator(plan, QUICK if quick else TIGHT))

    def project(self, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
        """Return the coefficients at new places: each term's local fit of its partial residual."""
        neighbourhood = self.problem.neighbourhood(at=at)
        return self.operator(plan).project(
            self.problem.signal, estimate.coefficients[:, :, None], neighbourhood
        )

    def inference(self, plan: Plan, estimate: Estimate) -> Inference:
        """Return the hat values and the standard errors."""
        return multiscale_inference(self.problem, plan, estimate)
