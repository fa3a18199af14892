"""Find the tiles of observations that can matter to a group of nearby targets.

The tiles' bounding boxes form a binary tree. A whole subtree is skipped if even its nearest corner would get
a negligible weight, and the most that it could have weighed is added to a bound.
"""

import math

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.simd.compiling import helper
from mgwrsar_py.engine.weights.pairs import (
    FIELDS,
    FLOOR,
    HORIZON,
    PRODUCT,
    RUN,
    SPACE_ALONE,
    SPACE_RATE,
    TIME_ALONE,
    TIME_RATE,
    WHOLE,
    Shape,
    kept_of_mix,
    least_joint_square,
    nearness,
)
from mgwrsar_py.engine.weights.points import CLOCK, DIMENSIONS, LEAF, TIME
from mgwrsar_py.engine.weights.profiles import profile_ceiling

GROUP = LEAF
LOW = 0
HIGH = 1


@helper
def enclose(targets: Floats, span: Floats) -> None:
    """Write each field's smallest and largest value over the group into `span`."""
    for field in range(FIELDS):
        low = high = targets[0, field]
        for i in range(1, len(targets)):
            low, high = min(low, targets[i, field]), max(high, targets[i, field])
        span[LOW, field] = low
        span[HIGH, field] = high


@helper
def least_separation(span: Floats, box: Floats, shape: Shape) -> tuple[float, float]:
    """Return lower bounds on the squared distance and gap between a group and a box.

    The first is infinite if the box is hidden.
    """
    if box[-1] == 0.0 or (shape.past and box[TIME] > span[HIGH, TIME]):
        return math.inf, 0.0
    space = 0.0
    for axis in range(TIME):
        apart = max(max(box[axis] - span[HIGH, axis], span[LOW, axis] - box[DIMENSIONS + axis]), 0.0)
        space += apart * apart
    first, last = box[CLOCK], box[DIMENSIONS + CLOCK]
    direct = max(first - span[HIGH, CLOCK], span[LOW, CLOCK] - last)
    around = shape.cycle - max(last - span[LOW, CLOCK], span[HIGH, CLOCK] - first)
    gap = max(min(direct, around), 0.0)
    if span[HIGH, HORIZON] < math.inf and nearness(shape, space, gap * gap) > span[HIGH, HORIZON]:
        return math.inf, 0.0
    return space, gap * gap


@helper
def next_subtree(node: int) -> int:
    """Return the node of the heap that follows the whole subtree of `node`, or 0 at the end."""
    while node & 1:
        node >>= 1
    return node + 1 if node else 0


@helper
def add_leaf(boxes: Floats, node: int, runs: Ints, found: int) -> int:
    """Append a leaf to the (start, stop) runs. Runs are aligned, so sums keep one fixed order."""
    start = (node - len(boxes) // 2) * LEAF
    if found == 0 or runs[found - 1, 1] != start or start % RUN == 0:
        runs[found, 0] = start
        found += 1
    runs[found - 1, 1] = start + int(boxes[node, -1])
    return found


@helper
def find_runs(targets: Floats, boxes: Floats, shape: Shape, span: Floats, runs: Ints) -> tuple[int, float]:
    """List the runs of observations in reach of the targets.

    Return their number, and a bound on the weight that was skipped.
    """
    enclose(targets, span)
    found = 0
    skipped = 0.0
    node = 1
    while node:
        space, time = least_separation(span, boxes[node], shape)
        most = 0.0
        if space < math.inf:
            square = least_joint_square(shape, space, time) * span[LOW, SPACE_RATE]
            in_space = profile_ceiling(shape.space_profile, square)
            in_time = profile_ceiling(shape.time_profile, time * span[LOW, TIME_RATE])
            product = span[HIGH, PRODUCT] * in_space * in_time
            lone = (span[HIGH, SPACE_ALONE] * in_space, span[HIGH, TIME_ALONE] * in_time)
            most, square = kept_of_mix(shape, product, *lone)
            if shape.power == 2.0:
                most = square
            elif shape.power != 1.0:
                most = math.pow(most, shape.power)
            elif shape.kept != WHOLE:  # a part can be fainter than its square
                most = max(most, square)
            most *= boxes[node, -1]
        if most <= span[LOW, FLOOR] * LEAF:
            skipped += most
        elif node < len(boxes) // 2:
            node *= 2
            continue
        else:
            found = add_leaf(boxes, node, runs, found)
        node = next_subtree(node)
    return found, skipped
