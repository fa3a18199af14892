"""Each known difference, shown on the real mgwrsar: its number departs from ours."""

import numpy as np
import pytest
from helpers import COMPAT, FORMULA, GDT, REFERENCE, XY, table
from r_support import BACKENDS, INSTALLED, needs_mgwrsar, needs_r, r

from mgwrsar_py import MGWRSAR, Result, kernel_matW, multiscale_gwr, search_bandwidths
from mgwrsar_py.core.problem import Quirks
from r_compat import backends, compare, faults
from r_compat.differences import DIFFERENCES
from r_compat.excuses import is_within_rounding

# Each call is one that some caution is about.
pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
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
    "mixed-refit": (fit("gauss", 0.2, **MIXED), "TP", "'X2', 'gauss', 0.2, 'MGWR'"),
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
GRID = POINTS[:100].assign(x=np.arange(100) % 10 * 0.1, y=np.arange(100) // 10 * 0.1)
# The site's own rows are its nearest, so a lag of a site's trait is that trait again.
OWN_SITE = {"W": kernel_matW(2, "rectangle", PANEL[XY], adaptive=True)}
ON_TIES = {
    "edge-count": (fit("bisq", 30, {"adaptive": True, "SE": True}, data=GRID), {}),
    "lag-instruments": (fit("gauss", 1, OWN_SITE, "Y ~ X1 + x", PANEL, Model="SAR"), {}),
    "predict-ties": (fit("rectangle", 1.05, data=GRID), {"newdata": NEW, "method_pred": "tWtp_model"}),
}


def in_r(body):
    script = f"""function(old, new) {{
        library(mgwrsar); d <- read.csv(old); new <- read.csv(new); xy <- as.matrix(d[1:2])
        nearest <- function(xy) kernel_matW(4, 'rectangle', xy, NN = 4, adaptive = TRUE); W <- nearest(xy)
        as.numeric({{ {body} }})
    }}"""
    return np.array(r(script)(str(REFERENCE / "points.csv"), str(REFERENCE / "new.csv")))


def test_every_difference_has_its_demonstration():
    assert {
        *IN_A_FIT,
        *IN_A_PREDICTION,
        *ON_TIES,
        "search-grid",
        "search-result",
        "jitter",
        "rounding",
    } == set(DIFFERENCES)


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


@needs_r
@pytest.mark.parametrize("name", ["mixed-predict", "predict-origin", "lag-predict"])
def test_the_faults_that_compat_copies_in_predictions_have_a_twin(name):
    model = IN_A_PREDICTION[name][0]()
    copied = Result(faults.refitted(model._record, Quirks.of_mgwrsar("1.3")))
    compare(copied, "base", newdata=NEW, method_pred="model").assert_ok()
    assert not np.allclose(*(one.predict(NEW, method_pred="model") for one in (model, copied)))


@needs_mgwrsar
def test_jitter():
    data = PANEL.assign(x=PANEL["x"] + 2e7, y=PANEL["y"] + 2e7)
    report = compare(MGWRSAR(FORMULA, data, XY, H=0.2), "mgwrsar")
    report.assert_ok()
    assert report.table["cases"]["Betav"] == "jitter"


@pytest.mark.parametrize("backend", BACKENDS)
def test_rounding(backend):
    """Five rows with X2 = 0 lie together, and all others are so far off that they weigh about e⁻⁶⁰."""
    data = POINTS[:40].assign(x=POINTS["x"][:40] * 0.01 + 1.1, y=POINTS["y"][:40] * 0.01)
    data.loc[:4, ["x", "y", "X2"]] = [[0, 0, 0], [0.001, 0, 0], [0.002, 0, 0], [0, 0.001, 0], [0, 0.002, 0]]
    model = MGWRSAR("Y ~ X1 + X2", data, XY, H=0.1)
    assert compare(model, backend).table.loc["Betav", ["status", "cases"]].tolist() == ["passed", "rounding"]
    spoilt = model.Betav + 1e-6 * (data.index == 30)[:, None]
    assert not is_within_rounding(model._record, spoilt, model.Betav, 1e-8)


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
    assert [case.id for case in compare(right.best_model).cases] == ["search-grid", "search-result"]
    assert right.best_model.AICc < copied.best_model.AICc


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", ON_TIES)
def test_a_case_that_rounding_decides_is_named_and_proved_on_base(name, backend):
    build, more = ON_TIES[name]
    report = compare(build(), backend, **more)
    report.assert_ok()
    assert name in [case.id for case in report.cases]


@needs_r
def test_a_search_is_mentioned():
    for model in (MGWRSAR(FORMULA, POINTS, XY), multiscale_gwr(FORMULA, POINTS, XY)):
        assert "search-result: R's search can end at other bandwidths" in str(compare(model))


@needs_mgwrsar
def test_the_probes_find_every_fault_of_version_1_3():
    if INSTALLED["mgwrsar"] != "1.3.1":
        pytest.skip("the faults are those of 1.3.1")
    found = {name: faults.way_of_mgwrsar(DIFFERENCES[name]) for name in faults.WITNESSES}
    assert found == {name: (*DIFFERENCES[name].quirks, None)[0] for name in found}


@pytest.fixture
def later_mgwrsar(monkeypatch):
    """A stand-in that ignores `_past`, has the errors of 1.4, and is otherwise right."""
    run = backends.run

    def fake(backend, problem, job):
        if backend == "mgwrsar":
            quirks = dict.fromkeys(job["quirks"], False) | {"window_errors": True}
            job = job | {"quirks": quirks, "window_errors": True, "kernel": job["kernel"] | {"past": False}}
        return run("base", problem, job)

    monkeypatch.setattr(backends, "run", fake)
    monkeypatch.setattr(backends, "versions", lambda: {"mgwrsar": "9.9"})
    faults._agreeing.cache_clear()
    yield
    faults._agreeing.cache_clear()


@needs_r
@pytest.mark.usefixtures("later_mgwrsar")
def test_the_faults_of_another_version_are_found_and_not_assumed():
    mended = compare(IN_A_FIT["mixed-loo"][0](), "mgwrsar")
    assert (mended.cases, set(mended.table["status"]), set(mended.table["backend"])) == (
        (),
        {"passed"},
        {"mgwrsar"},
    )
    for control in ({}, COMPAT, {"compat": "mgwrsar-1.4"}):
        report = compare(fit(["gauss", "gauss_past"], [0.3, 300], GDT | {"SE": True} | control)(), "mgwrsar")
        report.assert_ok()
        assert (report.table["status"]["sev"] == "passed") == ("1.4" in str(control))
        assert not report.unproved
