"""A grid of 4 × 5 cells, points around it, and the ways to write it to a file and predict from that."""

import functools

import geopandas
import numpy as np
import pandas as pd
import pyproj
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio.transform import from_origin

from mgwrsar_py import MGWRSAR
from mgwrsar_py.command.main import main

UTM = 32631
TO_DEGREES = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform
X, Y = 5.1e5 + 1e4 * np.arange(5), 5.07e6 - 1e4 * np.arange(4)
A = np.round(20 + 60 * np.random.default_rng(1).random((4, 5)))
B = np.round(2 + 6 * np.random.default_rng(2).random((4, 5)))
DAYS = pd.date_range("2024-01-10", periods=2, freq="30D")


@functools.cache
def survey():
    random = np.random.default_rng(0)
    east, north, a, b, noise = random.random((5, 150))
    days = random.integers(0, 60, 150)
    table = pd.DataFrame({"a": 100 * a, "b": 10 * b, "v": 3 * east * a + north + b + days / 30 + noise / 5})
    table["date"] = pd.Timestamp("2024") + pd.to_timedelta(days, "D")
    points = geopandas.points_from_xy(5e5 + 8e4 * east, 5e6 + 8e4 * north, crs=UTM)
    return geopandas.GeoDataFrame(table, geometry=points)


@functools.cache
def spatial_model():
    return MGWRSAR("v ~ a + b", survey(), H=2e4)


@functools.cache
def timed_model():
    return MGWRSAR("v ~ a + b", survey(), H=[3e4, 15], control={"Type": "GDT", "Z": "date"})


def small_grid():
    maps = {"a": (("y", "x"), A.copy()), "b": (("y", "x"), B.copy())}
    return xr.Dataset(maps, {"x": X, "y": Y}).rio.write_crs(UTM)


def fit_of(model, grid):
    return model.predict(grid, interval=False)["fit"].to_numpy()


def command(model, files, out, *more):
    """The status of `mgwrsar predict`."""
    model.save(saved := out.with_name("model.mgwr"))
    options = ["--out", str(out), "--overwrite", "--quiet", "--no-interval", *more]
    return main(["predict", str(saved), *map(str, files), *options])


def tiff(path, bands, **properties):
    where = {"crs": f"EPSG:{UTM}", "transform": from_origin(5.05e5, 5.075e6, 1e4, 1e4)}
    with rasterio.open(path, "w", "GTiff", 5, 4, len(bands), dtype="float32", **where) as file:
        file.write(np.array(list(bands.values()), "float32"))
        file.descriptions = tuple(bands)
        for name, value in properties.items():
            setattr(file, name, value)
    return path


def by_cf(mapping, x, y, units="m", names=("x", "y"), kind="projection_{}_coordinate"):
    maps = {name: (names[::-1], values, {"grid_mapping": "crs"}) for name, values in (("a", A), ("b", B))}
    axes = {
        name: (name, values, {"units": units, "standard_name": kind.format(letter), "axis": letter.upper()})
        for name, letter, values in zip(names, "xy", (x, y), strict=True)
    }
    return xr.Dataset(maps | {"crs": ((), 0, mapping)}, axes)
