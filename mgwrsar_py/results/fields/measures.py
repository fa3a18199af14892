"""How well a model fits, and how many parameters it spent, under R's slot names."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import SIZE_LIMIT, Floats, Ints
from mgwrsar_py.core.criteria import Criteria, cross_validation_error, deviances, loglik
from mgwrsar_py.engine.threads import serial_blas, slices
from mgwrsar_py.errors import warn
from mgwrsar_py.fitting.fitting import is_linear, linear_fit
from mgwrsar_py.formula.names import name_dict
from mgwrsar_py.results.fields.view import View


class Measures(View):
    """Traces, sums of squares and criteria."""

    __slots__ = ()

    @property
    def tS(self) -> float:
        """The effective number of parameters: the hat matrix's trace, or tr S + kc if mixed."""
        return self._record.inference.trace

    @property
    def tS_exact(self) -> float:
        """The trace of the whole model's hat matrix. It differs from `tS` only in mixed models."""
        return float(self._record.inference.leverage.sum())

    @property
    def TS(self) -> "pd.Series[float]":
        """The diagonal of the whole model's hat matrix."""
        return self._record.series(self._record.inference.leverage, "TS")

    @property
    def enp(self) -> "pd.Series[float]":
        """Each term's effective number of parameters, in a multiscale model."""
        known = self._record.inference.term_traces is not None
        self._require(known, "enp", "only our multiscale fits split tS by term")
        return pd.Series(np.array(self._record.inference.term_traces), self._record.names(), name="enp")

    @property
    def Shat(self) -> Floats:
        """The n × n hat matrix of the whole model. Needs `get_s`."""
        self._require(self._record.problem.options.hat_matrix, "Shat", "refit with control={'get_s': True}")
        return np.array(self._record.inference.hat_matrix)

    @property
    def edf(self) -> float:
        """The residual degrees of freedom, n − tS."""
        return self._record.freedom

    @property
    def SSR(self) -> float:
        """The sum of squared residuals, each times its weight."""
        return self._record.ssr

    @property
    def RMSE(self) -> float:
        """√(SSR/n); with weights, over their sum."""
        return math.sqrt(self.SSR / self._record.weights.sum())

    @property
    def CV(self) -> float:
        """The leave-one-out RMSE. Needs `isgcv`."""
        record = self._record
        self._require(record.problem.options.leave_out, "CV", "refit with control={'isgcv': True}")
        return cross_validation_error(record.problem, record.estimate.rows, record.residuals)

    @property
    def AIC(self) -> float:
        """−2·loglik + 2·tS."""
        return self._record.criteria.value("AIC")

    @property
    def AICc(self) -> float:
        """The corrected AIC, with n − 1 − tS as in R; infinite once tS ≥ n − 1."""
        return self._record.criteria.value("AICc")

    @property
    def BIC(self) -> float:
        """The Bayesian information criterion, as R defines it."""
        return self._record.criteria.value("BIC")

    @property
    def loglik(self) -> float:
        """The log likelihood of the fitted values."""
        return self._record.criteria.loglik

    @property
    def R2(self) -> float:
        """1 − SSR/SST. For a GLM, prefer `deviance_explained`."""
        record = self._record
        if record.flatters_r2:
            warn("R2 credits the model with what its offset explains. Report deviance_explained instead.")
        total = float(
            record.weights @ (record.response - np.average(record.response, weights=record.weights)) ** 2
        )
        return 1 - self.SSR / total if total else math.nan

    @property
    def R2_adj(self) -> float:
        """1 − (1 − R2)(n − 1)/(edf − 1)."""
        size = self._record.counted
        return 1 - (1 - self.R2) * (size - 1) / (self.edf - 1) if self.edf > 1 else math.nan

    @property
    def deviance(self) -> float:
        """Twice the log likelihood that the fit lacks of a perfect one's. For least squares it is `SSR`."""
        return float(deviances(self._record.problem, self._record.estimate).sum())

    @property
    def deviance_explained(self) -> float:
        """1 − `deviance` over that of a constant and the offset."""
        total = float(self._record.null_deviances.sum())
        return 1 - self.deviance / total if total else math.nan

    @property
    def dispersion(self) -> float:
        """Pearson's χ² over `edf`: near 1 if a Poisson, binomial or negative binomial variance holds."""
        return self._record.dispersion

    @property
    def _targets(self) -> Ints | slice:
        rows = self._record.problem.target_rows
        return slice(None) if rows is None else rows

    @property
    def SSRtp(self) -> float:
        """`SSR` over the target points."""
        return float((self._record.weights * self._record.residuals**2)[self._targets].sum())

    @property
    def RMSEtp(self) -> float:
        """`RMSE` over the target points."""
        return math.sqrt(self.SSRtp / self._record.weights[self._targets].sum())

    @property
    def AICctp(self) -> float:
        """`AICc` over the target points, with their own hat values."""
        record = self._record
        if record.problem.target_rows is None:
            return self.AICc
        rows = record.problem.target_rows
        own = replace(record.estimate, rows=rows, fitted=record.estimate.fitted[rows])
        trace = float(record.inference.leverage[rows].sum())
        return Criteria.of(record.problem, len(rows), loglik(record.problem, own), trace).value("AICc")

    @property
    def R_k(self) -> dict[str, Floats]:
        """For each coefficient, the n × n matrix that takes y to its term. They add up to `Shat`."""
        record = self._record
        problem = self._record.problem
        self._require(
            problem.is_plain and is_linear(problem), "R_k", "it needs plain least squares, without a lag"
        )
        size, width = problem.design.shape
        self._require(
            8 * width * size**2 <= SIZE_LIMIT, "R_k", f"{size:,} rows are too many for its n × n matrices"
        )
        out = np.empty((width, size, size))
        with serial_blas():
            fit = linear_fit(problem, record.plan, "R_k")
            for part in slices(size, 256):
                response = fit.respond(np.eye(size, part.stop - part.start, -part.start))
                out[:, :, part] = (problem.design[:, :, None] * response).swapaxes(0, 1)
        return name_dict(dict(zip(record.context.names, out, strict=True)), record.context.coding)
