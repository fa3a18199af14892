"""Everything that a result holds, as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError, MissingFieldError, warn
from mgwrsar_py.inference.clustering import clusters_by_site
from mgwrsar_py.inference.conformal import Calibration
from mgwrsar_py.inference.correction import Correction
from mgwrsar_py.inference.noise import Uncertainty, uncertainty
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.models.catalogue import ModelSpec, spec_of
from mgwrsar_py.models.criteria import Criteria, loglik
from mgwrsar_py.models.estimate import Estimate, Inference
from mgwrsar_py.models.extension import Method
from mgwrsar_py.models.fitting import estimator, fit
from mgwrsar_py.models.interfaces import LateInference
from mgwrsar_py.models.problem import Plan, Problem
from mgwrsar_py.progress import progress


@dataclass(frozen=True)
class Record:
    """A problem, how it was read, the settings chosen for it, and the estimate at those."""

    problem: Problem
    context: Context
    plan: Plan
    estimate: Estimate
    seconds: float = 0.0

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
        """The sum of squared residuals."""
        return float(self.residuals @ self.residuals)

    @property
    def freedom(self) -> float:
        """n − tS: the one definition of the residual degrees of freedom."""
        return len(self.estimate.rows) - self.inference.trace

    @property
    def criteria(self) -> Criteria:
        """The information criteria."""
        gaussian = self.problem.options.family == "gaussian"
        return Criteria(
            len(self.estimate.rows), loglik(self.problem, self.estimate), self.inference.trace, gaussian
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
    def has_errors(self) -> bool:
        """Whether the fit asked for standard errors, or always has them. Tables and maps then show them."""
        return (
            self.estimate.inference is None
            or self.inference.errors is not None
            or self.problem.options.noise != "global"
        )

    @cached_property
    def _plain_inference(self) -> Inference:
        """The inference with its standard errors, which are computed now if the fit did not ask for them."""
        if self.inference.errors is not None:
            return self.inference
        if "SE" not in self.spec.takes:
            raise MissingFieldError(f"This needs standard errors, and Model {self.model!r} gives none.")
        with serial_blas(), progress("Inference"):
            again = fit(self.problem.with_options(errors=True, hat_matrix=False), self.plan)
            if again.inference is None:
                again = replace(again, inference=replace(self, estimate=again).inference)
        assert again.inference is not None
        self.warn_if_clustered()
        return again.inference

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The standard errors that `control["errors"]` asks for, and their degrees of freedom."""
        plain = self._plain_inference
        with serial_blas(), progress("Standard errors"):
            return uncertainty(self.problem, self.plan, self.estimate, plain)

    @property
    def errors(self) -> Floats:
        """The standard error of every coefficient at every fitted row."""
        return self.uncertainty.errors

    @cached_property
    def correction(self) -> Correction:
        """The coefficients corrected for the bias of smoothing."""
        if self.problem.options.leave_out:
            raise MgwrsarError("A correction for bias needs a model fitted without isgcv.")
        given = (self.problem, self.plan, self.estimate, self._plain_inference, self.uncertainty)
        with serial_blas(), progress("Bias correction"):
            return Correction(*given)

    @cached_property
    def calibrations(self) -> dict[tuple[str, Method, bool], Calibration]:
        """Those behind the conformal intervals that were asked for so far."""
        return {}

    def warn_if_clustered(self) -> None:
        """Standard errors that take rows as independent are too small where a site's rows are alike."""
        problem = self.problem
        if problem.options.noise == "cluster" or self.spec.automatic or problem.options.leave_out:
            return
        if problem.options.family == "gaussian" and clusters_by_site(problem, self.estimate):
            remedy = (
                "Set control['errors'] to 'cluster'."
                if "errors" in self.spec.takes
                else "Judge it by cross_validate()."
            )
            warn(
                "The residuals cluster by site, so standard errors are too small, most of all for "
                f"predictors that hardly change within a site. {remedy}"
            )

    def names(self, columns: Ints) -> list[str]:
        """The names of some coefficients."""
        return [self.context.names[k] for k in columns]

    def frame(self, values: Any, columns: Ints | None = None) -> pd.DataFrame:
        """A copy of rows × all coefficients, labelled, and cut to `columns` if given."""
        columns = np.arange(len(self.context.names)) if columns is None else columns
        return pd.DataFrame(np.array(values[:, columns]), self.index, self.names(columns))

    def series(self, values: Floats, name: str) -> "pd.Series[float]":
        """A copy of one value a fitted row, labelled."""
        return pd.Series(np.array(values), self.index, name=name)
