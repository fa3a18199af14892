"""Read GeoTIFF and NetCDF files into one Dataset, and write a Dataset to either."""

import contextlib
import importlib.util
import math
import re
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np

from mgwrsar_py.errors import MgwrsarError, listing
from mgwrsar_py.extras import optional
from mgwrsar_py.formula.names import distinct_names
from mgwrsar_py.grids.coordinates import angles_of, crs_of, factor_to_crs, own_axes, time_of
from mgwrsar_py.grids.decoding import as_dataset, decoded, is_chunked

_TIFFS = (".tif", ".tiff")
# GDAL keeps overviews, masks, statistics and some kinds of CRS in these, beside the file.
_SIDE_SUFFIXES = (".ovr", ".aux.xml", ".msk", ".msk.ovr", ".ovr.aux.xml")
_CHUNK_CELLS = 2**20


def _netcdf_can_name(path: Path) -> bool:
    """Say whether NetCDF's library can open the path. On Windows it takes only ASCII."""
    return sys.platform != "win32" or str(path.absolute()).isascii()


def _open_tiff(path: Path, name: str | None, wanted: list[str]) -> Any:
    """Return a GeoTIFF as a Dataset, in which each band is named by its description.

    A lone band takes `name` if that is given. Otherwise it keeps its description if that is one of the
    `wanted` predictors, and takes the name of its file if not.
    """
    opened = optional("rioxarray", "grid").open_rasterio(path, mask_and_scale=True, cache=False)
    raster = next(iter(opened.values())) if hasattr(opened, "data_vars") else opened
    layers = raster.dims[0]
    if layers != "band" and raster.sizes[layers] > 1:  # GDAL made it from NetCDF, and kept that dimension
        return raster.to_dataset(name=name or (raster.name if raster.name in wanted else path.stem))
    raster = raster.rename({layers: "band"}) if layers != "band" else raster
    count = raster.sizes["band"]
    grid = as_dataset(raster)
    if count == 1:
        own = next(iter(grid))
        return grid.rename({own: name or (own if own in wanted else path.stem)})
    if name or len(grid) != count:
        raise MgwrsarError(
            f"{path.name} has {count} bands, and each needs its predictor's name as its description. "
            "Otherwise give one file for each, as PREDICTOR=FILE."
        )
    return grid


def _open_netcdf(path: Path, name: str | None) -> Any:
    """Return a NetCDF file as a Dataset. If `name` is given, its only variable takes that name."""
    xarray = optional("xarray", "grid")
    netcdf = optional("netCDF4", "grid")
    if _netcdf_can_name(path):
        grid = xarray.open_dataset(path, engine="netcdf4", decode_coords="all")
    else:
        in_memory = xarray.backends.NetCDF4DataStore(netcdf.Dataset("grid.nc", memory=path.read_bytes()))
        grid = xarray.open_dataset(in_memory, decode_coords="all")
    if name and len(grid) != 1:
        raise MgwrsarError(f"{path.name} has the variables {listing(grid)}, so cannot be {name!r} alone.")
    return grid.rename({next(iter(grid)): name}) if name else grid


def _in_chunks(grid: Any) -> Any:
    """Return a large grid in Dask's chunks, so that it streams.

    A small one, or any without Dask, is unchanged.
    """
    widest = max(grid.values(), key=lambda variable: variable.size)
    if math.prod(grid.sizes.values()) <= _CHUNK_CELLS or importlib.util.find_spec("dask") is None:
        return grid
    room = _CHUNK_CELLS
    chunks = {}
    for dim in reversed(widest.dims):
        chunks[dim] = min(grid.sizes[dim], room)
        room = max(room // chunks[dim], 1)
    return grid.chunk(chunks)


def _opened(path: Path, name: str | None, wanted: list[str]) -> Any:
    """Return the grid in one file, with its true values."""
    if not path.is_file():
        raise MgwrsarError(f"There is no file {str(path)!r}.")
    grid = _open_tiff(path, name, wanted) if path.suffix.lower() in _TIFFS else _open_netcdf(path, name)
    if not len(grid):
        raise MgwrsarError(f"{path.name} holds no map.")
    return decoded(_in_chunks(grid))


def _agree(one: Any, other: Any) -> bool:
    """Say whether two axes are the same, but for a thousandth of a cell or the rounding of
    single precision.
    """
    one, other = np.asarray(one), np.asarray(other)
    if one.shape != other.shape or "f" not in (one.dtype.kind, other.dtype.kind):
        return bool(np.array_equal(one, other))
    is_single = min(one.dtype.itemsize, other.dtype.itemsize) == 4
    rounding = np.spacing(np.abs(one).max().astype(np.float32)) * is_single
    cell = np.ptp(one) / max(one.shape, default=1)
    return bool(np.allclose(one, other, rtol=0, atol=max(1e-3 * cell, rounding)))


def _axes_by_role(grid: Any) -> dict[str, Any]:
    """Return the names of the grid's x and y, and of its time if that is a dimension."""
    roles: dict[str, Any] = dict(zip("xy", own_axes(grid), strict=False))
    with contextlib.suppress(MgwrsarError):
        if (time := time_of(grid, None)) is not None and time.name in grid.dims:
            roles["time"] = time.name
    return roles


def _on_cells_of(first: Any, grid: Any) -> Any:
    """Return the grid under the first one's names and order of axes, or None if its cells are others."""
    ours, theirs = _axes_by_role(first), _axes_by_role(grid)
    grid = grid.rename(
        {theirs[role]: ours[role] for role in theirs if ours.get(role, theirs[role]) != theirs[role]}
    )
    axes = own_axes(first)
    shared = [name for name in dict.fromkeys([*axes, *first.indexes]) if name in grid.coords]
    for name in shared:
        if name in grid.dims and not _agree(first[name], grid[name]):
            grid = grid.isel({name: slice(None, None, -1)})
    if (
        not shared
        or not set(axes) <= set(shared)
        or not all(_agree(first[name], grid[name]) for name in shared)
    ):
        return None
    systems = [crs_of(each, axes or tuple(shared)) for each in (first, grid)]
    if None not in systems and not systems[0].equals(systems[1], ignore_axis_order=True):
        return None
    return grid.assign_coords({name: first[name].variable for name in shared})


def read_grids(named: list[tuple[str | None, Path]], wanted: list[str]) -> Any:
    """Return one Dataset of files that share their cells. `wanted` are the model's predictors."""
    xarray = optional("xarray", "grid")
    optional("rioxarray", "grid")
    first, *others = (_opened(path, name, wanted) for name, path in named)
    names = [name for grid in (first, *others) for name in grid]
    if twice := [name for name in names if names.count(name) > 1]:
        raise MgwrsarError(f"Two files hold {twice[0]!r}. Name each, as PREDICTOR=FILE.")
    merged = first
    for (_, path), grid in zip(named[1:], others, strict=True):
        if (aligned := _on_cells_of(merged, grid)) is None:
            raise MgwrsarError(
                f"{path.name} has other cells or another CRS than {named[0][1].name}. "
                "Resample it first, as with gdalwarp or rio.reproject_match."
            )
        merged = xarray.merge([merged, aligned], compat="override", join="exact", combine_attrs="override")
    return _in_chunks(merged)


def _transform(grid: Any) -> Any:
    """Return GDAL's map from a cell's column and row to its place, if the cells form a regular lattice."""
    names = own_axes(grid)
    dims = list(dict.fromkeys(dim for name in names[::-1] for dim in grid[name].dims))
    if len(dims) != 2 or dims != list(next(iter(grid.values())).dims[-2:]):
        raise MgwrsarError("A GeoTIFF needs regular cells, and this grid has none. Write it as .nc.")
    crs = crs_of(grid, names)
    coefficients = []
    for name in names:
        centres = np.atleast_2d(grid[name].variable.set_dims(dims).to_numpy())
        row, column = np.ogrid[: centres.shape[0], : centres.shape[1]]
        corner = float(centres[0, 0])
        by_row = (float(centres[-1, 0]) - corner) / max(row.size - 1, 1)
        by_column = (float(centres[0, -1]) - corner) / max(column.size - 1, 1)
        if not _agree(centres, corner + by_row * row + by_column * column):
            raise MgwrsarError(f"A GeoTIFF needs regular cells, but the steps of {name!r} differ. Write .nc.")
        factor = 1.0 if crs is None else factor_to_crs(grid, name, crs)
        coefficients += [factor * part for part in (by_column, by_row, corner - (by_row + by_column) / 2)]
    transform = optional("rasterio", "grid").Affine(*coefficients)
    return grid.rio.transform() if transform.is_degenerate else transform  # as with a single row of cells


def _write_tiff(grid: Any, path: Path) -> None:
    """Write the grid as a GeoTIFF. That has one dimension beside x and y, so each variable gets a band for
    each time.
    """
    xarray = optional("xarray", "grid")
    transform = _transform(grid)
    crs = crs_of(grid, own_axes(grid))
    if crs is None and angles_of(grid, own_axes(grid)) == ["longitude", "latitude"]:
        crs = "EPSG:4326"
    others = next(iter(grid.values())).dims[:-2]
    bands = {}
    for name, variable in grid.items():
        for position in np.ndindex(*(grid.sizes[dim] for dim in others)):
            labels = [grid.get_index(dim).astype(str)[k] for dim, k in zip(others, position, strict=True)]
            bands[" ".join([name, *labels])] = (("y", "x"), variable.data[position])
    stack = xarray.Dataset(bands).to_dataarray("band").assign_attrs(long_name=tuple(bands))
    stack = stack.rio.write_nodata(math.nan).rio.write_transform(transform)
    stack = stack if crs is None else stack.rio.write_crs(crs)
    lock = threading.Lock() if is_chunked(grid) else None
    stack.rio.to_raster(path, lock=lock, recalc_transform=False, BIGTIFF="IF_SAFER")


def _write_netcdf(grid: Any, path: Path) -> None:
    """Write the grid as NetCDF. A name that the format forbids is changed, and kept as the variable's
    `long_name`.
    """
    netcdf = optional("netCDF4", "grid")
    allowed = [re.sub(r"^(?=\W)", "_", re.sub(r"[\x00-\x1f\x7f/]", "_", name).rstrip()) for name in grid]
    for old, new in zip(list(grid), distinct_names(allowed, ignoring_case=False), strict=True):
        if new != old:
            grid = grid.assign({old: grid[old].assign_attrs(long_name=old)}).rename({old: new})
    if _netcdf_can_name(path):
        grid.to_netcdf(path, engine="netcdf4")
        return
    in_memory = netcdf.Dataset("grid.nc", "w", memory=1)
    grid.compute().dump_to_store(optional("xarray", "grid").backends.NetCDF4DataStore(in_memory))
    path.write_bytes(in_memory.close())


def side_files(path: Path) -> list[Path]:
    """Return the files beside a grid's that describe it, and so must go when it is replaced."""
    return [path.with_name(path.name + suffix) for suffix in _SIDE_SUFFIXES]


def write_grid(grid: Any, path: Path) -> None:
    """Write the grid in the format of the path's suffix."""
    (_write_tiff if path.suffix.lower() in _TIFFS else _write_netcdf)(grid, path)
