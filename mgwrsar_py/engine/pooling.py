"""Sums at one site of a panel in two steps: over the rows of each time, and then over the times."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine import tile_sums
from mgwrsar_py.engine.table import WeightTable
from mgwrsar_py.weights.pairs import FLOOR, HORIZON, PRODUCT, SPACE_ALONE, SPACE_RATE, TIME_ALONE, TIME_RATE
from mgwrsar_py.weights.points import CLOCK, DIMENSIONS, TIME, tile
from mgwrsar_py.weights.profiles import GAUSS


class Pools(NamedTuple):
    """W·columns is `of_slots` times the totals of the `rows`' columns, by weight, in their `slots`."""

    rows: Ints
    weights: Floats
    slots: Ints
    of_slots: WeightTable


def visits_by_site(weights: WeightTable, fewest: int) -> list[Ints]:
    """The targets of each place that has that many, in the order of time."""
    table = weights.table
    along = np.sort(table[:, 0])
    if not (along[fewest - 1 :] == along[: max(len(along) - fewest + 1, 0)]).any():  # spares the slower sort
        return []
    order = np.lexsort(table[:, TIME::-1].T)
    moves = np.diff(table[order, :TIME], axis=0).any(axis=1)
    starts = np.concatenate([[0], 1 + np.flatnonzero(moves), [len(order)]])
    return [order[starts[site] : starts[site + 1]] for site in np.flatnonzero(np.diff(starts) >= fewest)]


def _is_product(weights: WeightTable) -> bool:
    """Whether every weight is one in space times one in time."""
    table = weights.table
    is_mixed = table[:, SPACE_ALONE : TIME_ALONE + 1].any() or weights.shape.tau > 0
    return not is_mixed and bool(np.isinf(table[:, HORIZON]).all() and (weights.omit < 0).all())


class Pooling:
    """Gives each time a slot where the kernel allows it, and otherwise each row."""

    def __init__(self, weights: WeightTable) -> None:
        tiling = weights.tiling
        _, first, numbers = np.unique(tiling.points[TIME], return_index=True, return_inverse=True)
        moments = np.zeros((DIMENSIONS, len(first)))
        moments[TIME : CLOCK + 1] = tiling.points[TIME : CLOCK + 1, first]
        self.applies = _is_product(weights) and 2 * len(first) <= weights.width
        self._times = tile(moments, math.inf)
        self._slots = numbers[tiling.position]

    def of_site(self, weights: WeightTable) -> Pools:
        """Those of targets that share their place."""
        if not self.applies or np.ptp(weights.table[:, SPACE_RATE]):
            return Pools(weights.tiling.order, np.ones(weights.width), weights.tiling.order, weights)
        place = weights.table[:1].copy()
        place[0, [TIME_RATE, PRODUCT, FLOOR]] = (0, 1, 0)
        in_space = replace(weights, table=place, shape=weights.shape._replace(time_profile=GAUSS, past=False))
        window = next(tile_sums.sparse_blocks(in_space, slice(0, 1)))
        table = weights.table.copy()
        table[:, :TIME] = 0
        shape = weights.shape._replace(space_profile=GAUSS, sphere=False, other_sites=False)
        in_time = WeightTable(weights.targets, table, weights.omit, self._times, shape)
        return Pools(window.sources, window.weights, self._slots[window.sources], in_time)
