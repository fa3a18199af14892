"""The formula language, against R's model.matrix."""

import numpy as np
import pandas as pd
import pytest
from helpers import XY, assert_close, table
from hypothesis import given, settings
from hypothesis import strategies as st
from r_support import needs_r

from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning
from r_compat import compare

FORMULAS = [
    *(
        "Y ~ (X1 + X2 + X3)^2",
        "Y ~ (X1 + g + X2)^3 - X1:g:X2",
        "Y ~ X1 %in% g",
        "Y ~ g + X1 %in% g",
        "Y ~ g/X1",
    ),
    *(
        "Y ~ (g + big)/X1",
        "Y ~ X2:X1 + X1",
        "Y ~ g * big",
        "Y ~ g:big - 1",
        "Y ~ 0 + X1 + g + big",
        "Y ~ X1:g + big - 1",
    ),
    *("Y ~ -1 + X1 + 1", "Y ~ X1 + X1", "Y ~ 1", "Y ~ X1 * X2 - X1", "Y ~ X1:g + X1:big", "Y ~ X1 + X2 - N"),
    *("Y ~ I(X1^2) + I(-X2 ^ 2/3) + I(X1*X2+1e-4) + I(100000 * X3)", "Y ~ I(N %% 2) + I(N %/% 2) + I(2^-X1)"),
    *(
        "Y ~ I(X1 > 0) + I(g == 'a' & !big) + I(N %in% c(1, 2))",
        "Y ~ big * X1",
        "Y ~ ifelse(big, X1, 0) + pmax(X2, 0)",
    ),
    *(
        "Y ~ factor(k) + as.factor(east)",
        "Y ~ relevel(factor(g), ref = 'c')",
        "Y ~ relevel(factor(k), 2) * X1",
    ),
    *(
        "Y ~ factor(g, levels = c('c', 'a', 'b'))",
        "Y ~ factor(k, levels = c(10, 2, 1), labels = c('u', 'v', 'w'))",
    ),
    *(
        "Y ~ ordered(k) + X1",
        "Y ~ rank * X1",
        "Y ~ cut(X1, c(-Inf, -0.5, 0.12345, Inf))",
        "Y ~ cut(x, c(0, .5, 1), right = FALSE)",
    ),
    *(
        "Y ~ poly(X1, 3) + poly(X2, 2, raw = TRUE)",
        "Y ~ poly(X1, degree = 2):g",
        "Y ~ poly(X1, 1)",
        "Y ~ scale(X1) + scale(X2, scale = F)",
    ),
    *(
        "Y ~ bs(X1, df = 5) + ns(X2, 3)",
        "Y ~ bs(X1, knots = c(-1, 0), degree = 2)",
        "Y ~ ns(X1, knots = 0, Boundary.knots = c(-1, 1))",
    ),
    *("log(house.price) ~ sqrt(x) + log(y, 2) + exp(X1) + abs(X2)", "Y ~ X1 + offset(X2) + offset(log(x))"),
    *("Y ~ `floor area` * g + log(`floor area`)", "I(Y / 2) ~ sin(2 * pi * x) + round(X1) + as.numeric(big)"),
]


def widened(rows):
    rank = pd.Categorical.from_codes(rows["N"] % 4, ["low", "mid", "high", "top"], ordered=True)
    more = {"house.price": np.exp(rows["Y"]), "floor area": rows["X3"] ** 2 + 1}
    return rows.assign(big=rows["X3"] > 0, k=np.array([1, 2, 10])[rows["N"] % 3], rank=rank, **more)


DATA, NEW = widened(table("points")), widened(table("new"))


def assert_as_in_r(formula, data=DATA):
    report = compare(MGWRSAR(formula, data, XY, Model="OLS"), "base", newdata=NEW)
    assert report.design_by_r
    report.assert_ok()


@needs_r
@pytest.mark.parametrize("formula", FORMULAS)
def test_columns_names_and_new_rows_match_r(formula):
    assert_as_in_r(formula)


@needs_r
@pytest.mark.parametrize("formula", ["Y ~ .", "Y ~ .^2", "Y ~ . - X1 + I(X2^2)", "log(Y + 20) ~ g * ."])
def test_the_dot_matches_r(formula):
    assert_as_in_r(formula, DATA[["X2", "Y", "g", "X1", "x", "y"]])


TERMS = st.recursive(
    st.sampled_from(["X1", "X2", "g", "big", "poly(X3, 2)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "*", ":", "/", "%in%", "-"]), inner)
        | st.builds("{}^2".format, inner.map("({})".format))
    ),
    max_leaves=5,
)


@pytest.mark.slow
@needs_r
@given(TERMS, TERMS, st.sampled_from(["", " - 1"]))
def test_any_term_algebra_matches_r(first, second, intercept):
    formula = (
        f"Y ~ {first} + {second[1:-1] if second.endswith('))') and second[0] == '(' else second}{intercept}"
    )
    try:
        MGWRSAR(formula, DATA, Model="OLS")
    except MgwrsarError:
        return
    assert_as_in_r(formula)


ARGUMENTS = {
    "cut(X1, c(-9, 0, Inf)": [
        "c('lo', 'hi')",
        "labels = FALSE",
        "TRUE",
        "right = FALSE",
        "dig.lab = 1",
        "ordered_result = TRUE",
        "include.lowest = TRUE",
    ],
    "cut(x, c(-Inf, 0.12345, 1)": ["NULL", "labels = 1:2", "dig.lab = 5", "right = FALSE"],
    "factor(rank": [
        "ordered = FALSE",
        "ordered = TRUE",
        "c('top', 'low', 'mid', 'high')",
        "labels = 1:4",
        "exclude = 'low'",
    ],
    "factor(k": ["c(10, 2, 1)", "c('u', 'v', 'w')", "TRUE", "ordered = TRUE"],
    "as.factor(rank": ["TRUE"],
    "ordered(g": ["c('c', 'a', 'b')", "1:3"],
    "scale(X1": ["FALSE", "2", "scale = 3", "center = !FALSE"],
    "scale(poly(X1, 2, raw = TRUE)": ["FALSE", "scale = FALSE", "1"],
    "poly(X1": ["2", "TRUE", "raw = TRUE", "degree = 3", "X2"],
    "bs(X1": ["5", "c(-1, 0)", "2", "degree = 1", "TRUE", "Boundary.knots = c(-1, 1)", "intercept = TRUE"],
    "ns(X1": ["3", "0", "TRUE", "c(-1, 1)", "Boundary.knots = c(-2, 2)"],
    "round(N * 0.05 + 0.005": ["2", "1", "digits = 1.6", "20"],
    "round(N * 5": ["-1", "0"],
    "log(x": ["2", "base = 10", "y + 1"],
    "pmin(X1": ["0", "X2", "na.rm = TRUE"],
    "pmax(big": ["X1 > 0", "0.5"],
    "ifelse(big": ["X1 > 0", "FALSE", "1", "'a'", "X2"],
    "as.numeric(factor(big)": ["1"],
    "relevel(factor(k)": ["2", "'2'", "ref = 3"],
}
CALLS = st.sampled_from(sorted(ARGUMENTS)).flatmap(
    lambda start: st.lists(st.sampled_from(ARGUMENTS[start]), max_size=3, unique=True).map(
        lambda more: ", ".join([start, *more]) + ")"
    )
)


@pytest.mark.slow
@needs_r
@settings(max_examples=400)
@given(CALLS)
def test_any_arguments_give_rs_columns_or_a_refusal(call):
    try:
        model = MGWRSAR(f"Y ~ {call}", DATA, Model="OLS")
    except MgwrsarError:
        return
    report = compare(model, "base")
    assert (report.design_by_r, report.table["status"]["X"]) == (True, "passed")


@needs_r
@pytest.mark.parametrize(
    "term",
    [
        "cut(X1, c(-9, 0, 9), c('lo', 'hi'))",
        "factor(rank, ordered = FALSE)",
        "round(N * 0.01 + 0.005, 2)",
    ],
)
def test_arguments_that_are_honoured(term):
    assert_as_in_r(f"Y ~ {term}")


@pytest.mark.parametrize("call", ["min(x, 0.5)", "max(x, 20)", "mean(x, 0.1)", "mean(x, trim = 0.1)"])
def test_a_statistic_takes_one_column(call):
    with pytest.raises(MgwrsarError, match="cannot be evaluated"):
        MGWRSAR(f"Y ~ I(X1 - {call})", DATA, Model="OLS")


def test_the_dot_leaves_out_named_places():
    model = MGWRSAR(
        "Y ~ .",
        DATA[["x", "X1", "Y", "time", "y", "g"]],
        XY,
        "gauss",
        [0.4, 400],
        {"Type": "GDT", "Z": "time"},
    )
    assert list(model.X.columns) == ["Intercept", "X1", "gb", "gc"]


def test_python_spellings_and_the_callers_own_names():
    power = 2  # noqa: F841

    def cube(values):
        return values**3

    ours = MGWRSAR("Y ~ np.log(x) + C(g) + I(X1**power) + cube(X2) + Q('floor area')", DATA, Model="OLS")
    plain = MGWRSAR("Y ~ log(x) + g + I(X1^2) + I(X2^3) + `floor area`", DATA, Model="OLS")
    assert_close(ours.predict(NEW), plain.predict(NEW))


def test_statistics_in_a_formula_are_remembered():
    model = MGWRSAR("Y ~ I((X1 - mean(X1)) / sd(X1))", DATA, Model="OLS")
    assert_close(model.predict(NEW[:1]), MGWRSAR("Y ~ X1", DATA, Model="OLS").predict(NEW[:1]))


def test_what_cannot_match_r_says_so():
    with pytest.warns(MgwrsarWarning, match="not mgcv's"):
        MGWRSAR("Y ~ s(X1, k = 4)", DATA, Model="OLS")
    for formula in (
        "Y ~ X1 | g",
        "Y ~ poly(X1, X2)",
        "cbind(B, N) ~ X1",
        "Y ~ as.numeric(g)",
        "Y ~ cut(X1, 3)",
        "Y ~ 2 * X1",
        "Y ~ Y",
    ):
        with pytest.raises(MgwrsarError):
            MGWRSAR(formula, DATA, Model="OLS")
