"""The Cholesky factor of a dense covariance, and the solves that the Gaussian process makes with it."""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError

SINGULAR = "A covariance matrix is singular. Check the predictors for extreme values."
_JITTER = 1e-13  # a training fold may lack a level of a factor


class Cholesky:
    """The factor L of a positive definite matrix LLᵀ, of which only the lower triangle is read."""

    def __init__(self, matrix: Floats) -> None:
        try:
            self._lower = np.linalg.cholesky(matrix)  # unlike SciPy's, it lets other threads run meanwhile
        except np.linalg.LinAlgError as error:
            raise MgwrsarError(SINGULAR) from error

    def _divide(self, values: Floats, trans: str) -> Floats:
        from scipy.linalg import solve_triangular

        if not values.size:
            return np.zeros(values.shape)
        return np.asarray(solve_triangular(self._lower, values, trans, lower=True, check_finite=False))

    def whiten(self, values: Floats) -> Floats:
        """Return L⁻¹·values."""
        return self._divide(values, trans="N")

    def colour(self, values: Floats) -> Floats:
        """Return L·values."""
        return self._lower @ values

    def back(self, values: Floats) -> Floats:
        """Return L⁻ᵀ·values."""
        return self._divide(values, trans="T")

    def solve(self, values: Floats) -> Floats:
        """Return the matrix's inverse times `values`."""
        return self.back(self.whiten(values))

    @property
    def log_determinant(self) -> float:
        """The logarithm of the matrix's determinant."""
        return 2 * float(np.log(self._lower.diagonal()).sum())

    def inverse_factor(self) -> Floats:
        """Return L⁻¹."""
        from scipy.linalg import lapack

        # LAPACK stores matrices by columns, so it takes the transpose without reordering it.
        return np.asarray(lapack.dtrtri(self._lower.T)[0].T if len(self._lower) else self._lower)


def with_ridge(gram: Floats, precision: Floats) -> Cholesky:
    """Return the Cholesky factor of a posterior precision: the information `gram` plus a diagonal prior
    `precision`.
    """
    return Cholesky(gram + np.diag(precision + _JITTER * gram.diagonal().max() * (precision == 0)))
