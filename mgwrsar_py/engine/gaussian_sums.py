"""Weights that are sums of Gaussians, each by the cheapest of two fast transforms and the tiles."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine import tile_sums
from mgwrsar_py.engine.gauss_transform import PAIR_ERROR, GaussTransform
from mgwrsar_py.engine.slab_transform import SlabTransform
from mgwrsar_py.engine.table import Sums, WeightTable
from mgwrsar_py.engine.workers import Workers
from mgwrsar_py.weights.pairs import HORIZON, PRODUCT, SPACE_RATE, TIME_ALONE, TIME_RATE
from mgwrsar_py.weights.points import CLOCK, X, Y
from mgwrsar_py.weights.profiles import GAUSS

_FEWEST_PAIRS = 2e8  # the tiles sum fewer in a moment, so planning a transform cannot pay
_NANOSECONDS_PER_PAIR = 1.5  # on the tiles, in the units of the transforms' own costs
_REDO_ALLOWANCE = 1.2  # the transform may leave some targets to be redone on the tiles


def _is_mixed(weights: WeightTable) -> bool:
    return bool(weights.table[:, PRODUCT + 1 : TIME_ALONE + 1].any())


def applies(weights: WeightTable) -> bool:
    """Whether the weights are a sum of Gaussians, which hide nothing but the future."""
    shape = weights.shape
    if shape.other_sites or not len(weights) or (weights.table[:, HORIZON] < math.inf).any():
        return False
    is_gaussian = shape.space_profile == shape.time_profile == GAUSS
    return is_gaussian and (shape.power in (1, 2) or not _is_mixed(weights))


def _tile_cost(weights: WeightTable) -> float:
    """Rough nanoseconds on one core, or 0 if the reach is too short for a transform ever to pay."""
    reach = weights.sampled_reach().mean()
    return len(weights) * reach * _NANOSECONDS_PER_PAIR if reach > 1000 else 0.0


def _plain_transform(weights: WeightTable, threads: int) -> GaussTransform | None:
    """That on a grid, if the Gaussian is of plain distances, and alike at every target."""
    shape = weights.shape
    rates = weights.table[:, SPACE_RATE:HORIZON]
    space, time = rates[0]
    if (
        shape.past
        or (shape.sphere and space)
        or (shape.cycle < math.inf and time)
        or (rates != rates[0]).any()
    ):
        return None
    axes = [axis for axis, rate in ((X, space), (Y, space), (CLOCK, time)) if rate] or [X]
    scales = np.sqrt([[time if axis == CLOCK else space] for axis in axes])
    origin = weights.tiling.points[axes, weights.width // 2, None]
    sources, targets = (
        (side - origin) * scales for side in (weights.tiling.points[axes], weights.table[:, axes].T)
    )
    return GaussTransform(sources, targets, threads)


class _Term:
    """One Gaussian with a factor for every target. It goes by `transform`, or if None by `tiles`."""

    def __init__(
        self, weights: WeightTable, threads: int, factors: Floats, space: Floats, time: Floats
    ) -> None:
        table = weights.table.copy()
        table[:, SPACE_RATE] = space
        table[:, TIME_RATE] = time
        table[:, PRODUCT : TIME_ALONE + 1] = (1, 0, 0)
        shape = weights.shape._replace(tau=0.0, power=1.0)
        omit = np.full(len(weights), -1)
        self.factors = factors
        self.tiles = WeightTable(weights.targets, table, omit, weights.tiling, shape)
        self.cost = _tile_cost(self.tiles)
        self.transform: GaussTransform | SlabTransform | None = None
        if self.cost:
            best = _plain_transform(self.tiles, threads) or SlabTransform(self.tiles, threads)
            if _REDO_ALLOWANCE * best.cost < self.cost and (isinstance(best, GaussTransform) or best.holds()):
                self.cost = _REDO_ALLOWANCE * best.cost
                self.transform = best


def _terms(weights: WeightTable, threads: int) -> Iterator[_Term]:
    """The weights as a sum of Gaussians. In an α mix, the product is often narrow and the rest wide."""
    table = weights.table
    power = weights.shape.power
    space, time = table[:, SPACE_RATE:HORIZON].T
    rates = np.array([[space, time + weights.shape.tau * space], [space, 0 * time], [0 * space, time]])
    shares = table[:, PRODUCT : TIME_ALONE + 1].T
    if not _is_mixed(weights):
        terms = [(shares[0] ** power, power * rates[0])]
    elif power == 1:
        terms = list(zip(shares, rates, strict=True))
    else:
        both = itertools.combinations_with_replacement(range(3), 2)
        terms = [((1 if a == b else 2) * shares[a] * shares[b], rates[a] + rates[b]) for a, b in both]
    return (_Term(weights, threads, factors, *rates) for factors, rates in terms if factors.any())


def pays(weights: WeightTable, workers: Workers) -> bool:
    """Whether the transform is allowed, and clearly cheaper than visiting the pairs."""
    if workers.exact or len(weights) * weights.width < _FEWEST_PAIRS:
        return False
    if weights.is_flat or not applies(weights):
        return False
    direct = _tile_cost(weights)
    terms = (
        [(term.cost, term.transform is not None) for term in _terms(weights, workers.threads)]
        if direct
        else []
    )
    return any(fast for _, fast in terms) and sum(cost for cost, _ in terms) < direct


def _rough_parts(weights: WeightTable, terms: list[_Term]) -> list[tuple[SlabTransform, WeightTable, Floats]]:
    """What the slabs leave to the tiles, with its weights and factors. A whole mix is visited at once."""
    slabs = [
        (term.transform, term.tiles, term.factors)
        for term in terms
        if isinstance(term.transform, SlabTransform)
    ]
    if not 1 < len(slabs) == len(terms) or any(slab.is_adaptive for slab, *_ in slabs):
        return slabs
    leader = max((slab for slab, *_ in slabs), key=lambda slab: slab.cost)
    for slab, *_ in slabs:
        slab.follow(leader)
    whole = WeightTable(weights.targets, weights.table, weights.omit, weights.tiling, weights.shape)
    return [(leader, whole, np.ones(len(weights)))]


def gather(weights: WeightTable, workers: Workers, columns: Floats, counted: bool) -> Sums:
    """W·columns for columns in tile order, a bound on the error, and a floor on the counts."""
    if counted:
        columns = np.column_stack([columns, np.ones(len(columns))])
    sums = np.zeros((len(weights), columns.shape[1]))
    error = np.zeros(len(weights))
    terms = list(_terms(weights, workers.threads))
    for slabs, own, factors in _rough_parts(weights, terms):
        sums += factors[:, None] * slabs.on_tiles(own, columns)
    for term in terms:
        if term.transform is None:
            values, missed, *_ = tile_sums.gather(term.tiles, workers, columns)
        else:
            values = term.transform.apply(columns)
            missed = PAIR_ERROR * term.transform.nearby_sources()
        sums += term.factors[:, None] * values
        error += term.factors * missed
    omitted = weights.omit >= 0
    sums[omitted] -= weights.peaks[omitted, None] * columns[weights.omit[omitted]]
    if not counted:
        return Sums(sums, error, np.zeros(len(weights), np.int64))
    # No weight passes 1, so their total is a floor on their number.
    return Sums(np.ascontiguousarray(sums[:, :-1]), error, sums[:, -1].astype(np.int64))


def spread(weights: WeightTable, workers: Workers, values: Floats) -> Floats:
    """Wᵀ·values, in tile order."""
    out = np.zeros((weights.width, values.shape[1]))
    terms = list(_terms(weights, workers.threads))
    for slabs, own, factors in _rough_parts(weights, terms):
        out += slabs.on_tiles(own, factors[:, None] * values, reverse=True)
    for term in terms:
        sent = term.factors[:, None] * values
        if term.transform is None:
            out += tile_sums.spread(term.tiles, workers, sent)
        else:
            out += term.transform.apply(sent, reverse=True)
    omitted = weights.omit >= 0
    np.subtract.at(out, weights.omit[omitted], (weights.peaks[:, None] * values)[omitted])
    return out
