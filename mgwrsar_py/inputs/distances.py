"""Check a distance that the user gives in `control["distance"]` as a matrix or as a function."""

from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.engine.weights.given_distance import MOST_ROWS, GivenDistance, as_keys
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models.catalogue import ModelSpec

_NAME = "control['distance']"
_NEED_STRAIGHT_LINES = ("NN", "TP", "degree", "executor")
_ROUNDING = 1e-7  # of the longest distance: the cosine rule on a sphere leaves about this much of a 0
_ROWS_AT_ONCE = 256


def is_own_distance(value: Any) -> bool:
    """Say whether the value is a matrix or a function, rather than the name of a distance."""
    return callable(value) or hasattr(value, "shape") or isinstance(value, list | tuple)


def check_served(spec: ModelSpec, control: dict[str, Any], rows: int) -> None:
    """Refuse the models, options and sizes that a distance of the user's own cannot serve."""
    if spec.scales == "layers" or spec.staged:
        raise MgwrsarError(
            f"Model {spec.name!r} needs straight-line or great-circle distances. A matrix or a function in "
            f"{_NAME} serves MGWRSAR, multiscale_gwr and TDS_MGWR."
        )
    for key in _NEED_STRAIGHT_LINES:
        if key in control and not (np.isscalar(control[key]) and not control[key]):
            raise MgwrsarError(f"control[{key!r}] is not available with a matrix or a function in {_NAME}.")
    if rows > MOST_ROWS:
        raise MgwrsarError(
            f"A matrix or a function in {_NAME} visits every pair of rows, so it takes at most {MOST_ROWS:,} "
            f"rows; the data have {rows:,}."
        )


def _as_matrix(value: Any, index: "pd.Index[Any]") -> Floats:
    """Return the matrix in the order of the table's rows. A DataFrame is matched by its labels."""
    if hasattr(value, "nnz"):
        raise MgwrsarError(f"{_NAME} must be dense, since a sparse matrix leaves open what its gaps mean.")
    if np.shape(value) != (len(index), len(index)):
        raise MgwrsarError(
            f"{_NAME} must have {len(index)} rows and columns; received the shape {np.shape(value)}."
        )
    if isinstance(value, pd.DataFrame) and not value.index.equals(index):
        if not (value.index.is_unique and index.isin(value.index).all()):
            raise MgwrsarError(
                f"{_NAME} has other labels than the data. To match by position, pass .to_numpy()."
            )
        if not index.isin(value.columns).all():  # then the columns are in the order of the rows
            value = value.set_axis(value.index, axis=1)
        value = value.loc[index, index]
    elif isinstance(value, pd.DataFrame) and index.is_unique and index.isin(value.columns).all():
        value = value.loc[:, index]
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError) as error:
        raise MgwrsarError(f"{_NAME} must hold numbers: {error}.") from None


def _between_distinct(matrix: Floats, places: Floats) -> GivenDistance | None:
    """Return the distance between the distinct places, or None if rows at one place differ in theirs."""
    _, firsts, numbers = np.unique(as_keys(places), return_index=True, return_inverse=True)
    distinct = matrix[np.ix_(firsts, firsts)]
    for part in slices(len(matrix), _ROWS_AT_ONCE):
        if not np.allclose(matrix[part], distinct[numbers[part]][:, numbers], rtol=1e-9, atol=0):
            return None
    return GivenDistance(distinct, places[firsts].copy())


def _require_zero_to_itself(own: Floats, distances: Floats) -> None:
    """Refuse the `distances` unless each row's `own`, its distance to itself, is zero but for rounding."""
    if (own > _ROUNDING * distances[np.isfinite(distances)].max(initial=0)).any():
        raise MgwrsarError(f"{_NAME} must be 0 from each row to itself. It looks like a matrix of weights.")


def read_distance(value: Any, index: "pd.Index[Any]", keep: Flags, places: Floats) -> GivenDistance:
    """Return the distance for the complete rows, which `keep` marks among all the `places`."""
    places = places[keep]
    if callable(value):
        distance = GivenDistance(function=value)
        some = distance(places[:20], places[:21])
        _require_zero_to_itself(some.diagonal(), some)
        return distance
    matrix = _as_matrix(value, index)[np.ix_(keep, keep)]
    if not (matrix >= 0).all():
        raise MgwrsarError(f"{_NAME} holds a negative or missing distance. For a barrier, use inf.")
    _require_zero_to_itself(matrix.diagonal(), matrix)
    found = _between_distinct(matrix, places[:, :2]) or _between_distinct(matrix, places)
    if found is None:
        raise MgwrsarError(
            f"Some rows have the same coordinates, but different distances in {_NAME}. Leave coords out, or "
            "give the time that tells them apart in control['Z']."
        )
    return found
