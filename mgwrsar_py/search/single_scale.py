"""The bandwidth search of a single-scale model.

It scans the range coarsely, on a sample of the targets if they are many, and then descends from the deepest
dips, since a criterion may have several.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.weights.kernel import SHRINKAGES, Bandwidth
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.progress import expect
from mgwrsar_py.search.dimensions import DataRanges, Dimension, Ranges, Ratio
from mgwrsar_py.search.objective import Objective, for_scoring, sample_rows
from mgwrsar_py.search.optimiser import Optimiser, Point, Settings
from mgwrsar_py.search.reweighting import choose_reweighted

_SCAN_SAMPLE = 1024  # larger data are scanned at this many targets, and then refined on all
# Above this many rows, the scan is coarser, and a sixteenth of the targets does the refining.
_SLOW_PASSES = 200_000
_LEAST_REFINING_SAMPLE = 2**14  # targets, so that the sample's criterion stays steady
_FIRST_SHRINKAGE = {"shrink_intercept": 0.3, "shrink_slopes": 5.0}  # a start only: it is searched next
_LARGER_SCAN_FROM = 20_000  # rows, from which the scan's sample is doubled to stay typical of them
# A scan may weigh this many pairs, in at most this many candidates: small data get a dense one for free.
_SCAN_PAIRS = 2e7
_MOST_SCANNED = 250
_RIVALS = 3  # of a scan's minima, the most that are tried on all rows
_DENSE_SCAN = 50  # candidates, from which more of a scan's minima are descended
_SCAN_SPACINGS = (0.8, 1.4, 2.2)  # of the logarithm, for one, two and more settings
# Stencils, in the logarithm: a start from a sample is near the optimum, and a descent ends at the finest.
_NEAR_STENCIL = 0.12
_LEAST_STENCIL = 0.02
_FINEST_STENCIL = 0.03
_GAIN = 1e-7  # of the criterion, a row: a descent ends when a step gains less
_SAMPLED_GAIN = 2e-5  # the same on a sample, whose own error is larger
_ROUGH_GAIN = 1e-4  # the same for a starting point
# A later minimum is descended if it is within this of the best: in all, or a row.
_RIVAL_GAP = 20
_RIVAL_GAP_A_ROW = 0.02
_FEW_NEIGHBOURS_FROM = 50_000  # rows, from which one neighbour more hardly moves the criterion
_LABELS = {"space": "H", "time": "Ht", "tau": "tau"}


@dataclass(frozen=True)
class Found:
    """The best bandwidth, and every (round, candidate, score) tried. Round 0 is the optimiser."""

    bandwidth: Bandwidth
    score: float
    tried: list[tuple[int, Bandwidth, float]]


def _is_large(problem: Problem) -> bool:
    return problem.size > _SLOW_PASSES and problem.target_rows is None


def _is_scanned_on_sample(problem: Problem) -> bool:
    return problem.size > 3 * _SCAN_SAMPLE and problem.target_rows is None


def scan_counts(dimensions: list[Dimension], budget: float, coarse: bool = False) -> list[int]:
    """Return the number of points that a scan tries on each axis.

    There is at least one for every factor of four or so, and there are more if the `budget` of candidates
    allows.
    """
    spacing = _SCAN_SPACINGS[min(len(dimensions) + coarse, 3) - 1]
    affordable = int(budget ** (1 / max(len(dimensions), 1)))
    return [max(math.ceil(d.length / spacing) + 1, 3, affordable) for d in dimensions]


def warn_on_bounds(dimensions: list[Dimension], settings: Settings, whose: str = "") -> None:
    """Warn of each setting whose best value is an end of its range."""
    for dimension in dimensions:
        value = settings[dimension.name]
        if dimension.name not in _LABELS or dimension.low == dimension.high:
            continue
        for side, bound in (("lower", dimension.low), ("upper", dimension.high)):
            if math.isclose(value, bound, rel_tol=1e-4):
                is_wide = (side == "upper") != (dimension.name == "tau")
                axis = "from place to place" if dimension.name == "space" else "over time"
                advice = f"the coefficients may not vary {axis}" if is_wide else "the fit may be too local"
                if isinstance(dimension, Ratio) and dimension.shown_as_lamda:
                    warn(
                        f"The best lamda{whose}, {Bandwidth(tau=value).lamda:.6g}, is at an end of its "
                        f"range: {advice}."
                    )
                    continue
                warn(
                    f"The best {_LABELS[dimension.name]}{whose}, {value:.6g}, is on the {side} bound of its "
                    f"range: {advice}. Widen the range if you set it."
                )


def _starting_points(
    objective: Objective, template: Bandwidth, dimensions: list[Dimension], counts: list[int]
) -> list[Settings]:
    """Return the deepest minima of a scan, from which to descend.

    If the targets are many, the scan is on a sample of them.
    """
    problem = objective.problem
    sampled = _is_scanned_on_sample(problem)
    on_sample = objective
    if sampled:
        count = 2 * _SCAN_SAMPLE if problem.size > _LARGER_SCAN_FROM else _SCAN_SAMPLE
        on_sample = Objective(problem, sample_rows(problem, count))
    optimiser = Optimiser(dimensions, functools.partial(on_sample.merit, template))
    minima = optimiser.scan(
        counts, lambda settings: on_sample.saturation.covers(replace(template, **settings))
    )
    if not sampled:
        return [optimiser.settings(minimum) for minimum in minima]
    if minima:
        optimiser.descend(minima[0], step=0.5, finest=0.15, tolerance=_ROUGH_GAIN * problem.size)
    return [optimiser.settings(minimum) for minimum in (optimiser.best, *minima[1:])]


def _optimise_together(
    objective: Objective, template: Bandwidth, dimensions: list[Dimension], golden: bool = False
) -> Settings:
    """Return the best settings within the `dimensions`.

    Small data can afford a denser scan and more descents.
    """
    size = objective.problem.size
    budget = min(_SCAN_PAIRS / size**2, _MOST_SCANNED)
    counts = scan_counts(dimensions, budget, _is_large(objective.problem))
    expect(math.prod(counts) + 14 * len(dimensions))
    optimiser = Optimiser(dimensions, functools.partial(objective.merit, template))
    starts: list[Point] = [
        optimiser.point(minimum) for minimum in _starting_points(objective, template, dimensions, counts)
    ]
    step = max(d.length / (count - 1) for d, count in zip(dimensions, counts, strict=True)) / 3
    rival_gap = max(_RIVAL_GAP, _RIVAL_GAP_A_ROW * size)
    for number, start in enumerate(starts[: 5 if budget > _DENSE_SCAN else _RIVALS]):
        if number and not optimiser.evaluate(start) < optimiser.least + rival_gap:
            continue
        if _is_large(objective.problem):
            optimiser.descend(start, _NEAR_STENCIL, _FINEST_STENCIL, _SAMPLED_GAIN * size)
        else:
            from_sample = size > 3 * _SCAN_SAMPLE and not number
            stencil = _NEAR_STENCIL if from_sample else max(step, _LEAST_STENCIL)
            optimiser.descend(start, stencil, _FINEST_STENCIL, _GAIN * size)
    if golden and len(dimensions) == 1 and (dimensions[0].rough or budget > 1):
        optimiser.golden_section()
        optimiser.descend(optimiser.best, _LEAST_STENCIL / 2, _FINEST_STENCIL, _GAIN * size)
    patience = int(np.clip(budget, 4, 25)) if size < _FEW_NEIGHBOURS_FROM else 1
    optimiser.scan_neighbours(patience)
    return optimiser.settings(optimiser.best)


def optimise(
    objective: Objective, template: Bandwidth, dimensions: list[Dimension], golden: bool = False
) -> Settings:
    """Return the best settings.

    Shrinkage is searched in turn with the kernel, since its candidates share their sums.
    """
    if _is_large(problem := objective.problem):
        objective = Objective(problem, sample_rows(problem, max(problem.size // 16, _LEAST_REFINING_SAMPLE)))
    shrinkages = [d for d in dimensions if d.name in SHRINKAGES]
    kernel = [d for d in dimensions if d.name not in SHRINKAGES]
    if not (shrinkages and kernel):
        return _optimise_together(objective, template, dimensions, golden)
    settings = {d.name: _FIRST_SHRINKAGE[d.name] for d in shrinkages}
    joint = Optimiser(dimensions, functools.partial(objective.merit, template))
    if _is_scanned_on_sample(problem):
        for number, turn in enumerate((kernel, shrinkages, kernel)):
            # Under shrinkage the criterion is smooth, so the later scans only look for another basin.
            counts = scan_counts(turn, 0, coarse=number > 0 or _is_large(problem))
            starts = _starting_points(objective, replace(template, **settings), turn, counts)
            rivals = [settings | start for start in starts[:_RIVALS]]
            settings = rivals[0]
        for rival in rivals:
            joint.evaluate(joint.point(rival))
    else:
        for turn in (kernel, shrinkages, kernel):
            settings |= _optimise_together(objective, replace(template, **settings), turn)
            joint.evaluate(joint.point(settings))
    joint.descend(joint.best, step=0.3, finest=0.3, tolerance=_ROUGH_GAIN * problem.size)
    return joint.settings(joint.best)


def best_of(
    objective: Objective, bandwidth: Bandwidth, tried: list[tuple[int, Bandwidth, float]], score: float
) -> Found:
    """Return the outcome of a search, or raise an error if no candidate could be fitted."""
    if math.isinf(score):
        cause = (
            objective.failure
            or "The criterion is infinite at each: the fits interpolate, or rows are too few."
        )
        raise MgwrsarError(f"No bandwidth in the range could be fitted. {cause} Widen the range.")
    return Found(bandwidth, score, tried + [(0, *item) for item in objective.scores.items()])


def past_outliers(problem: Problem, find: Callable[[Problem], Found]) -> Found:
    """Run the search `find` for a robust fit.

    It searches under the robust weights, renews them, and searches again.
    """

    def choose(working: Problem) -> tuple[Plan, Found]:
        found = find(working)
        return Plan((found.bandwidth,)), found

    return choose_reweighted(problem, choose)[1]


def search(problem: Problem, template: Bandwidth, ranges: Ranges, warns: bool = True) -> Found:
    """Choose the fields of `template` that are NaN, within any `ranges` that the user gave."""
    if problem.options.robust:
        return past_outliers(problem, lambda working: search(working, template, ranges, warns))
    objective = Objective(for_scoring(problem))
    data_ranges = DataRanges(problem, objective.model.neighbourhood)
    dimensions = data_ranges.searched(template, len(problem.varying), ranges)
    settings = optimise(objective, template, dimensions, golden=bool(ranges))
    best = replace(template, **settings)
    found = best_of(objective, best, [], objective(best))
    if warns:
        warn_on_bounds(dimensions, settings)
    return found
