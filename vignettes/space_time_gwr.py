"""Space-time GWR on simulated data, with the designs of mgwrsar's own space-time vignette.

Two of the four coefficients grow over time. A GWR must blur that growth; a GTWR can follow it.

R's vignette prints H = (0.06, 0.4), AICc 5484.3, SSR 7160.58, a coefficient RMSE of 1.222939 and a
forecast RMSE of 5.942. The compat grid below gives the same fit. The optimiser then finds a lower
AICc, 5482.82, in a fraction of the fits. The forecast comes to 5.900, because we measure distances
from the new point where R measures them from its nearest training point.
"""

from pathlib import Path

import numpy as np

from mgwrsar_py import MGWRSAR, search_bandwidths, simu_multiscale

FORMULA, XY, PAIR = "Y ~ X1 + X2 + X3", ["x", "y"], ["gauss", "gauss"]
IN_TIME = {"Type": "GDT", "Z": "time"}

data = simu_multiscale(n=1000, myseed=1, config_beta="spatiotemp_old", config_snr=0.9).mydata
truth = data[["Beta1", "Beta2", "Beta3", "Beta4"]].to_numpy()

# R's three rounds of grids, with R's way of scoring them.
grid = search_bandwidths(
    FORMULA,
    data,
    XY,
    PAIR,
    IN_TIME | {"compat": "mgwrsar-1.3"},
    hs_range=(0, 1.4),
    ht_range=(0, 1),
    n_seq=12,
    n_rounds=3,
    tol=0.001,
    refine=False,
)
print(grid.best_model.summary())

models = {
    "GWR": MGWRSAR(FORMULA, data, XY),
    "GTWR, R's grid": grid.best_model,
    "GTWR, H=None": MGWRSAR(FORMULA, data, XY, PAIR, None, IN_TIME),
}
for name, model in models.items():
    error = np.sqrt(((model.Betav - truth) ** 2).mean()).mean()
    sizes = f"({model.H:.3f}, {model.Ht:.3f})" if model.Type == "GDT" else f"{model.H:.3f}"
    print(f"{name:15} H {sizes:15} AICc {model.AICc:.2f}  SSR {model.SSR:8.2f}  coefficient RMSE {error:.6f}")

# Forecast the last 30% of the time from the first 70%.
data = simu_multiscale(n=2000, myseed=3, config_beta="spatiotemp_old", config_snr=0.7).mydata
early, late = data[data["time"] < 0.7], data[data["time"] >= 0.7]
ranges = {"hs_range": (0, 1.4), "ht_range": (0, np.ptp(early["time"]))}
gtwr = search_bandwidths(
    FORMULA, early, XY, PAIR, IN_TIME, **ranges, n_seq=16, n_rounds=3, refine=False
).best_model
forecasts = {
    "GWR, tWtp_model": MGWRSAR(FORMULA, early, XY).predict(late, method_pred="tWtp_model"),
    "GTWR, model": gtwr.predict(late, method_pred="model"),
    "GTWR, TP": gtwr.predict(late),
}
for name, forecast in forecasts.items():
    print(f"Forecast RMSE of {name:16} {np.sqrt(((forecast - late['Y']) ** 2).mean()):.3f}")

Path("output").mkdir(exist_ok=True)
models["GTWR, H=None"].plot("coef", "X1").figure.savefig("output/space_time_gwr.png", dpi=120)
