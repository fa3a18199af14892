"""Recorded results: mgwrsar 1.3.1's, or the right ones where it is wrong."""

import numpy as np
import pandas as pd
import pytest
from expected_warnings import ALIASED, INTERPOLATES, ISOLATED, WILD, allows
from helpers import COMPAT, FORMULA, XY, assert_close, fit_case, four_neighbours, recorded, table

from mgwrsar_py import MGWRSAR, find_TP, kernel_matW, simu_multiscale

EXTRA = recorded("extra")


@pytest.mark.parametrize("compat", [False, True], ids=["default", "compat"])
@pytest.mark.parametrize("case", recorded("cases"), ids=lambda case: case["id"])
@allows(ALIASED, INTERPOLATES, ISOLATED, WILD)
def test_case(case, compat):
    # Under compat, these predictions copy R's faults, and `tests/r/test_records.py` checks them against R's.
    copies_a_fault = compat and case["id"] in (
        "predict-mixed-model",
        "predict-gtwr-model",
        "predict-gtwr-cyclic-alpha",
    )
    model = fit_case(case, COMPAT if compat else {})
    expected = case.get("expected_compat", case["expected"]) if compat else case["expected"]
    if "varying" in case:
        assert list(model.Betav.columns) == case["varying"]
    for field, values in expected.items():
        if field == "predicted" and copies_a_fault:
            continue
        if field == "predicted":
            new = table(case["predict"]["newdata"])
            coords = new[[*XY, "time"] if model.Type == "GDT" else XY]
            actual = model.predict(new, coords, method_pred=case["predict"]["method_pred"])
        else:
            actual = getattr(model, field)
        assert_close(actual, values, 1e-6 if model.Model == "GWR_glm" else 1e-8, field)


@pytest.mark.parametrize("record", EXTRA["simu_multiscale"], ids=lambda record: str(record["args"]["myseed"]))
def test_simulator(record):
    arguments = {{"lambda": "lambda_"}.get(key, key): value for key, value in record["args"].items()}
    data = simu_multiscale(**arguments).mydata
    assert list(data.columns) == list(record["mydata"])
    for name, values in record["mydata"].items():
        assert_close(data[name], values, label=name)


@pytest.mark.parametrize("record", EXTRA["kernel_matW"])
def test_kernel_matrix(record, points):
    assert_close(kernel_matW(coords=points[XY][: record["rows"]], **record["args"]).toarray(), record["W"])


def test_find_target_points(points):
    record = EXTRA["find_TP"]
    assert find_TP(FORMULA, points, XY, kt=record["kt"]).tolist() == record["TP"]


def test_fit_at_target_points(points):
    record = EXTRA["target_points"]
    assert_close(
        MGWRSAR(FORMULA, points, XY, "gauss", record["H"], {"TP": record["TP"]}).Betav, record["Betav"]
    )


def test_boosting(points):
    record = EXTRA["glmboost"]
    control = {"mstop": record["mstop"], "nu": record["nu"]}
    assert_close(
        MGWRSAR(FORMULA, points, XY, "gauss", record["H"], control, Model="GWR_glmboost").Betav,
        record["Betav"],
    )


@pytest.mark.parametrize("kind", ["BPN", "TC"])
@pytest.mark.parametrize("record", EXTRA["sar_predict"], ids=lambda record: record["Model"])
def test_lag_prediction(record, kind, points, new):
    control = {"W": four_neighbours(points)}
    model = MGWRSAR("Ysar ~ X1 + X2 + X3", points, XY, "gauss", record["H"], control, Model=record["Model"])
    both = four_neighbours(pd.concat([points, new]))
    assert_close(model.predict(new, W=both, type=kind, method_pred="model"), record[kind])
    assert np.array_equal(model.predict(new, type=kind), model.predict(new, W=both, type=kind))
