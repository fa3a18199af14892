"""`compare`: refit a model in R, and measure the gaps."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mgwrsar_py import Result, SearchResult, __version__
from mgwrsar_py.errors import MgwrsarError, MissingExtraError, held_warnings
from mgwrsar_py.inputs.argument_types import Coordinates, TableLike
from mgwrsar_py.inputs.control import read_method_name
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.scalars import choice, number
from mgwrsar_py.record import Record
from mgwrsar_py.result import record_of
from r_compat import backends, faults, job
from r_compat.answers import Answers
from r_compat.differences import DIFFERENCES, MISFIT, Difference, fit_differences, has_repeated_places
from r_compat.equations import equation_rows
from r_compat.excuses import can_explain, is_within_rounding
from r_compat.fields import DENSE_UP_TO, Fields, NewData, gaps, our_fields, r_fields
from r_compat.multiscale_rows import multiscale_rows
from r_compat.report import DIFFERS, ESSENTIAL, FAILED, NOT_COMPARABLE, PASSED, Report, Row
from r_compat.searches import search_rows, settings_of
from r_compat.session import RError, versions

# mgwrsar stops glm() at R's default tolerance, which is all that its coefficients are good for.
GLM_TOLERANCE = 1e-6
# What a fit through all its rows leaves of the residuals is rounding.
_LEAST_FREEDOM = 1e-2
_INTERPOLATION = replace(DIFFERENCES["aicc-pole"], fields=("sev", "se", "edf", "AIC", "BIC", *MISFIT))
_JITTER = DIFFERENCES["jitter"]
_SEPARATION = DIFFERENCES["glm-separation"]


def _row(name: str, ours: Fields, theirs: Fields, rtol: float, cases: list[Difference], backend: str) -> Row:
    """Return the report's row for one field: the gap between both sides, and its status under the known
    `cases`.
    """
    touching = [case for case in cases if name in case.fields]
    absolute, relative = gaps(name, ours[name], theirs[name]) if name in theirs else (math.nan, math.nan)
    if any(not case.compat for case in touching):
        status = NOT_COMPARABLE
    elif name not in theirs:
        status = FAILED if name in ESSENTIAL else NOT_COMPARABLE
    else:
        status = DIFFERS if touching else PASSED if relative <= rtol else FAILED
    note = ", ".join(case.id for case in touching) or ("" if name in theirs else "not in R")
    return Row(absolute, relative, status, note, backend)


def _allowing_for_rounding(
    rows: dict[str, Row], record: Record, ours: Fields, theirs: Fields, rtol: float
) -> dict[str, Row]:
    """Pass coefficients that differ only where R's own rounding errors are larger than the gap."""
    has_failed = "Betav" in theirs and "Betav" in rows and rows["Betav"].status == FAILED
    if has_failed and is_within_rounding(record, ours["Betav"], theirs["Betav"], rtol):
        return rows | {"Betav": rows["Betav"]._replace(status=PASSED, cases="rounding")}
    return rows


def _cases(record: Record, new: NewData | None) -> list[Difference]:
    """Return the known differences that the fit, and the prediction of any new rows, can meet."""
    return fit_differences(record) + (new.differences(record) if new else [])


def _against_base(
    record: Record, ours: Fields, new: NewData | None, rtol: float, answers: Answers
) -> dict[str, Row]:
    """Return a row for each field, against the refit in base R.

    If some windows of a GLM have no finite estimate, only the other rows are compared, and no sum over all
    rows.
    """
    if record.spec.scales == "layers" and record.problem.size > DENSE_UP_TO:
        return equation_rows(record, ours, new, rtol, answers)
    theirs = answers("base", lambda: r_fields("base", record, new))
    separated = record.estimate.separated
    if separated is None or not separated.any():
        undefined = [_INTERPOLATION] if record.freedom < _LEAST_FREEDOM else []
        rows = {name: _row(name, ours, theirs, rtol, undefined, "base") for name in ours}
        return _allowing_for_rounding(rows, record, ours, theirs, rtol)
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
    record: Record, ours: Fields, new: NewData | None, rtol: float, answers: Answers
) -> tuple[dict[str, Row], list[Difference]]:
    """Return a row for each field against mgwrsar's refit, and the known differences that were met.

    A field that differs by a fault which `compat` copies gets a second row, with the fault copied. A field
    that mgwrsar cannot vouch for gets a row against base R.
    """

    def way(case: Difference) -> str | None:
        """Return how the installed mgwrsar stands to a known difference, as `faults.way_of_mgwrsar` does."""
        return answers(f"case {case.id}", lambda: faults.way_of_mgwrsar(case))  # type: ignore[no-any-return]

    met = _cases(record, new)
    own = record.problem.options.quirks
    quirks = faults.quirks_of_mgwrsar([case for case in met if case.fields], own, way)
    twin = faults.refitted(record, quirks)
    # With R's ways copied, the fit may meet other cases.
    present = [case for case in dict.fromkeys(met + _cases(twin, new)) if way(case) != ""]
    lasting = [replace(case, quirks=()) for case in present if way(case) is None]
    covered = [
        case for case in met if any(getattr(own, quirk) != getattr(quirks, quirk) for quirk in case.quirks)
    ]
    comparable = None if any("predicted" in case.fields for case in lasting) else new
    try:
        theirs = answers("mgwrsar", lambda: r_fields("mgwrsar", twin, comparable))
    except RError:
        if not any("Betav" in case.fields for case in lasting):
            raise
        theirs = {}  # a fault that spoils all its numbers may as well stop it
    loose = rtol if record.problem.options.family == "gaussian" else max(rtol, GLM_TOLERANCE)
    rows = {name: _row(name, ours, theirs, loose, lasting + covered, "mgwrsar") for name in ours}
    rows = _allowing_for_rounding(rows, record, ours, theirs, loose)
    copied = ours if twin is record else our_fields(Result(twin), comparable)
    differing = [name for name, row in rows.items() if row.status == DIFFERS]
    rows |= {f"{name} (compat)": _row(name, copied, theirs, loose, [], "mgwrsar") for name in differing}
    for name in set(theirs) & set(copied):
        is_excused = (
            rows[name].status == NOT_COMPARABLE and not gaps(name, copied[name], theirs[name])[1] <= loose
        )
        if is_excused and not can_explain(lasting, twin, name, copied[name], theirs[name], loose):
            rows[name] = rows[name]._replace(status=FAILED, cases=f"more than {rows[name].cases} can cause")
    jittered = [name for name, row in rows.items() if row.status == FAILED and row.max_rel <= _JITTER.largest]
    if jittered and has_repeated_places(record):
        rows |= {name: rows[name]._replace(status=DIFFERS, cases=_JITTER.id) for name in jittered}
        present.append(_JITTER)
    unproved = [name for name in ours if rows[name].status in (DIFFERS, NOT_COMPARABLE)]
    if unproved:
        right = _against_base(record, ours, new, rtol, answers)
        rows |= {f"{name} (base)": right[name] for name in unproved}
    return rows, list(dict.fromkeys(present + covered))


def _installed() -> dict[str, str] | MissingExtraError:
    """Return the versions of R and mgwrsar, or the error that says that R cannot be started."""
    try:
        return versions()
    except MissingExtraError as error:
        return error


def _answers(record: Record, new: NewData | None, question: Any, backend: Any, path: Path | None) -> Answers:
    """Return the source of R's answers: R itself where it can give them, and otherwise the
    record at `path`.
    """
    wanted = choice(backend, "backend", ("auto", "mgwrsar", "base"))
    installed = _installed()
    has_r = isinstance(installed, dict)
    lacks_package = not (isinstance(installed, dict) and "mgwrsar" in installed)
    if path is not None and path.exists() and (not has_r or (lacks_package and wanted != "base")):
        kept = Answers.read(path)
        mismatch = kept.mismatch(Answers.about(record, new, question, "", {}))
        mismatch = mismatch or ("" if wanted in ("auto", kept.backend) else f"the backend {kept.backend!r}")
        # R without mgwrsar must not replace a proof against mgwrsar by a weaker one.
        if not has_r or kept.backend == "mgwrsar":
            if mismatch:
                raise MgwrsarError(
                    f"The record {str(path)!r} is of {mismatch}. Write it anew, where R and its backend are."
                )
            return kept

    if not isinstance(installed, dict):
        if path is None:
            raise installed
        raise MissingExtraError(f"There is no record {str(path)!r} to replay. {installed}")

    chosen = backends.choose_backend(wanted, record.problem, record.context, record.plan)
    return Answers.about(record, new, question, chosen, installed | {"mgwrsar_py": __version__})


@hinted
def compare(
    model: Result | SearchResult,
    backend: str = "auto",
    rtol: float = 1e-8,
    newdata: TableLike | None = None,
    *,
    newdata_coords: Coordinates | None = None,
    method_pred: str = "TP",
    record: str | os.PathLike[str] | None = None,
) -> Report:
    """Refit `model` in R at the same settings, and report each field's largest gap.

    A field that mgwrsar cannot vouch for, because it lacks it or has a fault there, gets a second row
    that proves it against the base backend. If `compat` copies the fault, a third row compares our compat
    refit with mgwrsar. Tiny fits in your R find out which faults your mgwrsar has.

    For a multiscale model, mgwrsar runs its own search. Its steps are repeated here and must give its
    coefficients, and the report says where each search ends. The model itself is refitted by the base
    backend.

    Args:
        model: A fit, or the result of a search, whose criterion and bandwidth are then checked too.
        backend: `mgwrsar`, `base` (our own plain R), or `auto`: the first where it can fit the model.
        rtol: The gap allowed, relative to the field's largest value, or to 1 for a smaller R² or criterion.
        newdata: Rows whose predictions are compared too; a GLM's on the link scale.
        newdata_coords: As in `predict`.
        method_pred: As in `predict`.
        record: A JSON file. With R, what R returned is written there. Without R, the comparison is replayed
            from it, and a file of other data or another call is refused.

    Returns:
        A report, whose `ok` says whether the fit is proved.

    Examples:
        >>> from mgwrsar_py import MGWRSAR, datasets
        >>> from r_compat import compare
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> compare(MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)).ok
        True
    """
    search = model if isinstance(model, SearchResult) else None
    model = model.best_model if isinstance(model, SearchResult) else model
    fit = record_of(model, "model")
    rtol = number(rtol, "rtol", 0)
    if not (record is None or isinstance(record, str | os.PathLike)):
        raise MgwrsarError(f"record must be the path of a file; received {record!r:.60}.")
    path = None if record is None else Path(record)
    method = read_method_name(method_pred)
    new = None if newdata is None else NewData(fit, newdata, newdata_coords, method)
    question = None if search is None else [search.criterion, sorted(settings_of(search).items())]
    answers = _answers(fit, new, question, backend, path)
    ours = our_fields(model, new)
    with held_warnings():  # our own refits would only repeat the model's
        if answers.backend == "base":
            rows = _against_base(fit, ours, new, rtol, answers)
            cases = _cases(fit, new)
        elif fit.is_multiscale:  # mgwrsar cannot refit at our settings, so the base backend does that
            rows = _against_base(fit, ours, new, rtol, answers) | multiscale_rows(fit, rtol, answers)
            cases = _cases(fit, new)
        else:
            rows, cases = _against_mgwrsar(fit, ours, new, rtol, answers)
        if search is not None:
            rows |= search_rows(search, fit, rtol, answers)
    if path is not None and not answers.replayed:
        answers.write(path)
    table = pd.DataFrame(rows.values(), list(rows))
    return Report(
        table,
        tuple(cases),
        answers.backend,
        answers.versions,
        rtol,
        job.is_native(fit.context),
        answers.replayed,
    )
