"""A predictor that varies only by period, or only by site, has as many observations as there are of those.

The rows of a period may share a shock. Its variance ω² comes from the periods' mean residuals under least
squares, and adds ω²·Σₜ(Σᵢ∈ₜ Cᵢ)² to the variance of a coefficient whose weights on y are C.
"""

from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.problem import Problem

_CHANCE = 0.01  # of a false warning


@dataclass(frozen=True)
class Shared:
    """By coefficient: the most degrees of freedom, and the variance from shocks and from rows' own noise."""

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
        ratio = np.maximum(chdtri(freedom, _CHANCE) / freedom, 2)
        return np.flatnonzero(self.shocks + self.noise > ratio * self.noise)


def _constant_within(problem: Problem, groups: Ints) -> Ints:
    """The columns but the intercept.

    None count where most rows are alone, or where they are dummies of all groups.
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
    """`working` is the least squares that stand for the problem."""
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
        within = ((residuals - roots * means[periods]) ** 2).sum() / max(
            working.counted - working.absorbed - len(sizes), 1
        )
        shock = max(sizes @ means**2 / spare - within, 0) / sizes.mean()
        for k in columns:
            shocks[k] = shock * (np.bincount(periods, roots * operator[k]) ** 2).sum()
            noise[k] = within * operator[k] @ operator[k]
    return Shared(freedom, shocks, noise)
