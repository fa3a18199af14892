"""The compiled steps of the fast Gauss transform: from points to a grid, its blurring, and back.

A grid is a ring of planes; a plane is lines × nodes × lanes, with one column in each lane.
"""

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine.simd.compiling import compiled, helper, inlined
from mgwrsar_py.engine.simd.lanes import LANES, in_every_lane, load, padded_zeros, store
from mgwrsar_py.engine.simd.products import add_product
from mgwrsar_py.engine.tiles.bands import clear
from mgwrsar_py.engine.transforms.window_design import DEGREE, REACH, STEP, WINDOW
from mgwrsar_py.engine.weights.pairs import copy_run

LONGEST_RUN = 1024  # cells of a line that are blurred across the planes together
_POINTS = 64  # at once: neighbours, whose part of a plane stays in the cache


@helper
def _weigh(positions: Floats, series: Floats, is_flat: bool, cells: Ints, weights: Floats) -> None:
    """Write each point's first node on each axis, and its window there. A flat grid has one line a plane."""
    for i in range(len(positions)):
        for axis in range(3):
            cells[i, axis] = int(positions[i, axis])
            inside = 2 * (positions[i, axis] - cells[i, axis]) - 1
            for k in range(0, WINDOW, LANES):
                values = load(series[DEGREE], k)
                for power in range(DEGREE - 1, -1, -1):
                    values = values * inside + load(series[power], k)
                store(weights[3 * i + axis], k, values)
        if is_flat:
            weights[3 * i + 1, 0] = 1.0


@inlined
def _span(cells: Ints) -> tuple[int, int]:
    """Return the first plane that some points touch, and the one after the last."""
    first = last = cells[0, 0]
    for i in range(len(cells)):
        first = min(first, cells[i, 0])
        last = max(last, cells[i, 0])
    return first, last + WINDOW


@helper
def _spread_on(number: int, cells: Ints, weights: Floats, values: Floats, column: int, plane: Floats) -> None:
    """Add each point's values, times its window, to the plane of that number."""
    for i in range(len(cells)):
        if 0 <= number - cells[i, 0] < WINDOW:
            value = weights[3 * i, number - cells[i, 0]] * load(values[i], column)
            start = LANES * cells[i, 2]
            down = weights[3 * i + 1]
            along = weights[3 * i + 2]
            for b in range(min(WINDOW, len(plane))):
                line = plane[cells[i, 1] + b]
                sent = down[b] * value
                for c in range(WINDOW):
                    store(line, start + LANES * c, load(line, start + LANES * c) + along[c] * sent)


@helper
def _gather_from(number: int, cells: Ints, weights: Floats, plane: Floats, column: int, out: Floats) -> None:
    """Add to each point's sums what its window reads from the plane of that number."""
    for i in range(len(cells)):
        if 0 <= number - cells[i, 0] < WINDOW:
            start = LANES * cells[i, 2]
            down = weights[3 * i + 1]
            along = weights[3 * i + 2]
            total = in_every_lane(0.0)
            for b in range(min(WINDOW, len(plane))):
                line = plane[cells[i, 1] + b]
                even = odd = in_every_lane(0.0)  # two short chains of sums run side by side
                for c in range(0, WINDOW, 2):
                    even += along[c] * load(line, start + LANES * c)
                    odd += along[c + 1] * load(line, start + LANES * (c + 1))
                total += down[b] * (even + odd)
            store(out[i], column, load(out[i], column) + weights[3 * i, number - cells[i, 0]] * total)


@compiled
def spread(
    positions: Floats, series: Floats, values: Floats, column: int, shares: int, ring: Floats, share: int
) -> None:
    """Add a vector of the padded values' columns to one share of the planes."""
    cells = np.empty((_POINTS, 3), np.int64)
    weights = padded_zeros(3 * _POINTS, WINDOW)
    for start in range(0, len(positions), _POINTS):
        own = positions[start : start + _POINTS]
        _weigh(own, series, ring.shape[1] == 1, cells, weights)
        first, end = _span(cells[: len(own)])
        for number in range(first + (share - first) % shares, end, shares):
            _spread_on(number, cells[: len(own)], weights, values[start:], column, ring[number % len(ring)])


@compiled
def gather(positions: Floats, series: Floats, ring: Floats, column: int, out: Floats) -> None:
    """Add what the points read from the planes to a vector of the padded columns of `out`."""
    cells = np.empty((_POINTS, 3), np.int64)
    weights = padded_zeros(3 * _POINTS, WINDOW)
    for start in range(0, len(positions), _POINTS):
        own = positions[start : start + _POINTS]
        _weigh(own, series, ring.shape[1] == 1, cells, weights)
        first, end = _span(cells[: len(own)])
        for number in range(first, end):
            _gather_from(number, cells[: len(own)], weights, ring[number % len(ring)], column, out[start:])


@helper
def _blur_line(band: Floats, nodes: Floats, out: Floats) -> None:
    """Write one line of nodes, convolved with the taps in `band`."""
    clear(out, LANES)
    for first in range(0, len(nodes), STEP):
        low = max(first - REACH, 0)
        high = min(first + STEP + REACH, len(nodes))
        blurred = out[first : first + STEP]
        add_product(
            band[: len(blurred), low - first + REACH : high - first + REACH], nodes[low:], blurred, None
        )


@compiled
def blur_plane(band: Floats, filled: Flags, wanted: Flags, plane: Floats, room: Floats) -> None:
    """Blur the `filled` lines of a plane into its `wanted` ones. `band` holds the taps."""
    for k in range(len(plane)):
        if filled[k]:
            _blur_line(band, plane[k].reshape((-1, LANES)), room[k].reshape((-1, LANES)))
    if len(plane) == 1:
        clear(plane, plane.shape[1])
        if filled[0]:
            copy_run(room, 0, plane.shape[1], plane, 0)
        return
    terms = np.empty(band.shape[1], np.int64)
    lines = np.empty(band.shape[1], np.int64)
    for first in range(0, len(plane), STEP):
        blurred = plane[first : first + STEP]
        count = 0
        for tap in range(len(lines)):
            lines[tap] = first - REACH + tap
            terms[count] = tap
            count += 0 <= lines[tap] < len(plane) and filled[lines[tap]]
        is_wanted = False
        for flag in wanted[first : first + STEP]:
            is_wanted |= flag
        if is_wanted:
            clear(blurred, blurred.shape[1])
            add_product(band[: len(blurred)], room, blurred, (terms[:count], lines))


@compiled
def blur_across(band: Floats, ring: Floats, planes: Ints, runs: Ints, out: Floats) -> None:
    """Blur across the given `planes` of the ring, and write `STEP` flattened planes, within the (start, stop)
    `runs`.
    """
    near = padded_zeros(len(planes), LONGEST_RUN + LANES)  # a copy: the processor follows only a few streams
    for start, stop in runs:
        for k in range(len(planes)):
            copy_run(ring[planes[k] : planes[k] + 1], start, stop, near[k:], 0)
        for k in range(len(out)):
            for j in range(start, stop, LANES):
                store(out[k], j, in_every_lane(0.0))
        add_product(band, near, out[:, start:stop], None)
