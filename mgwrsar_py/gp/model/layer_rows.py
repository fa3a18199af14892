"""A problem's rows in the units that layers work in.

The places are centred, turned and scaled by their spread, the times by their span, and the predictors are
standardised. That is why an automatic fit does not depend on units or origins.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.engine.weights.points import TIME, embed
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.gp.layers import Curve, Layer, Trend
from mgwrsar_py.gp.model.covariance import PLACE

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_TIE_DIGITS = 9
_PLACES_AT_ONCE = 4096
_SCRAMBLE = 1000 * np.sqrt([2, 3, 5, 7])  # irrational, so that no lattice of places draws alike
_STRETCH = 1000  # of time, in the metric that looks at time first


def bumps(points: Floats, centres: Floats) -> Floats:
    """Return points × centres of exp(−d²/2), where d is the distance between them."""
    from scipy.spatial.distance import cdist

    return np.exp(-np.minimum(cdist(points, centres, "sqeuclidean") / 2, 60.0))


class LayerRows:
    """The rows of a problem, with places divided by their spread, times by their span, and predictors
    standardised.

    The array `rows` has a column for each row of the problem. It holds the place and time, then the `width`
    predictors, and then the shapes of the curves.
    """

    def __init__(self, problem: Problem, curves: Sequence[Curve] = ()) -> None:
        from scipy.linalg import solve_triangular

        self.problem = problem
        self.curves = curves
        # A Gaussian kernel is a valid covariance only under straight-line distances.
        self._kernel = replace(problem.kernel, distance=None)
        self.width = problem.design.shape[1]
        points = embed(problem.places, self._kernel)[:PLACE]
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
        """Return other rows in the same units. Without a design, their predictors are 0."""
        points = embed(places, self._kernel)[:PLACE] - self._origin
        # Not a matrix product, whose rounding may differ between two rows at one place.
        points[:TIME] = (self._turn[:, :, None] * points[:TIME]).sum(axis=1) / self.spread
        points[TIME] /= self.span
        if design is None:
            return np.vstack([points, np.zeros((len(self.rows) - PLACE, len(places)))])
        unscaled = np.where(roots, roots, 1)
        shapes = (roots * curve.shapes(design[:, curve.column] / unscaled).T for curve in self.curves)
        return np.vstack([points, (design @ self.to_data_units).T, *shapes])

    def trend_at(self, trend: Trend, rows: Floats) -> Floats:
        """Return the value of a predictor's trend at the places of some rows."""
        places = rows[:TIME].T
        centres = self.of(trend.centres)[:TIME].T * self.spread / trend.reach
        values = np.empty(len(places))
        for part in slices(len(places), _PLACES_AT_ONCE):
            values[part] = bumps(places[part] * self.spread / trend.reach, centres) @ trend.weights
        if not trend.by_site:
            return values
        distances, nearest = self._site_tree.query(places, distance_upper_bound=10.0**-_TIE_DIGITS)
        means = self.site_means[trend.column, np.minimum(nearest, self._site_tree.n - 1)]
        return np.where(np.isfinite(distances) & ~np.isnan(means), means, values)

    def hinted_site_mean(self, trend: Trend, rows: Floats) -> Floats:
        """Return what each row's own predictor adds to the trend, as evidence of a new site's mean.

        With s the smooth trend, a new site's mean of x is expected to be s + ρ·(x − s). The slope ρ is that
        of the fitted sites' means on their own rows, so it is near 1 for a predictor that hardly changes in
        time. At a fitted site the mean is known, and nothing is added.
        """
        smooth = replace(trend, by_site=False)
        roots = self.problem.ones
        at_fitted = self.trend_at(smooth, self.rows)
        of_rows = self.rows[PLACE + trend.column] - roots * at_fitted
        of_sites = roots * (self.trend_at(trend, self.rows) - at_fitted)
        share = of_rows @ of_sites / max(of_rows @ of_rows, 1e-300)
        at_new = self.trend_at(smooth, rows)
        is_new = self.trend_at(trend, rows) == at_new
        return np.where(is_new, share * (rows[PLACE + trend.column] - at_new), 0.0)

    @cached_property
    def site_means(self) -> Floats:
        """The weighted mean of each predictor at each site, in standard units.

        A site without weight has NaN.
        """
        roots = self.problem.ones
        totals = [np.bincount(self.sites, roots * values) for values in self.rows[PLACE : PLACE + self.width]]
        with np.errstate(invalid="ignore"):
            return np.array(totals) / np.bincount(self.sites, roots**2)

    @cached_property
    def site_places(self) -> Floats:
        """The coordinates of each site, in the units of `rows`."""
        return self.rows[:TIME, np.unique(self.sites, return_index=True)[1]].T

    @cached_property
    def _site_tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.site_places)

    @cached_property
    def radius(self) -> float:
        """The typical distance of a row from the middle of the map, in the data's units.

        It is the median distance, so that one misplaced row cannot change it. Sites count once each.
        """
        places = self.site_places
        return float(np.median(np.linalg.norm(places - np.median(places, axis=0), axis=1))) * self.spread

    @property
    def curve_layers(self) -> tuple[Layer, ...]:
        """Each curve as a layer on the columns of its shapes, which is the same at all places and times."""
        ends = np.cumsum([self.width, *(curve.splines.shape[1] for curve in self.curves)])
        return tuple(
            Layer(tuple(range(start, end)), math.inf, math.inf, False, curve.variance)
            for curve, start, end in zip(self.curves, ends, ends[1:], strict=False)
        )

    @cached_property
    def points(self) -> Floats:
        """The place and time of each row, rounded so that rounding errors cannot decide who is nearest."""
        return (self._unturned.T / [self.spread, self.spread, self.spread, self.span]).round(_TIE_DIGITS)

    @cached_property
    def draws(self) -> Floats:
        """A pseudo-random uniform number for each row, which depends on neither the units nor the order of
        the rows.
        """
        extents = self._unturned.max(axis=1)
        shares = (self._unturned.T / np.where(extents, extents, 1)).round(_TIE_DIGITS)
        draws = (shares * _SCRAMBLE).sum(axis=1)
        # Rows at one place and time draw by their turn, in which those without weight come last.
        order = np.lexsort((self.problem.response, self.problem.ones == 0, draws))
        turns = np.arange(len(order)) - np.searchsorted(draws[order], draws[order])
        draws[order] += (1 + turns) * (math.sqrt(5) - 1) / 2
        return draws % 1

    @cached_property
    def order(self) -> Ints:
        """The numbers of all rows, shuffled by sorting their draws."""
        return np.argsort(self.draws, kind="stable")

    @cached_property
    def sites(self) -> Ints:
        """The site of each row, numbered from 0."""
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

    @property
    def duration(self) -> float:
        """The length to give the time axis, so that a site's successive visits are as far apart as
        neighbouring sites.
        """
        if self.periods == 1 or math.isinf(self.spacing):
            return 1.0
        return self.visits * self.spacing / self.spread

    @cached_property
    def metrics(self) -> list[Floats]:
        """Points among which to seek neighbours, each moved a little so that no two distances tie.

        In the first, a site's visits are as far apart as sites are. In the second, time comes first.
        """
        nudges = 1e-7 * (np.outer(self.draws, _SCRAMBLE) % 1)
        if self.periods == 1 or math.isinf(self.spacing):
            return [self.points + nudges]
        duration = self.duration
        return [self.points * [1, 1, 1, scale] + nudges for scale in (duration, _STRETCH * max(duration, 1))]
