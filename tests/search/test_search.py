import numpy as np
import pandas as pd
import pytest
from expected_warnings import (
    ALIASED,
    INTERPOLATES,
    ISOLATED,
    ON_BOUND,
    OVERDISPERSED,
    SEPARATED,
    WILD,
    allows,
)
from helpers import COMPAT, FORMULA, GDT, XY, assert_close, scatter
from hypothesis import given, settings
from hypothesis import strategies as st

from mgwrsar_py import (
    MGWRSAR,
    MgwrsarError,
    MgwrsarWarning,
    golden_search_2d_bandwidth,
    golden_search_bandwidth,
    search_bandwidths,
    simu_multiscale,
)

PAIR = ["gauss", "gauss"]


@pytest.fixture(scope="module")
def vignette():
    return simu_multiscale(1000, 1, config_beta="spatiotemp_old", config_snr=0.9).mydata


def test_compat_grid_gives_the_published_vignette_figures(vignette):
    grid = {
        "hs_range": (0, 1.4),
        "ht_range": (0, 1),
        "n_seq": 12,
        "n_rounds": 3,
        "tol": 0.001,
        "refine": False,
    }
    found = search_bandwidths(FORMULA, vignette, XY, PAIR, GDT | COMPAT, **grid)
    model = found.best_model
    truth = vignette[["Beta1", "Beta2", "Beta3", "Beta4"]].to_numpy()
    assert_close(found.minimum, [0.058, 0.402])
    assert (round(model.AICc, 2), round(model.SSR, 2)) == (5484.30, 7160.58)
    assert round(np.sqrt(((model.Betav - truth) ** 2).mean()).mean(), 6) == 1.222939
    assert set(found.results["round"]) == {1, 2, 3}


def test_the_optimiser_reaches_the_vignette_optimum(vignette):
    assert round(MGWRSAR(FORMULA, vignette, XY, PAIR, None, GDT).AICc, 2) == 5482.82


def test_the_vignette_forecast_beats_the_published_one():
    data = simu_multiscale(2000, 3, config_beta="spatiotemp_old", config_snr=0.7).mydata
    early, late = data[data["time"] < 0.7], data[data["time"] >= 0.7]
    grid = {"hs_range": (0, 1.4), "ht_range": (0, np.ptp(early["time"])), "n_seq": 16, "n_rounds": 3}
    published_way = search_bandwidths(FORMULA, early, XY, PAIR, GDT, **grid, refine=False).best_model
    our_way = MGWRSAR(FORMULA, early, XY, PAIR, None, GDT)
    for forecast in (published_way.predict(late, method_pred="model"), our_way.predict(late)):
        assert np.sqrt(((forecast - late["Y"]) ** 2).mean()) < 5.942


def score(data, kernels, sizes, control, **arguments):
    criterion = control.get("criterion", "AICc")
    model = MGWRSAR(FORMULA, data, XY, kernels, sizes, control | {"isgcv": criterion == "CV"}, **arguments)
    return getattr(model, criterion)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.sampled_from(["gauss", "bisq", "rectangle", "triangle"]),
    st.booleans(),
    st.sampled_from(["AICc", "CV"]),
    st.integers(0, 99),
)
@allows(INTERPOLATES, ISOLATED, WILD)
def test_no_point_of_a_fine_scan_beats_the_search(kernel, adaptive, criterion, seed):
    data, control = scatter(110, seed), {"adaptive": adaptive, "criterion": criterion}
    found = search_bandwidths(FORMULA, data, XY, kernel, control)
    sizes = np.arange(6, 110, 2) if adaptive else np.geomspace(0.06, 2, 40)
    assert found.objective <= min(score(data, kernel, size, control) for size in sizes) + 1e-7
    assert_close(found.objective, score(data, kernel, found.minimum, control))


@allows(INTERPOLATES, WILD)
def test_a_deeper_dip_at_a_finer_scale_is_found():
    data = scatter(1500, noise=0.0)
    noise = np.random.default_rng(1).normal(size=1500)
    data["Y"] = 2 * data["x"] + 2 * np.sin(45 * data["x"]) * np.sin(45 * data["y"]) + 0.3 * noise
    sizes = np.geomspace(0.008, 1, 25)
    scores = np.array([MGWRSAR("Y ~ X1", data, XY, "gauss", size).AICc for size in sizes])
    assert ((scores[1:-1] < scores[:-2]) & (scores[1:-1] < scores[2:])).sum() == 2
    assert MGWRSAR("Y ~ X1", data, XY).AICc <= scores.min()


@pytest.mark.parametrize("rounds", [0, 2])
@pytest.mark.parametrize("criterion", ["AICc", "BIC", "CV"])
def test_the_requested_model_is_scored(rounds, criterion, points):
    control, mixed = {"criterion": criterion}, {"Model": "MGWR", "fixed_vars": "X2"}
    found = search_bandwidths(
        FORMULA, points, XY, "gauss", control, hs_range=(0.05, 1), n_rounds=rounds, **mixed
    )
    assert_close(found.objective, score(points, "gauss", found.minimum, control, **mixed))
    assert_close(found.objective, found.results["score"].min())


@allows(INTERPOLATES)
def test_alpha_and_tau_are_searched():
    data = scatter(300)
    product = MGWRSAR(FORMULA, data, XY, PAIR, None, GDT)
    # A Gaussian of the τ distance is a product of two Gaussians.
    joint = MGWRSAR(FORMULA, data, XY, "gauss", None, GDT | {"tau": "auto"})
    assert joint.AICc == pytest.approx(product.AICc, abs=1e-3)
    assert joint.H / np.sqrt(joint.tau) == pytest.approx(product.Ht, rel=0.01)
    mixed = MGWRSAR(FORMULA, data, XY, PAIR, [0.05, 50], GDT | {"alpha": "auto"})
    assert (mixed.H, mixed.Ht) == (0.05, 50)
    assert mixed.AICc <= min(
        score(data, PAIR, [0.05, 50], GDT | {"alpha": a}) for a in (0, 0.5, 0.9, 0.99, 0.999, 1)
    )


@pytest.mark.parametrize("sparing_above", [3000, 4000])
def test_a_sampled_scan_ends_on_the_optimum_of_all_rows(sparing_above, monkeypatch):
    monkeypatch.setattr("mgwrsar_py.search.single_scale._SLOW_PASSES", sparing_above)
    data = scatter(3500)
    model = MGWRSAR(FORMULA, data, XY, PAIR, None, GDT)
    for factors in ([1.02, 1], [0.98, 1], [1, 1.05], [1, 0.95]):
        assert model.AICc < score(data, PAIR, np.multiply([model.H, model.Ht], factors), GDT)


def test_an_optimum_on_a_bound_warns(points):
    with pytest.warns(MgwrsarWarning, match="lower bound"):
        assert search_bandwidths(FORMULA, points, XY, hs_range=(0.5, 2)).minimum == 0.5


def test_the_search_fails_only_if_every_candidate_does(points):
    assert np.isinf(search_bandwidths(FORMULA, points, XY, hs_range=(0, 1), n_rounds=1).results["score"][0])
    with pytest.raises(MgwrsarError, match="No bandwidth"):
        search_bandwidths(FORMULA, points[:5], XY)


def test_golden_names_wrap_the_search(points):
    ranges = {"hs_range": (0.05, 1), "ht_range": (20, 900)}
    both = search_bandwidths(FORMULA, points, XY, PAIR, GDT, **ranges)
    bounds = {
        "lower_bound_space": 0.05,
        "upper_bound_space": 1,
        "lower_bound_time": 20,
        "upper_bound_time": 900,
    }
    assert_close(golden_search_2d_bandwidth(FORMULA, points, XY, PAIR, GDT, **bounds).minimum, both.minimum)
    one = golden_search_bandwidth(
        FORMULA, points, XY, PAIR, GDT, Ht=both.minimum[1], lower_bound=0.05, upper_bound=1
    )
    assert one.model.Ht == both.minimum[1]
    assert one["minimum"] == pytest.approx(both.minimum[0], rel=1e-3)


def test_ranges_on_dates_may_be_durations(points):
    dated = points.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(points["time"], "D"))
    durations = search_bandwidths(FORMULA, dated, XY, PAIR, GDT, ht_range=pd.to_timedelta([20, 900], "D"))
    assert_close(
        durations.minimum, search_bandwidths(FORMULA, points, XY, PAIR, GDT, ht_range=(20, 900)).minimum, 1e-4
    )


def test_progress_shows_on_request_and_not_on_short_work(points, capsys):
    search_bandwidths(FORMULA, points[:40], XY, show_progress=True)
    assert "100%" in capsys.readouterr().err
    MGWRSAR(FORMULA, points, XY, "gauss", 0.2)
    assert capsys.readouterr().err == ""


@pytest.mark.slow
@pytest.mark.parametrize(("response", "family"), [("N", "poisson"), ("N", "negbin"), ("B", "binomial")])
@pytest.mark.parametrize("kernel", ["gauss", "bisq"])
@allows(ALIASED, INTERPOLATES, ISOLATED, ON_BOUND, OVERDISPERSED, SEPARATED, WILD)
def test_a_glm_search_scores_each_candidate_as_its_own_fit_would(response, family, kernel, points):
    call, more = (f"{response} ~ X1 + offset(X2 / 9)", points, XY, kernel), {"Model": "GWR_glm"}
    control = {"family": family, "weights": 1 + np.arange(len(points)) % 2}
    tried = search_bandwidths(*call, control, hs_range=(0.3, 3), **more).results[::7]
    fitted = [MGWRSAR(*call, size, control, **more).AICc for size in tried["h_s"]]
    # A search stops θ's iteration early.
    assert_close(tried["score"], fitted, 1e-3 if family == "negbin" else 1e-7)
