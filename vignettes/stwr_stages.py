"""STWR against GWR and GTWR, out of sample, on simulated stages.

Run it as `stwr_stages.py [replicates]`; the default is three.

Five stages of 150 random places each, after the design of Que et al. (2020). In one scenario the
surfaces barely move between stages; in the other they grow quickly on one side of the map. Every
model is tuned by leave-one-out CV, and predicts 300 new places of the last stage.

Over three replicates STWR beats a GWR of the last stage in both scenarios (1.14 against 1.23, and 1.38
against 1.45). It does not beat a GTWR with its own temporal bandwidth (1.10 and 1.36).
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from mgwrsar_py import MGWRSAR, STWR, MgwrsarWarning

warnings.simplefilter("ignore", MgwrsarWarning)
FORMULA, XY, TUNED = "z ~ x1 + x2", ["x", "y"], {"adaptive": True, "criterion": "CV"}


def draw(random, stages, growth):
    x, y = random.random((2, len(stages)))
    x1, x2 = random.normal(size=(2, len(stages)))
    scale = 1 + growth * stages * x
    hill = 1 + 64 * x * (1 - x) * y * (1 - y)
    z = 20 + scale * (3 + (1 + 2 * (x + y)) * x1 + hill * x2) + random.normal(size=len(stages))
    return pd.DataFrame({"z": z, "x1": x1, "x2": x2, "x": x, "y": y, "stage": stages})


rows = []
for scenario, growth in (("slow change", 0.01), ("fast change", 0.3)):
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 3):
        random = np.random.default_rng(seed)
        data, new = draw(random, np.repeat(np.arange(5), 150), growth), draw(random, np.full(300, 4), growth)
        models = {
            "GWR": MGWRSAR(FORMULA, data[data["stage"] == 4], XY, "bisq", None, TUNED),
            "GTWR": MGWRSAR(FORMULA, data, XY, "bisq", None, TUNED | {"Type": "GDT", "Z": "stage"}),
            "STWR": STWR(FORMULA, data, XY, control={"Z": "stage"}),
        }
        errors = {
            name: np.sqrt(((model.predict(new) - new["z"]) ** 2).mean()) for name, model in models.items()
        }
        rows.append(
            {
                "scenario": scenario,
                **errors,
                "STWR's stages": models["STWR"].stages,
                "its alpha": models["STWR"].alpha,
            }
        )

print("RMSE at new places; the noise alone is 1")
table = pd.DataFrame(rows).groupby("scenario", sort=False).mean()
print(table.round(3).to_string())

Path("output").mkdir(exist_ok=True)
title = "STWR's coefficient of x2, under fast change"
models["STWR"].plot("coef", "x2", title=title).figure.savefig("output/stwr_stages.png", dpi=120)
