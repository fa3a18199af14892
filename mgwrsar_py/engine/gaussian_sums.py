"""Weights that are sums of Gaussians, each by the cheapest of two fast transforms and the tiles."""

import itertools
import math
from functools import cached_property

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine import tile_sums
from mgwrsar_py.engine.gauss_transform import PAIR_ERROR, GaussTransform
from mgwrsar_py.engine.slab_transform import SlabTransform
from mgwrsar_py.engine.table import Sums, WeightTable
from mgwrsar_py.engine.workers import Workers
from mgwrsar_py.weights.pairs import FLOOR, HORIZON, PRODUCT, SPACE_RATE, TIME_ALONE
from mgwrsar_py.weights.points import CLOCK, X, Y
from mgwrsar_py.weights.profiles import GAUSS

_FEWEST_PAIRS = 2e8  # the tiles sum fewer in a moment, so planning a transform cannot pay
_FAINTEST = 1e-8  # a smaller factor earns its term no more roughness
_PAIRS_APART = 200  # for each target, spent on the tiles so that faint terms may be rough
_NANOSECONDS_PER_PAIR = 0.7  # on the tiles, in the units of the transforms' own costs
_PLANNING_SAMPLE = 20_000  # rows, which show whether a grid is worth planning on all
_HOPELESS = 1.5  # times the tiles' cost, by that sample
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
    passes = 2 if _is_mixed(weights) or weights.shape.sphere else 1  # such weights are no one exponential
    return len(weights) * reach * passes * _NANOSECONDS_PER_PAIR if reach > 2000 else 0.0


def _plain_transform(weights: WeightTable, threads: int, stride: int = 1) -> GaussTransform | None:
    """That on a grid, if the Gaussian is of plain distances, and alike at every target; or on a sample."""
    shape = weights.shape
    rates = weights.table[::stride, SPACE_RATE:HORIZON]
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
        (side - origin) * scales
        for side in (weights.tiling.points[axes, ::stride], weights.table[::stride, axes].T)
    )
    return GaussTransform(sources, targets, threads, stride)


class _Term:
    """One Gaussian with a factor for every target. It goes by `transform`, or if None by `tiles`.

    Before its factor, each weight may err by `error`.
    """

    def __init__(
        self, weights: WeightTable, threads: int, factors: Floats, rates: Floats, error: float
    ) -> None:
        table = weights.table.copy()
        table[:, SPACE_RATE:HORIZON] = rates.T
        table[:, PRODUCT : TIME_ALONE + 1] = (1, 0, 0)
        table[:, FLOOR] /= np.clip(factors, _FAINTEST, 1)
        shape = weights.shape._replace(tau=0.0, power=1.0)
        omit = np.full(len(weights), -1)
        self.factors = factors
        self.tiles = WeightTable(weights.targets, table, omit, weights.tiling, shape)
        self.cost = _tile_cost(self.tiles)
        self.transform: GaussTransform | SlabTransform | None = None
        if self.cost:
            best = _plain_transform(self.tiles, threads) or SlabTransform(self.tiles, threads, error)
            if _REDO_ALLOWANCE * best.cost < self.cost and (isinstance(best, GaussTransform) or best.holds()):
                self.cost = _REDO_ALLOWANCE * best.cost
                self.transform = best


def _gaussians(weights: WeightTable) -> list[tuple[Floats, Floats]]:
    """The weights as a sum of Gaussians: their factors, and their rates in space and time."""
    table = weights.table
    power = weights.shape.power
    space, time = table[:, SPACE_RATE:HORIZON].T
    joint = np.array([space, time + weights.shape.tau * space])
    shares = table[:, PRODUCT : TIME_ALONE + 1].T
    if not _is_mixed(weights):
        return [(shares[0] ** power, power * joint)]
    rates = [joint, np.array([space, 0 * time]), np.array([0 * space, time])]
    if power == 1:
        terms = list(zip(shares, rates, strict=True))
    else:
        both = itertools.combinations_with_replacement(range(3), 2)
        terms = [((1 if a == b else 2) * shares[a] * shares[b], rates[a] + rates[b]) for a, b in both]
    return [(factors, rates) for factors, rates in terms if factors.any()]


def _usual_largest(factors: Floats, visible: Ints) -> float:
    """The largest factor, but for those of a few targets that the tiles can serve at little cost."""
    order = np.argsort(-factors)
    return float(factors[order[np.argmax(visible[order].cumsum() > _PAIRS_APART * len(order))]])


def _terms(weights: WeightTable, threads: int) -> list[_Term]:
    """In an α mix, the product is often narrow and the rest wide. Its factor is faint, so it may be rough."""
    gaussians = _gaussians(weights)
    errors = [PAIR_ERROR]
    if len(gaussians) > 1:
        visible = (
            tile_sums.visible_counts(weights)[1]
            if weights.shape.past
            else np.full(len(weights), weights.width)
        )
        largest = np.array([_usual_largest(factors, visible) for factors, _ in gaussians])
        errors = list(PAIR_ERROR / (len(gaussians) * np.maximum(largest, _FAINTEST)))
    return [
        _Term(weights, threads, *gaussian, error) for gaussian, error in zip(gaussians, errors, strict=False)
    ]


class GaussianSums:
    """How the sums of some weights are taken, term by term. Columns and transposed sums are in tile order."""

    def __init__(self, weights: WeightTable, workers: Workers) -> None:
        self._weights = WeightTable(
            weights.targets, weights.table, weights.omit, weights.tiling, weights.shape
        )
        self._workers = workers
        self._terms = _terms(weights, workers.threads)

    @property
    def cost(self) -> float:
        """Rough nanoseconds on one core; infinite if no term goes by a transform."""
        is_fast = any(term.transform is not None for term in self._terms)
        return sum(term.cost for term in self._terms) if is_fast else math.inf

    @cached_property
    def _rough_parts(self) -> list[tuple[SlabTransform, WeightTable, Floats]]:
        """What the slabs leave to the tiles, with its weights and factors. A whole mix is visited at once."""
        slabs = [
            (term.transform, term.tiles, term.factors)
            for term in self._terms
            if isinstance(term.transform, SlabTransform)
        ]
        if not 1 < len(slabs) == len(self._terms) or any(slab.is_adaptive for slab, *_ in slabs):
            return slabs
        leader = max((slab for slab, *_ in slabs), key=lambda slab: slab.cost)
        for slab, *_ in slabs:
            slab.follow(leader)
        return [(leader, self._weights, np.ones(len(self._weights)))]

    @cached_property
    def _apart(self) -> tuple[Ints, WeightTable]:
        """The targets whose factors are too large for the rough terms, and their weights for the tiles."""
        weights = self._weights
        errors = np.zeros(len(weights))
        for term in self._terms:
            errors += term.factors * (term.transform.error if term.transform else 0.0)
        rows = np.flatnonzero(errors > PAIR_ERROR * np.maximum(weights.peaks, 1) * (1 + 1e-9))
        return rows, weights.subset(rows)

    def gather(self, columns: Floats, counted: bool) -> Sums:
        """W·columns, a bound on the error, and a floor on the counts."""
        weights = self._weights
        if counted:
            columns = np.column_stack([columns, np.ones(len(columns))])
        sums = np.zeros((len(weights), columns.shape[1]))
        error = np.zeros(len(weights))
        for slabs, own, factors in self._rough_parts:
            sums += factors[:, None] * slabs.on_tiles(own, columns)
        for term in self._terms:
            if term.transform is None:
                values, missed, *_ = tile_sums.gather(term.tiles, self._workers, columns)
            else:
                values = term.transform.apply(columns)
                missed = term.transform.error * term.transform.nearby_sources()
            values *= term.factors[:, None]
            sums += values
            error += term.factors * missed
        omitted = weights.omit >= 0
        sums[omitted] -= weights.peaks[omitted, None] * columns[weights.omit[omitted]]
        rows, apart = self._apart
        if len(rows):
            sums[rows], error[rows], *_ = tile_sums.gather(apart, self._workers, columns)
        if not counted:
            return Sums(sums, error, np.zeros(len(weights), np.int64))
        # No weight passes 1, so their total is a floor on their number.
        return Sums(np.ascontiguousarray(sums[:, :-1]), error, sums[:, -1].astype(np.int64))

    def spread(self, values: Floats) -> Floats:
        """Wᵀ·values."""
        weights = self._weights
        out = np.zeros((weights.width, values.shape[1]))
        rows, apart = self._apart
        if len(rows):
            out += tile_sums.spread(apart, self._workers, values[rows])
            values = values.copy()
            values[rows] = 0
        for slabs, own, factors in self._rough_parts:
            out += slabs.on_tiles(own, factors[:, None] * values, reverse=True)
        for term in self._terms:
            sent = term.factors[:, None] * values
            if term.transform is None:
                out += tile_sums.spread(term.tiles, self._workers, sent)
            else:
                out += term.transform.apply(sent, reverse=True)
        omitted = weights.omit >= 0
        np.subtract.at(out, weights.omit[omitted], (weights.peaks[:, None] * values)[omitted])
        return out


def cost_to_beat(weights: WeightTable, workers: Workers) -> float:
    """That of visiting the pairs, or 0 where no transform is allowed or worth planning."""
    if workers.exact or len(weights) * weights.width < _FEWEST_PAIRS:
        return 0.0
    if weights.is_flat or not applies(weights):
        return 0.0
    direct = _tile_cost(weights)
    stride = min(len(weights), weights.width) // _PLANNING_SAMPLE
    if direct and stride > 1 and not (_is_mixed(weights) or weights.shape.tau):
        sampled = _plain_transform(weights, 1, stride)
        return 0.0 if sampled and sampled.cost > _HOPELESS * direct else direct
    return direct
