"""The functions that a formula may call, with R's meaning.

Those that learn from the data take a `state`, fill it when fitting, and reuse it on new rows.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Array, Floats
from mgwrsar_py.errors import MgwrsarError, listing, unknown, warn
from mgwrsar_py.formula.labels import LOGICAL, Labels, spell_level, to_labels

State = dict[str, Any]


@dataclass(frozen=True)
class Vector:
    """The value of `c(...)` or `a:b`: a list of constants, never a column."""

    items: tuple[Any, ...]


def numeric(value: Any) -> Floats:
    """The value as numbers. Logicals count as 0 and 1; other labels are an error."""
    if isinstance(value, Labels):
        if value.levels != LOGICAL:
            raise MgwrsarError(value.doubt or f"the labels {listing(value.levels, 3)} are not numbers")
        value = value.codes
    if isinstance(value, Vector | str) or value is None:
        raise MgwrsarError(f"{getattr(value, 'items', value)!r} is not a number or a column")
    return np.asarray(value, float)


def constants(value: Any) -> list[Any]:
    """The items of a vector, or a lone constant."""
    if isinstance(value, Labels) or np.ndim(value):
        raise MgwrsarError("a column stands where constants are expected")
    return list(value.items) if isinstance(value, Vector) else [np.asarray(value).item()]


def comparable(value: Any) -> Any:
    """Labels as text, and anything else as numbers."""
    if isinstance(value, Labels) and value.levels != LOGICAL:
        return value.text
    return value if isinstance(value, str) else numeric(value)


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> Labels:
    factor = x if isinstance(x, Labels) else to_labels(np.atleast_1d(x))
    if levels is not None:
        chosen = factor.with_levels(map(spell_level, constants(levels)))
        if (chosen.codes < 0).any():
            raise MgwrsarError(f"levels leaves out {listing(np.unique(factor.text[chosen.codes < 0]))}")
        factor = chosen
    if labels is not None:
        names = tuple(map(spell_level, constants(labels)))
        if levels is None or len(set(names)) != len(factor.levels):
            raise MgwrsarError("labels needs levels beside it, and one distinct label for each")
        factor = replace(factor, levels=names)
    return replace(factor, ordered=bool(ordered) or factor.ordered, doubt="")


def _relevel(state: State, x: Any, ref: Any) -> Labels:
    if not isinstance(x, Labels) or x.ordered:
        raise MgwrsarError("relevel() takes an unordered factor: write relevel(factor(x), ref = ...)")
    if not state:
        present = x.without_unused().levels
        state["first"] = ref if isinstance(ref, str) else present[_whole(ref, "ref", 1) - 1]
        if state["first"] not in present:
            raise unknown("level", ref, present)
    return replace(x.with_levels([state["first"], *x.levels]), doubt="")


def _whole(value: Any, name: str, least: int) -> int:
    if float(value) % 1 or not least <= float(value) <= 100:
        raise MgwrsarError(f"{name} must be a whole number from {least} to 100; received {value}")
    return int(value)


def _scale(state: State, x: Any, center: Any = True, scale: Any = True) -> Floats:
    values = numeric(x)
    if not state:
        state["centre"] = float(values.mean() if center is True else center)
        spread = np.sqrt(((values - state["centre"]) ** 2).sum() / (len(values) - 1))
        state["scale"] = float(spread if scale is True else 1 if scale is False else scale)
    return (values - state["centre"]) / float(state["scale"])


def _poly(state: State, x: Any, degree: Any = 1, raw: bool = False) -> Floats:
    from formulaic.transforms.poly import poly

    values, order = numeric(x), _whole(degree, "degree", 1)
    if not state and not raw and order >= len(np.unique(values)):
        raise MgwrsarError("degree must be less than the number of distinct values")
    return np.array(poly(values, degree=order, raw=bool(raw), _state=state), float)


def _knots(state: State, values: Floats, count: int, knots: Any, boundary: Any) -> tuple[Floats, Floats]:
    if not state:
        low, high = (values.min(), values.max()) if boundary is None else sorted(constants(boundary))
        inside = values[(low <= values) & (values <= high)]
        even = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
        state["inner"] = np.sort(np.array(even if knots is None else constants(knots), float))
        state["ends"] = np.array([low, high], float)
    return state["inner"], state["ends"]


def _b_splines(inner: Floats, ends: Floats, degree: int) -> Any:
    from scipy.interpolate import BSpline

    knots = np.sort(np.concatenate([inner, np.repeat(ends, degree + 1)]))
    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)


def _bs(
    state: State, x: Any, df: Any = None, knots: Any = None, degree: Any = 3, Boundary_knots: Any = None
) -> Floats:
    values, order = numeric(x), _whole(degree, "degree", 1)
    count = 0 if df is None else _whole(df, "df", order) - order
    basis: Floats = _b_splines(*_knots(state, values, count, knots, Boundary_knots), order)(values)
    return basis[:, 1:]


def _ns(state: State, x: Any, df: Any = 1, knots: Any = None, Boundary_knots: Any = None) -> Floats:
    """Cubic B-splines with no curvature at the ends, continued beyond them as straight lines."""
    values = numeric(x)
    inner, ends = _knots(state, values, _whole(df, "df", 1) - 1, knots, Boundary_knots)
    splines, inside = _b_splines(inner, ends, 3), np.clip(values, *ends)
    basis: Floats = splines(inside) + (values - inside)[:, None] * splines(inside, nu=1)
    return basis[:, 1:] @ np.linalg.qr(splines(ends, nu=2)[:, 1:].T, mode="complete")[0][:, 2:]


def _smooth(state: State, x: Any, k: Any = 10) -> Floats:
    if not state:
        warn("s(x, k) is read as ns(x, df = k - 1). Its basis is not mgcv's, so numbers differ from R's.")
    return _ns(state, x, _whole(k, "k", 3) - 1)


def _cut(x: Any, breaks: Any, right: bool = True, include_lowest: bool = False) -> Labels:
    values, edges = numeric(x), np.sort(np.array(constants(breaks), float))
    if len(edges) < 2:
        raise MgwrsarError("breaks must list the edges, as in c(0, 10, Inf)")
    for digits in range(3, 13):
        spelt = [
            f"{edge:.{digits}g}".replace("inf", " Inf" if edge > 0 and edges[0] == -np.inf else "Inf")
            for edge in edges
        ]
        if len(set(spelt)) == len(edges):
            break
    names = [("({},{}]" if right else "[{},{})").format(a, b) for a, b in itertools.pairwise(spelt)]
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    if include_lowest:
        end = 0 if right else -1
        names[end], codes[values == edges[end]] = f"[{names[end][1:-1]}]", end % len(names)
    if (outside := (codes < 0) | (codes >= len(names))).any():
        raise MgwrsarError(f"the values {listing(values[outside], 3)} lie outside the breaks")
    return Labels(codes.astype(np.int64), tuple(names))


def _is_logical(value: Any) -> bool:
    return value.levels == LOGICAL if isinstance(value, Labels) else np.asarray(value).dtype == bool


def _if_else(test: Any, yes: Any, no: Any) -> Labels | Array:
    if all(map(_is_logical, (yes, no))):
        return np.where(numeric(test) != 0, numeric(yes), numeric(no)) != 0
    chosen = np.where(numeric(test) != 0, comparable(yes), comparable(no))
    return to_labels(chosen.astype(object)) if chosen.dtype.kind in "OU" else chosen


def _log(x: Any, base: Any = np.e) -> Floats:
    return np.log(numeric(x)) / np.log(numeric(base))


def _of_numbers(function: Callable[..., Any], arity: int = 1) -> Callable[..., Any]:
    def apply(*values: Any) -> Any:
        if len(values) != arity:
            raise MgwrsarError(f"it takes {arity} argument(s), not {len(values)}")
        return function(*map(numeric, values))

    return apply


def _statistic(function: Callable[[Floats], Any]) -> Callable[..., float]:
    def remembered(state: State, x: Any, na_rm: bool = True) -> float:
        if not state:
            if np.size(values := numeric(x)) < 2:
                raise MgwrsarError("it takes a column")
            state["value"] = float(function(values))
        return float(state["value"])

    return remembered


_ELEMENTWISE = (
    *("log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sign", "floor", "trunc"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
)
_RENAMED = {"ceiling": "ceil", "asin": "arcsin", "acos": "arccos", "atan": "arctan", "asinh": "arcsinh"}

PLAIN: dict[str, Callable[..., Any]] = {
    **{name: _of_numbers(getattr(np, _RENAMED.get(name, name))) for name in [*_ELEMENTWISE, *_RENAMED]},
    **dict.fromkeys(("factor", "as.factor", "C"), _factor),
    "ordered": functools.partial(_factor, ordered=True),
    "log": _log,
    "round": lambda x, digits=0: np.round(numeric(x), int(digits)),
    "pmin": _of_numbers(np.minimum, 2),
    "pmax": _of_numbers(np.maximum, 2),
    "as.numeric": _of_numbers(np.asarray),
    "as.integer": _of_numbers(np.trunc),
    "offset": _of_numbers(np.asarray),
    "I": lambda x: x,
    "c": lambda *values: Vector(tuple(item for value in values for item in constants(value))),
    "cbind": lambda *columns: np.column_stack([numeric(column) for column in columns]),
    "cut": _cut,
    "ifelse": _if_else,
}
LEARNING: dict[str, Callable[..., Any]] = {
    "scale": _scale,
    "center": functools.partial(_scale, scale=False),
    "relevel": _relevel,
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
    "s": _smooth,
    "sd": _statistic(functools.partial(np.std, ddof=1)),
    **{name: _statistic(getattr(np, name)) for name in ("mean", "median", "min", "max")},
}
