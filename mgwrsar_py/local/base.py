"""What the least-squares fits share: their prepared inputs, and their interface."""

import abc
from functools import cached_property

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.core.estimate import Projection
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.basis import Basis
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.smoother import FirstPass, Smoother
from mgwrsar_py.local.instruments import estimation_design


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
        """The varying columns."""
        return self.problem.basis(self.design, self.varying.tolist())

    @cached_property
    def units(self) -> Floats:
        """From all coefficients to standard units."""
        return self.problem.units(self.design, list(range(self.design.shape[1])))

    @cached_property
    def ols_solver(self) -> Floats:
        """(XᵀX)⁻¹Xᵀ, on all rows."""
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
        """The diagonal of S, the hat matrix of the varying columns."""
        return np.zeros(len(self.rows)) if self.smoother is None else self.smoother.leverage

    def trace(self) -> float:
        """mgwrsar's tS: tr S, and 1 for each constant coefficient."""
        return float(self.local_leverage().sum()) + len(self.setup.constant)

    def confounded(self) -> Flags | None:
        """The constant coefficients that the varying terms leave next to no evidence on."""
        return None

    def at_rows(self, values: Floats) -> Floats:
        """From one value a target to one value a row."""
        return values

    @abc.abstractmethod
    def coefficients(self) -> Floats:
        """Rows × coefficients, for the problem's own response."""

    @abc.abstractmethod
    def respond(self, responses: Floats) -> Floats:
        """Rows × coefficients × responses."""

    @abc.abstractmethod
    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        """The coefficients at new places, given those that `respond` gave."""

    @abc.abstractmethod
    def variances(self) -> Floats:
        """Rows × coefficients."""

    @abc.abstractmethod
    def prediction_variance(self, neighbourhood: Neighbourhood, design: Floats) -> Floats:
        """The variance of the fitted mean at new rows."""

    @abc.abstractmethod
    def leverage(self) -> Floats:
        """The diagonal of the whole model's hat matrix."""

    @abc.abstractmethod
    def hat_matrix(self) -> Floats:
        """The whole model's hat matrix."""
