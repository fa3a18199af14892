"""Trials, overdispersion, deviance, and the GLMs that are fitted by local scoring."""

import dense
import numpy as np
import pytest
import statsmodels.api as sm
from expected_warnings import ON_BOUND, OVERDISPERSED, allows
from helpers import GDT, XY, assert_close, design, places, rmse, scatter

from mgwrsar_py import (
    MGWRSAR,
    TDS_MGWR,
    MgwrsarError,
    MgwrsarWarning,
    auto_gtwr,
    compare_models,
    multiscale_gwr,
)

TERMS, COLUMNS = "X1 + X2 + offset(log(E))", ["X1", "X2"]
GLOBAL_FITS = {
    "GWR_glm": lambda *call, control: MGWRSAR(*call, H=np.inf, control=control, Model="GWR_glm"),
    "wide": lambda *call, control: MGWRSAR(*call, H=1e7, control=control, Model="GWR_glm"),
    "mixed": lambda *call, control: MGWRSAR(*call, H=np.inf, control=control, Model="MGWR", fixed_vars="X2"),
    "multiscale": lambda *call, control: multiscale_gwr(*call, control=control, control_mgwr={"HF": np.inf}),
}


def counts(size, seed=0, wavy=0.0):
    """N is Poisson, M negative binomial with θ = 2, and S the successes in T trials."""
    data, random = scatter(size, seed), np.random.default_rng([seed, 1])
    data["slope"] = 0.3 + wavy * np.sin(9 * data["x"]) * np.cos(7 * data["y"])
    data["E"], data["T"], data["w"] = (
        random.uniform(1, 4, size),
        random.integers(20, 200, size),
        random.integers(1, 4, size),
    )
    link = 0.7 + data["slope"] * data["X1"] - 0.2 * data["X2"]
    mean = data["E"] * np.exp(link)
    return data.assign(
        N=random.poisson(mean),
        M=random.negative_binomial(2, 2 / (2 + mean)),
        S=random.binomial(data["T"], 1 / (1 + np.exp(-link))),
    )


@pytest.mark.parametrize("fit", GLOBAL_FITS)
@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "negbin", "binomial", "quasibinomial"])
def test_an_infinite_bandwidth_is_statsmodels_glm(family, fit):
    data = counts(200)
    if "binomial" in family:
        model = GLOBAL_FITS[fit]("cbind(S, T - S) ~ X1 + X2", data, XY, control={"family": family})
        peer = sm.GLM(
            np.column_stack([data["S"], data["T"] - data["S"]]), design(data, COLUMNS), sm.families.Binomial()
        )
    else:
        name, weights = ("N", None) if family == "poisson" else ("M", data["w"])
        model = GLOBAL_FITS[fit](
            f"{name} ~ {TERMS}", data, XY, control={"family": family, "weights": weights}
        )
        kind = (
            sm.families.NegativeBinomial(alpha=1 / model.theta)
            if family == "negbin"
            else sm.families.Poisson()
        )
        peer = sm.GLM(data[name], design(data, COLUMNS), kind, offset=np.log(data["E"]), var_weights=weights)
    peer = peer.fit(tol=1e-13)
    dispersion = peer.pearson_chi2 / peer.df_resid
    assert_close(model.to_frame().iloc[0, :3], peer.params, 1e-7)
    assert_close(
        model.t_values.iloc[0, :2],
        np.array(peer.tvalues)[:2] / np.sqrt(dispersion if "quasi" in family else 1),
        1e-6,
    )
    assert_close([model.deviance, model.dispersion], [peer.deviance, dispersion])
    assert_close(model.deviance_explained, 1 - peer.deviance / peer.null_deviance, 1e-6)
    if "quasi" not in family:
        assert_close(model.loglik, peer.llf)


@pytest.mark.parametrize("fit", GLOBAL_FITS)
def test_theta_is_that_of_maximum_likelihood(fit):
    data = counts(300)
    model = GLOBAL_FITS[fit](f"M ~ {TERMS}", data, XY, control={"family": "negbin"})
    peer = sm.NegativeBinomial(data["M"], design(data, COLUMNS), offset=np.log(data["E"])).fit(
        method="bfgs", gtol=1e-9, maxiter=500, disp=0
    )
    assert_close(model.theta, 1 / peer.params["alpha"], 1e-5)
    assert_close(model.AIC, peer.aic)


def test_a_local_negative_binomial_is_a_weighted_glm_in_each_window():
    data = counts(80)
    model = MGWRSAR(
        f"M ~ {TERMS}", data, XY, H=0.4, control={"family": "negbin", "weights": "w"}, Model="GWR_glm"
    )
    call = (
        data["M"],
        design(data, COLUMNS),
        sm.families.NegativeBinomial(alpha=1 / model.theta),
        np.log(data["E"]),
    )
    kernel = dense.weights(places(data), ["gauss"], [0.4], {})
    expected = [sm.GLM(*call, var_weights=80 * row * data["w"]).fit(tol=1e-14).params for row in kernel]
    assert_close(model.Betav, expected, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mixed", "multiscale"])
def test_local_scoring_matches_its_dense_twin(kind):
    data, control = counts(100, wavy=0.2), GDT | {"family": "poisson", "adaptive": False}
    if kind == "mixed":
        model = MGWRSAR(
            f"N ~ {TERMS}", data, XY, H=[0.3, 400], control=control, Model="MGWR", fixed_vars="X2"
        )
    else:
        model = multiscale_gwr(
            f"N ~ {TERMS}", data, XY, "gauss", control, fixed_vars="X2", control_mgwr={"HF": 0.3, "Ht": 400}
        )
    kernel, offset = dense.weights(places(data), ["gauss"] * 2, [0.3, 400], GDT), np.log(data["E"].to_numpy())
    link = np.log(data["N"].to_numpy() + 0.5)
    for _ in range(40):
        roots = np.exp(link / 2)
        scaled = roots[:, None] * design(data, COLUMNS)
        operator = (
            dense.mixed(scaled, [2], kernel)[0]
            if kind == "mixed"
            else dense.backfit(scaled, [kernel, kernel, None])
        )
        coefficients = operator @ (roots * (link - offset - 1 + data["N"].to_numpy() / roots**2))
        link = (design(data, COLUMNS) * coefficients).sum(axis=1) + offset
    assert_close(model.to_frame().iloc[:, :3], coefficients)
    assert_close(model.sev.iloc[:, :2], np.sqrt((operator**2).sum(axis=2))[:, :2], 1e-7)
    assert_close(model.predict(data), model.fit)


@pytest.mark.slow
def test_scales_of_their_own_recover_the_coefficients_of_counts_better():
    data = counts(800, wavy=0.5)
    truth, call = (
        np.column_stack([np.full(800, 0.7), data["slope"], np.full(800, -0.2)]),
        (f"N ~ {TERMS}", data, XY),
    )
    single = rmse(MGWRSAR(*call, control={"family": "poisson"}, Model="GWR_glm").Betav - truth)
    for fit in (multiscale_gwr, TDS_MGWR, auto_gtwr):
        model = fit(*call, control={"family": "poisson"})
        assert rmse(model.Betav - truth) < 0.8 * single
        assert model.converged
    assert model.validation["auto_gtwr"] < model.validation["GLM"]


@pytest.mark.slow
@allows(ON_BOUND)
def test_overdispersion_warns_and_its_families_find_nothing_false():
    call = ("M ~ X1 + X2 + X3 + offset(log(E))", counts(300), XY)
    with pytest.warns(MgwrsarWarning, match="overdispersed.*'quasipoisson' or 'negbin'"):
        assert MGWRSAR(*call, control={"family": "poisson"}, Model="GWR_glm").tS > 30
    for family in ("quasipoisson", "negbin"):
        model = MGWRSAR(*call, control={"family": family}, Model="GWR_glm")
        assert model.tS < 15
        assert not model.significant(method="simultaneous")["X3"].any()
        assert "Dispersion" in model.summary()


@allows(OVERDISPERSED)
def test_trials_come_as_cbind_or_weights_and_a_search_on_proportions_finds_the_surface():
    data = counts(300, wavy=0.5).eval("P = S / T")

    def fit(response, **control):
        return MGWRSAR(f"{response} ~ X1 + X2", data, XY, control=control, Model="GWR_glm")

    paired, weighted = fit("cbind(S, T - S)", family="binomial"), fit("P", family="binomial", weights="T")
    assert_close(paired.Betav, weighted.Betav)
    assert_close(paired.AICc, weighted.AICc)
    assert rmse(fit("P", family="quasibinomial").Betav["X1"] - data["slope"]) < 0.6 * data["slope"].std()


def test_an_exposure_is_not_credited_to_the_model():
    data = scatter(200).assign(E=np.exp(np.random.default_rng(0).normal(3, 1.3, 200)))
    data["N"] = np.random.default_rng(1).poisson(data["E"])
    model = MGWRSAR(
        "N ~ X1 + offset(log(E))", data, XY, H=1e6, control={"family": "poisson"}, Model="GWR_glm"
    )
    assert model.deviance_explained < 0.03
    assert_close(
        model.local_diagnostics()[["local_R2", "local_deviance_explained"]],
        np.full((200, 2), model.deviance_explained),
        1e-6,
    )
    assert "R2" not in model.summary()
    assert np.isnan(compare_models([model])["R2"].iloc[0])
    with pytest.warns(MgwrsarWarning, match="deviance_explained"):
        assert model.R2 > 0.9


def test_the_automatic_fit_of_yes_and_no_does_not_overfit():
    data, new = scatter(600), scatter(2000, 1)
    chances = [1 / (1 + np.exp(-3 * (table["x"] - 0.5) * table["X1"] - table["X2"])) for table in (data, new)]
    data["B"] = np.random.default_rng(5).random(600) < chances[0]
    call, control = ("B ~ X1 + X2", data, XY), {"family": "binomial"}
    ours = auto_gtwr(*call, purpose="new_sites", control=control).predict(new)
    assert rmse(ours - chances[1]) < 0.7 * rmse(
        GLOBAL_FITS["GWR_glm"](*call, control=control).predict(new) - chances[1]
    )


@pytest.mark.parametrize(
    ("formula", "control", "message"),
    [
        ("cbind(S, T) ~ X1", {"family": "poisson"}, "need a binomial family"),
        ("cbind(S, S - T) ~ X1", {"family": "binomial"}, "cannot be negative"),
        ("N ~ cbind(X1, X2)", {"family": "poisson"}, "only as the response"),
        ("N ~ X1", {"family": "poisson", "robust": True}, "'robust'.* not available with family 'poisson'"),
    ],
)
def test_what_cannot_be_fitted_is_named(formula, control, message):
    with pytest.raises(MgwrsarError, match=message):
        multiscale_gwr(formula, counts(50), XY, control=control)
