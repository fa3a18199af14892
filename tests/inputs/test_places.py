"""Places and sites that are easy to get wrong, and messages that name the true cause."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from entry_points import FITS
from expected_warnings import EARLIER_STAGES, ISOLATED, ON_BOUND, OTHER_STAGE, UNCENTRED, UNSUPPORTED, allows
from helpers import FORMULA, GDT, XY, assert_close, repeated_sites

from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning, auto_gtwr, compare_models, kernel_matW

pytestmark = allows(EARLIER_STAGES, ON_BOUND, OTHER_STAGE, UNCENTRED)
LOCAL = {name: fit for name, fit in FITS.items() if name != "OLS"}
everywhere = pytest.mark.parametrize("fit", LOCAL.values(), ids=LOCAL)


@everywhere
@pytest.mark.parametrize("names", [["lon", "lat"], ["siteLongitude", "LAT_DEG"], ["经度", "纬度"]])
def test_the_names_of_degrees_are_heeded(fit, names, panel):
    data = panel.rename(columns=dict(zip(XY, names, strict=True)))
    with pytest.raises(MgwrsarError, match=r"longitude then latitude.*Swap"):
        fit("Y ~ X1", data, names[::-1], distance="greatcircle")
    with pytest.warns(MgwrsarWarning, match="look like degrees.*greatcircle"):
        planar = fit("Y ~ X1", data, names)
    assert_close(fit("Y ~ X1", data, names, distance="euclidean").fit, planar.fit)


def test_weights_heed_them_too(points):
    with pytest.raises(MgwrsarError, match="Swap"):
        kernel_matW(50, "gauss", points[XY].set_axis(["lat", "lon"], axis=1), distance="greatcircle")


def test_bare_coordinates_are_in_the_unit_of_the_crs(points):
    shapes = geopandas.GeoDataFrame(
        points, geometry=geopandas.points_from_xy(points["x"], 50 + points["y"]), crs=4807
    )
    model = MGWRSAR(FORMULA, shapes, H=40, control={"distance": "greatcircle"})
    assert_close(model.coefficients_at(shapes.get_coordinates()), model.Betav)
    assert_close(model.predict(points, shapes.get_coordinates()), model.fit)


@everywhere
@allows(ISOLATED, UNSUPPORTED)
def test_new_rows_far_from_all_the_data_warn(fit, panel):
    model = fit("Y ~ X1", panel)
    far = panel.assign(x=panel["x"] + 3)
    with pytest.warns(MgwrsarWarning, match="120 new rows"):
        model.predict(far)
    with pytest.warns(MgwrsarWarning, match="120 places"):
        model.coefficients_at(far)


def test_a_ring_that_crosses_itself_is_placed_between_its_parts(points):
    bows = [
        shapely.Polygon([(x - 1, y - 1), (x + 1, y + 1), (x + 1, y - 1), (x - 1, y + 1)])
        for x, y in points[XY].values
    ]
    assert_close(MGWRSAR(FORMULA, points, geopandas.GeoSeries(bows), H=0.4).coords, points[XY])


@pytest.mark.parametrize("model", ["automatic", "effects"])
@pytest.mark.parametrize("named", [True, False])
def test_a_site_survives_a_round_trip_of_its_coordinates(model, named):
    data = repeated_sites(30, 6).eval("x = 5e5 + 2e4 * x\ny = 4e6 + 2e4 * y")
    data["Y"] += 3 * np.random.default_rng(1).normal(size=30)[data["site"]]
    control = {"site": "site"} if named else {}
    if model == "automatic":
        fit = auto_gtwr(FORMULA, data, XY, "time", control=control)
    else:
        fit = MGWRSAR(FORMULA, data, XY, H=1e4, control=control | {"effects": "site"})
    moved = data.round({"x": -1, "y": -1}) if named else data.astype({"x": "float32", "y": "float32"})
    assert np.abs(fit.predict(moved) - fit.fit).max() < 0.02


@pytest.mark.parametrize("fit", [FITS["GTWR"], FITS["automatic"], FITS["multiscale"]])
def test_the_response_of_a_row_without_weight_changes_nothing(fit, panel):
    counted = np.arange(len(panel)) % 7 > 0
    found = []
    for placeholder in (0, -9999):
        model = fit(
            "Y ~ X1", panel.assign(Y=panel["Y"].where(counted, placeholder), w=1.0 * counted), weights="w"
        )
        tables = (model.predict(panel, interval="conformal"), model.moran(), model.moran(by="period"))
        found.append([*tables, compare_models([model]), model.local_diagnostics(), model.cross_validate()])
    for ours, theirs in zip(*found, strict=True):
        assert_close(ours, theirs, 1e-6)


@pytest.mark.parametrize(("kind", "column", "level"), [("time", "time", 2003), ("site", "site", 7)])
@pytest.mark.parametrize("more", [{"Model": "GWR_glm"}, {"Model": "MGWR", "fixed_vars": "X2"}])
def test_a_level_of_only_zero_counts_is_named_and_spoils_no_other_row(kind, column, level, more):
    data = repeated_sites(40, 6)
    empty = data[column] == level
    data["N"] = np.random.default_rng(0).poisson(np.exp(1 + 0.4 * data["X1"])) * ~empty
    control = {"family": "poisson", "effects": kind, "Z": "time", "Type": "GD", "site": "site"}

    def fit(table):
        return MGWRSAR("N ~ X1 + X2", table, XY, H=0.3, control=control, **more)

    with pytest.warns(MgwrsarWarning, match=f"1 .* only zero counts, first '?{level}"):
        model = fit(data)
    expected = fit(data[~empty])
    assert_close(model.params[~empty], expected.params, 1e-6)
    assert_close(model.fit[~empty], expected.fit, 1e-6)
    assert model.fit[empty].max() < 1e-6


def test_messages_name_the_true_cause(points):
    def glm(formula, family, **control):
        return MGWRSAR(formula, data, XY, H=0.6, control={"family": family} | control, Model="GWR_glm")

    years = 1 + 9 * points["x"]
    data = points.assign(w=0.5 + points["y"], years=years, people=1e4 * years)
    data["cases"] = np.random.default_rng(0).poisson(3 * years)
    with pytest.warns(MgwrsarWarning, match=r"'weights'\] count as trials.*survey"):
        glm("B ~ X1", "binomial", weights="w")
    with pytest.raises(MgwrsarError, match=r"write offset\(log\(people\)\)"):
        glm("cases ~ X1 + offset(people)", "poisson")
    with pytest.warns(MgwrsarWarning, match=r"write offset\(log\(years\)\)"):
        glm("cases ~ X1 + offset(years)", "quasipoisson")
    with pytest.raises(MgwrsarError, match="newdata has no column 'time'"):
        MGWRSAR("Y ~ X1", data, XY, H=[1, 300], control=GDT).predict(pd.DataFrame(data[[*XY, "X1"]]))
