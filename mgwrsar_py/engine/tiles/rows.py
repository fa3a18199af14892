"""Weights written out as sparse rows, and the exact local fits on them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.engine.tiles.first_use import solve_sparse_rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class SparseRows:
    """The weights of some targets: row r holds `weights[starts[r]:starts[r + 1]]` on `sources`."""

    targets: Ints
    starts: Ints
    sources: Ints
    weights: Floats

    @cached_property
    def counts(self) -> Ints:
        """The number of entries in each row."""
        return np.diff(self.starts)

    @cached_property
    def row(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.targets)), self.counts)

    def total(self, values: Floats) -> Floats:
        """Return each row's sum of `values`, which has one number for each entry."""
        return np.bincount(self.row, values, len(self.targets)).astype(float)

    def matrix(self, values: Floats, width: int) -> "csr_array":
        """Return `values`, which has one number for each entry, as a sparse matrix of `width` columns."""
        from scipy.sparse import csr_array

        return csr_array((values, self.sources, self.starts), shape=(len(self.targets), width))

    def keep(self, entries: Flags, weights: Floats | None = None) -> "SparseRows":
        """Return these rows with only the chosen entries, and with other weights if any are given."""
        starts = np.concatenate([[0], np.cumsum(entries)])[self.starts]
        values = self.weights if weights is None else weights
        return SparseRows(self.targets, starts, self.sources[entries], values[entries])

    def only(self, rows: Flags) -> "SparseRows":
        """Return the chosen rows."""
        if rows.all():
            return self
        entries = np.repeat(rows, self.counts) if rows.any() else slice(0)
        starts = np.concatenate([[0], np.cumsum(self.counts[rows])])
        return SparseRows(self.targets[rows], starts, self.sources[entries], self.weights[entries])

    def solve(self, design: Floats, factors: Floats | None = None) -> tuple[Floats, Flags]:
        """Return each row's C = (XᵀWX)⁻¹XᵀW, as columns × entries, and which columns are
        aliased in each row.

        `factors` multiply the weights.
        """
        weights = self.weights if factors is None else self.weights * factors
        operator = np.empty((design.shape[1], len(weights)))
        aliased = np.empty((len(self.targets), design.shape[1]), bool)
        design = np.require(design, float, ["C", "W"])
        solve_sparse_rows(self.starts, self.sources, weights, design, operator, aliased)
        return operator, aliased

    def solve_with_prior(self, design: Floats, prior: Floats) -> tuple[Floats, Flags]:
        """Return what `solve` does, after adding rows of `prior` data with a weight of 1 and a
        response of 0.
        """
        count = len(self.targets)
        entries = len(self.weights)
        prior = np.broadcast_to(prior, (count, *prior.shape[1:]))
        table = np.vstack([design[self.sources], prior.reshape(-1, design.shape[1])])
        order = np.argsort(np.append(self.row, np.repeat(np.arange(count), prior.shape[1])), kind="stable")
        weights = np.append(self.weights, np.ones(len(table) - entries))[order]
        starts = self.starts + prior.shape[1] * np.arange(count + 1)
        operator, aliased = SparseRows(self.targets, starts, order, weights).solve(table)
        return operator[:, order < entries], aliased


def whole_row(size: int) -> SparseRows:
    """Return the weights of one target that gives every observation a weight of 1."""
    return SparseRows(np.zeros(1, np.int64), np.array([0, size]), np.arange(size), np.ones(size))


def aliased_columns(design: Floats) -> Flags:
    """Say which columns R's `lm` would leave out of an unweighted fit of all rows."""
    aliased: Flags = whole_row(len(design)).solve(design)[1][0]
    return aliased


def stack_rows(blocks: list[SparseRows], shape: tuple[int, int], rows: Ints) -> "csr_array":
    """Return the blocks as one sparse matrix, with target i in row `rows[i]`."""
    from scipy.sparse import csr_array

    if not blocks:
        return csr_array(shape)
    entries = [(block.weights, rows[block.targets[block.row]], block.sources) for block in blocks]
    values, *positions = map(np.concatenate, zip(*entries, strict=True))
    return csr_array((values, tuple(positions)), shape=shape)
