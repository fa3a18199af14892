"""Carry the places of a grid's cells into the coordinate reference system (CRS) of a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.grids.coordinates import angles_of, crs_of, factor_to_crs, own_axes
from mgwrsar_py.inputs.places import degree_axes
from mgwrsar_py.record import Record

DEGREES = "EPSG:4326"
_SAMPLED = 50  # cells along each dimension that show where a grid lies


def centres_of(geometries: Any) -> Floats:
    """Return the x and y of each shape's centroid."""
    shapely = optional("shapely", "geo")
    return np.asarray(shapely.bounds(shapely.centroid(geometries))[:, :2])


def coincide(centres: Floats, points: Floats) -> bool:
    """Say whether the points are about the shapes' centres.

    Coordinates from columns may be in another CRS than the geometry.
    """
    gaps = np.nan_to_num(np.abs(centres - points).max(axis=1), nan=np.inf)
    return bool(np.median(gaps) <= 0.05 * np.ptp(points, axis=0).max())


def fitted_crs(record: Record) -> str | None:
    """Return the CRS of the fit's coordinates, or None if nothing says what it is.

    It is that of the geometry. Longitude and latitude without one are taken as WGS 84.
    """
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


@dataclass(frozen=True)
class GridAxes:
    """The variables that hold x and y, and the way from them to the fit's coordinates.

    `crs` is the grid's, and `factors` take each axis to its unit. Longitudes are turned to lie around the
    fit's `meridian`.
    """

    names: tuple[str, ...]
    crs: Any = None
    fitted_crs: Any = None
    meridian: float | None = None
    factors: tuple[float, ...] = (1.0, 1.0)

    def convert(self, x: Floats, y: Floats) -> Floats:
        """Return the cells' x and y in the fit's coordinates, with NaN where its CRS cannot place a cell."""
        x, y = (factor * np.asarray(axis, float) for factor, axis in zip(self.factors, (x, y), strict=True))
        if self.fitted_crs is not None and not self.crs.equals(self.fitted_crs, ignore_axis_order=True):
            transformer = optional("pyproj", "grid").Transformer.from_crs
            x, y = transformer(self.crs, self.fitted_crs, always_xy=True).transform(x, y)
        points = np.column_stack([x, y]).astype(float)
        points[~np.isfinite(points)] = np.nan
        if self.meridian is not None:
            points[:, 0] -= 360 * np.round((points[:, 0] - self.meridian) / 360)
        return points


def _overlaps(record: Record, grid: Any, names: tuple[str, ...], factors: tuple[float, ...] = (1, 1)) -> bool:
    """Say whether the grid's coordinates, times those factors, cover about the same area as the data's."""
    points = record.places[:, :2] / record.context.placing.degrees
    reach = np.ptp(points, axis=0).max()
    for name, known, factor in zip(names, points.T, factors, strict=True):
        axis = grid[name]
        picks = {dim: np.linspace(0, size - 1, _SAMPLED).astype(int) for dim, size in axis.sizes.items()}
        values = factor * axis.isel(picks).to_numpy()
        if np.nanmin(values) > known.max() + reach or np.nanmax(values) < known.min() - reach:
            return False
    return True


def _names(record: Record, grid: Any, given: tuple[str, ...]) -> tuple[str, ...]:
    """Return the grid's variables for x and y: those `given`, or those named as in the fit, or those that the
    grid marks.
    """
    placing = record.context.placing
    fitted = placing.names or placing.labels
    if absent := [name for name in given if name not in grid.variables]:
        raise MgwrsarError(f"The grid has no {listing(absent)}. It has {listing(grid.variables, 20)}.")
    if given or (fitted and all(name in grid.variables for name in fitted)):
        return given or fitted
    if not (own := own_axes(grid)):
        raise MgwrsarError(
            f"The grid has no coordinates {listing(fitted or ('x', 'y'))}, and none that are marked as x and "
            f"y. It has {listing(grid.coords, 20) or 'none'}. Rename them."
        )
    return own[::-1] if degree_axes(fitted) == ["latitude", "longitude"] else own


def _without_a_fitted_crs(record: Record, grid: Any, names: tuple[str, ...], crs: Any) -> GridAxes:
    """Return the axes for a fit without a CRS. Its data must overlap the grid, in the grid's own numbers or
    in the unit of its CRS.
    """
    if crs is None or _overlaps(record, grid, names):
        return GridAxes(names, crs)
    factors = tuple(factor_to_crs(grid, name, crs) for name in names)
    if not _overlaps(record, grid, names, factors):
        raise MgwrsarError(
            f"The grid's coordinates lie far from the data's. The grid's CRS is {crs.name}, and the fit has "
            "none. Fit a GeoDataFrame that has its CRS, or reproject the grid to the data's."
        )
    return GridAxes(names, crs, factors=factors)


def grid_axes(record: Record, grid: Any, given: tuple[str, ...]) -> GridAxes:
    """Return the way from the grid's coordinates to the fit's.

    Where a CRS is unknown, the two must overlap.
    """
    names = _names(record, grid, given)
    crs = crs_of(grid, names)
    if (text := fitted_crs(record)) is None:
        return _without_a_fitted_crs(record, grid, names, crs)
    crs_from = optional("pyproj", "grid").CRS
    fitted = crs_from(text)
    placing = record.context.placing
    if crs is None and angles_of(grid, names) == ["longitude", "latitude"]:
        crs = fitted if fitted.is_geographic else crs_from(DEGREES)
        if not fitted.is_geographic and _overlaps(record, grid, names):  # they are only named so
            return GridAxes(names, fitted, fitted)
    factors = tuple(factor_to_crs(grid, name, crs or fitted) for name in names)
    if crs is not None:
        in_degrees = fitted.is_geographic and placing.degrees == 1
        meridian = float(np.median(record.places[:, 0])) if in_degrees else None
        return GridAxes(names, crs, fitted, meridian, factors)
    if not _overlaps(record, grid, names, factors):
        raise MgwrsarError(
            "The grid's coordinates lie far from the data's. The grid has no CRS. Give it one with "
            "rio.write_crs."
        )
    if names != (placing.names or placing.labels):
        warn(
            f"The grid has no CRS, so is taken to be in the fit's, {fitted.name}. Set it with rio.write_crs."
        )
    return GridAxes(names, fitted, factors=factors)
