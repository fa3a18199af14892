"""The distances of GWmodel and spgwr, as functions for `control["distance"]`. Ported scripts use them.

Each distance takes m × 2 targets and n × 2 observations, and returns their m × n distances.
"""

import math
from collections.abc import Callable

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.errors import MgwrsarError

Distance = Callable[[Floats, Floats], Floats]
_EQUATORIAL_RADIUS = 6378.137  # km, in WGS84
_FLATTENING = 1 / 298.257223563


def ellipsoid(targets: Floats, observations: Floats) -> Floats:
    """Return kilometres on the WGS84 ellipsoid between places in degrees of longitude and latitude.

    This is R's `longlat = TRUE`. It is Andoyer's formula (Meeus 1998, chapter 11), which corrects the
    distance on a sphere to the first order in the flattening.
    """
    longitude, latitude = np.radians(targets).T[:, :, None]
    other_longitude, other_latitude = np.radians(observations).T
    # Each of these three is the squared sine of the angle that it names.
    mean_latitude = np.sin((latitude + other_latitude) / 2) ** 2
    half_rise = np.sin((latitude - other_latitude) / 2) ** 2
    half_turn = np.sin((longitude - other_longitude) / 2) ** 2
    # The squared sine and cosine of half the arc between the two places.
    sine = half_rise * (1 - half_turn) + (1 - mean_latitude) * half_turn
    cosine = (1 - half_rise) * (1 - half_turn) + mean_latitude * half_turn
    half_arc = np.arctan2(np.sqrt(sine), np.sqrt(cosine))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.sqrt(sine * cosine) / half_arc
        lengthening = (3 * ratio - 1) / (2 * cosine) * mean_latitude * (1 - half_rise)
        shortening = (3 * ratio + 1) / (2 * sine) * (1 - mean_latitude) * half_rise
        distances = 2 * _EQUATORIAL_RADIUS * half_arc * (1 + _FLATTENING * (lengthening - shortening))
    return np.where(sine > 0, distances, 0.0)


def minkowski(p: float, theta: float = 0.0) -> Distance:
    """Return the distance (|Δx|ᵖ + |Δy|ᵖ)^(1/p), with the places first turned by `theta` radians.

    A `p` of 1 gives the Manhattan distance, and an infinite one the larger of the two gaps.
    """
    rotation = np.array([[math.cos(theta), math.sin(theta)], [-math.sin(theta), math.cos(theta)]])

    def distance(targets: Floats, observations: Floats) -> Floats:
        gaps = (targets @ rotation)[:, None] - observations @ rotation
        return np.asarray(np.linalg.norm(gaps, p, axis=2))

    return distance


def _finder(places: Floats) -> Callable[[Floats], Ints]:
    """Return a function that gives the first row of `places` at each of some places."""
    rows = {tuple(place): row for row, place in reversed(list(enumerate(places.tolist())))}

    def find(wanted: Floats) -> Ints:
        try:
            return np.array([rows[tuple(place)] for place in wanted.tolist()], np.int64)
        except KeyError as error:
            raise MgwrsarError(f"The table of distances does not have the place {error}.") from None

    return find


def tabulated(matrix: Floats, targets: Floats, observations: Floats) -> Distance:
    """Return the distance that is looked up in `matrix`, which is `targets` × `observations`."""
    find_target = _finder(targets)
    find_observation = _finder(observations)
    return lambda some, others: matrix[np.ix_(find_target(some), find_observation(others))]
