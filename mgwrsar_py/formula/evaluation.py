"""Evaluate a variable of a formula, such as `log(x + 1)`, by walking its tree with R's meaning of each
operator.
"""

import math
import numbers
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgwrsar_py.errors import MgwrsarError, UnusableRowsError, unknown
from mgwrsar_py.formula.labels import Column, Labels, spell_level, to_labels
from mgwrsar_py.formula.syntax import Node
from mgwrsar_py.formula.transforms import DIALECT, FACTOR_MAKERS, FIRST_DIALECT, LEARNING, PLAIN
from mgwrsar_py.formula.values import State, Vector, comparable, constants, numeric

LITERALS: dict[str, Any] = {"pi": math.pi, "np.pi": math.pi, "Inf": math.inf}
LITERALS |= dict.fromkeys(("TRUE", "T", "True"), True) | dict.fromkeys(("FALSE", "F", "False"), False)
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
    "&": np.logical_and,
    "|": np.logical_or,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
}
_PREFIX: dict[str, Callable[..., Any]] = {"+": np.positive, "-": np.negative, "!": np.logical_not}


def built_in(name: str) -> str | None:
    """Return the name of the built-in function that `name` spells, as `np.log` spells `log`, or else None."""
    bare = name.removeprefix("np.").removeprefix("numpy.")
    return bare if bare in PLAIN or bare in LEARNING else None


def look_up(name: str, scope: Mapping[str, Any]) -> Any:
    """Return the caller's own object of that name, which may be dotted, or None if there is none."""
    first, *rest = name.split(".")
    found = scope.get(first)
    for attribute in rest:
        found = None if attribute.startswith("_") else getattr(found, attribute, None)
    return found


def as_constant(value: Any) -> Any:
    """Return a caller's number, text or short list of them as a value of a formula, and None for anything
    else.
    """
    if isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    if listed and len(value) <= 100 and all(isinstance(item, str | numbers.Real) for item in value):
        return Vector(tuple(map(as_constant, value)))
    return None


def _as_text(value: Any) -> Any:
    """Return each value spelt as the level of a factor would be."""
    return np.frompyfunc(spell_level, 1, 1)(value)


def _operate(symbol: str, left: Any, right: Any) -> Any:
    """Apply one of R's binary operators. As in R, a comparison with text compares both sides as text."""
    if symbol in _ARITHMETIC:
        return _ARITHMETIC[symbol](numeric(left), numeric(right))
    if symbol == ":":
        first, last = float(left), float(right)
        if not 0 <= last - first <= 1000:
            raise MgwrsarError("a range must rise, by at most 1000")
        return Vector(tuple(np.arange(first, last + 1e-10).tolist()))
    if isinstance(left, Labels) and left.misreading and not isinstance(right, str | Vector):
        raise MgwrsarError(left.misreading)
    values = comparable(left)
    if symbol == "%in%":
        return np.isin(_as_text(values), [spell_level(item) for item in constants(right)])
    others = comparable(right)
    if any(np.asarray(side).dtype.kind in "OU" for side in (values, others)):
        values = _as_text(values)
        others = _as_text(others)
    return np.asarray((operator.eq if symbol == "==" else operator.ne)(values, others), bool)


@dataclass(frozen=True)
class Evaluator:
    """Evaluates the variables of a formula on the columns of a table.

    Attributes:
        columns: The table's columns, by name.
        size: The number of rows.
        values: The constants that came from the caller's scope.
        functions: The functions that came from there.
        states: What each transform has learnt. It is filled at the fit, and only read afterwards.
        dialect: The version of the built-in transforms.
    """

    columns: Mapping[str, Column]
    size: int
    values: Mapping[str, Any]
    functions: Mapping[str, Callable[..., Any]]
    states: dict[str, State]
    dialect: int

    def variable(self, node: Node) -> Column:
        """Return a whole variable, as labels or as numbers, with one row for each row of the data."""
        try:
            with np.errstate(all="ignore"):
                value = self.value_of(node)
            if not isinstance(value, Labels):
                logical = getattr(value, "dtype", None) == np.bool_ and value.ndim == 1
                value = to_labels(value, (False, True)) if logical else numeric(value)
        except UnusableRowsError as error:
            message = f"The term {node} cannot be evaluated: {error}."
            raise UnusableRowsError(message, f"{node} {error.reason}", error.rows) from error
        except (ValueError, TypeError, IndexError, ArithmeticError) as error:
            cause = re.sub(
                r"^[\w.<>]+\(\) (takes|got|missing)", r"a function in it \1", str(error).rstrip(".")
            )
            raise MgwrsarError(f"The term {node} cannot be evaluated: {cause}.") from error
        shape = (len(value),) if isinstance(value, Labels) else value.shape
        if shape[:1] != (self.size,) or len(shape) > 2:
            raise MgwrsarError(f"The term {node} must give one value a row, from columns of the data.")
        result: Column = value
        return result

    def value_of(self, node: Node) -> Any:
        """Return the value of any part of a variable, which may be a single number."""
        if node.kind == "number":
            return float(node.value.rstrip("L"))
        if node.kind == "text":
            return node.value
        if node.kind == "name":
            return self.columns[node.value] if node.value in self.columns else self.values[node.value]
        arguments = [self.value_of(child) for child in node.children]
        if node.kind == "group":
            return arguments[0]
        if node.kind == "call":
            return self._call(node, arguments)
        if len(arguments) == 1:
            return _PREFIX[node.value](numeric(arguments[0]))
        return _operate(node.value, *arguments)

    def _call(self, node: Node, arguments: list[Any]) -> Any:
        """Return the value of a call to a built-in function, or to one of the user's."""
        labelled = list(zip(node.keywords, arguments, strict=True))
        plain = [value for keyword, value in labelled if not keyword]
        named = {keyword.replace(".", "_"): value for keyword, value in labelled if keyword}
        name = built_in(node.value)
        older = FIRST_DIALECT if self.dialect < DIALECT else {}
        if not older and len(plain) + len(named) < len(labelled):
            raise MgwrsarError("an argument is named twice")
        if (
            name in ("as.numeric", "as.integer")
            and not older
            and any(part.value in FACTOR_MAKERS for part in node.children if part.kind == "call")
        ):
            raise MgwrsarError("a factor's codes are not numbers")
        if name in PLAIN:
            return older.get(name, PLAIN[name])(*plain, **named)
        if name in LEARNING:
            return older.get(name, LEARNING[name])(self.states.setdefault(str(node), {}), *plain, **named)
        if node.value not in self.functions:
            raise unknown("function", node.value, [*PLAIN, *LEARNING])
        own = {key: _for_user(value) for key, value in named.items()}
        result = np.asarray(self.functions[node.value](*map(_for_user, plain), **own))
        return to_labels(result.astype(object)) if result.dtype.kind in "OU" else result


def _for_user(value: Any) -> Any:
    """Return a value in the form that a user's own function expects: an array, a list or a plain number."""
    if isinstance(value, Vector):
        return list(value.items)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return np.array(comparable(value)) if isinstance(value, Labels | np.ndarray) else value
