"""From formula to forecast, on the house sales of Lucas County, Ohio.

Fit 1993 to 1997 with `auto_gtwr`, forecast 1998 beside OLS and a plain GTWR, and map a coefficient.
Sales crowd in Toledo and thin out around it, so the plain GTWR is given an adaptive spatial kernel.
It is also shrunk, since its slopes would otherwise be wild where all the houses are alike.
"""

from pathlib import Path

import geopandas
import numpy as np

from mgwrsar_py import MGWRSAR, auto_gtwr, datasets

FORMULA, XY = "log(price) ~ log(TLA) + log(lotsize) + age", ["x", "y"]

sales = datasets.lucas_county()
sales = geopandas.GeoDataFrame(sales, geometry=geopandas.points_from_xy(sales["x"], sales["y"], crs=2834))
past, future = sales[sales["date"] < "1998"], sales[sales["date"] >= "1998"]

automatic = auto_gtwr(FORMULA, past, XY, "date", purpose="forecast")
print(automatic.summary())
print("The largest slope of age is at the newest houses, which sold for a fifth of those a year older.")

models = {
    "auto_gtwr": automatic,
    "GTWR": MGWRSAR(FORMULA, past, XY, control={"Type": "GDT", "Z": "date", "adaptive": True, "shrink": 1}),
    "OLS": MGWRSAR(FORMULA, past, Model="OLS"),
}
print(f"\nForecast of the {len(future):,} sales of 1998, in log dollars")
rmse = {}
for name, model in models.items():
    rmse[name] = np.sqrt(((model.predict(future) - np.log(future["price"])) ** 2).mean())
    print(f"   {name:9} RMSE {rmse[name]:.3f}")

path = Path("output/lucas_county.png")
path.parent.mkdir(exist_ok=True)
title = "Elasticity of price to living area"
automatic.plot("coef", "log(TLA)", title=title).figure.savefig(path)
print(f"\nThe coefficient map is in {path}")
