"""Spatial lag models: y = λWy + Xβ + ε, with λ and β each constant or varying.

The data have a constant λ of 0.4 and varying slopes. In a model's name, the first digit says whether
λ varies, `kc` that some coefficients are constant, and `kv` that some vary.

Every model recovers λ, but only those that let the slopes vary predict well. `BPN` beats `TC` because
it also uses the responses observed at a new point's neighbours. Where a local λ passes 1, as one fit
warns, `TC` is unstable.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from mgwrsar_py import MGWRSAR, kernel_matW, simu_multiscale

FORMULA, XY = "Y ~ X1 + X2 + X3", ["x", "y"]
data = simu_multiscale(n=1600, myseed=2, constant=[1, 3], lambda_=0.4, config_snr=0.9).mydata
old, new = data[:1500], data[1500:]
control = {"W": kernel_matW(4, "rectangle", old[XY], adaptive=True), "adaptive": True}

table = {}
for name, fixed_vars in {
    "SAR": None,
    "MGWRSAR_0_0_kv": None,
    "MGWRSAR_0_kc_kv": ["Intercept", "X2"],
    "MGWRSAR_1_0_kv": None,
    "MGWRSAR_1_kc_kv": ["Intercept", "X2"],
    "MGWRSAR_1_kc_0": None,
}.items():
    model = MGWRSAR(FORMULA, old, XY, "bisq", None, control, fixed_vars=fixed_vars, Model=name)
    # Without a W over old and new rows, predict builds one like the fit's.
    errors = {
        kind: np.sqrt(((model.predict(new, type=kind) - new["Y"]) ** 2).mean()) for kind in ("BPN", "TC")
    }
    table[name] = {"mean lambda": model.to_frame()["lambda"].mean(), "AICc": model.AICc, **errors}
print(pd.DataFrame(table).T.round(3))

Path("output").mkdir(exist_ok=True)
model.plot("coef", "lambda", title="Local λ of MGWRSAR_1_kc_0; the true one is 0.4").figure.savefig(
    "output/lag_models.png", dpi=120
)
