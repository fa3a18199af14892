"""Two ways to hold the operators Cᵢ = (XᵀWᵢX)⁻¹XᵀWᵢ of a set of targets.

A `MomentPart` keeps each (XᵀWᵢX)⁻¹, and applies it to weighted sums. An `ExactPart` works on each target's
own rows, which is slower, but stays accurate when the columns are nearly collinear.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints, row_products
from mgwrsar_py.engine.solves.basis import Basis
from mgwrsar_py.engine.sums import Route, Weights
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.engine.tiles.first_use import sandwich
from mgwrsar_py.engine.tiles.rows import SparseRows

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class SolvedRows:
    """The operators Cᵢ of some targets, written out.

    `operator` has a row for each coefficient, and a column for each pair in `rows`.
    """

    rows: SparseRows
    operator: Floats
    aliased: Flags

    @classmethod
    def of(cls, rows: SparseRows, basis: Basis, places: Floats) -> "SolvedRows":
        """Solve each row by QR. `places` are those of all targets."""
        if basis.prior is None:
            operator, aliased = rows.solve(basis.columns)
        else:
            operator, aliased = rows.solve_with_prior(basis.columns, basis.prior_rows(places[rows.targets]))
        if basis.drift is not None:
            at = places[rows.targets][rows.row]
            operator = basis.read_out(operator.T[:, :, None], at)[:, :, 0].T
        return cls(rows, operator, aliased[:, : len(operator)])

    def apply(self, responses: Floats) -> Floats:
        """Return Cᵢy for each response y, as targets × coefficients × responses."""
        rows = self.rows
        return np.stack([rows.matrix(row, len(responses)) @ responses for row in self.operator], axis=1)

    def covariance(self) -> Floats:
        """Return CᵢCᵢᵀ, the covariance of each target's coefficients for noise of variance 1."""
        total = self.rows.total
        return np.array([[total(a * b) for a in self.operator] for b in self.operator]).T

    def own_response(self, own: Ints) -> Floats:
        """Return the column of Cᵢ that belongs to each target's own observation."""
        is_own = self.rows.sources == own[self.rows.targets][self.rows.row]
        out = np.zeros((len(self.rows.targets), len(self.operator)))
        out[self.rows.row[is_own]] = self.operator[:, is_own].T
        return out


@dataclass(frozen=True)
class ExactPart:
    """Targets that need QR. Their operators are rebuilt, block by block, at each use."""

    basis: Basis
    weights: Weights
    places: Floats

    def map_solved(self, function: Callable[[SolvedRows], Outcome]) -> Iterator[Outcome]:
        """Yield `function` of each block of operators."""
        return self.weights.map_rows(lambda rows: function(SolvedRows.of(rows, self.basis, self.places)))

    def apply(self, responses: Floats) -> Floats:
        """Return Cᵢy for each response y, as targets × coefficients × responses."""
        return np.concatenate(list(self.map_solved(lambda solved: solved.apply(responses))))

    def transposed(self, values: Floats) -> Floats:
        """Return Σᵢ Cᵢᵀvᵢ over this part's targets. `values` holds vᵢ for all the caller's targets."""
        out = np.zeros((self.weights.width, values.shape[2]))

        def spread(solved: SolvedRows) -> tuple[Ints, Floats]:
            rows = solved.rows
            reached, sources = np.unique(rows.sources, return_inverse=True)
            compact = SparseRows(rows.targets, rows.starts, sources, rows.weights)
            terms = zip(solved.operator, values[rows.targets].swapaxes(0, 1), strict=True)
            return reached, np.sum([compact.matrix(row, len(reached)).T @ v for row, v in terms], axis=0)

        for reached, received in self.map_solved(spread):
            out[reached] += received
        return out

    def covariance(self) -> Floats:
        """Return CᵢCᵢᵀ, the covariance of each target's coefficients for noise of variance 1."""
        return np.concatenate(list(self.map_solved(SolvedRows.covariance)))

    def exact(self) -> "ExactPart":
        """Return the part itself, since it solves by QR already."""
        return self


@dataclass(frozen=True)
class MomentPart:
    """Targets solved from their moments: Cᵢ = solversᵢ·ZᵀWᵢ. Weights under `floors` are negligible.

    `squares` may hold the moments under the squared weights, and a bound on what those missed.
    """

    basis: Basis
    weights: Weights
    places: Floats
    solvers: Floats
    floors: Floats
    squares: tuple[Floats, Floats] | None = None

    def finish(self, sums: Floats) -> Floats:
        """Return the coefficients, given the sums ZᵀWᵢy of each response."""
        sums = sums.reshape(len(sums), self.solvers.shape[2], -1)
        if sums.shape[1] == 1:
            return self.solvers * sums
        return np.einsum("ikj,ijm->ikm", self.solvers, sums) if sums.shape[2] == 1 else self.solvers @ sums

    def apply(self, responses: Floats) -> Floats:
        """Return Cᵢy for each response y, as targets × coefficients × responses."""
        return self.finish(self.weights.sums(row_products(self.basis.scaled, responses)).values)

    def transposed(self, values: Floats) -> Floats:
        """Return Σᵢ Cᵢᵀvᵢ over this part's targets. `values` holds vᵢ for all the caller's targets."""
        sent = self.solvers.swapaxes(1, 2) @ values[self.weights.targets]
        received = self.weights.spread(sent.reshape(len(sent), -1))
        return np.einsum("ij,ijm->im", self.basis.scaled, received.reshape(-1, *sent.shape[1:]))

    def covariance(self) -> Floats:
        """Return CᵢCᵢᵀ from the moments under the squared weights, or by QR where those lose
        too many digits.
        """
        if self.squares is None:
            squared = self.weights.raised(2.0)
            sums, skipped, *_ = squared.sums(self.basis.products)
        else:
            squared = self.weights
            sums, skipped = self.squares
        solvers = np.ascontiguousarray(self.solvers)
        count, rows, size = solvers.shape
        out = np.empty((count, rows, rows))
        redo = np.empty(count, bool)

        def finish(part: slice) -> None:
            sandwich(solvers[part], sums[part], skipped[part], squared.tolerance, out[part], redo[part])

        map_threads(finish, slices(count, 1 + 40_000 // size**2), squared.workers.threads)
        if redo.any():
            weights = self.weights.subset(redo).deeper()
            part = MomentPart(self.basis, weights, self.places, self.solvers[redo], self.floors[redo])
            out[redo] = (part if squared.route is Route.GAUSS_TRANSFORM else part.exact()).covariance()
        return out

    def exact(self) -> ExactPart:
        """Return a part that solves the same targets by QR, which is slower and more accurate."""
        return ExactPart(self.basis, self.weights.with_floor(self.floors), self.places)
