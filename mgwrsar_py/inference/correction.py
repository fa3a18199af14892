"""Coefficients corrected for the bias of smoothing, by way of a pilot fit that knows each term's scale.

The pilot β̃ is a layered fit, as in `auto_gtwr`. A model with the operator C would turn it into C·Xβ̃, so
its bias is about C·Xβ̃ − β̃, and its corrected coefficients are

    β̂ − (C·Xβ̃ − β̃) = β̃ + C(y − Xβ̃)

Their variance is the pilot's posterior one, which holds the pilot's own bias, plus the last term squared.
An automatic fit is its own pilot, once the faint layers that it may have missed are added to it. With a
family, that pilot also smooths less.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, combine
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.estimate import Estimate, Inference
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.gp.model.covariance import PLACE
from mgwrsar_py.gp.model.estimator import LayeredModel
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.layered import LayeredFit
from mgwrsar_py.gp.model.solvers import DIRECT_UP_TO
from mgwrsar_py.gp.selection.explaining import cautious_layers
from mgwrsar_py.inference.dependence import Shared
from mgwrsar_py.inference.noise import Uncertainty
from mgwrsar_py.inference.significance import critical_value
from mgwrsar_py.models.catalogue import spec_of
from mgwrsar_py.models.fitting import linear_fit

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DRAWS = 1000  # 25 of them lie beyond the quantile that a 5% map needs
_FEWEST_DRAWS = 200  # and 5 of these
_DRAWN_CELLS = 2**22  # rows × draws, which bounds the time
_HELD_CELLS = 2**25  # of the coefficients of one batch
# The pilot multiplies the variances of a GLM's layers by this. Counts and choices pin those variances
# poorly, and their linearised likelihood puts them too low.
_UNDERSMOOTHING = 2.0


def batches(problem: Problem) -> list[slice]:
    """Return the numbers of the draws of noise, in the batches that are fitted together."""
    draws = int(np.clip(_DRAWN_CELLS // problem.size, _FEWEST_DRAWS, _DRAWS))
    return slices(draws, max(_HELD_CELLS // problem.design.size, 16))


def noise(data: LayerRows, batch: slice) -> Floats:
    """Return standard normal noise, as rows × draws.

    A row gets the same values whatever the order of the rows.
    """
    out = np.empty((data.problem.size, batch.stop - batch.start))
    out[data.order] = np.random.default_rng(batch.start).normal(size=out.shape)
    return out


def _undersmooths(problem: Problem, plan: Plan) -> bool:
    """Say whether the pilot should smooth less than the fit, as it should for an automatic fit
    with a family.
    """
    return problem.least_noise > 0 and bool(plan.layers)


def pilot_places(problem: Problem, places: Floats) -> Floats:
    """Return the places as the pilot sees them. Layers know no cycle, so time becomes the phase."""
    places = places.copy()
    if problem.kernel.cycle < math.inf:
        places[:, 2] %= problem.kernel.cycle
    return places


def pilot_fit(problem: Problem, plan: Plan) -> LayeredFit:
    """Return the layered fit whose posterior gives the calibrated intervals of a plain or working problem."""
    if spec_of(problem.options).scales == "layers":
        factor = _UNDERSMOOTHING if _undersmooths(problem, plan) else 1.0
        layers = tuple(replace(layer, variance=factor * layer.variance) for layer in plan.layers)
        faint = plan.validation.faint if plan.validation else ()
        return LayeredModel(problem).operator(replace(plan, layers=layers + faint))
    data = LayerRows(replace(problem, places=pilot_places(problem, problem.places)))
    return LayeredFit(data, cautious_layers(data) if len(problem.varying) else (), math.inf)


class Correction:
    """The coefficients of one fit, corrected for the bias of smoothing.

    Attributes:
        coefficients: The corrected coefficients, as rows × coefficients.
        errors: Their standard errors.
        pilot_values: The pilot's own coefficients.
        pilot_errors: Their posterior standard deviations.
        freedom: The degrees of freedom of each coefficient's t distribution.
    """

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        estimate: Estimate,
        inference: Inference,
        asked: Uncertainty,
        shared: Shared,
        pilot: Callable[[], LayeredFit],
    ) -> None:
        assert inference.errors is not None
        self._problem = problem
        self._estimate = estimate
        self.pilot_values = estimate.coefficients
        self.pilot_errors = np.maximum(asked.errors, shared.least_errors)
        self.freedom = np.minimum(asked.freedom, shared.freedom)
        self.coefficients = estimate.coefficients
        self.errors = self.pilot_errors
        self._shared = shared
        self._pilot_of = pilot
        self._is_own_pilot = spec_of(problem.options).scales == "layers"
        is_wider = bool(plan.validation and plan.validation.faint) or _undersmooths(problem, plan)
        self._own_errors = self.pilot_errors
        if (self._is_own_pilot and not is_wider) or not len(problem.varying):
            return
        fitted = self._pilot.respond(problem.signal)
        variances, leverage = self._pilot.uncertainty
        residuals = problem.signal - combine(problem.design, fitted)
        if self._is_own_pilot:  # its curves are no part of its coefficients
            residuals = self._pilot.residuals(problem.signal)
        freedom = problem.size - leverage.sum()
        # Where the noise is not alike at all rows, the pilot's errors grow as the model's do.
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.nan_to_num(asked.errors / inference.errors, nan=1.0, posinf=1.0)
        growth[:, shared.shocks > 0] = 1
        self.pilot_values = fitted[:, :, 0]
        deviations = np.sqrt(np.maximum(variances, 0))
        noise_variance = max((residuals**2).sum() / freedom, problem.least_noise)
        self.pilot_errors = np.maximum(growth * deviations * math.sqrt(noise_variance), shared.least_errors)
        for values in (self.pilot_values, self.pilot_errors):
            values[:, problem.constant] = values[:, problem.constant].mean(axis=0)

        # The model's own fit of the pilot's residuals is the term C(y − Xβ̃).
        left = np.zeros(self.pilot_values.shape)
        if not self._is_own_pilot:
            left = linear_fit(problem, plan, "A correction for bias", 1e-8).respond(residuals)[:, :, 0]
        self.coefficients = np.where(estimate.aliased, np.nan, self.pilot_values + left)
        self.errors = np.where(estimate.aliased, np.nan, np.hypot(self.pilot_errors, left))
        if problem.options.noise in ("global", "local"):
            # The pilot's extra parameters are paid for by the rows, and not by the periods or the sites.
            of_rows = asked.freedom.max() + inference.trace - leverage.sum()
            self.freedom = np.minimum(max(of_rows, 1), shared.freedom)

    @property
    def _pilot(self) -> LayeredFit:
        return self._pilot_of()

    @property
    def solves_directly(self) -> bool:
        """Whether the pilot's covariance is factored, so that any number of means cost little."""
        return self._problem.size <= DIRECT_UP_TO

    def pooling(self, averaging: "csr_array") -> Floats:
        """Return the factor by which averaging over a group lowers a coefficient's error, as groups ×
        coefficients.

        It is the posterior deviation of the group's mean, over the mean of its rows' deviations. `averaging`
        takes the rows to the groups' means.
        """
        shares = np.ones((averaging.shape[0], self.errors.shape[1]))
        if not len(self._problem.varying) or not self._pilot.varies:
            return shares
        rows = self._pilot.uncertainty[0]
        data = self._pilot.data
        members = averaging.tocoo()
        targets = data.of(data.problem.places[members.col])
        for column, units in enumerate(data.to_data_units):
            targets[PLACE : PLACE + data.width] = np.outer(units, members.data)
            shares[:, column] = np.sqrt(self._pilot.variances_of_sums(targets, members.row))
        shares /= averaging @ np.sqrt(np.maximum(rows, 1e-300))
        # A period's shock is the same at all its rows.
        return np.where(self._shared.shocks > 0, 1, np.minimum(shares, 1))

    @cached_property
    def _maxima(self) -> Floats:
        """The largest |t| over all rows when the pilot is fitted to pure noise, as draws × coefficients."""
        pilot = self._pilot
        parts = batches(self._problem)  # all but the first are fitted twice, to spare memory
        draws = parts[-1].stop

        def response(part: slice) -> Floats:
            return pilot.respond(noise(pilot.data, part))

        first = response(parts[0])
        responses = (response(part) if part.start else first for part in parts)
        squares = sum(np.einsum("ikm,ikm->ik", values, values) for values in responses)
        deviations = np.sqrt(squares / draws)[:, :, None] + 1e-300
        responses = (response(part) if part.start else first for part in parts)
        scaled = (np.divide(values, deviations, out=values) for values in responses)
        return np.hstack([np.abs(values, out=values).max(axis=0) for values in scaled]).T

    def _null_shares(self) -> Floats:
        """Estimate the share of rows at which each coefficient is 0.

        Where it is 0, half of the p values exceed ½, and elsewhere hardly any do. So the estimate is twice
        the share of such p values.
        """
        near_zero = np.abs(self.coefficients) < critical_value(0.5, self.freedom) * self.errors
        return np.clip(2 * near_zero.mean(axis=0), 1e-300, 1)

    def significant_everywhere_at_once(self, level: float) -> Flags:
        """Say where the pilot's |t| is beyond the largest that noise gives, and the model
        agrees on the sign.

        Half of the level goes to that maximum. The other half allows for the data having chosen the layers.
        Only rows without an effect can be marked falsely, so an automatic fit allows for their share alone,
        as the plug-in form of Bonferroni's rule does.
        """
        from scipy.sparse import csr_array
        from scipy.special import ndtr

        coefficients = self._estimate.coefficients
        moves = np.full(len(self.freedom), len(self._problem.varying) > 0)
        values = self.pilot_values.copy()
        errors = self.pilot_errors.copy()
        if self._is_own_pilot:
            # A constant coefficient is one test, of its mean, however many rows repeat it.
            moves = np.ptp(coefficients, axis=0) > 0
            everywhere = csr_array(np.full((1, len(values)), 1 / len(values)))
            mean_errors = np.maximum(
                errors.mean(axis=0) * self.pooling(everywhere)[0], self._own_errors.mean(axis=0)
            )
            values[:, ~moves] = values[:, ~moves].mean(axis=0)
            errors[:, ~moves] = mean_errors[~moves]
        pointwise = np.full(len(self.freedom), level)
        if moves.any():
            highest = np.quantile(self._maxima, 1 - level / 2, axis=0)
            shares = self._null_shares() if self._is_own_pilot else 1.0
            pointwise = np.where(moves, np.minimum(2 * ndtr(-highest) / shares, level / 2), level)
        beyond = np.abs(values) > critical_value(pointwise, self.freedom) * errors
        return beyond & (values * coefficients > 0) & ~np.isnan(self.errors)
