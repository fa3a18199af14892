"""Error on held-out rows, beside OLS, LightGBM, mgcv and GTWR: of the two shipped tables, or of CSV files.

A file has the columns x, y, t, Y and then its predictors. A `cuts.json` beside it gives, under the file's
name without suffixes, the first time that a forecast holds out.
"""

import json
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import XY, header, measure, must, row

import mgwrsar_py as gw

_PATIENCE = 120  # seconds for a rival
# Smooths of each predictor, of place, of time, and of both, by REML. The rows without Y are predicted, and a
# forecast stays at the last fitted time, since a smooth's tangent runs away.
_MGCV = """
path <- commandArgs(trailingOnly = TRUE); data <- read.csv(path); train <- data[!is.na(data$Y), ]
distinct <- function(names) nrow(unique(train[names]))
curve <- function(v) if (distinct(v) > 10) sprintf("s(%s, k = 8)", v) else v
sites <- distinct(c("x", "y")) - 1; times <- distinct("t")
terms <- c(sapply(names(data)[-(1:4)], curve), sprintf("s(x, y, k = %d)", min(sites, 200)),
  sprintf("s(t, k = %d)", min(times, 20)),
  sprintf("ti(x, y, t, d = c(2, 1), k = c(%d, %d))", min(sites, 25), min(times, 5)))
model <- mgcv::bam(reformulate(terms, "Y"), data = train, discrete = TRUE)
new <- transform(data[is.na(data$Y), ], t = pmin(t, max(train$t)))
write.csv(predict(model, new), path, row.names = FALSE)
"""
# Murakami's coefficients on Moran eigenvectors, in space and time, with its fast approximation of the
# eigenvectors.
_SPMORAN = """
path <- commandArgs(trailingOnly = TRUE); data <- read.csv(path); known <- !is.na(data$Y)
places <- as.matrix(data[c("x", "y")]); x <- as.matrix(data[-(1:4)])
basis <- spmoran::meigen_f(places[known, ], coords_z = data$t[known], interact = TRUE)
model <- spmoran::resf_vc(data$Y[known], x[known, ], meig = basis)
new <- spmoran::meigen0(basis, places[!known, ], coords_z0 = data$t[!known])
write.csv(spmoran::predict0(model, meig0 = new, x0 = x[!known, ])$pred$pred, path, row.names = FALSE)
"""


def _table(name: str) -> tuple[pd.DataFrame, float]:
    """x, y, t, Y and the predictors; and the first time that a forecast holds out."""
    if (path := Path(name)).is_file():
        return pd.read_csv(path), json.loads(path.with_name("cuts.json").read_text())[path.name.split(".")[0]]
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


class _InR:
    """A model that R fits by that script, when it is asked to predict."""

    def __init__(self, script: str, train: pd.DataFrame) -> None:
        self._script = script
        self._train = train

    def predict(self, test: pd.DataFrame) -> Any:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "data.csv"
            script = Path(folder) / "fit.R"
            pd.concat([self._train, test]).to_csv(path, index=False)
            script.write_text(self._script)
            subprocess.run(["Rscript", script, path], check=True, capture_output=True)
            return pd.read_csv(path).to_numpy()[:, 0]


class _Process:
    """GPBoost's linear model with a Matérn process in space and time, under Vecchia's approximation."""

    def __init__(self, train: pd.DataFrame) -> None:
        import gpboost

        self._known = train.drop(columns="Y")
        places, design = self._arrays(train)
        self._model = gpboost.GPModel(gp_coords=places, cov_function="matern_space_time", gp_approx="vecchia")
        self._model.fit(train["Y"].to_numpy(), design)

    def _arrays(self, rows: pd.DataFrame) -> tuple[Any, Any]:
        spread = self._known.std()
        spread[XY] = spread[XY].mean()
        standard = (rows[self._known.columns] - self._known.mean()) / spread
        return standard[["t", *XY]].to_numpy(), standard.iloc[:, 3:].assign(one=1.0).to_numpy()

    def predict(self, test: pd.DataFrame) -> Any:
        places, design = self._arrays(test)
        return self._model.predict(gp_coords_pred=places, X_pred=design)["mu"]


def contender(model: str, name: str, purpose: str) -> Callable[[], float]:
    """Fit and predict; the work returns the RMSE."""
    train, test = _split(name, purpose)
    call, timed = ("Y ~ " + " + ".join(train.columns[4:]), train, XY), {"Type": "GDT", "Z": "t"}
    held_out = "CV_forecast" if purpose == "forecast" else "CV_site"
    fits = {
        "OLS": lambda: gw.MGWRSAR(*call, Model="OLS"),
        "LightGBM": lambda: _trees(train),
        "mgcv": lambda: _InR(_MGCV, train),
        "spmoran": lambda: _InR(_SPMORAN, train),
        "GPBoost": lambda: _Process(train),
        "GTWR": lambda: gw.MGWRSAR(*call, control=timed),
        "shrunk GTWR": lambda: gw.MGWRSAR(
            *call, control=timed | {"adaptive": True, "shrink": "auto", "criterion": held_out}
        ),
        "auto_gtwr": lambda: gw.auto_gtwr(*call, "t", purpose=purpose),
    }
    return lambda: float(np.sqrt(np.mean((fits[model]().predict(test.drop(columns="Y")) - test["Y"]) ** 2)))


def run(chosen: list[str]) -> None:
    """Print each model's RMSE, and what `auto_gtwr` costs."""
    models = ("OLS", "LightGBM", "mgcv", "GTWR", "shrunk GTWR", "auto_gtwr")
    header("Held-out RMSE", "table", "held out", *models, "its seconds", "times GTWR's", "its MiB")
    for name in chosen or ("lucas", "homicides"):
        for purpose in ("forecast", "new_sites"):
            found = {
                model: must(measure("scoreboard", "contender", model, name, purpose, repeats=False))
                for model in models
            }
            ours = found["auto_gtwr"]
            cost = (ours.seconds, ours.seconds / found["GTWR"].seconds, round(ours.mebibytes))
            row(Path(name).name, purpose, *(each.outcome for each in found.values()), *cost)


def rivals(chosen: list[str]) -> None:
    """Print the error and the time together, of the automatic fit and of its nearest kin."""
    models = ("auto_gtwr", "mgcv", "GPBoost", "spmoran")
    header("Held-out RMSE (and seconds)", "table", "held out", *models)
    must(measure("scoreboard", "contender", "auto_gtwr", "homicides", "forecast", repeats=False))  # compiles
    for name in chosen or ("lucas", "homicides"):
        for purpose in ("forecast", "new_sites"):
            found = [
                measure("scoreboard", "contender", model, name, purpose, patience=_PATIENCE, repeats=False)
                for model in models
            ]
            cells = [
                each if isinstance(each, str) else f"{each.outcome:.3g} ({each.seconds:.2g})"
                for each in found
            ]
            row(Path(name).name, purpose, *cells)
