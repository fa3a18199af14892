"""`simu_multiscale`: mgwrsar's simulated data on the unit square, which are the same as R's from the same
seed.

Each design is a function of the coordinates x and y. It returns the true surface of each coefficient, and any
columns of time.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mgwrsar_py.arrays import Array, Floats
from mgwrsar_py.engine.matrices import neighbour_matrix
from mgwrsar_py.engine.random_stream import RandomStream
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.fields.listed import Listed
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.scalars import as_list, choice, count, number, probability
from mgwrsar_py.models.prediction import lag_system, solve_sparse

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Surfaces = tuple[list[Floats], dict[str, Array]]
_NOISES: dict[str, Callable[[RandomStream, int], Floats]] = {
    "normal": RandomStream.normal,
    "unif": lambda stream, size: stream.uniform(size, -3, 3),
    "Chi2": lambda stream, size: stream.chi_squared_2(size) / 2 - 1,
}


def _dome(x: Floats, y: Floats) -> Floats:
    """Return a surface that is highest in the middle of the square, and 0 on its edges."""
    return 84 * x * y * (1 - x) * (1 - y)


def _four_scales(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    """Return the default design: a plane, a dome, a chirp and waves, each finer than the last."""
    chirp = 4 * x * np.sin(6 * (2 * x - 0.4) ** 2)
    waves = 4 * np.sin(math.sqrt(216) * (x + y)) + 2 * (x - 0.5)
    return [3 * (x + y) - 1, _dome(x, y), chirp, waves], {}


def _growing(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    """Return the default design with its two smoothest surfaces growing in time."""
    time = np.linspace(0, 1, len(x))
    plane, dome, *rest = _four_scales(x, y, stream)[0]
    return [plane * (1 + 1.5 * time), dome * (1 + 1.5 * time), *rest], {"time": time}


def _calendar(size: int, stream: RandomStream) -> dict[str, Array]:
    """Return a random day of the year, and one of four years, for each row."""
    return {"time": stream.integers(size, 365) + 1, "year": stream.integers(size, 4) + 1}


def _drifted(x: Floats, y: Floats, day: Array) -> tuple[Floats, Floats]:
    """Return the places moved along the diagonal, by an amount that follows the season."""
    shift = np.abs(day - 210) / 210
    across = x + shift
    up = y + shift
    return across / across.max(), (up - up.min()) / np.ptp(up)


def _seasonal(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    """Return the default design with a plane that turns, and a dome that drifts, over the year."""
    times = _calendar(len(x), stream)
    plane, _, *rest = _four_scales(x, y, stream)[0]
    turn = np.abs(times["time"] - 182.5) / 182.5
    tilted = (1 - turn) * plane + 3 * turn * (y - x)
    return [tilted - tilted.min(), _dome(*_drifted(x, y, times["time"])), *rest], times


def _idle_time(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    """Return the default design with times on which nothing depends."""
    return _four_scales(x, y, stream)[0], _calendar(len(x), stream)


def _four_domes(x: Floats, y: Floats, stream: RandomStream, drifts: bool = False) -> Surfaces:
    """Return four domes of the same scale in different places. They may drift with the season."""
    times = _calendar(len(x), stream)
    x, y = _drifted(x, y, times["time"]) if drifts else (x, y)
    corners = ((-0.2, -0.2), (0.2, 0.2), (-0.2, 0.2), (0.2, -0.2))
    return [_dome(x + right, y + up) for right, up in corners], times


def _wide(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    """Return four smooth surfaces: three planes and a dome."""
    return [3 * x - 1, _dome(x, y), 3 * (x - y) - 1, 3 * (y - x) - 1], {}


def _narrow(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    """Return the default design with a chirp in place of its plane."""
    return [4 * x * np.sin(6 * (x + y - 0.4) ** 2), *_four_scales(x, y, stream)[0][1:]], {}


def _chirps(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    """Return a constant intercept and three equal chirps."""
    return [np.full(len(x), 3.0), *[_four_scales(x, y, stream)[0][2]] * 3], {}


def _along_x(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    """Return four surfaces that change only along x."""
    chirp, waves = _four_scales(x, np.full(len(x), 0.25), stream)[0][2:]
    return [3 * x - 1, 21 * x * (1 - x), chirp, waves], {}


def _two(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    """Return the first two surfaces of the default design."""
    return _four_scales(x, y, stream)[0][:2], {}


def _eight(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    """Return the default design, followed by the slopes of the two published ones."""
    return _four_scales(x, y, stream)[0] + _fotheringham(x, y, stream)[0][1:] + _gao(x, y, stream)[0][1:], {}


def _sixteen(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    """Return the eight surfaces twice, with the fourth made constant."""
    eight = _eight(x, y, stream)[0]
    eight[3] = np.full(len(x), 3.0)
    return eight * 2, {}


def _fotheringham(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    """Return the design of Fotheringham, Yang and Kang (2017): a constant, a plane and a hill."""
    hill = 1 + (36 - (6 - 12.5 * x) ** 2) * (36 - (6 - 12.5 * y) ** 2) / 324
    return [np.full(len(x), 3.0), 1 + 25 * (x + y) / 12, hill], {}


def _gao(x: Floats, y: Floats, stream: RandomStream) -> Surfaces:
    """Return the design that mgwrsar calls Gao2021: a plane, a ring and a dome."""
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


@dataclass(frozen=True)
class Simulation(Listed):
    """The table `mydata`, its n × 2 `coords`, and the `W` of its spatial lag, if it has one."""

    mydata: pd.DataFrame
    coords: Floats
    W: csr_array | None

    @property
    def Betav(self) -> pd.DataFrame:
        """The true coefficients."""
        return self.mydata.filter(regex=r"^Beta\d+$")


def _noise_scale(signal: Floats, noise: Floats, share: float) -> float:
    """Return the factor for the noise at which the signal has that `share` of the response's
    sum of squares.
    """
    from scipy.optimize import fminbound

    def miss(scale: float) -> float:
        return abs(share - float((signal**2).sum() / ((signal + scale * noise) ** 2).sum()))

    return float(fminbound(miss, 1, 100, xtol=np.finfo(float).eps ** 0.25))


@hinted
def simu_multiscale(
    n: int = 1000,
    myseed: int = 1,
    type: str = "GG2024",
    constant: int | Sequence[int] | None = None,
    nuls: int | Sequence[int] | None = None,
    lambda_: ArrayLike | None = None,
    NN: int = 4,
    config_beta: str = "default",
    config_snr: float = 0.7,
    config_eps: Literal["normal", "unif", "Chi2"] = "normal",
) -> Simulation:
    """Simulate coefficients that vary at several scales.

    Args:
        n: The number of rows.
        myseed: R's seed: the same seed gives the same data as in R.
        type: `GG2024` (three predictors), `FT2017` or `Gao2021` (two); `GG2024_2`, `GG2024_8` and `GG2024_16`
            have that many terms; `GG2024_low`, `GG2024_high`, `GG2024_univ` and `All_B3` have other scales.
        constant: The 1-based numbers of the coefficients to set to 3.
        nuls: Those to set to 0.
        lambda_: The strength of a spatial lag: one number, or one a row.
        NN: The neighbours of that lag.
        config_beta: A design, in place of `type`. `spatiotemp`, `spatiotemp_old`, `spatiotemp_fake`, `same_h`
            and `same_ht` add time. Names such as `B2_constant` and `B2_nul` set a coefficient.
        config_snr: The signal's share of the response's sum of squares.
        config_eps: `normal`, `unif` or `Chi2` noise.

    Returns:
        The table `mydata`, its `coords`, the true `Betav`, and `W` if there is a lag.

    Examples:
        >>> from mgwrsar_py import simu_multiscale
        >>> simu_multiscale(100).Betav.shape
        (100, 4)
    """
    size = count(n, "n", 2)
    stream = RandomStream(count(myseed, "myseed", -(2**31), 2**31))
    config = choice(config_beta, "config_beta", ("default", *DESIGNS, *ALIASES, *CONSTANTS, *ZEROS))
    design = ALIASES.get(config, config)
    design = design if design in DESIGNS else choice(type, "type", DESIGNS)
    constant = CONSTANTS.get(config, constant)
    nuls = ZEROS.get(config, nuls)
    x, y = stream.uniform(size), stream.uniform(size)
    predictors = [stream.uniform(size, -math.sqrt(3), math.sqrt(3)), stream.normal(size), stream.normal(size)]
    noise = _NOISES[choice(config_eps, "config_eps", _NOISES)](stream, size)
    betas, times = DESIGNS[design](x, y, stream)
    for k in range(len(predictors), len(betas) - 1):
        predictors.append(stream.uniform(size, -math.sqrt(3), math.sqrt(3)) if k % 2 else stream.normal(size))
    for name, chosen, value in (("constant", constant, 3.0), ("nuls", nuls, 0.0)):
        for item in [] if chosen is None else as_list(chosen):
            betas[count(item, name, 1, len(betas)) - 1] = np.full(size, value)
    predictors = predictors[: len(betas) - 1]
    signal = sum((beta * values for beta, values in zip(betas[1:], predictors, strict=True)), betas[0])
    share = probability(config_snr, "config_snr")
    responses = {}
    if design == "GG2024_univ":  # each term also has a response of its own, under noise of a set size
        deviation = 0.1 if share >= 0.9 else 0.25 if share > 0.7 else 0.5
        noise = deviation * stream.normal(size) if share > 0.5 else noise
        terms = zip(betas, [np.ones(size), *predictors], strict=True)
        responses = {f"Y{k}": beta * values + noise for k, (beta, values) in enumerate(terms, 1)}
    else:
        noise = noise * _noise_scale(signal, noise, share)
    table = pd.DataFrame(
        {"Y": signal + noise}
        | responses
        | {f"X{k}": values for k, values in enumerate(predictors, 1)}
        | {f"Beta{k}": beta for k, beta in enumerate(betas, 1)}
        | {"eps": noise, "x": x, "y": y, "Intercept": np.ones(size)}
        | times
    )
    weights = None
    if lambda_ is not None:
        strengths = np.array([number(item, "lambda_", -0.9999, 0.9999) for item in as_list(lambda_)])
        if len(strengths) not in (1, size):
            raise MgwrsarError(f"lambda_ must be one number or {size}; received {len(strengths)}.")
        table["lambda"] = strengths = np.resize(strengths, size)
        weights = neighbour_matrix(np.column_stack([x, y, np.zeros(size)]), count(NN, "NN"))
        table["Y"] = solve_sparse(lag_system(weights, strengths), signal + noise)
    return Simulation(table, np.column_stack([x, y]), weights)
