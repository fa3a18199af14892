"""The families of the response, with their links: identity, logit and log.

A family says how the mean follows from the linear predictor, how the variance follows from the mean, and
what the deviance and the likelihood of a response are.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.core.problem import Options
from mgwrsar_py.engine.solves.newton import SATURATED

_THETAS = (1e-4, 1e8)  # beyond these, the score of θ is lost in rounding
_NODES = 24  # for a mean of exp(η), these err by under 1e-9 up to a variance of 8
_EXTREME_LINK = 20.0  # a mean of 2e-9, which no finite sample can support


def _x_log_ratio(top: Floats, bottom: Floats) -> Floats:
    from scipy.special import xlogy

    return np.asarray(xlogy(top, top / np.maximum(bottom, 1e-300)))


def normal_mean(function: Callable[[Floats], Floats], means: Floats, variances: Floats) -> Floats:
    """Return the mean of a function of normal variables, by Gauss–Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    deviations = np.sqrt(variances)
    terms = (
        weight * function(means + node * deviations) for node, weight in zip(nodes, weights, strict=True)
    )
    return sum(terms, np.zeros(len(means))) / weights.sum()


@dataclass(frozen=True)
class Family:
    """The Gaussian family, whose methods the other families override.

    Attributes:
        scaled: Whether the variance has a dispersion that is estimated.
        theta: The negative binomial's θ, with variance μ + μ²/θ.
        fits_theta: Whether θ is estimated.
        power: The power p in the variance φ·μᵖ of an amount. It is 1 for all other families.
    """

    scaled: bool = True
    theta: float = math.inf
    fits_theta: bool = False
    power: float = 1.0
    limits = (-math.inf, math.inf)

    def mean(self, link: Floats) -> Floats:
        """Return the mean μ of the response at a linear predictor η. This is the inverse link."""
        return link

    def link(self, mean: Floats) -> Floats:
        """Return the linear predictor η that gives the mean μ."""
        return mean

    def start(self, response: Floats) -> Floats:
        """Return a finite linear predictor near each response, from which to start iterating."""
        return response

    def slope(self, mean: Floats) -> Floats:
        """Return dμ/dη, the derivative of the mean by the linear predictor."""
        return np.ones(len(mean))

    def variance(self, mean: Floats) -> Floats:
        """Return the variance of a response with this mean, at a dispersion and a weight of 1."""
        return self.slope(mean) * (1 + mean / self.theta)

    def information(self, mean: Floats) -> Floats:
        """Return a row's weight in iteratively reweighted least squares: (dμ/dη)² over the variance."""
        return self.slope(mean) / (1 + mean / self.theta)

    def misfit(self, response: Floats, link: Floats) -> Floats:
        """Return each row's negative log likelihood, without the terms that do not depend on the linear
        predictor.
        """
        return (response - link) ** 2 / 2

    def deviance(self, response: Floats, mean: Floats) -> Floats:
        """Return each row's deviance, at a weight of 1."""
        return (response - mean) ** 2

    def best_loglik(self, response: Floats) -> Floats:
        """Return each row's log likelihood if its mean were its response, without a binomial coefficient."""
        return np.zeros(len(response))

    def curvature(self, response: Floats, mean: Floats) -> Floats:
        """Return each row's observed information over its expected one."""
        return (1 + response / self.theta) / (1 + mean / self.theta)

    def expected(self, link: Floats, variance: Floats) -> Floats:
        """Return the mean response, where the linear predictor is normal with that mean and variance."""
        return normal_mean(self.mean, link, variance) if variance.any() else self.mean(link)

    def is_extreme(self, link: Floats) -> Flags:
        """Say where the mean is so near a limit of the family that no finite sample could support it."""
        return (link < -_EXTREME_LINK) | ((link > _EXTREME_LINK) & (self.limits[1] < math.inf))

    def refitted(self, response: Floats, mean: Floats, weights: Floats) -> "Family":
        """Return the family with the most likely θ for those means. A family without θ returns itself."""
        return self


class Binomial(Family):
    """Proportions, under the logit link."""

    limits = (0.0, 1.0)

    def mean(self, link: Floats) -> Floats:
        return 1 / (1 + np.exp(-np.clip(link, -SATURATED, SATURATED)))

    def link(self, mean: Floats) -> Floats:
        return np.log(mean) - np.log1p(-mean)

    def start(self, response: Floats) -> Floats:
        return np.log((response + 0.5) / (1.5 - response))

    def slope(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def misfit(self, response: Floats, link: Floats) -> Floats:
        return np.logaddexp(0, link) - response * link

    def deviance(self, response: Floats, mean: Floats) -> Floats:
        return 2 * (_x_log_ratio(response, mean) + _x_log_ratio(1 - response, 1 - mean))

    def best_loglik(self, response: Floats) -> Floats:
        return self.deviance(response, np.full(len(response), 0.5)) / 2 - math.log(2)


class Counts(Family):
    """Poisson or negative binomial counts, under the log link."""

    limits = (0.0, math.inf)

    def mean(self, link: Floats) -> Floats:
        return np.exp(np.clip(link, -SATURATED, 100))

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def start(self, response: Floats) -> Floats:
        return np.log(response + 0.1)

    def slope(self, mean: Floats) -> Floats:
        return mean

    def _cumulant(self, response: Floats, mean: Floats) -> Floats:
        """Return the term of the negative log likelihood that rises with the mean.

        For Poisson counts it is the mean.
        """
        return mean if self.theta == math.inf else (response + self.theta) * np.log1p(mean / self.theta)

    def misfit(self, response: Floats, link: Floats) -> Floats:
        return self._cumulant(response, np.exp(np.minimum(link, 600))) - response * link

    def deviance(self, response: Floats, mean: Floats) -> Floats:
        rest = self._cumulant(response, mean) - self._cumulant(response, response)
        return 2 * (_x_log_ratio(response, mean) + rest)

    def best_loglik(self, response: Floats) -> Floats:
        from scipy.special import betaln, gammaln, xlogy

        out = xlogy(response, response) - self._cumulant(response, response)
        if self.theta == math.inf:
            return np.asarray(out - gammaln(response + 1))
        ways = -betaln(self.theta, response + 1) - np.log(self.theta + response)
        return np.asarray(out + ways - response * math.log(self.theta))

    def refitted(self, response: Floats, mean: Floats, weights: Floats) -> Family:
        """Return the family at the θ where the score of the likelihood is 0, found by Brent's method."""
        from scipy.optimize import brentq
        from scipy.special import digamma

        def score(log_theta: float) -> float:
            theta = math.exp(log_theta)
            rising = digamma(theta + response) - digamma(theta)
            return float(weights @ (rising - np.log1p(mean / theta) + (mean - response) / (theta + mean)))

        if not self.fits_theta:
            return self
        # The score drowns in rounding near the Poisson limit, where its sign is that of this sum.
        if weights @ ((response - mean) ** 2 - response) <= 0:
            return replace(self, theta=math.inf)
        lower, top = np.log(_THETAS)
        if score(lower) <= 0:
            return replace(self, theta=_THETAS[0])
        upper = next((end for end in np.arange(2.0, top, 3) if score(end) < 0), None)
        return replace(self, theta=math.inf if upper is None else math.exp(brentq(score, lower, upper)))


class Amounts(Counts):
    """Amounts with the variance φ·μᵖ, under the log link.

    The power p is 2 for the gamma family. Between 1 and 2 it gives Tweedie's family: a sum of a Poisson
    number of gamma amounts, which can be exactly 0.
    """

    def start(self, response: Floats) -> Floats:
        return np.log(response + 0.1 * response.mean() * (self.power < 2) + 1e-300)

    def variance(self, mean: Floats) -> Floats:
        return mean**self.power

    def information(self, mean: Floats) -> Floats:
        return mean ** (2 - self.power)

    def curvature(self, response: Floats, mean: Floats) -> Floats:
        return (2 - self.power) + (self.power - 1) * response / mean

    def misfit(self, response: Floats, link: Floats) -> Floats:
        """Return y·μ¹⁻ᵖ/(p − 1) + μ²⁻ᵖ/(2 − p). For p = 2, the second term becomes log μ."""
        power = self.power
        link = np.clip(link, -600, 600)  # beyond this, the exponential overflows
        falling = response * np.exp((1 - power) * link) / (power - 1)
        rising = link if power == 2 else np.exp((2 - power) * link) / (2 - power)
        return falling + rising

    def deviance(self, response: Floats, mean: Floats) -> Floats:
        least = np.where(response > 0, self.misfit(response, np.log(np.maximum(response, 1e-300))), 0)
        return 2 * (self.misfit(response, np.log(mean)) - least)

    def loglik(self, response: Floats, mean: Floats, weights: Floats) -> float:
        """Return the log likelihood, at the dispersion that the deviance gives.

        For the gamma family it is that of R's `glm`. For Tweedie's it is the saddlepoint approximation
        (Dunn and Smyth 2001), which is exact at the zeros.
        """
        from scipy.special import gammaln

        deviance = max(float(weights @ self.deviance(response, mean)), 1e-300)
        if self.power == 2:
            shape = weights.sum() / deviance
            scaled = shape * response / mean
            return float(weights @ (shape * np.log(scaled) - scaled - np.log(response) - gammaln(shape)))
        positive = weights * response > 0
        variances = deviance / positive.sum() * response[positive] ** self.power / weights[positive]
        return -float((np.log(2 * math.pi * variances) + 1).sum()) / 2


FAMILIES = {
    "gaussian": Family(),
    "binomial": Binomial(scaled=False),
    "quasibinomial": Binomial(),
    "poisson": Counts(scaled=False),
    "quasipoisson": Counts(),
    "negbin": Counts(scaled=False, fits_theta=True),
    "gamma": Amounts(power=2.0),
    "tweedie": Amounts(power=1.5),
}


def family_of(options: Options, theta: float = math.inf) -> Family:
    """Return the family that the options name, at that θ."""
    family = FAMILIES[options.family]
    return replace(family, theta=theta, power=options.power or family.power)
