"""Data that ships with the package."""

from importlib import resources
from typing import Any

import pandas as pd

from mgwrsar_py.extras import optional
from mgwrsar_py.inputs.scalars import flag

__all__ = ["lucas_county", "us_homicides"]


def _read(name: str, **how: Any) -> pd.DataFrame:
    """Return one of the compressed tables that ship with the package."""
    with (resources.files(__name__) / f"{name}.csv.xz").open("rb") as file:
        return pd.read_csv(file, compression="xz", **how)


def lucas_county() -> pd.DataFrame:
    """Return the 25,357 single-family house sales of Lucas County, Ohio, from 1993 to 1998.

    `x` and `y` are metres in the Ohio North State Plane (EPSG:2834), `date` is the day of the sale,
    and `price` is in dollars. `TLA` (total living area) and `lotsize` are in square feet, and `age`
    is (1999 − `yrbuilt`)/100. `garage`, `stories` and `wall` are categories, in R's order.

    The data are the county auditor's, as published in the Spatial Econometrics toolbox for Matlab
    and as `house` in the R package spData (Bivand, Nowosad and Lovelace), under CC0.

    Returns:
        One row a sale.

    Examples:
        >>> from mgwrsar_py import datasets
        >>> len(datasets.lucas_county())
        25357
    """
    levels = {
        "garage": ["no garage", "basement", "attached", "detached", "carport"],
        "stories": ["one", "bilevel", "multilvl", "one+half", "two", "two+half", "three"],
        "wall": ["stucdrvt", "ccbtile", "metlvnyl", "brick", "stone", "wood", "partbrk"],
    }
    sales = _read("lucas_county", parse_dates=["date"])
    return sales.astype({name: pd.CategoricalDtype(order) for name, order in levels.items()})


def us_homicides(*, geometry: bool = False) -> pd.DataFrame:
    """Return the homicides in the 3,085 counties of the continental United States, in 1960, 1970, 1980 and
    1990.

    A row is one county (`FIPS`, `NAME`, `STATE_NAME`, and `SOUTH` as 0 or 1) in one `year`. `x` and `y`
    are metres in EPSG:5070. `HC3` counts the homicides of the three years around it, so its offset is
    `log(3 * PO)`, with `PO` the population. `HC` is their yearly mean, and `HR` their rate per 100,000.
    `RD` (resource deprivation) and `PS` (population structure) are principal components, `UE` and `DV`
    are the rates of unemployment and divorce, `MA` is the median age, and `BLK` and `FH` are the
    percentages of Black residents and of households headed by women.

    The data are those of Messner, Anselin, Hawkins, Deane, Tolnay and Baller (2000), An Atlas of the
    Spatial Patterning of County-Level Homicide, as `ncovr` in the R package geodaData, under CC0.

    Args:
        geometry: Return a GeoDataFrame with each county's outline. It needs the extra `[geo]`. The
            outlines are the US Census Bureau's cartographic boundaries of 2010, in the public domain.
            They are simplified to about 2 km, and merged where the study merged counties. Clifton
            Forge, Virginia, which no longer exists, is a small disc.

    Returns:
        12,340 rows.

    Examples:
        >>> from mgwrsar_py import datasets
        >>> datasets.us_homicides().groupby("year")["HR"].mean().round(1).tolist()
        [4.5, 6.4, 6.9, 6.2]
    """
    counties = _read("us_homicides", dtype={"FIPS": str})
    if not flag(geometry, "geometry"):
        return counties
    geopandas = optional("geopandas", "geo")
    outlines = _read("us_counties", dtype=str).set_index("FIPS")["outline"]
    shapes = geopandas.GeoSeries.from_wkt(outlines, crs=5070).loc[counties["FIPS"]]
    return geopandas.GeoDataFrame(counties, geometry=shapes.values)
