"""Kernel weights written out as a sparse matrix, such as the W of a spatial lag model."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mgwrsar_py.arrays import Floats, Ints, require_room
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.tiles.rows import SparseRows, stack_rows
from mgwrsar_py.engine.tiles.workers import Workers
from mgwrsar_py.engine.weights.kernel import UNBOUNDED_PROFILES, Axis, Bandwidth, Kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def weight_matrix(neighbourhood: Neighbourhood, bandwidth: Bandwidth, zero_diagonal: bool) -> "csr_array":
    """Return the weights as a matrix of targets × observations. Each row sums to 1, unless it is empty."""
    weights = neighbourhood.weights(bandwidth, zero_diagonal).with_floor(0.0)
    sample = weights.subset(np.arange(0, len(weights), 1 + len(weights) // 64))
    entries = sum(sample.map_rows(lambda rows: len(rows.weights))) * len(weights) / max(len(sample), 1)
    require_room(
        f"A matrix of about {entries:,.0f} weights", 6 * entries, "Set NN, or use a kernel that ends."
    )

    def scale(rows: SparseRows) -> SparseRows:
        return replace(rows, weights=rows.weights / rows.total(rows.weights)[rows.row])

    return stack_rows(
        list(weights.map_rows(scale)), (len(neighbourhood), weights.width), np.arange(len(neighbourhood))
    )


def neighbour_matrix(
    places: Floats, count: float, profile: str = "rectangle", greatcircle: bool = False
) -> "csr_array":
    """Return the usual spatial W: an adaptive kernel on about `count` neighbours, with a diagonal of 0."""
    limit = round(count) + 2 if profile in UNBOUNDED_PROFILES else None
    kernel = Kernel(Axis(profile, adaptive=True), neighbours=limit, greatcircle=greatcircle)
    return weight_matrix(Neighbourhood(kernel, places, Workers()), Bandwidth(count), zero_diagonal=True)


def row_standardised(matrix: "csr_array") -> "csr_array":
    """Return the matrix with each row scaled to sum to 1. Empty rows stay empty."""
    out = matrix.copy()
    totals = np.asarray(matrix.sum(axis=1)).ravel()
    out.data /= np.repeat(np.where(totals == 0, 1, totals), np.diff(out.indptr))
    return out


def is_standardised(matrix: "csr_array") -> bool:
    """Say whether every row that has weights sums to 1."""
    totals = np.asarray(matrix.sum(axis=1)).ravel()
    return np.allclose(totals[totals != 0], 1, rtol=0, atol=1e-6)


def restricted(matrix: "csr_array", rows: Ints) -> "csr_array":
    """Return W among the given rows. If W was row-standardised, so is the result."""
    part = matrix[rows][:, rows]
    return row_standardised(part) if is_standardised(matrix) else part
