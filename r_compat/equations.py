"""The proof of a large automatic fit: R checks the equations of its solution, and solves none.

With the dual weights α, they are: β = c + Σⱼ K·z·α at any place; α is the weighted residual at every row; and
Zᵀα = Λc. Only one solution meets all three.
"""

import numpy as np

from mgwrsar_py.core.probes import canonical_order
from mgwrsar_py.gp.model.estimator import LayeredModel
from mgwrsar_py.record import Record
from r_compat import job
from r_compat.answers import Answers
from r_compat.fields import Fields, NewData, gaps
from r_compat.report import FAILED, NOT_COMPARABLE, PASSED, Row
from r_compat.session import call_r

_SAMPLED = 200
_SUMS = 1e-6  # the relative error of the fast sums behind a coefficient
_SOLVE = 0.01  # of the largest residual: what the solver's tolerance and its coarser sums leave


def _sample(size: int) -> slice:
    """Return an even sample of about 200 of that many rows."""
    return slice(0, size, 1 + (size - 1) // _SAMPLED)


def equation_rows(
    record: Record, ours: Fields, new: NewData | None, rtol: float, answers: Answers
) -> dict[str, Row]:
    """Return a row of the report for each equation that R checks, and for each field that they leave
    unproved.
    """
    problem = record.problem
    estimate = record.estimate
    posterior = (
        estimate.posterior or LayeredModel(record.linearised.problem).operator(record.plan).posterior()
    )
    rows = canonical_order(problem)[_sample(problem.size)]

    def ask() -> Fields:
        described = job.describe(problem, record.context, record.plan, estimate)
        described["solution"] = {
            "duals": posterior.duals,
            "centre": posterior.centre,
            "beta": estimate.coefficients,
            "rows": rows + 1,
        }
        if new is not None:
            described["new"] = job.describe_new(
                problem, record.context, record.plan, new.rows, new.method, None
            )
            described["solution"]["new_rows"] = (
                np.arange(len(new.rows.design))[_sample(len(new.rows.design))] + 1
            )
        return dict(call_r("check_layered", described))

    theirs = answers("equations", ask)
    sums = max(rtol, _SUMS)
    checks = {
        "X": (np.asarray(ours["X"])[rows], theirs["X"], rtol, f"{len(rows)} rows"),
        "Betav": (estimate.coefficients[rows], theirs["beta"], sums, f"{len(rows)} rows, from the duals"),
        "fit": (estimate.fitted, theirs["fit"], sums, "all rows, from Betav and the curves"),
        "duals": (posterior.duals, theirs["duals"], max(rtol, _SOLVE), "all rows: the weighted residuals"),
        "centre": (np.ones(problem.design.shape[1]), 1 + theirs["imbalance"], sums, "its normal equations"),
    }
    if new is not None and new.method == "TP":
        predicted = np.asarray(ours["predicted"])[_sample(len(new.rows.design))]
        checks["predicted"] = (predicted, theirs["predicted"], sums, f"{len(predicted)} rows")
    out = {}
    for name, (left, right, tolerance, note) in checks.items():
        absolute, relative = gaps(name, left, right)
        out[name] = Row(
            absolute,
            relative,
            PASSED if relative <= tolerance else FAILED,
            f"{note}, to {tolerance:g}",
            "base",
        )
    unchecked = Row(np.nan, np.nan, NOT_COMPARABLE, "needs a dense solve", "base")
    return out | {name: unchecked for name in ours if name not in out}
