"""Bad arguments name their cause, and results are what they promise."""

import pickle

import numpy as np
import pandas as pd
import pytest
from expected_warnings import WILD, allows
from helpers import FORMULA, GDT, XY, assert_close

from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning, datasets

BAD = [
    ({"kernels": "gaus"}, "Did you mean 'gauss'"),
    ({"Model": "GWRR"}, "Did you mean 'GWR'"),
    ({"control": {"adaptve": True}}, "Did you mean 'adaptive'"),
    ({"control": {"Type": "GDT"}, "kernels": ["gauss"] * 2, "H": [1, 1]}, r"needs control\['Z'\]"),
    ({"control": GDT}, "H must have 2"),
    ({"control": GDT | {"Z": np.arange(5)}, "H": [1, 1]}, "length 5"),
    ({"coords": np.zeros((7, 2))}, "length 7"),
    ({"coords": None}, "coords is missing"),
    ({"coords": ["x", "y", "time"]}, "two columns"),
    ({"coords": ["x", "lat"]}, "'lat'"),
    ({"kernels": ["gauss"] * 2, "H": [1, 1]}, "one name"),
    ({"kernels": "gauss_past"}, "is for time"),
    ({"kernels": "gauss_past_0", "control": {"Type": "T", "Z": "time"}}, "cycle"),
    ({"H": 0}, "must be positive"),
    ({"H": -1}, "must be positive"),
    ({"H": np.nan}, "must be a number"),
    ({"H": "wide"}, "must be a number"),
    ({"H": 0.2, "control": {"adaptive": True}}, "counts neighbours"),
    ({"H": [1, pd.Timedelta(days=3)], "control": GDT}, "duration"),
    ({"H": [1, 1], "control": GDT | {"alpha": 1.5}}, r"alpha.*\[0, 1\]"),
    ({"control": {"alpha": 0.5}}, "one kernel"),
    ({"control": {"tau": 1}}, "needs Type 'GDT'"),
    ({"control": {"SE": "yes"}}, "True or False"),
    ({"control": {"compat": "1.2"}}, "mgwrsar-1.3"),
    ({"control": {"distance": "greatcircle"}, "coords": ["x", "time"]}, "longitude then latitude"),
    ({"control": {"Lambdacor": True}}, "would change the result"),
    ({"control": {"family": "poisson"}}, "GWR_glm"),
    ({"control": {"TP": [0, 120]}}, "0-based"),
    ({"Model": "MGWR"}, "needs fixed_vars"),
    ({"Model": "MGWR", "fixed_vars": ["x2"]}, "Did you mean 'X2'"),
    ({"formula": "Y ~ X1 + I(2 * X1)"}, r"'I\(2 \* X1\)' is collinear with 'X1'"),
    ({"formula": "Y ~ X11"}, "Did you mean 'X1'"),
    ({"formula": "Y ~ lg(X1)"}, "Did you mean 'log'"),
    ({"formula": "Y ~ X1 +"}, "term is missing"),
    ({"formula": "g ~ X1"}, "must be numeric"),
    ({"data": [1, 2, 3]}, "must be a table"),
]


@pytest.mark.parametrize(("change", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_names_its_cause(change, message, points):
    call = {"formula": FORMULA, "data": points, "coords": XY, "kernels": "gauss", "H": 0.3} | change
    with pytest.raises(MgwrsarError, match=message):
        MGWRSAR(**call)


@pytest.mark.slow
def test_keys_that_only_steer_r_change_nothing(points):
    control = {
        "get_ts": True,
        "doMC": False,
        "verbose": False,
        "decay": 0,
        "Lambdaj": np.zeros(120),
        "W": None,
    }
    assert_close(
        MGWRSAR(FORMULA, points, XY, "gauss", 0.3, control).Betav,
        MGWRSAR(FORMULA, points, XY, "gauss", 0.3).Betav,
        0,
    )


def test_a_key_that_the_model_has_no_use_for_warns(points):
    with pytest.warns(MgwrsarWarning, match="fixed_vars has no part"):
        MGWRSAR(FORMULA, points, XY, "gauss", 0.3, fixed_vars="X1")


def test_other_spellings_mean_the_same(points):
    expected = MGWRSAR(
        FORMULA, points, XY, ["bisq", "gauss_symmetric_365"], [50, 60], GDT | {"adaptive": [True, False]}
    )
    control = {"type": "GDT", "Z": points["time"].tolist(), "adaptive": True}
    actual = MGWRSAR(
        FORMULA, points, points[XY].to_numpy(), np.array(["bisq", "gauss_365"]), (50.2, 60), control
    )
    assert_close(actual.Betav, expected.Betav, 0)


def test_a_term_name_fixes_all_its_columns(points):
    assert list(
        MGWRSAR("Y ~ X1 + g", points, XY, "gauss", 0.3, fixed_vars="g", Model="MGWR").Betac.index
    ) == ["gb", "gc"]


def test_a_result_is_immutable_and_says_what_it_lacks(points):
    before = points.copy()
    model = MGWRSAR(FORMULA, points, XY, "gauss", 0.3)
    pd.testing.assert_frame_equal(points, before)
    predicted, coefficients = model.predict(before), model.Betav
    coefficients.iloc[:] = 0
    points.loc[:, ["Y", "x"]] = 0
    assert model.Betav.to_numpy().any()
    assert_close(pickle.loads(pickle.dumps(model)).predict(before), predicted, 0)
    with pytest.raises(AttributeError, match="immutable"):
        model.H = 1
    for field, reason in (
        ("Betac", "fixed_vars"),
        ("Shat", "get_s"),
        ("CV", "isgcv"),
        ("Ht", "time"),
    ):
        assert not hasattr(model, field)
        with pytest.raises(MgwrsarError, match=reason):
            getattr(model, field)


def test_the_summary_is_laid_out_like_rs(points):
    model = MGWRSAR(FORMULA, points, XY, ["gauss"] * 2, [0.3, 250], GDT, fixed_vars="X2", Model="MGWR")
    expected = [
        *("Call:", "Model: MGWR", "Kernels Configuration:", "Temporal Kernel : gauss (Fixed / Distance)"),
        *("Spatial Bandwidth (H) : 0.3", "Temporal Bandwidth (Ht): 250", "Number of data points: 120"),
        *("[Constant Parameters]", "[Varying Parameters]", "1st Qu.", f"AICc: {model.AICc:.2f}"),
    ]
    positions = [model.summary().index(text) for text in expected]
    assert positions == sorted(positions)


def test_leave_one_out_equals_refitting_without_the_row(points):
    for name in ("OLS", "GWR"):
        left_out = MGWRSAR(FORMULA, points, XY, "gauss", 0.3, {"isgcv": True}, Model=name)
        refits = [
            MGWRSAR(FORMULA, points.drop(row), XY, "gauss", 0.3, Model=name).predict(points.loc[[row]])
            for row in range(6)
        ]
        assert_close(left_out.fit[:6], pd.concat(refits))
        assert np.isnan([left_out.tS, left_out.AICc, left_out.edf]).all()


def test_cv_leaves_out_rows_with_a_short_past(points):
    model = MGWRSAR(FORMULA, points, XY, ["gauss", "gauss_past"], [0.4, 300], GDT | {"isgcv": True})
    counted = points["time"].rank() - 1 > 8
    assert_close(model.CV, np.sqrt((model.residuals[counted] ** 2).mean()))


def test_a_past_kernel_cannot_predict_before_the_data(points, new):
    model = MGWRSAR(FORMULA, points, XY, ["gauss", "gauss_past"], [0.4, 300], GDT)
    new.loc[0, "time"] = -5
    with pytest.warns(MgwrsarWarning, match="precede"):
        assert model.predict(new).isna().tolist() == [True] + [False] * 44


def test_shepard_returns_the_fit_at_a_training_point(points):
    model = MGWRSAR(FORMULA, points, XY, ["gauss"] * 2, [0.3, 250], GDT)
    values, coefficients = model.predict(points, method_pred="shepard", beta_proj=True)
    assert_close(values, model.fit)
    assert_close(coefficients, model.Betav)


@allows(WILD)
def test_lucas_county():
    sales = datasets.lucas_county()
    assert (len(sales), sales["date"].dt.year.min(), sales["date"].dt.year.max()) == (25357, 1993, 1998)
    early, late = sales[sales["date"] < "1998"], sales[sales["date"] >= "1998"]
    formula = "log(price) ~ log(TLA) + log(lotsize) + age"
    ols = MGWRSAR(formula, early, Model="OLS")
    gtwr = MGWRSAR(
        formula, early, XY, ["gauss"] * 2, [17, 1000], {"Type": "GDT", "Z": "date", "adaptive": True}
    )
    errors = [np.sqrt(((model.predict(late) - np.log(late["price"])) ** 2).mean()) for model in (ols, gtwr)]
    assert round(errors[0], 3) == 0.466
    assert errors[1] < 0.30
