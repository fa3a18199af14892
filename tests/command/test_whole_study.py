"""A workbook and a shapefile, from one command to a report: the join, the comparison and the words."""

import re

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import mgwrsar_py as gw
from mgwrsar_py.command.main import main

pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
FORMULA = "HR ~ RD + PS"


@pytest.fixture(scope="module")
def counties():
    return gw.datasets.us_homicides(geometry=True).query("STATE_NAME == 'Alabama'")  # its codes begin with 0


@pytest.fixture(scope="module")
def files(counties, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    table = pd.DataFrame(counties[["FIPS", "year", "HR", "RD", "PS"]]).astype({"FIPS": int})
    table.replace({"FIPS": {1001: 99999}}).to_excel(folder / "panel.xlsx", index=False)
    counties.query("year == 1990")[["FIPS", "geometry"]].to_file(folder / "counties.shp")
    return folder


def test_one_command_does_the_study(files, counties, capsys):
    joining = ["--shapes", str(files / "counties.shp"), "--on", "FIPS"]
    command = ["fit", str(files / "panel.xlsx"), FORMULA, *joining, "--time", "year", "--compare"]
    assert main([*command, "--out", str(files / "out")]) == 0
    warnings = capsys.readouterr().err
    assert re.search(r"4 rows are left out.*99999", warnings)
    assert re.search(r"without data.*01001", warnings)
    compared = pd.read_csv(files / "out" / "comparison.csv", index_col=0)
    assert list(compared.index) == ["OLS", "TWR", "GWR", "GTWR", "multiscale GTWR", "auto_gtwr"]
    rows = counties.query("FIPS != '01001'")
    by_hand = [
        gw.MGWRSAR(FORMULA, rows, Model="OLS"),
        gw.MGWRSAR(FORMULA, rows, control={"Type": "GDT", "Z": "year"}),
    ]
    columns = ["AICc", "held_out_RMSE"]
    np.testing.assert_allclose(
        compared.loc[["OLS", "GTWR"], columns], gw.compare_models(by_hand)[columns], rtol=1e-6
    )
    page = (files / "out" / "report.html").read_text()
    for words in ("Comparison of models", "Collinearity", "I by period", "We fitted"):
        assert words in page
    assert "cross_validate" not in page
    model = gw.load(files / "out" / "model.mgwr")
    assert any(drawn.get_gid() == "no data" for drawn in model.plot("residuals")[0].collections)

    rows[:5].drop(columns="RD").to_file(files / "new.gpkg")
    predicting = ["predict", str(files / "out"), str(files / "new.gpkg"), "--set", "RD=2"]
    assert main([*predicting, "--out", str(files / "new.csv")]) == 0
    np.testing.assert_allclose(pd.read_csv(files / "new.csv")["fit"], model.predict(rows[:5].assign(RD=2)))


@pytest.mark.parametrize(
    ("in_table", "in_shapes"),
    [
        ([7, 12], ["007", "012"]),
        (["07 ", "12"], [7.0, 12.0]),
        (["ab", "CD"], ["AB", "cd"]),
        (["01", "001"], ["01", "001"]),
    ],
)
def test_codes_match_whatever_their_spelling(in_table, in_shapes, tmp_path):
    pd.DataFrame({"code": in_table[::-1], "value": [2, 1]}).to_parquet(tmp_path / "table.parquet")
    boxes = [shapely.box(0, 0, 1, 1), shapely.box(0, 0, 2, 1)]
    geopandas.GeoDataFrame({"ID": in_shapes}, geometry=boxes, crs=3857).to_file(tmp_path / "shapes.gpkg")
    joined = gw.read_table(tmp_path / "table.parquet", shapes=tmp_path / "shapes.gpkg", on=["code", "id"])
    assert list(joined.area) == list(joined["value"])
    with pytest.raises(gw.MgwrsarError, match=r"No code of the table|no column"):
        gw.read_table(tmp_path / "table.parquet", shapes=tmp_path / "shapes.gpkg", on="value")


def test_the_report_has_the_models_own_checks_and_a_true_paragraph(counties):
    control = {"Type": "GDT", "Z": "year", "adaptive": [True, False]}
    model = gw.MGWRSAR(
        FORMULA, counties, None, ["bisq", "gauss_past"], [120, 9], control, Model="MGWR", fixed_vars="PS"
    )
    report = model.report(test=None)
    np.testing.assert_allclose(report.tables["collinearity"]["Global VIF"], model.vif())
    by_period = model.moran(by="period").xs("residuals", level=1)["I"]
    np.testing.assert_allclose(report.tables["autocorrelation"]["Local residuals"], by_period)
    paragraph, _, cited = report.methods.partition("\n\n")
    facts = (
        "268 observations at 67 sites and 4 times",
        "adaptive bisquare",
        "120 neighbours in space and 9 years",
    )
    for fact in (*facts, "as set beforehand", "or earlier", "PS were held constant", "Huang et al., 2010"):
        assert fact in paragraph
    assert "Huang, B., Wu, B. and Barry, M. (2010)" in cited
    assert "minimised AICc" in gw.MGWRSAR(FORMULA, counties).report(test=None).methods


def test_distances_are_in_kilometres_whatever_the_unit_of_the_crs(counties):
    in_feet = counties.to_crs(2240)
    assert "(91.4 km)" in gw.MGWRSAR(FORMULA, in_feet, H=300_000).summary()
    assert (
        " km"
        not in gw.MGWRSAR(
            FORMULA, pd.DataFrame(counties.drop(columns="geometry")), ["x", "y"], H=9e4
        ).summary()
    )


def test_a_model_that_is_worse_than_the_global_one_is_called_so():
    noise = pd.DataFrame(np.random.default_rng(0).random((200, 4)), columns=["x", "y", "a", "Y"])
    report = gw.MGWRSAR("Y ~ a", noise, ["x", "y"], H=0.06).report(test=None)
    assert any("worse than the global" in caution for caution in report.cautions)
    assert re.search(r"\d+% worse than the global model", report.to_html(maps=True))
