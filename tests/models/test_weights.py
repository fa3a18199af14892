"""`control["weights"]` and `control["robust"]`."""

import dense
import numpy as np
import pytest
import statsmodels.api as sm
from entry_points import FITS
from expected_warnings import EARLIER_STAGES, MISSING, ON_BOUND, allows
from helpers import FORMULA, GDT, XY, assert_close, design, places, rmse, scatter
from hypothesis import given, settings
from hypothesis import strategies as st

from mgwrsar_py import MGWRSAR, MgwrsarError, multiscale_gwr
from mgwrsar_py.sklearn import GWRRegressor

TAKERS = sorted(set(FITS) - {"boosted"})


def weighted(size, seed=0):
    return scatter(size, seed).assign(w=np.random.default_rng([seed, 1]).uniform(0.2, 9, size))


@pytest.mark.parametrize("model", ["OLS", "GWR", "MGWR"])
def test_an_infinite_bandwidth_is_statsmodels_wls(model):
    data, new = weighted(100), weighted(10, 1)
    fixed = "X2" if model == "MGWR" else None
    ours = MGWRSAR(FORMULA, data, XY, H=np.inf, control={"weights": "w"}, Model=model, fixed_vars=fixed)
    peer = sm.WLS(data["Y"], design(data), data["w"]).fit()
    assert_close(ours.to_frame().iloc[5, :4], peer.params)
    assert_close(ours.t_values.iloc[5].drop(fixed or []), peer.tvalues[ours.t_values.columns != fixed])
    assert_close(
        [ours.SSR, ours.R2, ours.loglik, ours.edf], [peer.ssr, peer.rsquared, peer.llf, peer.df_resid]
    )
    band = peer.get_prediction(design(new), weights=new["w"].to_numpy()).conf_int(obs=True)
    assert_close(ours.predict(new, interval="prediction")[["lwr", "upr"]], band)


def test_a_finite_bandwidth_matches_the_dense_twin():
    data = weighted(120)
    model = MGWRSAR(FORMULA, data, XY, "bisq", [0.7, 600], GDT | {"weights": "w", "get_s": True})
    weight = data["w"].to_numpy()
    operator = dense.operators(
        design(data), dense.weights(places(data), ["bisq"] * 2, [0.7, 600], GDT) * weight
    )[0]
    assert_close(model.Betav, operator @ data["Y"].to_numpy())
    assert_close(model.Shat, dense.hat(design(data), operator))
    assert_close(model.sev, np.sqrt(operator**2 @ (1 / weight) * model.SSR / model.edf))


@settings(max_examples=20)
@given(st.lists(st.integers(0, 3), min_size=60, max_size=60).filter(lambda w: np.count_nonzero(w) > 30))
@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
def test_whole_weights_repeat_rows_and_zero_drops_them(counts):
    data = scatter(60).assign(w=counts)
    call = (XY, "gauss", 0.4)
    model, repeated = MGWRSAR(FORMULA, data, *call, {"weights": "w"}), data.loc[data.index.repeat(counts)]
    assert_close(model.Betav.loc[repeated.index], MGWRSAR(FORMULA, repeated, *call).Betav)
    dropped = MGWRSAR(FORMULA, data[data["w"] > 0], *call, {"weights": "w"})
    assert_close(model.sev[data["w"] > 0], dropped.sev)
    assert_close([model.AICc, model.R2_adj], [dropped.AICc, dropped.R2_adj])
    assert_close(model.fit, dropped.predict(data))


@allows(EARLIER_STAGES, ON_BOUND)
@pytest.mark.parametrize("name", TAKERS)
def test_in_every_model_the_scale_of_the_weights_does_not_matter(name, panel):
    weights = np.random.default_rng(0).uniform(0.2, 5, len(panel))
    plain, even, one, other = (
        FITS[name](FORMULA, panel, weights=w) for w in (None, 0 * weights + 7, weights, 1e6 * weights)
    )
    assert_close(even.fit, plain.fit, 1e-6)
    assert_close(other.t_values, one.t_values, 1e-6)
    assert_close(other.AICc, one.AICc, 1e-6)
    assert rmse(one.fit - plain.fit) > 1e-3


@pytest.mark.parametrize(
    ("bad", "message"), [(-1, "negative in the rows labelled 3"), (np.inf, "infinite in the rows labelled 3")]
)
@pytest.mark.parametrize("name", TAKERS)
def test_a_bad_weight_is_an_error(name, bad, message, panel):
    with pytest.raises(MgwrsarError, match=message):
        FITS[name](FORMULA, panel.assign(w=np.where(panel.index == 3, bad, 1)), weights="w")


@allows(MISSING)
def test_weights_are_matched_by_label_and_a_missing_one_drops_its_row():
    data = weighted(80)
    shuffled = data["w"].mask(data.index == 7)[::-1]
    found, expected = (
        MGWRSAR(FORMULA, *call)
        for call in (
            (data, XY, "gauss", 0.4, {"weights": shuffled}),
            (data.drop(7), XY, "gauss", 0.4, {"weights": "w"}),
        )
    )
    assert_close(found.Betav, expected.Betav)


def test_sample_weight_is_the_same():
    data = weighted(80)
    estimator = GWRRegressor("X1 + X2 + X3", H=0.3).fit(data, data["Y"], sample_weight=data["w"])
    assert_close(estimator.predict(data), MGWRSAR(FORMULA, data, XY, H=0.3, control={"weights": "w"}).fit)


def with_outliers(data):
    random = np.random.default_rng(2)
    wrong = random.random(len(data)) < 0.04
    return data.assign(Y=data["Y"] + wrong * random.choice([-15, 25], len(data))), wrong


def test_a_global_robust_fit_is_statsmodels_rlm():
    data = with_outliers(scatter(200))[0]
    model = MGWRSAR(FORMULA, data, XY, H=np.inf, control={"robust": True})
    peer = sm.RLM(data["Y"], design(data), sm.robust.norms.TukeyBiweight()).fit(
        tol=1e-13, maxiter=500, conv="coefs"
    )
    assert_close(model.Betav.iloc[0], peer.params, 1e-7)
    assert_close(model.robust_weights, peer.weights, 1e-7)
    # statsmodels leaves the weights out of XᵀX; R's rlm can keep them in, as we do.
    np.testing.assert_allclose(model.sev.iloc[0], peer.bse, rtol=0.05)


def test_a_local_robust_fit_is_the_weighted_fit_under_its_own_weights():
    data, wrong = with_outliers(scatter(200))
    model = MGWRSAR(FORMULA, data, XY, H=0.2, control={"robust": True})
    kernel = dense.weights(places(data), ["gauss"], [0.2], {}) * model.robust_weights.to_numpy()
    assert_close(model.Betav, dense.operators(design(data), kernel)[0] @ data["Y"].to_numpy())
    assert ((model.robust_weights < 0.01) == wrong).all()
    assert_close(model.predict(data), model.fit)
    assert f"{wrong.sum()} rows count under a tenth" in model.summary()


@pytest.mark.slow
@pytest.mark.parametrize("fit", [MGWRSAR, multiscale_gwr])
@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")  # of the fit that is not robust
def test_outliers_steer_neither_the_search_nor_the_coefficients(fit):
    data = scatter(500).eval("Y = Y - time / 730")
    truth = np.column_stack(
        [1 + 2 * data["x"], 1 + np.sin(4 * data["y"]), np.full(500, -2), 2 * data["x"] * data["y"]]
    )
    spoilt = with_outliers(data)[0]
    clean, plain, robust = (
        rmse(fit(FORMULA, table, XY, control={"robust": asked}).Betav - truth)
        for table, asked in ((data, False), (spoilt, False), (spoilt, True))
    )
    assert robust < 1.25 * clean < 0.5 * plain
