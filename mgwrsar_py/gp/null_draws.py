"""Responses of pure noise, whose fits show how large a |t| can come by chance."""

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.engine.threads import slices
from mgwrsar_py.gp.layer_rows import LayerRows

_DRAWS = 1000  # 25 of them lie beyond the quantile that a 5% map needs
_FEWEST_DRAWS = 200  # and 5 of these
_DRAWN_CELLS = 2**22  # rows × draws, which bounds the time
_HELD_CELLS = 2**25  # of the coefficients of one batch


def batches(problem: Problem) -> list[slice]:
    """The numbers of the draws that are fitted together."""
    draws = int(np.clip(_DRAWN_CELLS // problem.size, _FEWEST_DRAWS, _DRAWS))
    return slices(draws, max(_HELD_CELLS // problem.design.size, 16))


def noise(data: LayerRows, batch: slice) -> Floats:
    """Rows × draws, the same whatever the order of the rows."""
    out = np.empty((data.problem.size, batch.stop - batch.start))
    out[data.order] = np.random.default_rng(batch.start).normal(size=out.shape)
    return out
