"""An interval for each bandwidth, from Akaike weights (Li, Fotheringham, Oshan and Wolf 2020).

One bandwidth moves along a logarithmic grid while the others stay. A value weighs exp(−Δ/2), with Δ its
criterion over the best, and the interval spans the heaviest values that together reach the level.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.likelihood import Likelihood
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.multiscale.terms import Columns, Terms
from mgwrsar_py.record import Record
from mgwrsar_py.search.dimensions import DataRanges, Dimension
from mgwrsar_py.search.multiscale.term_scores import TermScores
from mgwrsar_py.search.objective import Objective, for_scoring

# A bandwidth to move: the columns that have it, its range, its chosen value, and the criterion at any value.
Profile = tuple[Columns, Dimension, float, Callable[[float], float]]
_POINTS = 41  # of the grid, so an end is known to a fortieth of the plausible range
_FIRST_STEP = 0.02  # of the logarithm
_NEGLIGIBLE = 16.0  # a rise of the criterion beyond which the weights add nothing
_LAYER_RANGE = 30.0  # the factor by which a term's layers are widened and narrowed


def _interval(
    dimension: Dimension, chosen: float, merit: Callable[[float], float], level: float
) -> tuple[float, float]:
    """Return the interval of one bandwidth. `merit` gives the criterion at any value of it.

    An upper end at the top of the range is returned as infinite, since the criterion then does not rule out a
    global fit.
    """
    dimension = replace(dimension, low=min(dimension.low, chosen))
    centre = dimension.coordinate(chosen)
    score = functools.cache(lambda value: np.nan_to_num(merit(value), nan=math.inf, posinf=math.inf))
    least = score(dimension.value(centre))
    # Step outwards, by doubling, to where the weights are negligible.
    ends = []
    for sign, bound in ((-1, 0.0), (1, dimension.length)):
        end = centre
        step = _FIRST_STEP
        while end != bound and score(dimension.value(end)) <= least + _NEGLIGIBLE:
            end = min(max(centre + sign * step, 0.0), dimension.length)
            step = 2 * step
        ends.append(end)
    values = np.array([dimension.value(coordinate) for coordinate in np.linspace(ends[0], ends[1], _POINTS)])
    scores = np.array([score(value) for value in values])
    if not np.isfinite(scores).any():
        return math.nan, math.nan
    weights = np.exp((scores.min() - scores) / 2)
    order = np.argsort(-weights, kind="stable")
    kept = order[: 1 + np.searchsorted(np.cumsum(weights[order]), level * weights.sum())]
    # A grid point stands for half a step each way.
    half = (ends[1] - ends[0]) / (_POINTS - 1) / 2
    low = dimension.value(max(ends[0] + 2 * half * kept.min() - half, 0.0))
    high = dimension.value(max(ends[0] + 2 * half * kept.max() + half, 0.0))
    return min(low, chosen), math.inf if high >= dimension.high else max(high, chosen)


def _along_each_axis(
    ranges: DataRanges,
    problem: Problem,
    columns: Columns,
    chosen: Bandwidth,
    merit: Callable[[Bandwidth], float],
) -> Iterator[Profile]:
    """Yield the profile of each axis of the `chosen` bandwidth, along which the other axis stays."""

    def moved(name: str, value: float) -> float:
        return merit(replace(chosen, **{name: value}))

    for name in problem.kernel.axes:
        yield columns, ranges.of(name, len(columns)), getattr(chosen, name), functools.partial(moved, name)


def _single_scale(problem: Problem, plan: Plan, estimate: Estimate) -> Iterator[Profile]:
    """Return the profiles of a model with one bandwidth, by the criterion of its search."""
    objective = Objective(for_scoring(problem))
    ranges = DataRanges(problem, objective.model.neighbourhood)
    return _along_each_axis(
        ranges, problem, tuple(problem.varying), plan.bandwidth, lambda size: objective.merit(size, {})
    )


def _by_term(problem: Problem, plan: Plan, estimate: Estimate) -> Iterator[Profile]:
    """Yield the profiles of a multiscale model. Each term is scored on its own partial residual."""
    terms = Terms(problem)
    scores = TermScores(terms)
    coefficients = terms.in_data_units(estimate.coefficients[:, :, None], 1)
    for group in terms.groups_alike(plan.finest):
        if group[0] not in problem.constant:
            merit = functools.partial(
                scores, group, partial=terms.partial_residual(problem.signal, coefficients, group)
            )
            yield from _along_each_axis(scores.ranges, problem, group, plan.finest[group[0]], merit)


def _by_layers(problem: Problem, plan: Plan, estimate: Estimate) -> Iterator[Profile]:
    """Yield the profiles of an automatic fit.

    All of a term's layers widen together, and the criterion is −2 log likelihood.
    """
    likelihood = Likelihood(LayerRows(problem, plan.curves))

    def merit(columns: Columns, name: str, typical: float, value: float) -> float:
        layers = [
            replace(layer, **{name: getattr(layer, name) * value / typical})
            if layer.columns == columns
            else layer
            for layer in plan.layers
        ]
        return -2 * likelihood.at([*layers, *likelihood.data.curve_layers]).value

    for columns in dict.fromkeys(layer.columns for layer in plan.layers):
        for name in problem.kernel.axes:
            typical = getattr(plan.bandwidths[columns[0]], name)
            if any(getattr(layer, name) < math.inf for layer in plan.layers if layer.columns == columns):
                dimension = Dimension(name, typical / _LAYER_RANGE, typical * _LAYER_RANGE)
                yield columns, dimension, typical, functools.partial(merit, columns, name, typical)


def bandwidth_intervals(
    problem: Problem, plan: Plan, estimate: Estimate, level: float
) -> dict[tuple[str, int], tuple[float, float]]:
    """Return the intervals, by the name of the axis and the number of the coefficient."""
    profiles_of = {"one": _single_scale, "terms": _by_term, "layers": _by_layers}
    profiles = profiles_of[spec_of(problem.options).scales](problem, plan, estimate)
    found: dict[tuple[str, int], tuple[float, float]] = {}
    for columns, dimension, chosen, merit in profiles:
        interval = _interval(dimension, chosen, merit, level)
        found |= {(dimension.name, int(k)): interval for k in columns}
    return found


def bandwidth_table(record: Record, level: float) -> pd.DataFrame:
    """Return the interval of each bandwidth, under the labels that `history` uses."""
    problem = record.problem
    if not len(problem.varying) or record.spec.staged:
        raise MgwrsarError(
            f"Model {record.model!r} has no interval for a bandwidth: it needs a kernel over all the rows."
        )
    scored = record.linearised if record.is_multiscale or problem.options.robust else record
    found = bandwidth_intervals(scored.problem, record.plan, scored.estimate, level)
    rows = {}
    for axis, label in zip(problem.kernel.axes, ("H", "Ht"), strict=False):
        if not record.is_multiscale:
            rows[label] = found[axis, problem.varying[0]]
        for k, name in enumerate(record.context.names if record.is_multiscale else ()):
            rows[f"{label}[{name}]"] = found.get((axis, k), (math.inf, math.inf))
    return pd.DataFrame(list(rows.values()), record.labels(rows), ["lower", "upper"])
