"""Error on held-out rows of the two shipped tables, beside OLS, LightGBM and the default GTWR."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from measure import XY, header, measure, must, row

import mgwrsar_py as gw


def _table(name: str) -> tuple[pd.DataFrame, float]:
    """x, y, t, Y and the predictors; and the first time that a forecast holds out."""
    if name == "homicides":
        counties = gw.datasets.us_homicides().rename(columns={"year": "t", "HR": "Y"})
        return counties[[*XY, "t", "Y", "RD", "PS", "UE", "DV", "MA"]], 1990
    sales = gw.datasets.lucas_county()
    days = (sales["date"] - pd.Timestamp("1998")).dt.days
    logs = np.log(sales[["price", "TLA", "lotsize"]]).set_axis(["Y", "area", "lot"], axis=1)
    return pd.concat([sales[XY].assign(t=days), logs, sales["age"]], axis=1), 0


def _split(name: str, purpose: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    table, cut = _table(name)
    site = table.groupby(XY, sort=False).ngroup().to_numpy()
    by_site = np.random.default_rng(0).permutation(site.max() + 1)[site] % 5 == 0
    held = table["t"] >= cut if purpose == "forecast" else by_site
    return table[~held], table[held]


def _trees(train: pd.DataFrame) -> Any:
    """LightGBM on the predictors, place and time. 15% of the rows choose its number of trees."""
    import lightgbm

    def grow(rows: pd.DataFrame, trees: int, **more: Any) -> Any:
        settings = {"objective": "l2", "learning_rate": 0.03, "verbose": -1}
        return lightgbm.train(settings, lightgbm.Dataset(rows.drop(columns="Y"), rows["Y"]), trees, **more)

    held = np.random.default_rng(1).random(len(train)) < 0.15
    judge = lightgbm.Dataset(train[held].drop(columns="Y"), train["Y"][held])
    trial = grow(
        train[~held], 3000, valid_sets=[judge], callbacks=[lightgbm.early_stopping(100, verbose=False)]
    )
    return grow(train, trial.best_iteration)


def contender(model: str, name: str, purpose: str) -> Callable[[], float]:
    """Fit and predict; the work returns the RMSE."""
    train, test = _split(name, purpose)
    call, timed = ("Y ~ " + " + ".join(train.columns[4:]), train, XY), {"Type": "GDT", "Z": "t"}
    held_out = "CV_forecast" if purpose == "forecast" else "CV_site"
    fits = {
        "OLS": lambda: gw.MGWRSAR(*call, Model="OLS"),
        "LightGBM": lambda: _trees(train),
        "GTWR": lambda: gw.MGWRSAR(*call, control=timed),
        "shrunk GTWR": lambda: gw.MGWRSAR(
            *call, control=timed | {"adaptive": True, "shrink": "auto", "criterion": held_out}
        ),
        "auto_gtwr": lambda: gw.auto_gtwr(*call, "t", purpose=purpose),
    }
    return lambda: float(np.sqrt(np.mean((fits[model]().predict(test.drop(columns="Y")) - test["Y"]) ** 2)))


def run(chosen: list[str]) -> None:
    """Print each model's RMSE, and what `auto_gtwr` costs."""
    models = ("OLS", "LightGBM", "GTWR", "shrunk GTWR", "auto_gtwr")
    header("Held-out RMSE", "table", "held out", *models, "its seconds", "times GTWR's", "its MiB")
    for name in chosen or ("lucas", "homicides"):
        for purpose in ("forecast", "new_sites"):
            found = {
                model: must(measure("scoreboard", "contender", model, name, purpose, repeats=False))
                for model in models
            }
            ours = found["auto_gtwr"]
            cost = (ours.seconds, ours.seconds / found["GTWR"].seconds, round(ours.mebibytes))
            row(name, purpose, *(each.outcome for each in found.values()), *cost)
