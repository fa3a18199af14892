"""The user's own names, in every table, format and picture."""

import contextlib
import os
import re
import shutil
import subprocess
import unicodedata
import warnings

import geopandas
import matplotlib
import numpy as np
import pytest
from helpers import GDT, XY, assert_close, scatter
from r_support import needs_r

from mgwrsar_py import MGWRSAR, load, multiscale_gwr

matplotlib.use("agg")
SHARE = "耕地占比(%)"


@pytest.fixture(scope="module")
def model():
    data = scatter(150).rename(columns={"X1": SHARE, "X2": "floor area", "Y": "sale price"})
    data = data.assign(**{"floor area": np.exp(data["floor area"])})
    formula = f"`sale price` ~ `{SHARE}` + log(`floor area`)"
    return multiscale_gwr(formula, data, XY, control_mgwr={"HF": 80})


def test_names_have_no_backticks_and_the_old_spelling_is_still_a_key(model, tmp_path):
    model.save(tmp_path / "model")
    for fit in (model, load(tmp_path / "model")):
        assert list(fit.params) == ["Intercept", SHARE, "log(floor area)"]
        tables = (fit.params, fit.sev, fit.H, fit.enp, fit.X, fit.to_frame(), fit.significant(), fit.R_k)
        for table in (*tables, fit.coefficient_table().T, fit.vif(), fit.coefficients_at([[0.5, 0.5]])):
            assert_close(table[f"`{SHARE}`"], table[SHARE], 0)
        assert_close(fit.Betav[["log(`floor area`)"]], fit.Betav.iloc[:, [2]], 0)
        assert_close(fit.to_frame()[f"se_`{SHARE}`"], fit.sev[SHARE], 0)
    assert model.Y.name == "sale price"
    report = model.report(test=None)
    assert [line for line in str(report).splitlines() if "`" in line] == [f"- Formula: {model.formula}"]
    assert model.plot("coef", f"`{SHARE}`").get_title() == f"Coefficient of {SHARE}"


def test_names_that_would_become_alike_keep_their_backticks(points):
    fit = MGWRSAR("Y ~ X1:X2 + `X1:X2`", points.assign(**{"X1:X2": points["X3"]}), Model="OLS")
    assert list(fit.params.index) == ["Intercept", "`X1:X2`", "X1:X2"]


@needs_r
def test_r_agrees_on_such_names_in_both_directions(points):
    import r_compat

    data = points.rename(columns={"X1": "floor area"})
    fit = MGWRSAR("Y ~ `floor area` + X2", data, XY, H=0.4, Model="MGWR", fixed_vars="floor area")
    r_compat.compare(fit, "base").assert_ok()
    with pytest.warns(UserWarning, match="mixed model"):
        assert_close(r_compat.from_r(r_compat.to_r(fit)).params, fit.params)


@pytest.mark.parametrize("kind", ["coef", "all", "effect", "bandwidths"])
def test_labels_fall_back_on_a_font_that_has_them(kind, model, tmp_path):
    fonts = shutil.which("fc-list") and subprocess.check_output(["fc-list", ":lang=zh"])
    if not (fonts or os.environ.get("REQUIRE_FONT")):
        pytest.skip("no Chinese font is installed")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        model.plot(kind).figure.savefig(tmp_path / "picture.png")


def test_wide_characters_keep_columns_aligned(model):
    lines = [
        line for line in str(model.report(test=None)).splitlines() if line.startswith(("Intercept", SHARE))
    ]
    assert len({sum(1 + (unicodedata.east_asian_width(c) == "W") for c in line) for line in lines[:2]}) == 1


def test_markdown_has_no_emoji(points):
    data = points.rename(columns={"X1": "area", "X2": "house", "X3": "age"})
    text = MGWRSAR("Y ~ area:house:age", data, Model="OLS").report(test=None).to_markdown()
    assert not re.search(r":\w+:", text)
    assert "area&#58;house:age" in text


@pytest.mark.skipif(not shutil.which("pdflatex") and not os.environ.get("REQUIRE_LATEX"), reason="no LaTeX")
@pytest.mark.parametrize(
    "terms",
    ["percent_of_households_in_poverty * median_household_income_usd", "district", "`NO₂ ΞΑ mg·m⁻³ ≈ ½㎡`"],
)
def test_latex_stays_on_the_page(terms, tmp_path):
    data = scatter(600).rename(
        columns={"X1": "percent_of_households_in_poverty", "X3": "NO₂ ΞΑ mg·m⁻³ ≈ ½㎡"}
    )
    data = data.assign(
        median_household_income_usd=5e6 + 1e6 * data["X2"], district=[f"d{k % 70}" for k in range(600)]
    )
    text = MGWRSAR(f"Y ~ {terms}", data, XY, H=2).report(test=None).to_latex()
    text = text.replace(r"\makebox[\linewidth]", r"\mbox")  # which shows its overflow in the log
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{text}\end{{document}}",
        encoding="utf-8",
    )
    log = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, capture_output=True
    ).stdout
    assert not re.findall(rb"(?m)^! .*|Float too large", log)
    assert all(345 + float(extra) < 470 for extra in re.findall(rb"\(([\d.]+)pt too wide", log))


def test_the_columns_of_a_geopackage_differ_by_more_than_case(points, tmp_path):
    data = points.rename(columns={"X1": "Time", "X2": "a", "X3": "A"})
    data = geopandas.GeoDataFrame(data, geometry=geopandas.points_from_xy(data["x"], data["y"]), crs=2154)
    model = MGWRSAR("Y ~ Time + a + A", data, H=[1, 300], control=GDT | {"SE": True})
    model.to_frame().to_file(tmp_path / "a.gpkg")
    assert_close(geopandas.read_file(tmp_path / "a.gpkg")[["Intercept", "Time", "a", "A_"]], model.Betav)


def test_standard_error_needs_only_write_and_flush(points):
    class Log:
        write = staticmethod(len)

        def flush(self):
            pass

    with contextlib.redirect_stderr(Log()):
        assert MGWRSAR("Y ~ X1", points, XY, H=0.4).H == 0.4
