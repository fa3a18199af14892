"""Noise that the rows of a site or of a period share, which plain standard errors take for evidence.

The rows of a period may share a shock. Its variance ω² comes from the periods' mean residuals under least
squares, and adds ω²·Σₜ(Σᵢ∈ₜ Cᵢ)² to the variance of a coefficient whose weights on y are C.
"""

from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.problem import Problem

_LEAST_RATIO = 2.0  # of the variance between sites to what independent rows would give
_CHANCE_OF_FALSE_CLUSTERS = 1e-4  # small, since every fit of a panel is tested
_ROUGH = 0.6  # a share of their variance that the nearest sites leave unexplained: smooth surfaces leave less
_NEAREST = 3  # other sites, whose mean predicts a smooth level
_CHANCE_OF_FALSE_SHOCKS = 0.01


def _differs_by_site(values: Floats, sites: Ints) -> bool:
    """Say whether the values differ between sites far more than within them, by a one-way analysis of
    variance.
    """
    from scipy.special import fdtri

    counts = np.bincount(sites)
    means = np.bincount(sites, values) / counts
    freedom_between = len(counts) - 1
    freedom_within = len(sites) - len(counts)
    between = counts @ (means - values.mean()) ** 2 / freedom_between
    within = ((values - means[sites]) ** 2).sum() / freedom_within
    critical = fdtri(freedom_between, freedom_within, 1 - _CHANCE_OF_FALSE_CLUSTERS)
    return bool(between > max(_LEAST_RATIO, critical) * within)


def clusters_by_site(problem: Problem, estimate: Estimate) -> bool:
    """Say whether the rows of a site share their noise.

    They do if the residuals differ by site. They also do if the fit has absorbed levels that jump from site
    to site, which no smooth surface would.
    """
    from scipy.spatial import KDTree

    sites = problem.site_numbers()
    counts = np.bincount(sites)
    residuals = problem.response[estimate.rows] - estimate.fitted
    if len(estimate.rows) < problem.size or not 2 * _NEAREST < len(counts) <= problem.size / 2:
        return False
    if not residuals.std() > 1e-9 * np.abs(problem.response).max():
        return False
    if _differs_by_site(residuals, sites):
        return True

    # A site's level is its residuals, plus the terms that do not change there, less their global part.
    first = np.unique(sites, return_index=True)[1]
    lasting = np.flatnonzero((problem.design == problem.design[first][sites]).all(axis=0))
    columns = problem.design[:, lasting]
    levels = residuals + (columns * estimate.coefficients[:, lasting]).sum(axis=1)
    levels -= columns @ np.linalg.lstsq(columns, levels, rcond=None)[0]
    means = np.bincount(sites, levels) / counts
    places = problem.places[first, :2]
    jumps = means - means[KDTree(places).query(places, _NEAREST + 1)[1][:, 1:]].mean(axis=1)
    return _differs_by_site(levels, sites) and bool(jumps.var() > _ROUGH * means.var())


@dataclass(frozen=True)
class Shared:
    """What limits the precision of a coefficient whose predictor is shared by many rows.

    For each coefficient it holds the most degrees of freedom, the variance from shared shocks, and the
    variance from the rows' own noise.
    """

    freedom: Floats
    shocks: Floats
    noise: Floats

    @property
    def least_errors(self) -> Floats:
        """The standard errors that the shocks and the noise give together."""
        return np.sqrt(self.shocks + self.noise)

    @property
    def misleading(self) -> Ints:
        """The coefficients whose shocks are beyond chance, and at least double their variance."""
        from scipy.special import chdtri

        freedom = np.minimum(self.freedom, 1e6)
        ratio = np.maximum(chdtri(freedom, _CHANCE_OF_FALSE_SHOCKS) / freedom, 2)
        return np.flatnonzero(self.shocks + self.noise > ratio * self.noise)


def _constant_within(problem: Problem, groups: Ints) -> Ints:
    """Return the columns, other than the intercept, that are constant within each group.

    Return none if most rows are alone in their group, or if the columns are so many as to be dummies of the
    groups.
    """
    if groups.max() + 1 > problem.size / 2:
        return groups[:0]
    members = np.empty(groups.max() + 1, np.int64)
    members[groups] = np.arange(len(groups))
    alike = members[groups]
    columns = np.flatnonzero([(column == column[alike]).all() for column in problem.design.T])
    columns = columns[np.ptp(problem.design[:, columns], axis=0) > 0]
    return columns if len(columns) + 1 < len(members) else columns[:0]


def shared_predictors(problem: Problem, working: Problem) -> Shared:
    """Return what limits the precision of the predictors that vary only by site or only by period.

    `working` is the plain least squares that stands for the problem.
    """
    freedom = np.full(len(problem.varying) + len(problem.constant), np.inf)
    shocks = np.zeros(len(freedom))
    noise = np.zeros(len(freedom))
    sites = problem.site_numbers()
    columns = _constant_within(problem, sites)
    freedom[columns] = sites.max() - len(columns)
    periods = np.unique(problem.places[:, 2], return_inverse=True)[1]
    columns = _constant_within(problem, periods)
    if len(columns):
        spare = periods.max() - len(columns)
        freedom[columns] = spare
        roots = working.ones
        norms = np.linalg.norm(working.design, axis=0) + 1e-300
        operator = np.linalg.pinv(working.design / norms) / norms[:, None]
        residuals = working.signal[:, 0] - working.design @ (operator @ working.signal[:, 0])
        sizes = np.bincount(periods, roots**2)
        means = np.bincount(periods, roots * residuals) / np.maximum(sizes, 1e-300)
        freedom_within = max(working.counted - working.absorbed - len(sizes), 1)
        within = ((residuals - roots * means[periods]) ** 2).sum() / freedom_within
        shock = max(sizes @ means**2 / spare - within, 0) / sizes.mean()
        for k in columns:
            shocks[k] = shock * (np.bincount(periods, roots * operator[k]) ** 2).sum()
            noise[k] = within * operator[k] @ operator[k]
    return Shared(freedom, shocks, noise)
