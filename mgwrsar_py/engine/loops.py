"""The compiled loops over pairs: a tile of weights, then one matrix product."""

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.compiling import compiled, helper
from mgwrsar_py.engine.solves import dot
from mgwrsar_py.weights.pairs import FIELDS, FLOOR, RUN, Shape, weigh
from mgwrsar_py.weights.points import LEAF
from mgwrsar_py.weights.reach import GROUP, find_runs

_FEW_COLUMNS = 3  # up to these, dot products beat the call of a matrix product


@helper
def fill_tile(
    targets: Floats, omit: Ints, points: Floats, start: int, shape: Shape, scratch: Floats, flat: Floats
) -> None:
    """Write the targets' weights on a run, less those that they leave out."""
    weigh(targets, points, start, shape, scratch, flat)
    width = len(flat) // len(targets)
    for i in range(len(targets)):
        if 0 <= omit[i] - start < width:
            flat[i * width + omit[i] - start] = 0.0


@helper
def count_positive(tile: Floats, enough: int, counts: Ints) -> None:
    """Add each row's positive weights to its count, unless that is `enough`."""
    for i in range(len(tile)):
        if counts[i] < enough:
            row = tile[i]
            count = 0
            for j in range(len(row)):
                count += row[j] > 0.0
            counts[i] += count


@helper
def add_to(source: Floats, total: Floats) -> None:
    """Add `source` to `total`."""
    for j in range(len(source)):
        total[j] += source[j]


@helper
def _add_dots(tile: Floats, columns: Floats, room: Floats, sums: Floats) -> None:
    """Add tile·columns. For a few columns, this is faster than BLAS, which packs the tile first."""
    column = room[: len(columns)]
    for k in range(columns.shape[1]):
        for j in range(len(column)):
            column[j] = columns[j, k]
        for i in range(len(tile)):
            sums[i, k] += dot(column, tile[i])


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
    skipped: Floats,
    counts: Ints,
) -> None:
    """Add W·columns to `sums`. Positive weights are counted, at least as far as `enough`."""
    runs = np.empty((len(boxes), 2), np.int64)
    span = np.empty((2, FIELDS))
    scratch = np.empty((2, RUN))
    buffer = np.empty(GROUP * RUN)
    products = np.empty((GROUP, columns.shape[1]))
    for first in range(0, len(targets), GROUP):
        last = min(first + GROUP, len(targets))
        group = targets[first:last]
        product = products[: last - first]
        found, slack = find_runs(group, boxes, shape, span, runs)
        for i in range(first, last):
            skipped[i] = slack
        for run in range(found):
            start, stop = runs[run, 0], runs[run, 1]
            flat = buffer[: len(group) * (stop - start)]
            fill_tile(group, omit[first:last], points, start, shape, scratch, flat)
            tile = flat.reshape((len(group), stop - start))
            count_positive(tile, enough, counts[first:last])
            if columns.shape[1] <= _FEW_COLUMNS:
                _add_dots(tile, columns[start:stop], scratch[0], sums[first:last])
            else:
                np.dot(tile, columns[start:stop], product)
                add_to(product.reshape(product.size), sums[first:last].reshape(product.size))


@compiled
def spread_tiles(
    targets: Floats, omit: Ints, points: Floats, boxes: Floats, shape: Shape, values: Floats, out: Floats
) -> None:
    """Add Wᵀ·values to `out`."""
    runs = np.empty((len(boxes), 2), np.int64)
    span = np.empty((2, FIELDS))
    scratch = np.empty((2, RUN))
    buffer = np.empty(GROUP * RUN)
    products = np.empty((RUN, values.shape[1]))
    for first in range(0, len(targets), GROUP):
        last = min(first + GROUP, len(targets))
        group = targets[first:last]
        for run in range(find_runs(group, boxes, shape, span, runs)[0]):
            start, stop = runs[run, 0], runs[run, 1]
            flat = buffer[: len(group) * (stop - start)]
            product = products[: stop - start]
            fill_tile(group, omit[first:last], points, start, shape, scratch, flat)
            np.dot(flat.reshape((len(group), stop - start)).T, values[first:last], product)
            add_to(product.reshape(product.size), out[start:stop].reshape(product.size))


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
    scratch = np.empty((2, RUN))
    buffer = np.empty(RUN)
    size = 0
    for i in range(len(targets)):
        for run in range(find_runs(targets[i : i + 1], boxes, shape, span, runs)[0]):
            start = runs[run, 0]
            row = buffer[: runs[run, 1] - runs[run, 0]]
            if size + len(row) > len(weights):
                return i
            weigh(targets[i : i + 1], points, start, shape, scratch, row)
            for j in range(len(row)):
                sources[size] = start + j
                weights[size] = row[j]
                size += (row[j] > targets[i, FLOOR]) & (start + j != omit[i])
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
