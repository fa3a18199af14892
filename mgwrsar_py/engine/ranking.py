"""Each target's distance to its observation of some rank: rank by rank, or for small data all at once."""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.first_use import all_distances, rank_distances
from mgwrsar_py.engine.threads import map_threads
from mgwrsar_py.engine.tile_sums import task_slices
from mgwrsar_py.weights.pairs import Shape
from mgwrsar_py.weights.points import Tiling

_MOST_SORTED = 2**22  # distances: 32 MiB
_RANKS_BEFORE_SORTING = 12  # they cost about as much as the sort


class Ranking:
    """Of the rows of a table, by one metric."""

    def __init__(self, table: Floats, tiling: Tiling, shape: Shape, metric: int, threads: int) -> None:
        self._table = table
        self._tiling = tiling
        self._shape = shape
        self._metric = metric
        self._threads = threads
        self._asked = 0
        self._sorted: Floats | None = None

    def _sort(self) -> Floats:
        size = len(self._tiling.order)
        out = np.empty((len(self._table), size))

        def sort(part: slice) -> None:
            all_distances(self._table[part], self._tiling.points, self._shape, self._metric, out[part])
            out[part].sort(axis=1)

        map_threads(sort, task_slices(len(out), size, self._threads), self._threads)
        return out

    def _select(self, rank: int) -> Floats:
        size = len(self._tiling.order)
        out = np.empty(len(self._table))
        fixed = (self._tiling.points, self._tiling.boxes, self._shape, self._metric, rank)

        def select(part: slice) -> None:
            rank_distances(self._table[part], *fixed, out[part])

        # Each task finds its radius afresh, so size it by its likely reach, not by all the rows.
        reach = min(max(16 * rank, size // 64), size)
        map_threads(select, task_slices(len(out), reach, self._threads), self._threads)
        return out

    def squared_distances(self, rank: int) -> Floats:
        """Infinite where fewer are visible."""
        self._asked += 1
        is_small = len(self._table) * len(self._tiling.order) <= _MOST_SORTED
        if self._sorted is None and is_small and self._asked > _RANKS_BEFORE_SORTING:
            self._sorted = self._sort()
        return self._select(rank) if self._sorted is None else self._sorted[:, rank - 1]
