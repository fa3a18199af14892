"""Where a map's rows lie: their points or polygons, and the boundary under them."""

from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.caching import cached_property
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional
from mgwrsar_py.inputs.geometry import is_geometry
from mgwrsar_py.predict.grid_axes import centres_of, coincide
from mgwrsar_py.record import Record

# Shapely's numbers for the kinds of geometry.
_POLYGONS = (3, 6)
_MULTIPART = 4


def _parts(shapes: Any) -> Any:
    shapely = optional("shapely", "geo")
    parts = shapely.get_parts(shapes)
    while (shapely.get_type_id(parts) >= _MULTIPART).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


class Ground:
    """The map's coordinates: those of the rows' polygons if `in_shapes`, and otherwise of their places."""

    def __init__(self, record: Record, in_shapes: bool = True) -> None:
        placing = record.context.placing
        shapes = record.context.shapes
        if not placing.located:
            raise MgwrsarError("A map needs coords, and this model has none. Try type='time' or 'effect'.")
        self.polygons: Any = None  # each fitted row's, if all are polygons
        self.points = record.places[:, :2] / placing.degrees
        self.crs = placing.crs
        self._spherical = record.problem.kernel.greatcircle or placing.geographic
        self.names: tuple[str, ...] = placing.names
        if shapes is not None:
            shapely = optional("shapely", "geo")
            geometries = shapely.from_wkb(np.array(shapes.blobs(record.estimate.rows), object))
            if np.isin(shapely.get_type_id(geometries), _POLYGONS).all():
                self.polygons = geometries
            if not placing.from_geometry:
                self._meet_shapes(geometries, shapes.crs, in_shapes)
        x, y = self.points.T
        self._turned = bool(self._spherical and np.ptp(x % 360) < np.ptp(x) - 1e-9)
        self.aspect = 1 / max(np.cos(np.radians(y.mean())), 0.1) if self._spherical else 1.0
        self.names = self.names or (("longitude", "latitude") if self._spherical else ("x", "y"))
        self.points = self.unbroken(self.points)

    def _meet_shapes(self, geometries: Any, crs: str | None, in_shapes: bool) -> None:
        centres = centres_of(geometries)
        if coincide(centres, self.points):
            self.crs = crs
        elif in_shapes and self.polygons is not None:
            self.crs = crs
            self.points = centres
            self.names = ()
            self._spherical = crs is not None and optional("pyproj", "geo").CRS(crs).is_geographic
        else:
            self.polygons = None

    def unbroken(self, points: Floats) -> Floats:
        """Longitudes that do not break at 180°, where the data cross it."""
        return np.column_stack([points[:, 0] % 360, points[:, 1]]) if self._turned else points

    def rings(self, shape: Any) -> list[list[Floats]]:
        """Each part of a polygon: its outline clockwise, then its holes anticlockwise."""
        orient = optional("shapely.geometry.polygon", "geo").orient
        parts = [orient(part, -1) for part in getattr(shape, "geoms", [shape]) if not part.is_empty]
        return [
            [self.unbroken(np.asarray(ring.coords)[:, :2]) for ring in (part.exterior, *part.interiors)]
            for part in parts
        ]

    def _placed(self, boundary: Any) -> Any:
        """The boundary's single shapes, in the map's CRS."""
        if is_geometry(boundary):
            boundary = getattr(boundary, "geometry", boundary)
            known = self.crs is not None and boundary.crs is not None
            return _parts(np.array(boundary.to_crs(self.crs) if known else boundary, object))
        if not hasattr(boundary, "geom_type"):
            kind = type(boundary).__name__
            raise MgwrsarError(f"boundary must be a GeoDataFrame, a GeoSeries or a shape; received {kind}.")
        return _parts(boundary)

    def outlines(self, boundary: Any) -> list[Floats]:
        """The lines of a boundary."""
        if boundary is None:
            return []
        lines = []
        for part in self._placed(boundary):
            rings = [part.exterior, *part.interiors] if part.geom_type == "Polygon" else [part]
            lines += [self.unbroken(np.asarray(ring.coords)[:, :2]) for ring in rings]
        corners = np.vstack([*lines, np.full((1, 2), np.inf if not lines else lines[0][0])])
        if (corners.min(axis=0) > self.points.max(axis=0)).any() or (
            corners.max(axis=0) < self.points.min(axis=0)
        ).any():
            raise MgwrsarError(
                "boundary lies away from the data. Give it the CRS of the coordinates, with to_crs."
            )
        return lines

    def areas(self, boundary: Any) -> Any:
        """The polygons of a boundary."""
        return [part for part in self._placed(boundary) if part.geom_type == "Polygon"]

    @cached_property
    def extent(self) -> tuple[Floats, Floats]:
        """The lowest and the highest corner of the data."""
        corners = self.points
        if self.polygons is not None:
            corners = self.unbroken(optional("shapely", "geo").get_coordinates(self.polygons))
        return corners.min(axis=0), corners.max(axis=0)
