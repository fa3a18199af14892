"""Fits at target points only, carried to the other rows."""

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.rows import SparseRows, stack_rows
from mgwrsar_py.models.averaging import Handover, shepard_rows
from mgwrsar_py.models.problem import Problem
from mgwrsar_py.weights.kernel import Bandwidth

_SHEPARD_NEIGHBOURS = 8


class Carrier:
    """Gives each other row a mean over the targets: under the weights received, or Shepard's.

    As in mgwrsar, `gauss` and `rectangle` hand their weights over. Shepard's weights serve the
    other kernels, and any row that received nothing.
    """

    def __init__(self, problem: Problem, hood: Neighbourhood, bandwidth: Bandwidth) -> None:
        assert hood.own is not None
        self._targets, self._size = hood.own, problem.size
        self._others = np.setdiff1d(np.arange(problem.size), hood.own)
        self._handover = None
        self._sent, self._received = np.zeros(len(hood)), np.zeros(problem.size)
        if next(iter(problem.kernel.axes.values())).profile in ("gauss", "rectangle"):
            self._handover = Handover(hood, bandwidth, problem.places[self._others])
            self._sent[self._handover.sent.targets] = self._handover.sent.peaks
            totals = self._handover.totals
            self._received[self._others] = 1 / np.where(totals > 1e-300, totals, np.inf)
        self._missed = self._others[self._received[self._others] == 0]
        at = problem.places[self._missed]
        blocks = shepard_rows(
            problem.kernel, hood.targets, at, _SHEPARD_NEIGHBOURS, problem.workers, beyond=2
        )
        self._shepard = stack_rows(blocks, (problem.size, len(hood)), self._missed)

    def extend(self, values: Floats) -> Floats:
        """From one row a target to one row an observation."""
        flat = values.reshape(len(values), -1).astype(float)
        out = np.empty((self._size, flat.shape[1]))
        if self._handover is not None:
            out[self._others] = self._handover.mean(flat)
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
        targets, sources = rows.targets[rows.row], rows.sources
        shares = rows.weights * self._sent[targets] * self._received[sources]
        if self._shepard.nnz and len(sources):
            shares = shares + np.asarray(self._shepard[sources, targets]).ravel()
        responses = np.einsum("jk,kj->j", design[sources], operator)
        return np.bincount(sources, shares * responses, self._size).astype(float)
