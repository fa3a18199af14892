"""Weights that discount outliers: Tukey's biweight of each residual over a median-based scale."""

import numpy as np

from mgwrsar_py.arrays import Floats

# Each keeps 95% of the efficiency of least squares under normal noise.
_TUKEY, _HUBER = 4.685, 1.345
_NORMAL_QUARTILE = 0.6744897501960817
_MOST_LOCAL = 0.5
_LEAST = 1e-12  # a window or a site of outliers alone must still be solvable


def leniency_for(local_trace: float, size: int) -> float:
    """The factor on the scale, for a fit with that many more effective parameters than the global one.

    A local fit draws near the rows that count, and misses a discounted row by more: by 1/(1 − h) in all.
    Without this, good rows at the edges, once discounted, would stay out.
    """
    return 1 / (1 - min(max(local_trace / size, 0), _MOST_LOCAL))


def _standardised(residuals: Floats, weights: Floats, leniency: float) -> Floats:
    scaled = residuals * np.sqrt(weights)
    sizes = np.abs(scaled[weights > 0])
    return scaled / leniency / max(np.median(sizes) / _NORMAL_QUARTILE, 1e-9 * sizes.max(), 1e-300)


def robust_weights(residuals: Floats, weights: Floats, leniency: float, gentle: bool = False) -> Floats:
    """From 1 down to next to nothing. `gentle` gives Huber's, which cannot lock onto a bad start."""
    sizes = np.abs(_standardised(residuals, weights, leniency))
    if gentle:
        return _HUBER / np.maximum(sizes, _HUBER)
    return np.maximum((1 - np.minimum(sizes / _TUKEY, 1) ** 2) ** 2, _LEAST)


def robust_noise(residuals: Floats, weights: Floats, leniency: float, trace: float) -> float:
    """The variance at unit weight that gives the estimate's own (Huber 1981, section 7.6)."""
    counted = weights > 0
    squares = np.minimum(np.abs(_standardised(residuals, weights, leniency))[counted] / _TUKEY, 1) ** 2
    pulls, slopes = (
        ((residuals**2 * weights)[counted] * (1 - squares) ** 4).sum(),
        (1 - squares) * (1 - 5 * squares),
    )
    correction = 1 + trace * slopes.var(ddof=1) / (len(slopes) * slopes.mean() ** 2)
    return float(pulls / (len(slopes) - trace) * (correction / slopes.mean()) ** 2)
