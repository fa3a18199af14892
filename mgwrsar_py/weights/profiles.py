"""The kernel profiles, as loops that vectorise."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from mgwrsar_py.arrays import Floats
from mgwrsar_py.compiling import helper

GAUSS, BISQ, EPANE, TCUB, TRIANGLE, RECTANGLE, EDK, KDIST = range(8)

# Squared distances this close, relatively, are a tie: rounding must not choose among them.
TIE = 1e-11
HALVINGS_PER_SQUARE = 0.5 / math.log(2)
MOST_HALVINGS = 1021.0  # beyond them a double loses digits

_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased exponent in the low bits


def _power_series() -> tuple[float, ...]:
    """(2ʳ − 1)/r on |r| ≤ ½, through its ten Chebyshev points. The error in 2ʳ is below 2e-15."""
    nodes = np.cos(np.pi * (np.arange(10) + 0.5) / 10) / 2
    values = np.expm1(nodes * math.log(2)) / nodes
    return tuple(np.linalg.solve(np.vander(nodes, increasing=True), values).tolist())


_C0, _C1, _C2, _C3, _C4, _C5, _C6, _C7, _C8, _C9 = _power_series()


@intrinsic
def _low_bits_as_exponent(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return types.float64(types.float64), generate


@helper
def halve(times: float) -> float:
    """2 to the power −`times`, and 0 where that underflows. Unlike `exp`, it vectorises."""
    rounded = _ROUNDER - times
    r = (_ROUNDER - rounded) - times
    square = r * r  # Estrin's scheme: its short chains run side by side
    low = (1.0 + r * _C0) + square * (_C1 + r * _C2)
    middle = (_C3 + r * _C4) + square * (_C5 + r * _C6)
    high = (_C7 + r * _C8) + square * _C9
    series = low + (square * square) * (middle + (square * square) * high)
    value = series * _low_bits_as_exponent(rounded)  # type: ignore[call-arg]
    return value if times < MOST_HALVINGS else 0.0


@helper
def apply_profile(profile: int, rate: float, values: Floats) -> None:
    """Turn squared distances into weights, in place. `rate` is 1/h²."""
    edge = 1.0 - TIE
    if profile == GAUSS:
        for j in range(len(values)):
            values[j] = halve(values[j] * (rate * HALVINGS_PER_SQUARE))
    elif profile == BISQ:
        for j in range(len(values)):
            square = values[j] * rate
            values[j] = (1.0 - square) * (1.0 - square) if square < edge else 0.0
    elif profile == TCUB:
        for j in range(len(values)):
            square = values[j] * rate
            rest = 1.0 - square * math.sqrt(square)
            values[j] = rest * rest * rest if square < edge else 0.0
    elif profile == TRIANGLE:
        for j in range(len(values)):
            square = values[j] * rate
            values[j] = 1.0 - math.sqrt(square) if square < edge else 0.0
    elif profile == EPANE:
        for j in range(len(values)):
            square = values[j] * rate
            values[j] = 1.0 - square if square < edge else 0.0
    elif profile == RECTANGLE:
        for j in range(len(values)):
            values[j] = 1.0 if values[j] * rate < edge else 0.0
    elif profile == EDK:
        for j in range(len(values)):
            values[j] = halve(math.sqrt(values[j] * rate) * (2 * HALVINGS_PER_SQUARE))
    elif profile == KDIST:
        for j in range(len(values)):
            square = values[j] * rate
            values[j] = math.sqrt(square) if square < edge else 0.0
    else:
        raise ValueError("This kernel has no branch in apply_profile.")


@helper
def profile_ceiling(profile: int, square: float) -> float:
    """An upper bound on the profile at (d/h)² = `square` and beyond."""
    if profile == GAUSS:
        return halve(square * HALVINGS_PER_SQUARE)
    if profile == EDK:
        return halve(math.sqrt(square) * (2 * HALVINGS_PER_SQUARE))
    if BISQ <= profile <= RECTANGLE or profile == KDIST:
        return 1.0 if square < 1.0 else 0.0
    raise ValueError("This kernel has no branch in profile_ceiling.")
