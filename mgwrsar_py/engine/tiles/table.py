"""A matrix of weights that is never formed, but described by one row of settings for each target."""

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
    """The kernel-weighted sums of some columns.

    Attributes:
        values: W·columns, as targets × columns.
        skipped: An upper bound on the weight that each target's sums left out.
        counts: A lower bound on the number of each target's positive weights.
        squares: If asked for, some columns' sums under the squared weights, and the bound on what those
            left out.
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
    """Return the four arrays that `sum_tiles` fills: the sums, the squared sums, the missed weight and the
    counts.
    """
    missed = np.zeros((targets, FAINT_SQUARES + 1))
    return np.empty((targets, width)), np.empty((targets, squared)), missed, np.zeros(targets, np.int64)


@dataclass(frozen=True)
class WeightTable:
    """The weights of some targets on all the observations.

    Attributes:
        targets: The number of each row's target among the caller's. The rows are in the order of the tiles.
        table: Each target's point and settings, as `weights/pairs.py` lays them out.
        omit: The position among the tiles of the observation that a target leaves out, or −1.
        tiling: The observations, in tiles.
        shape: The settings that all targets share.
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
        """Return the weights of the targets that `keep` picks, by flags or by numbers."""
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
        """Whether the weights are an α mix, which has a term in space alone or in time alone."""
        return bool(self.table[:, SPACE_ALONE : TIME_ALONE + 1].any())

    def squared(self) -> Self:
        """Return the squares of these weights, whose own power must be 1."""
        return replace(self, shape=self.shape._replace(power=2.0))

    @property
    def peaks(self) -> Floats:
        """Each target's weight at distance 0."""
        return np.asarray(self.table[:, PRODUCT : TIME_ALONE + 1].sum(axis=1) ** self.shape.power)

    def sampled_reach(self) -> Floats:
        """Return how many observations the loops would visit, for each of 16 evenly spread
        groups of targets.
        """
        boxes = self.tiling.boxes
        if self.shape.distance:  # no tile can be skipped
            return np.array([len(boxes) // 2 * float(LEAF)])
        starts = np.linspace(0, (len(self) - 1) // GROUP, 16).astype(int) * GROUP
        visits = np.zeros((len(starts), len(boxes) // 2), np.int64)
        for start, visited in zip(starts, visits, strict=True):
            survey(self.table[start : start + GROUP], boxes, self.shape, np.empty(GROUP), visited)
        return np.count_nonzero(visits, axis=1) * float(LEAF)
