"""Compiled loops for the likelihood of Vecchia's blocks, and for its derivatives.

A block has about 80 rows. On matrices so small, calling LAPACK from Python would cost more than the
arithmetic. If L is the Cholesky factor of a block's covariance, we call L⁻¹ its whitener, since it turns the
block's rows into independent ones of variance 1.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.simd.compiling import compiled, helper, inlined
from mgwrsar_py.engine.simd.lanes import LANES, load, padded_zeros, store, sum_of_lanes
from mgwrsar_py.engine.simd.products import add_product
from mgwrsar_py.engine.weights.pairs import copy_run
from mgwrsar_py.gp.model.covariance import Pieces, add_derivatives, fill_row

_PANEL = 8  # rows that are eliminated together: a whole number of vectors on any processor


class BlockList(NamedTuple):
    """Block k has the rows from `starts[k]` to `starts[k + 1]`. The first `given[k]` are neighbours."""

    rows: Ints
    starts: Ints
    given: Ints


@register_jitable
def _gathered(table: Floats, rows: Ints) -> Floats:
    """Return the chosen rows of the table, padded to whole vectors."""
    out = padded_zeros(len(rows), table.shape[1])
    for i in range(len(rows)):
        source = table[rows[i]]
        row = out[i]
        for k in range(len(source)):
            row[k] = source[k]
    return out


@register_jitable
def _transposed(matrix: Floats) -> Floats:
    """Return the transpose of the matrix, padded to whole vectors."""
    out = padded_zeros(matrix.shape[1], len(matrix))
    for i in range(len(matrix)):
        for k in range(matrix.shape[1]):
            out[k, i] = matrix[i, k]
    return out


@register_jitable
def _times(left: Floats, right: Floats) -> Floats:
    """Return left·right, padded to whole vectors.

    `right` must be padded. Any columns of `left` beyond the number of rows of `right` are padding, and are
    ignored.
    """
    out = padded_zeros(len(left), right.shape[1])
    add_product(left[:, : len(right)], right, out, None)
    return out


@inlined
def _add_multiple(row: Floats, amount: float, other: Floats) -> None:
    """Add `amount` times `other` to `row`, in place."""
    for j in range(0, len(row), LANES):
        store(row, j, load(row, j) + amount * load(other, j))


@inlined
def _scale(row: Floats, factor: float) -> None:
    for j in range(0, len(row), LANES):
        store(row, j, factor * load(row, j))


@helper
def _eliminate(upper: Floats, whitener: Floats, multipliers: Floats) -> None:
    """Take [V | I] to [Lᵀ | L⁻¹] by row operations. Only V's upper triangle counts. A failure leaves NaN."""
    size = len(upper)
    for first in range(0, size, _PANEL):
        end = min(first + _PANEL, size)
        for k in range(first):
            for i in range(first, end):
                multipliers[i - first, k] = -upper[k, i]
        earlier = multipliers[: end - first, :first]
        add_product(earlier, upper[:, first:], upper[first:, first:], None)
        add_product(earlier, whitener, whitener[first:, :first], None)
        for i in range(first, end):
            whitener[i, i] = 1.0
            for k in range(first, i):
                amount = -upper[k, i]
                _add_multiple(upper[i][first:], amount, upper[k][first:])
                _add_multiple(whitener[i][:end], amount, whitener[k])
            scale = 1.0 / math.sqrt(upper[i, i])
            _scale(upper[i][first:], scale)
            _scale(whitener[i][:end], scale)


@compiled
def block_whitener(inputs: Floats, rows: Ints, pieces: Pieces) -> Floats:
    """Return the inverse Cholesky factor of the chosen rows' covariance, with noise of variance 1.

    It is padded to whole vectors.
    """
    size = len(rows)
    own = _transposed(_gathered(inputs, rows))
    lower = padded_zeros(size, size)
    for i in range(size):
        fill_row(own, i, own, pieces, lower[i][: i + 1])
        lower[i, i] += 1.0
    whitener = padded_zeros(size, size)
    _eliminate(_transposed(lower[:, :size]), whitener, np.empty((_PANEL, size)))
    return whitener


@register_jitable
def _kept(whiteners: Floats, at: int, size: int) -> Floats:
    """Return the whitener of one block, from the array that holds them all one above another."""
    return whiteners[at : at + size, : -(-size // LANES) * LANES]


@compiled
def whiten_blocks(
    inputs: Floats, columns: Floats, pieces: Pieces, blocks: BlockList
) -> tuple[Floats, Floats, float]:
    """Whiten the columns, block by block.

    Return the blocks' whiteners one above another, the cross-products of the whitened columns, and the
    logarithm of the determinant of V.
    """
    starts = blocks.starts
    widest = 0
    for number in range(len(blocks.given)):
        widest = max(widest, starts[number + 1] - starts[number])
    whiteners = padded_zeros(starts[-1], widest)
    gram = padded_zeros(columns.shape[1], columns.shape[1])
    volume = 0.0
    for number in range(len(blocks.given)):
        rows = blocks.rows[starts[number] : starts[number + 1]]
        given = blocks.given[number]
        whitener = block_whitener(inputs, rows, pieces)
        white = _times(whitener[given:], _gathered(columns, rows))
        add_product(white.T[: len(gram)], white, gram, None)
        for i in range(len(rows)):
            copy_run(whitener[i : i + 1], 0, i + 1, whiteners[starts[number] + i :], 0)
            if i >= given:
                volume -= 2 * math.log(whitener[i, i])
    return whiteners, gram[:, : len(gram)], volume


@register_jitable
def _pair_weights(whitener: Floats, white: Floats, given: int) -> Floats:
    """Return the derivative of the log likelihood by each pair's covariance, on the lower triangle.

    With r the whitened residuals, dℓ = ½·tr dV·L⁻ᵀ(rrᵀ − I)L⁻¹, less the same of the neighbours alone.
    """
    size = len(whitener)
    excess = _times(white[given:], _transposed(white))
    for i in range(size - given):
        excess[i, given + i] -= 1.0
        for j in range(given, size):
            excess[i, j] /= 2
    weights = _times(whitener[given:, :size].T, _times(excess, whitener))
    for i in range(size):
        for j in range(i):
            weights[i, j] += weights[j, i]
            weights[j, i] = 0.0
    return weights


@compiled
def differentiate_blocks(
    inputs: Floats,
    draws: Floats,
    pieces: Pieces,
    blocks: BlockList,
    whiteners: Floats,
    stands_for: Ints,
    count: int,
) -> tuple[Floats, Floats]:
    """Return the gradient of the log likelihood in the `count` parameters of the local layers, and the
    cross-products from which its information follows.

    Those products are of the whitened derivatives and the whitened `draws`, whose last column is the
    residuals. Only a sample of the blocks enters them, and each counts for as many blocks as it `stands_for`.
    """
    width = draws.shape[1]
    sums = padded_zeros(count, LANES)
    across = padded_zeros(count, LANES)
    gram = padded_zeros(count + width, count + width)
    for number in range(len(blocks.given)):
        start, stop = blocks.starts[number], blocks.starts[number + 1]
        rows = blocks.rows[start:stop]
        given = blocks.given[number]
        whitener = _kept(whiteners, start, len(rows))
        white = _times(whitener, _gathered(draws, rows))
        residuals = np.empty((1, len(rows)))
        for i in range(len(rows)):
            residuals[0, i] = white[i, width - 1] * (1.0 if i < given else math.sqrt(0.5))
        products = padded_zeros(count if stands_for[number] else 0, len(rows))
        own = _transposed(_gathered(inputs, rows))
        weights = _pair_weights(whitener, white, given)
        add_derivatives(own, pieces, weights, _times(residuals, whitener)[0], sums, products, across)
        if not stands_for[number]:
            continue
        derivatives = _times(whitener[given:], _transposed(products[:, : len(rows)]))
        both = padded_zeros(len(derivatives), count + width)
        root = math.sqrt(stands_for[number])
        for i in range(len(both)):
            for k in range(count + width):
                both[i, k] = root * (derivatives[i, k] if k < count else white[given + i, k - count])
        add_product(both.T[: len(gram)], both, gram, None)
    gradient = np.empty(count)
    for k in range(count):
        gradient[k] = sum_of_lanes(load(sums[k], 0))
    return gradient, gram[:, : len(gram)]
