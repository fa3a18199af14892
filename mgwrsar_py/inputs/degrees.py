"""Coordinates whose names say that they are longitude and latitude."""

import re
from collections.abc import Sequence

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inputs.places import Placing

_WORDS = {
    "longitude": {"lon", "long", "lng", "longitude", "longitud", "经度"},
    "latitude": {"lat", "latitude", "latitud", "纬度"},
}


def _axis(name: str) -> str | None:
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[经纬]度", name)}
    found = [axis for axis, known in _WORDS.items() if words & known]
    return found[0] if len(found) == 1 else None


def degree_axes(names: Sequence[str]) -> list[str | None]:
    """For each name, `longitude`, `latitude` or None."""
    return [_axis(name) for name in names]


def check_coordinate_names(places: Floats, placing: Placing, distance: str | None) -> None:
    """Refuse latitude before longitude on the sphere, and say when degrees are taken for a plane."""
    names = placing.names or placing.labels
    axes = degree_axes(names)
    if set(axes) != set(_WORDS) or not (complete := places[~np.isnan(places[:, :2]).any(axis=1)]).size:
        return
    if distance == "greatcircle" and axes[0] == "latitude":
        raise MgwrsarError(
            f"distance='greatcircle' takes longitude then latitude, but the coordinates are {names[0]!r}, "
            f"such as {complete[0, 0]:g}, then {names[1]!r}. Swap them: {list(names[::-1])}."
        )
    longitudes, latitudes = (complete[:, axes.index(axis)] for axis in _WORDS)
    if distance is None and np.abs(longitudes).max() <= 360 and np.abs(latitudes).max() <= 90:
        middle = float(np.median(latitudes))
        warn(
            f"{names[0]!r} and {names[1]!r} look like degrees, but are taken as a plane: at latitude "
            f"{middle:.3g}, a degree of longitude is {np.cos(np.radians(middle)):.2f} of one of latitude. "
            "Give longitude first and set distance to 'greatcircle', or to 'euclidean' if you mean it."
        )
