"""Find our `control["distance"]` for the distances that a call to GWmodel or spgwr used.

Scripts often pass a matrix only to save time. A matrix that holds a distance that we know is left out, so
that the ported script is right on new data, and as fast as it can be.
"""

import math
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError
from r_compat import distances
from r_compat.porting.packages.arguments import Arguments
from r_compat.porting.translating import Distance, Translator

_STRAIGHT = distances.minkowski(2)
_USUAL = (None, Distance("ellipsoid"), Distance("minkowski", (1, 0)))  # None is the straight line


def as_function(distance: Distance | None) -> distances.Distance:
    """Return the function for a distance that needs no data."""
    return _STRAIGHT if distance is None else distance.made(list(distance.arguments))


def named_distance(is_longlat: bool, p: float, theta: float) -> Distance | None:
    """Return the distance that GWmodel's `longlat`, `p` and `theta` name."""
    if is_longlat:
        return Distance("ellipsoid")
    return None if p == 2 else Distance("minkowski", (math.inf if p == -1 else p, theta))


def is_same(matrix: Floats, other: Floats) -> bool:
    """Say whether two matrices of distances agree but for rounding."""
    return matrix.shape == other.shape and np.allclose(matrix, other, 1e-10, 1e-12 * float(np.median(other)))


def given_matrices(arguments: Arguments) -> list[tuple[Floats, Floats]]:
    """Return each matrix of the call as targets × observations, which is R's transposed, with its targets."""
    places = arguments.coordinates("data")
    points = arguments.coordinates("points")
    assert places is not None
    targets = {"matrix": places if points is None else points, "matrix_at_data": places}
    given = {role: arguments.value(role) for role in targets}
    return [(np.asarray(given[role], float).T, targets[role]) for role in targets if given[role] is not None]


def _of_multiscale(
    arguments: Arguments, places: Floats
) -> tuple[Distance | None, list[tuple[Floats, Floats]]]:
    """Return the one distance that all the terms share, by name or as a matrix."""
    if (by_number := arguments.value("dMats")) is not None:
        used = np.ravel(arguments.value("var.dMat.indx")).astype(int)
        matrices = [np.asarray(by_number[str(number)], float).T for number in np.unique(used)]
        if all(is_same(matrix, matrices[0]) for matrix in matrices):
            return None, [(matrices[0], places)]
    else:
        powers, angles = (arguments.value(name) for name in ("p.vals", "theta.vals"))
        if powers is None:
            return named_distance(arguments.is_longlat, 2, 0), []
        if not np.ptp(powers) and (angles is None or not np.ptp(angles) or powers[0] == 2):
            return named_distance(
                arguments.is_longlat, arguments.single("p.vals"), arguments.single("theta.vals") or 0
            ), []
    raise MgwrsarError("Its terms have different distances, where a model of ours has one.")


def distance_of(arguments: Arguments, translator: Translator, remarks: list[str]) -> Any:
    """Return the value for `control["distance"]`, or None for the straight line."""
    places = arguments.coordinates("data")
    assert places is not None
    named = named_distance(arguments.is_longlat, arguments.single("p"), arguments.single("theta"))
    matrices = given_matrices(arguments)
    if arguments.description.task == "multiscale":
        named, matrices = _of_multiscale(arguments, places)
    for known in (named, *_USUAL):
        if all(is_same(matrix, as_function(known)(targets, places)) for matrix, targets in matrices):
            return known

    name = arguments.source("matrix")
    if arguments.coordinates("points") is None:
        return translator.stored(name, matrices[0][0])
    if arguments.value("obs.tv") is not None:
        raise MgwrsarError("It has regression points with a matrix of its own. Give lamda and ksi instead.")
    if arguments.value("matrix_at_data") is None:
        remarks.append(
            "R was given no distances between the rows of the data, so the model's own fit does not use "
            "yours. Only its results at the other places do."
        )
        matrices.append((as_function(named)(places, places), places))
    stacked, targets = (np.vstack(parts) for parts in zip(*matrices, strict=True))
    files = (
        translator.stored(name, stacked),
        translator.stored("targets", targets),
        translator.stored("places", places),
    )
    return Distance("tabulated", files)
