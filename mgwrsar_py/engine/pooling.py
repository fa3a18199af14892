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
        self._applies = _is_product(weights) and 2 * len(first) <= weights.width
        self._times = tile(moments, math.inf)
        self._slots = self._times.position[numbers][tiling.position]

    def of_site(self, weights: WeightTable) -> Pools:
        """Those of targets that share their place."""
        if not self._applies or np.ptp(weights.table[:, SPACE_RATE]):
            return Pools(weights.tiling.order, np.ones(weights.width), np.arange(weights.width), weights)
        place = weights.table[:1].copy()
        place[0, [TIME_RATE, PRODUCT, FLOOR]] = (0, 1, weights.table[:, FLOOR].min())
        in_space = replace(weights, table=place, shape=weights.shape._replace(time_profile=GAUSS, past=False))
        window = next(tile_sums.sparse_blocks(in_space, slice(0, 1)))
        table = weights.table.copy()
        table[:, :TIME] = 0
        shape = weights.shape._replace(space_profile=GAUSS, sphere=False, other_sites=False)
        in_time = WeightTable(weights.targets, table, weights.omit, self._times, shape)
        return Pools(window.sources, window.weights, self._slots[window.sources], in_time)
