"""How far down its ladder an adaptive top-down fit should go, by the score of the whole model."""

import abc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, combine
from mgwrsar_py.core.criteria import Criteria, gaussian_loglik
from mgwrsar_py.core.folds import validation_splits
from mgwrsar_py.core.probes import Probes
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.multiscale.backfitting import Backfit, fit_partial_residuals
from mgwrsar_py.models.multiscale.descent import Descent
from mgwrsar_py.models.multiscale.terms import Columns, Terms
from mgwrsar_py.progress import advance

State = TypeVar("State")
Levels = tuple[Bandwidth, ...]
_PROBES = 64  # all levels share them, so their error largely cancels from a comparison
_FOLDS = 4  # each walks the whole ladder, so they are few
_TOLERANCE = 1e-7  # of the first solve, far under the differences between levels
_HOPELESS = 0.2  # a rise of the score by this much a row ends a descent


class DescentScores(abc.ABC, Generic[State]):
    """The fit so far, and its score on the scale of an AIC."""

    def __init__(self, size: int, state: State, score: float) -> None:
        self._size = size
        self._state = state
        self._least = score

    @abc.abstractmethod
    def _walk(self, columns: Columns, levels: Levels) -> Iterator[tuple[float, State]]:
        """The score and a copy of the fit after the global level, and after each of `levels`."""

    def descend(
        self, columns: Columns, levels: Levels, is_sound: Callable[[Columns, Bandwidth], bool]
    ) -> Levels | None:
        """The levels down to the best sound one, now applied; None if the score does not fall."""
        depth = None
        scores = []
        for level, (score, state) in enumerate(self._walk(columns, levels)):
            scores.append(score)
            if score < self._least - 1e-3:
                if level and not is_sound(columns, levels[level - 1]):
                    break
                self._least = score
                self._state = state
                depth = level
            if score > min(scores) + _HOPELESS * self._size:
                break
        advance()
        return None if depth is None else levels[:depth]


class _ByAicc(DescentScores[Floats]):
    """Follows y and some probes through the fit, to have its trace at every level."""

    def __init__(self, terms: Terms, bandwidths: Levels) -> None:
        self._terms = terms
        problem = terms.problem
        probes = Probes.of(problem, _PROBES if problem.size <= 2**15 else _PROBES // 4)
        signal = problem.signal / (np.linalg.norm(problem.signal) or 1)
        self._responses = np.hstack([signal, probes.block(slice(0, probes.count))])
        coefficients = Backfit(terms, bandwidths, _TOLERANCE).solve(self._responses)
        super().__init__(
            problem.size, coefficients, self._score(self._responses - combine(terms.design, coefficients))
        )

    def _score(self, residuals: Floats) -> float:
        trace = len(residuals) - float((residuals[:, 1:] * self._responses[:, 1:]).sum())
        trace += self._terms.problem.absorbed
        return Criteria(len(residuals), gaussian_loglik(residuals[:, 0]), trace).value("AICc")

    def _walk(self, columns: Columns, levels: Levels) -> Iterator[tuple[float, Floats]]:
        trial = self._state.copy()
        for residuals in Descent(self._terms, columns, levels).walk(self._responses, trial):
            yield self._score(residuals), trial.copy()


@dataclass(frozen=True)
class _Fold:
    terms: Terms
    targets: Neighbourhood
    design: Floats
    signal: Floats

    @classmethod
    def of(cls, terms: Terms, train: Flags, test: Flags) -> "_Fold":
        problem = terms.problem
        trained = problem.on_rows(train)
        return cls(
            Terms(trained),
            trained.neighbourhood(at=problem.places[test]),
            problem.design[test],
            problem.signal[test],
        )


Fits = list[tuple[Floats, Floats]]  # each fold's coefficients, at its training rows and at its test rows


class _ByFolds(DescentScores[Fits]):
    """Each level fits the residuals of those before, so rows are held out of the whole walk."""

    def __init__(self, terms: Terms, bandwidths: Levels) -> None:
        problem = terms.problem
        fits = []
        splits = validation_splits(problem, problem.options.criterion == "CV_forecast", _FOLDS)
        self._folds = [_Fold.of(terms, *split) for split in splits]
        self._size = problem.size
        for fold in self._folds:
            backfit = Backfit(fold.terms, bandwidths, _TOLERANCE)
            signal = fold.terms.problem.signal
            own = backfit.solve(signal)
            fits.append((own, fit_partial_residuals(backfit.steps, signal, own, fold.targets).coefficients))
        super().__init__(problem.size, fits, self._score(fits))

    def _score(self, fits: Fits) -> float:
        errors = [
            fold.signal - combine(fold.design, fold.terms.in_data_units(new))
            for fold, (_, new) in zip(self._folds, fits, strict=True)
        ]
        return self._size * float(np.log(np.mean(np.concatenate(errors) ** 2) + 1e-300))

    def _walk(self, columns: Columns, levels: Levels) -> Iterator[tuple[float, Fits]]:
        trials = [(own.copy(), new.copy()) for own, new in self._state]
        walks = [
            Descent(fold.terms, columns, levels).walk(fold.terms.problem.signal, own, (fold.targets, new))
            for fold, (own, new) in zip(self._folds, trials, strict=True)
        ]
        for _ in zip(*walks, strict=True):
            yield self._score(trials), [(own.copy(), new.copy()) for own, new in trials]


def descent_scores(terms: Terms, bandwidths: Levels) -> DescentScores[Floats] | DescentScores[Fits]:
    """By held-out sites or periods if the criterion asks for that, and otherwise by AICc."""
    held_out = terms.problem.options.criterion in ("CV_site", "CV_forecast")
    return _ByFolds(terms, bandwidths) if held_out else _ByAicc(terms, bandwidths)
