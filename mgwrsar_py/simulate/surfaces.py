"""The true coefficients of mgwrsar's simulated designs, on the unit square."""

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


def _seasonal(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    day = stream.integers(len(x), 365) + 1
    year = stream.integers(len(x), 4) + 1
    plane, _, *rest = _four_scales(x, y, stream)[0]
    shift = np.abs(day - 210) / 210
    turn = np.abs(day - 182.5) / 182.5
    across = x + shift
    up = y + shift
    tilted = (1 - turn) * plane + 3 * turn * (y - x)
    dome = _dome(across / across.max(), (up - up.min()) / np.ptp(up))
    return [tilted - tilted.min(), dome, *rest], {"time": day, "year": year}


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
}
