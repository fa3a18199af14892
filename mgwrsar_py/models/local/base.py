"""What the least-squares fits share.

`Setup` prepares a problem once for all the bandwidths that a search will try. For a lag model it replaces Wy
by its fit on the instruments, which is the first stage of two-stage least squares. `Regression` is the
interface of a fit at one bandwidth.
"""

import abc

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.estimate import Projection
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.solves.basis import Basis
from mgwrsar_py.engine.solves.smoother import FirstPass, Smoother
from mgwrsar_py.engine.tiles.rows import aliased_columns
from mgwrsar_py.errors import MgwrsarError


def _with_projected_lag(design: Floats, instruments: list[Floats], lagged: Floats) -> Floats:
    """Return the design, followed by the least-squares fit of the `lagged` response on it and the
    instruments.
    """
    columns = np.hstack([design, *instruments])
    span = np.linalg.qr(columns[:, ~aliased_columns(columns)])[0]
    extended = np.column_stack([design, span @ (span.T @ lagged)])
    if aliased_columns(extended)[-1]:
        raise MgwrsarError(
            "lambda cannot be estimated: the spatial lags of the predictors add nothing to the "
            "predictors themselves. The formula needs a predictor beside the intercept, and W neighbours."
        )
    return extended


def estimation_design(problem: Problem) -> Floats:
    """Return the columns on which the coefficients are estimated.

    They are the design X, followed for a lag model by the fit of Wy on X, WX, W²X and W³X. With
    `best_instruments`, a second round takes the series Σ λᵏWᵏ⁺¹X as its instrument, where λ comes from the
    first.
    """
    design = problem.design
    weights = problem.lag
    options = problem.options
    if weights is None:
        return design
    lambda_varies = design.shape[1] not in problem.constant
    if options.quirks.raw_lag and lambda_varies and len(problem.constant):
        return problem.regressors
    # mgwrsar orders the columns constant then varying, and lags all but the first.
    order = [k for k in (*problem.constant, *problem.varying) if k < design.shape[1]]
    powers = [design[:, order[1:]]]
    for _ in range(5 if options.best_instruments else 3):
        powers.append(weights @ powers[-1])
    lagged = weights @ problem.response
    extended = _with_projected_lag(design, powers[1:4], lagged)
    if not options.best_instruments:
        return extended
    norms = np.linalg.norm(extended, axis=0)
    strength = np.linalg.lstsq(extended / norms, problem.signal[:, 0], rcond=None)[0][-1] / norms[-1]
    series = np.sum([strength**k * power for k, power in enumerate(powers[1:])], axis=0)
    return _with_projected_lag(design, [series], lagged)


class Setup:
    """A problem, prepared for any bandwidth. Its targets are `rows`: by default all, or the target points."""

    def __init__(self, problem: Problem, rows: Ints | None = None) -> None:
        self.problem = problem
        self.constant = problem.constant
        self.varying = problem.varying
        self.design = estimation_design(problem)
        self.neighbourhood = problem.neighbourhood(problem.target_rows if rows is None else rows)
        assert self.neighbourhood.own is not None
        self.rows = self.neighbourhood.own
        self.first_pass: FirstPass | None = {} if problem.options.shrinks else None
        # R has no criterion that holds out sites or periods, so there is no fault to copy.
        keeps_own = (
            problem.holdout is None and problem.options.quirks.mixed_keeps_own and len(self.constant) > 0
        )
        self.leave_out = problem.options.leave_out and not keeps_own

    @cached_property
    def basis(self) -> Basis:
        """The varying columns, prepared for local fits."""
        return self.problem.basis(self.design, self.varying.tolist())

    @cached_property
    def units(self) -> Floats:
        """The matrix that takes all the coefficients to standard units."""
        return self.problem.units(self.design, list(range(self.design.shape[1])))

    @cached_property
    def ols_solver(self) -> Floats:
        """The matrix (XᵀX)⁻¹Xᵀ, which takes a response to its global coefficients."""
        span, upper = np.linalg.qr(self.design)
        return np.linalg.solve(upper, span.T)


class Regression(abc.ABC):
    """A fit at one bandwidth, as a linear map from responses to coefficients. Variances are at unit noise."""

    setup: Setup

    @property
    def rows(self) -> Ints:
        """The rows that get coefficients."""
        return self.setup.rows

    @property
    def smoother(self) -> Smoother | None:
        """The local fits at the targets, if any column varies."""
        return None

    def expect_variances(self) -> None:  # noqa: B027  (a hint, which a fit may ignore)
        """Say that `variances` will be asked for, so that one pass over the pairs can serve them too."""

    def local_leverage(self) -> Floats:
        """Return the diagonal of S, the hat matrix of the varying columns alone."""
        return np.zeros(len(self.rows)) if self.smoother is None else self.smoother.leverage

    def trace(self) -> float:
        """Return mgwrsar's effective number of parameters tS: tr S, plus 1 for each constant coefficient."""
        return float(self.local_leverage().sum()) + len(self.setup.constant)

    def confounded(self) -> Flags | None:
        """Say which constant coefficients the varying terms leave almost no evidence on."""
        return None

    def at_rows(self, values: Floats) -> Floats:
        """Return values for every row, given those at the targets. Here every row is a target."""
        return values

    @abc.abstractmethod
    def coefficients(self) -> Floats:
        """Return the coefficients of the problem's own response, as rows × coefficients."""

    @abc.abstractmethod
    def respond(self, responses: Floats) -> Floats:
        """Return the coefficients that each response would give, as rows × coefficients × responses."""

    @abc.abstractmethod
    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        """Return the coefficients at new places, given those that `respond` gave."""

    @abc.abstractmethod
    def variances(self) -> Floats:
        """Return the variances of the coefficients, as rows × coefficients."""

    @abc.abstractmethod
    def prediction_variance(self, neighbourhood: Neighbourhood, design: Floats) -> Floats:
        """Return the variance of the fitted mean at new rows, which have that design."""

    @abc.abstractmethod
    def leverage(self) -> Floats:
        """Return the diagonal of the whole model's hat matrix."""

    @abc.abstractmethod
    def hat_matrix(self) -> Floats:
        """Return the whole model's hat matrix, which takes the response to the fitted values."""
