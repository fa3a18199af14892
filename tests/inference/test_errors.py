"""`control["errors"]`, standard errors on demand, and the inference that panels need."""

import dense
import numpy as np
import pandas as pd
import pytest
from entry_points import MODELS
from expected_warnings import EARLIER_STAGES, INTERPOLATES, ON_BOUND, UNCENTRED, allows
from helpers import FORMULA, GDT, XY, assert_close, design, in_stages, places, repeated_sites, rmse, scatter

from mgwrsar_py import MGWRSAR, STWR, MgwrsarError, MgwrsarWarning, auto_gtwr, load, multiscale_gwr

MIXED = {"Model": "MGWR", "fixed_vars": "X2"}


def with_site_effects(sites=40, periods=8):
    data = repeated_sites(sites, periods)
    return data.assign(Y=data["Y"] + np.random.default_rng(1).normal(size=sites)[data["site"]])


@pytest.mark.parametrize("mixed", [False, True])
def test_local_errors_are_those_of_mgwrsar_1_4(mixed):
    data = scatter(90)
    model = MGWRSAR(FORMULA, data, XY, "bisq", 0.6, {"errors": "local"}, **(MIXED if mixed else {}))
    columns = design(data, ["X1", "X3"] if mixed else ["X1", "X2", "X3"])
    response = data["Y"].to_numpy() - (data["X2"].to_numpy() * model.Betac["X2"] if mixed else 0)
    expected = []
    for weight in dense.weights(places(data), ["bisq"], [0.6], {}):
        operator = dense.local_operator(columns, weight)
        misfit = weight @ (response - columns @ operator @ response) ** 2
        expected.append(
            misfit / (weight.sum() - np.trace(operator * weight @ columns)) * (operator**2).sum(axis=1)
        )
    assert_close(model.sev, np.sqrt(expected))


def test_robust_errors_match_their_dense_definition():
    data = scatter(150)
    model = MGWRSAR(FORMULA, data, XY, "gauss", 0.2, {"errors": "robust"})
    operator = dense.operators(design(data), dense.weights(places(data), ["gauss"], [0.2], {}))[0]
    left = np.eye(150) - dense.hat(design(data), operator)
    squares = model.residuals.to_numpy() ** 2 / left.diagonal() * np.trace(left) / (left**2).sum()
    assert_close(model.sev, np.sqrt(operator**2 @ squares))


def test_for_ols_they_are_hc2_and_the_cluster_jackknife():
    import statsmodels.api as sm

    data = with_site_effects(20, 5)
    peer = sm.OLS(data["Y"], design(data)).fit()
    cluster = MGWRSAR(FORMULA, data, XY, control={"errors": "cluster"}, Model="OLS")
    robust = MGWRSAR(FORMULA, data, control={"errors": "robust"}, Model="OLS")
    assert_close(robust.se, peer.HC2_se)
    without = [
        sm.OLS(data["Y"][keep], design(data[keep])).fit().params
        for keep in (data["site"] != k for k in range(20))
    ]
    assert_close(
        cluster.se, np.sqrt(19 / 20 * ((np.array(without) - peer.params.to_numpy()) ** 2).sum(axis=0))
    )


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["local", "robust"])
@pytest.mark.parametrize("fit", ["GWR", "shrunk", "multiscale", "automatic"])
def test_they_follow_noise_that_differs_by_place(fit, errors):
    data, control = scatter(500, noise=0), {"errors": errors}
    data["Y"] += np.where(data["x"] < 0.5, 0.3, 2) * np.random.default_rng(1).normal(size=500)

    def errors_under(control):
        if fit == "automatic":
            return auto_gtwr(FORMULA, data, XY, control=control | {"noise": "equal"}).sev["X1"]
        if fit == "multiscale":
            return multiscale_gwr(FORMULA, data, XY, control=control, control_mgwr={"HF": 80}).sev["X1"]
        return MGWRSAR(FORMULA, data, XY, H=0.1, control=control | {"shrink": 2 * (fit == "shrunk")}).sev[
            "X1"
        ]

    growth = errors_under(control) / errors_under({})
    assert growth[data["x"] < 0.2].mean() < 0.95 < 1.05 < growth[data["x"] > 0.8].mean()


def test_probes_estimate_the_robust_errors(monkeypatch):
    call = (FORMULA, scatter(700), XY, "gauss", 0.15, {"errors": "robust"})
    exact = MGWRSAR(*call).sev
    monkeypatch.setattr("mgwrsar_py.core.probes.EXACT_UP_TO", 100)
    assert 0 < rmse(MGWRSAR(*call).sev / exact - 1) < 0.05


@allows(EARLIER_STAGES, ON_BOUND, UNCENTRED)
@pytest.mark.parametrize("name", sorted(set(MODELS) - {"boosted"}))
def test_t_values_need_no_refit_even_once_loaded(name, tmp_path):
    model = MODELS[name]()
    model.save(tmp_path / "model")
    assert_close(load(tmp_path / "model").t_values, model.t_values)
    assert np.isfinite(model.t_values.to_numpy()).mean() > 0.9


def test_errors_on_demand_are_those_that_were_asked_for(points):
    late, early = (
        MGWRSAR(FORMULA, points, XY, H=0.3, control={"SE": asked}, **MIXED) for asked in (False, True)
    )
    assert_close(late.t_values, early.t_values, 0)
    with pytest.raises(MgwrsarError, match="gives none"):
        MGWRSAR(FORMULA, points, XY, H=0.3, Model="GWR_glmboost").significant()


@pytest.mark.parametrize("size", [0.03, 0.3])
@allows(INTERPOLATES)
def test_residuals_that_cluster_by_site_warn_until_the_errors_allow_for_it(size):
    call = (FORMULA, with_site_effects(), XY, "gauss", size)
    with pytest.warns(MgwrsarWarning, match="cluster by site.*'cluster'"):
        MGWRSAR(*call, {"SE": True})
    MGWRSAR(*call, {"errors": "cluster"}).significant()
    MGWRSAR(FORMULA, repeated_sites(40, 8), XY, "gauss", 0.2, {"SE": True})


def test_morans_i_on_a_panel_is_between_sites():
    data = with_site_effects(150, 10).eval("Y = Y - 2 * x * X1")
    model = MGWRSAR(FORMULA, data, XY, control={"Z": "time"}, Model="OLS")
    means = data.assign(Y=model.residuals).groupby("site").mean()
    assert_close(
        model.moran().loc["residuals"], MGWRSAR("Y ~ 1", means, XY, Model="OLS").moran().loc["response"]
    )
    assert abs(model.moran()["I"]["residuals"]) < 0.1
    first = MGWRSAR(FORMULA, data[data["time"] == 2000], XY, Model="OLS")
    by_period = model.moran(by="period")
    assert by_period.index.levshape == (10, 2)
    assert_close(by_period.loc[(2000, "response")], first.moran().loc["response"])


@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")  # such bandwidths meet most cautions
def test_a_coefficient_that_ignores_the_response_has_no_standard_error():
    sizes = {"HF": 0.01, "Ht": 0.01}
    model = multiscale_gwr(
        FORMULA, repeated_sites(10, 5), XY, "gauss", GDT | {"adaptive": False}, control_mgwr=sizes
    )
    with pytest.warns(MgwrsarWarning, match="not identified"):
        errors = model.sev["X2"]
    assert errors.isna().sum() > 25
    assert not (errors < 1e-6).any()
    assert not model.significant()["X2"][errors.isna()].any()


def test_stwr_warns_of_a_trace_under_its_coefficients_and_names_its_stage():
    data = in_stages(scatter(240))
    with pytest.warns(MgwrsarWarning, match="under the number of coefficients"):
        model = STWR(FORMULA, data, XY, "bisq", 50, {"Z": "time", "stages": 4, "alpha": 0.99, "theta": 0})
    assert "Fitted stage: 3, with" in model.summary()


@allows(INTERPOLATES)
def test_a_bandwidths_interval_is_mgwrs(points):
    model = MGWRSAR(FORMULA, points, XY, "bisq", control={"adaptive": True})
    sizes = np.arange(15, 119)
    scores = np.array([MGWRSAR(FORMULA, points, XY, "bisq", h, {"adaptive": True}).AICc for h in sizes])
    weights = pd.Series(np.exp((scores.min() - scores) / 2), sizes).sort_values(ascending=False)
    kept = weights.index[weights.cumsum().shift(fill_value=0) < 0.95 * weights.sum()]
    np.testing.assert_allclose(model.bandwidth_interval().loc["H"], [kept.min(), kept.max()], atol=1)


@allows(ON_BOUND)
@pytest.mark.parametrize("fit", [MGWRSAR, multiscale_gwr, auto_gtwr])
def test_bandwidth_intervals_hold_the_estimate_and_grow_with_the_level(fit):
    model = fit(FORMULA, scatter(200), XY, **({"Z": "time"} if fit is auto_gtwr else {"control": GDT}))
    narrow, wide = model.bandwidth_interval(0.5), model.bandwidth_interval(0.99)
    chosen = np.append(model.H, model.Ht)
    assert (wide["lower"] <= narrow["lower"]).all()
    assert (
        (narrow["lower"] <= chosen) & (chosen <= narrow["upper"]) & (narrow["upper"] <= wide["upper"])
    ).all()
