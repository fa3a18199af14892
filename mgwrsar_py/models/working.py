"""Turn a problem with weights, effects, outliers or a family into one of plain least squares.

That is its *working problem*. Around the means μ, a GLM has the working response z = η + (y − μ)/μ′ and the
weights μ′²/V(μ), where μ′ is dμ/dη. The effects of z and of each predictor are subtracted. Then each row is
multiplied by the square root of its weight.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.core.effects import Effects
from mgwrsar_py.core.estimate import Estimate, Inference
from mgwrsar_py.core.families import Family, family_of
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.gp.layers import curve_effects
from mgwrsar_py.models.catalogue import spec_of

# Each keeps 95% of the efficiency of least squares under normal noise.
_TUKEY = 4.685
_HUBER = 1.345
_NORMAL_QUARTILE = 0.6744897501960817  # turns a median absolute residual into a standard deviation
_MOST_LOCAL = 0.5  # the mean hat value from which a fit nearly interpolates, and warns
_LEAST = 1e-12  # a window or a site of outliers alone must still be solvable


def scale_factor_for(local_trace: float, size: int) -> float:
    """Return the factor on the scale of the residuals, for a fit with `local_trace` more parameters than the
    global one.

    A local fit is drawn towards the rows that count, so it misses a discounted row by more, by a factor of
    1/(1 − h) for a mean hat value h. Without this allowance, good rows at the edges of the map would stay out
    once they had been discounted.
    """
    return 1 / (1 - min(max(local_trace / size, 0), _MOST_LOCAL))


def _standardised(residuals: Floats, weights: Floats, scale_factor: float) -> Floats:
    """Return the weighted residuals over a robust estimate of their standard deviation."""
    scaled = residuals * np.sqrt(weights)
    sizes = np.abs(scaled[weights > 0])
    return scaled / scale_factor / max(np.median(sizes) / _NORMAL_QUARTILE, 1e-9 * sizes.max(), 1e-300)


def robust_weights(residuals: Floats, weights: Floats, scale_factor: float, huber: bool = False) -> Floats:
    """Return Tukey's biweights of the residuals, which fall from 1 to nearly 0.

    With `huber` they are Huber's weights, which cannot lock onto a bad start.
    """
    sizes = np.abs(_standardised(residuals, weights, scale_factor))
    if huber:
        return _HUBER / np.maximum(sizes, _HUBER)
    return np.maximum((1 - np.minimum(sizes / _TUKEY, 1) ** 2) ** 2, _LEAST)


def robust_noise(residuals: Floats, weights: Floats, scale_factor: float, trace: float) -> float:
    """Return the variance of the noise that gives a robust fit its right standard errors (Huber 1981, section
    7.6).

    With ψ the influence function of Tukey's biweight:

        σ² = Σψ(e)²/(n − tS) · (K/mean ψ′)²        K = 1 + tS·var ψ′/(n·(mean ψ′)²)
    """
    counted = weights > 0
    sizes = np.abs(_standardised(residuals, weights, scale_factor))[counted]
    squares = np.minimum(sizes / _TUKEY, 1) ** 2
    influence = ((residuals**2 * weights)[counted] * (1 - squares) ** 4).sum()
    slopes = (1 - squares) * (1 - 5 * squares)
    correction = 1 + trace * slopes.var(ddof=1) / (len(slopes) * slopes.mean() ** 2)
    return float(influence / (len(slopes) - trace) * (correction / slopes.mean()) ** 2)


@dataclass(frozen=True)
class Guess:
    """What the weights depend on: a GLM's linear predictor and θ, or the discounts of a robust fit."""

    link: Floats | None = None
    theta: float = math.inf
    robust_weights: Floats | None = None
    scale_factor: float = 1.0

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate) -> "Guess":
        """Return the linear predictor and the weights at which a fit of all the rows ended."""
        family = problem.options.family
        link = estimate.link
        if link is None and family != "gaussian":
            link = family_of(problem.options).link(estimate.fitted)
        return cls(link, estimate.theta, estimate.robust_weights, estimate.scale_factor)


class Working:
    """The working problem of an `original` one, around a guess at its fit.

    `problem` is the working problem. `design` and `base` are its columns and its offset before the rows were
    scaled, and `weights` are the weights whose roots scaled them.
    """

    def __init__(self, original: Problem, guess: Guess) -> None:
        self._original = original
        self._guess = guess
        self.family: Family = family_of(original.options, guess.theta)
        response = original.response
        weights = original.row_weights
        if guess.link is not None:
            mean = self.family.mean(guess.link)
            response = guess.link + (response - mean) / self.family.slope(mean)
            weights = weights * self.family.information(mean)
        if guess.robust_weights is not None:
            weights = weights * guess.robust_weights
        if original.precision is not None:
            weights = weights * original.precision
        # At a mean weight of 1, shrinkage counts rows.
        self.mean_weight = float(weights[weights > 0].mean())
        self.weights = weights
        roots = np.sqrt(weights / self.mean_weight)
        self.design = original.design
        self.base = original.offset
        self.effects = None
        self._values = np.column_stack([response - original.offset, original.design])
        if original.options.effects:
            self.effects = Effects(original, weights)
            self.design, self.base = self.within(original.design, original.offset)
        lag = original.lag
        if lag is not None:
            lag = lag.multiply(roots[:, None]).multiply(1 / roots).tocsr()
        is_binary = self.family.limits == (0, 1) and np.isin(original.response, (0, 1)).all()
        self.problem = replace(
            original,
            response=roots * response,
            design=roots[:, None] * self.design,
            offset=roots * self.base,
            lag=lag,
            weights=None,
            trials=None,
            precision=None,
            roots=roots,
            least_noise=1 / self.mean_weight if is_binary or not self.family.scaled else 0.0,
            absorbed=self.effects.count - original.has_intercept if self.effects else 0,
        ).with_options(family="gaussian", robust=False)

    def within(
        self, design: Floats, offset: Floats, codes: list[Ints] | None = None
    ) -> tuple[Floats, Floats]:
        """Return the predictors less their effects, and the offset plus the response's effects.

        New rows give their `codes`.
        """
        assert self.effects is not None
        levels = self.effects.fit(self._values, codes)
        if self._original.has_intercept:
            levels[:, 1] = 0
        return design - levels[:, 1:], offset + levels[:, 0]

    def levels(self, estimate: Estimate) -> tuple[Floats, list[Floats]]:
        """Return the mean and the effects of what the coefficients leave of the response."""
        assert self.effects is not None
        left = self._values[:, 0] - (self._original.design * estimate.coefficients).sum(axis=1)
        return self.effects.solve(left[:, None])

    def link(self, inner: Estimate) -> Floats:
        """Return the linear predictor of a fit of the working problem, in the original's units."""
        roots = self.problem.ones[inner.rows]
        width = self.design.shape[1]
        terms = self.design[inner.rows] * inner.coefficients[:, :width]
        unweighted = terms.sum(axis=1) + self.base[inner.rows]
        if inner.posterior is not None and not roots.all():
            unweighted += curve_effects(inner.posterior, self.design).sum(axis=1)
        return np.divide(inner.fitted, roots, out=unweighted, where=roots > 0)

    def outer(self, inner: Estimate) -> Estimate:
        """Return a fit of the working problem as a fit of the original one."""
        estimate = replace(
            inner,
            fitted=self.family.mean(self.link(inner)),
            rough_trace=inner.rough_trace + self.problem.absorbed,
            robust_weights=self._guess.robust_weights,
            theta=self._guess.theta,
            link=self._guess.link,
            scale_factor=self._guess.scale_factor,
        )
        if inner.inference is None:
            return estimate
        return replace(estimate, inference=self.outer_inference(inner, inner.inference))

    def inner(self, outer: Estimate) -> Estimate:
        """Return a fit of the original problem as a fit of the working one, without its inference."""
        fitted = self.problem.ones[outer.rows] * self.family.link(outer.fitted)
        return replace(outer, fitted=fitted, inference=None, link=None, robust_weights=None, theta=math.inf)

    def outer_inference(self, inner: Estimate, inference: Inference) -> Inference:
        """Return the inference of the original problem.

        The effects join the hat values, and the errors take the right variance of the noise.
        """
        leverage = inference.leverage
        errors = inference.errors
        matrix = inference.hat_matrix
        roots = self.problem.ones
        if self.effects is not None:
            of_the_mean = self._original.has_intercept / self.weights.sum()  # the intercept counts it already
            variance = self.effects.variance(self.effects.codes) - of_the_mean
            leverage = leverage + (self.weights * variance)[inner.rows]
        if errors is not None:
            errors = errors * self.error_factors(inner, inference.trace)
        if matrix is not None:
            matrix = matrix * roots / np.where(roots > 0, roots, np.nan)[:, None]
        trace = inference.trace + self.problem.absorbed
        return replace(inference, trace=trace, leverage=leverage, errors=errors, hat_matrix=matrix)

    def error_factors(self, inner: Estimate, trace: float, estimated: bool = False) -> Floats:
        """Return the factor on each coefficient's standard error from the working fit.

        It is the noise's standard deviation over the working fit's. With `estimated`, the dispersion is
        estimated whatever the family.
        """
        problem = self.problem
        spec = spec_of(problem.options)
        parameters = np.full(inner.coefficients.shape[1], trace)
        if not (spec.by_term or problem.options.shrinks):  # R's convention for constant coefficients
            parameters[problem.constant] = len(problem.constant)
        ssr = ((problem.response[inner.rows] - inner.fitted) ** 2).sum()
        if not ssr:
            return np.ones(len(parameters))
        with np.errstate(divide="ignore", invalid="ignore"):
            working_noise = ssr / (len(inner.rows) - parameters)
            if self._original.options.robust:
                return np.sqrt(self._robust_noise(inner, trace) / working_noise)
            if not (estimated or self.family.scaled or spec.models_noise):
                return np.sqrt(1 / self.mean_weight / working_noise)
            freedom = np.count_nonzero(problem.ones[inner.rows]) - problem.absorbed - parameters
            return np.sqrt(ssr / freedom / working_noise)

    def _robust_noise(self, inner: Estimate, trace: float) -> float:
        """Return the variance of the noise of a robust fit, at a mean weight of 1."""
        weights = self._original.row_weights
        weights = weights / weights[weights > 0].mean()
        residuals = self._original.response - self.link(inner)
        return robust_noise(residuals, weights, self._guess.scale_factor, trace + self.problem.absorbed)
