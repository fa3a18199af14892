import numpy as np
import pandas as pd
import pytest
from findings import fitted, sample
from helpers import XY, assert_close, rmse
from r_support import needs_r

from mgwrsar_py import MgwrsarError, auto_gtwr, load, simu_multiscale
from r_compat import compare

FORMULA = "Y ~ X1 + X2"


@pytest.fixture(scope="module")
def curved():
    return fitted("curved", 1)


def test_a_curve_is_told_from_a_place(curved):
    assert curved.curved_terms == ["X1"]
    assert curved.global_terms == ["X1", "X2"]
    curve = curved.curve("X1")
    values = curved.X["X1"]
    line = np.polyfit(values, -0.25 * values**2, 1)
    truth = -0.25 * curve["value"] ** 2 - np.polyval(line, curve["value"])
    assert truth.between(curve["lwr"], curve["upr"]).mean() > 0.85
    assert rmse(curve["effect"] - truth) < 0.4 * rmse(truth)


def test_the_fitted_value_is_the_line_plus_the_curves(curved):
    assert_close((curved.Betav * curved.X).sum(axis=1) + curved.to_frame()["curve_X1"], curved.fit)
    assert_close(curved.predict(sample("curved", 1)), curved.fit, 1e-6)
    with pytest.raises(MgwrsarError, match="'X2' is a straight line"):
        curved.curve("X2")


@pytest.mark.filterwarnings("ignore:.*outside")
def test_beyond_its_range_a_curve_is_straight_and_never_turns_against_its_line(curved):
    far = pd.DataFrame({"x": 0.5, "y": 0.5, "t": 0.5, "X1": [10, 20, 30, -10, -20, -30], "X2": 0.0})
    steps = np.diff(curved.predict(far).to_numpy().reshape(2, 3)) / [[10], [-10]]
    assert_close(steps[:, 0], steps[:, 1], 1e-6)
    assert ((steps > -1e-9) & (steps <= curved.Betav["X1"].iloc[0] + 1e-9)).all()


def test_a_season_of_numeric_time_is_found_and_forecast():
    data = sample("seasonal", 0).eval("t = 7 * t")
    past, future = data[data["t"] < 24], data[data["t"] >= 24]
    model = auto_gtwr(FORMULA, past, XY, "t", purpose="forecast")
    assert model.seasons == pytest.approx([7], rel=0.03)
    assert np.corrcoef(model.coefficients_at(future)["X2"], np.sin(2 * np.pi * future["t"] / 7))[0, 1] > 0.9


def test_dates_show_their_year():
    data = sample("seasonal", 0)
    data["t"] = pd.Timestamp("2001-03-01") + pd.to_timedelta(365.25 * data["t"], "D")
    assert auto_gtwr(FORMULA, data, XY, "t").seasons == (365.25,)


def test_the_keys_settle_each_part():
    assert fitted("seasonal", 0, season=False).seasons == ()
    assert fitted("curved", 1, curves=False).curved_terms == []
    assert fitted("noise_by_place", 0, noise="equal").noise_sd.nunique() == 1
    asked = fitted("control", 0, season=0.3, curves=["X2"])
    assert (asked.seasons, asked.curved_terms) == ((0.3,), ["X2"])


def test_fixed_vars_hold_a_varying_term_constant():
    data = sample("seasonal", 0)
    model = auto_gtwr(FORMULA, data, XY, "t", fixed_vars=["X2"])
    assert "X2" in model.global_terms
    assert np.ptp(model.params["X2"]) < 1e-12


def test_the_noise_follows_its_predictor():
    model = fitted("noise_by_predictor", 0)
    assert rmse(np.log(model.noise_sd) - (model.X["X1"] / 2 - 0.25)) < 0.2


def test_outliers_are_discounted():
    data = sample("control", 2)
    spoilt = data.assign(Y=data["Y"] + 30 * (data.index % 100 == 0))
    clean, found = (auto_gtwr(FORMULA, table, XY, "t") for table in (data, spoilt))
    assert rmse(found.fit - clean.fit) < 0.15


def test_copies_of_rows_add_no_evidence():
    data = sample("repeated_rows", 3)
    once, twice = (auto_gtwr(FORMULA, table, XY, "t") for table in (data[:500], data))
    assert np.abs((twice.Betav[:500] - once.Betav) / once.sev).max().max() < 0.1
    assert_close(twice.sev[:500] / once.sev, 1 + 0 * once.sev, 0.03)


def _simulated(surfaces, signal_share, seed):
    """An automatic fit of four known surfaces, and the true intercept."""
    data = simu_multiscale(1000, seed, config_beta=surfaces, config_snr=signal_share).mydata
    return auto_gtwr("Y ~ X1 + X2 + X3", data, XY, "time"), data["Beta1"]


def test_a_slope_is_found_although_the_variation_of_others_hid_it_at_first():
    model, _ = _simulated("spatiotemp_old", 0.9, 13)
    assert model.global_terms == []


def test_noise_that_passes_for_a_fast_layer_by_chance_stays_out_of_the_level():
    model, truth = _simulated("spatiotemp_old", 0.9, 12)
    assert rmse(model.Betav["Intercept"] - truth) / truth.std() < 0.2


def test_layers_that_stand_in_for_each_other_do_not_all_fade():
    model, _ = _simulated("spatiotemp", 0.7, 25)
    assert np.isfinite(model.layers.query("term == 'Intercept'")["H"]).any()


def test_a_level_that_fades_once_a_slope_varies_keeps_no_evidence():
    """X2 follows x, so the variation of its slope passes for that of the level at first."""
    random = np.random.default_rng(465)
    x, y, _ = random.random((3, 300))
    first = random.normal(size=300)
    second = random.normal(size=300) + 3 * (x - 0.5)
    response = 3 * np.sin(6 * y) * first + 0.5 * np.cos(4 * x + 3 * y) * second + random.normal(size=300)
    model = auto_gtwr(FORMULA, {"x": x, "y": y, "X1": first, "X2": second, "Y": response}, XY)
    assert set(model.layers["term"]) == {"X1", "X2"}
    assert model._record.plan.validation.evidence[0] == 0


def test_the_test_the_map_and_the_constant_terms_agree():
    model = fitted("control_varying", 0)
    constant = model.nonstationarity_test()["p_value"] > 0.05
    assert list(constant.index[constant]) == model.global_terms == ["X2"]
    assert model.significant()["X2"].all()


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_every_part_survives_weights_and_a_file(family, tmp_path):
    data = sample("seasonal", 4)[:250].eval("w = 1 + (x > 0.5)")
    data["Y"] = np.exp(data["Y"].clip(-4, 6) / 2).round() if family == "poisson" else data["Y"]
    control = {"family": family, "weights": "w", "season": 1, "curves": "X1"}
    model = auto_gtwr(FORMULA, data, XY, "t", control=control)
    model.save(tmp_path / "model.mgwr")
    opened = load(tmp_path / "model.mgwr")
    assert_close(opened.predict(data), model.fit, 1e-5)
    assert_close(opened.curve("X1"), model.curve("X1"))
    assert_close(opened.noise_sd, model.noise_sd)
    assert opened.summary() == model.summary()


@needs_r
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_curves_seasons_and_noise_match_the_twin_in_r(family):
    data = sample("noise_by_predictor", 0)[:200].eval("t = 4 * t")
    data["Y"] = np.exp(data["Y"].clip(-4, 6) / 2).round() if family == "poisson" else data["Y"]
    model = auto_gtwr(FORMULA, data, XY, "t", control={"family": family, "season": 1, "curves": "X1"})
    compare(model, "base", newdata=data[:9]).assert_ok()
