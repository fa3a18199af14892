"""Whatever carries names is matched by them, and text comes back as the value that it spells."""

import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely
from entry_points import FITS
from expected_warnings import CLUSTERED, EARLIER_STAGES, ON_BOUND, OTHER_STAGE, READ_AS, UNCENTRED, allows
from helpers import FORMULA, XY, assert_close, four_neighbours
from hypothesis import given
from hypothesis import strategies as st

from mgwrsar_py import (
    MGWRSAR,
    MgwrsarError,
    MgwrsarWarning,
    gtwr_HWB2010,
    kernel_matW,
    load,
    normW,
    read_table,
)
from mgwrsar_py.inputs.readings import only_reading

HUANG = {
    "Huang": lambda formula, data, coords=XY, time="time": gtwr_HWB2010(
        formula, data, coords, time, 0.6, 1e-6
    )
}
everywhere = pytest.mark.parametrize("fit", (FITS | HUANG).values(), ids=FITS | HUANG)
pytestmark = allows(EARLIER_STAGES, ON_BOUND, OTHER_STAGE, UNCENTRED)


@everywhere
@pytest.mark.parametrize("named", [True, False])
def test_new_coordinates_are_matched_by_name(fit, named, panel):
    model = fit(FORMULA, panel, XY if named else panel[XY])
    expected = model.predict(panel, panel[[*XY, "time"]].to_numpy())
    for coords in (panel[["y", "x"]], panel[["time", "y", "x"]], ["y", "x"]):
        assert_close(model.predict(panel, coords), expected, 0)


def sar(data, weights):
    return MGWRSAR("Ysar ~ X1", data, XY, control={"W": weights}, Model="SAR").Betac


@pytest.mark.parametrize("form", ["W", "Graph", "gal", "frame"])
def test_a_weights_matrix_keeps_its_labels(form, points, tmp_path):
    data = points.set_axis(points.index + 500)
    weights = libpysal.weights.KNN(data[XY].to_numpy(), k=4, ids=list(data.index))
    if form == "gal":
        weights.to_file(str(tmp_path / "w.gal"))
        weights = libpysal.weights.W.from_file(str(tmp_path / "w.gal"))
    elif form == "Graph":
        weights = libpysal.graph.Graph.from_W(weights)
    elif form == "frame":
        weights = pd.DataFrame(weights.full()[0], data.index, data.index).iloc[:, ::-1]
    assert_close(sar(data.sort_values("x"), normW(weights)), sar(data, four_neighbours(data)))
    with pytest.raises(MgwrsarError, match=r"match only some.* lacks 620"):
        sar(data.set_axis(data.index + 1), normW(weights))
    with pytest.warns(MgwrsarWarning, match="matched by position"):
        sar(points, normW(weights))


def test_weights_that_were_built_before_a_sort_are_refused(points):
    with pytest.raises(MgwrsarError, match="another order of rows"):
        sar(points.sort_values("x"), normW(four_neighbours(points)))


@everywhere
@pytest.mark.parametrize("term", ["factor(k)", "c"])
def test_large_integers_stay_apart(fit, term, panel):
    codes = np.arange(len(panel)) % 3
    small, large = (panel.assign(k=codes + base, c=pd.Categorical(codes + base)) for base in (0, 10**17))
    model = fit(f"Y ~ X1 + {term}", large)
    assert_close(model.predict(large), fit(f"Y ~ X1 + {term}", small).predict(small))
    assert model.X.columns[-1] == f"{term}{10**17 + 2}"


def test_large_site_numbers_stay_apart(panel):
    sites = panel.groupby(XY).ngroup() + 10**17
    model = MGWRSAR(FORMULA, panel, control={"effects": "site", "site": sites}, Model="OLS")
    assert len(model.site_effects) == sites.nunique()


@pytest.mark.slow
@everywhere
@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y %H:%M"])
def test_dates_with_one_reading_are_read_and_it_is_said(fit, form, panel):
    dated = panel.assign(time=pd.Timestamp("2014-10-13") + pd.to_timedelta(panel["time"], "D"))
    day = form.removesuffix(" %H:%M")  # each row may have a time of day or not
    with pytest.warns(MgwrsarWarning, match=f"'time' is text, and was read as dates of the form {day}"):
        model = fit(FORMULA, dated.assign(time=dated["time"].dt.strftime(form)))
    assert_close(model.fit, fit(FORMULA, dated).fit, 0)


@allows(READ_AS)
def test_new_rows_that_are_ambiguous_take_the_reading_of_the_fit(points, tmp_path):
    points["day"] = pd.Timestamp("2014-01-01") + pd.to_timedelta(points["time"].round(), "D")
    points["size"] = (500 * points["x"]).round(2)
    text = points.assign(
        day=points["day"].dt.strftime("%d/%m/%Y"),
        size=points["size"].map("{:.2f}".format).str.replace(".", ","),
    )
    MGWRSAR("Y ~ day + size", text, XY, H=[0.6, 400], control={"Type": "GDT", "Z": "day"}).save(
        tmp_path / "model"
    )
    model, row = load(tmp_path / "model"), points[:1]
    expected = model.predict(row.assign(day=pd.Timestamp("2014-04-03"), size=1.234))
    assert_close(model.predict(row.assign(day="03/04/2014", size="1,234")), expected, 0)


@pytest.mark.slow
@everywhere
@pytest.mark.parametrize("column", ["Y", "X1", "x"])
@allows("did not converge", CLUSTERED)
def test_numbers_with_one_reading_are_read_and_it_is_said(fit, column, panel):
    panel[column] = (panel[column] + 545_000).round(1) if column != "x" else (panel["x"] + 545_000).round(3)
    with pytest.warns(MgwrsarWarning, match=f"'{column}' is text, .* commas between thousands"):
        model = fit(FORMULA, panel.assign(**{column: panel[column].map("{:,}".format)}))
    assert_close(model.fit, fit(FORMULA, panel).fit, 0)


@allows(READ_AS)
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=6),
    st.integers(0, 4),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ","), ("", ".")]),
)
def test_a_number_is_read_rightly_or_not_at_all(digits, places, marks):
    values = [round(number / 10**places, places) for number in digits]
    text = [
        f"{value:,.{places}f}".translate(str.maketrans({",": marks[0], ".": marks[1]})) for value in values
    ]
    reading = only_reading(pd.Series(text), "x", dates=True)
    assert reading is not None or places in (0, 3)
    assert reading is None or reading.values.tolist() == values


@pytest.mark.parametrize(
    "text", [["1,234", "5,678"], ["03/04/2020"], ["03/04/20"], ["13/04/2020", "04/13/2020"], ["01234", "99"]]
)
def test_text_with_two_readings_or_none_is_not_read(text):
    assert only_reading(pd.Series(text), "x", dates=True) is None


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        (["$1,200.50", "(3.25)", "$7"], [1200.5, -3.25, 7]),
        (["12%", "0.5 %", "n.a."], [0.12, 0.005, np.nan]),
        (["1.200,5 €", "-", "3,75 €"], [1200.5, np.nan, 3.75]),
    ],
)
@allows("was read as", "missing values")
def test_a_formula_and_read_table_read_the_same_numbers(text, numbers, points, tmp_path):
    data = points.assign(price=text * 40)
    data.to_csv(tmp_path / "table.csv", index=False)
    expected = pd.Series(numbers * 40, points.index)
    np.testing.assert_allclose(read_table(tmp_path / "table.csv")["price"], expected)
    model = MGWRSAR("Y ~ price", data, Model="OLS")
    np.testing.assert_allclose(model.X["price"], expected.dropna())
    np.testing.assert_allclose(model.predict(data[:1]), model.fit[:1])


def test_codes_inside_factor_keep_their_spelling(points):
    model = MGWRSAR("Y ~ factor(code)", points.assign(code=["1.50", "1.5", "2"] * 40), Model="OLS")
    assert list(model.X.columns[1:]) == ["factor(code)1.50", "factor(code)2"]


@everywhere
@pytest.mark.parametrize("form", ["split at 180", "grads", "array"])
def test_geometry_gives_the_right_places(fit, form, panel):
    x, y = 179.5 + panel["x"], panel["y"] - 17
    shapes = geopandas.GeoSeries(geopandas.points_from_xy(x, y), crs=4326)
    if form == "split at 180":
        halves = (
            [shapely.box(a - 1, b - 1, 180, b + 1), shapely.box(-180, b - 1, a - 359, b + 1)]
            for a, b in zip(x, y, strict=True)
        )
        coords = geopandas.GeoSeries([shapely.MultiPolygon(parts) for parts in halves], crs=4326)
    else:
        coords = (
            shapes.values
            if form == "array"
            else geopandas.GeoSeries(geopandas.points_from_xy(x / 0.9, y / 0.9), crs=4807)
        )
    with pytest.warns(MgwrsarWarning):  # of the CRS; and the bandwidths are far too small in kilometres
        model = fit("Y ~ 1 + X1", panel, coords)
    assert_close(model.coords, np.column_stack([x, y]).take(model.coords.index, axis=0))


def test_a_bare_geometry_array_builds_weights(points):
    shapes = geopandas.points_from_xy(points["x"], points["y"])
    assert_close(
        kernel_matW(4, "rectangle", shapes, adaptive=True).toarray(), four_neighbours(points).toarray()
    )
