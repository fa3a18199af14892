"""Take the sums under weights that are sums of Gaussians, by the plan of `gaussian_plan.py`.

The results of the fast transforms and of the visits to the tiles are added up, and so are the bounds on their
errors.
"""

import math

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.engine.tiles import tile_sums
from mgwrsar_py.engine.tiles.table import Sums, WeightTable
from mgwrsar_py.engine.tiles.workers import Workers
from mgwrsar_py.engine.transforms import gaussian_plan
from mgwrsar_py.engine.transforms.gauss_transform import PAIR_ERROR
from mgwrsar_py.engine.transforms.gaussian_plan import Part, Planner, masked
from mgwrsar_py.engine.weights.pairs import HORIZON
from mgwrsar_py.engine.weights.profiles import GAUSS

_FEWEST_PAIRS = 2e8  # the tiles sum fewer in a moment, so planning a transform cannot pay
_PLANNING_SAMPLE = 20_000  # rows, which show whether a grid is worth planning on all
_HOPELESS = 1.5  # times the tiles' cost, by that sample


def applies(weights: WeightTable) -> bool:
    """Say whether a transform can serve the weights: they must be a sum of Gaussians that hides nothing but
    the future.
    """
    shape = weights.shape
    if shape.other_sites or not len(weights) or (weights.table[:, HORIZON] < math.inf).any():
        return False
    if shape.is_linear or shape.distance:
        return False
    is_gaussian = shape.space_profile == shape.time_profile == GAUSS
    return is_gaussian and (shape.power in (1, 2) or not weights.is_mixed)


class _Totals:
    """Sums and the bound on their error, as they are added up."""

    def __init__(self, targets: int, width: int) -> None:
        self.values = np.zeros((targets, width))
        self.error = np.zeros(targets)

    def add(self, values: Floats, error: Floats | float = 0.0) -> None:
        self.values += values
        self.error += error

    def add_terms(self, parts: list[Part], weights: WeightTable, columns: Floats) -> None:
        """Add what the parts' transforms give, and subtract the row that each target of the whole `weights`
        leaves out.
        """
        columns = columns.take(weights.tiling.order, axis=0)
        for factors, transform in (term for part in parts for term in part.terms):
            values = transform.apply(columns)
            values *= factors[:, None]
            self.add(values, factors * transform.error * transform.nearby_sources())
        omitted = weights.omit >= 0
        self.values[omitted] -= weights.peaks[omitted, None] * columns[weights.omit[omitted]]


class GaussianSums:
    """How the sums of some weights are taken, part by part. The orders of rows are those of `tile_sums`."""

    def __init__(self, weights: WeightTable, workers: Workers, columns: int) -> None:
        self._weights = WeightTable(
            weights.targets, weights.table, weights.omit, weights.tiling, weights.shape
        )
        self._workers = workers
        self._planner = Planner(weights, workers.threads, columns)
        self._parts = self._planner.parts()

    @property
    def cost(self) -> float:
        """The rough time of the plan, in nanoseconds on one core.

        It is infinite if no part uses a transform.
        """
        return sum(part.cost for part in self._parts) if any(part.terms for part in self._parts) else math.inf

    def _too_rough(self, parts: list[Part]) -> Ints:
        """Return the targets whose factors are too large for the rough terms. The tiles serve those."""
        errors = np.zeros(len(self._weights))
        for part in parts:
            for factors, transform in part.terms:
                errors += factors * transform.error
        peaks = self._weights.peaks ** (parts[0].weights.shape.power / self._weights.shape.power)
        return np.flatnonzero(errors > PAIR_ERROR * np.maximum(peaks, 1) * (1 + 1e-9))

    @cached_property
    def _apart(self) -> Ints:
        """The targets that are summed on the tiles, apart from the others."""
        return self._too_rough(self._parts)

    def _visit(self, part: Part, columns: Floats, totals: _Totals, squares: _Totals | None = None) -> None:
        """Add the pairs that the part leaves to the tiles."""
        squared = 0 if squares is None else squares.values.shape[1]
        weights = part.weights if squared else masked(part.weights)
        if not part.terms:
            found = tile_sums.visit(weights, self._workers, columns, 0, squared)
            totals.add(found.values, found.skipped)
            if squares is not None and found.squares is not None:
                squares.add(*found.squares)
        elif part.cut is not None:
            values, of_squares = part.cut.rough_sums(weights, columns, squared, self._workers.threads)
            totals.add(values)
            if squares is not None:
                squares.add(of_squares)

    def _add_squares(self, columns: Floats, totals: _Totals, squares: _Totals) -> Ints:
        """Make the visits, and add the terms of the squared weights.

        Return the targets for which those are too rough.
        """
        first = columns[:, : squares.values.shape[1]]
        twins = [self._planner.squared(part) for part in self._parts]
        for part, twin in zip(self._parts, twins, strict=True):
            if bool(twin.terms) == bool(part.terms) and twin.cut is part.cut:
                self._visit(part, columns, totals, squares)
            else:
                self._visit(part, columns, totals)
                self._visit(twin, first, squares)
        squares.add_terms(twins, self._weights.squared(), first)
        return self._too_rough(twins)

    def gather(self, columns: Floats, counted: bool, squared: int = 0) -> Sums:
        """Return W·columns with a bound on its error, and the first `squared` columns' sums under the squared
        weights.

        If `counted`, it also gives a lower bound on the number of each target's positive weights.
        """
        weights = self._weights
        if counted:
            columns = np.column_stack([columns, np.ones(len(columns))])
        totals = _Totals(len(weights), columns.shape[1])
        squares = _Totals(len(weights), squared)
        apart = self._apart
        if squared:
            apart = np.union1d(apart, self._add_squares(columns, totals, squares))
        else:
            for part in self._parts:
                self._visit(part, columns, totals)
        totals.add_terms(self._parts, weights, columns)
        if len(apart):
            exact = tile_sums.visit(weights.subset(apart), self._workers, columns, 0, squared)
            totals.values[apart], totals.error[apart] = exact[:2]
            if exact.squares is not None:
                squares.values[apart], squares.error[apart] = exact.squares
        of_squares = (squares.values, squares.error) if squared else None
        if not counted:
            return Sums(totals.values, totals.error, np.zeros(len(weights), np.int64), of_squares)
        # No weight passes 1, so their total is a floor on their number.
        counts = totals.values[:, -1].astype(np.int64)
        return Sums(np.ascontiguousarray(totals.values[:, :-1]), totals.error, counts, of_squares)

    def spread(self, values: Floats) -> Floats:
        """Return Wᵀ·values: what each observation receives from the targets' values."""
        weights = self._weights
        out = np.zeros((weights.width, values.shape[1]))
        if len(self._apart):
            out += tile_sums.spread(weights.subset(self._apart), self._workers, values[self._apart])
            values = values.copy()
            values[self._apart] = 0
        for part in self._parts:
            if not part.terms:
                out += tile_sums.spread(masked(part.weights), self._workers, values)
            elif part.cut is not None:
                out += part.cut.rough_spread(masked(part.weights), values, self._workers.threads)
            for factors, transform in part.terms:
                out += transform.apply(factors[:, None] * values, reverse=True)
        omitted = weights.omit >= 0
        np.subtract.at(out, weights.omit[omitted], (weights.peaks[:, None] * values)[omitted])
        return out


def cost_to_beat(weights: WeightTable, workers: Workers, columns: int) -> float:
    """Return the cost of visiting every pair, or 0 if no transform is allowed or worth planning."""
    if workers.exact or len(weights) * weights.width < _FEWEST_PAIRS:
        return 0.0
    if weights.is_flat or not applies(weights):
        return 0.0
    direct = gaussian_plan.tile_cost(weights, columns)
    stride = min(len(weights), weights.width) // _PLANNING_SAMPLE
    if not direct or stride <= 1 or weights.is_mixed or weights.shape.tau:
        return direct
    if not gaussian_plan.is_plain(weights):
        return direct
    on_a_sample = gaussian_plan.on_grid(weights, 1, stride).cost_for(columns)
    return 0.0 if on_a_sample > _HOPELESS * direct else direct
