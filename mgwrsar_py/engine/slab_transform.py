"""Sums under wide Gaussians that are past-only, cyclic, adaptive or on the sphere, in linear time.

Time is cut into slabs. Between most pairs of slabs the kernel is smooth, so nodes in space and time
stand in for the rows. The pairs that straddle the edge of the past, or the far side of the cycle,
are visited on the tiles. The number of slabs grows as √n, which keeps both parts linear.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine import tile_sums
from mgwrsar_py.engine.expansions import ProductBasis, add_moments, read_moments, trimmed
from mgwrsar_py.engine.nodes import (
    TOO_MANY,
    degree_sizes,
    node_count,
    nodes_between,
    polynomials,
    space_nodes,
    to_series,
)
from mgwrsar_py.engine.table import WeightTable
from mgwrsar_py.engine.threads import map_threads, slices, stream_threads
from mgwrsar_py.engine.workers import ALONE
from mgwrsar_py.lanes import padded, padded_zeros
from mgwrsar_py.weights.pairs import FLOOR, TIME_RATE, Shape
from mgwrsar_py.weights.points import CLOCK, TIME, Tiling, bounding_boxes

# Numbers of slabs to try: roughly geometric, since each has to be costed.
_BIN_COUNTS = (1, 2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_MOST_SLABS = 1024  # each slab is a step in Python
_MOST_TIME_NODES = 4096  # the weights between them are a square matrix
_MOMENT_CELLS = 2**24  # 128 MiB of doubles
_PLANNING_SAMPLE = 8192  # rows, enough to compare the costs of two plans
_NANOSECONDS_PER_PAIR = 1.0  # on the tiles, in the units of the transform's own cost
_NODES_AT_ONCE = 192  # in time, for one thread
_PIECE = 2048  # points for one thread at a time

Features = Callable[[int, Ints], ProductBasis]


class _Slabs:
    """Points in slabs, with each slab's range of time and of the clock."""

    def __init__(self, times: Floats, clocks: Floats, labels: Floats) -> None:
        self.order = np.argsort(labels, kind="stable")
        starts = np.flatnonzero(np.diff(labels[self.order], prepend=np.nan))
        self._bounds = np.append(starts, len(labels))
        self.sizes = np.diff(self._bounds)
        self.first, self.low = (np.minimum.reduceat(own[self.order], starts) for own in (times, clocks))
        self.last, self.high = (np.maximum.reduceat(own[self.order], starts) for own in (times, clocks))

    def __len__(self) -> int:
        return len(self.sizes)

    def rows(self, slab: int) -> Ints:
        return self.order[self._bounds[slab] : self._bounds[slab + 1]]

    def pieces(self) -> list[tuple[int, Ints]]:
        return [(k, self.rows(k)[part]) for k in range(len(self)) for part in slices(self.sizes[k], _PIECE)]


class _Cut:
    """Sources and targets, each given as (times, clocks), in `bins` slabs a cycle or over the span."""

    def __init__(
        self,
        sources: Floats,
        targets: Floats,
        shape: Shape,
        bins: int,
        rate: float,
        kinked: bool,
        error: float,
    ) -> None:
        by_time = shape.past and math.isinf(shape.cycle)
        start = float(sources[1 - by_time].min())
        span = float(np.ptp(sources[1 - by_time]))
        if shape.cycle < math.inf:
            start = 0.0
            span = shape.cycle

        def slabs(times: Floats, clocks: Floats) -> _Slabs:
            place = ((times if by_time else clocks) - start) / (span or 1)
            labels = np.floor(np.minimum(place, 1 - 1e-9) * bins) + np.floor(np.maximum(place - 1, 0) * bins)
            if shape.past and not by_time:
                labels += bins * np.floor(times / shape.cycle)
            return _Slabs(times, clocks, labels if bins > 1 else np.zeros(len(times)))

        self.sources = slabs(*sources)
        self.targets = slabs(*targets)
        self._shape = shape
        widest = max(float((side.high - side.low).max()) for side in (self.sources, self.targets))
        self._half_width = math.sqrt(rate) * widest / 2
        self._error = error
        self.nodes = node_count(self._half_width, error)
        self._kinked = kinked

    @cached_property
    def pairs(self) -> tuple[Flags, Flags]:
        """Target slabs × source slabs: where the kernel is smooth, and where the tiles must serve."""
        sources = self.sources
        targets = self.targets
        half = self._shape.cycle / 2
        least = targets.low[:, None] - sources.high
        most = targets.high[:, None] - sources.low
        rough = self._kinked & (((least < half) & (half < most)) | ((least < -half) & (-half < most)))
        if not self._shape.past:
            return ~rough, rough
        seen = sources.first <= targets.last[:, None]
        rough |= sources.last > targets.first[:, None]
        return seen & ~rough, seen & rough

    def functions(self, in_space: Floats) -> tuple[Ints, Ints]:
        """The products that matter, of functions in space of those sizes and of polynomials in time."""
        # One that is left out is missed at the sources and at the targets.
        return trimmed(
            np.multiply.outer(in_space, degree_sizes(self._half_width, self.nodes)), self._error / 4
        )

    def cost(self, in_space: int, sources: int, targets: int) -> float:
        """Rough nanoseconds on one core for eight columns, were there that many rows."""
        sides = (self.sources, self.targets)
        nodes = self.nodes
        most = max(map(len, sides))
        if most > _MOST_SLABS or most * nodes > min(_MOST_TIME_NODES, _MOMENT_CELLS // 2 // in_space):
            return math.inf
        sent, received = (side.sizes / side.sizes.sum() for side in sides)
        visited = float(received @ self.pairs[1] @ sent) * sources * targets
        between = len(sent) * len(received) * nodes**2 * (20 + in_space / 2)
        each_row = 600 + 20 * nodes + in_space * (0.3 + nodes / 7)
        return (
            _NANOSECONDS_PER_PAIR * visited
            + between
            + (sources + targets) * each_row
            + 3e5 * (len(sent) + len(received))
        )


class SlabTransform:
    """The sums of one product of Gaussians, from observations in tile order to the table's targets.

    Each weight errs by less than `error`.
    """

    def __init__(self, weights: WeightTable, threads: int, error: float) -> None:
        self.error = error
        self._weights = weights
        self._threads = threads
        self._space = space_nodes(weights, error)
        sizes = self._space.sizes
        self._count = TOO_MANY if sizes is None else len(trimmed(sizes[:, :, None], error / 4)[0])
        self._sides = (weights.tiling.points[[TIME, CLOCK]], weights.table[:, [TIME, CLOCK]].T)
        self._rates = weights.table[:, TIME_RATE]
        # With a duration of its own, each target must weigh the nodes in time itself, so there is one slab.
        self.is_adaptive = bool(np.ptp(self._rates))
        self.cost = math.inf
        self._bins = 1
        self._kinked = bool(self._rates.any())
        for bins in _BIN_COUNTS[: 1 if self.is_adaptive else None]:
            cut = self._cut_into(bins, _PLANNING_SAMPLE)
            if (cost := cut.cost(self._count, weights.width, len(weights))) < self.cost:
                self.cost = cost
                self._bins = bins
            elif cost > 2 * self.cost:
                break

    def _cut_into(self, bins: int, most: float = math.inf) -> _Cut:
        sources, targets = (side[:, :: 1 + int(side.shape[1] // most)] for side in self._sides)
        return _Cut(
            sources, targets, self._weights.shape, bins, float(self._rates.max()), self._kinked, self.error
        )

    @cached_property
    def _cut(self) -> _Cut:
        return self._cut_into(self._bins)

    def holds(self) -> bool:
        """Whether the plan, which was made on a sample, is cheap enough on all rows too."""
        return self._cut.cost(self._count, self._weights.width, len(self._weights)) < 2 * self.cost

    def follow(self, leader: "SlabTransform") -> None:
        """Take the slabs of another Gaussian on the same rows, so that one visit to the tiles serves both."""
        self._bins = leader._bins
        self._kinked = True
        self._cut = self._cut_into(self._bins)

    def nearby_sources(self) -> Floats:
        """For each target, the number of sources whose error reaches it."""
        cut = self._cut
        out = np.empty(len(self._weights))
        out[cut.targets.order] = np.repeat(sum(cut.pairs) @ cut.sources.sizes, cut.targets.sizes)
        return out

    def _in_time(self, gaps: Floats, rates: Floats | float) -> Floats:
        gaps = np.abs(gaps)
        return np.asarray(np.exp(-0.5 * rates * np.minimum(gaps, self._weights.shape.cycle - gaps) ** 2))

    @cached_property
    def _functions(self) -> tuple[Ints, Ints]:
        assert self._space.sizes is not None
        return self._cut.functions(self._space.sizes)

    def _at_sources(self, slab: int, rows: Ints) -> ProductBasis:
        slabs = self._cut.sources
        pairs, depths = self._functions
        across, along, pairs = self._space.at_sources(rows, pairs)
        in_time = polynomials(self._sides[0][1, rows], slabs.low[slab], slabs.high[slab], self._cut.nodes)
        return ProductBasis(across, along, in_time, pairs, depths)

    def _at_targets(self, slab: int, rows: Ints) -> ProductBasis:
        cut = self._cut
        clocks = self._sides[1][1, rows]
        pairs, depths = self._functions
        across, along, pairs = self._space.at_targets(rows, pairs)
        if self.is_adaptive:
            nodes = nodes_between(cut.sources.low[0], cut.sources.high[0], cut.nodes)
            in_time = to_series(cut.nodes) @ self._in_time(nodes[:, None] - clocks, self._rates[rows])
        else:
            in_time = polynomials(clocks, cut.targets.low[slab], cut.targets.high[slab], cut.nodes)
        return ProductBasis(across, along, in_time, pairs, depths)

    @cached_property
    def _between(self) -> Floats:
        """Where the kernel in time is smooth, its series in the targets' and the sources' polynomials."""
        cut = self._cut
        if self.is_adaptive:
            return np.eye(cut.nodes) * cut.pairs[0]
        targets, sources = (
            nodes_between(side.low, side.high, cut.nodes) for side in (cut.targets, cut.sources)
        )
        weights = self._in_time(np.subtract.outer(targets, sources), self._rates[0])
        weights *= cut.pairs[0][:, None, :, None]
        series = to_series(cut.nodes)
        weights = series @ (weights.reshape(-1, cut.nodes) @ series.T).reshape(*targets.shape, -1)
        return np.asarray(weights).reshape(targets.size, sources.size)

    def _moments(self, slabs: _Slabs, features: Features, columns: Floats) -> Floats:
        """Slabs and degrees × functions in space and columns."""
        shape = (len(self._functions[0]), self._cut.nodes, columns.shape[1])

        def of_piece(piece: tuple[int, Ints]) -> Floats:
            total = padded_zeros(shape[0], shape[1] * shape[2])
            add_moments(features(*piece), np.ascontiguousarray(columns[piece[1]]), total)
            return total[:, : shape[1] * shape[2]].reshape(shape).swapaxes(0, 1)

        out = np.zeros((len(slabs), shape[1], shape[0], shape[2]))
        pieces = slabs.pieces()
        for (slab, _), total in zip(pieces, stream_threads(of_piece, pieces, self._threads), strict=True):
            out[slab] += total
        return out.reshape(len(slabs) * shape[1], -1)

    def _carried(self, between: Floats, moments: Floats) -> Floats:
        out = np.zeros((len(between), moments.shape[1]))

        def carry(part: slice) -> None:
            seen = np.flatnonzero(between[part].any(axis=0))  # under `past`, half of the nodes are hidden
            if len(seen):
                reach = slice(seen[0], seen[-1] + 1)
                np.matmul(between[part, reach], moments[reach], out=out[part])

        map_threads(carry, slices(len(between), _NODES_AT_ONCE), self._threads)
        return out

    def _read(self, slabs: _Slabs, features: Features, values: Floats, out: Floats) -> None:
        count = len(self._functions[0])
        values = values.reshape(len(slabs), self._cut.nodes, count, -1)

        def read(piece: tuple[int, Ints]) -> None:
            slab, rows = piece
            found = np.empty((len(rows), out.shape[1]))
            read_moments(features(slab, rows), padded(values[slab].swapaxes(0, 1).reshape(count, -1)), found)
            out[rows] = found

        map_threads(read, slabs.pieces(), self._threads)

    def on_tiles(self, weights: WeightTable, columns: Floats, reverse: bool = False) -> Floats:
        """What `apply` leaves out, under any `weights` between the same rows."""
        cut = self._cut
        out = np.zeros((weights.width if reverse else len(weights), columns.shape[1]))

        def visit(piece: tuple[int, Ints]) -> tuple[Ints, Floats]:
            slab, targets = piece
            sources = np.concatenate([cut.sources.rows(int(k)) for k in np.flatnonzero(cut.pairs[1][slab])])
            points = weights.tiling.points.take(sources, axis=1)
            table = weights.table[targets]
            table[:, FLOOR] = 1e-13  # far under the error that is counted for each source
            tiling = Tiling(sources, sources, points, bounding_boxes(points))
            own = replace(
                weights, targets=targets, table=table, omit=np.full(len(targets), -1), tiling=tiling
            )
            if reverse:
                return sources, tile_sums.spread(own, ALONE, columns[targets])
            return targets, tile_sums.gather(own, ALONE, columns[sources]).values

        pieces = [piece for piece in cut.targets.pieces() if cut.pairs[1][piece[0]].any()]
        for rows, values in stream_threads(visit, pieces, self._threads):
            out[rows] += values
        return out

    def apply(self, columns: Floats, reverse: bool = False) -> Floats:
        """The smooth part of the sums at the targets; with `reverse`, from the targets to the sources."""
        cut = self._cut
        sides = [(cut.sources, self._at_sources), (cut.targets, self._at_targets)]
        (senders, receivers), between = (sides[::-1], self._between.T) if reverse else (sides, self._between)
        out = np.empty((len(receivers[0].order), columns.shape[1]))
        for part in slices(
            columns.shape[1], min(32, 1 + _MOMENT_CELLS // (max(between.shape) * len(self._functions[0])))
        ):
            self._read(
                *receivers, self._carried(between, self._moments(*senders, columns[:, part])), out[:, part]
            )
        return out
