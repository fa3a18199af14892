"""The GTWR of Huang, Wu and Barry (2010), whose kernel exp(−(d² + τ·g²)/h_st²) is two fixed Gaussians."""

import math
from dataclasses import replace

from mgwrsar_py.arrays import Floats
from mgwrsar_py.record import Record


def to_axes(size: float, ratio: float) -> tuple[float, float]:
    """The Gaussians' bandwidths in space and in time. At an infinite τ, h_st is on the time axis."""
    space = size / math.sqrt(2)
    if ratio == math.inf:
        return math.inf, space
    return space, space / math.sqrt(ratio) if ratio else math.inf


def from_axes(space: float, time: float) -> tuple[float, float]:
    """h_st and τ."""
    if space == math.inf:
        return math.sqrt(2) * time, math.inf if time < math.inf else 0.0
    return math.sqrt(2) * space, (space / time) ** 2


def parameters(record: Record) -> tuple[float, float]:
    """A model's h_st and τ."""
    size = record.plan.bandwidth
    if record.problem.kernel.joint:
        return math.sqrt(2) * size.space, size.tau
    return from_axes(size.space, size.time / (record.context.time_unit or 1))


def tail_weight(record: Record) -> float:
    """What the last of the `NN` neighbours adds to a target's total weight, at the most."""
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
