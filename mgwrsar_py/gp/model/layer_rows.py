"""A problem's rows in the units that layers work in."""

import math
from collections.abc import Sequence

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.weights.points import TIME, embed
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.gp.layers import Curve, Layer
from mgwrsar_py.gp.model.covariance import PLACE

_TIE_DIGITS = 9
_SCRAMBLE = 1000 * np.sqrt([2, 3, 5, 7])  # irrational, so that no lattice of places draws alike
_STRETCH = 1000  # of time, in the metric that looks at time first


class LayerRows:
    """Places over their spread, time over its span, and the predictors in standard units.

    `rows` has one column a row of the problem: its place, `width` predictors, and then the curves' shapes.
    """

    def __init__(self, problem: Problem, curves: Sequence[Curve] = ()) -> None:
        from scipy.linalg import solve_triangular

        self.problem = problem
        self.curves = curves
        self.width = problem.design.shape[1]
        points = embed(problem.places, problem.kernel)[:PLACE]
        self._origin = points.min(axis=1, keepdims=True)
        points = points - self._origin
        self.spread = math.sqrt(points[:TIME].var(axis=1).sum()) or 1.0
        self.span = float(points[TIME].max()) or 1.0
        # On the sphere's patch, the axis that points upwards is then short, and costs the sums little.
        self._turn = (
            np.linalg.eigh(np.cov(points[:TIME]))[1].T if problem.kernel.greatcircle else np.eye(TIME)
        )
        units = problem.units(problem.design, range(self.width))
        if not np.diag(units).all():
            raise MgwrsarError(
                "The coefficients cannot be estimated: on these rows the columns are collinear."
            )
        self.to_data_units = solve_triangular(units, np.eye(len(units)))
        self.rows = self.of(problem.places, problem.design, problem.ones)
        self._unturned = points

    def of(self, places: Floats, design: Floats | None = None, roots: Floats | float = 1.0) -> Floats:
        """Other rows in the same units. Without a design, their predictors are 0."""
        points = embed(places, self.problem.kernel)[:PLACE] - self._origin
        # Not a matrix product, whose rounding may differ between two rows at one place.
        points[:TIME] = (self._turn[:, :, None] * points[:TIME]).sum(axis=1) / self.spread
        points[TIME] /= self.span
        if design is None:
            return np.vstack([points, np.zeros((len(self.rows) - PLACE, len(places)))])
        unscaled = np.where(roots, roots, 1)
        shapes = (roots * curve.shapes(design[:, curve.column] / unscaled).T for curve in self.curves)
        return np.vstack([points, (design @ self.to_data_units).T, *shapes])

    @property
    def curve_layers(self) -> tuple[Layer, ...]:
        """Each curve as a layer: even and lasting, over its shapes."""
        ends = np.cumsum([self.width, *(curve.splines.shape[1] for curve in self.curves)])
        return tuple(
            Layer(tuple(range(start, end)), math.inf, math.inf, False, curve.variance)
            for curve, start, end in zip(self.curves, ends, ends[1:], strict=False)
        )

    @cached_property
    def points(self) -> Floats:
        """Rows × axes, rounded, since rounding must not choose among neighbours."""
        return (self._unturned.T / [self.spread, self.spread, self.spread, self.span]).round(_TIE_DIGITS)

    @cached_property
    def draws(self) -> Floats:
        """A uniform number for each row, which depends on neither the units nor the other rows."""
        extents = self._unturned.max(axis=1)
        shares = (self._unturned.T / np.where(extents, extents, 1)).round(_TIE_DIGITS)
        draws = (shares * _SCRAMBLE).sum(axis=1)
        # Rows at one place and time draw by their turn.
        order = np.lexsort((self.problem.response, draws))
        turns = np.arange(len(order)) - np.searchsorted(draws[order], draws[order])
        draws[order] += (1 + turns) * (math.sqrt(5) - 1) / 2
        return draws % 1

    @cached_property
    def order(self) -> Ints:
        """All rows, shuffled by their draws."""
        return np.argsort(self.draws, kind="stable")

    @cached_property
    def sites(self) -> Ints:
        """Each row's place, numbered from 0."""
        return np.unique(self.points[:, :TIME], axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def visits(self) -> float:
        """The mean number of rows that have weight at a place."""
        counted = self.sites[self.problem.ones > 0]
        return len(counted) / len(np.unique(counted))

    @cached_property
    def periods(self) -> int:
        """The number of distinct times."""
        return len(np.unique(self.points[:, TIME]))

    @cached_property
    def spacing(self) -> float:
        """The median distance from a place to the nearest other, in the data's units; infinite if alone."""
        from scipy.spatial import KDTree

        places = np.unique(self.points[:, :TIME], axis=0)
        distances = KDTree(places).query(places[:: 1 + len(places) // 20_000], 2)[0][:, 1]
        return float(np.median(distances)) * self.spread

    @cached_property
    def metrics(self) -> list[Floats]:
        """Points among which to seek neighbours, each moved a little so that no two distances tie.

        In the first, a site's visits are as far apart as sites are. In the second, time comes first.
        """
        nudges = 1e-7 * (np.outer(self.draws, _SCRAMBLE) % 1)
        if self.periods == 1 or math.isinf(self.spacing):
            return [self.points + nudges]
        duration = self.visits * self.spacing / self.spread
        return [self.points * [1, 1, 1, scale] + nudges for scale in (duration, _STRETCH * max(duration, 1))]
