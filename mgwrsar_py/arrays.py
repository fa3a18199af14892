"""The types of arrays, a few operations on them, and the limit on the memory of one dense array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgwrsar_py.errors import MgwrsarError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Array = NDArray[Any]

SIZE_LIMIT = 4 * 2**30  # bytes; a refusal is kinder than a laptop that swaps


def require_room(what: str, cells: float, advice: str) -> None:
    """Refuse an array of `cells` doubles that would pass the size limit."""
    if 8 * cells > SIZE_LIMIT:
        raise MgwrsarError(
            f"{what} would take {8 * cells / 2**30:,.1f} GiB of memory, "
            f"over the limit of {SIZE_LIMIT / 2**30:g} GiB. {advice}"
        )


def row_products(left: Floats, right: Floats) -> Floats:
    """Return every column of `left` times every column of `right`, with those of `right` running fastest."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), left.shape[1] * right.shape[1])


def triangular_factor(columns: Floats) -> Floats:
    """Return the factor R of the QR decomposition: a few rows whose columns have the same inner products."""
    return np.asarray(np.linalg.qr(columns, mode="r"), float)


def combine(design: Floats, coefficients: Floats) -> Floats:
    """Return the fitted values (rows × responses) from local coefficients (rows × columns × responses)."""
    return np.einsum("ik,ikm->im", design, coefficients)
