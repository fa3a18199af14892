import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from expected_warnings import ALIASED, INTERPOLATES, ISOLATED, WILD, allows
from helpers import FORMULA, GDT, REFERENCE, XY, assert_close, fit_case, recorded, table
from r_support import BACKENDS, needs_mgwrsar, needs_r, r

import r_compat
from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning, Result, kernel_matW, multiscale_gwr
from r_compat import compare, fit_in_r, from_r, suite, to_r


@needs_r
def test_the_suite_exits_non_zero_on_a_failure(monkeypatch, capsys):
    first = next(suite.cases(table("points")))
    monkeypatch.setattr(suite, "cases", lambda data: [first])
    assert suite.main(["--backend", "base"]) == 0
    assert suite.main(["--backend", "base", "--rtol", "0"]) == 1
    assert "FAILED" in capsys.readouterr().out


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("case", recorded("cases"), ids=lambda case: case["id"])
@allows(ALIASED, INTERPOLATES, ISOLATED, WILD)
def test_every_recorded_case_compares(case, backend):
    asked = case.get("predict")
    more = {"newdata": table("new"), "method_pred": asked["method_pred"]} if asked else {}
    report = compare(fit_case(case, {}), backend, **more)
    report.assert_ok()
    assert report.design_by_r
    if case.get("difference", "not-in-r") != "not-in-r":
        assert case["difference"] in [met.id for met in report.cases]


def perturbed(record):
    coefficients = record.estimate.coefficients.copy()
    coefficients[17, 2] += 1e-6
    return replace(record, estimate=replace(record.estimate, coefficients=coefficients))


def swapped(record):
    coefficients = record.estimate.coefficients[:, [0, 2, 1, 3]]
    return replace(record, estimate=replace(record.estimate, coefficients=coefficients))


def renamed(record):
    return replace(record, context=replace(record.context, names=("Intercept", "X2", "X1", "X3")))


def widened(record):
    wider = replace(record.plan.bandwidth, space=record.plan.bandwidth.space * 1.001)
    return replace(record, plan=replace(record.plan, bandwidths=(wider,)))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("time_kernel", ["gauss", "gauss_past"])
@pytest.mark.parametrize("spoil", [perturbed, swapped, renamed, widened])
def test_a_spoilt_model_fails(spoil, time_kernel, backend, points):
    model = MGWRSAR(FORMULA, points, XY, ["gauss", time_kernel], [0.3, 300], GDT)
    assert compare(model, backend).ok
    report = compare(Result(spoil(model._record)), backend)
    assert not report.ok
    with pytest.raises(AssertionError, match=r"Betav.*FAILED"):
        report.assert_ok()


@needs_mgwrsar
def test_fields_that_r_gets_wrong_are_never_passed(points):
    covered = compare(MGWRSAR(FORMULA, points, XY, "gauss", 0.2, {"SE": True}), "mgwrsar")
    assert covered.table["status"][["sev", "sev (compat)", "Betav"]].tolist() == [
        "known difference",
        "passed",
        "passed",
    ]
    uncovered = compare(MGWRSAR(FORMULA, points, XY, "gauss", 0.2, {"isgcv": True}))
    assert (uncovered.backend, uncovered.table["status"]["tS"]) == ("mgwrsar", "not comparable")
    assert "loo-trace" in str(uncovered)


@pytest.mark.parametrize("backend", BACKENDS)
def test_fit_in_r_returns_a_working_result(backend, points, new):
    call = (
        "Y ~ X1 * g + log(X2 + 5)",
        points.set_index(points.index + 100),
        XY,
        "bisq",
        70,
        {"adaptive": True},
    )
    theirs, ours = fit_in_r(*call, backend=backend), MGWRSAR(*call)
    pd.testing.assert_frame_equal(theirs.Betav, ours.Betav, rtol=1e-8)
    assert_close([theirs.AICc, theirs.tS], [ours.AICc, ours.tS])
    assert_close(theirs.predict(new, method_pred="model"), ours.predict(new, method_pred="model"))
    assert "Model: GWR" in theirs.summary()


@needs_mgwrsar
def test_fit_in_r_warns_of_mgwrsars_faults(points):
    with pytest.warns(MgwrsarWarning, match="past-kernel"):
        theirs = fit_in_r(FORMULA, points, XY, ["gauss", "gauss_past"], [0.3, 300], GDT)
    assert_close(theirs.Betav, MGWRSAR(FORMULA, points, XY, ["gauss", "gauss"], [0.3, 300], GDT).Betav)


def models(points):
    lag = {"W": kernel_matW(4, "rectangle", points[XY], adaptive=True)}
    yield MGWRSAR("Y ~ X1 + g", points, XY, "bisq", 60, {"adaptive": True, "SE": True})
    yield MGWRSAR(
        FORMULA,
        points,
        XY,
        ["gauss", "gauss_symmetric_365"],
        [0.3, 60],
        GDT | {"alpha": 0.5},
        fixed_vars="X2",
        Model="MGWR",
    )
    yield MGWRSAR(FORMULA, points, XY, "gauss", 100, {"Type": "T", "Z": "time"})
    yield MGWRSAR(FORMULA, points, XY, Model="OLS")
    yield MGWRSAR("Ysar ~ X1", points, XY, "gauss", 0.3, lag, Model="MGWRSAR_0_0_kv")
    yield MGWRSAR("B ~ X1", points, XY, "gauss", 0.4, {"family": "binomial"}, Model="GWR_glm")
    yield multiscale_gwr(FORMULA, points, XY)


@needs_r
@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
@pytest.mark.parametrize("time_kernel", ["bisq", "bisq_past"])
@pytest.mark.parametrize("method", ["backfitting", "noniterative"])
def test_a_multiscale_forecast_beyond_the_reach_of_a_term_is_that_of_r(time_kernel, method, points, new):
    sizes = {"HF": 60, "Ht": {"Intercept": 150, "X1": 400, "X2": np.inf}, "standardize": True}
    model = multiscale_gwr(
        "Y ~ X1 + X2", points, XY, ["bisq", time_kernel], GDT, control_mgwr=sizes | {"method": method}
    )
    later = new.assign(time=points["time"].max() + np.linspace(0, 600, len(new)))
    table = compare(model, "base", 1e-6, later).table
    assert table.loc["predicted", "status"] == "passed"


@needs_r
@allows("predict\\(\\) can pair")
def test_models_go_to_r_and_back(points, new, tmp_path):
    for model in models(points):
        r("saveRDS")(to_r(model), str(tmp_path / "model.rds"))
        for back in (from_r(to_r(model)), from_r(tmp_path / "model.rds")):
            assert (back.Model, back.kernels) == (model.Model, model.kernels)
            assert_close(back.to_frame()[model.X.columns], model.to_frame()[model.X.columns], 0)
            coords = new[[*XY, "time"]]
            for method in ("model", "TP"):
                assert_close(
                    back.predict(new, coords, method_pred=method),
                    model.predict(new, coords, method_pred=method),
                )
            assert f"AICc: {model.AICc:.2f}" in back.summary()


@needs_r
def test_to_r_refuses_what_r_would_misread(points):
    with pytest.raises(MgwrsarError, match="local linear"):
        to_r(MGWRSAR(FORMULA, points, XY, "gauss", 0.4, {"degree": 1}))


R_FITS = [
    "MGWRSAR(Y ~ X1 + X2, d, xy, NULL, 'bisq', 40, 'GWR', list(adaptive = TRUE, SE = TRUE))",
    "MGWRSAR(Y ~ X1 + X2, d, xy, 'X2', 'gauss', 0.2, 'MGWR', list(NN = 60))",
    "MGWRSAR(Ysar ~ X1, d, xy, NULL, 'gauss', 0.3, 'MGWRSAR_0_0_kv', list(W = W))",
    "MGWRSAR(Ysar ~ X1, d, xy, NULL, 'gauss', 0.3, 'SAR', list(W = W))",
    "MGWRSAR(Y ~ X1 + X2, d, xy, NULL, 'gauss', 0.3, 'OLS')",
    "TDS_MGWR(Y ~ X1 + X2, d, xy, control = list(adaptive = TRUE))",
]


@needs_mgwrsar
@pytest.mark.parametrize("call", R_FITS)
def test_a_model_fitted_in_r_predicts_as_in_r(call, new):
    script = f"""function(old, new) {{
        library(mgwrsar); d <- read.csv(old); new <- read.csv(new); xy <- as.matrix(d[1:2])
        nearest <- function(xy) kernel_matW(4, 'rectangle', xy, NN = 4, adaptive = TRUE)
        W <- nearest(xy); model <- {call}; at <- as.matrix(new[1:2])
        list(model, predict(model, new, at, W = nearest(rbind(xy, at)), method_pred = 'shepard'))
    }}"""
    fitted, predicted = r(script)(str(REFERENCE / "points.csv"), str(REFERENCE / "new.csv"))
    model = from_r(fitted)
    assert_close(model.predict(new, new[XY], method_pred="shepard"), np.array(r("as.numeric")(predicted)))
    assert_close(model.fit, fitted.slots["fit"])
    assert "Diagnostics" in model.summary()


@needs_mgwrsar
def test_r_predicts_from_our_model(points, new):
    model = MGWRSAR(FORMULA, points, XY, "gauss", 15, {"adaptive": True})
    script = "function(m, path) { d <- read.csv(path); summary(m); predict(m, d, as.matrix(d[1:2])) }"
    assert_close(r(script)(to_r(model), str(REFERENCE / "new.csv")), model.predict(new))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", ['x"); system("touch pwned', "a\\", "<script>", "面积"])
def test_names_reach_r_as_values(name, backend, points, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = points.rename(columns={"X1": name}).replace({"g": {"b": "'); q(); ('"}})
    report = compare(MGWRSAR(f"Y ~ `{name}` + g", data, XY, "gauss", 0.4), backend, newdata=data[:3])
    report.assert_ok()
    assert "<script>" not in report.to_html()
    assert not list(tmp_path.iterdir())


@needs_r
def test_an_r_error_carries_rs_message(tmp_path):
    (tmp_path / "text.rds").write_text("not an rds file")
    with pytest.raises(r_compat.RError, match="unknown input format"):
        from_r(tmp_path / "text.rds")
    with pytest.raises(r_compat.RError, match="not a model"):
        from_r(r("1:3"))


@pytest.mark.slow
@needs_r
def test_it_works_from_other_threads_even_first(points):
    model = MGWRSAR(FORMULA, points, XY, "gauss", 0.3)
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(lambda _: compare(model, "base").ok and from_r(to_r(model)).H == 0.3, range(3)))
    script = (
        "import concurrent.futures as f, mgwrsar_py as g, r_compat\n"
        "m = g.MGWRSAR('Y ~ X1', g.simu_multiscale(50).mydata, ['x', 'y'], H=0.4)\n"
        "print(f.ThreadPoolExecutor().submit(r_compat.compare, m, 'base').result().ok)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "True\n"


@pytest.mark.slow
def test_without_r_it_says_what_to_install():
    script = "import sys; sys.modules['rpy2'] = None; from r_compat.suite import main; sys.exit(main([]))"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 2
    assert "mgwrsar_py[r]" in done.stderr
