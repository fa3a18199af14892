"""Inputs that break other GWR packages, each through every entry point that it concerns."""

import datetime
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from entry_points import FITS
from expected_warnings import (
    EARLIER_STAGES,
    ISOLATED,
    LIKE_DISTANCE,
    MISSING,
    ON_BOUND,
    OTHER_STAGE,
    OUTSIDE,
    READ_AS,
    UNCENTRED,
    allows,
)
from helpers import FORMULA, GDT, XY, assert_close, outside_table, scatter

from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning, find_TP, multiscale_gwr, search_bandwidths

everywhere = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)


@pytest.fixture
def data(panel):
    return panel.assign(time=panel["time"].round())


def assert_same(fit, formula, clean, changed, other_formula=None, **arguments):
    expected, found = fit(formula, clean), fit(other_formula or formula, changed, **arguments)
    assert_close(found.fit, expected.fit)
    assert_close(found.predict(changed), expected.predict(clean))


@allows(ON_BOUND)
def test_a_dummy_that_is_locally_constant():
    line = scatter(40).assign(x=np.arange(40.0), y=0.0, right=np.arange(40) // 20)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = MGWRSAR("Y ~ right + X1", line, XY, "bisq", 8, {"adaptive": True})
    (warning,) = caught
    assert "'right'" in str(warning.message)
    assert "fixed_vars" in str(warning.message)
    assert warning.filename == __file__
    assert np.isfinite(model.Betav).all(axis=None)
    assert np.isfinite(MGWRSAR("Y ~ right + X1", line, XY, "bisq", None, {"adaptive": True}).AICc)


@everywhere
def test_collinear_columns_are_named(fit, data):
    with pytest.raises(MgwrsarError, match="'X2' is collinear with 'X1'"):
        fit(FORMULA, data.assign(X2=2 * data["X1"]))


@pytest.mark.parametrize("kernel", ["gauss", "bisq", "rectangle"])
@allows(ISOLATED)
def test_a_repeated_site_in_any_row_order(kernel):
    rows = scatter(30)
    rows.loc[:9, XY] = 0.5
    first, second = (
        MGWRSAR("Y ~ X1", t, XY, kernel, 8, {"adaptive": True}).Betav for t in (rows, rows[::-1])
    )
    assert_close(second.sort_index(), first)
    assert_close(first[:10], np.tile(MGWRSAR("Y ~ X1", rows[:10], Model="OLS").Betac, (10, 1)))


@pytest.mark.parametrize("kernel", ["gauss", "bisq"])
@allows(ISOLATED)
def test_a_remote_point_is_reported(kernel, points):
    points.loc[3, "x"] = 100
    with pytest.warns(MgwrsarWarning, match="isolated"):
        model = MGWRSAR(FORMULA, points, XY, kernel, 0.5)
    assert model.isolated_idx.tolist() == [3]
    assert MGWRSAR(FORMULA, points, XY, kernel).AICc <= model.AICc


@allows(LIKE_DISTANCE, ON_BOUND)
def test_small_data_and_large_bandwidths(points):
    rows, adaptive = points[:20], {"adaptive": True}
    assert 5 <= MGWRSAR(FORMULA, rows, XY, "bisq", None, adaptive).H <= 20
    assert np.isfinite(multiscale_gwr(FORMULA, rows, XY).AICc)
    for kernel, size in (("bisq", 20), ("bisq", 21), ("gauss", 21), ("gauss", 10**9)):
        assert_close(
            MGWRSAR(FORMULA, rows, XY, kernel, size, adaptive).fit, MGWRSAR(FORMULA, rows, Model="OLS").fit
        )


@allows(ON_BOUND)
def test_a_near_interpolating_optimum_warns():
    random, sites = np.random.default_rng(0), scatter(20)
    rows = sites.loc[np.tile(sites.index, 10)].assign(
        time=np.repeat(np.arange(10), 20), X1=random.normal(size=200)
    )
    rows["Y"] += 0.1 * np.sin(rows["time"] / 1.5 + 40 * rows["x"])
    with pytest.warns(MgwrsarWarning, match="over half"):
        assert MGWRSAR("Y ~ X1", rows, XY, "gauss", None, GDT | {"criterion": "CV"}).tS > 100


@everywhere
@pytest.mark.parametrize("method", ["TP", "model", "tWtp_model", "shepard"])
@allows(OUTSIDE, EARLIER_STAGES, ISOLATED, LIKE_DISTANCE, ON_BOUND, OTHER_STAGE)
def test_any_number_of_new_rows(fit, method, data, new):
    model = fit("Y ~ X1 + scale(X2)", data[data["x"] < 0.6])
    before = model.to_frame()
    for count in (0, 1, 21):
        first, second = (model.predict(new[:count], method_pred=method) for _ in range(2))
        assert first.index.equals(new.index[:count])
        assert first.equals(second)
        assert first.notna().all()
    assert model.to_frame().equals(before)


@everywhere
@allows(OUTSIDE, EARLIER_STAGES, ON_BOUND, OTHER_STAGE, UNCENTRED)
def test_new_rows_get_the_stored_levels(fit, data, new):
    model, only = fit("Y ~ X1 + g", data), new["g"] == "c"
    assert_close(model.predict(new[only]), model.predict(new)[only])
    with pytest.raises(MgwrsarError, match="level 'z'"):
        model.predict(new.assign(g="z"))


@everywhere
@pytest.mark.parametrize("column", ["Y", "X1", "g", "x", "time"])
@allows(EARLIER_STAGES, MISSING, ON_BOUND, OTHER_STAGE, UNCENTRED)
def test_a_missing_value_drops_its_row_everywhere(fit, column, data):
    data.index = np.arange(120) // 3
    holed, kept = data.copy(), np.arange(120) != 110
    holed[column] = holed[column].where(kept)
    with pytest.warns(MgwrsarWarning, match="Dropped 1 of 120"):
        model = fit("Y ~ scale(X1) + g", holed)
    expected = fit("Y ~ scale(X1) + g", data[kept])
    pd.testing.assert_frame_equal(model.to_frame(), expected.to_frame())
    if column in ("X1", "g"):
        assert model.predict(holed).isna().tolist() == (~kept).tolist()


@everywhere
def test_infinite_values_name_the_term_and_the_rows(fit, data):
    data.loc[[4, 9], "X1"] = 0
    with pytest.raises(MgwrsarError, match=r"log\(abs\(X1\)\).*4, 9"):
        fit("Y ~ log(abs(X1))", data)
    with pytest.raises(MgwrsarError, match="'x' is infinite"):
        fit(FORMULA, data.assign(x=np.inf))


@everywhere
@pytest.mark.parametrize("column", ["Y", "X1", "x", "time"])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5", "decimal comma"),
        ("12 m", "missing"),
        ("1 USD", "a unit"),
        ("withheld", "missing"),
        ("02", "to_numeric"),
    ],
)
def test_numbers_read_as_text(fit, column, text, cause, data):
    data[column] = [text, *data[column][1:].map(str)]
    with pytest.raises(MgwrsarError, match=f"'{column}' holds numbers as text.*{cause}"):
        fit(FORMULA, data)


@everywhere
@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
@allows(EARLIER_STAGES, ON_BOUND, OTHER_STAGE, UNCENTRED)
def test_other_column_types_and_names(fit, backend, data):
    data["east"] = data["X3"] > 0
    assert_same(fit, "Y ~ X1 + N + g + east", data, data.convert_dtypes(dtype_backend=backend))
    renamed = data.rename(columns={"X1": "floor area", "N": "面积", "Y": " house.price "})
    renamed["g"] = pd.Categorical(data["g"], ["a", "unused", "b", "c"])
    assert_same(fit, "Y ~ X1 + N + g", data, renamed, "house.price ~ `floor area` + 面积 + g")


def test_a_level_in_two_spellings(data):
    accented = data.replace({"g": {"b": "\u00e9"}})
    decomposed = accented.assign(
        g=accented["g"].where((accented["g"] != "\u00e9") | (data["x"] < 0.5), "e\u0301")
    )
    assert_same(FITS["GTWR"], "Y ~ g", accented, decomposed)
    for spelling in ("A", "a.", "\uff41"):
        with pytest.warns(MgwrsarWarning, match="look alike"):
            FITS["OLS"]("Y ~ g", data.assign(g=[spelling, *data["g"][1:]]))


DATE_FORMS = {
    "iso": lambda dates: dates.dt.strftime("%Y-%m-%d"),
    "iso with zone": lambda dates: dates.dt.strftime(" %Y-%m-%dT02:00:00+02:00"),
    "seconds": lambda dates: dates.astype("datetime64[s]"),
    "nanoseconds": lambda dates: dates.astype("datetime64[ns]"),
    "local midnights": lambda dates: dates.dt.tz_localize("Europe/Paris"),
    "instants": lambda dates: dates.dt.tz_localize("UTC").dt.tz_convert("America/New_York"),
    "date": lambda dates: dates.dt.date,
    "period": lambda dates: dates.dt.to_period("D"),
    "arrow": lambda dates: dates.dt.date.astype("date32[pyarrow]"),
    "category": lambda dates: dates.astype("category"),
    "duration": lambda dates: dates - dates.min(),
    "shifted": lambda dates: (dates - dates.min()).dt.days + 10**9,
}


@pytest.mark.slow
@everywhere
@pytest.mark.parametrize("form", DATE_FORMS)
@allows(EARLIER_STAGES, ON_BOUND, OTHER_STAGE)
def test_time_in_any_spelling(fit, form, data):
    dates = pd.Timestamp("2019-06-01") + pd.to_timedelta(data["time"], "D")
    assert_same(fit, FORMULA, data, data.assign(time=DATE_FORMS[form](dates)))


@everywhere
def test_ambiguous_dates_are_refused(fit, data):
    with pytest.raises(MgwrsarError, match="day and month are ambiguous"):
        fit(FORMULA, data.assign(time="03/04/2020"))


def test_bandwidths_follow_the_units(data):
    metres = data.assign(
        x=data["x"] * 1000, y=data["y"] * 1000, time=pd.Timestamp("2020") + pd.to_timedelta(data["time"], "D")
    )
    expected, found = (MGWRSAR(FORMULA, rows, XY, "gauss", None, GDT) for rows in (data, metres))
    assert_close([found.H / 1000, found.Ht / expected.Ht], [expected.H, 1])
    assert_close(
        MGWRSAR(FORMULA, metres, XY, "gauss", [300, datetime.timedelta(weeks=30)], GDT).fit,
        MGWRSAR(FORMULA, data, XY, "gauss", [0.3, 210], GDT).fit,
    )
    with pytest.raises(MgwrsarError, match="holds numbers, but the model was fitted on dates"):
        found.predict(data)


@everywhere
@allows(EARLIER_STAGES, ON_BOUND, OTHER_STAGE)
def test_pandas_arguments_are_matched_by_label(fit, data):
    shuffled, expected = data.sample(frac=1, random_state=0), fit(FORMULA, data)
    model = fit(FORMULA, data, shuffled[XY], shuffled["time"])
    assert_close(model.fit, expected.fit)
    assert_close(model.predict(data, shuffled[[*XY, "time"]]), expected.predict(data))
    with pytest.raises(MgwrsarError, match="cannot be matched"):
        fit(FORMULA, data, data[XY].set_axis(data.index + 1))


def test_the_other_entry_points_share_the_door(data):
    data["X1"] = data["X1"].abs().add(1).map("{:.3f}".format).str.replace(".", ",")
    lag = {"W": np.roll(np.eye(120), 1, axis=0)}
    for work in (
        lambda: find_TP(FORMULA, data, XY),
        lambda: MGWRSAR(FORMULA, data, XY, control=lag, Model="SAR"),
        lambda: search_bandwidths("N ~ X1", data, XY, control={"family": "poisson"}, Model="GWR_glm"),
    ):
        with pytest.raises(MgwrsarError, match="'X1' holds numbers as text"):
            work()


def spreadsheet(table):
    file = io.BytesIO()
    table.reindex([*table.index[:5], -1, *table.index[5:]]).to_excel(file, index=False)
    return pd.read_excel(file)


def from_text(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


MESSY = {
    "empty rows": (
        lambda t: from_text(t.to_csv(index=False).replace("\n", "\n" + "," * (t.shape[1] - 1) + "\n", 3)),
        None,
    ),
    "stray spaces": (lambda t: from_text(t.to_csv(index=False).replace(",", " , ")), None),
    "spreadsheet": (spreadsheet, None),
    "decimal commas": (
        lambda t: from_text(t.to_csv(index=False, sep=";", decimal=","), sep=";"),
        None,
    ),
    "thousands": (lambda t: t.assign(price=t["price"].map("{:,.0f}".format)), "'price'.*thousands"),
    "thousands and cents": (lambda t: t.assign(price=t["price"].map("{:,.2f}".format)), None),
    "wrong separator": (lambda t: from_text(t.to_csv(index=False, sep=";")), "separator"),
    "month names": (lambda t: t.assign(year=t["year"].map("Spring 20{:02}".format)), "'year'.*ISO date"),
}


@pytest.mark.parametrize("form", MESSY)
@pytest.mark.parametrize("source", ["simulated", "france_house_sales"])
@allows(MISSING, READ_AS)
def test_messy_tables_give_the_clean_result_or_name_the_cause(source, form):
    if source == "simulated":
        rows = scatter(200).round(4)
        clean = (
            pd.DataFrame(
                {
                    "price": np.round(1e4 * np.exp(rows["Y"] / 4)),
                    "footage": 90 + 9 * rows["X1"],
                    "year": np.arange(200) % 9,
                }
            )
            .join(rows[XY])
            .round(4)
        )
    else:
        clean = pd.read_csv(outside_table(source)).round({"price": 0})

    def fit(table):
        return MGWRSAR(
            "log(price) ~ log(footage)", table, XY, "gauss", [60, 4], GDT | {"Z": "year", "adaptive": True}
        )

    spoil, message = MESSY[form]
    if message is None or (form == "thousands" and clean["price"].max() >= 1e6):  # two commas leave no doubt
        assert_close(fit(spoil(clean)).Betav, fit(clean).Betav)
    else:
        with pytest.raises(MgwrsarError, match=message):
            fit(spoil(clean))
