"""GeoTIFF and NetCDF files as Datasets, and back."""

import importlib.util
import math
import threading
from pathlib import Path
from typing import Any

import numpy as np

from mgwrsar_py.errors import MgwrsarError, listing
from mgwrsar_py.extras import optional
from mgwrsar_py.predict.grids import band_names, is_chunked

_TIFFS = (".tif", ".tiff")
_CHUNK_CELLS = 2**20


def _bands(path: Path, name: str | None, wanted: list[str]) -> Any:
    """Each band under its description. A lone one takes `name`; or its file's, unless that says less."""
    raster = optional("rioxarray", "grid").open_rasterio(path, mask_and_scale=True, cache=False)
    count = raster.sizes["band"]
    names = band_names(raster)
    if count == 1:
        names = [name or next((own for own in names if own in wanted), path.stem)]
    if len(set(names) - {None, ""}) != count or (name and count > 1):
        raise MgwrsarError(
            f"{path.name} has {count} bands, and each needs its predictor's name as its description. "
            "Otherwise give one file for each, as PREDICTOR=FILE."
        )
    bands = {own: raster.isel(band=k, drop=True).drop_attrs(deep=False) for k, own in enumerate(names)}
    return optional("xarray", "grid").Dataset(bands)


def _opened(path: Path, name: str | None, wanted: list[str]) -> Any:
    if not path.is_file():
        raise MgwrsarError(f"There is no file {str(path)!r}.")
    if path.suffix.lower() in _TIFFS:
        return _bands(path, name, wanted)
    optional("netCDF4", "grid")
    grid = optional("xarray", "grid").open_dataset(path, engine="netcdf4", decode_coords="all")
    if name and len(grid) != 1:
        raise MgwrsarError(f"{path.name} has the variables {listing(grid)}, so cannot be {name!r} alone.")
    return grid.rename({next(iter(grid)): name}) if name else grid


def _in_chunks(grid: Any) -> Any:
    """A large one streams through Dask, where that is installed."""
    if math.prod(grid.sizes.values()) <= _CHUNK_CELLS or importlib.util.find_spec("dask") is None:
        return grid
    widest = max(grid.values(), key=lambda variable: variable.size)
    room = _CHUNK_CELLS
    chunks = {}
    for dim in reversed(widest.dims):
        chunks[dim] = min(grid.sizes[dim], room)
        room = max(room // chunks[dim], 1)
    return grid.chunk(chunks)


def read_grids(named: list[tuple[str | None, Path]], wanted: list[str]) -> Any:
    """One Dataset of files that share their cells. `wanted` are the model's predictors."""
    xarray = optional("xarray", "grid")
    optional("rioxarray", "grid")
    grids = [_opened(path, name, wanted) for name, path in named]
    names = [name for grid in grids for name in grid]
    if twice := [name for name in names if names.count(name) > 1]:
        raise MgwrsarError(f"Two files hold {twice[0]!r}. Name each, as PREDICTOR=FILE.")
    first = grids[0]
    for k, (_, path) in enumerate(named[1:], 1):
        shared = [dim for dim in first.indexes if dim in grids[k].indexes]
        if (
            grids[k].rio.crs != first.rio.crs
            or not shared
            or not all(_agree(first[d], grids[k][d]) for d in shared)
        ):
            raise MgwrsarError(
                f"{path.name} has other cells or another CRS than {named[0][1].name}. "
                "Resample it first, as with gdalwarp or rio.reproject_match."
            )
        grids[k] = grids[k].assign_coords({dim: first[dim].variable for dim in shared})
    return _in_chunks(xarray.merge(grids, compat="override", join="exact", combine_attrs="override"))


def _agree(one: Any, other: Any) -> bool:
    """Whether two axes are the same, but for rounding."""
    if one.shape != other.shape or one.dtype.kind != "f":
        return bool(np.array_equal(one, other))
    return bool(np.allclose(one, other, rtol=0, atol=1e-3 * np.ptp(one.to_numpy()) / one.size))


def _as_bands(grid: Any) -> Any:
    """A GeoTIFF has one dimension beside x and y, so each variable gets a band for each time."""
    others = [dim for dim in next(iter(grid.values())).dims if dim not in (grid.rio.x_dim, grid.rio.y_dim)]
    bands = {}
    for name, variable in grid.items():
        for position in np.ndindex(*(grid.sizes[dim] for dim in others)):
            labels = [grid.get_index(dim).astype(str)[k] for dim, k in zip(others, position, strict=True)]
            bands[" ".join([name, *labels])] = variable.isel(
                dict(zip(others, position, strict=True)), drop=True
            )
    stack = optional("xarray", "grid").Dataset(bands).to_dataarray("band")
    return stack.assign_attrs(long_name=tuple(bands)).rio.write_nodata(math.nan)


def write_grid(grid: Any, path: Path) -> None:
    """In the format of its suffix."""
    if path.suffix.lower() not in _TIFFS:
        optional("netCDF4", "grid")
        grid.to_netcdf(path, engine="netcdf4")
        return
    if any(grid[name].ndim > 1 for name in grid.coords if name in ("x", "y")) or len(grid.dims) < 2:
        raise MgwrsarError("A GeoTIFF needs regular cells, and this grid has none. Write it as .nc.")
    stack = _as_bands(grid)
    for dim in (stack.rio.x_dim, stack.rio.y_dim):
        axis = stack[dim]
        if not _agree(axis.astype(float), np.linspace(float(axis[0]), float(axis[-1]), axis.size)):
            raise MgwrsarError(f"A GeoTIFF needs regular cells, but the steps of {dim!r} differ. Write .nc.")
    stack.rio.to_raster(path, lock=threading.Lock() if is_chunked(grid) else None, BIGTIFF="IF_SAFER")
