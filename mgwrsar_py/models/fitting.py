"""From a problem and a plan to the estimator that serves them."""

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.estimate import Estimate, Projection
from mgwrsar_py.core.interfaces import Estimator, LinearEstimator, LinearFit
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.irls import ReweightedModel
from mgwrsar_py.models.multiscale.backfitting import TIGHT


def is_reweighted(problem: Problem) -> bool:
    """Whether it is fitted by way of working problems, as GWmodel fits every GLM."""
    direct = spec_of(problem.options).local_likelihood and not (
        problem.options.effects or problem.options.convention == "GWmodel-2.3"
    )
    return not (problem.is_plain or direct)


def estimator(problem: Problem, rows: Ints | None = None) -> Estimator:
    """The problem's estimator, prepared for a search. With `rows`, it fits only those."""
    return (ReweightedModel if is_reweighted(problem) else spec_of(problem.options).estimator)(problem, rows)


def fit(problem: Problem, plan: Plan, quick: bool = False) -> Estimate:
    """The estimate at the plan's settings."""
    return estimator(problem).fit(plan, quick)


def project(problem: Problem, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
    """The local fits at new places."""
    return estimator(problem).project(plan, estimate, at)


def is_linear(problem: Problem) -> bool:
    """Whether the fit is linear in the response. A lag model's design holds the response."""
    return problem.lag is None and spec_of(problem.options).linear and not problem.iterates


def require_linear(problem: Problem, purpose: str) -> None:
    """Say why `purpose` cannot be had, unless the fit is linear in the response."""
    if not is_linear(problem):
        options = problem.options
        how = " with control['robust']" if options.robust else f" with family {options.family!r}"
        raise MgwrsarError(
            f"{purpose} needs a fit that is linear in the response, and Model {options.model!r}"
            f"{how if problem.iterates else ''} is not. Compare models by cross_validate() instead."
        )


def linear_fit(problem: Problem, plan: Plan, purpose: str, tolerance: float = TIGHT) -> LinearFit:
    """The fit of a plain or working problem, as a linear map."""
    require_linear(problem, purpose)
    model = estimator(problem)
    assert isinstance(model, LinearEstimator)
    return model.operator(plan, tolerance)
