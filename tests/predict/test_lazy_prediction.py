"""A model in memory predicts a Dask DataFrame as it predicts the same rows in pandas."""

import os

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from entry_points import FITS
from helpers import FORMULA, XY, assert_close, four_neighbours, scatter, table

import mgwrsar_py as gw

pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.mark.parametrize("name", FITS)
def test_every_model_gives_its_values_intervals_and_coefficients(name):
    model, new = FITS[name](FORMULA, table("panel")), table("new")
    new.loc[3, "X1"] = np.nan
    lazy = dd.from_pandas(new, 3)
    how = {"interval": "conformal", "level": 0.8, "extrapolated": True, "beta_proj": True}
    for found, expected in zip(model.predict(lazy, **how), model.predict(new, **how), strict=True):
        pd.testing.assert_frame_equal(found.compute(), expected, check_column_type=False, rtol=1e-9)
    assert_close(model.coefficients_at(lazy).compute(), model.coefficients_at(new))


def test_nothing_runs_until_it_is_computed_and_warnings_arrive():
    model, seen = gw.MGWRSAR(FORMULA, scatter(100), XY, H=0.4), []
    lazy = dd.from_pandas(scatter(40, 1).assign(X2=np.nan), 2)
    predicted = model.predict(
        lazy.map_partitions(lambda rows: seen.append(len(rows)) or rows, meta=lazy._meta)
    )
    assert not seen
    with pytest.warns(gw.MgwrsarWarning, match="20 of 20 new rows have missing values"):
        assert predicted.compute().isna().all()


def test_predictions_stay_with_their_rows_after_a_merge_and_past_an_empty_partition():
    model, new = gw.MGWRSAR(FORMULA, scatter(100), XY, H=0.4), scatter(90, 1).assign(key=np.arange(90))
    merged = dd.from_pandas(new.drop(columns="X1"), 4).merge(dd.from_pandas(new[["key", "X1"]], 3), on="key")
    for lazy in (merged, (whole := dd.from_pandas(new, 4))[whole["key"] > 50]):
        found = lazy.assign(p=model.predict(lazy))[["key", "p"]].compute()
        assert_close(found["p"], model.predict(new).to_numpy()[found["key"]])


def test_what_depends_on_the_other_rows_is_refused(points):
    lag = gw.MGWRSAR(FORMULA, points, XY, control={"W": four_neighbours(points)}, Model="SAR")
    with pytest.raises(gw.MgwrsarError, match="depends on the other new rows"):
        lag.predict(dd.from_pandas(points, 2))
    with pytest.raises(gw.MgwrsarError, match="must name its columns"):
        gw.MGWRSAR(FORMULA, points, XY, H=0.4).predict(dd.from_pandas(points, 2), points[XY].to_numpy())


def test_a_partitioned_fit_names_the_rows_that_it_cannot_predict():
    data = scatter(300)
    model = gw.MGWRSAR(
        FORMULA, dd.from_pandas(data, 2), XY, ["gauss", "gauss_past"], [1, 500], {"Type": "GDT", "Z": "time"}
    )
    new = data[:5].assign(X1=[np.nan, 0, 0, 0, 0], time=[500, -1, -2, 500, 500])
    with pytest.warns(gw.MgwrsarWarning) as caught:
        assert list(model.predict(new).isna()) == [True, True, True, False, False]
    text = " ".join(str(warning.message) for warning in caught)
    assert "1 of 5 new rows have missing values" in text
    assert "2 new rows precede" in text


@pytest.mark.slow
def test_worker_processes_give_the_same_though_one_dies_in_a_task(tmp_path):
    from distributed import Client, LocalCluster

    model, new = gw.auto_gtwr(FORMULA, scatter(200), XY, "time"), scatter(3000, 1)
    marker = tmp_path / "died"

    def die_once(rows):
        if rows.index[0] > 0 and not marker.exists():
            marker.touch()
            os._exit(1)
        return rows

    with (
        dask.config.set(scheduler=None),
        LocalCluster(n_workers=2, threads_per_worker=2, dashboard_address=None) as cluster,
        Client(cluster),
    ):
        lazy = dd.from_pandas(new, 8)
        found = model.predict(lazy.map_partitions(die_once, meta=lazy._meta), interval="conformal").compute()
    assert marker.exists()
    assert_close(found, model.predict(new, interval="conformal"))
