"""Moran's I, with its moments as in Cliff and Ord (1981)."""

from typing import TYPE_CHECKING

import numpy as np

from mgwrsar_py.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def moran(values: Floats, weights: "csr_array") -> dict[str, float]:
    """I, its expectation, and its z score and two-sided p value under randomisation and normality.

    I = n/S₀ · zᵀWz/zᵀz, with z the centred values and S₀ the sum of the weights.
    """
    from scipy.special import ndtr

    n = np.float64(len(values))
    centred = values - values.mean()
    symmetric = weights + weights.T
    s0 = weights.sum()
    s1 = symmetric.multiply(symmetric).sum() / 2
    s2 = (np.asarray(symmetric.sum(axis=1)) ** 2).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = n / s0 * (centred @ (weights @ centred)) / (centred @ centred)
        expected = -1 / (n - 1)
        kurtosis = n * (centred**4).sum() / (centred @ centred) ** 2
        # E[I²] under normality, and under randomisation.
        normal = (n * n * s1 - n * s2 + 3 * s0**2) / ((n * n - 1) * s0**2)
        random = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
        random -= kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
        random /= (n - 1) * (n - 2) * (n - 3) * s0**2
        z, z_normal = (statistic - expected) / np.sqrt(np.array([random, normal]) - expected**2)
    found = {"I": statistic, "expected": expected, "z": z, "p_value": 2 * ndtr(-abs(z)), "z_normal": z_normal}
    return {name: float(value) for name, value in found.items()}
