"""However a table was saved, it reads as the clean one, or the error names the ambiguity."""

import gzip
import zipfile

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from mgwrsar_py import MgwrsarError, MgwrsarWarning, read_table
from mgwrsar_py.files import choices, reading

CLEAN = pd.DataFrame(
    {
        "code": ["01001", "00420", "13005", "09000"],
        "town": ["Orléans", "München", "São Paulo", "Rome, GA"],
        "date": pd.to_datetime(["2020-01-02", "2020-03-25", "2021-11-05", "2021-12-31"]).as_unit("us"),
        "year": [2020, 2020, 2021, 2021],
        "price": [1234.5, -0.25, np.nan, 1e6],
        "rate": [1.234, 2.5, 0.125, 3.75],
    }
)


@pytest.fixture
def read(tmp_path):
    def reader(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / name, **options)

    return reader


def same(found, expected=CLEAN):
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ","), ("\t", ","), (",", ","), ("|", ".")])
@pytest.mark.filterwarnings("ignore:The file does not say its encoding")
def test_encodings_separators_and_decimal_marks(read, encoding, sep, decimal):
    text = CLEAN.to_csv(index=False, sep=sep, decimal=decimal, date_format="%d.%m.%Y", lineterminator="\r\n")
    lines = text.splitlines(True)
    margins = f"Prices, by town\r\nSource:{sep}the registry\r\n{sep * 5}\r\n"
    same(read((margins + "".join(lines[:3]) + "\r\n" + "".join(lines[3:]) + sep * 5).encode(encoding)))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gb18030", ["省份", "房价", "北京", "天津"]),
        ("big5", ["縣市", "價格", "台北", "高雄"]),
        ("cp932", ["都市", "価格", "東京", "さいたま"]),
        ("cp949", ["도시", "가격", "서울", "부산"]),
        ("cp1251", ["город", "цена", "Москва", "Казань"]),
    ],
)
def test_other_scripts(read, encoding, names):
    table = pd.DataFrame({names[0]: names[2:] * 200, names[1]: np.arange(400) / 8})
    same(read(table.to_csv(index=False).encode(encoding)), table)


def test_a_doubtful_encoding_is_named_and_can_be_settled(read):
    content = "town,n\naño,1\nCataluña,2\n".encode("cp1252")
    with pytest.warns(MgwrsarWarning, match="If 'año' should be '.*', pass encoding='cp125"):
        assert read(content)["town"][0] == "año"
    assert read(content, encoding="cp1250")["town"][0] == "ańo"


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "12"], [1234.5, 12]),
        (["1,234.5", "1,00,000"], [1234.5, 1e5]),
        (["1\u202f234,5", "1'000"], [1234.5, 1000]),
        (["(1.5)", "2.25-", "−3"], [-1.5, -2.25, -3]),
        (["１２．５", "+3"], [12.5, 3]),
        (["$1,200.50", "$3"], [1200.5, 3]),
        (["1.5", "#DIV/0!", "-", "n/a", "2"], [1.5, np.nan, np.nan, np.nan, 2]),
        (['"=""007"""', "'012"], ["007", "012"]),
        (["110101199003074258", "110101199003074259"], ["110101199003074258", "110101199003074259"]),
        (["NA", "ZA"], ["NA", "ZA"]),
        (["None", "Brick", "NA"], ["None", "Brick", np.nan]),
        (["TRUE", "false"], [True, False]),
        (["2024年2月1日", "2024年12月30日"], pd.to_datetime(["2024-02-01", "2024-12-30"]).as_unit("us")),
        (
            ["2/1/2024", "2/13/2024 1:30 PM"],
            pd.DatetimeIndex(["2024-02-01", "2024-02-13 13:30"]).as_unit("us"),
        ),
    ],
)
def test_spellings(read, cells, values):
    text = "n;m;value\n" + "".join(f"{k};7;{cell}\n" for k, cell in enumerate(cells))
    pd.testing.assert_series_equal(read(text)["value"], pd.Series(values, name="value"))


@pytest.mark.parametrize(
    ("text", "message", "option", "value"),
    [
        ("n;v\n1;1.234\n2;5.000\n", "'1.234' on line 2, which is ambiguous", {"decimal": ","}, 1234),
        ('n,v\n1,"1,234"\n2,5\n', "'1,234' on line 2, which is ambiguous", {"decimal": ","}, 1.234),
        (
            "n,v\n1,01/02/2024\n2,03/04/2024\n",
            "day or the month",
            {"dayfirst": True},
            pd.Timestamp("2024-02"),
        ),
        ("Sales,Ohio,county\nn,v,area\n1,2,3\n4,5,6\n", "Line 1 or line 2", {"header": 2}, 2),
    ],
)
def test_an_ambiguity_is_named_and_can_be_settled(read, text, message, option, value):
    with pytest.raises(MgwrsarError, match=message):
        read(text)
    assert read(text, **option)["v"][0] == value


def test_a_clear_column_settles_the_decimal_mark_of_another(read):
    with pytest.warns(MgwrsarWarning, match="read as 1234, since other columns"):
        assert read("a;v\n1,5;1.234\n2;5.000\n")["v"].tolist() == [1234, 5000]
    assert read("a;v\n1.5;1.234\n2;5.000\n")["v"].tolist() == [1.234, 5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("1.5,2\n3,4.5\n5,6\n", "no header"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 cells"),
        ('a,b,c\n1,"2,3\n4,5,6\n7,8,9\n', "quote that never closes"),
        ("<html><table>", "web page"),
        (b"PK\x03\x04 cut short", "damaged"),
        ("a,b\né,1\nü,2\n".encode() + "ñ,3\n".encode("cp1252"), "mixes UTF-8"),
    ],
)
def test_what_cannot_be_read_says_why(read, content, message):
    with pytest.raises(MgwrsarError, match=f"table.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("text", "message", "values"),
    [
        ("s,v,w\n,(m),kg/m³\na,1,1\nb,2,1\nc,3,1\n", r"left out.*2 \(\(m\)\)", [1, 2, 3]),
        ("s,v,w\na,1,1\nb,2,1\nTotal,3,2\nSource: us\n", "left out.*4 .*5 ", [1, 2]),
        ("s,v,w\na,1%,1\nb,2.5%,1\n", "read as 0.01", [0.01, 0.025]),
        ("s,v,w\na,1,1\nb,2\nc,3,1\n", "shorter than the header.*3", [1, 2, 3]),
        ("s,v\n" + "".join(f"a,{k}\n" for k in range(20)) + "b,<5\n", "'<5' on line 22", None),
    ],
)
def test_what_is_dropped_or_converted_is_told(read, text, message, values):
    with pytest.warns(MgwrsarWarning, match=message):
        found = read(text)["v"].tolist()
    assert found == (values or [*map(str, range(20)), "<5"])


@pytest.mark.parametrize("title", ["Year,2020,", "Exported,2024-01-05,3", "Rows,4,Columns"])
def test_a_title_may_hold_numbers(read, title):
    assert list(read(f"{title}\nid,x,y\n1,2.5,3\n2,3.5,4\n3,1,1\n4,2,2\n")) == ["id", "x", "y"]


@pytest.mark.filterwarnings("ignore:The file does not say its encoding")
def test_signs_alone_are_read_as_western(read):
    assert list(read("site,µg/m³\na,1\nb,2\n".encode("cp1252"))) == ["site", "µg/m³"]


def test_serial_dates_and_years_as_names(read):
    with pytest.warns(MgwrsarWarning, match="43831 is 2020-01-01"):
        assert read("date,v\n43831,1\n43832.5,2\n")["date"][1] == pd.Timestamp("2020-01-02 12:00")
    assert list(read("Prices\ntown,2010,2011\na,1.5,2\nb,3,4\n")) == ["town", "2010", "2011"]


def test_a_workbook_with_a_cover_a_title_and_merged_names(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "Our study"
    sheet = book.create_sheet("data")
    for row in [
        ["Table 1"],
        [],
        [None, "code", "town", "v"],
        [None, 7, "Rome", 1.234],
        [None, 12, None, "2.5"],
    ]:
        sheet.append(row)
    sheet.merge_cells("C4:C5")
    sheet["B4"].number_format = sheet["B5"].number_format = "000"
    book.save(path := tmp_path / "study.xlsx")
    same(read_table(path), pd.DataFrame({"code": ["007", "012"], "town": "Rome", "v": [1.234, 2.5]}))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(MgwrsarError, match=r"several sheets.*sheet='data'"):
        read_table(path)
    same(read_table(path, sheet=1), read_table(path, sheet="data"))


def test_every_format_gives_the_same_table(read, tmp_path):
    CLEAN.to_excel(tmp_path / "t.xlsx", index=False, engine="openpyxl")
    CLEAN.to_parquet(tmp_path / "t.parquet")
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", CLEAN.to_csv(index=False))
    book = xlwt.Workbook()
    sheet = book.add_sheet("old")
    for (row, column), value in np.ndenumerate(np.vstack([CLEAN.columns, CLEAN.astype(object).fillna("")])):
        sheet.write(
            row, column, value, xlwt.easyxf(num_format_str="yyyy-mm-dd" if column == 2 else "General")
        )
    book.save(tmp_path / "t.xls")
    for suffix in ("xlsx", "xls", "parquet", "zip"):
        same(read_table(tmp_path / f"t.{suffix}"))
    same(read(gzip.compress(f"sep=;\n{CLEAN.to_csv(index=False, sep=';')}".encode()), "t.csv.gz"))


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp", "parquet"])
def test_a_gis_file_keeps_its_crs(suffix, tmp_path):
    points = geopandas.points_from_xy([1, 2, 3, 4], [5, 6, 7, 8], crs=32650)
    table = geopandas.GeoDataFrame(CLEAN[["code", "rate"]], geometry=points)
    (table.to_parquet if suffix == "parquet" else table.to_file)(path := tmp_path / f"t.{suffix}")
    same(found := read_table(path), table)
    assert found.crs == table.crs


def test_the_limit_holds_for_what_is_unpacked(read, monkeypatch):
    for module in (choices, reading):
        monkeypatch.setattr(module, "MOST_BYTES", 2**20)
    with pytest.raises(MgwrsarError, match="limit of 1 MiB"):
        read(gzip.compress(b"a,b\n" + b"1,2\n" * 2**19))


@given(
    st.lists(st.floats(-1e12, 1e12), min_size=2, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
)
def test_any_numbers_come_back_to_the_bit(tmp_path_factory, values, marks):
    table = pd.DataFrame({"site": "a b", "half": 0.5, "v": values})
    table.to_csv(path := tmp_path_factory.mktemp("t") / "t.csv", index=False, sep=marks[0], decimal=marks[1])
    same(read_table(path), table)
