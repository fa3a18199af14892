"""Slopes, what-ifs, totals, draws, risks and contributions, against `predict` and a dense posterior."""

import dask.dataframe as dd
import hard_cases
import numpy as np
import pandas as pd
import pytest
import question_studies
import xarray as xr
from findings import fitted, sample
from helpers import GDT, XY, assert_close, four_neighbours, repeated_sites, scatter

from mgwrsar_py import MGWRSAR, STWR, MgwrsarError, MgwrsarWarning, auto_gtwr, datasets, load, multiscale_gwr
from mgwrsar_py.gp.model import prior_draws, solvers
from mgwrsar_py.questions import sums

pytestmark = pytest.mark.filterwarnings("ignore:.*(outside|cluster by site|worse than the global)")
DATA = (
    repeated_sites(50, 4)
    .eval("A = exp(X1 / 3)\nP = exp(Y / 6)\nN = P // 0.3\nw = 1 + x")
    .assign(g=list("ab") * 100)
)
NEW = DATA[::7].eval("x = x + 0.013\nA = 1.05 * A")
TERMS = "log(A) * X2 + g + offset(log(A) / 9)"
MODELS = {
    "automatic": lambda: auto_gtwr(f"Y ~ {TERMS}", DATA, XY, "time", control={"curves": "log(A)"}),
    "counts": lambda: auto_gtwr(f"N ~ {TERMS}", DATA, XY, "time", control={"family": "negbin"}),
    "OLS": lambda: MGWRSAR(f"Y ~ {TERMS}", DATA, XY, Model="OLS"),
    "GTWR": lambda: MGWRSAR(f"Y ~ {TERMS}", DATA, XY, "gauss", [0.4, 3], GDT | {"weights": "w"}),
    "gamma": lambda: MGWRSAR(f"P ~ {TERMS}", DATA, XY, H=0.5, control={"family": "gamma"}, Model="GWR_glm"),
    "effects": lambda: MGWRSAR(f"Y ~ {TERMS}", DATA, XY, H=0.5, control={"effects": "time", "Z": "time"}),
    "multiscale": lambda: multiscale_gwr(
        "Y ~ log(A) + X2", DATA, XY, control_mgwr={"standardize": True, "HF": [80, 60, 150]}
    ),
}


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return MODELS[request.param]()


def test_answers_are_those_of_predict(model):
    predicted = model.predict(NEW)
    differences = (model.predict(NEW.eval("A = A + 1e-5")) - model.predict(NEW.eval("A = A - 1e-5"))) / 2e-5
    assert_close(model.slopes("A", NEW)["estimate"], differences, 1e-6)
    assert_close(model.slopes("A", NEW, by="g")["estimate"], differences.groupby(NEW["g"]).mean(), 1e-6)
    assert_close(model.slopes("A"), model.slopes("A", DATA), 1e-5)
    changed = NEW.assign(g="a", X2=0.5)
    assert_close(model.what_if(changed, NEW)["estimate"], model.predict(changed) - predicted)
    assert_close(model.total(NEW, "g", "w")["estimate"], (predicted * NEW["w"]).groupby(NEW["g"]).sum())
    assert_close(model.average(NEW, weights="w")["estimate"], [np.average(predicted, weights=NEW["w"])])
    assert_close(model.contributions(NEW).sum(axis=1), model.predict(NEW, type="link"))


def test_draws_have_the_means_and_errors_of_the_answers(model):
    draws = model.draws(NEW, 4000)
    each, whole = model.average(NEW, by=None), model.total(NEW)
    assert np.abs((draws.mean(axis=1) - each["estimate"]) / each["se"]).max() < 0.08
    assert_close(draws.std(axis=1) / each["se"], np.ones(len(NEW)), 0.12)
    assert draws.sum().std() == pytest.approx(whole["se"].item(), rel=0.08)
    assert draws.equals(model.draws(NEW, 4000))


def test_a_global_model_has_the_textbook_errors():
    model = MGWRSAR("Y ~ X1 + X2", DATA, Model="OLS", control={"SE": True})
    slope = model.slopes("X1", by=True)
    assert_close(slope[["estimate", "se"]].iloc[0], [model.Betac["X1"], model.se["X1"]], 1e-6)
    assert_close(
        model.average(NEW, by=None)[["estimate", "lwr", "upr"]], model.predict(NEW, interval="confidence")
    )


@pytest.mark.parametrize("is_large", [False, True])
def test_totals_and_draws_match_the_dense_posterior(is_large, monkeypatch):
    data, new = scatter(900 if is_large else 200), scatter(600 if is_large else 30, 1)
    control = {"curves": False, "noise": "equal", "confounding": False}
    plan = auto_gtwr("Y ~ X1", data, XY, control=control)._record.plan
    if is_large:
        monkeypatch.setattr(solvers, "DIRECT_UP_TO", 100)
        monkeypatch.setattr(prior_draws, "DIRECT_UP_TO", 100)
        monkeypatch.setattr(prior_draws, "_BLOCK_ROWS", 150)
    model = auto_gtwr("Y ~ X1", data, XY, control=control)
    both = pd.concat([data, new])
    z = np.array([np.ones(len(both)), (both["X1"] - data["X1"].mean()) / data["X1"].std(ddof=0)])
    squares = ((both[XY].to_numpy()[:, None] - both[XY].to_numpy()) ** 2).sum(axis=2)
    prior = 1e5 * z.T @ z
    for layer in plan.layers + plan.validation.faint:
        assert not layer.rough
        prior += layer.variance * np.outer(*z[[*layer.columns] * 2]) * np.exp(-squares / 2 / layer.space**2)
    old = len(data)
    lower = np.linalg.cholesky(prior[:old, :old] + np.eye(old))
    white, known = np.linalg.solve(lower, data["Y"]), np.linalg.solve(lower, prior[:old, old:])
    gaps = model.predict(new).to_numpy() - known.T @ white
    covariance = white @ white / (old - 2) * (prior[old:, old:] - known.T @ known) + np.outer(gaps, gaps)
    assert model.total(new)["se"].item() == pytest.approx(
        np.sqrt(covariance.sum()), rel=0.01 if is_large else 1e-3
    )
    draws = model.draws(new, 500 if is_large else 20_000)
    deviations = np.sqrt(covariance.diagonal())
    errors = (np.cov(draws) - covariance) / np.outer(deviations, deviations)
    assert np.sqrt(np.mean(errors**2)) < 1.5 / np.sqrt(draws.shape[1])


def test_a_transformed_response_is_answered_in_its_own_units():
    model = MGWRSAR("log(P) ~ A + X2", DATA, XY, H=0.4)
    predict = lambda rows: model.predict(rows, back_transform=True)  # noqa: E731
    assert_close(model.total(NEW, back_transform=True)["estimate"], [predict(NEW).sum()])
    differences = (predict(NEW.eval("A = A + 1e-6")) - predict(NEW.eval("A = A - 1e-6"))) / 2e-6
    assert_close(model.slopes("A", NEW, back_transform=True)["estimate"], differences, 1e-3)
    assert_close(
        model.probability_above(NEW, 1.5, back_transform=True), model.probability_above(NEW, np.log(1.5))
    )
    assert model.draws(NEW, back_transform=True).mean(axis=None) == pytest.approx(
        predict(NEW).mean(), rel=0.01
    )


def test_tables_show_the_slope_of_a_term_that_curves():
    model = fitted("curved", 1)
    values = model.X["X1"]
    is_inside = values.between(values.min(), values.max(), "neither")  # a curve may have a kink at its ends
    high = (values > 0.5).astype(float).where(is_inside)
    table, slopes = model.coefficient_table(by=high), model.slopes("X1", by=high)
    assert_close(table.xs("X1", level="term")[["mean", "se"]], slopes[["estimate", "se"]], 1e-5)
    assert "whole slope of X1" in str(table)
    assert_close(model.to_frame()["slope_X1"][is_inside], model.slopes("X1")["estimate"][is_inside], 1e-6)
    assert model.report().tables["coefficients"].loc["X1", "SD"] > 0.3
    assert model.Betav["X1"].nunique() == 1


def test_a_grid_and_a_dask_frame_give_the_totals_of_their_rows(monkeypatch):
    model = auto_gtwr("Y ~ X1", scatter(300), XY)
    axis = np.linspace(0.05, 0.95, 60)
    grid = xr.Dataset({"X1": (("y", "x"), np.sin(9 * np.add.outer(axis, axis)))}, {"x": axis, "y": axis})
    grid = grid.assign(zone=(grid["x"] + 0 * grid["y"] > 0.5).astype(int), area=1 + grid["y"] + 0 * grid["x"])
    grid["X1"][:5, :5] = np.nan
    rows = grid.to_dataframe().reset_index().dropna()
    expected = model.total(rows, "zone", "area")
    for data in (grid, grid.chunk(25), dd.from_pandas(rows, 3)):
        assert_close(model.total(data, "zone", "area"), expected, 1e-6)
    assert_close(model.average(grid, weights=1 + grid["y"]), model.average(rows, weights="area"), 1e-6)
    chances = model.probability_above(rows, 1.0)
    assert_close(model.probability_above(grid.chunk(40), 1.0).to_series().dropna(), chances)
    assert_close(model.probability_above(dd.from_pandas(rows, 2), 1.0).compute(), chances)
    monkeypatch.setattr(sums, "KEPT_ROWS", 1500)
    sampled = model.total(grid.chunk(25), "zone", "area")
    assert_close(sampled["estimate"], expected["estimate"])
    assert_close(sampled["se"] / expected["se"], [1, 1], 0.1)


def test_missing_rows_stay_in_their_places_and_out_of_groups():
    model = MODELS["OLS"]()
    gappy = NEW.assign(X2=NEW["X2"].mask(NEW.index == 7))
    with pytest.warns(MgwrsarWarning, match="missing values|left out"):
        by_row, whole = model.what_if(gappy.eval("A = 2 * A"), NEW[::-1]), model.total(gappy)
    assert list(by_row.index[by_row.isna().all(axis=1)]) == [7]
    assert_close(whole, model.total(NEW.drop(7)))


@pytest.mark.filterwarnings("ignore:.*(neighbours|tS is)")
@pytest.mark.parametrize(
    "fit",
    [
        lambda: MGWRSAR("Y ~ X1", DATA, XY, H=0.4, Model="GWR_glmboost"),
        lambda: MGWRSAR("Y ~ X1", DATA, XY, control={"W": four_neighbours(DATA)}, Model="SAR"),
        lambda: STWR("Y ~ X1", DATA, XY, "bisq", 30, {"Z": "time", "alpha": 0, "theta": 0}),
    ],
)
def test_a_model_without_intervals_gives_the_estimate_and_the_reason(fit):
    model, new = fit(), NEW.assign(time=2003)
    with pytest.warns(MgwrsarWarning, match="no interval.*not linear"):
        found = model.total(new)
    assert_close(found["estimate"], [model.predict(new).sum()])
    assert found[["se", "lwr", "upr"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda model: model.slopes("log(A)"), "a column of the data"),
        (lambda model: model.slopes("g"), "what_if"),
        (lambda model: model.total(NEW, weights=-NEW["w"]), "negative"),
        (lambda model: model.total(NEW, by="region"), "region"),
        (lambda model: model.what_if(NEW, NEW[1:]), "length"),
    ],
)
def test_a_bad_question_names_its_cause(ask, message):
    with pytest.raises(MgwrsarError, match=message):
        ask(MODELS["OLS"]())


def test_an_update_with_the_same_rows_is_the_same_model(model, tmp_path):
    model.save(tmp_path / "model.mgwr")
    again = load(tmp_path / "model.mgwr").update(DATA[::-1])
    assert_close(again.fit.sort_index(), model.fit, 1e-6)


def test_an_update_is_a_fit_at_the_same_settings():
    early = DATA.query("time < 2003")
    model = MGWRSAR("Y ~ X1 + g", early, XY, control=GDT | {"weights": "w", "site": "site"})
    expected = MGWRSAR("Y ~ X1 + g", DATA, XY, "gauss", [model.H, model.Ht], GDT | {"weights": "w"})
    assert_close(model.update(DATA).Betav, expected.Betav)
    data = sample("noise_by_predictor", 0)
    automatic = auto_gtwr("Y ~ X1 + X2", data[:400], XY, "t")
    later = automatic.update(data)
    assert later.layers.equals(automatic.layers)
    assert np.corrcoef(np.log(later.noise_sd[400:]), data["X1"][400:])[0, 1] > 0.8
    with pytest.raises(MgwrsarError, match="as values"):
        MGWRSAR("Y ~ X1", DATA, XY, H=0.4, control={"weights": DATA["w"].to_numpy()}).update(DATA)


def test_counts_at_new_sites_add_up_to_their_total():
    shares = []
    for seed in range(4):
        data, _, keywords = hard_cases.counts_site_effects(seed)
        known, new = data.query("site < 80"), data.query("site >= 80")
        model = auto_gtwr(data=known, **keywords)
        assert_close(model.predict(known), model.fit, 1e-6)
        shares.append(model.predict(new).mean() / known["Y"].mean())
    assert np.mean(shares) == pytest.approx(1, abs=0.1)


def test_skewed_amounts_without_a_family_add_up_to_their_total():
    data = scatter(1500)
    data["Y"] = np.random.default_rng(0).gamma(0.7, np.exp(2 + np.sin(5 * data["x"]) + 0.5 * data["X1"]))
    model = auto_gtwr("Y ~ X1", data[:500], XY)
    assert model.fit.sum() < 0.9 * data["Y"][:500].sum()
    assert model.predict(data[:500]).sum() == pytest.approx(data["Y"][:500].sum())
    assert "predictions add" in model.summary()


@pytest.mark.parametrize("family", ["negbin", "gamma", "tweedie"])
def test_the_predictions_of_a_skewed_family_add_up_to_their_total(family):
    random = np.random.default_rng(0)
    data = scatter(1600)
    means = 4 * np.exp(np.sin(20 * data["x"]) * np.cos(20 * data["y"]) + 0.3 * data["X1"])
    amounts = means * random.gamma(2, 0.5, len(data))
    data["Y"] = random.poisson(amounts) if family == "negbin" else amounts
    model = auto_gtwr("Y ~ X1", data[:800], XY, control={"family": family})
    assert model.fit.sum() < 0.98 * data["Y"][:800].sum()
    assert model.predict(data[:800]).sum() == pytest.approx(data["Y"][:800].sum(), rel=1e-3)
    assert model.predict(data[800:]).sum() == pytest.approx(means[800:].sum(), rel=0.06)
    assert "predictions are multiplied by" in model.summary()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "family", "threshold"),
    [
        ("HR ~ RD + PS + UE", "gaussian", 12),
        ("HR ~ RD + PS + UE", "tweedie", 12),
        ("I(HR > 12) ~ RD + PS + UE", "binomial", 0.5),
    ],
)
def test_stated_chances_match_the_frequencies_in_held_out_counties(formula, family, threshold):
    counties = datasets.us_homicides().query("year == 1990").sample(frac=1, random_state=0)
    model = auto_gtwr(formula, counties[:1200], XY, purpose="new_sites", control={"family": family})
    chances, passed = model.probability_above(counties[1200:], threshold), counties["HR"][1200:] > 12
    bins = pd.cut(chances, [-1, 0.03, 0.1, 0.3, 0.6, 1])
    stated, seen = chances.groupby(bins).mean(), passed.groupby(bins).mean()
    assert (np.abs(stated - seen) < 0.02 + 3 * np.sqrt(stated * (1 - stated) / bins.value_counts())).all()


@pytest.mark.slow
@pytest.mark.parametrize("family", question_studies.DRAWS)
def test_intervals_of_answers_cover_the_truth(family):
    assert question_studies.coverage(family, range(100, 125)).mean() >= 0.87
