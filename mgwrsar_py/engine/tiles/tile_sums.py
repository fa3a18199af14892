"""Take kernel-weighted sums by visiting the pairs, and share that work among threads.

`gather` gives W·columns, and `spread` gives Wᵀ·values. If all weights are 1, running totals give both without
a visit. Columns come in the caller's order, and transposed sums leave in the order of the tiles.
"""

import math
from collections.abc import Iterator

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.simd.lanes import padded, padded_zeros
from mgwrsar_py.engine.threads import map_threads, slices
from mgwrsar_py.engine.tiles.first_use import list_weights, spread_tiles, sum_tiles
from mgwrsar_py.engine.tiles.rows import SparseRows
from mgwrsar_py.engine.tiles.table import Sums, WeightTable, room_for_sums
from mgwrsar_py.engine.tiles.workers import Workers
from mgwrsar_py.engine.weights.points import SITE, TIME
from mgwrsar_py.engine.weights.reach import GROUP

_PAIRS_PER_TASK = 5e7  # a fraction of a second, which is how long Ctrl-C waits
_SPARSE_ENTRIES = 2**18  # weights listed at once: a few MiB
_PARTIAL_SUMS = 4  # fixed, so that the order of addition does not follow the thread count


def task_slices(targets: int, sources: int, threads: int, width: int = 1) -> list[slice]:
    """Divide the targets into tasks of whole groups: enough to share among the threads, and none of them
    long.
    """
    work = sources * (1 + width / 16)
    if targets * work < 1e5:
        return slices(targets, max(targets, 1))
    each = 2 if targets * work < 1e7 else 6  # short tasks even out the threads, but each has a price
    step = min(targets / (each * threads), _PAIRS_PER_TASK / work)
    return slices(targets, GROUP * math.ceil(step / GROUP))


def _tasks(weights: WeightTable, threads: int, width: int) -> list[slice]:
    sources = weights.width
    if len(weights) * sources > 1e10:  # sized as if dense, tasks would be needlessly many
        sources = max(sources // 16, min(4 * int(weights.sampled_reach().max()), sources))
    return task_slices(len(weights), sources, threads, width)


def _by_time(weights: WeightTable) -> Ints:
    return np.argsort(weights.tiling.points[TIME], kind="stable")


def visible_counts(weights: WeightTable) -> Ints:
    """Return how many observations each target sees: all, or under a `_past` kernel those up to its time."""
    if not weights.shape.past:
        return np.full(len(weights), weights.width)
    return np.searchsorted(np.sort(weights.tiling.points[TIME]), weights.table[:, TIME], side="right")


def _from_other_sites(values: Floats, senders: Floats, receivers: Floats) -> Floats:
    """Return, for each receiver, the total of the values that all other sites send."""
    by_site = np.zeros((int(max(senders.max(initial=0), receivers.max(initial=0))) + 1, values.shape[1]))
    np.add.at(by_site, senders.astype(int), values)
    return by_site.sum(axis=0) - by_site[receivers.astype(int)]


def _gather_flat(weights: WeightTable, columns: Floats) -> Sums:
    """Return W·columns for weights that are all 1, from totals. The columns are in the order of the tiles."""
    if weights.shape.other_sites:
        counted = np.column_stack([columns, np.ones(len(columns))])
        sums = _from_other_sites(counted, weights.tiling.points[SITE], weights.table[:, SITE])
        return Sums(sums[:, :-1].copy(), np.zeros(len(weights)), sums[:, -1].astype(np.int64))
    counts = visible_counts(weights)
    if weights.shape.past:
        seen = columns[_by_time(weights)[: counts.max(initial=0)]]
        values = np.vstack([np.zeros(columns.shape[1]), seen.cumsum(axis=0)])[counts]
    else:
        values = np.tile(columns.sum(axis=0), (len(weights), 1))
    omitted = weights.omit >= 0
    values[omitted] -= columns[weights.omit[omitted]]
    return Sums(values, np.zeros(len(weights)), counts - omitted)


def gather(
    weights: WeightTable, workers: Workers, columns: Floats, enough: int = 0, squared: int = 0
) -> Sums:
    """Return W·columns, as `visit` does. Flat weights need no visit, and then get no squared sums."""
    if weights.is_flat:
        return _gather_flat(weights, columns[weights.tiling.order])
    return visit(weights, workers, columns, enough, squared)


def visit(weights: WeightTable, workers: Workers, columns: Floats, enough: int, squared: int) -> Sums:
    """Return W·columns by visiting the pairs, and the first `squared` columns' sums under the squared
    weights.

    Counts of positive weights are exact below `enough`.
    """
    threads = workers.threads
    tiling = weights.tiling
    if workers.cluster is not None:
        return workers.cluster.sums(weights, columns[tiling.order], enough, squared, threads)
    width = columns.shape[1]
    values, squares, missed, counts = room_for_sums(len(weights), width, squared)
    fixed = (tiling.points, tiling.boxes, weights.shape, padded(columns, tiling.position), enough)

    def add(part: slice) -> None:
        mine = (values[part], squares[part], missed[part], counts[part])
        sum_tiles(weights.table[part], weights.omit[part], *fixed, *mine)

    map_threads(add, _tasks(weights, threads, width + squared), threads)
    return Sums.of_tiles(weights.shape, values, squares, missed, counts)


def _spread_flat(weights: WeightTable, values: Floats) -> Floats:
    """Return Wᵀ·values for weights that are all 1, from totals."""
    if weights.shape.other_sites:
        return _from_other_sites(values, weights.table[:, SITE], weights.tiling.points[SITE])
    arriving = np.zeros((weights.width + 1, values.shape[1]))
    np.add.at(arriving, visible_counts(weights), values)
    out = np.empty((weights.width, values.shape[1]))
    out[_by_time(weights)] = arriving[:0:-1].cumsum(axis=0)[::-1]
    omitted = weights.omit >= 0
    np.subtract.at(out, weights.omit[omitted], values[omitted])
    return out


def spread(weights: WeightTable, workers: Workers, values: Floats) -> Floats:
    """Return Wᵀ·values: what each observation receives from the targets' values."""
    if weights.is_flat:
        return _spread_flat(weights, values)
    fixed = (weights.tiling.points, weights.tiling.boxes, weights.shape)
    width = values.shape[1]
    tasks = _tasks(weights, _PARTIAL_SUMS, width)
    totals = [padded_zeros(weights.width, width) for _ in tasks[:_PARTIAL_SUMS]]
    values = padded(values)

    def add(task: tuple[slice, Floats]) -> None:
        part, total = task
        spread_tiles(weights.table[part], weights.omit[part], *fixed, values[part], total)

    for wave in slices(len(tasks), _PARTIAL_SUMS):
        map_threads(add, list(zip(tasks[wave], totals, strict=False)), workers.threads)
    return sum((total[:, :width] for total in totals), np.zeros((weights.width, width)))


def sparse_blocks(weights: WeightTable, part: slice) -> Iterator[SparseRows]:
    """Yield the weights of some targets as blocks of sparse rows, whose sources are in the caller's order."""
    room = max(weights.width, min(_SPARSE_ENTRIES, weights.width * len(weights)))
    fixed = (weights.tiling.points, weights.tiling.boxes, weights.shape)
    start = part.start
    while start < part.stop:
        starts = np.zeros(part.stop - start + 1, np.int64)
        sources = np.empty(room, np.int64)
        values = np.empty(room)
        rest = slice(start, part.stop)
        done = list_weights(weights.table[rest], weights.omit[rest], *fixed, starts[1:], sources, values)
        size = starts[done]
        targets = weights.targets[start : start + done]
        found = weights.tiling.order[sources[:size]]
        yield SparseRows(targets, starts[: done + 1], found, values[:size].copy())
        start += done
