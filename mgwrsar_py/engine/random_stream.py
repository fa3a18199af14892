"""R's random numbers under `set.seed(seed, kind = "L'Ecuyer-CMRG")`.

The generator is MRG32k3a (L'Ecuyer 1999, Operations Research 47, 159-164).
"""

import math

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.simd.compiling import compiled

_M1 = 4294967087
_M2 = 4294944443
_EXPONENTIAL_SERIES = np.cumsum([math.log(2) ** k / math.factorial(k) for k in range(1, 17)])
_LOG_RATIO_AT_0 = (math.log(math.pi) - 1) / 2  # of the root's density to the normal one
_LEAST_ROOT = -0.71874483771719


@compiled
def _advance(state: Ints, out: Floats) -> None:
    """Fill `out` with the next uniform numbers, and advance the six words of the `state`."""
    for i in range(len(out)):
        first = (1403580 * state[1] - 810728 * state[0]) % _M1
        second = (527612 * state[5] - 1370589 * state[3]) % _M2
        state[0], state[1], state[2] = state[1], state[2], first
        state[3], state[4], state[5] = state[4], state[5], second
        out[i] = (first - second if first > second else first - second + _M1) * (1 / (_M1 + 1))


class RandomStream:
    """Draws that equal R's `runif`, `rnorm` and `sample`."""

    def __init__(self, seed: int) -> None:
        words: list[int] = []
        steps = 0
        while len(words) < 6:
            seed = (69069 * seed + 1) % 2**32
            steps = steps + 1
            if steps > 50 and seed < _M2:
                words.append(seed)
        self._state = np.array(words, np.int64)

    def uniform(self, size: int, low: float = 0.0, high: float = 1.0) -> Floats:
        """Return uniform numbers, as R's `runif` does."""
        out = np.empty(size)
        _advance(self._state, out)
        return low + (high - low) * out

    def normal(self, size: int) -> Floats:
        """Return standard normal numbers, as R's `rnorm` does: each is the inverse of two uniform ones."""
        from scipy.special import ndtri

        coarse, fine = self.uniform(2 * size).reshape(size, 2).T
        return ndtri((np.floor(2**27 * coarse) + fine) / 2**27)

    def _exponential(self) -> float:
        """Return one exponential number, by Ahrens and Dieter's (1972) algorithm SA."""
        whole, uniform = 0.0, 2 * self.uniform(1)[0]
        while uniform <= 1:
            whole += math.log(2)
            uniform *= 2
        uniform -= 1
        if uniform <= math.log(2):
            return float(whole + uniform)
        more = 1 + int(np.searchsorted(_EXPONENTIAL_SERIES, uniform))
        return float(whole + self.uniform(more).min() * math.log(2))

    def _unit_gamma(self) -> float:
        """Return one gamma number of shape 1, by Ahrens and Dieter's (1982) algorithm GD. It is the square of
        a nearly normal number.
        """
        centre = math.sqrt(0.5)

        def log_ratio(t: float) -> float:
            return _LOG_RATIO_AT_0 - centre * t + t * t / 4 + math.log1p(t / (2 * centre))

        t = float(self.normal(1)[0])
        if t >= 0:
            return (centre + t / 2) ** 2
        uniform = self.uniform(1)[0]
        squeezed = (math.sqrt(32) - 12 * centre) * uniform <= t**3
        if squeezed or (centre + t / 2 > 0 and math.log1p(-uniform) <= log_ratio(t)):
            return (centre + t / 2) ** 2
        while True:  # under a double exponential hat
            distance = self._exponential()
            signed = 2 * self.uniform(1)[0] - 1
            t = 0.463 + centre + 0.089 + math.copysign(1.235 * distance, signed)
            height = (0.195 / centre - 0.079 + 0.16 * centre) * abs(signed)
            if t >= _LEAST_ROOT and height <= math.expm1(log_ratio(t)) * math.exp(distance - t * t / 2):
                return (centre + t / 2) ** 2

    def chi_squared_2(self, size: int) -> Floats:
        """Return χ² numbers on two degrees of freedom, as R's `rchisq` does."""
        return np.array([2 * self._unit_gamma() for _ in range(size)])

    def integers(self, size: int, bound: int) -> Ints:
        """Return whole numbers under `bound`, as R's `sample(bound, size, replace = TRUE) - 1` does."""
        bits = (bound - 1).bit_length()
        pieces = bits // 16 + 1
        places = 65536 ** np.arange(pieces, dtype=np.int64)[::-1]
        found = np.empty(0, np.int64)
        while len(found) < size:
            draws = (65536 * self.uniform((size - len(found)) * pieces)).astype(np.int64)
            values = (draws.reshape(-1, pieces) @ places) & (2**bits - 1)
            found = np.concatenate([found, values[values < bound]])
        return found

    def sample(self, population: int, size: int) -> Ints:
        """Return distinct whole numbers under `population`, as R's `sample(population, size) - 1` does."""
        pool = np.arange(population)
        chosen = np.empty(size, np.int64)
        for i in range(size):
            index = self.integers(1, population - i)[0]
            chosen[i] = pool[index]
            pool[index] = pool[population - i - 1]
        return chosen
