"""How well `auto_gtwr` recovers known coefficients, beside our multiscale GTWRs and mgcv's smooths."""

import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from measure import FORMULA, GDT, XY, header, row

import mgwrsar_py as gw

TRUTH, SEEDS, SIZE = ["Beta1", "Beta2", "Beta3", "Beta4"], (11, 12, 13), 1000
# A tensor-product smooth of place and time for each coefficient, by REML.
_MGCV = """
path <- commandArgs(trailingOnly = TRUE); data <- read.csv(path)
smooth <- function(by) sprintf("te(x, y, time, d = c(2, 1), k = c(30, 4)%s)", by)
formula <- reformulate(smooth(c("", paste0(", by = X", 1:3))), "Y")
model <- mgcv::bam(formula, data = data, method = "fREML")
at <- function(k) predict(model, replace(data, paste0("X", 1:3), as.list(1 * (1:3 == k))))
write.csv(cbind(at(0), sapply(1:3, at) - c(at(0))), path, row.names = FALSE)
"""


def _gentle(seed: int) -> pd.DataFrame:
    """A plane, a wave, a constant and a saddle, with unit noise."""
    random = np.random.default_rng(seed)
    (x, y, time), predictors = random.random((3, SIZE)), random.normal(size=(SIZE, 3))
    truth = np.column_stack([1 + 2 * x + time, 1 + np.sin(4 * y), np.full(SIZE, -2), 2 * x * y])
    response = truth[:, 0] + (truth[:, 1:] * predictors).sum(axis=1) + random.normal(size=SIZE)
    return pd.DataFrame(
        np.column_stack([x, y, time, response, predictors, truth]),
        columns=[*XY, "time", "Y", "X1", "X2", "X3", *TRUTH],
    )


def _by_mgcv(data: pd.DataFrame) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "data.csv", Path(folder) / "fit.R"
        data.to_csv(path, index=False)
        script.write_text(_MGCV)
        try:
            subprocess.run(["Rscript", script, path], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            return data[TRUTH] * np.nan
        return pd.read_csv(path)


DESIGNS: dict[str, Callable[[int], pd.DataFrame]] = {
    "spatiotemp_old": lambda seed: (
        gw.simu_multiscale(SIZE, seed, config_beta="spatiotemp_old", config_snr=0.9).mydata
    ),
    "spatiotemp": lambda seed: (
        gw.simu_multiscale(SIZE, seed, config_beta="spatiotemp", config_snr=0.7).mydata
    ),
    "gentle": _gentle,
}
MODELS: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    "auto_gtwr": lambda data: gw.auto_gtwr(FORMULA, data, XY, "time").Betav,
    "multiscale": lambda data: gw.multiscale_gwr(FORMULA, data, XY, control=GDT).Betav,
    "local linear": lambda data: gw.multiscale_gwr(FORMULA, data, XY, control=GDT | {"degree": 1}).Betav,
    "atds_mgwr": lambda data: gw.TDS_MGWR(FORMULA, data, XY, control=GDT, Model="atds_mgwr").Betav,
    "mgcv": _by_mgcv,
}


def run(chosen: list[str]) -> None:
    """Print the mean coefficient RMSE over three seeds."""
    warnings.simplefilter("ignore", gw.MgwrsarWarning)
    header("Coefficient recovery", "surfaces", *MODELS)
    for name in chosen or DESIGNS:
        tables = [DESIGNS[name](seed) for seed in SEEDS]
        errors = (
            [fit(data).to_numpy() - data[TRUTH].to_numpy() for data in tables] for fit in MODELS.values()
        )
        row(name, *(float(np.sqrt(np.square(each).mean(axis=1)).mean()) for each in errors))
