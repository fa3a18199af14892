"""`control["effects"]`."""

import dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from expected_warnings import CLUSTERED, ON_BOUND, WILD, ZERO_COUNTS, allows
from helpers import GDT, XY, assert_close, outside_table, places, repeated_sites, rmse

from mgwrsar_py import MGWRSAR, TDS_MGWR, MgwrsarError, MgwrsarWarning, multiscale_gwr

FORMULA, SLOPES = "Y ~ X1 + X2", ["X1", "X2"]
DUMMIES = {"site": "C(site)", "time": "C(time)", "both": "C(site) + C(time)"}


def unbalanced(seed=0, strength=1, sites=30):
    data, random = repeated_sites(sites, 6, seed), np.random.default_rng([seed, 1])
    levels = strength * (random.normal(size=sites)[data["site"]] + np.sin(data["time"]))
    data = data.assign(X1=data["X1"] + levels + 5, w=random.uniform(0.5, 3, len(data)))
    data["Y"] += levels + (1 + 2 * data["x"]) * (levels + 5)
    return data.assign(N=random.poisson(np.exp(2 + levels / 2 + data["X2"] / 3))).sample(
        frac=0.8, random_state=seed
    )


@pytest.mark.parametrize("model", ["OLS", "GWR"])
@pytest.mark.parametrize("effects", DUMMIES)
@allows(CLUSTERED)
def test_an_infinite_bandwidth_is_least_squares_with_dummies(effects, model):
    data = unbalanced()
    control = {"effects": effects, "Type": "GD", "Z": "time", "weights": "w"}
    ours = MGWRSAR(FORMULA, data, XY, H=np.inf, control=control, Model=model)
    peer = smf.wls(f"{FORMULA} + {DUMMIES[effects]}", data, weights=data["w"]).fit()
    assert_close(ours.to_frame()[SLOPES].iloc[0], peer.params[SLOPES])
    assert_close(ours.t_values[SLOPES].iloc[0], peer.tvalues[SLOPES])
    assert_close(ours.fit, peer.fittedvalues)
    assert_close([ours.edf, ours.R2, ours.AIC], [peer.df_resid, peer.rsquared, peer.aic])
    assert_close(ours.TS, np.einsum("ij,ji->i", peer.model.wexog, np.linalg.pinv(peer.model.wexog)))
    test = peer.compare_f_test(smf.wls(FORMULA, data, weights=data["w"]).fit())
    assert_close(ours.effects_test().loc[effects, ["statistic", "p_value", "df1"]], test)
    new = data.assign(X1=data["X1"] + 1)[:9]
    band = peer.get_prediction(new, weights=new["w"].to_numpy()).conf_int(obs=True)
    assert_close(ours.predict(new, interval="prediction")[["lwr", "upr"]], band)


def test_the_effects_add_up_to_the_fit_even_where_the_panel_falls_apart():
    data = unbalanced().query("(site < 15) == (time < 2003)")
    model = MGWRSAR(FORMULA, data, control={"effects": "both", "Z": "time", "site": "site"}, Model="OLS")
    levels = (
        model.site_effects[data["site"].astype(str)].to_numpy() + model.time_effects[data["time"]].to_numpy()
    )
    assert_close(levels + data[SLOPES] @ model.Betac, model.fit)
    assert_close(model.edf, len(data) - data["site"].nunique() - 6 + 2 - 2)


def test_site_effects_are_dummies_in_every_window():
    data = unbalanced()
    model = MGWRSAR(FORMULA, data, XY, H=0.3, control={"effects": "site"})
    columns = np.column_stack([pd.get_dummies(data["site"], dtype=float), data[SLOPES]])
    operator = dense.operators(columns, dense.weights(places(data), ["gauss"], [0.3], {}))[0]
    assert_close(model.Betav, (operator @ data["Y"].to_numpy())[:, -2:])
    assert_close(model.sev, dense.errors(columns, operator, data["Y"].to_numpy())[:, -2:])
    assert_close(model.TS, dense.hat(columns, operator).diagonal())
    assert_close(
        model.site_effects.loc[pd.MultiIndex.from_frame(data[XY])]
        + (model.Betav * model.X).sum(axis=1).to_numpy(),
        model.fit,
    )


def test_both_effects_in_space_and_time_match_the_dense_twin():
    data = unbalanced()
    model = MGWRSAR(FORMULA, data, XY, "gauss", [0.3, 2], GDT | {"effects": "both"})
    dummies = pd.get_dummies(data[["site", "time"]].astype(str), dtype=float).to_numpy()
    within = (np.eye(len(data)) - dummies @ np.linalg.pinv(dummies)) @ data[["Y", *SLOPES]].to_numpy()
    columns = np.column_stack([np.ones(len(data)), within[:, 1:]])
    operator = dense.operators(columns, dense.weights(places(data), ["gauss"] * 2, [0.3, 2], GDT))[0]
    assert_close(model.Betav, operator @ within[:, 0])
    assert_close(model.predict(data), model.fit)


@allows(ZERO_COUNTS)
def test_counts_with_effects_are_poisson_with_dummies():
    data = unbalanced()
    data.loc[data["site"] == 3, "N"] = 0
    control = {"effects": "both", "Z": "time", "family": "poisson"}
    model = MGWRSAR("N ~ X1 + X2", data, XY, H=np.inf, control=control, Model="GWR_glm")
    peer = smf.glm(
        "N ~ X1 + X2 + C(site) + C(time)", data[data["site"] != 3], family=sm.families.Poisson()
    ).fit(tol=1e-13)
    assert_close([model.Betav.iloc[0], model.sev.iloc[0]], [peer.params[SLOPES], peer.bse[SLOPES]], 1e-6)
    assert_close(model.deviance, peer.deviance)


@allows(WILD)
def test_the_california_panel_has_gwpr_lights_r2():
    data = pd.read_csv(outside_table("california_pm25_yearly"))
    formula = "pm25 ~ 0 + " + " + ".join(data.columns[3:-2])
    control = {"effects": "site", "site": "GEOID", "distance": "euclidean"}
    model = MGWRSAR(formula, data, ["lon", "lat"], "bisq", 2.010529, control)
    assert abs(model.R2 - 0.896960596779) < 1e-11


@pytest.mark.parametrize("fit", [MGWRSAR, multiscale_gwr, TDS_MGWR])
def test_searched_fits_recover_slopes_that_site_levels_confound(fit):
    data = unbalanced(sites=80)
    model = fit(FORMULA, data, XY, control={"effects": "both", "Z": "time"})
    assert rmse(model.Betav["X1"] - 1 - 2 * data["x"]) < 0.2  # a flat slope has 0.58
    assert (model.effects_test()["p_value"] < 1e-6).all()
    assert model.nonstationarity_test(method="calibrated")["p_value"].le(0.01).tolist() == [True, False]
    lower, upper = model.conf_int(bias_corrected=True)
    assert (1 + 2 * data["x"]).between(lower["X1"], upper["X1"]).mean() > 0.85
    assert "80 sites and 6 periods" in model.summary()


@pytest.mark.slow
@allows(ON_BOUND)
def test_the_test_of_effects_holds_its_level():
    control = {"effects": "site"}
    tests = [
        MGWRSAR(FORMULA, repeated_sites(40, 5, seed), XY, control=control).effects_test()
        for seed in range(40)
    ]
    assert np.mean([test["p_value"]["site"] < 0.05 for test in tests]) <= 0.1


@pytest.mark.parametrize("site", [None, "site"])
def test_a_new_site_or_period_takes_the_mean_effect_and_says_so(site):
    data = unbalanced()
    model = MGWRSAR(FORMULA, data, XY, control={"effects": "both", "Z": "time", "site": site}, Model="OLS")
    new = data[:5].assign(x=0.123, site=99, time=2050)
    with pytest.warns(MgwrsarWarning, match="5 new rows are of (sites|periods) .* mean effect") as caught:
        band = model.predict(new, interval="prediction")
    assert len(caught) == 2
    assert_close(band["fit"], data["Y"].mean() + (new[SLOPES] - data[SLOPES].mean()) @ model.Betac)
    known = model.predict(data[:5], interval="prediction")
    assert ((band["upr"] - band["fit"]) > 1.3 * (known["upr"] - known["fit"])).all()


@pytest.mark.parametrize(
    ("formula", "control", "message"),
    [
        ("Y ~ X1 + x", {}, "30 sites absorb 'x'"),
        ("Y ~ X1 + I(time + x)", {"effects": "both", "Z": "time"}, r"absorb 'I\(time \+ x\)'"),
        ("Y ~ 1", {}, "no other term"),
        (FORMULA, {"effects": "time"}, r"needs control\['Z'\]"),
        (FORMULA, {"site": "X2"}, "need a panel"),
        (FORMULA, {"criterion": "CV"}, "'CV' is not available with"),
        (FORMULA, {"get_s": True}, "'get_s'.* not available with"),
        (FORMULA, {"effects": "sites"}, "Did you mean 'site'"),
    ],
)
def test_what_cannot_be_fitted_is_named(formula, control, message):
    with pytest.raises(MgwrsarError, match=message):
        MGWRSAR(formula, unbalanced(), XY, control={"effects": "site"} | control)
