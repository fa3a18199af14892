"""What a model estimated, under R's slot names."""

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.results.fields.automatic import Automatic
from mgwrsar_py.results.fields.call import Call
from mgwrsar_py.results.fields.measures import Measures
from mgwrsar_py.results.fields.panels import effect_values
from mgwrsar_py.results.fields.settings import Settings
from mgwrsar_py.results.fields.view import View


class Estimates(View):
    """The coefficients, the fitted values, and how the fit went."""

    __slots__ = ()

    def _local(self, field: str) -> Ints:
        self._require(len(self._record.local_columns), field, "every coefficient is constant; see Betac")
        return self._record.local_columns

    def _constant(self, field: str, values: Floats) -> "pd.Series[float]":
        columns = self._record.problem.constant
        self._require(len(columns), field, "no coefficient is held constant; see Betav and fixed_vars")
        return pd.Series(values[0, columns], self._record.names(columns), name=field)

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


class Fields(Estimates, Settings, Automatic, Measures, Call):
    """All the fields, for the summary and the report to read."""

    __slots__ = ()
