"""Predictions of rows from a refit without them, at the same settings.

This is the basis of cross-validation and of conformal intervals. The bandwidths or the layers stay as the
whole fit chose them.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.core.effects import effect_keys
from mgwrsar_py.core.estimate import Estimate, rows_before
from mgwrsar_py.core.folds import Split
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.matrices import restricted
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.models import fitting
from mgwrsar_py.models.extension import Method
from mgwrsar_py.models.means import Means
from mgwrsar_py.models.prediction import Predicted, linear_prediction
from mgwrsar_py.models.working import Guess, Working
from mgwrsar_py.progress import advance, expect

_LOCAL_FIT = Method()
Found = TypeVar("Found")


@dataclass(frozen=True)
class Fold:
    """A fit of the rows `train` of the `whole` problem."""

    whole: Problem
    train: Flags
    problem: Problem
    plan: Plan
    estimate: Estimate

    @classmethod
    def at_plan(cls, whole: Problem, plan: Plan, train: Flags) -> "Fold":
        """Return the fit of the rows `train`, under the settings that were chosen for the whole problem."""
        trained = whole.on_rows(train)
        if trained.size <= whole.design.shape[1] + 1:
            raise MgwrsarError(
                f"A fold leaves only {trained.size} rows to fit, which is too few to validate the model."
            )
        return cls(whole, train, trained, plan, fitting.fit(trained, plan, quick=True))

    def can_predict(self, test: Flags) -> Flags:
        """Return the `test` rows that can be predicted. Under a `_past` kernel, they need a past."""
        if not self.problem.kernel.past:
            return test
        return test & (rows_before(self.problem, self.whole.places[:, 2]) > 0)

    def predict(
        self,
        test: Flags,
        method: Method = _LOCAL_FIT,
        best: bool = True,
        coded: tuple[Floats, Floats] | None = None,
    ) -> Predicted:
        """Predict the `test` rows. `coded` is their design and offset, if the fold has its own coding."""
        whole = self.whole
        trained = self.problem
        places = whole.places[test]
        design, offset = coded or (whole.design[test], whole.offset[test])
        if whole.options.effects and not whole.is_plain:
            working = Working(trained, Guess.of(trained, self.estimate))
            assert working.effects is not None
            keys = effect_keys(whole.options.effects, whole.site_keys[test], places[:, 2])
            design, offset = working.within(design, offset, working.effects.codes_of(keys))
        lag = None
        if whole.lag is not None:
            lag = restricted(whole.lag, np.concatenate([np.flatnonzero(self.train), np.flatnonzero(test)]))
        fit = (trained, self.plan, self.estimate)
        link = linear_prediction(*fit, places, design, offset, method, lag, best).link
        means = Means(*fit)(link, places)
        return Predicted(places, design, whole.row_weights[test], means)


def held_out_predictions(problem: Problem, plan: Plan, train: Flags, test: Flags) -> Floats:
    """Return the predictions of the `test` rows from a fit of the `train` rows. All other rows get NaN."""
    fold = Fold.at_plan(problem, plan, train)
    test = fold.can_predict(test)
    out = np.full(problem.size, np.nan)
    if test.any():
        out[test] = fold.predict(test).values
    return out


def over_folds(splits: list[Split], work: Callable[[Flags, Flags], Found]) -> list[Found | MgwrsarError]:
    """Return what `work` gives for each split, or the error that stopped it.

    A fold can fail on its own, as when it lacks a rare level of a factor. If all folds fail, that is an
    error.
    """
    found: list[Found | MgwrsarError] = []
    expect(len(splits))
    for train, test in splits:
        try:
            found.append(work(train, test))
        except MgwrsarError as error:
            found.append(error)
        advance()
    if found and all(isinstance(each, MgwrsarError) for each in found):
        raise MgwrsarError(f"No fold of the data can be refitted. {found[-1]}")
    return found


def cross_predictions(problem: Problem, plan: Plan, splits: list[Split]) -> Floats:
    """Return each row's held-out prediction. The rows of a fold that cannot be fitted stay NaN."""
    found = over_folds(splits, functools.partial(held_out_predictions, problem, plan))
    return np.asarray(np.fmax.reduce([each for each in found if not isinstance(each, MgwrsarError)]))
