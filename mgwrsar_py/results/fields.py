"""The fields of a result, under R's slot names."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.errors import MissingFieldError, warn
from mgwrsar_py.formula.design import INTERCEPT
from mgwrsar_py.models.criteria import cross_validation_error, deviances
from mgwrsar_py.models.families import FAMILIES
from mgwrsar_py.models.problem import Stages, Validation
from mgwrsar_py.results.panels import effect_values
from mgwrsar_py.results.record import Record
from mgwrsar_py.weights.kernel import SHRINKAGES

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Fields:
    """Read-only views of a record. Each access returns a copy."""

    __slots__ = ("_record",)
    _record: Record

    def __init__(self, record: Record) -> None:
        object.__setattr__(self, "_record", record)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise MissingFieldError(f"A result is immutable, so {name!r} cannot be set. Fit a new model.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        record = self._record  # what it worked out on demand stays behind, but for costly inference
        return type(self), (record.completed() if "inference" in vars(record) else replace(record),)

    def _require(self, present: object, field: str, reason: str) -> None:
        if not present:
            raise MissingFieldError(f"This {self.Model} model has no {field}: {reason}.")

    def _local(self, field: str) -> Ints:
        self._require(len(self._record.local_columns), field, "every coefficient is constant; see Betac")
        return self._record.local_columns

    def _constant(self, field: str, values: Floats) -> "pd.Series[float]":
        columns = self._record.problem.constant
        self._require(len(columns), field, "no coefficient is held constant; see Betav and fixed_vars")
        return pd.Series(values[0, columns], self._record.names(columns), name=field)

    def _setting(self, field: str, name: str) -> Any:
        record = self._record
        values = [getattr(bandwidth, name) for bandwidth in record.plan.finest]
        return pd.Series(values, record.context.names, name=field) if record.is_multiscale else values[0]

    def _stages(self, field: str) -> Stages:
        self._require(self._record.plan.stages, field, "it belongs to STWR")
        assert self._record.plan.stages is not None
        return self._record.plan.stages

    @property
    def Betav(self) -> pd.DataFrame:
        """The varying coefficients: the data's index by coefficient name."""
        return self._record.frame(self._record.estimate.coefficients, self._local("Betav"))

    @property
    def Betac(self) -> "pd.Series[float]":
        """The constant coefficients, in the order of `fixed_vars`."""
        return self._constant("Betac", self._record.estimate.coefficients)

    @property
    def sev(self) -> pd.DataFrame:
        """The standard errors of `Betav`; NaN where a column is aliased. See `control["errors"]`."""
        columns = self._local("sev")
        return self._record.frame(self._record.errors, columns)

    @property
    def se(self) -> "pd.Series[float]":
        """The standard errors of `Betac`."""
        self._constant("se", self._record.estimate.coefficients)  # refuses before any errors are computed
        return self._constant("se", self._record.errors)

    @property
    def fit(self) -> "pd.Series[float]":
        """The fitted values, on the response scale."""
        return self._record.series(self._record.estimate.fitted, "fit")

    @property
    def residuals(self) -> "pd.Series[float]":
        """The response less `fit`."""
        return self._record.series(self._record.residuals, "residuals")

    @property
    def H(self) -> Any:
        """The spatial bandwidth, or the only one. A Series if multiscale, infinite for a global term."""
        self._require(len(self._record.local_columns), "H", "it has no kernel")
        return self._setting("H", "space" if self._record.problem.kernel.space else "time")

    @property
    def Ht(self) -> Any:
        """The temporal bandwidth, in days if the time is dates. A Series if multiscale."""
        self._require(self._record.problem.kernel.time, "Ht", "it has no kernel in time alone")
        return self._setting("Ht", "time")

    @property
    def alpha(self) -> Any:
        """The share of the product in the space-time mix; in STWR, the share of the temporal weight."""
        return self._setting("alpha", "alpha")

    @property
    def tau(self) -> Any:
        """The τ of the distance √(d² + τ·g²). A Series if multiscale."""
        self._require(self._record.problem.kernel.joint, "tau", "control['tau'] was not set")
        return self._setting("tau", "tau")

    @property
    def shrink(self) -> Any:
        """The rows of prior data for the intercept and for the slopes. A Series by term if multiscale."""
        self._require(
            "shrink" in self._record.spec.takes or self._record.spec.automatic,
            "shrink",
            "it takes no control['shrink']",
        )
        intercept, slopes = (self._setting("shrink", name) for name in SHRINKAGES)
        if not self._record.is_multiscale:
            return intercept, slopes
        constant = [size.is_global for size in self._record.plan.finest]
        return slopes.mask(slopes.index == INTERCEPT, intercept).mask(constant, math.inf)

    def _validation(self, field: str) -> Validation:
        self._require(self._record.plan.validation, field, "it belongs to auto_gtwr")
        assert self._record.plan.validation is not None
        return self._record.plan.validation

    @property
    def validation(self) -> "pd.Series[float]":
        """The held-out RMSE of an `auto_gtwr` fit, of OLS and of a plain GTWR, on the same rows.

        With a family it is the root mean deviance, and `GLM` stands for `OLS`.
        """
        return pd.Series(self._validation("validation").errors, name="RMSE")

    @property
    def layers(self) -> pd.DataFrame:
        """Each `auto_gtwr` layer's `term`, `H`, `Ht`, `time_kernel`, and `variance` over the noise's."""
        self._validation("layers")
        rows = [
            (
                self._record.context.terms[layer.columns[0]],
                layer.space,
                layer.time,
                "gauss" if layer.smooth or layer.time == math.inf else "exponential",
                layer.variance,
            )
            for layer in self._record.plan.layers
        ]
        return pd.DataFrame(rows, columns=["term", "H", "Ht", "time_kernel", "variance"])

    @property
    def theta(self) -> float:
        """The θ of `negbin`'s variance μ + μ²/θ; or STWR's angle, in radians, into the past."""
        if FAMILIES[self._record.problem.options.family].fits_theta:
            return self._record.estimate.theta
        return self._stages("theta").theta

    @property
    def stages(self) -> int:
        """The number of stages that STWR used."""
        return self._stages("stages").count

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
        return pd.Series(np.array(self._record.inference.term_traces), self._record.context.names, name="enp")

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
    def weights(self) -> "pd.Series[float]":
        """`control["weights"]`, times the trials of a `cbind` response; otherwise ones."""
        return self._record.series(self._record.weights, "weights")

    @property
    def robust_weights(self) -> "pd.Series[float]":
        """How much each row counts in a robust fit: from 1 down to 1e-12 for an outlier."""
        found = self._record.estimate.robust_weights
        self._require(found is not None, "robust_weights", "see control['robust']")
        assert found is not None
        return self._record.series(found, "robust_weights")

    @property
    def site_effects(self) -> "pd.Series[float]":
        """Each site's level once the terms are taken off, by the text of its label or by its coordinates."""
        return effect_values(self._record, "site")

    @property
    def time_effects(self) -> "pd.Series[float]":
        """Each period's level once the terms are taken off. Beside `site_effects`, they average 0."""
        return effect_values(self._record, "time")

    @property
    def isolated_idx(self) -> Ints:
        """The 0-based positions, among the fitted rows, of targets that took the unweighted fit."""
        return np.flatnonzero(self._record.estimate.isolated)

    @property
    def separated_idx(self) -> Ints:
        """The positions of a GLM's windows whose likelihood has no finite optimum."""
        self._require(
            self._record.spec.gaussian_form or self._record.problem.options.family != "gaussian",
            "separated_idx",
            "it belongs to GLMs",
        )
        return np.flatnonzero(
            self._record.estimate.separated if self._record.estimate.separated is not None else []
        )

    @property
    def global_terms(self) -> list[str]:
        """The coefficients that are constant, by request or because that fits best."""
        return [
            name for k, name in enumerate(self._record.context.names) if k not in self._record.moving_columns
        ]

    @property
    def converged(self) -> bool:
        """Whether backfitting, local scoring or robust weighting met its stopping rule."""
        return self._record.estimate.converged

    @property
    def history(self) -> pd.DataFrame:
        """One row an iteration of a multiscale fit: SSR, the stopping rule's value, the bandwidths."""
        record, kernel = self._record, self._record.problem.kernel
        iterates = record.is_multiscale and not record.spec.automatic
        self._require(iterates, "history", "only multiscale_gwr and TDS_MGWR keep one")
        sweeps = record.estimate.history
        columns = {"SSR": [sweep.ssr for sweep in sweeps], "change": [sweep.change for sweep in sweeps]}
        for label, name, used in (
            ("H", "space", kernel.space),
            ("Ht", "time", kernel.time),
            ("tau", "tau", kernel.joint),
        ):
            for k, term in enumerate(record.context.names if used else ()):
                columns[f"{label}[{term}]"] = [getattr(sweep.bandwidths[k], name) for sweep in sweeps]
        return pd.DataFrame(columns, pd.RangeIndex(1, len(sweeps) + 1, name="iteration"))

    @property
    def Model(self) -> str:
        """The model's name."""
        return self._record.model

    @property
    def Type(self) -> str:
        """`GD`, `T` or `GDT`."""
        return self._record.context.kind

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._record.context.coding.source

    @property
    def kernels(self) -> list[str]:
        """The kernel names, space first."""
        return list(self._record.context.kernels)

    @property
    def adaptive(self) -> list[bool]:
        """Whether each kernel is adaptive."""
        return [axis.adaptive for axis in self._record.problem.kernel.axes.values()]

    @property
    def Y(self) -> "pd.Series[float]":
        """The response of the fitted rows."""
        return self._record.series(self._record.response, str(self._record.context.coding.formula.response))

    @property
    def X(self) -> pd.DataFrame:
        """The design of the fitted rows, as R's `model.matrix` builds it."""
        design = self._record.problem.design
        return self._record.frame(design[self._record.estimate.rows], np.arange(design.shape[1]))

    @property
    def coords(self) -> pd.DataFrame:
        """The coordinates of the fitted rows."""
        self._require(self._record.context.placing.located, "coords", "none were given")
        return pd.DataFrame(self._record.places[:, :2], self._record.index, ["x", "y"])

    @property
    def Z(self) -> "pd.Series[float]":
        """The times of the fitted rows. Dates count in days since 1970."""
        self._require(self._record.context.placing.clock, "Z", "no time was given")
        return self._record.series(self._record.places[:, 2], "Z")

    @property
    def W(self) -> "csr_array":
        """A lag model's spatial weights, over the fitted rows."""
        lag = self._record.problem.lag
        self._require(lag is not None, "W", "it has no spatial lag")
        assert lag is not None
        return lag.copy()

    @property
    def TP(self) -> Ints:
        """The 0-based positions of the rows at which a local model was fitted."""
        rows = self._record.problem.target_rows
        return np.arange(len(self._record.estimate.rows)) if rows is None else rows.copy()

    @property
    def ctime(self) -> float:
        """The seconds that the call took."""
        return self._record.seconds
