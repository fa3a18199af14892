"""A column's type is decided once, at the fit. A row's prediction never depends on the rows beside it."""

import datetime
import functools
import warnings
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from entry_points import FITS
from expected_warnings import (
    ALIASED,
    EARLIER_STAGES,
    MISSING,
    ON_BOUND,
    OTHER_STAGE,
    READ_AS,
    UNCENTRED,
    allows,
)
from helpers import FORMULA, GDT, XY, assert_close, scatter
from hypothesis import given, settings
from hypothesis import strategies as st
from r_support import needs_r

from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning, load

pytestmark = allows(EARLIER_STAGES, ON_BOUND, OTHER_STAGE, READ_AS, UNCENTRED)
everywhere = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
ZONES = np.array(["A", "B", "C", "1.1", "1.10"])
SIZE = 150


def awkward_table():
    """Each column has runs of rows that, alone, would be read in another way."""
    data = scatter(SIZE)
    number = np.arange(SIZE)
    days = pd.Timestamp("2020") + pd.to_timedelta(number, "D")
    stamps = (days + pd.to_timedelta(7 * (number % 4 == 3), "h")).tz_localize("Asia/Tokyo")
    sizes = np.where(number % 2, 1000 + 7 * number, 2_000_000 + number)
    return data.assign(
        zone=ZONES[number % 5],
        code=10**17 + number % 3,
        time=days.strftime("%d/%m/%Y"),
        stamp=stamps,
        size=[f"{size:,}" for size in sizes],
        x=[f"{value:.3f}".replace(".", ",") for value in data["x"] + 1 * (number % 2)],
        Y=data["Y"] + 5 * (number % 5 == 4) + stamps.hour.to_numpy(),
    ).set_axis(number + 500)


@functools.cache
def awkward_fits():
    data = awkward_table()
    call = (XY, "gauss", [2, 300], GDT)
    formula = "Y ~ X1 + zone + factor(code) + stamp + log(size)"
    return data, MGWRSAR(formula, data, *call), MGWRSAR(formula, dd.from_pandas(data, 15), *call)


@settings(max_examples=40)
@given(
    st.lists(st.integers(0, SIZE - 1), min_size=1, max_size=6, unique=True),
    st.sampled_from(["pandas", "polars", "arrow", "dask"]),
    st.integers(1, 3),
)
def test_any_rows_in_any_order_and_library_get_the_same_values(rows, library, parts):
    with dask.config.set(scheduler="sync"):
        data, model, partitioned = awkward_fits()
        new = data.iloc[rows]
        if library == "dask":
            found = partitioned.predict(dd.from_pandas(new, parts, sort=False)).compute()
        else:
            convert = {
                "pandas": pd.DataFrame,
                "polars": polars.from_pandas,
                "arrow": pyarrow.Table.from_pandas,
            }
            found = model.predict(convert[library](new))
    assert list(found.index) == list(range(len(new)) if library == "polars" else new.index)
    np.testing.assert_allclose(found, model.fit.iloc[rows], rtol=1e-6)


def test_the_types_are_saved(tmp_path):
    data, model, _ = awkward_fits()
    model.save(tmp_path / "model")
    back = load(tmp_path / "model")
    assert_close([back.predict(data[k : k + 1]).item() for k in range(10)], model.fit[:10])


@everywhere
@allows(ALIASED)
def test_a_level_that_looks_like_a_number_stays_text(fit, panel):
    data = panel.assign(zone=ZONES[np.arange(len(panel)) % 5])
    model = fit("Y ~ X1 + zone", data)
    alone = data[data["zone"] == "1.10"]
    assert_close(model.predict(alone), model.predict(data)[alone.index])


def test_codes_that_a_reader_made_numbers_take_the_one_level_that_they_can_be(points):
    model = MGWRSAR("Y ~ X1 + factor(code)", points.assign(code=["01", "1.50", "1.5", "A"] * 30), Model="OLS")
    assert_close(model.predict(points[:1].assign(code=1)), model.fit[:1])
    with pytest.raises(MgwrsarError, match=r"'code'.*1\.5 could be any of.*dtype=str"):
        model.predict(points[:1].assign(code=1.5))


def test_new_text_that_contradicts_the_fit_is_refused():
    data, model, _ = awkward_fits()
    with pytest.raises(MgwrsarError, match=r"'time' holds '04/13/2020'.*%d/%m/%Y"):
        model.predict(data[:2].assign(time=["03/04/2020", "04/13/2020"]))
    with pytest.raises(MgwrsarError, match=r"'X1' holds dates, but .* numbers"):
        model.predict(data.assign(X1=data["stamp"]))


def test_files_of_format_2_keep_their_levels_as_text():
    model = load(Path(__file__).parents[1] / "saved" / "2" / "OLS.mgwr")
    assert model._record.context.coding.types["g"].levels == ("a", "b", "c")
    assert_close(model.predict(model.data), model.fit)


@pytest.mark.parametrize(
    "categories",
    [
        pd.period_range("2020", periods=4, freq="Q"),
        pd.date_range("2020", periods=4),
        pd.to_timedelta(range(4), "D"),
    ],
)
def test_a_categorical_is_a_factor_whatever_its_categories(categories, points):
    codes = np.arange(len(points)) % 4
    model = MGWRSAR("Y ~ q", points.assign(q=pd.Categorical(categories[codes])), Model="OLS")
    assert_close(model.Betac, MGWRSAR("Y ~ factor(q)", points.assign(q=codes), Model="OLS").Betac)
    assert_close(model.predict(points.assign(q=categories[codes])[2:3]), model.fit[2:3])


@pytest.mark.parametrize("column", ["Y", "X1", "x", "time", "day", "flag", "w"])
@allows(MISSING)
def test_blank_and_null_cells_are_missing(column, points):
    days = pd.Timestamp("2020") + pd.to_timedelta(points["time"].round(), "D")
    data = points.assign(day=days, flag=points["X3"] > 0, w=points["X2"] < 1.5)

    def fit(table):
        return MGWRSAR("Y ~ X1 + day + flag", table, XY, H=[1, 900], control=GDT | {"weights": "w"}).fit

    blank = data.astype({column: object})
    blank.loc[[0, 7], column] = ["", " "]
    nullable = data.convert_dtypes()
    nullable.loc[[0, 7], column] = None
    for table in (blank, nullable):
        assert_close(fit(table), fit(data.drop([0, 7])))


def test_a_column_that_is_not_used_is_not_converted(points):
    expected = MGWRSAR(FORMULA, points, XY, H=0.4).fit
    wide = polars.from_pandas(points).with_columns(polars.col("N").cast(polars.Int128))
    union = pyarrow.UnionArray.from_sparse(
        pyarrow.array([0] * len(points), "int8"), [pyarrow.array(points["x"])]
    )
    for table in (wide, pyarrow.Table.from_pandas(points).append_column("odd", union)):
        model = MGWRSAR(FORMULA, table, XY, H=0.4)
        assert_close(model.predict(table), expected)
        assert_close(model.coefficients_at(table), model.Betav)
    assert_close(MGWRSAR("Y ~ N", wide, Model="OLS").fit, MGWRSAR("Y ~ N", points, Model="OLS").fit)


def hourly(points, zone):
    hours = pd.Timestamp("2021-03-27 20:00") + pd.to_timedelta(np.arange(len(points)) // 3 * 4, "h")
    return points.assign(time=hours.tz_localize(zone))


@pytest.mark.parametrize(("old", "new"), [("Europe/Paris", None), (None, "Europe/Paris")])
def test_times_with_and_without_a_zone_are_read_on_one_clock_and_it_is_said(old, new, points):
    model = MGWRSAR("Y ~ X1", hourly(points, old), XY, H=[1, 1], control=GDT)
    with pytest.warns(MgwrsarWarning, match=r"'time' has (a|no) time zone.*2021-03-27 20:00.*tz_localize"):
        assert_close(model.predict(hourly(points, new)), model.fit)


@pytest.mark.parametrize("form", ["instants", "midnights", "text"])
def test_results_give_times_back_in_their_zone(form, points):
    times = hourly(points, "Asia/Shanghai")["time"]
    times = times.dt.normalize() if form == "midnights" else times
    data = points.assign(time=times.map(pd.Timestamp.isoformat) if form == "text" else times)
    model = MGWRSAR("Y ~ X1", data, XY, H=[1, 3], control=GDT | {"effects": "time"})
    assert list(map(str, model.to_frame()["time"])) == list(map(str, times))
    assert list(model.time_effects.index) == list(times.unique())
    assert_close(model.predict(data.assign(time=times.dt.tz_convert("America/Lima"))), model.fit)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([datetime.datetime(2020, 2, 8), 43876], "number 43876 among its dates.*origin="),
        ([43876, datetime.datetime(2020, 2, 8)], "number 43876 among its dates"),
        ([pd.Timestamp("2020"), pd.Timestamp("2020", tz="UTC")], "with and without a zone"),
        (["2009-10", "2010-11"], "'2009-10', which could be a month or a span"),
        (["2012/13", "2013/14"], "a month or a span"),
    ],
)
def test_ambiguous_times_are_refused_with_a_value_and_a_remedy(values, message, points):
    with pytest.raises(MgwrsarError, match=f"'time' .*{message}"):
        MGWRSAR("Y ~ X1", points.assign(time=pd.Series(values * 60, dtype=object)), XY, H=[1, 9], control=GDT)


def test_months_are_months_once_one_of_them_is_no_span(points):
    model = MGWRSAR("Y ~ X1", points.assign(time=["2010-11", "2010-12"] * 60), XY, H=[1, 90], control=GDT)
    assert_close(model.predict(points[:1].assign(time="2010-11")), model.fit[:1])


@pytest.mark.parametrize("form", ["%Y%m", "%Y%j", "%G%V", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y.%m"])
def test_dates_that_are_written_as_one_number_are_noticed(form, points):
    codes = pd.to_numeric(pd.date_range("2018", periods=len(points), freq="9D").strftime(form))
    with pytest.warns(MgwrsarWarning, match="'time' looks like dates written as yyyy.*to_datetime"):
        MGWRSAR("Y ~ X1", points.assign(time=codes), XY, H=[1, np.inf], control=GDT)


@pytest.mark.parametrize("times", [2000 + np.arange(120), 19000 + np.arange(120), 2000 + np.arange(120) / 12])
def test_years_and_counts_of_days_stay_quiet(times, points):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_close(MGWRSAR("Y ~ X1", points.assign(time=times), XY, H=[1, np.inf], control=GDT).Z, times, 0)


@needs_r
def test_a_difftime_from_r_keeps_its_units(points):
    from rpy2 import robjects

    from r_compat import from_r, to_r

    model = MGWRSAR("Y ~ time", points, XY, H=0.5)
    in_hours = robjects.r(
        """function(model) {
          holder <- if (isS4(model)) attributes(model) else model
          data <- holder[["data"]]
          data$time <- as.difftime(data$time, units = "hours")
          if (isS4(model)) attr(model, "data") <- data else model[["data"]] <- data
          model
        }"""
    )
    back = from_r(in_hours(to_r(model)))
    assert_close(
        back.predict(points.assign(time=pd.to_timedelta(points["time"], "h")), points[XY]), model.fit
    )
