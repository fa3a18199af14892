"""The one result type."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inputs.argument_types import (
    Correction,
    Names,
)
from mgwrsar_py.inputs.keywords import with_hinted_methods
from mgwrsar_py.inputs.scalars import choice, count, flag, probability
from mgwrsar_py.progress import progress
from mgwrsar_py.results.fields import findings, tables
from mgwrsar_py.results.fields.aliases import Aliases
from mgwrsar_py.results.fields.diagnosing import Diagnosing
from mgwrsar_py.results.fields.inferring import Inferring
from mgwrsar_py.results.fields.predicting import Predicting
from mgwrsar_py.results.record import Record
from mgwrsar_py.results.reporting.report import ModelReport, build_report
from mgwrsar_py.results.reporting.summary import summary_html, summary_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@with_hinted_methods
class Result(Aliases, Predicting, Inferring, Diagnosing):
    """A fitted model of any kind. It is immutable, and a field that it lacks says why when asked for.

    The manual's page "The result" lists its members by job: output, coefficients, bandwidths, measures
    of fit, inference, diagnostics, prediction, the call, and the names of other packages.
    """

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

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> model.summary().splitlines()[1:3]
            ['Call:', '   HR ~ RD']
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
            A report that prints as text, and has `to_latex`, `to_markdown`, `to_html`, `to_excel` and
            `tables`.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> list(MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5).report().tables)
            ['coefficients', 'variation', 'diagnostics']
        """
        how = None if method is None else choice(method, "method", findings.SIGNIFICANCE_METHODS)
        mask = findings.Mask(how, probability(alpha, "alpha"))
        places = count(digits, "digits", 1, 15)
        with progress("Report"):
            chosen = None if test is None else choice(test, "test", ("calibrated", "F3"))
            return build_report(self._record, mask, chosen, places)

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
        """Each fitted row's coefficients, their `se_`, `t_` and `p_`, its `fit`, `residuals` and place.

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
        mask = findings.Mask.read(significant, "significant", alpha, "alpha")
        level = 1 - alpha if flag(bias_corrected, "bias_corrected") else None
        return tables.wide_frame(self._record, mask, flag(diagnostics, "diagnostics"), ids, level)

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
                a predictor's `curve`; a `box` plot of coefficients; `held_out` predictions; multiscale
                `bandwidths`; or the `kernel`.
            var: The coefficient, by default the first that varies.
            ax: Axes to draw on; for a map with time, one for each period wanted.
            interactive: Return a map as a plotly figure, with hover text and a time slider.
            **style: Any of these:

                - `by`: the groups of `box`, as in `coefficient_table`, or the folds of `held_out`.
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

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> model.plot("coef", "RD").figure.savefig("map.png")
        """
        from mgwrsar_py.results.plots import plot

        return plot(self._record, type, var, ax, flag(interactive, "interactive"), style)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, with the rows that it was fitted on, to one file that `load` opens.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> model.save("model.mgwr")
        """
        from mgwrsar_py.results.storage.model_file import write

        write(self._record.completed(), path)


def record_of(model: Any, name: str) -> Record:
    """The record behind an argument that must be a fitted model."""
    if not isinstance(model, Result):
        raise MgwrsarError(f"{name} must be a fitted model; received {type(model).__name__}.")
    return model._record
