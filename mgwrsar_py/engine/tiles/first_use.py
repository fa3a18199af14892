"""Choose between the compiled loops and their twins in NumPy.

Compiling takes many seconds, which a small script would never win back. So a new install runs the loops in
NumPy until it has done enough work to repay the compiling. A distance of the user's own always runs in NumPy.
"""

import atexit
import contextlib
import math
import os
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from mgwrsar_py.engine import small_systems
from mgwrsar_py.engine.simd.compiling import Function, cache_folder, is_compiled
from mgwrsar_py.engine.tiles import in_numpy, loops
from mgwrsar_py.engine.weights import ranks
from mgwrsar_py.engine.weights.pairs import Shape

_PAIRS = 1.2e8  # some two seconds in NumPy, where compiling takes twenty
_LARGEST_CALL = 5e6  # a larger one is likely to be the first of many
# What Python's own steps cost, in pairs.
_PAIRS_PER_CALL = 1e4
_PAIRS_PER_COLUMN = 1e3


class Allowance:
    """How many pairs NumPy may still weigh. What is spent is kept beside the cache, for later runs."""

    def __init__(self, pairs: float) -> None:
        self.left = pairs
        self._whole = pairs
        folder = cache_folder(loops.sum_tiles)
        self._tally = None if folder is None else folder / "uncompiled_pairs"
        if self._tally is not None:
            with contextlib.suppress(OSError, ValueError):
                self.left -= int(self._tally.read_bytes())

    def covers(self, pairs: float) -> bool:
        """Spend that many pairs, and say whether any are left. Once it says no, it always does."""
        self.left -= pairs if pairs <= _LARGEST_CALL else math.inf
        return self.left > 0

    def save(self) -> None:
        """Write the tally, if there is one."""
        if self._tally is not None and self.left < self._whole:
            with contextlib.suppress(OSError):
                self._tally.write_bytes(b"%d" % (self._whole - max(self.left, 0)))


allowance = Allowance(0 if os.environ.get("MGWRSAR_COMPILE") == "1" else _PAIRS)
atexit.register(allowance.save)


def _deferred(loop: Function, cost: Callable[..., float]) -> Function:
    """Return a function that runs the loop or its twin. `cost` gives the pairs that a call would weigh."""
    twin = getattr(in_numpy, loop.__name__)

    def can_wait(arguments: tuple[Any, ...]) -> bool:
        if allowance.left <= 0 or is_compiled(loop):
            return False
        return allowance.covers(_PAIRS_PER_CALL + cost(*arguments))

    def run(*arguments: Any) -> Any:
        has_own_distance = any(isinstance(given, Shape) and given.distance for given in arguments)
        if has_own_distance or can_wait(arguments):
            with np.errstate(all="ignore"):  # as in compiled code
                return twin(*arguments)
        return loop(*arguments)

    return cast(Function, run)


def _pairs(targets: Any, omit: Any, points: Any, *_: Any) -> float:
    return float(len(targets) * points.shape[1])


sum_tiles = _deferred(loops.sum_tiles, _pairs)
spread_tiles = _deferred(loops.spread_tiles, _pairs)
list_weights = _deferred(loops.list_weights, _pairs)
rank_distances = _deferred(ranks.rank_distances, lambda targets, points, *_: len(targets) * points.shape[1])
invert_moments = _deferred(small_systems.invert_moments, lambda moments, *_: moments.size)
sandwich = _deferred(small_systems.sandwich, lambda solvers, *_: solvers.size)
solve_sparse_rows = _deferred(
    small_systems.solve_sparse_rows,
    lambda starts, sources, _, design, *__: (
        design.shape[1] * (_PAIRS_PER_COLUMN * len(starts) + len(sources))
    ),
)
