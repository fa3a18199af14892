"""A matrix of weights, described by one row of settings a target and never formed."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mgwrsar_py.arrays import Array, Floats, Ints
from mgwrsar_py.caching import cached_property
from mgwrsar_py.engine.tiles.loops import FAINT, FAINT_SQUARES, UNVISITED, survey
from mgwrsar_py.engine.weights.pairs import (
    HORIZON,
    PRODUCT,
    SPACE_ALONE,
    SPACE_RATE,
    TIME_ALONE,
    TIME_RATE,
    WHOLE,
    Shape,
)
from mgwrsar_py.engine.weights.points import LEAF, Tiling
from mgwrsar_py.engine.weights.reach import GROUP


class Sums(NamedTuple):
    """W·columns, a bound on each target's missed weight, and a floor on its positive weights.

    `squares` may hold some columns' sums under the squared weights, and the bound on what those missed.
    """

    values: Floats
    skipped: Floats
    counts: Ints
    squares: tuple[Floats, Floats] | None = None

    @classmethod
    def of_tiles(cls, shape: Shape, values: Floats, squares: Floats, missed: Floats, counts: Ints) -> "Sums":
        """Return the sums, from the arrays that `sum_tiles` has filled."""
        # Weights are positive, so the square of their total bounds their squares. A part's bound covers both.
        power = 2 if shape.kept == WHOLE else 1
        missed_squares = missed[:, UNVISITED] ** power + missed[:, FAINT_SQUARES]
        skipped = missed[:, UNVISITED] + missed[:, FAINT]
        return cls(values, skipped, counts, (squares, missed_squares) if squares.shape[1] else None)


def room_for_sums(targets: int, width: int, squared: int) -> tuple[Floats, Floats, Floats, Ints]:
    """The arrays that `sum_tiles` writes."""
    missed = np.zeros((targets, FAINT_SQUARES + 1))
    return np.empty((targets, width)), np.empty((targets, squared)), missed, np.zeros(targets, np.int64)


@dataclass(frozen=True)
class WeightTable:
    """Targets, in tile order, by observations.

    `targets` gives each row's place among the caller's targets. `omit` is the tile position of
    the observation that a target leaves out, or -1.
    """

    targets: Ints
    table: Floats
    omit: Ints
    tiling: Tiling
    shape: Shape

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def width(self) -> int:
        """The number of observations."""
        return len(self.tiling.order)

    def subset(self, keep: Array) -> Self:
        """The rows that `keep` picks."""
        rows = np.flatnonzero(keep) if keep.dtype == bool else keep
        return replace(
            self, targets=self.targets[rows], table=self.table.take(rows, axis=0), omit=self.omit[rows]
        )

    @cached_property
    def is_flat(self) -> bool:
        """Whether each target weighs all that it sees by exactly 1, so that running totals give its sums."""
        if self.table[:, SPACE_RATE : TIME_RATE + 1].any() or (self.shape.past and self.shape.other_sites):
            return False
        return bool((self.table[:, HORIZON : PRODUCT + 1] == (math.inf, 1)).all())

    @property
    def is_mixed(self) -> bool:
        """Whether there is a term of one axis alone."""
        return bool(self.table[:, SPACE_ALONE : TIME_ALONE + 1].any())

    def squared(self) -> Self:
        """The squares of weights whose power is 1."""
        return replace(self, shape=self.shape._replace(power=2.0))

    @property
    def peaks(self) -> Floats:
        """Each target's weight at distance 0."""
        return np.asarray(self.table[:, PRODUCT : TIME_ALONE + 1].sum(axis=1) ** self.shape.power)

    def sampled_reach(self) -> Floats:
        """How many observations the tiles would visit, for each of some evenly spread groups of targets."""
        boxes = self.tiling.boxes
        if self.shape.distance:  # no tile can be skipped
            return np.array([len(boxes) // 2 * float(LEAF)])
        starts = np.linspace(0, (len(self) - 1) // GROUP, 16).astype(int) * GROUP
        visits = np.zeros((len(starts), len(boxes) // 2), np.int64)
        for start, visited in zip(starts, visits, strict=True):
            survey(self.table[start : start + GROUP], boxes, self.shape, np.empty(GROUP), visited)
        return np.count_nonzero(visits, axis=1) * float(LEAF)
