"""The one result type."""

import os
from typing import Any

import pandas as pd

from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inference.significance import critical_value, effective_tests, p_values
from mgwrsar_py.inputs.scalars import choice, count, flag, positive, probability
from mgwrsar_py.models.extension import METHODS, Method
from mgwrsar_py.progress import progress
from mgwrsar_py.results import prediction, tables
from mgwrsar_py.results.fields import Fields
from mgwrsar_py.results.record import Record
from mgwrsar_py.results.summary import summary_html, summary_text


class Result(Fields):
    """A fitted model of any kind. It is immutable, and a field that it lacks says why when asked for."""

    __slots__ = ()

    def __repr__(self) -> str:
        return (
            f"<{self.Model} of {self.formula!r} on {len(self._record.estimate.rows):,} rows; see .summary()>"
        )

    def _repr_html_(self) -> str:
        return summary_html(self)

    def summary(self) -> str:
        """The settings, coefficients and diagnostics as text, laid out like R's."""
        return summary_text(self)

    @serial_blas()
    def predict(
        self,
        newdata: Any,
        newdata_coords: Any = None,
        W: Any = None,
        type: str | None = None,
        h_w: float | None = None,
        kernel_w: str | None = None,
        maxobs: int | None = None,
        beta_proj: bool = False,
        method_pred: str = "TP",
        k_extra: int = 8,
        exposant: float = 8,
        *,
        interval: str | None = None,
        level: float = 0.95,
    ) -> Any:
        """Predict new rows. Returns a Series on their index, NaN where a value is missing.

        Args:
            newdata: A table with the formula's predictors.
            newdata_coords: As `coords`, with the time last if the kernel uses it. It may be left
                out when the fit named columns or took a geometry.
            W: For a lag model, the weights over the fitted then the new rows.
            type: `BPN` (default) or `TC` for a lag model; otherwise `response` or `link`.
            h_w: Without `W`, the number of neighbours to build it on; by default the fit's.
            kernel_w: Without `W`, its kernel; by default `rectangle`.
            maxobs: Accepted for R scripts. Solves are sparse, so it has no part.
            beta_proj: Return `Y_predicted` and `Beta_proj_out`, the coefficients, as a pair.
            method_pred: `TP` fits at each new place; `model`, `tWtp_model` and `shepard` average `Betav`.
            k_extra: The neighbours of `shepard`.
            exposant: The power on space-time weights in `model` and `tWtp_model`.
            interval: `prediction` or `confidence` gives a frame of `fit`, `lwr` and `upr`.
            level: The interval's coverage.
        """
        method = Method(
            choice(method_pred, "method_pred", METHODS),
            count(k_extra, "k_extra"),
            positive(exposant, "exposant"),
        )
        record = prediction.for_method(self._record, method)
        lagged = record.problem.lag is not None
        kinds = ("BPN", "TC") if lagged else ("response", "link")
        # R scripts pass its default, BPN, to every model.
        kind = kinds[0] if type is None or type == "BPN" else choice(type, "type", kinds)
        builds_lag = lagged and W is None and record.context.placing.located
        with progress("Prediction"):
            rows = prediction.read_new_rows(record, newdata, newdata_coords, builds_lag)
            weights = prediction.lag_weights(record, rows, W, h_w, kernel_w) if lagged else None
            values, coefficients = prediction.predict_rows(record, rows, method, kind, weights)
            out: Any = pd.Series(rows.in_place(values), rows.index, name="fit")
            if interval is not None:
                with_noise = choice(interval, "interval", ("prediction", "confidence")) == "prediction"
                half = rows.in_place(
                    prediction.half_widths(record, rows, method, with_noise, probability(level, "level"))
                )
                out = out.to_frame().assign(lwr=out.to_numpy() - half, upr=out.to_numpy() + half)
        if not flag(beta_proj, "beta_proj"):
            return out
        return prediction.Prediction(
            out, pd.DataFrame(rows.in_place(coefficients), rows.index, list(record.context.names))
        )

    def to_frame(self) -> pd.DataFrame:
        """Coefficients, their `se_`, `t_` and `p_` columns, `fit`, `residuals` and the places.

        It is a GeoDataFrame, with its CRS, if the data was one.
        """
        return tables.wide_frame(self._record)

    @property
    def t_values(self) -> pd.DataFrame:
        """Every coefficient over its standard error."""
        return self._record.frame(tables.t_statistics(self._record))

    @property
    def p_values(self) -> pd.DataFrame:
        """Two-sided, from Student's t on `edf` degrees of freedom, and not corrected."""
        return self._record.frame(p_values(tables.t_statistics(self._record), self.edf))

    def conf_int(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The lower and the upper ends of each coefficient's pointwise interval."""
        record = self._record
        half = record.errors * critical_value(1 - probability(level, "level"), self.edf)
        return record.frame(record.estimate.coefficients - half), record.frame(
            record.estimate.coefficients + half
        )

    def corrected_alpha(self, alpha: float = 0.05) -> "pd.Series[float]":
        """Each coefficient's local level for a family-wise `alpha` (da Silva and Fotheringham 2016)."""
        levels = probability(alpha, "alpha") / effective_tests(self._record.problem, self._record.inference)
        return pd.Series(levels, self._record.context.names, name="corrected_alpha")

    def significant(self, alpha: float = 0.05, corrected: bool = True) -> pd.DataFrame:
        """Where each coefficient differs from zero, at `corrected_alpha` unless told otherwise."""
        return self._record.frame(tables.significance(self._record, probability(alpha, "alpha"), corrected))

    @serial_blas()
    def nonstationarity_test(self, probes: int | None = None) -> pd.DataFrame:
        """Leung's F3 for each varying coefficient: `statistic`, `df1`, `df2` and `p_value`.

        `attrs["F1"]` and `attrs["F2"]` hold the same four for the whole model against OLS. Traces
        are exact up to 2,000 rows, and otherwise estimated from `probes` seeded vectors.
        """
        with progress("Test"):
            return tables.nonstationarity_table(
                self._record, None if probes is None else count(probes, "probes", 8)
            )

    def coefficient_table(self) -> pd.DataFrame:
        """Each coefficient's mean, deviation and quartiles, and the share of rows where it is significant."""
        return tables.coefficient_table(self._record)

    @serial_blas()
    def local_diagnostics(self) -> pd.DataFrame:
        """By row: `local_R2`, `std_residual`, `cooks_distance`, `condition_number` and each `VIF_`."""
        return tables.local_diagnostics(self._record)

    def vif(self) -> "pd.Series[float]":
        """Each column's global variance inflation factor."""
        return tables.global_inflation(self._record)

    def moran(self, W: Any = None, k: int = 8) -> pd.DataFrame:
        """Moran's I of the response and the residuals, under `W`, the model's own, or the `k` nearest."""
        return tables.moran_table(self._record, W, count(k, "k"))

    @serial_blas()
    def cross_validate(self, by: str = "site", folds: int = 5, seed: int = 0) -> pd.DataFrame:
        """The RMSE and MAE on held-out sites (`by="site"`) or later periods (`by="time"`).

        Each fold is refitted at this model's bandwidths. The last row, `all`, pools the folds.
        """
        by = choice(by, "by", ("site", "time"))
        return tables.validation_table(
            self._record, by, count(folds, "folds", 1 + (by == "site")), count(seed, "seed", 0)
        )

    def plot(
        self,
        type: str = "coef",
        var: str | None = None,
        *,
        ax: Any = None,
        interactive: bool = False,
        **style: Any,
    ) -> Any:
        """Draw the fit, and return the matplotlib axes: an array of them for panels by period.

        Args:
            type: A map of `coef`, `t_coef`, `residuals` or `fitted`; a coefficient over `time` or
                over its `cycle`; each term's `effect`; multiscale `bandwidths`; or the `kernel`.
            var: The coefficient, by default the first that varies.
            ax: Axes to draw on; for a map with time, one for each period wanted.
            interactive: Return a map as a plotly figure, with hover text and a time slider.
            **style: R's `title`, `size`, `opacity`, `mypalette`, `show_legend` and `n_time_steps`.
        """
        from mgwrsar_py.results.plots import plot

        return plot(self._record, type, var, ax, flag(interactive, "interactive"), style)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, with the rows that it was fitted on, to one file that `load` opens."""
        from mgwrsar_py.results.storage import write

        write(self._record.completed(), path)


def record_of(model: Any, name: str) -> Record:
    """The record behind an argument that must be a fitted model."""
    if not isinstance(model, Result):
        raise MgwrsarError(f"{name} must be a fitted model; received {type(model).__name__}.")
    return model._record
