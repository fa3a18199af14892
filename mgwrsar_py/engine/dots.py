"""The sums of one or two columns, as backfitting needs them.

Dot products beat a matrix product whose lanes are mostly padding. Under the default kernel, a bisquare in the
plane, they also take each weight as it is made.
"""

import math

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.compiling import helper, inlined
from mgwrsar_py.engine.bands import Room, clear, count_positive, fill_tile
from mgwrsar_py.lanes import LANES, how_many, in_every_lane, load, store, sum_of_lanes
from mgwrsar_py.weights.pairs import (
    HORIZON,
    PRODUCT,
    SPACE_ALONE,
    SPACE_RATE,
    TIME_ALONE,
    TIME_RATE,
    Shape,
    measure_space,
    point_of,
)
from mgwrsar_py.weights.points import BAND, X
from mgwrsar_py.weights.profiles import BISQ, is_inside, profile_of
from mgwrsar_py.weights.reach import HIGH, LOW

MOST_COLUMNS = 2


@helper
def is_plain_bisquare(span: Floats, omit: Ints, shape: Shape) -> bool:
    """Whether the targets in that span weigh every observation by a bisquare of its distance alone."""
    for left_out in omit:
        if left_out >= 0:
            return False
    if shape.past or shape.other_sites or shape.sphere or span[LOW, HORIZON] < math.inf:
        return False
    others = shape.tau + span[HIGH, TIME_RATE] + span[HIGH, SPACE_ALONE] + span[HIGH, TIME_ALONE]
    is_unscaled = span[LOW, PRODUCT] == span[HIGH, PRODUCT] == shape.power == 1.0
    return bool(shape.space_profile == BISQ and others == 0.0 and is_unscaled)


@inlined
def _add_bisquares(
    targets: Floats, width: int, room: Room, few: Floats, totals: Floats, counts: Ints
) -> None:
    store(room.points[X], width, in_every_lane(math.inf))  # out of everyone's reach
    for i in range(len(targets)):
        target = point_of(targets[i])
        rate = targets[i, SPACE_RATE]
        first, second = load(totals[i], 0), load(totals[i], LANES)
        count = 0
        for j in range(0, width, LANES):
            squares = measure_space(target, room.points, j, False)
            weights = profile_of(BISQ, rate, squares)
            first += weights * load(few[0], j)
            second += weights * load(few[1], j)
            count += how_many(is_inside(squares * rate))
        store(totals[i], 0, first)
        store(totals[i], LANES, second)
        counts[i] += count


@inlined
def _add_rows(tile: Floats, width: int, few: Floats, totals: Floats) -> None:
    for i in range(len(tile)):
        first, second = load(totals[i], 0), load(totals[i], LANES)
        for j in range(0, width, LANES):
            first += load(tile[i], j) * load(few[0], j)
            second += load(tile[i], j) * load(few[1], j)
        store(totals[i], 0, first)
        store(totals[i], LANES, second)


@helper
def add_dots(
    targets: Floats,
    omit: Ints,
    shape: Shape,
    is_bisquare: bool,
    width: int,
    room: Room,
    columns: Floats,
    few: Floats,
    enough: int,
    totals: Floats,
    counts: Ints,
) -> None:
    """Add a batch to each target's `totals`, a vector a column. `few` is room for its columns."""
    for k in range(MOST_COLUMNS):
        for j in range(width):
            few[k, j] = columns[room.sources[j], k]
        store(few[k], width, in_every_lane(0.0))
    if is_bisquare:
        _add_bisquares(targets, width, room, few, totals, counts)
        return
    for low in range(0, len(targets), BAND):
        high = min(low + BAND, len(targets))
        fill_tile(targets[low:high], omit[low:high], shape, width, room)
        count_positive(room.tile, width, enough, counts[low:high])
        _add_rows(room.tile[: high - low], width, few, totals[low:])


@helper
def move_dots(totals: Floats, out: Floats) -> None:
    """Write each vector's sum to `out`, and leave zeros."""
    for i in range(len(out)):
        for k in range(out.shape[1]):
            out[i, k] = sum_of_lanes(load(totals[i], k * LANES))
    clear(totals, totals.shape[1])
