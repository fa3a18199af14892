"""Find the estimator that serves a problem, and call it.

The rest of the package fits models through these functions, so it need not know which class does the work.
"""

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.estimate import Estimate, Projection
from mgwrsar_py.core.interfaces import Estimator, LinearEstimator, LinearFit
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.irls import ReweightedModel
from mgwrsar_py.models.multiscale.backfitting import TIGHT


def is_reweighted(problem: Problem) -> bool:
    """Say whether the problem is fitted by way of working problems of plain least squares.

    A local likelihood takes its weights and its family itself. The exceptions are one with effects, and one
    that copies GWmodel, which fits every GLM by local scoring.
    """
    needs_local_scoring = problem.options.effects or problem.options.convention == "GWmodel-2.3"
    is_direct = spec_of(problem.options).local_likelihood and not needs_local_scoring
    return not (problem.is_plain or is_direct)


def estimator(problem: Problem, rows: Ints | None = None) -> Estimator:
    """Return the problem's estimator, which can be fitted under many plans.

    With `rows`, it fits only those.
    """
    return (ReweightedModel if is_reweighted(problem) else spec_of(problem.options).estimator)(problem, rows)


def fit(problem: Problem, plan: Plan, quick: bool = False) -> Estimate:
    """Return the estimate under the plan.

    With `quick`, it may leave out what a search's criterion does not need.
    """
    return estimator(problem).fit(plan, quick)


def project(problem: Problem, plan: Plan, estimate: Estimate, at: Floats) -> Projection:
    """Return the coefficients of local fits at the new places `at`."""
    return estimator(problem).project(plan, estimate, at)


def is_linear(problem: Problem) -> bool:
    """Say whether the fit is linear in the response.

    That of a lag model is not, since its design holds the response.
    """
    return problem.lag is None and spec_of(problem.options).linear and not problem.iterates


def require_linear(problem: Problem, purpose: str) -> None:
    """Raise an error that names the `purpose`, unless the fit is linear in the response."""
    if not is_linear(problem):
        options = problem.options
        how = " with control['robust']" if options.robust else f" with family {options.family!r}"
        raise MgwrsarError(
            f"{purpose} needs a fit that is linear in the response, and Model {options.model!r}"
            f"{how if problem.iterates else ''} is not. Compare models by cross_validate() instead."
        )


def linear_fit(problem: Problem, plan: Plan, purpose: str, tolerance: float = TIGHT) -> LinearFit:
    """Return the fit of a plain or working problem as a linear map.

    An error names the `purpose` if there is none.
    """
    require_linear(problem, purpose)
    model = estimator(problem)
    assert isinstance(model, LinearEstimator)
    return model.operator(plan, tolerance)
