"""How large an error to expect at a row, as learnt from the errors of held-out rows.

It starts from what the model implies. For the mean μ, with the weight w and the family's variance V:

    variance = φ·V(μ)/w + (dμ/dη)²·(τ² + the posterior variance of η)

That is multiplied by a power of the row's remoteness, and by running means of the errors: along the
predictors, along the predictions, and among the nearest places. A running mean must help on rows that it did
not see.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.core.families import Family

_NEAR_ROWS = 60  # their mean absolute error is known to about a tenth
_FEWEST_PLACES = 5  # so that one site of a panel cannot set its neighbours' widths
_SIMILAR_SHARE = 0.08  # of the rows, in a running mean: narrow enough to follow a bend
_FEWEST_SIMILAR = 120  # several running means are multiplied, so each must be steady
_PRIOR_ROWS = 20  # of average error, added to each local mean
_CAPPED = 0.99  # one implausible prediction must not widen the intervals of all its neighbours
_EVIDENCE = 3.0  # the log likelihood by which a dispersion must beat the family's own
_CLEAR = 1.0  # standard errors, by which a running mean must help
_POWERS = np.linspace(0, 1, 21)
_LONG_LEADS = 0.1  # a further power, for new rows alone: only the earliest origins test a long lead
_RANDOM_WALK = 0.5  # its error grows as this power of the lead


@dataclass(frozen=True)
class Circumstances:
    """All that the size of some rows' errors may depend on.

    Attributes:
        means: The predictions.
        weights: The rows' weights, with any trials.
        posterior: The posterior variances of the linear predictors, or 0 if the model has none.
        remoteness: The distance from the data, or the lead of a forecast.
        points: The places.
        design: The predictors.
    """

    means: Floats
    weights: Floats
    posterior: Floats
    remoteness: Floats
    points: Floats
    design: Floats

    def __getitem__(self, rows: Flags | Ints) -> "Circumstances":
        return Circumstances(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def joined(cls, parts: "list[Circumstances]") -> "Circumstances":
        """Return the rows of all the parts, one part after another."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


Factor = Callable[[Circumstances], Floats]


def _capped(values: Floats) -> Floats:
    """Return the values with the largest few lowered to a quantile, and all raised a little above 0."""
    return np.minimum(values, np.quantile(values, _CAPPED)) + 1e-9 * values.mean() + 1e-150


class _Implied:
    """The standard deviation of the errors that the model implies, with φ and τ² fitted by maximum
    likelihood.

    τ² is at least φ times `least_spread`.
    """

    def __init__(self, family: Family, least_spread: float, rows: Circumstances, errors: Floats) -> None:
        from scipy.optimize import minimize

        self._family = family
        self._least_spread = least_spread
        is_gaussian = type(family) is Family
        # Both parts are searched in units at which either alone would explain the errors.
        dispersion = float(_capped(errors**2 / self._variances(rows, 1.0, 0.0, 0.0)).mean())
        spread = float(_capped(errors**2 / self._variances(rows, 0.0, 1.0, 0.0)).mean())
        start = self._variances(rows, dispersion / 2, spread / 2, 1.0)
        squares = start * _capped(errors**2 / start)

        def misfit(logs: Floats) -> float:
            variances = self._variances(rows, dispersion * math.exp(logs[0]), spread * math.exp(logs[1]), 1.0)
            return float((np.log(variances / start) + squares / variances).sum()) / 2

        best = minimize(misfit, [-1.0, -1.0], method="Nelder-Mead", bounds=[(-3.0, 1.0), (-12.0, 1.0)])
        logs = best.x
        if not is_gaussian:
            # Where the two cannot be told apart, the excess goes to τ², which grows with the exposure.
            own = -math.log(dispersion)
            held = minimize(
                lambda log: misfit(np.append(own, log)), [-1.0], method="Nelder-Mead", bounds=[(-12, 1)]
            )
            logs = logs if held.fun > best.fun + _EVIDENCE else np.append(own, held.x)
        self._dispersion, self._spread = np.exp(logs) * [dispersion, spread]

    def _variances(self, rows: Circumstances, dispersion: float, spread: float, posterior: float) -> Floats:
        """Return the variances for φ = `dispersion` and τ² = `spread`.

        The posterior variance counts `posterior` times.
        """
        noise = self._family.variance(rows.means) / np.maximum(rows.weights, 1e-100)
        link = max(spread, dispersion * self._least_spread) + posterior * rows.posterior
        return dispersion * noise + self._family.slope(rows.means) ** 2 * link + 1e-200

    def __call__(self, rows: Circumstances) -> Floats:
        return np.sqrt(self._variances(rows, self._dispersion, self._spread, 1.0))


class _Growth:
    """How errors grow with remoteness: as the power of it that fits the held-out errors best.

    If the growth `accelerates`, then beyond the remoteness that was held out it comes nearer to a random
    walk's.
    """

    def __init__(self, rows: Circumstances, sizes: Floats, accelerates: bool) -> None:
        self._near = float(np.quantile(rows.remoteness, 0.1)) or float(rows.remoteness.mean()) or 1.0
        self._far = max(float(rows.remoteness.max()), self._near)
        logs = np.log(np.maximum(rows.remoteness / self._near, 1))
        misfits = [np.log(np.mean(sizes * np.exp(-power * logs))) + power * logs.mean() for power in _POWERS]
        self._power = float(_POWERS[np.argmin(np.round(misfits, 9))])
        onward = min(2 * self._power, _RANDOM_WALK) if logs.any() else _RANDOM_WALK
        self._onward = max(self._power, onward) if accelerates else self._power

    def __call__(self, rows: Circumstances) -> Floats:
        within = rows.remoteness.clip(self._near, self._far) / self._near
        return np.asarray(within**self._power * np.maximum(rows.remoteness / self._far, 1) ** self._onward)


def _running_mean(read: Factor, rows: Circumstances, sizes: Floats) -> Factor:
    """Return the factor that gives a row the mean size of the rows with a similar value of `read`, over the
    mean of all.
    """
    values, tie, counts = np.unique(read(rows), return_inverse=True, return_counts=True)
    width = min(max(round(_SIMILAR_SHARE * len(sizes)), _FEWEST_SIMILAR), len(sizes))
    ends = np.append(0, np.cumsum(counts))
    totals = np.append(0, np.cumsum(np.bincount(tie, sizes)))
    starts = np.clip(ends[1:] - (counts + width) / 2, 0, len(sizes) - width)
    means = (np.interp(starts + width, ends, totals) - np.interp(starts, ends, totals)) / width
    return lambda new: np.interp(read(new), values, means / sizes.mean())


def _nearby_mean(rows: Circumstances, sizes: Floats) -> Factor:
    """Return the factor that gives a row the mean size at the nearest places, over the mean of all."""
    from scipy.spatial import KDTree

    points, place = np.unique(rows.points, axis=0, return_inverse=True)
    tree = KDTree(points)
    counts = np.bincount(place.ravel())
    totals = np.bincount(place.ravel(), sizes / sizes.mean())
    nearest = min(max(round(_NEAR_ROWS * len(points) / len(sizes)), _FEWEST_PLACES), len(points))

    def at(new: Circumstances) -> Floats:
        near = tree.query(new.points, nearest)[1].reshape(len(new.points), -1)
        return np.asarray((totals[near].sum(axis=1) + _PRIOR_ROWS) / (counts[near].sum(axis=1) + _PRIOR_ROWS))

    return at


def _learners(width: int) -> list[Callable[[Circumstances, Floats], Factor]]:
    """Return the functions that each learn one running mean: along the prediction, the remoteness, each
    column, and the map.
    """

    def along(read: Factor) -> Callable[[Circumstances, Floats], Factor]:
        return lambda rows, sizes: _running_mean(read, rows, sizes)

    def column(number: int) -> Factor:
        return lambda rows: rows.design[:, number]

    reads = [lambda rows: rows.means, lambda rows: rows.remoteness, *map(column, range(width))]
    return [*map(along, reads), _nearby_mean]


class ErrorSizes:
    """The expected size of the error at any row, as learnt from the `errors` of some held-out `rows`.

    `held_out` is the size at each of those rows, from running means that did not see it. The errors within
    one of the `clusters` are alike, so a cluster is left out as a whole.
    """

    def __init__(
        self,
        family: Family,
        least_spread: float,
        rows: Circumstances,
        errors: Floats,
        clusters: Ints,
        forecasts: bool,
    ) -> None:
        implied = _Implied(family, least_spread, rows, errors)
        sizes = _capped(np.abs(errors) / implied(rows))
        growth = _Growth(rows, sizes, accelerates=forecasts and not rows.posterior.any())
        self._factors: list[Factor] = [implied, growth]
        self.held_out = implied(rows) * growth(rows)
        sizes = sizes / growth(rows)
        if forecasts:
            usual = float(np.median(rows.remoteness)) or 1.0
            self._factors.append(lambda new: np.maximum(new.remoteness / usual, 1) ** _LONG_LEADS)
        parts = [clusters % 5 == number for number in np.unique(clusters % 5)]
        for learn in _learners(rows.design.shape[1]) if len(parts) > 1 else ():
            unseen = np.empty(len(sizes))
            for part in parts:
                unseen[part] = learn(rows[~part], sizes[~part])(rows[part])
            if self._helps(sizes, unseen, clusters):
                self._factors.append(learn(rows, sizes))
                self.held_out *= unseen
                sizes = sizes / unseen

    @staticmethod
    def _helps(sizes: Floats, factors: Floats, clusters: Ints) -> bool:
        """Say whether the factors clearly improve the sizes, by the likelihood of Laplace's distribution."""
        relative = sizes / factors
        gains = (
            sizes / sizes.mean()
            - relative / relative.mean()
            - np.log(factors * relative.mean() / sizes.mean())
        )
        error = np.linalg.norm(np.bincount(clusters, gains - gains.mean()))
        return bool(gains.sum() > _CLEAR * error + 1e-6)

    def __call__(self, rows: Circumstances) -> Floats:
        """Return the expected size of the error at new rows."""
        return np.asarray(np.prod([factor(rows) for factor in self._factors], axis=0))
