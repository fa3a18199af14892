"""What an R script does, line by line: slots, arguments, version 1.4, and objects in both directions."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import dense
import matplotlib
import numpy as np
import pandas as pd
import pytest
from expected_warnings import NO_EFFECT, NO_PART, ON_BOUND, UNCENTRED, allows
from helpers import (
    FORMULA,
    GDT,
    REFERENCE,
    XY,
    assert_close,
    design,
    four_neighbours,
    places,
    repeated_sites,
    scatter,
)
from r_support import BACKENDS, needs_mgwrsar, needs_r, r

import mgwrsar_py as gw
from r_compat import compare, dataset, from_r, to_r

matplotlib.use("agg")
MANUAL = (Path(__file__).parents[2] / "docs" / "r-users.md").read_text(encoding="utf-8")


def in_r(body):
    script = f"""function(old, new) {{
        library(mgwrsar); d <- read.csv(old); new <- read.csv(new)
        xy <- as.matrix(d[1:2]); at <- as.matrix(new[1:2])
        {body}
    }}"""
    return r(script)(str(REFERENCE / "points.csv"), str(REFERENCE / "new.csv"))


@pytest.mark.parametrize(("size", "ratio"), [(0.4, 1e-6), (0.4, 0), (200, np.inf)])
def test_huangs_gtwr_has_his_weights(size, ratio, points):
    model = gw.gtwr_HWB2010(FORMULA, points, XY, "time", size, ratio)
    space, gap = (
        dense.distances(places(points), places(points)),
        dense.gaps(places(points), places(points), None),
    )
    weight = np.exp(-(gap**2 if ratio == np.inf else space**2 + ratio * gap**2) / size**2)
    assert_close(model.Betav, dense.operators(design(points), weight)[0] @ points["Y"].to_numpy())
    assert_close([model.h_st, model.tau], [size, ratio])
    assert_close(gw.bw_gdt2hwb(*gw.bw_hwb2gdt(size, ratio)), [size, ratio])
    assert "h_st" in model.summary()


def test_huangs_options(points, tmp_path):
    dates = pd.Timestamp("2020") + pd.to_timedelta(points["time"], "D")
    weekly = gw.gtwr_HWB2010(FORMULA, points, XY, dates, 0.4, 49e-6, "X2", {"t.units": "weeks"})
    weekly.save(tmp_path / "model")
    assert_close(weekly.Betav, gw.gtwr_HWB2010(FORMULA, points, XY, "time", 0.4, 1e-6, "X2").Betav, 1e-7)
    assert_close(gw.load(tmp_path / "model").tau, 49e-6)
    with pytest.warns(gw.MgwrsarWarning, match="NN cuts the kernel short"):
        assert 0.01 < gw.gtwr_HWB2010(FORMULA, points, XY, "time", 0.4, 1e-6, control={"NN": 30}).w_tail < 1
    with pytest.raises(gw.MgwrsarError, match=r"sets control\['adaptive"):
        gw.gtwr_HWB2010(FORMULA, points, XY, "time", 0.4, 1e-6, control={"adaptive": True})


@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")  # the first rows have little past
def test_a_searched_gtwr_can_be_read_in_huangs_form(points):
    found = gw.as_gtwr(gw.MGWRSAR(FORMULA, points, XY, ["gauss", "gauss_past"], control=GDT))
    again = gw.gtwr_HWB2010(
        FORMULA, points, XY, "time", found.h_st, found.tau, control={"causal": found.causal}
    )
    assert_close(again.fit, found.fit)
    with pytest.raises(gw.MgwrsarError, match="needs Gaussian kernels"):
        gw.as_gtwr(gw.MGWRSAR(FORMULA, points, XY, "bisq", [0.9, 500], GDT))


def test_compat_1_4_has_the_local_errors(points):
    call = (FORMULA, points, XY, "gauss", 0.2)
    model = gw.MGWRSAR(*call, {"compat": "mgwrsar-1.4", "SE": True})
    assert_close(model.sev, gw.MGWRSAR(*call, {"errors": "local"}).sev)
    share = model.significant(method="spatial_BY")["X3"].mean()
    assert f"{share:.5g}" in model.summary(fdr_method="spatial_BY").split("(spatial_BY)")[1]
    assert "mgwrsar-1.4" in model.summary()


@allows(NO_EFFECT, UNCENTRED)
def test_top_down_bandwidths_can_be_pinned(points):
    pins, call = (
        {"H": [20, 40, np.inf, 500], "Ht": [300, 200, np.inf, 100]},
        (FORMULA, points, XY, "gauss", GDT),
    )
    pinned = gw.TDS_MGWR(*call, control_tds=pins | {"polish": 0, "ordering": "cyclic"})
    assert_close(
        pinned.Betav,
        gw.multiscale_gwr(*call, control_mgwr={"HF": [20, 40, np.inf, np.inf], "Ht": pins["Ht"]}).Betav,
    )
    half = gw.TDS_MGWR(*call, fixed_vars="X2", Ht=[300, 200, 100])
    assert half.Ht.tolist() == pins["Ht"]
    assert np.isfinite(half.H).any()
    with pytest.raises(gw.MgwrsarError, match="lacks 'Intercept'"):
        gw.TDS_MGWR(*call, control_tds={"H": {"X1": 20}})


@allows(ON_BOUND)
def test_a_ladder_can_be_given_or_bounded():
    data = repeated_sites(40, 8).eval("Y = Y + sin(40 * x) * X2")

    def chosen(adaptive, **own):
        return gw.TDS_MGWR("Y ~ X1 + X2", data, XY, control={"adaptive": adaptive}, control_tds=own).H

    assert set(chosen(True, V=[30, 100])) <= {30, 100, np.inf}
    assert set(chosen(False, V_dist=[0.05, 0.3])) <= {0.05, 0.3, np.inf}
    assert chosen(True, first_nn=90).replace(np.inf, 0).max() <= 90
    assert chosen(False, panel_floor=0.2).min() < 0.7 * chosen(False, panel_floor=1).min()
    assert chosen(True, minv=200).min() >= 200
    data = scatter(300).eval("Y = Y + 5 * sin(9 * x) * X2")
    with pytest.warns(gw.MgwrsarWarning, match="lower bound"):
        assert chosen(True, minv=100).min() == 100


def test_the_slots_that_scripts_read(points):
    control = {"NN": 80, "get_s": True}
    model = gw.MGWRSAR("Y ~ X1 + g", points, XY, H=0.4, control=control, Model="MGWR", fixed_vars="g")
    assert (model.fixed_vars, model.NN, model.isgcv, model.Method) == (["gb", "gc"], 80, False, "2SLS")
    assert_close((model.XV * model.Betav).sum(axis=1) + model.XC @ model.Betac, model.fit)
    assert_close(sum(model.R_k.values()), model.Shat)
    assert_close(model.R_k["X1"] @ model.Y, model.XV["X1"] * model.Betav["X1"])
    assert model.data.astype(object).equals(points[["Y", "X1", "g"]].astype(object))
    assert (model.SSRtp, model.AICctp) == (pytest.approx(model.SSR), model.AICc)


@needs_mgwrsar
def test_every_slot_of_rs_class_is_there_or_listed_as_out(points):
    slots = list(in_r("names(methods::getSlots('mgwrsar'))"))
    stay_out = MANUAL.split("These slots stay out")[1].split("\n\n")[0]
    assert [name for name in slots if not hasattr(gw.Result, name) and f"`{name}`" not in stay_out] == []
    theirs = in_r(
        "m <- MGWRSAR(Y ~ X1, d, xy, NULL, 'gauss', 0.3, 'GWR', list(get_s = TRUE, get_Rk = TRUE)); m@R_k$X1"
    )
    assert_close(gw.MGWRSAR("Y ~ X1", points, XY, H=0.3).R_k["X1"], np.array(theirs))


@needs_mgwrsar
def test_every_argument_of_rs_functions_is_taken():
    import inspect

    for name in set(in_r("getNamespaceExports('mgwrsar')")) & set(gw.__all__):
        theirs = {
            re.sub("^lambda$", "lambda_", own).replace(".", "_") for own in in_r(f"names(formals({name}))")
        }
        assert theirs <= set(inspect.signature(getattr(gw, name)).parameters) | {"x"}, name


@allows(NO_EFFECT, NO_PART)
def test_rs_other_spellings_run_and_its_internals_say_what_to_write(points, new):
    model = gw.MGWRSAR(
        FORMULA, points, XY, H=0.3, control={"ks": 12, "h_w": 0, "maxknn": 500, "criterion": "AICctp"}
    )
    assert model.plot(type="B_coef", var="X1", crs=2154).collections
    assert (
        sum(len(dots.get_offsets()) for dots in gw.plot_effect(model, nsample=10, nsample_max=50).collections)
        == 44
    )
    lag = gw.MGWRSAR(FORMULA, points, XY, control={"W": four_neighbours(points)}, Model="SAR")
    assert lag.predict(new, type="YTC").equals(lag.predict(new, type="TC"))
    assert gw.multiscale_gwr(FORMULA, points, XY, control_mgwr={"H0": [30, 40, 50, 60]}).converged
    for call, advice in (
        (lambda: gw.kernel_matW(4, "gauss", points[XY], extrapol=True), "Stack all the places"),
        (lambda: gw.find_TP(FORMULA, points, XY, Wtp=np.eye(120)), "Set ks"),
        (lambda: gw.multiscale_gwr(FORMULA, points, XY, control={"isgcv": True}), "cross_validate"),
    ):
        with pytest.raises(gw.MgwrsarError, match=advice):
            call()


@needs_mgwrsar
@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")  # they take metres for a unit square
def test_the_calls_of_rs_help_pages_run_on_its_data():
    data, sales = dataset("mydata"), dataset("mydatasf")
    assert (len(data), len(sales), sales.crs.to_epsg()) == (1000, 1403, 2154)
    formula, control = "Y_mgwrsar_0_kc_kv~X1+X2+X3", {"adaptive": True, "W": four_neighbours(data)}
    compare(
        gw.MGWRSAR(formula, data, XY, ["gauss"], 20, control, Model="MGWRSAR_0_kc_kv", fixed_vars="X2")
    ).assert_ok()
    targets = gw.find_TP("Y_gwr~X1+X2+X3", data, XY, kt=6)
    model = gw.MGWRSAR("Y_gwr~X1+X2+X3", data, XY, ["gauss"], 0.03, {"SE": True, "TP": targets, "ks": 12})
    assert model.Betav.shape == (1000, 4)
    assert gw.plot_effect(gw.MGWRSAR("Y_gwr~X1+X2+X3", data, XY, ["gauss"], 0.13, {"SE": True})).collections


@needs_mgwrsar
@pytest.mark.parametrize("function", ["multiscale_gwr", "TDS_MGWR"])
def test_a_multiscale_model_from_r_predicts_as_in_r(function, new):
    # R's own object from multiscale_gwr cannot predict until it has its formula and named bandwidths.
    fitted, predicted = in_r(
        f"""m <- {function}(Y ~ X1 + X2, d, xy, kernels = 'gauss', control = list(adaptive = TRUE))
        p <- m; p@formula <- Y ~ X1 + X2; p@V <- 120; names(p@H) <- colnames(p@Betav)
        list(m, predict(p, new, at, method_pred = 'model'))"""
    )
    model = from_r(fitted)
    assert_close(model.predict(new, new[XY], method_pred="model"), np.array(r("as.numeric")(predicted)))
    assert_close(model.fit + model.residuals, pd.read_csv(REFERENCE / "points.csv")["Y"])
    assert "Diagnostics" in model.summary()


@needs_mgwrsar
@pytest.mark.parametrize(
    "change",
    [
        "d$z <- scale(d$X2)",
        "d$z <- factor(d$g, c('a', 'b', 'c', 'unused'))",
        "d$z <- factor(d$g, c('unused', 'a', 'b', 'c'))",
        "d$z <- as.POSIXct('2020-01-01', tz = 'Europe/Paris') + 86400 * round(d$time)",
    ],
)
@allows("unused level")
def test_a_model_on_rs_column_types_predicts_its_own_rows(change, points):
    fitted = in_r(f"{change}; MGWRSAR(Y ~ X1 + z, d, xy, NULL, 'gauss', 0.5, 'GWR')")
    model = from_r(fitted)
    dates = pd.Timestamp("2019-12-31 23:00Z") + pd.to_timedelta(points["time"].round(), "D")
    data = points.assign(z=dates if "POSIX" in change else model.data["z"])
    assert_close(model.predict(data, data[XY], method_pred="shepard"), fitted.slots["fit"])


@needs_r
def test_what_an_object_of_r_cannot_keep_warns(points):
    with pytest.warns(gw.MgwrsarWarning, match="can pair a mixed model's"):
        to_r(gw.MGWRSAR(FORMULA, points, XY, H=0.3, Model="MGWR", fixed_vars="X1"))
    with pytest.warns(gw.MgwrsarWarning, match="holds only the last"):
        from_r(to_r(gw.TDS_MGWR(FORMULA, points, XY, Model="atds_gwr")))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    "terms",
    [
        "cut(X1, c(-9, 0, Inf))",
        "cut(X1, c(-Inf, 0, Inf))",
        "ifelse(x > 0.5, X1 > 0, FALSE)",
        "`in` + log(`NA`)",
        "in",
    ],
)
def test_columns_have_rs_names(terms, backend, points):
    data = points.assign(**{"in": points["X1"], "NA": points["x"]})
    report = compare(gw.MGWRSAR(f"Y ~ {terms}", data, XY, H=0.5), backend, newdata=data[:9])
    report.assert_ok()
    assert report.design_by_r == (terms != "in")


SETUP = "import mgwrsar_py as g, r_compat; d = g.simu_multiscale({}).mydata; "


@pytest.mark.slow
@needs_r
def test_accented_levels_need_no_locale():
    script = SETUP.format(60) + (
        "d['g'] = ['\\xe9t\\xe9', 'a'] * 30; "
        "r_compat.compare(g.MGWRSAR('Y ~ g', d, ['x', 'y'], H=0.5), 'base').assert_ok()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"LC_ALL": "C"}, capture_output=True
    )
    assert not done.returncode, done.stderr


@pytest.mark.slow
@needs_r
def test_ctrl_c_stops_a_comparison():
    script = SETUP.format(3000) + (
        "m = g.MGWRSAR('Y ~ X1', d, ['x', 'y'], H=0.5, Model='MGWR', fixed_vars='X1')\n"
        "r_compat.session.versions()\n"
        "try: print(flush=True); r_compat.compare(m, 'base')\n"
        "except KeyboardInterrupt: print('stopped', r_compat.session.versions()['R'])"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.stdout.read().startswith("stopped 4")


@pytest.mark.slow
@needs_r
def test_the_recipe_for_calling_us_from_r_runs():
    if not (r("nzchar(system.file(package = 'reticulate'))")[0] or os.environ.get("REQUIRE_R")):
        pytest.skip("R has no reticulate")
    recipe = re.search(r"^```r\n(.*?)^```", MANUAL, re.DOTALL | re.MULTILINE)[1]
    check = "stopifnot(all.equal(predicted, rowSums(Betav * cbind(1, d$X1))), dim(Betav) == c(300, 2), H > 1)"
    done = subprocess.run(
        ["Rscript", "-"],
        input=f"{recipe}\n{check}",
        text=True,
        capture_output=True,
        env=os.environ | {"RETICULATE_PYTHON": sys.executable},
    )
    assert not done.returncode, done.stderr
