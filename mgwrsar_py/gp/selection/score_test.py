"""The test of whether a slope varies. It rests only on what different sites have in common.

Fit the model with a constant slope, and whiten it. At each row, let u be the predictor times the residual:
the row's pull on the slope. If the slope is a smooth field with the kernel K, the pulls of near rows agree.
The score for the variance of that field is uᵀKu. We leave out all pairs of rows at one site:

    T = Σ Aₛₜ over different sites s and t,        Aₛₜ = Σ Kᵢⱼ·uᵢ·uⱼ over rows i of s and j of t

Unequal noise, and a slope or an effect that belongs to a single site, enter only the pairs that are left out.
So they cannot produce evidence. If the slope is constant, each site's pulls are as likely to have the other
sign. Over such changes of sign, T has the mean 0, the variance 2·tr A² and the third cumulant 8·tr A³. The χ²
distribution with those moments gives its p value. The p values of several kernels are combined by their
harmonic mean.
"""

import math
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.gp.layers import Layer
from mgwrsar_py.gp.model.covariance import PLACE
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.likelihood import Whitened
from mgwrsar_py.gp.selection.fields import RANGES, Field

_DURATION = 0.2  # the range in time that is tried, as a share of the span
_MOST_PATTERNS = 256  # over all the columns of a term; the time grows with the square of this number
_DEVIATIONS = np.geomspace(0.01, 100, 200)  # at which a posterior is summed, in standard errors


@dataclass(frozen=True)
class Variation:
    """What the rows say of one term's variation.

    Attributes:
        evidence: Minus the logarithm of the p value, or NaN if no test was possible.
        plausible: A layer in space and one in time. Each has the variance that the data leave plausible
            if it alone were there, times its even share of that chance.
    """

    evidence: float
    plausible: tuple[Layer, ...]


def _log_tail(by_unit: Floats) -> float:
    """Return the logarithm of the p value of T, where Aₛₜ is the product of rows s and t of `by_unit`."""
    from scipy.special import log_ndtr

    by_unit = by_unit / (np.linalg.norm(by_unit) + 1e-300)
    own = (by_unit**2).sum(axis=1)
    products = by_unit.T @ by_unit
    statistic = (by_unit.sum(axis=0) ** 2).sum() - own.sum()
    squares = (products**2).sum() - own @ own
    if squares < 1e-10:  # a single site holds all the pulls
        return math.nan
    reflected = (by_unit @ products * by_unit).sum(axis=1)
    cubes = (products @ products * products).sum() - 3 * own @ reflected + 2 * (own**3).sum()
    freedom = max(squares**3 / max(cubes, 1e-6 * squares**1.5) ** 2, 1)
    ratio = 1 + statistic / math.sqrt(squares * freedom)
    # The cube root of χ² over its degrees of freedom is nearly normal (Wilson and Hilferty 1931).
    variance = 2 / (9 * freedom)
    return float(log_ndtr((1 - variance - np.cbrt(ratio)) / math.sqrt(variance)))


def _evidence(log_p_values: list[float]) -> float:
    """Combine m p values, and return minus the logarithm of the result.

    Their harmonic mean h is itself nearly a p value, however they depend on each other (Wilson 2019). For
    independent ones it is a little too small, and behaves as the least of 1 + h·log(m/h) of them. Šidák's
    rule allows for that.
    """
    from scipy.special import logsumexp

    tested = np.array([value for value in log_p_values if not math.isnan(value)])
    if not len(tested):
        return math.nan
    log_sum = float(logsumexp(-tested))
    log_mean = math.log(len(tested)) - log_sum
    mean = math.exp(log_mean)
    if not 1e-9 < mean < 1:
        return -log_mean
    return -math.log(1 - (1 - mean) ** (1 + mean * log_sum))


def _plausible_variance(regressors: Floats, residuals: Floats) -> float:
    """Return the posterior median of the variance of the regressors' weights.

    The prior is uniform on their deviation (Gelman 2006), up to 100 standard errors.
    """
    information, directions = np.linalg.eigh(regressors.T @ regressors)
    information = np.maximum(information, 0)
    if not information[-1]:
        return 0.0
    scores = directions.T @ (regressors.T @ residuals)
    variances = _DEVIATIONS[:, None] ** 2 / information[-1]
    growth = 1 + variances * information
    log_likelihoods = (variances * scores**2 / growth - np.log(growth)).sum(axis=1) / 2
    cumulative = np.cumsum(np.exp(log_likelihoods - log_likelihoods.max()) * _DEVIATIONS)
    return float(np.interp(cumulative[-1] / 2, cumulative, variances[:, 0]))


class ScoreTest:
    """The test of any term of one whitened fit. `in_space` are the data's `spatial_fields`."""

    def __init__(self, data: LayerRows, fit: Whitened, in_space: list[Field]) -> None:
        self._data = data
        self._fit = fit
        self._fields = list(in_space)
        self._typical = in_space[1:2]
        if data.periods > 1:
            in_time = Field.over(data, math.inf, _DURATION * data.span)
            self._fields.append(in_time)
            self._typical.append(in_time)
        if data.periods > 1 and in_space:
            self._fields.append(Field.over(data, RANGES[1] * data.radius, 2 * _DURATION * data.span))
        # A kernel in time alone draws no map, so each visit of a site may count on its own.
        times = np.unique(data.points[:, PLACE - 1], return_inverse=True)[1]
        self._visits = np.unique(data.sites * data.periods + times, return_inverse=True)[1]

    def _regressors(self, predictors: Floats, field: Field) -> Floats:
        """Return each predictor times each pattern, less the part that a constant slope could explain."""
        patterns = field.patterns[:, : _MOST_PATTERNS // predictors.shape[1]]
        products = (predictors[:, :, None] * patterns[:, None, :]).reshape(len(patterns), -1)
        constant = np.linalg.lstsq(predictors.T @ predictors, predictors.T @ products, rcond=None)[0]
        return products - predictors @ constant

    @staticmethod
    def _totals(values: Floats, units: Ints) -> Floats:
        """Return the sums of the values over the rows of each unit."""
        from scipy.sparse import csr_array

        return csr_array((np.ones(len(units)), (units, np.arange(len(units))))) @ values

    def __call__(self, columns: tuple[int, ...]) -> Variation:
        """Test the term that has those columns."""
        if 2 * len(columns) > _MOST_PATTERNS:
            return Variation(math.nan, ())
        residuals = self._fit.residuals
        predictors = self._fit.own_part(columns)
        log_p_values = []
        plausible = []
        for field in self._fields:
            regressors = self._regressors(predictors, field)
            units = self._visits if math.isinf(field.space) else self._data.sites
            log_p_values.append(_log_tail(self._totals(regressors * residuals[:, None], units)))
            if any(field is typical for typical in self._typical):
                variance = _plausible_variance(regressors, residuals) / len(self._typical)
                plausible.append(Layer(columns, field.space, field.time, True, variance))
        return Variation(_evidence(log_p_values), tuple(layer for layer in plausible if layer.variance))
