"""The one operation underneath: kernel-weighted sums of columns, at targets.

For each target i and each column v, it computes Σⱼ wᵢⱼ·vⱼ without forming the matrix of weights. A local
regression needs only such sums, of the products of its columns. Each sum comes with a bound on the weight
that it skipped, so that a target can be redone by a more exact route.
"""

import enum
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.caching import cached_property
from mgwrsar_py.engine.threads import slices, stream_threads
from mgwrsar_py.engine.tiles import tile_sums
from mgwrsar_py.engine.tiles.rows import SparseRows
from mgwrsar_py.engine.tiles.table import Sums, WeightTable
from mgwrsar_py.engine.tiles.workers import Workers
from mgwrsar_py.engine.transforms import gaussian_sums
from mgwrsar_py.engine.weights.pairs import FLOOR, PRODUCT, TIME_ALONE

Outcome = TypeVar("Outcome")
USUAL_COLUMNS = 8


class Route(enum.IntEnum):
    """How sums are taken, from the cheapest way to the most accurate."""

    GAUSS_TRANSFORM = enum.auto()
    NEAR_TILES = enum.auto()
    MORE_TILES = enum.auto()
    FAR_TILES = enum.auto()
    ALL_TILES = enum.auto()


# A route through the tiles skips those whose weights all lie under its floor.
FLOORS = {
    Route.NEAR_TILES: math.exp(-30),
    Route.MORE_TILES: math.exp(-60),
    Route.FAR_TILES: math.exp(-150),
    Route.ALL_TILES: 0.0,
}


@dataclass(frozen=True)
class Weights(WeightTable):
    """The kernel's weights W of some targets on the observations, and the route by which their sums are
    taken.

    Columns go in, and transposed sums come out, in the caller's order of the observations.
    """

    workers: Workers
    route: Route = Route.NEAR_TILES
    columns: int = USUAL_COLUMNS  # the number for which a transform is planned

    @property
    def tolerance(self) -> float:
        """The relative error that the worst-case bound on missed weight may reach."""
        return 5e-7 if self.route is Route.GAUSS_TRANSFORM else 1e-9

    def with_floor(self, floor: Floats | float, route: Route = Route.NEAR_TILES) -> "Weights":
        """Return these weights, but with the ones under `floor` skipped."""
        table = self.table.copy()
        table[:, FLOOR] = floor
        return replace(self, table=table, route=route)

    def deeper(self) -> "Weights":
        """Return these weights with the next lower floor, so that more of the kernel's tail counts."""
        route = Route(min(self.route + 1, Route.ALL_TILES))
        return self.with_floor(FLOORS[route], route)

    def scaled(self, factors: Floats) -> "Weights":
        """Return these weights with each target's multiplied by its factor."""
        table = self.table.copy()
        table[:, PRODUCT : TIME_ALONE + 1] *= factors[:, None]
        return replace(self, table=table)

    def raised(self, power: float) -> "Weights":
        """Return these weights, each raised to that power."""
        powered = replace(self, shape=self.shape._replace(power=power))
        if self.route > Route.NEAR_TILES:
            return powered.with_floor(self.table[:, FLOOR] ** power, self.route)
        return powered if gaussian_sums.applies(powered) else replace(powered, route=Route.NEAR_TILES)

    def by_fastest_route(self, columns: int = USUAL_COLUMNS) -> "Weights":
        """Return these weights, set to use the Gauss transform if that is allowed and cheaper.

        The cost depends on how many `columns` are to be summed.
        """
        if not (direct := gaussian_sums.cost_to_beat(self, self.workers, columns)):
            return self
        fast = replace(self, route=Route.GAUSS_TRANSFORM, columns=columns)
        return fast if fast._by_transform.cost < direct else self

    @cached_property
    def _by_transform(self) -> gaussian_sums.GaussianSums:
        return gaussian_sums.GaussianSums(self, self.workers, self.columns)

    def sums(self, columns: Floats, enough: int = 0, squared: int = 0) -> Sums:
        """Return W·columns, with a bound on the weight that was skipped.

        Each target's positive weights are counted exactly up to `enough`. Unless the weights are flat, the
        first `squared` columns are also summed under the squared weights.
        """
        columns = np.asarray(columns, float)
        if self.route is Route.GAUSS_TRANSFORM and not self.is_flat:
            return self._by_transform.gather(columns, enough > 0, squared)
        return tile_sums.gather(self, self.workers, columns, enough, squared)

    def totals_and_sums(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return each target's total weight, and W·columns.

        Both are accurate against that total, however small it is.
        """
        extended = np.column_stack([np.ones(self.width), columns])
        out = np.empty((len(self), extended.shape[1]))
        pending = np.arange(len(self))
        weights = self
        while len(pending):
            values, skipped, *_ = weights.sums(extended)
            out[pending] = values
            short = skipped > 0.01 * weights.tolerance * np.abs(values[:, 0])
            pending = pending[short]
            weights = weights.subset(short).deeper()
        return out[:, 0], out[:, 1:]

    def totals(self) -> Floats:
        """Return each target's total weight."""
        return self.totals_and_sums(np.empty((self.width, 0)))[0]

    def spread(self, values: Floats) -> Floats:
        """Return Wᵀ·values: what each observation receives from the targets' values."""
        values = np.array(values, float, order="C")
        if self.route is Route.GAUSS_TRANSFORM and not self.is_flat:
            return self._by_transform.spread(values)[self.tiling.position]
        return tile_sums.spread(self, self.workers, values)[self.tiling.position]

    def map_rows(self, function: Callable[[SparseRows], Outcome]) -> Iterator[Outcome]:
        """Write the weights out as blocks of sparse rows, and yield `function` of each.

        Few blocks are in memory at once.
        """

        def work(part: slice) -> list[Outcome]:
            return [function(block) for block in tile_sums.sparse_blocks(self, part)]

        parts = slices(len(self), int(np.clip(2e6 // self.width, 8, 256)))
        for outcomes in stream_threads(work, parts, self.workers.threads):
            yield from outcomes
