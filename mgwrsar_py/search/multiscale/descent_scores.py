"""How far down its ladder an adaptive top-down fit should go, by the score of the whole model."""

import abc
import copy
import math
from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from mgwrsar_py.arrays import Floats, combine
from mgwrsar_py.models.multiscale.backfitting import Backfit, fit_partial_residuals
from mgwrsar_py.models.multiscale.descent import Descent
from mgwrsar_py.models.multiscale.terms import Columns
from mgwrsar_py.progress import advance
from mgwrsar_py.search.multiscale.proposals import least_gain
from mgwrsar_py.search.multiscale.whole_model import Bandwidths, WholeModel
from mgwrsar_py.search.objective import score_of_residuals

State = TypeVar("State")
_TOLERANCE = 1e-5  # of the first solve, far under the differences between levels
_PATIENCE = 3  # a descent ends after this many levels in a row that score worse than the one before


class DescentScores(abc.ABC, Generic[State]):
    """The fit so far, and its score on the scale of an AIC."""

    def __init__(self, whole: WholeModel, state: State) -> None:
        self._whole = whole
        self._state = state
        self._least = self._score(state)

    @abc.abstractmethod
    def _score(self, state: State) -> float:
        """Return the score of a fit."""

    @abc.abstractmethod
    def _slopes(self, state: State) -> Floats:
        """Return the rows × columns of coefficients that the `SlopeLimit` checks."""

    @abc.abstractmethod
    def _walk(self, columns: Columns, levels: Bandwidths) -> Iterator[State]:
        """Yield the fit after the global level, and after each of `levels`. Each overwrites the last."""

    def descend(self, columns: Columns, levels: Bandwidths) -> Bandwidths | None:
        """Walk some columns down the `levels`, and keep the fit at the best one.

        Return the levels down to that one, or None if no level lowers the score.
        """
        limit = self._whole.limit
        most_wildness = max(limit.share_used(self._slopes(self._state)), 1)
        depth = None
        previous = math.inf
        rises = 0
        for level, state in enumerate(self._walk(columns, levels)):
            score = self._score(state)
            if score < self._least - least_gain(self._whole.terms.problem) / 2:
                if limit.share_used(self._slopes(state)) > most_wildness:
                    break
                self._least = score
                self._state = copy.deepcopy(state)
                depth = level
            rises = rises + 1 if score > previous + 1 else 0
            previous = score
            if rises == _PATIENCE:
                break
        advance()
        return None if depth is None else levels[:depth]


class _ByAicc(DescentScores[Floats]):
    """Follows the response and the probes through the fit, to have its trace at every level."""

    def __init__(self, whole: WholeModel, bandwidths: Bandwidths) -> None:
        super().__init__(whole, Backfit(whole.terms, bandwidths, _TOLERANCE).solve(whole.responses))

    def _score(self, state: Floats) -> float:
        """Return the whole model's AICc, given its coefficients for the response and for each probe."""
        whole = self._whole
        problem = whole.terms.problem.with_options(criterion="AICc")
        left = whole.responses - combine(whole.terms.design, state)
        return score_of_residuals(problem, np.arange(problem.size), left[:, 0], whole.trace_of(left))

    def _slopes(self, state: Floats) -> Floats:
        return self._whole.unit * state[:, :, 0]

    def _walk(self, columns: Columns, levels: Bandwidths) -> Iterator[Floats]:
        trial = self._state.copy()
        for _ in Descent(self._whole.terms, columns, levels).walk(self._whole.responses, trial):
            yield trial


Fits = list[tuple[Floats, Floats]]  # each fold's coefficients, at its training rows and at its test rows


class _ByFolds(DescentScores[Fits]):
    """Each level fits the residuals of those before, so rows are held out of the whole walk."""

    def __init__(self, whole: WholeModel, bandwidths: Bandwidths) -> None:
        fits = []
        for fold in whole.folds:
            backfit = Backfit(fold.terms, bandwidths, _TOLERANCE)
            signal = fold.terms.problem.signal
            own = backfit.solve(signal)
            fits.append((own, fit_partial_residuals(backfit.steps, signal, own, fold.targets).coefficients))
        super().__init__(whole, fits)

    def _score(self, state: Fits) -> float:
        pairs = zip(self._whole.folds, state, strict=True)
        return self._whole.held_out_score(
            [fold.errors(fold.terms.in_data_units(new)) for fold, (_, new) in pairs]
        )

    def _slopes(self, state: Fits) -> Floats:
        return np.vstack([own[:, :, 0] for own, _ in state])

    def _walk(self, columns: Columns, levels: Bandwidths) -> Iterator[Fits]:
        trials = copy.deepcopy(self._state)
        walks = [
            Descent(fold.terms, columns, levels).walk(fold.terms.problem.signal, own, (fold.targets, new))
            for fold, (own, new) in zip(self._whole.folds, trials, strict=True)
        ]
        for _ in zip(*walks, strict=True):
            yield trials


def descent_scores(whole: WholeModel, bandwidths: Bandwidths) -> DescentScores[Floats] | DescentScores[Fits]:
    """Score by held-out sites or periods if the criterion asks for that, and otherwise by AICc."""
    return _ByFolds(whole, bandwidths) if whole.folds else _ByAicc(whole, bandwidths)
