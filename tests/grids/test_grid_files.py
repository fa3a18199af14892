"""The command reads several grid files as one, and writes a grid that other programs place correctly."""

import geopandas
import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio.transform import Affine
from small_grids import (
    DAYS,
    UTM,
    A,
    B,
    X,
    Y,
    by_cf,
    command,
    fit_of,
    small_grid,
    spatial_model,
    survey,
    tiff,
    timed_model,
)

from mgwrsar_py import MGWRSAR

pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
rows = pytest.fixture(name="rows")(lambda: survey())
model = pytest.fixture(name="model")(lambda: spatial_model())
timed = pytest.fixture(name="timed")(lambda: timed_model())
grid = pytest.fixture(name="grid")(lambda: small_grid())


def in_degrees(name, values, lon, lat):
    axes = {"time": DAYS, lat: np.linspace(45.8, 45.2, 4), lon: np.linspace(3.1, 3.9, 5)}
    return xr.Dataset({name: (("time", lat, lon), [values, values])}, axes)


def test_overwriting_a_geotiff_leaves_no_old_sidecar(model, tmp_path):
    """GDAL deletes a dataset's .ovr and .aux.xml when it overwrites one. Zoomed-out reads use the .ovr."""
    out = tmp_path / "out.tif"
    assert command(model, [tiff(tmp_path / "one.tif", {"a": A, "b": B})], out) == 0
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(out, "r+") as file:
        file.build_overviews([2])
    assert command(model, [tiff(tmp_path / "two.tif", {"a": A / 2, "b": B / 2})], out) == 0
    with rasterio.open(out) as file:
        assert np.isin(file.read(1, out_shape=(2, 3)), file.read(1)).all()


def test_float32_axes_are_regular(model, tmp_path):
    """A 0.01° grid over China. GDAL reads it as regular."""
    lon, lat = np.arange(7346, 13510) / 100, np.array([45.0, 45.01])
    empty = (("lat", "lon"), np.full((2, len(lon)), np.nan))
    grid = xr.Dataset({"a": empty, "b": empty}, {"lat": lat.astype("f4"), "lon": lon.astype("f4")})
    grid.to_netcdf(tmp_path / "in.nc")
    assert command(model, [tmp_path / "in.nc"], tmp_path / "out.tif") == 0


def test_a_name_that_netcdf_forbids(rows, tmp_path):
    model = MGWRSAR("v ~ `%green`", rows.rename(columns={"a": "%green"}), H=3e4)
    assert (
        command(model, [tiff(tmp_path / "in.tif", {"%green": A})], tmp_path / "o.nc", "--coefficients") == 0
    )


def test_the_output_names_no_bounds_that_it_lacks(model, grid, tmp_path):
    grid["x_bnds"] = (("x", "nv"), np.column_stack([X - 5e3, X + 5e3]))
    grid["x"].attrs["bounds"] = "x_bnds"
    grid.to_netcdf(tmp_path / "in.nc")
    assert command(model, [tmp_path / "in.nc"], tmp_path / "out.nc") == 0
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert getattr(file["x"], "bounds", "x") in file.variables


def test_files_may_name_and_order_their_axes_differently(timed, tmp_path):
    first, second = in_degrees("a", A, "lon", "lat"), in_degrees("b", B, "lon", "lat")
    first.to_netcdf(tmp_path / "a.nc")
    renamed = second.rename(lon="longitude", lat="latitude", time="valid_time").sortby("latitude")
    renamed.to_netcdf(tmp_path / "b.nc")
    assert command(timed, [tmp_path / "a.nc", tmp_path / "b.nc"], tmp_path / "out.nc") == 0
    np.testing.assert_allclose(
        xr.load_dataset(tmp_path / "out.nc")["fit"], fit_of(timed, first.merge(second))
    )


def test_a_geotiff_that_gdal_made_from_netcdf(model, grid, tmp_path):
    grid["a"].expand_dims(time=[0]).rio.write_coordinate_system().to_netcdf(tmp_path / "a.nc")
    rasterio.shutil.copy(f'netcdf:"{tmp_path / "a.nc"}":a', tmp_path / "a.tif", driver="GTiff")
    assert command(model, [tmp_path / "a.tif", tiff(tmp_path / "b.tif", {"b": B})], tmp_path / "out.nc") == 0
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc")["fit"], fit_of(model, grid), rtol=1e-6)


def assert_each_cell_is_predicted_where_it_lies(model, path):
    with rasterio.open(path) as file:
        x, y = file.xy(*np.indices(A.shape).reshape(2, -1))
        points = geopandas.points_from_xy(x, y, crs=file.crs.to_wkt())
        cells = geopandas.GeoDataFrame({"a": A.ravel(), "b": B.ravel()}, geometry=points)
        np.testing.assert_allclose(file.read(1).ravel(), model.predict(cells), rtol=1e-6)


def test_turned_cells_stay_turned(model, tmp_path):
    turned = Affine(9000, -2000, 5.2e5, -2000, -9000, 5.07e6)
    assert (
        command(model, [tiff(tmp_path / "in.tif", {"a": A, "b": B}, transform=turned)], tmp_path / "o.tif")
        == 0
    )
    assert_each_cell_is_predicted_where_it_lies(model, tmp_path / "o.tif")


POLE = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}


@pytest.mark.parametrize(
    "source",
    [
        by_cf(pyproj.CRS(UTM).to_cf(), X / 1000, Y / 1000, "km"),
        by_cf(
            {"grid_mapping_name": "rotated_latitude_longitude", **POLE},
            *(np.linspace(-10.3, -9.9, 5), np.linspace(-4.1, -4.4, 4)),
            *("degrees", ("rlon", "rlat"), "grid_{}"),
        ),
    ],
    ids=["km", "a CRS that needs a side file"],
)
def test_a_geotiff_from_netcdf_is_placed_as_that_was(source, model, tmp_path):
    source.to_netcdf(tmp_path / "in.nc")
    assert command(model, [tmp_path / "in.nc"], tmp_path / "out.tif") == 0
    assert_each_cell_is_predicted_where_it_lies(model, tmp_path / "out.tif")


def test_a_curvilinear_grid_is_no_geotiff(model, tmp_path, capsys):
    lon, lat = np.meshgrid(np.geomspace(3.1, 3.9, 5), np.linspace(45.7, 45.3, 4))
    dims = ("y", "x")
    xr.Dataset({"a": (dims, A), "b": (dims, B)}, {"lon": (dims, lon), "lat": (dims, lat)}).to_netcdf(
        tmp_path / "in.nc"
    )
    assert command(model, [tmp_path / "in.nc"], tmp_path / "out.tif") == 1
    assert "needs regular cells" in capsys.readouterr().err


def test_netcdf_passes_through_memory_where_its_library_cannot_name_the_file(
    model, grid, tmp_path, monkeypatch
):
    monkeypatch.setattr("mgwrsar_py.grids.files._netcdf_can_name", lambda path: False)
    grid.to_netcdf(tmp_path / "in.nc")
    assert command(model, [tmp_path / "in.nc"], tmp_path / "out.nc") == 0
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc")["fit"], fit_of(model, grid))
