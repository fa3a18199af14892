"""The settings that a search varies, and the ranges that the data suggest for them.

Each setting is searched on a coordinate along which the criterion changes about evenly, such as the
logarithm of a bandwidth.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.weights.kernel import SHRINKAGES, UNBOUNDED_PROFILES, Axis, Bandwidth, Kernel

Ranges = dict[str, tuple[float, float]]
_WIDEST = 10  # times the data's extent, where a kernel is as good as flat
_NARROWEST = {"gauss": 0.25, "exponential": 0.1}  # times the spacing of the rows; a bounded kernel takes 0.7
_FRACTION_LENGTH = 3.0  # a share is searched as finely as a bandwidth over a factor of 20
_SHRINKAGE_RANGE = (1e-2, 1e4)  # rows of prior data


@dataclass(frozen=True)
class Dimension:
    """One setting of a search, which runs along a coordinate from 0 (narrow) to `length` (wide).

    If the setting is `rough`, the criterion jumps as it changes, so its values are also tried one by one.
    """

    name: str
    low: float
    high: float
    integer: bool = False
    rough: bool = False

    @property
    def length(self) -> float:
        """The coordinate's upper end."""
        return math.log(self.high / self.low)

    def value(self, coordinate: float) -> float:
        """Return the setting at a coordinate."""
        value = self.high if coordinate >= self.length else self.low * math.exp(coordinate)
        return float(round(value)) if self.integer else value

    def coordinate(self, value: float) -> float:
        """Return the coordinate of a setting, which is first brought within the range."""
        return math.log(min(max(value, self.low), self.high) / self.low)


@dataclass(frozen=True)
class Ratio(Dimension):
    """The factor τ on squared gaps in time.

    A small τ is wide in time, so its coordinate runs from high to low.
    """

    shown_as_lamda: bool = False

    @property
    def length(self) -> float:
        return math.log(self.high / self.low) / 2

    def value(self, coordinate: float) -> float:
        return self.low if coordinate >= self.length else self.high * math.exp(-2 * coordinate)

    def coordinate(self, value: float) -> float:
        return math.log(self.high / min(max(value, self.low), self.high)) / 2


@dataclass(frozen=True)
class Fraction(Dimension):
    """A share from `high` down to `low`. A large `stretch` resolves the values just under `high`."""

    stretch: float = 1e-6

    @property
    def length(self) -> float:
        return _FRACTION_LENGTH

    def value(self, coordinate: float) -> float:
        share = math.expm1(self.stretch * (coordinate / self.length)) / math.expm1(self.stretch)
        return max(self.high - share * (self.high - self.low), self.low)

    def coordinate(self, value: float) -> float:
        share = (self.high - value) / (self.high - self.low)
        return math.log1p(share * math.expm1(self.stretch)) / self.stretch * self.length


class DataRanges:
    """Default ranges, from the spacing and extent of the data."""

    def __init__(self, problem: Problem, neighbourhood: Neighbourhood) -> None:
        self._problem = problem
        self._neighbourhood = neighbourhood
        self._spacings: dict[tuple[str, int], float] = {}

    def _spacing(self, name: str, observations: int) -> float:
        """Return how far a target in a crowded part must look, among distinct places, to see that many
        observations.
        """
        problem = self._problem
        kernel = self._problem.kernel
        if name == "time":
            clock = problem.places[:, 2] % kernel.cycle if kernel.cycle < math.inf else problem.places[:, 2]
            values = np.sort(clock)
            values = values[np.diff(values, prepend=-math.inf) > 1e-9 * self._neighbourhood.extent[1]]
            sites = np.outer(values, [0, 0, 1])
            alone = Kernel(time=Axis("gauss"), cycle=kernel.cycle)
        else:
            firsts = np.unique(problem.places[:, 0] + 1j * problem.places[:, 1], return_index=True)[1]
            sites = problem.places[firsts]
            alone = Kernel(Axis("gauss"), greatcircle=kernel.greatcircle, distance=kernel.distance)
        rank = min(1 + math.ceil(observations * len(sites) / problem.size), len(sites))
        sample = np.arange(0, len(sites), 1 + len(sites) // 20_000)
        distances = Neighbourhood(alone, sites, problem.workers, rows=sample).distance_to(name, rank)
        distances = np.minimum(distances, self._neighbourhood.extent[name == "time"])  # behind a barrier
        # On a panel, the narrowest useful kernel keeps even the two closest sites apart.
        return float(np.quantile(distances, 0.25 if 2 * len(sites) > problem.size else 0))

    def of(self, name: str, columns: int) -> Dimension:
        """Return the range of the bandwidth on one axis, for local fits of that many columns."""
        problem = self._problem
        axis = problem.kernel.axes[name]
        extent = self._neighbourhood.extent[name == "time"]
        if problem.options.degree:
            columns *= 1 + len(problem.kernel.coordinates)
        if axis.adaptive:
            high = max(min(problem.size, problem.kernel.neighbours or problem.size) + 1 - axis.rank(0), 2)
            low: float = 2 if axis.profile in UNBOUNDED_PROFILES else columns + 1
            return Dimension(name, min(low, high), high, integer=True, rough=True)
        if not extent:
            return Dimension(name, 1.0, 1.0)
        if (name, columns) not in self._spacings:
            self._spacings[name, columns] = self._spacing(name, columns)
        low = max(self._spacings[name, columns], 1e-7 * extent) * _NARROWEST.get(axis.profile, 0.7)
        return Dimension(name, low, _WIDEST * extent, rough=axis.profile == "rectangle")

    @property
    def _ratios(self) -> Ratio:
        """The range of τ, around that at which the whole span counts as much as the whole extent."""
        extent, span = self._neighbourhood.extent
        balanced = ((extent or 1) / (span or 1)) ** 2
        return Ratio(
            "tau", balanced * 1e-6, balanced * 1e4, shown_as_lamda=self._problem.kernel.ksi is not None
        )

    def _in_joint_units(self, dimension: Dimension, template: Bandwidth) -> Dimension:
        """Return a range of distances in space as one of GWmodel's distances, which count λ of each."""
        if self._problem.kernel.ksi is None or dimension.integer:
            return dimension
        ratios = (self._ratios.high, self._ratios.low) if math.isnan(template.tau) else (template.tau,) * 2
        least, most = (Bandwidth(tau=tau).lamda for tau in ratios)
        in_time = _WIDEST * (1 - least) * self._neighbourhood.extent[1]
        return replace(dimension, low=least * dimension.low, high=most * dimension.high + in_time)

    def searched(self, template: Bandwidth, columns: int, given: Ranges) -> list[Dimension]:
        """Return a dimension for each field of `template` that is NaN. The `given` ranges replace those of
        the data.
        """
        problem = self._problem
        found = []
        for name in problem.kernel.axes:
            if math.isnan(getattr(template, name)):
                own = self._in_joint_units(self.of(name, columns), template)
                found.append(_within(own, *given[name]) if name in given else own)
        if math.isnan(template.tau):
            found.append(self._ratios)
        if math.isnan(template.alpha):
            # The scaled product is about n times lighter than the sum: all happens near α = 1.
            stretch = 1e-6 if problem.kernel.raw_mix else math.log(100 * problem.size)
            found.append(Fraction("alpha", 0, 1, stretch=stretch))
        for name in SHRINKAGES:
            if math.isnan(getattr(template, name)):
                found.append(Dimension(name, *_SHRINKAGE_RANGE))
        return found


def _within(default: Dimension, low: float, high: float) -> Dimension:
    """Return the dimension with the user's range. An end of 0 or of infinity is taken from the `default`."""
    high = max(default.high, low) if math.isinf(high) else high
    if default.integer:
        low = max(math.ceil(low), 1)
        return replace(default, low=low, high=max(math.floor(high), low))
    return replace(default, low=low or min(default.low / 2, high / 20), high=high)
