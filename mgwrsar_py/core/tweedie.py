"""Tweedie's distribution with a power p between 1 and 2: its tail, and its most likely power.

With the mean μ and the variance φ·μᵖ, it is the sum of N gamma amounts. N is Poisson with the mean
λ = μ²⁻ᵖ/(φ·(2 − p)). Each amount has the shape (2 − p)/(p − 1) and the scale φ·(p − 1)·μᵖ⁻¹. Its density is a
series over N, of which only the terms near the largest matter (Dunn and Smyth 2005).
"""

import math

import numpy as np

from mgwrsar_py.arrays import Floats

_POWERS = (1.05, 1.95)  # that are searched; nearer to 1, the density breaks up into spikes
_TERMS = 41  # of a series, spread over seven deviations of N on each side
_MOST_ROWS = 5000  # that are used to estimate the power, which they fix to about 0.01


def _counts_near(centres: Floats) -> tuple[Floats, Floats]:
    """Return rows × terms of the values of N to sum over, and how many values each stands for."""
    steps = np.ceil(14 * np.sqrt(centres + 4) / _TERMS)[:, None]
    first = np.maximum(np.round(centres[:, None] - steps * (_TERMS // 2)), 1)
    return first + steps * np.arange(_TERMS), steps


def _parts(means: Floats, dispersions: Floats, power: float) -> tuple[Floats, float, Floats]:
    """Return the mean of N, and the shape and the scale of one amount."""
    rates = means ** (2 - power) / (dispersions * (2 - power))
    return rates, (2 - power) / (power - 1), dispersions * (power - 1) * means ** (power - 1)


def _log_poisson(counts: Floats, rates: Floats) -> Floats:
    from scipy.special import gammaln

    return counts * np.log(rates[:, None]) - rates[:, None] - gammaln(counts + 1)


def log_densities(values: Floats, means: Floats, dispersions: Floats, power: float) -> Floats:
    """Return the logarithm of each value's density, or of its probability if it is 0."""
    from scipy.special import gammaln, logsumexp

    rates, shape, scales = _parts(means, dispersions, power)
    positive = np.where(values > 0, values, means)
    counts, steps = _counts_near(_parts(positive, dispersions, power)[0])
    scaled = (positive / scales)[:, None]
    amounts = counts * shape * np.log(scaled) - scaled - gammaln(counts * shape)
    series = logsumexp(_log_poisson(counts, rates) + amounts + np.log(steps), axis=1) - np.log(positive)
    return np.where(values > 0, series, -rates)


def chances_above(thresholds: Floats, means: Floats, dispersions: Floats, power: float) -> Floats:
    """Return the probability of a value above each threshold."""
    from scipy.special import gammaincc

    rates, shape, scales = _parts(means, dispersions, power)
    counts, steps = _counts_near(rates)
    tails = gammaincc(counts * shape, (np.maximum(thresholds, 0) / scales)[:, None])
    return np.where(thresholds < 0, 1, (steps * np.exp(_log_poisson(counts, rates)) * tails).sum(axis=1))


def most_likely_power(values: Floats, means: Floats, weights: Floats) -> float:
    """Return the power of greatest likelihood, given the means, to three decimals."""
    from scipy.optimize import minimize_scalar

    rows = np.lexsort((means, values))
    rows = rows[weights[rows] > 0][:: 1 + len(rows) // _MOST_ROWS]
    values, means, weights = values[rows], means[rows], weights[rows]

    def misfit(power: float) -> float:
        def at(log_dispersion: float) -> float:
            return -float(log_densities(values, means, math.exp(log_dispersion) / weights, power).sum())

        pearson = math.log(np.mean(weights * (values - means) ** 2 / means**power) + 1e-300)
        return minimize_scalar(at, bounds=(pearson - 4, pearson + 3), options={"xatol": 1e-3}).fun

    return round(float(minimize_scalar(misfit, bounds=_POWERS, options={"xatol": 5e-4}).x), 3)
