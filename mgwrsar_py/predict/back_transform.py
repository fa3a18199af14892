"""The way back from a transformed response to its own units."""

from collections.abc import Callable

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.formula.syntax import Node
from mgwrsar_py.record import Record

Inverse = Callable[[Floats], Floats]
_INVERSES: dict[str, Inverse] = {
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda values: 10.0**values,
    "sqrt": lambda values: np.maximum(values, 0) ** 2,
}


def _bare(node: Node) -> Node:
    is_wrapper = node.kind == "group" or (node.kind == "call" and node.value == "I")
    return _bare(node.children[0]) if is_wrapper else node


def _shift(node: Node) -> float:
    """The constant in `y + 1`."""
    if node.kind != "operator" or node.value != "+" or len(node.children) != 2:
        return 0.0
    return sum(float(child.value.rstrip("L")) for child in node.children if child.kind == "number")


def inverse_of(record: Record) -> Inverse | None:
    """None where the response is a plain column, or has a family, whose mean needs no correction."""
    response = _bare(record.context.coding.formula.response)
    if response.kind == "name" or record.problem.options.family != "gaussian":
        return None
    name = response.value.rpartition(".")[2]
    if response.kind != "call" or name not in _INVERSES or len(response.children) != 1:
        raise MgwrsarError(
            f"back_transform cannot undo {record.response_name}. It knows {', '.join(_INVERSES)} of one "
            "argument, such as log(y) or log(y + 1)."
        )
    shift = _shift(_bare(response.children[0]))

    def inverse(values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return _INVERSES[name](values) - shift

    return inverse
