"""Coverage, size and power by seeded simulation, always at the bandwidths of the default search.

Run this file for the long version, whose tables are in docs/inference.md. Arguments choose among
`surfaces`, `panel` and `sales`.
"""

import multiprocessing
import sys
import warnings

import numpy as np
import pandas as pd
from helpers import GDT, XY, repeated_sites

from mgwrsar_py import MGWRSAR, MgwrsarWarning, auto_gtwr, datasets, multiscale_gwr

CURVED = ["Intercept", "X1", "X2", "X3"]
FORMULA = "Y ~ X1 + X2 + X3 + constant + noise"
# Each model's fit, and whether its surfaces move in time.
MODELS = {
    "GWR": (lambda *call, **control: MGWRSAR(*call, control=control), False),
    "GTWR": (lambda *call, **control: MGWRSAR(*call, control=GDT | control), True),
    "mixed": (
        lambda *call, **control: MGWRSAR(*call, control=GDT | control, Model="MGWR", fixed_vars="X2"),
        True,
    ),
    "multiscale": (lambda *call, **control: multiscale_gwr(*call, control=control), False),
    "shrunk": (lambda *call, **control: MGWRSAR(*call, control=GDT | control | {"shrink": "auto"}), True),
    "auto_gtwr": (lambda *call, **control: auto_gtwr(*call, "time", control=control), True),
}


def surfaces(size, seed, moving, flat_x2=False):
    """A table with unit noise, and its coefficients: four curved at four scales, a constant and a zero."""
    random = np.random.default_rng(seed)
    x, y, time = random.random((3, size))
    drift = time if moving else 0
    hill = 2 * np.exp(-((x - 0.4) ** 2 + (y - 0.6) ** 2) / 0.05) + np.sin(3 * drift)
    truth = pd.DataFrame(
        {
            "Intercept": 2 + 2 * np.sin(2 * x + y) + drift,
            "X1": 1 + np.sin(4 * x) * np.cos(3 * y) * (1 + drift),
            "X2": 1.0 if flat_x2 else hill,
            "X3": np.sin(9 * x + 5 * y),
            "constant": -1.0,
            "noise": 0.0,
        }
    )
    data = pd.DataFrame(random.normal(size=(size, 5)), columns=truth.columns[1:])
    response = truth["Intercept"] + (truth * data).sum(axis=1) + random.normal(size=size)
    return data.assign(Y=response, x=x, y=y, time=time), truth


def one_sample(name, seed, size=400):
    """What the default methods and the calibrated ones make of one sample."""
    fit, moving = MODELS[name]
    data, truth = surfaces(size, seed, moving, flat_x2=name == "mixed")
    model, found = fit(FORMULA, data, XY, ncore=1), {}
    for label, corrected in (("plain", False), ("corrected", True)):
        lower, upper = model.conf_int(bias_corrected=corrected)
        covered = ((lower <= truth) & (truth <= upper)).mean()
        found |= {f"{label} {term}": share for term, share in covered.items()}
        found[f"{label} width"] = (upper - lower)[CURVED].stack().median()
    for method in ("da_silva", "simultaneous"):
        flagged = model.significant(method=method)
        found |= {f"{method} false": flagged["noise"].any(), f"{method} power": flagged["X3"].mean()}
        found[f"{method} strong power"] = flagged["X1"][truth["X1"] > 1].mean()
        found[f"{method} wrong sign"] = (flagged & (model.params * truth < 0))[CURVED].mean(axis=None)
    leung = model.nonstationarity_test(64, method="F3") if len(model.global_terms) < 6 else None
    for method, table in (("F3", leung), ("calibrated", model.nonstationarity_test(method="calibrated"))):
        rejected = table["p_value"].reindex(truth.columns) <= 0.05
        found |= {
            f"{method} false": rejected[["constant", "noise"]].mean(),
            f"{method} power": rejected[["X1", "X3"]].mean(),
        }
    return found


def one_panel(name, seed):
    """The share of rows at which a site-constant noise term is significant, among 40 sites with effects."""
    data, random = repeated_sites(40, 10, seed), np.random.default_rng([seed, 1])
    elevation, effect = random.normal(size=(2, 40))[:, data["site"]]
    call = ("Y ~ X1 + X2 + elevation", data.assign(elevation=elevation, Y=data["Y"] + effect), XY)
    found = {}
    for errors in ("global", "cluster"):
        flagged = MODELS[name][0](*call, errors=errors, ncore=1).significant(corrected=False).mean()
        found |= {f"{errors} false": flagged["elevation"], f"{errors} power": flagged["X2"]}
    return found


def sales_by_fifth(name, every=1):
    """How 95% intervals cover the Lucas sales of 1998, by fifth of the predicted price; and their width."""
    sales = datasets.lucas_county()
    past, future = sales[sales["date"] < "1998"][::every], sales[sales["date"] >= "1998"]
    call = ("log(price) ~ log(TLA) + log(lotsize) + age", past, XY)
    if name == "auto_gtwr":
        model = auto_gtwr(*call, "date", purpose="forecast")
    else:
        model = MGWRSAR(*call, control={"Type": "GDT", "Z": "date", "adaptive": name == "adaptive GTWR"})
    rows = {}
    for interval in ("conformal",) if name == "auto_gtwr" else ("prediction", "conformal"):
        band = model.predict(future, interval=interval)
        covered = np.log(future["price"]).between(band["lwr"], band["upr"])
        fifths = covered.groupby(pd.qcut(band["fit"], 5, labels=False) + 1).mean()
        rows[name, interval] = fifths.to_dict() | {"width": (band["upr"] - band["lwr"]).median()}
    return pd.DataFrame(rows).T


def mean_over(sample, name, replicates, starmap=lambda f, jobs: [f(*job) for job in jobs]):
    return pd.DataFrame(starmap(sample, [(name, seed) for seed in range(replicates)])).astype(float).mean()


def _quietly():
    warnings.simplefilter("ignore", MgwrsarWarning)


if __name__ == "__main__":
    _quietly()
    chosen = sys.argv[1:] or ["surfaces", "panel", "sales"]
    with multiprocessing.get_context("spawn").Pool(initializer=_quietly) as pool:
        for part, sample, replicates in (("surfaces", one_sample, 25), ("panel", one_panel, 10)):
            if part in chosen:
                means = {name: mean_over(sample, name, replicates, pool.starmap) for name in MODELS}
                print(pd.DataFrame(means).round(3).to_string(), flush=True)
    if "sales" in chosen:
        print(pd.concat(map(sales_by_fifth, ("GTWR", "adaptive GTWR", "auto_gtwr"))).round(3).to_string())
