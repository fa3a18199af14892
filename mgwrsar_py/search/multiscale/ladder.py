"""The bandwidths that a top-down search may step on."""

import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from mgwrsar_py.engine.weights.kernel import Bandwidth
from mgwrsar_py.search.multiscale.term_search import TermScores

Levels = tuple[int, ...]


@dataclass(frozen=True)
class Schedule:
    """`nns`, `tol`, `maxit` and `nrounds`, and the α, τ and shrinkage that all levels share.

    `pinned` has each column's bandwidth on the axes that are not searched. In space, the user may
    give the `ladder` itself, or its `top` and `floor`.
    """

    template: Bandwidth
    levels: int = 20
    tolerance: float = 1e-3
    most_sweeps: int = 100
    rounds: int = 3
    pinned: dict[str, tuple[float, ...]] = field(default_factory=dict)
    ladder: tuple[float, ...] = ()
    top: float | None = None
    floor: float | None = None


def _steps(scores: TermScores, schedule: Schedule, name: str, columns: int) -> list[float]:
    neighbourhood = scores.terms.neighbourhood
    axis = neighbourhood.kernel.axes[name]
    span = scores.ranges.of(name, columns)
    extent = neighbourhood.extent[name == "time"] * (1 if axis.profile == "gauss" else 2)
    top = span.high if axis.adaptive else max(extent, span.low)
    floor = span.low
    if name == "space":
        if schedule.ladder:
            return sorted(set(schedule.ladder), reverse=True)
        floor = schedule.floor or floor
        top = max(schedule.top or top, floor)
    sizes = np.geomspace(top, floor, schedule.levels + 1)[1:]
    return list(dict.fromkeys((sizes.round() if axis.adaptive else sizes).tolist()))


class Ladder:
    """On each axis, geometric steps from global down to the smallest usable bandwidth."""

    def __init__(self, scores: TermScores, schedule: Schedule, columns: int) -> None:
        self._schedule = schedule
        self.sizes = {
            name: [math.inf, *([] if name in schedule.pinned else _steps(scores, schedule, name, columns))]
            for name in scores.terms.problem.kernel.axes
        }
        self.depths = [len(sizes) - 1 for sizes in self.sizes.values()]

    def at(self, levels: Levels, column: int = 0) -> Bandwidth:
        """That column's bandwidth on those levels."""
        sizes = {
            name: axis[min(level, len(axis) - 1)]
            for (name, axis), level in zip(self.sizes.items(), levels, strict=True)
        }
        sizes |= {name: values[column] for name, values in self._schedule.pinned.items()}
        return replace(self._schedule.template, **sizes) if min(sizes.values()) < math.inf else Bandwidth()

    def near(self, own: Levels, deepest: Levels) -> list[Levels]:
        """Its level, one up, one down, the deepest about to be tried, and the quartiles above it."""
        options = []
        for level, frontier, depth in zip(own, deepest, self.depths, strict=True):
            above = [quarter * depth // 4 for quarter in range(4) if quarter * depth // 4 < level]
            options.append(
                sorted({level, max(level - 1, 0), min(level + 1, depth), min(frontier + 1, depth), *above})
            )
        return list(itertools.product(*options))

    @property
    def way_down(self) -> tuple[Bandwidth, ...]:
        """Every level, on all axes at once."""
        return tuple(self.at((level,) * len(self.depths)) for level in range(1, max(self.depths) + 1))
