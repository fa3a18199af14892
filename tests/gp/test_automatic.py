import doctest
import sys

import numpy as np
import pandas as pd
import pytest
from expected_warnings import CONSTANT_RESPONSE, UNSUPPORTED, allows
from helpers import FORMULA, GDT, XY, assert_close, four_neighbours, repeated_sites, rmse, scatter
from r_support import needs_r

from mgwrsar_py import (
    MGWRSAR,
    MgwrsarError,
    auto_gtwr,
    datasets,
    mgwrsar_bootstrap_test_all,
    multiscale_gwr,
    simu_multiscale,
)
from mgwrsar_py.sklearn import GWRRegressor
from r_compat import compare

PURPOSES = ["explain", "new_sites", "forecast"]


@pytest.mark.slow
def test_the_example_in_its_help_holds():
    assert doctest.testmod(sys.modules[auto_gtwr.__module__]) == (0, 3)


@pytest.mark.parametrize("purpose", PURPOSES)
def test_units_origins_levels_row_order_and_threads_do_not_matter(purpose):
    data = repeated_sites(50, 5).assign(g=np.arange(250) % 3).eval("Y = Y + 3 * y * (g == 1)")
    moved = data.eval("x = 1e3 * x + 4e5\ny = 1e3 * y\ntime = 365 * time")
    moved = moved.eval("X1 = 7 * X1 + 1990\nY = 100 * Y - 50\ng = (g + 1) % 3")
    call = ("Y ~ X1 * X2 + factor(g)", XY, "time")
    expected = auto_gtwr(call[0], data, *call[1:], purpose=purpose, control={"ncore": 1})
    found = auto_gtwr(
        call[0], moved.sample(frac=1, random_state=0), *call[1:], purpose=purpose, control={"ncore": 3}
    )
    assert_close((found.fit.sort_index() + 50) / 100, expected.fit, 1e-6)
    assert_close(found.validation[:2] / 100, expected.validation[:2], 1e-6)


@pytest.mark.parametrize("purpose", PURPOSES)
def test_where_nothing_varies_it_says_so_and_is_ols(purpose):
    data = repeated_sites(60, 5, seed=1).eval("Y = Y - 2 * x * X1")
    model, ols = (
        auto_gtwr(FORMULA, data, XY, "time", purpose=purpose),
        MGWRSAR(FORMULA, data, control={"SE": True}, Model="OLS"),
    )
    assert "Nothing varies" in model.summary()
    assert model.global_terms == list(model.Betav)
    assert_close(model.Betav.iloc[7], ols.Betac)
    assert_close(model.sev.iloc[7], ols.se)
    assert_close(model.AICc, ols.AICc)


def test_the_summary_says_what_it_chose_and_how_well_it_did():
    data = repeated_sites(60, 6)
    data["Y"] += np.random.default_rng(1).normal(size=60)[data["site"]]
    model = auto_gtwr(FORMULA, data, XY, "time")
    for text in (
        "a panel of 60 sites and 6 periods",
        "from each site to the next",
        "The effect of X1 changes from place to place",
        "The effect of X3 is the same everywhere",
    ):
        assert text in model.summary()
    assert all(f"{name} {error:.4g}" in model.summary() for name, error in model.validation[:2].items())
    assert_close(
        model.validation["OLS"], MGWRSAR(FORMULA, data, XY, Model="OLS").cross_validate().loc["all", "RMSE"]
    )
    assert list(model.validation.index) == ["auto_gtwr", "OLS", "GTWR"]
    assert_close((model.Betav * model.X).sum(axis=1), model.fit)


def test_it_is_an_ordinary_result():
    data = scatter(200)
    model = auto_gtwr(FORMULA, data, XY, "time", control={"get_s": True})
    assert_close(model.Shat @ data["Y"], model.fit)
    assert_close(model.Shat.diagonal(), model.TS)
    for method in ("model", "tWtp_model", "shepard"):
        assert rmse(model.predict(data, method_pred=method) - model.fit) < 0.3 * data["Y"].std()
    assert model.cross_validate("time", 2).loc["all", "RMSE"] < 1
    assert model.local_diagnostics()["local_R2"].between(0.5, 1).all()
    assert model.moran(four_neighbours(data)).loc["residuals", "I"] < 0.05
    assert (mgwrsar_bootstrap_test_all(model, B=19)["Pratio"] == 0.05).all()
    assert (
        GWRRegressor("X1 + X2 + X3", time="time", Model="auto_gtwr")
        .fit(data, data["Y"])
        .score(data, data["Y"])
        > 0.9
    )


def test_it_recovers_coefficients_better_than_multiscale_gtwr():
    data = simu_multiscale(500, config_beta="spatiotemp_old", config_snr=0.9).mydata
    truth = data.filter(like="Beta").to_numpy()
    ours, rival = auto_gtwr(FORMULA, data, XY, "time"), multiscale_gwr(FORMULA, data, XY, control=GDT)
    assert rmse(ours.Betav - truth) < rmse(rival.Betav - truth)


@needs_r
def test_great_circles_and_no_intercept_match_r():
    data = scatter(120).eval("x = 179 + 2 * x\ny = 50 + 2 * y")
    model = auto_gtwr("Y ~ 0 + X1 + X2", data, XY, control={"distance": "greatcircle"})
    compare(model, "base", newdata=data[:9]).assert_ok()


@pytest.mark.slow
@allows(UNSUPPORTED, CONSTANT_RESPONSE)
@pytest.mark.parametrize("purpose", PURPOSES)
@pytest.mark.parametrize(
    "change",
    [
        "Y = 2 + X1",
        "Y = 5",
        "Y = x * X1 + y",
        "X2 = time",
        "X2 = 1.0 * (site == 3)",
        "x = 0",
        "x = x + 1e4 * (site == 0)",
    ],
)
def test_degenerate_tables_fit_no_worse_than_ols(change, purpose):
    data = repeated_sites(20, 4).eval(change)
    model = auto_gtwr(FORMULA, data, XY, "time", purpose=purpose)
    assert model.RMSE <= 1.02 * MGWRSAR(FORMULA, data, Model="OLS").RMSE + 1e-9
    assert_close(model.predict(data), model.fit, 1e-6)


def test_one_site_varies_in_time():
    data = repeated_sites(1, 150).eval("Y = Y + X2 * sin(time / 20)")
    assert "The effect of X2 changes in time" in auto_gtwr(FORMULA, data, XY, "time").summary()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"purpose": "forcast"}, "Did you mean 'forecast'"),
        ({"purpose": "forecast"}, "needs Z"),
        ({"control": {"Z": "time"}}, "argument Z"),
        ({"control": {"adaptive": True}}, "'adaptive'.* not available"),
        ({"Z": "time", "purpose": "forecast", "control": {"horizon": 1e6}}, "shorter than their span"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, message):
    with pytest.raises(MgwrsarError, match=message):
        auto_gtwr(FORMULA, scatter(50), XY, **arguments)


@pytest.mark.slow
def test_it_forecasts_southern_homicides_better_than_ols():
    counties = datasets.us_homicides()
    assert counties.groupby("year")["FIPS"].nunique().to_dict() == dict.fromkeys(range(1960, 2000, 10), 3085)
    assert pd.api.types.is_string_dtype(counties["FIPS"])
    south = counties[counties["SOUTH"] == 1]
    past, future, formula = (
        south[south["year"] < 1990],
        south[south["year"] == 1990],
        "HR ~ RD + PS + UE + DV + MA",
    )
    models = auto_gtwr(formula, past, XY, "year", purpose="forecast"), MGWRSAR(formula, past, Model="OLS")
    ours, ols = (rmse(model.predict(future) - future["HR"]) for model in models)
    assert ours < ols
