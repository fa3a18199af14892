"""A green report means that every field was compared with something that would have noticed."""

import numpy as np
import pytest
from helpers import XY
from r_support import BACKENDS, needs_mgwrsar, needs_r
from random_calls import outcome

from mgwrsar_py import MGWRSAR
from r_compat import compare, comparison, suite
from r_compat.samples import sample_table

pytestmark = pytest.mark.filterwarnings("ignore::mgwrsar_py.MgwrsarWarning")
DATA, NEW = sample_table(100, 0), sample_table(45, 1)


def nudged(value):
    """One entry off by a thousandth of the largest, or made finite, or flipped."""
    array = np.array(value)
    flat = array.reshape(-1) if array.flags.c_contiguous else array.T.reshape(-1)
    at = len(flat) // 2
    if array.dtype == bool:
        flat[at] = not flat[at]
    else:
        flat[at] = (
            flat[at] + 1e-3 * max(np.abs(flat[np.isfinite(flat)]).max(), 1) if np.isfinite(flat[at]) else 1
        )
    if not hasattr(value, "iloc"):
        return array
    out = value.copy()
    out.iloc[:] = array
    return out


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("case", list(suite.cases(DATA)), ids=lambda case: case[0])
def test_each_suite_case_passes_and_fails_once_any_field_is_wrong(case, backend, monkeypatch):
    model, read, refit, kept = case[1](), comparison.our_fields, comparison.r_fields, {}

    def remembered(backend, record, new):
        key = (backend, record.problem.options.quirks, new is None)
        if key not in kept:
            kept[key] = refit(backend, record, new)
        return kept[key]

    def report():
        return compare(model, "auto" if backend == "mgwrsar" else backend, newdata=NEW, method_pred=case[2])

    monkeypatch.setattr(comparison, "r_fields", remembered)
    right = report()
    right.assert_ok()
    assert not right.unproved
    for name in (name for name in right.table.index if " " not in name):

        def spoilt(result, new, name=name):
            if result is not model:
                return read(result, new)
            if "ours" not in kept:
                kept["ours"] = read(result, new)
            return kept["ours"] | {name: nudged(kept["ours"][name])}

        monkeypatch.setattr(comparison, "our_fields", spoilt)
        assert not report().ok, name


@needs_mgwrsar
def test_the_table_says_which_backend_proved_what():
    model = MGWRSAR("N ~ X1", DATA, XY, H=0.4, control={"family": "poisson"}, Model="GWR_glm")
    table = compare(model, "mgwrsar", newdata=NEW).table
    assert table.loc[
        ["Betav", "Betav (base)", "predicted (base)"], ["status", "backend"]
    ].values.tolist() == [
        ["not comparable", "mgwrsar"],
        ["passed", "base"],
        ["passed", "base"],
    ]


@needs_r
def test_a_report_without_proof_is_not_ok():
    model = MGWRSAR(
        "B ~ X1", DATA.eval("B = 1.0 * (X1 > 0)"), XY, H=0.4, control={"family": "binomial"}, Model="GWR_glm"
    )
    report = compare(model, "base")
    assert not report.ok
    assert "Betav" in report.unproved
    assert str(report).startswith("NOT PROVED")


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("first", range(0, 40, 10))
def test_random_calls_raise_no_false_alarm(first, backend):
    reports = [
        outcome(seed, "auto" if backend == "mgwrsar" else backend) for seed in range(first, first + 10)
    ]
    assert sum(report is None for report in reports) <= 2
    for report in filter(None, reports):
        report.assert_ok()
