"""Which of the known faults the installed mgwrsar has, found by one tiny fit of each in R.

So a later version needs no list of its own: what it has mended is compared like anything else.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mgwrsar_py import MGWRSAR, Result, kernel_matW
from mgwrsar_py.core.problem import Quirks
from mgwrsar_py.errors import held_warnings
from mgwrsar_py.inputs.argument_types import ModelName
from mgwrsar_py.models import fitting
from mgwrsar_py.record import Record
from r_compat import backends
from r_compat.differences import Difference
from r_compat.fields import NewData, gaps, our_fields, r_fields
from r_compat.samples import XY, sample_table
from r_compat.session import RError

_AGREEMENT = 1e-6  # the relative gap within which a fault explains R's numbers
_GDT = {"Type": "GDT", "Z": "time"}
_TIME = {"Type": "T", "Z": "time"}
_LAG = {"W": "nearest"}
_MIXED: dict[str, Any] = {"model": "MGWR", "fixed": "X1"}
_BINARY: dict[str, Any] = {"model": "GWR_glm", "formula": "B ~ X1"}


@dataclass(frozen=True)
class Witness:
    """A call in which one fault shows in the field `shown`. With a `method`, it shows in predictions."""

    shown: str
    kernels: Any = "gauss"
    size: Any = 0.3
    control: dict[str, Any] = field(default_factory=dict)
    formula: str = "Y ~ X1 + X2"
    model: ModelName = "GWR"
    fixed: str | None = None
    method: str | None = None
    rows: int = 60


WITNESSES = {
    "past-kernel": Witness("Betav", ["gauss", "gauss_past"], [0.3, 300], _GDT),
    "local-se": Witness("sev", control={"SE": True}),
    "mixed-loo": Witness("CV", control={"isgcv": True}, **_MIXED),
    "local-lambda": Witness("Betav", control=_LAG, model="MGWRSAR_1_kc_0"),
    "glm-weights": Witness("Betav", size=0.5, control={"family": "binomial"}, **_BINARY),
    "glm-family": Witness("Betav", control={"family": "poisson"}, formula="N ~ X1", model="GWR_glm"),
    "glm-criteria": Witness("AIC", size=1e6, control={"family": "binomial"}, **_BINARY),
    "aliased-columns": Witness("Betav", "bisq", 12, {"adaptive": True}, "Y ~ I(1 * (x > 0.5)) + X1"),
    "aicc-pole": Witness("AICc", size=0.04, rows=10),
    "isolated-trace": Witness("tS", "bisq", 0.19),
    "isolated-fit": Witness("Betav", "bisq", 0.19, **_MIXED),
    "loo-trace": Witness("tS", control={"isgcv": True}),
    "cycle-name": Witness("Betav", "gauss_365", 40, _TIME),
    "one-column-weights": Witness("Betav", control={"isgcv": True}, formula="Y ~ X1 - 1"),
    "tied-neighbours": Witness("Betav", "gauss", 1, {"Type": "T", "Z": "stage", "NN": 25}),
    "boost-trace": Witness("tS", control={"mstop": 5}, model="GWR_glmboost"),
    "target-trace": Witness("edf", control={"TP": range(0, 60, 3)}),
    "target-lambda": Witness(
        "Betav", size=0.08, control=_LAG | {"TP": range(0, 60, 2)}, model="MGWRSAR_1_0_kv"
    ),
    "cycle-neighbours": Witness("Betav", "rectangle_symmetric_365", 100, _TIME | {"NN": 25}),
    "sar-se": Witness("se", control=_LAG | {"SE": True}, model="SAR"),
    "mixed-predict": Witness("predicted", method="model", **_MIXED),
    "mixed-refit": Witness("predicted", method="TP", model="MGWR", fixed="X2"),
    "predict-origin": Witness("predicted", ["gauss"] * 2, [0.3, 300], _GDT, method="model"),
    "lag-predict": Witness("predicted", control=_LAG, model="MGWRSAR_1_0_kv", method="model"),
}


def refitted(record: Record, quirks: Quirks) -> Record:
    """Return the record fitted again, with the given faults of mgwrsar copied."""
    if quirks == record.problem.options.quirks:
        return record
    problem = backends.with_quirks(record.problem, record.context, quirks)
    return replace(record, problem=problem, estimate=fitting.fit(problem, record.plan))


def _fit(witness: Witness) -> tuple[Record, NewData | None]:
    """Return our own fit of a witness, and the new rows to predict if its fault shows in predictions."""
    data = sample_table(witness.rows, 0)
    control = dict(witness.control)
    if "W" in control:
        control["W"] = kernel_matW(4, "rectangle", data[XY], adaptive=True)
    call = (witness.formula, data, XY, witness.kernels, witness.size, control)
    record = MGWRSAR(*call, Model=witness.model, fixed_vars=witness.fixed)._record
    if witness.method is None:
        return record, None
    return record, NewData(record, sample_table(10, 1), None, witness.method)


@functools.cache
def _agreeing(case: str, ways: tuple[str, ...]) -> str | None:
    """Return the one of the `ways` that makes us agree with R on a case's witness.

    The result is an empty string if we agree with no fault copied, and None if we agree under none.
    """
    witness = WITNESSES[case]
    with held_warnings(), np.errstate(all="ignore"):
        record, new = _fit(witness)
        try:
            theirs = r_fields("mgwrsar", record, new).get(witness.shown, np.inf)
        except RError:
            return None
        for way in ("", *ways):
            ours = our_fields(Result(refitted(record, Quirks(**{way: True})) if way else record), new)
            if gaps(witness.shown, ours[witness.shown], theirs)[1] <= _AGREEMENT:
                return way
    return None


def way_of_mgwrsar(case: Difference) -> str | None:
    """Say how the installed mgwrsar stands to a known difference.

    The result is an empty string if it is free of the fault, and otherwise the field of `Quirks` that copies
    the fault, or None if none does.

    A case without a witness is one that no version is known to be free of.
    """
    if case.id not in WITNESSES:
        return case.quirks[0] if case.quirks else None
    return _agreeing(case.id, case.quirks)


def quirks_of_mgwrsar(
    cases: list[Difference], base: Quirks, way: Callable[[Difference], str | None] = way_of_mgwrsar
) -> Quirks:
    """Return the faults in `base`, changed to those that the installed mgwrsar shows in the given cases."""
    for case in cases:
        base = replace(base, **{quirk: quirk == way(case) for quirk in case.quirks})
    return base
