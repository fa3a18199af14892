"""The compiled loops over pairs: a tile of weights, then one matrix product."""

import numpy as np
from numba.extending import register_jitable

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.compiling import compiled, helper, inlined
from mgwrsar_py.engine.products import add_product
from mgwrsar_py.lanes import LANES, how_many, in_every_lane, load, padded_zeros, store
from mgwrsar_py.weights.pairs import FIELDS, FLOOR, RUN, RUN_ROWS, Shape, copy_run, raise_to, weigh
from mgwrsar_py.weights.points import LEAF
from mgwrsar_py.weights.reach import GROUP, find_runs


@register_jitable
def room_for_runs(rows: int) -> Floats:
    """Rows for a run each. They have a vector to spare, and so their starts do not collide in the cache."""
    return padded_zeros(rows, RUN + LANES)


@inlined
def batch_size(runs: Ints) -> int:
    """How many of the first runs fit in a tile together: each call on a tile has its price, however short."""
    width = 0
    for count in range(len(runs)):
        width += runs[count, 1] - runs[count, 0]
        if width > RUN:
            return count
    return len(runs)


@helper
def line_up(rows: Floats, batch: Ints, out: Floats) -> int:
    """Copy the batch's columns of `rows` side by side, and return their number."""
    width = 0
    for k in range(len(batch)):
        copy_run(rows, batch[k, 0], batch[k, 1], out, width)
        width += batch[k, 1] - batch[k, 0]
    return width


@helper
def fill_tile(
    targets: Floats, omit: Ints, points: Floats, batch: Ints, shape: Shape, run: Floats, tile: Floats
) -> int:
    """Write the targets' weights on a batch, less those that they leave out. Returns its width."""
    weigh(targets, run, line_up(points, batch, run), shape, tile)
    width = 0
    for k in range(len(batch)):
        start, stop = batch[k, 0], batch[k, 1]
        for i in range(len(targets)):
            if start <= omit[i] < stop:
                tile[i, width + omit[i] - start] = 0.0
        width += stop - start
    return width


@helper
def add_sums(tile: Floats, batch: Ints, columns: Floats, totals: Floats) -> None:
    """Add the tile times the batch's rows of `columns` to `totals`."""
    at = 0
    for k in range(len(batch)):
        rows = columns[batch[k, 0] : batch[k, 1]]
        add_product(tile[:, at : at + len(rows)], rows, totals)
        at += len(rows)


@helper
def count_positive(tile: Floats, width: int, enough: int, counts: Ints) -> None:
    """Add each row's positive weights to its count, unless that is `enough`."""
    for i in range(len(counts)):
        if counts[i] < enough:
            row = tile[i]
            store(row, width, in_every_lane(0.0))
            for j in range(0, width, LANES):
                counts[i] += how_many(load(row, j) > 0.0)


@helper
def move_rows(padded: Floats, out: Floats, first_column: int, width: int) -> None:
    """Move the first `width` columns of `padded` into `out`, and leave zeros."""
    for i in range(len(out)):
        source = padded[i]
        row = out[i][first_column:]
        for k in range(width):
            row[k] = source[k]
        for k in range(0, len(source), LANES):
            store(source, k, in_every_lane(0.0))


@compiled
def sum_tiles(
    targets: Floats,
    omit: Ints,
    points: Floats,
    boxes: Floats,
    shape: Shape,
    columns: Floats,
    squared: int,
    enough: int,
    sums: Floats,
    skipped: Floats,
    counts: Ints,
) -> None:
    """Write W·columns to `sums`, and after it the first `squared` columns' sums under the squared weights.

    The columns are padded. Positive weights are counted, at least as far as `enough`.
    """
    runs = np.empty((len(boxes), 2), np.int64)
    span = np.empty((2, FIELDS))
    run = room_for_runs(RUN_ROWS)
    tile = room_for_runs(GROUP)
    width = sums.shape[1] - squared
    totals = padded_zeros(GROUP, width)
    squared_totals = padded_zeros(GROUP, squared)
    for first in range(0, len(targets), GROUP):
        last = min(first + GROUP, len(targets))
        group = targets[first:last]
        found, slack = find_runs(group, boxes, shape, span, runs)
        for i in range(first, last):
            skipped[i] = slack
        waiting = runs[:found]
        weights = tile[: len(group)]
        while len(waiting):
            batch = waiting[: batch_size(waiting)]
            waiting = waiting[len(batch) :]
            size = fill_tile(group, omit[first:last], points, batch, shape, run, tile)
            count_positive(tile, size, enough, counts[first:last])
            add_sums(weights, batch, columns, totals)
            if squared:
                for i in range(len(group)):
                    raise_to(2.0, tile[i][:size])
                add_sums(weights, batch, columns, squared_totals)
        move_rows(totals, sums[first:last], 0, width)
        move_rows(squared_totals, sums[first:last], width, squared)


@compiled
def spread_tiles(
    targets: Floats, omit: Ints, points: Floats, boxes: Floats, shape: Shape, values: Floats, out: Floats
) -> None:
    """Add Wᵀ·values to `out`. Both are padded."""
    runs = np.empty((len(boxes), 2), np.int64)
    span = np.empty((2, FIELDS))
    run = room_for_runs(RUN_ROWS)
    tile = room_for_runs(GROUP)
    for first in range(0, len(targets), GROUP):
        last = min(first + GROUP, len(targets))
        group = targets[first:last]
        waiting = runs[: find_runs(group, boxes, shape, span, runs)[0]]
        while len(waiting):
            batch = waiting[: batch_size(waiting)]
            waiting = waiting[len(batch) :]
            fill_tile(group, omit[first:last], points, batch, shape, run, tile)
            at = 0
            for k in range(len(batch)):
                totals = out[batch[k, 0] : batch[k, 1]]
                add_product(tile[: len(group), at : at + len(totals)].T, values[first:last], totals)
                at += len(totals)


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
    """Write weights above the floor as sparse rows. Returns how many targets found room."""
    runs = np.empty((len(boxes), 2), np.int64)
    span = np.empty((2, FIELDS))
    run = room_for_runs(RUN_ROWS)
    tile = room_for_runs(1)
    size = 0
    for i in range(len(targets)):
        for number in range(find_runs(targets[i : i + 1], boxes, shape, span, runs)[0]):
            start, stop = runs[number, 0], runs[number, 1]
            if size + stop - start > len(weights):
                return i
            fill_tile(
                targets[i : i + 1], omit[i : i + 1], points, runs[number : number + 1], shape, run, tile
            )
            for j in range(stop - start):
                sources[size] = start + j
                weights[size] = tile[0, j]
                size += tile[0, j] > targets[i, FLOOR]
        ends[i] = size
    return len(targets)


@compiled
def survey(targets: Floats, boxes: Floats, shape: Shape, skipped: Floats, visits: Ints) -> None:
    """What `sum_tiles` would skip, and how many targets would visit each leaf."""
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
