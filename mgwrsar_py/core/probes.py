"""Vectors to push through a linear fit, in blocks, in place of its n × n matrix.

For a vector z of random signs, zᵀSz estimates the trace of the hat matrix S, and the squares of the
coefficients fitted to z estimate their variances. On small data the vectors are the columns of the
identity, so the results are exact.
"""

from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.threads import slices

EXACT_UP_TO = 2000  # rows, up to which a fit of every unit vector takes only seconds
_SEED = 20_240_229  # any will do, but the numbers of released fits depend on it
# Each is (rows × vectors, fewest vectors, most vectors). A trace's error falls with rows and vectors alike.
_COUNT = (2**21, 32, 256)
_BLOCK = (2**17, 48, 128)  # wide enough for fast matrix products
_MOST_BLOCK_CELLS = 2**20  # a block's response has this many values for each coefficient
_NARROWEST_BLOCK = 4  # narrower ones spend their time on the weights


def _vectors_for(size: int, cells: int, fewest: int, most: int) -> int:
    """Return how many vectors of that size fill `cells` values, within the limits `fewest` and `most`."""
    return int(np.clip(cells // size, fewest, most))


def canonical_order(problem: Problem) -> Ints:
    """Return an order of the rows that follows from their values.

    Random draws are dealt out in this order, so that shuffling a table does not change a result.
    """
    return np.lexsort((problem.response, *problem.design.T, *problem.places.T))


@dataclass(frozen=True)
class Probes:
    """Vectors z for which Σ zzᵀ = I. That holds exactly for the unit vectors, and on average for `count`
    seeded vectors of random signs.
    """

    order: Ints
    count: int
    blocks: list[slice]

    @staticmethod
    def count_for(size: int) -> int:
        """Return the default number of random vectors for that many rows."""
        return _vectors_for(size, *_COUNT)

    @classmethod
    def of(cls, problem: Problem, count: int | None = None, width: int | None = None) -> "Probes":
        """Return the probe vectors for a problem: exact for small data, and fewer as the data grow."""
        return cls.over(canonical_order(problem), problem.size, count, width)

    @classmethod
    def over(cls, order: Ints, size: int, count: int | None = None, width: int | None = None) -> "Probes":
        """Return probe vectors with one entry for each item of `order`, such as each site.

        `size` is the number of rows in the problem.
        """
        if count is None:
            count = len(order) if len(order) * size <= EXACT_UP_TO**2 else cls.count_for(size)
        count = min(count, len(order))
        widest = width or _vectors_for(size, *_BLOCK)
        block_width = _vectors_for(size, _MOST_BLOCK_CELLS, _NARROWEST_BLOCK, widest)
        return cls(order, count, slices(count, block_width))

    @property
    def exact(self) -> bool:
        """Whether the probes are the unit vectors, which give exact results."""
        return self.count == len(self.order)

    def block(self, part: slice) -> Floats:
        """Return the probe vectors in `part`, as the columns of a matrix."""
        size = len(self.order)
        numbers = range(part.start, part.stop)
        out = np.zeros((size, len(numbers)))
        if self.exact:
            out[self.order[part], np.arange(len(numbers))] = 1
            return out
        for column, number in enumerate(numbers):
            signs = np.random.default_rng([_SEED, number]).integers(0, 2, size, dtype=np.int8)
            out[self.order, column] = (2 * signs - 1) / np.sqrt(self.count)
        return out
