"""The scales on which `NN` ranks neighbours in space and time together."""

import math

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.random_stream import RandomStream
from mgwrsar_py.weights.kernel import Kernel
from mgwrsar_py.weights.points import separations

_SUBSAMPLE = 4000  # mgwrsar's
_SUBSAMPLE_SEED = 123  # mgwrsar's, so that both pick the same rows


def nearness_scales(points: Floats, kernel: Kernel) -> tuple[float, float]:
    """The factors on d² and g²: one over the variance of all pairwise distances, and of all gaps."""
    if not (kernel.space and kernel.timed):
        return (1.0, 0.0) if kernel.space else (0.0, 1.0)
    if points.shape[1] > _SUBSAMPLE:
        points = points[:, RandomStream(_SUBSAMPLE_SEED).sample(points.shape[1], _SUBSAMPLE)]
    size = points.shape[1]
    moments = np.zeros((2, 2))
    for row in range(1, size):
        both = np.array(separations(points[:, :row], points[:, row, None], kernel))
        moments += (both.sum(axis=1), (both**2).sum(axis=1))
    count = math.comb(size, 2)
    variances = (moments[1] - moments[0] ** 2 / count) / max(count - 1, 1)
    space, time = (1 / float(variance) if variance > 0 else 0.0 for variance in variances)
    return space, time
