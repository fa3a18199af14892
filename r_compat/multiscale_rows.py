"""The rows that `compare` adds for a multiscale model.

mgwrsar makes the same call, under the recorder of `port`. Its result is proved as `multiscale.py` describes.
"""

import json
import math
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mgwrsar_py.record import Record
from r_compat import job, multiscale
from r_compat.answers import Answers
from r_compat.differences import DIFFERENCES, has_repeated_places
from r_compat.fields import gaps
from r_compat.porting.running import RCall, read_run, record_script
from r_compat.report import DIFFERS, FAILED, NOT_COMPARABLE, PASSED, Row
from r_compat.session import RError, call_r

BY_STEPS = "Betav (R's steps)"
AT_BANDWIDTHS = "Betav (R's bandwidths)"
SEARCH = "end of R's search"


def _fit_in_mgwrsar(record: Record) -> dict[str, Any]:
    """Run the call under the recorder. Bandwidths that the user gave to `multiscale_gwr` are given to R."""
    problem = record.problem
    described = job.describe(problem, record.context, record.plan, record.estimate)
    given = np.array(
        [problem.size if size.is_global else size.space for size in record.plan.bandwidths], float
    )
    with tempfile.TemporaryDirectory() as folder:
        call_r("write_multiscale_script", described, None if record.plan.searched else given, folder)
        run = read_run(record_script(Path(folder, "call.R"), Path(folder)))
    calls = [event for event in run.events if isinstance(event, RCall)]
    if run.error:
        raise RError(f"R stopped, at {run.error}")
    return {
        "Betav": np.asarray(calls[0].fields["Betav"]),
        "AICc": np.ravel(calls[0].fields.get("AICc", math.nan)),
        "way": json.dumps(asdict(multiscale.read_fit(calls[0]))),
    }


def _steps_row(record: Record, theirs: multiscale.RFit, coefficients: Any, rtol: float) -> Row:
    """Return the row that compares R's coefficients with those that its own steps give here."""
    if theirs.steps is None:
        return Row(math.nan, math.nan, NOT_COMPARABLE, "R's steps could not be followed", "mgwrsar")
    for copies_faults in (False, True):
        repeated = multiscale.by_steps_of_r(record, theirs, copies_faults).estimate.coefficients
        absolute, relative = gaps("Betav", repeated, coefficients)
        note = f"{len(theirs.steps)} steps" + (", with R's faults copied" if copies_faults else "")
        if relative <= rtol:
            return Row(absolute, relative, PASSED, note, "mgwrsar")
    is_jitter = has_repeated_places(record) and relative <= DIFFERENCES["jitter"].largest
    return Row(
        absolute, relative, DIFFERS if is_jitter else FAILED, "jitter" if is_jitter else note, "mgwrsar"
    )


def multiscale_rows(record: Record, rtol: float, answers: Answers) -> dict[str, Row]:
    """Return a row for each proof of R's result, and one that says where the two searches end."""
    try:
        answer = answers("multiscale", lambda: _fit_in_mgwrsar(record))
    except RError as error:
        return {BY_STEPS: Row(math.nan, math.nan, NOT_COMPARABLE, str(error), "mgwrsar")}
    theirs = multiscale.RFit(**json.loads(answer["way"]))
    refit = multiscale.at_bandwidths_of_r(record, theirs)
    rows = {BY_STEPS: _steps_row(record, theirs, answer["Betav"], rtol)}
    if record.model == "multiscale_gwr":
        allowed = multiscale.refit_tolerance(theirs, answer["Betav"], rtol)
        absolute, relative = gaps("Betav", refit.estimate.coefficients, answer["Betav"])
        note = f"R's last sweeps allow {allowed:.1e}"
        rows[AT_BANDWIDTHS] = Row(
            absolute, relative, PASSED if relative <= allowed else FAILED, note, "mgwrsar"
        )
    if record.plan.searched:
        ends = multiscale.where_the_searches_end(record, refit, float(answer["AICc"][0]))
        rows[SEARCH] = Row(math.nan, math.nan, DIFFERS, f"search-result: {ends}", "mgwrsar")
    return rows
