"""Coverage where people predict and report: `python tests/interval_studies.py [samples] [study ...]`."""

import sys
import warnings

import numpy as np
import pandas as pd
from scenarios import SCENARIOS

from mgwrsar_py import MGWRSAR, auto_gtwr

XY = ["x", "y"]


def _fits(formula, data, time=None, purpose="explain", **control):
    timed = {"Type": "GDT", "Z": time} if time else {}
    model = "GWR_glm" if "family" in control else "GWR"
    yield "auto_gtwr", auto_gtwr(formula, data, XY, time, purpose=purpose, control=control)
    yield "local", MGWRSAR(formula, data, XY, control=control | timed, Model=model)


def _covered(model, new, observed, by):
    band = model.predict(new, interval="conformal")
    return observed.between(band["lwr"], band["upr"]).groupby(by).mean()


def _scattered(random, rows):
    return pd.DataFrame(random.random((rows, 2)), columns=XY).assign(a=random.normal(size=rows))


def leads(seed):
    """30 sites, each a random walk, fitted on 16 steps and forecast for 12."""
    random = np.random.default_rng(seed)
    data = _scattered(random, 30).iloc[np.tile(np.arange(30), 28)].reset_index(drop=True)
    data = data.assign(step=np.arange(840) // 30 - 15, a=random.normal(size=840))
    walks = random.normal(size=(28, 30)).cumsum(axis=0).ravel()
    data["v"] = data["a"] + 0.35 * walks + 0.2 * random.normal(size=840)
    new = data[data["step"] > 0]
    fits = _fits("v ~ a", data[data["step"] <= 0], "step", "forecast")
    return {name: _covered(model, new, new["v"], new["step"]) for name, model in fits}


def trials(seed):
    """Shares of 5, 50 and 500 trials, whose odds vary in space."""
    random = np.random.default_rng(seed)
    data = _scattered(random, 1900).assign(n=random.choice([5, 50, 500], 1900))
    data["yes"] = random.binomial(data["n"], 1 / (1 + np.exp(-0.5 * data["a"] - np.sin(4 * data["x"]))))
    new = data[400:]
    fits = _fits("cbind(yes, n - yes) ~ a", data[:400], family="binomial")
    return {
        name: _covered(model, new.drop(columns="yes"), new["yes"] / new["n"], new["n"])
        for name, model in fits
    }


def exposures(seed):
    """Counts at 1, 4 and 12 times the fitted exposure."""
    random = np.random.default_rng(seed)
    data = _scattered(random, 1900).assign(
        times=np.append(np.ones(400, int), random.choice([1, 4, 12], 1500))
    )
    data["e"] = data["times"] * random.uniform(1e3, 3e3, 1900)
    data["cases"] = random.poisson(data["e"] * np.exp(-4 + 0.3 * data["a"] + 0.4 * np.sin(4 * data["x"])))
    new = data[400:]
    fits = _fits("cases ~ a + offset(log(e))", data[:400], family="poisson")
    return {name: _covered(model, new, new["cases"], new["times"]) for name, model in fits}


def coefficients(seed):
    """Each row's coefficients, and their means over the map's quarters."""
    found = {}
    for scenario in ("control_varying", "poisson", "binomial"):
        data, truth, keywords = SCENARIOS[scenario](seed)
        quarter = 2 * (data["x"] > 0.5) + (data["y"] > 0.5)
        for name, model in _fits(keywords["formula"], data, **keywords["control"]):
            lower, upper = model.conf_int(bias_corrected=True)
            table = model.coefficient_table(by=quarter)
            means = truth.groupby(quarter).mean().stack().to_numpy()
            rows = ((lower <= truth) & (truth <= upper)).mean().add_prefix("rows ")
            groups = ((table["lwr"] <= means) & (means <= table["upr"])).mean()
            found[f"{name}, {scenario}"] = pd.concat([rows, pd.Series({"group means": groups})])
    return found


def period_panel(seed, effect=0.0):
    """30 sites in 10 years. Each year has a shock, and a value of `climate`."""
    random = np.random.default_rng(seed)
    year = np.repeat(np.arange(10), 30)
    data = _scattered(random, 30).iloc[np.tile(np.arange(30), 10)].reset_index(drop=True)
    data = data.assign(year=year, a=random.normal(size=300), climate=random.normal(size=10)[year])
    noise = 0.7 * random.normal(size=10)[year] + 0.5 * random.normal(size=300)
    return data.assign(v=data["a"] + effect * data["climate"] + noise)


def periods(seed):
    """Whether a predictor that varies only by period is on the 5% map, without an effect and with one."""
    found = {"auto_gtwr": {}, "site effects": {}}
    control = {"Z": "year", "Type": "GD", "effects": "site", "errors": "cluster"}
    for effect in (0, 1):
        call = ("v ~ a + climate", period_panel(seed, effect), XY)
        models = (auto_gtwr(*call, "year"), MGWRSAR(*call, H=0.5, control=control))
        for name, model in zip(found, models, strict=True):
            found[name][effect] = model.significant(method="simultaneous")["climate"].any()
    return {name: pd.Series(marked, dtype=float) for name, marked in found.items()}


def study(function, seeds):
    with warnings.catch_warnings(action="ignore"):
        return sum(pd.DataFrame(function(seed)) for seed in seeds).T / len(seeds)


if __name__ == "__main__":
    for name in sys.argv[2:] or ("leads", "trials", "exposures", "coefficients", "periods"):
        table = study(globals()[name], range(int(sys.argv[1]) if sys.argv[1:] else 20))
        print(name, table.round(3).to_string(), sep="\n", flush=True)
