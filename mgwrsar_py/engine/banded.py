"""Products with a dense matrix whose neighbouring rows share their zeros, as triangular ones do."""

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.compiling import compiled
from mgwrsar_py.engine.products import add_product
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.lanes import LANES, how_many, in_every_lane, list_lanes, load, padded, padded_zeros, where
from mgwrsar_py.weights.points import BAND

# A block of the right matrix, which stays in the cache while all bands of the left one pass.
_DEPTH = 256
COLUMNS = 96


@compiled
def _list_terms(left: Floats) -> tuple[Ints, Ints]:
    """For each band, the columns where it may not be zero, and how many of them precede each block."""
    bands = -(-len(left) // BAND)
    depth = left.shape[1]
    terms = np.empty((bands, depth + LANES), np.int64)
    starts = np.zeros((bands, 1 - (-depth // _DEPTH)), np.int64)
    whole = depth // LANES * LANES
    for band in range(bands):
        rows = left[band * BAND : (band + 1) * BAND]
        count = 0
        for j in range(0, whole, LANES):
            used = in_every_lane(0.0)
            for i in range(len(rows)):
                used = where(load(rows[i], j) == 0.0, used, 1.0)
            list_lanes(used > 0.0, j, terms[band], count)
            count += how_many(used > 0.0)
            starts[band, 1 + j // _DEPTH] = count
        for j in range(whole, depth):
            terms[band, count] = j
            count += 1
            starts[band, -1] = count
    return terms, starts


@compiled
def _add_bands(left: Floats, terms: Ints, starts: Ints, right: Floats, out: Floats) -> None:
    for block in range(starts.shape[1] - 1):
        for band in range(len(terms)):
            listed = terms[band][starts[band, block] : starts[band, block + 1]]
            if len(listed):
                rows = slice(band * BAND, (band + 1) * BAND)
                add_product(left[rows], right, out[rows], (listed,))


class Banded:
    """A left factor, with its zeros found once. `order` brings like rows together, if they are not so."""

    def __init__(self, left: Floats, order: Ints | None = None) -> None:
        self._order = slice(None) if order is None else order
        self._left = np.ascontiguousarray(left[self._order])
        self._lists = _list_terms(self._left)

    def add_to(self, out: Floats, right: Floats) -> None:
        """Add the product to `out`, with its rows in `order`. Both are padded, and at most `COLUMNS` wide."""
        _add_bands(self._left, *self._lists, right, out)

    def times(self, right: Floats, threads: int = 1, out: Floats | None = None) -> Floats:
        """The product. `right` and `out` may lie in memory either way, and may be one array."""
        product = np.empty((len(self._left), right.shape[1])) if out is None else out

        def multiply(part: slice) -> None:
            width = part.stop - part.start
            block = padded_zeros(len(product), width)
            self.add_to(block, padded(right[:, part]))
            product[self._order, part] = block[:, :width]

        parts = slices(right.shape[1], COLUMNS)
        if threads > 1:
            map_threads(multiply, parts, threads)
        else:  # as one step of a longer pass, it has no progress of its own to report
            list(map(multiply, parts))
        return product


def banded_product(left: Floats, right: Floats) -> Floats:
    """left·right."""
    return Banded(left).times(right)


def subtract_gram(matrix: Floats, rows: Floats) -> None:
    """Take rows·rowsᵀ from the lower triangle of `matrix`. Cells above it may change too."""
    terms, starts = _list_terms(rows)
    for part in slices(len(rows), COLUMNS):
        block = padded_zeros(len(rows) - part.start, part.stop - part.start)
        bands = slice(part.start // BAND, None)
        _add_bands(rows[part.start :], terms[bands], starts[bands], padded(rows[part].T), block)
        matrix[part.start :, part] -= block[:, : part.stop - part.start]
