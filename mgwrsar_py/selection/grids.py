"""mgwrsar's search: up to three rounds of ever finer grids."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.models.problem import Problem
from mgwrsar_py.progress import expect
from mgwrsar_py.selection.dimensions import DataRanges, Ranges
from mgwrsar_py.selection.objective import Objective, for_scoring
from mgwrsar_py.selection.search import Found, best_of, optimise, warn_on_bounds
from mgwrsar_py.weights.kernel import Bandwidth


@dataclass(frozen=True)
class Grids:
    """`n_seq`, `n_rounds`, `refine`, and `tol` by axis."""

    points: int
    rounds: int
    refine: bool
    units: dict[str, float]


def _default_unit(low: float, high: float) -> float:
    """2.5% of the range, rounded to 1, 2 or 5 times a power of ten."""
    if high <= low:
        return 0.0
    power = 10.0 ** math.floor(math.log10(0.025 * (high - low)))
    return power * (1, 2, 5, 10)[np.searchsorted([1.5, 3.5, 7.5], 0.025 * (high - low) / power, side="right")]


def _values(low: float, high: float, points: int, unit: float, least: float) -> Floats:
    values = (
        np.linspace(low, high, points)
        if low <= 1e-9
        else np.exp(np.linspace(math.log(low), math.log(high), points))
    )
    values = np.unique(np.round(values / unit) * unit if unit else values)
    return values[values >= least] if values[-1] >= least else np.array([least])


def _around(values: Floats, best: float, steps: int) -> Floats:
    index = int(np.abs(values - best).argmin())
    return values[[max(index - steps, 0), min(index + steps, len(values) - 1)]]


def _as_mgwrsar_scores(problem: Problem) -> Objective:
    """mgwrsar's grids score a plain GWR, and take its in-sample RMSE for CV."""
    plain = replace(for_scoring(problem), constant=np.empty(0, np.int64), lag=None)
    model = "GWR_glm" if "binomial" in problem.options.family else "GWR"
    return Objective(plain.with_options(model=model, leave_out=problem.options.leave_out))


def grid_search(problem: Problem, template: Bandwidth, given: Ranges, grids: Grids) -> Found:
    """Score each round's grid, then polish within one step if asked to or if α or τ is open."""
    objective, axes, quirky = (
        Objective(for_scoring(problem)),
        problem.kernel.axes,
        problem.options.quirks.plain_grid,
    )
    scorer = _as_mgwrsar_scores(problem) if quirky else objective
    data = DataRanges(problem, objective.model.hood)
    whole = data.searched(template, len(problem.varying), given)
    others = {d.name: d.value(0 if d.name == "alpha" else d.length / 2) for d in whole if d.name not in axes}
    ranges = {d.name: (given.get(d.name, (d.low,))[0], d.high) for d in whole if d.name in axes}
    # A range from the data spans orders of magnitude, which a share of its width would flatten.
    units = {
        name: 1.0 if axes[name].adaptive else _default_unit(*ranges[name]) * (name in given) for name in axes
    }
    units |= grids.units
    expect(grids.rounds * grids.points ** len(axes))
    tried: list[tuple[int, Bandwidth, float]] = []
    values: dict[str, Floats] = {}
    best, score = template, math.inf
    for number in range(1, grids.rounds + 1):
        for name, axis in axes.items():
            low, high = ranges[name]
            if number > 1:
                steps = (1, 2) if number == 2 else (1,)
                low, high = np.mean([_around(values[name], getattr(best, name), s) for s in steps], axis=0)
            values[name] = _values(low, high, grids.points, units[name], float(axis.adaptive))
        scored = []
        for sizes in itertools.product(*reversed(values.values())):
            settings = {
                name: float(round(s) if axes[name].adaptive else s)
                for name, s in zip(axes, sizes[::-1], strict=True)
            }
            candidate = replace(template, **settings, **others)
            unbounded = {
                name: math.inf
                for name, s in zip(axes, sizes[::-1], strict=True)
                if quirky and s == values[name][-1]
            }
            scored.append(
                (
                    number,
                    candidate,
                    scorer(replace(candidate, **unbounded, alpha=1) if unbounded else candidate),
                )
            )
        _, best, score = min(scored, key=lambda entry: entry[2])
        tried += scored
    objective.scores.clear()
    if (grids.refine or others) and math.isfinite(score):
        near = {name: tuple(_around(values[name], getattr(best, name), 1)) for name in axes}
        polished = replace(
            template, **optimise(objective, template, data.searched(template, len(problem.varying), near))
        )
        if objective(polished) < score:
            best, score = polished, objective(polished)
    found = best_of(objective, best, tried, score)
    warn_on_bounds(whole, vars(best))
    return found
