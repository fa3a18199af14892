"""The weights and ranks of `pairs` and `ranks` in NumPy, over every pair. It needs no compiler."""

import math
from collections.abc import Callable

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.engine.weights import profiles
from mgwrsar_py.engine.weights.pairs import (
    HORIZON,
    PRODUCT,
    SPACE_ALONE,
    SPACE_RATE,
    TIME_ALONE,
    TIME_RATE,
    Shape,
)
from mgwrsar_py.engine.weights.points import CLOCK, EARTH_RADIUS, SITE, TIME, X, Y, Z
from mgwrsar_py.engine.weights.profiles import GAUSS, HALVINGS_PER_SQUARE, MOST_HALVINGS, TIE
from mgwrsar_py.engine.weights.ranks import BY_NEARNESS, IN_TIME

# Each compact profile as a function of (d/h)², inside its edge.
_COMPACT: dict[int, Callable[[Floats], Floats]] = {
    profiles.BISQ: lambda square: (1 - square) ** 2,
    profiles.EPANE: lambda square: 1 - square,
    profiles.TCUB: lambda square: (1 - square * np.sqrt(square)) ** 3,
    profiles.TRIANGLE: lambda square: 1 - np.sqrt(square),
    profiles.RECTANGLE: np.ones_like,
    profiles.KDIST: np.sqrt,
}


def _halve(times: Floats) -> Floats:
    """Return 2 to the power −`times`, and 0 where that underflows."""
    return np.exp2(-times, out=np.zeros_like(times), where=times < MOST_HALVINGS)


def _profile(profile: int, squares: Floats) -> Floats:
    """Return the profile's weights at those values of (d/h)²."""
    if profile == GAUSS:
        return _halve(squares * HALVINGS_PER_SQUARE)
    if profile == profiles.EXPONENTIAL:
        return _halve(np.sqrt(squares) * (2 * HALVINGS_PER_SQUARE))
    return np.where(squares < 1 - TIE, _COMPACT[profile](np.minimum(squares, 1.0)), 0.0)


class Pairs:
    """All pairs of some targets and observations: the squares of their distances and gaps in time, and which
    are hidden.
    """

    def __init__(self, targets: Floats, points: Floats, shape: Shape) -> None:
        self._fields = targets.T[:, :, None]
        self._shape = shape
        fields = self._fields
        self._space: Floats = (fields[X] - points[X]) ** 2 + (fields[Y] - points[Y]) ** 2
        if shape.sphere:
            chords = np.sqrt(self._space + (fields[Z] - points[Z]) ** 2)
            diameter = 2 * EARTH_RADIUS
            self._space = (diameter * np.arcsin(np.minimum(chords / diameter, 1.0))) ** 2
        gaps = np.abs(fields[CLOCK] - points[CLOCK])
        self._time: Floats = (gaps if math.isinf(shape.cycle) else np.minimum(gaps, shape.cycle - gaps)) ** 2
        self._hidden: Flags = np.zeros(gaps.shape, bool)
        if shape.distance is not None:
            distances = shape.distance(targets[:, :TIME], points[:TIME].T)
            self._hidden |= np.isinf(distances)
            self._space = np.where(self._hidden, 0, distances) ** 2
        if shape.past:
            self._hidden |= points[TIME] > fields[TIME]
        if shape.other_sites:
            self._hidden |= points[SITE] == fields[SITE]
        if (fields[HORIZON] < math.inf).any():
            self._hidden |= self._distances(BY_NEARNESS) > fields[HORIZON]

    def _joint_squares(self) -> Floats:
        """Return the squared distances in space and time together, as `pairs.joint_square` defines them."""
        shape = self._shape
        if not shape.is_linear:
            return self._space + shape.tau * self._time if shape.tau else self._space
        in_space = np.sqrt(self._space)
        in_time = np.sqrt(shape.tau * self._time)
        total = in_space + in_time + 2 * shape.cosine * np.sqrt(in_space * in_time)
        return (total / (1 + math.sqrt(shape.tau))) ** 2

    def _distances(self, metric: int) -> Floats:
        """Return the squared distances in space, in time, or by the nearness of `NN`."""
        shape = self._shape
        time = self._time
        if metric != BY_NEARNESS:
            return time if metric == IN_TIME else self._joint_squares()
        if shape.cycle < math.inf:
            time = (2 * np.sin(math.pi * np.sqrt(time) / shape.cycle)) ** 2
        return shape.near_space * self._space + shape.near_time * time

    def visible(self, metric: int) -> Floats:
        """Return the squared distances under that metric, which are infinite for hidden pairs."""
        return np.where(self._hidden, math.inf, self._distances(metric))

    def weights(self, power: float) -> Floats:
        """Return the weights, raised to that power."""
        fields = self._fields
        shape = self._shape
        space = self._joint_squares() * fields[SPACE_RATE]
        time = self._time * fields[TIME_RATE]
        is_mixed = fields[SPACE_ALONE].any() or fields[TIME_ALONE].any()
        if shape.space_profile == shape.time_profile == GAUSS and not is_mixed:  # one exponential
            out = _halve(power * ((space + time) * HALVINGS_PER_SQUARE - np.log2(fields[PRODUCT])))
        else:
            space = _profile(shape.space_profile, space)
            time = _profile(shape.time_profile, time)
            lone = (fields[SPACE_ALONE] * space, fields[TIME_ALONE] * time)
            out = (fields[PRODUCT] * time * space + lone[0] + lone[1]) ** power
            for term, kept in zip(lone, shape.kept, strict=True):
                if not kept:
                    out = np.maximum(out - term**power, 0)
        out[self._hidden] = 0
        return out
