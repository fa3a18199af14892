"""Each known difference, shown on the real mgwrsar: its number departs from ours."""

import numpy as np
import pytest
from helpers import COMPAT, FORMULA, GDT, REFERENCE, XY, table
from r_support import needs_mgwrsar, r

from mgwrsar_py import MGWRSAR, kernel_matW, search_bandwidths
from r_compat import compare
from r_compat.differences import DIFFERENCES

POINTS, PANEL, NEW = table("points"), table("panel"), table("new")
LAG = {"W": kernel_matW(4, "rectangle", POINTS[XY], adaptive=True)}
TIME, MIXED, GLM = {"Type": "T", "Z": "time"}, {"Model": "MGWR", "fixed_vars": "X2"}, {"Model": "GWR_glm"}


def fit(kernels, size, control=None, formula=FORMULA, data=POINTS, **more):
    return lambda: MGWRSAR(formula, data, XY, kernels, size, control, **more)


IN_A_FIT = {
    "past-kernel": (fit(["gauss", "gauss_past"], [0.3, 300], GDT), "Betav"),
    "local-se": (fit("gauss", 0.2, {"SE": True}), "sev"),
    "mixed-loo": (fit("gauss", 0.2, {"isgcv": True}, **MIXED), "CV"),
    "local-lambda": (fit("gauss", 0.25, LAG, "Ysar ~ X1", Model="MGWRSAR_1_kc_0"), "Betav"),
    "glm-weights": (fit("gauss", 0.33, {"family": "binomial"}, "B ~ X1", **GLM), "Betav"),
    "glm-family": (fit("gauss", 0.33, {"family": "poisson"}, "N ~ X1", **GLM), "Betav"),
    "aliased-columns": (fit("bisq", 29, {"adaptive": True}, "Y ~ east + X1 + X2"), "Betav"),
    "aicc-pole": (fit("gauss", 0.06, data=POINTS[:12]), "AICc"),
    "isolated-trace": (fit("bisq", 0.142, formula="Y ~ X1 + X2"), "tS"),
    "loo-trace": (fit("gauss", 0.2, {"isgcv": True}), "tS"),
    "cycle-name": (fit("gauss_365", 40, TIME), "Betav"),
    "one-column-weights": (fit("gauss", 0.2, {"isgcv": True}, "Y ~ X1 - 1"), "Betav"),
    "isolated-fit": (fit("bisq", 0.142, **MIXED), "Betav"),
    "tied-neighbours": (fit("gauss", 0.3, {"NN": 33}, data=PANEL), "Betav"),
    "glm-criteria": (fit("gauss", 0.33, {"family": "binomial"} | COMPAT, "B ~ X1", **GLM), "AIC"),
    "boost-trace": (fit("gauss", 0.3, {"mstop": 5}, Model="GWR_glmboost"), "tS"),
    "target-trace": (fit("gauss", 0.2, {"TP": range(0, 120, 3)}), "edf"),
    "target-lambda": (
        fit("gauss", 0.08, LAG | {"TP": range(0, 120, 2)}, "Ysar ~ X1", Model="MGWRSAR_1_0_kv"),
        "Betav",
    ),
    "cycle-neighbours": (fit("rectangle_symmetric_365", 100, TIME | {"NN": 49}), "Betav"),
    "adaptive-cycle": (
        fit(["triangle", "triangle_symmetric_365"], [30, 200], GDT | {"adaptive": True}),
        "Betav",
    ),
    "glm-separation": (fit("bisq", 0.22, {"family": "quasibinomial"} | COMPAT, "B ~ X1", **GLM), "Betav"),
    "sar-se": (fit("gauss", 1, LAG | {"SE": True}, "Ysar ~ X1", Model="SAR"), "se"),
}
IN_A_PREDICTION = {
    "mixed-predict": (fit("gauss", 0.2, **MIXED), "model", "'X2', 'gauss', 0.2, 'MGWR'"),
    "predict-origin": (
        fit(["gauss"] * 2, [0.2, 250], GDT),
        "model",
        "NULL, c('gauss', 'gauss'), c(0.2, 250), 'GWR', "
        "list(Type = 'GDT', Z = d$time, adaptive = c(FALSE, FALSE))",
    ),
    "predict-control": (
        fit("gauss", 15, {"adaptive": True}),
        "TP",
        "NULL, 'gauss', 15, 'GWR', list(adaptive = TRUE)",
    ),
    "lag-predict": (
        fit("gauss", 0.3, LAG, Model="MGWRSAR_1_0_kv"),
        "model",
        "NULL, 'gauss', 0.3, 'MGWRSAR_1_0_kv', list(W = W)",
    ),
    "predict-method": (
        fit("gauss", 0.3, LAG, Model="MGWRSAR_0_0_kv"),
        "TP",
        "NULL, 'gauss', 0.3, 'MGWRSAR_0_0_kv', list(W = W)",
    ),
}


def in_r(body):
    script = f"""function(old, new) {{
        library(mgwrsar); d <- read.csv(old); new <- read.csv(new); xy <- as.matrix(d[1:2])
        nearest <- function(xy) kernel_matW(4, 'rectangle', xy, NN = 4, adaptive = TRUE); W <- nearest(xy)
        as.numeric({{ {body} }})
    }}"""
    return np.array(r(script)(str(REFERENCE / "points.csv"), str(REFERENCE / "new.csv")))


def test_every_difference_has_its_demonstration():
    assert {*IN_A_FIT, *IN_A_PREDICTION, "search-grid"} == set(DIFFERENCES)


@needs_mgwrsar
@pytest.mark.parametrize("name", IN_A_FIT)
def test_fit(name):
    build, field = IN_A_FIT[name]
    report = compare(build(), "mgwrsar")
    report.assert_ok()
    assert name in report.table["cases"][field]
    assert report.table["max_rel"][field] > 1e-7


@needs_mgwrsar
@pytest.mark.parametrize("name", IN_A_PREDICTION)
def test_prediction(name):
    build, method, arguments = IN_A_PREDICTION[name]
    model = build()
    theirs = in_r(
        f"m <- MGWRSAR({FORMULA}, d, xy, {arguments}); at <- as.matrix(new[1:{2 + (model.Type == 'GDT')}])\n"
        f"predict(m, new, at, W = nearest(rbind(xy, at[, 1:2])), method_pred = '{method}')"
    )
    assert np.abs(model.predict(NEW, method_pred=method) - theirs).max() > 1e-3
    report = compare(model, "base", newdata=NEW, method_pred=method)
    report.assert_ok()
    assert name in [case.id for case in report.cases]


@needs_mgwrsar
def test_search_grid():
    theirs = in_r(
        f"search_bandwidths({FORMULA}, d, xy, 'X2', 'gauss', 'MGWR', list(adaptive = FALSE), c(0.05, 0.6),"
        "n_rounds = 3, refine = FALSE, tol = 0.001)$best[c('h_s', 'score')]"
    )
    grid = {"hs_range": (0.05, 0.6), "n_rounds": 3, "refine": False, "tol": 0.001} | MIXED
    right, copied = (
        search_bandwidths(FORMULA, POINTS, XY, "gauss", control, **grid) for control in ({}, COMPAT)
    )
    np.testing.assert_allclose([copied.minimum, copied.objective], theirs, rtol=1e-9)
    assert [case.id for case in compare(right.best_model).cases] == ["search-grid"]
    assert right.best_model.AICc < copied.best_model.AICc
