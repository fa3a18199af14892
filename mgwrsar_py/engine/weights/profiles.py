"""The kernel profiles, for a vector of distances at once.

A profile is the weight as a function of the distance over the bandwidth. It is 1 at distance 0.
"""

import math

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.simd.compiling import helper, inlined
from mgwrsar_py.engine.simd.lanes import LANES, Lanes, in_every_lane, load, low_bits_as_exponent, store, where
from mgwrsar_py.engine.weights.kernel import PROFILES

GAUSS, BISQ, EPANE, TCUB, TRIANGLE, RECTANGLE, EXPONENTIAL, KDIST = range(8)
CODES = dict(zip((*PROFILES, "kdist"), range(8), strict=True)) | {"edk": EXPONENTIAL}

# Squared distances this close, relatively, are a tie: rounding must not choose among them.
TIE = 1e-11
HALVINGS_PER_SQUARE = 0.5 / math.log(2)
MOST_HALVINGS = 1021.0  # beyond them a double loses digits

_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased exponent in the low bits


def _power_series() -> tuple[float, ...]:
    """Return the coefficients of a polynomial for (2ʳ − 1)/r on |r| ≤ ½. The error in 2ʳ is below 2e-15."""
    nodes = np.cos(np.pi * (np.arange(10) + 0.5) / 10) / 2
    values = np.expm1(nodes * math.log(2)) / nodes
    return tuple(np.linalg.solve(np.vander(nodes, increasing=True), values).tolist())


_C0, _C1, _C2, _C3, _C4, _C5, _C6, _C7, _C8, _C9 = _power_series()


@inlined
def halve(times: Lanes) -> Lanes:
    """Return 2 to the power −`times`, and 0 where that underflows.

    Unlike `exp`, it works on a whole vector at once.
    """
    rounded = _ROUNDER - times
    r = (_ROUNDER - rounded) - times
    square = r * r  # Estrin's scheme: its short chains run side by side
    low = (1.0 + r * _C0) + square * (_C1 + r * _C2)
    middle = (_C3 + r * _C4) + square * (_C5 + r * _C6)
    high = (_C7 + r * _C8) + square * _C9
    series = low + (square * square) * (middle + (square * square) * high)
    return where(times < MOST_HALVINGS, series * low_bits_as_exponent(rounded), 0.0)


@inlined
def is_inside(square: Lanes) -> Lanes:
    """Say whether (d/h)² lies within the edge of a compact kernel."""
    return square < 1.0 - TIE


@inlined
def profile_of(profile: int, rate: float, squares: Lanes) -> Lanes:
    """Return the profile's weights at those squared distances. `rate` is 1/h²."""
    if profile == GAUSS:
        return halve(squares * (rate * HALVINGS_PER_SQUARE))
    square = squares * rate
    if profile == BISQ:
        weight = (1.0 - square) * (1.0 - square)
    elif profile == TCUB:
        rest = 1.0 - square * math.sqrt(square)
        weight = rest * rest * rest
    elif profile == TRIANGLE:
        weight = 1.0 - math.sqrt(square)
    elif profile == EPANE:
        weight = 1.0 - square
    elif profile == RECTANGLE:
        weight = in_every_lane(1.0)
    elif profile == KDIST:
        weight = math.sqrt(square)
    elif profile == EXPONENTIAL:
        return halve(math.sqrt(square) * (2 * HALVINGS_PER_SQUARE))
    else:
        raise ValueError("This kernel has no branch in weights/profiles.py.")
    return where(is_inside(square), weight, 0.0)


@inlined
def _along_row(profile: int, rate: float, values: Floats) -> None:
    for j in range(0, len(values), LANES):
        store(values, j, profile_of(profile, rate, load(values, j)))


@inlined
def apply_profile(profile: int, rate: float, values: Floats) -> None:
    """Turn a padded row of squared distances into weights, in place. `rate` is 1/h²."""
    if profile == GAUSS:  # the usual profiles get loops of their own, without a branch inside
        _along_row(GAUSS, rate, values)
    elif profile == BISQ:
        _along_row(BISQ, rate, values)
    else:
        _along_row(profile, rate, values)


@helper
def profile_ceiling(profile: int, square: float) -> float:
    """Return an upper bound on the profile, at (d/h)² = `square` and beyond."""
    if profile == GAUSS:
        return halve(square * HALVINGS_PER_SQUARE)
    if profile == EXPONENTIAL:
        return halve(math.sqrt(square) * (2 * HALVINGS_PER_SQUARE))
    if BISQ <= profile <= RECTANGLE or profile == KDIST:
        return 1.0 if square < 1.0 else 0.0
    raise ValueError("This kernel has no branch in profile_ceiling.")
