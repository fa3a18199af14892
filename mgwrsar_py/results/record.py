"""Everything that a result holds, as arrays."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.criteria import Criteria, loglik, pearson_residuals
from mgwrsar_py.core.estimate import Estimate, Inference
from mgwrsar_py.core.interfaces import LateInference
from mgwrsar_py.core.layers import curve_effects
from mgwrsar_py.core.null_model import null_deviances
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.core.support import Support
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError, MissingFieldError, listing, warn
from mgwrsar_py.fitting.catalogue import ModelSpec, spec_of
from mgwrsar_py.fitting.extension import Method
from mgwrsar_py.fitting.fitting import estimator, fit, is_linear
from mgwrsar_py.fitting.working import Guess, Working
from mgwrsar_py.formula.names import name_index, plain_name
from mgwrsar_py.inference.clustering import clusters_by_site
from mgwrsar_py.inference.conformal import Conformal
from mgwrsar_py.inference.correction import Correction
from mgwrsar_py.inference.noise import Uncertainty, uncertainty
from mgwrsar_py.inference.shared_predictors import Shared, shared_predictors
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.progress import progress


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
        """Multiscale inference costs more than the fit, so it is computed on first use."""
        if self.estimate.inference is not None:
            return self.estimate.inference
        with serial_blas(), progress("Inference"):
            model = estimator(self.problem)
            assert isinstance(model, LateInference)
            return model.inference(self.plan, self.estimate)

    def completed(self) -> "Record":
        """The record with its inference filled in."""
        return replace(self, estimate=replace(self.estimate, inference=self.inference))

    def for_pickling(self) -> "Record":
        """What it worked out on demand stays behind, but for costly inference."""
        return self.completed() if "inference" in vars(self) else replace(self)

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
        """On the response scale."""
        return self.response - self.estimate.fitted

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return float(self.residuals @ (self.weights * self.residuals))

    @property
    def weights(self) -> Floats:
        """Those of the fitted rows."""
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
        """That of a row of weight 1; under a model of the noise, of a typical one."""
        if self.problem.precision is not None:
            return self.working_noise * self.working.mean_weight
        return self.ssr / self.freedom if self.freedom > 0 else math.nan

    @property
    def curves(self) -> Floats:
        """Rows × curves: what each adds to the fitted link."""
        return curve_effects(self.estimate.posterior, self.problem.design[self.estimate.rows])

    @property
    def flatters_r2(self) -> bool:
        """Whether it is a GLM with an exposure, which alone explains most of the counts."""
        return self.problem.options.family != "gaussian" and bool(np.ptp(self.problem.offset))

    @cached_property
    def null_deviances(self) -> Floats:
        """Each fitted row's deviance under a constant and the offset."""
        return null_deviances(self.problem, self.estimate)

    @cached_property
    def working(self) -> Working:
        """The least squares that stand for a fit with weights, effects or a family."""
        return Working(self.problem, Guess.of(self.problem, self.estimate))

    @cached_property
    def _linearised(self) -> "Record":
        return replace(self, problem=self.working.problem, estimate=self.working.inner(self.estimate))

    @property
    def linearised(self) -> "Record":
        """The record of the working problem; itself if it is plain. It serves only for inference."""
        return self if self.problem.is_plain else self._linearised

    @property
    def within(self) -> Problem:
        """The problem with its effects moved from the predictors into the offset."""
        if not self.problem.options.effects:
            return self.problem
        return replace(self.problem, design=self.working.design, offset=self.working.base)

    @property
    def freedom(self) -> float:
        """n − tS: the one definition of the residual degrees of freedom."""
        return self.counted - self.inference.trace

    @property
    def criteria(self) -> Criteria:
        """The information criteria."""
        return Criteria.of(
            self.problem, self.counted, loglik(self.problem, self.estimate), self.inference.trace
        )

    @property
    def local_columns(self) -> Ints:
        """The columns of `Betav`: as in R, a multiscale model lists them all."""
        return np.arange(len(self.context.names)) if self.is_multiscale else self.problem.varying

    @property
    def moving_columns(self) -> Ints:
        """The coefficients that do vary."""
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

    def _with_errors(self) -> Inference:
        """The inference of a refit that asks for standard errors."""
        again = fit(self.problem.with_options(errors=True, hat_matrix=False), self.plan)
        return replace(self, estimate=again).inference

    @cached_property
    def _plain_inference(self) -> Inference:
        """The inference with its standard errors, which are computed now if the fit did not ask for them."""
        if self.inference.errors is not None:
            return self.inference
        if "SE" not in self.spec.takes:
            raise MissingFieldError(f"This needs standard errors, and Model {self.model!r} gives none.")
        with serial_blas(), progress("Inference"):
            found = self._with_errors()
        self.warn_if_clustered()
        return found

    @cached_property
    def _working_inference(self) -> Inference:
        """That of the working problem, whose errors take its residuals for plain noise."""
        return self._plain_inference if self.problem.is_plain else self.linearised._with_errors()

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The standard errors that `control["errors"]` asks for, and their degrees of freedom."""
        options = self.problem.options
        plain = self._plain_inference
        linear = self.linearised
        assert plain.errors is not None
        freedom = np.full(plain.errors.shape[1], self.freedom)
        if options.noise == "global":
            found = Uncertainty(plain.errors, freedom)
            return self._allowing_for_shared(found) if self.spec.models_noise else found
        with serial_blas(), progress("Standard errors"):
            found = uncertainty(linear.problem, self.plan, linear.estimate, self._working_inference)
        errors = np.where(np.isnan(plain.errors), np.nan, found.errors)
        # Residuals understate the noise where effects or robust weights were fitted to them.
        if options.robust or (linear is not self and options.noise != "cluster"):
            errors *= self.working.error_factors(
                linear.estimate, self._working_inference.trace, estimated=True
            )
        return self._allowing_for_shared(Uncertainty(errors, np.minimum(found.freedom, freedom)))

    @cached_property
    def shared(self) -> Shared:
        """What the predictors that vary only by period or only by site rest on."""
        return shared_predictors(self.problem, self.linearised.problem)

    def _allowing_for_shared(self, found: Uncertainty) -> Uncertainty:
        shared = self.shared
        if self.spec.models_noise:  # its layers may hold the shocks already
            errors = np.maximum(found.errors, shared.least_errors)
        else:
            errors = np.hypot(found.errors, np.sqrt(shared.shocks))
        return Uncertainty(errors, np.minimum(found.freedom, shared.freedom))

    @property
    def can_be_corrected(self) -> bool:
        """Whether `correction` exists."""
        return is_linear(self.linearised.problem) and not self.problem.options.leave_out

    @property
    def errors(self) -> Floats:
        """The standard error of every coefficient at every fitted row."""
        return self.uncertainty.errors

    @cached_property
    def correction(self) -> Correction:
        """The coefficients corrected for the bias of smoothing."""
        if self.problem.options.leave_out:
            raise MgwrsarError("A correction for bias needs a model fitted without isgcv.")
        linear = self.linearised
        asked = self.uncertainty
        # An automatic fit is its own pilot, so the errors that were asked for are all that it needs.
        plain = self._plain_inference if self.spec.scales == "layers" else self._working_inference
        with serial_blas(), progress("Bias correction"):
            return Correction(linear.problem, self.plan, linear.estimate, plain, asked, self.shared)

    @cached_property
    def conformals(self) -> dict[tuple[Method, bool], Conformal]:
        """Those behind the conformal intervals that were asked for so far."""
        return {}

    @cached_property
    def support(self) -> Support:
        """Where it has data."""
        return Support(self.problem)

    def warn_if_clustered(self) -> None:
        """Errors that take rows as independent are too small where those of a site or a period are alike."""
        problem = self.problem
        if problem.options.noise == "cluster" or self.spec.models_noise or problem.options.leave_out:
            return
        if problem.options.noise == "global" and len(columns := self.shared.misleading):
            warn(
                f"{listing(self.names(columns))} varies only by period, and the rows of a period share their "
                "noise. It has as many observations as there are periods, so its standard errors are too "
                "small. Set control['errors'] to 'robust' or 'cluster', which allow for that."
            )
        if "site" not in problem.options.effects and clusters_by_site(
            self.linearised.problem, self.linearised.estimate
        ):
            remedy = (
                "Set control['errors'] to 'cluster'."
                if "errors" in self.spec.takes
                else "Judge it by cross_validate()."
            )
            warn(
                "The residuals cluster by site, so standard errors are too small, most of all for "
                f"predictors that hardly change within a site. {remedy}"
            )

    def names(self, columns: Ints | None = None) -> "pd.Index[str]":
        """The names of some coefficients, or of all."""
        names = self.context.names
        return self.labels(names if columns is None else [names[k] for k in columns])

    def labels(self, names: Iterable[str]) -> "pd.Index[str]":
        """Names that hold those of coefficients, as the labels of a table."""
        return name_index(names, self.context.coding)

    @property
    def response_name(self) -> str:
        """The left side of the formula."""
        coding = self.context.coding
        return plain_name(str(coding.formula.response), coding)

    def frame(self, values: Any, columns: Ints | None = None) -> pd.DataFrame:
        """A copy of rows × all coefficients, labelled, and cut to `columns` if given."""
        columns = np.arange(len(self.context.names)) if columns is None else columns
        return pd.DataFrame(np.array(values[:, columns]), self.index, self.names(columns))

    def series(self, values: Floats, name: str) -> "pd.Series[float]":
        """A copy of one value a fitted row, labelled."""
        return pd.Series(np.array(values), self.index, name=name)
