"""The fast Gauss transform: Σⱼ exp(−|xᵢ − yⱼ|²/2)·cⱼ in time linear in the points.

Sources spread to a regular grid, the grid is blurred, and targets gather from it. The work sweeps along the
longest axis, a slice of planes at a time, so only a few slices are ever held.
"""

import functools
import math

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine import grid_steps
from mgwrsar_py.engine.grid_steps import LONGEST_RUN
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.engine.window_design import AXIS_ERROR, REACH, SPACING, STEP, WINDOW, design
from mgwrsar_py.lanes import LANES, padded, padded_zeros

PAIR_ERROR = 3 * AXIS_ERROR  # at most, on a weight whose peak is 1
_FARTHEST = REACH + WINDOW  # in nodes: no weight crosses a wider gap
_BEYOND = math.exp(-0.5 * (SPACING * (_FARTHEST - 1)) ** 2)  # the weight that is lost there
# In slices: how far a point's window reaches past its own, and how far the blur reaches on each side.
_AHEAD = math.ceil((WINDOW - 1) / STEP)
_AROUND = math.ceil(REACH / STEP)
_MOST_NODES = 2**22  # held at once: 256 MiB in the widest registers
_PIECE = 2**15  # points between two chances for Ctrl-C
_GATHERED_AT_ONCE = 1024  # points, for one thread
_RUNS_AT_ONCE = 32  # for one thread
_STRIP = 2  # lines: the points of a slice are sorted by such strips, and then along them
# Rough nanoseconds on one core, for one vector of columns.
_PER_POINT = 200
_PER_TOUCH = 0.35  # of a node, by a point
_PER_NODE = 15  # that a side touches, and axis
_PER_SLICE = 5e5


def _close_gaps(positions: Floats) -> Floats:
    """Positions in nodes from 0, with gaps that no weight crosses narrowed: outliers cost little."""
    positions = (positions - np.median(positions[:: 1 + len(positions) // 1000])) / SPACING
    whole = np.floor(positions)
    if np.ptp(whole) < 4 * _FARTHEST:
        return positions - whole.min()
    occupied = np.unique(whole)
    gaps = np.diff(occupied)
    if gaps.max() <= _FARTHEST:
        return np.asarray(positions - occupied[0])
    closed = np.concatenate([[0], np.minimum(gaps, _FARTHEST).cumsum()])
    return closed[np.searchsorted(occupied, whole)] + (positions - whole)


def _widened(flags: Flags, before: int, after: int, axis: int) -> Flags:
    """True wherever one of `flags` lies up to `before` places later, or `after` places earlier."""
    size = flags.shape[axis]
    running = np.insert(flags.cumsum(axis), 0, 0, axis)
    upper = np.minimum(np.arange(size) + before + 1, size)
    return np.asarray(running.take(upper, axis) > running.take(np.maximum(np.arange(size) - after, 0), axis))


class _Side:
    """Some points on the grid, as rows of (plane, line, node). They touch the `lines` of each slice."""

    def __init__(self, positions: Floats, shape: tuple[int, int, int]) -> None:
        self._positions = positions
        self._shape = shape
        self.cells = positions.astype(np.int32).T
        touched = np.zeros((math.ceil(shape[0] / STEP) * STEP, shape[1]), bool)
        touched[self.cells[0], self.cells[1]] = True
        for axis in range(2):
            touched = _widened(touched, 0, WINDOW - 1, axis)
        self.lines: Flags = np.asarray(touched.reshape(-1, STEP, shape[1]).any(axis=1))

    @functools.cached_property
    def order(self) -> Ints:
        """That of the sweep."""
        plane, line, node = self.cells.astype(np.int64)
        keys = (plane // STEP * self._shape[1] + line // _STRIP) * self._shape[2] + node
        # With its own number in its key, a point needs no stable sort, which is slower.
        return np.sort(keys * len(keys) + np.arange(len(keys))) % len(keys)

    @functools.cached_property
    def ranks(self) -> Ints:
        """Each point's place in that order."""
        out = np.empty_like(self.order)
        out[self.order] = np.arange(len(out))
        return out

    @functools.cached_property
    def positions(self) -> Floats:
        """In that order."""
        return self._positions.take(self.order, axis=0)

    @functools.cached_property
    def _bounds(self) -> Ints:
        return np.append(0, np.bincount(self.cells[0] // STEP, minlength=len(self.lines)).cumsum())

    def pieces(self, number: int, size: int) -> list[slice]:
        """The points of one slice."""
        start, stop = self._bounds[number : number + 2]
        return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def _held(slices: int) -> tuple[int, int]:
    """The slices in the ring that senders spread to, and in the one that receivers gather from."""
    return min(2 * _AROUND + 1 + _AHEAD, slices), min(1 + _AHEAD, slices)


class _Sweep:
    """One pass over the grid. Lines that no receiver can feel are left as they are."""

    def __init__(self, shape: tuple[int, int, int], senders: _Side, receivers: _Side, threads: int) -> None:
        self._senders = senders
        self._receivers = receivers
        self._threads = threads
        self._slices = len(senders.lines)
        self._wanted = _widened(receivers.lines, _AROUND, _AROUND, 0)
        self._sent, self._received, self._room = (
            padded_zeros(count * STEP * shape[1], shape[2] * LANES).reshape(count * STEP, shape[1], -1)
            for count in (*_held(self._slices), 1)
        )

    @staticmethod
    def _slice_of(ring: Floats, number: int) -> Floats:
        return ring[number * STEP % len(ring) :][:STEP]

    def _clear(self, number: int, plane: int) -> None:
        if number < self._slices:
            self._slice_of(self._sent, number)[plane, self._senders.lines[number]] = 0

    def _spread(self, number: int, values: Floats, column: int) -> None:
        """A thread takes whole planes, so that each node adds its points in one order."""
        shares = min(self._threads, WINDOW // 2)
        for part in self._senders.pieces(number, _PIECE):
            own = (self._senders.positions[part], design().series, values[part], column, shares, self._sent)
            map_threads(functools.partial(grid_steps.spread, *own), range(shares), self._threads)

    def _blur_within(self, number: int) -> None:
        planes = self._slice_of(self._sent, number)
        lines = (self._senders.lines[number], self._wanted[number])
        map_threads(
            lambda k: grid_steps.blur_plane(design().taps, *lines, planes[k], self._room[k]),
            range(STEP),
            self._threads,
        )

    def _blur_across(self, number: int) -> None:
        planes = np.arange(STEP + 2 * REACH) + number * STEP - REACH
        inside = (planes >= 0) & (planes < self._slices * STEP)
        ring = self._sent.reshape(len(self._sent), -1)
        fixed = (np.ascontiguousarray(design().taps[:, inside]), ring, planes[inside] % len(ring))
        out = self._slice_of(self._received, number).reshape(STEP, -1)
        line = self._sent.shape[2]
        within = np.array([(run.start, run.stop) for run in slices(line, LONGEST_RUN)])
        runs = np.add.outer(line * np.flatnonzero(self._receivers.lines[number]), within).reshape(-1, 2)
        parts = slices(len(runs), _RUNS_AT_ONCE)
        map_threads(lambda part: grid_steps.blur_across(*fixed, runs[part], out), parts, self._threads)

    def _gather(self, number: int, column: int, out: Floats) -> None:
        positions = self._receivers.positions

        def gather(part: slice) -> None:
            grid_steps.gather(positions[part], design().series, self._received, column, out[part])

        map_threads(gather, self._receivers.pieces(number, _GATHERED_AT_ONCE), self._threads)

    def run(self, values: Floats, column: int, out: Floats) -> None:
        """Add the sums of one vector of columns to `out`. Each step lags the one that feeds it."""
        for number in range(-_AHEAD, self._slices + _AROUND + _AHEAD):
            map_threads(functools.partial(self._clear, number + _AHEAD), range(STEP), self._threads)
            if 0 <= number < self._slices:
                self._spread(number, values, column)
                self._blur_within(number)
            if 0 <= number - _AROUND < self._slices:
                self._blur_across(number - _AROUND)
            if number >= _AROUND + _AHEAD:
                self._gather(number - _AROUND - _AHEAD, column, out)


class GaussTransform:
    """The transform between two sets of points, given as axes × points in units of bandwidth.

    If they are a sample, in which each `stands_for` several, it serves to tell the cost of the whole.
    """

    error = PAIR_ERROR

    def __init__(self, sources: Floats, targets: Floats, threads: int, stands_for: int = 1) -> None:
        self._threads = threads
        self._points = stands_for * (sources.shape[1] + targets.shape[1])
        sides = [sources] if np.array_equal(sources, targets) else [sources, targets]
        longest, *others = sorted(map(_close_gaps, np.hstack(sides)), key=lambda axis: -axis.max())
        both = np.zeros((len(longest), 3))
        both[:, 0] = longest
        for slot, axis in enumerate(others, 3 - len(others)):
            both[:, slot] = axis
        planes, lines, nodes = (int(both[:, axis].max()) + WINDOW for axis in range(3))
        self._shape = (planes, lines if len(others) == 2 else 1, nodes)
        self._positions = np.split(both, [sources.shape[1]])[: len(sides)]

    @functools.cached_property
    def _sides(self) -> list[_Side]:
        """The sources and the targets; or one side, if they are the same."""
        return [_Side(positions, self._shape) for positions in self._positions]

    @property
    def _held_nodes(self) -> int:
        planes, lines, nodes = self._shape
        return (1 + sum(_held(math.ceil(planes / STEP)))) * STEP * lines * nodes

    def cost_for(self, columns: int) -> float:
        """Rough nanoseconds on one core."""
        planes, lines, nodes = self._shape
        count = math.ceil(planes / STEP)
        if self._held_nodes > _MOST_NODES:
            return math.inf
        axes = 2 if lines == 1 else 3
        on_points = self._points * (_PER_POINT + _PER_TOUCH * WINDOW**axes)
        used = self._sides[0].lines.sum() + self._sides[-1].lines.sum()
        on_grid = count * _PER_SLICE + used * STEP * nodes * axes * _PER_NODE
        return float(math.ceil(columns / LANES) * (on_points + on_grid))

    def nearby_sources(self) -> Floats:
        """For each target, at least the number of sources whose error reaches it."""
        cells = 4  # on each side of the target's own
        step = math.ceil(_FARTHEST / cells)
        shape = tuple(size // step + 1 for size in self._shape)
        labels = [np.ravel_multi_index(tuple(side.cells // step), shape) for side in self._sides]
        counts = np.bincount(labels[0], minlength=math.prod(shape)).reshape(shape)
        for axis, size in enumerate(shape):
            running = np.insert(counts.cumsum(axis), 0, 0, axis)
            upper, lower = (
                np.minimum(np.arange(size) + cells + 1, size),
                np.maximum(np.arange(size) - cells, 0),
            )
            counts = running.take(upper, axis) - running.take(lower, axis)
        return counts.ravel()[labels[-1]] + len(labels[0]) * _BEYOND / PAIR_ERROR

    def apply(self, columns: Floats, reverse: bool = False) -> Floats:
        """The sums at the targets; with `reverse`, from the targets to the sources."""
        sides = self._sides[::-1] if reverse else self._sides
        senders, receivers = sides[0], sides[-1]
        width = columns.shape[1]
        values = padded(columns, senders.ranks)
        sums = padded_zeros(len(receivers.order), width)
        # Sweeps of different columns need not wait for each other, so threads go to those first.
        vectors = range(0, width, LANES)
        at_once = max(min(len(vectors), self._threads, _MOST_NODES // self._held_nodes), 1)

        def sweep_over(share: int) -> None:
            sweep = _Sweep(self._shape, senders, receivers, self._threads // at_once)
            for column in vectors[share::at_once]:
                sweep.run(values, column, sums)

        map_threads(sweep_over, range(at_once), at_once)
        return sums.take(receivers.ranks, axis=0)[:, :width]
