"""The functions that a formula may call, with R's meaning, and what they meant in older saved models.

Those that learn from the data take a `state`, fill it when fitting, and reuse it on new rows.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Array, Floats
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.formula import bases, factors
from mgwrsar_py.formula.labels import Labels, to_labels
from mgwrsar_py.formula.values import State, Vector, comparable, constants, is_logical, numeric

DIALECT = 2


def _if_else(test: Any, yes: Any, no: Any) -> Labels | Array:
    """Choose `yes` or `no` for each row, as R's `ifelse` does. Text gives a factor."""
    if all(map(is_logical, (yes, no))):
        return np.where(numeric(test) != 0, numeric(yes), numeric(no)) != 0
    chosen = np.where(numeric(test) != 0, comparable(yes), comparable(no))
    if chosen.dtype.kind not in "OU":
        return chosen
    if any(map(is_logical, (yes, no))):
        raise MgwrsarError("it mixes text with TRUE or FALSE")
    return to_labels(chosen.astype(object))


def _round(x: Any, digits: Any = 0) -> Floats:
    """Round as R 4 does: to the nearer of the two candidates, and between equals to the even one."""
    values = numeric(x)
    places = np.floor(float(digits) + 0.5)
    sizes = np.abs(values)
    factor = 10.0 ** np.clip(places, -308, 308)
    steps = np.floor(sizes * factor)
    below = steps / factor
    above = np.ceil(sizes * factor) / factor
    down = (sizes - below < above - sizes) | ((sizes - below == above - sizes) & (steps % 2 == 0))
    return np.where(sizes * factor < 1e15, np.sign(values) * np.where(down, below, above), values)


def _log(x: Any, base: Any = np.e) -> Floats:
    return np.log(numeric(x)) / np.log(numeric(base))


def _of_numbers(function: Callable[..., Any], arity: int = 1) -> Callable[..., Any]:
    """Return a NumPy function as one of a formula, which takes exactly `arity` numeric arguments."""

    def apply(*values: Any) -> Any:
        if len(values) != arity:
            raise MgwrsarError(f"it takes {arity} argument(s), not {len(values)}")
        return function(*map(numeric, values))

    return apply


def _statistic(function: Callable[[Floats], Any]) -> Callable[..., float]:
    """Return a summary, such as the mean, as a function of a formula.

    New rows get the value that it had in the fit.
    """

    def remembered(state: State, x: Any, *more: Any, na_rm: Any = True) -> float:
        if not state:
            if more:
                raise MgwrsarError("it takes one column alone. To bound each row, use pmin() or pmax()")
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

FACTOR_MAKERS = ("factor", "as.factor", "C", "ordered", "relevel")
PLAIN: dict[str, Callable[..., Any]] = {
    **{name: _of_numbers(getattr(np, _RENAMED.get(name, name))) for name in [*_ELEMENTWISE, *_RENAMED]},
    **dict.fromkeys(("factor", "C"), factors.as_factor),
    "as.factor": lambda x: factors.as_factor(x),
    "ordered": functools.partial(factors.as_factor, ordered=True),
    "log": _log,
    "round": _round,
    "pmin": _of_numbers(np.minimum, 2),
    "pmax": _of_numbers(np.maximum, 2),
    "as.numeric": _of_numbers(np.asarray),
    "as.integer": _of_numbers(np.trunc),
    "offset": _of_numbers(np.asarray),
    "I": lambda x: x,
    "c": lambda *values: Vector(tuple(item for value in values for item in constants(value))),
    "cbind": lambda *columns: np.column_stack([numeric(column) for column in columns]),
    "cut": factors.cut,
    "ifelse": _if_else,
}
LEARNING: dict[str, Callable[..., Any]] = {
    "scale": bases.scale,
    "center": functools.partial(bases.scale, scale=False),
    "relevel": factors.relevel,
    "poly": bases.polynomial,
    "bs": bases.b_spline,
    "ns": bases.natural_spline,
    "s": bases.smooth,
    "sd": _statistic(functools.partial(np.std, ddof=1)),
    **{name: _statistic(getattr(np, name)) for name in ("mean", "median", "min", "max")},
}


# The functions below keep their meaning of dialect 1, so that a model saved then predicts as it did.


def _cut(x: Any, breaks: Any, right: Any = True, include_lowest: Any = False) -> Labels:
    found = factors.cut(x, breaks, None, bool(include_lowest), bool(right))
    assert isinstance(found, Labels)
    return replace(found, levels=tuple(level.replace(",Inf", ", Inf") for level in found.levels))


def _earlier_if_else(test: Any, yes: Any, no: Any) -> Any:
    return PLAIN["ifelse"](test, *(numeric(side) if is_logical(side) else side for side in (yes, no)))


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: Any = False) -> Labels:
    return factors.as_factor(x, levels, labels)  # the coding knows whether it was ordered


def _poly(state: State, x: Any, degree: Any = 1, raw: Any = False) -> Any:
    return bases.polynomial(state, x, degree, raw=bool(raw))


def _bs(
    state: State, x: Any, df: Any = None, knots: Any = None, degree: Any = 3, Boundary_knots: Any = None
) -> Any:
    return bases.b_spline(state, x, df, knots, degree)  # the state has the knots


FIRST_DIALECT: dict[str, Callable[..., Any]] = {
    "cut": _cut,
    "ifelse": _earlier_if_else,
    "round": lambda x, digits=0: np.round(numeric(x), int(digits)),
    **dict.fromkeys(("factor", "as.factor", "C", "ordered"), _factor),
    "poly": _poly,
    "bs": _bs,
    "ns": lambda state, x, *more, **named: bases.natural_spline(state, x),
}
