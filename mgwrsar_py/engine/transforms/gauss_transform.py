"""The fast Gauss transform: Σⱼ exp(−|xᵢ − yⱼ|²/2)·cⱼ in time linear in the points.

Sources spread to a regular grid, the grid is blurred, and targets gather from it. The work sweeps along the
longest axis, a slice of planes at a time, so only a few slices are ever held.
"""

import math

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.caching import cached_property
from mgwrsar_py.engine.simd.lanes import LANES, padded, padded_zeros
from mgwrsar_py.engine.threads import map_threads
from mgwrsar_py.engine.transforms.grid_sweep import GridSweep, Side, held_slices, moving_sums
from mgwrsar_py.engine.transforms.window_design import AXIS_ERROR, REACH, SPACING, STEP, WINDOW

PAIR_ERROR = 3 * AXIS_ERROR  # at most, on a weight whose peak is 1
_FARTHEST = REACH + WINDOW  # in nodes: no weight crosses a wider gap
_BEYOND = math.exp(-0.5 * (SPACING * (_FARTHEST - 1)) ** 2)  # the weight that is lost there
_MOST_NODES = 2**22  # held at once: 256 MiB in the widest registers
# Rough nanoseconds on one core, for one vector of columns.
_PER_POINT = 200
_PER_TOUCH = 0.35  # of a node, by a point
_PER_NODE = 15  # that a side touches, and axis
_PER_SLICE = 5e5


def _close_gaps(positions: Floats) -> Floats:
    """Return positions along one axis in units of nodes, counted from 0.

    A gap that no weight crosses is narrowed, so that a remote outlier does not make the grid large.
    """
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

    @cached_property
    def _sides(self) -> list[Side]:
        """The sources and the targets; or one side, if they are the same."""
        return [Side(positions, self._shape) for positions in self._positions]

    @property
    def _held_nodes(self) -> int:
        """The number of nodes that one sweep holds in memory."""
        planes, lines, nodes = self._shape
        return (1 + sum(held_slices(math.ceil(planes / STEP)))) * STEP * lines * nodes

    def cost_for(self, columns: int) -> float:
        """Return the rough time to sum that many columns, in nanoseconds on one core."""
        planes, lines, nodes = self._shape
        count = math.ceil(planes / STEP)
        if max(self._held_nodes, planes * lines) > _MOST_NODES:
            return math.inf
        axes = 2 if lines == 1 else 3
        on_points = self._points * (_PER_POINT + _PER_TOUCH * WINDOW**axes)
        used = self._sides[0].lines.sum() + self._sides[-1].lines.sum()
        on_grid = count * _PER_SLICE + used * STEP * nodes * axes * _PER_NODE
        return float(math.ceil(columns / LANES) * (on_points + on_grid))

    def nearby_sources(self) -> Floats:
        """Return, for each target, an upper bound on the number of sources whose error reaches it."""
        cells = 4  # on each side of the target's own
        step = math.ceil(_FARTHEST / cells)
        shape = tuple(size // step + 1 for size in self._shape)
        labels = [np.ravel_multi_index(tuple(side.cells // step), shape) for side in self._sides]
        counts = np.bincount(labels[0], minlength=math.prod(shape)).reshape(shape)
        for axis in range(len(shape)):
            counts = moving_sums(counts, cells, cells, axis)
        return counts.ravel()[labels[-1]] + len(labels[0]) * _BEYOND / PAIR_ERROR

    def apply(self, columns: Floats, reverse: bool = False) -> Floats:
        """Return the sums of the columns at the targets.

        With `reverse`, the targets send and the sources receive.
        """
        sides = self._sides[::-1] if reverse else self._sides
        senders, receivers = sides[0], sides[-1]
        width = columns.shape[1]
        values = padded(columns, senders.ranks)
        sums = padded_zeros(len(receivers.order), width)
        # Sweeps of different columns need not wait for each other, so threads go to those first.
        vectors = range(0, width, LANES)
        at_once = max(min(len(vectors), self._threads, _MOST_NODES // self._held_nodes), 1)

        def sweep_over(share: int) -> None:
            sweep = GridSweep(self._shape, senders, receivers, self._threads // at_once)
            for column in vectors[share::at_once]:
                sweep.run(values, column, sums)

        map_threads(sweep_over, range(at_once), at_once)
        return sums.take(receivers.ranks, axis=0)[:, :width]
