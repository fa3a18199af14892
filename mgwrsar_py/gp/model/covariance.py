"""Compiled loops over a covariance that is a sum of Gaussian pieces. The covariance of rows i and j is

    Σ variance · 2^(−space rate·dᵢⱼ² − time rate·gᵢⱼ) · Σₖ zᵢₖzⱼₖ

where g is the gap in time, squared if the piece is smooth. Rows come as a matrix with one column each:
x, y, z, time, and then the loadings z.
"""

import math
from typing import NamedTuple

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine.simd.compiling import compiled, helper, inlined
from mgwrsar_py.engine.simd.lanes import (
    LANES,
    Lanes,
    in_every_lane,
    lane_numbers,
    load,
    padded_zeros,
    store,
    sum_of_lanes,
    where,
)
from mgwrsar_py.engine.weights.profiles import halve

PLACE = 4  # the number of entries before the loadings
_NEGLIGIBLE_HALVINGS = 60.0  # smaller values become 0, since their products would be slow subnormals
_LOG_TWO = math.log(2)


class Pieces(NamedTuple):
    """The pieces of a covariance, with one entry of each array for each piece.

    A piece uses the loadings from `first` up to `end`, and is part of the layer whose number is `owner`.
    """

    space_rates: Floats
    time_rates: Floats
    smooth: Flags
    first: Ints
    end: Ints
    variances: Floats
    owner: Ints

    def only(self, chosen: Flags) -> "Pieces":
        """Return the pieces that are `chosen`."""
        return Pieces(*(field[chosen] for field in self))  # type: ignore[arg-type]


@inlined
def _separate(left: Floats, i: int, right: Floats, j: int) -> tuple[Lanes, Lanes]:
    """Return the squared distances and the gaps in time from row i of `left` to a vector of rows of `right`,
    beginning at j.
    """
    dx = load(right[0], j) - left[0, i]
    dy = load(right[1], j) - left[1, i]
    dz = load(right[2], j) - left[2, i]
    return dx * dx + dy * dy + dz * dz, abs(load(right[3], j) - left[3, i])


@inlined
def _loading_products(left: Floats, i: int, right: Floats, j: int, pieces: Pieces, n: int) -> Lanes:
    """Return Σₖ zᵢₖzⱼₖ over the loadings of piece n, for row i and the vector of rows that begins at j."""
    total = in_every_lane(0.0)
    for k in range(PLACE + pieces.first[n], PLACE + pieces.end[n]):
        total += left[k, i] * load(right[k], j)
    return total


@inlined
def _decay(halvings: Lanes) -> Lanes:
    """Return 2^(−halvings), or 0 where that is negligible."""
    return where(halvings < _NEGLIGIBLE_HALVINGS, halve(min(halvings, _NEGLIGIBLE_HALVINGS)), 0.0)


@helper
def fill_row(left: Floats, i: int, right: Floats, pieces: Pieces, out: Floats) -> None:
    """Write to `out` the covariances of row i of `left` with the first rows of `right`.

    Both `right` and `out` must be padded.
    """
    for j in range(0, len(out), LANES):
        squares, gaps = _separate(left, i, right, j)
        total = products = in_every_lane(0.0)
        for n in range(len(pieces.first)):
            if n == 0 or pieces.first[n] != pieces.first[n - 1]:
                products = _loading_products(left, i, right, j, pieces, n)
            in_time = pieces.time_rates[n] * (gaps * gaps if pieces.smooth[n] else gaps)
            total += pieces.variances[n] * products * _decay(pieces.space_rates[n] * squares + in_time)
        store(out, j, total)


@compiled
def fill_covariance(left: Floats, right: Floats, pieces: Pieces, triangle: bool, out: Floats) -> None:
    """Write the covariances to `out`; with `triangle`, only the lower one. `right` is padded."""
    room = padded_zeros(1, out.shape[1])[0]
    for i in range(len(out)):
        row = out[i][: i + 1 if triangle else out.shape[1]]
        fill_row(left, i, right, pieces, room[: len(row)])
        for j in range(len(row)):
            row[j] = room[j]


@inlined
def _add(row: Floats, start: int, values: Lanes) -> None:
    store(row, start, load(row, start) + values)


@helper
def add_derivatives(
    rows: Floats,
    pieces: Pieces,
    weights: Floats,
    vector: Floats,
    sums: Floats,
    products: Floats,
    across: Floats,
) -> None:
    """Add the derivatives of the covariance to running totals.

    For each derivative D, it adds Σ D ∘ weights to `sums`, and D·vector to any `products`.

    Those have three rows a layer: by the logarithms of its variance and of its ranges in space and time.
    `weights` are on the lower triangle, and 0 above. `sums` gets a part in each lane, and `across` is room
    like it. All are padded.
    """
    last = len(pieces.first) - 1
    for i in range(len(weights)):
        for j in range(0, i + 1, LANES):
            squares, gaps = _separate(rows, i, rows, j)
            # The diagonal would count twice in a product, once from each side.
            beyond = lane_numbers() + (j - i)
            share = where(beyond < 0.0, 1.0, where(beyond > 0.0, 0.0, in_every_lane(0.5)))
            by_variance = by_space = by_time = loadings = in_every_lane(0.0)
            for n in range(last + 1):
                if n == 0 or pieces.first[n] != pieces.first[n - 1]:
                    loadings = _loading_products(rows, i, rows, j, pieces, n)
                in_space = pieces.space_rates[n] * squares
                in_time = pieces.time_rates[n] * (gaps * gaps if pieces.smooth[n] else gaps)
                values = pieces.variances[n] * loadings * _decay(in_space + in_time)
                by_variance += values
                by_space += in_space * values
                by_time += in_time * values
                layer = pieces.owner[n]
                if n < last and pieces.owner[n + 1] == layer:
                    continue
                by_space *= 2 * _LOG_TWO
                by_time *= 2 * _LOG_TWO if pieces.smooth[n] else _LOG_TWO
                for k, entries in (
                    (3 * layer, by_variance),
                    (3 * layer + 1, by_space),
                    (3 * layer + 2, by_time),
                ):
                    _add(sums[k], 0, entries * load(weights[i], j))
                    if len(products):
                        _add(products[k], j, share * entries * vector[i])
                        _add(across[k], 0, share * entries * load(vector, j))
                by_variance = by_space = by_time = in_every_lane(0.0)
        for k in range(len(products)):
            products[k, i] += sum_of_lanes(load(across[k], 0))
            store(across[k], 0, in_every_lane(0.0))
