"""The coordinate reference system of a fit's places."""

from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.extras import optional
from mgwrsar_py.inputs.degrees import degree_axes
from mgwrsar_py.results.record import Record

DEGREES = "EPSG:4326"


def centres_of(geometries: Any) -> Floats:
    """Each shape's centroid."""
    shapely = optional("shapely", "geo")
    return np.asarray(shapely.bounds(shapely.centroid(geometries))[:, :2])


def coincide(centres: Floats, points: Floats) -> bool:
    """Coordinates from columns need not be in the CRS of the table's geometry."""
    gaps = np.nan_to_num(np.abs(centres - points).max(axis=1), nan=np.inf)
    return bool(np.median(gaps) <= 0.05 * np.ptp(points, axis=0).max())


def fitted_crs(record: Record) -> str | None:
    """That of its geometry; or for longitude and latitude, WGS 84. None if nothing says."""
    placing = record.context.placing
    shapes = record.context.shapes
    points = record.places[:, :2]
    if placing.crs is not None:
        return placing.crs
    if shapes is not None and shapes.crs is not None:
        blobs = np.array(shapes.blobs(record.estimate.rows), object)
        if coincide(centres_of(optional("shapely", "geo").from_wkb(blobs)), points):
            return shapes.crs
    is_named = degree_axes(placing.names or placing.labels) == ["longitude", "latitude"]
    in_range = (np.abs(points).max(axis=0) <= (360, 90)).all()
    return DEGREES if record.problem.kernel.greatcircle or (is_named and in_range) else None
