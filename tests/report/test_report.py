"""A report's numbers are statsmodels' and the model's own, and its formats keep any name intact."""

import html
import os
import re
import shutil
import subprocess
import warnings
from xml.etree import ElementTree

import markdown
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from entry_points import MODELS
from expected_warnings import CLUSTERED, EARLIER_STAGES, ON_BOUND, UNCENTRED, allows
from helpers import FORMULA, GDT, XY, assert_close, repeated_sites, scatter
from hypothesis import given
from hypothesis import strategies as st

from mgwrsar_py import MGWRSAR, MgwrsarError, MgwrsarWarning, load
from mgwrsar_py.report.layout import cell

NAMES = ["a_b & 5% #1", "<b>x</b> | *y*", r"\input{z} $1^2$ ~", "[β] ≥ é--2"]


@pytest.fixture(scope="module")
def data():
    table = scatter(300)
    counts = np.random.default_rng(0).poisson(np.exp(1 + table["x"] * table["X1"] / 2))
    return table.assign(N=counts, w=1 + table["y"])


@pytest.fixture(scope="module")
def model(data):
    return MGWRSAR(FORMULA, data, XY, "gauss", [0.15, 300], GDT, Model="MGWR", fixed_vars="X2")


@pytest.fixture(scope="module")
def named(data):
    table = data.assign(X4=data["X1"] ** 2).rename(
        columns=dict(zip(["X1", "X2", "X3", "X4"], NAMES, strict=True))
    )
    formula = "Y ~ " + " + ".join(f"`{name}`" for name in NAMES)
    return MGWRSAR(formula, table, XY, H=0.3).report(test=None)


@pytest.mark.parametrize(
    ("control", "theirs"),
    [
        ({}, lambda data: smf.ols(FORMULA, data).fit()),
        ({"weights": "w"}, lambda data: smf.wls(FORMULA, data, weights=data["w"]).fit()),
        ({"errors": "robust"}, lambda data: smf.ols(FORMULA, data).fit(cov_type="HC2")),
    ],
)
def test_the_global_model_is_that_of_statsmodels(control, theirs, data):
    tables, expected = MGWRSAR(FORMULA, data, XY, H=0.2, control=control).report().tables, theirs(data)
    found = tables["coefficients"]
    assert_close(found[["Estimate", "SE", "t"]].T, [expected.params, expected.bse, expected.tvalues])
    if "errors" not in control:
        np.testing.assert_allclose(found["p"], expected.pvalues, rtol=1e-6)
    assert_close(
        tables["diagnostics"]["Global"][["R²", "Adjusted R²", "Log likelihood", "AIC"]],
        [expected.rsquared, expected.rsquared_adj, expected.llf, expected.aic],
    )


def test_a_count_model_stands_beside_the_global_glm(data):
    formula = "N ~ X1 + X2"
    model = MGWRSAR(formula, data, XY, H=0.3, control={"family": "poisson"}, Model="GWR_glm")
    tables, expected = (
        model.report().tables,
        smf.glm(formula, data, family=sm.families.Poisson()).fit(tol=1e-12),
    )
    assert_close(tables["coefficients"][["Estimate", "SE"]].T, [expected.params, expected.bse], 1e-6)
    assert_close(tables["diagnostics"].loc["Deviance"], [expected.deviance, model.deviance])
    assert "R²" not in tables["diagnostics"].index


def test_a_panel_stands_beside_the_regression_with_dummies():
    panel = repeated_sites(30, 6)
    found = MGWRSAR(FORMULA, panel, XY, H=0.3, control={"effects": "site"}).report().tables["coefficients"]
    expected = smf.ols(f"{FORMULA} + C(site)", panel).fit()
    assert_close(found[["Estimate", "SE"]].T, [expected.params[found.index], expected.bse[found.index]])


def test_the_local_numbers_are_the_models_own(model):
    tables, values = model.report(0.1, method="BH", test="F3").tables, model.params
    spread = values.agg(["mean", "std", "min", "median", "max"]).T
    assert_close(tables["coefficients"][["Mean", "SD", "Min", "Median", "Max"]], spread)
    variation, significant = tables["variation"], model.significant(0.1, method="BH")
    assert_close(variation["Significant"], significant.mean())
    assert_close(variation["Negative"], (significant & (values < 0)).mean())
    assert_close(variation["p of variation"].dropna(), model.nonstationarity_test()["p_value"])
    assert list(variation["Time bandwidth"]) == [300, 300, np.inf, 300]
    assert_close(tables["constants"].loc["X2", ["Estimate", "SE"]], [model.Betac["X2"], model.se["X2"]])
    measures = tables["diagnostics"]["Local"]
    assert_close(
        measures[["AICc", "Adjusted R²", "Effective parameters"]], [model.AICc, model.R2_adj, model.tS]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@allows(EARLIER_STAGES, ON_BOUND, UNCENTRED, CLUSTERED)
def test_every_model_reports_alike_once_saved(name, tmp_path):
    model = MODELS[name]()
    report = model.report()
    terms = report.tables["coefficients"]
    assert_close(terms.get("Mean", terms["Estimate"]), model.to_frame()[terms.index].mean())
    assert not re.search(
        r"\bnan\b", str(report) + report.to_latex() + report.to_html() + report.to_markdown()
    )
    model.save(tmp_path / "model")
    assert str(load(tmp_path / "model").report()) == str(report)


def test_the_cautions_are_those_that_apply(data, model):
    def cautions(formula, table, **call):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MgwrsarWarning)
            return " ".join(MGWRSAR(formula, table, XY, **call).report(test=None).cautions)

    assert model.report(method="simultaneous").cautions == []
    assert "Moran's I" in cautions(FORMULA, data, Model="OLS")
    assert "describes the data as well" in cautions("X3 ~ X1", data, H=0.2)
    assert "local VIF" in cautions("Y ~ X1 + twin", data.eval("twin = X1 + X3 / 10"), H=0.2)
    assert "missing values" in cautions(FORMULA, data.assign(X1=data["X1"].mask(data["x"] < 0.1)), H=0.2)
    panel = repeated_sites(40, 8).eval("Y = Y + 3 * sin(1000 * x)")
    assert "cluster by site" in cautions(FORMULA, panel, H=0.3)


def test_an_overdispersed_global_model_is_named_though_the_local_one_is_sound(data):
    counts = data.assign(N=np.random.default_rng(0).poisson(np.exp(1 + 3 * data["x"])))
    model = MGWRSAR("N ~ X1", counts, XY, H=0.06, control={"family": "poisson"}, Model="GWR_glm")
    assert re.match("In the global model: .*overdispersed", model.report(test=None).cautions[0])


def first_column(page):
    table = ElementTree.fromstring(f"<div>{page}</div>").find(".//tbody")
    assert {len(row) for row in table} == {10}
    return ["".join(row[0].itertext()) for row in table]


def test_html_and_markdown_show_any_name_as_it_is(named):
    names = list(named.tables["coefficients"].index)
    assert first_column(named.to_html()) == names
    assert first_column(markdown.markdown(named.to_markdown("coefficients"), extensions=["tables"])) == names
    assert "<b>" not in named._repr_html_() + named.to_markdown()
    assert html.unescape(named.to_html()).count("β") == 4


@pytest.mark.skipif(not shutil.which("pdflatex") and not os.environ.get("REQUIRE_LATEX"), reason="no LaTeX")
def test_latex_compiles_and_shows_any_name(named, model, tmp_path):
    body = named.to_latex("variation") + model.report().to_latex()
    document = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}" + f"\n{body}" + r"\end{document}"
    )
    (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-800:]
    for escaped in (r"a\_b \& 5\% \#1", r"\textbackslash{}input\{z\} \$1", r"{[}$\beta${]} $\geq$ é-{}-2"):
        assert escaped in body


@given(st.floats(-1e30, 1e30).filter(lambda value: abs(value) > 1e-30), st.integers(1, 8))
def test_a_printed_number_is_right_to_its_digits(value, digits):
    assert float(cell(value, "Estimate", digits).replace(",", "")) == pytest.approx(
        value, 5.01 * 10.0**-digits
    )


def test_only_none_and_all_print_as_0_and_100_percent():
    assert [cell(share, "Significant", 3) for share in (0, 0.001, 0.999, 1)] == ["0%", "<1%", ">99%", "100%"]


def test_a_table_that_is_not_there_is_named(data):
    with pytest.raises(MgwrsarError, match=r"variation.*coefficients"):
        MGWRSAR(FORMULA, data, Model="OLS").report().to_latex("variation")


def test_the_summary_names_a_gtwr_and_gives_p_values_and_the_usual_bic(data):
    assert "Model: GWR (GTWR)" in MGWRSAR(FORMULA, data, XY, H=[0.2, 300], control=GDT).summary()
    text, expected = MGWRSAR(FORMULA, data, Model="OLS").summary(), smf.ols(FORMULA, data).fit()
    printed = re.search(r"Pr\(>\|t\|\)(.*)", text)[1].split()
    np.testing.assert_allclose(np.array(printed, float), expected.pvalues, rtol=1e-4)
    assert re.search(rf"omits a constant.*{expected.bic:.2f}", text)
