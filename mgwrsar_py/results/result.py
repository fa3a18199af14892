"""The one result type."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.fitting.extension import METHODS, Method
from mgwrsar_py.inference.significance import effective_tests
from mgwrsar_py.inputs.argument_types import (
    Column,
    Coordinates,
    Correction,
    Moment,
    PredictionMethod,
    TableLike,
    Weights,
)
from mgwrsar_py.inputs.keywords import with_hinted_methods
from mgwrsar_py.inputs.scalars import choice, count, flag, positive, probability
from mgwrsar_py.progress import progress
from mgwrsar_py.results.fields import findings, panels, prediction, tables
from mgwrsar_py.results.fields.aliases import Aliases
from mgwrsar_py.results.fields.autocorrelation import moran_table
from mgwrsar_py.results.fields.conformal import conformal_bounds
from mgwrsar_py.results.fields.surface import coefficient_frame
from mgwrsar_py.results.record import Record
from mgwrsar_py.results.reporting.report import ModelReport, build_report
from mgwrsar_py.results.reporting.summary import summary_html, summary_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@with_hinted_methods
class Result(Aliases):
    """A fitted model of any kind. It is immutable, and a field that it lacks says why when asked for."""

    __slots__ = ()

    def __repr__(self) -> str:
        return (
            f"<{self.Model} of {self.formula!r} on {len(self._record.estimate.rows):,} rows; see .summary()>"
        )

    def _repr_html_(self) -> str:
        return summary_html(self)

    def summary(self, fdr_method: Literal["BY", "spatial_BY", "BH"] | None = None) -> str:
        """The settings, coefficients and diagnostics as text, laid out like R's.

        `fdr_method`, one of `BY`, `spatial_BY` and `BH`, adds each term's share of `significant` rows.
        """
        methods = ("BY", "spatial_BY", "BH")
        return summary_text(self, None if fdr_method is None else choice(fdr_method, "fdr_method", methods))

    @serial_blas()
    def report(
        self,
        alpha: float = 0.05,
        *,
        method: Correction | None = None,
        test: Literal["calibrated", "F3"] | None = "calibrated",
        digits: int = 3,
    ) -> ModelReport:
        """The global model beside this one, with tests, diagnostics and cautions, ready for a paper.

        Args:
            alpha: The level of significance.
            method: As in `significant`. By default it is the model's own, as in its maps.
            test: The method of `nonstationarity_test`; None leaves the test out, which is faster.
            digits: The significant digits to print.

        Returns:
            A report that prints as text, and has `to_latex`, `to_markdown`, `to_html` and `tables`.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> list(MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5).report().tables)
            ['coefficients', 'variation', 'diagnostics']
        """
        how = None if method is None else choice(method, "method", findings.SIGNIFICANCE_METHODS)
        mask, places = findings.Mask(how, probability(alpha, "alpha")), count(digits, "digits", 1, 15)
        with progress("Report"):
            chosen = None if test is None else choice(test, "test", ("calibrated", "F3"))
            return build_report(self._record, mask, chosen, places)

    @serial_blas()
    def predict(
        self,
        newdata: TableLike,
        newdata_coords: Coordinates | None = None,
        W: Weights | None = None,
        type: Literal["response", "link", "BPN", "TC", "YTC"] | None = None,
        h_w: float | None = None,
        kernel_w: str | None = None,
        maxobs: int | None = None,
        beta_proj: bool = False,
        method_pred: PredictionMethod = "TP",
        k_extra: int = 8,
        exposant: float = 8,
        *,
        interval: Literal["conformal", "prediction", "confidence"] | None = None,
        level: float = 0.95,
    ) -> pd.Series | pd.DataFrame | prediction.Prediction:
        """Predict new rows.

        Args:
            newdata: A table with the formula's predictors.
            newdata_coords: As `coords`, with the time last if the kernel uses it. It may be left
                out when the fit named columns or took a geometry.
            W: For a lag model, the weights over the fitted then the new rows.
            type: `BPN` (default) or `TC` (also `YTC`) for a lag model; otherwise `response` or `link`.
            h_w: Without `W`, the number of neighbours to build it on; by default the fit's.
            kernel_w: Without `W`, its kernel; by default `rectangle`.
            maxobs: Accepted for R scripts. Solves are sparse, so it has no part.
            beta_proj: Return `Y_predicted` and `Beta_proj_out`, the coefficients, as a pair.
            method_pred: `TP` fits at each new place; `model`, `tWtp_model` and `shepard` average `Betav`.
            k_extra: The neighbours of `shepard`.
            exposant: The power on space-time or multiscale weights in `model` and `tWtp_model`.
            interval: Gives a frame of `fit`, `lwr` and `upr`. `conformal` serves every model, and is
                calibrated on held-out rows. `prediction` and `confidence` assume unbiased coefficients
                and one normal noise everywhere, so on real data they miss in some areas and are too
                wide in others. For `auto_gtwr`, `prediction` is `conformal`.
            level: The interval's coverage.

        Returns:
            A Series on the index of `newdata`, NaN where a value is missing; a frame with `interval`.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas[10:], ["x", "y"], H=2e5)
            >>> list(model.predict(texas[:10], interval="conformal"))
            ['fit', 'lwr', 'upr']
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
        kind = (
            kinds[0]
            if type is None or type == "BPN"
            else choice("TC" if type == "YTC" else type, "type", kinds)
        )
        if not lagged and not (W is None and h_w is None and kernel_w is None):
            warn("W, h_w and kernel_w have no part in the prediction of a model without a spatial lag.")
        builds_lag = lagged and W is None and record.context.placing.located
        with progress("Prediction"):
            rows = prediction.read_new_rows(record, newdata, newdata_coords, builds_lag)
            weights = prediction.lag_weights(record, rows, W, h_w, kernel_w) if lagged else None
            values, coefficients = prediction.predict_rows(record, rows, method, kind, weights)
            out: Any = pd.Series(rows.in_place(values), rows.index, name="fit")
            if interval is not None:
                asked = choice(interval, "interval", ("conformal", "prediction", "confidence"))
                request = (record, rows, method, kind, probability(level, "level"))
                if asked == "conformal" or (asked == "prediction" and record.spec.automatic):
                    lower, upper = conformal_bounds(*request, values, newdata, newdata_coords)
                else:
                    half = prediction.half_widths(record, rows, method, asked == "prediction", request[-1])
                    lower, upper = values - half, values + half
                out = out.to_frame().assign(lwr=rows.in_place(lower), upr=rows.in_place(upper))
        if not flag(beta_proj, "beta_proj"):
            return out
        return prediction.Prediction(
            out, pd.DataFrame(rows.in_place(coefficients), rows.index, list(record.context.names))
        )

    def coefficients_at(
        self, places: TableLike | Coordinates, *, time: Moment | Column | None = None
    ) -> pd.DataFrame:
        """The local coefficients at any places. It needs no predictors.

        Args:
            places: A table with the fit's coordinate columns, a GeoDataFrame or GeoSeries, or an array of
                x and y. If the model has time, add the fit's time column, or a third column to the array.
            time: One time for all the places, or one for each, in place of that column.

        Returns:
            One row a place, and one column a coefficient. At a fitted row's place, it is that row's `params`.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5).coefficients_at([[-167_000, 799_000]]).shape
            (1, 2)
        """
        with progress("Coefficients"):
            return coefficient_frame(self._record, places, time)

    @serial_blas()
    def to_frame(
        self,
        *,
        significant: bool | Correction | Literal["uncorrected"] = False,
        alpha: float = 0.05,
        diagnostics: bool = False,
    ) -> pd.DataFrame:
        """Each fitted row's coefficients, their `se_`, `t_` and `p_`, its `fit`, `residuals` and place.

        Args:
            significant: Add a `significant_` column for each coefficient. True gives the mask of the
                maps, and a method's name that of `plot(mask=...)`. The `p_` columns are not corrected.
            alpha: Its level.
            diagnostics: Add the columns of `local_diagnostics`.

        Returns:
            A DataFrame; or a GeoDataFrame with its CRS, if the data was one.
        """
        mask = findings.Mask.read(significant, "significant", alpha, "alpha")
        return tables.wide_frame(self._record, mask, flag(diagnostics, "diagnostics"))

    @property
    def t_values(self) -> pd.DataFrame:
        """Every coefficient over its standard error."""
        return self._record.frame(findings.t_statistics(self._record))

    @property
    def p_values(self) -> pd.DataFrame:
        """Two-sided, from Student's t, and corrected neither for bias nor for their number."""
        return self._record.frame(findings.pointwise_p_values(self._record))

    def conf_int(
        self, level: float = 0.95, *, bias_corrected: bool | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The lower and the upper ends of each coefficient's pointwise interval.

        Plain intervals leave out the bias of smoothing. At a searched bandwidth, those at 95% cover
        a curved coefficient at only 40 to 87% of the rows.

        Args:
            level: The coverage.
            bias_corrected: Estimate the bias from a pilot fit, take it off, and allow for its own
                uncertainty. The interval is then no longer centred on the coefficient. It is the default
                for `auto_gtwr`.

        Returns:
            Two frames of rows by coefficients: the lower ends, then the upper.
        """
        record = self._record
        corrected = (
            record.spec.automatic if bias_corrected is None else flag(bias_corrected, "bias_corrected")
        )
        ends = findings.intervals(record, probability(level, "level"), corrected)
        return record.frame(ends[0]), record.frame(ends[1])

    def corrected_alpha(self, alpha: float = 0.05) -> pd.Series:
        """Each coefficient's local level (da Silva and Fotheringham 2016). See `significant`."""
        levels = probability(alpha, "alpha") / effective_tests(self._record.problem, self._record.inference)
        return pd.Series(levels, self._record.context.names, name="corrected_alpha")

    def significant(
        self, alpha: float = 0.05, corrected: bool = True, *, method: Correction | None = None
    ) -> pd.DataFrame:
        """Where each coefficient differs from zero.

        Args:
            alpha: The level.
            corrected: Whether to allow for the number of places tested.
            method: `simultaneous` keeps the chance of any false point in a term's map under `alpha`,
                and is the default for `auto_gtwr`. `da_silva`, the default otherwise, tests at
                `corrected_alpha`; at 5% it flags some point of a pure-noise term in 19 to 44% of samples.
                `BH`, `BY` and mgwrsar's `spatial_BY` limit the share of false points by `p_values`.

        Returns:
            True or False for each row and coefficient.
        """
        record, level = self._record, probability(alpha, "alpha")
        if flag(corrected, "corrected"):
            how = None if method is None else choice(method, "method", findings.SIGNIFICANCE_METHODS)
            return record.frame(findings.significance(record, level, how))
        if method is not None:
            raise MgwrsarError(f"method={method!r} is a correction, so it cannot go with corrected=False.")
        return record.frame(findings.significance(record, level, "uncorrected"))

    @serial_blas()
    def nonstationarity_test(
        self, probes: int | None = None, *, method: Literal["calibrated", "F3"] | None = None
    ) -> pd.DataFrame:
        """Whether each coefficient varies: its `statistic` and `p_value`.

        Args:
            probes: For `F3`, the seeded vectors behind its traces, which are otherwise exact up to
                2,000 rows. For `calibrated`, the draws of its bootstrap.
            method: `calibrated` holds its level after a search, while other terms vary. It is the default
                for `auto_gtwr`, GLMs and robust fits. Leung's `F3`, the default otherwise, then rejects a
                constant term at about twice its level. It adds `df1` and `df2`, and in `attrs` the tests
                `F1` and `F2` of the whole model against OLS.

        Returns:
            One row for each coefficient that was free to vary.
        """
        default = "calibrated" if self._record.spec.automatic or self._record.problem.iterates else "F3"
        leung = choice(default if method is None else method, "method", ("calibrated", "F3")) == "F3"
        with progress("Test"):
            table = findings.leung_table if leung else findings.variation_table
            return table(self._record, None if probes is None else count(probes, "probes", 8))

    @serial_blas()
    def bandwidth_interval(self, level: float = 0.95) -> pd.DataFrame:
        """The `lower` and `upper` end for `H` and `Ht`, or for each term's, from Akaike weights.

        An infinite upper end says that the criterion does not rule out a global fit on that axis.
        """
        with progress("Bandwidth intervals"):
            return findings.bandwidth_table(self._record, probability(level, "level"))

    @serial_blas()
    def effects_test(self) -> pd.DataFrame:
        """Whether the effects are needed: an F test of each kind, against the same fit without it.

        The columns are `statistic`, `df1`, `df2` and `p_value`. A GLM's compares deviances.
        """
        return panels.effects_test(self._record)

    def coefficient_table(self) -> pd.DataFrame:
        """Each coefficient's mean, deviation and quartiles, and the share of rows where it is significant."""
        return tables.coefficient_table(self._record)

    @serial_blas()
    def local_diagnostics(self) -> pd.DataFrame:
        """By row: `local_R2`, `std_residual`, `cooks_distance`, `condition_number` and each `VIF_`.

        A GLM also has `local_deviance_explained`. If it has an offset, that is its `local_R2` too.
        """
        return tables.local_diagnostics(self._record)

    def vif(self) -> pd.Series:
        """Each column's global variance inflation factor."""
        return tables.global_inflation(self._record)

    def moran(
        self, W: Weights | None = None, k: int = 8, *, by: Literal["period"] | None = None
    ) -> pd.DataFrame:
        """Moran's I of the response and the residuals, under `W`, the model's own, or the `k` nearest sites.

        Without a W, a site that has several rows counts once, by their mean. `by="period"` gives I
        within each period.
        """
        return moran_table(
            self._record, W, count(k, "k"), by is not None and bool(choice(by, "by", ["period"]))
        )

    @serial_blas()
    def cross_validate(
        self, by: Literal["site", "time"] = "site", folds: int = 5, seed: int = 0
    ) -> pd.DataFrame:
        """The RMSE and MAE on held-out sites (`by="site"`) or later periods (`by="time"`).

        Each fold is refitted at this model's bandwidths. The last row, `all`, pools the folds.
        """
        held = choice(by, "by", ("site", "time"))
        return tables.validation_table(
            self._record, held, count(folds, "folds", 1 + (held == "site")), count(seed, "seed", 0)
        )

    def plot(
        self,
        type: str = "coef",
        var: str | None = None,
        *,
        ax: Axes | Sequence[Axes] | None = None,
        interactive: bool = False,
        **style: Any,
    ) -> Any:
        """Draw the fit. Polygons are drawn as polygons, and other places as dots.

        Args:
            type: A map of `coef`, `t_coef`, `se`, `residuals`, `fitted`, or any column of
                `local_diagnostics`, such as `local_R2`; `all` coefficients in one figure; a coefficient's
                `surface` on a grid; a coefficient over `time` or over its `cycle`; each term's `effect`;
                multiscale `bandwidths`; or the `kernel`.
            var: The coefficient, by default the first that varies.
            ax: Axes to draw on; for a map with time, one for each period wanted.
            interactive: Return a map as a plotly figure, with hover text and a time slider.
            **style: Any of these:

                - `mask`: grey out what is not significant. False, True, a method of `significant`, or
                  `"uncorrected"`. It is on if the fit has standard errors. `mask_alpha` (0.05) is its level.
                - `cmap` (or R's `mypalette`), `vmin`, `vmax`: the colours, and the ends of their scale.
                - `boundary`: a GeoDataFrame, GeoSeries or shape, drawn as lines.
                - `basemap`: True, a contextily provider, or the path of a raster. It needs the extra
                  `[basemap]`, and data with a CRS.
                - `periods`: the times to show; or `n_time_steps` (4), how many.
                - `figsize` in inches, `title`, `size` of a dot, `opacity`, `show_legend`.
                - `resolution` (150): the cells along a surface's longer side.
                - R's `crs`, which has no part, since maps are drawn in the data's own coordinates.

        Returns:
            The matplotlib axes, or an array of them if there are panels. Either has a `.figure` to save.
        """
        from mgwrsar_py.results.plots import plot

        return plot(self._record, type, var, ax, flag(interactive, "interactive"), style)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, with the rows that it was fitted on, to one file that `load` opens."""
        from mgwrsar_py.results.storage.model_file import write

        write(self._record.completed(), path)


def record_of(model: Any, name: str) -> Record:
    """The record behind an argument that must be a fitted model."""
    if not isinstance(model, Result):
        raise MgwrsarError(f"{name} must be a fitted model; received {type(model).__name__}.")
    return model._record
