"""A partitioned fit reports, maps and saves as the same rows in memory do."""

from pathlib import Path

import dask
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, GDT, XY, assert_close, scatter

import mgwrsar_py as gw
from mgwrsar_py.distributed import reporting, source

pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
CALLS = {
    "GTWR": {"H": [0.2, 200], "control": GDT | {"SE": True}},
    "mixed": {"H": 0.2, "Model": "MGWR", "fixed_vars": ["X3", "X1"]},
    "shrunk": {"H": 0.1, "control": {"shrink": 3}, "Model": "MGWR", "fixed_vars": "X2"},
}


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield
    plt.close("all")


def both(name, data=None):
    data = scatter(500) if data is None else data
    return [gw.MGWRSAR(FORMULA, rows, XY, **CALLS[name]) for rows in (dd.from_pandas(data, 4), data)]


@pytest.mark.parametrize("name", CALLS)
def test_the_report_has_the_tables_of_the_fit_in_memory(name, monkeypatch):
    monkeypatch.setattr(source, "_SAMPLE", 0)  # so that half of the rows never reach the caller
    lazy, plain = both(name)
    found, expected = lazy.report(0.1), plain.report(0.1, test=None)
    shared = {key: table for key, table in expected.tables.items() if key != "collinearity"}
    assert list(found.tables) == list(shared)
    for key, table in shared.items():
        table = table[~table.index.str.contains("Moran")]
        pd.testing.assert_frame_equal(found.tables[key], table, rtol=1e-6)
    assert "no test of variation, of collinearity" in str(found)


def test_a_report_says_when_its_medians_are_of_a_sample(monkeypatch):
    monkeypatch.setattr(reporting, "_ROWS_FOR_MEDIANS", 100)
    assert "medians are of one row in 5" in str(both("GTWR")[0].report())


def dots(ax):
    """Rows of x, y and the value, which is infinite where grey."""
    drawn = [
        np.column_stack(
            [
                one.get_offsets(),
                np.inf + one.get_offsets()[:, 0] if one.get_array() is None else one.get_array(),
            ]
        )
        for one in ax.collections
    ]
    return pd.DataFrame(np.vstack(drawn)).set_index([0, 1])[2]


@pytest.mark.parametrize(("kind", "style"), [("coef", {"mask": True}), ("se", {}), ("residuals", {})])
def test_a_map_shows_the_whole_fit_at_a_sample(kind, style, monkeypatch):
    monkeypatch.setattr(source, "_SAMPLE", 0)
    found, expected = (model.plot(kind, "X2", **style) for model in both("mixed"))
    np.testing.assert_allclose(dots(found), dots(expected)[dots(found).index], rtol=1e-6)
    assert [text.get_text() for text in found.figure.texts] == ["a sample of 256 of the 500 rows"]


@pytest.mark.parametrize("name", CALLS)
def test_a_saved_fit_opens_without_its_data(name, tmp_path):
    data = scatter(500).set_axis(pd.date_range("2020", periods=500, name="day"))
    data.iloc[7, data.columns.get_loc("X1")] = np.nan
    model = both(name, data)[0]
    model.save(tmp_path / "model")
    gw.load(tmp_path / "model").save(tmp_path / "model")
    same = gw.load(tmp_path / "model")
    pd.testing.assert_frame_equal(same.to_frame().compute(), model.to_frame().compute(), check_freq=False)
    assert_close(same.predict(scatter(20, 1)), model.predict(scatter(20, 1)))
    assert str(same.report()) == str(model.report())
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_a_folder_of_format_3_keeps_opening():
    loaded = gw.load(Path(__file__).parents[1] / "saved" / "partitioned-3")
    assert_close(loaded.Betav.compute(), both("GTWR", scatter(120))[1].Betav, 1e-7)


def test_the_web_page_maps_a_sample():
    assert "The maps show a sample" in both("mixed")[0].report().to_html(maps=True)


def test_a_folder_that_has_changed_is_refused(tmp_path):
    model, folder = both("GTWR")[0], tmp_path / "model"
    model.save(folder)
    with pytest.raises(gw.MgwrsarError, match="no partitioned model's folder"):
        model.save(tmp_path)
    with pytest.raises(gw.MgwrsarError, match="Load its folder"):
        gw.load(folder / "partitioned.mgwr")
    rows = folder / "rows" / "1.parquet"
    pd.read_parquet(rows).assign(Y=0.0).to_parquet(rows)
    with pytest.raises(gw.MgwrsarError, match="not those that were fitted"):
        gw.load(folder)
    rows.unlink()
    with pytest.raises(gw.MgwrsarError, match="it lacks"):
        gw.load(folder)
