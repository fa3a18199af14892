"""STWR's joint search over the bandwidth H, the share α, the angle θ and the number of stages.

The first three are optimised for one number of stages after another. No score lets a row's weights depend on
its own response, which would reward overfitting.
"""

import math
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import combine
from mgwrsar_py.core.problem import Plan, Problem, Stages
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models.local.stwr import StageModel
from mgwrsar_py.progress import advance, expect
from mgwrsar_py.search.dimensions import DataRanges, Dimension, Fraction
from mgwrsar_py.search.objective import for_scoring, merit_of, score_of
from mgwrsar_py.search.optimiser import Optimiser, Settings
from mgwrsar_py.search.single_scale import warn_on_bounds

_FUTILE_STAGES = 2  # the search ends once this many more stages have not helped
_MOST_NEIGHBOURS = 400  # or a fifth of a large stage, since each fit lists its pairs


def _reach(problem: Problem, model: StageModel) -> Dimension:
    """Return the range of H. Each fit lists all its pairs, so for a large stage the range stops short of a
    global fit.
    """
    assert problem.kernel.space is not None
    size = len(model.rows)
    width = problem.design.shape[1]
    most = min(size, max(_MOST_NEIGHBOURS, size // 5))
    if problem.kernel.space.adaptive:
        return Dimension("space", min(max(2, (width + 2) * size // len(model.used)), most), most, True, True)
    neighbourhood = problem.neighbourhood(model.rows)
    span = DataRanges(problem, neighbourhood).of("space", width)
    high = neighbourhood.extent[0] * (2 if most == size else math.sqrt(most / size))
    return replace(span, high=max(high, span.low), rough=False)


def _origin(problem: Problem, time: float) -> float:
    """Return the stage that is fitted to score the one at `time`: itself, or the latest from which it may be
    forecast.
    """
    if problem.holdout is None or problem.holdout.cutoffs is None:
        return time
    times = problem.places[:, 2]
    earlier = times[times <= problem.holdout.cutoffs[times == time][0]]
    if not len(earlier):
        raise MgwrsarError(
            "criterion 'CV_forecast' needs a stage that precedes the fitted one by the horizon."
        )
    return float(earlier.max())


def _search_at(problem: Problem, template: Bandwidth, stages: Stages) -> tuple[float, Plan, list[Dimension]]:
    """Return the merit of the best plan with that many stages, that plan, and the range of H if it was
    searched.
    """
    rows = np.flatnonzero(problem.places[:, 2] == stages.time)
    origin = _origin(problem, stages.time)
    model = StageModel(problem, replace(stages, time=origin))
    size = len(rows)
    reach = [_reach(problem, model)] if math.isnan(template.space) else []
    shares = []
    if math.isnan(template.alpha):
        shares.append(Fraction("alpha", 0, 0.99))
    if math.isnan(stages.theta):
        shares.append(Fraction("narrowing", 0, 1))
    dimensions = [*reach, *(shares if stages.count > 1 else [])]

    def plan_of(settings: Settings) -> Plan:
        alpha = settings.get("alpha", 0.0 if math.isnan(template.alpha) else template.alpha)
        bandwidth = Bandwidth(settings.get("space", template.space), alpha=alpha)
        theta = 0.0 if math.isnan(stages.theta) else stages.theta
        typical = float(np.median(model.radii(bandwidth.space))) if settings.get("narrowing") else math.inf
        if math.isfinite(typical):
            # θ is searched as the share of a typical b₀ that the earliest stage loses.
            theta = math.atan(settings["narrowing"] * typical / model.ages.max())
        return Plan((bandwidth,), stages=replace(stages, theta=theta))

    def merit(settings: Settings) -> float:
        plan = plan_of(settings)
        assert plan.stages is not None
        advance()
        if origin == stages.time:
            score = score_of(problem, model.fit(plan.bandwidth, plan.stages.theta, honest=True), size)
        else:
            found = model.project(plan.bandwidth, plan.stages.theta, problem.places[rows])
            errors = problem.signal[rows] - combine(problem.design[rows], found.coefficients)
            score = math.sqrt(np.mean(errors**2))
        return merit_of(score, problem, size)

    if not dimensions:
        return merit({}), plan_of({}), []
    optimiser = Optimiser(dimensions, merit)
    expect(40 * len(dimensions))
    for minimum in optimiser.scan([8 if d.name == "space" else 3 for d in dimensions])[:2]:
        optimiser.descend(minimum, step=0.4, finest=0.1, tolerance=1e-3)
    optimiser.scan_neighbours(25 if size <= 200 else 5)
    return optimiser.least, plan_of(optimiser.settings(optimiser.best)), reach


def search_stages(problem: Problem, template: Bandwidth, time: float, counts: range, theta: float) -> Plan:
    """Choose the settings that are NaN, and the number of stages among `counts`, for the stage at that
    `time`.
    """
    scoring = for_scoring(problem)
    found = []
    times = np.unique(problem.places[:, 2])
    available = int((times <= _origin(scoring, time)).sum())
    if counts[0] > available:
        raise MgwrsarError(
            f"criterion 'CV_forecast' leaves {available} stages to fit. Use at most that many."
        )
    for count in range(counts[0], min(counts[-1], available) + 1):
        found.append(_search_at(scoring, template, Stages(time, count, theta)))
        if np.argmin([entry[0] for entry in found]) < len(found) - _FUTILE_STAGES:
            break
    merit, plan, reach = min(found, key=lambda entry: entry[0])
    if math.isinf(merit):
        raise MgwrsarError("No setting of STWR could be scored: the stage has too few rows. Use wider bins.")
    warn_on_bounds(reach, vars(plan.bandwidth))
    return plan
