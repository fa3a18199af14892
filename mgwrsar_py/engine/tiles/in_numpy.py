"""The compiled loops of `loops.py`, `ranks.py` and `small_systems.py` in NumPy, under the same names and
arguments.

They need no compiling, but they visit every pair of points. `first_use.py` decides which are called.
"""

import math
from collections.abc import Iterator

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine.small_systems import (
    ALIAS_TOLERANCE,
    MOST_INFLATION,
    NEEDS_QR,
    NEEDS_TAIL,
    ROUNDING,
    SOLVED,
    TINY_MOMENT,
    UNDERFLOW,
)
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.engine.weights.in_numpy import Pairs
from mgwrsar_py.engine.weights.pairs import FLOOR, WHOLE, Shape

_PAIRS_AT_ONCE = 2**14  # they stay in the processor's cache


def _blocks(targets: Floats, points: Floats, shape: Shape) -> Iterator[tuple[slice, Pairs]]:
    for part in slices(len(targets), 1 + _PAIRS_AT_ONCE // points.shape[1]):
        yield part, Pairs(targets[part], points, shape)


def _weights(targets: Floats, omit: Ints, points: Floats, shape: Shape) -> Iterator[tuple[slice, Floats]]:
    """Yield blocks of targets, each with its dense weights on all the points."""
    for part, pairs in _blocks(targets, points, shape):
        weights = pairs.weights(shape.power)
        omitting = np.flatnonzero(omit[part] >= 0)
        weights[omitting, omit[part][omitting]] = 0
        yield part, weights


def sum_tiles(
    targets: Floats,
    omit: Ints,
    points: Floats,
    boxes: Floats,
    shape: Shape,
    columns: Floats,
    enough: int,
    sums: Floats,
    squares: Floats,
    missed: Floats,
    counts: Ints,
) -> None:
    """Write W·columns and some columns' sums under the squared weights, and count the positive weights."""
    for part, weights in _weights(targets, omit, points, shape):
        sums[part] = weights @ columns[:, : sums.shape[1]]
        if squares.size:
            squared = weights**2 if shape.kept == WHOLE else Pairs(targets[part], points, shape).weights(2)
            squares[part] = squared @ columns[:, : squares.shape[1]]
        counts[part] += np.count_nonzero(weights, axis=1)


def spread_tiles(
    targets: Floats, omit: Ints, points: Floats, boxes: Floats, shape: Shape, values: Floats, out: Floats
) -> None:
    """Add Wᵀ·values to `out`."""
    for part, weights in _weights(targets, omit, points, shape):
        out += weights.T @ values[part]


def list_weights(
    targets: Floats,
    omit: Ints,
    points: Floats,
    boxes: Floats,
    shape: Shape,
    ends: Ints,
    sources: Ints,
    weights: Floats,
) -> int:
    """Write the weights above the floor as sparse rows.

    Return the number of targets for which there was room.
    """
    size = 0
    for part, block in _weights(targets, omit, points, shape):
        for i, row in enumerate(block, part.start):
            kept = np.flatnonzero(row > targets[i, FLOOR])
            start = size
            size = size + len(kept)
            if size > len(weights):
                return i
            sources[start:size] = kept
            weights[start:size] = row[kept]
            ends[i] = size
    return len(targets)


def rank_distances(
    targets: Floats,
    points: Floats,
    boxes: Floats,
    shape: Shape,
    metric: int,
    rank: int,
    out: Floats,
) -> None:
    """Fill `out` with the squared distances of that rank."""
    for part, pairs in _blocks(targets, points, shape):
        out[part] = np.partition(pairs.visible(metric), rank - 1, axis=1)[:, rank - 1]


def _inverse_factors(grams: Floats, rebuild: Floats) -> tuple[Floats, Flags]:
    """Return L⁻¹ for each Cholesky factor L, passing over columns of zeros, and say where no column is nearly
    aliased.
    """
    lower, inverse = np.zeros((2, *grams.shape))
    diagonal = np.einsum("ikk->ik", grams)
    sound = np.ones(len(grams), bool)
    norms = np.sqrt(np.abs(diagonal)) @ np.triu(rebuild)
    least = np.maximum(diagonal / MOST_INFLATION, (10 * ALIAS_TOLERANCE * norms) ** 2)
    for k, unit in enumerate(np.eye(grams.shape[1])):
        rest = grams[:, k, k:] - np.einsum("ijm,im->ij", lower[:, k:, :k], lower[:, k, :k])
        clear = rest[:, 0] > least[:, k]
        sound &= clear | (diagonal[:, k] == 0)
        scale = np.where(clear, rest[:, 0], math.inf)[:, None] ** -0.5
        lower[:, k:, k] = rest * scale
        inverse[:, k] = (unit - np.einsum("im,imj->ij", lower[:, k, :k], inverse[:, :k])) * scale
    return inverse, sound


def invert_moments(
    moments: Floats,
    transform: Floats,
    rebuild: Floats,
    live: Flags,
    slack: Floats,
    solvers: Floats,
    verdicts: Ints,
    smallest: Floats,
) -> None:
    """Write T·(ZᵀWZ)⁻¹ for each target, the verdict on it, and its least diagonal moment."""
    grams = np.zeros(solvers.shape)
    upper = np.triu_indices(len(live))
    grams[:, upper[0], upper[1]] = moments[:, : len(upper[0])]
    factors, sound = _inverse_factors(grams, rebuild)
    inverses = factors.swapaxes(1, 2) @ factors
    solvers[:] = np.triu(transform) @ inverses
    diagonal = np.einsum("ikk->ik", grams)
    variances = np.einsum("ikk->ik", inverses)
    smallest[:] = diagonal[:, live].min(axis=1, initial=math.inf)
    underflows = (smallest > 0) & (smallest < TINY_MOMENT)
    sound &= ((diagonal * variances).max(axis=1) < MOST_INFLATION) & ~underflows
    verdicts[:] = np.select(
        [~(smallest >= slack), ~sound, variances.sum(axis=1) * slack <= 1],
        [NEEDS_TAIL, NEEDS_QR, SOLVED],
        NEEDS_TAIL,
    )


def sandwich(
    solvers: Floats, sums: Floats, skipped: Floats, tolerance: float, out: Floats, doubtful: Flags
) -> None:
    """Write S·M·Sᵀ, where `sums` are M's upper triangle, and whether its error may pass the tolerance."""
    size = solvers.shape[2]
    cells = np.zeros((size, size), np.int64)
    cells[np.triu_indices(size)] = np.arange(sums.shape[1])
    middle = sums.take(np.maximum(cells, cells.T), axis=1)
    out[:] = solvers @ middle @ solvers.swapaxes(1, 2)
    spread = np.sqrt(np.abs(np.einsum("ijj->ij", middle)))
    error = ROUNDING * np.einsum("ikj,ij->ik", np.abs(solvers), spread) ** 2
    error += (skipped[:, None] + UNDERFLOW) * np.einsum("ikj,ikj->ik", solvers, solvers)
    doubtful[:] = ~(np.isfinite(error) & (error <= tolerance * np.einsum("ikk->ik", out))).all(axis=1)


def solve_sparse_rows(
    starts: Ints, sources: Ints, weights: Floats, design: Floats, operator: Floats, aliased: Flags
) -> None:
    """Write C = (XᵀWX)⁻¹XᵀW for each sparse row of weights, by Gram–Schmidt's method applied twice."""
    size = design.shape[1]
    for i, entries in enumerate(map(slice, starts[:-1], starts[1:])):
        roots = np.sqrt(weights[entries] / (weights[entries].max(initial=0) or 1))
        rows = design[sources[entries]].T * roots
        upper = np.zeros((size, size))
        for k, column in enumerate(rows):
            own = math.sqrt(column @ column)
            for _ in range(2):
                shares = rows[:k] @ column
                column -= shares @ rows[:k]
                upper[:k, k] += shares
            rest = math.sqrt(column @ column)
            aliased[i, k] = rest <= ALIAS_TOLERANCE * own
            upper[k, k] = 0 if aliased[i, k] else 1 / rest
            column *= upper[k, k]
        for k in reversed(range(size)):
            rows[k] = (rows[k] - upper[k, k + 1 :] @ rows[k + 1 :]) * upper[k, k]
        operator[:, entries] = rows * roots
