"""Find the periods of seasons that a term's residuals suggest, from peaks in their periodogram.

This only proposes them. The likelihood then keeps a season or drops it.
"""

import math
from collections.abc import Sequence

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.gp.model.covariance import PLACE
from mgwrsar_py.gp.model.layer_rows import LayerRows

CALENDAR = (365.25, 7.0, 1.0)  # in days
_FEWEST_CYCLES = 2.8  # of an unknown period: three, less what the first and last rows leave out
_FEWEST_CALENDAR_CYCLES = 1.8
_FEWEST_TIMES = 12
_OVERSAMPLING = 8  # frequencies between two independent ones
_MOST_BINS = 2**17  # of time, for the Fourier transform
_BACKGROUND = 16  # independent frequencies on each side of a peak
# The chance that noise has a peak as high. A first season leaves echoes, so a second must be clearer.
_FALSE_ALARMS = (0.01, 1e-4)
_MOST_SEASONS = 3


class _Series:
    """A term's slope against the residuals, at each distinct time."""

    def __init__(self, data: LayerRows, column: int, residuals: Floats) -> None:
        self.times, period = np.unique(data.rows[PLACE - 1], return_inverse=True)
        loading = data.rows[PLACE + column]
        information = np.bincount(period, loading**2)
        self.values = np.bincount(period, loading * residuals) / np.maximum(information, 1e-300)
        # The rows of one time may share a shock, so many count for little more than the usual number.
        self.weights = information / (information + information.mean())
        self.step = max(float(np.median(np.diff(self.times))), 1 / _MOST_BINS)
        self._basis = np.polynomial.legendre.legvander(2 * self.times - 1, 2)

    def _waves(self, cycles: float) -> Floats:
        """Return the cosines and sines of a season's first two harmonics, at each time."""
        angles = 2 * math.pi * cycles * np.outer(self.times, [1, 2])
        return np.hstack([np.cos(angles), np.sin(angles)])

    def left(self, cycles: Sequence[float]) -> Floats:
        """Return the weighted residuals of the series from a quadratic trend and the seasons with those
        numbers of cycles.
        """
        roots = np.sqrt(self.weights)
        design = roots[:, None] * np.hstack([self._basis, *map(self._waves, cycles)])
        return roots * self.values - design @ np.linalg.lstsq(design, roots * self.values, rcond=1e-8)[0]

    def periodogram(self, known: Sequence[float]) -> tuple[Floats, Floats]:
        """Return frequencies, as cycles in the span, and the power at each that the `known` seasons leave.

        The highest frequency is one cycle in two steps.
        """
        bins = round(_OVERSAMPLING / self.step)
        totals = np.bincount(
            (self.times * bins).round().astype(int), np.sqrt(self.weights) * self.left(known)
        )
        power = np.abs(np.fft.rfft(totals, _OVERSAMPLING * bins)) ** 2
        cycles = np.arange(len(power)) / _OVERSAMPLING
        resolved = cycles <= (0.5 / self.step + 1 / _OVERSAMPLING)
        return cycles[resolved], power[resolved]

    def refined(self, cycles: float, known: Sequence[float]) -> float:
        """Return the frequency near `cycles` whose season leaves the smallest residuals."""
        from scipy.optimize import minimize_scalar

        fastest = 0.5 / self.step
        if cycles > fastest - 1:  # so close to a cycle of two steps, a frequency and its mirror image beat
            return fastest

        def misfit(shift: float) -> float:
            return float((self.left([*known, cycles + shift]) ** 2).sum())

        return cycles + float(minimize_scalar(misfit, bounds=(-0.25, 0.25), options={"xatol": 1e-4}).x)


def _strongest(series: _Series, known: Sequence[float], false_alarm: float) -> float | None:
    """Return the frequency of the highest peak that stands out of the power around it, or None.

    A peak is compared with its surroundings because slow change raises the power at all low frequencies.
    """
    from scipy.ndimage import median_filter

    cycles, power = series.periodogram(known)
    if len(cycles) < 3 or cycles[-1] < _FEWEST_CYCLES:
        return None
    half = _OVERSAMPLING // 2
    background = median_filter(power[::half], 4 * _BACKGROUND + 1, mode="reflect").repeat(half)[: len(power)]
    peaks = (power >= np.roll(power, 1)) & (power > np.roll(power, -1)) & (cycles >= _FEWEST_CYCLES)
    # A median of m powers is as uncertain as a mean of m/2, and Fisher's F gives the tail of a ratio to that.
    freedom = min(_BACKGROUND, cycles[-1] / 2)
    peaks &= power > background / math.log(2) * freedom * ((cycles[-1] / false_alarm) ** (1 / freedom) - 1)
    for found in known:  # a season already has its second harmonic, and its third is no other season
        peaks &= np.abs(cycles[:, None] - found * np.arange(1, 4)).min(axis=1) > 1
    return series.refined(cycles[peaks][power[peaks].argmax()], known) if peaks.any() else None


def _is_resolved(data: LayerRows, period: float) -> bool:
    """Say whether the times cover enough cycles, follow each other within one, and fall on several phases."""
    phases = np.unique(data.points[:, PLACE - 1]) * data.span / period
    is_followed = np.diff(phases).min() < 1  # monthly readings fall on all days of the week, but show no week
    is_spread = abs(np.exp(2j * math.pi * phases).mean()) < 0.8
    return bool(is_followed and is_spread and data.span >= _FEWEST_CALENDAR_CYCLES * period)


def _residuals(data: LayerRows) -> Floats:
    """Return the residuals of least squares, less each site's mean on a panel, with extremes clipped."""
    design = data.rows[PLACE:].T
    residuals = data.problem.signal[:, 0]
    residuals = residuals - design @ np.linalg.lstsq(design, residuals, rcond=None)[0]
    if data.visits >= 3:
        ones = data.problem.ones
        means = np.bincount(data.sites, ones * residuals) / np.maximum(
            np.bincount(data.sites, ones**2), 1e-300
        )
        residuals = residuals - ones * means[data.sites]
    limit = 4 * residuals.std()
    return residuals.clip(-limit, limit)


def suggested_periods(data: LayerRows, terms: Sequence[tuple[int, ...]], dated: bool) -> list[list[float]]:
    """Return the periods to try for each term, in the units of the data.

    Dates are offered only the calendar's periods, and the first term is offered them all.
    """
    if data.periods < _FEWEST_TIMES:
        return [[] for _ in terms]
    calendar = [data.span / period for period in CALENDAR if dated and _is_resolved(data, period)]
    residuals = _residuals(data)
    seen = list(calendar)
    out: list[list[float]] = []
    for columns in terms:
        series = _Series(data, columns[0], residuals)
        own = [] if out else list(calendar)
        while len(own) < _MOST_SEASONS and (cycles := _strongest(series, own, _FALSE_ALARMS[bool(own)])):
            # A period that drifts from a known one, or from its harmonic, by under a cycle is that one.
            same = (other for other in seen if np.abs(other * np.arange(1, 4) - cycles).min() < 1)
            own.append(next(same, cycles))
            seen.append(own[-1])
        out.append(
            [float(data.span / cycles) for cycles in dict.fromkeys(own) if not dated or cycles in calendar]
        )
    return out
