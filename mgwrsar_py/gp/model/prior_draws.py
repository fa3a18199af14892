"""Joint draws from the prior of the layers, at the fitted rows and at some targets.

They are exact up to a few thousand rows. Beyond that, each large block of rows is drawn given the nearest
rows that were drawn before it, from a thin sample to a dense one (Vecchia 1988).
"""

from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.weights.kernel import Axis, Kernel
from mgwrsar_py.gp.model.blocks import vecchia_blocks
from mgwrsar_py.gp.model.cholesky import Cholesky
from mgwrsar_py.gp.model.covariance import PLACE
from mgwrsar_py.gp.model.kernel import PriorCovariance, covariance
from mgwrsar_py.gp.model.layer_rows import LayerRows
from mgwrsar_py.gp.model.solvers import DIRECT_UP_TO

_BLOCK_ROWS = 600
_JITTER = 1e-9  # of the largest variance, which is added to each so that a smooth kernel can be factored


def _as_plain_points(data: LayerRows, rows: Floats) -> LayerRows:
    """Return a table that has only the places and times of those rows, among which to form blocks."""
    size = rows.shape[1]
    widest = np.argsort(np.ptp(rows[: PLACE - 1], axis=1))[1:]
    problem = replace(
        data.problem,
        response=np.zeros(size),
        design=np.ones((size, 1)),
        places=rows[[*widest, PLACE - 1]].T,
        kernel=Kernel(Axis("gauss"), Axis("gauss")),
        terms=(),
        roots=None,
    )
    return LayerRows(problem)


def prior_draws(
    data: LayerRows, kernel: PriorCovariance, targets: Floats, count: int, random: np.random.Generator
) -> Floats:
    """Return the fitted rows and then the targets × draws. Features with a flat prior are left at 0."""
    rows = np.hstack([data.rows, targets])
    deviations = np.where(kernel.precision > 0, kernel.precision, np.inf) ** -0.5
    shared = kernel.features(rows) @ (deviations[:, None] * random.normal(size=(len(deviations), count)))
    if not kernel.local:
        return shared
    inputs = kernel.inputs(rows)
    points = _as_plain_points(data, rows)
    size = DIRECT_UP_TO if rows.shape[1] <= DIRECT_UP_TO else _BLOCK_ROWS
    local = np.zeros(shared.shape)
    for block in vecchia_blocks(points, points.order, size):
        matrix = covariance(inputs[:, block.rows], None, kernel.pieces)
        matrix.flat[:: len(matrix) + 1] += _JITTER * matrix.diagonal().max() + 1e-300
        lower = Cholesky(matrix)
        given = block.rows[: block.given]
        white = random.normal(size=(len(block.rows), count))
        white[: block.given] = Cholesky(matrix[: block.given, : block.given]).whiten(local[given])
        local[block.own] = lower.colour(white)[block.given :]
    return shared + local
