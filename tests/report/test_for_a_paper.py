"""The workbook, the web page, box plots, colour scales, comparisons and the wide frame."""

import pickle
import re

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from browser import measure_page, needs_chromium
from helpers import FORMULA, GDT, XY, scatter

import mgwrsar_py as gw

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
TRAP = "=1+<script>"


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(0)
    x, y, a, idle, noise = random.random((5, 300))
    table = pd.DataFrame({"x": x, "y": y, TRAP: a, "idle": idle, "year": random.integers(2010, 2014, 300)})
    names = {"name": [f"{k:04}" for k in range(300)], "side": np.where(x < 0.5, "west", "east")}
    return table.assign(v=(1 + 4 * x) * a + noise / 2, **names).set_axis(np.arange(300)[::-1] * 2)


@pytest.fixture(scope="module")
def model(data):
    return gw.MGWRSAR(f"v ~ `{TRAP}` + idle", data, XY, H=[0.2, 3], control=GDT | {"Z": "year", "SE": True})


@pytest.fixture(scope="module")
def page(model):
    return model.report().to_html(maps=True)


def test_the_workbook_has_the_numbers_and_no_formula(model, tmp_path):
    report = model.report()
    report.to_excel(path := tmp_path / "report.xlsx")
    for name, table in report.tables.items():
        back = pd.read_excel(path, name, index_col=0)
        assert list(map(str, back.index)) == list(table.index)
        np.testing.assert_allclose(back, table, rtol=1e-14)
    cells = [cell for sheet in openpyxl.load_workbook(path) for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert all(cell.quotePrefix for cell in cells if cell.value == TRAP)


def test_the_page_leads_with_what_was_found_and_ends_with_the_references(model, page):
    headings = ["Findings", "Cautions", "Maps", "Curves", "Validation", "Tables", "Method", "References"]
    assert re.findall("<h2>(.*?)</h2>", page) == headings
    assert "<script" not in page
    assert all(link.startswith("data:") for link in re.findall("(?:src|href)='([^']*)'", page))
    findings = page[: page.index("Cautions")]
    assert re.search(r"&lt;script&gt; goes with higher v everywhere.*more variation than chance", findings)
    assert re.search(r"<li>[^<]* idle [^<]*chance alone", findings)
    assert f"miss by {model.cross_validate('site').loc['all', 'RMSE']:.3f} " in findings
    assert not plt.get_fignums()


@needs_chromium
@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_fits_a_browser_without_a_network(page, width, tmp_path):
    seen = measure_page(page, width, tmp_path)
    assert seen["width"] <= seen["window"] <= width
    assert seen["drawn"] == page.count("<img") > 4
    assert seen["fetched"] == 0


@pytest.mark.parametrize(
    ("more", "cited", "absent"),
    [
        ({"Model": "OLS"}, ["Moran, P"], ["Brunsdon", "da Silva"]),
        ({"H": 0.3}, ["Brunsdon", "da Silva"], ["Huang", "Gelfand"]),
        ({"H": [0.3, 200], "control": GDT, "Model": "MGWR", "fixed_vars": "X1"}, ["Huang", "Liu"], ["Yu, H"]),
    ],
)
def test_a_report_cites_the_methods_that_it_used(more, cited, absent):
    report = gw.MGWRSAR(FORMULA, scatter(200), XY, **more).report(test=None)
    ending = str(report).partition("References")[2]
    assert [name for name in cited + absent if name in ending] == cited
    assert "References" in report.to_html(maps=True)


@pytest.mark.parametrize("by", ["side", "year", None])
def test_boxes_have_each_groups_median(model, data, by):
    ax = model.plot("box", "idle", by=by)
    expected = model.Betav["idle"].groupby(data[by or "year"]).median()
    medians = [line.get_ydata()[0] for line in ax.lines if line.get_linewidth() == 1.5]
    np.testing.assert_allclose(medians, expected)
    assert [label.get_text() for label in ax.get_xticklabels()] == list(map(str, expected.index))
    assert len(model.plot("box", by=by)) == 3


@pytest.mark.parametrize("size", [30, 300, 1000])
def test_a_few_outliers_do_not_flatten_a_scale(size):
    rows = scatter(size)
    rows.loc[rows.index[: 1 + size // 40], "Y"] += 1e4
    ax = gw.MGWRSAR("Y ~ 1", rows, XY, Model="OLS").plot("residuals")
    low, high = ax.collections[-1].get_clim()
    assert high - low < np.ptp(scatter(size)["Y"]) * 1.01
    assert ax.collections[-1].colorbar.extend in ("max", "both")


def test_a_report_pickles_whatever_its_model_has_worked_out(model, data):
    model.predict(data, interval="conformal")
    report = model.report(test=None)
    assert str(pickle.loads(pickle.dumps(report))) == str(report)


def test_a_map_without_significance_says_so(model):
    grey = {"type": "coef", "var": "idle", "mask_alpha": 1e-9}
    assert "not significant" in model.plot(**grey, interactive=True).layout.annotations[0].text
    assert not any(ax.texts for ax in model.plot("coef", TRAP))


def test_a_comparison_names_each_model_and_holds_out_the_same_rows():
    rows = scatter(200)
    fits = [
        gw.MGWRSAR(FORMULA, rows[::-1], Model="OLS"),
        gw.MGWRSAR(FORMULA, rows, XY, H=0.3),
        gw.MGWRSAR(FORMULA, rows, XY, H=0.5),
        gw.MGWRSAR(FORMULA, rows, XY, H=[0.3, 200], control=GDT),
        gw.multiscale_gwr(FORMULA, rows, XY, control_mgwr={"HF": [50, 60, 70, 80]}),
        gw.MGWRSAR(FORMULA, rows[:100], XY, H=0.3, control={"degree": 1}),
    ]
    table = gw.compare_models(fits)
    names = ["OLS", "GWR, H = 0.3", "GWR, H = 0.5", "GTWR", "multiscale GWR", "GWR, local linear"]
    assert list(table.index) == names
    np.testing.assert_array_equal(
        table[["H", "Ht", "H[X1]"]].iloc[3:5], [[0.3, 200, np.nan], [np.nan, np.nan, 60]]
    )
    folds = fits[3].cross_predict(refit=False)["fold"]
    expected = [fit.cross_validate(folds).loc["all", "RMSE"] for fit in fits[:5]]
    np.testing.assert_allclose(table["held_out_RMSE"], [*expected, np.nan])
    assert list(gw.compare_models([fits[1]] * 2, by=False).index) == ["GWR (1)", "GWR (2)"]


def test_the_frame_carries_identifiers_whole_years_and_corrected_estimates(model, data, tmp_path):
    frame = model.to_frame(ids=["name", "side", "year"], bias_corrected=True, alpha=0.1)
    assert list(frame)[:3] == ["name", "side", "Intercept"]
    for name in ("name", "side", "year"):
        pd.testing.assert_series_equal(frame[name], data[name])
    lower, upper = model.conf_int(0.9, bias_corrected=True)
    np.testing.assert_allclose(frame.filter(regex="^corrected_"), (lower + upper) / 2, atol=1e-12)
    np.testing.assert_allclose(frame.filter(regex="^lwr_"), lower)
    model.save(tmp_path / "model")
    back = gw.load(tmp_path / "model")
    with pytest.raises(gw.MgwrsarError, match="Pass the values"):
        back.to_frame(ids="name")
    assert back.to_frame(ids=data["name"].sort_index())["name"].equals(data["name"])


def test_the_global_model_of_an_automatic_fit_is_plain_ols():
    rows = scatter(300)
    rows["Y"] += np.exp(rows["X1"]) * np.random.default_rng(1).normal(size=300)
    automatic = gw.auto_gtwr(FORMULA, rows, XY)
    assert automatic.noise_sd.max() > 2 * automatic.noise_sd.min()
    found, plain = (fit.report().tables for fit in (automatic, gw.MGWRSAR(FORMULA, rows, XY, Model="OLS")))
    np.testing.assert_allclose(found["coefficients"].iloc[:, :4], plain["coefficients"])
    np.testing.assert_allclose(found["diagnostics"]["Global"], plain["diagnostics"]["Global"])


def test_many_times_are_pooled_into_runs_of_equal_size():
    rows = scatter(240)
    fit = gw.MGWRSAR(FORMULA, rows, XY, H=[0.3, 200], control=GDT)
    medians = [line.get_xdata()[0] for line in fit.plot("box", "X1").lines if line.get_linewidth() == 1.5]
    np.testing.assert_allclose(
        medians, fit.Betav["X1"].groupby(pd.qcut(rows["time"], 12, labels=False)).median()
    )
