"""Rows as arrays, in compact cells of space and time."""

import math
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine.basis import Basis
from mgwrsar_py.engine.workers import Workers
from mgwrsar_py.weights.kernel import Kernel
from mgwrsar_py.weights.points import CLOCK, LEAF, TIME, embed, tile

# The columns of a table of rows. PART and POSITION say where in the user's frame a row came from, and
# KEY holds the two halves of a hash of its values, by which it is found there again.
PLACES = slice(0, 3)
WHEN = 2
PART, POSITION, RESPONSE, OFFSET = range(3, 7)
KEY = slice(7, 9)
DESIGN = slice(9, None)


@dataclass(frozen=True)
class Cell:
    """A table of rows in tile order, and the boxes of its tiles."""

    table: Floats
    boxes: Floats

    def __sizeof__(self) -> int:
        return self.table.nbytes + self.boxes.nbytes


def in_source_order(table: Floats) -> Floats:
    """The rows in the order of the user's frame, however a shuffle delivered them."""
    return table[np.lexsort((table[:, POSITION], table[:, PART]))]


def rows_in(leaves: Flags, size: int) -> Flags:
    """The rows of a cell that lie in those of its tiles."""
    return np.repeat(leaves, LEAF)[:size]


@dataclass(frozen=True)
class Job:
    """What every task knows of the whole. `shared` are the columns that a second stage estimates."""

    kernel: Kernel
    workers: Workers
    size: int
    varying: Ints
    shared: Ints
    transform: Floats
    units: tuple[Floats, Flags] | None

    def local_columns(self, table: Floats) -> Floats:
        """The varying columns."""
        return table[:, DESIGN][:, self.varying]

    def basis(self, table: Floats) -> Basis:
        """The varying columns, scaled alike in every cell."""
        return Basis(self.local_columns(table), None, self.units, self.transform)

    def responses(self, table: Floats) -> Floats:
        """The response less its offset, then the shared columns."""
        return np.column_stack([table[:, RESPONSE] - table[:, OFFSET], table[:, DESIGN][:, self.shared]])


class Cuts:
    """A k-d tree, learnt on a sample, that gives any place its cell. No cell is empty."""

    def __init__(self, sample: Floats, kernel: Kernel, time_scale: float, wanted: int) -> None:
        self._kernel = kernel
        self._time_scale = time_scale
        self.count = 0
        self._root = self._grow(self._coordinates(sample), wanted)

    def _coordinates(self, places: Floats) -> Floats:
        points = embed(places, self._kernel)
        if math.isinf(self._time_scale):
            return points[CLOCK, None]
        return np.vstack([points[:TIME], points[CLOCK] * self._time_scale])

    def _grow(self, points: Floats, wanted: int) -> "Node":
        axis = int(np.ptp(points, axis=1).argmax())
        values = np.sort(points[axis])
        if wanted < 2 or values[0] == values[-1]:
            self.count += 1
            return self.count - 1
        edge = float(max(values[len(values) * (wanted // 2) // wanted], values[values > values[0]][0]))
        below = points[axis] < edge
        share = int(np.clip(round(wanted * below.mean()), 1, wanted - 1))
        return axis, edge, self._grow(points[:, below], share), self._grow(points[:, ~below], wanted - share)

    def cells_of(self, places: Floats) -> Ints:
        """The number of each place's cell."""
        points = self._coordinates(places)
        out = np.empty(len(places), np.int64)
        pending = [(self._root, np.arange(len(places)))]
        while pending:
            node, rows = pending.pop()
            if isinstance(node, int):
                out[rows] = node
            elif len(rows):
                below = points[node[0], rows] < node[1]
                pending += [(node[2], rows[below]), (node[3], rows[~below])]
        return out

    def cell(self, table: Floats) -> Cell:
        """One cell's rows, sorted into tiles."""
        table = in_source_order(table)
        tiling = tile(embed(table[:, PLACES], self._kernel), self._time_scale)
        return Cell(table[tiling.order], tiling.boxes)


Node = int | tuple[int, float, "Node", "Node"]
