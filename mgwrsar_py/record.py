"""Everything that a result holds, as arrays.

A `Record` joins the problem, the plan that was chosen, the estimate, and the labels of the user's table.
`Result` is a thin class over it, and a saved model is a stored record. Costly results, such as the
inference, are computed at their first use and kept with it.
"""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.criteria import Criteria, SumsOfSquares, loglik, null_deviances, pearson_residuals
from mgwrsar_py.core.estimate import Estimate, Inference
from mgwrsar_py.core.interfaces import LateInference
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MissingFieldError
from mgwrsar_py.formula.names import name_index, plain_name
from mgwrsar_py.gp.layers import curve_effects
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.models.catalogue import ModelSpec, spec_of
from mgwrsar_py.models.fitting import estimator
from mgwrsar_py.models.working import Guess, Working
from mgwrsar_py.progress import progress

Kept = TypeVar("Kept")


@dataclass(frozen=True)
class Record:
    """A problem, how it was read, the settings chosen for it, and the estimate at those.

    `warnings` are those given while the data were read and the settings chosen.
    """

    problem: Problem
    context: Context
    plan: Plan
    estimate: Estimate
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()

    @cached_property
    def inference(self) -> Inference:
        """The traces and standard errors.

        Those of a multiscale fit cost more than the fit, so wait until first used.
        """
        if self.estimate.inference is not None:
            return self.estimate.inference
        with serial_blas(), progress("Inference"):
            model = estimator(self.problem)
            assert isinstance(model, LateInference)
            return model.inference(self.plan, self.estimate)

    def as_far_as_computed(self) -> "Record":
        """Return the record to save or to send. Costly inference goes along if it was computed."""
        if "inference" not in vars(self):
            return replace(self)
        return replace(self, estimate=replace(self.estimate, inference=self.inference))

    @property
    def model(self) -> str:
        """The model's name."""
        return self.problem.options.model

    @property
    def spec(self) -> ModelSpec:
        """What the model is and can do."""
        return spec_of(self.problem.options)

    @property
    def is_multiscale(self) -> bool:
        """Whether each coefficient has its own bandwidth."""
        return self.spec.by_term

    @property
    def index(self) -> "pd.Index[Any]":
        """The labels of the fitted rows."""
        return self.context.index[self.estimate.rows]

    @property
    def response(self) -> Floats:
        """The response of the fitted rows."""
        return self.problem.response[self.estimate.rows]

    @property
    def places(self) -> Floats:
        """The (x, y, time) of the fitted rows."""
        return self.problem.places[self.estimate.rows]

    @property
    def residuals(self) -> Floats:
        """The response less the fitted values, on the scale of the response."""
        return self.response - self.estimate.fitted

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return float(self.residuals @ (self.weights * self.residuals))

    @property
    def weights(self) -> Floats:
        """The weights of the fitted rows."""
        return self.problem.row_weights[self.estimate.rows]

    @property
    def counted(self) -> int:
        """The number of fitted rows that have weight."""
        return int(np.count_nonzero(self.weights))

    @property
    def dispersion(self) -> float:
        """Pearson's χ² over the residual degrees of freedom."""
        residuals = pearson_residuals(self.problem, self.estimate)
        return float(residuals @ residuals) / self.freedom if self.freedom > 0 else math.nan

    @property
    def working_noise(self) -> float:
        """The noise's variance in the working problem, whose rows have a mean weight of 1."""
        linear = self.linearised
        freedom = linear.problem.counted - self.inference.trace
        return linear.ssr / freedom if freedom > 0 else math.nan

    @property
    def noise_variance(self) -> float:
        """The variance of the noise in a row of weight 1; under a model of the noise, in a typical row."""
        if self.problem.precision is not None:
            return self.working_noise * self.working.mean_weight
        return self.ssr / self.freedom if self.freedom > 0 else math.nan

    @property
    def curves(self) -> Floats:
        """What each curve adds to the linear predictor of each fitted row, as rows × curves."""
        return curve_effects(self.estimate.posterior, self.problem.design[self.estimate.rows])

    @property
    def flatters_r2(self) -> bool:
        """Whether R² would mislead, as in a GLM whose exposure alone explains most of the counts."""
        return self.problem.options.family != "gaussian" and bool(np.ptp(self.problem.offset))

    @cached_property
    def null_deviances(self) -> Floats:
        """Each fitted row's deviance under a constant and the offset."""
        return null_deviances(self.problem, self.estimate)

    @cached_property
    def working(self) -> Working:
        """The weighted least-squares problem that stands for a fit with weights, effects or a family."""
        return Working(self.problem, Guess.of(self.problem, self.estimate))

    @cached_property
    def _linearised(self) -> "Record":
        """The record of the working problem."""
        return replace(self, problem=self.working.problem, estimate=self.working.inner(self.estimate))

    @property
    def linearised(self) -> "Record":
        """The record on which inference is done: that of the working problem, or this one if it is least
        squares.
        """
        return self if self.problem.is_plain else self._linearised

    @property
    def within(self) -> Problem:
        """The problem with its effects moved from the predictors into the offset."""
        if not self.problem.options.effects:
            return self.problem
        return replace(self.problem, design=self.working.design, offset=self.working.base)

    @property
    def freedom(self) -> float:
        """The residual degrees of freedom, n − tS. All of the package uses this one definition."""
        return self.counted - self.inference.trace

    @property
    def criteria(self) -> Criteria:
        """The information criteria."""
        trace = self.inference.trace
        if self.problem.options.convention:  # for a mixed model, mgwrsar's tS is not quite the trace
            trace = float(self.inference.leverage.sum())
        return Criteria.of(self.problem, self.counted, loglik(self.problem, self.estimate), trace)

    @property
    def squares(self) -> SumsOfSquares:
        """The sums of squares behind the RMSE and R²."""
        mean = np.average(self.response, weights=self.weights)
        total = float(self.weights @ (self.response - mean) ** 2)
        return SumsOfSquares(self.ssr, total, self.counted, float(self.weights.sum()))

    @property
    def local_columns(self) -> Ints:
        """The columns of the design that `Betav` lists. As in R, a multiscale model lists them all."""
        return np.arange(len(self.context.names)) if self.is_multiscale else self.problem.varying

    @property
    def moving_columns(self) -> Ints:
        """The columns of the design whose coefficients do vary."""
        if not self.is_multiscale:
            return self.problem.varying
        moves = np.array([not bandwidth.is_global for bandwidth in self.plan.finest])
        moves[0] |= self.problem.options.centred and moves.any()
        return np.flatnonzero(moves)

    @property
    def can_have_errors(self) -> bool:
        """Whether standard errors exist, or can be computed now."""
        return "SE" in self.spec.takes and not self.problem.options.leave_out

    @property
    def has_errors(self) -> bool:
        """Whether the fit asked for standard errors, or always has them. Tables and maps then show them."""
        return (
            self.estimate.inference is None
            or self.inference.errors is not None
            or self.problem.options.noise != "global"
        )

    def require(self, present: object, field: str, reason: str) -> None:
        """Refuse a field that this model lacks, and say why it does."""
        if not present:
            raise MissingFieldError(f"This {self.model} model has no {field}: {reason}.")

    def require_all_rows(self, needed_for: str, remedy: str) -> None:
        """Refuse work that fits the model again, if the record holds only a sample of its rows."""

    def names(self, columns: Ints | None = None) -> "pd.Index[str]":
        """Return the names of the coefficients in `columns`, or of all, as the labels of a table."""
        names = self.context.names
        return self.labels(names if columns is None else [names[k] for k in columns])

    def labels(self, names: Iterable[str]) -> "pd.Index[str]":
        """Return any names as the labels of a table, in which R's spelling with backticks is found too."""
        return name_index(names, self.context.coding)

    @property
    def response_name(self) -> str:
        """The left side of the formula."""
        coding = self.context.coding
        return plain_name(str(coding.formula.response), coding)

    def frame(self, values: Any, columns: Ints | None = None) -> pd.DataFrame:
        """Return a labelled copy of an array of fitted rows × all coefficients, cut to `columns` if they are
        given.
        """
        columns = np.arange(len(self.context.names)) if columns is None else columns
        return pd.DataFrame(np.array(values[:, columns]), self.index, self.names(columns))

    def series(self, values: Floats, name: str) -> "pd.Series[float]":
        """Return a labelled copy of an array with one value for each fitted row."""
        return pd.Series(np.array(values), self.index, name=name)


def kept_with_record(compute: Callable[[Record], Kept]) -> Callable[[Record], Kept]:
    """Make a costly function of a record run only once for each record."""

    @functools.wraps(compute)
    def kept(record: Record) -> Kept:
        key = f"{compute.__module__}.{compute.__name__}"
        if key not in vars(record):
            vars(record)[key] = compute(record)
        return cast(Kept, vars(record)[key])

    return kept
