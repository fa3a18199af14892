"""The sums over pairs, on a Dask client or any `concurrent.futures` executor.

A task is one shard of targets. It names the blocks of observations in its reach, and a block
travels under the hash of its content, so a search sends it once. Blocks keep the tile order, so
the sums equal the local ones bit for bit.
"""

import abc
import functools
import hashlib
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Array, Floats, Ints
from mgwrsar_py.compiling import sources_digest
from mgwrsar_py.engine.loops import UNVISITED, sum_tiles, survey
from mgwrsar_py.engine.table import Sums, WeightTable, room_for_sums
from mgwrsar_py.engine.threads import map_threads, serial_blas, slices
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.lanes import padded
from mgwrsar_py.weights.pairs import FIELDS, RUN, Shape
from mgwrsar_py.weights.points import DIMENSIONS, LEAF, bounding_boxes

Partial = tuple[Floats, Floats, Floats, Ints]
Task = tuple[Callable[..., Partial], list[tuple[str, Floats]]]
_LARGEST_BLOCK = 2**15  # rows; larger blocks would send a worker much that it does not need
_CALLS_REMEMBERED = 16  # shared data that so many calls have not used is let go
_SHARING_ROUNDS = 5  # after these, data is sent with each task that asks for it
_WORKER_BYTES = 2**30  # what a worker keeps for later calls, beside its other work


def release() -> str:
    """The version, and a hash of the compiled sources."""
    return f"{sys.modules['mgwrsar_py'].__version__} ({sources_digest()[:8]})"


def require_release(wanted: str, found: str) -> None:
    """Refuse a worker whose numbers could differ."""
    if found != wanted:
        raise MgwrsarError(
            f"A worker has mgwrsar_py version {found}, and the caller {wanted}. Install the same on all."
        )


@serial_blas()
def _sum_shard(
    wanted: str,
    shape: Shape,
    fields: list[Any],
    omit: Any,
    enough: int,
    squared: int,
    targets: Floats,
    *blocks: Floats,
) -> Partial:
    """What a worker does. A block has a row an observation: its point, then its columns."""
    require_release(wanted, release())
    table = np.empty((len(targets), FIELDS))
    table[:, :DIMENSIONS] = targets
    for field, values in enumerate(fields, DIMENSIONS):
        table[:, field] = values
    points = np.concatenate([block[:, :DIMENSIONS] for block in blocks]).T.copy()
    columns = np.concatenate([block[:, DIMENSIONS:] for block in blocks])
    omitted = np.full(len(table), omit, np.int64)
    out = room_for_sums(len(table), columns.shape[1], squared)
    sum_tiles(table, omitted, points, bounding_boxes(points), shape, padded(columns), enough, *out)
    return out


def _compact(values: Array) -> Any:
    return values[0] if (values == values[0]).all() else values.copy()


def _keyed(payload: Floats) -> tuple[str, Floats]:
    payload = np.ascontiguousarray(payload)
    return f"{hashlib.blake2b(payload.data, digest_size=16).hexdigest()}-{payload.shape[1]}", payload


class Cluster(abc.ABC):
    """Shares out `Weights.sums`. A subclass says how tasks and payloads reach the workers."""

    @abc.abstractmethod
    def run(self, tasks: list[Task]) -> list[Partial]:
        """Call each function on its payloads."""

    def sums(self, weights: WeightTable, columns: Floats, enough: int, squared: int, threads: int) -> Sums:
        """What `tile_sums.gather` returns."""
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
        def block(number: int) -> tuple[str, Floats]:
            rows = slice(number * size, (number + 1) * size)
            return _keyed(np.hstack([tiling.points[:, rows].T, columns[rows]]))

        tasks: list[Task] = []
        for shard, needed in zip(shards, map_threads(in_reach, shards, threads), strict=True):
            table = weights.table[shard]
            omit = weights.omit[shard]
            local = np.where(
                np.isin(omit // size, needed), np.searchsorted(needed, omit // size) * size + omit % size, -1
            )
            fields = [_compact(values) for values in table[:, DIMENSIONS:].T]
            payloads = [_keyed(table[:, :DIMENSIONS]), *(block(int(number)) for number in needed)]
            tasks.append(
                (
                    functools.partial(
                        _sum_shard, release(), weights.shape, fields, _compact(local), enough, squared
                    ),
                    payloads,
                )
            )
        found = self.run(tasks) if tasks else [room_for_sums(0, columns.shape[1], squared)]
        values, squares, missed, counts = map(np.concatenate, zip(*found, strict=True))
        missed[:, UNVISITED] = skipped  # a worker knows only of the blocks that it was sent
        return Sums.of_tiles(weights.shape, values, squares, missed, counts)


class _OnDask(Cluster):
    """A payload is a task of its own, so the scheduler can rebuild it if its worker is lost."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._calls = 0
        self._held: dict[str, tuple[Any, int]] = {}

        def version() -> str:  # nested, so that it travels whole to a worker of any release
            import importlib.util

            return (
                str(importlib.import_module("mgwrsar_py").__version__)
                if importlib.util.find_spec("mgwrsar_py")
                else "none"
            )

        for found in client.run(version).values():
            require_release(version(), found)

    def _future(self, key: str, payload: Floats) -> Any:
        held = (
            self._held[key][0] if key in self._held else self._client.submit(np.asarray, payload, pure=False)
        )
        self._held[key] = (held, self._calls)
        return held

    def run(self, tasks: list[Task]) -> list[Partial]:
        self._calls += 1
        futures = [
            self._client.submit(work, *(self._future(*item) for item in payloads), pure=False)
            for work, payloads in tasks
        ]
        self._held = {
            key: held for key, held in self._held.items() if held[1] > self._calls - _CALLS_REMEMBERED
        }
        return list(self._client.gather(futures))


_worker_lock = threading.Lock()
_worker_store: dict[str, Floats] = {}


def _run_from_store(
    work: Callable[..., Partial], keys: list[str], sent: dict[str, Floats]
) -> Partial | list[str]:
    """Run on the payloads that this worker holds, or return the keys that it lacks."""
    with _worker_lock:
        found = {key: _worker_store.pop(key) for key in keys if key in _worker_store} | sent
        _worker_store.update(found)
        while sum(payload.nbytes for payload in _worker_store.values()) > _WORKER_BYTES:
            del _worker_store[next(iter(_worker_store))]
    return [key for key in keys if key not in found] or work(*(found[key] for key in keys))


class _OnExecutor(Cluster):
    """An executor cannot pick the worker, so workers keep payloads and ask for those they lack."""

    def __init__(self, executor: Any) -> None:
        self._executor = executor

    def run(self, tasks: list[Task]) -> list[Partial]:
        outcomes: list[Any] = [[] for _ in tasks]
        wanted: list[set[str]] = [set() for _ in tasks]
        rounds = 0
        while waiting := [number for number, outcome in enumerate(outcomes) if isinstance(outcome, list)]:
            futures = []
            on_the_way = set[str]()
            rounds = rounds + 1
            for number in waiting:
                work, payloads = tasks[number]
                # At first one task carries a payload for all. Later each carries its own, so the tries end.
                wanted[number] |= set(outcomes[number]) - (on_the_way if rounds <= _SHARING_ROUNDS else set())
                on_the_way |= wanted[number]
                sent = {key: payload for key, payload in payloads if key in wanted[number]}
                futures.append(
                    self._executor.submit(_run_from_store, work, [key for key, _ in payloads], sent)
                )
            for number, future in zip(waiting, futures, strict=True):
                outcomes[number] = future.result()
        return outcomes


def connect(executor: Any) -> Cluster:
    """The cluster behind `control["executor"]`."""
    if hasattr(executor, "scatter") and hasattr(executor, "gather"):
        return _OnDask(executor)
    if hasattr(executor, "submit"):
        return _OnExecutor(executor)
    raise MgwrsarError(
        "control['executor'] must be a dask.distributed.Client, from the extra [dask], or a "
        f"concurrent.futures executor; received {type(executor).__name__}."
    )
