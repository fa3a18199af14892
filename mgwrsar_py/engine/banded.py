"""Products with a dense matrix whose neighbouring rows share their zeros, as triangular ones do."""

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
        matters = np.zeros(len(right), np.bool_)
        for row in left[band * BAND : (band + 1) * BAND]:
            for j in range(len(row)):
                matters[j] |= row[j] != 0.0
        count = 0
        for j in range(len(right)):
            terms[band, count] = j
            count += matters[j]
        counts[band] = count
    same = np.arange(len(right))
    out = padded_zeros(len(left), right.shape[1])
    for start in range(0, right.shape[1], _COLUMNS):
        for band in range(bands):
            rows = slice(band * BAND, (band + 1) * BAND)
            listed = (terms[band][: counts[band]], same)
            add_product(left[rows], right[:, start:], out[rows, start : start + _COLUMNS], listed)
    return out


def banded_product(left: Floats, right: Floats, order: Ints | None = None, threads: int = 1) -> Floats:
    """left·right. `order` brings like rows of `left` together, if they are not so already."""
    out = np.empty((len(left), right.shape[1]))
    terms = padded(right)

    def multiply(part: slice) -> None:
        rows = part if order is None else order[part]
        out[rows] = _multiply_rows(np.ascontiguousarray(left[rows]), terms)[:, : out.shape[1]]

    parts = slices(len(left), _ROWS)
    if threads > 1:
        map_threads(multiply, parts, threads)
    else:  # as one step of a longer pass, it has no progress of its own to report
        list(map(multiply, parts))
    return out
