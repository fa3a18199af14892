"""A spatial weights matrix, from SciPy, NumPy, pandas or libpysal."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags
from mgwrsar_py.engine.matrices import is_standardised, restricted
from mgwrsar_py.errors import MgwrsarError, listing, warn

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def as_sparse(matrix: Any, name: str) -> "csr_array":
    """A copy as a CSR array of floats."""
    from scipy.sparse import csr_array, issparse

    try:
        if hasattr(matrix, "neighbors"):
            matrix = matrix.sparse
        out = csr_array(matrix if issparse(matrix) else np.asarray(matrix, float), dtype=float, copy=True)
    except (TypeError, ValueError) as error:
        raise MgwrsarError(
            f"{name} must be a SciPy sparse matrix, a 2-d array, or a libpysal W or Graph; "
            f"received {type(matrix).__name__}."
        ) from error
    out.sum_duplicates()
    out.eliminate_zeros()
    return out


def _by_label(given: Any, matrix: "csr_array", index: "pd.Index[Any]", name: str) -> "csr_array":
    """Reorder a matrix that carries the data's own labels in another order."""
    ids = given.index if isinstance(given, pd.DataFrame) else None
    ids = getattr(given, "id_order", getattr(given, "unique_ids", ids))
    labels = None if ids is None else pd.Index(ids)
    if labels is None or labels.equals(index) or not index.is_unique or not index.isin(labels).all():
        return matrix
    if labels.equals(pd.RangeIndex(len(labels))):
        raise MgwrsarError(
            f"{name} is labelled 0, 1, 2, ... and the data has those labels in another order, so they "
            "could match by label or by position. Sort the data, or pass W.sparse to match by position."
        )
    order = labels.get_indexer(index)
    return matrix[order][:, order]


def read_lag_weights(given: Any, index: "pd.Index[Any]", keep: Flags, name: str) -> "csr_array":
    """A checked copy of W, over the rows to `keep`."""
    matrix = as_sparse(given, name)
    if matrix.shape != (len(index), len(index)):
        raise MgwrsarError(f"{name} must have the shape {(len(index), len(index))}; received {matrix.shape}.")
    matrix = _by_label(given, matrix, index, name)
    if not np.isfinite(matrix.data).all():
        raise MgwrsarError(f"{name} has missing or infinite values. Use 0 for rows that are not neighbours.")
    if (own := np.flatnonzero(matrix.diagonal())).size:
        raise MgwrsarError(f"{name} has a non-zero diagonal, at positions {listing(own)}. Set it to 0.")
    if not is_standardised(matrix):
        warn(f"{name} is not row-standardised: its rows do not all sum to 1. normW makes them.")
    return matrix if keep.all() else restricted(matrix, np.flatnonzero(keep))
