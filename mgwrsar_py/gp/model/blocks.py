"""Divide the rows into small blocks, each with the earlier rows that tell most about it.

Vecchia's approximation takes the likelihood as the product of each block's density given those neighbours. A
thin sample of the rows comes first, and ever denser ones follow. So the likelihood sees distant pairs as well
as near ones.
"""

import math
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Ints
from mgwrsar_py.core.folds import compact_groups
from mgwrsar_py.engine.threads import map_threads
from mgwrsar_py.gp.model.layer_rows import LayerRows

_THINNING = 4  # each sample has this many times the rows of the one before
_IN_TIME = 0.25  # the share of neighbours that are nearest in time, wherever they are


@dataclass(frozen=True)
class Block:
    """One block. The first `given` of its `rows` are its neighbours, and the others are its own."""

    rows: Ints
    given: int

    @property
    def own(self) -> Ints:
        """The rows of this block that belong to no other block."""
        return self.rows[self.given :]


def group_count(rows: int, size: int) -> int:
    """Return a number of groups near rows/size.

    It is rounded to a power of 2^(1/4), so that one row more or less seldom changes the groups.
    """
    return round(2 ** (round(4 * math.log2(max(rows / size, 1))) / 4))


class Neighbours:
    """Finds the nearest of some rows to a group, under each of the data's metrics."""

    def __init__(self, data: LayerRows, rows: Ints) -> None:
        from scipy.spatial import KDTree

        self._rows = rows
        self._metrics = data.metrics
        self._trees = [KDTree(points[rows]) for points in data.metrics]

    def around(self, group: Ints, count: int, allowed: Ints | None = None, before: int = 0) -> Ints:
        """Return up to `count` of the rows nearest to a group, outside it.

        With `allowed`, a row is taken only if its number there is less than `before`.
        """
        from scipy.spatial.distance import cdist

        chosen = group[:0]
        quotas = [count] if len(self._trees) == 1 else [round((1 - _IN_TIME) * count), count]
        for points, tree, quota in zip(self._metrics, self._trees, quotas, strict=True):
            asked = min(3 * (len(group) + count), len(self._rows))
            near = self._rows[np.atleast_1d(tree.query(points[group].mean(axis=0), asked)[1])]
            if allowed is not None:
                near = near[allowed[near] < before]
            near = near[~np.isin(near, np.append(group, chosen))]
            distances = cdist(points[near], points[group], "sqeuclidean").min(axis=1, initial=np.inf)
            chosen = np.append(chosen, near[np.argsort(distances, kind="stable")[: quota - len(chosen)]])
        return chosen


def vecchia_blocks(data: LayerRows, rows: Ints, size: int) -> list[Block]:
    """Divide the `rows`, which must come in the data's shuffled order, into blocks.

    Each block has about `size` rows of its own, and as many neighbours.
    """
    if len(rows) <= 2 * size:
        return [Block(rows, 0)]
    levels = math.ceil(math.log(len(rows) / (2 * size), _THINNING))
    ends = [int((data.draws[rows] < _THINNING**-level).sum()) for level in range(levels, 0, -1)]
    blocks: list[Block] = []
    numbers = np.full(data.problem.size, len(rows))
    for start, end in zip([0, *ends], [*ends, len(rows)], strict=True):
        if start == end:
            continue
        groups = compact_groups(data.metrics[0], rows[start:end], group_count(end - start, size))
        for number, own in enumerate(groups, len(blocks)):
            numbers[own] = number
        neighbours = Neighbours(data, rows[:end])

        def block_of(own: Ints, neighbours: Neighbours = neighbours) -> Block:
            given = neighbours.around(own, size, numbers, numbers[own[0]])
            return Block(np.append(given, own), len(given))

        blocks += map_threads(block_of, groups, data.problem.workers.threads)
    return blocks
