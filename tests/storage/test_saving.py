import datetime
import decimal
import io
import json
import pickle
import uuid
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from entry_points import MODELS
from expected_warnings import EARLIER_STAGES, ON_BOUND, OTHER_STAGE, OUTSIDE, UNCENTRED, UNSEEN, allows
from helpers import FORMULA, XY, assert_close, table
from hypothesis import given, settings
from hypothesis import strategies as st

from mgwrsar_py import MGWRSAR, MgwrsarError, load
from mgwrsar_py.storage import model_file as storage

SAVED = Path(__file__).parents[1] / "saved"


def predict(model):
    new = table("new")
    return model.predict(new, new[[*XY, "time"]])


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@allows(OUTSIDE, EARLIER_STAGES, ON_BOUND, OTHER_STAGE, UNCENTRED, UNSEEN)
def test_a_loaded_or_unpickled_model_is_the_same(name, tmp_path):
    model = MODELS[name]()
    model.save(tmp_path / "model")
    for back in (load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert back.summary() == model.summary()
        pd.testing.assert_frame_equal(back.to_frame(), model.to_frame(), check_exact=True)
        assert_close(predict(back), predict(model), 0)
        assert back.plot(interactive=True).to_json() == model.plot(interactive=True).to_json()


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("[0-9]*/*.mgwr")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
@allows(OUTSIDE, OTHER_STAGE, UNSEEN)
def test_files_of_every_format_open_and_predict_as_they_did(path):
    model = load(path)
    assert_close(predict(model), json.loads((path.parent / "predictions.json").read_text())[path.stem])
    assert "Diagnostics" in model.summary()


def test_every_format_has_its_files_and_every_model_is_among_them():
    assert sorted(int(folder.name) for folder in SAVED.glob("[0-9]*")) == list(range(1, storage.VERSION + 1))
    assert {path.stem for path in SAVED.glob("[0-9]*/*.mgwr")} == set(MODELS)


INDEXES = [
    pd.Index([f"row {k}" for k in range(120)], name="id"),
    pd.Index([1, "a", (2, 3), 1.5, datetime.date(2020, 1, 1), None] * 20),
    pd.date_range("2020", periods=120, tz="Europe/Paris"),
    pd.period_range("2020", periods=120, freq="M"),
    pd.MultiIndex.from_product([range(40), list("abc")], names=["site", None]),
    pd.CategoricalIndex(list("ba") * 60, list("ba"), ordered=True),
    pd.interval_range(0, 120),
    pd.Index(range(120), dtype="Int64"),
    pd.date_range("2020", periods=130, freq=pd.DateOffset(months=2, days=1))[:120],
    pd.date_range("2020", periods=120, freq=pd.offsets.CustomBusinessDay(holidays=["2020-01-08"])),
    pd.date_range("2020", periods=120, tz=datetime.timezone(datetime.timedelta(hours=2), "mine")),
    pd.Index(
        [uuid.UUID(int=1), b"x", decimal.Decimal("0.1"), datetime.time(3), pd.Period("2020Q1"), pd.NA] * 20
    ),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype)[:10])
def test_any_index_survives(index, points, tmp_path):
    MGWRSAR(FORMULA, points.set_axis(index), XY, H=0.3).save(tmp_path / "model")
    pd.testing.assert_index_equal(load(tmp_path / "model").fit.index, index, exact="equiv")


ZONES = st.sampled_from(
    [None, "UTC", "Asia/Kolkata", tz.gettz("Europe/Paris"), tz.tzutc(), tz.tzoffset(None, 3600)]
)
NUMBERS = st.lists(st.integers(0, 100), min_size=6, max_size=6).map(pd.Index)
DTYPES = [
    *("uint8", "int64", "float32", "complex128", "bool", "object", "str", "string", "category", "Float64")
]
DTYPES += [
    *("UInt16", "int32[pyarrow]", "string[pyarrow]", "timedelta64[s]", "datetime64[ms]", "Sparse[int]")
]
FLAT = (
    st.builds(pd.Index.astype, NUMBERS, st.sampled_from(DTYPES))
    | st.builds(lambda days, zone: pd.to_datetime(days, unit="D").tz_localize(zone), NUMBERS, ZONES)
    | st.builds(
        lambda days, step: pd.to_datetime(days, unit="D").to_period(step), NUMBERS, st.sampled_from("DWQ")
    )
    | NUMBERS.map(lambda days: pd.to_datetime(days, unit="D").astype("timestamp[s][pyarrow]"))
    | NUMBERS.map(lambda values: pd.IntervalIndex.from_arrays(values, values + 0.5))
    | st.lists(st.none() | st.text() | st.integers() | st.floats() | st.dates(), min_size=6, max_size=6).map(
        lambda values: pd.Index(values, object)
    )
)


@settings(max_examples=150)
@given(
    FLAT
    | st.lists(FLAT.filter(lambda level: "parse" not in str(level.dtype)), min_size=2, max_size=2).map(
        pd.MultiIndex.from_arrays
    ),
    st.none() | st.text() | st.integers(),
)
def test_generated_indexes_and_types_survive(tmp_path_factory, index, name):
    index, path = index.set_names([name] * index.nlevels), tmp_path_factory.getbasetemp() / "generated"
    MGWRSAR("Y ~ X1", table("points")[:6].set_axis(index), Model="OLS").save(path)
    back = load(path).fit.index
    assert back.names == index.names
    for level in range(index.nlevels):
        assert list(map(str, back.get_level_values(level))) == list(map(str, index.get_level_values(level)))
    assert back.dtype == index.dtype or "tz" in str(index.dtype) or "UTC" in str(index.dtype)


def test_files_that_format_1_wrote_with_odd_times_and_formulas_open():
    """Release 0.1.0 wrote them, and could not open those with an odd index."""
    for name in ("offset", "holidays", "zone", "formula"):
        model = load(SAVED / "odd" / f"{name}.mgwr")
        assert_close(model.predict(table("points")), model.fit, label=name)


def test_a_file_of_format_3_keeps_the_types_of_its_columns(points):
    """Release 0.3.0 wrote it. Its days count on the clock of Paris, whatever zone new rows come in."""
    model = load(SAVED / "odd" / "zoned predictor.mgwr")
    days = pd.date_range("2020-03-01", periods=len(points), tz="Europe/Paris")
    assert_close(model.predict(points.assign(day=days.tz_convert("UTC"))), model.fit)


@pytest.mark.parametrize("name", ["distance", "lamda", "trend", "tweedie"])
def test_files_with_the_fields_that_format_4_added_open(name, points):
    model = load(SAVED / "odd" / f"{name}.mgwr")
    assert_close(model.predict(points), model.fit)


def test_a_file_keeps_its_mode_and_its_link(saved, points, tmp_path):
    model, link = MGWRSAR(FORMULA, points, XY, H=0.5), tmp_path / "link"
    saved.chmod(0o600)
    link.symlink_to(saved)
    model.save(link)
    assert (link.is_symlink(), saved.stat().st_mode & 0o777, load(saved).H) == (True, 0o600, 0.5)
    with pytest.raises(FileNotFoundError, match=r"absent.model'$"):
        model.save(tmp_path / "absent" / "model")


@pytest.fixture
def saved(points, tmp_path):
    MGWRSAR(FORMULA, points, XY, H=0.3).save(tmp_path / "model")
    return tmp_path / "model"


def rewrite(path, member, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (members | {member: change(members[member])}).items():
            archive.writestr(name, content)


def as_npy(array):
    file = io.BytesIO()
    np.save(file, array, allow_pickle=True)
    return file.getvalue()


DAMAGE = {
    "newer": ("model.json", lambda text: text.replace(b'"version": ', b'"version": 9'), "newer"),
    "foreign": ("model.json", lambda text: b'{"a": 1}', "not a saved"),
    "unknown type": (
        "model.json",
        lambda text: text.replace(b'"kernel": {"kernel"', b'"kernel": {"os.system"'),
        "not a saved",
    ),
    "code": ("model.json", lambda text: text.replace(b"X1 + X2", b"__import__('os') + X2"), "not built in"),
    "more code": ("model.json", lambda text: text.replace(b"X1 + X2", b"np.load('x').f() + X2"), "not valid"),
    "pickle": ("arrays/0.npy", lambda _: as_npy(np.array([print], object)), "not a plain array"),
    "wrong shape": ("arrays/0.npy", lambda _: as_npy(np.zeros(7)), "do not agree"),
    "lying header": (
        "arrays/0.npy",
        lambda data: data.replace(b"(120,), }" + b" " * 9, b"(120000000000,), }"),
        "not a plain array",
    ),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_damaged_file_is_refused(name, saved):
    member, change, message = DAMAGE[name]
    rewrite(saved, member, change)
    with pytest.raises(MgwrsarError, match=message):
        load(saved)


def test_a_truncated_or_foreign_file_is_refused(saved):
    whole = saved.read_bytes()
    for content in (b"", whole[:100], whole[:-10], whole[:2000] + bytes(50) + whole[2050:], pickle.dumps(1)):
        saved.write_bytes(content)
        with pytest.raises(MgwrsarError, match="truncated"):
            load(saved)


def test_a_file_that_unpacks_too_large_is_refused(saved):
    rewrite(saved, "model.json", lambda text: text + b" " * 280_000_000)
    with pytest.raises(MgwrsarError, match=r"unpacked, would take 4\.2 GiB"):
        load(saved)


def test_own_functions_must_be_vouched_for(points, new, tmp_path):
    def cube(values):
        return values**3

    model = MGWRSAR("Y ~ cube(X1)", points, XY, H=0.3)
    model.save(tmp_path / "model")
    with pytest.raises(MgwrsarError, match="vouch"):
        load(tmp_path / "model")
    assert_close(load(tmp_path / "model", functions={"cube": cube}).predict(new), model.predict(new), 0)


def test_a_failed_save_leaves_the_earlier_file(saved, points, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    before = saved.read_bytes()
    monkeypatch.setattr(storage.os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        MGWRSAR(FORMULA, points, XY, H=0.5).save(saved)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])
