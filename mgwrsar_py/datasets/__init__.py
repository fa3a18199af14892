"""Data that ships with the package."""

from importlib import resources
from typing import Any

import pandas as pd

__all__ = ["lucas_county", "us_homicides"]


def _read(name: str, **how: Any) -> pd.DataFrame:
    with (resources.files(__name__) / f"{name}.csv.xz").open("rb") as file:
        return pd.read_csv(file, compression="xz", **how)


def lucas_county() -> pd.DataFrame:
    """The 25,357 single-family house sales of Lucas County, Ohio, from 1993 to 1998.

    `x` and `y` are metres in the Ohio North State Plane (EPSG:2834), `date` is the day of the sale,
    and `price` is in dollars. `TLA` (total living area) and `lotsize` are in square feet, and `age`
    is (1999 − `yrbuilt`)/100. `garage`, `stories` and `wall` are categories, in R's order.

    The data are the county auditor's, as published in the Spatial Econometrics toolbox for Matlab
    and as `house` in the R package spData (Bivand, Nowosad and Lovelace), under CC0.
    """
    levels = {
        "garage": ["no garage", "basement", "attached", "detached", "carport"],
        "stories": ["one", "bilevel", "multilvl", "one+half", "two", "two+half", "three"],
        "wall": ["stucdrvt", "ccbtile", "metlvnyl", "brick", "stone", "wood", "partbrk"],
    }
    sales = _read("lucas_county", parse_dates=["date"])
    return sales.astype({name: pd.CategoricalDtype(order) for name, order in levels.items()})


def us_homicides() -> pd.DataFrame:
    """Homicides in the 3,085 counties of the continental United States, in 1960, 1970, 1980 and 1990.

    A row is one county (`FIPS`, `NAME`, `STATE_NAME`, and `SOUTH` as 0 or 1) in one `year`. `x` and `y`
    are metres in EPSG:5070. `HC3` counts the homicides of the three years around it, so its offset is
    `log(3 * PO)`, with `PO` the population. `HC` is their yearly mean, and `HR` their rate per 100,000.
    `RD` (resource deprivation) and `PS` (population structure) are principal components, `UE` and `DV`
    are the rates of unemployment and divorce, `MA` is the median age, and `BLK` and `FH` are the
    percentages of Black residents and of households headed by women.

    The data are those of Messner, Anselin, Hawkins, Deane, Tolnay and Baller (2000), An Atlas of the
    Spatial Patterning of County-Level Homicide, as `ncovr` in the R package geodaData, under CC0.
    """
    return _read("us_homicides", dtype={"FIPS": str})
