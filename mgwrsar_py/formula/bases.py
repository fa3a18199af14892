"""The functions of a formula that turn one predictor into a basis: `scale`, `poly` and the splines.

Each takes a dict `state`. It is empty when the model is fitted, and is then filled with what the function
learns from the data, such as a mean or the knots. New rows reuse it.
"""

from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError, warn
from mgwrsar_py.formula.labels import Labels
from mgwrsar_py.formula.values import State, Vector, constants, is_logical, numeric, one_column, switch, whole


def scale(state: State, x: Any, center: Any = True, scale: Any = True) -> Floats:
    """Centre each column and divide it by its root mean square, as R's `scale` does."""
    values = numeric(x)
    if not state:
        if any(isinstance(given, Labels | Vector | str) or np.ndim(given) for given in (center, scale)):
            raise MgwrsarError("center and scale must each be TRUE, FALSE or one number")
        if values.ndim > 1 and values.shape[1] > 1 and not (is_logical(center) and is_logical(scale)):
            raise MgwrsarError("for several columns, center and scale must be TRUE or FALSE")
        centre = values.mean(axis=0) * bool(center) if is_logical(center) else np.float64(center)
        spread = np.sqrt(((values - centre) ** 2).sum(axis=0) / (len(values) - 1))
        state["centre"] = centre
        state["scale"] = (spread if scale else 1.0) if is_logical(scale) else np.float64(scale)
    return (values - state["centre"]) / state["scale"]


def polynomial(state: State, x: Any, degree: Any = 1, *, raw: Any = False) -> Floats:
    """Return the columns of R's `poly`: orthogonal polynomials, or the plain powers if `raw`."""
    from formulaic.transforms.poly import poly

    values = one_column(x)
    order = whole(degree, "degree", 1)
    if not switch(raw, "raw") and not state and order >= len(np.unique(values)):
        raise MgwrsarError("degree must be less than the number of distinct values")
    return np.array(poly(values, degree=order, raw=bool(raw), _state=state), float)


def _knots(state: State, values: Floats, count: int, knots: Any, boundary: Any) -> tuple[Floats, Floats]:
    """Return the inner and the boundary knots of a spline.

    Unless they are given, `count` inner knots lie at even quantiles, and the boundary is the range of the
    values.
    """
    if not state:
        low, high = (values.min(), values.max()) if boundary is None else sorted(constants(boundary))
        inside = values[(low <= values) & (values <= high)]
        even = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
        state["inner"] = np.sort(np.array(even if knots is None else constants(knots), float))
        if not low <= state["inner"].min(initial=low) <= state["inner"].max(initial=high) <= high:
            raise MgwrsarError("the knots must lie between the two boundary knots")
        state["ends"] = np.array([low, high], float)
    return state["inner"], state["ends"]


def _b_splines(inner: Floats, ends: Floats, degree: int) -> Any:
    """Return a function that gives the value of every B-spline on those knots, one in each column."""
    from scipy.interpolate import BSpline

    knots = np.sort(np.concatenate([inner, np.repeat(ends, degree + 1)]))
    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)


def b_spline(
    state: State, x: Any, df: Any = None, knots: Any = None, degree: Any = 3, *, Boundary_knots: Any = None
) -> Floats:
    """Return the columns of R's `bs`: the B-splines, less the first, which the intercept replaces."""
    values = one_column(x)
    order = whole(degree, "degree", 1)
    count = 0 if df is None else whole(df, "df", order) - order
    basis: Floats = _b_splines(*_knots(state, values, count, knots, Boundary_knots), order)(values)
    return basis[:, 1:]


def natural_spline(
    state: State, x: Any, df: Any = 1, knots: Any = None, *, Boundary_knots: Any = None
) -> Floats:
    """Return the columns of R's `ns`: cubic splines with no curvature at the ends, and straight
    beyond them.
    """
    values = one_column(x)
    inner, ends = _knots(state, values, whole(df, "df", 1) - 1, knots, Boundary_knots)
    splines = _b_splines(inner, ends, 3)
    inside = np.clip(values, *ends)
    basis: Floats = splines(inside) + (values - inside)[:, None] * splines(inside, nu=1)

    # Keep the combinations of splines whose second derivative is zero at both ends.
    curvature_at_ends = splines(ends, nu=2)[:, 1:]
    straight_at_ends = np.linalg.qr(curvature_at_ends.T, mode="complete")[0][:, 2:]
    return basis[:, 1:] @ straight_at_ends


def smooth(state: State, x: Any, k: Any = 10) -> Floats:
    """Return a natural spline with as many columns as mgcv's `s(x, k)` has, and warn that it is
    not the same.
    """
    if not state:
        warn("s(x, k) is read as ns(x, df = k - 1). Its basis is not mgcv's, so numbers differ from R's.")
    return natural_spline(state, x, whole(k, "k", 3) - 1)
