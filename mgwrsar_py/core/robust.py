"""Weights that discount outliers: Tukey's biweight of each residual over a median-based scale."""

import numpy as np

from mgwrsar_py.arrays import Floats

# Each keeps 95% of the efficiency of least squares under normal noise.
_TUKEY = 4.685
_HUBER = 1.345
_NORMAL_QUARTILE = 0.6744897501960817  # turns a median absolute residual into a standard deviation
_MOST_LOCAL = 0.5  # the mean hat value from which a fit nearly interpolates, and warns
_LEAST = 1e-12  # a window or a site of outliers alone must still be solvable


def scale_factor_for(local_trace: float, size: int) -> float:
    """The factor on the scale, for a fit with that many more effective parameters than the global one.

    A local fit draws near the rows that count, and misses a discounted row by more: by 1/(1 − h) in all.
    Without this, good rows at the edges, once discounted, would stay out.
    """
    return 1 / (1 - min(max(local_trace / size, 0), _MOST_LOCAL))


def _standardised(residuals: Floats, weights: Floats, scale_factor: float) -> Floats:
    scaled = residuals * np.sqrt(weights)
    sizes = np.abs(scaled[weights > 0])
    return scaled / scale_factor / max(np.median(sizes) / _NORMAL_QUARTILE, 1e-9 * sizes.max(), 1e-300)


def robust_weights(residuals: Floats, weights: Floats, scale_factor: float, huber: bool = False) -> Floats:
    """From 1 down to next to nothing. `huber` gives Huber's, which cannot lock onto a bad start."""
    sizes = np.abs(_standardised(residuals, weights, scale_factor))
    if huber:
        return _HUBER / np.maximum(sizes, _HUBER)
    return np.maximum((1 - np.minimum(sizes / _TUKEY, 1) ** 2) ** 2, _LEAST)


def robust_noise(residuals: Floats, weights: Floats, scale_factor: float, trace: float) -> float:
    """The variance at unit weight that gives the estimate's own (Huber 1981, section 7.6).

    σ² = Σψ(e)²/(n − tS) · (K/mean ψ′)²        K = 1 + tS·var ψ′/(n·(mean ψ′)²)
    """
    counted = weights > 0
    sizes = np.abs(_standardised(residuals, weights, scale_factor))[counted]
    squares = np.minimum(sizes / _TUKEY, 1) ** 2
    influence = ((residuals**2 * weights)[counted] * (1 - squares) ** 4).sum()
    slopes = (1 - squares) * (1 - 5 * squares)
    correction = 1 + trace * slopes.var(ddof=1) / (len(slopes) * slopes.mean() ** 2)
    return float(influence / (len(slopes) - trace) * (correction / slopes.mean()) ** 2)
