"""The layers and curves that each term is offered, and where their ranges and variances start."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.core.units import renumbered
from mgwrsar_py.gp.layers import Curve, Layer
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.selection.optimiser import Candidate

_WIDEST = 20.0  # times the spread or the span: by then a layer is a plane, or even
_LEVEL_VARIANCE = 0.2
# The prior deviation of a slope's log ranges. Their likelihood has several low peaks, among which a wider
# prior would let one row choose.
_SLOPE_RANGES = 0.75
_REPEATED = 1.05  # rows a place, from which places count as visited again
_FASTEST_TREND = 0.4  # of the span
_SHORTEST_SMOOTH = 0.02  # of the span: what changes faster is rough
_KNOT_SHARES = (0.03, 0.12, 0.25, 0.42, 0.58, 0.75, 0.88, 0.97)  # quantiles, closer in the tails
_FIRST_VARIANCE = 0.02
_FEWEST_VALUES = 4  # three always lie on a parabola, and are better a factor


def free_terms(data: LayerRows) -> list[tuple[int, ...]]:
    """Return the columns of each term that the user has not fixed."""
    problem = data.problem
    terms = (term.columns for term in renumbered(problem.terms, range(data.width)))
    return [columns for columns in terms if not np.isin(columns, problem.constant).all()]


def is_level(data: LayerRows, columns: tuple[int, ...]) -> bool:
    """Say whether the columns are those of the intercept, whose coefficient is the level of the response."""
    return columns == (0,) and data.problem.has_intercept


class Menu:
    """The candidates of one term, which all start at the given `variance`.

    A range starts at a share of the map's radius, or of the time's span.
    """

    def __init__(self, data: LayerRows, columns: tuple[int, ...], variance: float = _LEVEL_VARIANCE) -> None:
        self._variance = variance
        self._data = data
        self._columns = columns
        self._is_level = is_level(data, columns)
        self._step = data.span / max(data.periods - 1, 1)
        # A layer that ties no site to another is no map. A slope needs several sites within its range.
        self._narrowest = data.spacing * (0.5 if self._is_level else 2.0)

    def _offer(
        self,
        space: float,
        time: float = math.inf,
        *,
        smooth: bool = False,
        rough: bool = False,
        period: float = math.inf,
        is_trend: bool = False,
    ) -> Iterator[Candidate]:
        """Yield a candidate with those starting ranges, unless the data lack an axis that it needs."""
        data = self._data
        if (space < math.inf and math.isinf(data.spacing)) or (time < math.inf and data.periods == 1):
            return
        space_limits = None
        time_limits = None
        if 0 < space < math.inf:
            space = max(space * data.radius, 2 * self._narrowest)
            space_limits = (self._narrowest, _WIDEST * max(data.radius, space))
        if time < math.inf:
            shortest_smooth = _FASTEST_TREND if is_trend else _SHORTEST_SMOOTH
            shortest = max(self._step / 2, shortest_smooth * data.span) if smooth else self._step / 10
            time = max(time * data.span, 2 * shortest)
            time_limits = (shortest, _WIDEST * data.span)
        layer = Layer(self._columns, space, time, smooth, self._variance, rough, period)
        candidate = Candidate(layer, layer, space_limits, time_limits, avoids_zero=self._is_level)
        yield candidate if self._is_level else replace(candidate, range_deviation=_SLOPE_RANGES)

    def _of_level(self) -> Iterator[Candidate]:
        """Yield the level's candidates: lasting and changing, smooth and rough, and on a panel by site."""
        data = self._data
        soon = math.sqrt(self._step / data.span)  # between one period and the whole span
        yield from self._offer(0.6)
        yield from self._offer(0.3, rough=True)
        yield from self._offer(math.inf, soon)
        yield from self._offer(0.6, 0.3, smooth=True)
        yield from self._offer(3.0, 1.0, smooth=True, is_trend=True)
        yield from self._offer(0.3, soon, rough=True)
        if data.visits > _REPEATED:
            yield from self._offer(0.0)
            yield from self._offer(0.0, soon)
        else:
            yield from self._offer(math.sqrt(data.spacing / data.radius) / 4)

    def _of_slope(self) -> Iterator[Candidate]:
        """Yield a slope's candidates: a smooth field in space, one in time, and one in both."""
        yield from self._offer(0.5)
        yield from self._offer(math.inf, 0.2, smooth=True)
        # From one start, the two would take the wide and the narrow scale by chance.
        yield from self._offer(1.0, 0.3, smooth=True)

    def layers(self) -> list[Candidate]:
        """Return the candidates of this term, without its seasons."""
        return list(self._of_level() if self._is_level else self._of_slope())

    def seasons(self, period: float) -> list[Candidate]:
        """Return two seasons of that period: one common to all places, and one that differs by place."""
        return [*self._offer(math.inf, period=period), *self._offer(0.5, period=period)]


def plain_columns(problem: Problem) -> list[int]:
    """Return the predictors that are a term on their own, and no interaction."""
    terms = renumbered(problem.terms, range(problem.design.shape[1]))
    alone = [term.columns[0] for term in terms if len(term.columns) == 1 and not term.marginal]
    return [column for column in alone if column or not problem.has_intercept]


def curvable_columns(problem: Problem) -> list[int]:
    """Return the plain columns that have enough values to bend."""
    counted = problem.design[problem.row_weights > 0]
    return [
        column for column in plain_columns(problem) if len(np.unique(counted[:, column])) >= _FEWEST_VALUES
    ]


def offered_curve(column: int, values: Floats, weights: Floats) -> Curve:
    """Return a cubic spline for one predictor's departure from its straight line.

    Its shapes have a mean square of 1 together, and are uncorrelated with the line.
    """
    values = values[weights > 0]
    roots = np.sqrt(weights[weights > 0] / weights.sum())[:, None]
    inner = np.unique(np.quantile(values, _KNOT_SHARES))
    inner = inner[(values.min() < inner) & (inner < values.max())]
    knots = np.concatenate([[values.min()] * 4, inner, [values.max()] * 4])
    # A spline is a straight line where its coefficients are one over these points (Greville's).
    points = ((knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3 - values.mean()) / values.std()
    line = np.column_stack([np.ones(len(points)), points])
    splines = np.hstack([line, np.maximum(points[:, None] - points[1:-1], 0)])
    shapes = roots * Curve(column, knots, splines, 0.0).shapes(values)
    straight = np.linalg.lstsq(shapes[:, :2], shapes[:, 2:], rcond=None)[0]
    size = np.linalg.norm(shapes[:, 2:] - shapes[:, :2] @ straight)
    return Curve(column, knots, (splines[:, 2:] - line @ straight) / size, _FIRST_VARIANCE)
