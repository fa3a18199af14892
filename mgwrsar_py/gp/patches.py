"""How a layered fit of many rows is cut into dense pieces.

Broad layers are carried by a few hundred features, which all rows estimate together. What they leave
is narrow, so a tile of targets needs only the patch of rows around it.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.problem import Layer
from mgwrsar_py.gp.cholesky import Cholesky
from mgwrsar_py.gp.covariance import PLACE
from mgwrsar_py.gp.layer_rows import LayerRows, compact_groups, covariance

EXACT_UP_TO = 2000  # rows, which are then one patch
_TILE = 200
_PATCH = 560
_BLOCK = 300
_NEIGHBOURS = 64  # of each row of a tile, that compete for its patch
_BROAD_RANK = 200
_MOST_FEATURES = 320
_FEATURE_CELLS = 2**25
_CANDIDATES = 1200  # rows among which the features' anchors are chosen
_LEFT_OVER = 1e-4  # of the noise variance: more features than reach this gain nothing


def _rank(layer: Layer, data: LayerRows) -> float:
    """About how many features a column of the layer needs."""
    in_space = (1 + 2 * data.spread / layer.space) ** 2 if layer.space else math.inf
    in_time = 1 + (1.5 if layer.smooth else 8) * data.span / layer.time
    return min(in_space, int(data.sites.max()) + 1) * min(in_time, data.periods)


class Patches:
    """The pieces for the training rows `rows`, given in an order that does not depend on the user's."""

    def __init__(self, data: LayerRows, layers: Sequence[Layer], rows: Ints) -> None:
        self._data = data
        self._rows = rows
        self.exact = len(rows) <= EXACT_UP_TO
        self.broad = [] if self.exact else [layer for layer in layers if _rank(layer, data) <= _BROAD_RANK]
        narrow = [layer for layer in layers if layer not in self.broad] or layers
        # A patch reaches as many bandwidths in time as in space.
        in_space = sum(
            layer.variance * data.spread / max(layer.space, min(data.spacing, data.spread))
            for layer in narrow
        )
        in_time = sum(layer.variance / max(layer.time / data.span, 1 / data.periods) for layer in narrow)
        self._metric = np.array([1, 1, 1, float(f"{np.clip(in_time / (in_space or 1e-9), 1e-3, 1e3):.1g}")])
        self._points = data.points * self._metric
        self.anchors, self.anchor_factor = self._choose_anchors()

    def _choose_anchors(self) -> tuple[Floats, Cholesky]:
        """The rows whose broad parts are the features, by pivoted Cholesky; and their covariance."""
        from scipy.linalg.lapack import dpstrf

        table = self._data.table(self.broad)
        anchors = self._data.rows[:, :0]
        if self.broad:
            sample = self._data.rows[:, np.random.default_rng(0).permutation(self._rows)[:_CANDIDATES]]
            matrix = covariance(sample, None, table)
            matrix[np.diag_indices_from(matrix)] *= 1 + 1e-7 * np.linspace(1, 0, len(matrix))  # breaks ties
            least = max(_LEFT_OVER, 1e-6 * matrix.diagonal().max())
            _, pivots, rank, _ = dpstrf(matrix.T, tol=least, overwrite_a=True)
            most = int(np.clip(_FEATURE_CELLS // len(self._rows), 32, _MOST_FEATURES))
            anchors = sample[:, pivots[: min(rank, most)] - 1]
        matrix = covariance(anchors, None, table)
        matrix[np.diag_indices_from(matrix)] *= 1 + 1e-9
        return anchors, Cholesky(matrix + 1e-12 * np.eye(len(matrix)))

    def _groups(self, size: int) -> list[Ints]:
        return compact_groups(
            self._points, self._rows, 1 if self.exact else math.ceil(len(self._rows) / size)
        )

    @property
    def blocks(self) -> list[Ints]:
        """Groups of rows that count as independent, given the features, when those are estimated."""
        return self._groups(_BLOCK)

    @cached_property
    def _tiles(self) -> list[Ints]:
        return self._groups(_TILE)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._points[self._rows])

    def tiles_of(self, targets: Floats) -> list[tuple[int, Ints]]:
        """Each tile that is needed, and its targets: those whose nearest training row is in it."""
        if self.exact:
            return [(0, np.arange(targets.shape[1]))]
        number = np.empty(len(self._points), np.int64)
        for k, tile in enumerate(self._tiles):
            number[tile] = k
        found = number[self._rows[self._tree.query(targets[:PLACE].T.round(9) * self._metric)[1]]]
        order = np.argsort(found, kind="stable")
        needed, starts = np.unique(found[order], return_index=True)
        return list(zip(needed.tolist(), np.split(order, starts[1:]), strict=False))

    def patch(self, tile: int) -> Ints:
        """The tile's rows, then each one's nearest neighbour, then each one's second, and so on."""
        if self.exact:
            return self._rows
        own = self._tiles[tile]
        near = self._rows[self._tree.query(self._points[own], _NEIGHBOURS)[1].T.ravel()]
        central = self._rows[self._tree.query(self._points[own].mean(axis=0), _PATCH)[1]]
        listed = np.concatenate([own, near, central])
        return listed[np.sort(np.unique(listed, return_index=True)[1])[:_PATCH]]
