"""A Dask DataFrame gives the numbers of the same rows in memory."""

import gc
import os
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, GDT, XY, assert_close, scatter

import mgwrsar_py as gw
from mgwrsar_py.distributed import outputs, passes, searching

MIXED = {"Model": "MGWR", "fixed_vars": ["X3", "X1"]}
PAST = ["bisq", "gauss_past"]
CALLS = {
    "GWR": ("gauss", 0.03, {}, {}),
    "GTWR": ("gauss", [0.06, 60], GDT, {}),
    "time alone": ("gauss", 10, GDT | {"Type": "T"}, {}),
    "adaptive": ("bisq", [60, 400], GDT | {"adaptive": True}, {}),
    "adaptive past": (["gauss", "gauss_past"], [20, 200], GDT | {"adaptive": True}, {}),
    "isolated": ("bisq", 0.05, {}, {}),
    "cyclic past": (["gauss", "gauss_past_365"], [0.1, 40], GDT | {"alpha": 0.5}, {}),
    "joint": ("bisq", 0.3, GDT | {"tau": 1e-6}, {}),
    "great circle": ("gauss", 5, {"distance": "greatcircle"}, {}),
    "mixed": ("gauss", [0.06, 100], GDT, MIXED),
    "mixed isolated": ("bisq", 0.05, {}, MIXED),
    "mixed past": (PAST, [0.25, 200], GDT, MIXED),
    "shrunk": ("bisq", [0.1, 200], GDT | {"shrink": 3}, {}),
    "shrunk mixed past": (PAST, [0.2, 200], GDT | {"shrink": [0, 3]}, MIXED),
}


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


def with_warnings(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gw.MgwrsarWarning)
        return work(), " ".join(str(warning.message) for warning in caught)


def assert_same(found, expected, new=None, tolerance=1e-7):
    for name in (
        "Betav",
        "sev",
        "fit",
        "residuals",
        "Betac",
        "se",
        "H",
        "Ht",
        "tS",
        "edf",
        "SSR",
        "R2",
        "AICc",
        "BIC",
    ):
        assert hasattr(found, name) == hasattr(expected, name), name
        if hasattr(expected, name):
            (values,), wanted = dask.compute(getattr(found, name)), getattr(expected, name)
            assert_close(values, wanted, tolerance, label=name)
            for ours, theirs in zip(getattr(values, "axes", ()), getattr(wanted, "axes", ()), strict=True):
                assert ours.tolist() == theirs.tolist()
    if new is not None:
        both, wanted = (
            found.predict(dd.from_pandas(new, 3, sort=False), beta_proj=True),
            expected.predict(new, beta_proj=True),
        )
        assert_close(both.Y_predicted.compute(), wanted.Y_predicted, tolerance)
        assert_close(both.Beta_proj_out.compute(), wanted.Beta_proj_out, tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_fit_errors_and_prediction_equal_those_in_memory(name):
    (kernels, sizes, control, more), data = CALLS[name], scatter(900)
    data.loc[5, "x"] = 1.3  # it needs the far tail of a Gaussian
    new = data[::30].assign(x=lambda rows: rows["x"] * 1.1, time=lambda rows: rows["time"] * 1.2 - 60)

    def fit(table):
        return gw.MGWRSAR("Y ~ X1 + X2 + X3", table, XY, kernels, sizes, control | {"SE": True}, **more)

    (found, ours), (expected, theirs) = (
        with_warnings(lambda: fit(dd.from_pandas(data, 5))),
        with_warnings(lambda: fit(data)),
    )
    with_warnings(lambda: assert_same(found, expected, new))
    assert "isolated" in ours or "isolated" not in theirs


def test_a_messy_table_from_parquet(tmp_path):
    data = scatter(600).sort_values("x")
    data = data.assign(
        kind=np.where(data["x"] > 0.9, "rare", np.where(data["X2"] > 0, "b", "a")),
        rank=np.where(data["x"] < 0.3, 10, 2),
        day=pd.Timestamp("2020") + pd.to_timedelta(data["time"].round(), "D"),
        X1=data["X1"].mask(data.index % 50 == 0) + 2000,
    ).set_axis([f"row {k}" for k in range(600)])
    for k, rows in enumerate((data[:200], data[:0], data[200:430], data[430:])):
        rows.to_parquet(tmp_path / f"{k}.parquet")
    formula = "log(Y + 90) ~ X1 + relevel(factor(kind), 'rare') + factor(rank) + offset(X3)"

    def fit(table):
        return gw.MGWRSAR(formula, table, XY, "gauss", [0.2, 300], {"Type": "GDT", "Z": "day", "shrink": 1})

    (found, said), expected = (
        with_warnings(lambda: fit(dd.read_parquet(tmp_path))),
        with_warnings(lambda: fit(data))[0],
    )
    assert "Dropped 12 of 600" in said
    with_warnings(lambda: assert_same(found, expected, data))
    ours, theirs = with_warnings(lambda: (found.predict(data[::-7]), expected.predict(data[::-7])))[0]
    pd.testing.assert_series_equal(ours, theirs)
    assert found.to_frame().compute().columns[-2:].tolist() == ["fit", "residuals"]
    assert "588 rows" in found.summary()


def test_a_search_finds_what_it_does_in_memory(monkeypatch):
    data = scatter(2400)
    call = ("Y ~ . - X3", data[["Y", "X1", "X2", "X3", *XY]], XY)
    expected = gw.search_bandwidths(*call)
    call = (call[0], dd.from_pandas(call[1], 3), XY)
    assert expected.minimum == gw.MGWRSAR(*call).H
    monkeypatch.setattr(searching, "ON_ONE_WORKER", 0)
    found = gw.search_bandwidths(*call)
    assert found.objective == found.best_model.AICc == pytest.approx(expected.objective, abs=1e-4 * len(data))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Model": "GWR_glmboost"}, "Model 'GWR_glmboost' is not available"),
        ({"control": {"NN": 50}}, r"control\['NN'\] is not available"),
        ({"control": {"errors": "robust"}}, r"control\['errors'\] is not available"),
        ({"control": {"criterion": "CV"}}, "criterion 'CV' is not available"),
        ({"formula": "Y ~ scale(X1)"}, r"scale\(\) in a formula"),
        ({"formula": "Y ~ X1 + I(2 * X1)"}, "Collinear"),
        ({"formula": "Y ~ X7"}, "Unknown column"),
        ({"coords": np.zeros((300, 2))}, "coords must name columns"),
        ({"H": 5}, "would need .* rows of the others"),
    ],
)
def test_the_rest_is_refused_by_name(change, message, monkeypatch):
    monkeypatch.setattr(passes, "_MOST_HALO_ROWS", 50)
    with pytest.raises(gw.MgwrsarError, match=message):
        gw.MGWRSAR(
            **{"formula": FORMULA, "data": dd.from_pandas(scatter(300), 3), "coords": XY, "H": 0.3} | change
        )


def test_other_functions_and_fields_are_refused_by_name():
    data = dd.from_pandas(scatter(300), 3)
    with pytest.raises(gw.MgwrsarError, match="only MGWRSAR and search_bandwidths"):
        gw.multiscale_gwr(FORMULA, data, XY)
    model = gw.MGWRSAR(FORMULA, data, XY, H=0.3)
    for work, message in (
        (lambda: model.conf_int, "conf_int is not available"),
        (lambda: model.plot("local_R2"), "plot type of a fit on a Dask"),
        (lambda: model.plot(mask="simultaneous"), "simultaneous test is not available"),
        (lambda: model.Betac, "held constant"),
        (lambda: model.predict(data, interval="conformal"), "interval="),
    ):
        with pytest.raises(gw.MgwrsarError, match=message):
            work()


@pytest.mark.slow
def test_on_a_cluster_a_prediction_outlives_its_model():
    from distributed import Client

    data = scatter(300)
    with dask.config.set(scheduler=None), Client(n_workers=1, processes=False, dashboard_address=None):
        predicted = gw.MGWRSAR(FORMULA, dd.from_pandas(data, 2), XY, H=0.3).predict(dd.from_pandas(data, 2))
        gc.collect()
        assert_close(predicted.compute(), gw.MGWRSAR(FORMULA, data, XY, H=0.3).fit, 1e-7)


@pytest.mark.slow
def test_a_killed_worker_loses_nothing(tmp_path):
    from distributed import Client, LocalCluster

    data, call = scatter(1200), (XY, "gauss", [0.1, 200], GDT | {"SE": True})
    dd.from_pandas(data, 4).to_parquet(tmp_path)
    with (
        dask.config.set(scheduler=None),
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        found = gw.MGWRSAR("Y ~ X1 + X2 + X3", dd.read_parquet(tmp_path), *call, **MIXED)
        held = {worker: len(keys) for worker, keys in client.has_what().items()}
        busiest = max(held, key=held.get)
        os.kill(client.run(os.getpid)[busiest], 9)
        assert held[busiest]
        assert_same(found, gw.MGWRSAR("Y ~ X1 + X2 + X3", data, *call, **MIXED), data[:50])


@pytest.mark.parametrize("source", ["merge", "csv", "parquet"])
@pytest.mark.parametrize("shared", [True, False])
def test_results_meet_their_own_rows_whatever_the_frame_came_from(source, shared, tmp_path, monkeypatch):
    data = scatter(400).assign(key=np.arange(400), note="some text that no model reads " * 9)
    for number in range(8):
        rows = data[50 * number : 50 * (number + 1)]
        getattr(rows, "to_csv" if source == "csv" else "to_parquet")(
            tmp_path / f"{number}.{source}", index=False
        )
    expected = gw.MGWRSAR("Y ~ X1", data, XY, H=0.3).fit
    with dask.config.set(scheduler="threads"):
        if source == "merge":
            frame = dd.from_pandas(data.drop(columns="X1"), 6).merge(
                dd.from_pandas(data[["key", "X1"]], 6), on="key"
            )
        else:
            frame = getattr(dd, f"read_{source}")(tmp_path / f"*.{source}")
        if not shared:
            monkeypatch.setattr(outputs, "MOST_SHARED_CELLS", 0)
            frame = frame.map_partitions(lambda part: part.set_index("key", drop=False).rename_axis("row"))
        model = gw.MGWRSAR("Y ~ X1", frame, XY, H=0.3)
        (fitted, predicted), said = with_warnings(lambda: (model.fit, model.predict(frame)))
        found = frame.assign(fitted=fitted, predicted=predicted)[["key", "fitted", "predicted"]].compute()
    assert ("by the index" in said) != shared
    assert_close(found.sort_values("key")[["fitted", "predicted"]], np.column_stack([expected] * 2))


def test_a_frame_that_changes_between_computes_is_refused():
    frame = dd.from_pandas(scatter(300), 3)
    frame = frame.map_partitions(lambda part: part.assign(X1=np.random.default_rng().normal(size=len(part))))
    with pytest.raises(gw.MgwrsarError, match="other rows than when it was first read"):
        gw.MGWRSAR("Y ~ X1", frame, XY, H=0.3).fit.compute()


def test_new_text_is_read_as_one_column_and_remote_rows_warn():
    days = pd.Timestamp("2020") + pd.to_timedelta(np.arange(300) // 10, "D")
    data = scatter(300).assign(time=days)
    model = gw.MGWRSAR("Y ~ X1", dd.from_pandas(data, 3), XY, H=[2, 5], control=GDT)
    with pytest.warns(gw.MgwrsarWarning, match="%d/%m/%Y"):
        found = model.predict(dd.from_pandas(data.assign(time=days.strftime("%d/%m/%Y")), 5))
    assert_close(found.compute(), model.fit.compute())
    with pytest.warns(gw.MgwrsarWarning, match="300 new rows lie further"):
        model.predict(data.assign(x=data["x"] + 4))
