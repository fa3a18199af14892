"""Points in space and time, and their sorting into tiles.

A tile is a small group of nearby points with a bounding box. If the kernel is negligible over a whole box,
the loops skip all its points at once.
"""

import math
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.weights.kernel import Kernel
from mgwrsar_py.errors import MgwrsarError

EARTH_RADIUS = 6371.0  # km, the mean radius
# A point's coordinates. CLOCK is the time within its cycle, or just the time.
# TIME and SITE say who may see it.
X, Y, Z, TIME, CLOCK, SITE = range(6)
DIMENSIONS = 6
LEAF = 32  # points in a tile: few enough for a tight box, and enough for vector loops
BAND = 8  # targets whose sums are taken together, and which so pass over the same faint observations


def embed(places: Floats, kernel: Kernel) -> Floats:
    """Return places of (x, y, time) as the 6 × n array of points that the compiled loops read.

    Longitudes and latitudes become three coordinates in km. The axes that the kernel ignores are 0.
    """
    points = np.zeros((DIMENSIONS, len(places)))
    if kernel.space and kernel.greatcircle:
        longitude, latitude = np.radians(places[:, :2].T)
        points[X] = EARTH_RADIUS * np.cos(latitude) * np.cos(longitude)
        points[Y] = EARTH_RADIUS * np.cos(latitude) * np.sin(longitude)
        points[Z] = EARTH_RADIUS * np.sin(latitude)
    elif kernel.space:
        points[:Z] = places[:, :2].T
    if kernel.distance is not None:  # the plane has no use for Z
        points[Z] = kernel.distance.numbers(places)
    if kernel.timed:
        points[TIME] = places[:, 2]
        points[CLOCK] = places[:, 2] if math.isinf(kernel.cycle) else places[:, 2] % kernel.cycle
    return points


def separations(left: Floats, right: Floats, kernel: Kernel) -> tuple[Floats, Floats]:
    """Return the distances and the gaps in time between two arrays of embedded points, column by column."""
    if kernel.distance is not None:
        raise MgwrsarError(
            "This needs straight-line distances, so it cannot go with your own control['distance']."
        )
    offsets = left - right
    distances = np.sqrt((offsets[:TIME] ** 2).sum(axis=0))
    gaps = np.abs(offsets[CLOCK])
    if kernel.greatcircle:
        distances = 2 * EARTH_RADIUS * np.arcsin(np.minimum(distances / (2 * EARTH_RADIUS), 1.0))
    return distances, np.minimum(gaps, kernel.cycle - gaps)


def _leaf_count(size: int) -> int:
    """Return the number of tiles for that many points, rounded up to a power of 2."""
    return 1 << max(0, (size - 1) // LEAF).bit_length()


def tile_order(points: Floats, time_scale: float) -> Ints:
    """Return the order of a k-d tree over the points, in which a unit of time counts as `time_scale`.

    Each node of the tree is halved along its widest axis. So every aligned run of 8·2ᵏ points is compact.
    """
    size = points.shape[1]
    axes = [points[CLOCK]] if math.isinf(time_scale) else [*points[:TIME], points[CLOCK] * time_scale]
    axes = [axis for axis in axes if size and axis.min() < axis.max()]
    if size <= LEAF or not axes:
        return np.arange(size)
    # The padding that fills the tree stays at its end.
    padded = np.full((len(axes), _leaf_count(size) * LEAF), np.nan)
    padded[:, :size] = axes
    order = np.arange(padded.shape[1])
    width = len(order)
    while width > BAND:
        used = -(-size // width) * width
        nodes = padded[:, :used].reshape(len(axes), -1, width)
        widest = (np.fmax.reduce(nodes, axis=2) - np.fmin.reduce(nodes, axis=2)).argmax(axis=0)
        keys = nodes[widest, np.arange(len(widest))]
        moves = np.arange(used).reshape(-1, width)
        moves[:-1] = moves[:-1, :1] + np.argpartition(keys[:-1], width // 2, axis=1)
        if (last := size - (used - width)) > width // 2:
            moves[-1, :last] = used - width + np.argpartition(keys[-1, :last], width // 2)
        order = order[moves.ravel()]
        padded = padded.take(moves.ravel(), axis=1)
        width //= 2
    return order[:size]


def bounding_boxes(points: Floats) -> Floats:
    """Return the bounding boxes of the tiles and of their unions, as a binary heap.

    Node k is the union of nodes 2k and 2k + 1. Its row holds 6 minima, 6 maxima and its number of points.
    """
    size = points.shape[1]
    leaves = _leaf_count(size)
    boxes = np.zeros((2 * leaves, 2 * DIMENSIONS + 1))
    low, high, count = boxes[:, :DIMENSIONS], boxes[:, DIMENSIONS:-1], boxes[:, -1]
    low[:] = np.inf
    high[:] = -np.inf
    starts = np.arange(0, size, LEAF)
    filled = slice(leaves, leaves + len(starts))
    low[filled] = np.minimum.reduceat(points, starts, axis=1).T
    high[filled] = np.maximum.reduceat(points, starts, axis=1).T
    count[filled] = np.minimum(LEAF, size - starts)
    while leaves > 1:
        parents = slice(leaves // 2, leaves)
        left, right = slice(leaves, 2 * leaves, 2), slice(leaves + 1, 2 * leaves, 2)
        low[parents] = np.minimum(low[left], low[right])
        high[parents] = np.maximum(high[left], high[right])
        count[parents] = count[left] + count[right]
        leaves //= 2
    return boxes


@dataclass(frozen=True)
class Tiling:
    """Observations in tile order. `order` maps into the caller's rows, and `position` back."""

    order: Ints
    position: Ints
    points: Floats
    boxes: Floats


def tile(points: Floats, time_scale: float) -> Tiling:
    """Sort `points` into tiles and bound them."""
    order = tile_order(points, time_scale)
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    ordered = points.take(order, axis=1)
    return Tiling(order, position, ordered, bounding_boxes(ordered))
