"""Files of other programs give their table, or are named for what they are."""

import bz2
import datetime
import io
import subprocess
import zipfile

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from r_support import needs_r

from mgwrsar_py import MgwrsarError, MgwrsarWarning, read_table


def shapefile_without_cpg(path, names, encoding):
    points = geopandas.points_from_xy([1, 2], [1, 2], crs=4326)
    geopandas.GeoDataFrame({"name": names}, geometry=points).to_file(path, encoding=encoding)
    path.with_suffix(".cpg").unlink()
    return path


def workbook(path, rows, date_format=None, epoch=None):
    """`date_format` is the number of one of Excel's built-in formats."""
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for (cell,) in book.active["A2:A3"] if date_format else ():
        cell.number_format = "mm-dd-yy"  # number 14
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w") as out:
        for name in source.namelist():
            out.writestr(
                name, source.read(name).replace(b'numFmtId="14"', b'numFmtId="%d"' % (date_format or 14))
            )
    return path


DATED = [["监测时间", "v"], [datetime.date(2020, 3, 1), 1.5], [datetime.date(2020, 4, 1), 2.5]]


def test_east_asian_date_formats(tmp_path):
    """Built-in format 31 is yyyy年m月d日. calamine knows it as a date, and openpyxl does not."""
    assert read_table(workbook(tmp_path / "t.xlsx", DATED, 31)).iloc[0, 0] == pd.Timestamp("2020-03-01")


def test_excels_escape_for_a_carriage_return(tmp_path):
    """Excel stores it as _x000D_. calamine decodes that, and openpyxl does not."""
    rows = [["zone", "v"], ["north_x000D_\n", 1.5], ["north", 2.5], ["south", 3.5]]
    assert read_table(workbook(tmp_path / "t.xlsx", rows))["zone"].nunique() == 2


def old_workbook(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for column, name in enumerate(["site", "code", "v"]):
        sheet.write(0, column, name)
    sheet.write_merge(1, 2, 0, 0, "A")
    sheet.write_merge(3, 4, 0, 0, "B")
    for row in range(1, 5):
        sheet.write(row, 1, 1000 + row, xlwt.easyxf(num_format_str="00000"))
        sheet.write(row, 2, row + 0.5)
    book.save(path)
    return path


def test_a_long_cell(tmp_path):
    """The csv module stops at 131,072 characters, and pandas does not."""
    ring = ",".join(f"{k}.123456 {k}.654321" for k in range(8000))
    (tmp_path / "t.csv").write_text(f'WKT,v,a\n"POLYGON(({ring}))",1.5,2\n"POINT(0 0)",2.5,3\n')
    assert read_table(tmp_path / "t.csv").shape == (2, 3)


TABLE = pd.DataFrame({"site": ["a", "b", "c", "d"], "v": [1.5, np.nan, 3.25, 4.0], "n": [1.0, 2, 2, 1]})


def test_serial_dates_of_the_1904_system(tmp_path):
    path = workbook(
        tmp_path / "t.xlsx", [["date", "v"], [42429, 1.5], [42430, 2.5]], epoch=datetime.datetime(1904, 1, 1)
    )
    with pytest.warns(MgwrsarWarning, match="is 2020-03-01"):
        assert read_table(path)["date"][0] == pd.Timestamp("2020-03-01")


def test_formulas_without_saved_values_are_named(tmp_path):
    rows = [["a", "b", "sum"], [1, 2, "=A2+B2"], [3, 4, "=A3+B3"]]
    with pytest.warns(MgwrsarWarning, match="'C2', 'C3' have no saved value"):
        assert read_table(workbook(tmp_path / "t.xlsx", rows))["sum"].isna().all()


def test_xls_keeps_merged_names_and_padded_codes(tmp_path):
    found = read_table(old_workbook(tmp_path / "t.xls"))
    assert (list(found["site"]), found["code"][0]) == (["A", "A", "B", "B"], "01001")


@pytest.mark.filterwarnings("ignore:The file does not say its encoding")
@pytest.mark.parametrize(
    ("names", "page"),
    [
        (["恒春", "板橋", "中山", "左營", "花蓮", "宜蘭", "豐原"], "cp950"),
        (["北京市", "上海市", "广州市", "5€"], "gbk"),
    ],
)
def test_the_chinese_pages_of_windows(names, page, tmp_path):
    text = "測站,數值\n" if page == "cp950" else "城市,数值\n"
    text += "".join(f"{name},1.5\n" for name in names)
    (tmp_path / "t.csv").write_bytes(b"\x80".join(part.encode(page) for part in text.split("€")))
    assert list(read_table(tmp_path / "t.csv").iloc[:, 0]) == names


@pytest.mark.filterwarnings("ignore:The file does not say its encoding")
@pytest.mark.parametrize(
    ("names", "page"),
    [(["北京市", "上海市"], "gbk"), (["Zürich", "Genève"], "cp1252"), (["Łódź", "北京"], "utf-8")],
)
def test_a_shapefile_or_its_table_need_not_say_the_encoding(names, page, tmp_path):
    (tmp_path / "towns").mkdir()
    path = shapefile_without_cpg(tmp_path / "towns" / "t.shp", names, page)
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        for part in path.parent.iterdir():
            archive.write(part, f"towns/{part.name}")
    for each in (path, path.with_suffix(".dbf"), tmp_path / "t.zip"):
        assert list(read_table(each)["name"]) == names


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (
            "a,uses,v\n1,shop;flat,2.5\n2,shop;flat,3.5\n",
            {"a": [1, 2], "uses": ["shop;flat"] * 2, "v": [2.5, 3.5]},
        ),
        ("a\tlist\nx\t1,2,3,4\ny\t5,6,7,8\n", {"a": ["x", "y"], "list": ["1,2,3,4", "5,6,7,8"]}),
        (
            ",a,b,c\n0,1,NA,NA\n1,2,3,4\n2,3,4,5\n",
            {"Unnamed: 0": [0, 1, 2], "a": [1, 2, 3], "b": [-1, 3, 4], "c": [-1, 4, 5]},
        ),
        (
            '"a" "b"\n"1" 1.5 "x, y"\n"2" 2.5 "z"\n',
            {"Unnamed: 0": [1, 2], "a": [1.5, 2.5], "b": ["x, y", "z"]},
        ),
        ("s,v\nx,1\n# 5,NA\n# a remark\ny,2\n", {"s": ["x", "# 5", "y"], "v": [1, -1, 2]}),
        ('s,v\n"one\n",1\n",",2\n', {"s": ["one", ","], "v": [1, 2]}),
    ],
)
def test_the_layout_of_a_text_file(text, columns, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    assert read_table(tmp_path / "t.csv").fillna(-1).to_dict("list") == columns


def test_ditto_marks_repeat_the_value_above(tmp_path):
    (tmp_path / "t.csv").write_text('s,v\nx,1\n",2\n",3\ny,4\n')
    with pytest.warns(MgwrsarWarning, match="on the lines 3, 4"):
        assert read_table(tmp_path / "t.csv").to_dict("list") == {"s": list("xxxy"), "v": [1, 2, 3, 4]}


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_labelled_values_become_categories(kind, tmp_path):
    dated = TABLE.assign(day=pd.date_range("2020-03-01", periods=4))
    labels = {"n": {1: "rural", 2: "city"}, "v": {4: "four or more"}}
    getattr(pyreadstat, f"write_{kind}")(dated, str(tmp_path / "renamed"), variable_value_labels=labels)
    found = read_table(tmp_path / "renamed")
    expected = dated.assign(n=pd.Categorical(["rural", "city", "city", "rural"], ["rural", "city"]))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: pyreadstat.write_xport(TABLE, str(path)),
        lambda path: TABLE.to_stata(path, write_index=False),
        lambda path: TABLE.to_feather(path),
        lambda path: path.write_bytes(bz2.compress(TABLE.to_csv(index=False).encode(), 1)),
    ],
)
def test_other_formats_give_the_same_table(write, tmp_path):
    write(tmp_path / "table")
    pd.testing.assert_frame_equal(read_table(tmp_path / "table"), TABLE, check_dtype=False)


@needs_r
def test_the_files_of_r(tmp_path):
    script = """
        d <- data.frame(
          site = c('a', NA), v = c(1.5, NA), n = c(NA, 2L), f = factor(c('z', 'y'), c('z', 'y')),
          day = as.Date(c('2020-03-01', NA)), at = as.POSIXct('2020-03-01 12:00', 'Europe/Paris'),
          yes = c(TRUE, NA))
        other <- d[1, ]
        k <- 1
        saveRDS(d, 'd.rds')
        save(d, other, k, file = 'd.RData')
        saveRDS(1, 'k.rds')"""
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    for found in (read_table(tmp_path / "d.rds"), read_table(tmp_path / "d.RData", sheet="d")):
        assert found.isna().sum().tolist() == [1, 1, 1, 0, 1, 0, 1]
        assert (list(found["f"].cat.categories), found["n"][1]) == (["z", "y"], 2)
        assert (found["day"][0], found["at"][0]) == (
            pd.Timestamp("2020-03-01"),
            pd.Timestamp("2020-03-01 11:00Z"),
        )
    for name, message in (("d.RData", "several tables"), ("k.rds", "no data frame")):
        with pytest.raises(MgwrsarError, match=message):
            read_table(tmp_path / name)


@pytest.mark.parametrize(
    ("start", "what"),
    [
        (b"%PDF-1.7", "a PDF"),
        (b"\x89HDF\r\n", "HDF or NetCDF"),
        (b"MATLAB 5.0", "MATLAB"),
        (b"\x80\x04", "pickle"),
    ],
)
def test_a_kind_that_cannot_be_read_is_named(start, what, tmp_path):
    (tmp_path / "t.dat").write_bytes(start + bytes(200))
    with pytest.raises(MgwrsarError, match=what):
        read_table(tmp_path / "t.dat")
