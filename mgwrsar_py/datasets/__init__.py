"""Data that ships with the package."""

from importlib import resources

import pandas as pd

__all__ = ["lucas_county"]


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
    with (resources.files(__name__) / "lucas_county.csv.xz").open("rb") as file:
        sales = pd.read_csv(file, compression="xz", parse_dates=["date"])
    return sales.astype({name: pd.CategoricalDtype(order) for name, order in levels.items()})
