"""The one operation underneath: kernel-weighted sums of columns, at targets."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from mgwrsar_py.arrays import Array, Floats, Ints
from mgwrsar_py.engine import gaussian_sums
from mgwrsar_py.engine.loops import list_weights, spread_tiles, sum_tiles, survey
from mgwrsar_py.engine.rows import SparseRows
from mgwrsar_py.engine.threads import map_threads, slices, stream_threads
from mgwrsar_py.engine.workers import Workers
from mgwrsar_py.weights.pairs import (
    FLOOR,
    HORIZON,
    PRODUCT,
    SPACE_RATE,
    TIME_ALONE,
    TIME_RATE,
    Shape,
)
from mgwrsar_py.weights.points import LEAF, TIME, Tiling
from mgwrsar_py.weights.reach import GROUP

Outcome = TypeVar("Outcome")

# Depth -1 is the Gauss transform. Each depth from 0 on skips tiles of weights under its floor.
TRANSFORM = -1
FLOORS = (math.exp(-30), math.exp(-60), math.exp(-150), 0.0)
_PAIRS_PER_TASK = 5e7  # a fraction of a second, which is how long Ctrl-C waits
_SPARSE_ENTRIES = 2**18


class Sums(NamedTuple):
    """W·columns, a bound on each target's missed weight, and a floor on its positive weights."""

    values: Floats
    skipped: Floats
    counts: Ints


def task_slices(targets: int, sources: int, threads: int, width: int = 1) -> list[slice]:
    """Whole groups of targets: enough tasks to share out, none of them long."""
    work = sources * (1 + width / 16)
    if targets * work < 1e5:
        return slices(targets, max(targets, 1))
    each = 2 if targets * work < 1e7 else 6  # short tasks even out the threads, but each has a price
    step = min(targets / (each * threads), _PAIRS_PER_TASK / work)
    return slices(targets, GROUP * math.ceil(step / GROUP))


@dataclass(frozen=True)
class Weights:
    """A matrix of weights, never formed: targets, in tile order, by observations.

    `targets` gives each row's place among the caller's targets. Columns go in, and transposed
    sums come out, in the caller's order of observations. `omit` is a tile position, or -1.
    """

    targets: Ints
    table: Floats
    omit: Ints
    tiling: Tiling
    shape: Shape
    workers: Workers
    depth: int = 0

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def width(self) -> int:
        """The number of observations."""
        return len(self.tiling.order)

    @property
    def tolerance(self) -> float:
        """The relative error that the worst-case bound on missed weight may reach."""
        return 5e-7 if self.depth == TRANSFORM else 1e-9

    @cached_property
    def is_flat(self) -> bool:
        """Whether each target weighs all that it sees by exactly 1."""
        if self.table[:, SPACE_RATE : TIME_RATE + 1].any():
            return False
        return bool((self.table[:, HORIZON : PRODUCT + 1] == (math.inf, 1)).all())

    @property
    def peaks(self) -> Floats:
        """Each target's weight at distance 0."""
        return np.asarray(self.table[:, PRODUCT : TIME_ALONE + 1].sum(axis=1) ** self.shape.power)

    def sampled_reach(self) -> Floats:
        """How many observations the tiles would visit, for each of some evenly spread groups of targets."""
        boxes = self.tiling.boxes
        starts = np.linspace(0, (len(self) - 1) // GROUP, 16).astype(int) * GROUP
        visits = np.zeros((len(starts), len(boxes) // 2), np.int64)
        for start, visited in zip(starts, visits, strict=True):
            survey(self.table[start : start + GROUP], boxes, self.shape, np.empty(GROUP), visited)
        return np.count_nonzero(visits, axis=1) * float(LEAF)

    def _tasks(self, threads: int, width: int) -> list[slice]:
        sources = self.width
        if len(self) * sources > 1e10:  # sized as if dense, tasks would be needlessly many
            sources = max(sources // 16, min(4 * int(self.sampled_reach().max()), sources))
        return task_slices(len(self), sources, threads, width)

    def subset(self, keep: Array) -> "Weights":
        """The rows that `keep` picks."""
        return replace(self, targets=self.targets[keep], table=self.table[keep], omit=self.omit[keep])

    def with_floor(self, floor: Floats | float, depth: int = 0) -> "Weights":
        """The same weights, skipping those under `floor`."""
        table = self.table.copy()
        table[:, FLOOR] = floor
        return replace(self, table=table, depth=depth)

    def deeper(self) -> "Weights":
        """The same weights, with more of the tail."""
        depth = min(self.depth + 1, len(FLOORS) - 1)
        return self.with_floor(FLOORS[depth], depth)

    def scaled(self, factors: Floats) -> "Weights":
        """Each row times its factor."""
        table = self.table.copy()
        table[:, PRODUCT : TIME_ALONE + 1] *= factors[:, None]
        return replace(self, table=table)

    def raised(self, power: float) -> "Weights":
        """Each weight to that power."""
        powered = replace(self, shape=self.shape._replace(power=power))
        if self.depth > 0:
            return powered.with_floor(self.table[:, FLOOR] ** power, self.depth)
        return powered if gaussian_sums.applies(powered) else replace(powered, depth=0)

    def by_fastest_route(self) -> "Weights":
        """The same weights, summed by the Gauss transform if that is allowed and cheaper."""
        return replace(self, depth=TRANSFORM) if gaussian_sums.pays(self) else self

    def sums(self, columns: Floats, enough: int = 0) -> Sums:
        """W·columns. Counts of positive weights are exact below `enough`."""
        ordered = np.ascontiguousarray(columns, float).take(self.tiling.order, axis=0)
        if self.is_flat:
            return self._flat_sums(ordered)
        if self.depth == TRANSFORM:
            return Sums(*gaussian_sums.gather(self, ordered, counted=enough > 0))
        if self.workers.cluster is not None:
            return Sums(*self.workers.cluster.sums(self, ordered, enough))
        size, width = len(self), columns.shape[1]
        out = Sums(np.zeros((size, width)), np.empty(size), np.zeros(size, np.int64))
        fixed = (self.tiling.points, self.tiling.boxes, self.shape, ordered, enough)

        def add(part: slice) -> None:
            mine = (out.values[part], out.skipped[part], out.counts[part])
            sum_tiles(self.table[part], self.omit[part], *fixed, *mine)

        threads = self.workers.threads
        map_threads(add, self._tasks(threads, width), threads)
        return out

    def _visible_counts(self) -> tuple[Ints, Ints]:
        """The observations in time order, and how many of them each target sees."""
        times = self.tiling.points[TIME]
        order = np.argsort(times, kind="stable")
        return order, np.searchsorted(times[order], self.table[:, TIME], side="right")

    def _flat_sums(self, ordered: Floats) -> Sums:
        if self.shape.past:
            order, counts = self._visible_counts()
            values = np.vstack([np.zeros(ordered.shape[1]), ordered[order].cumsum(axis=0)])[counts]
        else:
            counts = np.full(len(self), self.width)
            values = np.tile(ordered.sum(axis=0), (len(self), 1))
        omitted = self.omit >= 0
        values[omitted] -= ordered[self.omit[omitted]]
        return Sums(values, np.zeros(len(self)), counts - omitted)

    def totals_and_sums(self, columns: Floats) -> tuple[Floats, Floats]:
        """W·1 and W·columns, accurate relative to W·1 however remote the target."""
        extended = np.column_stack([np.ones(self.width), columns])
        out = np.empty((len(self), extended.shape[1]))
        pending, weights = np.arange(len(self)), self
        while len(pending):
            values, skipped, _ = weights.sums(extended)
            out[pending] = values
            short = skipped > 0.01 * weights.tolerance * np.abs(values[:, 0])
            pending, weights = pending[short], weights.subset(short).deeper()
        return out[:, 0], out[:, 1:]

    def totals(self) -> Floats:
        """W·1."""
        return self.totals_and_sums(np.empty((self.width, 0)))[0]

    def spread(self, values: Floats) -> Floats:
        """Wᵀ·values."""
        values = np.array(values, float, order="C")
        if self.is_flat:
            out = self._flat_spread(values)
        elif self.depth == TRANSFORM:
            out = gaussian_sums.spread(self, values)
        else:
            out = self._tile_spread(values)
        return out[self.tiling.position]

    def _flat_spread(self, values: Floats) -> Floats:
        order, counts = self._visible_counts()
        arriving = np.zeros((self.width + 1, values.shape[1]))
        np.add.at(arriving, counts if self.shape.past else np.full(len(self), self.width), values)
        out = np.empty((self.width, values.shape[1]))
        out[order] = arriving[:0:-1].cumsum(axis=0)[::-1]
        np.subtract.at(out, self.omit[self.omit >= 0], values[self.omit >= 0])
        return out

    def _tile_spread(self, values: Floats) -> Floats:
        fixed = (self.tiling.points, self.tiling.boxes, self.shape)
        tasks = self._tasks(4, values.shape[1])
        totals = np.zeros((self.width, values.shape[1]))
        # The lanes are fixed, so that the order of addition does not follow the thread count.
        lanes = [np.zeros_like(totals) for _ in tasks[:4]]

        def add(task: tuple[slice, Floats]) -> None:
            part, lane = task
            spread_tiles(self.table[part], self.omit[part], *fixed, values[part], lane)

        for wave in slices(len(tasks), 4):
            map_threads(add, list(zip(tasks[wave], lanes, strict=False)), self.workers.threads)
        return sum(lanes, totals)

    def _blocks(self, part: slice) -> Iterator[SparseRows]:
        room = max(self.width, min(_SPARSE_ENTRIES, self.width * len(self)))
        fixed = (self.tiling.points, self.tiling.boxes, self.shape)
        start = part.start
        while start < part.stop:
            starts = np.zeros(part.stop - start + 1, np.int64)
            sources, weights = np.empty(room, np.int64), np.empty(room)
            rest = slice(start, part.stop)
            done = list_weights(self.table[rest], self.omit[rest], *fixed, starts[1:], sources, weights)
            size, targets = starts[done], self.targets[start : start + done]
            found = self.tiling.order[sources[:size]]
            yield SparseRows(targets, starts[: done + 1], found, weights[:size].copy())
            start += done

    def map_rows(self, function: Callable[[SparseRows], Outcome]) -> Iterator[Outcome]:
        """`function` of each block of sparse rows, in order, with few blocks in memory at once."""
        parts = slices(len(self), int(np.clip(2e6 // self.width, 8, 256)))
        for outcomes in stream_threads(
            lambda part: [function(block) for block in self._blocks(part)], parts, self.workers.threads
        ):
            yield from outcomes
