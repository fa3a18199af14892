"""Size, power and coverage by seeded simulation. Run this file for the long version."""

import warnings

import numpy as np
from helpers import GDT, XY, scatter

from mgwrsar_py import MGWRSAR, mgwrsar_bootstrap_test, multiscale_gwr

FORMULA = "Y ~ X1 + X2"


def smooth_truth(size, seed, varying=False, drifting=False):
    """A table with unit noise, and its coefficients. X2's is constant unless `varying`."""
    data = scatter(size, seed)
    truth = np.column_stack(
        [1 + (data["x"] + drifting * data["time"] / 730) / 2, 1 + data["y"] / 2, varying * 2 * data["x"] - 2]
    )
    signal = truth[:, 0] + truth[:, 1] * data["X1"] + truth[:, 2] * data["X2"]
    return data.assign(Y=signal + np.random.default_rng([seed, 1]).normal(size=size)), truth


def rejections(test, varying, replicates):
    """The share of samples in which X2 is found to vary, at the 5% level."""
    rejected = 0
    for seed in range(replicates):
        call = (FORMULA, smooth_truth(200, seed, varying)[0], XY, "gauss", 0.2)
        if test == "F3":
            rejected += MGWRSAR(*call).nonstationarity_test()["p_value"]["X2"] <= 0.05
        else:
            null = MGWRSAR(*call, fixed_vars="X2", Model="MGWR")
            rejected += mgwrsar_bootstrap_test(null, MGWRSAR(*call), B=59, seed=seed).p_star <= 0.05
    return rejected / replicates


def coverage(kind, replicates):
    """The share of true coefficients, and of new responses, inside their 95% intervals."""
    shares = []
    for seed in range(replicates):
        data, truth = smooth_truth(300, seed, drifting=kind == "GTWR")
        new = smooth_truth(100, 10_000 + seed, drifting=kind == "GTWR")[0]
        if kind == "multiscale":
            model = multiscale_gwr(FORMULA, data, XY, control_mgwr={"HF": [60, 70, 200]})
        elif kind == "GTWR":
            model = MGWRSAR(FORMULA, data, XY, "gauss", [0.15, 250], GDT | {"SE": True})
        else:
            mixed = {"Model": "MGWR", "fixed_vars": "X2"} if kind == "mixed" else {}
            model = MGWRSAR(FORMULA, data, XY, "gauss", 0.12, {"SE": True}, **mixed)
        (lower, upper), band = model.conf_int(), model.predict(new, interval="prediction")
        shares.append(
            [
                ((lower <= truth) & (truth <= upper)).mean(axis=None),
                new["Y"].between(band["lwr"], band["upr"]).mean(),
            ]
        )
    return np.mean(shares, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in ("F3", "bootstrap"):
        print(f"{name}: size {rejections(name, False, 2000):.1%}, power {rejections(name, True, 500):.1%}")
    for name in ("GWR", "GTWR", "mixed", "multiscale"):
        print("{}: coefficients {:.1%}, predictions {:.1%}".format(name, *coverage(name, 200)))
