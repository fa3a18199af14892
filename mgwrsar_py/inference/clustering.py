"""Whether the rows of a site share noise, which plain standard errors take for evidence."""

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.problem import Problem

_LEAST_RATIO = 2.0  # of the variance between sites to what independent rows would give
_CHANCE = 1e-4  # of a false warning, since every fit of a panel is tested
_ROUGH = 0.6  # a share of their variance that the nearest sites leave unexplained: smooth surfaces leave less
_NEAREST = 3  # other sites, whose mean predicts a smooth level


def _differs_by_site(values: Floats, sites: Ints) -> bool:
    """A one-way analysis of variance."""
    from scipy.special import fdtri

    counts = np.bincount(sites)
    means = np.bincount(sites, values) / counts
    freedom_between = len(counts) - 1
    freedom_within = len(sites) - len(counts)
    between = counts @ (means - values.mean()) ** 2 / freedom_between
    within = ((values - means[sites]) ** 2).sum() / freedom_within
    critical = fdtri(freedom_between, freedom_within, 1 - _CHANCE)
    return bool(between > max(_LEAST_RATIO, critical) * within)


def clusters_by_site(problem: Problem, estimate: Estimate) -> bool:
    """The residuals differ by site; or the fit has absorbed levels that jump from site to site."""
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
    first = np.unique(sites, return_index=True)[1]
    lasting = np.flatnonzero((problem.design == problem.design[first][sites]).all(axis=0))
    columns = problem.design[:, lasting]
    levels = residuals + (columns * estimate.coefficients[:, lasting]).sum(axis=1)
    levels -= columns @ np.linalg.lstsq(columns, levels, rcond=None)[0]
    means = np.bincount(sites, levels) / counts
    places = problem.places[first, :2]
    jumps = means - means[KDTree(places).query(places, _NEAREST + 1)[1][:, 1:]].mean(axis=1)
    return _differs_by_site(levels, sites) and bool(jumps.var() > _ROUGH * means.var())
