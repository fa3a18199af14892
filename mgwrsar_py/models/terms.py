"""The pieces that multiscale estimators are built from: fits of some columns on their own."""

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.engine.basis import Basis
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.smoother import Smoother
from mgwrsar_py.models.problem import Problem
from mgwrsar_py.weights.kernel import Bandwidth

Columns = tuple[int, ...]


class Terms:
    """The problem's columns, centred if asked, and the fits of any of them at any bandwidth."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.neighbourhood = problem, problem.neighbourhood()
        self._means = np.zeros(problem.design.shape[1])
        if problem.options.centred:
            self._means[1:] = problem.design[:, 1:].mean(axis=0)
        self.design = problem.design - self._means
        self._bases: dict[Columns, Basis] = {}
        self._solvers: dict[Columns, Floats] = {}

    def basis(self, columns: Columns) -> Basis:
        """Those columns, ready for local fits."""
        if columns not in self._bases:
            self._bases[columns] = self.problem.basis(self.design[:, columns])
        return self._bases[columns]

    def global_solver(self, columns: Columns) -> Floats:
        """(XᵀX)⁻¹Xᵀ of those columns."""
        if columns not in self._solvers:
            span, upper = np.linalg.qr(self.design[:, columns])
            self._solvers[columns] = np.linalg.solve(upper, span.T)
        return self._solvers[columns]

    def term(self, columns: Columns, coefficients: Floats) -> Floats:
        """What those columns add to the fit, given their coefficients (rows × columns × responses)."""
        design = self.design[:, columns]
        return (
            design * coefficients[:, 0]
            if len(columns) == 1
            else np.einsum("ik,ikm->im", design, coefficients)
        )

    def partial_residual(self, responses: Floats, coefficients: Floats, columns: Columns) -> Floats:
        """The responses less the terms of all other columns."""
        others = tuple(k for k in range(self.design.shape[1]) if k not in columns)
        return responses - self.term(others, coefficients[:, others])

    def in_data_units(self, coefficients: Floats, sign: int = -1) -> Floats:
        """Undo the centring, which moves only the intercept; with `sign` 1, apply it."""
        if not self._means.any():
            return coefficients
        out = coefficients.copy()
        out[:, 0] += sign * np.einsum("k,ikm->im", self._means, coefficients)
        return out


class Step:
    """The fit of some columns to a response: local, or constant if the bandwidth is global."""

    def __init__(self, terms: Terms, columns: Columns, bandwidth: Bandwidth) -> None:
        self.terms, self.columns, self.bandwidth = terms, columns, bandwidth
        self._smoothers: dict[Neighbourhood, Smoother] = {}

    def apply(self, responses: Floats, neighbourhood: Neighbourhood | None = None) -> Floats:
        """Coefficients at the observations, or at the targets of `neighbourhood`."""
        neighbourhood = self.terms.neighbourhood if neighbourhood is None else neighbourhood
        if self.bandwidth.is_global:
            constant = self.terms.global_solver(self.columns) @ responses
            return np.repeat(constant[None], len(neighbourhood), axis=0)
        if neighbourhood in self._smoothers:
            return self._smoothers[neighbourhood].apply(responses)
        smoother = Smoother(self.terms.basis(self.columns), neighbourhood, self.bandwidth, responses[:, :1])
        self._smoothers[neighbourhood] = smoother
        return smoother.coefficients.copy() if responses.shape[1] == 1 else smoother.apply(responses)

    def _smoother(self, neighbourhood: Neighbourhood) -> Smoother:
        if neighbourhood not in self._smoothers:
            self.apply(self.terms.problem.signal, neighbourhood)
        return self._smoothers[neighbourhood]

    def isolated(self, neighbourhood: Neighbourhood) -> Flags:
        """Which targets have too few observations in reach."""
        return (
            np.zeros(len(neighbourhood), bool)
            if self.bandwidth.is_global
            else self._smoother(neighbourhood).isolated
        )

    @property
    def aliased(self) -> Flags:
        """Observations × columns."""
        if self.bandwidth.is_global:
            return np.zeros((len(self.terms.design), len(self.columns)), bool)
        return self._smoother(self.terms.neighbourhood).aliased

    @property
    def leverage(self) -> Floats:
        """Each column's part of each hat value."""
        design = self.terms.design[:, self.columns]
        if self.bandwidth.is_global:
            return design * self.terms.global_solver(self.columns).T
        return design * self._smoother(self.terms.neighbourhood).own_response

    @property
    def variance(self) -> Floats:
        """Each coefficient's, at unit noise."""
        if self.bandwidth.is_global:
            return np.asarray((self.terms.global_solver(self.columns) ** 2).sum(axis=1))
        return np.einsum("ikk->ik", self._smoother(self.terms.neighbourhood).covariance())


def steps_by_term(terms: Terms, bandwidths: tuple[Bandwidth, ...]) -> list[Step]:
    """One step for each varying column, then one for all the global ones together."""
    steps = [Step(terms, (k,), size) for k, size in enumerate(bandwidths) if not size.is_global]
    constant = tuple(k for k, size in enumerate(bandwidths) if size.is_global)
    return [*steps, Step(terms, constant, Bandwidth())] if constant else steps
