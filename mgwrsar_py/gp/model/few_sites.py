"""The lasting layers of the level, on a panel of few sites, as one exact prior on the sites' effects.

A block of the likelihood sees only a few visits of each site. Each block would therefore count what the sites
differ by as new evidence. So the sites' effects are written as Lw, where LLᵀ is their prior covariance, and
the standard normal weights w are integrated out over all rows at once.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.gp.layers import Layer
from mgwrsar_py.gp.model.layer_rows import LayerRows

MOST_SITES = 128
_FAINTEST = 1e-10  # of the largest eigenvalue; smaller ones are lost in rounding


def is_lasting_level(data: LayerRows, layer: Layer) -> bool:
    """Say whether the layer gives each place a level that never changes."""
    is_level = layer.columns == (0,) and data.problem.has_intercept
    return is_level and layer.space < math.inf and layer.time == layer.period == math.inf


def _covariance_and_slope(layer: Layer, squared_distances: Floats) -> tuple[Floats, Floats]:
    """Return the layer's covariance between the sites, and its derivative by the logarithm of its range."""
    covariance = np.zeros(squared_distances.shape)
    slope = np.zeros(squared_distances.shape)
    if layer.space == 0:
        return layer.variance * np.eye(len(covariance)), slope
    for scale, share in layer.mixture:
        squares = squared_distances / (scale * layer.space) ** 2
        piece = layer.variance * share * np.exp(-np.minimum(squares / 2, 60))
        covariance += piece
        slope += piece * squares * (squares < 120)
    return covariance, slope


class SiteEffects:
    """The prior that some lasting layers put on the sites' effects."""

    def __init__(self, data: LayerRows, layers: Sequence[Layer]) -> None:
        self._data = data
        offsets = data.site_places[:, None] - data.site_places
        squared_distances = (offsets**2).sum(axis=2) * data.spread**2
        self._parts = [_covariance_and_slope(layer, squared_distances) for layer in layers]
        variances, vectors = np.linalg.eigh(sum(covariance for covariance, _ in self._parts))
        kept = variances > _FAINTEST * variances[-1]
        self._root = vectors[:, kept] * np.sqrt(variances[kept])
        self._inverse_root = vectors[:, kept] / np.sqrt(variances[kept])

    def features(self) -> Floats:
        """Return rows × weights: the row of L for each row's site."""
        return self._data.problem.ones[:, None] * self._root[self._data.sites]

    def derivatives(self) -> Iterator[list[Floats]]:
        """Yield, by layer, how the weights' covariance moves with its log variance and its log range."""
        for part in self._parts:
            yield [self._inverse_root.T @ matrix @ self._inverse_root for matrix in part]
