"""`find_TP`: choose the rows at which a local model is fitted."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.matrices import neighbour_matrix
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.inputs.argument_types import Coordinates, TableLike
from mgwrsar_py.inputs.arguments import read_problem
from mgwrsar_py.inputs.columns import read_numbers
from mgwrsar_py.inputs.control import read_control
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.scalars import as_list, choice, count, refuse_unless_default
from mgwrsar_py.inputs.table import Table


def residual_peaks(places: Floats, residuals: Floats, smooth: int, rivals: int, greatcircle: bool) -> Ints:
    """Return the rows at which the residuals have a local peak.

    Each row's residual is first averaged over `smooth` neighbours. A peak is at least as large in size as
    that average is at the row's `rivals` nearest others.
    """
    sizes = np.abs(neighbour_matrix(places, smooth, greatcircle=greatcircle) @ residuals)
    if not rivals:
        return np.arange(len(places))
    near = neighbour_matrix(places, rivals, greatcircle=greatcircle)
    return np.flatnonzero(sizes >= np.maximum.reduceat(sizes[near.indices], near.indptr[:-1]) * (1 - 1e-12))


def nearest_to_grid(places: Floats, count: int) -> Ints:
    """Return the rows nearest to the centres of about `count` square cells laid over the data."""
    from scipy.spatial import KDTree

    points = places[:, :2]
    low = points.min(axis=0)
    spans = np.ptp(points, axis=0)
    side = max(math.sqrt(spans.prod() / count), spans.max() / count) or 1.0
    cells = np.maximum(np.round(spans / side), 1)
    axes = [
        start + (np.arange(number) + 0.5) * span / number
        for start, span, number in zip(low, spans, cells, strict=True)
    ]
    centres = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    nearest = KDTree(points).query(centres)[1]
    return np.unique(nearest).astype(np.int64)


@hinted
def find_TP(
    formula: str,
    data: TableLike,
    coords: Coordinates | None = None,
    kt: int = 4,
    ks: int = 16,
    *,
    type: Literal["residuals", "kdtree", "random"] = "residuals",
    model_residuals: ArrayLike | None = None,
    prev_TP: ArrayLike | None = None,
    nTP: int | None = None,
    seed: int = 0,
    verbose: int = 0,
    Wtp: None = None,
) -> Ints:
    """Choose target points, so that a model can be fitted at them alone and averaged between them.

    Pass the result as `control["TP"]` of `MGWRSAR`. The positions count from 0, and a site has at most one.

    Args:
        formula: An R formula, such as `"log(price) ~ log(area) + age"`.
        data: A pandas, GeoPandas, Polars or Arrow table. Incomplete rows are dropped, with a warning.
        coords: The names of two columns, or an n × 2 array or frame. A GeoDataFrame needs none.
        kt: With `residuals`, a target beats its `kt` − 1 nearest others. Otherwise, one row in `kt`.
        ks: The neighbours over which the OLS residuals are averaged.
        type: `residuals` (peaks of that average), `kdtree` (nearest to a regular grid) or `random`.
        model_residuals: Residuals to use in place of those of OLS.
        prev_TP: Positions to leave out.
        nTP: How many targets `kdtree` and `random` aim at, in place of n/`kt`.
        seed: For `random`.
        verbose: Accepted for R scripts.
        Wtp: R's precomputed weights, accepted only as None.

    Returns:
        The positions, in increasing order.

    Examples:
        >>> from mgwrsar_py import datasets, find_TP
        >>> texas = datasets.us_homicides().query("STATE_NAME == 'Texas' and year == 1990")
        >>> len(find_TP("HR ~ RD", texas, ["x", "y"], type="random", nTP=50))
        50
    """
    refuse_unless_default("Set ks instead: the neighbours are found from coords.", Wtp=Wtp)
    kind = choice(type, "type", ("residuals", "kdtree", "random"))
    problem, context = read_problem(formula, data, coords, "gauss", read_control(None), None, "GWR")
    spacing = count(kt, "kt")
    wanted = max(round(problem.size / spacing), 1) if nTP is None else count(nTP, "nTP", 1, problem.size)
    if kind == "residuals":
        span = np.linalg.qr(problem.design)[0]
        signal = problem.signal[:, 0]
        residuals = signal - span @ (span.T @ signal)
        if model_residuals is not None:
            residuals = read_numbers(
                Table(data).align(model_residuals, "model_residuals"), "model_residuals"
            )[context.positions]
        if np.isnan(residuals).any():
            raise MgwrsarError("model_residuals has missing values. Give one for every complete row.")
        rows = residual_peaks(
            problem.places, residuals, count(ks, "ks"), spacing - 1, problem.kernel.greatcircle
        )
    elif kind == "kdtree":
        rows = nearest_to_grid(problem.places, wanted)
    else:
        rows = np.sort(np.random.default_rng(count(seed, "seed", 0)).permutation(problem.size)[:wanted])

    first_of_each_site = np.unique(problem.places[rows], axis=0, return_index=True)[1]
    positions = context.positions[rows[first_of_each_site]]
    earlier = [] if prev_TP is None else [count(item, "prev_TP", 0) for item in as_list(prev_TP)]
    return np.setdiff1d(positions, earlier)
