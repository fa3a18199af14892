"""`kernel_matW` and `normW`: spatial weights as sparse matrices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mgwrsar_py.engine.matrices import row_standardised, weight_matrix
from mgwrsar_py.engine.neighbourhood import Neighbourhood
from mgwrsar_py.engine.tiles.workers import Workers
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.inputs.argument_types import Coordinates, Lengths, Names, Weights
from mgwrsar_py.inputs.control import read_control
from mgwrsar_py.inputs.kernels import read_bandwidth, read_kernel, warn_if_distance, with_rare_reach
from mgwrsar_py.inputs.keywords import hinted
from mgwrsar_py.inputs.lag_weights import as_sparse, labels_of
from mgwrsar_py.inputs.places import check_coordinate_names, check_degrees, read_bare_places
from mgwrsar_py.inputs.scalars import as_list, count, flag, refuse_unless_default

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@hinted
def kernel_matW(
    H: Lengths,
    kernels: Names,
    coords: Coordinates,
    NN: int | None = None,
    TP: ArrayLike | None = None,
    Type: Literal["GD", "T", "GDT"] = "GD",
    adaptive: bool | Sequence[bool] = False,
    diagnull: bool = True,
    alpha: float = 1,
    *,
    distance: Literal["euclidean", "greatcircle"] | None = None,
    dists: None = None,
    indexG: None = None,
    extrapol: bool = False,
    QP: None = None,
    K: int = 0,
) -> csr_array:
    """Return a kernel's weights as a SciPy sparse array whose rows sum to 1.

    `kernel_matW(4, "rectangle", coords, adaptive=True)` is the usual 4-neighbour W. Neighbours that
    tie for the last place are all kept.

    Args:
        H: The bandwidth, or a pair for Type `GDT`.
        kernels: The kernel name, or a pair.
        coords: An array or frame of x and y, with the time last for `GDT`; or a GeoDataFrame.
        NN: Keep only this many nearest observations; an adaptive kernel keeps at least H + 2.
        TP: 0-based positions of the rows to return; by default all.
        Type: `GD`, `T` or `GDT`.
        adaptive: Whether H counts neighbours, on each axis.
        diagnull: Give each row's own observation no weight.
        alpha: The space-time mix.
        distance: `euclidean` or `greatcircle`.
        dists: With `indexG`, `extrapol`, `QP` and `K`: R's internals, accepted only at their defaults.

    Returns:
        One row a target, and one column an observation.

    Examples:
        >>> from mgwrsar_py import kernel_matW
        >>> kernel_matW(1, "rectangle", [[0, 0], [1, 0], [3, 0]], adaptive=True).toarray().tolist()
        [[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]
    """
    refuse_unless_default(
        "Leave it out: distances and neighbours are found from coords.", dists=dists, indexG=indexG, K=K
    )
    refuse_unless_default(
        "Stack all the places in coords, pick the rows by TP, and slice the columns.",
        extrapol=extrapol,
        QP=QP,
    )
    control = read_control(
        {"Type": Type, "NN": NN, "adaptive": adaptive, "alpha": alpha, "distance": distance}
    )
    places, placing = read_bare_places(coords, control["Type"])
    if as_list(kernels) == ["shepard"]:
        warn("The kernel 'shepard' gives a row all of its own weight, as in R, so this W links no two rows.")
        return kernel_matW(1e-100, "rectangle", coords, TP=TP, diagnull=diagnull)
    kernel = read_kernel(as_list(kernels), control)
    if placing.geographic and distance is None:
        warn("The CRS is geographic, so distances and bandwidths are great-circle kilometres.")
        kernel = replace(kernel, greatcircle=True)
    if kernel.space:
        check_coordinate_names(places, placing, control.get("distance"))
    if kernel.greatcircle:
        check_degrees(places)
    bandwidth = read_bandwidth(H, kernel, control, placing.clock)
    if bandwidth.is_open:
        raise MgwrsarError(f"kernel_matW needs numbers for H and alpha; received {H!r} and {alpha!r}.")
    name, axis = next(iter(kernel.axes.items()))
    if axis.adaptive and kernel.neighbours and (size := getattr(bandwidth, name)) < math.inf:
        kernel = replace(kernel, neighbours=max(kernel.neighbours, int(size) + 2))
    kernel = with_rare_reach(kernel, bandwidth)
    rows = None
    if TP is not None:
        positions = [count(item, "Each position in TP", 0, len(places) - 1) for item in as_list(TP)]
        rows = np.array(positions, np.int64)
    if axis.adaptive:
        warn_if_distance(getattr(bandwidth, name), len(places))
    weights = weight_matrix(
        Neighbourhood(kernel, places, Workers(), rows=rows), bandwidth, flag(diagnull, "diagnull")
    )
    weights.places = places  # so that a fit notices if the rows were sorted since
    return weights


@hinted
def normW(W: Weights) -> csr_array | np.ndarray | pd.DataFrame:
    """Scale each row of a matrix of weights to sum to 1. An empty row stays empty.

    Args:
        W: An array, a frame, a sparse matrix, or a libpysal W or Graph.

    Returns:
        A frame for a frame, an array for an array, and otherwise a sparse array. That of a libpysal W or
        Graph keeps its `labels`.

    Examples:
        >>> from mgwrsar_py import normW
        >>> normW([[0, 2], [1, 3]]).tolist()
        [[0.0, 1.0], [0.25, 0.75]]
    """
    scaled = row_standardised(as_sparse(W, "W"))
    if not np.isfinite(scaled.data).all():
        raise MgwrsarError("W has missing or infinite values. Use 0 for rows that are not neighbours.")
    if isinstance(W, pd.DataFrame):
        return W.div(W.sum(axis=1).replace(0, 1), axis=0)
    scaled.labels = labels_of(W)
    scaled.places = getattr(W, "places", None)
    return scaled.toarray() if isinstance(W, np.ndarray | list) else scaled
