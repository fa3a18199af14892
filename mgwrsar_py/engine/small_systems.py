"""Solve each target's small system of normal equations, in compiled loops.

Cholesky's method on the moments XᵀWX is fast, and works on several targets at once, one in each lane of a
vector register. Each target gets a verdict: it is solved, it needs more of the kernel's tail, or it is so ill
conditioned that it needs QR on its own rows.
"""

import math

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine.simd.compiling import compiled, helper, inlined, reduction
from mgwrsar_py.engine.simd.lanes import LANES, Lanes, in_every_lane, lane, load, store, where

ALIAS_TOLERANCE = 1e-7  # as in R's lm
SOLVED, NEEDS_TAIL, NEEDS_QR = range(3)
# Cholesky loses about this factor of double precision at the most.
MOST_INFLATION = 1e6
TINY_MOMENT = 1e-250  # products of smaller ones underflow
# What a sum of squared weights may lose: relatively to rounding, and absolutely to underflow.
ROUNDING = 1e-15
UNDERFLOW = 1e-280


@inlined
def cell_of(matrix: Floats, j: int, k: int) -> Lanes:
    """Return entry (j, k) of a matrix: a float, or a vector if a third axis holds a matrix for each lane."""
    if matrix.ndim == 3:
        return load(matrix[j, k], 0)
    return matrix[j, k]


@inlined
def set_cell(matrix: Floats, j: int, k: int, value: Lanes) -> None:
    """Write entry (j, k) of a matrix, in the layout that `cell_of` reads."""
    if matrix.ndim == 3:
        store(matrix[j, k], 0, value)
    else:
        matrix[j, k] = value


@inlined
def _zero(matrix: Floats) -> Lanes:
    if matrix.ndim == 3:
        return in_every_lane(0.0)
    return 0.0


@inlined
def cholesky_row(gram: Floats, k: int, lower: Floats) -> Lanes:
    """Write row k of the Cholesky factor, without its diagonal entry. Return the square of that entry."""
    rest = cell_of(gram, k, k)
    for j in range(k):
        entry = cell_of(gram, j, k)
        for m in range(j):
            entry -= cell_of(lower, k, m) * cell_of(lower, j, m)
        entry *= cell_of(lower, j, j)
        set_cell(lower, k, j, entry)
        rest -= entry * entry
    return rest


@helper
def factor(gram: Floats, rebuild: Floats, lower: Floats) -> Lanes:
    """Write the Cholesky factor of `gram`, passing over columns of zeros.

    Return 1 if a column is nearly aliased, or else 0.

    `rebuild` bounds the norms of the user's columns by those of the scaled ones, since aliasing is judged on
    the user's.
    """
    failed = _zero(gram)
    for k in range(len(gram)):
        diagonal = cell_of(gram, k, k)
        own_norm = _zero(gram)
        for j in range(k + 1):
            own_norm += rebuild[j, k] * math.sqrt(abs(cell_of(gram, j, j)))
        rest = cholesky_row(gram, k, lower)
        aliasing = 10 * ALIAS_TOLERANCE * own_norm
        is_clear = rest > max(diagonal / MOST_INFLATION, aliasing * aliasing)
        set_cell(lower, k, k, where(is_clear, 1.0 / math.sqrt(rest), 0.0))  # the diagonal is kept inverted
        failed = where(is_clear, failed, where(diagonal == 0.0, failed, 1.0))
    return failed


@helper
def invert(lower: Floats, inverse: Floats) -> None:
    """Write the inverse of the matrix that `factor` left in `lower`, which is used up."""
    size = len(lower)
    for j in range(size):
        for k in range(j + 1, size):
            total = _zero(lower)
            for m in range(j, k):
                total -= cell_of(lower, k, m) * cell_of(lower, m, j)
            set_cell(lower, k, j, total * cell_of(lower, k, k))
    for j in range(size):
        for k in range(j, size):
            total = _zero(lower)
            for m in range(k, size):
                total += cell_of(lower, m, j) * cell_of(lower, m, k)
            set_cell(inverse, j, k, total)
            set_cell(inverse, k, j, total)


@inlined
def unpack(triangles: Floats, out: Floats) -> None:
    """Write each row of `triangles`, which holds a matrix's upper triangle, to its own lane of `out`."""
    for i in range(len(triangles)):
        cell = 0
        for j in range(len(out)):
            for k in range(j, len(out)):
                out[j, k, i] = triangles[i, cell]
                cell += 1


@inlined
def write_solvers(transform: Floats, inverse: Floats, room: Floats, out: Floats) -> None:
    """Write the upper triangular `transform` times each lane's `inverse` to a row of `out`."""
    size = len(transform)
    for j in range(size):
        for k in range(size):
            total = in_every_lane(0.0)
            for m in range(j, size):
                total += transform[j, m] * cell_of(inverse, m, k)
            set_cell(room, j, k, total)
    for i in range(len(out)):
        for j in range(size):
            for k in range(size):
                out[i, j, k] = room[j, k, i]


@inlined
def _verdict(least: float, failed: float, inflation: float, trace: float, slack: float) -> int:
    """Return what a target needs: nothing more (`SOLVED`), more of the kernel's tail, or QR.

    `least` is its smallest diagonal moment, `inflation` its largest variance inflation, and `trace` that of
    its inverse moments. `slack` is the weight that was skipped, over its tolerance.
    """
    if not least >= slack:
        return NEEDS_TAIL
    if 0.0 < least < TINY_MOMENT or failed or not inflation < MOST_INFLATION:
        return NEEDS_QR
    return SOLVED if trace * slack <= 1.0 else NEEDS_TAIL


@compiled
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
    """Write T·(ZᵀWZ)⁻¹ for each target, whose `moments` begin with that matrix's upper triangle.

    `slack` is the skipped weight over its tolerance. `smallest` receives the least diagonal moment.
    """
    size = len(live)
    gram = np.zeros((size, size, LANES))
    lower = np.empty((size, size, LANES))
    inverse = np.empty((size, size, LANES))
    for first in range(0, len(moments), LANES):
        count = min(LANES, len(moments) - first)
        unpack(moments[first : first + count], gram)
        failed = factor(gram, rebuild, lower)
        invert(lower, inverse)
        least = in_every_lane(math.inf)
        trace = inflation = in_every_lane(0.0)
        for j in range(size):
            if live[j]:
                least = min(least, cell_of(gram, j, j))
            trace += cell_of(inverse, j, j)
            inflation = max(inflation, cell_of(inverse, j, j) * cell_of(gram, j, j))
        write_solvers(transform, inverse, lower, solvers[first : first + count])
        for i in range(count):
            smallest[first + i] = lane(least, i)
            verdicts[first + i] = _verdict(
                lane(least, i), lane(failed, i), lane(inflation, i), lane(trace, i), slack[first + i]
            )


@compiled
def sandwich(
    solvers: Floats, sums: Floats, skipped: Floats, tolerance: float, out: Floats, doubtful: Flags
) -> None:
    """Write each target's S·M·Sᵀ, where S is its solver and `sums` hold the upper triangle of M.

    A target is marked `doubtful` if rounding, or the weight that was skipped, could give a relative error
    above the tolerance.
    """
    _, rows, size = solvers.shape
    middle = np.empty((size, size))
    half = np.empty(size)
    spread = np.empty(size)
    for i in range(len(solvers)):
        cell = 0
        for j in range(size):
            spread[j] = math.sqrt(abs(sums[i, cell]))
            for k in range(j, size):
                middle[j, k] = middle[k, j] = sums[i, cell]
                cell += 1
        doubtful[i] = False
        for a in range(rows):
            cancelling = squares = 0.0
            for j in range(size):
                total = 0.0
                for k in range(size):
                    total += middle[j, k] * solvers[i, a, k]
                half[j] = total
                cancelling += abs(solvers[i, a, j]) * spread[j]
                squares += solvers[i, a, j] * solvers[i, a, j]
            for b in range(a + 1):
                total = 0.0
                for j in range(size):
                    total += half[j] * solvers[i, b, j]
                out[i, a, b] = out[i, b, a] = total
            error = ROUNDING * cancelling * cancelling + (skipped[i] + UNDERFLOW) * squares
            doubtful[i] |= not (error < math.inf and error <= tolerance * out[i, a, a])


@reduction
def dot(left: Floats, right: Floats) -> float:
    """Return the inner product of two vectors, over the length of `left`."""
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@helper
def subtract(amount: float, column: Floats, target: Floats) -> None:
    """Take `amount` times `column` from `target`."""
    for j in range(len(target)):
        target[j] -= amount * column[j]


@helper
def _scale(amount: float, column: Floats) -> None:
    for j in range(len(column)):
        column[j] *= amount


@helper
def orthogonalise(rows: Floats, start: int, stop: int, upper: Floats, aliased: Flags) -> None:
    """Replace some columns by Q of their QR factorisation, by Gram–Schmidt's method applied twice.

    Column k is stored as rows[k, start:stop]. `upper` receives R with its diagonal inverted, and with 0 there
    for an aliased column.
    """
    for k in range(len(rows)):
        column = rows[k][start:stop]
        own = dot(column, column)
        for j in range(k):
            upper[j, k] = 0.0
        for _ in range(2):
            for j in range(k):
                share = dot(rows[j][start:stop], column)
                subtract(share, rows[j][start:stop], column)
                upper[j, k] += share
        rest = dot(column, column)
        aliased[k] = math.sqrt(rest) <= ALIAS_TOLERANCE * math.sqrt(own)
        upper[k, k] = 0.0 if aliased[k] else 1.0 / math.sqrt(rest)
        _scale(upper[k, k], column)


@helper
def _pseudo_inverse(rows: Floats, start: int, stop: int, upper: Floats, aliased: Flags) -> None:
    """Replace the columns by R⁻¹Qᵀ."""
    orthogonalise(rows, start, stop, upper, aliased)
    for k in range(len(rows) - 1, -1, -1):
        for j in range(k + 1, len(rows)):
            subtract(upper[k, j], rows[j][start:stop], rows[k][start:stop])
        _scale(upper[k, k], rows[k][start:stop])


@compiled
def solve_sparse_rows(
    starts: Ints, sources: Ints, weights: Floats, design: Floats, operator: Floats, aliased: Flags
) -> None:
    """Write C = (XᵀWX)⁻¹XᵀW of each sparse row of weights; aliased columns get zeros, as in lm."""
    size = design.shape[1]
    upper = np.empty((size, size))
    roots = np.empty(len(weights))
    for i in range(len(starts) - 1):
        start, stop = starts[i], starts[i + 1]
        largest = 0.0
        for j in range(start, stop):
            largest = max(largest, weights[j])
        for j in range(start, stop):
            roots[j] = math.sqrt(weights[j] / largest) if largest > 0.0 else 0.0
            for k in range(size):
                operator[k, j] = roots[j] * design[sources[j], k]
        _pseudo_inverse(operator, start, stop, upper, aliased[i])
        for k in range(size):
            for j in range(start, stop):
                operator[k, j] *= roots[j]
