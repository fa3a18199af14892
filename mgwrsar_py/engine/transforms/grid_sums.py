"""Sums under a Gaussian in space, times a Gaussian or an exponential in time, in time linear in the points.

On each axis a Gaussian is a short sum of products, k(x, y) ≈ Σₐ φₐ(x)·φₐ(y): over the nearest nodes of a
grid, or over Taylor's terms if the axis is short. So points spread their values to the nodes, and gather them
again. The nodes are visited tile by tile, so empty space costs nothing. An exponential needs no nodes, since
a sweep forwards in time and one backwards give it exactly. Unlike `GaussTransform`, it is made for many
calls with few columns.
"""

import math
from typing import NamedTuple

import numpy as np

from mgwrsar_py.arrays import Array, Floats, Ints
from mgwrsar_py.engine.simd.compiling import compiled, helper, inlined
from mgwrsar_py.engine.simd.lanes import (
    LANES,
    Lanes,
    in_every_lane,
    lane_numbers,
    load,
    padded_zeros,
    store,
    sum_of_lanes,
    where,
)
from mgwrsar_py.engine.weights.profiles import halve

_AXES = 4  # three of space on the sphere, and time
_TILE_EDGES = (1, 4096, 96, 40, 24)  # in nodes, by the number of gridded axes: a tile stays in the cache
_LONGEST_GROWTH = 500.0  # halvings, far from the 1023 at which a double overflows
_PER_HALVING = 1 / math.log(2)


class _Grid(NamedTuple):
    """The layout of a grid.

    For each axis it holds the number of weights that a point has, the nodes in a tile, and their spacing. A
    spacing of 0 stands for a Taylor expansion.
    """

    widths: Ints
    edges: Ints
    spacings: Floats
    stride: int  # between lines of the last axis, in whole vectors


class _Visits(NamedTuple):
    """The points that reach each tile, in the order of time, and each tile's first node."""

    points: Array
    bounds: Ints
    corners: Floats


@inlined
def _weigh(point: Floats, corner: Floats, grid: _Grid, step: int, weights: Floats, window: Ints) -> None:
    """Write the point's weights on the tile's nodes.

    `window` gets the first node, and their number, on each axis.

    On the last axis, zeros take the first node back to a multiple of `step`, and fill the last vector.
    """
    for axis in range(_AXES):
        width = grid.widths[axis]
        spacing = grid.spacings[axis]
        x = point[axis]
        if spacing:
            x -= corner[axis]
            first = math.ceil(x - width / 2)
            end = min(first + width, grid.edges[axis])
            first = max(first, 0)
            start = first & -step if axis == _AXES - 1 else first
            for k in range(0, end - start, LANES):
                node = lane_numbers() + (start + k)
                weight = halve(spacing * spacing * _PER_HALVING * (node - x) * (node - x))
                store(weights[axis], k, where(node < first, 0.0, where(node < end, weight, 0.0)))
            window[0, axis] = start
            window[1, axis] = end - start
        elif width > 1:
            term = halve(x * x * (_PER_HALVING / 2))
            for k in range(width):
                weights[axis, k] = term
                term *= x * weights[_AXES, k]


@inlined
def _line(grid: _Grid, window: Ints, a: int, b: int) -> int:
    """Return where a run of lines starts among the tile's nodes."""
    plane = (window[0, 0] + a) * grid.edges[1] + window[0, 1] + b
    return (plane * grid.edges[2] + window[0, 2]) * grid.stride + window[0, 3]


@inlined
def _exchange_bundle(
    gives: bool, takes: bool, values: Lanes, grid: _Grid, weights: Floats, window: Ints, nodes: Floats
) -> Lanes:
    """Gather from the nodes as they were, and spread the values to them. Each lane is a column."""
    last = weights[3][: window[1, 3]]
    total = in_every_lane(0.0)
    for a in range(window[1, 0]):
        for b in range(window[1, 1]):
            for c in range(window[1, 2]):
                line = LANES * (_line(grid, window, a, b) + c * grid.stride)
                outer = weights[0, a] * weights[1, b] * weights[2, c]
                sent = outer * values
                along = in_every_lane(0.0)
                for k in range(len(last)):
                    held = load(nodes, line + LANES * k)
                    if takes:
                        along += last[k] * held
                    if gives:
                        store(nodes, line + LANES * k, held + last[k] * sent)
                total += outer * along
    return total


@inlined
def _exchange_column(
    gives: bool, takes: bool, value: float, grid: _Grid, weights: Floats, window: Ints, nodes: Floats
) -> float:
    """Exchange one column between a point and the grid. The nodes then fill the vector's lanes."""
    down = weights[2][: window[1, 2]]
    total = in_every_lane(0.0)
    for a in range(window[1, 0]):
        for b in range(window[1, 1]):
            for k in range(0, window[1, 3], LANES):
                at = _line(grid, window, a, b) + k
                outer = weights[0, a] * weights[1, b] * load(weights[3], k)
                sent = value * outer
                across = in_every_lane(0.0)
                for c in range(len(down)):
                    held = load(nodes, at + c * grid.stride)
                    if takes:
                        across += down[c] * held
                    if gives:
                        store(nodes, at + c * grid.stride, held + down[c] * sent)
                total += outer * across
    return sum_of_lanes(total)


@inlined
def _own_weight(weights: Floats, window: Ints) -> float:
    """Return the weight with which the tile's nodes would give a point back its own value."""
    product = 1.0
    for axis in range(_AXES):
        squares = in_every_lane(0.0)
        for k in range(0, window[1, axis], LANES):
            squares += load(weights[axis], k) * load(weights[axis], k)
        product *= sum_of_lanes(squares)
    return product


@inlined
def _exchange(
    gives: bool,
    takes: bool,
    values: Floats,
    fading: float,
    own: float,
    grid: _Grid,
    weights: Floats,
    window: Ints,
    nodes: Floats,
    out: Floats,
) -> None:
    """Add the faded nodes' sums and `own` times the values to `out`, and the values to the nodes."""
    if len(values) > 1:
        sent = load(values, 0)
        found = _exchange_bundle(gives, takes, sent / fading, grid, weights, window, nodes)
        if takes:
            store(out, 0, load(out, 0) + fading * found + own * sent)
    else:
        total = _exchange_column(gives, takes, values[0] / fading, grid, weights, window, nodes)
        if takes:
            out[0] += fading * total + own * values[0]


@helper
def _scale(nodes: Floats, factor: float) -> None:
    for k in range(len(nodes)):
        nodes[k] *= factor


@compiled
def _sum_tiles(
    points: Floats, grid: _Grid, visits: _Visits, decays: bool, values: Floats, start: int, out: Floats
) -> None:
    """Add the kernel-weighted sums of the `values` to `out`, tile by tile.

    The first points have values, and those from `start` on get sums. A point's last coordinate is its time,
    in halvings of the kernel. The values are one column, whose nodes fill the lanes, or a bundle with a
    column in each lane. Each tile is swept forwards and backwards in time.
    """
    weights = padded_zeros(_AXES + 1, grid.widths.max() + 2 * LANES)
    for k in range(weights.shape[1]):
        weights[_AXES, k] = 1 / math.sqrt(k + 1)
    window = np.zeros((2, _AXES), np.int64)
    for axis in range(_AXES):
        weights[axis, 0] = 1.0
        window[1, axis] = grid.widths[axis]
    alignment = LANES if values.shape[1] == 1 else 1
    count = grid.edges[0] * grid.edges[1] * grid.edges[2] * grid.stride
    nodes = padded_zeros(1, count * values.shape[1])[0]
    for tile in range(len(visits.corners)):
        own = visits.points[visits.bounds[tile] : visits.bounds[tile + 1]]
        for backwards in (False, True):
            origin = points[own[-1] if backwards else own[0], _AXES]
            for step in range(len(own)):
                i = own[len(own) - 1 - step if backwards else step]
                gives = i < len(values) and (decays or not backwards)
                takes = i >= start and (decays or backwards)
                if not (gives or takes):
                    continue
                _weigh(points[i], visits.corners[tile], grid, alignment, weights, window)
                fading = 1.0
                if decays:
                    elapsed = abs(points[i, _AXES] - origin)
                    if elapsed > _LONGEST_GROWTH:
                        _scale(nodes, halve(elapsed))
                        origin = points[i, _AXES]
                        elapsed = 0.0
                    fading = halve(elapsed)
                if not takes:
                    _exchange(True, False, values[i], fading, 0.0, grid, weights, window, nodes, out[0])
                elif not gives:
                    _exchange(
                        False, True, values[0], fading, 0.0, grid, weights, window, nodes, out[i - start]
                    )
                else:  # a point meets itself on the way forwards only
                    itself = 0.0 if backwards else _own_weight(weights, window)
                    _exchange(
                        True, True, values[i], fading, itself, grid, weights, window, nodes, out[i - start]
                    )
            if decays or backwards:
                _scale(nodes, 0.0)


def _taylor_terms(radius: float, error: float) -> int:
    """Return how many terms of Taylor's series give a Gaussian within that error, for points within that
    radius.

    The remainder of the series is the tail of a Poisson distribution.
    """
    from scipy.special import pdtrc

    if radius**2 < error:
        return 1
    return 1 + int((pdtrc(np.arange(200), radius**2) > error).sum())


def _visits(points: Floats, grid: _Grid, groups: Ints | None, order: Ints) -> _Visits:
    """Return the points that reach each tile.

    A point whose window straddles an edge visits the tiles on both sides.
    """
    tiles = np.zeros((_AXES + 1, len(order)), np.int64)
    if groups is not None:
        tiles[_AXES] = groups[order]
    for axis in np.flatnonzero(grid.spacings):
        first = np.ceil(points[order, axis] - grid.widths[axis] / 2).astype(np.int64)
        counts = (first + grid.widths[axis] - 1) // grid.edges[axis] - first // grid.edges[axis] + 1
        tiles[axis] = first // grid.edges[axis]
        copies = np.repeat(np.arange(len(order)), counts)
        tiles = tiles[:, copies]
        order = order[copies]
        tiles[axis] += np.arange(len(copies)) - np.repeat(counts.cumsum() - counts, counts)
    by_tile = np.lexsort(tiles)
    tiles = tiles[:, by_tile]
    starts = np.flatnonzero(np.diff(tiles, prepend=tiles[:, :1] - 1).any(axis=0))
    corners = np.ascontiguousarray(tiles[:_AXES, starts].T * grid.edges, float)
    return _Visits(order[by_tile].astype(np.int32), np.append(starts, len(order)), corners)


class GridSums:
    """Σⱼ exp(−|xᵢ − xⱼ|²/2 − |tᵢ − tⱼ|)·vⱼ over the points of one group. Each weight errs by about `error`.

    `axes` is axes × points and `times` is one row, both in bandwidths. The points from `start` on get sums.
    """

    def __init__(
        self, axes: Floats, times: Floats | None, groups: Ints | None, start: int, error: float
    ) -> None:
        size = axes.shape[1]
        # The trapezoid rule errs by 2·exp(−π²/2s²), and the window's edge by exp(−r²).
        digits = math.log(4 / error)
        spacing = math.pi / math.sqrt(2 * digits)
        window = math.ceil(2 * math.sqrt(digits) / spacing)
        radii = np.ptp(axes, axis=1) / 2
        terms = np.array([_taylor_terms(radius, error / 4) for radius in radii], np.int64)
        gridded = terms > window
        widths = np.ones(_AXES, np.int64)
        edges = np.ones(_AXES, np.int64)
        spacings = np.zeros(_AXES)
        self._points = np.zeros((size, _AXES + 1))
        self._factor = (spacing * math.sqrt(2 / math.pi)) ** int(gridded.sum())
        for slot, axis in enumerate(np.argsort(terms, kind="stable"), _AXES - len(axes)):
            from_edge = axes[axis] - axes[axis].min()
            if gridded[axis]:
                self._points[:, slot] = from_edge / spacing + window / 2
                widths[slot] = window
                spacings[slot] = spacing
                needed = math.ceil(2 * radii[axis] / spacing) + window + 1
                edges[slot] = math.ceil(needed / math.ceil(needed / _TILE_EDGES[gridded.sum()]))
            else:
                self._points[:, slot] = from_edge - radii[axis]
                widths[slot] = edges[slot] = terms[axis]
        self._decays = times is not None
        if times is not None:
            self._points[:, _AXES] = times * _PER_HALVING
        self._grid = _Grid(widths, edges, spacings, -(-int(edges[-1]) // LANES) * LANES)
        self._start = start
        self._visits = _visits(
            self._points, self._grid, groups, np.argsort(self._points[:, _AXES], kind="stable")
        )

    def apply(self, values: Floats) -> Floats:
        """Return the sums of the columns of `values`, which has a row for each of the first points."""
        out = np.empty((len(self._points) - self._start, values.shape[1]))
        done = 0
        while done < values.shape[1]:
            left = values.shape[1] - done
            width = LANES if 2 * left > LANES else 1  # a bundle pays if most of its lanes are used
            used = min(width, left)
            scaled = np.zeros((len(values), width))
            scaled[:, :used] = self._factor * values[:, done : done + used]
            sums = np.zeros((len(out), width))
            _sum_tiles(self._points, self._grid, self._visits, self._decays, scaled, self._start, sums)
            out[:, done : done + used] = sums[:, :used]
            done += used
        return out
