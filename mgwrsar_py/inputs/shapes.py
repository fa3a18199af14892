"""The geometries that a model keeps for its maps: those of its rows, and those of the areas without data."""

from typing import Any

import numpy as np

from mgwrsar_py.arrays import Array, Flags
from mgwrsar_py.extras import optional
from mgwrsar_py.inputs.context import Shapes
from mgwrsar_py.inputs.table import Table

# The key in a table's `attrs` under which `read_table` leaves the shapes that matched no row. It holds
# their CRS and their well-known binary, both as text.
UNMATCHED = "shapes without rows"


def _without_data(geometry: Any, keep: Flags) -> Array | None:
    """Return the polygons of the incomplete rows, and those that never had a row, as one geometry."""
    shapely = optional("shapely", "geo")
    dropped = geometry[~keep]
    shapes = []
    if len(dropped):
        polygons = dropped[dropped.geom_type.str.endswith("Polygon", na=False)]
        distinct = list(dict.fromkeys(polygons.to_wkb()))  # a panel has each polygon in many rows
        shapes = list(shapely.from_wkb(distinct))

    if UNMATCHED in geometry.attrs:
        crs, binary = geometry.attrs[UNMATCHED]
        unmatched = optional("geopandas", "geo").GeoSeries.from_wkb([bytes.fromhex(binary)], crs=crs or None)
        shapes += list(unmatched.to_crs(geometry.crs) if crs and geometry.crs else unmatched)
    return np.frombuffer(shapely.GeometryCollection(shapes).wkb, np.uint8) if shapes else None


def shapes_of(table: Table, keep: Flags) -> Shapes | None:
    """Return the geometries of the rows that are kept, if the table has any."""
    if (geometry := table.geometry) is None:
        return None
    blobs = [blob if isinstance(blob, bytes) else b"" for blob in geometry[keep].to_wkb()]
    crs = None if geometry.crs is None else geometry.crs.to_wkt()
    data = np.frombuffer(b"".join(blobs), np.uint8)
    return Shapes(
        str(geometry.name), crs, data, np.cumsum([len(blob) for blob in blobs]), _without_data(geometry, keep)
    )
