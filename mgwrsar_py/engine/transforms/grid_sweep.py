"""One pass of the fast Gauss transform along its grid's longest axis.

The grid is a stack of planes, and a *slice* is a few adjacent ones. Only the slices that are in use are held,
in a ring that is written over as the sweep moves on.
"""

import functools
import math

import numpy as np

from mgwrsar_py.arrays import Array, Flags, Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.engine.simd.lanes import LANES, padded_zeros
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.engine.transforms import grid_steps
from mgwrsar_py.engine.transforms.grid_steps import LONGEST_RUN
from mgwrsar_py.engine.transforms.window_design import REACH, STEP, WINDOW, design

# In slices: how far a point's window reaches past its own, and how far the blur reaches on each side.
_AHEAD = math.ceil((WINDOW - 1) / STEP)
_AROUND = math.ceil(REACH / STEP)
_PIECE = 2**15  # points between two chances for Ctrl-C
_GATHERED_AT_ONCE = 1024  # points, for one thread
_RUNS_AT_ONCE = 32  # for one thread
_STRIP = 2  # lines: the points of a slice are sorted by such strips, and then along them


def moving_sums(values: Array, back: int, ahead: int, axis: int) -> Ints:
    """Return, along that axis, each value plus the `back` ones before it and the `ahead` ones after it."""
    places = np.arange(values.shape[axis])
    running = np.insert(values.cumsum(axis), 0, 0, axis)
    upper = running.take(np.minimum(places + ahead + 1, len(places)), axis)
    return np.asarray(upper - running.take(np.maximum(places - back, 0), axis))


class Side:
    """The senders or the receivers of a transform, as rows of (plane, line, node).

    `lines` marks those that they touch in each slice.
    """

    def __init__(self, positions: Floats, shape: tuple[int, int, int]) -> None:
        self._positions = positions
        self._shape = shape
        self.cells = positions.astype(np.int32).T
        touched = np.zeros((math.ceil(shape[0] / STEP) * STEP, shape[1]), bool)
        touched[self.cells[0], self.cells[1]] = True
        for axis in range(2):
            touched = moving_sums(touched, WINDOW - 1, 0, axis) > 0
        self.lines: Flags = np.asarray(touched.reshape(-1, STEP, shape[1]).any(axis=1))

    @cached_property
    def order(self) -> Ints:
        """The order in which the sweep visits the points."""
        plane, line, node = self.cells.astype(np.int64)
        keys = (plane // STEP * self._shape[1] + line // _STRIP) * self._shape[2] + node
        # With its own number in its key, a point needs no stable sort, which is slower.
        return np.sort(keys * len(keys) + np.arange(len(keys))) % len(keys)

    @cached_property
    def ranks(self) -> Ints:
        """Each point's position in the order of the sweep."""
        out = np.empty_like(self.order)
        out[self.order] = np.arange(len(out))
        return out

    @cached_property
    def positions(self) -> Floats:
        """The points' positions, in the order of the sweep."""
        return self._positions.take(self.order, axis=0)

    @cached_property
    def _bounds(self) -> Ints:
        return np.append(0, np.bincount(self.cells[0] // STEP, minlength=len(self.lines)).cumsum())

    def pieces(self, number: int, size: int) -> list[slice]:
        """Return the points of one slice, in pieces of up to `size`."""
        start, stop = self._bounds[number : number + 2]
        return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def held_slices(slices: int) -> tuple[int, int]:
    """Return the number of slices in the ring that the senders spread to, and in the one that the receivers
    gather from.
    """
    return min(2 * _AROUND + 1 + _AHEAD, slices), min(1 + _AHEAD, slices)


class GridSweep:
    """One pass over the grid. Lines that no receiver can feel are left as they are."""

    def __init__(self, shape: tuple[int, int, int], senders: Side, receivers: Side, threads: int) -> None:
        self._senders = senders
        self._receivers = receivers
        self._threads = threads
        self._slices = len(senders.lines)
        self._wanted = moving_sums(receivers.lines, _AROUND, _AROUND, 0) > 0
        self._sent, self._received, self._room = (
            padded_zeros(count * STEP * shape[1], shape[2] * LANES).reshape(count * STEP, shape[1], -1)
            for count in (*held_slices(self._slices), 1)
        )

    @staticmethod
    def _slice_of(ring: Floats, number: int) -> Floats:
        return ring[number * STEP % len(ring) :][:STEP]

    def _clear(self, number: int, plane: int) -> None:
        self._slice_of(self._sent, number)[plane, self._senders.lines[number]] = 0

    def _spread(self, number: int, values: Floats, column: int) -> None:
        """Spread the senders of one slice.

        A thread takes whole planes, so that each node adds its points in one order.
        """
        shares = min(self._threads, WINDOW // 2)
        for part in self._senders.pieces(number, _PIECE):
            own = (self._senders.positions[part], design().series, values[part], column, shares, self._sent)
            map_threads(functools.partial(grid_steps.spread, *own), range(shares), self._threads)

    def _blur_within(self, number: int) -> None:
        """Blur each plane of one slice along its own two axes."""
        planes = self._slice_of(self._sent, number)
        lines = (self._senders.lines[number], self._wanted[number])
        map_threads(
            lambda k: grid_steps.blur_plane(design().taps, *lines, planes[k], self._room[k]),
            range(STEP),
            self._threads,
        )

    def _blur_across(self, number: int) -> None:
        """Blur one slice along the sweep's axis, into the ring that the receivers read."""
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
        """Add to `out` what the receivers of one slice read from the grid."""
        positions = self._receivers.positions

        def gather(part: slice) -> None:
            grid_steps.gather(positions[part], design().series, self._received, column, out[part])

        map_threads(gather, self._receivers.pieces(number, _GATHERED_AT_ONCE), self._threads)

    def run(self, values: Floats, column: int, out: Floats) -> None:
        """Add the sums of one vector of columns to `out`. Each step lags the one that feeds it."""
        for number in range(-_AHEAD, self._slices + _AROUND + _AHEAD):
            if number + _AHEAD < self._slices:
                map_threads(functools.partial(self._clear, number + _AHEAD), range(STEP), self._threads)
            if 0 <= number < self._slices:
                self._spread(number, values, column)
                self._blur_within(number)
            if 0 <= number - _AROUND < self._slices:
                self._blur_across(number - _AROUND)
            if number >= _AROUND + _AHEAD:
                self._gather(number - _AROUND - _AHEAD, column, out)
