"""Plan how to take the sums under weights that are sums of Gaussians.

A plain Gaussian kernel is one term. An α mix has three: the product of the kernels in space and time, and
each alone (a *lone* term). Each part of the weights goes the way that is estimated to cost least: by a
transform on a grid, by one over slabs of time, or by visiting the pairs on the tiles.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.tiles import tile_sums
from mgwrsar_py.engine.tiles.table import WeightTable
from mgwrsar_py.engine.transforms.gauss_transform import PAIR_ERROR, GaussTransform
from mgwrsar_py.engine.transforms.slab_transform import SlabTransform
from mgwrsar_py.engine.transforms.slabs import Cut, Timeline
from mgwrsar_py.engine.weights.pairs import (
    FLOOR,
    HORIZON,
    PRODUCT,
    SPACE_ALONE,
    SPACE_RATE,
    TIME_ALONE,
    TIME_RATE,
    WHOLE,
)
from mgwrsar_py.engine.weights.points import CLOCK, X, Y

LONE = (SPACE_ALONE, TIME_ALONE)
_FAINTEST = 1e-8  # a smaller factor earns its term no more roughness
_PAIRS_APART = 200  # for each target, spent on the tiles so that faint terms may be rough
# Nanoseconds a pair on the tiles, in the units of the transforms' own costs.
_PER_WEIGHT = 0.5
_PER_COLUMN = 0.025
_REDO_ALLOWANCE = 1.2  # the transform may leave some targets to be redone on the tiles


class Term(NamedTuple):
    """One Gaussian, with a factor for every target."""

    factors: Floats
    transform: GaussTransform | SlabTransform


@dataclass(frozen=True)
class Part:
    """Some weights, and the `terms` that they add up to; with none, they go by the tiles.

    Terms that go by slabs share their `cut`, so that one visit to its rough pairs serves them all.
    """

    weights: WeightTable
    cost: float  # rough nanoseconds on one core
    terms: tuple[Term, ...] = ()
    cut: Cut | None = None


def masked(weights: WeightTable) -> WeightTable:
    """Return a part of a mix as a whole mix whose other terms are 0, which is quicker to sum.

    Its squares are not the part's.
    """
    if weights.shape.kept == WHOLE or weights.shape.power != 1:
        return weights
    table = weights.table.copy()
    table[:, LONE] *= weights.shape.kept
    return replace(weights, table=table, shape=weights.shape._replace(kept=WHOLE))


def tile_cost(weights: WeightTable, columns: int) -> float:
    """Return the rough time to visit the pairs, in nanoseconds on one core, or 0 if they are too few for a
    transform to pay.
    """
    reach = weights.sampled_reach().mean()
    passes = 2 if weights.is_mixed or weights.shape.sphere else 1  # such weights are no one exponential
    return len(weights) * reach * (passes * _PER_WEIGHT + columns * _PER_COLUMN) if reach > 2000 else 0.0


def is_plain(weights: WeightTable) -> bool:
    """Say whether a grid can take the Gaussians: they must be of straight distances, and alike at every
    target.
    """
    shape = weights.shape
    rates = weights.table[:, SPACE_RATE:HORIZON]
    space, time = rates[0]
    is_curved = (shape.sphere and space) or (shape.cycle < math.inf and time)
    return not (shape.past or is_curved or (rates != rates[0]).any())


def on_grid(weights: WeightTable, threads: int, stride: int = 1) -> GaussTransform:
    """Return the transform of one plain Gaussian.

    With a `stride`, it is of a sample of the rows, and only tells the cost.
    """
    space, time = weights.table[0, SPACE_RATE:HORIZON]
    axes = [axis for axis, rate in ((X, space), (Y, space), (CLOCK, time)) if rate] or [X]
    scales = np.sqrt([[time if axis == CLOCK else space] for axis in axes])
    origin = weights.tiling.points[axes, weights.width // 2, None]
    sources = (weights.tiling.points[axes, ::stride] - origin) * scales
    targets = (weights.table[::stride, axes].T - origin) * scales
    return GaussTransform(sources, targets, threads, stride)


def _gaussians(weights: WeightTable) -> list[tuple[Floats, WeightTable]]:
    """Return the weights as a sum of Gaussians, the sharpest in time first.

    Each has a factor for every target, and a table.
    """
    table = weights.table
    shape = weights.shape
    space, time = table[:, SPACE_RATE:HORIZON].T
    rates = {PRODUCT: (space, time + shape.tau * space), SPACE_ALONE: (space, 0.0), TIME_ALONE: (0.0, time)}
    present = [field for field in rates if table[:, field].any()]
    if weights.is_mixed:
        choices = itertools.combinations_with_replacement(present, int(shape.power))
        left_out = [{field} for field, kept in zip(LONE, shape.kept, strict=True) if not kept]
        terms = [(fields, 1.0) for fields in choices if set(fields) not in left_out]
    else:
        terms = [((PRODUCT,), shape.power)]
    out = []
    for fields, power in terms:
        own = table.copy()
        for axis in range(2):
            own[:, SPACE_RATE + axis] = power * sum(rates[field][axis] for field in fields)
        own[:, PRODUCT:FLOOR] = (1, 0, 0)
        factors = len(set(fields)) * table[:, fields].prod(axis=1) ** power  # cross terms come twice
        plain_shape = shape._replace(tau=0.0, power=1.0, kept=WHOLE)
        out.append((factors, replace(weights, table=own, shape=plain_shape)))
    return sorted(out, key=lambda term: -term[1].table[0, TIME_RATE])


class Planner:
    """Plans the sums of about that many columns under some weights, their parts, and their squares."""

    def __init__(self, weights: WeightTable, threads: int, columns: int) -> None:
        self._columns = columns
        self._weights = WeightTable(
            weights.targets, weights.table, np.full(len(weights), -1), weights.tiling, weights.shape
        )
        self._threads = threads
        self._timeline = Timeline(weights)
        self._visible = tile_sums.visible_counts(weights) if weights.is_mixed else None

    def _error(self, factors: Floats, power: float) -> float:
        """Return the error that a term's Gaussian may have, before it is multiplied by its factor.

        In an α mix the product has a small factor, so it may be rough. The few targets with the largest
        factors are left to the tiles, which serve them at little cost.
        """
        if self._visible is None:
            return PAIR_ERROR
        order = np.argsort(-factors)
        usual = factors[order[np.argmax(self._visible[order].cumsum() > _PAIRS_APART * len(order))]]
        terms = 3 if power == 1 else 6
        return PAIR_ERROR / (terms * max(float(usual), _FAINTEST))

    def _on_tiles(self, weights: WeightTable) -> Part:
        return Part(weights, tile_cost(masked(weights), self._columns))

    def _part(self, weights: WeightTable, cut: Cut | None = None) -> Part:
        """Plan one part of the weights: by transforms if that is cheaper, and otherwise by tiles.

        The first part that uses slabs of time chooses how time is cut.
        """
        on_tiles = self._on_tiles(weights)
        if not on_tiles.cost:
            return on_tiles
        terms = []
        cost = 0.0
        transform: GaussTransform | SlabTransform
        plain = is_plain(weights)
        for factors, gaussian in _gaussians(weights):
            if plain:
                transform = on_grid(gaussian, self._threads)
            else:
                error = self._error(factors, weights.shape.power)
                transform = SlabTransform(gaussian, self._timeline, self._threads, error, cut)
            cost += _REDO_ALLOWANCE * transform.cost_for(self._columns)
            if not cost < on_tiles.cost:
                return on_tiles
            if isinstance(transform, SlabTransform) and cut is None:
                if not transform.holds():
                    return on_tiles
                cut = transform.cut
            terms.append(Term(factors, transform))
        return Part(weights, cost, tuple(terms), cut)

    def _lone(self, field: int) -> Part:
        """Plan the term of a mix that is in space alone, or in time alone."""
        table = self._weights.table.copy()
        table[:, [other for other in (PRODUCT, *LONE) if other != field]] = 0
        table[:, TIME_RATE if field == SPACE_ALONE else SPACE_RATE] = 0
        return self._part(replace(self._weights, table=table))

    def _without(self, fields: list[int]) -> WeightTable:
        """Return the mix without those lone terms."""
        kept = (float(SPACE_ALONE not in fields), float(TIME_ALONE not in fields))
        return replace(self._weights, shape=self._weights.shape._replace(kept=kept))

    def parts(self) -> list[Part]:
        """Return the plan: the weights as a whole or, if that is cheaper, the wide lone terms of a mix and
        then the rest.
        """
        weights = self._weights
        if not weights.is_mixed:
            return [self._part(weights)]
        lone = {field: self._lone(field) for field in LONE if weights.table[:, field].any()}
        wide = {field: part for field, part in lone.items() if part.terms}
        rest = self._without(list(wide))
        if len(wide) < len(lone) or not all(part.cut for part in wide.values()):
            return [*wide.values(), self._part(rest)]
        # If the rest took slabs too, all terms had better share them.
        plans = ([*wide.values(), self._on_tiles(rest)], [self._part(weights)])
        return min(plans, key=lambda parts: sum(part.cost for part in parts))

    def squared(self, part: Part) -> Part:
        """Plan the square of a part of the weights. If it can, it shares the part's route and visit."""
        weights = part.weights.squared()
        return self._part(weights, part.cut) if part.terms else Part(weights, part.cost)
