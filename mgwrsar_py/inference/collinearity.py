"""Variance inflation and condition numbers, from moments."""

import numpy as np

from mgwrsar_py.arrays import Floats


def _unit_diagonal(matrices: Floats, floors: Floats | float = 0.0) -> Floats:
    diagonals = np.einsum("ikk->ik", matrices)
    scales = 1 / np.sqrt(np.where(diagonals > floors, diagonals, np.inf))
    return np.nan_to_num(matrices * scales[:, :, None] * scales[:, None, :])


def variance_inflation(moments: Floats, means: Floats) -> Floats:
    """1/(1 − R²) of each column on the others and a constant, from stacks of E[xxᵀ] and E[x]."""
    covariances = moments - means[:, :, None] * means[:, None, :]
    values, vectors = np.linalg.eigh(_unit_diagonal(covariances, 1e-12 * np.einsum("ikk->ik", moments)))
    inflation = (vectors**2 / np.maximum(values, 1e-20)[:, None, :]).sum(axis=2)
    return np.where(inflation < 1e12, inflation, np.inf)


def condition_numbers(moments: Floats) -> Floats:
    """Belsley's: the ratio of extreme singular values, with each column scaled to unit length."""
    values = np.linalg.eigvalsh(_unit_diagonal(moments))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values[:, 0] > 1e-14, np.sqrt(values[:, -1] / values[:, 0]), np.inf)
