"""Products with a dense matrix in which the rows of near targets have their zeros in the same columns."""

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.compiling import compiled
from mgwrsar_py.engine.products import add_product
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.lanes import padded, padded_zeros
from mgwrsar_py.weights.points import BAND

_ROWS = 12 * BAND  # for one thread at a time
_COLUMNS = 32  # of the right matrix, which stay in the cache while those rows pass


@compiled
def _multiply_rows(left: Floats, right: Floats) -> Floats:
    """`right` is padded, and so is the product."""
    bands = -(-len(left) // BAND)
    terms = np.empty((bands, len(right) + 1), np.int64)
    counts = np.zeros(bands, np.int64)
    for band in range(bands):
        for j in range(len(right)):
            matters = False
            for i in range(band * BAND, min((band + 1) * BAND, len(left))):
                matters |= left[i, j] != 0.0
            terms[band, counts[band]] = j
            counts[band] += matters
    same = np.arange(len(right))
    out = padded_zeros(len(left), right.shape[1])
    for start in range(0, right.shape[1], _COLUMNS):
        for band in range(bands):
            rows = slice(band * BAND, (band + 1) * BAND)
            listed = (terms[band][: counts[band]], same)
            add_product(left[rows], right[:, start:], out[rows, start : start + _COLUMNS], listed)
    return out


def banded_product(left: Floats, right: Floats, order: Ints, threads: int) -> Floats:
    """left·right, where `order` brings like rows of `left` together."""
    out = np.empty((len(left), right.shape[1]))
    terms = padded(right)

    def multiply(part: slice) -> None:
        out[order[part]] = _multiply_rows(np.ascontiguousarray(left[order[part]]), terms)[:, : out.shape[1]]

    map_threads(multiply, slices(len(left), _ROWS), threads)
    return out
