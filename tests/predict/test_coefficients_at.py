"""Coefficients at places without predictors."""

import dense
import geopandas
import numpy as np
import pandas as pd
import pytest
from entry_points import MODELS
from expected_warnings import EARLIER_STAGES, ON_BOUND, UNCENTRED, allows
from helpers import FORMULA, GDT, XY, assert_close, design, places, scatter, table

from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning

DATA, NEW = scatter(200), scatter(15, 1).set_axis(list("abcdefghijklmno"))


@pytest.fixture(scope="module")
def model():
    return MGWRSAR(FORMULA, DATA, XY, "gauss", [0.2, 200], GDT)


def test_they_are_the_weighted_regression_at_each_place(model):
    weights = dense.weights(places(DATA), ["gauss", "gauss"], [0.2, 200], GDT, places(NEW))
    found = model.coefficients_at(NEW[["time", "y", "x"]])
    assert_close(found, dense.operators(design(DATA), weights)[0] @ DATA["Y"].to_numpy())
    assert list(found.index) == list(NEW.index)


@pytest.mark.parametrize("name", sorted(set(MODELS) - {"geometry", "glm", "STWR"}))
@allows(EARLIER_STAGES, ON_BOUND, UNCENTRED)
def test_at_the_fitted_rows_they_are_the_fitted_ones(name):
    model = MODELS[name]()
    found = model.coefficients_at(table("panel")[["x", "y", "time"]])
    assert_close(found, model.to_frame()[list(found)], 1e-4)


def test_every_way_to_say_where_and_when_agrees(model):
    expected = model.coefficients_at(NEW.assign(time=300))
    for found in (
        model.coefficients_at(NEW, time=300),
        model.coefficients_at(NEW[XY].to_numpy(), time=300),
        model.coefficients_at(NEW[XY].assign(time=300).to_numpy().tolist()),
        model.coefficients_at(NEW[XY].to_dict("list"), time=[300] * len(NEW)),
    ):
        assert_close(found, expected, 0)


def test_dates_and_other_projections_are_converted():
    def located(rows):
        points = geopandas.points_from_xy(7e5 + 1e5 * rows["x"], 66e5 + 1e5 * rows["y"], crs=2154)
        days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rows["time"].round(), "D")
        return geopandas.GeoDataFrame(rows.assign(time=days), geometry=points)

    model = MGWRSAR(FORMULA, located(DATA), None, "gauss", [2e4, 200], GDT)
    expected = model.predict(located(NEW.assign(time=31)), beta_proj=True)[1]
    assert_close(model.coefficients_at(located(NEW).to_crs(4326).geometry, time="2020-02-01"), expected, 1e-6)


def test_a_missing_place_is_nan_and_warns(model):
    with pytest.warns(MgwrsarWarning, match="1 of 15 places"):
        found = model.coefficients_at(NEW.assign(x=NEW["x"].mask(NEW.index == "c")))
    assert list(found.index[np.isnan(found).any(axis=1)]) == ["c"]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [(XY, "vary in time"), (["x", "X1", "time"], "'x' and 'y'"), (["X1"], "'x' and 'y'")],
)
def test_places_that_say_too_little_are_refused(model, columns, cause):
    with pytest.raises(MgwrsarError, match=cause):
        model.coefficients_at(NEW[columns])


def test_columns_of_other_names_are_taken_in_order_with_a_warning(model):
    with pytest.warns(MgwrsarWarning, match="'east' and 'north' were taken"):
        found = model.coefficients_at(NEW[XY].set_axis(["east", "north"], axis=1), time=300)
    assert_close(found, model.coefficients_at(NEW, time=300), 0)
