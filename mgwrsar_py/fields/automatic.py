"""What only an automatic fit has: its layers, curves, seasons and noise."""

import math

import numpy as np
import pandas as pd

from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.core.problem import Validation
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError, held_warnings, listing
from mgwrsar_py.gp.layers import Layer, Trend, shape_spans
from mgwrsar_py.gp.model.estimator import LayeredModel
from mgwrsar_py.gp.selection.judging import Judge
from mgwrsar_py.inference.significance import critical_value
from mgwrsar_py.inputs.named_columns import columns_named
from mgwrsar_py.inputs.scalars import probability
from mgwrsar_py.record import Record, kept_with_record

_CURVE_POINTS = 101


def _time_kernel(layer: Layer) -> str:
    if layer.period < math.inf:
        return "season"
    return "gauss" if layer.smooth or layer.time == math.inf else "exponential"


def validation_of(record: Record, field: str) -> Validation:
    """Return how an automatic fit was validated, or refuse the `field` for any other model."""
    record.require(record.plan.validation, field, "it belongs to auto_gtwr")
    assert record.plan.validation is not None
    return record.plan.validation


@kept_with_record
def validated_errors(record: Record) -> dict[str, float]:
    """Return the held-out errors. That of the plain GTWR takes a search, so it is computed only now."""
    validation = validation_of(record, "validation")
    name = "GTWR" if record.problem.kernel.timed else "GWR"
    if name in validation.errors:
        return validation.errors
    with serial_blas(), held_warnings():
        error = Judge(record.problem, validation.purpose).plain_error(record.estimate)
    return validation.errors | {name: error}


def kernel_layers(record: Record) -> list[Layer]:
    """Return the layers, without the trends that adjust for confounding."""
    return [layer for layer in record.plan.layers if layer.trend is None]


def trends(record: Record) -> list[Trend]:
    """Return the trends of the predictors whose slopes are adjusted for confounding by place."""
    return [layer.trend for layer in record.plan.layers if layer.trend is not None]


def confounded_terms(record: Record) -> list[str]:
    """Return the names of the predictors whose slopes were adjusted for confounding by place."""
    validation_of(record, "confounded_terms")
    return [record.context.names[trend.column] for trend in trends(record)]


def layers(record: Record) -> pd.DataFrame:
    """Return one row for each layer, with its ranges and its variance."""
    validation_of(record, "layers")
    rows = [
        (
            record.context.terms[layer.columns[0]],
            layer.space,
            min(layer.time, layer.period),
            _time_kernel(layer),
            layer.variance,
            "rough" if layer.rough else "gauss",
        )
        for layer in kernel_layers(record)
    ]
    return pd.DataFrame(rows, columns=["term", "H", "Ht", "time_kernel", "variance", "space_kernel"])


def seasons(record: Record) -> tuple[float, ...]:
    """Return the periods of the seasons, longest first."""
    validation_of(record, "seasons")
    return tuple(sorted({layer.period for layer in record.plan.layers} - {math.inf}, reverse=True))


def curved_terms(record: Record) -> list[str]:
    """Return the names of the predictors that have a curve."""
    validation_of(record, "curved_terms")
    return [record.context.names[curve.column] for curve in record.plan.curves]


def noise_sd(record: Record) -> "pd.Series[float]":
    """Return the standard deviation of each row's noise, on the scale of the response."""
    validation_of(record, "noise_sd")
    problem = record.problem
    variances = record.noise_variance * (1.0 if problem.noise_variances is None else problem.noise_variances)
    if problem.options.family != "gaussian":
        dispersion = record.dispersion if FAMILIES[problem.options.family].scaled else 1.0
        variances = dispersion * record.working.family.variance(record.estimate.fitted)
    with np.errstate(divide="ignore"):
        return record.series(np.sqrt(variances / record.weights), "noise_sd")


@serial_blas()
def curve(record: Record, term: str, level: float = 0.95) -> pd.DataFrame:
    """Return a predictor's departure from its straight line, with a pointwise interval."""
    curved = curved_terms(record)
    name = record.context.names[columns_named(term, record.context, "curve()")[0]]
    if name not in curved or record.estimate.posterior is None:
        others = f"Those that curve are {listing(curved)}." if curved else "No term of this fit curves."
        raise MgwrsarError(f"{name!r} is a straight line. {others} Ask for a curve with control['curves'].")
    shared = record.estimate.posterior.shared
    curve = record.plan.curves[curved.index(name)]
    span = shape_spans(record.plan.curves, len(shared))[curved.index(name)]
    values = np.linspace(curve.knots[0], curve.knots[-1], _CURVE_POINTS)
    shapes = curve.shapes(values)
    covariance = LayeredModel(record.linearised.problem).operator(record.plan).shared_covariance()[span, span]
    errors = np.sqrt(record.working_noise * (shapes @ covariance * shapes).sum(axis=1))
    half = critical_value(1 - probability(level, "level"), record.freedom) * errors
    effect = shapes @ shared[span]
    return pd.DataFrame({"value": values, "effect": effect, "lwr": effect - half, "upr": effect + half})
