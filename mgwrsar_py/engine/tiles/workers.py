"""Who computes the sums over pairs: threads, a Dask client or any `concurrent.futures` executor.

A task is one shard of targets, with the blocks of observations that are in its reach. Blocks keep the order
of the tiles, so the sums equal those of one machine bit for bit.
"""

import functools
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.simd.compiling import sources_digest
from mgwrsar_py.engine.simd.lanes import padded
from mgwrsar_py.engine.threads import available_cores, map_threads, serial_blas, slices
from mgwrsar_py.engine.tiles.loops import UNVISITED, sum_tiles, survey
from mgwrsar_py.engine.tiles.table import Sums, WeightTable, room_for_sums
from mgwrsar_py.engine.weights.pairs import RUN, Shape
from mgwrsar_py.engine.weights.points import DIMENSIONS, LEAF, bounding_boxes
from mgwrsar_py.errors import MgwrsarError

Partial = tuple[Floats, Floats, Floats, Ints]
_LARGEST_BLOCK = 2**15  # rows; larger blocks would send a worker much that it does not need


def release() -> str:
    """Return the version of the package, with a hash of its compiled sources."""
    return f"{sys.modules['mgwrsar_py'].__version__} ({sources_digest()[:8]})"


def require_release(wanted: str, found: str) -> None:
    """Refuse a worker whose numbers could differ."""
    if found != wanted:
        raise MgwrsarError(
            f"A worker has mgwrsar_py version {found}, and the caller {wanted}. Install the same on all."
        )


@serial_blas()
def _sum_shard(
    wanted: str, shape: Shape, table: Floats, omit: Ints, enough: int, squared: int, *blocks: Floats
) -> Partial:
    """Sum for the targets in `table`, on a worker. A row of a block holds a point, then its columns."""
    require_release(wanted, release())
    points = np.concatenate([block[:, :DIMENSIONS] for block in blocks]).T.copy()
    columns = np.concatenate([block[:, DIMENSIONS:] for block in blocks])
    out = room_for_sums(len(table), columns.shape[1], squared)
    # What came over the network may be read-only, and the loop would be compiled again for that.
    sum_tiles(
        np.array(table), np.array(omit), points, bounding_boxes(points), shape, padded(columns), enough, *out
    )
    return out


def _require_same_version(client: Any) -> None:
    """Check every worker of a Dask client at once, before any of them has to import our functions."""

    def version() -> str:  # nested, so that it travels whole to a worker of any release
        import importlib.util

        if importlib.util.find_spec("mgwrsar_py") is None:
            return "none"
        return str(importlib.import_module("mgwrsar_py").__version__)

    for found in client.run(version).values():
        require_release(version(), found)


class Cluster:
    """The executor of `control["executor"]`, over which `Weights.sums` is shared out."""

    def __init__(self, executor: Any) -> None:
        if not hasattr(executor, "submit"):
            raise MgwrsarError(
                "control['executor'] must be a dask.distributed.Client, from the extra [dask], or a "
                f"concurrent.futures executor; received {type(executor).__name__}."
            )
        self._executor = executor
        self._is_dask = hasattr(executor, "scatter") and hasattr(executor, "gather")
        if self._is_dask:
            _require_same_version(executor)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._is_dask:  # which would otherwise hash the arguments, to name the task
            return self._executor.submit(function, *arguments, pure=False)
        return self._executor.submit(function, *arguments)

    def sums(self, weights: WeightTable, columns: Floats, enough: int, squared: int, threads: int) -> Sums:
        """Return the sums of `tile_sums.visit`, for columns that are in the order of the tiles."""
        size = int(np.clip(1 << (weights.width // 32).bit_length(), RUN, _LARGEST_BLOCK))
        tiling = weights.tiling
        shards = slices(len(weights), size)
        skipped = np.empty(len(weights))

        def in_reach(shard: slice) -> Ints:
            visits = np.zeros(len(tiling.boxes), np.int64)
            survey(weights.table[shard], tiling.boxes, weights.shape, skipped[shard], visits)
            # A shard with nothing in reach gets the first block, and sums to zero on it.
            return np.unique(np.flatnonzero(visits) * LEAF // size) if visits.any() else np.zeros(1, np.int64)

        @functools.cache
        def block(number: int) -> Any:
            rows = slice(number * size, (number + 1) * size)
            values = np.hstack([tiling.points[:, rows].T, columns[rows]])
            # On Dask a block is a task of its own: shards share it, and it is rebuilt if its worker is lost.
            return self._submit(np.asarray, values) if self._is_dask else values

        futures = []
        for shard, needed in zip(shards, map_threads(in_reach, shards, threads), strict=True):
            # The observation that a target leaves out is renumbered among the blocks that are sent.
            omitted_block, within_block = np.divmod(weights.omit[shard], size)
            renumbered = np.searchsorted(needed, omitted_block) * size + within_block
            omit = np.where(np.isin(omitted_block, needed), renumbered, -1)
            work = functools.partial(
                _sum_shard, release(), weights.shape, weights.table[shard], omit, enough, squared
            )
            futures.append(self._submit(work, *map(block, needed.tolist())))
        found = [future.result() for future in futures] or [room_for_sums(0, columns.shape[1], squared)]
        values, squares, missed, counts = map(np.concatenate, zip(*found, strict=True))
        missed[:, UNVISITED] = skipped  # a worker knows only of the blocks that it was sent
        return Sums.of_tiles(weights.shape, values, squares, missed, counts)


@dataclass(frozen=True)
class Workers:
    """Where the sums are computed: on local threads, or on a cluster.

    `exact` forbids the fast Gauss transforms.
    """

    threads: int = field(default_factory=available_cores)
    exact: bool = False
    cluster: Cluster | None = None


ALONE = Workers(threads=1)  # for sums within a task that already has its own thread
