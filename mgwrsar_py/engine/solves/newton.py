"""Fit local GLMs by plain Newton steps on each window's rows, in a compiled loop.

These steps settle nearly all windows. The caller fits the others by a slower method that halves its steps.
"""

import math

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.engine.simd.compiling import compiled, helper, inlined
from mgwrsar_py.engine.simd.lanes import Lanes
from mgwrsar_py.engine.small_systems import MOST_INFLATION, dot, factor, invert, subtract
from mgwrsar_py.engine.weights.profiles import halve

# Beyond this linear predictor a probability, or a rate, is 0 or 1 to working precision.
SATURATED = 30.0
_MOST_STEPS = 12  # a window that needs more goes to the slower steps with halving
_LAST_STEP = 1e-6  # the error that is left after it is its square


@inlined
def exponential(binomial: bool, link: Lanes) -> Lanes:
    """Return exp(link): the rate of a count, or the odds of a proportion. It takes vectors or floats."""
    clipped = min(max(link, -SATURATED), SATURATED if binomial else 100.0)
    return halve(clipped * (-1 / math.log(2)))


@inlined
def mean_and_variance(binomial: bool, rate: Lanes) -> tuple[Lanes, Lanes]:
    """Return a response's mean and variance, given its rate or, if `binomial`, its odds."""
    if not binomial:
        return rate, rate
    mean = rate / (1.0 + rate)
    return mean, mean / (1.0 + rate)


@helper
def _gram(local: Floats, count: int, weights: Floats, scratch: Floats, out: Floats) -> None:
    """Write ZᵀWZ to `out`, where the first rows of `local` are the columns of Z."""
    for k in range(len(out)):
        column = local[k]
        for j in range(count):
            scratch[j] = weights[j] * column[j]
        for m in range(k + 1):
            out[m, k] = out[k, m] = dot(scratch[:count], local[m])


@compiled
def newton_rows(
    starts: Ints,
    sources: Ints,
    weights: Floats,
    table: Floats,
    rebuild: Floats,
    binomial: bool,
    excess: float,
    power: float,
    coefficients: Floats,
    inverses: Floats,
    middles: Floats,
    settled: Flags,
) -> None:
    """Improve each row's `coefficients` in place. `table` is the design, response, offset and weight.

    `excess` is the negative binomial's 1/θ, and `power` that of an amount's variance, or else 1. Where
    `settled`, `inverses` holds (ZᵀWVZ)⁻¹ and `middles` ZᵀW²VZ, with V the rows' information.
    """
    size = coefficients.shape[1]
    longest = len(table)
    local = np.empty((size + 3, longest))
    work = np.empty((3, longest))
    gram = np.empty((size, size))
    lower = np.empty((size, size))
    score = np.empty(size)
    for i in range(len(settled)):
        count = starts[i + 1] - starts[i]
        beta = coefficients[i]
        inverse = inverses[i]
        prior = weights[starts[i] : starts[i + 1]]
        mean = work[0][:count]
        variance = work[1][:count]
        for j in range(count):
            for k in range(size + 3):
                local[k, j] = table[sources[starts[i] + j], k]
        step = math.inf
        settled[i] = False
        for _ in range(_MOST_STEPS):
            # The means, from the offset plus the linear predictor.
            for j in range(count):
                mean[j] = local[size + 1, j]
            for k in range(size):
                subtract(-beta[k], local[k], mean)
            for j in range(count):
                mean[j], variance[j] = mean_and_variance(binomial, exponential(binomial, mean[j]))
            response = local[size]
            own = local[size + 2]
            # The observed curvature converges faster, but errors rest on the expected one.
            is_observed = step >= _LAST_STEP
            observed = excess if is_observed else 0.0
            # From here on, `mean` holds each row's term of the score, and `variance` its working weight.
            if power > 1:
                for j in range(count):
                    residual = response[j] - mean[j]
                    weight = prior[j] * own[j] * mean[j] ** (1 - power)
                    variance[j] = weight * (mean[j] + is_observed * (power - 1) * residual)
                    mean[j] = weight * residual
            else:
                for j in range(count):
                    damping = 1.0 / (1.0 + excess * mean[j])
                    residual = response[j] - mean[j]
                    weight = prior[j] * own[j] * damping
                    mean[j] = weight * residual
                    variance[j] = weight * variance[j] * (1.0 + observed * residual * damping)
            _gram(local, count, variance, work[2], gram)
            if factor(gram, rebuild, lower):
                break
            invert(lower, inverse)
            sound = True
            for k in range(size):
                sound &= 0.0 < inverse[k, k] * gram[k, k] < MOST_INFLATION
                score[k] = dot(mean, local[k])
            if not sound or step < _LAST_STEP:
                settled[i] = sound
                break
            step = 0.0
            for k in range(size):
                change = dot(inverse[k], score)
                beta[k] = beta[k] + change
                step = step + abs(change)
        for j in range(count):
            variance[j] *= prior[j]
        _gram(local, count, variance, work[2], middles[i])
