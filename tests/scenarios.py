"""Simulated tables with known coefficients, each unlike ideal data in one way.

A scenario maps a seed to `(data, truth, keywords)`:

    data, truth, keywords = SCENARIOS["control"](0)
    model = auto_gtwr(data=data, **keywords)

`data` has x, y, t, Y, X1 and X2. `truth` has Intercept, X1 and X2, on the scale of the link. Unless a
scenario says otherwise, there are 500 rows in the unit square and the unit span of time, the intercept is
a smooth surface, the slopes are 1 and 0.5, X1 is patterned in space, X2 is not, and the noise is N(0, 1).
Correlated noise cannot be told from the intercept, so judge `rough_noise` and `panel_ar1` by their slopes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Sample = tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]

ROWS = 500
SCENARIOS: dict[str, Callable[[int], Sample]] = {}


def _scenario(function: Callable[[int], Sample]) -> Callable[[int], Sample]:
    SCENARIOS[function.__name__] = function
    return function


def _field(random: Generator, data: pd.DataFrame, reach: float, rough: bool = False) -> Floats:
    """A standardised Gaussian field, whose covariance is Gaussian, or exponential if `rough`."""
    x, y = data["x"].to_numpy(), data["y"].to_numpy()
    distances = np.hypot(x[:, None] - x, y[:, None] - y) / reach
    covariance = np.exp(-distances if rough else -(distances**2) / 2) + 1e-8 * np.eye(len(x))
    values = np.linalg.cholesky(covariance) @ random.normal(size=len(x))
    return (values - values.mean()) / values.std()


def _persistent(random: Generator, sites: int, periods: int, memory: float) -> Floats:
    """A stationary AR(1) series of unit variance for each site, one site after another."""
    values = random.normal(size=(sites, periods))
    for period in range(1, periods):
        values[:, period] = memory * values[:, period - 1] + np.sqrt(1 - memory**2) * values[:, period]
    return values.ravel()


def _truth(data: pd.DataFrame) -> pd.DataFrame:
    level = 1 + np.sin(np.pi * data["x"]) * np.cos(np.pi * data["y"])
    return pd.DataFrame({"Intercept": level, "X1": 1.0, "X2": 0.5})


def _start(seed: int, patterned: float = 0.7) -> tuple[Generator, pd.DataFrame, pd.DataFrame]:
    """Rows without Y, and their truth. `patterned` is the share of X1's variance that is smooth."""
    random = default_rng(seed)
    data = pd.DataFrame(random.uniform(size=(ROWS, 3)), columns=["x", "y", "t"])
    smooth, own = _field(random, data, 0.2), random.normal(size=ROWS)
    data["X1"] = np.sqrt(patterned) * smooth + np.sqrt(1 - patterned) * own
    data["X2"] = random.normal(size=ROWS)
    return random, data, _truth(data)


def _link(data: pd.DataFrame, truth: pd.DataFrame) -> Floats:
    return (truth["Intercept"] + truth["X1"] * data["X1"] + truth["X2"] * data["X2"]).to_numpy()


def _sample(data: pd.DataFrame, truth: pd.DataFrame, response: ArrayLike, **control: Any) -> Sample:
    keywords = {"formula": "Y ~ X1 + X2", "coords": ["x", "y"], "Z": "t", "control": control}
    return data.assign(Y=response)[["x", "y", "t", "Y", "X1", "X2"]], truth, keywords


def _plus(data: pd.DataFrame, truth: pd.DataFrame, noise: ArrayLike) -> Sample:
    return _sample(data, truth, _link(data, truth) + noise)


@_scenario
def control(seed: int) -> Sample:
    """Ideal noise, and constant slopes."""
    random, data, truth = _start(seed)
    return _plus(data, truth, random.normal(size=ROWS))


@_scenario
def control_varying(seed: int) -> Sample:
    """Ideal noise, and X1's slope is a smooth wave. A cure for false variation must still find it."""
    random, data, truth = _start(seed)
    truth["X1"] = 1 + 0.5 * np.sin(2 * np.pi * data["x"])
    return _plus(data, truth, random.normal(size=ROWS))


@_scenario
def curved(seed: int) -> Sample:
    """X1 acts through X1 − 0.25·X1², alike everywhere. Its truth is the slope of the best line."""
    random, data, truth = _start(seed)
    bend = -0.25 * data["X1"] ** 2
    slope, level = np.polyfit(data["X1"], bend, 1)
    response = _link(data, truth) + bend + random.normal(size=ROWS)
    return _sample(data, truth + np.array([level, slope, 0]), response)


@_scenario
def noise_by_predictor(seed: int) -> Sample:
    """The noise's deviation is proportional to exp(X1/2)."""
    random, data, truth = _start(seed)
    size = np.exp(data["X1"] / 2)
    return _plus(data, truth, size / np.sqrt(np.mean(size**2)) * random.normal(size=ROWS))


@_scenario
def noise_by_place(seed: int) -> Sample:
    """The noise's deviation is three times as large in one quarter of the map."""
    random, data, truth = _start(seed)
    size = np.where((data["x"] > 0.5) & (data["y"] > 0.5), 3, 1) / np.sqrt(3)
    return _plus(data, truth, size * random.normal(size=ROWS))


@_scenario
def heavy_tails(seed: int) -> Sample:
    """Student's t on 3 degrees of freedom, at unit variance."""
    random, data, truth = _start(seed)
    return _plus(data, truth, random.standard_t(3, ROWS) / np.sqrt(3))


@_scenario
def skewed(seed: int) -> Sample:
    """Exponential noise, less its mean."""
    random, data, truth = _start(seed)
    return _plus(data, truth, random.exponential(size=ROWS) - 1)


@_scenario
def outliers(seed: int) -> Sample:
    """2% of the responses are off by ten deviations, up or down."""
    random, data, truth = _start(seed)
    noise, count = random.normal(size=ROWS), ROWS // 50
    noise[:count] += random.choice([-10, 10], count)
    return _plus(data, truth, noise)


@_scenario
def rough_noise(seed: int) -> Sample:
    """80% of the noise has an exponential covariance of range 0.1, and X1 is 98% smooth."""
    random, data, truth = _start(seed, patterned=0.98)
    shared = _field(random, data, 0.1, rough=True)
    return _plus(data, truth, np.sqrt(0.8) * shared + np.sqrt(0.2) * random.normal(size=ROWS))


@_scenario
def panel_ar1(seed: int) -> Sample:
    """50 sites in 10 periods. Within a site, the noise is AR(1) at 0.7, X1 at 0.95 and X2 at 0.8."""
    random, sites, periods = default_rng(seed), 50, 10
    data = pd.DataFrame(np.repeat(random.uniform(size=(sites, 2)), periods, axis=0), columns=["x", "y"])
    data["t"] = np.tile(np.arange(periods), sites)
    data["X1"], data["X2"], noise = (_persistent(random, sites, periods, rho) for rho in (0.95, 0.8, 0.7))
    return _plus(data, _truth(data), noise)


@_scenario
def border(seed: int) -> Sample:
    """X2's slope jumps from 0 to 2 at x = 0.5."""
    random, data, truth = _start(seed)
    truth["X2"] = np.where(data["x"] > 0.5, 2.0, 0.0)
    return _plus(data, truth, random.normal(size=ROWS))


def _generalised(seed: int, scale: float, shift: float) -> tuple[Generator, pd.DataFrame, pd.DataFrame]:
    """X2's slope is a smooth wave, and X1's is constant."""
    random, data, truth = _start(seed)
    truth["X2"] = 0.5 + 0.8 * np.sin(2 * np.pi * data["y"])
    return random, data, scale * truth + np.array([shift, 0, 0])


@_scenario
def poisson(seed: int) -> Sample:
    """Counts with a mean near 3."""
    random, data, truth = _generalised(seed, 0.5, 0.3)
    return _sample(data, truth, random.poisson(np.exp(_link(data, truth))), family="poisson")


@_scenario
def negbin(seed: int) -> Sample:
    """The same means, with the variance μ + μ²/2."""
    random, data, truth = _generalised(seed, 0.5, 0.3)
    counts = random.negative_binomial(2, 2 / (2 + np.exp(_link(data, truth))))
    return _sample(data, truth, counts, family="negbin")


@_scenario
def binomial(seed: int) -> Sample:
    """Yes or no, about half of each."""
    random, data, truth = _generalised(seed, 1.0, -1.0)
    return _sample(data, truth, random.binomial(1, 1 / (1 + np.exp(-_link(data, truth)))), family="binomial")


@_scenario
def seasonal(seed: int) -> Sample:
    """t is in years, over four of them, and X2's slope is 0.5 + sin 2πt."""
    random, data, truth = _start(seed)
    data["t"] *= 4
    truth["X2"] = 0.5 + np.sin(2 * np.pi * data["t"])
    return _plus(data, truth, random.normal(size=ROWS))


@_scenario
def repeated_rows(seed: int) -> Sample:
    """A tenth of the rows appear twice, as after a careless merge. X2 has no effect."""
    random, data, truth = _start(seed)
    truth["X2"] = 0.0
    data, truth, keywords = _plus(data, truth, random.normal(size=ROWS))
    data, truth = (pd.concat([table, table[: ROWS // 10]], ignore_index=True) for table in (data, truth))
    return data, truth, keywords
