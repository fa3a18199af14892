"""Ill-conditioned windows at a site with many visits, solved by one QR factorisation and then by moments.

Where predictors are constant at each site, a narrow window tells them apart only through faint weights,
and its moments lose all their digits. But the windows of one site are alike. So the QR of one of them gives
columns z = x·T that are nearly orthogonal in the others, whose moments are then accurate.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine.simd.compiling import compiled, helper, inlined
from mgwrsar_py.engine.simd.lanes import (
    LANES,
    Lanes,
    in_every_lane,
    lane,
    load,
    padded,
    padded_zeros,
    store,
    where,
)
from mgwrsar_py.engine.small_systems import (
    ALIAS_TOLERANCE,
    MOST_INFLATION,
    TINY_MOMENT,
    cell_of,
    cholesky_row,
    invert,
    orthogonalise,
    set_cell,
    unpack,
    write_solvers,
)
from mgwrsar_py.engine.sums import Weights
from mgwrsar_py.engine.threads import map_threads
from mgwrsar_py.engine.tiles import tile_sums
from mgwrsar_py.engine.tiles.table import WeightTable
from mgwrsar_py.engine.tiles.workers import ALONE
from mgwrsar_py.engine.weights.pairs import (
    FLOOR,
    HORIZON,
    PRODUCT,
    SPACE_ALONE,
    SPACE_RATE,
    TIME_ALONE,
    TIME_RATE,
)
from mgwrsar_py.engine.weights.points import CLOCK, DIMENSIONS, TIME, tile
from mgwrsar_py.engine.weights.profiles import GAUSS

_FEWEST_TARGETS = 8  # that repay a QR and a pass over all rows
_FEWEST_ENTRIES = 20_000  # QR solves fewer in the time that the steps here take to call
_ROWS_AT_ONCE = 32  # so that one step's stores are done before the next step reads them
_MARGIN = 1.002  # a column this near the tolerance for aliasing is left to QR to decide


class Pools(NamedTuple):
    """The rows of a site's windows, pooled into slots that get the same weight in time.

    To find W·columns, add each of the `rows`, times its weight in space, to its slot. Then apply the weights
    `of_slots`.
    """

    rows: Ints
    weights: Floats
    slots: Ints
    of_slots: WeightTable


def visits_by_site(weights: WeightTable, fewest: int) -> list[Ints]:
    """Return the targets of each place that has at least `fewest`, in the order of time."""
    table = weights.table
    along = np.sort(table[:, 0])
    if not (along[fewest - 1 :] == along[: max(len(along) - fewest + 1, 0)]).any():  # spares the slower sort
        return []
    order = np.lexsort(table[:, TIME::-1].T)
    moves = np.diff(table[order, :TIME], axis=0).any(axis=1)
    starts = np.concatenate([[0], 1 + np.flatnonzero(moves), [len(order)]])
    return [order[starts[site] : starts[site + 1]] for site in np.flatnonzero(np.diff(starts) >= fewest)]


def _is_product(weights: WeightTable) -> bool:
    """Say whether every weight is the product of one in space and one in time."""
    table = weights.table
    is_mixed = table[:, SPACE_ALONE : TIME_ALONE + 1].any() or weights.shape.tau > 0
    hides_rows = not np.isinf(table[:, HORIZON]).all() or (weights.omit >= 0).any()
    return not (is_mixed or weights.shape.distance or hides_rows)


class Pooling:
    """Pools the rows of each time into one slot, if the kernel is a product.

    Otherwise each row has its own slot.
    """

    def __init__(self, weights: WeightTable) -> None:
        tiling = weights.tiling
        _, first, numbers = np.unique(tiling.points[TIME], return_index=True, return_inverse=True)
        moments = np.zeros((DIMENSIONS, len(first)))
        moments[TIME : CLOCK + 1] = tiling.points[TIME : CLOCK + 1, first]
        self.applies = _is_product(weights) and 2 * len(first) <= weights.width
        self._times = tile(moments, math.inf)
        self._slots = numbers[tiling.position]

    def of_site(self, weights: WeightTable) -> Pools:
        """Return the pooled rows for targets that all share one place."""
        if not self.applies or np.ptp(weights.table[:, SPACE_RATE]):
            return Pools(weights.tiling.order, np.ones(weights.width), weights.tiling.order, weights)
        place = weights.table[:1].copy()
        place[0, [TIME_RATE, PRODUCT, FLOOR]] = (0, 1, 0)
        in_space = replace(weights, table=place, shape=weights.shape._replace(time_profile=GAUSS, past=False))
        window = next(tile_sums.sparse_blocks(in_space, slice(0, 1)))
        table = weights.table.copy()
        table[:, :TIME] = 0
        shape = weights.shape._replace(space_profile=GAUSS, sphere=False, other_sites=False)
        in_time = WeightTable(weights.targets, table, weights.omit, self._times, shape)
        return Pools(window.sources, window.weights, self._slots[window.sources], in_time)


@dataclass(frozen=True)
class SiteFits:
    """The fits of some `rows` of the weights. Each has Cᵢ = solversᵢ·(X·transform)ᵀWᵢ."""

    rows: Ints
    coefficients: Floats
    solvers: Floats
    transform: Floats
    aliased: Flags


@compiled
def _orthogonalising_transform(columns: Floats, transform: Floats, aliased: Flags) -> None:
    """Write the triangular T that subtracts from each column its fit on the earlier ones that are not
    aliased.
    """
    size = len(columns)
    upper = np.empty((size, size))
    orthogonalise(columns, 0, columns.shape[1], upper, aliased)
    for k in range(size):
        for j in range(k):
            for m in range(j + 1):
                transform[m, k] -= upper[j, k] * upper[j, j] * transform[m, j]


@inlined
def _write_multiple(amount: float, values: Floats, start: int, stop: int, out: Floats, at: int) -> None:
    """Write amount · values[start:stop] to out[at:].

    It writes whole vectors, so it may pass the end. The next call overwrites that excess.
    """
    for k in range(0, stop - start, LANES):
        store(out, at + k, amount * load(values, start + k))


@helper
def _turn(design: Floats, rows: Ints, transform: Floats, out: Floats) -> None:
    """Write z = x·transform for each of the rows."""
    size = len(transform)
    for k in range(0, size, LANES):
        for i in range(len(rows)):
            total = in_every_lane(0.0)
            x = design[rows[i]]
            for j in range(min(k + LANES, size)):
                total += x[j] * load(transform[j], k)
            store(out[i], k, total)


@helper
def _write_products(turned: Floats, size: int, responses: Floats, rows: Ints, out: Floats) -> None:
    """Write, for each row, the upper triangle of zzᵀ and then z times each response."""
    for i in range(len(rows)):
        z = turned[i]
        at = 0
        for j in range(size):
            _write_multiple(z[j], z, j, size, out[i], at)
            at += size - j
        for m in range(responses.shape[1]):
            _write_multiple(responses[rows[i], m], z, 0, size, out[i], at + m * size)


@helper
def _add_by_slot(products: Floats, weights: Floats, slots: Ints, out: Floats) -> None:
    """Add each row's products, times its weight, to its slot."""
    for i in range(len(slots)):
        totals = out[slots[i]]
        for k in range(0, len(totals), LANES):
            store(totals, k, load(totals, k) + weights[i] * load(products[i], k))


@compiled
def _add_products(
    design: Floats,
    responses: Floats,
    transform: Floats,
    rows: Ints,
    weights: Floats,
    slots: Ints,
    out: Floats,
) -> None:
    """Add to each row's slot, by its weight: the upper triangle of zzᵀ, then z times each response.

    Here z = x·`transform`. Both `transform` and `out` must be padded.
    """
    turned = padded_zeros(_ROWS_AT_ONCE, len(transform) + LANES)
    products = padded_zeros(_ROWS_AT_ONCE, out.shape[1] + LANES)
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        batch = slice(first, first + _ROWS_AT_ONCE)
        _turn(design, rows[batch], transform, turned)
        _write_products(turned, len(transform), responses, rows[batch], products)
        _add_by_slot(products, weights[batch], slots[batch], out)


@helper
def _factor(gram: Floats, rebuild: Floats, aliased: Flags, lower: Floats) -> Lanes:
    """Write each lane's Cholesky factor of the columns that are not `aliased`.

    Returns 0 where lm would find the same columns aliased, and otherwise 1.
    """
    failed = in_every_lane(0.0)
    for k in range(len(gram)):
        own = in_every_lane(0.0)
        for j in range(k + 1):
            crossed = rebuild[j, k] * cell_of(gram, j, j)
            for m in range(j):
                crossed += 2 * rebuild[m, k] * cell_of(gram, m, j)
            own += rebuild[j, k] * crossed
        rest = cholesky_row(gram, k, lower)
        least = ALIAS_TOLERANCE**2 * own
        rounding = cell_of(gram, k, k) / MOST_INFLATION
        if aliased[k]:
            failed = where(_MARGIN * (rest + rounding) > least, 1.0, failed)
            set_cell(lower, k, k, in_every_lane(0.0))
        else:
            failed = where(rest > max(max(_MARGIN * least, rounding), TINY_MOMENT), failed, 1.0)
            set_cell(lower, k, k, 1.0 / math.sqrt(rest))
    return failed


@compiled
def _solve_alike(
    moments: Floats, transform: Floats, rebuild: Floats, aliased: Flags, solvers: Floats, alike: Flags
) -> None:
    """Write each target's T·(ZᵀWZ)⁻¹.

    Mark it as `alike` if it has the same aliased columns, and is accurate.
    """
    size = len(aliased)
    gram = np.zeros((size, size, LANES))
    lower = np.empty((size, size, LANES))
    inverse = np.empty((size, size, LANES))
    for first in range(0, len(moments), LANES):
        count = min(LANES, len(moments) - first)
        unpack(moments[first : first + count], gram)
        failed = _factor(gram, rebuild, aliased, lower)
        invert(lower, inverse)
        for k in range(size):
            failed = where(cell_of(inverse, k, k) * cell_of(gram, k, k) < MOST_INFLATION, failed, 1.0)
        write_solvers(transform, inverse, lower, solvers[first : first + count])
        for i in range(count):
            alike[first + i] = not lane(failed, i)


class _Sites:
    """Fits the windows of one site at a time."""

    def __init__(self, weights: Weights, design: Floats, responses: Floats) -> None:
        self._weights = weights
        self._design = np.ascontiguousarray(design)
        self._responses = np.require(responses, float, ["C", "W"])
        self._pooling = Pooling(weights)

    def _moments(self, weights: Weights, transform: Floats) -> Floats:
        """Return the moments of one site's targets, on the columns x·transform."""
        rows, in_space, slots, in_time = self._pooling.of_site(weights)
        size = len(transform)
        width = size * (size + 1) // 2 + size * self._responses.shape[1]
        products = padded_zeros(in_time.width, width)
        _add_products(self._design, self._responses, padded(transform), rows, in_space, slots, products)
        return tile_sums.gather(in_time, ALONE, products[:, :width]).values

    def _like_the_middle_one(self, rows: Ints) -> SiteFits | None:
        """Return the fits that the QR of the middle target can serve, or None if a QR for each costs less."""
        from scipy.linalg.lapack import dtrtri

        weights = self._weights.subset(rows)
        middle = len(rows) // 2
        window = next(tile_sums.sparse_blocks(weights, slice(middle, middle + 1)))
        if len(rows) * len(window.sources) < max(2 * weights.width, _FEWEST_ENTRIES):
            return None
        size = self._design.shape[1]
        transform = np.eye(size)
        aliased = np.empty(size, bool)
        weighted = np.multiply(
            self._design.take(window.sources, axis=0).T, np.sqrt(window.weights), order="C"
        )
        _orthogonalising_transform(weighted, transform, aliased)
        triangle = size * (size + 1) // 2
        moments = self._moments(weights, transform)
        solvers = np.empty((len(rows), size, size))
        alike = np.empty(len(rows), bool)
        rebuild = np.ascontiguousarray(dtrtri(transform)[0])
        _solve_alike(moments, transform, rebuild, aliased, solvers, alike)
        solvers = solvers[alike]
        sums = moments[alike, triangle:].reshape(len(solvers), self._responses.shape[1], size)
        return SiteFits(rows[alike], solvers @ sums.swapaxes(1, 2), solvers, transform, aliased)

    def fit(self, rows: Ints) -> list[SiteFits]:
        """Return the fits of one site's targets.

        It may take several rounds, since the aliased columns change as neighbours come and go.
        """
        found = []
        while len(rows) >= _FEWEST_TARGETS and (fits := self._like_the_middle_one(rows)):
            found.append(fits)
            if len(fits.rows) < _FEWEST_TARGETS:
                break
            rows = rows[~np.isin(rows, fits.rows, assume_unique=True, kind="table")]
        return found


def fits_by_site(weights: Weights, design: Floats, responses: Floats) -> Iterator[SiteFits]:
    """Yield the fits of those targets that can be solved site by site, for less than a QR each."""
    if len(weights) * weights.width < _FEWEST_ENTRIES or weights.shape.distance:
        return
    if visits := visits_by_site(weights, _FEWEST_TARGETS):
        sites = _Sites(weights, design, responses)
        for found in map_threads(sites.fit, visits, weights.workers.threads):
            yield from found
