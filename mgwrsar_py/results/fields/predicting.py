"""A result's values at other rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import warn
from mgwrsar_py.fitting.extension import METHODS, Method
from mgwrsar_py.inputs.argument_types import (
    Column,
    Coordinates,
    Moment,
    PredictionMethod,
    TableLike,
    Weights,
)
from mgwrsar_py.inputs.keywords import with_hinted_methods
from mgwrsar_py.inputs.scalars import choice, count, flag, positive, probability
from mgwrsar_py.progress import progress
from mgwrsar_py.results.fields import prediction, tables
from mgwrsar_py.results.fields.conformal import conformal_bounds
from mgwrsar_py.results.fields.surface import coefficient_frame
from mgwrsar_py.results.fields.view import View

if TYPE_CHECKING:
    pass


@with_hinted_methods
class Predicting(View):
    """New rows, new places, and rows that are held out."""

    __slots__ = ()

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
        kind = kinds[0]
        if type is not None and type != "BPN":
            kind = choice("TC" if type == "YTC" else type, "type", kinds)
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
                if asked == "prediction":
                    asked = record.spec.methods.prediction_interval
                if asked == "conformal":
                    lower, upper = conformal_bounds(*request, values, newdata, newdata_coords)
                else:
                    half = prediction.half_widths(record, rows, method, asked == "prediction", request[-1])
                    lower, upper = values - half, values + half
                out = out.to_frame().assign(lwr=rows.in_place(lower), upr=rows.in_place(upper))
        if not flag(beta_proj, "beta_proj"):
            return out
        return prediction.Prediction(
            out, pd.DataFrame(rows.in_place(coefficients), rows.index, record.names())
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
    def cross_validate(
        self, by: Literal["site", "time"] = "site", folds: int = 5, seed: int = 0
    ) -> pd.DataFrame:
        """The RMSE and MAE on held-out sites (`by="site"`) or later periods (`by="time"`).

        Each fold is refitted at this model's bandwidths. The last row, `all`, pools the folds.

        Examples:
            >>> from mgwrsar_py import MGWRSAR, datasets
            >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
            >>> model = MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5)
            >>> int(model.cross_validate("site").loc["all", "n"])
            254
        """
        held = choice(by, "by", ("site", "time"))
        return tables.validation_table(
            self._record, held, count(folds, "folds", 1 + (held == "site")), count(seed, "seed", 0)
        )
