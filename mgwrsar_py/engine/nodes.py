"""Chebyshev nodes that stand in for observations under a Gaussian that is wide for their extent."""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev

from mgwrsar_py.arrays import Floats, Ints, row_products
from mgwrsar_py.compiling import compiled
from mgwrsar_py.engine.gauss_transform import PAIR_ERROR
from mgwrsar_py.engine.table import WeightTable
from mgwrsar_py.weights.pairs import SPACE_RATE
from mgwrsar_py.weights.points import EARTH_RADIUS, TIME, X, Y

TOO_MANY = 10**6  # a count of nodes that rules interpolation out
_WIDEST = 24.0  # half an interval, in bandwidths
_STEPS_PER_DOUBLING = 8  # widths are rounded up to these steps, so that their counts can be cached
# Within 60° of their centre, no node is near a target's antipode, where distance has a kink.
_LEAST_COSINE = 0.5


@functools.cache
def _count_at(step: int) -> int:
    half_width = 2.0 ** (step / _STEPS_PER_DOUBLING)
    points = chebyshev.chebpts1(256)
    values = np.exp(-0.5 * (half_width * points[:, None] - np.linspace(0, half_width + 7, 97)) ** 2)
    series = np.abs(chebyshev.chebvander(points, 255).T @ values) / 128
    tails = series[::-1].cumsum(axis=0)[::-1].max(axis=1)
    return int(np.argmax(2 * tails < PAIR_ERROR / 6))


def node_count(half_width: float) -> int:
    """How many nodes interpolate a unit Gaussian, wherever its centre, over twice that length."""
    if half_width < 1e-13:
        return 1
    if half_width > _WIDEST:
        return TOO_MANY
    return _count_at(math.ceil(_STEPS_PER_DOUBLING * math.log2(half_width)))


def nodes_between(low: Floats | float, high: Floats | float, count: int) -> Floats:
    """The nodes of each interval, along a last axis."""
    return np.asarray(low)[..., None] + np.multiply.outer(high - low, (chebyshev.chebpts1(count) + 1) / 2)


@functools.cache
def _to_nodes(count: int) -> Floats:
    return np.asarray(np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)), float)


@compiled
def _polynomials(inside: Floats, out: Floats) -> None:
    """Write Chebyshev's polynomials, one to a row."""
    out[0] = 1.0
    for k in range(1, len(out)):
        for j in range(len(inside)):
            out[k, j] = inside[j] if k == 1 else 2 * inside[j] * out[k - 1, j] - out[k - 2, j]


@compiled
def _paired_products(across: Floats, along: Floats, pairs: Ints, out: Floats) -> None:
    for k in range(len(out)):
        left = across[pairs[0, k]]
        right = along[pairs[1, k]]
        row = out[k]
        for j in range(len(row)):
            row[j] = left[j] * right[j]


def shares(values: Floats, low: float, high: float, count: int) -> Floats:
    """Values × nodes: the Lagrange polynomials of that interval."""
    inside = 2 * (values - low) / (high - low) - 1 if high > low else np.zeros(len(values))
    polynomials = np.empty((count, len(values)))
    _polynomials(inside, polynomials)
    return np.asarray(polynomials.T @ _to_nodes(count))


class _Line:
    """One planar axis. Its nodes are combined by an SVD, so that few combinations carry the kernel."""

    def __init__(self, sources: Floats, targets: Floats, rates: Floats) -> None:
        self._sources = sources
        self._targets = targets
        self._rates = rates
        low = float(sources.min())
        high = float(sources.max())
        sharpest = math.sqrt(rates.max())
        self.count = node_count(sharpest * (high - low) / 2)
        self._interval = (low, high, self.count)
        self._turn = np.eye(1)
        self.sizes = np.ones(1)
        if 1 < self.count < TOO_MANY:
            bluntest = max(math.sqrt(rates.min()), min(sharpest, 0.1 / (high - low)))
            steps = np.geomspace(bluntest, sharpest, 1 + math.ceil(8 * math.log(sharpest / bluntest)))
            trials = np.vstack([self._trial(step) for step in (*steps, math.sqrt(rates.min()) + 1e-100)])
            self._turn = np.linalg.svd(trials, full_matrices=False)[2]
            spread = shares(np.linspace(low, high, 8 * self.count), *self._interval)
            self.sizes = np.abs(trials @ self._turn.T).max(axis=0) * np.abs(spread @ self._turn.T).max(axis=0)

    def _trial(self, sharpness: float) -> Floats:
        """The nodes' weights at targets of that 1/h, wherever those could be and still see any."""
        low, high, count = self._interval
        ends = np.clip([self._targets.min(), self._targets.max()], low - 8 / sharpness, high + 8 / sharpness)
        gaps = np.linspace(ends[0], ends[1], 4 * count + 32)[:, None] - nodes_between(*self._interval)
        return np.asarray(np.exp(-0.5 * (sharpness * gaps) ** 2))

    def at_sources(self, rows: Ints) -> Floats:
        return self._turn @ shares(self._sources[rows], *self._interval).T

    def at_targets(self, rows: Ints) -> Floats:
        gaps = nodes_between(*self._interval)[:, None] - self._targets[rows]
        return np.asarray(self._turn @ np.exp(-0.5 * self._rates[rows] * gaps**2))


class PlaneNodes:
    """The spatial weights as `at_targets` · `at_sources`ᵀ, through `count` products of x and y.

    Targets weigh the nodes by the kernel itself, so each may have its own bandwidth.
    """

    def __init__(self, weights: WeightTable) -> None:
        points = weights.tiling.points
        table = weights.table
        self._lines = [_Line(points[axis], table[:, axis], table[:, SPACE_RATE]) for axis in (X, Y)]
        sizes = np.outer(*(line.sizes for line in self._lines))
        order = np.argsort(sizes, axis=None)
        kept = np.sort(order[sizes.ravel()[order].cumsum() > PAIR_ERROR / 2]) if sizes.size > 1 else order
        self._kept = np.ascontiguousarray(np.unravel_index(np.union1d(kept, 0), sizes.shape))
        self.count = TOO_MANY if any(line.count == TOO_MANY for line in self._lines) else len(self._kept[0])

    def _products(self, across: Floats, along: Floats) -> Floats:
        out = np.empty((self._kept.shape[1], across.shape[1]))
        _paired_products(across, along, self._kept, out)
        return out.T

    def at_sources(self, rows: Ints) -> Floats:
        """Observations × `count`."""
        return self._products(*(line.at_sources(rows) for line in self._lines))

    def at_targets(self, rows: Ints) -> Floats:
        """Targets × `count`."""
        return self._products(*(line.at_targets(rows) for line in self._lines))


class SphereNodes:
    """The same on the sphere, through a grid of longitudes and latitudes whose equator crosses the data."""

    def __init__(self, weights: WeightTable) -> None:
        self._targets = weights.table[:, :TIME]
        self._rates = weights.table[:, SPACE_RATE]
        points = weights.tiling.points[:TIME]
        frame = np.linalg.qr(np.column_stack([points.mean(axis=1), np.eye(3)]))[0].T
        self._frame = frame if frame[0] @ points[:, 0] >= 0 else -frame
        ahead, east, north = self._frame @ points
        self._angles = np.arctan2([east, north], [ahead, np.hypot(ahead, east)])
        # The curvature asks for nodes too, as a bandwidth of half the radius would.
        sharpest = math.hypot(EARTH_RADIUS * math.sqrt(self._rates.max()), 2)
        self._axes = [
            (float(axis.min()), float(axis.max()), node_count(sharpest * np.ptp(axis) / 2))
            for axis in self._angles
        ]
        is_near = min(ahead.min(), (self._targets @ self._frame[0]).min()) > _LEAST_COSINE * EARTH_RADIUS
        self.count = math.prod(count for *_, count in self._axes) if is_near else TOO_MANY

    @functools.cached_property
    def _nodes(self) -> Floats:
        east, north = np.meshgrid(*(nodes_between(*axis) for axis in self._axes), indexing="ij")
        turned = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
        return np.asarray(EARTH_RADIUS * turned.reshape(3, -1).T @ self._frame)

    def at_sources(self, rows: Ints) -> Floats:
        """Each observation's share in each node."""
        return row_products(
            *(shares(own[rows], *axis) for own, axis in zip(self._angles, self._axes, strict=True))
        )

    def at_targets(self, rows: Ints) -> Floats:
        """Each target's weight on each node."""
        from scipy.spatial.distance import cdist

        half_angles = np.arcsin(cdist(self._targets[rows], self._nodes) / (2 * EARTH_RADIUS))
        return np.asarray(np.exp(-2 * EARTH_RADIUS**2 * self._rates[rows, None] * half_angles**2))


def space_nodes(weights: WeightTable) -> PlaneNodes | SphereNodes:
    """Those that suit the weights."""
    curved = weights.shape.sphere and weights.table[:, SPACE_RATE].any()
    return SphereNodes(weights) if curved else PlaneNodes(weights)
