"""From a problem and a plan to the estimator that serves them."""

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models.backfitting import TIGHT
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.estimate import Estimate, Projection
from mgwrsar_py.models.interfaces import Estimator, LinearEstimator, LinearFit
from mgwrsar_py.models.problem import Plan, Problem


def estimator(problem: Problem, rows: Ints | None = None) -> Estimator:
    """The problem's estimator, prepared for a search. With `rows`, it fits only those."""
    return spec_of(problem.options).estimator(problem, rows)


def fit(problem: Problem, plan: Plan, quick: bool = False) -> Estimate:
    """The estimate at the plan's settings."""
    return estimator(problem).fit(plan, quick)


def project(problem: Problem, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
    """The local fits at new places."""
    return estimator(problem).project(plan, estimate, at)


def is_linear(problem: Problem) -> bool:
    """Whether the fit is linear in the response. A lag model's design holds the response."""
    return problem.lag is None and spec_of(problem.options).linear


def linear_fit(problem: Problem, plan: Plan, purpose: str, tolerance: float = TIGHT) -> LinearFit:
    """The fit as a linear map, or an error that says why `purpose` cannot be had."""
    if not is_linear(problem):
        raise MgwrsarError(
            f"{purpose} needs a fit that is linear in the response, and Model "
            f"{problem.options.model!r} is not. Compare models by cross_validate() instead."
        )
    model = estimator(problem)
    assert isinstance(model, LinearEstimator)
    return model.operator(plan, tolerance)
