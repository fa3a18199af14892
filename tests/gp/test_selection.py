"""The tests by which `auto_gtwr` chooses, and the promises that rest on them."""

import math

import hard_cases
import numpy as np
import pandas as pd
import pytest
import random_studies
from helpers import XY, assert_close, repeated_sites, rmse, scatter
from r_support import needs_r
from scenarios import SCENARIOS

from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning, auto_gtwr, compare_models, load
from mgwrsar_py.gp.layers import Layer
from mgwrsar_py.gp.model.blocks import Block
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.likelihood import PARAMETERS, Likelihood
from mgwrsar_py.gp.selection import judging
from mgwrsar_py.gp.selection.score_test import _log_tail
from r_compat import compare

LAYERS = [
    Layer((0,), 0.3, math.inf, False, 0.8),
    Layer((0,), 0.2, math.inf, False, 0.3, rough=True),
    Layer((0,), 0.0, math.inf, False, 0.2),
    Layer((0,), 0.5, 3.0, True, 0.2),
    Layer((1,), 0.4, math.inf, False, 0.3),
]


def hard_fit(name, seed, **control):
    data, _, keywords = hard_cases.SCENARIOS[name](seed)
    return auto_gtwr(data=data, **keywords | {"control": control}), data


def likelihoods(table):
    """Vecchia's likelihood, and the exact one from a single block."""
    data = LayerRows(
        MGWRSAR("Y ~ X1 + X2", table, XY, H=[9, 99], control={"Type": "GDT", "Z": "time"})._record.problem
    )
    return Likelihood(data), Likelihood(data, [Block(data.order, 0)])


@pytest.mark.parametrize("table", [scatter(600), repeated_sites(200, 3), repeated_sites(40, 15)])
def test_the_vecchia_likelihood_is_within_a_bound_of_the_exact_one(table):
    """Differences between sets of layers make the choices, so the bound is on those too."""
    wider = [
        Layer(one.columns, 1.5 * one.space, one.time, one.smooth, 2 * one.variance, one.rough)
        for one in LAYERS
    ]
    rough, exact = (
        np.array([one.at(layers).value for layers in (LAYERS, wider)]) for one in likelihoods(table)
    )
    assert np.abs(rough - exact).max() < 0.04 * len(table)
    assert abs(np.diff(rough - exact)[0]) < 0.01 * len(table)


@pytest.mark.parametrize("spared", [0, 4])
def test_the_gradient_for_few_sites_is_the_slope_of_the_likelihood(spared):
    likelihood = likelihoods(repeated_sites(30, 12))[0]

    def value(number, name, step):
        layers = list(LAYERS)
        fields = vars(layers[number])
        layers[number] = Layer(**fields | {name: fields[name] * math.exp(step)})
        return likelihood.at(layers, spared).value

    slopes = [(value(k, name, 1e-5) - value(k, name, -1e-5)) / 2e-5 for k in range(5) for name in PARAMETERS]
    assert_close(likelihood.at(LAYERS, spared).slope.gradient, np.array(slopes), 1e-5)


def test_the_tail_of_the_score_is_that_of_flipped_signs():
    random = np.random.default_rng(0)
    pulls = random.normal(size=(150, 12)) * np.geomspace(1, 0.2, 12) * random.gamma(3, size=(150, 1))
    signs = random.choice([-1, 1], (40_000, 150))
    statistics = ((signs @ pulls) ** 2).sum(axis=1)
    for share in (0.2, 0.05, 0.01):
        chosen = signs[np.argsort(-statistics)[int(share * len(signs))]]
        assert math.exp(_log_tail(chosen[:, None] * pulls)) == pytest.approx(share, rel=0.2)


@pytest.mark.parametrize("name", ["funnel", "panel_unit_slopes"])
def test_unequal_noise_and_the_slopes_of_single_sites_are_not_geography(name):
    assert all("X1" in hard_fit(name, seed)[0].global_terms for seed in range(3))


def test_a_term_that_cannot_be_tested_has_no_p_value():
    data = scatter(560).assign(g=[f"g{k % 140}" for k in range(560)])
    model = auto_gtwr("Y ~ X1 + g", data, XY)
    with pytest.warns(MgwrsarWarning, match="was not tested.*too many columns"):
        p_values = model.nonstationarity_test()["p_value"]
    assert list(p_values.dropna().index) == ["Intercept", "X1"]


@pytest.mark.filterwarnings("ignore:.*predicts worse than the global")  # the unadjusted fit does
def test_site_means_give_the_slope_within_sites(tmp_path):
    data = repeated_sites(60, 8)
    random = np.random.default_rng(0)
    level = random.normal(size=60)[data["site"]]
    data["X1"] = data["X1"] + level
    data["Y"] = data["X1"] + 2 * level + random.normal(size=len(data))
    model, naive = (
        auto_gtwr("Y ~ X1 + X2", data, XY, "time", control={"confounding": key}) for key in ("auto", False)
    )
    within = MGWRSAR("Y ~ X1 + X2 + factor(site)", data, Model="OLS").Betac["X1"]
    assert (model.confounded_terms, naive.confounded_terms) == (["X1"], [])
    assert abs(model.Betav["X1"].iloc[0] - within) < 0.02 < abs(naive.Betav["X1"].iloc[0] - within)
    assert "each site's mean of X1" in model.summary()
    assert_close((model.Betav * model.X).sum(axis=1), model.fit)
    model.save(tmp_path / "model.mgwr")
    assert_close(load(tmp_path / "model.mgwr").predict(data[::7]), model.fit[::7])
    adjusted, unadjusted = (fit.cross_validate("site").loc["all", "RMSE"] for fit in (model, naive))
    assert adjusted < unadjusted  # a new site's own predictors stand in for its means

    # A change to a predictor does not make it another site, so the effect is the slope within sites.
    new_sites = data[:9].assign(x=data["x"][:9] + 0.01)
    change = model.what_if(new_sites.eval("X1 = X1 + 1"), new_sites)["estimate"]
    assert_close(change, model.slopes("X1", new_sites)["estimate"], 1e-5)
    assert np.abs(change - within).max() < 0.02


@needs_r
@pytest.mark.parametrize("name", ["confounded", "panel_hausman"])
def test_trends_match_the_twin_in_r(name):
    model, data = hard_fit(name, 0, confounding=True)
    assert {"X1", "X0"} <= set(model.confounded_terms)
    compare(model, "base", newdata=data[:9].assign(x=data["x"][:9] + 0.01 * (np.arange(9) % 2))).assert_ok()


@pytest.mark.slow
@pytest.mark.parametrize("purpose", ["explain", "new_sites"])
def test_a_brief_layer_in_time_does_not_take_the_noise(purpose):
    """Until the slopes vary, their variation passes for noise, and such a layer grows on it."""
    random = np.random.default_rng(0)
    x, y, time = random.random((3, 20_000))
    predictors = random.normal(size=(len(x), 2))
    level = np.sin(9 * x) * np.cos(7 * y) + time
    slopes = np.column_stack([1 + np.sin(6 * y + 2 * time), 2 * x * y])
    response = level + (slopes * predictors).sum(axis=1) + random.normal(size=len(x))
    data = {"x": x, "y": y, "time": time, "X1": predictors[:, 0], "X2": predictors[:, 1], "Y": response}
    model = auto_gtwr("Y ~ X1 + X2", data, XY, "time", purpose=purpose)
    assert np.sqrt(np.mean((model.Betav["Intercept"] - level) ** 2)) < 0.1


def test_confounding_needs_a_level_that_may_vary():
    with pytest.raises(MgwrsarError, match="needs an intercept"):
        auto_gtwr("Y ~ 0 + X1", scatter(60), XY, control={"confounding": True})


def test_an_idle_predictor_or_a_misplaced_row_leaves_the_story():
    data = (
        scatter(400).eval("x = 5e5 + 2000 * x\ny = 5e6 + 2000 * y").assign(idle=np.cos(np.arange(400.0) ** 2))
    )
    model = auto_gtwr("Y ~ X1 + X2", data, XY)
    misplaced = data.assign(x=data["x"].mask(data.index == 0, 0), y=data["y"].mask(data.index == 0, 0))
    for other in (auto_gtwr("Y ~ X1 + X2 + idle", data, XY), auto_gtwr("Y ~ X1 + X2", misplaced, XY)):
        assert [term for term in other.global_terms if term != "idle"] == model.global_terms
        assert rmse(((other.Betav - model.Betav) / model.sev)[["X1", "X2"]][1:]) < 0.3


@pytest.mark.parametrize("dated", [False, True])
def test_a_cycle_of_two_steps_is_a_season(dated):
    data = repeated_sites(15, 24).eval("step = time - 2000")
    data["Y"] = 4.0 * (data["step"] % 2) + np.random.default_rng(0).normal(0, 0.5, len(data))
    if dated:
        data["time"] = [pd.Timestamp(2010 + int(k) // 2, 4 + 6 * (int(k) % 2), 15) for k in data["step"]]
    past, future = data.query("step < 20"), data.query("step >= 20")
    model = auto_gtwr("Y ~ 1", past, XY, "time", purpose="forecast")
    assert model.seasons == pytest.approx([365.25 if dated else 2])
    assert rmse(model.predict(future) - 4.0 * (future["step"] % 2)) < 0.3


def test_a_season_of_counts_is_found_on_the_scale_of_the_link():
    data = repeated_sites(10, 78)
    random = np.random.default_rng(0)
    epidemics = random.normal(size=7)[((data["time"] - 2000) // 13).astype(int)]
    data["Y"] = random.poisson(np.exp(3 * np.cos(2 * np.pi * (data["time"] - 2006) / 13) + epidemics))
    model = auto_gtwr("Y ~ 1", data, XY, "time", control={"family": "negbin"})
    assert model.seasons == pytest.approx([13], rel=0.02)


def test_a_sudden_period_of_zeros_warns():
    data = repeated_sites(30, 6)
    data["Y"] = np.random.default_rng(0).poisson(9, len(data)) * (data["time"] != 2003)
    with pytest.warns(MgwrsarWarning, match="Every count is 0 at the time 2003"):
        auto_gtwr("Y ~ X1", data, XY, "time", control={"family": "poisson"})


def test_the_rival_is_searched_only_when_it_is_asked_for(monkeypatch):
    searches = []
    search = judging.search
    monkeypatch.setattr(
        judging, "search", lambda *given, **named: searches.append(1) or search(*given, **named)
    )
    model = auto_gtwr("Y ~ X1", scatter(120), XY)
    model.summary()
    assert not searches
    plain = MGWRSAR("Y ~ X1", scatter(120), XY)
    assert_close(model.validation["GWR"], plain.cross_validate().loc["all", "RMSE"])
    assert math.isnan(compare_models([plain, model], by=False)["AICc"].iloc[1])


def test_a_report_gives_one_validated_error():
    model = auto_gtwr("Y ~ X1", repeated_sites(30, 12), XY, "time", purpose="forecast")
    error = model.validation["auto_gtwr"]
    page = model.report().to_html(maps=True)
    assert f"miss by {error:.3g} (RMSE)" in page
    assert f"auto_gtwr {error:.4g}" in page


@pytest.mark.slow
def test_false_findings_are_rare_and_intervals_allow_for_the_choice():
    """Each bound is its promise, plus two standard errors of this many studies."""
    rates = random_studies.results(range(2000, 2080)).iloc[:, 4:].astype(float).mean()
    assert rates["false variation"] <= 0.08
    assert rates["no effect marked"] <= 0.10
    assert rates["variation found"] >= 0.5
    assert rates["varying slope covered"] >= 0.83
    assert rates["width"] <= 0.45


@pytest.mark.slow
def test_the_interval_of_a_level_allows_for_variation_that_was_missed():
    """Yes-or-no data often hide the level's variation. The fitted layers alone cover two rows in three."""
    covered = []
    for seed in range(100, 130):
        data, truth, keywords = SCENARIOS["binomial"](seed)
        lower, upper = auto_gtwr(keywords["formula"], data, XY, control=keywords["control"]).conf_int()
        covered.append(truth["Intercept"].between(lower["Intercept"], upper["Intercept"]).mean())
    assert np.mean(covered) >= 0.85
