"""The way back from a transformed response, such as `log(y + 1)`, to the units of its column.

The response is read as a chain of steps applied to one column. Each step is undone in turn, from the outside
in. The whole inverse is then checked: on the fitted rows, it must give back the column.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.formula.evaluation import Evaluator, built_in
from mgwrsar_py.formula.syntax import Node
from mgwrsar_py.record import Record

Function = Callable[[Floats], Floats]
_INVERSES: dict[str, Function] = {
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda values: 10.0**values,
    "sqrt": lambda values: np.maximum(values, 0) ** 2,
    "exp": lambda values: np.log(np.maximum(values, 0)),
    "expm1": lambda values: np.log1p(np.maximum(values, -1)),
    "asinh": np.sinh,
    "sinh": np.arcsinh,
    "tanh": lambda values: np.arctanh(np.clip(values, -1, 1)),
    "asin": lambda values: np.sin(np.clip(values, -math.pi / 2, math.pi / 2)),
    "acos": lambda values: np.cos(np.clip(values, 0, math.pi)),
    "atan": lambda values: np.tan(np.clip(values, -math.pi / 2, math.pi / 2)),
    "as.numeric": np.asarray,
    "I": np.asarray,
}
_STATISTICS = ("mean", "median", "min", "max", "sd")  # each is one number, which the fit has kept
_BOUNDED = ("exp", "expm1", "tanh", "atan")  # their inverses are infinite at a finite value


class _NotInvertible(Exception):
    """The response is no chain of steps that can be undone."""


@dataclass(frozen=True)
class Inverse:
    """The function from a transformed response to its column.

    If it is infinite at some finite value, as 1/y is at 0, a mean over errors would be too. Such a mean is
    taken within the `limits` that the transformed response had in the fit.
    """

    steps: tuple[Function, ...]
    limits: tuple[float, float]

    def __call__(self, values: Floats) -> Floats:
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            return functools.reduce(lambda so_far, undo: undo(so_far), self.steps, values)

    def within_limits(self, values: Floats) -> Floats:
        """Return the inverse of the values, once they are brought within the limits."""
        return self(np.clip(values, *self.limits))


class _Chain:
    """Collects the inverse of each step, from the outermost one down to the `column`."""

    def __init__(self, record: Record) -> None:
        self._columns = record.context.variables
        coding = record.context.coding
        self._evaluator = Evaluator(
            self._columns, record.problem.size, coding.values, coding.functions, coding.states, coding.dialect
        )
        self.steps: list[Function] = []
        self.has_pole = False

    def _varies(self, node: Node) -> bool:
        """Say whether a part of the response differs from row to row."""
        if node.kind == "call" and built_in(node.value) in _STATISTICS:
            return False
        return (node.kind == "name" and node.value in self._columns) or any(map(self._varies, node.children))

    def _values(self, node: Node) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self._evaluator.value_of(node), float).ravel()

    def _root(self, power: float, base: Floats) -> Function:
        """Return the inverse of raising to that power, on the side of zero where the `base` lay."""
        if power > 0 and power % 2 == 1:
            return lambda values: np.sign(values) * np.abs(values) ** (1 / power)
        side = -1.0 if (base <= 0).all() else 1.0
        sign_of_power = side ** round(power) if side < 0 else 1.0
        self.has_pole |= power < 0
        return lambda values: side * np.maximum(sign_of_power * values, 0) ** (1 / power)

    def _undo_operator(self, node: Node, inner: Node) -> list[Function]:
        """Return the steps that undo an arithmetic operator, of which `inner` is the operand that varies."""
        if len(node.children) == 1 and node.value in "+-":
            return [np.negative] if node.value == "-" else []
        is_first = inner is node.children[0]
        (constant,) = self._values(node.children[int(is_first)])
        match node.value, is_first:
            case "+", _:
                return [lambda values: values - constant]
            case "-", _:
                return [lambda values: values + constant if is_first else constant - values]
            case "*", _:
                return [lambda values: values / constant]
            case "/", True:
                return [lambda values: values * constant]
            case "/", False:
                return [lambda values: values / constant, self._root(-1, self._values(inner))]
            case "^", True:
                return [self._root(constant, self._values(inner))]
            case "^", False:
                self.has_pole = True
                return [_INVERSES["exp"], lambda values: values / math.log(constant)]
        raise _NotInvertible

    def _undo_call(self, node: Node, inner: Node) -> list[Function]:
        """Return the steps that undo a function, of which `inner` is the argument that varies."""
        name = built_in(node.value)
        if inner is not node.children[0]:
            raise _NotInvertible
        if name == "log":
            base = self._values(node.children[1])[0] if len(node.children) > 1 else math.e
            return [lambda values: np.exp(values * math.log(base))]
        if name in ("scale", "center"):  # a straight line, which two rows determine
            before, after = self._values(inner), self._values(node)
            slope = np.ptp(before) / np.ptp(after)
            return [lambda values: before.min() + slope * (values - after.min())]
        if name not in _INVERSES:
            raise _NotInvertible
        self.has_pole |= name in _BOUNDED
        return [_INVERSES[name]]

    def undo(self, node: Node) -> Floats:
        """Collect the steps that undo the node, and return the values of the column that it is made from."""
        if node.kind == "name":
            return self._values(node)
        varying = [child for child in node.children if self._varies(child)]
        if len(varying) != 1:
            raise _NotInvertible
        if node.kind != "group":
            self.steps += (self._undo_call if node.kind == "call" else self._undo_operator)(node, varying[0])
        return self.undo(varying[0])


def inverse_of(record: Record) -> Inverse | None:
    """Return the inverse of the response's transform, or None if there is none to undo.

    A family's response that is no such chain, such as `cbind(yes, no)`, is predicted as it stands.
    """
    response = record.context.coding.formula.response
    if response.kind == "name":
        return None
    chain = _Chain(record)
    fitted = record.problem.response
    try:
        column = chain.undo(response)
        limits = (fitted.min(), fitted.max()) if chain.has_pole else (-math.inf, math.inf)
        inverse = Inverse(tuple(chain.steps), limits)
        if not np.allclose(inverse(fitted), column, rtol=1e-6, atol=1e-9 * np.abs(column).max()):
            raise _NotInvertible
    except (_NotInvertible, ValueError, TypeError):
        if record.problem.options.family != "gaussian":
            return None
        raise MgwrsarError(
            f"back_transform cannot undo {record.response_name}. It undoes logarithms, powers and arithmetic "
            "with constants, applied to one column, as in log(y + 1). Put the whole quantity in a column."
        ) from None
    return None if np.array_equal(fitted, column) else inverse
