"""A smooth random field over the rows, written as a few patterns with independent weights.

A field with the Gaussian kernel K is close to Φw for standard normal w, where ΦΦᵀ ≈ K. The patterns Φ come
from the leading eigenvectors of K at a sample of the rows (Nyström's approximation). Tests and regressions
on them take time in proportion to the number of rows.
"""

import math
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.gp.model.covariance import PLACE
from mgwrsar_py.gp.model.layer_rows import LayerRows, bumps

_LANDMARKS = 128  # the sampled places, which bound the number of patterns
_FAINTEST = 0.005  # of the first pattern's variance; fainter patterns are left out
# The ranges that are tried, as shares of the map's radius: from one gradient to some fifty hills.
RANGES = (1.0, 0.45, 0.2)


@dataclass(frozen=True)
class Field:
    """The `patterns` are the kernel between the rows and the `landmarks`, times the matrix `mixing`."""

    space: float
    time: float
    landmarks: Ints
    mixing: Floats
    patterns: Floats

    @classmethod
    def over(cls, data: LayerRows, space: float, time: float = math.inf) -> "Field":
        """Return the field with those ranges, in the data's units."""
        scales = np.array([*[data.spread / space] * (PLACE - 1), data.span / time])
        sample = data.order[data.problem.ones[data.order] > 0][: _LANDMARKS**2]
        firsts = np.unique(data.points[sample] * (scales > 0), axis=0, return_index=True)[1]
        landmarks = sample[np.sort(firsts)[:_LANDMARKS]]
        points = data.rows[:PLACE].T * scales
        kernel = bumps(points, points[landmarks])
        variances, vectors = np.linalg.eigh(kernel[landmarks])
        kept = np.flatnonzero(variances > _FAINTEST * variances[-1])[::-1]
        mixing = vectors[:, kept] / np.sqrt(variances[kept])
        return cls(space, time, landmarks, mixing, kernel @ mixing)


def spatial_fields(data: LayerRows) -> list[Field]:
    """Return lasting fields of each of the `RANGES`, or none if all rows are at one place."""
    if math.isinf(data.spacing):
        return []
    return [Field.over(data, share * data.radius) for share in RANGES]
