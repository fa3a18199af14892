"""From a problem and a plan to the estimator that serves them."""

from typing import Protocol

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models.backfitting import TIGHT
from mgwrsar_py.models.boosting import BoostedModel
from mgwrsar_py.models.estimate import Estimate, Projection
from mgwrsar_py.models.glm import GeneralisedModel
from mgwrsar_py.models.mixed import MixedFit, MixedModel
from mgwrsar_py.models.multiscale import multiscale_estimate, multiscale_operator
from mgwrsar_py.models.problem import BOOSTED, MULTISCALE, Plan, Problem
from mgwrsar_py.models.stwr import StageModel
from mgwrsar_py.models.terms import Terms


class LinearFit(Protocol):
    """A fit that is linear in the response. Arrays are rows × coefficients × responses."""

    def respond(self, responses: Floats) -> Floats:
        """The coefficients at the observations."""

    def project(self, responses: Floats, coefficients: Floats, hood: Neighbourhood) -> Projection:
        """The coefficients at new places, given those at the observations."""


def single_scale(problem: Problem, rows: Ints | None = None) -> MixedModel | GeneralisedModel | BoostedModel:
    """The one-bandwidth estimator, prepared for a search. With `rows`, it fits only those."""
    if problem.options.model in BOOSTED:
        return BoostedModel(problem, rows)
    return (
        MixedModel(problem, rows) if problem.options.family == "gaussian" else GeneralisedModel(problem, rows)
    )


def fit(problem: Problem, plan: Plan, quick: bool = False) -> Estimate:
    """The estimate at the plan's settings."""
    if plan.stages is not None:
        return StageModel(problem, plan.stages).fit(plan.bandwidth, plan.stages.theta)
    if problem.options.model in MULTISCALE:
        return multiscale_estimate(multiscale_operator(Terms(problem), plan))
    return single_scale(problem).fit(plan.bandwidth, quick)


def project(problem: Problem, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
    """The local fits at new places."""
    if plan.stages is not None:
        return StageModel(problem, plan.stages).project(plan.bandwidth, plan.stages.theta, at)
    if problem.options.model in MULTISCALE:
        operator = multiscale_operator(Terms(problem), plan)
        return operator.project(
            problem.signal, estimate.coefficients[:, :, None], problem.neighbourhood(at=at)
        )
    return single_scale(problem).project(plan.bandwidth, estimate, at)


def is_linear(problem: Problem) -> bool:
    """Whether the fit is linear in the response."""
    options = problem.options
    return problem.lag is None and options.family == "gaussian" and options.model not in (*BOOSTED, "STWR")


def linear_fit(problem: Problem, plan: Plan, purpose: str, tolerance: float = TIGHT) -> LinearFit:
    """The fit as a linear map, or an error that says why `purpose` cannot be had."""
    if not is_linear(problem):
        raise MgwrsarError(
            f"{purpose} needs a fit that is linear in the response, and Model "
            f"{problem.options.model!r} is not. Compare models by cross_validate() instead."
        )
    if problem.options.model in MULTISCALE:
        return multiscale_operator(Terms(problem), plan, tolerance)
    return MixedFit(MixedModel(problem), plan.bandwidth)
