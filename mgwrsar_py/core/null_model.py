"""The model that deviance explained is measured against: a constant and the offset."""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.criteria import family_at
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.problem import Problem

_MOST_STEPS = 200  # each moves the level by 1 at most, and a link stays far under this


def null_deviances(problem: Problem, estimate: Estimate) -> Floats:
    """That of each fitted row, by Fisher scoring, at the estimate's θ."""
    family = family_at(problem, estimate)
    rows = estimate.rows
    response = problem.response[rows]
    offset = problem.offset[rows]
    weights = problem.row_weights[rows]
    level = np.average(family.start(response) - offset, weights=weights)
    for _ in range(_MOST_STEPS):
        mean = family.mean(level + offset)
        step = np.average((response - mean) / family.slope(mean), weights=weights * family.information(mean))
        level += np.clip(step, -1, 1)
        if abs(step) <= 1e-13 * max(abs(level), 1):
            break
    return weights * family.deviance(response, family.mean(level + offset))
