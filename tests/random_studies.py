"""Simulated studies, no two of one shape: `python tests/random_studies.py [count] [first seed]`.

`scenarios.py` has named cases, and a rule can be fitted to a named case. Here the seed also draws the layout,
the predictors, the shape of each curve and the shape of the noise. Develop on one range of seeds, and report
on a range that you have not looked at.

Every study has three predictors. X1 has an effect that is the same everywhere, straight or curved. X0 has no
effect. The slope of V varies smoothly, faintly or clearly, in half of the studies, and is otherwise constant.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng
from numpy.typing import NDArray

from mgwrsar_py import auto_gtwr, datasets

Floats = NDArray[np.float64]
TERMS = ["X1", "X0", "V"]
ROWS = 480


def standardised(values: Any) -> Floats:
    values = np.asarray(values, float)
    return (values - values.mean()) / values.std()


def smooth_field(random: Generator, data: pd.DataFrame, reach: float) -> Floats:
    """A Gaussian field over the map, from random cosines. `reach` is a share of the map's side."""
    frequencies = random.normal(size=(2, 200)) / reach
    angles = data[["x", "y"]].to_numpy() @ frequencies + random.uniform(0, 2 * np.pi, 200)
    return standardised(np.cos(angles).sum(axis=1))


def random_function(random: Generator, values: Floats) -> Floats:
    """A broken line through four random heights: it may rise, fall, bend, or form a V."""
    knots = np.quantile(values, [0, random.uniform(0.2, 0.45), random.uniform(0.55, 0.8), 1])
    return standardised(np.interp(values, knots, random.normal(size=4)))


def persistent_series(random: Generator, data: pd.DataFrame, memory: float) -> Floats:
    """An AR(1) series of unit variance at each site of a panel."""
    values = random.normal(size=(data["site"].nunique(), data["t"].nunique()))
    for period in range(1, values.shape[1]):
        values[:, period] = memory * values[:, period - 1] + np.sqrt(1 - memory**2) * values[:, period]
    return values.ravel()


def places(random: Generator, count: int) -> Floats:
    """Even, clustered, or at real counties, scaled to the unit square."""
    kind = random.integers(3)
    if kind == 0:
        points = random.uniform(size=(count, 2))
    elif kind == 1:
        towns = random.uniform(size=(12, 2))
        points = towns[random.integers(12, size=count)] + random.normal(0, 0.06, (count, 2))
    else:
        counties = datasets.us_homicides().query("SOUTH == 1 and year == 1990")[["x", "y"]].to_numpy()
        points = counties[random.permutation(len(counties))[:count]]
    return (points - points.min(axis=0)) / np.ptp(points, axis=0).max()


def layout(random: Generator, is_panel: bool) -> pd.DataFrame:
    periods = int(random.choice([4, 8, 12])) if is_panel else 1
    sites = ROWS // periods
    data = pd.DataFrame(np.repeat(places(random, sites), periods, axis=0), columns=["x", "y"])
    times = np.tile(np.arange(periods), sites) if is_panel else random.uniform(0, 10, ROWS)
    return data.assign(t=times, site=np.repeat(np.arange(sites), periods))


def predictor(random: Generator, data: pd.DataFrame, is_panel: bool) -> Floats:
    """Partly smooth over the map, persistent on a panel, and sometimes skewed."""
    patterned = random.uniform(0, 0.7)
    own = persistent_series(random, data, random.uniform(0.3, 0.9)) if is_panel else random.normal(size=ROWS)
    values = np.sqrt(patterned) * smooth_field(random, data, 0.2) + np.sqrt(1 - patterned) * own
    return standardised(np.exp(values / 2) if random.random() < 0.3 else values)


def noise(random: Generator, data: pd.DataFrame, scores: pd.DataFrame, is_panel: bool) -> tuple[Floats, str]:
    """Errors of unit variance, and what their size follows."""
    draws = [random.normal(size=ROWS), random.standard_t(4, ROWS), random.gamma(2, size=ROWS)]
    errors = standardised(draws[random.integers(3)])
    if is_panel:
        lasting = random.normal(size=ROWS)[data["site"]]
        errors = errors + random.random() * lasting + random.random() * persistent_series(random, data, 0.7)
    follows = str(random.choice(["nothing", "place", "predictor", "predictor"]))
    if follows == "place":
        errors = errors * np.exp(0.4 * smooth_field(random, data, 0.25))
    elif follows == "predictor":
        size = random_function(random, scores[random.choice(TERMS)].to_numpy())
        errors = errors * np.exp(0.5 * np.clip(size, -2.5, 2.5))
    return errors / errors.std(), follows


def study(seed: int) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]:
    """The table, the true slopes of X0 and V at its rows, and a description of what was drawn."""
    random = default_rng(seed)
    is_panel = random.random() < 0.5
    is_curved = random.random() < 0.4
    varies = random.random() < 0.5
    data = layout(random, is_panel)
    scores = pd.DataFrame({term: predictor(random, data, is_panel) for term in TERMS})
    strength = varies * random.uniform(0.1, 0.4)
    slope = 0.5 + strength * smooth_field(random, data, random.uniform(0.2, 0.4))
    mean = smooth_field(random, data, random.uniform(0.15, 0.4)) + 0.3 * standardised(data["t"])
    mean += scores["X1"] + is_curved * 0.4 * random_function(random, scores["X1"].to_numpy())
    errors, follows = noise(random, data, scores, is_panel)
    data["Y"] = mean + slope * scores["V"] + errors
    data[TERMS] = scores + random.uniform(0, 10, 3)
    truth = pd.DataFrame({"X0": 0.0, "V": slope})
    return (
        data.drop(columns="site"),
        truth,
        {"panel": is_panel, "curved": is_curved, "varies": varies, "noise": follows},
    )


def judged(seed: int) -> dict[str, Any]:
    data, truth, drawn = study(seed)
    started = time.process_time()
    model = auto_gtwr("Y ~ X1 + X0 + V", data, ["x", "y"], "t", control={"ncore": 1})
    seconds = time.process_time() - started
    called_varying = {term: term not in model.global_terms for term in TERMS}
    constant = ["X1", "X0"] if drawn["varies"] else TERMS
    lower, upper = model.conf_int()
    covered = {term: truth[term].between(lower[term], upper[term]).mean() for term in truth}
    return drawn | {
        "false variation": np.mean([called_varying[term] for term in constant]),
        "variation found": called_varying["V"] if drawn["varies"] else np.nan,
        "false curve": np.mean([term in model.curved_terms for term in ("X0", "V")]),
        "no effect marked": model.significant()["X0"].any(),
        "no effect covered": covered["X0"],
        "varying slope covered": covered["V"] if drawn["varies"] else np.nan,
        "width": (upper - lower)[["X0", "V"]].mean(axis=None),
        "slope RMSE": np.sqrt(((model.Betav[["X0", "V"]] - truth) ** 2).mean(axis=None)),
        "CPU seconds": seconds,
    }


def results(seeds: range) -> pd.DataFrame:
    """One row for each study."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.DataFrame([judged(seed) for seed in seeds], index=seeds)


if __name__ == "__main__":
    count, first = (int(word) for word in [*sys.argv[1:], *["200", "5000"][len(sys.argv) - 1 :]])
    found = results(range(first, first + count))
    figures = found.iloc[:, 4:].astype(float)
    groups = {"all": figures.mean()} | dict(
        figures.groupby(found["noise"]).mean().add_prefix("noise follows ", axis=0).iterrows()
    )
    groups |= {"panels": figures[found["panel"]].mean(), "scattered": figures[~found["panel"]].mean()}
    print(pd.DataFrame(groups).round(3).to_string())
