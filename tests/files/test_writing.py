"""What is written is what was meant, and a failure leaves earlier files whole."""

import contextlib
import signal
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from small_grids import (
    command,
    spatial_model,
    survey,
)

from mgwrsar_py import MGWRSAR, load
from mgwrsar_py.command.main import _say, main
from mgwrsar_py.files.replacing import replacing

pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
rows = pytest.fixture(name="rows")(lambda: survey())
model = pytest.fixture(name="model")(lambda: spatial_model())


@contextlib.contextmanager
def full_disk(size):
    import resource

    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_parquet_index_reaches_the_output(model, rows, tmp_path):
    rows.assign(site=[f"s{k}" for k in range(len(rows))]).set_index("site").to_parquet(tmp_path / "t.parquet")
    assert command(model, [tmp_path / "t.parquet"], tmp_path / "out.csv") == 0
    assert "site" in pd.read_csv(tmp_path / "out.csv")


@pytest.mark.parametrize("values", [np.arange(150.0), np.arange(150) // 2], ids=["real", "repeated"])
def test_a_column_named_fid(values, model, rows, tmp_path):
    """GDAL takes it for the GeoPackage's key."""
    rows.drop(columns="date").assign(fid=values).to_file(tmp_path / "t.shp")
    assert command(model, [tmp_path / "t.shp"], tmp_path / "out.gpkg") == 0


def test_a_workbook_has_no_character_that_xml_forbids(rows, tmp_path):
    table = rows.assign(g=np.where(rows["a"] > 50, "b\uffff", "a"))
    MGWRSAR("v ~ g", table, H=5e4).report().to_excel(tmp_path / "r.xlsx")
    assert openpyxl.load_workbook(tmp_path / "r.xlsx").sheetnames


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("kind", ["html", "xlsx", "mgwr"])
def test_a_full_disk_leaves_the_earlier_file(kind, rows, tmp_path):
    fitted = MGWRSAR("v ~ a", rows, Model="OLS")
    report = fitted.report()
    write = {"html": lambda path: report.to_html(path=path), "xlsx": report.to_excel, "mgwr": fitted.save}[
        kind
    ]
    write(path := tmp_path / f"a.{kind}")
    earlier = path.read_bytes()
    with pytest.raises(OSError, match="too large"), full_disk(1000):
        write(path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (earlier, [path])


def lock(monkeypatch, locked):
    """Under Windows, a file that is open in another program cannot be replaced."""
    replace = Path.replace

    def refusing(source, target):
        if locked in (source, target):
            raise PermissionError(13, "The file is being used by another process", str(locked))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)


def test_side_files_come_and_go_together(tmp_path, monkeypatch):
    for name in ("a.tif", "a.tif.ovr"):
        (tmp_path / name).write_text("old")

    def write():
        with replacing(tmp_path / "a.tif", [tmp_path / "a.tif.ovr"]) as draft:
            for path in (draft, draft.with_name("a.tif.aux.xml")):
                path.write_text("new")

    with monkeypatch.context() as patch:
        lock(patch, tmp_path / "a.tif")
        with pytest.raises(PermissionError):
            write()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "a.tif": "old",
        "a.tif.ovr": "old",
    }
    write()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "a.tif": "new",
        "a.tif.aux.xml": "new",
    }


@pytest.mark.parametrize("locked", ["coefficients.csv", "model.mgwr"])
def test_a_locked_output_does_not_cost_the_fit(locked, rows, tmp_path, monkeypatch, capsys):
    rows.drop(columns="date").to_file(tmp_path / "t.gpkg")
    (out := tmp_path / "out").mkdir()
    (out / locked).write_text("open elsewhere")
    lock(monkeypatch, out / locked)
    options = ["--out", str(out), "--model", "OLS", "--quiet", "--overwrite"]
    assert main(["fit", str(tmp_path / "t.gpkg"), "v ~ a", *options]) == 1
    saved = next(path for path in out.glob("model*.mgwr") if path.name != locked)
    assert (load(saved).Model, (out / locked).read_text()) == ("OLS", "open elsewhere")
    assert locked in capsys.readouterr().err


def test_carried_columns_keep_their_spelling_and_text_is_no_formula(model, tmp_path, capsys):
    carried = "plot,parcel,day,note,change\n1.1,12E3,01/02/2024,=1+1,-5\n1.10,45E1,NA,plain,-0.50\n"
    places = ["x,y,a,b,", "510000,5050000,1,2,", "520000,5050000,1,2,"]
    (tmp_path / "t.csv").write_text("".join(map(str.__add__, places, carried.splitlines(True))))
    assert command(model, [tmp_path / "t.csv"], tmp_path / "out.csv", "--coords", "x", "y") == 0
    found = pd.read_csv(tmp_path / "out.csv", dtype=str, keep_default_na=False).iloc[:, 4:9]
    assert found.to_csv(index=False, lineterminator="\n") == carried.replace("=1", "'=1")
    assert "'note' as a formula" in capsys.readouterr().err


def test_the_command_takes_and_advises_control_keys(rows, tmp_path, capsys):
    rows.drop(columns="date").to_file(tmp_path / "t.gpkg")
    options = ["--model", "GWR", "--bandwidth", "3e4", "--quiet", "--control", "shrink=2,5"]
    assert main(["fit", str(tmp_path / "t.gpkg"), "v ~ a", "--out", str(tmp_path / "out"), *options]) == 0
    expected = MGWRSAR("v ~ a", rows, H=3e4, control={"shrink": [2, 5]})
    np.testing.assert_allclose(load(tmp_path / "out" / "model.mgwr").Betav, expected.Betav)
    _say("warning", "Set control['shrink'] to 'auto', or use auto_gtwr.")
    assert "pass --control shrink=auto, or use --model auto." in capsys.readouterr().err
