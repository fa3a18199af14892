"""The parameters of Huang, Wu and Barry's (2010) GTWR, and their relation to ours.

Their kernel exp(−(d² + τ·g²)/h_st²), for the distance d and the gap in time g, is the product of two fixed
Gaussians. Those have the bandwidths h_st/√2 in space and h_st/√(2τ) in time.
"""

import math
from dataclasses import replace

from mgwrsar_py.arrays import Floats
from mgwrsar_py.record import Record


def to_axes(size: float, ratio: float) -> tuple[float, float]:
    """Return the Gaussians' bandwidths in space and in time, given h_st and τ.

    At an infinite τ, h_st is on the time axis.
    """
    space = size / math.sqrt(2)
    if ratio == math.inf:
        return math.inf, space
    return space, space / math.sqrt(ratio) if ratio else math.inf


def from_axes(space: float, time: float) -> tuple[float, float]:
    """Return h_st and τ, given the Gaussians' bandwidths in space and in time."""
    if space == math.inf:
        return math.sqrt(2) * time, math.inf if time < math.inf else 0.0
    return math.sqrt(2) * space, (space / time) ** 2


def parameters(record: Record) -> tuple[float, float]:
    """Return the h_st and the τ of a fitted model."""
    size = record.plan.bandwidth
    if record.problem.kernel.joint:
        return math.sqrt(2) * size.space, size.tau
    return from_axes(size.space, size.time / (record.context.time_unit or 1))


def tail_weight(record: Record) -> float:
    """Return the most that the last of the `NN` neighbours adds to any target's total weight."""
    problem = record.problem
    limit = record.problem.kernel.neighbours
    if limit is None or limit >= problem.size:
        return 0.0

    def totals(count: int) -> Floats:
        limited = replace(problem, kernel=replace(problem.kernel, neighbours=count))
        weights = limited.neighbourhood().weights(record.plan.bandwidth)
        return weights.totals()[weights.targets.argsort()]

    return float((totals(limit) - totals(limit - 1)).max()) if limit > 1 else 1.0


def checked(record: Record, field: str) -> Record:
    """Return the record, or refuse the `field` if the model is not in Huang's parameters."""
    record.require(record.context.time_unit, field, "it belongs to gtwr_HWB2010; see as_gtwr")
    return record
