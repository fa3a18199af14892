"""Read the weights matrix W of a spatial lag from SciPy, NumPy, pandas or libpysal, in the order of the
data's rows.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.engine.matrices import is_standardised, restricted
from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.formula.labels import spell_level

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _columns_like_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a square frame with its columns in the order of its rows, if both have the same labels."""
    rows = _spelt(frame.index)
    columns = _spelt(frame.columns)
    permuted = columns.is_unique and rows.is_unique and len(rows) == len(columns) and rows.isin(columns).all()
    # A frame made from an array and an index has the columns 0, 1, 2, ..., which are no labels.
    if not permuted or (
        isinstance(frame.columns, pd.RangeIndex) and frame.columns.equals(pd.RangeIndex(len(rows)))
    ):
        return frame
    return frame.iloc[:, columns.get_indexer(rows)]


def as_sparse(matrix: Any, name: str) -> "csr_array":
    """Return a copy of the matrix as a sparse CSR array of floats."""
    from scipy.sparse import csr_array, issparse

    try:
        if hasattr(matrix, "neighbors"):
            matrix = matrix.sparse
        elif isinstance(matrix, pd.DataFrame):
            matrix = _columns_like_rows(matrix)
        out = csr_array(matrix if issparse(matrix) else np.asarray(matrix, float), dtype=float, copy=True)
    except (TypeError, ValueError) as error:
        raise MgwrsarError(
            f"{name} must be a SciPy sparse matrix, a 2-d array, or a libpysal W or Graph; "
            f"received {type(matrix).__name__}."
        ) from error
    out.sum_duplicates()
    out.eliminate_zeros()
    return out


def labels_of(given: Any) -> "pd.Index[Any] | None":
    """Return the labels of a frame, of a libpysal W or Graph, or of what `normW` made of one."""
    if isinstance(given, pd.DataFrame):
        return given.index
    found = next(
        (getattr(given, name) for name in ("id_order", "unique_ids", "labels") if hasattr(given, name)), None
    )
    return None if found is None else pd.Index(list(found), tupleize_cols=False)


def _spelt(labels: "pd.Index[Any]") -> "pd.Index[Any]":
    """Return the labels as text, since a file of weights gives text where the table may have numbers."""
    return pd.Index([spell_level(label) for label in labels], object)


def _by_label(
    given: Any, matrix: "csr_array", index: "pd.Index[Any]", name: str, strict: bool
) -> "csr_array":
    """Return the matrix in the order of `index`, if it was `given` with the data's labels in another order.

    If `strict`, labels that match only in part, or ambiguously, are an error.
    """
    labels = labels_of(given)
    if labels is None or (own := _spelt(labels)).equals(wanted := _spelt(index)):
        return matrix
    known = wanted.isin(own)
    numbered = labels.equals(pd.RangeIndex(len(labels)))
    if known.all() and wanted.is_unique:
        if numbered and strict:
            raise MgwrsarError(
                f"{name} is labelled 0, 1, 2, ... and the data has those labels in another order, so they "
                "could match by label or by position. Sort the data, or pass W.sparse to match by position."
            )
        order = own.get_indexer(wanted)
        return matrix if numbered else matrix[order][:, order]
    if numbered or not strict:
        return matrix
    if known.any():
        raise MgwrsarError(
            f"The labels of {name} match only some of the data's: "
            f"it lacks {listing(index[~known | wanted.duplicated()][:5])}. "
            "Index the data by the same labels, or pass a plain sparse matrix to match by position."
        )
    warn(
        f"{name} has labels ({listing(labels[:3])}, ...) that the data's index lacks, so it is matched by "
        "position. To match by label, use set_index on the data."
    )
    return matrix


def check_built_here(given: Any, places: Floats) -> None:
    """Refuse a W that `kernel_matW` built on the same places in another order."""
    built = getattr(given, "places", None)
    if built is None or built.shape != places.shape or np.array_equal(built[:, :2], places[:, :2]):
        return
    if np.array_equal(np.sort(built[:, 0] + 1j * built[:, 1]), np.sort(places[:, 0] + 1j * places[:, 1])):
        raise MgwrsarError(
            "control['W'] was built on the data's places in another order of rows. Build it again."
        )


def read_lag_weights(
    given: Any, index: "pd.Index[Any]", keep: Flags, name: str, strict: bool = True
) -> "csr_array":
    """Return a checked copy of W over the rows to `keep`.

    Unless `strict`, its labels count only if all match.
    """
    matrix = as_sparse(given, name)
    if matrix.shape != (len(index), len(index)):
        raise MgwrsarError(f"{name} must have the shape {(len(index), len(index))}; received {matrix.shape}.")
    matrix = _by_label(given, matrix, index, name, strict)
    if not np.isfinite(matrix.data).all():
        raise MgwrsarError(f"{name} has missing or infinite values. Use 0 for rows that are not neighbours.")
    if (own := np.flatnonzero(matrix.diagonal())).size:
        raise MgwrsarError(f"{name} has a non-zero diagonal, at positions {listing(own)}. Set it to 0.")
    if not is_standardised(matrix):
        warn(f"{name} is not row-standardised: its rows do not all sum to 1. normW makes them.")
    return matrix if keep.all() else restricted(matrix, np.flatnonzero(keep))
