"""`compare`: refit a model in R, and measure the gaps."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py import Result, __version__
from mgwrsar_py.errors import MgwrsarError, held_warnings
from mgwrsar_py.inputs.scalars import choice, number
from mgwrsar_py.models import fitting
from mgwrsar_py.models.extension import METHODS, Method
from mgwrsar_py.models.forecast import coefficients_at
from mgwrsar_py.results import prediction
from mgwrsar_py.results.record import Record
from mgwrsar_py.results.result import record_of
from r_compat import backends, job
from r_compat.differences import MISFIT, TRACE, Difference, fit_differences, prediction_differences
from r_compat.report import DIFFERS, FAILED, NOT_COMPARABLE, PASSED, Report
from r_compat.session import versions

_FIELDS = (
    "X",
    "Betav",
    "Betac",
    "sev",
    "se",
    "fit",
    "isolated_idx",
    "enp",
    "robust_weights",
    *TRACE,
    *MISFIT,
)
_GLM_FIELDS = ("deviance", "deviance_explained", "dispersion", "theta")
# mgwrsar stops glm() at R's default tolerance, which is all that its coefficients are good for.
_GLM_TOLERANCE = 1e-6
# These are differences of numbers of size 1 or more, so their rounding does not shrink near zero.
_UNITLESS = ("R2", "R2_adj", "deviance_explained", "loglik", "AIC", "AICc", "BIC")
Fields = dict[str, Any]


class _NewData:
    """The rows to predict on both sides."""

    def __init__(self, record: Record, newdata: Any, coords: Any, method: str) -> None:
        self.newdata, self.coords, self.method = newdata, coords, method
        record, lagged = prediction.for_method(record, Method(method)), record.problem.lag is not None
        self.rows = prediction.read_new_rows(record, newdata, coords, lagged)
        if not self.rows.keep.any():
            raise MgwrsarError("newdata has no complete row to compare predictions on.")
        self.weights = prediction.lag_weights(record, self.rows, None, None, None) if lagged else None

    def ours(self, model: Result) -> Any:
        kind = None if self.weights is not None else "link"
        return model.predict(self.newdata, self.coords, type=kind, method_pred=self.method)[self.rows.keep]

    def differences(self, record: Record) -> list[Difference]:
        found = coefficients_at(
            record.problem, record.plan, record.estimate, self.rows.places, Method(self.method)
        )
        return prediction_differences(record, self.method, found.isolated)


def _our_fields(model: Result, new: _NewData | None) -> Fields:
    wanted = [name for name in _FIELDS if model._record.has_errors or name not in ("sev", "se")]
    if model._record.problem.options.family != "gaussian":
        wanted += [*_GLM_FIELDS]
    with held_warnings():  # R2 warns beside an offset
        fields = {name: getattr(model, name) for name in wanted if hasattr(model, name)}
    fields["isolated_idx"] = np.isin(np.arange(len(model.fit)), model.isolated_idx)
    return fields | ({"predicted": new.ours(model)} if new else {})


def _r_fields(backend: str, record: Record, new: _NewData | None) -> Fields:
    problem, context = record.problem, record.context
    described = job.describe(problem, context, record.plan, record.estimate)
    if new is not None:
        described["new"] = job.describe_new(problem, context, record.plan, new.rows, new.method, new.weights)
    numbers = backends.run(backend, problem, described)
    forecasting = prediction.for_method(record, Method(new.method)) if new else record
    if new is not None and forecasting is not record:
        # Our forecast honours `_past` even in compat mode. It keeps the fit's constant coefficients.
        described["kernel"]["past"], described["new"]["beta"] = True, numbers["beta"]
        numbers["predicted"] = backends.run(backend, problem, described)["predicted"]
    names = [*numbers["names"], *context.names[len(context.coding.names) :]]
    fields = numbers | {
        "X": pd.DataFrame(numbers["X"], columns=numbers["names"]),
        "isolated_idx": numbers.get("isolated"),
    }
    if len(names) == len(context.names):
        for local, constant, key in (("Betav", "Betac", "beta"), ("sev", "se", "errors")):
            table = pd.DataFrame(numbers.get(key, np.full(numbers["beta"].shape, np.nan)), columns=names)
            fields[local], fields[constant] = (
                table.iloc[:, record.local_columns],
                table.iloc[0, problem.constant],
            )
    if problem.options.noise != "global":  # neither backend has those errors
        fields["sev"] = fields["se"] = None
    return {name: value for name, value in fields.items() if value is not None}


def _labels(value: Any) -> list[str] | None:
    if isinstance(value, pd.DataFrame):
        return list(value.columns)
    return list(value.index) if isinstance(value, pd.Series) else None


def _gaps(ours: Any, theirs: Any, least_scale: float) -> tuple[float, float]:
    """The largest absolute gap, and that over R's largest value. Names and gaps in the data must agree."""
    left, right = np.atleast_1d(np.asarray(ours, float)), np.atleast_1d(np.asarray(theirs, float))
    if left.shape != right.shape or (_labels(theirs) is not None and _labels(ours) != _labels(theirs)):
        return math.inf, math.inf
    finite = np.isfinite(right)
    if (
        not np.array_equal(left[~finite], right[~finite], equal_nan=True)
        or not np.isfinite(left[finite]).all()
    ):
        return math.inf, math.inf
    gap = np.abs(left[finite] - right[finite]).max(initial=0)
    scale = np.abs(right[finite]).max(initial=least_scale)
    return float(gap), float(gap / scale if scale else math.inf if gap else 0)


def _row(
    name: str, ours: Fields, theirs: Fields, rtol: float, cases: list[Difference]
) -> tuple[float, float, str, str]:
    touching = [case for case in cases if name in case.fields]
    absolute = relative = math.nan
    if name in theirs:
        absolute, relative = _gaps(ours[name], theirs[name], float(name in _UNITLESS))
    if any(not case.compat for case in touching):
        status = NOT_COMPARABLE
    elif name not in theirs:
        status = FAILED if name in ("Betav", "Betac", "fit", "predicted") else NOT_COMPARABLE
    else:
        status = DIFFERS if touching else PASSED if relative <= rtol else FAILED
    return (
        absolute,
        relative,
        status,
        ", ".join(case.id for case in touching) or ("" if name in theirs else "not in R"),
    )


def _undefined(cases: list[Difference]) -> list[Difference]:
    """The cases in which not even the base backend has a number to agree on."""
    return [case for case in cases if case.id == "glm-separation"]


def compare(
    model: Result,
    backend: str = "auto",
    rtol: float = 1e-8,
    newdata: Any = None,
    *,
    newdata_coords: Any = None,
    method_pred: str = "TP",
) -> Report:
    """Refit `model` in R at the same settings, and report each field's largest gap.

    Against mgwrsar, a field that a known difference touches is never passed. If `compat` covers
    the difference, the field gets two more rows, which must both pass: our compat refit against
    mgwrsar, and the model itself against the base backend.

    Args:
        backend: `mgwrsar`, `base` (our own plain R), or `auto`: the first where it can fit the model.
        rtol: The gap allowed, relative to the field's largest value, or to 1 for a smaller R² or criterion.
        newdata: Rows whose predictions are compared too; a GLM's on the link scale.
        newdata_coords: As in `predict`.
        method_pred: As in `predict`.
    """
    record, rtol = record_of(model, "model"), number(rtol, "rtol", 0)
    backend = backends.choose_backend(backend, record.problem, record.context, record.plan)
    new = (
        None
        if newdata is None
        else _NewData(record, newdata, newdata_coords, choice(method_pred, "method_pred", METHODS))
    )
    ours, cases = _our_fields(model, new), fit_differences(record) + (new.differences(record) if new else [])
    if backend == "base":
        theirs = _r_fields(backend, record, new)
        rows = {name: _row(name, ours, theirs, rtol, _undefined(cases)) for name in ours}
    else:
        if record.problem.options.family != "gaussian":
            rtol = max(rtol, _GLM_TOLERANCE)
        rows, cases = _against_mgwrsar(record, ours, new, rtol, cases)
    table = pd.DataFrame(rows.values(), list(rows), ["max_abs", "max_rel", "status", "cases"])
    return Report(
        table,
        tuple(cases),
        backend,
        versions() | {"mgwrsar_py": __version__},
        rtol,
        job.is_native(record.context),
    )


def _against_mgwrsar(
    record: Record, ours: Fields, new: _NewData | None, rtol: float, cases: list[Difference]
) -> tuple[dict[str, tuple[float, float, str, str]], list[Difference]]:
    twin = record
    if any(case.compat for case in cases) and not record.problem.options.quirks.sees_future:
        problem = backends.in_compat_mode(record.problem)
        twin = replace(record, problem=problem, estimate=fitting.fit(problem, record.plan))
    lasting = [
        case for case in fit_differences(twin) + (new.differences(twin) if new else []) if not case.compat
    ]
    comparable = new if not any("predicted" in case.fields for case in lasting) else None
    theirs = _r_fields("mgwrsar", twin, comparable)
    covered = [case for case in cases if case.compat and twin is not record]
    rows = {name: _row(name, ours, theirs, rtol, lasting + covered) for name in ours}
    if differing := [name for name, row in rows.items() if row[2] == DIFFERS]:
        refit, right = _our_fields(Result(twin), comparable), _r_fields("base", record, comparable)
        rows |= {f"{name} (compat)": _row(name, refit, theirs, rtol, []) for name in differing}
        rows |= {f"{name} (base)": _row(name, ours, right, rtol, _undefined(cases)) for name in differing}
    return rows, list(dict.fromkeys(cases + lasting))
