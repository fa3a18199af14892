"""How the error, the time and the memory of `auto_gtwr` change with the rows."""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from measure import LUCAS, XY, header, measure, must, row

import mgwrsar_py as gw

TERMS = ["Intercept", "X1", "X2"]


def surfaces(size: int) -> Callable[[], list[float]]:
    """A fit of three moving surfaces. It returns each one's RMSE, and one row's prediction over the fit."""
    random = np.random.default_rng(0)
    x, y, t = random.random((3, size))
    truth = np.column_stack([np.sin(9 * x) * np.cos(7 * y) + t, 1 + np.sin(6 * y + 2 * t), 2 * x * y])
    design = np.column_stack([np.ones(size), random.normal(size=(size, 2))])
    response = (truth * design).sum(axis=1) + random.normal(size=size)
    data = pd.DataFrame({"x": x, "y": y, "t": t, "X1": design[:, 1], "X2": design[:, 2], "Y": response})

    def work() -> list[float]:
        model = gw.auto_gtwr("Y ~ X1 + X2", data, XY, "t")
        model.predict(data[:1])
        started = time.perf_counter()
        model.predict(data[1:2])
        share = (time.perf_counter() - started) / model.ctime
        return [*np.sqrt(((model.Betav.to_numpy() - truth) ** 2).mean(axis=0)), share]

    return work


def _steadiness() -> None:
    sales = gw.datasets.lucas_county().sample(7000, random_state=0)
    whole = gw.auto_gtwr(LUCAS, sales, XY, "date")
    header("Coefficients of 7,000 sales, moved in standard errors", "change", "RMS")
    changes = {f"row {k} dropped": sales.drop(sales.index[k]) for k in (0, 1234, 5000)}
    for name, table in (changes | {"rows reversed": sales[::-1]}).items():
        moved = (gw.auto_gtwr(LUCAS, table, XY, "date").Betav - whole.Betav) / whole.sev
        row(name, float(np.sqrt(np.nanmean(moved**2))))


def run(chosen: list[str]) -> None:
    """Print a row for each size, then what a dropped row changes."""
    header("The automatic fit", "rows", "seconds", "MiB", *TERMS, "one row's prediction over the fit")
    for size in map(int, chosen or (20_000, 200_000, 500_000)):
        found = must(measure("automatic", "surfaces", size, repeats=False))
        row(size, found.seconds, round(found.mebibytes), *found.outcome)
    if not chosen:
        _steadiness()
