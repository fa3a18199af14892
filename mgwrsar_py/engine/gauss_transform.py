"""The fast Gauss transform: Σⱼ exp(−|xᵢ − yⱼ|²/2)·cⱼ in time linear in the points.

A Gaussian is the convolution of two narrower ones, and on such an integrand the trapezoid rule
converges faster than any power. So sources spread to a regular grid, and targets gather from it.
Points enter by cell, through Chebyshev moments, so the grid is touched once a cell.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.expansions import (
    ProductBasis,
    add_moments,
    chebyshev_polynomials,
    read_moments,
    trimmed,
)
from mgwrsar_py.engine.threads import map_threads, slices, stream_threads
from mgwrsar_py.lanes import padded, padded_zeros

PAIR_ERROR = 3e-11  # at most, on a weight whose peak is 1
_SPACING = 0.42  # between nodes, in bandwidths
_MARGIN = 12  # nodes on each side of a cell
_CELL_WIDTHS = (2, 4, 8)  # in nodes
_GRID_CELLS = 2**25  # 256 MiB of doubles
_PIECE = 4096  # points for one thread at a time


@functools.cache
def _expansion(cell_width: int) -> Floats:
    """Row k holds the weight of Chebyshev polynomial k, over a cell, on each node around it."""
    nodes = np.arange(1 - _MARGIN, cell_width + _MARGIN)
    points = chebyshev.chebpts1(48)
    offsets = _SPACING * ((points[:, None] + 1) * cell_width / 2 - nodes)
    values = math.sqrt(_SPACING * math.sqrt(2 / math.pi)) * np.exp(-(offsets**2))
    series = np.asarray(chebyshev.chebfit(points, values, 47), float)
    return series[: np.flatnonzero(np.abs(series).max(axis=1) > PAIR_ERROR / 15)[-1] + 1]


@functools.cache
def _functions(cell_width: int, axes: int) -> tuple[Ints, Ints]:
    """The products of polynomials that matter: those of a high degree on several axes do not."""
    points = chebyshev.chebpts1(48)
    centres = np.linspace(0, 7 + _SPACING * cell_width, 200)
    values = np.exp(-0.5 * (_SPACING * cell_width / 2 * points[:, None] - centres) ** 2)
    sizes = np.abs(chebyshev.chebfit(points, values, 47)).max(axis=1)[: len(_expansion(cell_width))]
    return trimmed(np.einsum("i,j,k->ijk", *[np.ones(1)] * (3 - axes), *[sizes] * axes), PAIR_ERROR / 10)


def _close_gaps(positions: Floats) -> Floats:
    """Positions in nodes from 0, with gaps that no weight crosses narrowed: outliers cost little."""
    positions = (positions - np.median(positions[:: 1 + len(positions) // 1000])) / _SPACING
    whole = np.floor(positions)
    if np.ptp(whole) < 4 * _MARGIN:
        return positions - whole.min()
    occupied = np.unique(whole)
    gaps = np.diff(occupied)
    if gaps.max() <= 2 * _MARGIN:
        return np.asarray(positions - occupied[0])
    closed = np.concatenate([[0], np.minimum(gaps, 2 * _MARGIN).cumsum()])
    return closed[np.searchsorted(occupied, whole)] + (positions - whole)


@dataclass(frozen=True)
class _Binned:
    """Points sorted by cell. `inside` runs from -1 to 1 across the cell."""

    order: Ints
    inside: Floats
    corners: Ints
    bounds: Ints


class GaussTransform:
    """The transform between two sets of points, given as axes × points in units of bandwidth.

    If they are a sample, in which each `stands_for` several, it serves to tell the `cost` of the whole.
    """

    error = PAIR_ERROR

    def __init__(self, sources: Floats, targets: Floats, threads: int, stands_for: int = 1) -> None:
        self._stands_for = stands_for
        both = np.array([_close_gaps(axis) for axis in np.hstack([sources, targets])])
        self._positions = (both[:, : sources.shape[1]], both[:, sources.shape[1] :])
        self._extent = both.max(axis=1)
        self._threads = threads
        self._cell_width = min(_CELL_WIDTHS, key=self._cost_at)

    def _cell_counts(self, cell_width: int) -> tuple[int, ...]:
        return tuple(int(extent // cell_width) + 1 for extent in self._extent)

    def _grid_shape(self, cell_width: int) -> tuple[int, ...]:
        return tuple(count * cell_width + 2 * _MARGIN - 1 for count in self._cell_counts(cell_width))

    def _cost_at(self, cell_width: int, columns: int = 8) -> float:
        """Rough nanoseconds on one core."""
        if math.prod(self._grid_shape(cell_width)) > _GRID_CELLS:
            return math.inf
        terms, window = _expansion(cell_width).shape
        axes = len(self._extent)
        functions = _functions(cell_width, axes)[1].sum()
        cost = 0.0
        for positions in self._positions:
            count = self._stands_for * positions.shape[1]
            sample = positions[:, :: 1 + positions.shape[1] // 20_000] // cell_width
            seen = np.unique(
                np.ravel_multi_index(tuple(sample.astype(int)), self._cell_counts(cell_width)),
                return_counts=True,
            )[1]
            # Cells seen once in the sample stand for those that it missed.
            cells = len(seen) + (seen == 1).sum() * (count / sample.shape[1] - 1)
            cells = min(cells, math.prod(self._cell_counts(cell_width)))
            cost += count * (300 + functions * columns / 30)
            cost += cells * (2e5 + window**axes * columns * (1.5 + terms / 6))
        return cost

    @property
    def cost(self) -> float:
        """Rough nanoseconds on one core, for eight columns."""
        return self._cost_at(self._cell_width)

    @functools.cached_property
    def _binned(self) -> list[_Binned]:
        out = []
        shape = self._cell_counts(self._cell_width)
        for positions in self._positions:
            cells, inside = np.divmod(positions / self._cell_width, 1)
            labels = np.ravel_multi_index(tuple(cells.astype(np.int64)), shape)
            order = np.argsort(labels, kind="stable")
            starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
            corners = cells[:, order[starts]].T.astype(np.int64)
            out.append(
                _Binned(order, 2 * inside.take(order, axis=1) - 1, corners, np.append(starts, len(order)))
            )
        return out

    def nearby_sources(self) -> Floats:
        """For each target, at least the number of sources whose error reaches it."""
        step = _MARGIN // 2
        shape = self._cell_counts(step)
        sources, targets = (tuple((side // step).astype(np.int64)) for side in self._positions)
        counts = np.bincount(np.ravel_multi_index(sources, shape), minlength=math.prod(shape)).reshape(shape)
        for axis, size in enumerate(shape):
            running = np.insert(counts.cumsum(axis), 0, 0, axis)
            upper, lower = np.minimum(np.arange(size) + 4, size), np.maximum(np.arange(size) - 3, 0)
            counts = running.take(upper, axis) - running.take(lower, axis)
        # Farther than three cells, a weight is below a fiftieth of the error.
        return counts[targets] + self._positions[0].shape[1] / 50

    def _tasks(self, points: _Binned) -> list[tuple[tuple[slice, ...], range]]:
        """Each cell's window on the grid, with its points; crowded cells come in pieces."""
        width = self._cell_width
        window = _expansion(self._cell_width).shape[1]
        return [
            (
                tuple(slice(c * width, c * width + window) for c in corner),
                range(start, min(start + _PIECE, last)),
            )
            for corner, first, last in zip(points.corners, points.bounds, points.bounds[1:], strict=False)
            for start in range(first, last, _PIECE)
        ]

    def _basis(self, points: _Binned, rows: range) -> ProductBasis:
        count = len(_expansion(self._cell_width))
        factors = [chebyshev_polynomials(axis[rows.start : rows.stop], count) for axis in points.inside]
        across, along, last = [np.ones((1, len(rows)))] * (3 - len(factors)) + factors
        return ProductBasis(across, along, last, *_functions(self._cell_width, len(factors)))

    def apply(self, columns: Floats, reverse: bool = False) -> Floats:
        """The sums at the targets; with `reverse`, from the targets to the sources."""
        senders, receivers = self._binned[::-1] if reverse else self._binned
        out = np.empty((len(receivers.order), columns.shape[1]))
        shape = self._grid_shape(self._cell_width)
        for part in slices(columns.shape[1], min(16, _GRID_CELLS // math.prod(shape))):
            grid = np.zeros((*shape, part.stop - part.start))
            self._spread(senders, np.ascontiguousarray(columns[:, part]), grid)
            self._gather(receivers, grid, out[:, part])
        return out

    def _spread(self, points: _Binned, columns: Floats, grid: Floats) -> None:
        expansion = _expansion(self._cell_width)
        terms = len(expansion)

        def window_of(task: tuple[tuple[slice, ...], range]) -> Floats:
            rows = task[1]
            basis = self._basis(points, rows)
            width = terms * columns.shape[1]
            moments = padded_zeros(len(basis.pairs), width)
            add_moments(basis, columns[points.order[rows.start : rows.stop]], moments)
            series = np.zeros((len(basis.across), len(basis.along), width))
            series[tuple(basis.pairs.T)] = moments[:, :width]
            return _along_each_axis(expansion.T, series, grid.ndim - 1)

        tasks = self._tasks(points)
        for (window, _), values in zip(tasks, stream_threads(window_of, tasks, self._threads), strict=True):
            grid[window] += values.reshape(grid[window].shape)

    def _gather(self, points: _Binned, grid: Floats, out: Floats) -> None:
        expansion = _expansion(self._cell_width)

        def read(task: tuple[tuple[slice, ...], range]) -> None:
            window, rows = task
            basis = self._basis(points, rows)
            series = _along_each_axis(expansion, grid[window], grid.ndim - 1)
            series = series.reshape(len(basis.across), len(basis.along), -1)
            values = np.empty((len(rows), out.shape[1]))
            read_moments(basis, padded(series[tuple(basis.pairs.T)]), values)
            out[points.order[rows.start : rows.stop]] = values

        map_threads(read, self._tasks(points), self._threads)


def _along_each_axis(matrix: Floats, values: Floats, axes: int) -> Floats:
    for axis in range(axes):
        values = matrix @ values.reshape(len(matrix) ** axis, matrix.shape[1], -1)
    return values
