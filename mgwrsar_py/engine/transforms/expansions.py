"""From points to the coefficients of a product basis, and back: the two long steps of a fast transform.

A basis function is a product of three factors: a row of `across`, one of `along` and a column of `last`.
The products of the first two are formed a panel at a time, and so never leave the processor's cache.
"""

from typing import NamedTuple

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.simd.compiling import compiled, helper
from mgwrsar_py.engine.simd.lanes import LANES, load, padded_zeros, store
from mgwrsar_py.engine.simd.products import add_product
from mgwrsar_py.engine.tiles.bands import clear
from mgwrsar_py.engine.weights.pairs import copy_run
from mgwrsar_py.engine.weights.profiles import HALVINGS_PER_SQUARE, halve

PANEL = 16  # products, which share their depth
_POINTS = 128  # at once


class ProductBasis(NamedTuple):
    """The factors of a product of expansions at some points. Each factor has a column for each point.

    Function k multiplies the two rows in `pairs[k]`, and each of the first `depths[k]` rows of `last`.
    The depths do not rise.
    """

    across: Floats
    along: Floats
    last: Floats
    pairs: Ints
    depths: Ints


@compiled
def chebyshev_polynomials(inside: Floats, count: int) -> Floats:
    """Return the first `count` Chebyshev polynomials at points between −1 and 1, with a row for
    each degree.
    """
    out = np.ones((count, len(inside)))
    for k in range(1, count):
        for j in range(len(inside)):
            out[k, j] = inside[j] if k == 1 else 2 * inside[j] * out[k - 1, j] - out[k - 2, j]
    return out


@compiled
def gaussians_at(nodes: Floats, targets: Floats) -> Floats:
    """Return each target's Gaussian weight on each node, as nodes × targets.

    `targets` has two padded rows: the targets' places, and their rates 1/h².
    """
    out = np.empty((len(nodes), targets.shape[1]))
    for k in range(len(nodes)):
        for j in range(0, targets.shape[1], LANES):
            gaps = load(targets[0], j) - nodes[k]
            store(out[k], j, halve(gaps * gaps * load(targets[1], j) * HALVINGS_PER_SQUARE))
    return out


@helper
def _fill_panel(across: Floats, along: Floats, pairs: Ints, width: int, panel: Floats) -> None:
    """Write, for each pair, the product of its row of `across` and its row of `along`."""
    for k in range(len(pairs)):
        left = across[pairs[k, 0]]
        right = along[pairs[k, 1]]
        for j in range(0, width, LANES):
            store(panel[k], j, load(left, j) * load(right, j))


@compiled
def add_moments(basis: ProductBasis, columns: Floats, moments: Floats) -> None:
    """Add to `moments` the sum of each column times each basis function.

    `moments` has a padded row for each pair, which holds the columns for each depth in turn.
    """
    across = padded_zeros(len(basis.across), _POINTS + LANES)
    along = padded_zeros(len(basis.along), _POINTS + LANES)
    panel = padded_zeros(PANEL, _POINTS + LANES)
    count = columns.shape[1]
    sent = padded_zeros(_POINTS, moments.shape[1])
    for start in range(0, len(columns), _POINTS):
        width = min(_POINTS, len(columns) - start)
        copy_run(basis.across, start, start + width, across, 0)
        copy_run(basis.along, start, start + width, along, 0)
        for j in range(width):
            values = columns[start + j]
            for depth in range(len(basis.last)):
                factor = basis.last[depth, start + j]
                row = sent[j][depth * count :]
                for c in range(count):
                    row[c] = factor * values[c]
        for first in range(0, len(basis.pairs), PANEL):
            pairs = basis.pairs[first : first + PANEL]
            _fill_panel(across, along, pairs, width, panel)
            add_product(
                panel[: len(pairs), :width], sent, moments[first:, : basis.depths[first] * count], None
            )


@compiled
def read_moments(basis: ProductBasis, moments: Floats, out: Floats) -> None:
    """Write the values at the points of the series whose coefficients are laid out like `moments`."""
    across = padded_zeros(len(basis.across), _POINTS + LANES)
    along = padded_zeros(len(basis.along), _POINTS + LANES)
    panel = padded_zeros(2 * PANEL, _POINTS + LANES)
    count = out.shape[1]
    received = padded_zeros(_POINTS, moments.shape[1])
    for start in range(0, len(out), _POINTS):
        width = min(_POINTS, len(out) - start)
        copy_run(basis.across, start, start + width, across, 0)
        copy_run(basis.along, start, start + width, along, 0)
        clear(received, received.shape[1])
        for first in range(0, len(basis.pairs), len(panel)):
            pairs = basis.pairs[first : first + len(panel)]
            _fill_panel(across, along, pairs, width, panel)
            needed = received[:, : basis.depths[first] * count]
            add_product(panel[: len(pairs), :width].T, moments[first:], needed, None)
        for j in range(width):
            values = out[start + j]
            for c in range(count):
                values[c] = 0.0
            for depth in range(len(basis.last)):
                factor = basis.last[depth, start + j]
                row = received[j][depth * count :]
                for c in range(count):
                    values[c] += factor * row[c]


def trimmed(sizes: Floats, error: float) -> tuple[Ints, Ints]:
    """Return the pairs and their depths, without the smallest functions, whose `sizes` sum to
    under `error`.

    `sizes` has an axis for each factor, and falls along the last.
    """
    order = np.argsort(sizes, axis=None)
    kept = np.ones(sizes.size, bool)
    kept[order[sizes.ravel()[order].cumsum() < error]] = False
    kept[0] = True
    depths = (kept.reshape(-1, sizes.shape[2]) * np.arange(1, sizes.shape[2] + 1)).max(axis=1)
    chosen = np.argsort(-depths, kind="stable")[: np.count_nonzero(depths)]
    return np.column_stack(np.unravel_index(chosen, sizes.shape[:2])), depths[chosen]
