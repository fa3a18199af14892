"""The expected response of some rows, and how it moves with their linear predictors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.families import normal_mean
from mgwrsar_py.formula.design import new_design
from mgwrsar_py.gp.layers import curve_effects
from mgwrsar_py.inference.joint import Summands, joint_posterior
from mgwrsar_py.models.extension import Method
from mgwrsar_py.models.means import mean_shift
from mgwrsar_py.models.prediction import Predicted, linear_prediction, revealed_level
from mgwrsar_py.predict.back_transform import Inverse, inverse_of
from mgwrsar_py.predict.intervals import as_predicted, conformal_of
from mgwrsar_py.predict.rows import NewRows, for_method, lag_weights, means_of, predict_rows, read_new_rows
from mgwrsar_py.record import Record

Function = Callable[[Floats], Floats]
_STEP = 1e-5  # of a central difference, against the response's deviation


def derivative_of(function: Function, scale: float) -> Function:
    """Return the derivative of a smooth function whose argument has about that scale."""
    step = _STEP * (scale or 1.0)
    return lambda values: (function(values + step) - function(values - step)) / (2 * step)


@dataclass(frozen=True)
class Expected:
    """Some complete rows, and what the fit expects of them.

    Attributes:
        rows: The rows, as the fit reads them.
        situation: Their places on all axes that the table gives, and their weights.
        coefficients: Rows × coefficients.
        link: The linear predictors.
        unseen: The variances of the part of their level that the fit has not seen (see `models/means.py`).
        inverse: The way back to the units of a transformed response, if that was asked for.
        lag: A lag model's weights over the fitted rows and these.
    """

    record: Record
    rows: NewRows
    situation: Predicted
    coefficients: Floats
    link: Floats
    unseen: Floats
    inverse: Inverse | None
    lag: Any = None

    @classmethod
    def of(cls, record: Record, data: Any, coords: Any = None, back_transform: bool = False) -> "Expected":
        """Predict the rows of a table. None stands for the fitted rows."""
        inverse = inverse_of(record) if back_transform else None
        if data is None:
            return cls._at_fitted_rows(record, inverse)
        method = Method()
        is_lagged = record.problem.lag is not None
        predictor = for_method(record, method)
        rows = read_new_rows(predictor, data, coords, is_lagged and record.context.placing.located)
        lag = lag_weights(record, rows, None, None, None) if is_lagged else None
        link, coefficients, _ = predict_rows(predictor, rows, method, "BPN" if is_lagged else "link", lag)
        unseen = means_of(record).unseen_variances(rows.places)
        situation = as_predicted(record, rows, link, data, coords)
        return cls(record, rows, situation, coefficients, link, unseen, inverse, lag)

    @classmethod
    def _at_fitted_rows(cls, record: Record, inverse: Inverse | None) -> "Expected":
        """Return the fitted rows with their own coefficients and fitted values."""
        chosen = record.estimate.rows
        problem = record.within
        effects = record.working.effects if problem.options.effects else None
        rows = NewRows(
            record.index,
            np.ones(len(chosen), bool),
            {name: column[chosen] for name, column in record.context.variables.items()},
            problem.design[chosen],
            problem.offset[chosen],
            record.places,
            record.weights,
            [codes[chosen] for codes in effects.codes] if effects else [],
        )
        skew = mean_shift(record.problem, record.plan, record.estimate)
        link = means_of(record).family.link(record.estimate.fitted) + skew
        situation = Predicted(record.places, rows.design, record.weights, link)
        return cls(record, rows, situation, record.estimate.coefficients, link, np.zeros(len(link)), inverse)

    def only(self, wanted: Flags) -> "Expected":
        """Return those of the complete rows that are `wanted`, which has a flag for each row of the table."""
        rows = self.rows
        own = wanted[rows.keep]
        kept = NewRows(
            rows.index,
            rows.keep & wanted,
            {name: column[own] for name, column in rows.columns.items()},
            rows.design[own],
            rows.offset[own],
            rows.places[own],
            self.situation.weights[own],
            [codes[own] for codes in rows.levels],
        )
        arrays = (self.situation[own], self.coefficients[own], self.link[own], self.unseen[own])
        return Expected(self.record, kept, *arrays, self.inverse)

    def with_column(self, name: str, values: Floats) -> "Expected":
        """Return the same rows, at the same places, with other values in one column."""
        record = self.record
        rows = self.rows
        labels = rows.index[rows.keep]
        columns = rows.columns | {name: values}
        before, after = (new_design(record.context.coding, one, labels) for one in (rows.columns, columns))
        # Any fixed effects were taken out of the design, and stay the same.
        design = rows.design + (after[0] - before[0])
        changed = replace(rows, columns=columns, design=design, offset=rows.offset + (after[1] - before[1]))
        if self.lag is not None:
            fit = (record.problem, record.plan, record.estimate)
            link = linear_prediction(*fit, rows.places, design, changed.offset, Method(), self.lag).link
        else:
            change_of_terms = (self.terms(design) - self.terms(rows.design)).sum(axis=1)
            link = self.link + change_of_terms + (after[1] - before[1])
        return replace(self, rows=changed, link=link, situation=replace(self.situation, design=design))

    def at_the_level_of(self, baseline: "Expected") -> "Expected":
        """Return these rows, with each new site's level judged from the predictors of the `baseline`.

        Under confounding by place, a new site's predictors are evidence of its level. Changing them would
        not change the site, so a what-if must hold that level as it was.
        """
        fit = (self.record.problem, self.record.plan, self.record.estimate)
        own = revealed_level(*fit, self.rows.places, self.rows.design)
        held = revealed_level(*fit, self.rows.places, baseline.rows.design)
        return replace(self, link=self.link + (held - own))

    def terms(self, design: Floats) -> Floats:
        """Return rows × columns: each column of a design times its coefficient, plus its curve."""
        terms = design * self.coefficients[:, : design.shape[1]]
        curved = [curve.column for curve in self.record.plan.curves]
        terms[:, curved] += curve_effects(self.record.estimate.posterior, design)
        return terms

    @cached_property
    def predicted(self) -> Predicted:
        """The rows with their means, on the scale of the formula's response."""
        return replace(self.situation, values=means_of(self.record).family.expected(self.link, self.unseen))

    def _over_errors(self, function: Function) -> Floats:
        """Return the mean of a function of the response, over the errors that each row may have."""
        return conformal_of(self.record, Method(), "response").mean_of(function, self.predicted)

    @cached_property
    def means(self) -> Floats:
        """The expected responses."""
        if self.inverse is None:
            return self.predicted.values
        return self._over_errors(self.inverse.within_limits)

    @cached_property
    def gradients(self) -> Floats:
        """The derivatives of the expected responses by the linear predictors."""
        family = means_of(self.record).family
        if self.unseen.any():
            gradients = normal_mean(lambda link: family.slope(family.mean(link)), self.link, self.unseen)
        else:
            gradients = family.slope(family.mean(self.link))
        if self.inverse is None:
            return gradients
        slope_of_inverse = derivative_of(self.inverse.within_limits, self.record.response.std())
        return gradients * self._over_errors(slope_of_inverse)

    def from_link(self, link: Floats) -> Floats:
        """Return linear predictors in the units of `means`, with no allowance for any error."""
        values = means_of(self.record).family.mean(link)
        return values if self.inverse is None else self.inverse.within_limits(values)

    def link_summands(self) -> Summands:
        """Return the linear predictors as the terms of a sum."""
        record = self.record
        places = self.situation.places.copy()
        places[np.isnan(places[:, 2]), 2] = np.median(record.places[:, 2])  # the table gives no time
        values = self.terms(self.rows.design).sum(axis=1)
        return joint_posterior(record).summands(places, self.rows.design, values, self.rows.levels)

    def summands(self) -> Summands:
        """Return the expected responses, to first order, as the terms of a sum."""
        return self.link_summands().times(self.gradients)
