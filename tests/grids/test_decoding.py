"""A grid means what the CF conventions and GDAL say, however it was opened."""

import cftime
import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import xarray as xr
from small_grids import (
    DAYS,
    TO_DEGREES,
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

import mgwrsar_py as gw
from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning

pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
rows = pytest.fixture(name="rows")(lambda: survey())
model = pytest.fixture(name="model")(lambda: spatial_model())
timed = pytest.fixture(name="timed")(lambda: timed_model())
grid = pytest.fixture(name="grid")(lambda: small_grid())


def test_projected_axes_in_km(model):
    """CF gives the axes' units in `units`, and GDAL reads them. pyproj's from_cf is always in metres."""
    mapping = {
        "grid_mapping_name": "lambert_conformal_conic",
        "standard_parallel": [44.0, 47.0],
        "longitude_of_central_meridian": 3.5,
        "latitude_of_projection_origin": 45.5,
    }
    x, y = np.linspace(-30, 30, 5), np.linspace(30, -30, 4)
    expected = fit_of(model, by_cf(mapping, 1e3 * x, 1e3 * y))
    np.testing.assert_allclose(fit_of(model, by_cf(mapping, x, y, "km")), expected, rtol=1e-6)


def test_valid_range_marks_missing_cells(model, grid, tmp_path):
    """CF 2.5.1. netCDF4 masks such cells, and xarray does not."""
    grid["a"][0, 0] = 0
    grid["a"].attrs["valid_range"] = [1.0, 100.0]
    grid.to_netcdf(tmp_path / "in.nc")
    with netCDF4.Dataset(tmp_path / "in.nc") as file:
        assert file["a"][:].mask[0, 0]
    assert command(model, [tmp_path / "in.nc"], tmp_path / "out.nc") == 0
    assert np.isnan(xr.load_dataset(tmp_path / "out.nc")["fit"][0, 0])


def test_nodata_attribute(model, grid):
    """rioxarray takes `nodata` and `fill_value` as marks, beside `_FillValue` and `missing_value`."""
    grid["a"][0, 0] = 0
    grid["a"].attrs["nodata"] = 0
    assert grid["a"].rio.nodata == 0
    assert np.isnan(fit_of(model, grid)[0, 0])


def test_scales_that_differ_by_band(model, grid, tmp_path):
    """rioxarray then gives `scales`, not `scale_factor`. Equal scales are applied."""
    path = tiff(tmp_path / "in.tif", {"a": A / 2, "b": B}, scales=(2, 1))
    with rioxarray.open_rasterio(path) as raster:
        np.testing.assert_allclose(fit_of(model, raster), fit_of(model, grid), rtol=1e-5)


def forecast(grid, start, steps):
    """As cfgrib opens one: `time` is when it was issued, and `valid_time` is CF's time."""
    issued = ((), np.datetime64(start, "ns"), {"standard_name": "forecast_reference_time"})
    out = grid.expand_dims(step=pd.to_timedelta(steps, "D")).assign_coords(time=issued)
    return out.assign_coords(valid_time=(out["time"] + out["step"]).assign_attrs(standard_name="time"))


def test_a_calendar_without_leap_days(timed, grid):
    dates = xr.date_range("2024-01-10", periods=2, freq="30D", calendar="noleap", use_cftime=True)
    found = fit_of(timed, grid.expand_dims(time=dates))
    np.testing.assert_allclose(found, fit_of(timed, grid.expand_dims(time=DAYS)))


def test_axes_known_by_their_units(model, grid):
    """CF 4.1 and 4.2 identify latitude and longitude by `units`. These are WRF's names."""
    lon, lat = TO_DEGREES(*np.meshgrid(X, Y))
    dims = ("south_north", "west_east")
    places = {"XLONG": (dims, lon, {"units": "degree_east"}), "XLAT": (dims, lat, {"units": "degree_north"})}
    found = fit_of(model, xr.Dataset({"a": (dims, A), "b": (dims, B)}, places))
    np.testing.assert_allclose(found, fit_of(model, grid), rtol=1e-6)


def test_a_false_origin_is_in_the_unit_of_the_axes(model, grid):
    mapping = {key: value for key, value in pyproj.CRS(UTM).to_cf().items() if "wkt" not in key}
    in_km = by_cf(mapping | {"false_easting": 500.0}, X / 1000, Y / 1000, "kilometers")
    np.testing.assert_allclose(fit_of(model, in_km), fit_of(model, grid), rtol=1e-9)
    with pytest.raises(MgwrsarError, match="'x' is in 'furlongs'"):
        fit_of(model, by_cf(mapping, X, Y, "furlongs"))


@pytest.mark.parametrize("decodes", [True, False])
@pytest.mark.parametrize(
    ("kind", "attributes", "mark"),
    [
        ("u1", {"scale_factor": 0.5, "valid_range": np.array([0, 250], "u1")}, 251),
        ("i2", {"scale_factor": 0.01, "add_offset": 50.0, "valid_max": np.int16(4000)}, 4001),
        ("f4", {"valid_min": np.float32(0.1)}, 0),
        ("f4", {}, netCDF4.default_fillvals["f4"]),
        ("i2", {"scale_factor": 0.5}, netCDF4.default_fillvals["i2"]),
    ],
)
def test_the_cells_that_netcdf_masks_are_missing(kind, attributes, mark, decodes, model, grid, tmp_path):
    grid.drop_vars("a").to_netcdf(tmp_path / "in.nc")
    with netCDF4.Dataset(tmp_path / "in.nc", "a") as file:
        variable = file.createVariable("a", kind, ("y", "x"))
        variable.setncatts(attributes)
        variable[:] = A
        variable.set_auto_maskandscale(False)
        variable[0, :2] = mark
    with netCDF4.Dataset(tmp_path / "in.nc") as file:
        grid["a"][:] = np.ma.filled(file["a"][:].astype(float), np.nan)
    opened = xr.load_dataset(tmp_path / "in.nc", mask_and_scale=decodes)
    assert grid["a"].isnull().sum() == 2
    np.testing.assert_allclose(fit_of(model, opened), fit_of(model, grid), rtol=1e-6)


@pytest.mark.parametrize("how", [{}, {"masked": True}, {"mask_and_scale": True}, {"chunks": 2}])
@pytest.mark.parametrize("order", [[1, 2, 3], [3, 2, 1], [3, 2]])
def test_a_band_keeps_its_name_scale_and_mask(order, how, model, grid, tmp_path):
    bands = {"c": A, "a": (A - 1) / 2, "b": B / 4}
    path = tiff(tmp_path / "in.tif", bands, scales=(1, 2, 4), offsets=(0, 1, 0))
    with rasterio.open(path, "r+") as file:
        file.write_mask(A > 30)
    raster = rioxarray.open_rasterio(path, **how).sel(band=order).isel(x=slice(1, None))
    expected = np.where(A > 30, fit_of(model, grid), np.nan)[:, 1:]
    np.testing.assert_allclose(fit_of(model, raster), expected, rtol=1e-6)


def test_a_geotiff_may_be_opened_as_a_dataset(model, grid, tmp_path):
    opened = xr.open_dataset(tiff(tmp_path / "in.tif", {"b": B, "a": A}))
    np.testing.assert_allclose(fit_of(model, opened), fit_of(model, grid), rtol=1e-6)


def test_a_forecast_is_predicted_for_the_time_that_it_is_valid(timed, grid):
    expected = fit_of(timed, grid.expand_dims(time=DAYS))
    issued = forecast(grid, "2024-01-10", [0, 30])
    for each in (issued, issued.drop_vars("valid_time")):
        np.testing.assert_allclose(fit_of(timed, each), expected, rtol=1e-9)
    with pytest.raises(MgwrsarError, match="not clear which of 'time'"):
        fit_of(timed, issued.isel(step=1, drop=True).drop_vars("valid_time", errors="ignore"))


def test_the_thirtieth_of_february_and_undecoded_days(timed, grid):
    expected = fit_of(timed, grid.expand_dims(time=pd.to_datetime(["2024-02-29"])))
    modelled = grid.expand_dims(time=[cftime.Datetime360Day(2024, 2, 30)])
    counted = grid.expand_dims(time=[59])
    counted["time"].attrs["units"] = "days since 2024-01-01"
    for each in (modelled, counted):
        np.testing.assert_allclose(fit_of(timed, each), expected)


def test_variables_on_different_axes_are_not_crossed(model, grid):
    crossed = grid.assign(b=grid["b"].rename(x="easting", y="northing"))
    with pytest.raises(MgwrsarError, match="two axes of x"):
        fit_of(model, crossed)


@pytest.mark.parametrize("term", ["log(b)", "factor(pmin(b, 1) * (1 + (b > 4)))", "cut(b, c(1e-9, 5, 10))"])
def test_a_cell_without_a_value_of_a_term_is_left_empty(term, rows, grid):
    fitted = MGWRSAR(f"v ~ a + {term}", rows.assign(b=rows["b"].clip(1)), H=5e4)
    expected = fit_of(fitted, grid)
    grid["b"][1, :2], expected[1, :2] = 0, np.nan
    with pytest.warns(MgwrsarWarning, match="2 cells cannot be predicted"):
        np.testing.assert_allclose(fit_of(fitted, grid), expected)


def test_a_huge_grid_must_have_chunks(model):
    x, y = (np.linspace(axis[0], axis[-1], 200_000) for axis in (X, Y))
    huge = xr.Dataset({"a": ("x", 0 * x), "b": ("y", 0 * y)}, {"x": x, "y": y}).rio.write_crs(UTM)
    with pytest.raises(MgwrsarError, match="Give it chunks"):
        model.predict(huge)


@pytest.mark.parametrize("coords", [None, ["x", "y"]])
def test_a_grid_is_the_data_of_a_fit(coords, grid, tmp_path):
    grid["v"] = (grid["a"] / 10 - grid["b"] + np.sin(grid["x"] + grid["y"])).where(grid["a"] > 25)
    grid["unused"] = grid["a"].expand_dims(depth=3)
    cells = grid[["a", "b", "v"]].to_dataframe(["y", "x"]).dropna().reset_index()
    fitted = MGWRSAR("v ~ a + b", grid, coords, H=3e4)
    np.testing.assert_allclose(fitted.Betav, MGWRSAR("v ~ a + b", cells, ["x", "y"], H=3e4).Betav)
    fitted.save(tmp_path / "model")
    predicted = gw.load(tmp_path / "model").predict(grid, interval=False)["fit"].where(grid["v"].notnull())
    np.testing.assert_allclose(fitted.fit.to_xarray().reindex_like(predicted), predicted)
