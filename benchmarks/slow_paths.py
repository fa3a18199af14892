"""Real work that could be slow, each as a ratio to plainer work in the same run."""

import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from measure import LUCAS, XY, header, measure, must, row

import mgwrsar_py as gw

TIMED = {"Type": "GDT", "Z": "t"}


def _stations() -> pd.DataFrame:
    """The CSV file in STATIONS, with the columns x, y, t, Y and eleven predictors; or a simulated one.

    There, as in real tables, three predictors are constant at each station.
    """
    if "STATIONS" in os.environ:
        return pd.read_csv(os.environ["STATIONS"])
    random = np.random.default_rng(0)
    sites = random.normal(size=(17, 6))[np.tile(np.arange(17), 450)]
    days = np.repeat(np.arange(450.0), 17)
    moving = random.normal(size=(len(days), 8))
    response = 3 * sites[:, 5] + np.sin(days / 9) + moving[:, 0] * sites[:, 0] + random.normal(size=len(days))
    columns = np.column_stack([sites[:, :2], days, response, moving, sites[:, 2:5]])
    return pd.DataFrame(columns, columns=[*XY, "t", "Y", *(f"X{k}" for k in range(11))])


def _seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _medians(work: Callable[[], list[float]]) -> list[float]:
    """Of three rounds, so that a slow spell of the machine does not fall on one side alone."""
    return np.median([work() for _ in range(3)], axis=0).tolist()


def stations(model: str) -> Callable[[], list[float]]:
    """The seconds of a fit with two predictors, and with eleven."""
    table = _stations()

    def fit(count: int, rows: pd.DataFrame = table) -> gw.Result:
        call = ("Y ~ " + " + ".join(table.columns[4 : 4 + count]), rows, XY)
        return gw.auto_gtwr(*call, "t") if model == "auto_gtwr" else gw.MGWRSAR(*call, control=TIMED)

    fit(11 if model == "GTWR" else 1, table[::2])  # loads the compiled code
    return lambda: _medians(lambda: [_seconds(lambda: fit(2)), _seconds(lambda: fit(11))])


def lucas() -> Callable[[], list[float]]:
    """The seconds of the default GTWR search, of the automatic fit, and of its report."""
    sales = gw.datasets.lucas_county()
    gw.auto_gtwr(LUCAS, sales[::8], XY, "date").report()

    def work() -> list[float]:
        search = _seconds(lambda: gw.MGWRSAR(LUCAS, sales, XY, control=TIMED | {"Z": "date"}))
        model = gw.auto_gtwr(LUCAS, sales, XY, "date")
        return [search, model.ctime, _seconds(model.report)]

    return lambda: _medians(work)


def run(chosen: list[str]) -> None:
    """Print the table."""
    header("Slow paths", "work", "seconds", "against", "its seconds", "ratio")
    for model in ("auto_gtwr", "GTWR"):
        if not chosen or model in chosen:
            few, many = must(measure("slow_paths", "stations", model, repeats=False)).outcome
            row(f"{model} on 17 stations, 11 predictors", many, "2 predictors", few, many / few)
    if not chosen or "lucas" in chosen:
        search, fit, report = must(measure("slow_paths", "lucas", repeats=False)).outcome
        row("auto_gtwr on Lucas County", fit, "the default GTWR search", search, fit / search)
        row("its report", report, "the fit", fit, report / fit)
