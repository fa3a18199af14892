"""Chebyshev nodes that stand in for the observations, under a Gaussian that is wide for their extent.

Such a Gaussian is close to a polynomial of low degree over the data. So each observation can be shared among
a few nodes by interpolation, and a target then needs only its weights on those nodes.
"""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.engine.simd.lanes import padded
from mgwrsar_py.engine.tiles.table import WeightTable
from mgwrsar_py.engine.transforms.expansions import chebyshev_polynomials, gaussians_at
from mgwrsar_py.engine.weights.pairs import SPACE_RATE
from mgwrsar_py.engine.weights.points import EARTH_RADIUS, TIME, X, Y

Factors = tuple[Floats, Floats, Ints]
TOO_MANY = 10**6  # a count of nodes that rules interpolation out
_WIDEST = 24.0  # half an interval, in bandwidths
_STEPS_PER_DOUBLING = 8  # widths are rounded up to these steps, so that their counts can be cached
# Within 60° of their centre, no node is near a target's antipode, where distance has a kink.
_LEAST_COSINE = 0.5


@functools.cache
def _series_at(step: int) -> Floats:
    """Return the sizes of a Gaussian's Chebyshev coefficients, by degree and by its centre, on an interval of
    that step's width.
    """
    from scipy.fft import dct  # a matrix of polynomials has rounding that would outweigh the tail

    half_width = 2.0 ** (step / _STEPS_PER_DOUBLING)
    points = chebyshev.chebpts1(256)
    values = np.exp(-0.5 * (half_width * points[:, None] - np.linspace(0, half_width + 7, 97)) ** 2)
    return np.asarray(np.abs(dct(values, axis=0)) / 256)


@functools.cache
def _errors_at(step: int) -> Floats:
    """Return, for each number of nodes, a bound on the error of interpolating a Gaussian on that step's
    interval.
    """
    return np.asarray(2 * _series_at(step)[::-1].cumsum(axis=0)[::-1].max(axis=1))


def _step(half_width: float) -> int:
    return math.ceil(_STEPS_PER_DOUBLING * math.log2(half_width))


def degree_sizes(half_width: float, count: int) -> Floats:
    """Return a bound on the Chebyshev coefficient of each degree below `count`.

    The bounds hold for any Gaussian of unit bandwidth or wider, wherever it is centred, on an interval of
    that half width. They never rise with the degree, so a series can be cut where they become small.
    """
    if count == 1:
        return np.ones(1)
    # Under a half width of 1, only the constant term grows as the Gaussian widens.
    last = _step(half_width)
    sizes = np.max([_series_at(step)[:count].max(axis=1) for step in range(min(last, 0), last + 1)], axis=0)
    sizes[0] = 1
    return np.asarray(np.maximum.accumulate(sizes[::-1])[::-1])


def node_count(half_width: float, error: float) -> int:
    """Return how many nodes interpolate a unit Gaussian, wherever its centre, on an interval of that half
    width.

    They take a sixth of the `error`, which leaves room for the other axes.
    """
    if half_width < 1e-13:
        return 1
    if half_width > _WIDEST:
        return TOO_MANY
    within = _errors_at(_step(half_width)) < error / 6
    return int(np.argmax(within)) if within.any() else TOO_MANY


def nodes_between(low: Floats | float, high: Floats | float, count: int) -> Floats:
    """Return the Chebyshev nodes of each interval, along a last axis."""
    return np.asarray(low)[..., None] + np.multiply.outer(high - low, (chebyshev.chebpts1(count) + 1) / 2)


@functools.cache
def to_series(count: int) -> Floats:
    """Return the matrix that takes values at the nodes to Chebyshev coefficients."""
    return np.asarray(np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)), float)


def polynomials(values: Floats, low: float, high: float, count: int) -> Floats:
    """Return the Chebyshev polynomials of that interval at the values, as degrees × values."""
    inside = 2 * (values - low) / (high - low) - 1 if high > low else np.zeros(len(values))
    return chebyshev_polynomials(inside, count)


def shares(values: Floats, low: float, high: float, count: int) -> Floats:
    """Return each value's share in each node, which is the node's Lagrange polynomial, as nodes × values."""
    return np.asarray(to_series(count).T @ polynomials(values, low, high, count))


class _Line:
    """One planar axis. Its nodes are combined by an SVD, so that few combinations carry the kernel."""

    def __init__(self, sources: Floats, targets: Floats, rates: Floats, error: float) -> None:
        self._sources = sources
        self._targets = targets
        self._rates = rates
        low = float(sources.min())
        high = float(sources.max())
        sharpest = math.sqrt(rates.max())
        self.count = node_count(sharpest * (high - low) / 2, error)
        self._interval = (low, high, self.count)
        self._turn = np.eye(1)
        self.sizes = np.ones(1)
        if 1 < self.count < TOO_MANY:
            bluntest = max(math.sqrt(rates.min()), min(sharpest, 0.1 / (high - low)))
            steps = np.geomspace(bluntest, sharpest, 1 + math.ceil(8 * math.log(sharpest / bluntest)))
            trials = np.vstack([self._trial(step) for step in (*steps, math.sqrt(rates.min()) + 1e-100)])
            self._turn = np.linalg.svd(trials, full_matrices=False)[2]
            spread = shares(np.linspace(low, high, 8 * self.count), *self._interval)
            self.sizes = np.abs(trials @ self._turn.T).max(axis=0) * np.abs(self._turn @ spread).max(axis=1)

    def _trial(self, sharpness: float) -> Floats:
        """Return the weights on the nodes from targets with that 1/h, at all places from which they could see
        any.
        """
        low, high, count = self._interval
        ends = np.clip([self._targets.min(), self._targets.max()], low - 8 / sharpness, high + 8 / sharpness)
        gaps = np.linspace(ends[0], ends[1], 4 * count + 32)[:, None] - nodes_between(*self._interval)
        return np.asarray(np.exp(-0.5 * (sharpness * gaps) ** 2))

    @cached_property
    def _from_series(self) -> Floats:
        return self._turn @ to_series(self.count).T

    @cached_property
    def _nodes(self) -> Floats:
        return nodes_between(*self._interval)

    def at_sources(self, rows: Ints, count: int) -> Floats:
        """Return the first `count` combinations of the nodes, at those observations."""
        return np.asarray(self._from_series[:count] @ polynomials(self._sources[rows], *self._interval))

    def at_targets(self, rows: Ints, count: int) -> Floats:
        """Return the weights that those targets give to the first `count` combinations."""
        weights = gaussians_at(self._nodes, padded(np.array([self._targets[rows], self._rates[rows]])))
        return np.asarray(self._turn[:count] @ weights[:, : len(rows)])


class PlaneNodes:
    """The spatial weights as a sum over products of a function of x and one of y.

    No product adds more to a weight than its entry in `sizes`, which is None if there would be too many.
    Targets weigh the nodes by the kernel itself, so each may have its own bandwidth.
    """

    def __init__(self, weights: WeightTable, error: float) -> None:
        points = weights.tiling.points
        table = weights.table
        self._lines = [_Line(points[axis], table[:, axis], table[:, SPACE_RATE], error) for axis in (X, Y)]
        is_possible = all(line.count < TOO_MANY for line in self._lines)
        self.sizes = np.outer(*(line.sizes for line in self._lines)) if is_possible else None

    def at_sources(self, rows: Ints, pairs: Ints) -> Factors:
        """Return the functions of x and of y at those observations, and the `pairs` of them that are
        multiplied.
        """
        across, along = (
            line.at_sources(rows, last + 1) for line, last in zip(self._lines, pairs.max(axis=0), strict=True)
        )
        return across, along, pairs

    def at_targets(self, rows: Ints, pairs: Ints) -> Factors:
        """Return the factors that take the nodes' values to the given targets."""
        across, along = (
            line.at_targets(rows, last + 1) for line, last in zip(self._lines, pairs.max(axis=0), strict=True)
        )
        return across, along, pairs


class SphereNodes:
    """Nodes on the sphere: a grid of longitudes and latitudes whose equator crosses the data."""

    def __init__(self, weights: WeightTable, error: float) -> None:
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
            (float(axis.min()), float(axis.max()), node_count(sharpest * np.ptp(axis) / 2, error))
            for axis in self._angles
        ]
        is_near = min(ahead.min(), (self._targets @ self._frame[0]).min()) > _LEAST_COSINE * EARTH_RADIUS
        counts = [count for *_, count in self._axes]
        self.sizes = np.ones(counts) if is_near and max(counts) < TOO_MANY else None

    @cached_property
    def _nodes(self) -> Floats:
        east, north = np.meshgrid(*(nodes_between(*axis) for axis in self._axes), indexing="ij")
        turned = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
        return np.asarray(EARTH_RADIUS * turned.reshape(3, -1).T @ self._frame)

    def at_sources(self, rows: Ints, pairs: Ints) -> Factors:
        """Return the weights with which each of those observations is spread over the nodes.

        The weight of a node is that of its longitude times that of its latitude. So the two factors are
        returned apart, with the `pairs` of them that are in use.
        """
        across, along = (shares(own[rows], *axis) for own, axis in zip(self._angles, self._axes, strict=True))
        return across, along, pairs

    def at_targets(self, rows: Ints, pairs: Ints) -> Factors:
        """Return each target's weight on each node.

        On the sphere it is not a product, so its second factor is 1.
        """
        from scipy.spatial.distance import cdist

        nodes = self._nodes[pairs[:, 0] * self._axes[1][2] + pairs[:, 1]]
        half_angles = np.arcsin(cdist(nodes, self._targets[rows]) / (2 * EARTH_RADIUS))
        weights = np.exp(-2 * EARTH_RADIUS**2 * self._rates[rows] * half_angles**2)
        return weights, np.ones((1, len(rows))), np.outer(np.arange(len(pairs)), [1, 0])


def space_nodes(weights: WeightTable, error: float) -> PlaneNodes | SphereNodes:
    """Return nodes on the sphere or in the plane, whichever the weights' distance needs."""
    curved = weights.shape.sphere and weights.table[:, SPACE_RATE].any()
    return SphereNodes(weights, error) if curved else PlaneNodes(weights, error)
