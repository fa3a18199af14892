"""Compiled loops over a covariance that is a sum of Gaussian pieces. Rows i and j covary by

    Σ variance · 2^(−space rate·dᵢⱼ² − time rate·gᵢⱼ) · Σₖ zᵢₖzⱼₖ

where g is the gap in time, squared if the piece is smooth. Rows come as a matrix with one column each:
x, y, z, time, and then the loadings z.
"""

import math
from typing import NamedTuple

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.compiling import compiled, helper, reduction
from mgwrsar_py.weights.profiles import halve

PLACE = 4  # the number of entries before the loadings
_NEGLIGIBLE_HALVINGS = 60.0  # smaller values become 0, since their products would be slow subnormals
_LOG_TWO = math.log(2)
_RUN = (
    520  # pairs at once, which stay in the first cache; and not a power of 2, whose rows would collide there
)
_SQUARE, _GAP, _SQUARED_GAP, _PRODUCT, _TOTAL, _WEIGHT = range(6)


class Pieces(NamedTuple):
    """One entry a piece. Its loadings run from `first` to `end`, and it is part of the layer `owner`."""

    space_rates: Floats
    time_rates: Floats
    smooth: Flags
    first: Ints
    end: Ints
    variances: Floats
    owner: Ints

    def only(self, chosen: Flags) -> "Pieces":
        """Some of them."""
        return Pieces(*(field[chosen] for field in self))  # type: ignore[arg-type]


@helper
def _runs(first: int, size: int, width: int, triangle: bool) -> int:
    """The end of the rows from `first` whose pairs fill the room; at least one."""
    end = first + 1
    count = _length(first, width, triangle)
    while end < size and count + _length(end, width, triangle) <= _RUN:
        count += _length(end, width, triangle)
        end += 1
    return end


@helper
def _length(i: int, width: int, triangle: bool) -> int:
    """How many rows row i is paired with. In a triangle, that is rounded up to whole vectors."""
    return min((i + 4) // 4 * 4, width) if triangle else width


@helper
def _separate(left: Floats, first: int, end: int, right: Floats, triangle: bool, pairs: Floats) -> int:
    """The squared distances and the gaps of some rows' pairs, one row after another; and their number."""
    xs = right[0]
    ys = right[1]
    zs = right[2]
    times = right[3]
    at = 0
    for i in range(first, end):
        x = left[0, i]
        y = left[1, i]
        z = left[2, i]
        now = left[3, i]
        squares = pairs[_SQUARE][at:]
        gaps = pairs[_GAP][at:]
        count = _length(i, len(xs), triangle)
        for j in range(count):
            squares[j] = (xs[j] - x) * (xs[j] - x) + (ys[j] - y) * (ys[j] - y) + (zs[j] - z) * (zs[j] - z)
        for j in range(count):
            gaps[j] = abs(times[j] - now)
        at += count
    for j in range(at):
        pairs[_SQUARED_GAP, j] = pairs[_GAP, j] * pairs[_GAP, j]
    return at


@helper
def _multiply(
    left: Floats, first: int, end: int, right: Floats, triangle: bool, loadings: range, out: Floats
) -> None:
    for j in range(len(out)):
        out[j] = 0.0
    for k in loadings:
        others = right[PLACE + k]
        at = 0
        for i in range(first, end):
            own = left[PLACE + k, i]
            products = out[at:]
            count = _length(i, len(others), triangle)
            for j in range(count):
                products[j] += own * others[j]
            at += count


@helper
def _decay(halvings: float) -> float:
    return halve(halvings if halvings < _NEGLIGIBLE_HALVINGS else 2000.0)


@helper
def _add_piece(pieces: Pieces, n: int, pairs: Floats, out: Floats) -> None:
    squares = pairs[_SQUARE]
    gaps = pairs[_SQUARED_GAP if pieces.smooth[n] else _GAP]
    products = pairs[_PRODUCT]
    space_rate = pieces.space_rates[n]
    time_rate = pieces.time_rates[n]
    variance = pieces.variances[n]
    for j in range(len(out)):
        out[j] += variance * products[j] * _decay(space_rate * squares[j] + time_rate * gaps[j])


@compiled
def fill_covariance(left: Floats, right: Floats, pieces: Pieces, triangle: bool, out: Floats) -> None:
    """Write the covariances to `out`; with `triangle`, only the lower one and a little more."""
    width = right.shape[1]
    pairs = np.empty((5, max(_RUN, width)))
    first = 0
    while first < left.shape[1]:
        end = _runs(first, left.shape[1], width, triangle)
        totals = pairs[_TOTAL][: _separate(left, first, end, right, triangle, pairs)]
        for j in range(len(totals)):
            totals[j] = 0.0
        for n in range(len(pieces.first)):
            if n == 0 or pieces.first[n] != pieces.first[n - 1]:
                loadings = range(pieces.first[n], pieces.end[n])
                _multiply(left, first, end, right, triangle, loadings, pairs[_PRODUCT][: len(totals)])
            _add_piece(pieces, n, pairs, totals)
        for i in range(first, end):
            count = _length(i, width, triangle)
            row = out[i]
            for j in range(count):
                row[j] = totals[j]
            totals = totals[count:]
        first = end


@helper
def _add_derivatives(pieces: Pieces, n: int, pairs: Floats, count: int, out: Floats) -> None:
    """Add the piece's derivatives at each pair to the three rows of `out`."""
    squares = pairs[_SQUARE]
    gaps = pairs[_SQUARED_GAP if pieces.smooth[n] else _GAP]
    values = pairs[_TOTAL][:count]
    for j in range(count):
        values[j] = 0.0
    _add_piece(pieces, n, pairs, values)
    by_variance = out[0]
    by_space = out[1]
    by_time = out[2]
    for j in range(count):
        by_variance[j] += values[j]
    rate = 2 * _LOG_TWO * pieces.space_rates[n]
    for j in range(count if rate else 0):
        by_space[j] += rate * squares[j] * values[j]
    rate = (2.0 if pieces.smooth[n] else 1.0) * _LOG_TWO * pieces.time_rates[n]
    for j in range(count if rate else 0):
        by_time[j] += rate * gaps[j] * values[j]


@reduction
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += a[j] * b[j]
    return total


@helper
def _add_product(entries: Floats, first: int, end: int, vector: Floats, out: Floats) -> None:
    """The part of D·vector that comes from some rows of a symmetric D's triangle."""
    for i in range(first, end):
        out[i] += _dot(entries, vector, i + 1)
        own = vector[i]
        for j in range(i):
            out[j] += own * entries[j]
        entries = entries[_length(i, len(vector), True) :]


@compiled
def add_derivatives(
    rows: Floats, pieces: Pieces, weights: Floats, vector: Floats, sums: Floats, products: Floats
) -> None:
    """For each derivative D of the covariance, add Σ D ∘ weights to `sums`, and D·vector to any `products`.

    Both are layers × 3: by the logarithms of the variance, of the range in space and of that in time.
    """
    size = rows.shape[1]
    pairs = np.empty((6, max(_RUN, size)))
    derivatives = np.zeros((3, pairs.shape[1]))
    first = 0
    while first < size:
        end = _runs(first, size, size, True)
        count = _separate(rows, first, end, rows, True, pairs)
        at = 0
        for i in range(first, end):
            for j in range(_length(i, size, True)):
                pairs[_WEIGHT, at + j] = weights[i, j] + weights[j, i] if j < i else weights[i, i] * (j == i)
            at += _length(i, size, True)
        for n in range(len(pieces.first)):
            if n == 0 or pieces.first[n] != pieces.first[n - 1]:
                loadings = range(pieces.first[n], pieces.end[n])
                _multiply(rows, first, end, rows, True, loadings, pairs[_PRODUCT][:count])
            _add_derivatives(pieces, n, pairs, count, derivatives)
            layer = pieces.owner[n]
            if n + 1 < len(pieces.first) and pieces.owner[n + 1] == layer:
                continue
            for k in range(3):
                if k == 0 or (pieces.space_rates[n] if k == 1 else pieces.time_rates[n]) > 0:
                    entries = derivatives[k]
                    sums[layer, k] += _dot(entries, pairs[_WEIGHT], count)
                    if len(products):
                        _add_product(entries, first, end, vector, products[layer, k])
                    for j in range(count):
                        entries[j] = 0.0
        first = end
