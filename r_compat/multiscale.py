"""The proof of one of R's multiscale fits, which `port` and `compare` share.

R's search and ours end at different bandwidths, so the two results cannot be set side by side. There are two
proofs that do not depend on our search. R's steps can be repeated; see `sweeps.py`. And since
`multiscale_gwr` backfits, its result must lie as close to our exact solution at its bandwidths as its last
sweeps imply.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.estimate import Estimate, Inference
from mgwrsar_py.core.problem import Plan
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models import fitting
from mgwrsar_py.record import Record
from r_compat.porting.running import RCall
from r_compat.sweeps import Steps, read_steps, repeat_steps

FUNCTIONS = ("multiscale_gwr", "TDS_MGWR")
_SLOWEST_RATE = 0.99  # of convergence that R's last two sweeps are taken to show
# Two sweeps show the rate of the error's largest part. A smaller part may fade this much more slowly.
_HIDDEN_SLOWNESS = 10


@dataclass(frozen=True)
class RFit:
    """How R reached its result, in values that a JSON file can hold.

    Attributes:
        sizes: Each coefficient's final bandwidth in space and in time, or None where it is global.
        steps: R's steps, or None if they could not be followed.
        distance_left: How far R's coefficients may still be from the solution of the backfitting equations.
    """

    sizes: list[list[float | None]]
    steps: Steps | None
    distance_left: float


def _final_sizes(fields: dict[str, Any], slot: str, ladder: str) -> list[float | None]:
    """Return the bandwidths in that slot, with None for the global ones.

    R marks a global term by the number of rows, or by the top of its ladder. `atds_mgwr` lists both.
    """
    rows, columns = np.shape(fields["Betav"])
    sizes = np.asarray(fields.get(slot, ()), float)[:columns]
    if len(sizes) < columns:
        return [None] * columns
    tops = np.asarray(fields.get(ladder, ()), float)[: 2 if fields["Model"] == ["atds_mgwr"] else 1]
    marks = [*tops, rows] if slot == "H" else tops[:1]
    return [None if size in marks else float(size) for size in sizes]


def _distance_left(changes: list[float], columns: int) -> float:
    """Return δ/(1 − ρ), with a margin, where the last sweep changed a coefficient by δ at the rate ρ."""
    if len(changes) < 2 * columns:
        return 0.0
    last = max(changes[-columns:])
    previous = max(changes[-2 * columns : -columns])
    rate = min(last / previous, _SLOWEST_RATE) if previous else 0.0
    return _HIDDEN_SLOWNESS * last / (1 - rate)


def read_fit(call: RCall) -> RFit:
    """Return how R reached the result of that call."""
    space = _final_sizes(call.fields, "H", "V")
    time = _final_sizes(call.fields, "Ht", "Vt")
    changes = [entry["change"][0] for entry in call.sweeps if entry.get("change", [0])[0] > 0]
    sizes = [list(pair) for pair in zip(space, time, strict=True)]
    return RFit(sizes, read_steps(call.sweeps), _distance_left(changes, len(sizes)))


def refit_tolerance(theirs: RFit, coefficients: Any, least: float) -> float:
    """Return the relative gap that is allowed between R's `coefficients` and the exact fit."""
    return max(theirs.distance_left / float(np.abs(np.asarray(coefficients)).max()), least)


def _plan_of(ours: Record, theirs: RFit) -> Plan:
    """Return a plan with the bandwidths at which R's search ended."""
    alpha = min(bandwidth.alpha for bandwidth in ours.plan.bandwidths)
    bandwidths = [Bandwidth(space or math.inf, time or math.inf, alpha) for space, time in theirs.sizes]
    return Plan(tuple(Bandwidth() if bandwidth.is_global else bandwidth for bandwidth in bandwidths))


def at_bandwidths_of_r(ours: Record, theirs: RFit) -> Record:
    """Return our exact backfit of the same problem, at the bandwidths where R ended."""
    plan = _plan_of(ours, theirs)
    return Record(ours.problem, ours.context, plan, fitting.fit(ours.problem, plan))


def by_steps_of_r(ours: Record, theirs: RFit, copies_faults: bool) -> Record:
    """Return the fit of the same problem that R's steps lead to. It has no inference."""
    assert theirs.steps is not None
    problem = ours.problem
    if copies_faults:
        problem = replace(problem, kernel=replace(problem.kernel, past=False))
    alpha = min(bandwidth.alpha for bandwidth in ours.plan.bandwidths)
    coefficients = repeat_steps(problem, alpha, theirs.steps, copies_faults)
    fitted: Floats = (problem.design * coefficients).sum(axis=1) + problem.offset
    unflagged = np.zeros(problem.size, bool), np.zeros(coefficients.shape, bool)
    estimate = Estimate(
        np.arange(problem.size), coefficients, fitted, Inference.undefined(problem.size), *unflagged
    )
    return Record(problem, ours.context, _plan_of(ours, theirs), estimate)


def _listed(plan: Plan, axes: list[str]) -> str:
    """Return each term's bandwidths on those axes, as text."""

    def shown(bandwidth: Bandwidth) -> str:
        if bandwidth.is_global:
            return "global"
        return " × ".join(f"{getattr(bandwidth, axis):.4g}" for axis in axes)

    return ", ".join(map(shown, plan.finest))


def where_the_searches_end(ours: Record, refit: Record, reported_aicc: float) -> str:
    """Return a sentence on both searches' bandwidths and criteria.

    R's criterion is that of our `refit` at its bandwidths. A descent has more settings than those, so for
    `atds_mgwr` it is the AICc that R reported.
    """
    axes = list(ours.problem.kernel.axes)
    is_descent = ours.spec.ladder == "both" and math.isfinite(reported_aicc)
    criterion_of_r = reported_aicc if is_descent else refit.criteria.value("AICc")
    own = ours.criteria.value("AICc")
    lower = "Ours is lower" if own < criterion_of_r else "R's is lower"
    if math.isclose(own, criterion_of_r, abs_tol=0.005):
        lower = "They are equal"
    return (
        f"R's search ends at ({_listed(refit.plan, axes)}), with an AICc of {criterion_of_r:.2f}; "
        f"ours at ({_listed(ours.plan, axes)}), with {own:.2f}. {lower}."
    )
