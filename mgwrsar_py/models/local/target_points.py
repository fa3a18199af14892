"""Local fits at some target points only, which are interpolated to the other rows.

This is mgwrsar's way to save time on large data (`control["TP"]`).
"""

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints, combine
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.estimate import Projection
from mgwrsar_py.core.interfaces import hat_matrix_by_blocks
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.solves.parts import SolvedRows
from mgwrsar_py.engine.solves.smoother import Smoother
from mgwrsar_py.engine.tiles.rows import SparseRows, stack_rows
from mgwrsar_py.engine.weights.kernel import UNBOUNDED_PROFILES, Bandwidth
from mgwrsar_py.models.local.averaging import ReceivedWeights, shepard_rows
from mgwrsar_py.models.local.base import Regression
from mgwrsar_py.models.local.gwr import GwrFit
from mgwrsar_py.models.local.mixed import MixedFit

_SHEPARD_NEIGHBOURS = 8  # as in mgwrsar


class Interpolator:
    """Gives each other row a mean over the targets: under the weights received, or Shepard's.

    As in mgwrsar, `gauss` and `rectangle` use the weights received. Shepard's weights serve the
    other kernels, and any row that received nothing.
    """

    def __init__(self, problem: Problem, neighbourhood: Neighbourhood, bandwidth: Bandwidth) -> None:
        assert neighbourhood.own is not None
        self._targets = neighbourhood.own
        self._size = problem.size
        self._others = np.setdiff1d(np.arange(problem.size), neighbourhood.own)
        self._received_weights = None
        self._sent = np.zeros(len(neighbourhood))
        self._received = np.zeros(problem.size)
        if next(iter(problem.kernel.axes.values())).profile in (*UNBOUNDED_PROFILES, "rectangle"):
            self._received_weights = ReceivedWeights(neighbourhood, bandwidth, problem.places[self._others])
            self._sent[self._received_weights.sent.targets] = self._received_weights.sent.peaks
            totals = self._received_weights.totals
            self._received[self._others] = 1 / np.where(totals > 1e-300, totals, np.inf)
        self._missed = self._others[self._received[self._others] == 0]
        at = problem.places[self._missed]
        blocks = shepard_rows(
            problem.kernel, neighbourhood.targets, at, _SHEPARD_NEIGHBOURS, problem.workers, beyond=2
        )
        self._shepard = stack_rows(blocks, (problem.size, len(neighbourhood)), self._missed)

    def extend(self, values: Floats) -> Floats:
        """Return values for every observation, as averages of the values at the target points."""
        flat = values.reshape(len(values), -1).astype(float)
        out = np.empty((self._size, flat.shape[1]))
        if self._received_weights is not None:
            out[self._others] = self._received_weights.mean(flat)
        out[self._missed] = (self._shepard @ flat)[self._missed]
        out[self._targets] = flat
        return out.reshape(self._size, *values.shape[1:])

    def mark(self, flags: Flags) -> Flags:
        """Return a flag for every observation: those given for the targets, and False for the others."""
        out = np.zeros((self._size, *flags.shape[1:]), bool)
        out[self._targets] = flags
        return out

    def leverage(self, rows: SparseRows, operator: Floats, design: Floats) -> Floats:
        """Return what the local fits of some targets add to the hat values of the rows that are interpolated
        from them.
        """
        targets = rows.targets[rows.row]
        sources = rows.sources
        shares = rows.weights * self._sent[targets] * self._received[sources]
        if self._shepard.nnz and len(sources):
            shares = shares + np.asarray(self._shepard[sources, targets]).ravel()
        responses = np.einsum("jk,kj->j", design[sources], operator)
        return np.bincount(sources, shares * responses, self._size).astype(float)


class TargetPointFit(Regression):
    """`inner` fits the targets. Another row takes a mean of their coefficients, and of their variances."""

    def __init__(self, inner: GwrFit | MixedFit, bandwidth: Bandwidth) -> None:
        self.setup = inner.setup
        self._inner = inner
        self._bandwidth = bandwidth

    @cached_property
    def _interpolator(self) -> Interpolator:
        return Interpolator(self.setup.problem, self.setup.neighbourhood, self._bandwidth)

    @property
    def rows(self) -> Ints:
        return np.arange(self.setup.problem.size)

    @property
    def smoother(self) -> Smoother:
        return self._inner.smoother

    def confounded(self) -> Flags | None:
        return self._inner.confounded()

    def at_rows(self, values: Floats) -> Floats:
        return self._interpolator.extend(values)

    def _keeping_constants(self, values: Floats) -> Floats:
        """Interpolate the values to all rows, but copy those of constant coefficients, which a mean would
        round.
        """
        out = self.at_rows(values)
        constant = self.setup.constant
        out[:, constant] = values[0, constant]
        return out

    def coefficients(self) -> Floats:
        return self._keeping_constants(self._inner.coefficients())

    def respond(self, responses: Floats) -> Floats:
        return self._keeping_constants(self._inner.respond(responses))

    def project(self, responses: Floats, coefficients: Floats, neighbourhood: Neighbourhood) -> Projection:
        return self._inner.project(responses, coefficients, neighbourhood)

    def variances(self) -> Floats:
        return self._keeping_constants(self._inner.variances())

    def prediction_variance(self, neighbourhood: Neighbourhood, design: Floats) -> Floats:
        return self._inner.prediction_variance(neighbourhood, design)

    @cached_property
    def _local_leverage(self) -> Floats:
        """The diagonal of the varying columns' hat matrix, at the targets and at the interpolated rows."""
        smoother = self.smoother
        leverage = self.at_rows(smoother.isolated * smoother.leverage)

        def share(solved: SolvedRows) -> Floats:
            return self._interpolator.leverage(solved.rows, solved.operator, self.setup.basis.design)

        for part in smoother.parts:
            if not smoother.isolated[part.weights.targets[0]]:
                leverage = sum(part.exact().map_solved(share), leverage)
        leverage[self.setup.rows] = smoother.leverage
        return leverage

    def local_leverage(self) -> Floats:
        return self._local_leverage

    def leverage(self) -> Floats:
        inner = self._inner
        setup = self.setup
        if not isinstance(inner, MixedFit):
            return self.local_leverage()
        absorbed = combine(setup.design[:, setup.varying], self.at_rows(inner.absorbed))
        unabsorbed = inner.global_columns - absorbed
        return self.local_leverage() + (unabsorbed * inner.constant_operator).sum(axis=1)

    def hat_matrix(self) -> Floats:
        return hat_matrix_by_blocks(self, self.setup.design)
