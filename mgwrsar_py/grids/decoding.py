"""Turn any grid into a Dataset of true values, with one variable for each map and NaN in its missing cells.

A grid may come from GDAL, through rioxarray, or from a NetCDF file under the CF conventions, and it may have
been opened with or without decoding. Python's functions and the command all pass it through `decoded`.
"""

from pathlib import Path
from typing import Any

import numpy as np

from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.extras import optional
from mgwrsar_py.grids.coordinates import mapping_name, with_cell_centres

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
_OTHER_MARKS = ("nodata", "fill_value", "nodatavals")  # rioxarray takes these for missing cells too
_VALID = ("valid_range", "valid_min", "valid_max")
_BY_BAND = {
    "scales": "scale_factor",
    "offsets": "add_offset",
    "nodatavals": "nodata",
    "long_name": "long_name",
}


def _gdal_file(raster: Any) -> Path | None:
    """Return the file from which rioxarray read the raster, if that is known and still there."""
    source = raster.encoding.get("source") if "rasterio_dtype" in raster.encoding else None
    return Path(source) if source and Path(source).is_file() else None


def _with_mask_band(raster: Any) -> Any:
    """Blank the cells that a GeoTIFF's mask band or alpha band hides, unless rioxarray has done so."""
    path = _gdal_file(raster)
    if path is None or "dtype" in raster.encoding:
        return raster
    rasterio = optional("rasterio", "grid")
    with rasterio.open(path) as file:
        if rasterio.enums.MaskFlags.per_dataset not in file.mask_flag_enums[0]:
            return raster
    masked = optional("rioxarray", "grid").open_rasterio(
        path, masked=True, cache=False, chunks=raster.chunks and "auto"
    )
    is_visible = masked.isel({masked.dims[0]: 0}, drop=True).notnull()
    try:
        is_visible = is_visible.sel({dim: raster[dim] for dim in is_visible.indexes})
        out = raster.where(is_visible.variable)
    except (KeyError, ValueError):
        raise MgwrsarError(
            f"{path.name} has a mask band, which no longer lines up with this raster. Open it with "
            "masked=True."
        ) from None
    out.encoding = raster.encoding
    return out


def _band_positions(raster: Any, dim: str, key: str) -> list[int]:
    """Return, for each band, its position in an attribute that lists one value a band.

    Selecting or reordering bands leaves such a list as the file had it. So the band's own number is its
    position, unless the list cannot be the file's any more.
    """
    listed = tuple(raster.attrs[key])
    numbers = np.atleast_1d(raster[dim])
    in_the_list = set(numbers) & set(range(1, len(listed) + 1))
    are_numbers = numbers.dtype.kind in "iu" and len(in_the_list) == len(numbers)
    if are_numbers and key == "long_name" and len(listed) == len(numbers) and (path := _gdal_file(raster)):
        with optional("rasterio", "grid").open(path) as file:
            are_numbers = listed == file.descriptions
    if are_numbers:
        return list(numbers - 1)
    if len(listed) == len(numbers):
        return list(range(len(numbers)))
    raise MgwrsarError(f"The raster has {len(numbers)} bands, but its {key} lists {len(listed)}. Correct it.")


def _split_into_bands(raster: Any, dim: str) -> list[Any]:
    """Return each band as a map of its own, with its own name, scale, offset and mark for no data."""
    raster = raster if dim in raster.dims else raster.expand_dims(dim)
    bands = [raster.isel({dim: k}, drop=True).copy(deep=False) for k in range(raster.sizes[dim])]
    for key, own_key in _BY_BAND.items():
        if np.ndim(raster.attrs.get(key)) == 1:
            for band, position in zip(bands, _band_positions(raster, dim, key), strict=True):
                band.attrs[own_key] = band.attrs.pop(key)[position]
    return bands


def _maps_of(raster: Any) -> dict[Any, Any]:
    """Return the maps in one DataArray, by name. A raster's bands are named by their descriptions."""
    raster = _with_mask_band(raster)
    own_name = None if raster.name == "band_data" else raster.name
    if "band" not in raster.coords and "band" not in raster.dims:
        return {own_name or raster.attrs.get("long_name") or "values": raster}
    bands = _split_into_bands(raster, "band")
    labels = np.atleast_1d(raster["band"])
    names = list(labels) if labels.dtype.kind in "OU" else [band.attrs.get("long_name") for band in bands]
    if len(bands) == 1:
        return {own_name or names[0] or raster.name or "values": bands[0]}
    if len(set(names) - {None, ""}) == len(bands):
        return dict(zip(map(str, names), bands, strict=True))
    if {"scales", "offsets"} & set(raster.attrs):
        raise MgwrsarError(
            f"The bands of {raster.name or 'the raster'} differ in scale, and have no names. Name them."
        )
    return {raster.name or "values": raster}


def _valid_limits(variable: Any) -> tuple[Any, Any]:
    """Return the least and the greatest valid value, in the units that the variable now has.

    CF gives them in the units that are stored. Limits that the stored type cannot hold are of unpacked
    values, as in some reanalyses.
    """
    attrs = variable.attrs
    packing = variable.encoding
    low, high = attrs.get("valid_range", (attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)))
    stored = np.dtype(packing.get("dtype", variable.dtype))
    limits = np.array([low, high], float)
    if str(packing.get("_Unsigned")).lower() == "true":
        limits[(limits < 0) & np.isfinite(limits)] += 2.0 ** (8 * stored.itemsize)
    is_packed = "scale_factor" in packing or "add_offset" in packing
    if stored.kind == "f" and not is_packed:
        return tuple(limits.astype(stored))
    if not is_packed or (stored.kind != "f" and (limits != limits.round()).any()):
        return tuple(limits)
    between_steps = limits + np.array([-0.5, 0.5]) * (stored.kind != "f")
    return tuple(np.sort(between_steps * packing.get("scale_factor", 1) + packing.get("add_offset", 0)))


def _missing_marks(variable: Any) -> list[Any]:
    """Return the stored values that mean no data, beside those that xarray knows."""
    marks = [mark for key in _OTHER_MARKS for mark in np.ravel(variable.attrs.get(key, ()))]
    known = {**variable.encoding, **variable.attrs}
    stored = np.dtype(known.get("dtype", variable.dtype))
    is_from_netcdf = "source" in variable.encoding and "rasterio_dtype" not in variable.encoding
    if is_from_netcdf and known.get("_FillValue") is None and stored.kind in "iuf" and stored.itemsize > 1:
        marks.append(optional("netCDF4", "grid").default_fillvals[stored.str[1:]])  # a cell never written
    return [mark for mark in marks if isinstance(mark, int | float | np.number) and np.isfinite(mark)]


def _true_values(variable: Any) -> Any:
    """Return the map unpacked, and with NaN in every cell that its file marks as missing."""
    if variable.dtype.kind not in "iuf" or not variable.ndim:
        return variable
    marks = _missing_marks(variable)
    if _PACKING & set(variable.attrs):
        stored = variable.variable.copy(deep=False)
        stored.encoding = {key: value for key, value in stored.encoding.items() if key not in stored.attrs}
        xarray = optional("xarray", "grid")
        unpacked = xarray.decode_cf(
            xarray.Dataset({"map": stored}), decode_times=False, decode_timedelta=False
        )
        variable = xarray.DataArray(unpacked["map"].variable, variable.coords)
        variable.encoding = unpacked["map"].encoding
    has_limits = any(key in variable.attrs for key in _VALID)
    if not (marks or has_limits):
        return variable
    packing = variable.encoding
    scale = packing.get("scale_factor", 1)
    is_whole = np.dtype(packing.get("dtype", variable.dtype)).kind != "f"
    low, high = _valid_limits(variable)

    def blanked(values: Any) -> Any:
        is_missing = (values < low) | (values > high)
        for mark in marks:
            unpacked_mark = mark * scale + packing.get("add_offset", 0)
            rounding = abs(scale) / 2 if is_whole else 1e-7 * abs(unpacked_mark)
            is_missing |= abs(values - unpacked_mark) <= rounding
        return np.where(is_missing, np.nan, values)

    out = optional("xarray", "grid").apply_ufunc(blanked, variable, dask="allowed")
    out.attrs = {key: value for key, value in variable.attrs.items() if key not in (*_OTHER_MARKS, *_VALID)}
    out.encoding = {key: packing[key] for key in ("grid_mapping", "preferred_chunks") if key in packing}
    return out


def as_dataset(grid: Any) -> Any:
    """Return the grid as a Dataset with one variable for each band.

    Its values are still as they were given.
    """
    xarray = optional("xarray", "grid")
    if isinstance(grid, xarray.DataArray):
        return xarray.Dataset(_maps_of(grid))
    maps: dict[Any, Any] = {}
    for name, variable in grid.items():
        is_raster = "band" in variable.dims or "rasterio_dtype" in variable.encoding
        maps |= _maps_of(variable) if is_raster and variable.ndim > 1 else {name: variable}
    others = {
        name: coordinate
        for name, coordinate in grid.coords.variables.items()
        if "band" not in (name, *coordinate.dims)
    }
    return xarray.Dataset(
        {name: one.drop_vars("band", errors="ignore") for name, one in maps.items()}, others, grid.attrs
    )


def decoded(grid: Any) -> Any:
    """Return the grid as a Dataset of true values, with its CRS and its cells' centres as coordinates."""
    grid = as_dataset(grid)
    if (name := mapping_name(grid)) is not None:
        grid = grid.set_coords(name)
    return with_cell_centres(grid.assign({name: _true_values(variable) for name, variable in grid.items()}))


def is_chunked(grid: Any) -> bool:
    """Whether Dask holds any of the grid."""
    return grid.__dask_graph__() is not None
