"""A cheap approximation of the covariance V of the rows.

Variation over long ranges is described by a few features F, and the rest by Vecchia's blocks, which give a
sparse factor U of its inverse. The approximation preconditions the exact solve, and gives the standard errors
of large fits. For a single block it is exact.
"""

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.gp.model.blocks import Block
from mgwrsar_py.gp.model.cholesky import Cholesky, with_ridge
from mgwrsar_py.gp.model.covariance import Pieces
from mgwrsar_py.gp.model.kernel import PriorCovariance, covariance, loaded
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.sums import reach

_CANDIDATES = 3  # rows that are tried for each inducing row
_NEGLIGIBLE = 0.1  # prior variance left over all rows together, against the noise of one
# A piece that ties a row to fewer others is known through near rows, and would only use up the features.
_BROAD_ROWS = 1000
_BROAD_SHARE = 0.1
_ROWS_AT_ONCE = 1024


class LowRank:
    """Features that span the broad pieces at up to `rank` inducing rows (Nyström's approximation)."""

    def __init__(self, inputs: Floats, pieces: Pieces, rank: int, sites: int) -> None:
        self._inducing = inputs[:, :0]
        self._root = np.zeros((0, 0))
        self._pieces = pieces
        if rank:
            self._choose(inputs, pieces, rank, sites)

    def _choose(self, inputs: Floats, pieces: Pieces, rank: int, sites: int) -> None:
        """Choose the broad pieces, and their inducing rows by a Cholesky factorisation with pivoting."""
        from scipy.linalg.lapack import dpstrf

        size = inputs.shape[1]
        tied = reach(inputs, pieces)
        # Over few sites, even a narrow piece takes few features.
        is_broad = (tied >= min(_BROAD_ROWS, _BROAD_SHARE * size)) | (sites <= rank)
        self._pieces = pieces.only(is_broad & ((pieces.end - pieces.first) * size / tied <= rank))
        candidates = inputs[:, : _CANDIDATES * rank]
        matrix = covariance(candidates, None, self._pieces)
        least = max(_NEGLIGIBLE / size, 1e-11 * matrix.diagonal().max())
        if matrix.diagonal().max() > least:
            _, pivots, found, _ = dpstrf(matrix, tol=least, lower=True)
            self._inducing = candidates[:, pivots[: min(found, rank)] - 1]
            self._root = Cholesky(covariance(self._inducing, None, self._pieces)).inverse_factor()

    @property
    def rank(self) -> int:
        """The number of features."""
        return len(self._root)

    def features(self, inputs: Floats) -> Floats:
        """Return the low-rank features at some inputs, as an array of rows × features."""
        pieces = loaded(self._pieces, inputs)
        if not len(pieces.first):
            return np.zeros((inputs.shape[1], self.rank))
        return (self._root @ covariance(self._inducing, inputs, pieces)).T

    def duals_of(self, coefficients: Floats) -> Floats:
        """Return weights on the inducing rows whose kernel sums equal the features times these
        `coefficients`.
        """
        return self._root.T @ coefficients

    def sums(self, inputs: Floats, duals: Floats) -> Floats:
        """Return the covariance of the inputs with the inducing rows, times the weights `duals`."""
        return covariance(inputs, self._inducing, loaded(self._pieces, inputs)) @ duals


class Approximation:
    """The approximation V ≈ FFᵀ + (UᵀU)⁻¹, on the rows of some blocks.

    `features` holds the kernel's shared features H, followed by F. `posterior` is the Cholesky factor of the
    posterior precision of all their coefficients.
    """

    def __init__(
        self, data: LayerRows, kernel: PriorCovariance, rows: Ints, blocks: list[Block], rank: int
    ) -> None:
        self.kernel = kernel
        self.inputs = kernel.inputs(data.rows)
        self.low_rank = LowRank(self.inputs[:, rows], kernel.pieces, rank, int(data.sites.max()) + 1)
        self.shared = len(kernel.precision)
        self._blocks = blocks
        self._threads = data.problem.workers.threads
        self.features = np.zeros((data.problem.size, self.shared + self.low_rank.rank))

        def fill(part: slice) -> None:
            self.features[rows[part]] = self.features_of(data.rows[:, rows[part]])

        map_threads(fill, slices(len(rows), _ROWS_AT_ONCE), self._threads)
        self._whiteners: list[Floats] = [np.empty(0)] * len(blocks)
        self.whole = self.factor(rows) if len(blocks) == 1 else None
        tasks = slices(len(blocks), 1 + len(blocks) // 16)
        gram = np.sum(map_threads(self._whiten, tasks, self._threads), axis=0)
        self.posterior = with_ridge(gram, np.append(kernel.precision, np.ones(self.low_rank.rank)))

    def features_of(self, rows: Floats) -> Floats:
        """Return the shared and the low-rank features of some rows of `LayerRows`."""
        return np.hstack([self.kernel.features(rows), self.low_rank.features(self.kernel.inputs(rows))])

    def factor(self, rows: Ints) -> Cholesky:
        """Return the Cholesky factor of the rows' covariance, given the features."""
        matrix = covariance(self.inputs[:, rows], None, self.kernel.pieces)
        if self.low_rank.rank:
            broad = self.features[rows, self.shared :]
            matrix -= broad @ broad.T
        matrix.flat[:: len(rows) + 1] += 1
        return Cholesky(matrix)

    def _whiten(self, task: slice) -> Floats:
        """Factor the blocks of one task, and return their part of the information [H F]ᵀUᵀU[H F]."""
        gram = np.zeros((self.features.shape[1],) * 2)
        for number, block in enumerate(self._blocks[task], task.start):
            if self.whole is None:
                self._whiteners[number] = self.factor(block.rows).inverse_factor()[block.given :].copy()
                white = self._whiteners[number] @ self.features[block.rows]
            else:
                white = self.whole.whiten(self.features[block.rows])
            gram += white.T @ white
        return gram

    def _divide(self, values: Floats) -> Floats:
        """Return UᵀU·values, which divides the values by the covariance that the features leave."""
        out = np.zeros(values.shape)
        if self.whole is not None:
            out[self._blocks[0].rows] = self.whole.solve(values[self._blocks[0].rows])
            return out
        for block, whitener in zip(self._blocks, self._whiteners, strict=True):
            out[block.rows] += whitener.T @ (whitener @ values[block.rows])
        return out

    def information(self, values: Floats) -> Floats:
        """Return [H F]ᵀUᵀU·values, the right-hand side of the equations for the features' coefficients."""
        return self.features.T @ self._divide(values)

    def solve(self, values: Floats, targets: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Return the dual weights α and the features' coefficients c.

        They solve Vα + Hc = values and Hᵀα − Λc = targets, where Λ is the prior precision of c.
        """
        coefficients = self.posterior.solve(self.information(values) - targets)
        return self._divide(values - self.features @ coefficients), coefficients
