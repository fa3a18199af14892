"""`CV_site` and `CV_forecast`, against refits without the rows that they hold out."""

import numpy as np
import pandas as pd
import pytest
from expected_warnings import CLUSTERED, ISOLATED, ON_BOUND, OUTSIDE, OVERDISPERSED, allows
from helpers import FORMULA, GDT, XY, assert_close, repeated_sites, rmse

from mgwrsar_py import (
    MGWRSAR,
    STWR,
    TDS_MGWR,
    MgwrsarError,
    MgwrsarWarning,
    multiscale_gwr,
    search_bandwidths,
)

pytestmark = allows(ON_BOUND)
CALLS = {
    "space": ("gauss", [0.3], {"Type": "GD", "Z": "time"}, {}),
    "global": ("rectangle", [9.0], {"Type": "GD", "Z": "time"}, {}),
    "adaptive": (["bisq", "gauss"], [45, 2.0], GDT | {"adaptive": True}, {}),
    "alpha": (["gauss", "gauss_symmetric_4"], [0.2, 1.0], GDT | {"alpha": 0.7}, {}),
    "local linear": ("gauss", [0.6], {"Type": "GD", "Z": "time", "degree": 1}, {}),
    "poisson": ("gauss", [0.5], {"Type": "GD", "Z": "time", "family": "poisson"}, {"Model": "GWR_glm"}),
}


def score(data, kernels, sizes, control, **more):
    ranges = dict(zip(("hs_range", "ht_range"), [(size, size) for size in sizes], strict=False))
    return search_bandwidths(FORMULA, data, XY, kernels, control, **ranges, **more).objective


def refitted(data, splits, kernels, sizes, control, **more):
    fits = (
        (MGWRSAR(FORMULA, data[train], XY, kernels, sizes, control, **more), data[test])
        for train, test in splits
    )
    return rmse(pd.concat([model.predict(rows) - rows["Y"] for model, rows in fits]))


@pytest.fixture
def data():
    return repeated_sites(25, 7).eval("Y = abs(Y) // 1")


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("named", [False, True])
@allows(OVERDISPERSED)
def test_cv_site_is_the_error_without_each_site(name, named, data):
    kernels, sizes, control, more = CALLS[name]
    data["group"] = [f"pair {site // 2}" for site in data["site"]] if named else data["site"]
    splits = [(data["group"] != group, data["group"] == group) for group in set(data["group"])]
    own = {"criterion": "CV_site", "site": "group" if named else None}
    assert_close(
        score(data, kernels, sizes, control | own, **more),
        refitted(data, splits, kernels, sizes, control, **more),
    )


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(("horizon", "first"), [(None, 2002), (2, 2003)])
@allows(OUTSIDE, OVERDISPERSED)
def test_cv_forecast_is_the_error_at_the_horizon(name, horizon, first, data):
    kernels, sizes, control, more = CALLS[name]
    splits = [(data["time"] <= time - (horizon or 1), data["time"] == time) for time in range(first, 2007)]
    own = {"criterion": "CV_forecast", "horizon": horizon}
    assert_close(
        score(data, kernels, sizes, control | own, **more),
        refitted(data, splits, kernels, sizes, control, **more),
    )


def test_a_past_kernel_and_held_out_sites_combine(data):
    call = (["gauss", "gauss_past"], [0.4, 3.0], GDT)
    splits = [(data["site"] != site, data["site"] == site) for site in range(25)]
    assert_close(score(data, *call[:2], GDT | {"criterion": "CV_site"}), refitted(data, splits, *call))


def test_a_horizon_on_dates_may_be_a_duration(data):
    dated = data.assign(time=pd.Timestamp("2020") + pd.to_timedelta(data["time"] - 2000, "D"))
    control = {"Z": "time", "criterion": "CV_forecast"}
    found = score(dated, "gauss", [0.3], control | {"horizon": pd.Timedelta(hours=48)})
    assert_close(found, score(data, "gauss", [0.3], control | {"horizon": 2}))


SEARCHES = {
    "GWR": lambda call, control: MGWRSAR(*call, control=control),
    "mixed": lambda call, control: MGWRSAR(*call, control=control, Model="MGWR", fixed_vars="X2"),
    "boosted": lambda call, control: MGWRSAR(*call, control=control | {"mstop": 30}, Model="GWR_glmboost"),
    "grid": lambda call, control: (
        search_bandwidths(*call, control=control, n_rounds=2, refine=False).best_model
    ),
    "multiscale": lambda call, control: multiscale_gwr(*call, control=control),
    "tds_mgwr": lambda call, control: TDS_MGWR(*call, control=control),
    "atds_gwr": lambda call, control: TDS_MGWR(*call, control=control, Model="atds_gwr"),
    "STWR": lambda call, control: STWR(*call, control=control | {"alpha": 0, "theta": 0}),
}


@pytest.mark.slow
@allows(CLUSTERED, ISOLATED)
@pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
def test_every_search_learns_site_effects_only_for_forecasts(search):
    data = repeated_sites(30, 12)
    data["Y"] = (
        data["X1"] - data["X2"] + data["X3"] / 2 + 2 * np.random.default_rng(1).normal(size=30)[data["site"]]
    )
    call = ("Y ~ X1 + X2", data, XY)
    by_site, by_time = (
        search(call, {"Type": "GD", "Z": "time", "criterion": name}) for name in ("CV_site", "CV_forecast")
    )
    ols = MGWRSAR(*call, Model="OLS")
    assert by_time.RMSE < 0.5 * ols.RMSE
    # A fit for new sites may follow the effects of its own, but only if that costs nothing at other sites.
    if by_site.RMSE < by_time.RMSE / 0.7:
        new_sites, baseline = (model.cross_validate(by="site")["RMSE"].iloc[-1] for model in (by_site, ols))
        assert new_sites < baseline


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"criterion": "CV_forecast"}, r"needs control\['Z'\]"),
        ({"criterion": "CV_forecast", "Z": "time", "horizon": 50}, "shorter than their span"),
        ({"criterion": "CV_forecast", "Z": "time", "horizon": 0}, "must be positive"),
        ({"criterion": "CV_site", "site": np.zeros(175)}, "two sites"),
    ],
)
def test_what_cannot_be_held_out_is_refused(control, message, data):
    with pytest.raises(MgwrsarError, match=message):
        MGWRSAR(FORMULA, data, XY, control=control)


def test_an_idle_horizon_warns(data):
    with pytest.warns(MgwrsarWarning, match="horizon.* has no part"):
        MGWRSAR(FORMULA, data, XY, "gauss", 0.3, {"horizon": 1})
