"""What only an automatic fit has: its layers, curves, seasons and noise."""

import math

import numpy as np
import pandas as pd

from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.core.layers import Layer, shape_spans
from mgwrsar_py.core.problem import Validation
from mgwrsar_py.engine.threads import serial_blas
from mgwrsar_py.errors import MgwrsarError, listing
from mgwrsar_py.gp.estimator import LayeredModel
from mgwrsar_py.inference.significance import critical_value
from mgwrsar_py.inputs.named_columns import columns_named
from mgwrsar_py.inputs.scalars import probability
from mgwrsar_py.results.fields.view import View

_CURVE_POINTS = 101


def _time_kernel(layer: Layer) -> str:
    if layer.period < math.inf:
        return "season"
    return "gauss" if layer.smooth or layer.time == math.inf else "exponential"


class Automatic(View):
    """The choices of `auto_gtwr`."""

    __slots__ = ()

    def _validation(self, field: str) -> Validation:
        self._require(self._record.plan.validation, field, "it belongs to auto_gtwr")
        assert self._record.plan.validation is not None
        return self._record.plan.validation

    @property
    def layers(self) -> pd.DataFrame:
        """Each `auto_gtwr` layer's `term`, `H`, `Ht`, `time_kernel`, `variance` and `space_kernel`.

        The variance is over the noise's. A season's `Ht` is its period.
        """
        self._validation("layers")
        rows = [
            (
                self._record.context.terms[layer.columns[0]],
                layer.space,
                min(layer.time, layer.period),
                _time_kernel(layer),
                layer.variance,
                "rough" if layer.rough else "gauss",
            )
            for layer in self._record.plan.layers
        ]
        return pd.DataFrame(rows, columns=["term", "H", "Ht", "time_kernel", "variance", "space_kernel"])

    @property
    def validation(self) -> "pd.Series[float]":
        """The held-out RMSE of an `auto_gtwr` fit, of OLS and of a plain GTWR, on the same rows.

        With a family it is the root mean deviance, and `GLM` stands for `OLS`.
        """
        return pd.Series(self._validation("validation").errors, name="RMSE")

    @property
    def seasons(self) -> tuple[float, ...]:
        """The periods of an automatic fit's seasons, longest first, in the units of `Z`: days for dates."""
        self._validation("seasons")
        return tuple(sorted({layer.period for layer in self._record.plan.layers} - {math.inf}, reverse=True))

    @property
    def curved_terms(self) -> list[str]:
        """The predictors whose effect departs from a straight line, in an automatic fit."""
        self._validation("curved_terms")
        return [self._record.context.names[curve.column] for curve in self._record.plan.curves]

    @property
    def noise_sd(self) -> "pd.Series[float]":
        """The standard deviation of each row's noise in an automatic fit, on the scale of the response."""
        self._validation("noise_sd")
        record = self._record
        problem = record.problem
        variances = record.noise_variance * (
            1.0 if problem.noise_variances is None else problem.noise_variances
        )
        if problem.options.family != "gaussian":
            dispersion = record.dispersion if FAMILIES[problem.options.family].scaled else 1.0
            variances = dispersion * record.working.family.variance(record.estimate.fitted)
        with np.errstate(divide="ignore"):
            return record.series(np.sqrt(variances / record.weights), "noise_sd")

    @serial_blas()
    def curve(self, term: str, level: float = 0.95) -> pd.DataFrame:
        """A predictor's departure from its straight line, which is the same everywhere.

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
        record = self._record
        curved = self.curved_terms
        name = record.context.names[columns_named(term, record.context, "curve()")[0]]
        if name not in curved or record.estimate.posterior is None:
            others = f"Those that curve are {listing(curved)}." if curved else "No term of this fit curves."
            raise MgwrsarError(
                f"{name!r} is a straight line. {others} Ask for a curve with control['curves']."
            )
        shared = record.estimate.posterior.shared
        curve = record.plan.curves[curved.index(name)]
        span = shape_spans(record.plan.curves, len(shared))[curved.index(name)]
        values = np.linspace(curve.knots[0], curve.knots[-1], _CURVE_POINTS)
        shapes = curve.shapes(values)
        covariance = (
            LayeredModel(record.linearised.problem).operator(record.plan).shared_covariance()[span, span]
        )
        errors = np.sqrt(record.working_noise * (shapes @ covariance * shapes).sum(axis=1))
        half = critical_value(1 - probability(level, "level"), record.freedom) * errors
        effect = shapes @ shared[span]
        return pd.DataFrame({"value": values, "effect": effect, "lwr": effect - half, "upr": effect + half})
