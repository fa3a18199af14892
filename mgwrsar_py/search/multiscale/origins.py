"""Find the terms of a multiscale model that suffer from where their predictor's origin is.

A term that is fitted on its own is a line through the origin. If its predictor is far from 0, the column acts
as a second intercept, and the search can no longer see how its slope varies.
"""

import numpy as np

from mgwrsar_py.arrays import Flags
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.multiscale.terms import FAR_OFF_CENTRE, Terms
from mgwrsar_py.search.multiscale.term_scores import TermScores

_OFF_CENTRE = 1.0  # standard deviations between a column's mean and 0
_EVIDENCE = 10.0  # a fall of AICc
_MOST_TRIED = 3  # of the narrowest bandwidths, since each costs a pass over the data


def hurt_by_origin(problem: Problem, plan: Plan, estimate: Estimate) -> Flags:
    """Say which columns suffer: those far from 0, and nearer ones whose slope, once centred, still varies in
    the residuals.
    """
    means = problem.column_means
    distances = np.abs(means) / ((problem.design - np.outer(problem.ones, means)).std(axis=0) + 1e-300)
    distances[[0, *problem.constant]] = 0
    hurt = distances > FAR_OFF_CENTRE
    if len(suspects := np.flatnonzero(~hurt & (distances > _OFF_CENTRE))):
        scores = TermScores(Terms(problem.with_options(centred=True, criterion="AICc")))
        residuals = (problem.response - estimate.fitted)[:, None]
        local = {size.unshrunk for size in plan.finest if not size.is_global}
        tried = sorted(local, key=lambda size: (size.space, size.time, size.tau, size.alpha))[:_MOST_TRIED]
        for k in suspects.tolist():
            flat = scores((k,), Bandwidth(), residuals)
            hurt[k] = any(scores((k,), size, residuals) < flat - _EVIDENCE for size in tried)
    return hurt
