"""What some functions meant when an older model was saved. Its new rows must be coded as its own were."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mgwrsar_py.formula import bases, factors
from mgwrsar_py.formula.labels import Labels
from mgwrsar_py.formula.transforms import PLAIN
from mgwrsar_py.formula.values import State, is_logical, numeric

DIALECT = 2


def _cut(x: Any, breaks: Any, right: Any = True, include_lowest: Any = False) -> Labels:
    found = factors.cut(x, breaks, None, bool(include_lowest), bool(right))
    assert isinstance(found, Labels)
    return replace(found, levels=tuple(level.replace(",Inf", ", Inf") for level in found.levels))


def _if_else(test: Any, yes: Any, no: Any) -> Any:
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
    "ifelse": _if_else,
    "round": lambda x, digits=0: np.round(numeric(x), int(digits)),
    **dict.fromkeys(("factor", "as.factor", "C", "ordered"), _factor),
    "poly": _poly,
    "bs": _bs,
    "ns": lambda state, x, *more, **named: bases.natural_spline(state, x),
}
