"""The two solvers of Vα + Hc = y and Hᵀα = Λc, where V = K + I and H are the shared features.

K is the covariance of the local layers, α holds a dual weight for each row, and c holds the coefficients of
the shared features, whose prior precision is Λ. Small problems are solved directly, and large ones by
conjugate gradients.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.errors import warn
from mgwrsar_py.gp.model.approximation import Approximation
from mgwrsar_py.gp.model.blocks import Block, vecchia_blocks
from mgwrsar_py.gp.model.kernel import PriorCovariance
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.sums import FastSums, contract

DIRECT_UP_TO = 3000  # rows, whose covariance takes 69 MiB
_BLOCK_ROWS = 48
_FEATURE_CELLS = 3 * 2**24  # 384 MiB
_MOST_STEPS = 500


@dataclass(frozen=True)
class Accuracy:
    """The relative `residual` at which to stop, the error of the `sums`, and the preconditioner's `rank`."""

    residual: float
    sums: float
    rank: int


FINAL = Accuracy(residual=1e-4, sums=1e-3, rank=500)
# A variance errs by at most the sums' error, of itself, which is far under what its check tolerates.
FOR_CHECKING = Accuracy(residual=1e-4, sums=0.03, rank=500)
FOR_SCORING = Accuracy(residual=1e-2, sums=0.1, rank=160)


class Solver(Protocol):
    """Solves the model's equations.

    Arrays have a row for each row of the problem, and held-out rows get dual weights of 0.
    """

    @property
    def approximation(self) -> Approximation:
        """The covariance in a form that gives variances."""

    def solve(self, responses: Floats) -> tuple[Floats, Floats]:
        """Return α and c, with a column for each response."""


class DirectSolver:
    """Solves the model's equations exactly, by a Cholesky factor of the covariance of all rows."""

    def __init__(self, data: LayerRows, kernel: PriorCovariance, rows: Ints) -> None:
        # Without local layers V is the identity, which any blocks hold exactly.
        groups = [rows] if kernel.local else np.array_split(rows, 1 + len(rows) // _BLOCK_ROWS)
        self.approximation = Approximation(data, kernel, rows, [Block(group, 0) for group in groups], rank=0)

    def solve(self, responses: Floats) -> tuple[Floats, Floats]:
        """Return α and c, with a column for each response."""
        return self.approximation.solve(responses)


class IterativeSolver:
    """Solves the model's equations by conjugate gradients, whose products are the fast sums.

    `steps` and `residual` describe the last solve.
    """

    def __init__(
        self, data: LayerRows, kernel: PriorCovariance, rows: Ints, accuracy: Accuracy = FINAL
    ) -> None:
        self._data = data
        self._rows = rows
        self._accuracy = accuracy
        rank = min(accuracy.rank, _FEATURE_CELLS // data.problem.size)
        self.approximation = Approximation(data, kernel, rows, vecchia_blocks(data, rows, _BLOCK_ROWS), rank)
        self._inputs = self.approximation.inputs[:, rows]
        self.steps = 0
        self.residual = 0.0

    @cached_property
    def _sums(self) -> FastSums:
        pieces = self.approximation.kernel.pieces
        return FastSums(self._inputs, None, pieces, self._data.problem.workers.threads, self._accuracy.sums)

    def times(self, duals: Floats, coefficients: Floats) -> Floats:
        """Return Vα + Hc, for the dual weights α and the features' coefficients c."""
        out = duals + self.approximation.features[:, : self.approximation.shared] @ coefficients
        out[self._rows] += contract(self._inputs, self._sums.fields(duals[self._rows]))
        return out

    def _precondition(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Return the α and c that solve the equations for the residuals, under the approximate covariance."""
        duals, coefficients = self.approximation.solve(residuals)
        return duals, coefficients[: self.approximation.shared]

    def solve(self, responses: Floats, tolerance: float = 0.0) -> tuple[Floats, Floats]:
        """Return α and c, with a column for each response.

        Every step keeps Hᵀα = Λc, so the global coefficients need no proper prior. A solve that does not
        converge warns.
        """
        tolerance = tolerance or self._accuracy.residual
        features = self.approximation.features[:, : self.approximation.shared]
        flat = self.approximation.kernel.precision[:, None] == 0
        duals = np.zeros(responses.shape)
        coefficients = flat * self._precondition(responses)[1]
        residuals = responses - features @ coefficients
        direction, shift = self._precondition(residuals)
        size = first_size = np.abs((residuals * direction).sum(axis=0)) + 1e-300
        for self.steps in range(1, _MOST_STEPS + 1):
            product = self.times(direction, shift)
            length = size / ((direction * product).sum(axis=0) + 1e-300)
            duals += length * direction
            coefficients += length * shift
            residuals = residuals - length * product
            step, step_shift = self._precondition(residuals)
            # What the centre alone explains is invisible to the steps, and would grow if it were left.
            coefficients += flat * step_shift
            residuals -= features @ (flat * step_shift)
            next_size = np.abs((residuals * step).sum(axis=0)) + 1e-300
            self.residual = float(np.sqrt(np.where(next_size > 1e-299, next_size / first_size, 0).max()))
            if self.residual <= tolerance:
                return duals, coefficients
            direction = step + next_size / size * direction
            shift = ~flat * step_shift + next_size / size * shift
            size = next_size
        warn(
            f"The solver stopped after {_MOST_STEPS} steps with a relative residual of {self.residual:.1e}, "
            f"short of {tolerance:g}, so the coefficients are inexact. Check for extreme predictors."
        )
        return duals, coefficients


def solver_for(data: LayerRows, kernel: PriorCovariance, rows: Ints, accuracy: Accuracy = FINAL) -> Solver:
    """Return the direct solver if it is affordable, or if the user asked for a matrix of its size.

    Otherwise return the iterative one.
    """
    if len(rows) <= DIRECT_UP_TO or not kernel.local or data.problem.options.hat_matrix:
        return DirectSolver(data, kernel, rows)
    return IterativeSolver(data, kernel, rows, accuracy)
