"""Targets among observations: tiles and neighbour distances, kept for a whole search.

A search tries many bandwidths on the same places. So the sorting of the places into tiles, and each
target's distances to its neighbours, are worked out once here. `weights` then turns a bandwidth into the
weights.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.engine.sums import FLOORS, USUAL_COLUMNS, Route, Weights
from mgwrsar_py.engine.threads import map_threads
from mgwrsar_py.engine.tiles.first_use import rank_distances
from mgwrsar_py.engine.tiles.rows import SparseRows
from mgwrsar_py.engine.tiles.tile_sums import task_slices
from mgwrsar_py.engine.tiles.workers import Workers
from mgwrsar_py.engine.weights import pairs
from mgwrsar_py.engine.weights.kernel import Axis, Bandwidth, Holdout, Kernel
from mgwrsar_py.engine.weights.points import (
    CLOCK,
    DIMENSIONS,
    SITE,
    TIME,
    Tiling,
    embed,
    separations,
    tile,
    tile_order,
)
from mgwrsar_py.engine.weights.profiles import CODES, GAUSS, TIE
from mgwrsar_py.engine.weights.ranks import BY_NEARNESS, IN_SPACE, IN_TIME, nearness_scales

Kept = TypeVar("Kept")
_BEYOND_ALL = 100.0  # times the data's extent
_SAMPLED_TARGETS = 200
_UNREACHABLE = 1e30  # a distance from which a number stands for a barrier
_ROUNDING = 1e-15  # by which two computations of one squared distance may differ
_SHARPEST = 1e280  # the rate of a zero bandwidth: only distance 0 keeps a weight


class _Recent:
    """A cache that keeps the `most` values that were used last."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._kept: dict[Hashable, Any] = {}

    def get(self, key: Hashable, build: Callable[[], Kept]) -> Kept:
        """Return the value under that key, and `build` it if it is not kept."""
        value: Kept = self._kept.pop(key) if key in self._kept else build()
        self._kept[key] = value
        if len(self._kept) > self._most:
            del self._kept[next(iter(self._kept))]
        return value


def _squared_distances(
    table: Floats, tiling: Tiling, shape: pairs.Shape, metric: int, rank: int, threads: int
) -> Floats:
    """Return each target's squared distance to its observation of that rank; infinite if it sees fewer."""
    size = len(tiling.order)
    out = np.empty(len(table))

    def select(part: slice) -> None:
        rank_distances(table[part], tiling.points, tiling.boxes, shape, metric, rank, out[part])

    # Each task finds its radius afresh, so size it by its likely reach, not by all the rows.
    reach = min(max(16 * rank, size // 64), size)
    map_threads(select, task_slices(len(out), reach, threads), threads)
    return out


class Neighbourhood:
    """Makes the `Weights` of a kernel at any bandwidth.

    `places` are the observations' (x, y, time). The targets are all of them, or those at `rows`,
    or the new places `at`. Under a `holdout`, a row is weighed as a new place would be, after a fit
    without the rows that it may not see.
    """

    def __init__(
        self,
        kernel: Kernel,
        places: Floats,
        workers: Workers,
        *,
        rows: Ints | None = None,
        at: Floats | None = None,
        holdout: Holdout | None = None,
    ) -> None:
        self.holdout = holdout
        self.kernel = kernel
        self.places = places
        self.workers = workers
        self._whole = rows is None and at is None
        self.own = np.arange(len(places)) if self._whole else rows
        self.targets = places[self.own] if at is None else at
        self._points = embed(places, kernel)
        self._target_points = self._points if self._whole else embed(self.targets, kernel)
        if holdout is not None:
            self._hold_out(holdout)
        self._tilings = _Recent(int(np.clip(1e6 // len(places), 3, 64)))
        self._per_target = _Recent(int(np.clip(4e6 // max(len(self.targets), 1), 4, 2048)))

    def _hold_out(self, holdout: Holdout) -> None:
        """Give the points the sites or the cutoffs in time by which the loops hide rows from a target."""
        self._target_points = self._target_points.copy()
        if holdout.sites is not None:
            self._points[SITE] = holdout.sites
            self._target_points[SITE] = holdout.sites[self.own]
        if holdout.cutoffs is not None:  # gaps are measured on the CLOCK, which stays
            self._points[TIME] = self.places[:, 2]
            self._target_points[TIME] = holdout.cutoffs[self.own]

    def __len__(self) -> int:
        return len(self.targets)

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The diagonal of the observations' bounding box, and their span on the clock."""
        spans = np.ptp(self._points, axis=1)
        if self.kernel.distance is not None:  # the longest finite distance from some of the rows
            points = self._points[:TIME].T
            distances = self.kernel.distance(points[:: 1 + len(points) // _SAMPLED_TARGETS], points)
            return float(distances[distances < _UNREACHABLE].max()), float(spans[CLOCK])
        return float(np.linalg.norm(spans[:TIME])), float(spans[CLOCK])

    def _time_scale(self, space: float, time: float) -> float:
        """Return the length that a unit of time is worth when points are sorted into tiles.

        Tiles should have the shape of the kernel, whose reach is `space` by `time`. The ratio is rounded to a
        power of 4, so that similar bandwidths share one sorting.
        """
        extent, span = self.extent
        if not span or not extent:
            return 0.0 if extent else math.inf
        ratio = np.clip(space / extent, 1e-4, 1) / np.clip(time / span, 1e-4, 1)
        return float(extent / span * 4.0 ** round(math.log(ratio, 4)))

    def _tiled(self, time_scale: float) -> tuple[Tiling, Ints, Floats]:
        """Return the observations in tiles, the order of the targets, and their table without bandwidths."""

        def build() -> tuple[Tiling, Ints, Floats]:
            tiling = tile(self._points, time_scale)
            order = tiling.order if self._whole else tile_order(self._target_points, time_scale)
            table = np.zeros((len(order), pairs.FIELDS))
            table[:, :DIMENSIONS] = self._target_points.take(order, axis=1).T
            table[:, pairs.HORIZON] = math.inf
            table[:, pairs.PRODUCT] = 1
            table[:, pairs.FLOOR] = FLOORS[Route.NEAR_TILES]
            return tiling, order, table

        return self._tilings.get(time_scale, build)

    @cached_property
    def _limited(self) -> bool:
        """Whether `NN` hides any observation from a target."""
        return (self.kernel.neighbours or math.inf) < len(self.places)

    @cached_property
    def _nearness(self) -> tuple[float, float]:
        """The factors on squared distances and squared gaps by which `NN` ranks the observations."""
        return nearness_scales(self._points, self.kernel) if self._limited else (0.0, 0.0)

    def _shape(self, tau: float = 0.0) -> pairs.Shape:
        """Return the settings that all targets share, in the form that the compiled loops read."""
        kernel = self.kernel
        space, time = (CODES[a.profile] if a else GAUSS for a in (kernel.space, kernel.time))
        cycle = float(kernel.cycle)
        sphere = kernel.greatcircle
        holdout = self.holdout or Holdout()
        past = kernel.past or holdout.cutoffs is not None
        other_sites = holdout.sites is not None
        shape = pairs.Shape(space, time, cycle, past, sphere, float(tau), *self._nearness, 1.0, other_sites)
        if kernel.ksi is not None and tau:
            shape = shape._replace(is_linear=True, cosine=math.cos(kernel.ksi))
        return shape._replace(distance=kernel.distance)

    def _ranked(self, metric: int, rank: int, tau: float = 0.0) -> Floats:
        """Return each target's squared distance to its visible observation of that rank."""
        if rank > len(self.places):
            return np.full(len(self), math.inf)
        # The tiles should be compact under the metric by which the observations are ranked.
        if metric == BY_NEARNESS:
            near_space, near_time = self._nearness
            counts_time = near_time > 0 and (math.isinf(self.kernel.cycle) or not near_space)
            lengths = (math.sqrt(near_time), math.sqrt(near_space))
        else:
            counts_time = metric == IN_TIME or tau > 0
            lengths = (math.sqrt(tau), 1.0)
        if not counts_time:
            time_scale = 0.0
        elif metric == IN_TIME or not lengths[1]:
            time_scale = math.inf
        else:
            time_scale = 4.0 ** round(math.log(lengths[0] / lengths[1], 4))

        def build() -> Floats:
            tiling, order, table = self._tiled(time_scale)
            if metric != BY_NEARNESS and self._limited:
                table = table.copy()
                table[:, pairs.HORIZON] = self._horizon[order]
            out = np.empty(len(order))
            out[order] = _squared_distances(
                table, tiling, self._shape(tau), metric, rank, self.workers.threads
            )
            return out

        return self._per_target.get((metric, rank, tau), build)

    @cached_property
    def _horizon(self) -> Floats:
        """Each target's squared distance to the last of its `NN` neighbours, beyond which it sees nothing."""
        margin = _ROUNDING if self.kernel.parts_ties else TIE
        return self._ranked(BY_NEARNESS, self.kernel.neighbours or 0) * (1 + margin)

    def distance_to(self, axis: str, rank: int, tau: float = 0.0) -> Floats:
        """Return each target's distance along "space" or "time" to its observation of that rank."""
        return np.sqrt(self._ranked(IN_SPACE if axis == "space" else IN_TIME, rank, tau))

    def separations(self, rows: SparseRows) -> tuple[Floats, Floats]:
        """Return the distance and the gap in time of each pair in the rows."""
        targets = self._target_points[:, rows.targets[rows.row]]
        return separations(targets, self._points[:, rows.sources], self.kernel)

    def with_kernel(self, kernel: Kernel) -> "Neighbourhood":
        """Return the neighbourhood of the same targets and observations under another kernel."""
        at = self.targets if self.own is None else None
        rows = None if self._whole else self.own
        return Neighbourhood(kernel, self.places, self.workers, rows=rows, at=at, holdout=self.holdout)

    def _between_ranks(self, metric: int, rank: float, tau: float) -> Floats:
        """Return each target's distance at a rank that need not be whole, and may pass the last row."""
        whole = min(int(rank), len(self.places))
        distances = np.sqrt(self._ranked(metric, whole, tau))
        if rank == whole or whole == len(self.places):
            return distances * rank / whole
        return (whole + 1 - rank) * distances + (rank - whole) * np.sqrt(self._ranked(metric, whole + 1, tau))

    def _rate(self, axis: Axis | None, metric: int, size: float, tau: float) -> Floats | float:
        """Return the rate 1/h² on one axis: a number if the bandwidth is fixed, and one for each target if it
        is adaptive.
        """
        if axis is None or math.isinf(size):
            return 0.0
        if not axis.adaptive:
            if axis.profile == "kdist":  # it has no bandwidth, so its edge lies beyond any target
                size = _BEYOND_ALL * self.extent[0]
            return 1 / max(size * size, 1 / _SHARPEST)
        if axis.continuous:
            square = self._between_ranks(metric, max(size + axis.rank(0), 1), tau) ** 2
        else:
            square = self._ranked(metric, max(axis.rank(size), 1), tau)
        if axis.profile in ("rectangle", "kdist"):
            square = square * (1 + 3 * TIE)  # the neighbour on the edge is inside
        return 1 / np.maximum(square, 1 / _SHARPEST)

    def _support(self, axis: Axis | None, rate: Floats | float) -> float:
        """Return the typical distance along an axis beyond which the weights are negligible."""
        typical = float(np.median(rate)) if isinstance(rate, np.ndarray) and len(rate) else np.sum(rate)
        if axis is None or not typical:
            return math.inf
        return {"gauss": 7, "exponential": 30}.get(axis.profile, 1) / math.sqrt(typical)

    def at_rates(self, space: Floats | float, time: Floats | float, tau: float = 0.0) -> Weights:
        """Return the weights of the product kernel, given the rate 1/h² on each axis."""
        time_scale = 0.0
        if self.kernel.timed:
            length = self._support(self.kernel.space, space)
            duration = length / math.sqrt(tau) if tau else self._support(self.kernel.time, time)
            time_scale = self._time_scale(length, duration)
        tiling, order, table = self._tiled(time_scale)
        table = table.copy()
        for field, rate in ((pairs.SPACE_RATE, space), (pairs.TIME_RATE, time)):
            table[:, field] = rate[order] if isinstance(rate, np.ndarray) else rate
        if self._limited:
            table[:, pairs.HORIZON] = self._horizon[order]
        shape = self._shape(tau)
        # On a flat axis every profile is 1, and as a Gaussian it leaves the fast routes open.
        if not np.any(space):
            shape = shape._replace(space_profile=GAUSS)
        if not np.any(time):
            shape = shape._replace(time_profile=GAUSS)
        return Weights(order, table, np.full(len(order), -1), tiling, shape, self.workers)

    def _total(self, space: Floats | float, time: Floats | float) -> Floats:
        """Return each target's total weight at those rates, or 1 if it has none."""
        weights = self.at_rates(space, time).by_fastest_route(1)
        totals = np.empty(len(self))
        totals[weights.targets] = weights.totals()
        return np.where(totals > 0, totals, 1.0)

    def weights(self, bandwidth: Bandwidth, leave_out: bool = False, columns: int = USUAL_COLUMNS) -> Weights:
        """Return the weights at that bandwidth, which are 1 at a distance of 0.

        With `leave_out`, no target sees its own row. `columns` is about how many will be summed, which
        decides the fastest route.
        """
        kernel = self.kernel
        alpha = bandwidth.alpha
        space = self._rate(kernel.space, IN_SPACE, bandwidth.space, bandwidth.tau)
        time = self._rate(kernel.time, IN_TIME, bandwidth.time, 0.0)
        weights = self.at_rates(space, time, bandwidth.tau)
        if alpha < 1 and kernel.space and kernel.time and not bandwidth.is_global:
            # The weight is a mix of the product Ks·Kt, of Ks alone and of Kt alone, with these shares.
            shares = np.tile([alpha, 1 - alpha, 1 - alpha], (len(self), 1))
            if not kernel.raw_mix:  # the scaled mix, multiplied through by both totals
                kept = self._per_target.get
                shares[:, 1] *= kept(("time", bandwidth.time), lambda: self._total(0.0, time))
                shares[:, 2] *= kept(("space", bandwidth.space), lambda: self._total(space, 0.0))
            shares /= shares.sum(axis=1, keepdims=True)
            weights.table[:, pairs.PRODUCT : pairs.TIME_ALONE + 1] = shares[weights.targets]
        if leave_out and self.own is not None and self.holdout is None:
            weights = replace(weights, omit=weights.tiling.position[self.own[weights.targets]])
        return weights.by_fastest_route(columns)

    def towards(self, weights: Weights, places: Floats) -> Weights:
        """Return the weights that the same targets, at the same bandwidths, give to other places."""
        tiling = tile(embed(places, self.kernel), self._time_scale(*self.extent))
        return replace(weights, tiling=tiling, omit=np.full(len(weights), -1), route=Route.NEAR_TILES)


def flattened(weights: Weights) -> Weights:
    """Return weights of 1 on all rows, or under a `_past` kernel on each target's own past."""
    table = weights.table.copy()
    table[:, pairs.SPACE_RATE :] = 0
    table[:, pairs.HORIZON] = math.inf
    table[:, pairs.PRODUCT] = 1
    omit = weights.omit if weights.shape.past else np.full(len(weights), -1)
    return replace(weights, table=table, omit=omit, route=Route.NEAR_TILES)
