"""The distance from each target to its r-th nearest observation, in space, in time or in both.

An adaptive kernel takes that distance as its bandwidth.
"""

import math

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.random_stream import RandomStream
from mgwrsar_py.engine.simd.compiling import compiled, helper, inlined
from mgwrsar_py.engine.simd.lanes import (
    LANES,
    Lanes,
    how_many,
    in_every_lane,
    lane,
    load,
    padded_zeros,
    store,
    where,
)
from mgwrsar_py.engine.weights.kernel import Kernel
from mgwrsar_py.engine.weights.pairs import (
    FIELDS,
    HORIZON,
    RUN,
    Shape,
    copy_run,
    hide,
    joint_square,
    least_joint_square,
    measure_space,
    measure_time,
    nearness,
    point_of,
)
from mgwrsar_py.engine.weights.points import DIMENSIONS, separations
from mgwrsar_py.engine.weights.reach import GROUP, add_leaf, enclose, least_separation, next_subtree

IN_SPACE, IN_TIME, BY_NEARNESS = range(3)
_LARGEST = 1.7e308  # a finite stand-in for infinity
_SUBSAMPLE = 4000  # mgwrsar's
_SUBSAMPLE_SEED = 123  # mgwrsar's, so that both pick the same rows


@inlined
def _distance(metric: int, shape: Shape, space: Lanes, time: Lanes) -> Lanes:
    """Return the squared distance under that metric, from the squares in space and in time."""
    if metric == BY_NEARNESS:
        return nearness(shape, space, time)
    return time if metric == IN_TIME else joint_square(shape, space, time, shape.cosine)


@helper
def _runs_within(
    radius: float, metric: int, span: Floats, boxes: Floats, shape: Shape, runs: Ints
) -> tuple[int, float]:
    """List the runs of observations within `radius`.

    Return their number, and the distance of the nearest that is left out.
    """
    found = 0
    beyond = math.inf
    node = 1
    while node:
        space, time = least_separation(span, boxes[node], shape)
        least = _distance(metric, shape, space, time) if space < math.inf else math.inf
        if metric == IN_SPACE and space < math.inf:
            least = least_joint_square(shape, space, time)
        if least > radius:
            beyond = min(beyond, least)
        elif node < len(boxes) // 2:
            node *= 2
            continue
        else:
            found = add_leaf(boxes, node, runs, found)
        node = next_subtree(node)
    return found, beyond


@helper
def _measure(fields: Floats, near: Floats, shape: Shape, metric: int, out: Floats) -> None:
    """Write the distances to the first points of `near`, and infinity in the padding of `out`."""
    target = point_of(fields)
    horizon = fields[HORIZON]
    if metric == IN_SPACE and shape.tau == 0.0 and horizon == math.inf:
        for j in range(0, len(out), LANES):
            distances = measure_space(target, near, j, shape.sphere)
            store(out, j, hide(target, near, j, shape, math.inf, distances))
    else:
        for j in range(0, len(out), LANES):
            space = measure_space(target, near, j, shape.sphere)
            time = measure_time(target, near, j, shape.cycle)
            distances = _distance(metric, shape, space, time)
            if horizon < math.inf:
                distances = where(nearness(shape, space, time) > horizon, math.inf, distances)
            store(out, j, hide(target, near, j, shape, math.inf, distances))
    store(out, len(out), in_every_lane(math.inf))


@inlined
def _split(distances: Floats, pivot: float) -> tuple[int, float, float]:
    """Return how many distances are at most `pivot`, the largest of those, and the smallest of the rest."""
    count = 0
    below = in_every_lane(0.0)
    above = in_every_lane(math.inf)
    for j in range(0, len(distances), LANES):
        values = load(distances, j)
        is_beyond = values > pivot
        count += LANES - how_many(is_beyond)
        below = max(where(is_beyond, 0.0, values), below)
        above = min(where(is_beyond, values, math.inf), above)
    largest = 0.0
    smallest = math.inf
    for k in range(LANES):
        largest = max(largest, lane(below, k))
        smallest = min(smallest, lane(above, k))
    return count, largest, smallest


@helper
def _select(distances: Floats, rank: int, limit: float, guess: float) -> float:
    """Return the distance of that rank, or infinity if it is beyond `limit`.

    It counts the distances under a pivot, which starts at the `guess`, and narrows the interval that holds
    the answer. Unlike sorting, counting works on whole vectors.
    """
    low = 0.0
    high = limit
    under = 0
    through = -1
    pivot = limit
    step = 0
    while True:
        count, below, above = _split(distances, pivot)
        if count >= rank:
            high = below
            through = count
        elif through < 0:
            return math.inf
        else:
            low = above
            under = count
        if through == rank or low >= high:
            return high
        if under == rank - 1:
            return low
        step += 1
        share = 0.5 if step % 4 == 0 else (rank - under - 0.5) / (through - under)
        pivot = guess if step == 1 else low + share * (high - low)
        if not low <= pivot < high:
            pivot = low


@compiled
def rank_distances(
    targets: Floats, points: Floats, boxes: Floats, shape: Shape, metric: int, rank: int, out: Floats
) -> None:
    """Write each target's squared distance to its observation of that rank, or infinity if it sees fewer.

    Each group of targets looks within a radius, which starts from that of the group before and doubles until
    it is enough.
    """
    runs = np.empty((len(boxes), 2), np.int64)
    span = np.empty((2, FIELDS))
    room = padded_zeros(DIMENSIONS + 1, RUN)  # the points in reach, and then a target's distances to them
    radius = guess = 0.0
    for first in range(0, len(targets), GROUP):
        last = min(first + GROUP, len(targets))
        enclose(targets[first:last], span)
        for i in range(first, last):
            out[i] = math.inf
        unsettled = True
        farthest = 0.0
        while unsettled:
            found, beyond = _runs_within(radius, metric, span, boxes, shape, runs)
            size = 0
            for start, stop in runs[:found]:
                size += stop - start
            if size + LANES > room.shape[1]:
                room = padded_zeros(len(room), 2 * size + LANES)
            at = 0
            for start, stop in runs[:found]:
                copy_run(points, start, stop, room, at)
                at += stop - start
            distances = room[DIMENSIONS][:size]
            limit = min(max(radius, beyond * (1 - 1e-9)), _LARGEST)
            unsettled = False
            for i in range(first, last):
                if out[i] < math.inf:
                    continue
                _measure(targets[i], room, shape, metric, distances)
                out[i] = _select(distances, rank, limit, guess)
                if out[i] < math.inf:
                    guess = out[i]
                    farthest = max(farthest, out[i])
                elif beyond < math.inf:
                    unsettled = True
            radius = max(2.0 * radius, beyond) if unsettled else 1.1 * farthest


def nearness_scales(points: Floats, kernel: Kernel) -> tuple[float, float]:
    """Return the factors on squared distances and squared gaps by which mgwrsar ranks neighbours in space and
    time.

    They are one over the variance of the distances between all pairs, and one over that of the gaps.
    """
    if not (kernel.space and kernel.timed):
        return (1.0, 0.0) if kernel.space else (0.0, 1.0)
    if points.shape[1] > _SUBSAMPLE:
        points = points[:, RandomStream(_SUBSAMPLE_SEED).sample(points.shape[1], _SUBSAMPLE)]
    size = points.shape[1]
    moments = np.zeros((2, 2))
    for row in range(1, size):
        both = np.array(separations(points[:, :row], points[:, row, None], kernel))
        moments += (both.sum(axis=1), (both**2).sum(axis=1))
    count = math.comb(size, 2)
    variances = (moments[1] - moments[0] ** 2 / count) / max(count - 1, 1)
    space, time = (1 / float(variance) if variance > 0 else 0.0 for variance in variances)
    return space, time
