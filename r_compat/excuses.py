"""Whether the known differences that a fit meets can account for a gap between R's numbers and ours.

A difference excuses only what it can cause: the fields that it names, a gap no larger than its own, and, if
it arises in single windows, only the rows of those windows.
"""

from typing import Any

import numpy as np

from mgwrsar_py.arrays import Flags
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.models.local.averaging import dense_weights
from mgwrsar_py.record import Record
from r_compat.differences import DIFFERENCES, Difference, tied_rows
from r_compat.fields import gaps

_BY_ROW = ("Betav", "fit")
_WINDOWS_AT_ONCE = 64


def _rows_touched(case: Difference, record: Record) -> Flags | None:
    """Mark the only rows that the case can change, or return None if it can change any."""
    problem = record.problem
    estimate = record.estimate
    windows_stand_alone = not (len(problem.constant) or record.is_multiscale) and problem.target_rows is None
    if not windows_stand_alone:
        return None
    if case.id == "aliased-columns":
        return np.asarray(estimate.aliased.any(axis=1))
    if case.id == "isolated-fit":
        return estimate.isolated
    if case.id == "glm-separation":
        return estimate.separated
    return tied_rows(record) if case.id == "tied-neighbours" else None


def can_explain(
    cases: list[Difference], record: Record | None, name: str, ours: Any, theirs: Any, tolerance: float
) -> bool:
    """Say whether those cases can cause the gap in the field `name`. For a prediction, `record` is None."""
    gap = gaps(name, ours, theirs)[1]
    able = [case for case in cases if name in case.fields and not gap > case.largest]
    if not able or record is None or name not in _BY_ROW or np.shape(ours) != np.shape(theirs):
        return bool(able)
    untouched = np.ones(len(ours), bool)
    for case in able:
        touched = _rows_touched(case, record)
        if touched is None:
            return True
        untouched &= ~touched
    allowed = max([tolerance] + [case.largest for case in cases if np.isfinite(case.largest)])
    elsewhere = gaps(name, np.asarray(ours, float)[untouched], np.asarray(theirs, float)[untouched])[1]
    return elsewhere <= allowed


def is_within_rounding(record: Record, ours: Any, theirs: Any, tolerance: float) -> bool:
    """Say whether `Betav` differs only in nearly singular windows, and there by no more than
    rounding allows.

    A QR decomposition can be wrong by the machine's precision times the condition number of the weighted
    design. Where a few rows at one place hold nearly all the weight, that exceeds the usual tolerance.
    """
    problem = record.problem
    is_least_squares = problem.is_plain and problem.lag is None and problem.target_rows is None
    if not is_least_squares or record.is_multiscale or record.plan.stages is not None:
        return False
    if not gaps("Betav", ours, theirs)[1] <= DIFFERENCES["rounding"].largest:
        return False
    theirs = np.asarray(theirs, float)
    errors = np.abs(np.asarray(ours, float) - theirs).max(axis=1)
    rows = np.flatnonzero(errors > tolerance * np.abs(theirs).max())
    for part in slices(len(rows), _WINDOWS_AT_ONCE):
        weights = dense_weights(
            problem.neighbourhood(rows[part]).weights(record.plan.bandwidth).with_floor(0.0), problem.size
        )
        conditions = np.linalg.cond(np.sqrt(weights)[:, :, None] * problem.design[:, problem.varying])
        allowed = np.finfo(float).eps * conditions * np.abs(theirs[rows[part]]).max(axis=1)
        if (errors[rows[part]] > allowed).any():
            return False
    return True
