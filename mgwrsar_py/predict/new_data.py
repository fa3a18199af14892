"""Prediction for whatever holds the new rows: a table in memory, a Dask DataFrame or a grid."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.grids.decoding import is_chunked
from mgwrsar_py.inputs.scalars import choice
from mgwrsar_py.inputs.table import is_grid, is_partitioned
from mgwrsar_py.models.extension import Method
from mgwrsar_py.predict.back_transform import inverse_of
from mgwrsar_py.predict.grids import over_grid
from mgwrsar_py.predict.intervals import as_predicted, conformal_of
from mgwrsar_py.predict.lazy import check_named, lazily
from mgwrsar_py.predict.rows import (
    Prediction,
    for_method,
    half_widths,
    lag_weights,
    predict_rows,
    read_new_rows,
)
from mgwrsar_py.predict.surface import coefficient_frame
from mgwrsar_py.progress import progress
from mgwrsar_py.record import Record


@dataclass(frozen=True)
class Request:
    """The arguments of `Result.predict` that say what to predict, and not for which rows."""

    method: Method
    type: str | None
    interval: str | Literal[False] | None
    level: float
    back_transform: bool
    lag_weights: Any
    lag_neighbours: float | None
    lag_kernel: str | None


def _kind_of_prediction(record: Record, request: Request) -> str:
    """Return `BPN` or `TC` for a lag model, and `response` or `link` for any other."""
    is_lagged = record.problem.lag is not None
    kinds = ("BPN", "TC") if is_lagged else ("response", "link")
    kind = kinds[0]
    if request.type is not None and request.type != "BPN":  # R scripts pass BPN to every model
        kind = choice("TC" if request.type == "YTC" else request.type, "type", kinds)
    lag_arguments = (request.lag_weights, request.lag_neighbours, request.lag_kernel)
    if not is_lagged and any(given is not None for given in lag_arguments):
        warn("W, h_w and kernel_w have no part in the prediction of a model without a spatial lag.")
    return kind


def _kind_of_interval(record: Record, request: Request) -> str | None:
    """Return the kind of interval to give, or None. `prediction` stands for the model's own default."""
    if request.interval is None or request.interval is False:
        return None
    asked = choice(request.interval, "interval", ("conformal", "prediction", "confidence"))
    return record.spec.methods.prediction_interval if asked == "prediction" else asked


@serial_blas()
def _predict_table(
    record: Record, newdata: Any, coords: Any, request: Request
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a frame of `fit`, perhaps `lwr` and `upr`, and `extrapolated`; and a frame of coefficients."""
    method = request.method
    record = for_method(record, method)
    kind = _kind_of_prediction(record, request)
    interval = _kind_of_interval(record, request)
    inverse = inverse_of(record) if request.back_transform else None
    is_lagged = record.problem.lag is not None
    builds_lag = is_lagged and request.lag_weights is None and record.context.placing.located
    with progress("Prediction"):
        rows = read_new_rows(record, newdata, coords, builds_lag)
        weights = None
        if is_lagged:
            weights = lag_weights(
                record, rows, request.lag_weights, request.lag_neighbours, request.lag_kernel
            )
        values, coefficients, outside = predict_rows(record, rows, method, kind, weights)
        predicted = functools.cache(lambda: as_predicted(record, rows, values, newdata, coords))
        columns = {"fit": values}
        if interval == "conformal":
            conformal = conformal_of(record, method, kind)
            columns["lwr"], columns["upr"] = conformal.bounds(predicted(), request.level)
        elif interval is not None:
            half = half_widths(record, rows, method, interval == "prediction", request.level)
            columns |= {"lwr": values - half, "upr": values + half}
        if inverse is not None:
            mean = conformal_of(record, method, kind).mean_of(inverse.within_limits, predicted())
            # An interval for the mean moves with the mean, and one for a new value keeps its ends.
            shift = mean - inverse.within_limits(values) if interval == "confidence" else 0
            columns = {name: inverse(ends) + shift for name, ends in columns.items()} | {"fit": mean}
        if interval is not None:  # a falling transform swaps the ends, and a limit may cut off the prediction
            three = list(columns.values())
            columns |= {"lwr": np.min(three, axis=0), "upr": np.max(three, axis=0)}
    frame = pd.DataFrame({name: rows.in_place(column) for name, column in columns.items()}, rows.index)
    frame["extrapolated"] = rows.in_place(outside.astype(float)) == 1
    return frame, pd.DataFrame(rows.in_place(coefficients), rows.index, record.names())


def _require_row_by_row(record: Record, method: Method) -> None:
    """Refuse a prediction in which each row depends on the others, since it cannot be made in parts."""
    if record.problem.lag is not None or method.name == "tWtp_model":
        raise MgwrsarError(
            "Under a spatial lag, or with 'tWtp_model', a prediction depends on the other new rows, so it "
            "cannot be made one partition at a time. Pass newdata.compute()."
        )


def _output_names(request: Request) -> list[str]:
    return ["fit", "lwr", "upr"] if request.interval else ["fit"]


def _predict_cells(record: Record, rows: pd.DataFrame, places: pd.DataFrame, request: Request) -> Any:
    return _predict_table(record, rows, places if places.shape[1] else None, request)[0]


def _predict_grid(record: Record, grid: Any, coords: Any, request: Request) -> Any:
    """Return a Dataset of predictions. Unless the user says otherwise, it has conformal intervals."""
    if is_chunked(grid) or request.method.name == "tWtp_model":
        _require_row_by_row(record, request.method)
    if request.interval is None and request.type != "link":
        request = replace(request, interval="conformal")
    work = functools.partial(_predict_cells, request=request)
    return over_grid(record, grid, work, [*_output_names(request), "extrapolated"], coords, None, True)


def _predict_partition(record: Record, rows: pd.DataFrame, coords: Any, request: Request) -> pd.DataFrame:
    """Return one frame. Its coefficients go by their numbers, since one could be called `fit`."""
    frame, coefficients = _predict_table(record, rows, coords, request)
    return frame.assign(**{str(k): column for k, column in enumerate(coefficients.to_numpy().T)})


def _predict_lazily(record: Record, table: Any, coords: Any, request: Request) -> tuple[Any, Any]:
    """Return two Dask DataFrames: the predictions, and the coefficients."""
    check_named(coords, "newdata_coords")
    _require_row_by_row(record, request.method)
    names = {str(k): name for k, name in enumerate(record.context.names)}
    outputs = dict.fromkeys(_output_names(request), float) | {"extrapolated": bool}
    columns = outputs | dict.fromkeys(names, float)
    frame = lazily(record, table, _predict_partition, columns, coords=coords, request=request)
    return frame[list(outputs)], frame[list(names)].rename(columns=names)


def predict_new_data(
    record: Record, newdata: Any, coords: Any, request: Request, beta_proj: bool, extrapolated: bool
) -> Any:
    """Return what `Result.predict` does, in a container of the same kind as `newdata`."""
    if is_grid(newdata):
        if beta_proj:
            raise MgwrsarError("With a grid, use coefficients_at in place of beta_proj.")
        return _predict_grid(record, newdata, coords, request)
    predict = _predict_lazily if is_partitioned(newdata) else _predict_table
    frame, coefficients = predict(record, newdata, coords, request)
    wanted = _output_names(request) + (["extrapolated"] if extrapolated else [])
    predictions = frame[wanted] if len(wanted) > 1 else frame["fit"]
    return Prediction(predictions, coefficients) if beta_proj else predictions


def _coefficient_cells(record: Record, rows: pd.DataFrame, places: pd.DataFrame) -> Any:
    time = places.pop(places.shape[1] - 1) if places.shape[1] % 2 else None
    return coefficient_frame(record, places, time)


def coefficients_at_places(record: Record, places: Any, time: Any) -> Any:
    """Return what `Result.coefficients_at` does, in a container of the same kind as `places`."""
    names = record.names()
    if (is_partitioned(places) or is_grid(places)) and not (time is None or pd.api.types.is_scalar(time)):
        raise MgwrsarError(
            "With a Dask DataFrame or a grid, time must be one time. Put others in the fit's time column."
        )
    if is_grid(places):
        return over_grid(record, places, _coefficient_cells, list(names), None, time, False)
    if is_partitioned(places):
        return lazily(record, places, coefficients_at_places, dict.fromkeys(names, float), time=time)
    with progress("Coefficients"):
        return coefficient_frame(record, places, time)
