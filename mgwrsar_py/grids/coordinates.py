"""Where and when the cells of a grid are, by the CF conventions and GDAL's rules.

cf_xarray says which variables are marked as axes, and pyproj reads the CRS and the units of length.
"""

import math
import re
from typing import Any

import numpy as np

from mgwrsar_py.errors import MgwrsarError, listing
from mgwrsar_py.extras import optional
from mgwrsar_py.inputs.places import degree_axes

# For each axis: CF's letter, its name on a sphere, and the names that unmarked grids usually give it.
_AXES = (
    ("X", "longitude", ("x", "easting", "rlon", "xc")),
    ("Y", "latitude", ("y", "northing", "rlat", "yc")),
)
_ISSUED = "forecast_reference_time"
_LEADS = ("step", "lead", "lead_time", "leadtime", "forecast_period", "prediction_timedelta")
_MULTIPLE = re.compile(r"([\d.e+]+)[ *]+(.+)")  # as in "100 km"


def mapping_name(grid: Any) -> str | None:
    """Return the name of the variable that holds the CRS."""
    named = [{**v.attrs, **v.encoding}.get("grid_mapping") for v in grid.data_vars.values()]
    marks = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
    marked = [name for name, variable in grid.variables.items() if marks & set(variable.attrs)]
    return next((name for name in (*named, *marked) if name in marked), None)


def _bounds(grid: Any) -> set[Any]:
    """Return the names of the variables that hold the edges of cells, and not their centres."""
    return {{**own.encoding, **own.attrs}.get("bounds") for own in grid.variables.values()}


def _is_marked(variable: Any, role: str) -> bool:
    """Whether the attributes of a variable give it that role: `X`, `Y`, `T`, `longitude` or `latitude`."""
    criteria = optional("cf_xarray.criteria", "grid").coordinate_criteria[role]
    return any(str(variable.attrs.get(key)) in values for key, values in criteria.items())


def angles_of(grid: Any, names: tuple[str, ...]) -> list[str | None]:
    """Return `longitude`, `latitude` or None for each of those variables, by its attributes or its name."""
    marked = [[angle for _, angle, _ in _AXES if _is_marked(grid[name], angle)] for name in names]
    return [own[0] if own else by_name for own, by_name in zip(marked, degree_axes(names), strict=True)]


def axes_along(grid: Any, letter: str) -> list[str]:
    """Return the variables that could be the axis `X` or `Y`: dimensions first, then other coordinates."""
    _, angle, usual = next(axis for axis in _AXES if axis[0] == letter)
    marked = [name for name in grid.data_vars if grid[name].ndim and _is_marked(grid[name], angle)]
    names = sorted(map(str, [*grid.coords, *marked]), key=lambda name: name not in grid.dims)
    return [
        name
        for name in names
        if name not in _bounds(grid)
        and (_is_marked(grid[name], letter) or name.lower() in usual or angles_of(grid, (name,)) == [angle])
    ]


def own_axes(grid: Any) -> tuple[str, ...]:
    """Return the names of the x and y that the grid's CRS describes, or nothing if they cannot be told."""
    across, up = (axes_along(grid, letter) for letter in "XY")
    if not (across and up):
        return ()
    degrees = [next((name for name in names if angles_of(grid, (name,))[0]), None) for names in (across, up)]
    # Without a CRS, x and y may only count the cells of a curvilinear grid. Its degrees say more.
    if degrees[0] and degrees[1] and _described_crs(grid, 1.0) is None:
        return degrees[0], degrees[1]
    return across[0], up[0]


def across_and_up(grid: Any, names: tuple[str, ...]) -> tuple[str, ...]:
    """Return those two coordinates in the order of a map, which need not be the fit's."""
    own = own_axes(grid)
    return own if set(own) == set(names) else names


def with_cell_centres(grid: Any) -> Any:
    """Add the coordinates of a raster that has only GDAL's transform, as one with turned cells may."""
    name = mapping_name(grid)
    if (
        name is None
        or "GeoTransform" not in grid[name].attrs
        or own_axes(grid)
        or not {"x", "y"} <= set(grid.dims)
    ):
        return grid
    west, x_by_column, x_by_row, north, y_by_column, y_by_row = map(
        float, grid[name].attrs["GeoTransform"].split()
    )
    row, column = np.ogrid[: grid.sizes["y"], : grid.sizes["x"]]
    x = west + x_by_column * (column + 0.5) + x_by_row * (row + 0.5)
    y = north + y_by_column * (column + 0.5) + y_by_row * (row + 0.5)
    return grid.assign_coords(xc=(("y", "x"), x), yc=(("y", "x"), y))


def _metres_in(unit: str) -> float | None:
    """Return the length of a unit such as `km`, `meters`, `US_survey_foot` or `100 km`, if it is one."""

    def plain(name: str) -> str:
        return (
            name.lower().replace("_", " ").replace("meter", "metre").replace("feet", "foot").removesuffix("s")
        )

    if multiple := _MULTIPLE.fullmatch(unit):
        length = _metres_in(multiple[2])
        return length and float(multiple[1]) * length
    for name, known in optional("pyproj", "grid").get_units_map(category="linear").items():
        if plain(unit) in (plain(name), known.proj_short_name):
            return float(known.conv_factor)
    return None


def _described_crs(grid: Any, metres_in_unit: float) -> Any:
    """Return the CRS in the grid's metadata, or None.

    `metres_in_unit` is the length of a unit of its axes.
    """
    pyproj = optional("pyproj", "grid")
    try:
        if (name := mapping_name(grid)) is not None:
            mapping = dict(grid[name].attrs)
            # CF gives these in the unit of the axes, and pyproj reads them as metres.
            for key in {"false_easting", "false_northing"} & set(mapping):
                mapping[key] = mapping[key] * metres_in_unit
            return pyproj.CRS.from_cf(mapping)
        given = [part.attrs["crs"] for part in (grid, *grid.data_vars.values()) if "crs" in part.attrs]
        return pyproj.CRS(given[0]) if given else None
    except pyproj.exceptions.CRSError as error:
        raise MgwrsarError(f"The grid's CRS cannot be read. Set it with rio.write_crs. {error}") from None


def crs_of(grid: Any, names: tuple[str, ...]) -> Any:
    """Return the CRS of the coordinates with those names, or None if the grid does not give one."""
    own = own_axes(grid)
    if own and set(own) != set(names):
        return None
    return _described_crs(grid, _metres_in(str(grid[names[0]].attrs.get("units", ""))) or 1.0)


def factor_to_crs(grid: Any, name: str, crs: Any) -> float:
    """Return the factor that takes an axis from its own `units` to those of the CRS."""
    unit = str(grid[name].attrs.get("units") or "").strip()
    if unit.lower() in ("", "1", "unknown", "none") or (crs.is_geographic and unit.lower().startswith("deg")):
        return 1.0
    size_of_crs_unit = crs.axis_info[0].unit_conversion_factor  # in metres, or in radians
    is_angle = unit.lower() in ("rad", "radian", "radians")
    height = grid[mapping_name(grid) or name].attrs.get("perspective_point_height")
    if is_angle and (crs.is_geographic or height):  # a geostationary satellite's axes are angles of view
        return float((height or 1) / size_of_crs_unit)
    length = None if crs.is_geographic else _metres_in(unit)
    if length is None:
        raise MgwrsarError(
            f"The axis {name!r} is in {unit!r}, which does not suit its CRS, {crs.name}. "
            "Correct the axis's attribute 'units', or the CRS."
        )
    return 1.0 if math.isclose(length, size_of_crs_unit, rel_tol=1e-9) else length / size_of_crs_unit


def _holds_dates(variable: Any) -> bool:
    """Say whether a variable holds dates: as such, on a climate model's calendar, or counted
    since an epoch.
    """
    is_of_calendar = (
        variable.dtype.kind == "O" and variable.size and hasattr(variable.values.flat[0], "calendar")
    )
    return bool(variable.dtype.kind == "M" or is_of_calendar or " since " in str(variable.attrs.get("units")))


def with_dates(variable: Any) -> Any:
    """Return a time that is still counted in CF's units, such as `days since 2000-01-01`, as dates."""
    if " since " not in str(variable.attrs.get("units")):
        return variable
    xarray = optional("xarray", "grid")
    return xarray.DataArray(
        xarray.decode_cf(xarray.Dataset({"dates": variable.variable.to_base_variable()}))["dates"].variable
    )


def _lead_times(grid: Any) -> list[str]:
    """Return the coordinates that say how far ahead a forecast looks."""
    return [
        str(name)
        for name, own in grid.coords.items()
        if own.attrs.get("standard_name") == "forecast_period" or (name in _LEADS and own.dtype.kind == "m")
    ]


def time_of(grid: Any, fitted_name: str | None) -> Any:
    """Return the time for which each cell's values hold, or None if the grid has none.

    A forecast has several: when it was issued, how far ahead it looks, and their sum. The sum is wanted.
    """
    if fitted_name in grid.variables and fitted_name != "time":
        return grid[fitted_name]
    dated = [str(name) for name in grid.coords if _holds_dates(grid[name]) and name not in _bounds(grid)]
    roles = {name: grid[name].attrs.get("standard_name") for name in dated}
    leads = _lead_times(grid)
    lead_dims = {dim for name in leads for dim in grid[name].dims}
    for name in dated:
        if (name == "valid_time" or roles[name] == "time") and lead_dims <= set(grid[name].dims):
            return grid[name]
    if len(dated) == len(leads) == 1 and grid[leads[0]].dtype.kind == "m":
        return with_dates(grid[dated[0]]) + grid[leads[0]]
    if not leads and "time" in grid.variables and roles.get("time") != _ISSUED:
        return grid["time"]
    if len(dated) > 1 or (dated and (leads or roles[dated[0]] == _ISSUED)):
        raise MgwrsarError(
            f"It is not clear which of {listing([*dated, *leads])} says when the grid's values hold. "
            "Add that time as a coordinate named 'valid_time', or name it last in newdata_coords."
        )
    return grid[dated[0]] if dated else None


def check_one_grid(grid: Any, dims: list[Any], names: list[str]) -> None:
    """Refuse variables that lie on different axes for the same thing, which xarray would cross."""
    kinds = {
        "x": [name for name in axes_along(grid, "X") if name in dims],
        "y": [name for name in axes_along(grid, "Y") if name in dims],
        "time": [dim for dim in dims if dim in grid.coords and _holds_dates(grid[dim])],
    }
    for kind, rivals in kinds.items():
        if len(rivals) > 1 and not any(set(rivals) <= set(grid[name].dims) for name in names):
            owners = [name for name in names if rivals[1] in grid[name].dims]
            raise MgwrsarError(
                f"The grid has two axes of {kind}, {listing(rivals)}, and {listing(owners)} lies on the "
                "second. Rename or resample the variables so that they share their axes."
            )
