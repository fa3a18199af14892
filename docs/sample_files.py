"""Write the files that the recipes read into the working folder: `python docs/sample_files.py`."""

import numpy as np
import pandas as pd
import pyproj
import rioxarray  # noqa: F401
import xarray

from mgwrsar_py import datasets

UTM = "EPSG:32650"
WEST, SOUTH, SIDE = 400_000, 4_380_000, 80_000


def land(x, y):
    """Roads and height, which are missing in the sea to the south-east; and the coefficient of roads."""
    east, north = (x - WEST) / SIDE, (y - SOUTH) / SIDE
    roads = (
        1 + 6 * np.exp(-8 * ((east - 0.4) ** 2 + (north - 0.5) ** 2)) + np.sin(23 * east) * np.sin(19 * north)
    )
    height = 400 * north * (1 - east) + 60 * np.sin(11 * east + 7 * north) + 70
    return np.where(east - north < 0.6, roads, np.nan), height, 2 + 3 * east


def mean_no2(x, y, month):
    """The truth behind the stations."""
    roads, height, slope = land(x, y)
    return 25 + slope * roads - 0.03 * height + 8 * np.cos(2 * np.pi * month / 12)


def write_stations():
    """Monthly readings, with longitude and latitude, as a European spreadsheet saves them."""
    random = np.random.default_rng(0)
    x, y = np.repeat(random.random((2, 70)) * SIDE + [[WEST], [SOUTH]], 24, axis=1)
    month = np.tile(np.arange(24), 70)
    lon, lat = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(x, y)
    roads, height, _ = land(x, y)
    columns = {
        "station": np.repeat([f"{k:03}" for k in range(70)], 24),
        "date": pd.date_range("2023-01-01", periods=24, freq="MS")[month] + pd.Timedelta(days=14),
        "no2": mean_no2(x, y, month) + np.repeat(random.normal(size=70), 24) + 2 * random.normal(size=len(x)),
    }
    table = pd.DataFrame(columns | {"lon": lon, "lat": lat, "roads": roads, "height": height}).dropna()
    table.to_csv("stations.csv", index=False, sep=";", decimal=",", float_format="%.5f")


def write_land():
    """The predictors, in cells of 1 km."""
    steps = np.arange(500, SIDE, 1000)
    axes = {"y": SOUTH + steps[::-1], "x": WEST + steps}
    roads, height, _ = land(axes["x"][None], axes["y"][:, None])
    grid = xarray.Dataset({"roads": (("y", "x"), roads), "height": (("y", "x"), height)}, axes)
    grid.rio.write_crs(UTM).rio.to_raster("land.tif")


def write_panel():
    """Homicides in three states: a workbook under a title, whose codes are numbers, and a shapefile."""
    counties = datasets.us_homicides(geometry=True).query("STATE_NAME in ['Georgia', 'Alabama', 'Tennessee']")
    counties.query("year == 1990")[["FIPS", "geometry"]].to_file("counties.shp")
    columns = ["FIPS", "NAME", "STATE_NAME", "year", "x", "y", "HR", "RD", "PS", "UE"]
    with pd.ExcelWriter("panel.xlsx", engine="openpyxl") as book:
        counties[columns].astype({"FIPS": int}).to_excel(book, index=False, startrow=2)
        book.sheets["Sheet1"]["A1"] = "County homicides, from Messner et al. (2000)"


if __name__ == "__main__":
    write_stations()
    write_land()
    write_panel()
