"""Ill-conditioned windows at a site with many visits, by one QR and then moments.

Where predictors are constant at each site, a narrow window tells them apart only through faint weights,
and its moments lose all their digits. But the windows of one site are alike. So the QR of one of them gives
columns z = x·T that are nearly orthogonal in the others, whose moments are then accurate.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.compiling import compiled, helper
from mgwrsar_py.engine import tile_sums
from mgwrsar_py.engine.pooling import Pooling, visits_by_site
from mgwrsar_py.engine.solves import ALIAS_TOLERANCE, MOST_INFLATION, TINY_MOMENT, invert, orthogonalise
from mgwrsar_py.engine.threads import map_threads
from mgwrsar_py.engine.weights import Weights
from mgwrsar_py.engine.workers import ALONE

_FEWEST_TARGETS = 8  # that repay a QR and a pass over all rows
_FEWEST_ENTRIES = 20_000  # QR solves fewer in the time that the steps here take to call
_MARGIN = 1.002  # a column this near the tolerance for aliasing is left to QR to decide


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
    """Write the unit triangle that takes from each column its fit on the earlier ones that lm keeps."""
    size = len(columns)
    upper = np.empty((size, size))
    orthogonalise(columns, 0, columns.shape[1], upper, aliased)
    for k in range(size):
        for j in range(k):
            for m in range(j + 1):
                transform[m, k] -= upper[j, k] * upper[j, j] * transform[m, j]


@compiled
def _add_products(turned: Floats, responses: Floats, weights: Floats, slots: Ints, out: Floats) -> None:
    """Add to each row's slot, by its weight: the upper triangle of zzᵀ, then z times each response."""
    size = turned.shape[1]
    for i in range(len(turned)):
        z = turned[i]
        cells = out[slots[i]]
        for j in range(size):
            later = z[j:]
            weighted = weights[i] * z[j]
            for k in range(size - j):
                cells[k] += weighted * later[k]
            cells = cells[size - j :]
        for m in range(responses.shape[1]):
            weighted = weights[i] * responses[i, m]
            for j in range(size):
                cells[m * size + j] += weighted * z[j]


@helper
def _factor(gram: Floats, rebuild: Floats, aliased: Flags, lower: Floats) -> bool:
    """Write the Cholesky factor of the columns that are not `aliased`. False unless lm finds the same."""
    for k in range(len(gram)):
        own = 0.0
        for j in range(k + 1):
            for m in range(k + 1):
                own += rebuild[j, k] * gram[j, m] * rebuild[m, k]
        for j in range(k + 1):
            rest = gram[j, k]
            for m in range(j):
                rest -= lower[k, m] * lower[j, m]
            if j < k:
                lower[k, j] = rest * lower[j, j]
        least = ALIAS_TOLERANCE**2 * own
        rounding = gram[k, k] / MOST_INFLATION
        if aliased[k] and _MARGIN * (rest + rounding) <= least:
            lower[k, k] = 0.0
        elif not aliased[k] and rest > max(_MARGIN * least, rounding, TINY_MOMENT):
            lower[k, k] = 1.0 / math.sqrt(rest)
        else:
            return False
    return True


@compiled
def _invert_alike(moments: Floats, rebuild: Floats, aliased: Flags, inverses: Floats, alike: Flags) -> None:
    """Write each target's inverse moments, and whether it has those aliased columns and is accurate."""
    size = len(aliased)
    gram = np.empty((size, size))
    lower = np.empty((size, size))
    for i in range(len(moments)):
        cell = 0
        for j in range(size):
            for k in range(j, size):
                gram[j, k] = gram[k, j] = moments[i, cell]
                cell += 1
        alike[i] = _factor(gram, rebuild, aliased, lower)
        if alike[i]:
            invert(lower, inverses[i])
            for k in range(size):
                alike[i] &= inverses[i, k, k] * gram[k, k] < MOST_INFLATION


class _Sites:
    def __init__(self, weights: Weights, design: Floats, responses: Floats) -> None:
        self._weights = weights
        self._design = design
        self._responses = responses
        self._pooling = Pooling(weights)

    def _moments(self, weights: Weights, transform: Floats) -> Floats:
        rows, in_space, slots, in_time = self._pooling.of_site(weights)
        size = len(transform)
        products = np.zeros((in_time.width, size * (size + 1) // 2 + size * self._responses.shape[1]))
        _add_products(self._design[rows] @ transform, self._responses[rows], in_space, slots, products)
        return tile_sums.gather(in_time, ALONE, products).values

    def _like_the_middle_one(self, rows: Ints) -> SiteFits | None:
        """The fits that the middle target's columns serve. None if QR costs less."""
        from scipy.linalg.lapack import dtrtri

        weights = self._weights.subset(rows)
        middle = len(rows) // 2
        window = next(tile_sums.sparse_blocks(weights, slice(middle, middle + 1)))
        if len(rows) * len(window.sources) < max(2 * weights.width, _FEWEST_ENTRIES):
            return None
        size = self._design.shape[1]
        transform = np.eye(size)
        aliased = np.empty(size, bool)
        weighted = np.ascontiguousarray(self._design[window.sources].T * np.sqrt(window.weights))
        _orthogonalising_transform(weighted, transform, aliased)
        triangle = size * (size + 1) // 2
        moments = self._moments(weights, transform)
        inverses = np.empty((len(rows), size, size))
        alike = np.empty(len(rows), bool)
        rebuild = np.ascontiguousarray(dtrtri(transform)[0])
        _invert_alike(moments, rebuild, aliased, inverses, alike)
        solvers = transform @ inverses[alike]
        sums = moments[alike, triangle:].reshape(len(solvers), self._responses.shape[1], size)
        return SiteFits(rows[alike], solvers @ sums.swapaxes(1, 2), solvers, transform, aliased)

    def fit(self, rows: Ints) -> list[SiteFits]:
        """Which columns are aliased changes as neighbours come and go, so a site may take several rounds."""
        found = []
        while len(rows) >= _FEWEST_TARGETS and (fits := self._like_the_middle_one(rows)):
            found.append(fits)
            if len(fits.rows) < _FEWEST_TARGETS:
                break
            rows = rows[~np.isin(rows, fits.rows, assume_unique=True, kind="table")]
        return found


def fits_by_site(weights: Weights, design: Floats, responses: Floats) -> Iterator[SiteFits]:
    """The fits of those targets that can be had this way, and for less than by QR."""
    if len(weights) * weights.width < _FEWEST_ENTRIES:
        return
    if visits := visits_by_site(weights, _FEWEST_TARGETS):
        sites = _Sites(weights, design, responses)
        for found in map_threads(sites.fit, visits, weights.workers.threads):
            yield from found
