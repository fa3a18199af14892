from concurrent.futures import ThreadPoolExecutor

import geopandas
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import sklearn
from entry_points import FITS
from expected_warnings import (
    ALIASED,
    EARLIER_STAGES,
    INTERPOLATES,
    ON_BOUND,
    OTHER_STAGE,
    UNCENTRED,
    UNSUPPORTED,
    WILD,
    allows,
)
from helpers import FORMULA, GDT, XY, assert_close
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning, extras
from mgwrsar_py.sklearn import GWRRegressor

everywhere = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)


def with_geometry(rows, crs=2154):
    return geopandas.GeoDataFrame(
        rows.drop(columns=XY), geometry=geopandas.points_from_xy(rows["x"], rows["y"]), crs=crs
    )


@everywhere
@allows(EARLIER_STAGES, ON_BOUND)
def test_a_geodataframe_goes_in_and_comes_back(fit, panel):
    panel[XY] += [700_000, 6_600_000]
    expected, points = fit(FORMULA, panel), with_geometry(panel)
    for data in (points, points.set_geometry(points.buffer(0.01, cap_style="square"))):
        model = fit(FORMULA, data, None)
        frame = model.to_frame()
        assert_close(model.fit, expected.fit, 1e-6)
        assert frame.crs == data.crs
        assert frame.geometry.geom_equals(data.geometry.loc[frame.index]).all()


def test_new_data_in_another_crs_is_reprojected(points, new):
    points[XY], new[XY] = (rows[XY] * 1e4 + [700_000, 6_600_000] for rows in (points, new))
    model = MGWRSAR("Y ~ .", with_geometry(points[["Y", "X1", *XY]]), H=3000)
    assert list(model.X.columns) == ["Intercept", "X1"]
    assert_close(model.predict(with_geometry(new).to_crs(4326)), model.predict(new, new[XY]))
    with pytest.raises(MgwrsarError, match="no CRS"):
        model.predict(with_geometry(new, None))


def test_a_geographic_crs_selects_great_circles_and_says_so(points):
    points["x"] = (points["x"] + 179.5 + 180) % 360 - 180
    with pytest.warns(MgwrsarWarning, match="great-circle"):
        model = MGWRSAR(FORMULA, with_geometry(points, 4326), H=30)
    assert_close(model.Betav, MGWRSAR(FORMULA, points, XY, H=30, control={"distance": "greatcircle"}).Betav)


@everywhere
@pytest.mark.parametrize(
    "convert",
    [polars.from_pandas, pyarrow.Table.from_pandas, lambda t: t.to_dict("list")],
    ids=["polars", "arrow", "dict"],
)
@allows(EARLIER_STAGES, ON_BOUND, OTHER_STAGE, UNCENTRED)
def test_other_tables_go_in(fit, convert, panel):
    model, expected = fit("Y ~ X1 + g", convert(panel)), fit("Y ~ X1 + g", panel)
    assert_close(model.fit, expected.fit, 0)
    assert_close(model.predict(convert(panel)), expected.predict(panel), 0)


def test_polars_categories_are_coded_like_text(points):
    data = polars.from_pandas(points).with_columns(polars.col("g").cast(polars.Categorical))
    model = MGWRSAR("Y ~ g", data, data.select(XY), "gauss", [0.4, 400], GDT | {"Z": data["time"]})
    pd.testing.assert_frame_equal(model.Betav, MGWRSAR("Y ~ g", points, XY, "gauss", [0.4, 400], GDT).Betav)


@allows(ALIASED, INTERPOLATES, UNSUPPORTED, WILD)
def test_the_estimator_works_across_scikit_learn(points):
    features, target = points[["X1", "X2", "X3", *XY, "time"]], points["Y"]
    estimator = GWRRegressor(time="time", H=[0.3, 300])
    with pytest.raises(NotFittedError):
        estimator.predict(features)
    expected = MGWRSAR(FORMULA, points, XY, "gauss", [0.3, 300], GDT).fit
    assert_close(clone(estimator).fit(features, target).predict(features), expected)
    scaler = make_column_transformer(
        (StandardScaler(), ["X1", "X2"]), remainder="passthrough", verbose_feature_names_out=False
    )
    assert_close(
        make_pipeline(scaler, estimator)
        .set_output(transform="pandas")
        .fit(features, target)
        .predict(features),
        expected,
    )
    folds = KFold(3)
    by_hand = [
        -np.abs(
            MGWRSAR(FORMULA, points.iloc[old], XY, "gauss", [0.3, 300], GDT).predict(points.iloc[new])
            - target.iloc[new]
        ).mean()
        for old, new in folds.split(points)
    ]
    assert_close(
        cross_val_score(estimator, features, target, cv=folds, scoring="neg_mean_absolute_error"), by_hand
    )
    grid = GridSearchCV(estimator, {"H": [[0.02, 20], [0.3, 300], [50, 9e4]]}, cv=folds).fit(features, target)
    assert grid.best_params_ == {"H": [0.3, 300]}


def test_the_estimator_takes_arrays_and_multiscale_models(points):
    features = points[["X1", *XY]].to_numpy()
    estimator = GWRRegressor("x0", ["x1", "x2"], Model="multiscale_gwr").fit(features, points["Y"].to_numpy())
    assert_close(estimator.predict(features), estimator.model_.fit)


TOO_WIDE = "its table has more columns than rows, which least squares refuses"


@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")  # the checks' tables are mostly noise
@parametrize_with_checks(
    [GWRRegressor(H=3.0)],
    expected_failed_checks=lambda _: {"check_sample_weight_equivalence_on_dense_data": TOO_WIDE},
)
def test_scikit_learns_contract(estimator, check):
    check(estimator)


def test_the_estimator_refuses_an_array_of_another_width(points):
    estimator = GWRRegressor(H=0.3).fit(points[[*XY, "X1"]].to_numpy(), points["Y"])
    with pytest.raises(ValueError, match="X has 4 features"):
        estimator.predict(points[["X2", *XY, "X1"]].to_numpy())


def test_clones_keep_the_callers_functions_and_share_an_executor(points):
    def build(executor):
        def cube(values):
            return values**3

        return GWRRegressor("cube(X1)", H=0.4, control={"executor": executor})

    plain = cross_val_score(GWRRegressor("I(X1^3)", H=0.4), points, points["Y"], cv=2)
    with ThreadPoolExecutor(1) as executor:
        assert_close(cross_val_score(build(executor), points, points["Y"], cv=2, error_score="raise"), plain)


def test_a_missing_extra_is_named():
    with pytest.raises(ImportError, match=r"mgwrsar_py\[plot\]"):
        extras.optional("a_module_that_is_absent", "plot")


@pytest.mark.parametrize("argument", [{"kernels": "bisq"}, {"control": {"Type": "T"}}])
def test_the_automatic_estimator_ignores_no_argument(argument, points):
    with pytest.raises(MgwrsarError, match="not available for Model 'auto_gtwr'"):
        GWRRegressor("X1", Model="auto_gtwr", **argument).fit(points, points["Y"])


def test_the_automatic_estimator_holds_its_fixed_vars(points):
    fitted = GWRRegressor("X1 + X2", Model="auto_gtwr", fixed_vars="X1").fit(points, points["Y"])
    assert fitted.model_.fixed_vars == ["X1"]


def test_the_estimator_keeps_scikit_learns_conventions(points):
    def build():
        def cube(values):
            return values**3

        return GWRRegressor(H=0.4).set_params(formula="cube(X1)")

    estimator = clone(build()).fit(points, points["Y"])
    assert list(estimator.model_.Betav) == ["Intercept", "cube(X1)"]
    assert list(estimator.feature_names_in_) == list(points)
    estimator.set_params(formula=".").fit(points[[*XY, "X1"]].to_numpy(), points["Y"])
    assert not hasattr(estimator, "feature_names_in_")
    with sklearn.config_context(enable_metadata_routing=True):
        twin = clone(GWRRegressor().set_fit_request(sample_weight=True))
        assert twin.get_metadata_routing().fit.requests == {"sample_weight": True}


@pytest.mark.parametrize("coords", [("x", "y"), ["x", "y"]])
def test_a_bare_array_does_not_override_named_coordinates(coords, points):
    pipeline = clone(make_pipeline(StandardScaler(), GWRRegressor(coords=coords, H=1)))
    with pytest.raises(MgwrsarError, match=r"lost its column names.*set_output"):
        pipeline.fit(points[["X1", "X2", *XY]], points["Y"])
