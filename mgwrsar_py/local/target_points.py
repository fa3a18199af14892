"""Fits at target points only, interpolated to the other rows."""

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.rows import SparseRows, stack_rows
from mgwrsar_py.local.averaging import ReceivedWeights, shepard_rows
from mgwrsar_py.weights.kernel import Bandwidth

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
        if next(iter(problem.kernel.axes.values())).profile in ("gauss", "rectangle"):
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
        """From one row a target to one row an observation."""
        flat = values.reshape(len(values), -1).astype(float)
        out = np.empty((self._size, flat.shape[1]))
        if self._received_weights is not None:
            out[self._others] = self._received_weights.mean(flat)
        out[self._missed] = (self._shepard @ flat)[self._missed]
        out[self._targets] = flat
        return out.reshape(self._size, *values.shape[1:])

    def mark(self, flags: Flags) -> Flags:
        """The targets' flags, among unset ones for the other rows."""
        out = np.zeros((self._size, *flags.shape[1:]), bool)
        out[self._targets] = flags
        return out

    def leverage(self, rows: SparseRows, operator: Floats, design: Floats) -> Floats:
        """What some targets' operators, on their kernel rows, add to the other rows' hat values."""
        targets = rows.targets[rows.row]
        sources = rows.sources
        shares = rows.weights * self._sent[targets] * self._received[sources]
        if self._shepard.nnz and len(sources):
            shares = shares + np.asarray(self._shepard[sources, targets]).ravel()
        responses = np.einsum("jk,kj->j", design[sources], operator)
        return np.bincount(sources, shares * responses, self._size).astype(float)
