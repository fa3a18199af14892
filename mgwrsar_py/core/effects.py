"""Fixed effects of sites and of periods, fitted by weighted least squares without dummy columns.

With one kind of effect, each level's effect is the weighted mean of its rows. With both kinds, the factor
that has more levels is eliminated from the normal equations, which leaves a small dense system for the other.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Array, Floats, Ints, require_room
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.errors import MgwrsarError

_MOST_CROSSED = 3000  # levels of the smaller of two factors, whose system is dense


def effect_keys(effects: Sequence[str], sites: Array, times: Floats) -> list[Array]:
    """Return, for each kind of effect, the value that names each row's level: its site or its time."""
    return [sites if kind == "site" else times for kind in effects]


def absorbs_intercept(problem: Problem) -> bool:
    """Say whether the effects leave nothing for an intercept to explain.

    That is so if the intercept is constant, or if the kernel cannot make it vary within a level of the
    effects.
    """
    if not problem.options.effects:
        return False
    if not len(problem.varying) or (problem.has_intercept and 0 in problem.constant):
        return True
    place = problem.places[:, 0] + 1j * problem.places[:, 1]
    time = problem.places[:, 2]
    seen = [time] if problem.kernel.timed else []
    if problem.kernel.space or not seen:
        seen.append(place)
    for keys in effect_keys(problem.options.effects, problem.site_keys, time):
        _, first, level = np.unique(keys, return_index=True, return_inverse=True)
        if all(np.array_equal(values, values[first][level]) for values in seen):
            return True
    return False


class Effects:
    """The regression of any values on an overall mean and the problem's effects, which average 0."""

    def __init__(self, problem: Problem, weights: Floats) -> None:
        keys = effect_keys(problem.options.effects, problem.site_keys, problem.places[:, 2])
        self._weights = weights
        self.levels = [np.unique(values[weights > 0]) for values in keys]
        self.codes = self.codes_of(keys)
        self._sums = [
            self._summing(codes, len(levels)) for codes, levels in zip(self.codes, self.levels, strict=True)
        ]
        self._totals = [np.asarray(sums.sum(axis=1)) for sums in self._sums]
        # With two factors, the larger is eliminated.
        by_size = np.argsort([-len(levels) for levels in self.levels], kind="stable")
        self._large = by_size[0]
        self._small = by_size[-1]

    def codes_of(self, keys: list[Array]) -> list[Ints]:
        """Return the number of each row's level, for each kind of effect.

        It is −1 if no fitted row has that level.
        """
        codes = []
        for levels, own in zip(self.levels, keys, strict=True):
            nearest = np.searchsorted(levels, own).clip(max=len(levels) - 1)
            codes.append(np.where(levels[nearest] == own, nearest, -1))
        return codes

    def _summing(self, codes: Ints, count: int) -> Any:
        """Return the sparse matrix that gives each level's weighted sum over its rows."""
        from scipy.sparse import csr_array

        return csr_array((self._weights, (codes.clip(0), np.arange(len(codes)))), (count, len(codes)))

    @cached_property
    def _crossed(self) -> tuple[Any, Floats, int]:
        """The normal equations of two factors, after the larger one has been eliminated.

        The three items are the share of each level of the larger factor in each level of the smaller, the
        inverse of the system for the smaller, and the number of groups of levels that no row connects.
        """
        from scipy.sparse.csgraph import connected_components

        large = self._large
        small = self._small
        if len(self.levels[small]) > _MOST_CROSSED:
            raise MgwrsarError(
                f"effects='both' takes at most {_MOST_CROSSED:,} sites or periods, whichever are fewer; "
                f"the data have {len(self.levels[small]):,}. Bin the time."
            )
        counts = self._sums[large] @ (self._sums[small] > 0).T
        shares = counts.multiply(1 / self._totals[large][:, None]).tocsr()
        linked = (counts.T @ shares).toarray()
        parts, part = connected_components(linked > 0, directed=False)
        # In each connected part, one constant could be in either factor. This term pins it.
        totals = self._totals[small]
        pinned = (part[:, None] == part) * np.outer(totals, totals / np.bincount(part, totals)[part])
        return shares, np.linalg.inv(np.diag(totals) - linked + pinned), parts

    @property
    def count(self) -> int:
        """The degrees of freedom that the effects take, their mean included."""
        return sum(map(len, self.levels)) - (self._crossed[2] if self.levels[1:] else 0)

    def solve(self, values: Floats) -> tuple[Floats, list[Floats]]:
        """Return the mean of each column of `values`, and for each kind of effect an array of levels ×
        columns.
        """
        values = np.ascontiguousarray(values)  # the order of a sum must not depend on the layout
        mean = self._weights @ values / self._weights.sum()
        sums = [summing @ (values - mean) for summing in self._sums]
        found = [total / weight[:, None] for total, weight in zip(sums, self._totals, strict=True)]
        if self.levels[1:]:
            shares, inverse, _ = self._crossed
            found[self._small] = inverse @ (sums[self._small] - shares.T @ sums[self._large])
            found[self._large] -= shares @ found[self._small]
        return mean, found

    def fit(self, values: Floats, codes: list[Ints] | None = None) -> Floats:
        """Return the mean plus the effects, at the fitted rows or at those with the given `codes`.

        An unknown level adds nothing.
        """
        mean, found = self.solve(values)
        return mean + sum(
            effect[at] * (at >= 0)[:, None] for effect, at in zip(found, codes or self.codes, strict=True)
        )

    def variance(self, codes: list[Ints]) -> Floats:
        """Return the variance of the fitted effects at known levels, for noise of variance 1.

        Multiplied by a row's weight, it is that row's hat value.
        """
        large = codes[self._large]
        small = codes[self._small]
        if not self.levels[1:]:
            return 1 / self._totals[0][large]
        shares, inverse, _ = self._crossed
        require_room("The hat values of both effects", np.prod(shares.shape), "Use one kind of effect.")
        through = shares @ inverse
        own = np.asarray(shares.multiply(through).sum(axis=1)).ravel()
        of_large = 1 / self._totals[self._large] + own
        return of_large[large] + inverse[small, small] - 2 * through[large, small]
