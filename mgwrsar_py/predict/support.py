"""Where a fit has data: in space, in time, and along each predictor."""

import math

import numpy as np

from mgwrsar_py.arrays import Flags, Floats
from mgwrsar_py.caching import cached_property
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.weights.kernel import Axis, Kernel
from mgwrsar_py.engine.weights.points import TIME, embed

_WIDE_GAP = 0.95  # the quantile of the distances from a place to its nearest other
_ROWS_A_PERIOD = 10  # from which a time is a period, whose rows tell of each other
_GAPS_OUTSIDE = 2.5
_LEAST_OUTSIDE = 0.1  # of the data's diagonal: a hole in a dense grid is still among the data
_LONGEST_LEAD = 0.5  # of the span: forecasts within the data reach no further
# Of a predictor's range: a fixed part, and one over √n, since few rows often leave some of it unseen.
_MARGINS = (0.2, 2.5)


def beyond_range(values: Floats, seen: Floats) -> Flags:
    """Say of each value whether it lies clearly outside those that were seen in its column."""
    low = seen.min(axis=0)
    high = seen.max(axis=0)
    margin = (_MARGINS[0] + _MARGINS[1] / math.sqrt(len(seen))) * (high - low) + 1e-9 * np.abs(high)
    return np.asarray((values < low - margin) | (values > high + margin))


class Support:
    """The places and the times that the data cover. Only rows with weight count."""

    def __init__(self, problem: Problem) -> None:
        from scipy.spatial import KDTree

        places = problem.places[problem.row_weights > 0]
        self._kernel = Kernel(Axis("gauss"), greatcircle=problem.kernel.greatcircle)
        self._tree = KDTree(np.unique(self.points(places), axis=0))
        self.times = np.unique(places[:, 2])
        self.places = int(self._tree.n)
        self.revisits = len(places) >= 1.5 * self.places
        self.has_periods = 2 < len(self.times) <= len(places) / _ROWS_A_PERIOD

    def points(self, places: Floats) -> Floats:
        """Return the places as points between which distances are straight lines."""
        return embed(places, self._kernel)[:TIME].T

    def distances(self, places: Floats) -> Floats:
        """Return the distance from each place to the nearest place with data."""
        return np.asarray(self._tree.query(self.points(places))[0])

    def leads(self, places: Floats) -> Floats:
        """Return how long after the last time each row is, or before the first. An unknown time gives 0."""
        return np.fmax(np.maximum(places[:, 2] - self.times[-1], self.times[0] - places[:, 2]), 0)

    @cached_property
    def wide_gap(self) -> float:
        """A distance within which nearly every place has another."""
        if self.places < 2:
            return math.inf
        return float(np.quantile(self._tree.query(self._tree.data, 2)[0][:, 1], _WIDE_GAP))

    def beyond_in_space(self, places: Floats) -> Flags:
        """Say of each place whether it is much further from the data than they are from each other."""
        diagonal = float(np.linalg.norm(self._tree.maxes - self._tree.mins))
        return self.distances(places) > max(_GAPS_OUTSIDE * self.wide_gap, _LEAST_OUTSIDE * diagonal)

    def beyond_in_time(self, places: Floats) -> Flags:
        """Say of each row whether its lead is over half of the data's span, and over their longest step."""
        longest = max(_LONGEST_LEAD * np.ptp(self.times), np.diff(self.times).max(initial=0))
        return self.leads(places) > 1.01 * longest
