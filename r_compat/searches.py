"""The proof of a search: R's criterion along it, and the bandwidth where it ends."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py import SearchResult
from mgwrsar_py.core.problem import Plan
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models import fitting
from mgwrsar_py.record import Record
from r_compat import job
from r_compat.answers import Answers
from r_compat.fields import gaps, r_fields
from r_compat.report import DIFFERS, FAILED, NOT_COMPARABLE, PASSED, Row
from r_compat.session import RError, call_r

_CHECKED = 6  # candidates, evenly spread over their ranks
_STEP = 1.05  # to the neighbours of the end
NO_WORSE = 1e-6  # of the criterion
SAME_END = 1e-4  # relative
_FIELDS = {"h_s": "space", "h_t": "time"}
_R_ARGUMENTS = ("hs_range", "ht_range", "n_seq", "n_rounds", "refine", "tol")


def settings_of(found: SearchResult) -> dict[str, Any]:
    """Return the arguments of a search that R's own search also takes."""
    call = found.best_model._record.context.call
    return {key: value for key, value in (call.settings if call else {}).items() if key in _R_ARGUMENTS}


def _own_scores(found: SearchResult, record: Record) -> pd.DataFrame:
    """Return the candidates, best first, whose score is the model's own.

    Under `compat`, a grid's may be another's.
    """
    tried = found.results[np.isfinite(found.results["score"])]
    if record.problem.options.quirks.plain_grid:
        sizes = tried.filter(items=list(_FIELDS))
        is_largest = (sizes == sizes.groupby(tried["round"]).transform("max")).any(axis=1)
        is_plain = record.model == "GWR" and not record.problem.options.validates
        tried = tried[(tried["round"] == 0) | (is_plain & ~is_largest)]
    return tried.sort_values("score", kind="stable")


def _bandwidth(record: Record, candidate: "pd.Series[float]") -> Bandwidth:
    """Return the bandwidth of one row of a search's table of candidates."""
    sizes = {
        _FIELDS.get(str(key), str(key)): float(size)
        for key, size in candidate.drop(["round", "score"]).items()
    }
    return replace(record.plan.bandwidth, **sizes)


def _neighbours(record: Record, tried: pd.DataFrame) -> list[Bandwidth]:
    """Return the bandwidths one step to each side of the search's end, within the range that was tried."""
    end = record.plan.bandwidth
    found = []
    for column, name in _FIELDS.items():
        if (axis := record.problem.kernel.axes.get(name)) is not None:
            size = getattr(end, name)
            sizes = (size - 1, size + 1) if axis.adaptive else (size / _STEP, size * _STEP)
            found += [
                replace(end, **{name: s}) for s in sizes if tried[column].min() <= s <= tried[column].max()
            ]
    return found


def _criterion_in_r(record: Record, bandwidth: Bandwidth) -> float:
    """Return the model's criterion at that bandwidth, as base R computes it."""
    options = record.problem.options
    problem = record.problem.with_options(leave_out=options.validates or options.leave_out, errors=False)
    plan = Plan((bandwidth,))
    refit = replace(record, problem=problem, plan=plan, estimate=fitting.fit(problem, plan, quick=True))
    return float(r_fields("base", refit, None)[options.criterion][0])


def _end_in_mgwrsar(found: SearchResult, record: Record, answers: Answers) -> Row:
    """Return the row that compares the end of our search with that of mgwrsar's, under the same arguments."""
    settings = settings_of(found)
    axes = list(record.problem.kernel.axes)
    if not all(key in settings for key in ("hs_range", "ht_range")[: len(axes)]):
        return Row(math.nan, math.nan, NOT_COMPARABLE, "search-result: R needs a range", "mgwrsar")
    described = job.describe(record.problem, record.context, record.plan, record.estimate)
    try:
        arguments = {
            key: np.array(value, bool if key == "refine" else float) for key, value in settings.items()
        }
        end = answers("search", lambda: call_r("search_in_mgwrsar", described, arguments, found.criterion))
    except (RError, TypeError):  # a range may be a duration
        return Row(math.nan, math.nan, NOT_COMPARABLE, "search-result: R's search stopped", "mgwrsar")
    ours = np.array([getattr(record.plan.bandwidth, name) for name in axes])
    absolute, relative = gaps("H", ours, end)
    if np.shape(end) == ours.shape and np.allclose(ours, end, SAME_END, 0):
        return Row(absolute, relative, PASSED, "", "mgwrsar")
    theirs, own = (", ".join(f"{size:.6g}" for size in sizes) for sizes in (end, ours))
    return Row(absolute, relative, DIFFERS, f"search-result: R ends at {theirs}, and we at {own}", "mgwrsar")


def search_rows(found: SearchResult, record: Record, rtol: float, answers: Answers) -> dict[str, Row]:
    """Return the rows `criterion` and `bandwidth`.

    R's criterion must equal ours, and be no lower anywhere else.
    """
    if found.criterion not in ("AICc", "AIC", "BIC", "CV") or record.problem.options.robust:
        lacking = Row(math.nan, math.nan, NOT_COMPARABLE, "not in R", "base")
        return {"criterion": lacking, "bandwidth": lacking}
    tried = _own_scores(found, record)
    checked = tried.iloc[np.unique(np.linspace(0, len(tried) - 1, min(_CHECKED, len(tried))).astype(int))]
    candidates = [record.plan.bandwidth, *(_bandwidth(record, row) for _, row in checked.iterrows())]
    around = _neighbours(record, tried) if record.plan.searched else []
    theirs = answers(
        "criteria", lambda: np.array([_criterion_in_r(record, each) for each in candidates + around])
    )
    # The end may be a candidate that `compat` scored as another model.
    first = int(
        not np.isclose(tried["score"], found.objective, 1e-12, 0).any()
        and record.problem.options.quirks.plain_grid
    )
    ours = np.append(found.objective, checked["score"])
    absolute, relative = gaps("AICc", ours[first:], theirs[first : len(ours)])
    criterion = Row(
        absolute, relative, PASSED if relative <= rtol else FAILED, f"{len(ours) - first} candidates", "base"
    )
    excess = max(float(theirs[0] - np.nanmin(theirs)), 0.0)
    share = excess / max(abs(theirs[0]), 1)
    sizes = [getattr(record.plan.bandwidth, name) for name in record.problem.kernel.axes]
    is_reported = np.allclose(np.ravel(found.minimum), sizes[: np.size(found.minimum)], 1e-12, 0)
    is_best = is_reported and (share <= NO_WORSE or bool(first))
    end = Row(excess, share, PASSED if is_best else FAILED, "R's criterion is least there", "base")
    if answers.backend == "base":
        return {"criterion": criterion, "bandwidth": end}
    return {
        "criterion": criterion,
        "bandwidth": _end_in_mgwrsar(found, record, answers),
        "bandwidth (base)": end,
    }
