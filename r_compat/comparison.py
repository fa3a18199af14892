"""`compare`: refit a model in R, and measure the gaps."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from mgwrsar_py import Result, __version__
from mgwrsar_py.errors import held_warnings
from mgwrsar_py.fitting.extension import METHODS
from mgwrsar_py.inputs.argument_types import Coordinates, TableLike
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.scalars import choice, number
from mgwrsar_py.results.record import Record
from mgwrsar_py.results.result import record_of
from r_compat import backends, faults, job
from r_compat.differences import DIFFERENCES, MISFIT, Difference, fit_differences
from r_compat.fields import Fields, NewData, gaps, our_fields, r_fields
from r_compat.report import DIFFERS, ESSENTIAL, FAILED, NOT_COMPARABLE, PASSED, Report
from r_compat.session import RError, versions

# mgwrsar stops glm() at R's default tolerance, which is all that its coefficients are good for.
_GLM_TOLERANCE = 1e-6
# What a fit through all its rows leaves of the residuals is rounding.
_LEAST_FREEDOM = 1e-2
_INTERPOLATION = replace(DIFFERENCES["aicc-pole"], fields=("sev", "se", "edf", "AIC", "BIC", *MISFIT))
_SEPARATION = DIFFERENCES["glm-separation"]


class _Row(NamedTuple):
    max_abs: float
    max_rel: float
    status: str
    cases: str
    backend: str


def _row(name: str, ours: Fields, theirs: Fields, rtol: float, cases: list[Difference], backend: str) -> _Row:
    touching = [case for case in cases if name in case.fields]
    absolute, relative = gaps(name, ours[name], theirs[name]) if name in theirs else (math.nan, math.nan)
    if any(not case.compat for case in touching):
        status = NOT_COMPARABLE
    elif name not in theirs:
        status = FAILED if name in ESSENTIAL else NOT_COMPARABLE
    else:
        status = DIFFERS if touching else PASSED if relative <= rtol else FAILED
    note = ", ".join(case.id for case in touching) or ("" if name in theirs else "not in R")
    return _Row(absolute, relative, status, note, backend)


def _cases(record: Record, new: NewData | None) -> list[Difference]:
    return fit_differences(record) + (new.differences(record) if new else [])


def _against_base(record: Record, ours: Fields, new: NewData | None, rtol: float) -> dict[str, _Row]:
    """Where some windows have no finite estimate, the other rows are compared, and no sum over all."""
    theirs = r_fields("base", record, new)
    separated = record.estimate.separated
    if separated is None or not separated.any():
        undefined = [_INTERPOLATION] if record.freedom < _LEAST_FREEDOM else []
        return {name: _row(name, ours, theirs, rtol, undefined, "base") for name in ours}
    rows = {name: _row(name, ours, theirs, rtol, [_SEPARATION], "base") for name in ours}
    sound = dict.fromkeys(("Betav", "fit"), ~separated)
    if new is not None:
        sound["predicted"] = ~new.separated(record) | (new.method != "TP")
    for name, kept in (
        sound.items() if record.spec.local_likelihood and record.problem.target_rows is None else ()
    ):
        if kept.any():
            row = _row(name, {name: ours[name][kept]}, {name: theirs[name][kept]}, rtol, [], "base")
            rows[name] = row._replace(cases=f"{separated.sum()} separated rows aside")
    return rows


def _against_mgwrsar(
    record: Record, ours: Fields, new: NewData | None, rtol: float
) -> tuple[dict[str, _Row], list[Difference]]:
    met = _cases(record, new)
    own = record.problem.options.quirks
    twin = faults.refitted(
        record, quirks := faults.quirks_of_mgwrsar([case for case in met if case.fields], own)
    )
    # With R's ways copied, the fit may meet other cases.
    present = [case for case in dict.fromkeys(met + _cases(twin, new)) if faults.way_of_mgwrsar(case) != ""]
    lasting = [replace(case, quirks=()) for case in present if faults.way_of_mgwrsar(case) is None]
    covered = [
        case for case in met if any(getattr(own, quirk) != getattr(quirks, quirk) for quirk in case.quirks)
    ]
    comparable = None if any("predicted" in case.fields for case in lasting) else new
    try:
        theirs = r_fields("mgwrsar", twin, comparable)
    except RError:
        if not any("Betav" in case.fields for case in lasting):
            raise
        theirs = {}  # a fault that spoils all its numbers may as well stop it
    loose = rtol if record.problem.options.family == "gaussian" else max(rtol, _GLM_TOLERANCE)
    rows = {name: _row(name, ours, theirs, loose, lasting + covered, "mgwrsar") for name in ours}
    unproved = [name for name, row in rows.items() if row.status in (DIFFERS, NOT_COMPARABLE)]
    if differing := [name for name, row in rows.items() if row.status == DIFFERS]:
        refit = our_fields(Result(twin), comparable)
        rows |= {f"{name} (compat)": _row(name, refit, theirs, loose, [], "mgwrsar") for name in differing}
    if unproved:
        right = _against_base(record, ours, new, rtol)
        rows |= {f"{name} (base)": right[name] for name in unproved}
    return rows, list(dict.fromkeys(present + covered))


@hinted
def compare(
    model: Result,
    backend: str = "auto",
    rtol: float = 1e-8,
    newdata: TableLike | None = None,
    *,
    newdata_coords: Coordinates | None = None,
    method_pred: str = "TP",
) -> Report:
    """Refit `model` in R at the same settings, and report each field's largest gap.

    A field that mgwrsar cannot vouch for, because it lacks it or has a fault there, gets a second row
    that proves it against the base backend. If `compat` copies the fault, a third row compares our compat
    refit with mgwrsar. Tiny fits in your R find out which faults your mgwrsar has.

    Args:
        backend: `mgwrsar`, `base` (our own plain R), or `auto`: the first where it can fit the model.
        rtol: The gap allowed, relative to the field's largest value, or to 1 for a smaller R² or criterion.
        newdata: Rows whose predictions are compared too; a GLM's on the link scale.
        newdata_coords: As in `predict`.
        method_pred: As in `predict`.

    Returns:
        A report, whose `ok` says whether the fit is proved.

    Examples:
        >>> from mgwrsar_py import MGWRSAR, datasets
        >>> from r_compat import compare
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> compare(MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)).ok
        True
    """
    record = record_of(model, "model")
    rtol = number(rtol, "rtol", 0)
    backend = backends.choose_backend(backend, record.problem, record.context, record.plan)
    method = choice(method_pred, "method_pred", METHODS)
    new = None if newdata is None else NewData(record, newdata, newdata_coords, method)
    ours = our_fields(model, new)
    with held_warnings():  # our own refits would only repeat the model's
        if backend == "base":
            rows = _against_base(record, ours, new, rtol)
            cases = _cases(record, new)
        else:
            rows, cases = _against_mgwrsar(record, ours, new, rtol)
    table = pd.DataFrame(rows.values(), list(rows))
    found = versions() | {"mgwrsar_py": __version__}
    return Report(table, tuple(cases), backend, found, rtol, job.is_native(record.context))
