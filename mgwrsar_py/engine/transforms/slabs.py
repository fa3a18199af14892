"""Cut time into slabs, for the transform of `slab_transform.py`.

Between most pairs of slabs the kernel in time is *smooth*. It is *rough* between those that straddle the edge
of the past, or the far side of a cycle. The pairs of rows in rough slabs are visited one by one.
"""

import math

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine.threads import map_threads, slices, stream_threads
from mgwrsar_py.engine.tiles import tile_sums
from mgwrsar_py.engine.tiles.table import WeightTable
from mgwrsar_py.engine.tiles.workers import ALONE
from mgwrsar_py.engine.weights.pairs import FLOOR
from mgwrsar_py.engine.weights.points import CLOCK, TIME, Tiling, bounding_boxes

_SAMPLE = 8192  # rows, enough to compare the costs of two cuts
_PIECE = 2048  # points for one thread at a time
_FAINT = 1e-13  # far under the error that a transform counts for each source


class Slabs:
    """Points in slabs, with each slab's range of time and of the clock. The rows come sorted by time."""

    def __init__(self, rows: Ints, times: Floats, clocks: Floats, labels: Floats) -> None:
        order = np.argsort(labels, kind="stable")
        starts = np.flatnonzero(np.diff(labels[order], prepend=np.nan))
        self.order = rows[order]
        self._bounds = np.append(starts, len(labels))
        self.sizes = np.diff(self._bounds)
        self.first, self.low = (np.minimum.reduceat(own[order], starts) for own in (times, clocks))
        self.last, self.high = (np.maximum.reduceat(own[order], starts) for own in (times, clocks))

    def __len__(self) -> int:
        return len(self.sizes)

    def rows(self, slab: int) -> Ints:
        """Return the rows of one slab of time."""
        return self.order[self._bounds[slab] : self._bounds[slab + 1]]

    def pieces_of(self, slab: int) -> list[Ints]:
        """Return the rows of one slab, in several pieces if it is large."""
        return [self.rows(slab)[part] for part in slices(self.sizes[slab], _PIECE)]

    def pieces(self) -> list[tuple[int, Ints]]:
        """Return the pieces of all the slabs, each with the number of its slab."""
        return [(slab, rows) for slab in range(len(self)) for rows in self.pieces_of(slab)]


class Cut:
    """The sources and the targets in slabs. A `kinked` kernel has a corner at the far side of its cycle.

    `smooth` and `rough` are target slabs × source slabs. The pairs in neither are hidden.
    """

    def __init__(self, sources: Slabs, targets: Slabs, cycle: float, past: bool, kinked: bool) -> None:
        self.kinked = kinked
        self.sources = sources
        self.targets = targets
        self.widest = max(float((side.high - side.low).max()) for side in (sources, targets))
        half = cycle / 2
        least = targets.low[:, None] - sources.high
        most = targets.high[:, None] - sources.low
        rough = kinked & (((least < half) & (half < most)) | ((least < -half) & (-half < most)))
        seen = np.ones_like(rough)
        if past:
            seen = sources.first <= targets.last[:, None]
            rough |= sources.last > targets.first[:, None]
        self.smooth: Flags = seen & ~rough
        self.rough: Flags = seen & rough

    @property
    def rough_share(self) -> float:
        """The share of all pairs of rows that lie in slabs between which the kernel is not smooth."""
        sent, received = (side.sizes / side.sizes.sum() for side in (self.sources, self.targets))
        return float(received @ self.rough @ sent)

    def seen_counts(self) -> Floats:
        """Return, for each target, the number of sources in the slabs that it sees."""
        out = np.empty(len(self.targets.order))
        out[self.targets.order] = np.repeat(
            (self.smooth | self.rough) @ self.sources.sizes, self.targets.sizes
        )
        return out

    def _rough_pieces(self) -> list[tuple[int, Ints]]:
        return [piece for piece in self.targets.pieces() if self.rough[piece[0]].any()]

    def _between(self, weights: WeightTable, slab: int, targets: Ints) -> tuple[Ints, WeightTable]:
        """Return the sources that are rough for some of a slab's targets, and the weights on those."""
        sources = np.concatenate([self.sources.rows(int(k)) for k in np.flatnonzero(self.rough[slab])])
        points = weights.tiling.points.take(sources, axis=1)
        table = weights.table.take(targets, axis=0)
        table[:, FLOOR] = _FAINT
        same = np.arange(len(sources))
        tiling = Tiling(same, same, points, bounding_boxes(points))
        return sources, WeightTable(targets, table, np.full(len(targets), -1), tiling, weights.shape)

    def rough_sums(
        self, weights: WeightTable, columns: Floats, squared: int, threads: int
    ) -> tuple[Floats, Floats]:
        """Return W·columns over the rough pairs alone, and the first `squared` columns' sums under the
        squared weights.
        """
        values = np.zeros((len(weights), columns.shape[1]))
        squares = np.zeros((len(weights), squared))

        def visit(piece: tuple[int, Ints]) -> None:
            sources, own = self._between(weights, *piece)
            found = tile_sums.visit(
                own, ALONE, columns.take(weights.tiling.order[sources], axis=0), 0, squared
            )
            values[own.targets] = found.values
            if found.squares is not None:
                squares[own.targets] = found.squares[0]

        map_threads(visit, self._rough_pieces(), threads)
        return values, squares

    def rough_spread(self, weights: WeightTable, values: Floats, threads: int) -> Floats:
        """Return Wᵀ·values over the rough pairs alone."""
        out = np.zeros((weights.width, values.shape[1]))

        def visit(piece: tuple[int, Ints]) -> tuple[Ints, Floats]:
            sources, own = self._between(weights, *piece)
            return sources, tile_sums.spread(own, ALONE, values.take(own.targets, axis=0))

        for rows, received in stream_threads(visit, self._rough_pieces(), threads):
            out[rows] += received
        return out


class Timeline:
    """Makes the cuts of some weights' rows, once for all the terms of a mix."""

    def __init__(self, weights: WeightTable) -> None:
        self._shape = weights.shape
        self._sides = (weights.tiling.points[TIME : CLOCK + 1], weights.table[:, TIME : CLOCK + 1].T)
        self._in_order: dict[bool, list[tuple[Ints, Floats]]] = {}
        self._slabs: dict[tuple[int, bool], list[Slabs]] = {}

    def _sorted(self, sampled: bool) -> list[tuple[Ints, Floats]]:
        """Return the targets' and the sources' rows in order of time, with their times and clocks."""
        if sampled not in self._in_order:
            self._in_order[sampled] = []
            for side in self._sides:
                step = 1 + side.shape[1] // _SAMPLE if sampled else 1
                rows = step * np.argsort(side[0, ::step], kind="stable")
                self._in_order[sampled].append((rows, side[:, rows]))
        return self._in_order[sampled]

    def _in_slabs(self, bins: int, sampled: bool) -> list[Slabs]:
        """Return the sources and the targets in slabs.

        Under a cyclic `_past` kernel, each turn of the cycle has its own.
        """
        shape = self._shape
        sides = self._sorted(sampled)
        axis = 0 if shape.past and math.isinf(shape.cycle) else 1
        along = sides[0][1][axis]
        start, span = (0.0, shape.cycle) if shape.cycle < math.inf else (along.min(), np.ptp(along) or 1.0)
        out = []
        for rows, moments in sides:
            place = (moments[axis] - start) / span
            labels = np.floor(np.minimum(place, 1 - 1e-9) * bins) + np.floor(np.maximum(place - 1, 0) * bins)
            if shape.past and shape.cycle < math.inf:
                labels += bins * np.floor(moments[0] / shape.cycle)
            out.append(Slabs(rows, moments[0], moments[1], labels if bins > 1 else np.zeros(len(rows))))
        return out

    def cut(self, bins: int, kinked: bool, sampled: bool = False) -> Cut:
        """Return the cut into `bins` slabs for each cycle, or over the sources' whole span if there is no
        cycle.
        """
        if (bins, sampled) not in self._slabs:
            self._slabs[bins, sampled] = self._in_slabs(bins, sampled)
        sources, targets = self._slabs[bins, sampled]
        return Cut(sources, targets, self._shape.cycle, self._shape.past, kinked)
