"""The distance from each target to its r-th nearest visible observation."""

import math

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.compiling import compiled, helper
from mgwrsar_py.weights.pairs import (
    FIELDS,
    HORIZON,
    RUN,
    Shape,
    hide,
    measure_space,
    measure_time,
    nearness,
)
from mgwrsar_py.weights.reach import GROUP, add_leaf, enclose, least_separation, next_subtree

IN_SPACE, IN_TIME, BY_NEARNESS = range(3)
_LARGEST = 1.7e308  # a finite stand-in for infinity


@helper
def _distance(metric: int, shape: Shape, space: float, time: float) -> float:
    if metric == BY_NEARNESS:
        return nearness(shape, space, time)
    return time if metric == IN_TIME else space + shape.tau * time


@helper
def _runs_within(
    radius: float, metric: int, span: Floats, boxes: Floats, shape: Shape, runs: Ints
) -> tuple[int, float]:
    """List the runs within `radius`. Returns how many, and the distance of the nearest left out."""
    found = 0
    beyond = math.inf
    node = 1
    while node:
        space, time = least_separation(span, boxes[node], shape)
        least = _distance(metric, shape, space, time) if space < math.inf else math.inf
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
def _measure(
    target: Floats, points: Floats, start: int, shape: Shape, metric: int, scratch: Floats, out: Floats
) -> None:
    space = scratch[0][: len(out)]
    time = scratch[1][: len(out)]
    if metric == IN_SPACE and shape.tau == 0.0 and target[HORIZON] == math.inf:
        measure_space(target, points, start, shape.sphere, out)
    else:
        measure_space(target, points, start, shape.sphere, space)
        measure_time(target, points, start, shape.cycle, time)
        for j in range(len(out)):
            out[j] = _distance(metric, shape, space[j], time[j])
    if shape.past or shape.other_sites or target[HORIZON] < math.inf:
        hide(target, points, start, shape, space, time, math.inf, out)


@helper
def _split(bits: Ints, pivot: int) -> tuple[int, int, int]:
    """How many are at most `pivot`, the largest of them, and the smallest of the rest."""
    count = 0
    below = 0
    above = 2**63 - 1
    for j in range(len(bits)):
        inside = bits[j] <= pivot
        count += inside
        below = max(below, bits[j] if inside else 0)
        above = min(above, 2**63 - 1 if inside else bits[j])
    return count, below, above


@helper
def _select(bits: Ints, rank: int, limit: float, guess: float, pair: Floats, pair_bits: Ints) -> float:
    """The value of that rank, or infinity if it passes `limit`.

    Counting passes vectorise where partitioning does not. They run on the doubles' bit patterns,
    which sort alike; `pair` and `pair_bits` are two views of one buffer.
    """
    low = 0.0
    high = limit
    under = 0
    through = -1
    pivot = limit
    step = 0
    while True:
        pair[0] = pivot
        count, pair_bits[0], pair_bits[1] = _split(bits, pair_bits[0])
        if count >= rank:
            high = pair[0]
            through = count
        elif through < 0:
            return math.inf
        else:
            low = pair[1]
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
    targets: Floats,
    points: Floats,
    boxes: Floats,
    shape: Shape,
    metric: int,
    rank: int,
    distances: Floats,
    bits: Ints,
    out: Floats,
) -> None:
    """Fill `out` with squared distances; infinite where fewer than `rank` are visible.

    `distances` is working space for n + 2 values, and `bits` its integer view.
    """
    runs = np.empty((len(boxes), 2), np.int64)
    span = np.empty((2, FIELDS))
    scratch = np.empty((2, RUN))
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
            limit = min(max(radius, beyond * (1 - 1e-9)), _LARGEST)
            unsettled = False
            for i in range(first, last):
                if out[i] < math.inf:
                    continue
                size = 2
                for run in range(found):
                    start, stop = runs[run, 0], size + runs[run, 1] - runs[run, 0]
                    _measure(targets[i], points, start, shape, metric, scratch, distances[size:stop])
                    size = stop
                out[i] = _select(bits[2:size], rank, limit, guess, distances, bits)
                if out[i] < math.inf:
                    guess = out[i]
                    farthest = max(farthest, out[i])
                elif beyond < math.inf:
                    unsettled = True
            radius = max(2.0 * radius, beyond) if unsettled else 1.1 * farthest
