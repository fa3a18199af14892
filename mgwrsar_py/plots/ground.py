"""Where a map's rows lie: their points or polygons, in the map's projection, and the boundary under them."""

import math
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.caching import cached_property
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional
from mgwrsar_py.inputs.geometry import is_geometry
from mgwrsar_py.predict.grid_axes import centres_of, coincide, fitted_crs
from mgwrsar_py.record import Record

# Shapely's numbers for the kinds of geometry.
_POLYGONS = (3, 6)
_MULTIPART = 4
_WIDENING = 0.15
_METRES_IN_A_DEGREE = 111_195  # along a great circle


def _parts(shapes: Any) -> Any:
    """Return the single shapes inside any multi-part ones."""
    shapely = optional("shapely", "geo")
    parts = shapely.get_parts(shapes)
    while (shapely.get_type_id(parts) >= _MULTIPART).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


class Ground:
    """The places and shapes of a fit's rows in the coordinates of the map, which are those of `crs` if it is
    given.

    A fit may have polygons, and yet have been given other coordinates. `in_shapes` then says that the
    polygons are drawn, and not those coordinates.
    """

    def __init__(self, record: Record, crs: Any = None, in_shapes: bool = True) -> None:
        placing = record.context.placing
        shapes = record.context.shapes
        if not placing.located:
            raise MgwrsarError("A map needs coords, and this model has none. Try type='time' or 'effect'.")
        self.polygons: Any = None  # each fitted row's, if all are polygons
        self.without_data: list[Any] = []  # the polygons that have no fitted row
        self.points = record.places[:, :2] / placing.degrees
        self.crs: Any = placing.crs
        self._spherical = record.problem.kernel.greatcircle or placing.geographic
        self.names: tuple[str, ...] = placing.names
        if shapes is not None:
            shapely = optional("shapely", "geo")
            geometries = shapely.from_wkb(np.array(shapes.blobs(record.estimate.rows), object))
            if np.isin(shapely.get_type_id(geometries), _POLYGONS).all():
                self.polygons = geometries
            if not placing.from_geometry:
                self._meet_shapes(geometries, shapes.crs, in_shapes)
            if self.polygons is not None and shapes.without_data is not None:
                parts = _parts(shapely.from_wkb(shapes.without_data.tobytes()))
                self.without_data = [part for part in parts if part.geom_type == "Polygon"]
        self._projection: Any = None
        if crs is not None:
            self._take_crs(crs, self.crs or fitted_crs(record))
        x, y = self.points.T
        self._turned = bool(self._spherical and np.ptp(x % 360) < np.ptp(x) - 1e-9)
        self.aspect = 1 / max(np.cos(np.radians(y.mean())), 0.1) if self._spherical else 1.0
        self.names = self.names or (("longitude", "latitude") if self._spherical else ("x", "y"))
        self.points = self.unbroken(self.points)

    def _take_crs(self, wanted: Any, own: Any) -> None:
        """Project everything from the data's `own` CRS. If they have none, `wanted` names it, as in R."""
        pyproj = optional("pyproj", "geo")
        try:
            self.crs = pyproj.CRS(wanted)
        except pyproj.exceptions.CRSError:
            raise MgwrsarError(f"crs {wanted!r:.60} is not known. Give one such as 'EPSG:32650'.") from None
        self._spherical = self.crs.is_geographic
        if own is None:
            return
        self._projection = pyproj.Transformer.from_crs(own, self.crs, always_xy=True)
        self.names = ()
        self.points = self._projected(self.points)
        if not np.isfinite(self.points).all():
            raise MgwrsarError(f"The data lie outside the area that {self.crs.name} can show.")
        if self.polygons is not None:
            shapely = optional("shapely", "geo")
            self.polygons = shapely.transform(self.polygons, self._projected)
            self.without_data = [shapely.transform(shape, self._projected) for shape in self.without_data]

    def _projected(self, points: Floats, direction: str = "FORWARD") -> Floats:
        """Return points of the data in the map's projection, or the reverse if the direction is `INVERSE`."""
        if self._projection is None:
            return points
        return np.column_stack(self._projection.transform(*points.T, direction=direction))

    def as_in_the_data(self, points: Floats) -> Floats:
        """Return points of the map in the data's own CRS."""
        return self._projected(points, "INVERSE")

    @property
    def is_on_earth(self) -> bool:
        """Whether the map's scale and its north are known."""
        return self._spherical or (
            self.crs is not None and optional("pyproj", "geo").CRS(self.crs).geodetic_crs is not None
        )

    def scale_and_north(self) -> tuple[float, float]:
        """Return the metres in a unit of x at the map's middle, and north there, clockwise from up.

        They are measured on the ground, since a projection such as Mercator's stretches its units.
        """
        low, high = self.extent
        x, y = (low + high) / 2
        if self._spherical:
            return _METRES_IN_A_DEGREE * math.cos(math.radians(y)), 0.0
        pyproj = optional("pyproj", "geo")
        crs = pyproj.CRS(self.crs)
        step = float((high - low).max() or 1) / 100
        to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform
        middle = to_degrees(x, y)
        metres = crs.get_geod().inv(*middle, *to_degrees(x + step, y))[2]
        bearing_of_up = crs.get_geod().inv(*middle, *to_degrees(x, y + step))[0]
        return metres / step, -bearing_of_up

    def _meet_shapes(self, geometries: Any, crs: str | None, in_shapes: bool) -> None:
        """Choose between the fit's coordinates and its geometries, where it was given both.

        If they agree, the geometries' CRS holds for both. Otherwise only one of them can be drawn.
        """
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
        """Return the points with longitudes that do not break at 180°, if the data cross it."""
        return np.column_stack([points[:, 0] % 360, points[:, 1]]) if self._turned else points

    def rings(self, shape: Any) -> list[list[Floats]]:
        """Return the rings of each part of a polygon: its outline clockwise, and then its holes
        anticlockwise.
        """
        orient = optional("shapely.geometry.polygon", "geo").orient
        parts = [orient(part, -1) for part in getattr(shape, "geoms", [shape]) if not part.is_empty]
        return [
            [self.unbroken(np.asarray(ring.coords)[:, :2]) for ring in (part.exterior, *part.interiors)]
            for part in parts
        ]

    def _placed(self, boundary: Any) -> Any:
        """Return the single shapes of a boundary, in the map's CRS."""
        if is_geometry(boundary):
            boundary = getattr(boundary, "geometry", boundary)
            if self.crs is not None and boundary.crs is not None:
                return _parts(np.array(boundary.to_crs(self.crs), object))
            boundary = np.array(boundary, object)
        elif not hasattr(boundary, "geom_type"):
            kind = type(boundary).__name__
            raise MgwrsarError(f"boundary must be a GeoDataFrame, a GeoSeries or a shape; received {kind}.")
        return optional("shapely", "geo").transform(_parts(boundary), self._projected)

    def outlines(self, boundary: Any) -> list[Floats]:
        """Return the lines of a boundary, and refuse one that lies away from the data."""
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
        """Return the polygons of a boundary."""
        return [part for part in self._placed(boundary) if part.geom_type == "Polygon"]

    @cached_property
    def extent(self) -> tuple[Floats, Floats]:
        """The lowest and the highest corner of the data."""
        corners = self.points
        if self.polygons is not None:
            corners = self.unbroken(optional("shapely", "geo").get_coordinates(self.polygons))
        low, high = corners.min(axis=0), corners.max(axis=0)
        if not self.without_data:
            return low, high

        # A file of shapes may cover far more than the study, so its other areas widen the map only a little.
        others = self.unbroken(optional("shapely", "geo").get_coordinates(self.without_data))
        reach = _WIDENING * (high - low).max()
        return np.clip(others.min(axis=0), low - reach, low), np.clip(others.max(axis=0), high, high + reach)
