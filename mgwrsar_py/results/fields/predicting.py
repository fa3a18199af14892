"""A result's values at other rows."""

from __future__ import annotations

import functools
from typing import Any, Literal

import pandas as pd

from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.fitting.extension import METHODS, Method
from mgwrsar_py.inputs.argument_types import (
    Column,
    Coordinates,
    Grid,
    Moment,
    PartitionedTable,
    PredictionMethod,
    TableLike,
    Weights,
)
from mgwrsar_py.inputs.keywords import with_hinted_methods
from mgwrsar_py.inputs.scalars import choice, count, flag, positive, probability
from mgwrsar_py.inputs.table import is_partitioned
from mgwrsar_py.progress import progress
from mgwrsar_py.results.fields import prediction, validating
from mgwrsar_py.results.fields.back_transform import inverse_of
from mgwrsar_py.results.fields.conformal import as_predicted, conformal_of
from mgwrsar_py.results.fields.grids import is_chunked, is_grid, over_grid
from mgwrsar_py.results.fields.lazy import check_named, lazily
from mgwrsar_py.results.fields.surface import coefficient_frame
from mgwrsar_py.results.fields.view import View

FoldKind = Literal["site", "time", "period", "row", "block"]


def _with_coefficients(
    model: Predicting, rows: pd.DataFrame, beta_proj: bool, **settings: Any
) -> pd.DataFrame:
    """One frame, with the coefficients under their numbers."""
    found: Any = model.predict(rows, beta_proj=beta_proj, extrapolated=True, **settings)
    if not beta_proj:
        return found
    return found.Y_predicted.assign(
        **{str(k): column for k, column in enumerate(found.Beta_proj_out.to_numpy().T)}
    )


def _require_row_by_row(model: Predicting, method: str) -> None:
    if model._record.problem.lag is not None or method == "tWtp_model":
        raise MgwrsarError(
            "Under a spatial lag, or with 'tWtp_model', a prediction depends on the other new rows, so it "
            "cannot be made one partition at a time. Pass newdata.compute()."
        )


def _predicted_cells(model: Predicting, rows: pd.DataFrame, places: pd.DataFrame, **settings: Any) -> Any:
    return model.predict(rows, places if places.shape[1] else None, extrapolated=True, **settings)


def _coefficient_cells(model: Predicting, rows: pd.DataFrame, places: pd.DataFrame) -> Any:
    time = places.pop(places.shape[1] - 1) if places.shape[1] % 2 else None
    return coefficient_frame(model._record, places, time)


def _predict_grid(
    model: Predicting, grid: Any, coords: Any, beta_proj: bool, settings: dict[str, Any]
) -> Any:
    if beta_proj:
        raise MgwrsarError("With a grid, use coefficients_at in place of beta_proj.")
    if is_chunked(grid) or settings["method_pred"] == "tWtp_model":
        _require_row_by_row(model, settings["method_pred"])
    if settings["interval"] is None and settings["type"] != "link":
        settings["interval"] = "conformal"
    settings["interval"] = settings["interval"] or None
    outputs = ["fit", *(["lwr", "upr"] if settings["interval"] else []), "extrapolated"]
    return over_grid(
        model, grid, functools.partial(_predicted_cells, **settings), outputs, coords, None, True
    )


def _predict_lazily(
    model: Predicting, table: Any, beta_proj: bool, extrapolated: bool, settings: dict[str, Any]
) -> Any:
    record = model._record
    _require_row_by_row(model, settings["method_pred"])
    ends = ["fit"] if settings["interval"] is None else ["fit", "lwr", "upr"]
    numbers = [str(k) for k in range(len(record.context.names) * beta_proj)]
    columns = dict.fromkeys(ends, float) | {"extrapolated": bool} | dict.fromkeys(numbers, float)
    frame = lazily(model, table, _with_coefficients, columns, beta_proj=beta_proj, **settings)
    wanted = ends + ["extrapolated"] * extrapolated
    out = frame[wanted] if len(wanted) > 1 else frame["fit"]
    if not beta_proj:
        return out
    return prediction.Prediction(
        out, frame[numbers].rename(columns=dict(zip(numbers, record.context.names, strict=True)))
    )


@with_hinted_methods
class Predicting(View):
    """New rows, new places, and rows that are held out."""

    __slots__ = ()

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
            choice(method_pred, "method_pred", METHODS),
            count(k_extra, "k_extra"),
            positive(exposant, "exposant"),
        )
        settings = {
            "type": type,
            "method_pred": method_pred,
            "k_extra": k_extra,
            "exposant": exposant,
            "interval": interval,
            "level": level,
            "back_transform": back_transform,
        }
        if is_grid(newdata):
            settings |= {"W": W, "h_w": h_w, "kernel_w": kernel_w}  # type: ignore[dict-item]
            return _predict_grid(self, newdata, newdata_coords, flag(beta_proj, "beta_proj"), settings)
        interval = None if interval is False else interval
        if is_partitioned(newdata):
            check_named(newdata_coords, "newdata_coords")
            settings |= {"newdata_coords": newdata_coords, "interval": interval}  # type: ignore[dict-item]
            return _predict_lazily(
                self, newdata, flag(beta_proj, "beta_proj"), flag(extrapolated, "extrapolated"), settings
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
        asked = (
            None
            if interval is None
            else choice(interval, "interval", ("conformal", "prediction", "confidence"))
        )
        asked = record.spec.methods.prediction_interval if asked == "prediction" else asked
        level = probability(level, "level")
        inverse = inverse_of(record) if flag(back_transform, "back_transform") else None
        builds_lag = lagged and W is None and record.context.placing.located
        with progress("Prediction"):
            rows = prediction.read_new_rows(record, newdata, newdata_coords, builds_lag)
            weights = prediction.lag_weights(record, rows, W, h_w, kernel_w) if lagged else None
            values, coefficients, outside = prediction.predict_rows(record, rows, method, kind, weights)
            predicted = functools.cache(lambda: as_predicted(record, rows, values, newdata, newdata_coords))
            columns = {"fit": values}
            if asked == "conformal":
                columns["lwr"], columns["upr"] = conformal_of(record, method, kind).bounds(predicted(), level)
            elif asked is not None:
                half = prediction.half_widths(record, rows, method, asked == "prediction", level)
                columns |= {"lwr": values - half, "upr": values + half}
            if inverse is not None:
                mean = conformal_of(record, method, kind).mean_of(inverse, predicted())
                # An interval for the mean moves with the mean, and one for a new value keeps its ends.
                shift = mean - inverse(values) if asked == "confidence" else 0
                columns = {name: inverse(ends) + shift for name, ends in columns.items()} | {"fit": mean}
        frame = pd.DataFrame({name: rows.in_place(column) for name, column in columns.items()}, rows.index)
        if flag(extrapolated, "extrapolated"):
            frame["extrapolated"] = rows.in_place(outside.astype(float)) == 1
        out: Any = frame if frame.shape[1] > 1 else frame["fit"]
        if not flag(beta_proj, "beta_proj"):
            return out
        return prediction.Prediction(
            out, pd.DataFrame(rows.in_place(coefficients), rows.index, record.names())
        )

    def coefficients_at(
        self,
        places: TableLike | PartitionedTable | Grid | Coordinates,
        *,
        time: Moment | Column | None = None,
    ) -> Any:
        """The local coefficients at any places. It needs no predictors.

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
            >>> MGWRSAR("HR ~ RD", texas, ["x", "y"], H=2e5).coefficients_at([[-167_000, 799_000]]).shape
            (1, 2)
        """
        names = self._record.names()
        if (is_partitioned(places) or is_grid(places)) and not (time is None or pd.api.types.is_scalar(time)):
            raise MgwrsarError(
                "With a Dask DataFrame or a grid, time must be one time. Put others in the fit's time column."
            )
        if is_grid(places):
            return over_grid(self, places, _coefficient_cells, list(names), None, time, False)
        if is_partitioned(places):
            return lazily(self, places, Predicting.coefficients_at, dict.fromkeys(names, float), time=time)
        with progress("Coefficients"):
            return coefficient_frame(self._record, places, time)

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
        """Each row's prediction and conformal interval, by a fit that did not see it.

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
        held = validating.read_folds(self._record, by, folds, seed)
        with progress("Held-out rows"):
            return validating.held_out_frame(
                self._record, held, flag(refit, "refit"), probability(level, "level")
            )

    @serial_blas()
    def cross_validate(
        self, by: FoldKind | Column = "site", folds: int = 5, seed: int = 0, refit: bool = False
    ) -> pd.DataFrame:
        """The summary of `cross_predict`: each fold's `n`, `RMSE`, `MAE` and `R2`.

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
        held = validating.read_folds(self._record, by, folds, seed)
        with progress("Held-out rows"):
            return validating.validation_table(self._record, held, flag(refit, "refit"))
