"""The compiled loops over pairs of points.

Each takes a group of nearby targets, and finds the runs of observations that are in their reach. For each
batch of those it writes a small matrix of weights, and multiplies it by the columns. `targets` is a table
with one row of settings for each (see `weights/pairs.py`), `points` and `boxes` are the observations in
tiles, and `omit` is the observation that each target leaves out.
"""

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.simd.compiling import compiled, helper
from mgwrsar_py.engine.simd.lanes import padded_zeros
from mgwrsar_py.engine.simd.products import add_product
from mgwrsar_py.engine.tiles.bands import (
    Room,
    clear,
    count_positive,
    fill_tile,
    line_up,
    list_terms,
    make_room,
    move_rows,
)
from mgwrsar_py.engine.weights.pairs import FIELDS, FLOOR, WHOLE, Shape, copy_run
from mgwrsar_py.engine.weights.points import BAND, LEAF
from mgwrsar_py.engine.weights.reach import GROUP, LOW, find_runs

# What a target's sums leave out: the weight on tiles that are not visited, and on faint observations of those
# that are; and the squared weight that the squared sums leave out besides.
UNVISITED, FAINT, FAINT_SQUARES = range(3)


@helper
def _add_band(
    band: int,
    width: int,
    floor: float,
    is_whole: bool,
    room: Room,
    columns: Floats,
    totals: Floats,
    squared_totals: Floats,
    missed: Floats,
) -> None:
    """Add the tile's sums over the observations that matter to some target of the band."""
    tile = room.tile[:band]
    clear(room.tile[band:], width)
    count, faint = list_terms(floor, width, room, False)
    add_product(tile, columns, totals, (room.terms[:count], room.sources))
    faint_squares = 0.0
    if squared_totals.shape[1]:
        if not is_whole:
            copy_run(room.squares[:band], 0, width, tile, 0)
        count, faint_squares = list_terms(floor, width, room, is_whole)
        add_product(tile, columns, squared_totals, (room.terms[:count], room.sources))
    for i in range(band):
        missed[i, FAINT] += faint
        missed[i, FAINT_SQUARES] += faint_squares


@compiled
def sum_tiles(
    targets: Floats,
    omit: Ints,
    points: Floats,
    boxes: Floats,
    shape: Shape,
    columns: Floats,
    enough: int,
    sums: Floats,
    squares: Floats,
    missed: Floats,
    counts: Ints,
) -> None:
    """Write W·columns to `sums`, and the first columns' sums under the squared weights to `squares`.

    The columns are padded. It adds to `missed`, and counts positive weights at least as far as `enough`.
    """
    runs = np.empty((len(boxes), 2), np.int64)
    span = np.empty((2, FIELDS))
    room = make_room(BAND)
    totals = padded_zeros(GROUP, sums.shape[1])
    squared_totals = padded_zeros(GROUP, squares.shape[1])
    for first in range(0, len(targets), GROUP):
        last = min(first + GROUP, len(targets))
        found, slack = find_runs(targets[first:last], boxes, shape, span, runs)
        for i in range(first, last):
            missed[i, UNVISITED] = slack
        done = 0
        while done < found:
            taken, width = line_up(points, runs[done:found], room)
            done += taken
            for low in range(first, last, BAND):
                high = min(low + BAND, last)
                fill_tile(targets[low:high], omit[low:high], shape, width, room)
                count_positive(room.tile, width, enough, counts[low:high])
                own = (totals[low - first :], squared_totals[low - first :], missed[low:high])
                _add_band(high - low, width, span[LOW, FLOOR], shape.kept == WHOLE, room, columns, *own)
        move_rows(totals, sums[first:last])
        move_rows(squared_totals, squares[first:last])


@compiled
def spread_tiles(
    targets: Floats, omit: Ints, points: Floats, boxes: Floats, shape: Shape, values: Floats, out: Floats
) -> None:
    """Add Wᵀ·values to `out`. Both are padded."""
    runs = np.empty((len(boxes), 2), np.int64)
    span = np.empty((2, FIELDS))
    room = make_room(GROUP)
    for first in range(0, len(targets), GROUP):
        last = min(first + GROUP, len(targets))
        found = find_runs(targets[first:last], boxes, shape, span, runs)[0]
        done = 0
        while done < found:
            taken, width = line_up(points, runs[done:found], room)
            fill_tile(targets[first:last], omit[first:last], shape, width, room)
            at = 0
            for number in range(done, done + taken):
                totals = out[runs[number, 0] : runs[number, 1]]
                weights = room.tile[: last - first, at : at + len(totals)]
                add_product(weights.T, values[first:last], totals, None)
                at += len(totals)
            done += taken


@compiled
def list_weights(
    targets: Floats,
    omit: Ints,
    points: Floats,
    boxes: Floats,
    shape: Shape,
    ends: Ints,
    sources: Ints,
    weights: Floats,
) -> int:
    """Write the weights above the floor as sparse rows.

    Return the number of targets for which there was room.
    """
    runs = np.empty((len(boxes), 2), np.int64)
    span = np.empty((2, FIELDS))
    room = make_room(1)
    size = 0
    for i in range(len(targets)):
        found = find_runs(targets[i : i + 1], boxes, shape, span, runs)[0]
        done = 0
        while done < found:
            taken, width = line_up(points, runs[done:found], room)
            done += taken
            if size + width > len(weights):
                return i
            fill_tile(targets[i : i + 1], omit[i : i + 1], shape, width, room)
            for j in range(width):
                sources[size] = room.sources[j]
                weights[size] = room.tile[0, j]
                size += room.tile[0, j] > targets[i, FLOOR]
        ends[i] = size
    return len(targets)


@compiled
def survey(targets: Floats, boxes: Floats, shape: Shape, skipped: Floats, visits: Ints) -> None:
    """Write the weight that `sum_tiles` would skip for each target, and how many targets would visit each
    tile.
    """
    runs = np.empty((len(boxes), 2), np.int64)
    span = np.empty((2, FIELDS))
    for first in range(0, len(targets), GROUP):
        last = min(first + GROUP, len(targets))
        found, slack = find_runs(targets[first:last], boxes, shape, span, runs)
        for i in range(first, last):
            skipped[i] = slack
        for run in range(found):
            for start in range(runs[run, 0], runs[run, 1], LEAF):
                visits[start // LEAF] += last - first
