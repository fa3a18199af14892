"""The bandwidths that one term may move to, and how the best of them is found."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.models.multiscale.terms import Columns
from mgwrsar_py.search.dimensions import Ranges
from mgwrsar_py.search.multiscale.term_scores import TermScores
from mgwrsar_py.search.optimiser import Optimiser
from mgwrsar_py.search.single_scale import scan_counts, warn_on_bounds

Merit = Callable[[Bandwidth], float]
_LATTICE = 2.0**-7  # under 1% of a bandwidth; later sweeps then meet the same candidates
# The widths of the optimiser's first stencil, in the logarithm of a bandwidth.
_STENCIL_AFTER_SCAN = 0.4
_STENCIL = 0.2
_BASIN_WIDTH = 1.5  # minima that are nearer in the logarithm are taken to be the same


class Moves(Protocol):
    """What a search needs to know of one group of columns."""

    columns: Columns

    @property
    def widest(self) -> Bandwidth:
        """Where a search starts: at the global fit, or as near to it as the user allows."""

    def nearest_to(self, bandwidth: Bandwidth) -> Bandwidth:
        """Return the allowed bandwidth that is most like the given one."""

    def best(self, merit: Merit, current: Bandwidth, scan_merit: Merit | None, margin: float) -> Bandwidth:
        """Return the bandwidth of least merit near `current`; or anywhere, given a merit to scan by."""

    def halfway(self, current: Bandwidth, proposed: Bandwidth) -> Bandwidth:
        """Return a more cautious move than `proposed`, or `current` if there is none."""


class FreeMoves:
    """Any bandwidth within the ranges. The fields of `template` that are NaN are open."""

    def __init__(self, scores: TermScores, columns: Columns, template: Bandwidth, ranges: Ranges) -> None:
        self.columns = columns
        self._template = template
        self._ranges = ranges
        self._dimensions = scores.ranges.searched(template, len(columns), ranges)
        axes = scores.terms.problem.kernel.axes
        self._unbounded = [
            dimension
            for dimension in self._dimensions
            if dimension.name in axes and ranges.get(dimension.name, (0, math.inf))[1] == math.inf
        ]

    @property
    def widest(self) -> Bandwidth:
        """The global fit, or the upper ends of the ranges."""
        ends = {dimension.name: dimension.value(dimension.length) for dimension in self._dimensions}
        return self._bandwidth(ends)

    def _bandwidth(self, settings: dict[str, float]) -> Bandwidth:
        """Return the bandwidth with those settings.

        The upper end of a range stands for infinity, unless the user set it.
        """
        infinite = {d.name: math.inf for d in self._unbounded if settings[d.name] == d.high}
        bandwidth = replace(self._template, **(settings | infinite))
        return Bandwidth() if bandwidth.is_global else bandwidth

    def _optimiser(self, merit: Merit) -> Optimiser:
        return Optimiser(self._dimensions, lambda settings: merit(self._bandwidth(settings)), _LATTICE, 1e-6)

    def nearest_to(self, bandwidth: Bandwidth) -> Bandwidth:
        """Return the allowed bandwidth that is most like the given one."""
        return self._bandwidth(
            {d.name: d.value(d.coordinate(getattr(bandwidth, d.name))) for d in self._dimensions}
        )

    def best(self, merit: Merit, current: Bandwidth, scan_merit: Merit | None, margin: float) -> Bandwidth:
        """Descend from `current`, and from the best other basin of a scan if that looks promising."""
        optimiser = self._optimiser(merit)
        own = optimiser.point(vars(current))
        optimiser.evaluate(own)
        if not current.is_global:
            optimiser.descend(own, _STENCIL, finest=_STENCIL, tolerance=margin)
        if scan_merit is not None:
            minima = self._optimiser(scan_merit).scan(scan_counts(self._dimensions, 0))
            if not current.is_global:
                minima = [point for point in minima if math.dist(point, optimiser.best) > _BASIN_WIDTH]
            # A coarse grid's point lies well above the floor of its basin, so half the gain so far will do.
            promising = (optimiser.least + merit(self.widest)) / 2
            if minima and optimiser.evaluate(minima[0]) < promising:
                optimiser.descend(
                    minima[0], _STENCIL_AFTER_SCAN, finest=_STENCIL_AFTER_SCAN, tolerance=margin
                )
        best = self._bandwidth(optimiser.settings(optimiser.best))
        return self.widest if merit(self.widest) <= merit(best) + margin else best

    def halfway(self, current: Bandwidth, proposed: Bandwidth) -> Bandwidth:
        """Return the midpoint in the logarithm of each setting."""
        if current.is_global or proposed.is_global:  # a global fit has no other settings to go by
            local = proposed if current.is_global else current
            current, proposed = local, replace(local, space=math.inf, time=math.inf)
        settings = {}
        for dimension in self._dimensions:
            ends = [dimension.coordinate(getattr(end, dimension.name)) for end in (current, proposed)]
            settings[dimension.name] = dimension.value(sum(ends) / 2)
        return self._bandwidth(settings)

    def warn_on_given_bounds(self, chosen: Bandwidth, name: str) -> None:
        """Warn if the term ended on a bound that the user set. Ending on a default bound is no fault."""
        for dimension in self._dimensions:
            low, high = self._ranges.get(dimension.name, (0, math.inf))
            value = getattr(chosen, dimension.name)
            if (low > 0 and value < dimension.high) or (high < math.inf and value > dimension.low):
                warn_on_bounds([dimension], vars(chosen), f" of {name!r}")
