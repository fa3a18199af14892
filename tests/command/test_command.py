"""The command gives what the library gives, fails in one line, and harms no file."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr

import mgwrsar_py as gw
from docs import sample_files
from mgwrsar_py.command.main import main
from mgwrsar_py.grids import files as rasters

pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
ROOT = Path(__file__).parents[2]
FIT = ["fit", "stations.csv", "no2 ~ roads + height", "--coords", "lat", "lon", "--time", "date"]
QUICK = ["--model", "GTWR", "--bandwidth", "20", "60"]
OUTPUTS = ["coefficients.csv", "model.mgwr", "report.html", "report.xlsx"]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("made"))
        sample_files.write_stations()
        sample_files.write_land()
        lines = Path("stations.csv").read_text().splitlines(True)
        Path("stations.csv").write_text("".join(lines[::5]))
        assert main([*FIT, *QUICK, "--out", "air"]) == 0
    return folder


@pytest.fixture(autouse=True)
def _in_a_copy(made, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "work"))


def land():
    with rioxarray.open_rasterio("land.tif") as raster:
        return raster.assign_coords(band=["roads", "height"]).to_dataset("band").load()


def test_fit_writes_what_the_library_gives():
    table = gw.read_table("stations.csv")
    control = {"Type": "GDT", "Z": "date", "distance": "greatcircle"}
    expected = gw.MGWRSAR(FIT[2], table, ["lon", "lat"], H=[20, 60], control=control)
    assert sorted(os.listdir("air")) == OUTPUTS
    written = gw.read_table("air/coefficients.csv")
    np.testing.assert_allclose(written[list(expected.Betav)], expected.Betav)
    assert written[["station", "date"]].equals(table[["station", "date"]])
    assert main(["predict", "air", "stations.csv", "--level", "0.8", "--out", "new/p.csv"]) == 0
    predicted = expected.predict(table, interval="conformal", level=0.8, extrapolated=True)
    pd.testing.assert_frame_equal(gw.read_table("new/p.csv"), table.join(predicted))


@pytest.mark.parametrize("chunked", [False, True])
def test_grids_in_and_out(chunked, monkeypatch):
    monkeypatch.setattr(rasters, "_CHUNK_CELLS", 3000 if chunked else 10**6)
    days = pd.to_datetime(["2024-03-01", "2024-06-01"])
    expected = gw.load("air/model.mgwr").predict(land().expand_dims(time=days))
    land()["roads"].drop_attrs(deep=False).rio.to_raster("roads.tif")
    land()["height"].drop_attrs(deep=False).rio.to_raster("dem.tif")
    land().drop_attrs(deep=False).expand_dims(time=days).to_netcdf("land.nc")
    for files in (["land.tif"], ["roads.tif", "height=dem.tif"]):
        assert main(["predict", "air", *files, "--time", "2024-06-01", "--out", "p.tif", "--overwrite"]) == 0
        with rioxarray.open_rasterio("p.tif", masked=True) as found:
            np.testing.assert_allclose(found, expected.isel(time=1).to_dataarray(), rtol=1e-9)
            assert (found.rio.crs, found.rio.transform()) == (land().rio.crs, land().rio.transform())
            assert found.long_name == ("fit", "lwr", "upr", "extrapolated")
    assert main(["predict", "air", "land.nc", "--out", "p.nc"]) == 0
    with xr.open_dataset("p.nc", decode_coords="all") as found:
        np.testing.assert_allclose(found.to_dataarray(), expected.to_dataarray(), rtol=1e-9)
        assert found.rio.crs == land().rio.crs
    assert main(["predict", "air", "land.nc", "--coefficients", "--out", "c.tif"]) == 0
    with rioxarray.open_rasterio("c.tif") as found:
        assert found.long_name[2:4] == ("roads 2024-03-01", "roads 2024-06-01")


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ([], "auto_gtwr"),
        (["--model", "ols"], "OLS"),
        (["--model", "GWR", "--fixed", "height", "--kernel", "bisq", "--adaptive"], "MGWR"),
        (["--model", "GWR", "--family", "quasipoisson", "--bandwidth", "30"], "GWR_glm"),
        pytest.param(["--model", "multiscale"], "multiscale_gwr", marks=pytest.mark.slow),
    ],
)
def test_each_model_gets_its_outputs(options, name):
    assert main([*FIT, *options, "--out", "air", "--overwrite"]) == 0
    assert (gw.load("air/model.mgwr").Model, sorted(os.listdir("air"))) == (name, OUTPUTS)


def test_a_crs_joins_columns_and_gis_files():
    table = gw.read_table("stations.csv")
    points = geopandas.GeoDataFrame(
        table, geometry=geopandas.points_from_xy(table["lon"], table["lat"], crs=4326)
    )
    points.to_file("degrees.gpkg")
    metres = points.to_crs(32650).geometry
    table.assign(e=metres.x, n=metres.y).to_csv("metres.csv", index=False)
    options = ["--coords", "e", "n", "--crs", "EPSG:32650", "--model", "GWR", "--bandwidth", "2e4"]
    assert main(["fit", "metres.csv", FIT[2], *options, "--out", "m"]) == 0
    assert main(["predict", "m", "degrees.gpkg", "--no-interval", "--out", "p.gpkg"]) == 0
    np.testing.assert_allclose(gw.read_table("p.gpkg")["fit"], gw.read_table("m/coefficients.gpkg")["fit"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*FIT, "--out", "air"], "air/model.mgwr exists"),
        ([*FIT, "--out", "land.tif"], "exists as a file"),
        ([*FIT, "--kernel", "bisq", "--out", "o"], "--kernel has no part"),
        (["fit", "station.csv", "a ~ b", "--out", "o"], "Did you mean 'stations.csv'"),
        (["fit", "stations.csv", "no2 ~ road", *FIT[3:], "--out", "o"], "Did you mean 'roads'"),
        ([*FIT[:3], "--out", "o"], "--coords X Y"),
        (["predict", "air", "stations.csv", "--out", "stations.csv"], "--overwrite"),
        (["predict", "air", "land.tif", "--out", "p.tif"], "give --time"),
        (["predict", "air", "land.tif", "--out", "p.csv"], "must end in"),
        (["predict", "land.tif", "stations.csv", "--out", "p.csv"], "not a saved"),
    ],
)
def test_an_error_is_one_line_and_changes_nothing(arguments, message, capsys):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    before = files()
    assert main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert files() == before


def test_wrong_usage_is_one_line_and_help_has_examples(capsys):
    for arguments, status in ((["fit"], 2), (["fit", "--help"], 0), (["predict", "--help"], 0)):
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        out, errors = capsys.readouterr()
        assert stop.value.code == status
        assert errors.count("\n") == 1 if status else f"examples:\n  mgwrsar {arguments[0]}" in out


@pytest.mark.slow
def test_a_wheel_works_outside_the_checkout_and_names_missing_extras(tmp_path):
    """The wheel is installed beside the dependencies of this environment, with the extras hidden."""
    source = tmp_path / "source"
    for name in ("mgwrsar_py", "r_compat"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    site = tmp_path / "site"
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", site, source]
    subprocess.run(pip, check=True, capture_output=True)
    for extra in ("matplotlib", "openpyxl", "xarray", "rioxarray", "geopandas", "pyproj"):
        (site / f"{extra}.py").write_text("raise ImportError")
    settings = {"env": os.environ | {"PYTHONPATH": str(site), "MGWRSAR_COMPILE": "0"}, "text": True}

    def run(*arguments):
        return subprocess.run([site / "bin" / "mgwrsar", *arguments], capture_output=True, **settings)

    where = subprocess.check_output([sys.executable, "-c", "import mgwrsar_py as m; print(m)"], **settings)
    assert str(site) in where
    fitted = run(*FIT, *QUICK, "--out", "bare")
    assert (fitted.returncode, sorted(os.listdir("bare"))) == (0, OUTPUTS[:3])
    assert "[excel]" in fitted.stderr
    assert "[plot]" in fitted.stderr
    assert run("predict", "bare", "stations.csv", "--out", "p.csv").returncode == 0
    refused = run("predict", "bare", "land.tif", "--out", "p.tif")
    assert (refused.returncode, refused.stderr.count("\n"), "[grid]" in refused.stderr) == (1, 1, True)
