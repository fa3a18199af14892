"""Cholesky factors of dense blocks. LAPACK is called without the GIL, so that threads share the blocks."""

import ctypes
import functools
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.errors import MgwrsarError

SINGULAR = "A covariance matrix is singular. Check the predictors for extreme values."
_JITTER = 1e-13  # a training fold may lack a level of a factor


@functools.lru_cache(32)
def _lower_triangle(size: int) -> Flags:
    return np.tri(size, dtype=bool)


@functools.cache
def _routine(name: str, arguments: int) -> Any:
    """SciPy's own wrappers hold the GIL. A ctypes call of the routine that it exports does not."""
    from numba.extending import get_cython_function_address

    module = "scipy.linalg.cython_blas" if name == "dtrsm" else "scipy.linalg.cython_lapack"
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(get_cython_function_address(module, name))


def _by_reference(value: bytes | int | float | Floats) -> Any:
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    if isinstance(value, bytes):
        return value
    return ctypes.byref(ctypes.c_int(value) if isinstance(value, int) else ctypes.c_double(value))


class Cholesky:
    """The factor L of a positive definite matrix, whose lower triangle is read and overwritten."""

    def __init__(self, matrix: Floats) -> None:
        self._factor = np.require(matrix, float, ["C", "W"])
        self._in_place("dpotrf", self._factor)

    @staticmethod
    def _in_place(name: str, matrix: Floats, *flags: bytes) -> None:
        status = ctypes.c_int()
        size = len(matrix)
        given: tuple[Any, ...] = (b"U", *flags, size, matrix, max(size, 1))
        # To Fortran, a lower triangle by rows is an upper one by columns.
        _routine(name, len(given) + 1)(*map(_by_reference, given), ctypes.byref(status))
        if status.value:
            raise MgwrsarError(SINGULAR)

    def _divide(self, values: Floats, transposed: bool) -> Floats:
        size = len(self._factor)
        out = np.array(values, float, order="C")
        if out.shape[0] != size or out.ndim != 2:
            raise ValueError(f"Expected {size} rows of columns; received the shape {out.shape}.")
        if out.size:
            width = out.shape[1]
            form = b"T" if transposed else b"N"
            given: tuple[Any, ...] = (
                b"R",
                b"U",
                form,
                b"N",
                width,
                size,
                1.0,
                self._factor,
                size,
                out,
                width,
            )
            _routine("dtrsm", len(given))(*map(_by_reference, given))
        return out

    def whiten(self, values: Floats) -> Floats:
        """L⁻¹·values."""
        return self._divide(values, transposed=False)

    def back(self, values: Floats) -> Floats:
        """L⁻ᵀ·values."""
        return self._divide(values, transposed=True)

    def solve(self, values: Floats) -> Floats:
        """The matrix's inverse times `values`."""
        return self.back(self.whiten(values))

    @property
    def log_determinant(self) -> float:
        """That of the matrix."""
        return 2 * float(np.log(self._factor.diagonal()).sum())

    def inverse_factor(self) -> Floats:
        """L⁻¹."""
        out = np.where(_lower_triangle(len(self._factor)), self._factor, 0.0)
        self._in_place("dtrtri", out, b"N")
        return out


def with_ridge(gram: Floats, precision: Floats) -> Cholesky:
    """The factor of a posterior precision."""
    return Cholesky(gram + np.diag(precision + _JITTER * gram.diagonal().max() * (precision == 0)))
