"""Fits that mirror R where its method misleads: they warn, and the remedy that they name works."""

import numpy as np
import pandas as pd
import pytest
from expected_warnings import (
    ALIASED,
    BY_PERIOD,
    CLUSTERED,
    INTERPOLATES,
    ISOLATED,
    ON_BOUND,
    UNCENTRED,
    WILD,
    allows,
)
from helpers import GDT, XY, assert_close, outside_table, repeated_sites, rmse

from mgwrsar_py import MGWRSAR, TDS_MGWR, MgwrsarWarning, auto_gtwr, datasets, multiscale_gwr

FORMULA, LUCAS = "Y ~ X1 + X2", "log(price) ~ log(TLA) + log(lotsize) + age"
MULTISCALE = {
    "backfitting": lambda *call, **own: multiscale_gwr(*call, control_mgwr=own),
    "tds_mgwr": lambda *call, **own: TDS_MGWR(*call, control_tds=own),
    "atds_mgwr": lambda *call, **own: TDS_MGWR(*call, Model="atds_mgwr", control_tds=own),
}
each_multiscale = pytest.mark.parametrize("fit", MULTISCALE.values(), ids=MULTISCALE)


@pytest.fixture(scope="module")
def sales():
    sales = datasets.lucas_county()
    return sales[sales["date"] < "1998"][::8], sales[sales["date"] >= "1998"]


@allows(ALIASED, ISOLATED)
def test_wild_coefficients_and_predictions_warn_once_and_name_their_rows(sales):
    past, future = sales
    with pytest.warns(MgwrsarWarning, match=r"wild at \d+ of .*'shrink'.*auto_gtwr") as caught:
        model = MGWRSAR(LUCAS, past, XY, "gauss", 700)
    assert sum("wild" in str(w.message) for w in caught) == 1
    with pytest.warns(MgwrsarWarning, match="far outside.*'shrink'.*auto_gtwr"):
        worst = (model.predict(future) - np.log(future["price"])).abs().idxmax()
    with pytest.warns(MgwrsarWarning, match=f"1 of 1 predictions .* labelled {worst}"):
        model.predict(future.loc[[worst]])
    MGWRSAR(LUCAS, past, XY, "gauss", 700, {"shrink": "auto"}).predict(future)


@each_multiscale
@pytest.mark.parametrize("shift", [5, 1000])
def test_a_shifted_predictor_warns_and_never_loses_to_ols(fit, shift):
    data = repeated_sites(200, 1)
    shifted = data.assign(X1=data["X1"] + shift)
    with pytest.warns(MgwrsarWarning) as caught:
        model = fit(FORMULA, shifted, XY)
    assert any("'X1'" in str(w.message) and "standardize" in str(w.message) for w in caught)
    assert MGWRSAR(FORMULA, shifted, Model="OLS").SSR * (1 + 1e-8) >= model.SSR
    here, there = (fit(FORMULA, table, XY, standardize=True) for table in (data, shifted))
    assert_close(there.Betav["X1"], here.Betav["X1"], 1e-6)
    assert_close(there.predict(shifted), here.fit, 1e-6)
    assert rmse(there.Betav["X1"] - 1 - 2 * data["x"]) < 0.2  # a flat slope has 0.58


@each_multiscale
def test_a_reference_level_warns_or_does_not_matter(fit):
    data, level = repeated_sites(200, 1), np.arange(200) % 3
    data["Y"] += 4 * data["y"] * (level == 1)
    formula, tables = (
        f"{FORMULA} + factor(g)",
        [data.assign(g=np.take(names, level)) for names in ([0, 1, 2], [1, 0, 2])],
    )
    with pytest.warns(MgwrsarWarning, match=r"reference level of 'factor\(g\)1'.*standardize"):
        fit(formula, tables[0], XY)
    one, other = (fit(formula, table, XY, standardize=True) for table in tables)
    assert_close(one.fit, other.fit, 1e-6)
    assert_close(one.AICc, other.AICc, 1e-6)


@allows(ON_BOUND)
def test_period_dummies_under_a_time_kernel_are_called_confounded():
    call = (f"{FORMULA} + factor(time)", repeated_sites(40, 5), XY, "gauss", [0.3, 0.3], GDT)
    with pytest.warns(MgwrsarWarning, match=r"'factor\(time\)2001'.* confounded .* intercept"):
        MGWRSAR(*call, Model="MGWR", fixed_vars="factor(time)")
    MGWRSAR(*call, Model="MGWR", fixed_vars=["factor(time)", "Intercept"])


def test_a_multiscale_bandwidth_on_the_users_bound_warns():
    data = repeated_sites(100, 1).eval("Y = 1 + 2 * sin(9 * x) * cos(9 * y) * X1 + 0.3 * X3")
    with pytest.warns(MgwrsarWarning, match="H of 'X1', 30, is on the lower bound"):
        multiscale_gwr("Y ~ X1", data, XY, control_mgwr={"bounds": (30, np.inf)})


@allows(UNCENTRED)
@pytest.mark.parametrize("function", [multiscale_gwr, TDS_MGWR])
def test_a_search_does_not_isolate_most_targets(function):
    data = repeated_sites(150, 1).assign(time=np.random.default_rng(0).permutation(150))
    model = function(FORMULA, data, XY, "bisq", GDT | {"adaptive": False})
    assert len(model.isolated_idx) < 0.25 * len(data)


@allows(BY_PERIOD, CLUSTERED, INTERPOLATES, ISOLATED, WILD)
@pytest.mark.filterwarnings("ignore:The search kept 't' wider")  # a time that is its own predictor
@pytest.mark.parametrize(
    ("name", "cut", "extra"), [("ozone", 52, []), ("ozone", 52, ["t"]), ("pm25", 2014, ["t"])]
)
@pytest.mark.slow
def test_multiscale_forecasts_of_real_panels_stay_near_ols(name, cut, extra):
    data = pd.read_csv(outside_table(f"scoreboard/{name}", ".csv.gz"))
    past, future = data[data["t"] < cut], data[data["t"] >= cut]
    formula = "Y ~ " + " + ".join([*data.columns[4:], *extra])
    model = multiscale_gwr(
        formula, past, XY, control={"Type": "GDT", "Z": "t"}, control_mgwr={"standardize": True}
    )
    ours, ols = (
        rmse(fit.predict(future) - future["Y"]) for fit in (model, MGWRSAR(formula, past, Model="OLS"))
    )
    assert ours < 1.5 * ols


@allows(BY_PERIOD, CLUSTERED, ISOLATED)
def test_a_forecast_beyond_the_reach_of_a_level_by_period_is_that_of_ols():
    data = repeated_sites(30, 12)
    by_period = np.random.default_rng(0).normal(size=12)[data["time"].rank(method="dense").astype(int) - 1]
    data["X1"] = 0.2 * data["X1"] + by_period
    data["Y"] = data["Y"] + 5 * by_period  # the slope between periods is far from the slope within them
    future = data[:30].assign(time=data["time"].max() + 100)
    sizes = {"HF": np.inf, "Ht": {"Intercept": 1e-3, "X1": np.inf, "X2": np.inf}, "standardize": True}
    model = multiscale_gwr("Y ~ X1 + X2", data, XY, control=GDT, control_mgwr=sizes)
    ols = MGWRSAR("Y ~ X1 + X2", data, Model="OLS")
    assert abs(model.Betav["X1"].iloc[0] - ols.Betac["X1"]) > 2
    np.testing.assert_allclose(model.predict(future), ols.predict(future), rtol=1e-8)


def test_ordinary_fits_stay_quiet():
    data, new = repeated_sites(60, 4), repeated_sites(50, 4, seed=1)
    for fit in (MGWRSAR, multiscale_gwr, TDS_MGWR, auto_gtwr):
        assert rmse(fit(FORMULA, data, XY).predict(new) - new["Y"]) < 0.6
