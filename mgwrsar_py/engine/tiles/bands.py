"""The steps of the compiled loops over pairs of points.

A *batch* is up to 256 observations, copied side by side. A *band* is a few nearby targets. The steps line up
a batch, write the band's weights on it to a small matrix, and list the observations whose weight matters.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.simd.compiling import helper, inlined
from mgwrsar_py.engine.simd.lanes import (
    LANES,
    how_many,
    in_every_lane,
    list_lanes,
    load,
    padded_zeros,
    store,
    sum_of_lanes,
    where,
)
from mgwrsar_py.engine.weights.pairs import RUN, RUN_ROWS, Shape, copy_run, weigh
from mgwrsar_py.engine.weights.points import BAND


class Room(NamedTuple):
    """The working memory of a loop.

    Attributes:
        points: The coordinates of the batch's observations.
        sources: Their positions among all the observations.
        tile: The weights of the band's targets on them.
        squares: The squared weights, where those are not simply the squares of `tile` (see `pairs.weigh`).
        terms: The observations whose weight matters to some target.
    """

    points: Floats
    sources: Ints
    tile: Floats
    squares: Floats
    terms: Ints


@register_jitable
def rows_for_a_batch(count: int) -> Floats:
    """Return `count` rows of zeros, each long enough for one batch of observations.

    Each has a vector to spare, which also keeps their starts from colliding in the cache.
    """
    return padded_zeros(count, RUN + LANES)


@register_jitable
def make_room(targets: int) -> Room:
    """Return working memory for the weights of that many targets at once."""
    sources = np.zeros(RUN, np.int64)
    terms = np.zeros(RUN + LANES, np.int64)
    return Room(
        rows_for_a_batch(RUN_ROWS), sources, rows_for_a_batch(targets), rows_for_a_batch(targets), terms
    )


@helper
def line_up(points: Floats, runs: Ints, room: Room) -> tuple[int, int]:
    """Copy as many of the first runs of observations as fit in one batch, since a short batch costs nearly as
    much as a full one.

    Return the number of runs that were taken, and the number of their points.
    """
    width = 0
    for count in range(len(runs)):
        start, stop = runs[count, 0], runs[count, 1]
        if width + stop - start > RUN:
            return count, width
        copy_run(points, start, stop, room.points, width)
        sources = room.sources[width:]
        for j in range(stop - start):
            sources[j] = start + j
        width += stop - start
    return len(runs), width


@helper
def fill_tile(targets: Floats, omit: Ints, shape: Shape, width: int, room: Room) -> None:
    """Write the targets' weights on the batch, with 0 for the row that each leaves out, and zeros after the
    end.
    """
    weigh(targets, room.points, width, shape, room.tile, room.squares)
    sources = room.sources
    for i in range(len(targets)):
        row = room.tile[i]
        store(row, width, in_every_lane(0.0))
        if sources[0] <= omit[i] <= sources[width - 1]:
            for j in range(width):
                row[j] = 0.0 if sources[j] == omit[i] else row[j]


@inlined
def count_positive(tile: Floats, width: int, enough: int, counts: Ints) -> None:
    """Add the number of each target's positive weights to its count, unless that is `enough` already."""
    for i in range(len(counts)):
        if counts[i] < enough:
            for j in range(0, width, LANES):
                counts[i] += how_many(load(tile[i], j) > 0.0)


@inlined
def list_terms(floor: float, width: int, room: Room, squaring: bool) -> tuple[int, float]:
    """List the observations that weigh more than the floor for some target, once squared if asked.

    Returns their number, and a bound on what each target gives to the others.
    """
    count = 0
    faint = in_every_lane(0.0)
    for j in range(0, width, LANES):
        largest = in_every_lane(0.0)
        for i in range(BAND):
            weights = load(room.tile[i], j)
            if squaring:
                weights *= weights
                store(room.tile[i], j, weights)
            largest = max(weights, largest)
        matters = largest > floor
        list_lanes(matters, j, room.terms, count)
        count += how_many(matters)
        faint += where(matters, 0.0, largest)
    return count, sum_of_lanes(faint)


@inlined
def clear(rows: Floats, width: int) -> None:
    """Write zeros to the first columns of padded rows."""
    for i in range(len(rows)):
        for j in range(0, width, LANES):
            store(rows[i], j, in_every_lane(0.0))


@helper
def move_rows(padded: Floats, out: Floats) -> None:
    """Move the first columns of `padded` into `out`, and leave zeros."""
    for i in range(len(out)):
        source = padded[i]
        row = out[i]
        for k in range(len(row)):
            row[k] = source[k]
    clear(padded, padded.shape[1])
