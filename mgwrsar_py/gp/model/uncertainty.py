"""The posterior variances of the Gaussian process.

They are exact under the direct solver. For larger data, the broad features are estimated from all rows, and
the rest of the variation from the rows near each target. A few exact variances check that approximation at
run time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.folds import compact_groups
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.gp.model.blocks import Neighbours, group_count
from mgwrsar_py.gp.model.cholesky import Cholesky
from mgwrsar_py.gp.model.covariance import PLACE
from mgwrsar_py.gp.model.kernel import covariance, loaded, prior_variances
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.solvers import IterativeSolver, Solver

_GROUP_ROWS = 160  # targets that share their near rows
_NEAR_ROWS = 400  # around them
_TARGETS_AT_ONCE = 256
_RESPONSES_AT_ONCE = 50
_CHECK_TOLERANCE = 0.03  # of what the approximation lacks; a variance errs by its square


class _Near:
    """Some fitted rows, the factor of their covariance given the features, and those features."""

    def __init__(self, rows: Ints, factor: Cholesky, features: Floats, is_group: bool) -> None:
        self._is_group = is_group
        self.rows = rows
        self.factor = factor
        self.features = features
        # Before Python 3.12, a cached_property would make the threads of all groups take turns.
        self._whitener: Floats | None = None
        self._whitened: Floats | None = None

    def whiten(self, values: Floats) -> Floats:
        """Return L⁻¹·values.

        A group whitens so many columns that it pays to form L⁻¹ once, since products are faster than solves.
        """
        if not self._is_group:
            return self.factor.whiten(values)
        if self._whitener is None:
            self._whitener = self.factor.inverse_factor()
        return self._whitener @ values

    @property
    def whitened_features(self) -> Floats:
        if self._whitened is None:
            self._whitened = self.whiten(self.features)
        return self._whitened


@dataclass(frozen=True)
class Parts:
    """The posterior covariance of some targets, as prior − knownᵀknown + throughᵀthrough.

    `known` is what the rows tell of the local layers, and `through` is the doubt that comes through the
    features' coefficients. Each array has a column for each target.
    """

    prior: Floats
    known: Floats
    through: Floats

    @property
    def variances(self) -> Floats:
        """The posterior variances, for noise of variance 1."""
        return np.maximum(self.prior - (self.known**2).sum(axis=0) + (self.through**2).sum(axis=0), 0)


class PosteriorVariances:
    """The posterior variances of a fit to some `rows`.

    A target is a row of `LayerRows`, and stands for the mean of the response there.
    """

    def __init__(self, data: LayerRows, solver: Solver, rows: Ints) -> None:
        self._data = data
        self._solver = solver
        self._rows = rows
        self._model = solver.approximation
        self.is_exact = not isinstance(solver, IterativeSolver)
        self._near_rows: dict[int, Ints] = {}

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self._data, self._rows)

    @cached_property
    def _groups(self) -> list[Ints]:
        """The fitted rows in compact groups. The targets in one group share their near rows."""
        return compact_groups(self._data.metrics[0], self._rows, group_count(len(self._rows), _GROUP_ROWS))

    def _near(self, rows: Ints, whole: Cholesky | None = None) -> _Near:
        """Return some near rows with the factor of their covariance.

        The direct solver passes its `whole` factor.
        """
        return _Near(rows, whole or self._model.factor(rows), self._model.features[rows], whole is None)

    @cached_property
    def _posterior_whitener(self) -> Floats:
        return self._model.posterior.inverse_factor()

    def _group_numbers(self, targets: Floats | None) -> Ints:
        """Return the group of each target. A new target joins the group of the nearest fitted row."""
        from scipy.spatial import KDTree

        numbers = np.zeros(self._data.problem.size, np.int64)
        for number, group in enumerate(self._groups):
            numbers[group] = number
        if targets is None:
            return numbers
        scales = np.array([1, 1, 1, np.ptp(self._data.metrics[0][:, PLACE - 1])])
        tree = KDTree(self._data.rows[:PLACE, self._rows].T * scales)
        return numbers[self._rows[tree.query(targets[:PLACE].T * scales)[1]]]

    def for_each_group(self, work: Callable[[_Near, Ints], None], targets: Floats | None = None) -> None:
        """Call `work` on some targets at a time, by default the problem's rows, with their near rows."""
        threads = self._data.problem.workers.threads
        count = self._data.problem.size if targets is None else targets.shape[1]
        if self.is_exact:
            whole = self._model.whole
            near = self._near(self._rows[:0]) if whole is None else self._near(self._rows, whole)
            parts = slices(count, _TARGETS_AT_ONCE)
            map_threads(lambda part: work(near, np.arange(part.start, part.stop)), parts, threads)
            return
        numbers = self._group_numbers(targets)
        order = np.argsort(numbers, kind="stable")
        neighbours = self._neighbours

        def on_group(chosen: Ints) -> None:
            number = int(numbers[chosen[0]])
            if number not in self._near_rows:
                group = self._groups[number]
                self._near_rows[number] = np.append(group, neighbours.around(group, _NEAR_ROWS))
            near = self._near(self._near_rows[number])
            for part in slices(len(chosen), _TARGETS_AT_ONCE):
                work(near, chosen[part])

        map_threads(on_group, np.split(order, 1 + np.flatnonzero(np.diff(numbers[order]))), threads)

    def parts(self, near: _Near, targets: Floats) -> Parts:
        """Return the parts of the variance for some targets, which all lie in one group."""
        model = self._model
        inputs = model.kernel.inputs(targets)
        pieces = loaded(model.kernel.pieces, inputs)
        features = model.features_of(targets).T
        broad = features[model.shared :]
        local = np.zeros((len(near.rows), targets.shape[1]))
        if len(pieces.first):
            local = near.whiten(covariance(model.inputs[:, near.rows], inputs, pieces))
            if broad.any():
                local -= near.whitened_features[:, model.shared :] @ broad
            features = features - near.whitened_features.T @ local
        used = len(features) if len(pieces.first) else model.shared  # the others are 0
        through = self._posterior_whitener[:, :used] @ features[:used]
        return Parts(prior_variances(inputs, pieces), np.vstack([local, broad]), through)

    def variances(self, targets: Floats) -> Floats:
        """Return the variances of the targets' means, for noise of variance 1."""
        out = np.empty(targets.shape[1])

        def fill(near: _Near, chosen: Ints) -> None:
            out[chosen] = self.parts(near, targets[:, chosen]).variances

        self.for_each_group(fill, targets)
        return out

    def _information(self, responses: Floats) -> Floats:
        parts = slices(responses.shape[1], _RESPONSES_AT_ONCE)
        threads = self._data.problem.workers.threads
        found = map_threads(lambda part: self._model.information(responses[:, part]), parts, threads)
        return np.hstack(found)

    def rough_coefficients(self, targets: Sequence[Floats], responses: Floats) -> Floats:
        """Return the coefficients of many responses under the approximate covariance, as rows × coefficients
        × responses.

        `targets` holds, for each coefficient, the rows whose mean is that coefficient.
        """
        model = self._model
        coefficients = model.posterior.solve(self._information(responses))
        out = np.empty((len(responses), len(targets), responses.shape[1]))

        def fill(near: _Near, chosen: Ints) -> None:
            duals = near.factor.solve(responses[near.rows] - near.features @ coefficients)
            remainder = coefficients.copy()
            remainder[model.shared :] -= near.features[:, model.shared :].T @ duals
            broad = model.low_rank.duals_of(remainder[model.shared :])
            for k, rows in enumerate(targets):
                inputs = model.kernel.inputs(rows[:, chosen])
                local = covariance(inputs, model.inputs[:, near.rows], loaded(model.kernel.pieces, inputs))
                shared = model.kernel.features(rows[:, chosen]) @ remainder[: model.shared]
                out[chosen, k] = local @ duals + shared + model.low_rank.sums(inputs, broad)
            out[chosen] = self._data.to_data_units @ out[chosen]

        self.for_each_group(fill)
        return out

    def known(self, cross: Floats, wanted: Floats) -> Floats:
        """Return how much the data lower the variance of some sums: their local layers' prior variance, less
        their posterior one.

        `cross` is the sums' covariance with the rows, and `wanted` their features: the shared ones, and
        perhaps the broad ones.
        """
        model = self._model
        solver = self._solver
        broad = wanted[model.shared :]
        if not isinstance(solver, IterativeSolver):
            duals, shared = model.solve(cross, wanted)
            return np.asarray((duals * cross).sum(axis=0) + (shared * wanted).sum(axis=0))
        if not len(broad):
            broad = np.zeros((model.low_rank.rank, cross.shape[1]))
        # The approximation's weights on y are the start, and the solver adds what they lack.
        duals, shared = model.solve(
            cross - model.features[:, model.shared :] @ broad, np.vstack([wanted[: model.shared], broad])
        )
        shared = shared[: model.shared]
        more_duals, more_shared = solver.solve(cross - solver.times(duals, shared), _CHECK_TOLERANCE)
        duals += more_duals
        shared += more_shared
        misfit = duals * (solver.times(duals, 0 * shared) - 2 * cross)
        return np.asarray(-misfit.sum(axis=0) - model.kernel.precision @ shared**2)

    def exact_variances(self, targets: Floats) -> Floats:
        """Return the exact variances of a few targets' means, at the cost of a solve for each."""
        model = self._model
        inputs = model.kernel.inputs(targets)
        cross = covariance(model.inputs, inputs, model.kernel.pieces)
        return prior_variances(inputs, model.kernel.pieces) - self.known(cross, model.features_of(targets).T)
