"""Turn GeoPandas geometries into places. The place of a polygon is its centroid."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inputs.table import Table


def is_geometry(value: Any) -> bool:
    """Say whether the value is a GeoDataFrame, a GeoSeries or the array behind one."""
    return hasattr(type(value), "crs")


def as_geometry(table: Table, value: Any, argument: str) -> Any:
    """Return the geometry in `value` as a GeoSeries, in the order of the table's rows."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return table.align(value.geometry, argument)
    import geopandas

    return geopandas.GeoSeries(table.align(np.asarray(value, object), argument), crs=value.crs)


def _whole_across_the_antimeridian(geometry: Any, turn: float) -> Any:
    """Return the shapes with any that is split at 180° joined up, by moving its western parts a
    `turn` east.
    """
    import shapely

    shapes = np.array(geometry.array, object)
    bounds = geometry.bounds.to_numpy()
    for k in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > turn / 2):
        moved = shapely.transform(shapes[k], lambda points: points + np.outer(points[:, 0] < 0, [turn, 0]))
        if moved.bounds[2] - moved.bounds[0] < turn / 2:
            shapes[k] = moved
    return type(geometry)(shapes, geometry.index, crs=geometry.crs)


def _repaired(geometry: Any) -> Any:
    """Return the shapes with the invalid ones made valid.

    Where a ring crosses itself, the areas of its parts cancel, and its centroid can lie anywhere.
    """
    invalid = (~geometry.is_valid & geometry.notna()).to_numpy()
    invalid = invalid & np.isfinite(geometry.bounds.to_numpy()).all(axis=1)
    if not invalid.any():
        return geometry
    shapes = np.array(geometry.array, object)
    shapes[invalid] = np.array(geometry[invalid].make_valid().array, object)
    return type(geometry)(shapes, geometry.index, crs=geometry.crs)


def unit_in_degrees(crs: Any) -> float:
    """Return the size in degrees of a geographic CRS's unit, such as 0.9 for grads, and 1 for
    any other CRS.
    """
    return (
        round(math.degrees(crs.axis_info[0].unit_conversion_factor), 12)
        if crs is not None and crs.is_geographic
        else 1.0
    )


def centroids(geometry: Any, crs: str | None, degrees: float) -> Floats:
    """Return the x and y of each shape's centroid, in `crs` if that is given, and multiplied by `degrees`."""
    if crs is not None and geometry.crs is None:
        raise MgwrsarError("The new geometry has no CRS, but the model's has. Give it one with set_crs.")
    with warnings.catch_warnings():
        # A centroid in degrees is close enough for a polygon that is small against a bandwidth.
        warnings.filterwarnings("ignore", "Geometry is in a geographic CRS")
        geometry = geometry if crs is None else geometry.to_crs(crs)
        if geometry.crs is not None and geometry.crs.is_geographic:
            geometry = _whole_across_the_antimeridian(geometry, 360 / unit_in_degrees(geometry.crs))
        places = degrees * _repaired(geometry).centroid.bounds.to_numpy(float)[:, :2]
    if np.isinf(places).any():
        raise MgwrsarError("The geometry has infinite coordinates. Check that its CRS is the right one.")
    return places
