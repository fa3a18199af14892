"""Corrections for many tests, and conformal intervals."""

import numpy as np
import pytest
from expected_warnings import ON_BOUND, UNSUPPORTED, allows
from helpers import FORMULA, GDT, XY, assert_close, four_neighbours, in_stages, repeated_sites, scatter
from scipy.stats import false_discovery_control

from mgwrsar_py import MGWRSAR, STWR, MgwrsarError, MgwrsarWarning, auto_gtwr, multiscale_gwr


@pytest.mark.parametrize("method", ["BH", "BY", "spatial_BY"])
def test_false_discovery_maps_match_scipy(method):
    model = MGWRSAR(FORMULA, scatter(300, noise=3), XY, H=0.15)
    level = 0.05 / ((1 / np.arange(1, round(model.tS) + 1)).sum() if method == "spatial_BY" else 1)
    expected = false_discovery_control(model.p_values, method="by" if method == "BY" else "bh") <= level
    assert 0 < expected.mean() < 1
    assert (model.significant(method=method) == expected).all(axis=None)


def test_an_automatic_fit_takes_the_calibrated_methods():
    data = scatter(150)
    model = auto_gtwr(FORMULA, data, XY)
    assert model.conf_int()[0].equals(model.conf_int(bias_corrected=True)[0])
    assert model.significant().equals(model.significant(method="simultaneous"))
    assert model.nonstationarity_test().equals(model.nonstationarity_test(method="calibrated"))
    assert model.predict(data, interval="prediction").equals(model.predict(data, interval="conformal"))


def test_calibrated_results_do_not_depend_on_the_order_of_the_rows():
    data, new = scatter(150), scatter(20, 1)
    one, other = (MGWRSAR(FORMULA, table, XY, H=0.2) for table in (data, data[::-1]))
    assert_close(other.conf_int(bias_corrected=True)[0][::-1], one.conf_int(bias_corrected=True)[0], 1e-6)
    assert_close(*(model.nonstationarity_test(method="calibrated") for model in (one, other)), 1e-6)
    assert_close(*(model.predict(new, interval="conformal") for model in (one, other)))


def noisy_in_the_east(size, seed):
    data, random = scatter(size, seed, noise=0), np.random.default_rng([seed, 1])
    counts = random.poisson(np.exp(2 + data["X1"] * data["x"]))
    return data.assign(Y=data["Y"] + (0.3 + 2 * data["x"]) * random.normal(size=size), N=counts)


FITS = {
    "OLS": lambda data: MGWRSAR(FORMULA, data, XY, Model="OLS"),
    "GTWR": lambda data: MGWRSAR(FORMULA, data, XY, control=GDT),
    "multiscale": lambda data: multiscale_gwr(FORMULA, data, XY),
    "lag": lambda data: MGWRSAR(
        FORMULA, data, XY, control={"W": four_neighbours(data)}, Model="MGWRSAR_0_0_kv"
    ),
    "boosted": lambda data: MGWRSAR(FORMULA, data, XY, H=0.2, Model="GWR_glmboost"),
    "poisson": lambda data: MGWRSAR(
        "N ~ X1", data, XY, H=0.2, control={"family": "poisson"}, Model="GWR_glm"
    ),
    "STWR": lambda data: STWR(
        FORMULA, in_stages(data, 2), XY, "bisq", 80, {"Z": "time", "stages": 2, "alpha": 0, "theta": 0}
    ),
}


@pytest.mark.slow
@allows(ON_BOUND, UNSUPPORTED)
@pytest.mark.parametrize("name", FITS)
def test_conformal_intervals_cover_and_follow_the_local_error(name):
    new = noisy_in_the_east(2000, 1)
    if name == "STWR":
        new = in_stages(new, 2).query("time == 1")
    band = FITS[name](noisy_in_the_east(800, 0)).predict(new, interval="conformal", level=0.9)
    assert 0.86 < new["N" if name == "poisson" else "Y"].between(band["lwr"], band["upr"]).mean() < 0.95
    width = band["upr"] - band["lwr"]
    if name == "poisson":
        assert band["lwr"].min() >= 0
        assert width.corr(band["fit"]) > 0.5
    else:
        assert width[new["x"] > 0.7].mean() > 1.3 * width[new["x"] < 0.3].mean()


@allows(UNSUPPORTED)
def test_a_new_site_gets_a_wider_interval_than_a_known_one():
    data = repeated_sites(120, 10)
    data["Y"] += 2 * np.random.default_rng(1).normal(size=120)[data["site"]]
    held = (data["site"] >= 80) | (data["time"] == 2004)
    band = auto_gtwr(FORMULA, data[~held], XY, "time").predict(data[held], interval="conformal")
    is_new = data["site"][held] >= 80
    known, new = (band["upr"] - band["lwr"]).groupby(is_new).median()
    assert new > 2.5 * known
    assert data["Y"][held].between(band["lwr"], band["upr"]).groupby(is_new).mean().min() > 0.87


def test_too_few_rows_for_the_level_give_infinite_intervals():
    data = scatter(15)
    with pytest.warns(MgwrsarWarning, match="too few for a level"):
        band = MGWRSAR(FORMULA, data, XY, Model="OLS").predict(data, interval="conformal")
    assert np.isinf(band["upr"]).all()


def test_a_method_that_cannot_serve_says_why(points):
    model = MGWRSAR("N ~ X1", points, XY, H=0.4, control={"family": "poisson"}, Model="GWR_glm")
    with pytest.raises(MgwrsarError, match="type='link'"):
        model.predict(points, type="link", interval="conformal")
    with pytest.raises(MgwrsarError, match="corrected=False"):
        model.significant(corrected=False, method="BH")
