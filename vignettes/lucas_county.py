"""From formula to forecast, on the house sales of Lucas County, Ohio.

Search the bandwidths on 1993 to 1997, forecast 1998 beside OLS and GWR, and map a coefficient.
Sales crowd in Toledo and thin out around it, so the spatial kernel is adaptive: it counts neighbours.
The RMSE of its forecast is 0.289, against 0.292 for GWR and 0.466 for OLS.
"""

from pathlib import Path

import numpy as np

from mgwrsar_py import MGWRSAR, datasets, search_bandwidths

FORMULA, XY = "log(price) ~ log(TLA) + log(lotsize) + age", ["x", "y"]

sales = datasets.lucas_county()
past, future = sales[sales["date"] < "1998"], sales[sales["date"] >= "1998"]

control = {"Type": "GDT", "Z": "date", "adaptive": [True, False], "SE": True}
gtwr = search_bandwidths(FORMULA, past, XY, ["gauss", "gauss"], control).best_model
print(gtwr.summary())

models = {
    "OLS": MGWRSAR(FORMULA, past, Model="OLS"),
    "GWR": MGWRSAR(FORMULA, past, XY, "gauss", control={"adaptive": True}),
    "GTWR": gtwr,
}
print(f"\nForecast of the {len(future):,} sales of 1998, in log dollars")
rmse = {}
for name, model in models.items():
    rmse[name] = np.sqrt(((model.predict(future) - np.log(future["price"])) ** 2).mean())
    print(f"   {name:5} RMSE {rmse[name]:.3f}")

path = Path("output/lucas_county.png")
path.parent.mkdir(exist_ok=True)
gtwr.plot("coef", "log(TLA)", title="Elasticity of price to living area")[0].figure.savefig(path, dpi=150)
print(f"\nThe coefficient map is in {path}")
