"""A grid gets the values that a table of its cells gets."""

import dask
import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray
import xarray as xr
from expected_warnings import OUTSIDE, allows

from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning, auto_gtwr

pytestmark = allows(OUTSIDE)
UTM = 32631
DAYS = pd.date_range("2024-01-10", periods=3, freq="20D")
TIMED = {"Type": "GDT", "Z": "date"}
FORMULA = "v ~ a + I(b / 2)"
TO_DEGREES = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform


@pytest.fixture(scope="module")
def rows():
    random = np.random.default_rng(0)
    east, north, a, b, noise = random.random((5, 300))
    table = pd.DataFrame({"east": 2.5e5 + 8e4 * east, "north": 5e6 + 8e4 * north, "a": a, "b": b})
    table["lon"], table["lat"] = TO_DEGREES(table["east"], table["north"])
    dates = pd.Timestamp("2024") + pd.to_timedelta(random.integers(0, 60, 300), "D")
    return table.assign(date=dates, v=3 * east * a + north + b + noise / 5)


@pytest.fixture(scope="module")
def model(rows):
    points = geopandas.points_from_xy(rows["east"], rows["north"], crs=UTM)
    return MGWRSAR(FORMULA, geopandas.GeoDataFrame(rows, geometry=points), H=[2e4, 30], control=TIMED)


@pytest.fixture
def grid():
    random = np.random.default_rng(1)
    axes = {"time": DAYS, "y": np.linspace(5.07e6, 5.01e6, 4), "x": np.linspace(2.6e5, 3.2e5, 5)}
    maps = {"a": (("x", "time", "y"), random.random((5, 3, 4))), "b": (("y", "x"), random.random((4, 5)))}
    maps["b"][1][0, :2] = np.nan
    return xr.Dataset(maps, axes).rio.write_crs(UTM)


def cells_of(grid, crs=UTM):
    cells = grid.to_dataframe(["time", "y", "x"]).dropna()
    time, y, x = map(cells.index.get_level_values, range(3))
    return geopandas.GeoDataFrame(cells.assign(date=time), geometry=geopandas.points_from_xy(x, y, crs=crs))


def assert_as_table(found, expected):
    table = found.drop_vars("spatial_ref", errors="ignore").to_dataframe().dropna(how="all")
    assert table.index.equals(expected.index)
    np.testing.assert_allclose(table, expected.astype(float), rtol=1e-9)


def test_predictions_and_coefficients_are_those_of_the_cells(model, grid):
    before = grid.copy(deep=True)
    found = model.predict(grid)
    assert list(found) == ["fit", "lwr", "upr", "extrapolated"]
    assert (found["fit"].dims, found.rio.crs) == (("time", "y", "x"), grid.rio.crs)
    assert_as_table(found, model.predict(cells_of(grid), interval="conformal", extrapolated=True))
    assert_as_table(model.coefficients_at(grid), model.coefficients_at(cells_of(grid)))
    assert list(model.predict(grid, interval=False)) == ["fit", "extrapolated"]
    once = model.coefficients_at(grid, time=DAYS[1])
    np.testing.assert_allclose(once["a"], model.coefficients_at(grid)["a"][1])
    xr.testing.assert_identical(grid, before)


def test_another_crs_is_converted(model, rows, grid):
    turned = grid.assign_coords(x=np.linspace(-0.1, 0.6, 5), y=np.linspace(45.7, 45.3, 4)).rio.write_crs(4326)
    expected = model.predict(cells_of(turned, 4326), extrapolated=True)
    assert_as_table(model.predict(turned, interval=False), expected)
    on_sphere = MGWRSAR(FORMULA, rows, ["lon", "lat"], H=20, control={"distance": "greatcircle"})
    cells = cells_of(grid).to_crs(4326)
    expected = on_sphere.predict(cells.assign(lon=cells.geometry.x, lat=cells.geometry.y), extrapolated=True)
    assert_as_table(on_sphere.predict(grid, interval=False), expected)


def test_longitudes_to_360_meet_a_planar_fit(rows, grid):
    planar = MGWRSAR(FORMULA, rows, ["lon", "lat"], H=0.3, control={"distance": "euclidean"})
    axes = {"x": np.linspace(-0.1, 0.6, 5), "y": np.linspace(45.7, 45.3, 4)}
    signed = grid.drop_vars("spatial_ref").assign_coords(axes).rename(x="longitude", y="latitude")
    turned = signed.assign_coords(longitude=signed["longitude"] % 360)
    np.testing.assert_allclose(*(planar.coefficients_at(each)["a"] for each in (signed, turned)))


def test_a_fit_with_north_first_still_gives_an_upright_map(rows, grid):
    named = rows.rename(columns={"east": "x", "north": "y"})
    usual, turned = (
        MGWRSAR(FORMULA, named, list(order), H=2e4).coefficients_at(grid) for order in ("xy", "yx")
    )
    xr.testing.assert_allclose(turned, usual)
    assert turned.rio.transform() == grid.rio.transform()


def test_an_unknown_crs_must_overlap(model, rows, grid):
    bare = grid.drop_vars("spatial_ref").drop_encoding()
    with pytest.warns(MgwrsarWarning, match="taken to be in the fit's"):
        assert model.coefficients_at(bare).rio.crs == grid.rio.crs
    with pytest.raises(MgwrsarError, match="has no CRS"):
        model.predict(bare.assign_coords(x=np.arange(5.0)))
    in_columns = MGWRSAR(FORMULA, rows, ["east", "north"], H=[2e4, 30], control=TIMED)
    xr.testing.assert_allclose(in_columns.predict(grid), model.predict(grid))
    with pytest.raises(MgwrsarError, match="the fit has none"):
        in_columns.predict(grid.assign_coords(x=np.arange(5.0), y=np.arange(4.0)).rio.write_crs(4326))


def test_a_mark_for_no_data_stays_empty(model, grid):
    marked = grid.fillna(-9999)
    marked["b"].attrs["_FillValue"] = -9999
    xr.testing.assert_allclose(model.predict(marked), model.predict(grid))


def test_a_chunked_grid_stays_lazy(rows, grid):
    automatic = auto_gtwr(FORMULA, rows, ["east", "north"], "date")
    for call in (automatic.predict, automatic.coefficients_at):
        with dask.config.set(scheduler=lambda *_, **__: pytest.fail("It was computed.")):
            found = call(grid.chunk(x=2, y=1))
        assert all(variable.chunksizes["x"] == (2, 2, 1) for variable in found.values())
        assert sum(str(key).startswith("model-") for key in found.__dask_graph__()) == 1
        xr.testing.assert_allclose(found.compute(scheduler="sync"), call(grid), rtol=1e-9)


def test_the_result_is_ready_for_geotiff_and_netcdf(model, grid, tmp_path):
    for found in (model.predict(grid), model.coefficients_at(grid)):
        found.to_netcdf(tmp_path / "out.nc")
        with xr.open_dataset(tmp_path / "out.nc", decode_coords="all") as back:
            xr.testing.assert_allclose(back, found)
            assert back.rio.crs == grid.rio.crs
        found.isel(time=0).rio.to_raster(tmp_path / "out.tif")
        with rioxarray.open_rasterio(tmp_path / "out.tif", masked=True) as back:
            np.testing.assert_array_equal(back, found.isel(time=0).to_dataarray())
            assert (back.rio.crs, back.rio.transform()) == (grid.rio.crs, grid.rio.transform())


def test_a_rasters_described_bands_are_its_variables(model, grid, tmp_path):
    day = grid.isel(time=0).transpose("y", "x")
    stack = day.fillna(-9999).to_dataarray("band").assign_attrs(long_name=("a", "b"))
    stack.rio.write_nodata(-9999).rio.to_raster(tmp_path / "in.tif")
    with rioxarray.open_rasterio(tmp_path / "in.tif") as raster:
        found = model.predict(raster.assign_coords(date="2024-01-10"))
    np.testing.assert_allclose(found.to_dataarray(), model.predict(day).to_dataarray())


def test_without_predictors_a_mask_says_what_is_empty_but_the_response_does_not(rows, grid):
    level = MGWRSAR("v ~ 1", rows, ["east", "north"], H=2e4)
    assert level.predict(grid[["b"]].rename(b="land"))["fit"].isnull().sum() == 2
    assert level.predict(grid[["b"]].rename(b="v"))["fit"].notnull().all()


def test_what_a_grid_lacks_is_named(model, grid):
    with pytest.raises(MgwrsarError, match="lacks 'b'"):
        model.predict(grid[["a"]])
    with pytest.raises(MgwrsarError, match=r"assign_coords\(date="):
        model.predict(grid.isel(time=0, drop=True))
