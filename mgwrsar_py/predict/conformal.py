"""Conformal prediction intervals, from the errors of rows that were held out as the new ones are.

Each error is divided by its expected size, which gives its score. An interval is a new row's own expected
size times a quantile of the scores. Where few sites or periods are behind them, it widens as Student's t
does.
"""

import math
from collections.abc import Callable

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.core.estimate import Estimate
from mgwrsar_py.core.families import family_of
from mgwrsar_py.core.probes import canonical_order
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inference.significance import critical_value
from mgwrsar_py.models.extension import Method
from mgwrsar_py.models.held_out import Fold, over_folds
from mgwrsar_py.models.prediction import Predicted, posterior_variance
from mgwrsar_py.predict.error_sizes import Circumstances, ErrorSizes
from mgwrsar_py.predict.situations import Situation, clusterings, situations, splits_for
from mgwrsar_py.predict.support import Support

_LEAST_FREEDOM = 4.0  # under which t's quantiles run away
_FORECAST_FREEDOM = 12.0  # one history holds few epochs, however many rows it has
_TYPICAL_ERRORS = 200


def _freedom(scores: Floats, clusters: Ints) -> float:
    """Return the degrees of freedom of the scores' mean square, by Satterthwaite's rule over the clusters.

    If the k clusters share a part ρ of that mean square, there are at most k/ρ².
    """
    scores = scores.clip(*np.quantile(scores, [0.01, 0.99]))
    cluster = np.unique(clusters, return_inverse=True)[1]
    counts = np.bincount(cluster)
    square = float(np.mean(scores**2))
    if len(counts) < 2 or not square:
        return _LEAST_FREEDOM if square else math.inf
    excess = np.bincount(cluster, scores**2 - square)
    variance = excess @ excess / len(scores) ** 2 * len(counts) / (len(counts) - 1)
    pairs = np.bincount(cluster, scores) ** 2 - np.bincount(cluster, scores**2)
    shared = max(pairs.sum() / max(counts @ (counts - 1), 1) / square, 1e-6)
    return max(min(2 * square**2 / (variance + 1e-300), len(counts) / shared**2), _LEAST_FREEDOM)


class Calibration:
    """The held-out errors of one situation, such as a forecast at a known site.

    `sizes` gives the error to expect at any row. `scores` are the held-out errors over their expected sizes,
    with their signs, and `freedom` says how well their spread is known.
    """

    def __init__(self, conformal: "Conformal", situation: Situation) -> None:
        problem = conformal.problem
        plan = conformal.plan
        usable = problem.row_weights > 0
        if plan.stages is not None:  # STWR predicts its own stage alone
            usable &= problem.places[:, 2] == plan.stages.time

        def held_out(train: Flags, test: Flags) -> tuple[Ints, Circumstances]:
            fold = Fold.at_plan(problem, plan, train)
            test = fold.can_predict(test & usable)
            if not test.any():
                raise MgwrsarError("It has no row to predict.")
            rows = fold.predict(test, conformal.method, conformal.best)
            variances = posterior_variance(fold.problem, plan, fold.estimate)(rows.places, rows.design)
            return np.flatnonzero(test), _circumstances(Support(fold.problem), situation, rows, variances)

        found = over_folds(splits_for(problem, conformal.support, situation), held_out)
        parts = [each for each in found if not isinstance(each, MgwrsarError)]
        numbers = np.concatenate([part[0] for part in parts])
        rows = Circumstances.joined([part[1] for part in parts])
        kept = np.isfinite(rows.means)
        if situation.place == "far":
            kept &= rows.remoteness >= min(conformal.support.wide_gap, np.median(rows.remoteness))
        order = np.argsort(np.argsort(canonical_order(problem))[numbers], kind="stable")
        order = order[kept[order]]
        numbers = numbers[order]
        rows = rows[order]
        errors = problem.response[numbers] - rows.means
        clusters = [each[numbers] for each in clusterings(problem, conformal.support, situation)]
        self.sizes = ErrorSizes(
            conformal.family, conformal.least_spread, rows, errors, clusters[0], situation.time == "later"
        )
        self.scores = errors / self.sizes.held_out
        # The same clusters also chose the model's settings, so each counts for a half.
        most = _LEAST_FREEDOM + len(np.unique(clusters[0])) / 2
        if situation.time == "later":
            most = _FORECAST_FREEDOM
        self.freedom = min(most, *(_freedom(self.scores, each) for each in clusters))
        self._sorted = np.sort(np.abs(self.scores))

    def quantile(self, level: float) -> float:
        """Return the size that a new score stays under with the chance `level`.

        It is infinite if the scores are too few.
        """
        rank = math.ceil((len(self.scores) + 1) * level - 1e-9)
        if rank > len(self.scores):
            warn(
                f"{len(self.scores)} held-out rows are too few for a level of {level:g}, "
                "so the intervals are infinite."
            )
            return math.inf
        widening = critical_value(1 - level, self.freedom) / critical_value(1 - level, math.inf)
        return float(self._sorted[rank - 1] * widening)


def _circumstances(
    support: Support, situation: Situation, rows: Predicted, variances: Floats
) -> Circumstances:
    """Return all that the size of the rows' errors may depend on."""
    remoteness = situation.remoteness(support, rows.places)
    return Circumstances(
        rows.values, rows.weights, variances, remoteness, support.points(rows.places), rows.design
    )


class Conformal:
    """The intervals of one fit and one method of prediction.

    Each situation is calibrated when it is first met.
    """

    def __init__(self, problem: Problem, plan: Plan, estimate: Estimate, method: Method, best: bool) -> None:
        self.problem = problem
        self.plan = plan
        self.method = method
        self.best = best
        self.support = Support(problem)
        self.family = family_of(problem.options, estimate.theta)
        self._variance = posterior_variance(problem, plan, estimate)
        self._calibrations: dict[Situation, Calibration] = {}
        # A linear predictor errs at least by its parameters over their information, unless a posterior says.
        information = problem.row_weights[estimate.rows] @ self.family.information(estimate.fitted)
        parameters = max(np.nan_to_num(estimate.trace), problem.design.shape[1])
        self.least_spread = 0.0 if estimate.posterior is not None else parameters / (information + 1e-300)

    def _sized(self, rows: Predicted) -> list[tuple[Flags, Calibration, Floats]]:
        """Return, for each situation that some rows are in: which rows, its calibration, and their expected
        errors.
        """
        variances = self._variance(rows.places, rows.design) if len(rows.values) else rows.values
        found = []
        for situation, chosen in situations(self.support, rows.places, self.plan.stages is not None).items():
            if situation not in self._calibrations:
                self._calibrations[situation] = Calibration(self, situation)
            calibration = self._calibrations[situation]
            sizes = calibration.sizes(
                _circumstances(self.support, situation, rows[chosen], variances[chosen])
            )
            found.append((chosen, calibration, sizes))
        return found

    def bounds(self, rows: Predicted, level: float) -> tuple[Floats, Floats]:
        """Return the lower and upper ends of each row's interval, within the range of the response."""
        half = np.zeros(len(rows.values))
        for chosen, calibration, sizes in self._sized(rows):
            half[chosen] = np.maximum(half[chosen], calibration.quantile(level) * sizes)
        lowest, highest = self._limits(rows.values)
        return np.clip(rows.values - half, lowest, highest), np.clip(rows.values + half, lowest, highest)

    def _limits(self, values: Floats) -> tuple[Floats | float, Floats | float]:
        """Return the limits of the response, for rows with those predictions.

        A response that was never negative is taken to stay so, and a share to stay under 1 as well. A
        prediction beyond such a limit calls it into doubt, unless the data pile up on the limit itself.
        """
        if self.problem.options.family != "gaussian":
            return self.family.limits
        seen = self.problem.response[self.problem.row_weights > 0]
        is_positive = seen.min() >= 0
        lowest = np.where(is_positive & ((values >= 0) | (seen.min() == 0)), 0, -np.inf)
        is_share = is_positive and seen.max() <= 1 and (seen.max() == 1 or np.ptp(seen) > 0.5)
        return lowest, np.where(is_share & ((values <= 1) | (seen.max() == 1)), 1, np.inf)

    def mean_of(self, function: Callable[[Floats], Floats], rows: Predicted) -> Floats:
        """Return the mean of a function of the response, over held-out errors of each row's own size (Duan's
        smearing).
        """
        out = np.empty(len(rows.values))
        for chosen, calibration, sizes in self._sized(rows):
            parts = np.array_split(np.sort(calibration.scores), min(_TYPICAL_ERRORS, len(calibration.scores)))
            scores = np.array([part.mean() for part in parts]) - calibration.scores.mean()
            total = sum(
                len(part) * function(rows.values[chosen] + sizes * score)
                for part, score in zip(parts, scores, strict=True)
            )
            out[chosen] = total / len(calibration.scores)
        return out

    def error_variances(self, rows: Predicted) -> Floats:
        """Return the mean squared error to expect of each row's prediction."""
        out = np.zeros(len(rows.values))
        for chosen, calibration, sizes in self._sized(rows):
            out[chosen] = np.maximum(out[chosen], sizes**2 * np.mean(calibration.scores**2))
        return out

    def chances_above(self, rows: Predicted, thresholds: Floats) -> Floats:
        """Return the share of held-out errors, at each row's own size, that would take it over its threshold.

        Of m errors, the k-th largest stands for the chance k/(m + 1). So no chance is under 1/(m + 1).
        """
        out = np.empty(len(rows.values))
        for chosen, calibration, sizes in self._sized(rows):
            scores = np.sort(calibration.scores)
            chances = np.arange(len(scores), 0, -1) / (len(scores) + 1)
            out[chosen] = np.interp((thresholds[chosen] - rows.values[chosen]) / sizes, scores, chances)
        return out
