"""Data and comparisons that many tests share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mgwrsar_py import MGWRSAR, kernel_matW

REFERENCE = Path(__file__).parent / "reference"
FORMULA = "Y ~ X1 + X2 + X3"
XY = ["x", "y"]
GDT = {"Type": "GDT", "Z": "time"}
COMPAT = {"compat": "mgwrsar-1.3"}
PROFILES = ["gauss", "bisq", "epane", "tcub", "triangle", "rectangle"]


def table(name):
    return pd.read_csv(REFERENCE / f"{name}.csv")


def recorded(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def assert_close(actual, expected, tolerance=1e-8, label=""):
    """Whole arrays, to `tolerance` of the largest expected value."""
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    assert actual.shape == expected.shape, label
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale, err_msg=label)


def design(data, columns=("X1", "X2", "X3")):
    return np.column_stack([np.ones(len(data)), data[list(columns)]])


def places(data):
    return data[["x", "y", "time"]].to_numpy()


def scatter(size, seed=0, noise=0.5):
    """Uniform points over two years, with coefficients that vary smoothly and a constant X2."""
    random = np.random.default_rng(seed)
    x, y, share = random.random((3, size))
    x1, x2, x3 = random.normal(size=(3, size))
    signal = 1 + 2 * x + share + (1 + np.sin(4 * y)) * x1 - 2 * x2 + 2 * x * y * x3
    columns = {"x": x, "y": y, "time": 730 * share, "X1": x1, "X2": x2, "X3": x3}
    return pd.DataFrame(columns | {"Y": signal + noise * random.normal(size=size)})


def in_stages(data, count=4):
    return data.assign(time=np.floor(data["time"] / (data["time"].max() * 1.001) * count))


def outside_table(name, ending=".csv"):
    """The path of a third party's table that the project may not ship; skips where it is absent."""
    path = (
        Path(os.environ.get("MGWRSAR_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
        / f"{name}{ending}"
    )
    if not path.exists():
        pytest.skip(f"{name}{ending} is not in MGWRSAR_TEST_DATA")
    return path


def four_neighbours(data):
    return kernel_matW(4, "rectangle", data[XY], adaptive=True)


def fit_case(case, extra_control):
    """The call of a recorded reference case."""
    data, call = table(case["data"]), case["call"]
    control = call["control"] | extra_control
    if "W" in control:
        control["W"] = four_neighbours(data)
    more = {"fixed_vars": call.get("fixed_vars"), "Model": call["Model"]}
    return MGWRSAR(call["formula"], data, XY, call["kernels"], call["H"], control, **more)


def repeated_sites(sites, periods, seed=0):
    """A balanced panel, whose X1 slope varies in space and whose X2 slope is constant."""
    random, site = np.random.default_rng(seed), np.tile(np.arange(sites), periods)
    x, y = random.random((2, sites))[:, site]
    x1, x2, x3, noise = random.normal(size=(4, len(site)))
    columns = {"site": site, "x": x, "y": y, "time": np.repeat(np.arange(periods), sites) + 2000.0}
    return pd.DataFrame(columns | {"X1": x1, "X2": x2, "X3": x3, "Y": 1 + (1 + 2 * x) * x1 - x2 + noise / 2})


def rmse(errors):
    return float(np.sqrt(np.mean(np.asarray(errors) ** 2)))


def run(script, folder=None, **environment):
    """In a new Python process."""
    command = [sys.executable, "-c", script]
    return subprocess.run(command, capture_output=True, text=True, cwd=folder, env=os.environ | environment)
