import numpy as np
import pandas as pd
import pytest
from entry_points import MODELS
from expected_warnings import ON_BOUND, OUTSIDE, allows
from helpers import FORMULA, GDT, XY, assert_close, repeated_sites, rmse, scatter

import mgwrsar_py as gw
from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning, load

SPLINES = "Y ~ ns(X1, 3) + scale(X2)"
CALLS = {
    "search": lambda data: MGWRSAR(SPLINES, data, XY, "bisq", control={"adaptive": True}),
    "grids": lambda data: gw.search_bandwidths(FORMULA, data, XY, hs_range=(0.1, 2), n_rounds=1).best_model,
    "mixed": lambda data: MGWRSAR(
        FORMULA, data, XY, control=GDT | {"weights": 1 + data["x"]}, Model="MGWR", fixed_vars=["X2"]
    ),
    "multiscale": lambda data: gw.multiscale_gwr("Y ~ X1", data, XY, "gauss"),
    "top-down": lambda data: gw.TDS_MGWR("Y ~ X1", data, XY, control_tds={"nns": 5}),
    "automatic": lambda data: gw.auto_gtwr(FORMULA, data, XY, "time", purpose="new_sites"),
}


@pytest.mark.parametrize("name", CALLS)
@allows(ON_BOUND, OUTSIDE)
def test_a_refit_is_the_whole_call_without_the_fold(name, tmp_path):
    data = repeated_sites(40, 4)[::-1]
    CALLS[name](data).save(tmp_path / "model")
    found = load(tmp_path / "model").cross_predict("site", 2)
    held = found["fold"] == 2
    assert found["observed"].equals(data["Y"].rename("observed"))
    expected = CALLS[name](data[~held]).predict(data[held], interval="conformal")
    columns = ["fit"] if name == "mixed" else list(expected)  # new rows cannot give weights that have no name
    assert_close(found.loc[held, columns], expected[columns], 1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
@pytest.mark.parametrize("name", MODELS)
def test_every_model_can_be_called_again(name):
    model = MODELS[name]()
    again, fixed = (
        model.cross_predict("row", 6 if name == "STWR" else 2, refit=refit) for refit in (True, False)
    )
    assert again["fit"].notna().all()
    assert (again["lwr"] <= again["upr"]).all()
    assert again["fit"].corr(fixed["fit"], "spearman") > 0.7


@pytest.fixture(scope="module")
def panel_fit():
    data = repeated_sites(30, 6).assign(side=lambda table: np.where(table["x"] > 0.5, "east", "west"))
    return data, MGWRSAR(FORMULA, data, XY, H=[0.4, 4], control=GDT)


def test_each_kind_of_fold_keeps_its_rows_together(panel_fit):
    data, model = panel_fit
    folds = {
        by: model.cross_predict(by, 3, refit=False)["fold"]
        for by in ("site", "period", "block", "time", "row")
    }
    for by, column in (("site", "site"), ("block", "site"), ("period", "time"), ("time", "time")):
        assert folds[by].groupby(data[column]).nunique().max() == 1
    assert folds["time"][data["time"] == 2000].isna().all()
    assert folds["row"].value_counts().to_dict() == {1: 60, 2: 60, 3: 60}
    spreads = {by: data[XY].groupby(folds[by]).var().sum(axis=1).mean() for by in ("block", "site")}
    assert spreads["block"] < 0.7 * spreads["site"]


def test_the_table_sums_up_the_rows_and_says_what_it_leaves_out(panel_fit):
    data, model = panel_fit
    rows = model.cross_predict("side")
    table = model.cross_validate(data["side"].to_numpy(), refit=True)
    error = rmse(rows["observed"] - rows["fit"])
    assert list(table.index) == ["east", "west", "all"]
    assert_close(table.loc["all", ["RMSE", "R2"]], [error, 1 - error**2 / data["Y"].var(ddof=0)])
    assert not table.attrs
    assert "chosen on all rows" in str(model.cross_validate())
    assert (
        f"RMSE {model.cross_validate(refit=True).loc['all', 'RMSE']:.3g}"
        in model.plot("held_out").get_title("left") + model.plot("held_out").get_title()
    )


def test_a_level_that_only_the_fold_has_costs_only_its_own_rows():
    data = scatter(90).assign(kind=["rare", *"ab" * 44, "a"])
    with pytest.warns(MgwrsarWarning, match="1 held-out rows cannot be predicted"):
        found = MGWRSAR("Y ~ X1 + kind", data, XY, Model="OLS").cross_predict("row")
    assert list(found.index[found["fit"].isna()]) == [0]


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("sites", "Did you mean 'site'"),
        ([1, 2], "has 2 labels"),
        ([1] * 180, "two different labels"),
        (3, "one label"),
    ],
)
def test_bad_folds_name_their_cause(by, message, panel_fit):
    with pytest.raises(MgwrsarError, match=message):
        panel_fit[1].cross_predict(by)


def test_labels_follow_their_index_past_dropped_rows():
    data = scatter(80).assign(half=np.arange(80) % 2)
    data.loc[3, "X1"] = np.nan
    with pytest.warns(MgwrsarWarning, match="missing"):
        model = MGWRSAR(FORMULA, data, XY, Model="OLS")
    for by in ("half", data["half"][::-1], list(data["half"])):
        pd.testing.assert_series_equal(
            model.cross_predict(by)["fold"].astype(int), data["half"].drop(3), check_names=False
        )
