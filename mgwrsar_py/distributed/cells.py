"""Rows as arrays in compact cells of space and time, and the halo of other rows that each cell needs.

A cell is fitted on one worker. Its halo holds the rows of other cells that lie within the kernel's reach of
it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.solves.basis import Basis
from mgwrsar_py.engine.tiles.loops import survey
from mgwrsar_py.engine.tiles.workers import Workers
from mgwrsar_py.engine.weights.kernel import Bandwidth, Kernel
from mgwrsar_py.engine.weights.pairs import FIELDS, FLOOR, PRODUCT, TIME_ALONE, Shape
from mgwrsar_py.engine.weights.points import CLOCK, DIMENSIONS, LEAF, TIME, bounding_boxes, embed, tile
from mgwrsar_py.engine.weights.reach import GROUP

# The columns of a table of rows. PART and POSITION say where in the user's frame a row came from, and
# KEY holds the two halves of a hash of its values, by which it is found there again.
PLACES = slice(0, 3)
WHEN = 2
PART, POSITION, RESPONSE, OFFSET = range(3, 7)
KEY = slice(7, 9)
DESIGN = slice(9, None)
FIRST_MISSED = 1e-14  # the weight that all rows outside a halo may add up to, at first
_TARGETS_A_SPAN = 256  # that share one box: few boxes to send, and still a thin halo
_DEEP_TARGETS_A_SPAN = 4  # those that must look further are scattered, so get small boxes


@dataclass(frozen=True)
class Cell:
    """A table of rows in tile order, and the boxes of its tiles."""

    table: Floats
    boxes: Floats

    def __sizeof__(self) -> int:
        return self.table.nbytes + self.boxes.nbytes


def in_source_order(table: Floats) -> Floats:
    """Return the rows in the order of the user's frame, however a shuffle delivered them."""
    return table[np.lexsort((table[:, POSITION], table[:, PART]))]


def rows_in(leaves: Flags, size: int) -> Flags:
    """Mark the rows of a cell that lie in the tiles which `leaves` marks."""
    return np.repeat(leaves, LEAF)[:size]


@dataclass(frozen=True)
class Job:
    """What every task needs to know of the whole fit.

    Attributes:
        kernel: The kernel.
        workers: The threads that a task may use.
        size: The number of rows in all cells together.
        varying: The columns whose coefficients vary.
        shared: The columns whose coefficients a second stage estimates for all rows: the constant ones,
            or all of them in a shrunk fit.
        transform: The matrix that scales the varying columns, alike in every cell.
        units: For a shrunk fit, the standard units of the coefficients, and which one is the intercept.
    """

    kernel: Kernel
    workers: Workers
    size: int
    varying: Ints
    shared: Ints
    transform: Floats
    units: tuple[Floats, Flags] | None

    def local_columns(self, table: Floats) -> Floats:
        """Return the varying columns of a table of rows."""
        return table[:, DESIGN][:, self.varying]

    def basis(self, table: Floats) -> Basis:
        """Return the varying columns of a table as the basis of its local fits."""
        return Basis(self.local_columns(table), None, self.units, self.transform)

    def responses(self, table: Floats) -> Floats:
        """Return what the local fits smooth: the response less its offset, and then the shared columns."""
        return np.column_stack([table[:, RESPONSE] - table[:, OFFSET], table[:, DESIGN][:, self.shared]])


class Cuts:
    """A k-d tree, learnt on a sample, that gives any place its cell. No cell is empty."""

    def __init__(self, sample: Floats, kernel: Kernel, time_scale: float, wanted: int) -> None:
        self._kernel = kernel
        self._time_scale = time_scale
        self.count = 0
        self._root = self._grow(self._coordinates(sample), wanted)

    def _coordinates(self, places: Floats) -> Floats:
        """Return the places as points in which time is scaled to a length, with one column for each place."""
        points = embed(places, self._kernel)
        if math.isinf(self._time_scale):
            return points[CLOCK, None]
        return np.vstack([points[:TIME], points[CLOCK] * self._time_scale])

    def _grow(self, points: Floats, wanted: int) -> "Node":
        """Split the points along their longest axis into about `wanted` cells of equal size, and return the
        tree.
        """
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
        """Return the number of the cell in which each place lies."""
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
        """Return one cell's rows, sorted into tiles."""
        table = in_source_order(table)
        tiling = tile(embed(table[:, PLACES], self._kernel), self._time_scale)
        return Cell(table[tiling.order], tiling.boxes)


Node = int | tuple[int, float, "Node", "Node"]


@dataclass(frozen=True)
class Demand:
    """What a cell needs of the others.

    Attributes:
        spans: For each group of its targets, the least and the greatest of each field of their table of
            weights, such as their coordinates and their bandwidths.
        shape: The shape of the kernel, or None if there are no targets.
        cells: The cells that those targets reach.
    """

    spans: Floats
    shape: Shape | None
    cells: Ints


def cell_boxes(roots: Floats) -> Floats:
    """Return a tree of bounding boxes whose leaves are the cells, from the outermost box of each cell."""
    corners = roots[:, : 2 * DIMENSIONS].reshape(-1, DIMENSIONS)
    return bounding_boxes(np.repeat(corners, LEAF // 2, axis=0).T)


def _visited(spans: Floats, shape: Shape, boxes: Floats) -> Flags:
    """Mark the leaves of a tree of `boxes` that lie within the kernel's reach of any group of targets."""
    table = np.repeat(spans.reshape(-1, FIELDS), GROUP // 2, axis=0)
    visits = np.zeros(len(boxes) // 2, np.int64)
    survey(table, boxes, shape, np.empty(len(table)), visits)
    return visits > 0


def _spans(table: Floats, each: int) -> Floats:
    """Return the least and the greatest value of each column, in each run of `each` rows."""
    starts = np.arange(0, len(table), each)
    return np.stack([side.reduceat(table, starts) for side in (np.minimum, np.maximum)], axis=1)


def demand(
    home: Cell, new: Floats | None, floors: Floats | None, *, job: Job, bandwidth: Bandwidth, boxes: Floats
) -> Demand:
    """Return what a cell needs of other cells' rows, to fit at its own rows or at the `new` ones.

    A target with a lower value in `floors` needs rows of fainter weight.

    Neighbours are counted in the home cell alone, which can only make an adaptive kernel wider.
    """
    if new is not None and not len(new):
        return Demand(np.empty((0, 2, FIELDS)), None, np.empty(0, np.int64))
    at = None if new is None else new[:, PLACES]
    workers = Workers(job.workers.threads, exact=True)
    weights = Neighbourhood(job.kernel, home.table[:, PLACES], workers, at=at).weights(
        replace(bandwidth, alpha=1)
    )
    table = weights.table
    table[:, FLOOR] = FIRST_MISSED / job.size
    if bandwidth.alpha < 1:
        table[:, PRODUCT : TIME_ALONE + 1] = 1
    spans = _spans(table, _TARGETS_A_SPAN)
    if floors is not None:
        deep = floors[weights.targets] < table[:, FLOOR]
        table[:, FLOOR] = floors[weights.targets]
        spans = np.vstack([spans, _spans(table[deep], max(_DEEP_TARGETS_A_SPAN, int(deep.sum()) // 1024))])
    return Demand(spans, weights.shape, np.flatnonzero(_visited(spans, weights.shape, boxes)))


def leaves_in_reach(source: Cell, demands: list[Demand]) -> list[Flags]:
    """Mark, for each demand of another cell, the tiles of this cell that belong to its halo."""
    return [_visited(wanted.spans, wanted.shape, source.boxes) for wanted in demands if wanted.shape]


def piece(source: Cell | Floats, leaves: list[Flags], *, slot: int) -> Floats:
    """Return the part of a cell, or of values that go with its rows, that lies in the tiles
    `leaves[slot]`.
    """
    values = source.table if isinstance(source, Cell) else source
    return values[rows_in(leaves[slot], len(values))]


def piece_sizes(source: Cell, leaves: list[Flags]) -> list[int]:
    """Return the number of rows that each halo takes from this cell."""
    return [int(rows_in(own, len(source.table)).sum()) for own in leaves]
