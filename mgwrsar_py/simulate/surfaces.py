"""The true coefficients of mgwrsar's simulated designs, on the unit square."""

import functools
import math
from collections.abc import Callable

import numpy as np

from mgwrsar_py.arrays import Array, Floats
from mgwrsar_py.random_stream import RandomStream

Surfaces = tuple[list[Floats], dict[str, Array]]


def _dome(x: Floats, y: Floats) -> Floats:
    return 84 * x * y * (1 - x) * (1 - y)


def _four_scales(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    chirp = 4 * x * np.sin(6 * (2 * x - 0.4) ** 2)
    waves = 4 * np.sin(math.sqrt(216) * (x + y)) + 2 * (x - 0.5)
    return [3 * (x + y) - 1, _dome(x, y), chirp, waves], {}


def _growing(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    time = np.linspace(0, 1, len(x))
    plane, dome, *rest = _four_scales(x, y, stream)[0]
    return [plane * (1 + 1.5 * time), dome * (1 + 1.5 * time), *rest], {"time": time}


def _calendar(size: int, stream: RandomStream) -> dict[str, Array]:
    return {"time": stream.integers(size, 365) + 1, "year": stream.integers(size, 4) + 1}


def _drifted(x: Floats, y: Floats, day: Array) -> tuple[Floats, Floats]:
    """The places, moved along the diagonal by the season."""
    shift = np.abs(day - 210) / 210
    across = x + shift
    up = y + shift
    return across / across.max(), (up - up.min()) / np.ptp(up)


def _seasonal(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    times = _calendar(len(x), stream)
    plane, _, *rest = _four_scales(x, y, stream)[0]
    turn = np.abs(times["time"] - 182.5) / 182.5
    tilted = (1 - turn) * plane + 3 * turn * (y - x)
    return [tilted - tilted.min(), _dome(*_drifted(x, y, times["time"])), *rest], times


def _idle_time(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    return _four_scales(x, y, stream)[0], _calendar(len(x), stream)


def _four_domes(x: Floats, y: Floats, stream: RandomStream, drifts: bool = False) -> Surfaces:
    times = _calendar(len(x), stream)
    x, y = _drifted(x, y, times["time"]) if drifts else (x, y)
    corners = ((-0.2, -0.2), (0.2, 0.2), (-0.2, 0.2), (0.2, -0.2))
    return [_dome(x + right, y + up) for right, up in corners], times


def _wide(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    return [3 * x - 1, _dome(x, y), 3 * (x - y) - 1, 3 * (y - x) - 1], {}


def _narrow(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    return [4 * x * np.sin(6 * (x + y - 0.4) ** 2), *_four_scales(x, y, stream)[0][1:]], {}


def _chirps(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    return [np.full(len(x), 3.0), *[_four_scales(x, y, stream)[0][2]] * 3], {}


def _along_x(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    chirp, waves = _four_scales(x, np.full(len(x), 0.25), stream)[0][2:]
    return [3 * x - 1, 21 * x * (1 - x), chirp, waves], {}


def _two(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    return _four_scales(x, y, stream)[0][:2], {}


def _eight(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    return _four_scales(x, y, stream)[0] + _fotheringham(x, y, stream)[0][1:] + _gao(x, y, stream)[0][1:], {}


def _sixteen(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    eight = _eight(x, y, stream)[0]
    eight[3] = np.full(len(x), 3.0)
    return eight * 2, {}


def _fotheringham(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    hill = 1 + (36 - (6 - 12.5 * x) ** 2) * (36 - (6 - 12.5 * y) ** 2) / 324
    return [np.full(len(x), 3.0), 1 + 25 * (x + y) / 12, hill], {}


def _gao(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    ring = 4 * np.sin(np.sqrt(12 * (x - 0.5) ** 2 + 12 * (y - 0.5) ** 2))
    return [3 * (x + y) - 1, ring, _dome(x, y)], {}


DESIGNS: dict[str, Callable[[Floats, Floats, RandomStream], Surfaces]] = {
    "GG2024": _four_scales,
    "spatiotemp_old": _growing,
    "spatiotemp": _seasonal,
    "FT2017": _fotheringham,
    "Gao2021": _gao,
    "spatiotemp_fake": _idle_time,
    "same_h": _four_domes,
    "same_ht": functools.partial(_four_domes, drifts=True),
    "GG2024_low": _wide,
    "GG2024_high": _narrow,
    "All_B3": _chirps,
    "GG2024_univ": _along_x,
    "GG2024_2": _two,
    "GG2024_8": _eight,
    "GG2024_16": _sixteen,
    "GG2024_32": _four_scales,  # R gives it no surfaces of its own
}
# Other names that `config_beta` takes: for a design, and for the coefficients that are constant or 0.
ALIASES = {"low_h": "GG2024_low", "high_h": "GG2024_high"}
CONSTANTS = {"B4_nonconstant": [1, 2, 3]} | {f"B{k}_constant": [k] for k in range(1, 5)}
ZEROS = {f"B{k}_nul": [k] for k in range(1, 5)}
