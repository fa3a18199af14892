"""`records/` holds what mgwrsar 1.3.1 returned for our simulated tables.

Where it is installed, this renews them:

PYTHONPATH=tests python tests/r/test_records.py [name ...]
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from expected_warnings import ALIASED, INTERPOLATES, ISOLATED, ON_BOUND, WILD, allows
from helpers import FORMULA, GDT, XY, four_neighbours, run, scatter, table
from r_support import needs_r

from mgwrsar_py import (
    MGWRSAR,
    TDS_MGWR,
    MgwrsarError,
    MgwrsarWarning,
    Result,
    auto_gtwr,
    multiscale_gwr,
    search_bandwidths,
)
from mgwrsar_py.errors import MissingExtraError
from mgwrsar_py.gp.model import solvers
from r_compat import compare, comparison, fields, session
from r_compat.differences import DIFFERENCES
from r_compat.excuses import can_explain

RECORDS = Path(__file__).with_name("records")
CALLS = {
    "gwr": lambda data: MGWRSAR(FORMULA, data, XY, "bisq", 40, {"adaptive": True, "SE": True}),
    "past": lambda data: MGWRSAR(FORMULA, data, XY, ["gauss", "gauss_past"], [0.5, 400], GDT),
    "mixed": lambda data: MGWRSAR(FORMULA, data, XY, H=0.3, Model="MGWR", fixed_vars="X3"),
    "lag": lambda data: MGWRSAR(
        FORMULA, data, XY, H=0.3, control={"W": four_neighbours(data)}, Model="MGWRSAR_0_0_kv"
    ),
    "edk": lambda data: MGWRSAR(FORMULA, data, XY, "edk", 30, {"adaptive": True}),
    "kdist": lambda data: MGWRSAR(FORMULA, data, XY, "kdist", 30, {"adaptive": True}),
    "fixed_kdist": lambda data: MGWRSAR(FORMULA, data, XY, "kdist", 1),
    "search": lambda data: search_bandwidths(
        FORMULA, data, XY, control={"compat": "mgwrsar-1.3"}, hs_range=(0.05, 1), n_rounds=1
    ),
    "multiscale": lambda data: multiscale_gwr(FORMULA, data, XY, "gauss"),
    "tds": lambda data: TDS_MGWR(FORMULA, data, XY, "bisq"),
    "atds": lambda data: TDS_MGWR(FORMULA, data, XY, "gauss", {"adaptive": False}, Model="atds_mgwr"),
    "tds_time": lambda data: TDS_MGWR(
        FORMULA, data, XY, ["gauss", "gauss"], GDT | {"adaptive": [True, False]}
    ),
    "origin": lambda data: MGWRSAR(FORMULA, data, XY, ["gauss", "gauss"], [0.3, 300], GDT | {"NN": 60}),
    "local_lag": lambda data: MGWRSAR(
        FORMULA,
        data,
        XY,
        H=0.3,
        control={"W": four_neighbours(data)},
        Model="MGWRSAR_1_0_kv",
    ),
}


def compared(name, model=None, **more):
    model = model or CALLS[name](table("points"))
    newdata = table("new") if name in ("gwr", "origin", "local_lag") else None
    more |= {"method_pred": "TP" if name == "gwr" or newdata is None else "model"}
    return compare(model, newdata=newdata, record=RECORDS / f"{name}.json", **more)


@pytest.fixture
def without_r(monkeypatch):
    def absent():
        raise MissingExtraError("There is no R.")

    monkeypatch.setattr(session, "_start", absent)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
def test_the_records_of_mgwrsar_replay(name, without_r):
    report = compared(name)
    report.assert_ok()
    assert (report.replayed, report.backend, report.versions["mgwrsar"]) == (True, "mgwrsar", "1.3.1")
    assert "Replayed" in str(report)


@pytest.mark.slow
def test_a_replay_needs_no_rpy2():
    run(
        "import sys; sys.modules['rpy2'] = None\n"
        "import pandas, r_compat, mgwrsar_py\n"
        f"data = pandas.read_csv({str(RECORDS.parents[1] / 'reference/points.csv')!r})\n"
        f"model = mgwrsar_py.MGWRSAR({FORMULA!r}, data, {XY}, H=0.3, Model='MGWR', fixed_vars='X3')\n"
        f"r_compat.compare(model, record={str(RECORDS / 'mixed.json')!r}).assert_ok()"
    )


def test_a_search_that_ends_elsewhere_than_in_r_is_named(without_r):
    rows = compared("search").table
    assert rows.loc["bandwidth", "cases"].startswith("search-result: R ends at")
    assert list(rows.loc[["criterion", "bandwidth (base)"], "status"]) == ["passed", "passed"]


@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
@pytest.mark.parametrize("name", ["multiscale", "tds", "atds", "tds_time"])
def test_a_multiscale_result_of_r_is_proved_and_a_perturbed_one_is_not(name, without_r, tmp_path):
    model = CALLS[name](table("points"))
    rows = compared(name, model).table
    assert rows.loc["Betav (R's steps)", "status"] == "passed"
    assert rows.loc["end of R's search", "cases"].endswith("is lower.")
    content = json.loads((RECORDS / f"{name}.json").read_text())
    content["answers"]["fields"]["multiscale"]["fields"]["value"]["fields"]["Betav"]["array"][7] += 1e-5
    (tmp_path / "perturbed.json").write_text(json.dumps(content))
    assert not compare(model, record=tmp_path / "perturbed.json").ok


@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
@pytest.mark.parametrize("name", ["origin", "local_lag"])
def test_compat_gives_the_predictions_of_r(name, without_r):
    statuses = compared(name).table["status"]
    assert list(statuses[["predicted", "predicted (compat)"]]) == ["known difference", "passed"]


def test_a_known_difference_excuses_only_what_it_can_cause():
    with pytest.warns(MgwrsarWarning):
        model = MGWRSAR("Y ~ east + X1", table("points"), XY, "bisq", 29, {"adaptive": True})
    ours = model.Betav.to_numpy()
    is_aliased = model._record.estimate.aliased.any(axis=1, keepdims=True)

    def is_excused(case, theirs, field="Betav"):
        return can_explain([DIFFERENCES[case]], model._record, field, ours, theirs, 1e-8)

    assert is_excused("aliased-columns", ours + is_aliased)
    assert not is_excused("aliased-columns", ours + 1e-4 * ~is_aliased)
    assert is_excused("jitter", ours + 1e-7)
    assert not is_excused("jitter", ours + 1e-3)
    assert not is_excused("loo-trace", ours + 1e-3)


@pytest.mark.parametrize(
    "other",
    [
        lambda data: CALLS["mixed"](data.assign(Y=data["Y"] + 1e-9 * (data.index == 7))),
        lambda data: CALLS["mixed"](data[::-1]),
        lambda data: CALLS["mixed"](data.assign(x=data["y"], y=data["x"])),
        lambda data: MGWRSAR(FORMULA, data, XY, H=0.301, Model="MGWR", fixed_vars="X3"),
        lambda data: MGWRSAR(FORMULA, data, XY, H=0.3, Model="MGWR", fixed_vars="X2"),
        lambda data: MGWRSAR(FORMULA, data, XY, "bisq", 0.3, Model="MGWR", fixed_vars="X3"),
    ],
)
@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
def test_a_record_of_other_data_or_another_call_is_refused(other, without_r):
    with pytest.raises(MgwrsarError, match=r"The record .* is of"):
        compared("mixed", other(table("points")))


@needs_r
@pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
@pytest.mark.parametrize(
    ("control", "changed"),
    [
        (GDT | {"lamda": 0.99, "ksi": 0.5}, {"ksi": 1.0}),
        ({"family": "tweedie", "power": 1.5}, {"power": 1.4}),
    ],
)
def test_a_record_of_another_angle_or_power_is_refused(control, changed, tmp_path, request):
    name = "GWR_glm" if "family" in control else "GWR"
    models = [
        MGWRSAR("N ~ X1", table("points"), XY, H=2, control=control | more, Model=name)
        for more in ({}, changed)
    ]
    compare(models[0], "base", record=tmp_path / "record.json").assert_ok()
    request.getfixturevalue("without_r")
    with pytest.raises(MgwrsarError, match="other data, or another call"):
        compare(models[1], record=tmp_path / "record.json")


def spoilt(model, **changes):
    record = model._record
    return Result(replace(record, estimate=replace(record.estimate, **changes)))


def test_a_wrong_fit_fails_its_replay_and_a_bad_file_is_named(without_r, tmp_path):
    model = CALLS["mixed"](table("points"))
    assert not compared("mixed", spoilt(model, coefficients=model._record.estimate.coefficients + 1e-6)).ok
    with pytest.raises(ImportError, match="no record"):
        compare(model, record=tmp_path / "absent.json")
    (tmp_path / "other.json").write_text("[1]")
    with pytest.raises(MgwrsarError, match="not a record"):
        compare(model, record=tmp_path / "other.json")


@needs_r
def test_what_r_returned_is_written_and_replays_alike(tmp_path, request):
    model, path = CALLS["gwr"](table("points")), tmp_path / "proofs" / "gwr.json"
    live = compare(model, "base", newdata=table("new"), record=path)
    assert json.loads(path.read_text())["versions"] == live.versions
    request.getfixturevalue("without_r")
    again = compare(model, newdata=table("new"), record=path)
    assert again.table.equals(live.table)
    assert (live.replayed, again.replayed) == (False, True)


@needs_r
@allows(ALIASED, INTERPOLATES, ISOLATED, ON_BOUND, WILD)
@pytest.mark.parametrize("control", [{}, {"criterion": "CV", "adaptive": True}, GDT])
def test_a_search_is_proved_and_a_false_one_is_not(control):
    found = search_bandwidths(FORMULA, table("points"), XY, control=control)
    compare(found, "base").assert_ok()
    assert not compare(replace(found, results=found.results.eval("score = score + 1e-4")), "base").ok
    worst = found.results.loc[found.results["score"].replace(np.inf, np.nan).idxmax()]
    sizes = worst.filter(like="h_").to_numpy()
    early = MGWRSAR(FORMULA, table("points"), XY, H=sizes, control=control)
    false = replace(found, best_model=early, minimum=sizes, objective=worst["score"])
    assert compare(false, "base").table.loc["bandwidth", "status"] == "FAILED"


@needs_r
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_large_automatic_fit_is_proved_by_its_equations(family, monkeypatch):
    for module in (comparison, fields):
        monkeypatch.setattr(module, "DENSE_UP_TO", 100)
    monkeypatch.setattr(solvers, "DIRECT_UP_TO", 100)
    data = scatter(400).eval("w = 1 + x")
    data["Y"] = np.exp(data["Y"].clip(-6, 8) / 3).round() if family == "poisson" else data["Y"]
    control = {"family": family, "weights": "w", "season": 300, "curves": "X1"}
    model = auto_gtwr(FORMULA, data, XY, "time", purpose="new_sites", control=control)
    compare(model, newdata=scatter(9, 1)).assert_ok()
    estimate = model._record.estimate
    one_row = estimate.coefficients + 1e-3 * (np.arange(400) == 123)[:, None]
    other = auto_gtwr(
        FORMULA, data.eval("Y = Y + 2 * (x > 0.9)"), XY, "time", purpose="new_sites", control=control
    )
    assert not compare(spoilt(model, coefficients=one_row)).ok
    assert not compare(
        spoilt(model, posterior=replace(estimate.posterior, duals=1.001 * estimate.posterior.duals))
    ).ok
    assert not compare(
        Result(replace(other._record, problem=model._record.problem, context=model._record.context))
    ).ok


if __name__ == "__main__":
    for name in sys.argv[1:] or CALLS:
        compared(name, backend="mgwrsar").assert_ok()
