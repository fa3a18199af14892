"""Sums under wide Gaussians that are past-only, cyclic, adaptive or on the sphere, in linear time.

Time is cut into slabs. Between most pairs of slabs the kernel is smooth, so nodes in space and time
stand in for the rows. The pairs that straddle the edge of the past, or the far side of the cycle,
are visited on the tiles. The number of slabs grows as √n, which keeps both parts linear.
"""

import math
from collections.abc import Callable

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.engine.simd.lanes import padded_zeros
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.engine.tiles.table import WeightTable
from mgwrsar_py.engine.transforms.expansions import ProductBasis, add_moments, read_moments, trimmed
from mgwrsar_py.engine.transforms.nodes import (
    TOO_MANY,
    degree_sizes,
    node_count,
    nodes_between,
    polynomials,
    space_nodes,
    to_series,
)
from mgwrsar_py.engine.transforms.slabs import Cut, Slabs, Timeline
from mgwrsar_py.engine.weights.pairs import TIME_RATE
from mgwrsar_py.engine.weights.points import CLOCK

# Numbers of slabs to try: roughly geometric, since each has to be costed.
_BIN_COUNTS = (1, 2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_MOST_SLABS = 1024  # each slab is a step in Python
_MOST_TIME_NODES = 4096  # the weights between them are a square matrix
_MOMENT_CELLS = 2**24  # 128 MiB of doubles
_NANOSECONDS_PER_PAIR = 1.0  # on the tiles, in the units of the transform's own cost
_COLUMNS_AT_ONCE = 384  # of the moments, in one task of carrying them between slabs
_FEWEST_TASKS = 16  # fixed, so that the order of addition does not follow the thread count

Features = Callable[[int, Ints], ProductBasis]
# For each run of functions in space with one depth: slabs × degrees in time × those functions × columns.
Series = list[Floats]


class SlabTransform:
    """The sums of one product of Gaussians, from observations in tile order to the table's targets.

    It leaves out the rough pairs of its `cut`, which it chooses unless given one.
    Each weight errs by less than `error`.
    """

    def __init__(
        self, weights: WeightTable, timeline: Timeline, threads: int, error: float, cut: Cut | None = None
    ) -> None:
        self.error = error
        self._weights = weights
        self._timeline = timeline
        self._threads = threads
        self._space = space_nodes(weights, error)
        sizes = self._space.sizes
        self._count = TOO_MANY if sizes is None else len(trimmed(sizes[:, :, None], error / 4)[0])
        self._rates = weights.table[:, TIME_RATE]
        self._sharpest = math.sqrt(self._rates.max())
        # With a duration of its own, each target must weigh the nodes in time itself, so there is one slab.
        self._is_adaptive = bool(np.ptp(self._rates))
        self.cost = math.inf
        self._bins = 1
        self._kinked = self._sharpest > 0 and weights.shape.cycle < math.inf
        if cut is not None:
            self.cut = cut
            if (cut.kinked or not self._kinked) and (cut.smooth.size == 1 or not self._is_adaptive):
                self.cost = self._cost_of(cut) - self._visits(cut)  # whoever chose the cut pays for those
            return
        for bins in _BIN_COUNTS[: 1 if self._is_adaptive else None]:
            if (cost := self._cost_of(timeline.cut(bins, self._kinked, sampled=True))) < self.cost:
                self.cost = cost
                self._bins = bins
            elif cost > 2 * self.cost:
                break

    def _half_width(self, cut: Cut) -> float:
        """Return half the width of the widest slab, in bandwidths."""
        return self._sharpest * cut.widest / 2

    def _visits(self, cut: Cut) -> float:
        """Return the rough time to visit the pairs that the cut leaves to the tiles, in nanoseconds."""
        return _NANOSECONDS_PER_PAIR * cut.rough_share * self._weights.width * len(self._weights)

    def _cost_of(self, cut: Cut) -> float:
        """Return the rough time for eight columns, in nanoseconds on one core.

        It is for all rows, even if the cut is of a sample.
        """
        nodes = node_count(self._half_width(cut), self.error)
        in_space = self._count
        most = max(cut.smooth.shape)
        if most > _MOST_SLABS or most * nodes > min(_MOST_TIME_NODES, _MOMENT_CELLS // 2 // in_space):
            return math.inf
        rows = self._weights.width + len(self._weights)
        between = cut.smooth.size * nodes**2 * (20 + in_space / 6)
        each_row = 600 + 20 * nodes + in_space * (0.3 + nodes / 7)
        return self._visits(cut) + between + rows * each_row + 3e5 * sum(cut.smooth.shape)

    def cost_for(self, columns: int) -> float:
        """Return the rough time for that many columns. Half of the `cost` of eight is paid for any number."""
        return self.cost * (1 + columns / 8) / 2

    @cached_property
    def cut(self) -> Cut:
        """The slabs of all rows."""
        return self._timeline.cut(self._bins, self._kinked)

    def holds(self) -> bool:
        """Say whether the plan, which was made on a sample, is cheap enough on all rows too."""
        return self._cost_of(self.cut) < 2 * self.cost

    def nearby_sources(self) -> Floats:
        """Return, for each target, the number of sources whose error reaches it."""
        return self.cut.seen_counts()

    def _in_time(self, gaps: Floats, rates: Floats | float) -> Floats:
        """Return the Gaussian weights of those gaps in time, taken the short way round any cycle."""
        gaps = np.abs(gaps)
        return np.asarray(np.exp(-0.5 * rates * np.minimum(gaps, self._weights.shape.cycle - gaps) ** 2))

    @cached_property
    def _nodes(self) -> int:
        """The number of nodes in time that each slab needs."""
        return node_count(self._half_width(self.cut), self.error)

    @cached_property
    def _functions(self) -> tuple[Ints, Ints]:
        """The products that matter, of functions in space and of polynomials in time."""
        assert self._space.sizes is not None
        sizes = np.multiply.outer(self._space.sizes, degree_sizes(self._half_width(self.cut), self._nodes))
        return trimmed(sizes, self.error / 4)  # one that is left out is missed at sources and at targets

    @cached_property
    def _runs(self) -> list[tuple[int, slice]]:
        """Each depth in time, and the functions in space that have it."""
        depths, starts, counts = np.unique(self._functions[1], return_index=True, return_counts=True)
        return [
            (int(depth), slice(start, start + count))
            for depth, start, count in zip(depths, starts, counts, strict=True)
        ]

    def _at_sources(self, slab: int, rows: Ints) -> ProductBasis:
        """Return the basis functions at some observations of one slab."""
        slabs = self.cut.sources
        pairs, depths = self._functions
        across, along, pairs = self._space.at_sources(rows, pairs)
        clocks = self._weights.tiling.points[CLOCK, rows]
        in_time = polynomials(clocks, slabs.low[slab], slabs.high[slab], self._nodes)
        return ProductBasis(across, along, in_time, pairs, depths)

    def _at_targets(self, slab: int, rows: Ints) -> ProductBasis:
        """Return the basis functions at some targets of one slab."""
        cut = self.cut
        clocks = self._weights.table[rows, CLOCK]
        pairs, depths = self._functions
        across, along, pairs = self._space.at_targets(rows, pairs)
        if self._is_adaptive:
            nodes = nodes_between(cut.sources.low[0], cut.sources.high[0], self._nodes)
            in_time = to_series(self._nodes) @ self._in_time(nodes[:, None] - clocks, self._rates[rows])
        else:
            in_time = polynomials(clocks, cut.targets.low[slab], cut.targets.high[slab], self._nodes)
        return ProductBasis(across, along, in_time, pairs, depths)

    @cached_property
    def _between(self) -> Floats:
        """The series of the kernel in time between slabs where it is smooth, as target slabs × degrees ×
        source slabs × degrees.
        """
        cut = self.cut
        count = self._nodes
        if self._is_adaptive:
            return (np.eye(count) * cut.smooth)[None, :, None, :]
        targets, sources = (nodes_between(side.low, side.high, count) for side in (cut.targets, cut.sources))
        rows, columns = np.nonzero(cut.smooth)
        weights = self._in_time(targets[rows, :, None] - sources[columns, None, :], self._rates[0])
        series = to_series(count)
        in_sources = (weights.reshape(-1, count) @ series.T).reshape(weights.shape)
        out = np.zeros((*targets.shape, *sources.shape))
        out[rows, :, columns] = np.tensordot(in_sources, series, (1, 1)).swapaxes(1, 2)
        return out

    def _blank(self, slabs: int, columns: int) -> Series:
        """Return an empty array for each slab.

        They share one piece of memory, which the system then hands over in large pages.
        """
        shapes = [(slabs, depth, run.stop - run.start, columns) for depth, run in self._runs]
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        return list(map(np.reshape, np.split(np.empty(ends[-1]), ends[:-1]), shapes))

    def _blank_moments(self, columns: int) -> tuple[Floats, Series]:
        """Return zeros for one slab in the layout of `add_moments`, and views of them in the layout of a
        `Series`.
        """
        rows = padded_zeros(len(self._functions[0]), self._nodes * columns)
        by_degree = rows[:, : self._nodes * columns].reshape(len(rows), -1, columns).swapaxes(0, 1)
        return rows, [by_degree[:depth, run] for depth, run in self._runs]

    def _moments(self, slabs: Slabs, features: Features, columns: Floats) -> Series:
        """Return each slab's sums of the columns times each basis function.

        This is the first of the three steps.
        """
        shares = -(-_FEWEST_TASKS // len(slabs))  # few slabs are each shared out, and then added up
        out = self._blank(len(slabs) * shares, columns.shape[1])

        def add(task: int) -> None:
            slab, share = divmod(task, shares)
            moments, views = self._blank_moments(columns.shape[1])
            for rows in slabs.pieces_of(slab)[share::shares]:
                add_moments(features(slab, rows), columns.take(rows, axis=0), moments)
            for series, view in zip(out, views, strict=True):
                series[task] = view

        map_threads(add, range(len(slabs) * shares), self._threads)
        if shares == 1:
            return out
        return [series.reshape(-1, shares, *series.shape[1:]).sum(axis=1) for series in out]

    def _carried(self, between: Floats, moments: Series) -> Series:
        """Return the series that each receiving slab gets from all the others.

        It overwrites the moments, if it fits there.
        """
        slabs, *_, columns = moments[0].shape
        out = moments if slabs == len(between) else self._blank(len(between), columns)

        def carry(task: tuple[Floats, Floats, Floats]) -> None:
            series, sent, received = task
            received[:] = series @ sent

        tasks = []
        for (depth, _), sent, received in zip(self._runs, moments, out, strict=True):
            series = between[:, :depth, :, :depth].reshape(len(between) * depth, -1)
            sent, received = (side.reshape(len(side) * depth, -1) for side in (sent, received))
            tasks += [
                (series, sent[:, part], received[:, part]) for part in slices(sent.shape[1], _COLUMNS_AT_ONCE)
            ]
        map_threads(carry, tasks, self._threads)
        return out

    def _read(self, slabs: Slabs, features: Features, values: Series, out: Floats) -> None:
        """Write to `out` the value of each slab's series at its points.

        This is the last of the three steps.
        """

        def read(piece: tuple[int, Ints]) -> None:
            slab, rows = piece
            moments, views = self._blank_moments(out.shape[1])
            for series, view in zip(values, views, strict=True):
                view[:] = series[slab]
            found = np.empty((len(rows), out.shape[1]))
            read_moments(features(slab, rows), moments, found)
            out[rows] = found

        map_threads(read, slabs.pieces(), self._threads)

    def apply(self, columns: Floats, reverse: bool = False) -> Floats:
        """Return the smooth part of the sums at the targets.

        With `reverse`, the targets send and the sources receive.
        """
        sides = [(self.cut.sources, self._at_sources), (self.cut.targets, self._at_targets)]
        senders, receivers = sides[::-1] if reverse else sides
        between = self._between.transpose(2, 3, 0, 1) if reverse else self._between
        out = np.empty((len(receivers[0].order), columns.shape[1]))
        cells = max(*self.cut.smooth.shape, _FEWEST_TASKS) * int(self._functions[1].sum())
        for part in slices(columns.shape[1], min(32, 1 + _MOMENT_CELLS // cells)):
            moments = self._moments(*senders, np.ascontiguousarray(columns[:, part]))
            self._read(*receivers, self._carried(between, moments), out[:, part])
        return out
