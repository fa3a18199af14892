"""Which rows of other cells can matter to a cell's targets. The engine's own bounds on tiles decide."""

from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine.loops import survey
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.workers import Workers
from mgwrsar_py.partitions.cells import PLACES, Cell, Job, rows_in
from mgwrsar_py.weights.kernel import Bandwidth
from mgwrsar_py.weights.pairs import FIELDS, FLOOR, PRODUCT, TIME_ALONE, Shape
from mgwrsar_py.weights.points import DIMENSIONS, LEAF, bounding_boxes
from mgwrsar_py.weights.reach import GROUP

FIRST_MISSED = 1e-14  # the weight that all rows outside a halo may add up to, at first
_TARGETS_A_SPAN = 256  # that share one box: few boxes to send, and still a thin halo
_DEEP_TARGETS_A_SPAN = 4  # those that must look further are scattered, so get small boxes


@dataclass(frozen=True)
class Demand:
    """The least and the most of each field, over groups of targets; and the cells that those reach."""

    spans: Floats
    shape: Shape | None
    cells: Ints


def cell_boxes(roots: Floats) -> Floats:
    """A heap of boxes whose leaves are the cells, from each cell's own outermost box."""
    corners = roots[:, : 2 * DIMENSIONS].reshape(-1, DIMENSIONS)
    return bounding_boxes(np.repeat(corners, LEAF // 2, axis=0).T)


def _visited(spans: Floats, shape: Shape, boxes: Floats) -> Flags:
    table = np.repeat(spans.reshape(-1, FIELDS), GROUP // 2, axis=0)
    visits = np.zeros(len(boxes) // 2, np.int64)
    survey(table, boxes, shape, np.empty(len(table)), visits)
    return visits > 0


def _spans(table: Floats, each: int) -> Floats:
    starts = np.arange(0, len(table), each)
    return np.stack([side.reduceat(table, starts) for side in (np.minimum, np.maximum)], axis=1)


def demand(
    home: Cell, new: Floats | None, floors: Floats | None, *, job: Job, bandwidth: Bandwidth, boxes: Floats
) -> Demand:
    """That of the cell's own rows, or of the `new` ones in it. Some may ask for lower `floors`.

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
    """Which of a cell's tiles belong to the halo of each of some others."""
    return [_visited(wanted.spans, wanted.shape, source.boxes) for wanted in demands if wanted.shape]


def piece(source: Cell | Floats, leaves: list[Flags], *, slot: int) -> Floats:
    """The rows in one halo's tiles: of a cell, or of values that go with its rows."""
    values = source.table if isinstance(source, Cell) else source
    return values[rows_in(leaves[slot], len(values))]


def piece_sizes(source: Cell, leaves: list[Flags]) -> list[int]:
    """How many rows each halo takes."""
    return [int(rows_in(own, len(source.table)).sum()) for own in leaves]
