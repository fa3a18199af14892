"""Weights that are sums of fixed Gaussians, by way of the fast Gauss transform."""

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.gauss_transform import PAIR_ERROR, GaussTransform
from mgwrsar_py.engine.loops import survey
from mgwrsar_py.weights.pairs import HORIZON, PRODUCT, SPACE_RATE, TIME_ALONE
from mgwrsar_py.weights.points import CLOCK, LEAF, X, Y
from mgwrsar_py.weights.profiles import GAUSS
from mgwrsar_py.weights.reach import GROUP

if TYPE_CHECKING:
    from mgwrsar_py.engine.weights import Weights

_FEWEST_PAIRS = 2e8
_NANOSECONDS_PER_PAIR = 1.5


def _is_mixed(weights: "Weights") -> bool:
    return bool(weights.table[:, PRODUCT + 1 : TIME_ALONE + 1].any())


def applies(weights: "Weights") -> bool:
    """Whether the weights are Gaussians of plain distances, alike at every target."""
    shape, rates = weights.shape, weights.table[:, SPACE_RATE : HORIZON + 1]
    if shape.past or shape.sphere or shape.cycle < math.inf or not len(weights):
        return False
    if shape.space_profile != GAUSS or shape.time_profile != GAUSS or rates[0, -1] < math.inf:
        return False
    return bool((rates == rates[0]).all()) and (shape.power in (1, 2) or not _is_mixed(weights))


def _terms(weights: "Weights") -> Iterator[tuple[Floats, GaussTransform]]:
    """The weights as a sum of Gaussians, each with a factor for every target."""
    table, power = weights.table, weights.shape.power
    space, time = table[0, SPACE_RATE:HORIZON]
    rates = np.array([[space, time + weights.shape.tau * space], [space, 0], [0, time]])
    shares = table[:, PRODUCT : TIME_ALONE + 1].T
    if not _is_mixed(weights):
        terms = [(shares[0] ** power, power * rates[0])]
    elif power == 1:
        terms = list(zip(shares, rates, strict=True))
    else:
        both = itertools.combinations_with_replacement(range(3), 2)
        terms = [((1 + (a != b)) * shares[a] * shares[b], rates[a] + rates[b]) for a, b in both]
    for factors, (space, time) in terms:
        if factors.any():
            axes = [X, Y] * bool(space) + [CLOCK] * bool(time) or [X]
            scales = np.sqrt([[time if axis == CLOCK else space] for axis in axes])
            origin = weights.tiling.points[axes, weights.width // 2, None]
            sides = (weights.tiling.points[axes], table[:, axes].T)
            sources, targets = ((side - origin) * scales for side in sides)
            yield factors, GaussTransform(sources, targets, weights.workers.threads)


def pays(weights: "Weights") -> bool:
    """Whether the transform is allowed, and clearly cheaper than visiting the pairs."""
    if weights.workers.exact or len(weights) * weights.width < _FEWEST_PAIRS:
        return False
    if weights.is_flat or not applies(weights):
        return False
    starts = np.linspace(0, (len(weights) - 1) // GROUP, 16).astype(int) * GROUP
    sample = weights.table[np.minimum(starts[:, None] + np.arange(GROUP), len(weights) - 1).ravel()]
    visits = np.zeros(len(weights.tiling.boxes), np.int64)
    survey(sample, weights.tiling.boxes, weights.shape, np.empty(len(sample)), visits)
    reached = visits.sum() * LEAF / len(sample)
    direct = len(weights) * reached * _NANOSECONDS_PER_PAIR
    return reached > 1000 and 1.5 * sum(term.cost for _, term in _terms(weights)) < direct


def gather(weights: "Weights", columns: Floats, counted: bool) -> tuple[Floats, Floats, Ints]:
    """W·columns for columns in tile order, a bound on the error, and a floor on the counts."""
    if counted:
        columns = np.column_stack([columns, np.ones(len(columns))])
    sums, error = np.zeros((len(weights), columns.shape[1])), np.zeros(len(weights))
    for factors, term in _terms(weights):
        if math.isinf(term.cost):  # its grid would not fit, so every target goes on to the tiles
            return sums[:, : sums.shape[1] - counted], error + math.inf, np.zeros(len(weights), np.int64)
        sums += factors[:, None] * term.apply(columns)
        error += factors * PAIR_ERROR * term.nearby_sources()
    omitted = weights.omit >= 0
    sums[omitted] -= weights.peaks[omitted, None] * columns[weights.omit[omitted]]
    if not counted:
        return sums, error, np.zeros(len(weights), np.int64)
    # No weight passes 1, so their total is a floor on their number.
    return np.ascontiguousarray(sums[:, :-1]), error, sums[:, -1].astype(np.int64)


def spread(weights: "Weights", values: Floats) -> Floats:
    """Wᵀ·values, in tile order."""
    out = np.zeros((weights.width, values.shape[1]))
    for factors, term in _terms(weights):
        out += term.apply(factors[:, None] * values, reverse=True)
    omitted = weights.omit >= 0
    np.subtract.at(out, weights.omit[omitted], (weights.peaks[:, None] * values)[omitted])
    return out
