"""The one result type.

Its members hand the fit's `Record` to functions in `fields`, `inference`, `predict`, `report`, `plots` and
`storage`.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NoReturn

import numpy as np
import pandas as pd

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.families import family_of
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError, MissingFieldError
from mgwrsar_py.fields import automatic, call, estimates, huang, measures, settings
from mgwrsar_py.fields.effects import effect_values
from mgwrsar_py.fields.hints import no_such_field
from mgwrsar_py.inference import conventions
from mgwrsar_py.inference.autocorrelation import moran_table
from mgwrsar_py.inference.bandwidths import bandwidth_table
from mgwrsar_py.inference.coefficients import (
    SIGNIFICANCE_METHODS,
    Mask,
    interval_frames,
    pointwise_p_values,
    significance_frame,
    t_statistics,
)
from mgwrsar_py.inference.diagnostics import (
    coefficient_table,
    global_inflation,
    local_diagnostics,
    wide_frame,
)
from mgwrsar_py.inference.effects import effects_test
from mgwrsar_py.inference.groups import group_table
from mgwrsar_py.inference.leung import leung_table
from mgwrsar_py.inference.significance import effective_tests
from mgwrsar_py.inference.standard_errors import standard_errors
from mgwrsar_py.inference.variation import variation_table
from mgwrsar_py.inputs import scalars
from mgwrsar_py.inputs.argument_types import (
    Column,
    Coordinates,
    Correction,
    Grid,
    Moment,
    Names,
    PartitionedTable,
    PredictionMethod,
    TableLike,
    Weights,
)
from mgwrsar_py.inputs.control import read_method_name
from mgwrsar_py.inputs.keywords import with_hinted_methods
from mgwrsar_py.inputs.scalars import choice, count, flag, positive, probability
from mgwrsar_py.models.extension import Method
from mgwrsar_py.predict.folds import held_out_frame, read_folds, validation_table
from mgwrsar_py.predict.new_data import Request, coefficients_at_places, predict_new_data
from mgwrsar_py.progress import progress
from mgwrsar_py.questions import answers
from mgwrsar_py.questions import rows as single_rows
from mgwrsar_py.record import Record
from mgwrsar_py.report.report import ModelReport, build_report
from mgwrsar_py.report.summary import summary_html, summary_text
from mgwrsar_py.updating import updated

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from scipy.sparse import csr_array

FoldKind = Literal["site", "time", "period", "row", "block"]


@with_hinted_methods
class Result:
    """A fitted model of any kind. It is immutable, and a field that it lacks says why when asked for.

    The manual's page "The result" lists its members by job: output, coefficients, bandwidths, measures
    of fit, inference, diagnostics, prediction, the call, and the names of other packages.
    """

    __slots__ = ("_record",)
    _record: Record

    def __init__(self, record: Record) -> None:
        object.__setattr__(self, "_record", record)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise MissingFieldError(f"A result is immutable, so {name!r} cannot be set. Fit a new model.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    if not TYPE_CHECKING:  # a type checker would otherwise accept any name

        def __getattr__(self, name: str) -> object:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)  # raises the field's own error
            raise no_such_field(name, [known for known in dir(type(self)) if not known.startswith("_")])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._record.as_far_as_computed(),)

    def __repr__(self) -> str:
        return (
            f"<{self.Model} of {self.formula!r} on {len(self._record.estimate.rows):,} rows; see .summary()>"
        )

    def _repr_html_(self) -> str:
        return summary_html(self._record)

    # Output.

    def summary(self, fdr_method: Literal["BY", "spatial_BY", "BH"] | None = None) -> str:
        """Return the settings, coefficients and diagnostics as text, laid out like R's.

        `fdr_method`, one of `BY`, `spatial_BY` and `BH`, adds each term's share of `significant` rows.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> model.summary().splitlines()[1:3]
            ['Call:', '   HR ~ RD']
        """
        methods = ("BY", "spatial_BY", "BH")
        return summary_text(
            self._record, None if fdr_method is None else choice(fdr_method, "fdr_method", methods)
        )

    @serial_blas()
    def report(
        self,
        alpha: float = 0.05,
        *,
        method: Correction | None = None,
        test: Literal["calibrated", "F3"] | None = "calibrated",
        digits: int = 3,
        comparison: pd.DataFrame | None = None,
    ) -> ModelReport:
        """Report this model beside the global one, with tests, diagnostics and cautions, ready
        for a paper.

        Args:
            alpha: The level of significance.
            method: As in `significant`. By default it is the model's own, as in its maps.
            test: The method of `nonstationarity_test`; None leaves the test out, which is faster.
            digits: The significant digits to print.
            comparison: A table from `compare_models`, to show in the report.

        Returns:
            A report that prints as text, and has `to_latex`, `to_markdown`, `to_html`, `to_excel`,
            `tables`, and `methods`, which is a paragraph for a paper.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> list(MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5).report().tables)
            ['coefficients', 'variation', 'diagnostics']
        """
        how = None if method is None else choice(method, "method", SIGNIFICANCE_METHODS)
        mask = Mask(how, probability(alpha, "alpha"))
        places = count(digits, "digits", 1, 15)
        with progress("Report"):
            chosen = None if test is None else choice(test, "test", ("calibrated", "F3"))
            return build_report(self._record, mask, chosen, places, comparison)

    @serial_blas()
    def to_frame(
        self,
        *,
        significant: bool | Correction | Literal["uncorrected"] = False,
        alpha: float = 0.05,
        diagnostics: bool = False,
        ids: Names | pd.Series | pd.DataFrame = (),
        bias_corrected: bool = False,
    ) -> pd.DataFrame:
        """Return a table of each fitted row's coefficients, their errors and tests, its fit and its place.

        Args:
            significant: Add a `significant_` column for each coefficient. True gives the mask of the
                maps, and a method's name that of `plot(mask=...)`. The `p_` columns are not corrected.
            alpha: Its level, and that of the intervals.
            diagnostics: Add the columns of `local_diagnostics`.
            ids: Columns of the data to put first: their names, or their values on the data's index.
            bias_corrected: Add each coefficient's `corrected_` estimate, and the `lwr_` and `upr_` end of
                `conf_int(bias_corrected=True)`, which is centred on it.

        Returns:
            A DataFrame; or a GeoDataFrame with its CRS, if the data was one.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> list(model.to_frame())
            ['Intercept', 'RD', 'fit', 'residuals', 'x', 'y']
        """
        mask = Mask.read(significant, "significant", alpha, "alpha")
        level = 1 - alpha if flag(bias_corrected, "bias_corrected") else None
        return wide_frame(self._record, mask, flag(diagnostics, "diagnostics"), ids, level)

    def plot(
        self,
        type: str = "coef",
        var: str | None = None,
        *,
        ax: Axes | Sequence[Axes] | None = None,
        interactive: bool = False,
        **style: Any,
    ) -> Any:
        """Draw the fit. A map is sized for print, at the width of a journal's column or page.

        A coefficient gets the picture that suits it: a line with its band if it changes only in time, one
        map if it changes only in space, and a map for each of some periods if it changes in both. For a
        term that curves, the picture shows its whole slope.

        Args:
            type: A map of `coef`, `t_coef`, `se`, `residuals`, `fitted`, or any column of
                `local_diagnostics`, such as `local_R2`; `all` coefficients in one figure; the
                `dominant` predictor of each place, whose standardised coefficient is the largest; a
                coefficient's `surface` on a grid; a coefficient over `time` or over its `cycle`; each
                term's `effect`; a predictor's `curve`; a `box` plot of coefficients; `held_out`
                predictions; multiscale `bandwidths`; or the `kernel`.
            var: The coefficient, by default the first that varies.
            ax: Axes to draw on; for a map with time, one for each period wanted.
            interactive: Return a map as a plotly figure, with hover text and a time slider.
            **style: Any of these:

                - `by`: the groups of `box`, as in `coefficient_table`, or the folds of `held_out`.
                - `mask`: hatch or fade what is not significant. False, True, a method of `significant`, or
                  `"uncorrected"`. It is on if the fit has standard errors. `mask_alpha` (0.05) is its level.
                - `cmap` (or R's `mypalette`), `vmin`, `vmax`: the colours, and the ends of their scale.
                - `boundary`: a GeoDataFrame, GeoSeries or shape, drawn as lines.
                - `basemap`: True, a contextily provider, or the path of a raster. It needs the extra
                  `[basemap]`, and data with a CRS.
                - `periods`: the times to show; or `n_time_steps` (4), how many.
                - `figsize` in inches, `title`, `size` of a dot, `opacity`, `show_legend`.
                - `resolution` (150): the cells along a surface's longer side.
                - `scheme`: classes in place of a continuous scale. It is a list of breaks, or a rule of
                  mapclassify's, such as `quantiles`, `equal_interval` or `natural_breaks`, with `k` (5)
                  classes.
                - `crs`: the projection to draw in. If the data have no CRS, it says what theirs is, as in R.
                - `scalebar`, `north_arrow`: they are drawn by default if the CRS is known.
                - `labels`: a column, or one name for each row. Names that would overlap are left out.
                - `coordinates` (False): show the axes, with their coordinates.

        Returns:
            The matplotlib axes, or an array of them if there are panels. Either has a `.figure` to save.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> model.plot("coef", "RD").figure.savefig("map.png")
        """
        from mgwrsar_py.plots import plot

        return plot(self._record, type, var, ax, flag(interactive, "interactive"), style)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, with the rows that it was fitted on, to one file that `load` opens.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> model.save("model.mgwr")
        """
        from mgwrsar_py.storage.model_file import write

        write(self._record.as_far_as_computed(), path)

    # The coefficients, the fitted values, and how the fit went.

    @property
    def Betav(self) -> pd.DataFrame:
        """The varying coefficients: the data's index by coefficient name."""
        return estimates.varying_table(self._record, "Betav")

    @property
    def Betac(self) -> pd.Series[float]:
        """The constant coefficients, in the order of `fixed_vars`."""
        return estimates.constant_table(self._record, "Betac")

    @property
    def sev(self) -> pd.DataFrame:
        """The standard errors of `Betav`; NaN where a column is aliased. See `control["errors"]`."""
        return estimates.varying_table(self._record, "sev", errors=True)

    @property
    def se(self) -> pd.Series[float]:
        """The standard errors of `Betac`."""
        return estimates.constant_table(self._record, "se", errors=True)

    @property
    def fit(self) -> pd.Series[float]:
        """The fitted values, on the response scale."""
        return self._record.series(self._record.estimate.fitted, "fit")

    @property
    def residuals(self) -> pd.Series[float]:
        """The response less `fit`."""
        return self._record.series(self._record.residuals, "residuals")

    @property
    def robust_weights(self) -> pd.Series[float]:
        """How much each row counts in a robust fit: from 1 down to 1e-12 for an outlier."""
        return estimates.robust_weights(self._record)

    @property
    def site_effects(self) -> pd.Series[float]:
        """Each site's level once the terms are taken off, by the text of its label or by its coordinates."""
        return effect_values(self._record, "site")

    @property
    def time_effects(self) -> pd.Series[float]:
        """Each period's level once the terms are taken off. Beside `site_effects`, they average 0."""
        return effect_values(self._record, "time")

    @property
    def isolated_idx(self) -> Ints:
        """The 0-based positions, among the fitted rows, of targets that took the unweighted fit."""
        return np.flatnonzero(self._record.estimate.isolated)

    @property
    def separated_idx(self) -> Ints:
        """The positions of a GLM's windows whose likelihood has no finite optimum."""
        return estimates.separated_positions(self._record)

    @property
    def global_terms(self) -> list[str]:
        """The coefficients that are constant, by request or because that fits best."""
        return [
            name for k, name in enumerate(self._record.context.names) if k not in self._record.moving_columns
        ]

    @property
    def lamda(self) -> float | pd.Series[float]:
        """The share λ of space in GWmodel's space-time distance, as given or searched."""
        return settings.share_of_space(self._record)

    @property
    def power(self) -> float:
        """The p in the variance φ·μᵖ of the family `tweedie`, as given or estimated; 2 for `gamma`."""
        self._record.require(
            self._record.problem.options.family in ("gamma", "tweedie"),
            "power",
            "it belongs to the families gamma and tweedie",
        )
        return family_of(self._record.problem.options).power

    @property
    def converged(self) -> bool:
        """Whether backfitting, local scoring or robust weighting met its stopping rule."""
        return self._record.estimate.converged

    # The settings that were given or chosen.

    @property
    def H(self) -> Any:
        """The spatial bandwidth, or the only one. A Series if multiscale, infinite for a global term."""
        return settings.spatial_bandwidth(self._record)

    @property
    def Ht(self) -> Any:
        """The temporal bandwidth, in days if the time is dates. A Series if multiscale."""
        return settings.temporal_bandwidth(self._record)

    @property
    def alpha(self) -> Any:
        """The share of the product in the space-time mix; in STWR, the share of the temporal weight."""
        return settings.mix(self._record)

    @property
    def tau(self) -> Any:
        """The τ of the distance √(d² + τ·g²). A Series if multiscale."""
        return settings.time_ratio(self._record)

    @property
    def shrink(self) -> Any:
        """The rows of prior data for the intercept and for the slopes. A Series by term if multiscale."""
        return settings.shrinkage(self._record)

    @property
    def history(self) -> pd.DataFrame:
        """One row an iteration of a multiscale fit: SSR, the stopping rule's value, the bandwidths."""
        return settings.history(self._record)

    @property
    def theta(self) -> float:
        """The θ of `negbin`'s variance μ + μ²/θ; or STWR's angle, in radians, into the past."""
        return settings.theta(self._record)

    @property
    def stages(self) -> int:
        """The number of stages that STWR used."""
        return settings.stages_of(self._record, "stages").count

    @property
    def h_st(self) -> float:
        """Huang's space-time bandwidth."""
        return huang.parameters(huang.checked(self._record, "h_st"))[0]

    @property
    def causal(self) -> bool:
        """Whether Huang's kernel looks only at the past."""
        return huang.checked(self._record, "causal").problem.kernel.past

    @property
    def w_tail(self) -> float:
        """The largest weight of any target's last neighbour under `NN`; 0 if all rows count."""
        return huang.tail_weight(huang.checked(self._record, "w_tail"))

    # What only an automatic fit has.

    @property
    def layers(self) -> pd.DataFrame:
        """Each `auto_gtwr` layer's `term`, `H`, `Ht`, `time_kernel`, `variance` and `space_kernel`.

        The variance is over the noise's. A season's `Ht` is its period.
        """
        return automatic.layers(self._record)

    @property
    def validation(self) -> pd.Series[float]:
        """The held-out RMSE of an `auto_gtwr` fit, of OLS and of a plain GTWR, on the same rows.

        With a family it is the root mean deviance, and `GLM` stands for `OLS`. The GTWR is searched for
        when this field is first read.
        """
        return pd.Series(automatic.validated_errors(self._record), name="RMSE")

    @property
    def seasons(self) -> tuple[float, ...]:
        """The periods of an automatic fit's seasons, longest first, in the units of `Z`: days for dates."""
        return automatic.seasons(self._record)

    @property
    def curved_terms(self) -> list[str]:
        """The predictors whose effect departs from a straight line, in an automatic fit."""
        return automatic.curved_terms(self._record)

    @property
    def confounded_terms(self) -> list[str]:
        """The predictors whose slope an automatic fit adjusted for confounding by place.

        The level of each place then holds a multiple of the predictor's site mean, or of its smooth trend
        over the map. The slope rests on the departures from that. See `control["confounding"]`.
        """
        return automatic.confounded_terms(self._record)

    @property
    def noise_sd(self) -> pd.Series[float]:
        """The standard deviation of each row's noise in an automatic fit, on the scale of the response."""
        return automatic.noise_sd(self._record)

    def curve(self, term: str, level: float = 0.95) -> pd.DataFrame:
        """Return a predictor's departure from its straight line, which is the same everywhere.

        Args:
            term: One of `curved_terms`.
            level: The coverage of the pointwise interval.

        Returns:
            The predictor's `value` over its fitted range, the `effect` there, and its `lwr` and `upr` end.
            With a family, they are on the scale of the link.

        Examples:
            >>> from mgwrsar_py import auto_gtwr, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> list(auto_gtwr("HR ~ RD", texas, ["x", "y"], control={"curves": "RD"}).curve("RD"))
            ['value', 'effect', 'lwr', 'upr']
        """
        return automatic.curve(self._record, term, level)

    # Measures of fit.

    @property
    def tS(self) -> float:
        """The effective number of parameters: the hat matrix's trace, or tr S + kc if mixed."""
        return self._record.inference.trace

    @property
    def tS_exact(self) -> float:
        """The trace of the whole model's hat matrix. It differs from `tS` only in mixed models."""
        return float(self._record.inference.leverage.sum())

    @property
    def TS(self) -> pd.Series[float]:
        """The diagonal of the whole model's hat matrix."""
        return self._record.series(self._record.inference.leverage, "TS")

    @property
    def enp(self) -> pd.Series[float]:
        """Each term's effective number of parameters, in a multiscale model."""
        return measures.term_parameters(self._record)

    @property
    def Shat(self) -> Floats:
        """The n × n hat matrix of the whole model. Needs `get_s`."""
        self._record.require(
            self._record.problem.options.hat_matrix, "Shat", "refit with control={'get_s': True}"
        )
        return np.array(self._record.inference.hat_matrix)

    @property
    def edf(self) -> float:
        """The residual degrees of freedom, n − tS. For GWmodel and spgwr, see `control["compat"]`."""
        return conventions.residual_freedom(self._record)

    @property
    def SSR(self) -> float:
        """The sum of squared residuals, each times its weight."""
        return self._record.ssr

    @property
    def RMSE(self) -> float:
        """The root mean square of the residuals, √(SSR/n). With weights, n is their sum."""
        return self._record.squares.rmse

    @property
    def CV(self) -> float:
        """The leave-one-out RMSE. Needs `isgcv`."""
        return measures.leave_one_out_error(self._record)

    @property
    def AIC(self) -> float:
        """Akaike's information criterion, −2·loglik + 2·tS."""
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
        """The share of the variance that is explained, 1 − SSR/SST. For a GLM, prefer
        `deviance_explained`.
        """
        return measures.squares_for_r2(self._record).r2

    @property
    def R2_adj(self) -> float:
        """R² adjusted for the number of parameters, as R's mgwrsar does: 1 − (1 − R2)(n − 1)/(edf − 1)."""
        return measures.squares_for_r2(self._record).adjusted_r2(conventions.parameters_used(self._record))

    @property
    def deviance(self) -> float:
        """Twice the log likelihood that the fit lacks of a perfect one's. For least squares it is `SSR`."""
        return measures.deviance(self._record)

    @property
    def deviance_explained(self) -> float:
        """The share of the deviance that is explained, against a model of a constant and the offset."""
        return measures.deviance_explained(self._record)

    @property
    def dispersion(self) -> float:
        """Pearson's χ² over `edf`: near 1 if a Poisson, binomial or negative binomial variance holds."""
        return self._record.dispersion

    @property
    def SSRtp(self) -> float:
        """The sum of squared residuals over the target points alone."""
        return measures.target_ssr(self._record)

    @property
    def RMSEtp(self) -> float:
        """The root mean square of the residuals over the target points alone."""
        return measures.target_rmse(self._record)

    @property
    def AICctp(self) -> float:
        """The AICc over the target points alone, with their own hat values."""
        return measures.target_aicc(self._record)

    @property
    def R_k(self) -> dict[str, Floats]:
        """The n × n matrix that takes y to each coefficient's term. The matrices add up to `Shat`."""
        return measures.term_operators(self._record)

    # Intervals and tests.

    @property
    def t_values(self) -> pd.DataFrame:
        """Every coefficient over its standard error."""
        return self._record.frame(t_statistics(self._record))

    @property
    def p_values(self) -> pd.DataFrame:
        """Each coefficient's two-sided p value from Student's t, corrected neither for bias nor for the many
        tests.
        """
        return self._record.frame(pointwise_p_values(self._record))

    def conf_int(
        self, level: float = 0.95, *, bias_corrected: bool | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and the upper ends of each coefficient's pointwise interval.

        Plain intervals leave out the bias of smoothing. At a searched bandwidth, those at 95% cover
        a curved coefficient at only 56 to 81% of the rows, on average and by model.

        Args:
            level: The coverage.
            bias_corrected: Estimate the bias from a pilot fit, take it off, and allow for its own
                uncertainty. The interval is then no longer centred on the coefficient. It is the default
                for `auto_gtwr`.

        Returns:
            Two frames of rows by coefficients: the lower ends, then the upper.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> lower, upper = model.conf_int(0.9)
            >>> bool((lower < upper).all(axis=None))
            True
        """
        return interval_frames(self._record, level, bias_corrected)

    def corrected_alpha(self, alpha: float = 0.05) -> pd.Series:
        """Return the level at which to test each coefficient at each place, to allow for the number of
        places.

        The correction is that of da Silva and Fotheringham (2016), and `alpha` is the overall level.
        `significant` applies it.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> bool((model.corrected_alpha(0.05) < 0.05).all())
            True
        """
        levels = probability(alpha, "alpha") / effective_tests(self._record.problem, self._record.inference)
        return pd.Series(levels, self._record.names(), name="corrected_alpha")

    def significant(
        self, alpha: float = 0.05, corrected: bool = True, *, method: Correction | None = None
    ) -> pd.DataFrame:
        """Mark the rows at which each coefficient differs from zero.

        Args:
            alpha: The level.
            corrected: Whether to allow for the number of places tested.
            method: `simultaneous` keeps the chance of any false point in a term's map under `alpha`,
                and is the default for `auto_gtwr`. `da_silva`, the default otherwise, tests at
                `corrected_alpha`; at 5% it flags some point of a pure-noise term in 12 to 56% of samples.
                `BH`, `BY` and mgwrsar's `spatial_BY` limit the share of false points by `p_values`.

        Returns:
            True or False for each row and coefficient.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> model.significant(method="BH").shape
            (254, 2)
        """
        return significance_frame(self._record, alpha, corrected, method)

    @serial_blas()
    def nonstationarity_test(
        self, probes: int | None = None, *, method: Literal["calibrated", "F3"] | None = None
    ) -> pd.DataFrame:
        """Test whether each coefficient varies, and return its `statistic` and `p_value`.

        Args:
            probes: For `F3`, the seeded vectors behind its traces, which are otherwise exact up to
                2,000 rows. For `calibrated`, the draws of its bootstrap.
            method: `calibrated` holds its level after a search, while other terms vary. It is the default
                for `auto_gtwr`, GLMs and robust fits. Leung's `F3`, the default otherwise, then rejects a
                constant term at about twice its level. It adds `df1` and `df2`, and in `attrs` the tests
                `F1` and `F2` of the whole model against OLS.

        Returns:
            One row for each coefficient that was free to vary.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> list(model.nonstationarity_test().index)
            ['Intercept', 'RD']
        """
        default = "calibrated" if self._record.problem.iterates else self._record.spec.methods.variation_test
        leung = choice(default if method is None else method, "method", ("calibrated", "F3")) == "F3"
        with progress("Test"):
            table = leung_table if leung else variation_table
            return table(self._record, None if probes is None else count(probes, "probes", 8))

    @serial_blas()
    def bandwidth_interval(self, level: float = 0.95) -> pd.DataFrame:
        """Return the `lower` and `upper` end of an interval for each bandwidth, from Akaike weights.

        An infinite upper end says that the criterion does not rule out a global fit on that axis.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> list(model.bandwidth_interval().loc["H"].index)
            ['lower', 'upper']
        """
        with progress("Bandwidth intervals"):
            return bandwidth_table(self._record, probability(level, "level"))

    @serial_blas()
    def effects_test(self) -> pd.DataFrame:
        """Test whether the site or period effects are needed, by an F test against the same fit
        without them.

        The columns are `statistic`, `df1`, `df2` and `p_value`. A GLM's compares deviances.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas'")
            >>> control = {"effects": "both", "Z": "year"}
            >>> list(MGWRSAR("HR ~ RD", texas, ["x", "y"], control=control, Model="OLS").effects_test().index)
            ['site', 'time', 'both']
        """
        return effects_test(self._record)

    # Diagnostics.

    @serial_blas()
    def coefficient_table(self, by: Column | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Summarise each coefficient by its mean, its spread, and the share of rows where it is
        significant.

        Args:
            by: Gives each coefficient's mean over each group instead: `site`, `time`, a column of the fitted
                table, or one label for each row.
            level: The coverage of those means' intervals.

        Returns:
            With `by`, one row a group and term: `mean`, `se`, `lwr`, `upr`, `p_value` and the rows `n`. The
            errors allow for the coefficients' joint covariance, and for the bias of smoothing.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> list(model.coefficient_table().index)
            ['Intercept', 'RD']
            >>> model.coefficient_table(by=texas["y"] > 900_000).shape
            (4, 6)
        """
        if by is None:
            return coefficient_table(self._record)
        with progress("Group means"):
            return group_table(self._record, by, probability(level, "level"))

    @serial_blas()
    def local_diagnostics(self) -> pd.DataFrame:
        """Return each row's `local_R2`, `std_residual`, `cooks_distance`, `condition_number` and VIFs.

        A GLM also has `local_deviance_explained`. If it has an offset, that is its `local_R2` too.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> model.local_diagnostics()["local_R2"].shape
            (254,)
        """
        return local_diagnostics(self._record)

    def vif(self) -> pd.Series:
        """Return each column's variance inflation factor over all the rows.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> model.vif().round(6).to_dict()
            {'RD': 1.0}
        """
        return global_inflation(self._record)

    def moran(
        self, W: Weights | None = None, k: int = 8, *, by: Literal["period"] | None = None
    ) -> pd.DataFrame:
        """Return Moran's I of the response and of the residuals, which says whether neighbours are alike.

        Unless `W` is between rows, a site that has several rows counts once, by their mean.

        Args:
            W: The spatial weights, with a row for each row of the data, or for each site in the order in
                which they first appear. By default they are a lag model's own, or the nearest sites.
            k: The number of nearest sites, where there is no `W`.
            by: `"period"` gives I within each period.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> list(model.moran(k=6).index)
            ['response', 'residuals']
        """
        return moran_table(
            self._record, W, count(k, "k"), by is not None and bool(choice(by, "by", ["period"]))
        )

    # New rows, new places, and rows that are held out.

    @serial_blas()
    def predict(
        self,
        newdata: TableLike | PartitionedTable | Grid,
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
        interval: Literal["conformal", "prediction", "confidence", False] | None = None,
        level: float = 0.95,
        back_transform: bool = False,
        extrapolated: bool = False,
    ) -> Any:
        """Predict new rows.

        Args:
            newdata: A table with the formula's predictors. A Dask DataFrame gives lazy Dask collections.
                An xarray Dataset gives one of `fit`, `lwr`, `upr` and `extrapolated`, lazy if it is chunked.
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
                wide in others. For `auto_gtwr`, `prediction` is `conformal`. A grid gets `conformal`,
                unless this is False.
            level: The interval's coverage.
            back_transform: For a response such as `log(y)`, `log1p(y)` or `sqrt(y)`, gives the mean and the
                interval in the units of y. The mean allows for the errors, which a bare `exp` does not.
            extrapolated: Gives a frame with a column of that name, which marks the rows that lie outside the
                data in space, in time or in a predictor.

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
            read_method_name(method_pred),
            count(k_extra, "k_extra"),
            positive(exposant, "exposant"),
        )
        request = Request(
            method,
            type,
            interval,
            probability(level, "level"),
            flag(back_transform, "back_transform"),
            W,
            h_w,
            kernel_w,
        )
        return predict_new_data(
            self._record,
            newdata,
            newdata_coords,
            request,
            flag(beta_proj, "beta_proj"),
            flag(extrapolated, "extrapolated"),
        )

    def coefficients_at(
        self,
        places: TableLike | PartitionedTable | Grid | Coordinates,
        *,
        time: Moment | Column | None = None,
    ) -> Any:
        """Return the local coefficients at any places. No predictors are needed.

        Args:
            places: A table with the fit's coordinate columns, a GeoDataFrame or GeoSeries, or an array of
                x and y. If the model has time, add the fit's time column, or a third column to the array.
                An xarray Dataset gives one with a variable for each coefficient.
            time: One time for all the places, or one for each, in place of that column.

        Returns:
            One row a place, and one column a coefficient. At a fitted row's place, it is that row's `params`.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> model.coefficients_at([[-167_000, 799_000]]).iloc[0].round(2).to_dict()
            {'Intercept': 8.08, 'RD': 1.56}
        """
        return coefficients_at_places(self._record, places, time)

    @serial_blas()
    def cross_predict(
        self,
        by: FoldKind | Column = "site",
        folds: int = 5,
        seed: int = 0,
        refit: bool = True,
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Predict each row, with a conformal interval, by a fit that did not see it.

        Args:
            by: What is held out together: a `site`, a `period`, a `row` or a `block` of places; `time`, to
                forecast each later run of times from all before it; or a column, or one label for each row.
            folds: Their number, unless labels say.
            seed: Of the draw that deals sites, periods or rows to the folds.
            refit: Make the whole call again without each fold, with its search and choices. Otherwise the
                settings stay as all rows chose them, which is faster, and flatters the model.
            level: The interval's coverage.

        Returns:
            `observed`, `fit`, `lwr`, `upr` and `fold`, on the index of the fitted rows. A row that is never
            held out, as at the first times, has missing values.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> list(MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5).cross_predict("block"))
            ['observed', 'fit', 'lwr', 'upr', 'fold']
        """
        held = read_folds(self._record, by, folds, seed)
        with progress("Held-out rows"):
            return held_out_frame(self._record, held, flag(refit, "refit"), probability(level, "level"))

    @serial_blas()
    def cross_validate(
        self, by: FoldKind | Column = "site", folds: int = 5, seed: int = 0, refit: bool = False
    ) -> pd.DataFrame:
        """Return the error of `cross_predict` in each fold: its `n`, `RMSE`, `MAE` and `R2`.

        The last row, `all`, pools them.

        Without `refit`, it leaves out the search and every other choice that was made from the data. The
        table says so, in its header and in `attrs["leaves_out"]`.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> int(model.cross_validate("site").loc["all", "n"])
            254
        """
        held = read_folds(self._record, by, folds, seed)
        with progress("Held-out rows"):
            return validation_table(self._record, held, flag(refit, "refit"))

    # Questions, each answered with its uncertainty.

    @serial_blas()
    def slopes(
        self,
        variable: str,
        data: TableLike | None = None,
        by: Column | bool | None = None,
        *,
        level: float = 0.95,
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """Estimate the change in the expected response for one more unit of a column of the data.

        It is the derivative of `predict`, so it goes through transforms, interactions, curves and the link.
        The place and the time stay as they are, and so does the level of a site in a fit that allows for
        confounding. For a change that is not small, use `what_if`.

        Args:
            variable: A numeric column, such as `"area"` where the formula has `log(area)`.
            data: The rows at which to take the slope; by default the fitted ones.
            by: The groups: a column's name, one label for each row, or True for all rows together.
                Each then gets the mean of its rows' slopes.
            level: The coverage of the intervals.
            back_transform: For a response such as `log(y)`, answer in the units of y, as `predict` does.

        Returns:
            The columns `estimate`, `se`, `lwr` and `upr`, with a row for each row of the data or for each
            group. A model that has no interval gives the estimates, and warns with the reason.

        Examples:
            >>> from mgwrsar_py import auto_gtwr, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = auto_gtwr("HR ~ RD + PS", texas, ["x", "y"])
            >>> model.slopes("RD", by=True).loc["all"].round(1).to_dict()
            {'estimate': 2.2, 'se': 0.5, 'lwr': 1.1, 'upr': 3.3}
        """
        with progress("Slopes"):
            return answers.slopes(
                self._record,
                variable,
                data,
                by,
                probability(level, "level"),
                flag(back_transform, "back_transform"),
            )

    @serial_blas()
    def what_if(
        self,
        changed: TableLike,
        baseline: TableLike,
        by: Column | bool | None = None,
        weights: Column | None = None,
        *,
        level: float = 0.95,
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """Estimate the expected response under `changed`, less that under `baseline`.

        It compares two predictions. That is the effect of making the change only if no cause is left out.
        In a fit that allows for confounding, each site keeps the level that it has under `baseline`.

        Args:
            changed: The rows after the change.
            baseline: The same rows before it. The columns that `by` and `weights` name are read here.
            by: The groups: a column's name, one label for each row, or True for all rows together.
                Each then gets the mean of its rows' changes.
            weights: The rows' weights in those means, such as areas or populations.
            level: The coverage of the intervals.
            back_transform: For a response such as `log(y)`, answer in the units of y, as `predict` does.

        Returns:
            The columns `estimate`, `se`, `lwr` and `upr`, with a row for each row of the data or for each
            group. A model that has no interval gives the estimates, and warns with the reason.

        Examples:
            >>> from mgwrsar_py import auto_gtwr, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = auto_gtwr("HR ~ RD + PS", texas, ["x", "y"])
            >>> change = model.what_if(texas.eval("RD = RD - 1"), texas, by=True, weights="PO")
            >>> change.loc["all"].round(1).to_dict()
            {'estimate': -3.6, 'se': 0.6, 'lwr': -4.8, 'upr': -2.4}
        """
        settings = (probability(level, "level"), flag(back_transform, "back_transform"))
        with progress("What if"):
            return answers.what_if(self._record, changed, baseline, by, weights, *settings)

    @serial_blas()
    def total(
        self,
        new: TableLike | PartitionedTable | Grid,
        by: Column | bool | None = True,
        weights: Column | None = None,
        *,
        level: float = 0.95,
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """Estimate the sum of the expected response over some rows.

        Its interval allows for neighbouring predictions erring together. It is for the expected total, so it
        leaves out the noise of single observations. See also `average` and `draws`.

        Args:
            new: A table, a Dask DataFrame or an xarray grid. The last two are read a part at a time.
            by: The groups: a column's name, one label for each row, or True for all rows together.
            weights: What each row is multiplied by, such as its area or its population. On a grid, `by` and
                `weights` name variables, or are DataArrays.
            level: The coverage of the intervals.
            back_transform: For a response such as `log(y)`, answer in the units of y, as `predict` does.

        Returns:
            The columns `estimate`, `se`, `lwr` and `upr`, with a row for each row of the data or for each
            group. A model that has no interval gives the estimates, and warns with the reason.

        Examples:
            >>> from mgwrsar_py import auto_gtwr, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = auto_gtwr("HR ~ RD + PS", texas, ["x", "y"])
            >>> cases = model.total(texas, weights=texas["PO"] / 100_000)
            >>> cases.loc["all", ["lwr", "estimate", "upr"]].round(-2).tolist()
            [2200.0, 2400.0, 2600.0]
        """
        settings = (probability(level, "level"), flag(back_transform, "back_transform"))
        with progress("Total"):
            return answers.total(self._record, new, by, weights, *settings, as_means=False)

    @serial_blas()
    def average(
        self,
        new: TableLike | PartitionedTable | Grid,
        by: Column | bool | None = True,
        weights: Column | None = None,
        *,
        level: float = 0.95,
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """Estimate the weighted mean of the expected response: the rows' `total` over the sum of their
        weights.

        Args:
            new: A table, a Dask DataFrame or an xarray grid. The last two are read a part at a time.
            by: The groups: a column's name, one label for each row, or True for all rows together.
            weights: The rows' weights, such as areas or populations.
            level: The coverage of the intervals.
            back_transform: For a response such as `log(y)`, answer in the units of y, as `predict` does.

        Returns:
            The columns `estimate`, `se`, `lwr` and `upr`, with a row for each row of the data or for each
            group. A model that has no interval gives the estimates, and warns with the reason.

        Examples:
            >>> from mgwrsar_py import auto_gtwr, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = auto_gtwr("HR ~ RD + PS", texas, ["x", "y"])
            >>> model.average(texas, by=texas["y"] > 900_000).index.tolist()
            [False, True]
        """
        settings = (probability(level, "level"), flag(back_transform, "back_transform"))
        with progress("Average"):
            return answers.total(self._record, new, by, weights, *settings, as_means=True)

    @serial_blas()
    def draws(
        self, new: TableLike, count: int = 1000, seed: int = 0, *, back_transform: bool = False
    ) -> pd.DataFrame:
        """Draw the expected response of all rows jointly, for a question that `total` and `what_if` do not
        answer.

        Compute any figure from each draw, such as the highest value or the area over a limit. The spread of
        those figures is its uncertainty. The draws hold no noise of single observations.

        Args:
            new: The rows.
            count: The number of draws.
            seed: The same seed gives the same draws.
            back_transform: For a response such as `log(y)`, draw in the units of y.

        Returns:
            One row for each row of `new`, and one column for each draw.

        Examples:
            >>> from mgwrsar_py import auto_gtwr, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = auto_gtwr("HR ~ RD + PS", texas, ["x", "y"])
            >>> highest = model.draws(texas, 200).max()
            >>> highest.shape
            (200,)
        """
        settings = (
            scalars.count(count, "count"),
            scalars.count(seed, "seed", 0),
            flag(back_transform, "back_transform"),
        )
        with progress("Draws"):
            return single_rows.draws(self._record, new, *settings)

    def probability_above(
        self,
        new: TableLike | PartitionedTable | Grid,
        threshold: float | Column,
        *,
        back_transform: bool = False,
    ) -> Any:
        """Estimate the chance that a new observation exceeds a threshold.

        It allows for the noise and for the error of the prediction. Like a conformal interval, it is
        calibrated on rows that are held out as the new ones are.

        Args:
            new: A table, a Dask DataFrame or an xarray grid.
            threshold: One number, a column's name, or one value for each row.
            back_transform: For a response such as `log(y)`, the threshold is in the units of y.

        Returns:
            A Series, a lazy one for a Dask DataFrame, or a DataArray for a grid.

        Examples:
            >>> from mgwrsar_py import auto_gtwr, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = auto_gtwr("HR ~ RD + PS", texas, ["x", "y"])
            >>> bool(model.probability_above(texas, 15).between(0, 1).all())
            True
        """
        with progress("Probabilities"):
            return single_rows.probability_above(
                self._record, new, threshold, flag(back_transform, "back_transform")
            )

    @serial_blas()
    def contributions(self, new: TableLike | None = None) -> pd.DataFrame:
        """Return what each term adds to each row's linear predictor, against its mean over the
        fitted rows.

        Args:
            new: The rows; by default the fitted ones.

        Returns:
            A column for each term, curve included, and the `baseline`: the level of the place and the time,
            with any offset. A row adds up to `predict(type="link")`.

        Examples:
            >>> from mgwrsar_py import auto_gtwr, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = auto_gtwr("HR ~ RD + PS", texas, ["x", "y"])
            >>> list(model.contributions())
            ['RD', 'PS', 'baseline']
        """
        return single_rows.contributions(self._record, new)

    @serial_blas()
    def update(
        self, data: TableLike, coords: Coordinates | None = None, *, W: Weights | None = None
    ) -> Result:
        """Fit the same model to another table, with nothing searched or chosen again.

        The bandwidths, layers and curves are held, and so are the formula's levels and knots. An automatic
        fit's `validation` and tests remain those of the first fit.

        Args:
            data: All the rows to fit, old and new.
            coords: Needed only if the fit did not name its columns. The time comes last.
            W: For a lag model, the weights between the rows of `data`.

        Returns:
            A new model. This one is not changed.

        Examples:
            >>> from mgwrsar_py import auto_gtwr, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = auto_gtwr("HR ~ RD + PS", texas, ["x", "y"])
            >>> len(model.update(texas[:200]).fit)
            200
        """
        with progress("Update"):
            return Result(updated(self._record, data, coords, W))

    # The data and the settings of the call.

    @property
    def weights(self) -> pd.Series[float]:
        """Each row's weight: `control["weights"]`, times the trials of a `cbind` response.

        By default it is 1.
        """
        return self._record.series(self._record.weights, "weights")

    @property
    def Model(self) -> str:
        """The model's name."""
        return self._record.model

    @property
    def Type(self) -> str:
        """Whether the kernel is in space (`GD`), in time (`T`) or in both (`GDT`)."""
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
    def Y(self) -> pd.Series[float]:
        """The response of the fitted rows."""
        return self._record.series(self._record.response, self._record.response_name)

    @property
    def X(self) -> pd.DataFrame:
        """The design of the fitted rows, as R's `model.matrix` builds it."""
        design = self._record.problem.design
        return self._record.frame(design[self._record.estimate.rows], np.arange(design.shape[1]))

    @property
    def coords(self) -> pd.DataFrame:
        """The coordinates of the fitted rows."""
        self._record.require(self._record.context.placing.located, "coords", "none were given")
        return pd.DataFrame(self._record.places[:, :2], self._record.index, ["x", "y"])

    @property
    def Z(self) -> pd.Series[float]:
        """The times of the fitted rows. Dates count in days since 1970."""
        self._record.require(self._record.context.placing.clock, "Z", "no time was given")
        return self._record.series(self._record.places[:, 2], "Z")

    @property
    def W(self) -> csr_array:
        """A lag model's spatial weights, over the fitted rows."""
        return call.lag_matrix(self._record)

    @property
    def TP(self) -> Ints:
        """The 0-based positions of the rows at which a local model was fitted."""
        rows = self._record.problem.target_rows
        return np.arange(len(self._record.estimate.rows)) if rows is None else rows.copy()

    @property
    def ctime(self) -> float:
        """The seconds that the call took."""
        return self._record.seconds

    @property
    def data(self) -> pd.DataFrame:
        """The columns that the formula reads, at the fitted rows, as in R. Dates count in days."""
        return call.data(self._record)

    @property
    def XV(self) -> pd.DataFrame:
        """The columns that `Betav` multiplies; that of `lambda` is Wy."""
        return call.regressors(self._record, self._record.local_columns)

    @property
    def XC(self) -> pd.DataFrame:
        """The columns that `Betac` multiplies."""
        return call.regressors(self._record, self._record.problem.constant)

    @property
    def fixed_vars(self) -> list[str]:
        """The columns that `fixed_vars` held constant."""
        return call.fixed_vars(self._record)

    @property
    def NN(self) -> int:
        """The most neighbours that a target weighs."""
        problem = self._record.problem
        return min(problem.kernel.neighbours or problem.size, problem.size)

    @property
    def isgcv(self) -> bool:
        """Whether each row was left out of its own fit."""
        return self._record.problem.options.leave_out

    @property
    def Method(self) -> str:
        """How a spatial lag is instrumented: `2SLS` or `B2SLS`."""
        return "B2SLS" if self._record.problem.options.best_instruments else "2SLS"

    @property
    def h_w(self) -> float | None:
        """The bandwidth from which a lag model builds the weights of new rows, as in `control["h_w"]`."""
        return self._record.context.lag_recipe[0]

    @property
    def kernel_w(self) -> str:
        """The kernel of those weights, as in `control["kernel_w"]`."""
        return self._record.context.lag_recipe[1]

    @property
    def ncore(self) -> int:
        """The number of threads."""
        return self._record.problem.workers.threads

    @property
    def my_crs(self) -> str | None:
        """The CRS as well-known text, if the places were a geometry that had one."""
        return self._record.context.placing.crs

    # The same numbers, under the names of statsmodels.

    @property
    def params(self) -> pd.DataFrame | pd.Series[float]:
        """Every coefficient at every row, the constant ones included. A Series for a global model."""
        return estimates.by_coefficient(self._record, self._record.estimate.coefficients)

    @property
    def bse(self) -> pd.DataFrame | pd.Series[float]:
        """The standard errors of `params`."""
        return estimates.by_coefficient(self._record, standard_errors(self._record))

    @property
    def tvalues(self) -> pd.DataFrame | pd.Series[float]:
        """The t statistics, which are `params` over `bse`."""
        return estimates.by_coefficient(self._record, t_statistics(self._record))

    @property
    def pvalues(self) -> pd.DataFrame | pd.Series[float]:
        """The `p_values`, in the shape of `params`. For a map, use `significant()`."""
        return estimates.by_coefficient(self._record, pointwise_p_values(self._record))

    @property
    def resid(self) -> pd.Series[float]:
        """The `residuals`, under the name that statsmodels gives them."""
        return self.residuals

    @property
    def fittedvalues(self) -> pd.Series[float]:
        """The fitted values, `fit`, under the name that statsmodels gives them."""
        return self.fit

    @property
    def aicc(self) -> float:
        """The `AICc`, under the name that mgwr and statsmodels give it."""
        return self.AICc


def record_of(model: Any, name: str) -> Record:
    """Return the record behind the argument `name`, which must be a fitted model."""
    if not isinstance(model, Result):
        raise MgwrsarError(f"{name} must be a fitted model; received {type(model).__name__}.")
    return model._record
