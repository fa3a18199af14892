"""The bandwidths that a top-down search may take.

On each axis they form a *ladder*, which falls in geometric steps from the global fit to the narrowest usable
kernel. A term moves from rung to rung.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mgwrsar_py.engine.weights.kernel import UNBOUNDED_PROFILES, Bandwidth
from mgwrsar_py.models.multiscale.terms import Columns
from mgwrsar_py.search.multiscale.moves import Merit
from mgwrsar_py.search.multiscale.term_scores import TermScores

Levels = tuple[int, ...]
_SCANNED_RUNGS = 5  # on each axis
_TIE_DIGITS = 5  # of merits that agree to this many decimals, the first stays


@dataclass(frozen=True)
class Schedule:
    """What the user asked of a top-down search.

    Attributes:
        template: The α, τ and shrinkage that all levels share.
        names: The names of the columns, for warnings.
        levels: The number of rungs (`nns`).
        tolerance: The relative change of the RMSE at which the sweeps stop (`tol`).
        most_sweeps: The greatest number of sweeps (`maxit`).
        rounds: The greatest number of rounds of descents (`nrounds`).
        pinned: Each column's bandwidth, on the axes that are not searched.
        ladder: The rungs in space, if the user gave them.
        top: The widest rung in space.
        floor: The narrowest rung in space.
        time_floor: The narrowest rung in time.
    """

    template: Bandwidth
    names: tuple[str, ...]
    levels: int = 20
    tolerance: float = 1e-3
    most_sweeps: int = 100
    rounds: int = 3
    pinned: dict[str, tuple[float, ...]] = field(default_factory=dict)
    ladder: tuple[float, ...] = ()
    top: float | None = None
    floor: float | None = None
    time_floor: float | None = None


def _steps(scores: TermScores, schedule: Schedule, name: str, columns: int) -> list[float]:
    """Return the rungs on one axis from wide to narrow, without the global one."""
    neighbourhood = scores.terms.neighbourhood
    axis = neighbourhood.kernel.axes[name]
    span = scores.ranges.of(name, columns)
    extent = neighbourhood.extent[name == "time"] * (1 if axis.profile in UNBOUNDED_PROFILES else 2)
    top = span.high if axis.adaptive else max(extent, span.low)
    floor = span.low
    if name == "space":
        if schedule.ladder:
            return sorted(set(schedule.ladder), reverse=True)
        floor = schedule.floor or floor
        top = max(schedule.top or top, floor)
    elif schedule.time_floor is not None:
        floor = schedule.time_floor
        top = max(top, floor)
    sizes = np.geomspace(top, floor, schedule.levels + 1)[1:]
    return list(dict.fromkeys((sizes.round() if axis.adaptive else sizes).tolist()))


class Ladder:
    """The bandwidths that a top-down search may take.

    On each axis they fall in geometric steps, from global to the smallest usable one.
    """

    def __init__(self, scores: TermScores, schedule: Schedule, columns: int) -> None:
        self._schedule = schedule
        self.sizes = {
            name: [math.inf, *([] if name in schedule.pinned else _steps(scores, schedule, name, columns))]
            for name in scores.terms.problem.kernel.axes
        }
        self.depths = [len(sizes) - 1 for sizes in self.sizes.values()]

    def at(self, levels: Levels, column: int = 0) -> Bandwidth:
        """Return a column's bandwidth at the given level on each axis."""
        sizes = {
            name: axis[min(level, len(axis) - 1)]
            for (name, axis), level in zip(self.sizes.items(), levels, strict=True)
        }
        sizes |= {name: values[column] for name, values in self._schedule.pinned.items()}
        return replace(self._schedule.template, **sizes) if min(sizes.values()) < math.inf else Bandwidth()

    @property
    def way_down(self) -> tuple[Bandwidth, ...]:
        """The bandwidths of a descent that takes one step down on all axes at once."""
        return tuple(self.at((level,) * len(self.depths)) for level in range(1, max(self.depths) + 1))


class LadderMoves:
    """The moves of one group of columns: from rung to rung, on each axis that is not pinned."""

    def __init__(self, ladder: Ladder, columns: Columns) -> None:
        self._ladder = ladder
        self.columns = columns

    @property
    def widest(self) -> Bandwidth:
        """The top of the ladder."""
        return self._at((0,) * len(self._ladder.depths))

    def _at(self, levels: Levels) -> Bandwidth:
        return self._ladder.at(levels, self.columns[0])

    def _levels_of(self, bandwidth: Bandwidth) -> Levels:
        """Return the highest rung on each axis that is no wider than the bandwidth."""
        axes = self._ladder.sizes.items()
        return tuple(
            min(sum(size > getattr(bandwidth, name) for size in sizes), len(sizes) - 1)
            for name, sizes in axes
        )

    def _neighbours(self, levels: Levels) -> Iterator[Levels]:
        """Yield the levels that are one rung up or down, on one axis."""
        for axis, depth in enumerate(self._ladder.depths):
            for level in (levels[axis] - 1, levels[axis] + 1):
                if 0 <= level <= depth:
                    yield (*levels[:axis], level, *levels[axis + 1 :])

    def nearest_to(self, bandwidth: Bandwidth) -> Bandwidth:
        """Return this term's bandwidth on the rungs of another term's."""
        return self._at(self._levels_of(bandwidth))

    def best(self, merit: Merit, current: Bandwidth, scan_merit: Merit | None, margin: float) -> Bandwidth:
        """Step to the best neighbouring rung while that gains. A scan first tries evenly spaced rungs."""
        rivals = [self._levels_of(current)]
        if scan_merit is not None:
            spaced = [
                np.unique(np.linspace(0, depth, _SCANNED_RUNGS).round()) for depth in self._ladder.depths
            ]
            grid = itertools.product(*(levels.astype(int).tolist() for levels in spaced))
            rivals.append(min(grid, key=lambda levels: round(scan_merit(self._at(levels)), _TIE_DIGITS)))
        best = None
        while (found := min(rivals, key=lambda levels: round(merit(self._at(levels)), _TIE_DIGITS))) != best:
            best = found
            rivals = [best, *self._neighbours(best)]
        return self.widest if merit(self.widest) <= merit(self._at(found)) + margin else self._at(found)

    def halfway(self, current: Bandwidth, proposed: Bandwidth) -> Bandwidth:
        """Return the rung midway between the two."""
        ends = zip(self._levels_of(current), self._levels_of(proposed), strict=True)
        return self._at(tuple(own + int((other - own) / 2) for own, other in ends))
