"""The non-Gaussian families, each with its canonical link."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.newton import SATURATED


@dataclass(frozen=True)
class Family:
    """`cumulant` is b(η) of the likelihood y·η − b(η); `mean` is its slope."""

    mean: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]
    cumulant: Callable[[Floats], Floats]
    loglik: Callable[[Floats, Floats], Floats]
    start: Callable[[Floats], Floats]


def _poisson_loglik(response: Floats, mean: Floats) -> Floats:
    from scipy.special import gammaln

    return np.asarray(response * np.log(mean) - mean - gammaln(response + 1))


_BINOMIAL = Family(
    mean=lambda link: 1 / (1 + np.exp(-np.clip(link, -SATURATED, SATURATED))),
    variance=lambda mean: mean * (1 - mean),
    cumulant=lambda link: np.logaddexp(0, link),
    loglik=lambda response, mean: response * np.log(mean) + (1 - response) * np.log1p(-mean),
    start=lambda response: np.log((response + 0.5) / (1.5 - response)),
)
_POISSON = Family(
    mean=lambda link: np.exp(np.clip(link, -SATURATED, 100)),
    variance=lambda mean: mean,
    cumulant=lambda link: np.exp(np.minimum(link, 600)),
    loglik=_poisson_loglik,
    start=lambda response: np.log(response + 0.1),
)
FAMILIES = {"binomial": _BINOMIAL, "quasibinomial": _BINOMIAL, "poisson": _POISSON}


def mean_of(family: str, link: Floats) -> Floats:
    """The response scale of a linear predictor."""
    return link if family == "gaussian" else FAMILIES[family].mean(link)
