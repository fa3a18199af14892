"""Compiled loops over the covariance of a sum of kernel layers.

A layer lets one term vary under one spatial and one temporal kernel. Rows i and j then covary by

    Σ variance · Ks(dᵢⱼ) · Kt(gᵢⱼ) · Σₖ zᵢₖzⱼₖ,        with k over the term's columns

Rows come as a matrix with one column each: x, y, z, time, and then the predictors z.
"""

from typing import NamedTuple

import numpy as np

from mgwrsar_py.arrays import Flags, Floats, Ints
from mgwrsar_py.compiling import compiled, helper, reduction
from mgwrsar_py.weights.profiles import halve

PLACE = 4  # the number of entries before the predictors
_NEGLIGIBLE_HALVINGS = 60.0  # smaller values become 0, since their products would be slow subnormals
_RUN = 256


class LayerTable(NamedTuple):
    """Kernel 0 on each axis is the constant 1. The others are 2^(−rate·d²), or 2^(−rate·|g|) if not `smooth`.

    A row of `layers` is the spatial kernel, the temporal one, and the term's first and end column.
    """

    space_rates: Floats
    time_rates: Floats
    smooth: Flags
    layers: Ints
    variances: Floats


@helper
def _decay(rate: float, separations: Floats, out: Floats) -> None:
    for j in range(len(separations)):
        halvings = rate * separations[j]
        out[j] = halve(halvings if halvings < _NEGLIGIBLE_HALVINGS else 2000.0)


@helper
def _kernels(
    left: Floats,
    i: int,
    right: Floats,
    start: int,
    table: LayerTable,
    work: Floats,
    space: Floats,
    time: Floats,
) -> None:
    """Every kernel, from row i to a run of rows. `work` is as long as the run."""
    x = left[0, i]
    y = left[1, i]
    z = left[2, i]
    now = left[3, i]
    xs = right[0][start:]
    ys = right[1][start:]
    zs = right[2][start:]
    times = right[3][start:]
    for j in range(len(work)):
        work[j] = (xs[j] - x) * (xs[j] - x) + (ys[j] - y) * (ys[j] - y) + (zs[j] - z) * (zs[j] - z)
    for a in range(len(table.space_rates)):
        _decay(table.space_rates[a], work, space[a + 1])
    for b in range(len(table.time_rates)):
        for j in range(len(work)):
            work[j] = abs(times[j] - now)
        if table.smooth[b]:
            for j in range(len(work)):
                work[j] *= work[j]
        _decay(table.time_rates[b], work, time[b + 1])


@helper
def _products(left: Floats, i: int, right: Floats, start: int, first: int, end: int, out: Floats) -> None:
    for j in range(len(out)):
        out[j] = 0.0
    for k in range(PLACE + first, PLACE + end):
        own = left[k, i]
        others = right[k][start:]
        for j in range(len(out)):
            out[j] += own * others[j]


@helper
def _add_product(factor: float, a: Floats, b: Floats, c: Floats, out: Floats) -> None:
    for j in range(len(a)):
        out[j] += factor * a[j] * b[j] * c[j]


@compiled
def fill_covariance(left: Floats, right: Floats, table: LayerTable, triangle: bool, out: Floats) -> None:
    """Add the covariances to `out`; with `triangle`, only on and under its diagonal."""
    space = np.ones((len(table.space_rates) + 1, _RUN))
    time = np.ones((len(table.time_rates) + 1, _RUN))
    room = np.empty(_RUN)
    layers = table.layers
    for i in range(left.shape[1]):
        stop = i + 1 if triangle else right.shape[1]
        for start in range(0, stop, _RUN):
            work = room[: min(_RUN, stop - start)]
            row = out[i][start:]
            _kernels(left, i, right, start, table, work, space, time)
            for n in range(len(layers)):
                if n == 0 or layers[n, 2] != layers[n - 1, 2]:
                    _products(left, i, right, start, layers[n, 2], layers[n, 3], work)
                _add_product(table.variances[n], work, space[layers[n, 0]], time[layers[n, 1]], row)


@reduction
def _two_sums(a: Floats, b: Floats, c: Floats, first: Floats, second: Floats) -> tuple[float, float]:
    one = other = 0.0
    for j in range(len(a)):
        product = a[j] * b[j] * c[j]
        one += product * first[j]
        other += product * second[j]
    return one, other


@compiled
def layer_sums(rows: Floats, table: LayerTable, vector: Floats, lower: Floats, out: Floats) -> None:
    """For each layer's matrix A at unit variance, add vᵀAv and tr(A·M) to `out`.

    `lower` holds M on and under its diagonal.
    """
    space = np.ones((len(table.space_rates) + 1, _RUN))
    time = np.ones((len(table.time_rates) + 1, _RUN))
    room = np.empty(_RUN)
    layers = table.layers
    for i in range(rows.shape[1]):
        for start in range(0, i + 1, _RUN):
            work = room[: min(_RUN, i + 1 - start)]
            _kernels(rows, i, rows, start, table, work, space, time)
            for n in range(len(layers)):
                if n == 0 or layers[n, 2] != layers[n - 1, 2]:
                    _products(rows, i, rows, start, layers[n, 2], layers[n, 3], work)
                    if start + len(work) > i:  # the diagonal counts once, and all else twice
                        work[i - start] /= 2
                form, trace = _two_sums(
                    work, space[layers[n, 0]], time[layers[n, 1]], vector[start:], lower[i][start:]
                )
                out[0, n] += 2 * vector[i] * form
                out[1, n] += 2 * trace
