"""Simulated studies in which a careless fit misleads: `python tests/hard_cases.py [name ...]`.

A case maps a seed to `(data, truth, keywords)`, as in `scenarios.py`. X1 has a constant slope, X0 has no
effect, and the slope of V is a wave. The predictors are not centred.
"""

import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
from numpy.random import default_rng

from mgwrsar_py import auto_gtwr, datasets

ROWS = 400
SLOPES = ["X1", "X0", "V"]
FORMULA = "Y ~ X1 + X0 + V"
SCENARIOS = {}


def _scenario(function):
    SCENARIOS[function.__name__] = function
    return function


def _standard(values):
    return np.asarray((values - values.mean()) / values.std())


def _gaps(data):
    x, y = data.x.to_numpy(), data.y.to_numpy()
    return np.hypot(x[:, None] - x, y[:, None] - y) / max(np.ptp(x), np.ptp(y))


def _field(random, data, reach):
    """A standardised Gaussian field. `reach` is a share of the map's longer side."""
    covariance = np.exp(-((_gaps(data) / reach) ** 2) / 2) + 1e-8 * np.eye(len(data))
    return _standard(np.linalg.cholesky(covariance) @ random.normal(size=len(data)))


def _smoothed(data, values, reach):
    weights = np.exp(-((_gaps(data) / reach) ** 2) / 2)
    return weights @ np.asarray(values) / weights.sum(axis=1)


def _persistent(random, sites, periods, memory):
    values = random.normal(size=(sites, periods))
    for period in range(1, periods):
        values[:, period] = memory * values[:, period - 1] + np.sqrt(1 - memory**2) * values[:, period]
    return values.ravel()


def _truth(data, level, size=1.0):
    wave = np.sin(2 * np.pi * (data.x - data.x.min()) / np.ptp(data.x))
    slopes = {"X1": 1 / data.X1.std(), "X0": 0.0, "V": (0.5 + 0.35 * _standard(wave)) / data.V.std()}
    truth = size * pd.DataFrame({"Intercept": level} | slopes, index=data.index)
    truth["Intercept"] -= truth.V * data.V.mean() + truth.X1 * data.X1.mean()
    return truth


def _link(data, truth):
    return (truth.Intercept + (truth[SLOPES] * data[SLOPES]).sum(axis=1)).to_numpy()


def _sample(data, truth, response, formula=FORMULA, **control):
    keywords = {"formula": formula, "coords": ["x", "y"], "Z": "t" if "t" in data else None}
    return data.assign(Y=response), truth, keywords | {"control": control | {"ncore": 1}}


def _plus(data, truth, noise):
    return _sample(data, truth, _link(data, truth) + noise)


@cache
def _south():
    return datasets.us_homicides().query("SOUTH == 1 and year == 1990")


def _real(seed, X1="BLK", X0="MA", V="UE"):
    random = default_rng(seed)
    rows = _south().iloc[random.permutation(len(_south()))[:ROWS]].reset_index(drop=True)
    return random, rows[["x", "y", "RD", "PO"]].assign(X1=rows[X1], X0=rows[X0], V=rows[V])


def _square(seed, smooth=0.9):
    """X1 and X0 owe that share of their variance to smooth fields, which are returned too."""
    random = default_rng(seed)
    data = pd.DataFrame(random.uniform(size=(ROWS, 2)), columns=["x", "y"])
    fields = {name: _field(random, data, 0.15) for name in ("X1", "X0")}
    for name, field in fields.items():
        data[name] = 5 + np.sqrt(smooth) * field + np.sqrt(1 - smooth) * random.normal(size=ROWS)
    data["V"] = 5 + random.normal(size=ROWS)
    return random, data, fields


@_scenario
def smooth_independent(seed):
    """X1 and X0 are 90% smooth, and the intercept is an independent field of the same range."""
    random, data, _ = _square(seed)
    return _plus(data, _truth(data, _field(random, data, 0.15)), random.normal(size=ROWS))


@_scenario
def confounded(seed):
    """The same, but the intercept is correlated at about 0.55 with the smooth part of each of X1 and X0."""
    random, data, fields = _square(seed)
    level = (fields["X1"] + fields["X0"] + _field(random, data, 0.15)) / np.sqrt(3)
    return _plus(data, _truth(data, level), random.normal(size=ROWS))


@_scenario
def omitted_smooth(seed):
    """Real predictors. The omitted one is deprivation (RD) smoothed over about 100 km, with unit effect."""
    random, data = _real(seed, X1="MA", X0="BLK")
    truth = _truth(data, 0.5 * _field(random, data, 0.1))
    return _plus(data, truth, _standard(_smoothed(data, data.RD, 0.04)) + random.normal(size=ROWS))


def _panel(seed, sites=30, periods=15):
    """Each predictor has a level and a trend of its own in each unit, a common trend, and an AR(1) part."""
    random = default_rng(seed)
    places = pd.DataFrame(random.uniform(size=(sites, 2)), columns=["x", "y"])
    data = places.loc[places.index.repeat(periods)].reset_index(names="site")
    data["t"] = np.tile(np.arange(periods), sites) + 2005.0
    clock, levels = _standard(data.t), {}
    for name in SLOPES:
        levels[name] = random.normal(size=sites)[data.site]
        trend = (0.6 + 0.25 * random.normal(size=sites))[data.site] * clock
        data[name] = 10 + 0.7 * levels[name] + trend + 0.3 * _persistent(random, sites, periods, 0.7)
    level = (0.7 * _field(random, places, 0.3) + 0.7 * random.normal(size=sites))[data.site] + 0.5 * clock
    return random, data, level, levels, _persistent(random, sites, periods, 0.8)


@_scenario
def panel(seed):
    """30 units in 15 years, trending predictors, a common trend in Y, and AR(1) noise at 0.8 in each unit."""
    _, data, level, _, noise = _panel(seed)
    return _plus(data, _truth(data, level), 0.5 * noise)


@_scenario
def panel_hausman(seed):
    """The same, and a unit's effect rises with its levels of X1 and X0: why economists use fixed effects."""
    _, data, level, levels, noise = _panel(seed)
    return _plus(data, _truth(data, level + 0.7 * (levels["X1"] + levels["X0"])), 0.5 * noise)


@_scenario
def panel_unit_slopes(seed):
    """`panel`, but X1's slope differs from unit to unit by 50%, with no pattern on the map."""
    random, data, level, _, noise = _panel(seed)
    truth = _truth(data, level)
    own = 0.5 * random.normal(size=30)[data.site] * truth.X1
    truth["X1"] += own
    truth["Intercept"] -= own * data.X1.mean()
    return _plus(data, truth, 0.5 * noise)


def counts_site_effects(seed):
    """For predicted totals, not for `study`: 280 sites in 5 periods, with site effects of deviation 1.

    Fit sites under 80.
    """
    random = default_rng(seed)
    data = pd.DataFrame(np.repeat(random.uniform(size=(280, 2)), 5, axis=0), columns=["x", "y"])
    data = data.assign(site=data.index // 5, t=data.index % 5, X1=random.normal(size=len(data)))
    truth = pd.DataFrame({"Intercept": 1.5 + random.normal(size=280)[data.site], "X1": 0.3})
    return _sample(
        data, truth, random.poisson(np.exp(truth.Intercept + 0.3 * data.X1)), "Y ~ X1", family="poisson"
    )


@_scenario
def funnel(seed):
    """The noise is smallest at the middle of X1's range, and grows towards both ends."""
    random, data, _ = _square(seed, smooth=0.7)
    truth = _truth(data, _field(random, data, 0.15))
    return _plus(data, truth, (0.3 + np.abs(_standard(data.X1))) * random.normal(size=ROWS))


@_scenario
def small_counties(seed):
    """Georgia's counties in four decades. X1 is their size, and small ones have larger effects and noise."""
    random = default_rng(seed)
    rows = datasets.us_homicides().query("STATE_NAME == 'Georgia'").reset_index(drop=True)
    data = rows[["x", "y"]].assign(t=rows.year, X1=rows.PS, X0=rows.UE, V=rows.RD)
    site = pd.factorize(rows.FIPS)[0]
    size = (rows.groupby("FIPS").PO.transform("mean") / 15_000) ** -0.5
    errors = size * (random.normal(size=site.max() + 1)[site] + random.normal(size=len(data)))
    return _plus(data, _truth(data, 0.5 * np.sin(data.x / 2e5)), errors)


def study(name, seeds=range(1000, 1060)):
    """Means over the seeds, for each slope. `marked` is whether the term's map marks any row."""
    found = []
    for seed in seeds:
        data, truth, keywords = SCENARIOS[name](seed)
        model = auto_gtwr(data=data, **keywords)
        truth = truth[SLOPES]
        lower, upper = (bound[SLOPES] for bound in model.conf_int())
        figures = {
            "called_varying": pd.Series({term: term not in model.global_terms for term in SLOPES}),
            "marked": model.significant()[SLOPES].any(),
            "covered": ((lower <= truth) & (truth <= upper)).mean(),
            "width": (upper - lower).mean(),
        }
        found.append(pd.DataFrame(figures).astype(float))
    return pd.concat(found).groupby(level=0).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(pd.concat({name: study(name) for name in sys.argv[1:] or SCENARIOS}).round(3).to_string())
