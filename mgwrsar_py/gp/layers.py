"""The parts of an automatic fit: its layers, its curves, and the posterior that they lead to.

A layer is one smooth random field that is added to a term's coefficient. A curve is a predictor's departure
from its straight line, and is the same in every place.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats

# A rough kernel is a sum of Gaussians of these multiples of its range, with these shares.
# It lies within 0.03 of exp(−d/range).
ROUGH_MIXTURE = ((1.35, 0.45), (0.45, 0.38), (0.15, 0.11), (0.05, 0.06))
HARMONICS = (0.9, 0.1)  # their shares of a season's variance: mostly one wave, which may be lopsided


@dataclass(frozen=True, eq=False)
class Trend:
    """The part of a predictor that follows from the place alone, in the predictor's standard units.

    It is a sum of Gaussian bumps of deviation `reach`, with the given `weights`, at the (x, y, 0) in the rows
    of `centres`. If `by_site`, a fitted site takes its own mean of the predictor instead (Mundlak 1978).
    """

    column: int
    centres: Floats
    reach: float
    weights: Floats
    by_site: bool


@dataclass(frozen=True)
class Layer:
    """One way in which a term's coefficients vary, with its prior variance over that of the noise.

    The kernel in space is Gaussian unless `rough`: infinite is even, and 0 ties only rows at one place. The
    kernel in time is Gaussian if `smooth`, and otherwise exp(−g/time). With a `period`, it is a season.
    With a `trend`, it is an unknown multiple of that trend: the part of the level that follows a predictor.
    """

    columns: tuple[int, ...]
    space: float
    time: float
    smooth: bool
    variance: float
    rough: bool = False
    period: float = math.inf
    trend: Trend | None = None

    @property
    def is_shared(self) -> bool:
        """Whether the layer is the same at all places and times, as a curve or a common season is."""
        return self.space == self.time == math.inf

    @property
    def is_site_effect(self) -> bool:
        """Whether the layer is one lasting value for each site, unrelated to those of other sites."""
        return self.space == 0 and self.time == self.period == math.inf

    @property
    def mixture(self) -> tuple[tuple[float, float], ...]:
        """The Gaussians of its spatial kernel, each as a multiple of the range and a share of
        the variance.
        """
        return ROUGH_MIXTURE if self.rough else ((1.0, 1.0),)

    @property
    def rank(self) -> int:
        """The number of independent fields in it: one for each column, times the waves of a season."""
        return len(self.columns) * (1 if self.period == math.inf else 2 * len(HARMONICS))


@dataclass(frozen=True)
class Curve:
    """A predictor's departure from its straight line: a cubic spline between its outer `knots`.

    Each column of `splines` holds the B-spline coefficients of one shape, whose weight has the prior
    `variance`.
    """

    column: int
    knots: Floats
    splines: Floats
    variance: float

    def shapes(self, values: Floats, derivative: int = 0) -> Floats:
        """Return the value of each shape, or of its derivative, at some values of the predictor.

        The result has a row for each value and a column for each shape. A value beyond the knots is moved to
        the nearest knot.
        """
        from scipy.interpolate import BSpline

        return np.asarray(
            BSpline(self.knots, self.splines, 3)(values.clip(self.knots[0], self.knots[-1]), derivative)
        )

    def effect(self, values: Floats, weights: Floats, slope: float) -> Floats:
        """Return the curve's departure from the line of that `slope`, given its shapes' `weights`.

        Beyond the knots, line and curve together follow their tangent, but never steeper than the line nor
        against it.
        """
        from scipy.interpolate import BSpline

        spline = BSpline(self.knots, self.splines @ weights, 3)
        inside = values.clip(self.knots[0], self.knots[-1])
        tangents = np.clip(slope + spline(inside, 1), min(slope, 0), max(slope, 0))
        return np.asarray(spline(inside) + (tangents - slope) * (values - inside))


@dataclass(frozen=True)
class Posterior:
    """All that a prediction needs: each row's dual weight, and the coefficients of the shared features.

    The features are the centre's columns, then the shared seasons, and last the curves' shapes. `centre` is
    in the data's units.
    """

    duals: Floats
    shared: Floats
    centre: Floats
    curves: tuple[Curve, ...]


def shape_spans(curves: Sequence[Curve], features: int) -> list[slice]:
    """Return where each curve's shapes lie among that many shared features, of which they are the last."""
    ends = np.cumsum([0, *(curve.splines.shape[1] for curve in curves)])
    ends += features - ends[-1]
    return list(map(slice, ends[:-1], ends[1:]))


def curve_effects(posterior: Posterior | None, design: Floats) -> Floats:
    """Return what each curve adds to the mean of each row of the design, as an array of rows × curves."""
    if posterior is None or not posterior.curves:
        return np.zeros((len(design), 0))
    curves = posterior.curves
    spans = shape_spans(curves, len(posterior.shared))
    return np.column_stack(
        [
            curve.effect(design[:, curve.column], posterior.shared[span], posterior.centre[curve.column])
            for curve, span in zip(curves, spans, strict=True)
        ]
    )
