"""The multiscale search: its criterion against the exact one, and its end against simpler models."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, XY, repeated_sites, scatter
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.examples import get_path

from mgwrsar_py import MGWRSAR, TDS_MGWR, MgwrsarWarning, load, multiscale_gwr
from mgwrsar_py.models.multiscale.terms import Terms
from mgwrsar_py.search.multiscale.whole_model import WholeModel

# Panels of uncentred predictors draw cautions, which other tests are about.
pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
PANEL = "Y ~ income + density"
TIMED = {"Type": "GDT", "Z": "year"}


def panel(seed, sites=30, years=10):
    """Each site has its own level, and predictors that lie far from zero and hardly change within it."""
    random = np.random.default_rng(seed)
    site = np.repeat(np.arange(sites), years)
    x, y = random.random((2, sites))[:, site]
    year = np.tile(np.arange(years), sites)
    income = 10 + random.normal(size=sites)[site] + 0.05 * year + 0.1 * random.normal(size=len(site))
    density = 6 + random.normal(size=sites)[site] + 0.1 * random.normal(size=len(site))
    level = np.sin(4 * x) + random.normal(size=sites)[site]
    response = level + 0.5 * income - 0.3 * density + 0.1 * random.normal(size=len(site))
    columns = {"x": x, "y": y, "year": year, "site": site, "income": income, "density": density}
    return pd.DataFrame(columns | {"Y": response})


def rmse(model, rows):
    return np.sqrt(np.mean((model.predict(rows) - rows["Y"]) ** 2))


SEARCHES = {
    "backfitting": lambda data: multiscale_gwr(PANEL, data, XY, control=TIMED),
    "standardize": lambda data: multiscale_gwr(
        PANEL, data, XY, control=TIMED, control_mgwr={"standardize": True}
    ),
    "shrink": lambda data: multiscale_gwr(PANEL, data, XY, control=TIMED | {"shrink": "auto"}),
    "noniterative": lambda data: multiscale_gwr(
        PANEL, data, XY, control=TIMED, control_mgwr={"method": "noniterative"}
    ),
    "tds_mgtwr": lambda data: TDS_MGWR(PANEL, data, XY, control=TIMED, Model="tds_mgtwr"),
    "atds_mgwr": lambda data: TDS_MGWR(PANEL, data, XY, control=TIMED, Model="atds_mgwr"),
}


@pytest.mark.parametrize("sizes", [[25, np.inf, np.inf, np.inf], [40, 25, np.inf, 60], [12, 30, 30, 100]])
def test_the_whole_models_score_is_its_aicc(sizes):
    model = multiscale_gwr(FORMULA, scatter(300), XY, control_mgwr={"HF": sizes})
    record = model._record
    found = WholeModel(Terms(record.problem)).candidate(record.plan)
    np.testing.assert_allclose(found.residuals[:, 0], model.residuals, atol=0.01 * model.RMSE)
    # Each unit of the trace costs the AICc about 3, and the probes know it to a tenth at the worst.
    error = 0.5 if len(model.global_terms) == 3 else 0.3 * model.tS
    assert found.score == pytest.approx(model.AICc, abs=error)


@pytest.mark.parametrize("name", SEARCHES)
def test_on_a_panel_it_predicts_no_worse_than_one_bandwidth(name):
    data = panel(1)
    held = np.random.default_rng(0).random(len(data)) < 0.2
    single = MGWRSAR(PANEL, data[~held], XY, control=TIMED)
    assert rmse(SEARCHES[name](data[~held]), data[held]) < 1.15 * rmse(single, data[held])


@settings(max_examples=4)
@given(st.integers(0, 999), st.booleans())
def test_it_ends_no_worse_than_a_local_intercept_with_constant_slopes(seed, standardize):
    data = panel(seed, sites=20, years=8)
    own = {"standardize": standardize}
    simple = [
        multiscale_gwr(
            PANEL,
            data,
            XY,
            control=TIMED,
            control_mgwr=own | {"HF": [space, np.inf, np.inf], "Ht": [time, np.inf, np.inf]},
        ).AICc
        for space, time in itertools.product([8, 24, 60, np.inf], [2, np.inf])
    ]
    assert multiscale_gwr(PANEL, data, XY, control=TIMED, control_mgwr=own).AICc < min(simple) + 1


@pytest.mark.parametrize("name", SEARCHES)
def test_new_sites_and_later_years_do_not_explode(name):
    data = panel(2)
    is_fitted = (data["site"] >= 6) & (data["year"] < 8)
    model, ols = SEARCHES[name](data[is_fitted]), MGWRSAR(PANEL, data[is_fitted], Model="OLS")
    assert rmse(model, data[data["site"] < 6]) < 2 * rmse(ols, data[data["site"] < 6])
    later = data[(data["site"] >= 6) & (data["year"] >= 8)]
    assert rmse(model, later) < 0.5 * rmse(ols, later)


@pytest.mark.parametrize("control", [{"effects": "site"}, {"family": "poisson"}, {"criterion": "BIC"}])
def test_with_effects_or_a_family_it_is_no_worse_than_the_global_model(control):
    data = panel(3)
    data["Y"] = np.random.default_rng(0).poisson(np.exp(data["Y"] - 1))
    constant = multiscale_gwr(
        PANEL, data, XY, control=TIMED | control, control_mgwr={"HF": np.inf, "Ht": np.inf}
    )
    assert multiscale_gwr(PANEL, data, XY, control=TIMED | control).AICc <= constant.AICc + 1e-6


@pytest.mark.parametrize("criterion", ["CV", "CV_site", "CV_forecast"])
def test_a_held_out_criterion_ends_no_worse_than_ols_on_its_own_kind_of_folds(criterion):
    data = panel(4)
    by = {"CV": "row", "CV_site": "site", "CV_forecast": "time"}[criterion]
    model = multiscale_gwr(PANEL, data, XY, control=TIMED | {"criterion": criterion})
    ols = MGWRSAR(PANEL, data, XY, control=TIMED, Model="OLS")
    errors = [fit.cross_validate(by, 3 if by == "time" else 5).loc["all", "RMSE"] for fit in (model, ols)]
    assert errors[0] <= errors[1] * (1 + 1e-9)


def test_a_slope_far_from_zero_takes_its_variation_from_the_intercept():
    random = np.random.default_rng(0)
    x, y = random.random((2, 600))
    slope = 1 + np.sin(7 * x) * np.sin(7 * y)
    data = pd.DataFrame({"x": x, "y": y, "X1": random.normal(3, 1, 600)})
    data["Y"] = 1 + slope * data["X1"] + random.normal(size=600)
    model = multiscale_gwr("Y ~ X1", data, XY)
    assert model.H["X1"] < model.H["Intercept"]
    assert np.sqrt(np.mean((model.Betav["X1"] - slope) ** 2)) < 0.2


def test_a_term_that_is_singular_in_a_few_windows_stays_tame():
    """On an estate where all houses have one age, a narrow kernel for age mimics the intercept."""
    data = scatter(800)
    estate = data.index[:30]
    data.loc[estate, XY] = 1.1 + 0.02 * data.loc[estate, XY]
    data.loc[estate, "X1"] = 1 + 1e-3 * data.loc[estate, "X1"]
    with pytest.warns(MgwrsarWarning, match="The wildest is that of 'X1'"):
        narrow = multiscale_gwr("Y ~ X1 + X2", data, XY, control_mgwr={"HF": [25, 25, 400]})
    searched = multiscale_gwr("Y ~ X1 + X2", data, XY, control_mgwr={"HF": {"Intercept": 25}})
    assert narrow.Betav["X1"].abs().max() > 100
    assert searched.Betav["X1"].abs().max() < 10


def test_a_non_iterative_fit_that_fails_is_backfitted_and_says_so():
    with pytest.warns(MgwrsarWarning, match="backfitted instead"):
        model = SEARCHES["noniterative"](panel(1))
    pd.testing.assert_frame_equal(model.Betav, SEARCHES["backfitting"](panel(1)).Betav)


def test_a_panels_bandwidth_is_given_in_sites_too():
    data = panel(1)
    assert "40 rows, or about 4 sites" in MGWRSAR(PANEL, data, XY, "bisq", 40, {"adaptive": True}).summary()
    model = multiscale_gwr(PANEL, data, XY, control_mgwr={"HF": [40, 120, np.inf]})
    assert model.report(test=None).tables["variation"]["In sites"].tolist() == [4, 12, np.inf]
    assert ["income", "120", "12"] in [line.split()[:3] for line in model.summary().splitlines()]


def test_saving_leaves_the_inference_for_later(tmp_path):
    model = multiscale_gwr(FORMULA, scatter(200), XY, control_mgwr={"HF": [40, 25, np.inf, 60]})
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert loaded._record.estimate.inference is None
    pd.testing.assert_frame_equal(loaded.sev, model.sev)


def test_within_mgwrs_range_the_surfaces_are_mgwrs():
    from mgwr.gwr import MGWR
    from mgwr.sel_bw import Sel_BW

    georgia = pd.read_csv(get_path("GData_utm.csv"))
    columns = georgia[["PctBach", "PctFB", "PctBlack", "PctRural"]]
    data = (columns - columns.mean()) / columns.std(ddof=0)
    arrays = (georgia[["X", "Y"]].to_numpy(), data[["PctBach"]].to_numpy(), data.to_numpy()[:, 1:])
    selector = Sel_BW(*arrays, multi=True, n_jobs=1)
    selector.search()
    peer = MGWR(*arrays, selector, n_jobs=1).fit()
    model = multiscale_gwr(
        "PctBach ~ .", data, georgia[["X", "Y"]], control_mgwr={"bounds": (40, np.inf), "init": "GWR"}
    )
    at_its_bandwidths = multiscale_gwr(
        "PctBach ~ .", data, georgia[["X", "Y"]], control_mgwr={"HF": selector.bw[0] - 2}
    )
    assert model.AICc < at_its_bandwidths.AICc + 1
    assert (np.abs(model.Betav - peer.params).mean() < peer.bse.mean(axis=0)).all()


@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
def test_an_intercept_for_each_site_cannot_stand_beside_a_trait_of_the_sites():
    data = repeated_sites(40, 10)
    elevation, effect = np.random.default_rng(1).normal(size=(2, 40))[:, data["site"]]
    data = data.assign(elevation=elevation, Y=data["Y"] + effect)
    model = multiscale_gwr("Y ~ X1 + elevation", data, XY, control={"errors": "cluster"})
    assert model.sev["elevation"].median() > 0.05
