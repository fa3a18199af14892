"""A deterministic minimiser for a few settings, such as two bandwidths.

A coarse scan finds the basins of the criterion. From the deepest, Newton's method walks downhill. It has no
derivatives, so it fits a quadratic through a *stencil*: the current point and a few points around it. A
*point* holds a coordinate for each setting, as `dimensions.py` defines them.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.search.dimensions import Dimension

Settings = dict[str, float]
Point = tuple[float, ...]
_GOLDEN = (math.sqrt(5) - 1) / 2
_MOST_GOLDEN_STEPS = 40  # they narrow a range to 4e-9 of itself
_GOLDEN_TOLERANCE = 1e-3  # relative width at which a golden section ends
_TIE_DIGITS = 5  # minima whose merits agree to this many decimals keep the scan's order
_MOST_NEWTON_STEPS = 60  # enough to cross any range of bandwidths
_TRUST_RADIUS = 3  # a Newton step goes at most this many stencil widths
_LEAST_CURVATURE = 1e-7  # a flat direction must not divide by 0
# The next stencil is half as wide as the last move, within these factors of the last stencil.
_FASTEST_NARROWING = 4
_FASTEST_WIDENING = 2
_WIDEST_STENCIL = 1.0  # a factor of e: the criterion is no parabola over more
# Steps of the coordinate between neighbours on a rough axis. An integer moves by 1 at least.
_INTEGER_STRIDE = 1e-3
_REAL_STRIDE = 4e-3


def _trust_region_step(gradient: Floats, hessian: Floats, radii: Floats) -> Floats:
    """Return Newton's step −H⁻¹g, with each curvature raised until the step along it is within the radii."""
    curvatures, directions = np.linalg.eigh(hessian * np.outer(radii, radii))
    slopes = directions.T @ (gradient * radii)
    curvatures = np.maximum(np.maximum(curvatures, np.abs(slopes)), _LEAST_CURVATURE)
    return -radii * (directions @ (slopes / curvatures))


class Optimiser:
    """Minimises `merit`, which is on the scale of an AIC and infinite where nothing can be fitted.

    Coordinates are kept on a `lattice`, and a point must win by `margin`, so that rounding in the
    merit cannot steer the search.
    """

    def __init__(
        self,
        dimensions: Sequence[Dimension],
        merit: Callable[[Settings], float],
        lattice: float = 2.0**-16,
        margin: float = 1e-8,
    ) -> None:
        self.dimensions = dimensions
        self._merit = merit
        self._lattice = lattice
        self._margin = margin
        self._lengths = np.array([dimension.length for dimension in dimensions])
        self._seen: dict[Point, float] = {}
        self.best: Point = tuple(self._lengths)
        self.least = math.inf

    def settings(self, point: Point) -> Settings:
        """Return the settings at a point."""
        return {d.name: d.value(coordinate) for d, coordinate in zip(self.dimensions, point, strict=True)}

    def point(self, settings: Settings) -> Point:
        """Return the point that is nearest to some settings."""
        return self._snap([dimension.coordinate(settings[dimension.name]) for dimension in self.dimensions])

    def _snap(self, coordinates: Sequence[float] | Floats) -> Point:
        """Return the nearest point that is within the ranges and on the lattice."""
        out = []
        for dimension, length, wanted in zip(self.dimensions, self._lengths, coordinates, strict=True):
            inside = float(min(max(wanted, 0.0), length))
            if dimension.integer:
                inside = dimension.coordinate(dimension.value(inside))
            elif inside < length:
                inside = min(round(inside / self._lattice) * self._lattice, float(length))
            out.append(inside)
        return tuple(out)

    def evaluate(self, point: Point) -> float:
        """Return the merit at a point, and note it if it is the best so far.

        Each point is computed only once.
        """
        if point not in self._seen:
            merit = self._merit(self.settings(point))
            self._seen[point] = math.inf if math.isnan(merit) else merit
            if self._seen[point] < self.least - self._margin:
                self.best = point
                self.least = self._seen[point]
        return self._seen[point]

    def scan(
        self, counts: Sequence[int], hopeless: Callable[[Settings], bool] = lambda _: False
    ) -> list[Point]:
        """Score a grid from wide to narrow, and return its minima, deepest first."""
        axes = [
            np.linspace(length, 0, count if length else 1)
            for length, count in zip(self._lengths, counts, strict=True)
        ]
        merits = np.full([len(axis) for axis in axes], math.inf)
        points = {}
        for index in np.ndindex(merits.shape):
            points[index] = self._snap([axis[i] for axis, i in zip(axes, index, strict=True)])
            if not hopeless(self.settings(points[index])):
                merits[index] = self.evaluate(points[index])
        # A point is a minimum if none of its neighbours on the grid is lower by more than the margin.
        padded = np.pad(merits, 1, constant_values=math.inf)
        lowest = np.isfinite(merits)
        for shift in itertools.product(range(3), repeat=merits.ndim):
            window = tuple(slice(s, s + size) for s, size in zip(shift, merits.shape, strict=True))
            lowest &= merits <= padded[window] + self._margin
        minima = sorted(
            map(tuple, np.argwhere(lowest)), key=lambda index: round(merits[index] - self.least, _TIE_DIGITS)
        )
        return list(dict.fromkeys(points[index] for index in minima))

    def _shifted(self, point: Point, axis: int, step: float) -> Point:
        """Return the point moved along one axis. A setting that is an integer moves by at least 1."""
        dimension = self.dimensions[axis]
        moved = list(point)
        moved[axis] += step
        if dimension.integer and self._snap(moved) == point:
            moved[axis] = dimension.coordinate(dimension.value(point[axis]) + math.copysign(1, step))
        return self._snap(moved)

    def _stencil_ends(self, centre: Point, axis: int, step: float) -> list[Point]:
        """Return a point on each side of the centre or, if that is on a bound, two on the inner side."""
        ends = [self._shifted(centre, axis, sign * step) for sign in (-1, 1)]
        if centre not in ends:
            return ends
        inward = ends[1] if ends[0] == centre else ends[0]
        return [inward, self._shifted(inward, axis, inward[axis] - centre[axis])]

    def _is_held_by_bound(self, centre: Point, axis: int, slope: float) -> bool:
        """Say whether the way downhill along an axis leads out of its range."""
        return bool((slope > 0 and not centre[axis]) or (slope < 0 and centre[axis] >= self._lengths[axis]))

    def _newton(self, centre: Point, steps: Floats) -> list[Point]:
        """Return the points of a stencil around `centre`, and last the minimum of the quadratic
        through them.
        """
        size = len(centre)
        base = self.evaluate(centre)
        gradient = np.zeros(size)
        hessian = np.zeros((size, size))
        tried = []
        downhill = {}  # by axis: the move to the lower end, and the rise there
        for axis in range(size):
            ends = self._stencil_ends(centre, axis, steps[axis])
            tried += ends
            a, b = (end[axis] - centre[axis] for end in ends)
            rise_a, rise_b = (self.evaluate(end) - base for end in ends)
            if a and b and a != b and math.isfinite(rise_a + rise_b):
                hessian[axis, axis] = 2 * (rise_b / b - rise_a / a) / (b - a)
                gradient[axis] = rise_a / a - hessian[axis, axis] * a / 2
                downhill[axis] = (a, rise_a) if rise_a <= rise_b else (b, rise_b)
        free = [axis for axis in downhill if not self._is_held_by_bound(centre, axis, gradient[axis])]
        for j, k in itertools.combinations(free, 2):
            move_j, rise_j = downhill[j]
            move_k, rise_k = downhill[k]
            corner = list(centre)
            corner[j] += move_j
            corner[k] += move_k
            tried.append(self._snap(corner))
            interaction = self.evaluate(tried[-1]) - base - rise_j - rise_k
            if math.isfinite(interaction):
                hessian[j, k] = hessian[k, j] = interaction / (move_j * move_k)
        if free:
            move = np.zeros(size)
            move[free] = _trust_region_step(
                gradient[free], hessian[np.ix_(free, free)], _TRUST_RADIUS * steps[free]
            )
            tried.append(self._snap(centre + move))
        return tried

    def descend(
        self, start: Point, step: float, finest: float, tolerance: float, rounds: int = _MOST_NEWTON_STEPS
    ) -> None:
        """Walk downhill until a stencil no wider than `finest` gains less than `tolerance`."""
        centre = start
        steps = np.full(len(start), step)
        for _ in range(rounds):
            base = self.evaluate(centre)
            best = centre
            for point in self._newton(centre, steps):
                if self.evaluate(point) < self.evaluate(best) - self._margin:
                    best = point
            gained = base - self.evaluate(best) > tolerance
            if not gained and (steps <= finest).all():
                return
            moved = np.abs(np.subtract(best, centre)) if gained else np.zeros(len(centre))
            narrowest = np.maximum(steps, finest) / _FASTEST_NARROWING
            widest = np.minimum(_FASTEST_WIDENING * steps, _WIDEST_STENCIL)
            steps = np.clip(moved / 2, narrowest, widest)
            centre = best

    def _walk(self, axis: int, stride: float, patience: int) -> None:
        """Step from the best point along one axis, until `patience` steps in a row have failed to improve on
        it.
        """
        point = self.best
        misses = 0
        while misses < patience:
            point = self._shifted(point, axis, stride)
            self.evaluate(point)
            improved = point == self.best and 0 < point[axis] < self._lengths[axis]
            misses = 0 if improved else misses + 1

    def scan_neighbours(self, patience: int) -> None:
        """Along each rough axis, try the points on both sides until `patience` in a row fail."""
        start = None
        while start != self.best:
            start = self.best
            for axis, dimension in enumerate(self.dimensions):
                if dimension.rough:
                    stride = _INTEGER_STRIDE if dimension.integer else _REAL_STRIDE
                    self._walk(axis, -stride, patience)
                    self._walk(axis, stride, patience)

    def golden_section(self) -> None:
        """Try the points that a golden section search on the linear scale would try, as R's does, so as never
        to end worse.
        """
        (dimension,) = self.dimensions
        low, high = dimension.low, dimension.high

        def inner(sign: int) -> float:
            value = (low if sign > 0 else high) + sign * _GOLDEN * (high - low)
            return float(sign * math.ceil(sign * value)) if dimension.integer else value

        def merit(value: float) -> float:
            return self.evaluate(self.point({dimension.name: value}))

        left, right = inner(-1), inner(1)
        for _ in range(_MOST_GOLDEN_STEPS):
            if merit(left) < merit(right):
                high = right
                right = left
                left = inner(-1)
            else:
                low = left
                left = right
                right = inner(1)
            if high - low <= (1 if dimension.integer else _GOLDEN_TOLERANCE * high):
                return
