"""Multiscale error against the true coefficients, beside R's mgwrsar where it is installed."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import FORMULA, GDT, XY, header, row

import mgwrsar_py as gw

TRUTH, SEEDS = ["Beta1", "Beta2", "Beta3", "Beta4"], (1, 2, 3)
_SCRIPT = """
arguments <- commandArgs(trailingOnly = TRUE); suppressMessages(library(mgwrsar))
data <- read.csv(arguments[2]); coords <- as.matrix(data[c("x", "y")]); control <- list(adaptive = TRUE)
model <- if (arguments[1] == "multiscale_gwr") {
  multiscale_gwr(Y ~ X1 + X2 + X3, data, coords, control = control)
} else {
  TDS_MGWR(Y ~ X1 + X2 + X3, data, coords, Model = arguments[1], control = control)
}
write.csv(model@Betav, arguments[2], row.names = FALSE)
"""


def _error(coefficients: pd.DataFrame, data: pd.DataFrame) -> float:
    return float(np.sqrt(((coefficients.to_numpy() - data[TRUTH].to_numpy()) ** 2).mean(axis=0)).mean())


def _in_r(model: str, data: pd.DataFrame) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "data.csv", Path(folder) / "fit.R"
        data.to_csv(path, index=False)
        script.write_text(_SCRIPT)
        try:
            subprocess.run(["Rscript", script, model, path], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            return np.nan
        return _error(pd.read_csv(path), data)


def run(chosen: list[str]) -> None:
    """Print the mean coefficient RMSE at n = 1,000, over three seeds."""
    header("Multiscale accuracy", "model", "our RMSE", "against", "its RMSE", "ratio")
    tables = [gw.simu_multiscale(1000, seed).mydata for seed in SEEDS]
    for model in chosen or ("multiscale_gwr", "tds_mgwr", "atds_mgwr"):
        fits = (
            gw.multiscale_gwr(FORMULA, data, XY)
            if model == "multiscale_gwr"
            else gw.TDS_MGWR(FORMULA, data, XY, Model=model)
            for data in tables
        )
        ours = float(np.mean([_error(fit.Betav, data) for fit, data in zip(fits, tables, strict=True)]))
        theirs = float(np.mean([_in_r(model, data) for data in tables]))
        row(model, ours, "R", theirs, ours / theirs)
    tables = [
        gw.simu_multiscale(1000, seed, config_beta="spatiotemp_old", config_snr=0.9).mydata for seed in SEEDS
    ]
    single = float(
        np.mean([_error(gw.MGWRSAR(FORMULA, data, XY, control=GDT).Betav, data) for data in tables])
    )
    for name, function in (("multiscale_gwr", gw.multiscale_gwr), ("tds_mgtwr", gw.TDS_MGWR)):
        ours = float(
            np.mean([_error(function(FORMULA, data, XY, control=GDT).Betav, data) for data in tables])
        )
        row(f"{name}, with time", ours, "our GTWR", single, ours / single)
