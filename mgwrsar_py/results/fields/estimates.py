"""The fields of a result, under R's slot names."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.core.problem import Stages, Validation
from mgwrsar_py.formula.design import INTERCEPT
from mgwrsar_py.results.fields import huang
from mgwrsar_py.results.fields.call import Call
from mgwrsar_py.results.fields.measures import Measures
from mgwrsar_py.results.fields.panels import effect_values
from mgwrsar_py.results.record import Record
from mgwrsar_py.weights.kernel import SHRINKAGES


class Fields(Measures, Call):
    """The coefficients, and the bandwidths and other choices behind them."""

    __slots__ = ()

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
        if self._record.context.time_unit:
            return huang.parameters(self._record)[1]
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

    def _huang(self, field: str) -> Record:
        self._require(self._record.context.time_unit, field, "it belongs to gtwr_HWB2010; see as_gtwr")
        return self._record

    @property
    def h_st(self) -> float:
        """Huang's space-time bandwidth."""
        return huang.parameters(self._huang("h_st"))[0]

    @property
    def causal(self) -> bool:
        """Whether Huang's kernel looks only at the past."""
        return self._huang("causal").problem.kernel.past

    @property
    def w_tail(self) -> float:
        """The largest weight of any target's last neighbour under `NN`; 0 if all rows count."""
        return huang.tail_weight(self._huang("w_tail"))
