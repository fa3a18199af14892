"""The fields that are compared: ours, R's, and the gap between them."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py import Result
from mgwrsar_py.arrays import Flags
from mgwrsar_py.errors import MgwrsarError, held_warnings
from mgwrsar_py.formula.names import plain_names
from mgwrsar_py.models.extension import Method
from mgwrsar_py.models.prediction import coefficients_at
from mgwrsar_py.predict import rows
from mgwrsar_py.record import Record
from r_compat import backends, job
from r_compat.differences import GLM_FIELDS, MISFIT, TRACE, Difference, prediction_differences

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
# These are differences of numbers of size 1 or more, so their rounding does not shrink near zero.
_UNITLESS = ("R2", "R2_adj", "deviance_explained", "loglik", "AIC", "AICc", "BIC")
DENSE_UP_TO = 2000  # rows of an automatic fit, which R's dense twin solves in about a minute
Fields = dict[str, Any]


class NewData:
    """The rows to predict on both sides."""

    def __init__(self, record: Record, newdata: Any, coords: Any, method: str) -> None:
        self.newdata = newdata
        self.coords = coords
        self.method = method
        lagged = record.problem.lag is not None
        record = rows.for_method(record, Method(method))
        self.rows = rows.read_new_rows(record, newdata, coords, lagged)
        if not self.rows.keep.any():
            raise MgwrsarError("newdata has no complete row to compare predictions on.")
        self.weights = rows.lag_weights(record, self.rows, None, None, None) if lagged else None

    def ours(self, model: Result) -> Any:
        """Return our model's predictions of the complete new rows. A GLM's are on the scale of its link."""
        how: dict[str, Any] = {"type": "link" if self.weights is None else None, "method_pred": self.method}
        return model.predict(self.newdata, self.coords, **how)[self.rows.keep]  # type: ignore[index]

    def separated(self, record: Record) -> Flags:
        """Mark the new rows whose own local GLM has no finite estimate."""
        found = coefficients_at(
            record.problem, record.plan, record.estimate, self.rows.places, Method()
        ).separated
        return np.zeros(len(self.rows.design), bool) if found is None else found

    def differences(self, record: Record) -> list[Difference]:
        """Return the known differences from mgwrsar that a prediction of these rows can meet."""
        found = coefficients_at(
            record.problem, record.plan, record.estimate, self.rows.places, Method(self.method)
        )
        return prediction_differences(record, self.method, self.rows.places, found.isolated)


def our_fields(model: Result, new: NewData | None) -> Fields:
    """Return the fields to compare that our model has, with its predictions of any new rows."""
    wanted = [name for name in _FIELDS if model._record.has_errors or name not in ("sev", "se")]
    if model._record.spec.scales == "layers" and model._record.problem.size > DENSE_UP_TO:
        return {"X": model.X, "Betav": model.Betav, "fit": model.fit, "sev": None, "tS": None} | (
            {"predicted": new.ours(model)} if new else {}
        )
    if model._record.problem.options.family != "gaussian":
        wanted += GLM_FIELDS
    with held_warnings():  # R2 warns beside an offset
        fields = {name: getattr(model, name) for name in wanted if hasattr(model, name)}
    fields["isolated_idx"] = np.isin(np.arange(len(model.fit)), model.isolated_idx)
    return fields | ({"predicted": new.ours(model)} if new else {})


def _has_errors(backend: str, record: Record) -> bool:
    """Say whether the backend can give this fit's standard errors.

    Beyond the plain ones, only the base backend has any: the local errors of an unweighted fit.
    """
    problem = record.problem
    plain = problem.is_plain and not (record.is_multiscale or problem.options.shrinks)
    return problem.options.noise == "global" or (
        problem.options.noise == "local" and plain and backend == "base"
    )


def r_fields(backend: str, record: Record, new: NewData | None) -> Fields:
    """Return the fields of R's own fit at the record's settings."""
    problem = record.problem
    context = record.context
    described = job.describe(problem, context, record.plan, record.estimate)
    if new is not None:
        described["new"] = job.describe_new(problem, context, record.plan, new.rows, new.method, new.weights)
        if (separated := record.estimate.separated) is not None:
            # Such rows have no estimate to agree on, so R's averages take ours.
            described["new"]["borrowed"] = np.where(separated[:, None], record.estimate.coefficients, np.nan)
    numbers = backends.run(backend, problem, described)
    forecasting = rows.for_method(record, Method(new.method)) if new else record
    if new is not None and forecasting is not record:
        # Our forecast honours `_past` even in compat mode. It keeps the fit's constant coefficients.
        described["kernel"]["past"] = True
        described["new"]["beta"] = numbers["beta"]
        numbers["predicted"] = backends.run(backend, problem, described)["predicted"]
    columns = plain_names(numbers["names"], context.coding)
    names = [*columns, *context.names[len(context.coding.names) :]]
    fields = numbers | {
        "X": pd.DataFrame(numbers["X"], columns=list(columns)),
        "isolated_idx": numbers.get("isolated"),
    }
    if len(names) == len(context.names):
        for local, constant, key in (("Betav", "Betac", "beta"), ("sev", "se", "errors")):
            table = pd.DataFrame(numbers.get(key, np.full(numbers["beta"].shape, np.nan)), columns=names)
            fields[local] = table.iloc[:, record.local_columns]
            fields[constant] = table.iloc[0, problem.constant]
    if backend == "mgwrsar" and problem.offset.any():  # it was given y less the offset
        fields["R2"] = fields["R2_adj"] = None
    if not _has_errors(backend, record):
        fields["sev"] = fields["se"] = None
    return {name: value for name, value in fields.items() if value is not None}


def _labels(value: Any) -> list[str] | None:
    """Return the names of a table's columns or of a Series, or None for a plain array."""
    if isinstance(value, pd.DataFrame):
        return list(value.columns)
    return list(value.index) if isinstance(value, pd.Series) else None


def gaps(name: str, ours: Any, theirs: Any) -> tuple[float, float]:
    """Return the largest absolute gap in a field, and that gap over R's largest value.

    Both are infinite unless the two sides have the same shape, names and missing values.
    """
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
    scale = np.abs(right[finite]).max(initial=float(name in _UNITLESS))
    if not scale:
        return float(gap), math.inf if gap else 0.0
    return float(gap), float(gap / scale)
