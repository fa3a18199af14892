"""The pieces from which the multiscale estimators are built.

`Terms` holds the problem's columns. A `Step` fits some of them alone, at one bandwidth, to any response.
"""

from collections.abc import Sequence

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.core.units import renumbered
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.solves.basis import Basis
from mgwrsar_py.engine.solves.smoother import Smoother
from mgwrsar_py.engine.weights.kernel import Bandwidth

Columns = tuple[int, ...]
MANY_ROWS = 8192  # above this, a search scores its candidates on a sample of this many
FAR_OFF_CENTRE = 4.0  # standard deviations between a column's mean and 0


class Terms:
    """The problem's columns, centred if asked, and the fits of any of them at any bandwidth."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.neighbourhood = problem.neighbourhood()
        self._means = np.zeros(problem.design.shape[1])
        if problem.options.centred:
            self._means[1:] = problem.column_means[1:]
        self.design = problem.design - np.outer(problem.ones, self._means)
        # Centred, a factor's columns span the same whatever its reference level, if they are fitted as one.
        self.groups: list[Columns] = []
        for term in renumbered(problem.terms, range(self.design.shape[1])):
            joint = term.is_factor and problem.options.centred
            self.groups += [term.columns] if joint else [(k,) for k in term.columns]
        self._bases: dict[Columns, Basis] = {}
        self._solvers: dict[Columns, Floats] = {}

    @cached_property
    def are_many_and_collinear(self) -> bool:
        """Whether the rows are many, and a varying column is so far from zero as to mimic the intercept."""
        if self.problem.size <= MANY_ROWS:
            return False
        columns = np.delete(self.design, self.problem.constant, axis=1)
        return int((np.abs(columns.mean(axis=0)) > FAR_OFF_CENTRE * columns.std(axis=0)).sum()) > 1

    def groups_alike(self, settings: Sequence[object]) -> list[Columns]:
        """Return the groups of columns that are fitted together.

        A group falls apart if its columns' settings differ.
        """
        out: list[Columns] = []
        for group in self.groups:
            # NaN differs from itself, but its repr does not.
            alike = len({repr(settings[k]) for k in group}) == 1
            out += [group] if alike else [(k,) for k in group]
        return out

    def basis(self, columns: Columns) -> Basis:
        """Return the given columns of the design, prepared for local fits."""
        if columns not in self._bases:
            self._bases[columns] = self.problem.basis(self.design, columns)
        return self._bases[columns]

    def global_solver(self, columns: Columns) -> Floats:
        """Return (XᵀX)⁻¹Xᵀ, where X is those columns."""
        if columns not in self._solvers:
            span, upper = np.linalg.qr(self.design[:, columns])
            self._solvers[columns] = np.linalg.solve(upper, span.T)
        return self._solvers[columns]

    def term(self, columns: Columns, coefficients: Floats) -> Floats:
        """Return what those columns add to the fit, given their coefficients (rows × columns × responses)."""
        design = self.design[:, columns]
        if len(columns) == 1:
            return design * coefficients[:, 0]
        return np.einsum("ik,ikm->im", design, coefficients)

    def partial_residual(self, responses: Floats, coefficients: Floats, columns: Columns) -> Floats:
        """Return the responses, less what all the other columns add to the fit."""
        others = tuple(k for k in range(self.design.shape[1]) if k not in columns)
        return responses - self.term(others, coefficients[:, others])

    def in_data_units(self, coefficients: Floats, sign: int = -1) -> Floats:
        """Return the coefficients with the centring undone, which moves only the intercept.

        A `sign` of 1 applies it instead.
        """
        if not self._means.any():
            return coefficients
        out = coefficients.copy()
        out[:, 0] += sign * np.einsum("k,ikm->im", self._means, coefficients)
        return out


class Step:
    """The fit of some columns to a response: local, or constant if the bandwidth is global.

    With shrinkage it is Gr + Cᵢ(r − X·Gr), where G is their global fit.
    """

    def __init__(self, terms: Terms, columns: Columns, bandwidth: Bandwidth) -> None:
        self.terms = terms
        self.columns = columns
        self.bandwidth = bandwidth
        self._smoothers: dict[Neighbourhood, Smoother] = {}

    def _local(self, responses: Floats, neighbourhood: Neighbourhood) -> Floats:
        """Return the local fits of the responses. The operators are kept for the next call."""
        if neighbourhood in self._smoothers:
            return self._smoothers[neighbourhood].apply(responses)
        smoother = Smoother(self.terms.basis(self.columns), neighbourhood, self.bandwidth, responses[:, :1])
        self._smoothers[neighbourhood] = smoother
        return smoother.coefficients.copy() if responses.shape[1] == 1 else smoother.apply(responses)

    def apply(self, responses: Floats, neighbourhood: Neighbourhood | None = None) -> Floats:
        """Return the coefficients of each response, at the observations or at the targets of
        `neighbourhood`.
        """
        neighbourhood = self.terms.neighbourhood if neighbourhood is None else neighbourhood
        if not (self.bandwidth.is_global or self.bandwidth.is_shrunk):
            return self._local(responses, neighbourhood)
        constant = self.terms.global_solver(self.columns) @ responses
        if self.bandwidth.is_global:
            return np.repeat(constant[None], len(neighbourhood), axis=0)
        residuals = responses - self.terms.design[:, self.columns] @ constant
        return constant + self._local(residuals, neighbourhood)

    def _smoother(self, neighbourhood: Neighbourhood) -> Smoother:
        if neighbourhood not in self._smoothers:
            self.apply(self.terms.problem.signal, neighbourhood)
        return self._smoothers[neighbourhood]

    def hat_matrix(self) -> Floats:
        """Return the dense matrix that takes a response to what the step adds to the fit."""
        if self.bandwidth.is_global or self.bandwidth.is_shrunk:
            return self.terms.term(self.columns, self.apply(np.eye(len(self.terms.design))))
        return self._smoother(self.terms.neighbourhood).hat_matrix()

    def isolated(self, neighbourhood: Neighbourhood) -> Flags:
        """Say which targets have too few observations in reach."""
        if self.bandwidth.is_global:
            return np.zeros(len(neighbourhood), bool)
        return self._smoother(neighbourhood).isolated

    def out_of_reach(self, neighbourhood: Neighbourhood) -> Flags:
        """Mark the isolated targets that have no observation in reach at all. A fitted row never is one."""
        isolated = self.isolated(neighbourhood)
        if self.bandwidth.is_shrunk or not isolated.any():
            return np.zeros(len(neighbourhood), bool)
        weights = neighbourhood.weights(self.bandwidth)
        is_empty = np.empty(len(neighbourhood), bool)
        is_empty[weights.targets] = weights.totals() == 0
        return isolated & is_empty

    @property
    def aliased(self) -> Flags:
        """Which coefficients a window could not estimate, as observations × columns."""
        if self.bandwidth.is_global:
            return np.zeros((len(self.terms.design), len(self.columns)), bool)
        return self._smoother(self.terms.neighbourhood).aliased

    @cached_property
    def _centre_share(self) -> Floats:
        """The matrix I − CᵢX of each target, which says how much of the global fit it keeps."""
        local = self._smoother(self.terms.neighbourhood).apply(self.terms.design[:, self.columns])
        return np.eye(len(self.columns)) - local

    @property
    def leverage(self) -> Floats:
        """Each column's part of each hat value, as observations × columns."""
        design = self.terms.design[:, self.columns]
        solver = self.terms.global_solver
        if self.bandwidth.is_global:
            return design * solver(self.columns).T
        own = self._smoother(self.terms.neighbourhood).own_response
        if self.bandwidth.is_shrunk:
            own = own + np.einsum("ikj,ji->ik", self._centre_share, solver(self.columns))
        return design * own

    @property
    def variance(self) -> Floats:
        """The variance of each coefficient, for noise of variance 1."""
        solver = self.terms.global_solver(self.columns)
        if self.bandwidth.is_global:
            return np.asarray((solver**2).sum(axis=1))
        variance = np.einsum("ikk->ik", self._smoother(self.terms.neighbourhood).covariance())
        if not self.bandwidth.is_shrunk:
            return variance
        kept = self._centre_share
        return variance + np.einsum("ikj,jm,ikm->ik", kept, solver @ solver.T, 2 * np.eye(len(solver)) - kept)


def steps_by_term(terms: Terms, bandwidths: tuple[Bandwidth, ...]) -> list[Step]:
    """Return a step for each varying group of columns, and then one for all the constant columns together."""
    groups = [group for group in terms.groups_alike(bandwidths) if not bandwidths[group[0]].is_global]
    steps = [Step(terms, group, bandwidths[group[0]]) for group in groups]
    constant = tuple(k for k, size in enumerate(bandwidths) if size.is_global)
    return [*steps, Step(terms, constant, Bandwidth())] if constant else steps
