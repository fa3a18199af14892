"""Read where and when each row is, for a fit and for new rows.

Places are always an array of three columns: x, y and the time. An axis that the model does not use is 0.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.formula.labels import Labels, to_labels
from mgwrsar_py.inputs.columns import numbers_and_reading
from mgwrsar_py.inputs.geometry import as_geometry, centroids, is_geometry, unit_in_degrees
from mgwrsar_py.inputs.table import Table, as_pandas
from mgwrsar_py.inputs.times import Clock, read_times

_WORDS = {
    "longitude": {"lon", "long", "lng", "longitude", "longitud", "经度"},
    "latitude": {"lat", "latitude", "latitud", "纬度"},
}
Named = tuple["pd.Series[Any]", str]


def _axis(name: str) -> str | None:
    """Return `longitude` or `latitude` if a word in the name suggests one of them, and else None."""
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[经纬]度", name)}
    found = [axis for axis, known in _WORDS.items() if words & known]
    return found[0] if len(found) == 1 else None


def degree_axes(names: Sequence[str]) -> list[str | None]:
    """Say of each name whether it suggests `longitude`, `latitude` or neither (None)."""
    return [_axis(name) for name in names]


@dataclass(frozen=True)
class Placing:
    """How a fit was told its places, so that new rows can be read the same way.

    Attributes:
        located: Whether the rows have coordinates at all.
        names: The two columns of the table that `coords` named.
        from_geometry: Whether the places are the centroids of a geometry.
        crs: That geometry's coordinate reference system, as well-known text.
        geographic: Whether that system is of longitude and latitude.
        clock: How the times were turned into numbers, or None if there are none.
        time_name: The column that held the times.
        labels: The names of the columns, if `coords` was a frame.
        degrees: The size in degrees of a geographic system's unit.
        readings: How each coordinate was read, if it came as text.
    """

    located: bool = False
    names: tuple[str, ...] = ()
    from_geometry: bool = False
    crs: str | None = None
    geographic: bool = False
    clock: Clock | None = None
    time_name: str | None = None
    labels: tuple[str, ...] = ()
    degrees: float = 1.0
    readings: tuple[str, ...] = ("", "")


def names_given(value: Any) -> tuple[str, ...]:
    """Return the column names that an argument lists, or nothing if it holds values."""
    if isinstance(value, str):
        return (value,)
    listed = isinstance(value, list | tuple | pd.Index | np.ndarray) and 0 < len(value) <= 3
    return tuple(map(str, value)) if listed and all(isinstance(name, str) for name in value) else ()


def columns_given(table: Table, value: Any, argument: str) -> list[Named]:
    """Return the columns that an argument names or holds, each with what to call it in messages."""
    if names := names_given(value):
        return [(table.column(name), f"Column {name!r}") for name in names]
    frame = pd.DataFrame(table.align(value, argument))
    return [
        (frame.iloc[:, k], argument if frame.shape[1] == 1 else f"Column {name!r} of {argument}")
        for k, name in enumerate(frame.columns)
    ]


def _text_labels(columns: list[Named]) -> tuple[str, ...]:
    """Return the names of the columns, or nothing unless all of them are text."""
    names = [series.name for series, _ in columns]
    return tuple(str(name).strip() for name in names) if all(isinstance(name, str) for name in names) else ()


def _coordinates(columns: list[Named], argument: str, known: Placing) -> tuple[Floats, tuple[str, ...]]:
    """Return two columns as an array of x and y, and a description of how any text in each was read."""
    if len(columns) != 2:
        advice = " Give the time in control['Z']." if len(columns) == 3 else ""
        raise MgwrsarError(f"{argument} must have two columns, x and y; received {len(columns)}.{advice}")
    found = [numbers_and_reading(*column, how) for column, how in zip(columns, known.readings, strict=True)]
    values, readings = zip(*found, strict=True)
    return np.column_stack(values), readings


def check_degrees(places: Floats) -> None:
    """Refuse coordinates that cannot be longitude and latitude."""
    longitude, latitude = np.abs(places[:, :2]).max(axis=0, initial=0)
    if longitude > 360 or latitude > 90:
        raise MgwrsarError(
            "distance='greatcircle' takes longitude then latitude, in degrees, but the coordinates "
            f"reach {longitude:g} and {latitude:g}. Swap them, or leave `distance` out if projected."
        )


def read_places(
    table: Table, coords: Any, time: Any, needs_space: bool, known: Placing | None = None
) -> tuple[Floats, Placing]:
    """Return the x, y and time of each row, with NaN where one is missing, and how they were given.

    For a part of a table, `known` says how the whole is read.
    """
    known = known or Placing()
    places = np.zeros((len(table), 3))
    found: dict[str, Any] = {}
    if coords is None:
        coords = table.geometry
    if is_geometry(coords):
        geometry = as_geometry(table, coords, "coords")
        found = {"located": True, "from_geometry": True, "degrees": unit_in_degrees(geometry.crs)}
        places[:, :2] = centroids(geometry, None, found["degrees"])
        if geometry.crs is not None:
            found |= {"crs": geometry.crs.to_wkt(), "geographic": bool(geometry.crs.is_geographic)}
    elif coords is not None:
        columns = columns_given(table, coords, "coords")
        if needs_space or len(columns) != 1:  # R's time-only calls pass the time as coords
            places[:, :2], readings = _coordinates(columns, "coords", known)
            found = {
                "located": True,
                "names": names_given(coords),
                "labels": _text_labels(columns),
                "readings": readings,
            }
    elif needs_space:
        raise MgwrsarError("coords is missing. Give two column names, an n × 2 array, or a GeoDataFrame.")
    if time is not None:
        columns = columns_given(table, time, "control['Z']")
        if len(columns) != 1:
            raise MgwrsarError(f"control['Z'] must be one column of times; received {len(columns)}.")
        places[:, 2], found["clock"] = read_times(*columns[0], known.clock)
        found["time_name"] = (*names_given(time), None)[0]
    return places, Placing(**found)


def read_bare_places(coords: Any, kind: str) -> tuple[Floats, Placing]:
    """Return places that come without a table, and may have no gaps.

    If `kind` has time, it is the last column.
    """
    frame = coords if is_geometry(coords) else pd.DataFrame(as_pandas(coords, "coords"))
    table = Table(pd.DataFrame(index=getattr(frame, "index", range(len(frame)))))
    if kind == "GD":
        places, placing = read_places(table, frame, None, needs_space=True)
    elif is_geometry(frame) or (kind == "GDT" and frame.shape[1] != 3):
        raise MgwrsarError(f"coords must have the time as its last column for Type {kind!r}, after x and y.")
    else:
        places, placing = read_places(
            table, frame.iloc[:, :2] if kind == "GDT" else None, frame.iloc[:, -1], False
        )
    if not len(places) or np.isnan(places).any():
        raise MgwrsarError("coords is empty or has missing values. Drop those rows first.")
    return places, placing


def _in_fitted_order(columns: list[Named], placing: Placing) -> list[Named]:
    """Return the columns with the fit's x and y first, if they have those names. Any other is the time."""
    wanted = placing.names or placing.labels
    labels = _text_labels(columns)
    if not (wanted and set(wanted) <= set(labels) and len(set(labels)) == len(labels)):
        return columns
    return [
        columns[labels.index(name)] for name in (*wanted, *(name for name in labels if name not in wanted))
    ]


def read_new_places(
    table: Table, coords: Any, placing: Placing, space: bool, time: bool, argument: str = "newdata_coords"
) -> Floats:
    """Return the places of new rows, in `space` and in `time` as the model needs.

    Time comes last in `coords`.
    """
    places = np.zeros((len(table), 3))
    coords_were_named = coords is None
    if coords is None and space and placing.names:
        coords = list(placing.names)
    elif coords is None and space and placing.from_geometry:
        coords = table.geometry
    columns = (
        []
        if coords is None or is_geometry(coords)
        else _in_fitted_order(columns_given(table, coords, argument), placing)
    )
    if time:
        if len(columns) in (1, 3):
            last = columns.pop()
        elif placing.time_name is not None and placing.time_name in table:
            last = columns_given(table, placing.time_name, argument)[0]
        elif placing.time_name is not None and coords_were_named:
            raise MgwrsarError(
                f"{table.role} has no column {placing.time_name!r}, and the model varies in time. "
                f"Add it, as with .assign({placing.time_name}=...)."
            )
        else:
            wanted = "three columns: x, y and the time" if space else "the time as its last column"
            raise MgwrsarError(f"{argument} must have {wanted}; received {len(columns)} columns.")
        places[:, 2] = read_times(*last, placing.clock)[0]
    if space and is_geometry(coords):
        places[:, :2] = centroids(as_geometry(table, coords, argument), placing.crs, placing.degrees)
    elif space and coords is None:
        raise MgwrsarError(f"{argument} is missing, and the fit named no columns. Give the coordinates.")
    elif space:
        in_space = columns[:2] if len(columns) == 3 else columns
        places[:, :2] = placing.degrees * _coordinates(in_space, argument, placing)[0]
    return places


@dataclass(frozen=True)
class Sites:
    """The site of each row, as `control["site"]` gives it, and the name of its column if it had one."""

    labels: Labels
    names: tuple[str, ...]


def read_sites(table: Table, value: Any) -> Sites | None:
    """Return the site of each row, or None if the user does not give them."""
    if value is None:
        return None
    columns = columns_given(table, value, "control['site']")
    if len(columns) != 1:
        raise MgwrsarError(f"control['site'] must be one column of labels; received {len(columns)}.")
    return Sites(to_labels(columns[0][0].astype(object)), names_given(value))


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
