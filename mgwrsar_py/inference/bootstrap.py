"""The residual bootstrap of one model against another.

New responses are made from the simpler model's fit and from resampled residuals. Both models are refitted
to each. The p value is the share of them in which the richer model gains as much as it did on the real
response.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Floats, Ints, combine
from mgwrsar_py.core.probes import canonical_order
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.models import fitting
from mgwrsar_py.progress import advance, expect

_FEWEST_DONORS = 10
_WIDENING = 1.2


@dataclass(frozen=True)
class Contender:
    """A fitted model: its settings, its residuals and their degrees of freedom."""

    problem: Problem
    plan: Plan
    residuals: Floats
    freedom: float

    def refitter(self) -> Callable[[Floats], Floats]:
        """Return a function that refits to each response, and gives its SSR and degrees of freedom."""
        problem = self.problem
        if fitting.is_linear(problem):
            operator = fitting.linear_fit(problem, self.plan, "The bootstrap", 1e-8)

            def by_operator(responses: Floats) -> Floats:
                signals = responses - problem.offset[:, None]
                ssr = ((signals - combine(problem.design, operator.respond(signals))) ** 2).sum(axis=0)
                return np.array([ssr, np.full_like(ssr, self.freedom)])

            return by_operator

        def refit(response: Floats) -> tuple[float, float]:
            estimate = fitting.fit(replace(problem, response=response), self.plan, quick=True)
            assert estimate.inference is not None
            return float(((response - estimate.fitted) ** 2).sum()), problem.size - estimate.inference.trace

        return lambda responses: np.array([refit(response) for response in responses.T]).T


def _statistic(null: Floats, other: Floats) -> Floats:
    """Return the F ratio of two models.

    Each argument holds a model's sum of squared residuals and its degrees of freedom.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray((null[0] - other[0]) / (null[1] - other[1]) / (other[0] / other[1]))


@dataclass(frozen=True)
class Nearby:
    """A row draws its residual from its neighbours, by a bisquare kernel on its `distances` to all rows.

    With `keeps_own`, its own residual has the neighbours' median chance.
    """

    distances: Callable[[int], Floats]
    reach: float
    is_count: bool
    keeps_own: bool

    def donors(self, order: Ints, replicates: int, random: np.random.Generator) -> Ints:
        """Return, as rows × replicates, the row whose residual each row takes.

        Both kinds of row are numbered by `order`.
        """
        out = np.empty((len(order), replicates), np.int64)
        for own, row in enumerate(order):
            distances = self.distances(int(row))[order]
            ranked = np.sort(distances)
            reach = ranked[int(min(self.reach + 1, len(order) - 1))] if self.is_count else self.reach
            # At least ten rows are in reach.
            reach = max(reach, _WIDENING * ranked[min(_FEWEST_DONORS, len(order)) - 1], 1e-300)
            chances = np.maximum(1 - (distances / reach) ** 2, 0) ** 2
            chances[own] = 0
            chances[own] = self.keeps_own * np.median(chances[chances > 0])
            out[own] = random.choice(len(order), replicates, p=chances / chances.sum())
        return out


def bootstrap(
    null: Contender,
    other: Contender,
    noise: Floats,
    replicates: int,
    wild: bool,
    seed: int,
    nearby: Nearby | None,
) -> tuple[float, float]:
    """Return the p value and the F ratio of the `null` model against the `other`.

    Each replicate is the null model's fit plus draws from `noise`. They are drawn with replacement, or from
    `nearby` rows, or if `wild` are each row's own with a random sign.
    """
    observed = _statistic(
        *(np.array([side.residuals @ side.residuals, side.freedom]) for side in (null, other))
    )
    order = canonical_order(other.problem)
    random = np.random.default_rng(seed)
    centred = (noise - noise.mean())[order]
    fitted = null.problem.response - null.residuals
    refitters = (null.refitter(), other.refitter())
    donors = None if nearby is None else nearby.donors(order, replicates, random)
    exceeding = 0
    batches = slices(replicates, int(np.clip(2**20 // len(noise), 1, 128)))
    expect(len(batches))
    for batch in batches:
        responses = np.empty((len(noise), batch.stop - batch.start))
        for number, response in enumerate(responses.T, batch.start):
            if donors is not None:
                response[order] = centred[donors[:, number]]
            elif wild:
                response[order] = centred * random.choice((-1, 1), len(noise))
            else:
                response[order] = random.choice(centred, len(noise))
        responses += fitted[:, None]
        exceeding += int((_statistic(*(refit(responses) for refit in refitters)) >= observed).sum())
        advance()
    return (1 + exceeding) / (replicates + 1), float(observed)
