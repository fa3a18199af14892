"""The curves that predictors are offered: splines whose slope takes a random step at each knot."""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.layers import Curve
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.core.units import renumbered

_KNOT_SHARES = (0.03, 0.12, 0.25, 0.42, 0.58, 0.75, 0.88, 0.97)  # quantiles, closer in the tails
_FIRST_VARIANCE = 0.02
_FEWEST_VALUES = 4  # three always lie on a parabola, and are better a factor


def curvable_columns(problem: Problem) -> list[int]:
    """Those that are a numeric term on their own, with enough values to bend."""
    terms = renumbered(problem.terms, range(problem.design.shape[1]))
    alone = (
        term.columns[0] for term in terms if len(term.columns) == 1 and not (term.marginal or term.is_factor)
    )
    counted = problem.design[problem.row_weights > 0]
    return [column for column in alone if len(np.unique(counted[:, column])) >= _FEWEST_VALUES]


def offered_curve(column: int, values: Floats, weights: Floats) -> Curve:
    """Its shapes have a mean square of 1 together, and are uncorrelated with the straight line."""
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
