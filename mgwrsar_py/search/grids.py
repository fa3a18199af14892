"""The search of R's `search_bandwidths`, by one to three rounds of grids.

Each round scores every combination of the bandwidths on its grid. The next round's grid is narrowed around
the best one.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.progress import expect
from mgwrsar_py.search.dimensions import DataRanges, Dimension, Ranges
from mgwrsar_py.search.objective import Objective, for_scoring
from mgwrsar_py.search.single_scale import Found, best_of, optimise, past_outliers, warn_on_bounds

_STEP_SHARE = 0.025  # of a range, for the default `tol`
_ROUND_NUMBERS = (1, 2, 5, 10)  # the leading digits that a default `tol` may have
# A later round's range is the mean of the intervals that reach this many steps from the best value.
_REACHES = {2: (1, 2), 3: (1,)}


@dataclass(frozen=True)
class Grids:
    """The user's `n_seq` (as `points`), `n_rounds`, `refine`, and `tol` for each axis (as `units`)."""

    points: int
    rounds: int
    refine: bool
    units: dict[str, float]


@dataclass(frozen=True)
class AxisGrid:
    """`points` bandwidths from `low` to `high`, as multiples of `unit` unless that is 0."""

    low: float
    high: float
    points: int
    unit: float
    counts_neighbours: bool

    @property
    def values(self) -> list[float]:
        """The bandwidths in order, without repeats.

        They are evenly spaced if `low` is 0, and otherwise geometric.
        """
        if self.low:  # np.geomspace keeps its ends exact, and so rounds some halves unlike R
            spaced = np.exp(np.linspace(math.log(self.low), math.log(self.high), self.points))
        else:
            spaced = np.linspace(0, self.high, self.points)
        if self.unit:
            spaced = self.unit * np.round(spaced / self.unit)
        usable = {value for value in spaced.tolist() if value >= 1 or not self.counts_neighbours}
        return sorted(usable) or [self.high]

    def size(self, value: float) -> float:
        """Return the bandwidth that a value of the grid stands for."""
        return float(round(value)) if self.counts_neighbours else value

    def narrowed(self, best: float, reaches: tuple[int, ...]) -> "AxisGrid":
        """Return the next round's grid.

        Its ends lie `reaches` steps from the best value, on average, and within this grid.
        """
        values = np.array(self.values)
        centre = np.abs(values - best).argmin()
        steps = np.array(reaches)
        low, high = (values.take(centre + side * steps, mode="clip").mean() for side in (-1, 1))
        return replace(self, low=float(low), high=float(high))


def _first_grid(dimension: Dimension, given: Ranges, grids: Grids) -> AxisGrid:
    """Return the first round's grid on one axis.

    Its unit is the user's `tol`, or else follows from the range as in R.
    """
    name = dimension.name
    high = dimension.high
    low = given[name][0] if name in given else dimension.low
    if name in grids.units:
        unit = grids.units[name]
    elif dimension.integer:
        unit = 1.0
    elif name in given and high > low:
        wanted = _STEP_SHARE * (high - low)
        decade = 10.0 ** math.floor(math.log10(wanted))
        unit = decade * min(_ROUND_NUMBERS, key=lambda digit: abs(digit - wanted / decade))
    else:  # a range from the data spans orders of magnitude, which a share of its width would flatten
        unit = 0.0
    return AxisGrid(low, high, grids.points, unit, dimension.integer)


class _Scorer:
    """Scores a grid. Under `compat` it scores a plain GWR in sample, with the largest value infinite."""

    def __init__(self, problem: Problem, objective: Objective) -> None:
        self._objective = objective
        self._as_mgwrsar = problem.options.quirks.plain_grid and objective.problem.holdout is None
        if self._as_mgwrsar:
            plain = replace(objective.problem, constant=np.empty(0, np.int64), lag=None)
            model = "GWR" if problem.options.family == "gaussian" else problem.options.model
            self._objective = Objective(plain.with_options(model=model, leave_out=problem.options.leave_out))

    def __call__(self, base: Bandwidth, axes: dict[str, AxisGrid]) -> list[tuple[Bandwidth, float]]:
        """Return every combination of the axes' values with its score, with space running fastest."""
        values = {name: grid.values for name, grid in reversed(axes.items())}
        scored = []
        for combination in itertools.product(*values.values()):
            chosen = dict(zip(values, combination, strict=True))
            candidate = replace(base, **{name: axes[name].size(value) for name, value in chosen.items()})
            largest = {name: math.inf for name, value in chosen.items() if value == values[name][-1]}
            seen = replace(candidate, **largest, alpha=1) if self._as_mgwrsar and largest else candidate
            scored.append((candidate, self._objective(seen)))
        return scored


def grid_search(problem: Problem, template: Bandwidth, given: Ranges, grids: Grids) -> Found:
    """Score each round's grid, then polish within one step if asked to or if another setting is open."""
    if problem.options.robust:
        return past_outliers(problem, lambda working: grid_search(working, template, given, grids))
    objective = Objective(for_scoring(problem))
    width = len(problem.varying)
    scorer = _Scorer(problem, objective)
    data = DataRanges(problem, objective.model.neighbourhood)
    dimensions = data.searched(template, width, given)
    axes = {d.name: _first_grid(d, given, grids) for d in dimensions if d.name in problem.kernel.axes}
    # The grids hold α at 1, and τ and the shrinkage in the middle of their ranges.
    held = {
        d.name: d.value(0 if d.name == "alpha" else d.length / 2) for d in dimensions if d.name not in axes
    }
    expect(grids.rounds * grids.points ** len(axes))
    tried: list[tuple[int, Bandwidth, float]] = []
    best = template
    score = math.inf
    for number in range(1, grids.rounds + 1):
        if number in _REACHES:
            axes = {name: grid.narrowed(getattr(best, name), _REACHES[number]) for name, grid in axes.items()}
        scored = scorer(replace(template, **held), axes)
        tried += [(number, *entry) for entry in scored]
        best, score = min(scored, key=lambda entry: entry[1])
    objective.scores.clear()
    if (grids.refine or held) and math.isfinite(score):
        near = {name: grid.narrowed(getattr(best, name), (1,)) for name, grid in axes.items()}
        ranges = {name: (grid.low, grid.high) for name, grid in near.items()}
        polished = replace(template, **optimise(objective, template, data.searched(template, width, ranges)))
        if objective(polished) < score:
            best = polished
            score = objective(polished)
    found = best_of(objective, best, tried, score)
    warn_on_bounds(dimensions, vars(best))
    return found
