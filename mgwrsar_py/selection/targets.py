"""Choosing target points."""

import math

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.matrices import neighbour_matrix


def residual_peaks(places: Floats, residuals: Floats, smooth: int, rivals: int, greatcircle: bool) -> Ints:
    """The rows where the mean residual of `smooth` neighbours is at least as large as at `rivals` others."""
    sizes = np.abs(neighbour_matrix(places, smooth, greatcircle=greatcircle) @ residuals)
    if not rivals:
        return np.arange(len(places))
    near = neighbour_matrix(places, rivals, greatcircle=greatcircle)
    return np.flatnonzero(sizes >= np.maximum.reduceat(sizes[near.indices], near.indptr[:-1]) * (1 - 1e-12))


def nearest_to_grid(places: Floats, count: int) -> Ints:
    """The rows nearest to the centres of about `count` square cells over the data."""
    from scipy.spatial import KDTree

    points = places[:, :2]
    low = points.min(axis=0)
    spans = np.ptp(points, axis=0)
    side = max(math.sqrt(spans.prod() / count), spans.max() / count) or 1.0
    cells = np.maximum(np.round(spans / side), 1)
    axes = [
        start + (np.arange(number) + 0.5) * span / number
        for start, span, number in zip(low, spans, cells, strict=True)
    ]
    centres = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    nearest = KDTree(points).query(centres)[1]
    return np.unique(nearest).astype(np.int64)
