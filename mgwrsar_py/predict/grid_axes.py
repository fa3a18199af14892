"""Where and when a grid's cells are, in the coordinate reference system and the clock of a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, listing, warn
from mgwrsar_py.extras import optional
from mgwrsar_py.inputs.places import degree_axes
from mgwrsar_py.record import Record

DEGREES = "EPSG:4326"
_AXES = (
    ("X", "longitude", ("x", "easting", "rlon")),
    ("Y", "latitude", ("y", "northing", "rlat")),
)
_SAMPLED = 50  # cells along each dimension that show where a grid lies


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


def mapping_name(grid: Any) -> str | None:
    """The variable that holds the CRS, by the CF conventions."""
    named = [{**v.attrs, **v.encoding}.get("grid_mapping") for v in grid.data_vars.values()]
    marks = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
    marked = [name for name, variable in grid.variables.items() if marks & set(variable.attrs)]
    return next((name for name in (*named, *marked) if name in marked), None)


def _crs_of(grid: Any) -> Any:
    pyproj = optional("pyproj", "grid")
    try:
        if (name := mapping_name(grid)) is not None:
            return pyproj.CRS.from_cf(grid[name].attrs)
        given = [part.attrs["crs"] for part in (grid, *grid.data_vars.values()) if "crs" in part.attrs]
        return pyproj.CRS(given[0]) if given else None
    except pyproj.exceptions.CRSError as error:
        raise MgwrsarError(f"The grid's CRS cannot be read. Set it with rio.write_crs. {error}") from None


def _own_axes(grid: Any) -> tuple[str, ...]:
    """The coordinates that its CRS describes, if they can be told: its dimensions before any others."""
    found = []
    for letter, angle, usual in _AXES:
        for name in sorted(map(str, grid.coords), key=lambda name: name not in grid.dims):
            attrs = grid[name].attrs
            is_marked = attrs.get("axis") == letter or attrs.get("standard_name") == angle
            if is_marked or name.lower() in usual or degree_axes([name]) == [angle]:
                found.append(name)
                break
    return tuple(found) if len(found) == 2 else ()


def across_and_up(grid: Any, names: tuple[str, ...]) -> tuple[str, ...]:
    """Those two coordinates in the order of a map, which need not be the fit's."""
    own = _own_axes(grid)
    return own if set(own) == set(names) else names


def time_name(record: Record, grid: Any) -> str | None:
    """The fit's own, or else the grid's time coordinate."""
    dated = [name for name in grid.coords if grid[name].dtype.kind == "M"]
    candidates = (record.context.placing.time_name, "time", *(dated if len(dated) == 1 else ()))
    return next((name for name in candidates if name in grid.variables), None)


@dataclass(frozen=True)
class GridAxes:
    """The variables that hold x and y, and the way from them to the fit's coordinates.

    `crs` is the grid's. Longitudes are turned to lie around the fit's `meridian`.
    """

    names: tuple[str, ...]
    crs: Any = None
    fitted_crs: Any = None
    meridian: float | None = None

    def convert(self, x: Floats, y: Floats) -> Floats:
        """Rows of the fit's x and y; NaN where its CRS has none."""
        if self.fitted_crs is not None and not self.crs.equals(self.fitted_crs, ignore_axis_order=True):
            transformer = optional("pyproj", "grid").Transformer.from_crs
            x, y = transformer(self.crs, self.fitted_crs, always_xy=True).transform(x, y)
        points = np.column_stack([x, y]).astype(float)
        points[~np.isfinite(points)] = np.nan
        if self.meridian is not None:
            points[:, 0] -= 360 * np.round((points[:, 0] - self.meridian) / 360)
        return points


def _overlaps(record: Record, grid: Any, names: tuple[str, ...]) -> bool:
    """Whether the bare numbers of the grid and of the data are of one area, and of one size."""
    points = record.places[:, :2] / record.context.placing.degrees
    reach = np.ptp(points, axis=0).max()
    for name, known in zip(names, points.T, strict=True):
        axis = grid[name]
        picks = {dim: np.linspace(0, size - 1, _SAMPLED).astype(int) for dim, size in axis.sizes.items()}
        values = axis.isel(picks).to_numpy()
        if np.nanmin(values) > known.max() + reach or np.nanmax(values) < known.min() - reach:
            return False
    return True


def _names(record: Record, grid: Any, given: tuple[str, ...]) -> tuple[str, ...]:
    placing = record.context.placing
    fitted = placing.names or placing.labels
    if absent := [name for name in given if name not in grid.variables]:
        raise MgwrsarError(f"The grid has no {listing(absent)}. It has {listing(grid.variables, 20)}.")
    if given or (fitted and all(name in grid.variables for name in fitted)):
        return given or fitted
    if not (own := _own_axes(grid)):
        raise MgwrsarError(
            f"The grid has no coordinates {listing(fitted or ('x', 'y'))}, and none that are marked as x and "
            f"y. It has {listing(grid.coords, 20) or 'none'}. Rename them."
        )
    return own[::-1] if degree_axes(fitted) == ["latitude", "longitude"] else own


def grid_axes(record: Record, grid: Any, given: tuple[str, ...]) -> GridAxes:
    """A CRS that differs from the fit's is converted. Where one is unknown, the two must overlap."""
    names = _names(record, grid, given)
    own = _own_axes(grid)
    crs_from = optional("pyproj", "grid").CRS
    crs = _crs_of(grid) if set(own) == set(names) or not own else None
    fitted = None if (text := fitted_crs(record)) is None else crs_from(text)
    placing = record.context.placing
    is_as_fitted = names == (placing.names or placing.labels)
    if crs is None and fitted is not None and degree_axes(names) == ["longitude", "latitude"]:
        crs = fitted if fitted.is_geographic or _overlaps(record, grid, names) else crs_from(DEGREES)
    if crs is not None and fitted is not None:
        in_degrees = fitted.is_geographic and placing.degrees == 1
        return GridAxes(names, crs, fitted, float(np.median(record.places[:, 0])) if in_degrees else None)
    if (crs is not None or fitted is not None) and not _overlaps(record, grid, names):
        remedy = (
            "The grid has no CRS. Give it one with rio.write_crs."
            if crs is None
            else f"The grid's CRS is {crs.name}, and the fit has none. Fit a GeoDataFrame that has its CRS, "
            "or reproject the grid to the data's."
        )
        raise MgwrsarError(f"The grid's coordinates lie far from the data's. {remedy}")
    if fitted is not None and not is_as_fitted:
        warn(
            f"The grid has no CRS, so is taken to be in the fit's, {fitted.name}. Set it with rio.write_crs."
        )
    return GridAxes(names, crs or fitted)
