"""The prior covariance of some layers, in the form that the solvers and the likelihood need.

A layer that fades with distance or time is *local*, and is written as a sum of Gaussian pieces. A layer that
is the same everywhere, such as a curve, is *shared*, and is written as a few features with normal
coefficients. A *loading* is the value by which a field is multiplied at a row: the predictor, or for a season
the predictor times a wave.
"""

import math
from collections.abc import Sequence

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.simd.lanes import padded
from mgwrsar_py.gp.layers import HARMONICS, Layer
from mgwrsar_py.gp.model.covariance import PLACE, Pieces, fill_covariance
from mgwrsar_py.gp.model.layer_rows import LayerRows

SAME_PLACE = 1e-13  # the bandwidth that stands for 0, against the spread of the data
Loading = tuple[tuple[int, ...], float]  # a layer's columns and period


def _rate(size: float, smooth: bool) -> float:
    """Return r such that the kernel is 2^(−r·d²) if it is `smooth`, and otherwise 2^(−r·d)."""
    return (0.5 / size**2 if smooth else 1 / size) / math.log(2)


class PriorCovariance:
    """The prior of a model: the `pieces` of its local layers, and the prior `precision` of its features.

    The first features are the predictors themselves, whose coefficients are the global values. Their
    precision is 0 unless the slopes are shrunk.
    """

    def __init__(self, data: LayerRows, layers: Sequence[Layer], centre_variance: float = math.inf) -> None:
        self._data = data
        self.local = [layer for layer in layers if not layer.is_shared]
        self.shared = [layer for layer in layers if layer.is_shared]
        self.spans: dict[Loading, range] = {}
        entries = []
        for owner, layer in enumerate(self.local):
            start = sum(map(len, self.spans.values()))
            span = self.spans.setdefault((layer.columns, layer.period), range(start, start + layer.rank))
            time_rate = _rate(layer.time / data.span, layer.smooth)
            for scale, share in layer.mixture:
                space_rate = _rate(max(scale * layer.space / data.spread, SAME_PLACE), smooth=True)
                variance = share * layer.variance
                entries.append((space_rate, time_rate, layer.smooth, span.start, span.stop, variance, owner))
        table = np.array(entries, float).reshape(-1, 7).T
        kinds = (float, float, bool, np.int64, np.int64, float, np.int64)
        self.pieces = Pieces(*(np.array(row, kind) for row, kind in zip(table, kinds, strict=True)))  # type: ignore[arg-type]
        ends = np.cumsum([data.width, *(layer.rank for layer in self.shared)])
        self.feature_spans = list(map(slice, ends[:-1], ends[1:]))
        self.precision = np.zeros(ends[-1])
        self.precision[int(data.problem.has_intercept) : data.width] = 1 / centre_variance
        for layer, features in zip(self.shared, self.feature_spans, strict=True):
            self.precision[features] = 1 / layer.variance

    def _loadings(self, rows: Floats, columns: tuple[int, ...], period: float) -> Floats:
        """Return the loadings of a layer on those columns: the columns themselves, or for a season each times
        each wave.
        """
        values = rows[np.add(PLACE, columns)]
        if period == math.inf:
            return values
        phase = 2 * math.pi * self._data.span / period * rows[PLACE - 1]
        return np.vstack(
            [
                math.sqrt(share) * wave(order * phase) * values
                for order, share in enumerate(HARMONICS, 1)
                for wave in (np.cos, np.sin)
            ]
        )

    def _features_of(self, rows: Floats, layer: Layer) -> Floats:
        """Return the features of one shared layer, with a column for each row."""
        loadings = self._loadings(rows, layer.columns, layer.period)
        if layer.trend is None or not loadings.any():
            return loadings
        return loadings * self._data.trend_at(layer.trend, rows)

    def inputs(self, rows: Floats) -> Floats:
        """Return some rows of `LayerRows` in the form that the pieces read: the place, and then all the
        loadings.
        """
        return np.vstack([rows[:PLACE], *(self._loadings(rows, *loading) for loading in self.spans)])

    def features(self, rows: Floats) -> Floats:
        """Return the shared features at some rows of `LayerRows`, as an array of rows × features."""
        shared = (self._features_of(rows, layer) for layer in self.shared)
        return np.ascontiguousarray(np.vstack([rows[PLACE : PLACE + self._data.width], *shared]).T)


def covariance(left: Floats, right: Floats | None, pieces: Pieces) -> Floats:
    """Return the covariance between two sets of inputs.

    Without `right`, return that among `left`, of which only the lower triangle is filled in.
    """
    left = np.ascontiguousarray(left)
    other = left if right is None else right
    out = np.zeros((left.shape[1], other.shape[1]))
    if len(pieces.first):
        fill_covariance(left, padded(other), pieces, right is None, out)
    return out


def prior_variances(inputs: Floats, pieces: Pieces) -> Floats:
    """Return the prior variance of the local layers at each of the inputs."""
    totals = np.zeros(len(inputs) - PLACE)
    for first, end, variance in zip(pieces.first, pieces.end, pieces.variances, strict=True):
        totals[first:end] += variance
    return totals @ inputs[PLACE:] ** 2


def loaded(pieces: Pieces, inputs: Floats) -> Pieces:
    """Return the pieces on which the inputs have any loading. The others add nothing to their covariance."""
    counts = np.append(0, inputs[PLACE:].any(axis=1).cumsum())
    return pieces.only(counts[pieces.end] > counts[pieces.first])


def correlation(left: Floats, right: Floats, pieces: Pieces) -> Floats:
    """Return the covariance between two sets of places as if every loading were 1."""
    bare = pieces._replace(first=np.zeros_like(pieces.first), end=np.ones_like(pieces.end))
    left, right = (np.vstack([side[:PLACE], np.ones(side.shape[1])]) for side in (left, right))
    return covariance(left, right, bare)
